"""The basis states of a system, as pairs of configurations of its two halves.

A vector of one sector is a list of rows, one for each configuration of the first half. A row holds the configurations
of the second half that complete the sector's charges. So tables of about the square root of its length index it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..core.bases import Basis
from ..operators.entries import Picks, level_moves, site_parts
from ..operators.sites import Kind


class Half:
    """The configurations of some neighbouring sites, sorted by their charges."""

    def __init__(self, basis: Basis, kinds: Sequence[Kind], codes: Sequence[np.ndarray], sites: range) -> None:
        """`kinds` and `codes` are those of all sites. Configurations that cannot reach a sharp sector are left out."""
        group, held = basis.grading.group, len(basis.sharp)
        self._kinds, self.sites = kinds, sites
        most = np.array([group.decode(own)[:, :held].max(axis=0) for own in codes])
        left_over, counted = most.sum(axis=0), group.continuous[:held]
        numbers, charges = np.zeros(1, np.int64), np.zeros(1, np.int64)
        for j in sites:
            numbers = (len(codes[j]) * numbers[:, None] + np.arange(len(codes[j]))).ravel()
            charges = group.add(charges[:, None], codes[j]).ravel()
            left_over = left_over - most[j]
            lacking = (basis.sharp - group.decode(charges)[:, :held])[:, counted]
            possible = np.all((lacking >= 0) & (lacking <= left_over[counted]), axis=1)
            numbers, charges = numbers[possible], charges[possible]
        order = np.argsort(charges, kind="stable")
        self._sorted_numbers, self._places = numbers, np.argsort(order)
        self.numbers, self.charges = numbers[order], charges[order]
        self.size = math.prod(len(codes[j]) for j in sites)
        self._strides = {j: math.prod(len(codes[k]) for k in range(j + 1, sites.stop)) for j in sites}
        self._levels = {j: (self.numbers // self._strides[j] % len(codes[j])).astype(np.uint8) for j in sites}
        self.targets = lru_cache(256)(self._targets)

    def __len__(self) -> int:
        return len(self.numbers)

    def values(self, picks: Picks) -> np.ndarray:
        """The factor that this product of site operators gives to each configuration."""
        values = np.ones(len(self), complex)
        for j, element, move in picks:
            values *= site_parts(self._kinds[j], element)[move][self._levels[j]]
        return values

    def _targets(self, moves: tuple[tuple[int, int], ...]) -> np.ndarray:
        """The configuration to which these (site, move) lead each one, or −1 if that was left out."""
        numbers = self.numbers.copy()
        for j, move in moves:
            numbers += (level_moves(self._kinds[j], move)[self._levels[j]] - self._levels[j]) * self._strides[j]
        found = np.searchsorted(self._sorted_numbers, numbers).clip(max=len(self) - 1)
        return np.where(self._sorted_numbers[found] == numbers, self._places[found], -1)


class Halves:
    """Both halves of the sites of a basis. The first half is called high, as in the digits of a number.

    If the system is `doubled`, a qubit without charge comes before all sites, and tells the real part of an amplitude
    from its imaginary part. A complex operator is then a real one that has each of its levels twice.
    """

    def __init__(self, basis: Basis, doubled: bool) -> None:
        self.basis, self.doubled, self.group = basis, doubled, basis.grading.group
        codes = [np.zeros(2, np.int64)] * doubled + basis.grading.codes
        self.kinds: list[Kind] = [*[2] * doubled, *basis.space.kinds(len(basis.grading.codes))]
        logs = np.cumsum([math.log(len(own)) for own in codes])
        middle = 1 + int(np.searchsorted(logs, logs[-1] / 2 - 1e-9))
        self.high = Half(basis, self.kinds, codes, range(middle))
        self.low = Half(basis, self.kinds, codes, range(middle, len(codes)))
        self.low_charges, self.low_starts, self.low_sizes = np.unique(
            self.low.charges, return_index=True, return_counts=True
        )
        self.low_sectors = np.searchsorted(self.low_charges, self.low.charges)
        """For each configuration of the low half, the place of its charges among `low_charges`."""

    def states(self, sector: int) -> np.ndarray:
        """The number of each basis state of a sector, among those of all sectors."""
        lacking = self.group.subtract(sector, self.high.charges)
        begins, ends = (np.searchsorted(self.low.charges, lacking, side) for side in ("left", "right"))
        lengths = ends - begins
        columns = np.arange(lengths.sum()) + np.repeat(ends - np.cumsum(lengths), lengths)
        return np.repeat(self.high.numbers * self.low.size, lengths) + self.low.numbers[columns]
