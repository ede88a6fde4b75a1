"""The action of an operator without its matrix, against the matrix."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.core.options import Options
from lmpw_tn.lanczos import action
from lmpw_tn.lanczos.system import System
from lmpw_tn.pipeline.sharp import in_sector

from ..reference import ROOT, hermitian, total

PROBLEMS = {
    "spin 1": lambda: lt.heisenberg(4, spin=1, periodic=True),
    "electrons": lambda: lt.hubbard([2, 2], interaction=4),
    "bosons": lambda: lt.bose_hubbard(3, periodic=True, interaction=2, max_occupation=3),
    "complex and many-site": lambda: lt.Problem("X0 Y1 - Y0 X1 + Z1 Z2 + 0.3 Y2 + X0 Z1 X2 Y3 + 5"),
    "mixed sites": lambda: lt.Problem("X0 X1 + Y1 X2 + Z0 Z2 + Z1", dimension=[2, 3, 4]),
    "a matrix": lambda: lt.Problem(hermitian(np.random.default_rng(0), 8)),
    "one site": lambda: lt.Problem("Z0 + X0"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_sectors_have_all_levels_of_the_matrix(name):
    system, levels = System(problem := PROBLEMS[name](), Options(temperature=1)), []
    terms = system.space.terms(system.hamiltonian)
    for sector in system.dimensions:
        own = system.space.action(terms, sector)
        size, columns = own.length // 8, []
        for first in range(0, size, 8):
            own.apply(np.eye(size, 8, -first).ravel(), image := own.zeros(), terms.unit, terms.constant)
            columns.append(image.reshape(size, 8))
        levels += np.linalg.eigvalsh(np.hstack(columns)[:, :size]).tolist()
    assert sorted(levels)[:: 1 + system.doubled] == approx(np.linalg.eigvalsh(problem.hamiltonian.to_numpy()))


def test_a_molecule_has_its_ground_state():
    water = lt.molecule(ROOT / "examples" / "water.FCIDUMP", targets={"N": 10})
    found, exact = (lt.solve(water, temperature=0, sharp=["N"], backend=name) for name in ("lanczos", "exact"))
    assert abs(found.energy - exact.energy) <= found.errors["energy"] < 1e-4


def test_a_sharp_sector_lists_only_its_own_states():
    """Two flipped spins among 60 are free fermions."""
    problem = lt.heisenberg(60, anisotropy=0, charges={"Z": total("Z", 60)}, targets={"Z": 56})
    assert System(in_sector(problem, ["Z"]), Options(temperature=0)).sizes.popitem()[1] == 1770
    found = lt.solve(problem, temperature=0, sharp=["Z"], backend="lanczos")
    assert found.energy == approx(-4 * np.cos(np.pi * np.array([1, 2]) / 61).sum(), abs=found.errors["energy"])


def test_any_number_of_threads_gives_the_same_digits(monkeypatch):
    monkeypatch.setattr(action, "_CHUNK", 256)
    problem = lt.heisenberg(12, targets={"Z": 1})
    one, three = (lt.solve(problem, temperature=0.5, backend="lanczos", threads=n, seed=5) for n in (1, 3))
    assert (one.energy, one.mu, one.errors) == (three.energy, three.mu, three.errors)
    assert lt.solve(problem, temperature=0.5, backend="lanczos", seed=6).energy != one.energy
