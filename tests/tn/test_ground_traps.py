"""Ground states at which DMRG alone stops in a local minimum, and what happens when the searches disagree."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.operators.groups import Group
from lmpw_tn.solvers.ground import annealing
from lmpw_tn.tn.blocks.mps import Mps, single
from lmpw_tn.tn.blocks.projection import Sectors
from lmpw_tn.tn.ground import minimiser, multiplets
from scaling_studies.transfer_matrices import ladder

from ..reference import total
from ..written import checked, on_sites, xx_in_fields

DISORDER = [-3, 0, 0.8, -3.8, -2.8, 3.4, -3.4, -3, 3.6, 1, -1, 0.1, 1.3, -1.8, -2.9, 2.3, 1.4, 0.1, 2.5, 0.4, 3.8, -2.4]
DISORDER += [0.4, -0.1]
WELLS = [0.02 * (j - 19.5) + 8.0 * (17 <= j < 23) for j in range(40)]


def number(sites):
    return f"{sites / 2} " + " ".join(f"- 0.5 Z{j}" for j in range(sites))


def fermions(energies, particles, **charges):
    sites = len(energies)
    hops = " ".join(f"- 0.5 X{j} X{j + 1} - 0.5 Y{j} Y{j + 1}" for j in range(sites - 1))
    potential = " ".join(f"{e / 2:+} {-e / 2:+} Z{j}" for j, e in enumerate(energies))
    targets = {"N": particles} | dict.fromkeys(charges, 0)
    return lt.Problem(f"{hops} {potential}", {"N": number(sites), **charges}, targets)


def levels(energies):
    return np.linalg.eigvalsh(np.diag(energies) - np.eye(len(energies), k=1) - np.eye(len(energies), k=-1))


def text(terms, letter="Z"):
    return " ".join(f"{value:+} " + " ".join(f"{letter}{j}" for j in sites) for sites, value in terms.items())


def assert_found(result, energy):
    low, high = result.ground_energy_bounds
    assert result.converged and low - 1e-9 <= energy <= high + 1e-9
    assert abs(result.energy - energy) <= result.errors["energy"] + 1e-9


@pytest.mark.parametrize(
    ("energies", "particles", "energy"), [(DISORDER, 12, -28.955442394), (WELLS, 11, -18.108064527)]
)
def test_particles_find_the_lowest_levels(energies, particles, energy):
    spectrum = levels(energies)
    assert spectrum[:particles].sum() == approx(energy, abs=1e-9)
    result = lt.solve(fermions(energies, particles), temperature=0)
    assert_found(result, energy)
    assert spectrum[particles - 1] <= result.mu["N"] <= spectrum[particles]
    assert result.errors["mu"]["N"] >= np.abs(spectrum[particles - 1 : particles + 1] - result.mu["N"]).max()
    assert not result.details["mixed"] and not result.messages


def test_the_same_by_cutting_planes():
    """A target that symmetry meets anyway changes the route, not the answer."""
    result = lt.solve(fermions(DISORDER, 11.5, Q="X0"), temperature=0)
    assert result.route == "cutting-planes"
    assert_found(result, levels(DISORDER)[:12].sum() - 0.5 * levels(DISORDER)[11])
    assert abs(result.mu["N"] - levels(DISORDER)[11]) <= result.errors["mu"]["N"]


@pytest.mark.parametrize("options", [{"temperature": 0}, {"epsilon": 1e-3}])
@pytest.mark.parametrize("letters", ["ZZ", "XZ"])
def test_a_domain_wall_goes_to_its_bond(letters, options):
    bonds = (f"{3 if j == 9 else -1:+} {letters[j % 2]}{j} {letters[1 - j % 2]}{j + 1}" for j in range(19))
    assert_found(lt.solve(lt.Problem(" ".join(bonds)), **options), -21)


def test_a_domain_wall_with_hopping():
    bonds = [(j, j + 1, 1 if j == 19 else -1) for j in range(39)]
    result = lt.solve(lt.heisenberg(bonds=bonds, anisotropy=3, targets={"Z": 0}), temperature=0)
    assert result.converged and result.energy == approx(-117.3334, abs=1e-4)


@pytest.mark.parametrize(("seed", "target"), [(0, None), (1, 5.0), (2, -8.4)])
def test_three_leg_spin_glasses(seed, target):
    bonds = [(j, j + 3) for j in range(30)] + [(j, j + 1) for j in range(33) if (j + 1) % 3]
    terms = dict(zip(bonds, np.random.default_rng(seed).normal(size=len(bonds)).tolist(), strict=True))
    problem = lt.Problem(text(terms), {"Z": total("Z", 33)}, {} if target is None else {"Z": target})
    answer = ladder(terms, {(j,): 1 for j in range(33)}, target, 0, 3, 11)
    assert_found(lt.solve(problem, temperature=0), answer.energy)


def test_a_glass_with_all_pairs_coupled():
    rng, pairs = np.random.default_rng(3), list(itertools.combinations(range(14), 2))
    terms = dict(zip(pairs, rng.normal(size=len(pairs)).tolist(), strict=True))
    spins = np.array(list(itertools.product((1, -1), repeat=14)))
    energies = sum(value * spins[:, i] * spins[:, j] for (i, j), value in terms.items())
    assert_found(lt.solve(lt.Problem(text(terms)), temperature=0, backend="tn"), energies.min())


def test_searches_that_disagree_widen_the_error_and_fail(lmpw, tmp_path, monkeypatch):
    calls = itertools.count()

    def trapped_after_the_first(*arguments):
        excess = 0.5 * bool(next(calls))
        return [replace(state, energy=state.energy + excess) for state in annealing.anneal(*arguments)]

    for module in (minimiser, multiplets):
        monkeypatch.setattr(module, "anneal", trapped_after_the_first)
    lt.save(lt.heisenberg(8, targets={"Z": 0}), tmp_path / "p.json")
    status, _, err = lmpw("solve", tmp_path / "p.json", "--temperature", 0, "--output", tmp_path / "r.json")
    assert status == 1 and "independent searches" in err
    assert lt.load(tmp_path / "r.json").errors["energy"] >= 0.5


def test_a_state_splits_into_its_sectors():
    rng = np.random.default_rng(0)
    tensors, left = [], 1
    for right in (2, 4, 3, 2, 1):
        matrix = rng.normal(size=(3 * left, right)) + 1j * rng.normal(size=(3 * left, right))
        tensors.append(np.linalg.qr(matrix)[0].reshape(left, 3, right))
        left = right

    def vector(arrays):
        return np.einsum("aib,bjc,ckd,dle,emf->ijklm", *arrays).ravel()

    charges, bonds = np.tile([2, 1, 0], (5, 1)), [single(0, size) for size in (1, 2, 4, 3, 2, 1)]
    chain = Mps([tensor.swapaxes(0, 1).ravel() for tensor in tensors], bonds, 0 * charges, Group.of([0], [10]))
    totals = np.array([sum(pick) for pick in itertools.product((2, 1, 0), repeat=5)])
    sectors = Sectors(chain, charges)
    for sector in (0, 4, 7):
        wanted, part = vector(tensors) * (totals == sector), sectors.part(sector, 1e-14)
        assert isinstance(part, Mps) and sectors.weights[sector] == approx(np.linalg.norm(wanted) ** 2)
        overlap = np.vdot(wanted, vector([part.dense(j)[:, :, 0] for j in range(5)]))
        assert abs(overlap) == approx(np.linalg.norm(wanted))


def test_an_observable_that_tells_tied_states_apart_has_a_true_error():
    """One particle lies in either of two distant wells, which differ by less than the error of the energy.

    The charge on the left differs by 2 between them, so its error must allow for that.
    """
    fields, left = np.zeros(40), 1.0 * (np.arange(40) < 20)
    fields[[8, 31]] = -1, -1 - 1e-8
    chain = xx_in_fields(np.full(39, 0.5), fields, -38, W=on_sites("Z", left))
    row = checked(*chain, probe=left, temperature=0)
    assert row["converged"] and row["charges_ratio"] < 1 and row["charges_reported"] > 2


def test_ties_widen_only_the_observables_that_they_leave_open():
    """The end spins of this chain are free, and its dimers are not."""
    bonds = " + ".join(f"X{j} X{j + 1} + Y{j} Y{j + 1} + Z{j} Z{j + 1}" for j in range(1, 18, 2))
    problem = lt.Problem(bonds, {"Z": total("Z", 20)}, {"Z": 0}, sites=20)
    state = lt.solve(problem, temperature=0, backend="tn").state
    value, error = state.estimate("Z9 Z10")
    assert abs(value + 1) <= error < 1e-2 and state.estimate("Z0")[1] > 1
