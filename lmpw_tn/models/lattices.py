"""The bonds of chains, grids and graphs. Sites count row by row, and no bond is counted twice."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.errors import InputError

Bond = tuple[int, int, float]


def checked_shape(shape: Any) -> list[int]:
    shape = re.split(r"\s*[xX×*]\s*", shape.strip()) if isinstance(shape, str) else shape
    sides = list(shape) if isinstance(shape, list | tuple | np.ndarray) else [shape]
    if not 1 <= len(sides) <= 3:
        raise InputError(f"shape = {shape!r} has {len(sides)} sides. Give 1 to 3, such as [100] or [4, 4].")
    sides = [checks.integer("a side of shape", side, 1) for side in sides]
    limits.check_sites(math.prod(sides))
    return sides


def _pairs(shape: Sequence[int], offsets: Sequence[Sequence[int]], periodic: bool) -> set[tuple[int, int]]:
    points = np.indices(shape).reshape(len(shape), -1)
    pairs: set[tuple[int, int]] = set()
    for offset in offsets:
        moved = points + np.array(offset)[:, None]
        inside = periodic | np.all((moved >= 0) & (moved < np.array(shape)[:, None]), axis=0)
        ends = np.ravel_multi_index(tuple(moved), tuple(shape), mode="wrap")
        pairs |= {(min(i, j), max(i, j)) for i, j in enumerate(ends.tolist()) if inside[i] and i != j}
    return pairs


def lattice_bonds(shape: Sequence[int], next_nearest: float, periodic: bool) -> list[Bond]:
    """Weight 1 for nearest neighbours, and `next_nearest` two apart on a chain or diagonally on a grid.

    On a small periodic lattice a pair that is both nearest and next-nearest counts as nearest.
    """
    sides = [side for side in shape if side > 1] or [1]
    units = np.eye(len(sides), dtype=int)
    nearest = _pairs(sides, units.tolist(), periodic)
    bonds = [(i, j, 1.0) for i, j in nearest]
    if next_nearest:
        diagonals = [(a + sign * b).tolist() for a, b in itertools.combinations(units, 2) for sign in (1, -1)]
        bonds += [(i, j, next_nearest) for i, j in _pairs(sides, diagonals or [[2]], periodic) - nearest]
    return sorted(bonds)


def graph_bonds(bonds: Any, sites: int | None) -> list[Bond]:
    """Check a user's list of (i, j) or (i, j, J)."""
    if not isinstance(bonds, list | tuple | np.ndarray):
        raise InputError(f"bonds = {bonds!r} is not a list. Write it as [[0, 1, 1.0], [1, 2, 0.5]].")
    limits.check_terms(3 * len(bonds))
    checked: dict[tuple[int, int], Bond] = {}
    for index, bond in enumerate(bonds):
        where = f"bonds[{index}] = {bond!r}"
        if not isinstance(bond, list | tuple | np.ndarray) or len(bond) not in (2, 3):
            raise InputError(f"{where} is not a bond. Write it as [i, j, J], with a decimal point in J.")
        i, j = sorted(checks.integer(f"a site of bonds[{index}]", end, 0) for end in bond[:2])
        if i == j:
            raise InputError(f"{where} joins site {i} to itself. Give two different sites.")
        if sites is not None and j >= sites:
            raise InputError(f"{where} names site {j}, but sites count from 0 to {sites - 1}. Correct it.")
        if (i, j) in checked:
            raise InputError(f"{where} repeats the bond {i}–{j}. List it once, with its whole coupling.")
        limits.check_sites(j + 1)
        checked[i, j] = (i, j, checks.finite(f"the coupling of bonds[{index}]", bond[2]) if len(bond) > 2 else 1.0)
    return list(checked.values())
