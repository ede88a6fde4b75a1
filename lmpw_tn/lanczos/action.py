"""An operator's action on the vectors of a sector, without its matrix.

The operator is written as A ⊗ 1 + Σₚ Aₚ ⊗ Bₚ over the two halves of the sites, where each Aₚ sends a configuration to
at most one other. Only these factors are stored, and their size is about the square root of a vector's.
"""

from __future__ import annotations

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..operators.algebra import is_imaginary
from ..operators.entries import Picks, site_parts
from ..operators.terms import Operator
from ..support.clock import check_time
from . import kernels
from .halves import Half, Halves
from .kernels import LANES

_Moves = tuple[tuple[int, int], ...]
_Y = 2
_CHUNK = 2**17
"""A chunk of work has about this many entries of a block. A block of fewer than four gets no second thread."""


class _Entries(NamedTuple):
    """The nonzero entries of a matrix over the configurations of one half."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def _moves(picks: Picks) -> _Moves:
    return tuple((j, move) for j, _, move in picks if move)


def _products(operator: Operator, halves: Halves) -> Iterator[tuple[Picks, Picks, complex]]:
    """The operator less its constant, as factors on the high half, factors on the low half and a coefficient.

    An imaginary term gets a Y on the qubit of a doubled system. Without that qubit only the real part of the operator's
    matrix is kept, which is all that a real vector has a mean of.
    """
    for product, value in operator.kronecker_terms():
        imaginary = is_imaginary(product, operator.space)
        if not product or not (value.imag if imaginary and not halves.doubled else value.real):
            continue
        factors = [*[(0, _Y)] * (imaginary and halves.doubled), *((j + halves.doubled, k) for j, k in product)]
        for picks in itertools.product(*([(j, k, m) for m in site_parts(halves.kinds[j], k)] for j, k in factors)):
            count = sum(j in halves.high.sites for j, _, _ in picks)
            yield picks[:count], picks[count:], value


def _summed(halves: Halves, half: Half, products: dict[Picks, complex], change: int) -> _Entries:
    """The entries of a sum of products on one half that make this change to its charges."""
    sums: defaultdict[_Moves, Any] = defaultdict(float)
    for picks, value in products.items():
        sums[_moves(picks)] += (value * half.values(picks)).real
    floor, found = 1e-14 * max(map(abs, products.values()), default=0.0), [(np.zeros(0, int),) * 3]
    for moves, values in sums.items():
        targets = half.targets(moves)
        wanted = half.charges[targets] == halves.group.add(half.charges, change)
        kept = np.flatnonzero(wanted & (targets >= 0) & (np.abs(values) > floor))
        found.append((targets[kept], kept, values[kept]))
    return _Entries(*map(np.concatenate, zip(*found, strict=True)))


def _factors(operator: Operator, halves: Halves) -> tuple[_Entries, list[tuple[_Entries, _Entries]]]:
    """A and each pair Aₚ, Bₚ. Products share a pair if their high factors differ only by a number, as XX and YY do."""
    high, group = halves.high, halves.group
    by_high: defaultdict[Picks, dict[Picks, complex]] = defaultdict(dict)
    for left, right, value in _products(operator, halves):
        by_high[left][right] = value
    alone = {left: rights.pop(()) for left, rights in by_high.items() if () in rights}
    pairs: dict[bytes, tuple[_Entries, int, defaultdict[Picks, complex]]] = {}
    for left, rights in by_high.items():
        check_time()
        targets, values = high.targets(_moves(left)), high.values(left)
        changes, acts = group.subtract(high.charges, high.charges[targets]), (targets >= 0) & (values != 0)
        for change in np.unique(changes[acts]).tolist() if rights else ():
            kept = np.flatnonzero(acts & (changes == change))
            entries = _Entries(targets[kept], kept, (values[kept] / values[kept[0]]).real)
            key = hashlib.sha256(b"".join(array.round(13).tobytes() for array in entries)).digest()
            lows = pairs.setdefault(key, (entries, change, defaultdict(complex)))[2]
            for right, coefficient in rights.items():
                lows[right] += values[kept[0]] * coefficient
    found = ((left, _summed(halves, halves.low, lows, change)) for left, change, lows in pairs.values())
    return _summed(halves, high, alone, 0), [(left, right) for left, right in found if len(right.rows)]


class Terms:
    """The tables of one operator for all sectors. They leave out its constant, and are in units of its coupling.

    Entries starts[h] to starts[h + 1] serve the row of the high configuration h. Each adds its weight times the row of
    its source, after the Bₚ of its part has acted on that. Part −1 is the identity. The entries of Bₚ into the low
    sector s lie from segments[p, s] to segments[p, s + 1].
    """

    def __init__(self, operator: Operator, halves: Halves, dtype: np.dtype, lanes: int = LANES) -> None:
        self.halves, self.dtype, self.lanes = halves, dtype, lanes
        self.constant, self.unit, self.spread = operator.constant, operator.coupling or 1.0, operator.spread
        alone, pairs = _factors(operator * (1 / self.unit), halves)
        highs = [alone, *(left for left, _ in pairs)]
        rows, sources, weights = map(np.concatenate, zip(*highs, strict=True))
        parts, order = np.repeat(np.arange(-1, len(pairs)), [len(own.rows) for own in highs]), rows.argsort(stable=True)
        starts = np.searchsorted(rows[order], np.arange(len(halves.high) + 1))
        by_row = starts, sources[order].astype(np.int32), weights[order].astype(dtype), parts[order].astype(np.int32)
        self.vanishes = not len(rows)
        self.tables = (*by_row, *self._low_tables([right for _, right in pairs]), (0,) * lanes)

    def _low_tables(self, lows: list[_Entries]) -> tuple[np.ndarray, ...]:
        halves, count = self.halves, len(self.halves.low_charges)
        rows, columns, values = map(np.concatenate, zip((np.zeros(0, int),) * 3, *lows, strict=True))
        keys = np.repeat(count * np.arange(len(lows)), [len(own.rows) for own in lows]) + halves.low_sectors[rows]
        order = keys.argsort(stable=True)
        segments = np.searchsorted(keys[order], count * np.arange(len(lows))[:, None] + np.arange(count + 1))
        places = (self.lanes * (np.arange(len(halves.low)) - halves.low_starts[halves.low_sectors])).astype(np.int32)
        return segments, places[rows[order]], places[columns[order]], values[order].astype(self.dtype)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads - 1)


def in_threads(job: Callable[[int, int], None], threads: int) -> None:
    """Call job(k, threads) for each k below `threads`, all at once."""
    others = [_pool(threads).submit(job, k, threads) for k in range(1, threads)]
    try:
        job(0, threads)
    finally:
        for other in others:
            other.result()


class Action:
    """An operator on the blocks of one sector."""

    def __init__(self, terms: Terms, sector: int, threads: int) -> None:
        halves = terms.halves
        lacking = halves.group.subtract(sector, halves.high.charges)
        low_sectors = np.searchsorted(halves.low_charges, lacking).clip(max=len(halves.low_charges) - 1)
        lengths = terms.lanes * halves.low_sizes[low_sectors] * (halves.low_charges[low_sectors] == lacking)
        rows, offsets = np.flatnonzero(lengths), np.cumsum(lengths) - lengths
        self.terms, self.length = terms, int(lengths.sum())
        chunks = np.unique([*np.searchsorted(offsets[rows], np.arange(0, self.length, _CHUNK)), len(rows)])
        self._layout = rows, chunks, offsets, lengths, low_sectors
        self._edges, self._longest = np.append(offsets[rows[chunks[:-1]]], self.length), int(lengths.max())
        self.threads = threads if len(chunks) > 4 else 1

    def zeros(self) -> np.ndarray:
        return np.zeros(self.length, self.terms.dtype)

    def apply(self, x: np.ndarray, y: np.ndarray, a: ArrayLike = 1, b: ArrayLike = 0, c: ArrayLike = 0) -> np.ndarray:
        """Set y to a·Ax + b·x + c·y, and give x·y. The factors and the result are one number for each lane."""
        arguments = x, y, self.terms.tables, self._layout
        return self._summed(kernels.apply_chunks, arguments, (a, b, c, 0, 0), self._longest)

    def add(self, x: np.ndarray, y: np.ndarray, a: ArrayLike) -> np.ndarray:
        """Add a·x to y, and give y·y for each lane."""
        return self._summed(kernels.add_chunks, (x, y, self._edges), (a, 0), min(self.length, 64 * LANES))

    def _summed(self, kernel: Any, arguments: tuple[Any, ...], factors: tuple[Any, ...], width: int) -> np.ndarray:
        lanes = self.terms.lanes
        sums = np.zeros((len(self._edges) - 1, lanes))

        def job(first: int, step: int) -> None:
            work = np.empty((len(factors), width // lanes, lanes), self.terms.dtype)
            for row, factor in zip(work, factors, strict=True):
                row[:] = factor
            kernel(*arguments, work.reshape(-1, width), sums, first, step)

        in_threads(job, self.threads)
        return sums.sum(axis=0)
