import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import TABLE, TARGETS, gibbs, gibbs_of, hermitian, mu_norm, total


@pytest.mark.parametrize(("shape", "next_nearest", "energy", "free", "mu", "ground"), TABLE)
def test_reference_table(shape, next_nearest, energy, free, mu, ground):
    problem = lt.heisenberg(shape, next_nearest=next_nearest, targets=TARGETS)
    result = lt.solve(problem, temperature=0.25, backend="exact")
    assert (result.energy, result.free_energy, mu_norm(result)) == approx((energy, free, mu), abs=1e-8)
    assert result.ground_energy_bounds[0] < ground < result.ground_energy_bounds[1]
    assert lt.solve(problem, temperature=0, backend="exact").energy == approx(ground, abs=1e-8)


def test_dense_route_gives_the_table_too():
    base = lt.heisenberg(4, next_nearest=0.5)
    unitary = np.linalg.qr(hermitian(np.random.default_rng(0), 16))[0]
    turned = {
        name: unitary @ a.to_numpy() @ unitary.conj().T for name, a in {"H": base.hamiltonian, **base.charges}.items()
    }
    problem = lt.Problem(turned.pop("H"), turned, TARGETS)
    result = lt.solve(problem, temperature=0.25)
    assert result.route == "dense"
    assert (result.energy, result.free_energy, mu_norm(result)) == approx(TABLE[1][2:5], abs=1e-8)
    assert lt.solve(problem, temperature=0).energy == approx(TABLE[1][5], abs=1e-8)


PROBLEMS = {
    "su2": lambda: lt.heisenberg(4, targets={"X": 1, "Y": -0.5, "Z": 0.3}),
    "spin 1": lambda: lt.heisenberg(3, spin=1, targets={"X": 1, "Z": 2}),
    "xxz": lambda: lt.heisenberg(4, anisotropy=0.3, targets={"X": 1, "Z": 0.5}),
    "axis x": lambda: lt.Problem("Y0 Y1 + Z0 Z1 + 0.5 X1 X2 + 0.3 X0", {"N": "3 - X0 - X1 - X2"}, {"N": 2.4}),
    "blocks": lambda: lt.heisenberg(7, charges={"S": total("Z", 7, -1)}, targets={"S": 2, "Z": 1.5}),
    "conserved": lambda: lt.stabilizer_problem("steane", targets={"X": 0.3, "Y": 0.4}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_state_and_hessian_against_expm(name):
    problem = PROBLEMS[name]()
    result = lt.solve(problem, temperature=0.7, backend="exact")
    density = gibbs_of(problem, result)
    assert result.state.to_numpy() == approx(density, abs=1e-10)
    assert result.state.expectation("X0 Y1 + Z2") == approx(
        np.trace(
            density @ lt.Problem("X0 Y1 + Z2", sites=problem.sites, dimension=problem.dimension).hamiltonian.to_numpy()
        ).real
    )
    weights = np.linalg.eigvalsh(density).clip(1e-300)
    assert result.entropy == approx(-weights @ np.log(weights))
    charges = [charge.to_numpy() for charge in problem.constraints]

    def means(mu):
        state = gibbs(problem.hamiltonian.to_numpy() - np.tensordot(mu, charges, 1), 0.7)
        return np.array([np.trace(state @ charge).real for charge in charges])

    backend = lt.make_backend(problem, 0.7, backend="exact")
    for mu in (
        np.zeros(len(charges)),
        np.array([result.mu[name] for name in problem.names]),
    ):  # levels are degenerate at 0
        slopes = [(means(mu - step) - means(mu + step)) / 2e-5 for step in 1e-5 * np.eye(len(mu))]
        assert backend.hessian(mu) == approx(np.array(slopes), abs=1e-6)


@pytest.mark.parametrize("name", ["su2", "xxz", "axis x"])
def test_ground_state_and_epsilon_against_cvxpy(name):
    problem = PROBLEMS[name]()
    reference = lt.solve(problem, backend="sdp")
    ground = lt.solve(problem, temperature=0)
    assert reference.converged and ground.converged
    assert ground.energy == approx(reference.energy, abs=1e-6)
    assert ground.mu == approx(reference.mu, abs=1e-3)
    for charge, target in problem.targets.items():
        assert np.trace(ground.state.to_numpy() @ problem.charges[charge].to_numpy()) == approx(target, abs=1e-8)
    for schedule, epsilon in (("adaptive", 1e-2), ("paper", 1e-3), ("adaptive", 1e-7)):
        result = lt.solve(problem, epsilon=epsilon, schedule=schedule)
        low, high = result.ground_energy_bounds
        assert result.converged and high - low <= epsilon
        assert low - 1e-9 <= ground.energy <= high + 1e-9
        if schedule == "paper":
            assert result.temperature == approx(epsilon / (problem.sites * np.log(2)))


def test_curve_matches_single_solves():
    problem = PROBLEMS["su2"]()
    result = lt.solve(problem, temperatures=[0.5, 2, 1])
    assert result.temperature == 0.5
    assert [row["energy"] for row in result.curve] == approx(
        [lt.solve(problem, temperature=t).energy for t in (2, 1, 0.5)]
    )


def test_lattices_count_no_bond_twice():
    def bonds(*arguments, **keywords):
        return len(lt.heisenberg(*arguments, **keywords).hamiltonian.terms) // 3

    assert bonds(2, periodic=True) == 1
    assert bonds(4, periodic=True, next_nearest=0.5) == 6
    assert bonds([2, 2], periodic=True, next_nearest=0.5) == 6
    assert bonds([4, 4], periodic=True, next_nearest=0.5) == 64
    assert bonds([1, 5], next_nearest=0.5) == 7


@pytest.mark.parametrize("spin", [1, 1.5, 3.5])
def test_two_spins_have_the_levels_of_their_total_spin(spin):
    levels = np.linalg.eigvalsh(lt.heisenberg(2, spin=spin).hamiltonian.to_numpy())
    totals = [j for j in range(int(2 * spin) + 1) for _ in range(2 * j + 1)]
    assert levels == approx([2 * (j * (j + 1) - 2 * spin * (spin + 1)) for j in totals])


def test_a_weak_term_still_breaks_a_symmetry():
    base = lt.heisenberg(3)
    problem = lt.Problem(
        base.hamiltonian + lt.Problem("1e-9 X0 + 2e-9 Z1", sites=3).hamiltonian, base.charges, {"Z": 0}
    )
    assert lt.solve(problem, temperature=1).route == "dense"
