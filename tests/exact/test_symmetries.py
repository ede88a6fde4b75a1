"""The symmetries of a lattice change no number. Small problems are split here as only large ones would be."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.core.symmetries import symmetries_of
from lmpw_tn.exact import blocks, dense, diagonaliser, sectors
from lmpw_tn.exact.permutations import site_group
from lmpw_tn.support import limits

from ..reference import TARGETS, gibbs_of, total

RING = [(j, (j + 1) % 6) for j in range(6)]
TWISTED = " ".join(f"+ X{i} X{j} + Y{i} Y{j} + 0.5 X{i} Y{j} - 0.5 Y{i} X{j}" for i, j in RING)
STAR = " ".join(f"+ {a}0 {a}{j}" for j in range(1, 7) for a in "XYZ")
PROBLEMS = {
    "odd ring": (lambda: lt.heisenberg(7, periodic=True, targets=TARGETS), 7),
    "XXZ grid": (lambda: lt.heisenberg([2, 3], anisotropy=0.5, targets={"Z": 1}), 4),
    "spin 1": (lambda: lt.heisenberg(4, spin=1, periodic=True, targets=TARGETS), 4),
    "electrons": (lambda: lt.hubbard(4, periodic=True, interaction=4, targets={"N": 3, "X": 0.3}), 4),
    "bosons": (lambda: lt.bose_hubbard(3, periodic=True, interaction=2, max_occupation=3, targets={"N": 3}), 3),
    "complex": (lambda: lt.Problem(TWISTED, {"Z": total("Z", 6)}, {"Z": 1}), 6),
    "star": (lambda: lt.Problem(STAR, {"Z": total("Z", 7)}, {"Z": 2}), 6),
    "not conserved": (lambda: lt.heisenberg(8, periodic=True, charges={"S": total("Z", 8, -1)}, targets={"S": 2}), 4),
}


@pytest.mark.parametrize("keeps_vectors", [True, False])
@pytest.mark.parametrize("name", PROBLEMS)
def test_observables_that_break_the_symmetries_are_right(name, keeps_vectors, monkeypatch, tmp_path):
    for module in (diagonaliser, blocks):
        monkeypatch.setattr(module, "WORTH_SPLITTING", 2)
    for module in (sectors, dense):
        monkeypatch.setattr(module, "within_limits", lambda sizes: keeps_vectors)
    build, least_order = PROBLEMS[name]
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_DENSE_DIMENSION", 2**12 if keeps_vectors else 100)
        result = lt.solve(problem := build(), temperature=0.7, backend="exact")
    truth = gibbs_of(problem, result)
    assert result.details["permutations"] >= least_order
    assert result.energy == approx(np.trace(truth @ problem.hamiltonian.to_numpy()).real, abs=1e-9)
    lt.save(result, tmp_path / "saved.npz")
    state = lt.load(tmp_path / "saved.npz").state
    observable = lt.Problem("Z0 X1 + 0.3 X0 Y2 + Z1", sites=problem.sites, dimension=problem.space).hamiltonian
    assert state.expectation(observable) == approx(np.trace(truth @ observable.to_numpy()).real, abs=1e-9)
    assert state.to_numpy() == approx(truth, abs=1e-9)


@pytest.mark.parametrize(
    ("problem", "order"),
    [
        (lt.heisenberg([4, 4], next_nearest=0.5), 4),
        (lt.heisenberg([3, 6], next_nearest=0.5, periodic=True), 18),
        (lt.Problem("X0 X1 + 1.0000001 X1 X2"), 1),
        (lt.Problem("X0 X1 - X1 X2"), 1),
        (lt.Problem("X0 Y1 + X1 Y2"), 1),
    ],
)
def test_the_group_has_all_symmetries_that_commute_and_no_near_ones(problem, order):
    group = site_group([problem.hamiltonian], symmetries_of(problem).shared_basis.grading)
    assert len(group.elements) == order
    assert group.characters @ group.characters.conj().T == approx(order * np.eye(order))


@pytest.mark.slow
def test_the_papers_grid_of_16_spins():
    """The values are from QuSpin."""
    problem = lt.heisenberg([4, 4], next_nearest=0.5, targets=TARGETS)
    curve = lt.solve(problem, temperatures=[4, 1, 0.25], backend="exact").curve
    assert [row["energy"] for row in curve] == approx([-14.877647370, -26.609271548, -28.443435474], abs=2e-9)
    assert [row["heat_capacity"] for row in curve] == approx([2.435607, 4.445296, 0.499856], abs=2e-6)


def test_a_ferromagnet_has_its_ground_state_in_its_smallest_sectors_too():
    assert lt.solve(lt.heisenberg(12, coupling=-1, targets={"Z": 11}), temperature=0, backend="exact").energy == approx(
        -11
    )
