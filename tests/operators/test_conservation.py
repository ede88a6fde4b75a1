"""The charges that are found from the terms, against a search through all of them."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import lmpw_tn as lt
from lmpw_tn.operators.conservation import Conservation
from lmpw_tn.operators.quotient import Quotient
from scaling_studies import kronecker

from ..reference import total


@given(st.lists(st.lists(st.integers(-4, 4), min_size=3, max_size=3), max_size=4), st.sampled_from([4, 6, 9, 10]))
@example([[-2, 3, -2], [-3, -3, -3], [-3, -4, 0], [1, 0, -2]], 4)
def test_a_quotient_has_as_many_charges_modulo_n_as_the_relations_allow(relations, n):
    group = Quotient()
    for relation in relations:
        group.relate(dict(enumerate(relation)))
    generators = {generator for k in range(3) for generator in group.reduced({k: 1})}
    candidates = np.array(list(itertools.product(range(n), repeat=3)))
    allowed = (candidates @ np.reshape(relations, (-1, 3)).T % n == 0).all(axis=1).sum()
    assert np.prod([np.gcd(n, group.moduli.get(generator, 0)) for generator in generators]) == allowed
    assert not any(group.reduced(dict(enumerate(relation))) for relation in relations)


def _chain(bond, sites=8):
    return " ".join(f"+ {bond.format(j, j + 1, j + 2)}" for j in range(sites - 1 - ("{2}" in bond)))


@pytest.mark.parametrize(
    ("problem", "symmetries"),
    [
        (lt.Problem(_chain("Z{0} Z{1}"), {"X": total("X", 8)}, {"X": 3}), ["Z2"]),
        (lt.Problem(_chain("(X{0} + Z{0}) (X{1} + Z{1}) + 0.3 (X{0} - Z{0}) + 0.3 (X{1} - Z{1})")), ["Z2"]),
        (lt.Problem(_chain("(X{0} X{2} + Y{0} Y{2} + Z{0} Z{1})")), ["U(1)", "U(1)"]),
        (lt.Problem(_chain("(X{0} X{1} + Y{0} Y{1})") + " + 1e-9 X0 X1"), ["Z2"]),
        (lt.Problem(_chain("(X{0} X{1} + Y{0} Y{1})") + " + 1e-9 X0 + Z0"), []),
        (lt.hubbard(4, interaction=4, targets={"N": 3}), ["U(1)", "U(1)"]),
        (kronecker.triplets(np.random.default_rng(0)).problem, ["Z3"]),
    ],
)
@pytest.mark.parametrize("backend", ["exact", "tn"])
def test_symmetries_are_found_and_used(problem, symmetries, backend):
    result = lt.solve(problem, temperature=4, accuracy=1e-3, backend=backend)
    assert result.details["symmetries"] == symmetries


@pytest.mark.parametrize("seed", range(4))
def test_long_strings_keep_just_the_parities_that_commute_with_them(seed):
    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("XYZ"), 9, p=[0.45, 0.45, 0.1])) for _ in range(6)]
    found = Conservation([lt.Problem(dict.fromkeys(labels, 1.0)).hamiltonian])
    flips = np.array([[letter != "Z" for letter in label] for label in labels], int)
    for chosen in map(np.array, itertools.product((0, 1), repeat=9)):
        assert found.keeps(np.outer(chosen, (0, 1)), 2) == (not (flips @ chosen % 2).any())
    assert len(found.charges()) == np.log2(sum(not (flips @ c % 2).any() for c in itertools.product((0, 1), repeat=9)))
