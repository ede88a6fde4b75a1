"""Energy as a target."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from scaling_studies.free_fermions import xx_chain

from ..reference import TABLE, TARGETS, gibbs_of, mu_norm, total


@pytest.mark.parametrize("energy", [-0.999, -0.3, 1e-3, 0.7])
def test_one_spin_in_closed_form(energy):
    result = lt.solve(lt.Problem("Z0"), energy=energy)
    assert result.converged and result.temperature == approx(-1 / np.arctanh(energy), rel=1e-7)
    assert result.free_energy == approx(energy - result.temperature * result.entropy)


@pytest.mark.parametrize("backend", ["exact", "tn", pytest.param("quimb", marks=pytest.mark.slow), "lanczos"])
def test_the_temperature_and_mu_of_a_table_row(backend):
    shape, coupling, energy, _, mu, _ = TABLE[1]
    result = lt.solve(lt.heisenberg(shape, next_nearest=coupling, targets=TARGETS), energy=energy, backend=backend)
    assert result.converged and abs(result.temperature - 0.25) <= result.errors["temperature"] + 1e-7 < 0.02
    assert abs(mu_norm(result) - mu) <= 2 * result.errors["mu"]["Z"] + 1e-7


@pytest.mark.parametrize("backend", ["exact", "tn"])
def test_a_negative_temperature_with_a_charge_that_is_not_conserved(backend):
    problem = lt.heisenberg(4, charges={"S": total("Z", 4, -1)}, targets={"S": 0.5})
    result = lt.solve(problem, energy=1.5, backend=backend)
    generator = problem.hamiltonian.to_numpy() - result.mu["S"] * problem.charges["S"].to_numpy()
    levels, vectors = np.linalg.eigh(generator)
    weights = np.exp(-levels / result.temperature)
    assert result.temperature < 0 and result.energy == approx(1.5, abs=1e-4)
    assert np.allclose(result.state.to_numpy(), vectors * weights / weights.sum() @ vectors.T, atol=1e-4)


def test_a_long_chain_and_its_checkpoint(tmp_path):
    answer = xx_chain([1] * 39, 10, 0.5)
    problem = lt.heisenberg(40, anisotropy=0, targets={"Z": 10})
    options = {"energy": answer.energy, "checkpoint": tmp_path / "work.npz"}
    result = lt.solve(problem, **options)
    assert result.converged and abs(result.temperature - 0.5) <= result.errors["temperature"] < 2e-3
    assert abs(result.mu["Z"] - answer.mu) <= result.errors["mu"]["Z"]
    assert lt.solve(problem, **options).temperature == result.temperature


@pytest.mark.parametrize("energy", [-1e9, -4.05, 4.1])
def test_an_energy_out_of_reach_exits_with_the_range(energy, lmpw, tmp_path):
    lt.save(lt.heisenberg(4, next_nearest=0.5, targets=TARGETS), tmp_path / "p.json")
    status, _, message = lmpw("solve", tmp_path / "p.json", f"--energy={energy}")
    assert status == 3 and "between -4.0456049 and 4." in message


def test_the_ends_of_the_range():
    assert lt.solve(lt.heisenberg(2), energy=-3).temperature == 0
    hot = lt.solve(lt.heisenberg(2), energy=0)
    assert hot.converged and abs(hot.temperature) > 1e6 and "infinite temperature" in hot.messages[0]


def test_the_lowest_energy_leaves_mu_open_within_a_gap():
    """The energy is that of T = 0.1 by diagonalisation, where μ is 4% from that of T = 0."""
    problem = lt.heisenberg(6, spin=1, periodic=True, targets={"X": 0.0472, "Y": -0.446, "Z": -0.2211})
    truth = lt.solve(problem, temperature=0.1, backend="exact")
    found = lt.solve(problem, energy=truth.energy, backend="tn", accuracy=1e-2)
    assert found.route == "sector-hull" and abs(found.temperature - 0.1) < found.errors["temperature"]
    assert all(abs(found.mu[name] - mu) < found.errors["mu"][name] for name, mu in truth.mu.items())


@pytest.mark.slow
def test_long_range_couplings_whose_runs_disagree_reach_their_energy():
    """T is from a run at accuracy 1e-4."""
    bonds = [(i, j, (j - i) ** -0.7 / 3) for j in range(21) for i in range(j)]
    energy = sum(coupling for i, j, coupling in bonds if (j - i) % 3 == 0)
    found = lt.solve(lt.heisenberg(bonds=bonds, targets={}), energy=energy, backend="tn", accuracy=1e-3)
    assert found.converged and abs(found.temperature + 3.6904) < found.errors["temperature"]


def test_beside_a_range_and_a_sharp_charge():
    problem = lt.hubbard(2, interaction=4, targets={"N": 2, "Z": {"min": 0.5}})
    result = lt.solve(problem, energy=0.2, sharp="N")
    assert result.converged and (result.energy, result.charges["Z"]) == approx((0.2, 0.5))
    spins = lt.heisenberg(3, targets={"Z": {"min": 1}})
    result = lt.solve(spins, energy=-1)
    assert np.vdot(spins.hamiltonian.to_numpy(), gibbs_of(spins, result)) == approx(-1)


def test_it_excludes_a_temperature():
    with pytest.raises(lt.InputError, match="Keep one"):
        lt.solve(lt.heisenberg(2), energy=-1, temperature=0)


def test_a_checkpoint_keeps_the_levels_of_h_and_of_its_negative_apart(tmp_path):
    problem = lt.heisenberg(6, targets={"Z": 1})
    found = lt.solve(problem, energy=2.0, backend="exact", checkpoint=tmp_path / "negative.npz")
    assert found.temperature == approx(lt.solve(problem, energy=2.0, backend="exact").temperature)
    with pytest.raises(lt.InfeasibleError, match=r"between -8\.9\d* and 5\."):
        lt.solve(problem, energy=-9.5, backend="exact", checkpoint=tmp_path / "refused.npz")
