"""The independent answers of the validation set, against published values and brute force."""

import itertools

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.support import fitted
from scaling_studies import fit
from scaling_studies.bethe import heisenberg_chain
from scaling_studies.free_fermions import ising_chain, xx_chain
from scaling_studies.transfer_matrices import ladder
from scaling_studies.validation_cases import case

from ..reference import total


def test_the_bethe_ansatz():
    assert heisenberg_chain(100, 2**0.5).energy == approx(-176.396575973, abs=1e-9)
    assert heisenberg_chain(200, 0).energy == approx(-353.766222278, abs=1e-9)  # VarBench


@pytest.mark.parametrize("temperature", [0, 0.7])
@pytest.mark.parametrize("model", ["xx", "ising", "ladder"])
def test_closed_forms_match_diagonalisation(model, temperature):
    bonds, fields = np.random.default_rng(0).normal(size=(2, 6))
    chain = [(j, j + 1) for j in range(5)]
    if model == "xx":
        parts, letter = [("X", chain, bonds), ("Y", chain, bonds), ("Z", None, fields)], "Z"
        answer = xx_chain(bonds[:5], 1.3, temperature, fields)
    elif model == "ising":
        parts, letter = [("Z", chain, -bonds), ("X", None, -fields)], "X"
        answer = ising_chain(bonds[:5], 1.3, temperature, fields)
    else:
        pairs = [(0, 1), (0, 2), (1, 3), (2, 4), (3, 5), (4, 5)]
        parts, letter = [("Z", pairs, bonds), ("Z", None, fields)], "Z"
        terms = dict(zip([*pairs, *itertools.product(range(6))], [*bonds, *fields], strict=True))
        answer = ladder(terms, {(j,): 1 for j in range(6)}, 1.3, temperature, 2, 3)
    text = " ".join(
        f"{value:+} " + " ".join(f"{pauli}{j}" for j in on)
        for pauli, places, values in parts
        for on, value in zip(places or itertools.product(range(6)), values.tolist(), strict=False)
    )
    exact = lt.solve(lt.Problem(text, {"Q": total(letter, 6)}, {"Q": 1.3}), temperature=temperature)
    assert (answer.energy, answer.free_energy) == approx((exact.energy, exact.free_energy), abs=1e-8)
    assert abs(answer.mu - exact.mu["Q"]) <= exact.errors["mu"]["Q"] + 1e-9 < 1e-3
    assert answer.profile is None or answer.profile == approx(exact.state.profile(letter), abs=1e-3)


def test_most_of_the_set_is_long():
    assert sum(30 <= case(index).problem.sites <= 200 for index in range(40)) >= 20


def test_the_fitted_constants_are_few_single_numbers_that_can_be_scaled():
    assert len(fit.NAMES) <= 100 and fit.NAMES.index("FIRST_PRECISION") <= 15  # the error rule comes before that
    for name in fit.NAMES:
        assert fit.scaled(fit.scaled(getattr(fitted, name), 2), 0.5) == getattr(fitted, name)
    assert len({fit.trial_for(name) for name in fit.NAMES}) == 6
    assert fit.trial_for("LOOP_GOAL") is fit.trial_for("LATTICE_TRUNCATION") is not fit.trial_for("TROTTER_STEP")
