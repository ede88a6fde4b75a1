"""Operators on one and two sites, written as one sparse matrix for each bond of their graph.

A *vertex* is one matrix element of a bond. Its four legs carry the levels of the two sites below and above it in
imaginary time. A vertex that changes a level is a *kink*.

    2       3     above
    |_______|
    |       |
    0       1     below
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..operators import sites as site
from ..operators.terms import Operator
from ..support import limits
from ..support.clock import watched

_ROUNDING = 1e-12
"""A number below this share of those that it was summed or rotated from is rounding."""
Product = tuple[int, int, int, int]
"""The numbers of levels of a bond's two sites, and a basis element on each."""


@dataclass(frozen=True, eq=False)
class Bonds:
    """Each term on one site is shared among the bonds of that site, in proportion to their strengths.

    A site without bonds gets one to a spare last site, which has a single level. Bonds with equal matrices are of one
    *kind*. All kinds list the same vertices, of which the first d² are diagonal.
    """

    levels: np.ndarray
    """The number of levels of each site, and of the spare one."""
    ends: np.ndarray
    """The two sites of each bond."""
    shares: np.ndarray
    """The share of each end's own terms that a bond holds."""
    strengths: np.ndarray
    """The sum of the norms of each bond's terms on two sites."""
    kinds: np.ndarray
    legs: np.ndarray
    """The levels of each vertex, as [vertex, leg]."""
    elements: np.ndarray
    """The matrix elements ⟨above|A|below⟩, as [operator, kind, vertex]."""
    site_diagonals: np.ndarray
    """The diagonals of the terms on one site, as [operator, site, level]. They are also part of `elements`."""

    @classmethod
    def of(cls, operators: Sequence[Operator]) -> Bonds:
        """The first operator is H, and the others have no unit. Constants are left out."""
        first = operators[0]
        levels, widest = np.array([*first.space.levels(first.sites), 1]), first.space.widest
        pairs = {(term[0][0], term[1][0]) for own in operators for term in own.terms if len(term) == 2}
        lonely = set(range(first.sites)).difference(*pairs)
        ends = np.array(sorted(pairs | {(j, first.sites) for j in lonely}), np.int32)
        products, coefficients, strengths = _pair_coefficients(operators, levels, ends)
        totals = np.bincount(ends.ravel(), strengths.repeat(2), len(levels))[ends]
        shares = np.divide(strengths[:, None], totals, out=np.ones(ends.shape), where=totals > 0)
        columns, diagonals = [coefficients], np.zeros((len(operators), len(levels), widest))
        for (size, element), values in _site_coefficients(operators, levels).items():
            diagonals[..., :size] += values[..., None] * site.basis(size)[element].diagonal().real
            for side, other in ((k, other) for k in (0, 1) for other in np.unique(levels[ends[:, 1 - k]]).tolist()):
                products.append((size, other, element, 0) if side == 0 else (other, size, 0, element))
                column = values[:, ends[:, side]] * shares[:, side] * (levels[ends[:, 1 - side]] == other)
                columns.append(column.T[..., None])
        table = np.concatenate(columns, axis=2)
        _, examples, kinds = np.unique(
            np.hstack([levels[ends], table.reshape(len(ends), -1)]), axis=0, return_index=True, return_inverse=True
        )
        legs, elements = _vertices(products, table[examples], widest)
        return cls(levels, ends, shares, strengths, kinds.ravel(), legs, elements, diagonals)

    @property
    def sites(self) -> int:
        return len(self.levels) - 1

    @property
    def widest(self) -> int:
        return self.site_diagonals.shape[2]

    @cached_property
    def examples(self) -> np.ndarray:
        """One bond of each kind."""
        return np.unique(self.kinds, return_index=True)[1]

    @cached_property
    def changes(self) -> np.ndarray:
        """How far each vertex raises the level of each of its two sites."""
        return self.legs[:, 2:] - self.legs[:, :2]

    @cached_property
    def is_kink(self) -> np.ndarray:
        return np.abs(self.changes).sum(axis=1) > 0

    @cached_property
    def vertex_with(self) -> np.ndarray:
        """The vertex that has given levels on its four legs, or −1."""
        table = np.full([self.widest] * 4, -1, np.int32)
        table[tuple(self.legs.T)] = np.arange(len(self.legs))
        return table

    @cached_property
    def leg_sizes(self) -> np.ndarray:
        """The number of levels on each leg, as [kind, 1, leg]."""
        return np.tile(self.levels[self.ends[self.examples]], 2)[:, None]

    @cached_property
    def exists(self) -> np.ndarray:
        """Whether the sites of each kind have the levels of each vertex."""
        return np.asarray((self.legs < self.leg_sizes).all(axis=2))

    @cached_property
    def neighbourhood(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the entries of each site begin, and those entries, which are twice a bond plus the site's side."""
        order = np.argsort(self.ends.ravel(), kind="stable").astype(np.int32)
        return np.searchsorted(self.ends.ravel()[order], np.arange(self.sites + 2)).astype(np.int32), order


def _pair_coefficients(
    operators: Sequence[Operator], levels: np.ndarray, ends: np.ndarray
) -> tuple[list[Product], np.ndarray, np.ndarray]:
    """The products on two sites that occur, their coefficients as [bond, operator, product], and the strengths."""
    bond_of, sizes = {pair: bond for bond, pair in enumerate(map(tuple, ends.tolist()))}, levels.tolist()
    products, entries = dict[Product, int](), []
    for index, operator in enumerate(operators):
        for ((i, a), (j, b)), value in (item for item in watched(operator.terms.items()) if len(item[0]) == 2):
            product = products.setdefault((sizes[i], sizes[j], a, b), len(products))
            entries.append((bond_of[i, j], index, product, value.real))
    shape, listed = (len(ends), len(operators), len(products)), np.reshape(entries, (-1, 4))
    limits.check_memory(32.0 * np.prod(shape), "the table of bonds", "Use fewer sites or levels.", try_others=True)
    coefficients = np.zeros(shape)
    coefficients[tuple(listed[:, :3].astype(int).T)] = listed[:, 3]
    coefficients = _without_dust(coefficients)
    norms = np.array([site.norms(m)[a] * site.norms(n)[b] for m, n, a, b in products])
    units = np.array([1.0, *[operators[0].coupling or 1.0] * (len(operators) - 1)])
    return list(products), coefficients, np.abs(coefficients) @ norms @ units


def _site_coefficients(operators: Sequence[Operator], levels: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """The coefficients [operator, site] of each basis element, by a site's number of levels and that element."""
    found: dict[tuple[int, int], np.ndarray] = {}
    for index, operator in enumerate(operators):
        for ((j, element),), value in (item for item in operator.terms.items() if len(item[0]) == 1):
            if (key := (int(levels[j]), element)) not in found:
                found[key] = np.zeros((len(operators), len(levels)))
            found[key][index, j] = value.real
    cleaned = _without_dust(np.stack(list(found.values()), axis=-1)) if found else np.zeros((0, 0, 0))
    return {key: cleaned[..., k] for k, key in enumerate(found)}


def _without_dust(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) > _ROUNDING * np.abs(values).max(axis=-1, keepdims=True, initial=0), values, 0.0)


def product_entries(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The legs [entry, leg] and the values of the nonzero elements of the product of two sites' matrices."""
    (rows, columns), (other_rows, other_columns) = (np.nonzero(np.abs(own) > _ROUNDING) for own in (first, second))
    legs = np.broadcast_arrays(columns[:, None], other_columns, rows[:, None], other_rows)
    values = np.outer(first[rows, columns], second[other_rows, other_columns])
    return np.stack(legs, axis=-1).reshape(-1, 4), values.ravel()


def _vertices(products: Sequence[Product], table: np.ndarray, widest: int) -> tuple[np.ndarray, np.ndarray]:
    """The legs and the elements of all vertices, from the coefficients [kind, operator, product]."""
    shape, pairs = [widest] * 4, np.indices((widest, widest)).reshape(2, -1)
    diagonal = np.ravel_multi_index((*pairs, *pairs), shape)
    entries = [product_entries(site.basis(m)[a], site.basis(n)[b] if n > 1 else np.eye(1)) for m, n, a, b in products]
    places = [np.ravel_multi_index(tuple(legs.T), shape) for legs, _ in entries]
    used = np.unique(np.concatenate([diagonal, *places]))
    needed = 48.0 * len(used) * table.shape[0] * table.shape[1]
    limits.check_memory(needed, "the table of vertices", "Use fewer sites or levels.", try_others=True)
    matrices = np.zeros((len(products), len(used)), complex)
    for row, own, (_, values) in zip(matrices, places, entries, strict=True):
        row[np.searchsorted(used, own)] = values
    elements, floor = table @ matrices, _ROUNDING * (np.abs(table) @ np.abs(matrices))
    elements[np.abs(elements) <= floor] = 0
    kinks = np.setdiff1d(used[elements.any(axis=(0, 1))], diagonal)
    kept = np.concatenate([diagonal, kinks])
    legs = np.stack(np.unravel_index(kept, shape), axis=1)
    return legs, elements[..., np.searchsorted(used, kept)].swapaxes(0, 1)
