"""Heat capacities, estimates, reduced states and structure factors."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from scaling_studies import kronecker
from scaling_studies.free_fermions import ising_chain, xx_chain

from ..reference import TARGETS, gibbs_of, total

_ISING = lt.Problem(" ".join(f"- Z{j} Z{j + 1}" for j in range(7)), {"Q": total("X", 8)}, {"Q": 4})
_XX = lt.heisenberg(8, anisotropy=0, charges={"Q": total("Z", 8)}, targets={"Q": 4})


@pytest.mark.parametrize(("problem", "chain"), [(_XX, xx_chain), (_ISING, ising_chain)])
@pytest.mark.parametrize(("backend", "width"), [("exact", 1e-5), ("tn", 0.1), ("quimb", 0.1), ("qmc", 2)])
def test_every_column_of_a_curve_has_its_error(problem, chain, backend, width):
    options, errors_allowed = ({"accuracy": 1e-2}, 4) if backend == "qmc" else ({}, 1)
    for row in lt.solve(problem, temperatures=[3, 1], backend=backend, **options).curve:
        temperature, errors = row["temperature"], row["errors"]
        colder, truth, hotter = (chain([1] * 7, 4, temperature + shift) for shift in (-1e-4, 0, 1e-4))
        assert errors.keys() == row.keys() - {"temperature", "errors"}
        heat = (hotter.energy - colder.energy) / 2e-4
        assert abs(row["heat_capacity"] - heat) <= errors_allowed * errors["heat_capacity"] + 1e-7 < width
        response = (truth.charge_at(truth.mu + 1e-4) - truth.charge_at(truth.mu - 1e-4)) / 2e-4
        allowed = errors_allowed * errors["susceptibility"]["Q"]["Q"] + 1e-7
        assert abs(row["susceptibility"]["Q"]["Q"] - response) <= allowed < width


@pytest.mark.parametrize("sites", [8, 40])
def test_the_susceptibility_between_two_phases(sites):
    """The transverse field only keeps Q from being conserved, so the classical chain gives the answer."""
    terms = [f"- Z{j} Z{j + 1} + 0.0001 X{j}" for j in range(sites - 1)]
    problem = lt.Problem(" ".join(terms), {"Q": total("Z", sites)}, {"Q": 0.01})
    result = lt.solve(problem, temperatures=[0.5, 0.4], backend="tn", accuracy=1e-5)
    apart = np.abs(np.arange(sites) - np.arange(sites)[:, None])
    for row in result.curve:
        truth = np.sum(np.tanh(1 / row["temperature"]) ** apart) / row["temperature"]
        assert abs(row["susceptibility"]["Q"]["Q"] - truth) <= row["errors"]["susceptibility"]["Q"]["Q"] < 0.02 * truth


@pytest.mark.parametrize(("backend", "temperature"), [("exact", 1), ("lanczos", 1), ("tn", 1), ("tn", 0), ("quimb", 1)])
def test_estimates_and_reduced_states(backend, temperature):
    problem = lt.heisenberg(6, next_nearest=0.3, targets=TARGETS)
    state, exact = (lt.solve(problem, temperature=temperature, backend=name) for name in (backend, "exact"))
    state, density = state.state, gibbs_of(problem, exact) if temperature else exact.state.to_numpy()
    pair = np.einsum("abcdefaBcdEf->ebEB", density.reshape([2] * 12)).reshape(4, 4)
    value, error = state.estimate("X4 Z1")
    assert abs(value - np.vdot(np.kron([[0, 1], [1, 0]], np.diag([1, -1])), pair)) <= error < 0.02
    assert np.allclose(state.reduced([4, 1]), pair, atol=1e-3)


@pytest.mark.parametrize("backend", ["exact", "tn"])
def test_reduced_electrons_keep_their_signs(backend):
    sample, c = kronecker.hubbard(np.random.default_rng(2)), kronecker.fermions(4)
    state = lt.solve(sample.problem, temperature=0, sharp=sample.sharp, backend=backend).state
    for i, j in ((3, 0), (1, 2), (0, 1)):
        hop = state.expectation(f"c{i}u^ c{j}u + c{j}u^ c{i}u")
        assert abs(hop) > 1e-4 and np.vdot(c[0].T @ c[2] + c[2].T @ c[0], state.reduced([i, j])) == approx(hop)


@pytest.mark.parametrize("backend", ["exact", "tn"])
def test_a_structure_factor_has_the_lattices_own_positions(backend, tmp_path):
    problem = lt.heisenberg([2, 1], lattice="kagome", targets=TARGETS)
    lt.save(lt.solve(problem, temperature=1, backend=backend), tmp_path / "r.npz")
    state, height = lt.load(tmp_path / "r.npz").state, 3**0.5 / 4
    places = np.array([[0, 0], [0.5, 0], [0.25, height], [1, 0], [1.5, 0], [1.25, height]])
    pairs, phases = np.array([state.correlation("Z", site=j) for j in range(6)]), np.exp(1j * places @ [2, 3])
    assert state.structure_factor("Z", [2, 3]) == approx((phases @ pairs @ phases.conj()).real / 6)
    assert state.structure_factor("Z", [[0, 0], [2, 3]])[0] == approx(pairs.sum() / 6)
    with pytest.raises(lt.InputError, match="Give 2 finite numbers"):
        state.structure_factor("Z", np.pi)
    with pytest.raises(lt.InputError, match="loaded from a file"):
        state.estimate("Z0")


@pytest.mark.parametrize(
    ("sites", "cause"), [([], "empty"), ([1, 1], "repeats"), ([20], "out of range"), (range(13), "limit")]
)
def test_bad_sites(sites, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.solve(lt.heisenberg(14), temperature=50, accuracy=1e-2).state.reduced(sites)


@pytest.mark.parametrize("share", [0.01, 1e-9])
def test_a_curve_of_many_rows_is_interpolated_or_else_lands_on_each(share, monkeypatch):
    monkeypatch.setattr("lmpw_tn.support.fitted.GRID_SHARE", share)
    problem, listed = lt.heisenberg(7, targets={"X": 1, "Z": 1}), np.geomspace(6, 0.5, 25).tolist()
    found, exact = (lt.solve(problem, temperatures=listed, backend=name, accuracy=1e-3) for name in ("tn", "exact"))
    assert found.converged
    for row, truth in zip(found.curve, exact.curve, strict=True):
        errors = row["errors"]
        assert all(abs(row[key] - truth[key]) <= errors[key] for key in ("energy", "free_energy", "heat_capacity"))
        assert abs(row["mu"]["X"] - truth["mu"]["X"]) <= errors["mu"]["X"]


def test_a_hot_susceptibility_on_which_the_runs_agree_has_a_true_error():
    problem, options = lt.hubbard(5, interaction=4, targets={"N": 1.6229, "Y": -1}), {"temperatures": [25, 10]}
    found, exact = (lt.solve(problem, backend=name, accuracy=1e-2, sharp="Y", **options) for name in ("tn", "exact"))
    for row, truth in zip(found.curve, exact.curve, strict=True):
        miss = row["susceptibility"]["N"]["N"] - truth["susceptibility"]["N"]["N"]
        assert abs(miss) < row["errors"]["susceptibility"]["N"]["N"]
