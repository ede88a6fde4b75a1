import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import TABLE, TARGETS, hermitian, pauli, total


def chain():
    return lt.heisenberg(6, next_nearest=0.5, targets=TARGETS)


@pytest.mark.parametrize("method", ["gradient", "nesterov", "newton"])
def test_paper_methods(method):
    result = lt.solve(chain(), temperature=0.25, method=method, tolerance=1e-8)
    assert result.converged and result.method == method
    assert result.lmpw_estimate == approx(TABLE[3][2], abs=1e-7)
    assert len(result.history) == result.iterations + 1
    assert result.history[0]["mu"] == {"X": 0, "Y": 0, "Z": 0}
    if method != "nesterov":
        assert np.diff([row["free_energy"] for row in result.history]).min() > -1e-12


def test_default_step_is_one_over_the_smoothness():
    result = lt.solve(chain(), temperature=0.25, method="gradient", max_iterations=1)
    assert result.mu["X"] == approx(0.25 / (2 * 3 * 6**2))
    assert not result.converged and "--max-iterations" in result.messages[0]
    assert result.ground_energy_bounds[0] < TABLE[3][5] < result.ground_energy_bounds[1]


def random_feasible(seed):
    rng = np.random.default_rng(seed)
    size, kind = 2 ** rng.integers(1, 4), ("inside", "boundary", "dependent", "plateau")[seed % 4]
    hamiltonian = hermitian(rng, size)
    charges = {f"Q{i}": hermitian(rng, size) * 10.0 ** rng.integers(-1, 2) for i in range(rng.integers(1, 4))}
    root = hermitian(rng, size)[:, :2]
    if kind == "boundary":
        root = np.linalg.eigh(sum(charges.values()))[1][:, -1:]
    elif kind == "dependent":
        charges["D"] = 2 * charges["Q0"] + np.eye(size)
    elif kind == "plateau":
        hamiltonian, root = np.diag(rng.integers(0, 4, size)), np.eye(size)[:, :1]
        charges = {name: np.diag(rng.integers(0, 3, size)) for name in charges}
    density = root @ root.conj().T / np.linalg.norm(root) ** 2
    targets = {name: np.trace(charge @ density).real for name, charge in charges.items()}
    return lt.Problem(hamiltonian, charges, targets), np.trace(hamiltonian @ density).real


@pytest.mark.parametrize("seed", range(16))
def test_auto_solves_every_feasible_problem(seed):
    problem, witness = random_feasible(seed)
    bounds = []
    for temperature in (1, 1e-2, 1e-4, 0):
        result = lt.solve(problem, temperature=temperature)
        assert result.converged
        assert result.charges == approx(problem.targets, abs=2e-5)
        bounds.append(result.ground_energy_bounds)
    lows, highs = np.array(bounds).T
    assert lows.max() <= min(highs.min(), witness) + 1e-9


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(("targets", "energy"), [({"Z": 4}, 3), ({"X": 2.4, "Z": 3.2}, 3), ({"Z": 2}, -1 - 8**0.5)])
def test_full_magnet_and_plateau(method, targets, energy):
    result = lt.solve(lt.heisenberg(4, targets=targets), temperature=1e-3, method=method)
    assert result.converged and result.energy == approx(energy, abs=1e-6)


INFEASIBLE = [
    (
        lambda: lt.heisenberg(10, targets={"X": 8, "Z": 8}),
        "X=8, Z=8 need a magnetisation of 11.31, but 10 spins reach at most 10",
    ),
    (lambda: lt.heisenberg(1000, targets={"Z": -1000.001}), "1000.001"),
    (lambda: lt.Problem("0", {"A": "Z0", "B": "2 Z0"}, {"A": 0.1, "B": 0.3}), "A=0.1, B=0.3"),
    (lambda: lt.heisenberg(40, charges={"S": total("X", 40, -1)}, targets={"S": 30, "Z": 30}), "⟨Z + S⟩ = 60"),
    (
        lambda: lt.heisenberg(40, charges={"C": "Z3 Z30"}, targets={"C": -1.5}),
        "⟨C⟩ = -1.5, but every state has at least -1",
    ),
    (
        lambda: lt.Problem("Z0", {"A": pauli("XX"), "B": pauli("YY"), "C": pauli("ZZ")}, dict.fromkeys("ABC", 0.5)),
        "⟨A + B + C⟩ = 1.5",
    ),
    (lambda: lt.stabilizer_problem("surface", distance=5, targets={"X": 0.8, "Z": 0.8}), "⟨X + Z⟩ = 1.6"),
    (lambda: lt.Problem(total("X", 10), {"E": lt.heisenberg(10).hamiltonian}, {"E": 12}), "E=12"),
]


@pytest.mark.parametrize("temperature", [0, 1])
@pytest.mark.parametrize(("build", "words"), INFEASIBLE)
def test_infeasible_targets_are_named(build, words, temperature):
    with pytest.raises(lt.InfeasibleError) as caught:
        lt.solve(build(), temperature=temperature)
    assert words in str(caught.value)
    assert caught.value.direction


@pytest.mark.parametrize("method", ["auto", "gradient", "nesterov", "newton"])
def test_a_users_own_backend(method):
    class OneSpin(lt.Backend):
        def evaluate(self, mu):
            field = mu / self.temperature
            return lt.Evaluation(mu, 0.0, np.tanh(field), float(np.logaddexp(field, -field)[0]))

    result = lt.solve(lt.Problem("0", {"Y": "Y0"}, {"Y": 0.6}), temperature=1, backend=OneSpin, method=method)
    assert result.mu["Y"] == approx(np.log(2), abs=1e-5)
