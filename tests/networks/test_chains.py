"""The MPO route of the quimb backend."""

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.networks.splitting import Truncation
from scaling_studies.free_fermions import ising_chain, xx_chain

from ..reference import TABLE, TARGETS, total
from ..tn.test_ground_traps import DISORDER, assert_found, fermions, levels
from .checks import against

TWISTED = " ".join(f"+ X{j} Y{j + 1} - Y{j} X{j + 1} + 0.6 Z{j} Z{j + 1}" for j in range(4))
PROBLEMS = {
    "two sites": (lambda: lt.heisenberg(2, targets={"X": 0.5, "Y": 0.2, "Z": 1}), 3),
    "dimers": (lambda: lt.heisenberg(4, bonds=[(0, 1, 1), (2, 3, 2)], targets={"Z": 1}), 0.5),
    "ring": (lambda: lt.heisenberg(5, periodic=True, anisotropy=0.5, targets={"Z": 2}), 1),
    "ladder": (lambda: lt.heisenberg([2, 3], targets=TARGETS), 1),
    "spin 1": (lambda: lt.heisenberg(4, spin=1, targets=TARGETS), 2),
    "complex": (lambda: lt.Problem(TWISTED + " + 7", {"Z": total("Z", 5)}, {"Z": 1}), 0.5),
    "a distant pair among free sites": (lambda: lt.Problem("X0 X3 + 0.5 Y1", sites=5), 1),
    "not conserved": (lambda: lt.heisenberg(4, charges={"S": total("Z", 4, -1)}, targets={"S": 2}), 1),
    "in joules": (lambda: lt.heisenberg(4, coupling=1e-21, targets=TARGETS), 1e-21),
    "cold": (lambda: lt.heisenberg(5, targets=TARGETS), 0.05),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_thermal_states_match_diagonalisation(name):
    build, temperature = PROBLEMS[name]
    found, known = against(build(), temperature=temperature, accuracy=1e-3)
    assert found.converged and found.route == "chain"
    assert np.abs(found.state.to_numpy() - known.state.to_numpy()).max() < 3e-3


def test_the_paper_chain():
    shape, ratio, energy, free_energy, _, lowest = TABLE[2]
    problem = lt.heisenberg(shape, next_nearest=ratio, targets=TARGETS)
    found = lt.solve(problem, backend="quimb", temperature=0.25, threads=1)
    assert (found.energy, found.free_energy) == approx((energy, free_energy), abs=5e-4)
    assert_found(lt.solve(problem, backend="quimb", temperature=0), lowest)


def test_it_agrees_with_tn_on_24_sites():
    problem = lt.heisenberg(24, targets=TARGETS)
    found = lt.compare(problem, "tn,quimb", temperature=0.5, accuracy=1e-3, threads=1)
    assert found.agree and all(result.converged for result in found.results.values())
    ours, theirs = (result.state.correlation("Z", site=11) for result in found.results.values())
    assert ours == approx(theirs, abs=3e-3)


def test_small_weights_that_every_run_would_drop():
    text = " ".join(f"- Z{j} Z{j + 1}" for j in range(11))
    found = lt.solve(lt.Problem(text, {"X": total("X", 12)}, {"X": 9.2}), backend="quimb", temperature=10, threads=1)
    known = ising_chain(np.ones(11), 9.2, 10, np.zeros(12))
    assert abs(found.free_energy - known.free_energy) <= found.errors["free_energy"]
    assert abs(found.mu["X"] - known.mu) <= found.errors["mu"]["X"]


@pytest.mark.slow
def test_a_curve_against_free_fermions():
    problem = lt.heisenberg(10, anisotropy=0, targets={"Z": 3})
    found = lt.solve(problem, backend="quimb", temperatures=[2, 0.5, 0.2], accuracy=1e-3, threads=1)
    for row in found.curve:
        known = xx_chain([1] * 9, 3, row["temperature"])
        assert abs(row["free_energy"] - known.free_energy) <= row["errors"]["free_energy"] <= 1e-2
        assert abs(row["mu"]["Z"] - known.mu) <= row["errors"]["mu"]["Z"]


@pytest.mark.parametrize("method", ["gradient", "nesterov", "newton"])
def test_the_named_methods(method):
    problem = lt.heisenberg(3, targets=TARGETS)
    found = lt.solve(problem, backend="quimb", temperature=2, method=method, accuracy=1e-3, tolerance=1e-4)
    assert found.converged and found.iterations
    assert found.mu == approx(lt.solve(problem, temperature=2).mu, abs=5e-3)


def test_ground_states_escape_traps():
    found = lt.solve(fermions(DISORDER[:12], 6), backend="quimb", temperature=0)
    assert_found(found, levels(DISORDER[:12])[:6].sum())
    assert (found.route, found.details["search"]) == ("chain", "sector-hull")


def test_a_ground_state_with_a_charge_that_is_not_conserved():
    against(lt.Problem(TWISTED, {"Q": "X0 + X2"}, {"Q": 0.8}), temperature=0, accuracy=1e-3)


def test_longer_terms_are_refused_by_name():
    with pytest.raises(lt.InputError, match=r"Z0 X1 Z2.*--backend exact or tn"):
        lt.solve(lt.Problem("Z0 Z1 + Z0 X1 Z2"), backend="quimb", temperature=1)


@pytest.mark.parametrize("backend", ["tn", "quimb"])
def test_states_have_quimbs_order_of_legs(backend):
    problem = lt.Problem(TWISTED + " + 0.3 X1 + 0.2 Y3")
    state = lt.solve(problem, backend=backend, temperature=1, accuracy=1e-3).state
    root = np.asarray(qtn.MatrixProductOperator(state.to_quimb().arrays).to_dense())
    assert root @ root.conj().T == approx(state.to_numpy())
    ground = lt.solve(problem, backend=backend, temperature=0).state
    network = ground.to_quimb()
    vector = np.asarray(
        qtn.MatrixProductState((network[0][1] if isinstance(network, list) else network).arrays).to_dense()
    )
    assert vector @ vector.conj().T == approx(ground.to_numpy())


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from(["left", "right"]))
def test_a_split_by_blocks_is_the_best_of_its_rank(seed, side):
    rng = np.random.default_rng(seed)
    allowed = (rng.integers(3, size=(9, 1)) == rng.integers(3, size=7)) & (rng.random((9, 7)) < 0.8)
    matrix = (rng.normal(size=(9, 7)) + 1j * rng.normal(size=(9, 7))) * (allowed | np.eye(9, 7, 6, bool))
    truncation, weights = Truncation(1e-12, 3), np.linalg.svd(matrix, compute_uv=False) ** 2
    left, right = qtn.Tensor(matrix, "ab").split("a", get="arrays", absorb=side, **truncation.options())
    assert np.linalg.norm(left @ right - matrix) ** 2 == approx(weights[3:].sum(), abs=1e-9)
    assert truncation.discarded == approx(weights[3:].sum() / weights.sum(), abs=1e-9)
