"""DMRG in multiplets, its states, and the extrapolation of runs that end at their bond cap."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.solvers.accuracy.extrapolation import extrapolated
from lmpw_tn.solvers.accuracy.goal import raised_cap
from lmpw_tn.support import costs
from lmpw_tn.tn.ground import minimiser
from lmpw_tn.tn.thermal import purifiers

from ..reference import TARGETS

_TORUS = lt.heisenberg([4, 6], next_nearest=0.5, periodic=True, targets={"X": 0, "Y": 0, "Z": 0})
_TORUS_ENERGY = -50.1623937953  # VarBench


def _dot(i, j, coupling):
    return " ".join(f"{coupling:+} {a}{i} {a}{j}" for a in "XYZ")


def _scalar_terms(rng):
    """Random couplings of both signs, a chirality, which is complex, and a product of two bonds."""
    text = " ".join(_dot(i, j, rng.normal()) for i, j in itertools.combinations(range(7), 2) if rng.random() < 0.6)
    for order in itertools.permutations(range(3)):
        sign = round(np.linalg.det(np.eye(3)[list(order)]))
        text += f" {0.4 * sign:+} " + " ".join(f"{'XYZ'[a]}{j}" for a, j in zip(order, (1, 3, 4), strict=True))
    text += "".join(f" +0.3 {a}0 {a}5 {b}2 {b}6" for a in "XYZ" for b in "XYZ")
    return lt.Problem(text, lt.heisenberg(7).charges, {"X": 0.5, "Y": -1.0, "Z": 1.5})


_PROBLEMS = {
    "scalar terms": _scalar_terms(np.random.default_rng(3)),
    "ferrimagnet": lt.heisenberg(6, spin=[0.5, 1.5] * 3, targets=TARGETS),
    "frustrated spins 1": lt.heisenberg([2, 3], spin=1, next_nearest=0.7, targets={"X": 0, "Y": 3, "Z": 0}),
    "electrons": lt.hubbard([2, 2], next_nearest=0.3, interaction=6, targets={"N": 3.4, "X": 0.6, "Z": -0.8}),
    "Nagaoka's ferromagnet": lt.hubbard([2, 2], interaction=60, targets={"N": 3}),
}


@pytest.mark.parametrize("name", _PROBLEMS)
def test_energies_and_states_agree_with_diagonalisation(name, tmp_path, monkeypatch):
    problem = _PROBLEMS[name]
    result, truth = (lt.solve(problem, temperature=0, backend=backend, accuracy=1e-7) for backend in ("tn", "exact"))
    assert result.converged and abs(result.energy - truth.energy) <= result.errors["energy"] + 1e-10
    density = result.state.to_numpy()
    assert np.vdot(density, problem.hamiltonian.to_numpy()).real == approx(result.energy, abs=1e-9)
    for charge, target in zip(problem.constraints, problem.target_values, strict=True):
        assert np.vdot(density, charge.to_numpy()).real == approx(target, abs=1e-9)
    unfolded = [result.state.expectation(text) for text in ("X1 + 0.5 Z0", "X0 Z2 + Y1 Y3 + Z0 Z1 X3")]
    pairs = result.state.correlation("X", "Z", site=1)

    lt.save(result, tmp_path / "result.npz")
    monkeypatch.setattr(costs, "UNFOLDED_BOND", 0)
    state = lt.load(tmp_path / "result.npz").state
    assert [state.expectation(text) for text in ("X1 + 0.5 Z0", "X0 Z2 + Y1 Y3 + Z0 Z1 X3")] == approx(unfolded)
    assert state.correlation("X", "Z", site=1) == approx(pairs, abs=1e-10)
    assert state.measure(problem.hamiltonian) == approx(result.energy, abs=1e-9)


def test_a_higher_spin_behind_a_rise_is_found_without_the_searches(monkeypatch):
    """E(S) = S(S + 1)(S(S + 1) − 6)² − S(S + 1)/10 rises from S = 0 to 1, and is lowest at 2."""
    spin = lt.Problem(" ".join(_dot(i, j, 0.5) for i, j in itertools.combinations(range(4), 2))).hamiltonian.to_numpy()
    square = spin + 3 * np.eye(16)
    matrix = square @ np.linalg.matrix_power(square - 6 * np.eye(16), 2) - square / 10
    paulis = {"I": np.eye(2), "X": np.eye(2)[::-1], "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
    text = ""
    for word in itertools.product(paulis, repeat=4):
        value = np.vdot(
            np.kron(np.kron(*(paulis[a] for a in word[:2])), np.kron(*(paulis[a] for a in word[2:]))), matrix
        )
        text += f" {value.real / 16:+} " + " ".join(f"{a}{j}" for j, a in enumerate(word) if a != "I")
    monkeypatch.setattr("lmpw_tn.solvers.ground.evidence.Evidence.wanted", lambda self, purified: None)
    assert lt.solve(lt.Problem(text), temperature=0, backend="tn").energy == approx(-0.6)


def test_a_line_is_extrapolated_exactly_and_a_curve_within_its_error():
    weights = np.array([1, 3, 8, 30]) * 1e-5
    assert extrapolated(weights, 2 + 100 * weights).value == approx(2)
    for power in (0.7, 1.3):
        found = extrapolated(weights, 2 + weights**power)
        assert abs(found.value - 2) <= found.error
    assert extrapolated(weights[:2], weights[:2]).error == math.inf and extrapolated([1, 1.1, 1.2], [1, 2, 3]) is None


def test_a_capped_ground_energy_is_extrapolated():
    result = lt.solve(_TORUS, temperature=0, backend="tn", max_bond=480)
    value, error = (result.details[f"extrapolated_energy{end}"] for end in ("", "_error"))
    assert not result.converged and result.details["bond"] <= 480
    assert 0 < result.energy - _TORUS_ENERGY <= result.errors["energy"]
    assert "extrapolated energy" in str(result)
    assert abs(value - _TORUS_ENERGY) <= error < result.errors["energy"]


def test_a_capped_thermal_run_is_extrapolated():
    problem = lt.heisenberg([3, 4], next_nearest=0.5, periodic=True, targets=TARGETS)
    truth, result = (lt.solve(problem, temperature=2, backend=name, max_bond=260) for name in ("exact", "tn"))
    for name in ("energy", "free_energy"):
        value, error = (result.details[f"extrapolated_{name}{end}"] for end in ("", "_error"))
        assert abs(getattr(result, name) - getattr(truth, name)) <= result.errors[name]
        assert value < getattr(result, name) and abs(value - getattr(truth, name)) <= error


@pytest.mark.parametrize(("temperature", "shape", "cap"), [(0, [4, 4], 64), (1, [2, 4], 30)])
def test_spare_time_raises_the_default_cap_but_not_the_users(temperature, shape, cap, monkeypatch):
    for module in (minimiser, purifiers):
        monkeypatch.setattr(module, "bond_limit", lambda system, asked, purified=False: asked or cap)
    problem = lt.heisenberg(shape, next_nearest=0.5, anisotropy=0.8, targets={"Z": 1})
    options = {"temperature": temperature, "backend": "tn"}
    held, asked, raised = (
        lt.solve(problem, **options, **more) for more in ({}, {"time_limit": 1e5, "max_bond": cap}, {"time_limit": 1e5})
    )
    assert not held.converged and not asked.converged and asked.details["bond"] <= cap < raised.details["bond"]
    truth = lt.solve(problem, temperature=temperature, backend="exact" if temperature else "lanczos")
    assert raised.converged and abs(raised.energy - truth.energy) <= raised.errors["energy"] + truth.errors["energy"]


def _with_staggered_target(rows, columns, target, **model):
    staggered = " ".join(f"{(-1) ** (j // columns + j % columns):+d} Z{j}" for j in range(rows * columns))
    return lt.heisenberg([rows, columns], next_nearest=0.5, charges={"S": staggered}, targets={"S": target}, **model)


def test_a_target_that_is_not_conserved_is_extrapolated():
    result = lt.solve(_with_staggered_target(4, 6, 0, periodic=True), temperature=0, backend="tn", max_bond=170)
    value, error = (result.details[f"extrapolated_energy{end}"] for end in ("", "_error"))
    assert result.route == "cutting-planes" and value < result.energy
    assert abs(value - _TORUS_ENERGY) <= error


def test_spare_time_raises_the_cap_for_a_target_that_is_not_conserved(monkeypatch):
    monkeypatch.setattr(minimiser, "bond_limit", lambda system, asked, purified=False: asked or 16)
    problem = _with_staggered_target(2, 5, 3, periodic=True)
    held, raised = (lt.solve(problem, temperature=0, backend="tn", time_limit=limit) for limit in (None, 1e5))
    truth = lt.solve(problem, temperature=0, backend="exact").energy
    assert not held.converged and raised.converged and abs(raised.energy - truth) <= raised.errors["energy"]


def test_a_cap_is_raised_as_far_as_time_and_memory_go():
    assert raised_cap(100, 1000, 1.0, math.inf) == 200 and raised_cap(100, 150, 1.0, 1e3) == 150
    assert 120 < raised_cap(100, 1000, 1.0, 5.0) < 171
    assert raised_cap(100, 1000, 1.0, 1.5) is None and raised_cap(100, 110, 1.0, 1e3) is None
