"""The nonzero entries of the matrix of a sum of Kronecker products.

Each site matrix is split into parts that send a level to one other level. Products that move the levels alike share
their positions in the matrix, and their values factor over the two halves of the sites.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from . import sites as site
from .algebra import Term
from .sites import Kind

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rows, positions among the columns asked for, and values. No position stands twice in one piece."""
Picks = tuple[tuple[int, int, int], ...]
"""Factors (site, element, move)."""


def level_moves(kind: Kind, move: int) -> np.ndarray:
    """Where each level goes. Qubits and electrons flip bits, so that a Pauli string is a single part."""
    levels = np.arange(site.levels(kind))
    return levels ^ move if kind in (2, site.ELECTRON) else (levels + move) % len(levels)


@cache
def site_parts(kind: Kind, element: int) -> dict[int, np.ndarray]:
    """For each move, the factor on each level."""
    matrix, levels = site.basis(kind)[element], np.arange(site.levels(kind))
    parts = {move: matrix[level_moves(kind, move), levels] for move in levels.tolist()}
    return {move: part for move, part in parts.items() if part.any()}


class _Half:
    def __init__(self, kinds: Sequence[Kind], sites: range) -> None:
        self._kinds, self._sites = kinds, sites
        shape = [site.levels(kinds[j]) for j in sites]
        self.size = math.prod(shape)
        self._strides = {j: math.prod(shape[i + 1 :]) for i, j in enumerate(sites)}
        self._levels = {j: np.arange(self.size) // self._strides[j] % d for j, d in zip(sites, shape, strict=True)}

    def values(self, picks: Picks) -> np.ndarray:
        values = np.ones(self.size, complex)
        for j, element, move in picks:
            if j in self._sites:
                values *= site_parts(self._kinds[j], element)[move][self._levels[j]]
        return values

    def targets(self, moves: Iterable[tuple[int, int]]) -> np.ndarray:
        targets = np.arange(self.size)
        for j, move in moves:
            if j in self._sites:
                targets += (level_moves(self._kinds[j], move)[self._levels[j]] - self._levels[j]) * self._strides[j]
        return targets


def term_entries(
    terms: Iterable[tuple[Term, complex]], kinds: Sequence[Kind], columns: np.ndarray
) -> Iterator[Entries]:
    patterns: defaultdict[tuple[tuple[int, int], ...], list[tuple[complex, Picks]]] = defaultdict(list)
    for term, value in terms:
        for picks in itertools.product(*([(j, k, move) for move in site_parts(kinds[j], k)] for j, k in term)):
            patterns[tuple((j, move) for j, _, move in picks if move)].append((value, picks))
    middle = len(kinds) // 2
    left, right = _Half(kinds, range(middle)), _Half(kinds, range(middle, len(kinds)))
    high, low = np.divmod(columns, right.size)
    for moves, products in patterns.items():
        lefts = np.array([value * left.values(picks) for value, picks in products])
        rights = np.array([right.values(picks) for _, picks in products])
        if len(products) * len(columns) > left.size * right.size:
            values = (lefts.T @ rights).ravel()[columns]
        else:
            values = (lefts[:, high] * rights[:, low]).sum(axis=0)
        positions = np.flatnonzero(values)
        rows = left.targets(moves)[high[positions]] * right.size + right.targets(moves)[low[positions]]
        yield rows, positions, values[positions]
