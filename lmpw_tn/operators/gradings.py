"""The conserved charges of each level of each site, and the sectors that they add up to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from . import sites as site
from .groups import Group
from .spaces import Space


@dataclass(frozen=True, eq=False)
class Grading:
    group: Group
    charges: np.ndarray
    """Whole numbers from 0, as [site, level, charge]."""
    present: np.ndarray
    """As [site, level]: False on the padding."""

    @classmethod
    def of(cls, columns: Sequence[tuple[int, np.ndarray]], present: np.ndarray, spare: int = 0) -> Grading:
        """From each charge's modulus and values. The first `spare` are repeated at the end, with zeros for values."""
        repeated = [*columns, *columns[:spare]]
        group = Group.of([modulus for modulus, _ in repeated], [int(q.max(axis=1).sum()) for _, q in repeated])
        charges = np.zeros((*present.shape, len(repeated)), np.int64)
        for k, (_, values) in enumerate(columns):
            charges[:, :, k] = values
        return cls(group, charges, present)

    @property
    def trivial(self) -> bool:
        return not self.charges.any()

    @cached_property
    def codes(self) -> list[np.ndarray]:
        """Of the levels of each site."""
        return [row[:d] for row, d in zip(self.group.encode(self.charges), self.present.sum(axis=1), strict=True)]

    def reordered(self, order: np.ndarray) -> Grading:
        return Grading(self.group, self.charges[order], self.present[order])

    def sector_of(self, configuration: np.ndarray) -> int:
        """A configuration is a level for each site."""
        return int(self.group.encode(self.charges[np.arange(len(configuration)), configuration].sum(axis=0)))

    def state_sectors(self) -> np.ndarray:
        """Of every basis state."""
        sectors = np.zeros(1, np.int64)
        for codes in self.codes:
            sectors = self.group.add(sectors[:, None], codes).ravel()
        return sectors

    def sector_sizes(self) -> dict[int, float]:
        """The number of basis states in each sector, without listing any."""
        sectors: np.ndarray = np.zeros(1, np.int64)
        sizes: np.ndarray = np.ones(1)
        for codes in self.codes:
            sectors, places = np.unique(self.group.add(sectors[:, None], codes).ravel(), return_inverse=True)
            sizes = np.bincount(places, np.repeat(sizes, len(codes)))
        return dict(zip(sectors.tolist(), sizes.tolist(), strict=True))

    def flipped_sectors(self, space: Space) -> dict[int, int]:
        """The sector into which a flip of all spins turns each one, or nothing if it would split some."""
        pairs = np.zeros((1, 2), np.int64)
        for j, codes in enumerate(self.codes):
            steps = np.column_stack([codes, codes[site.flipped_levels(space[j])]])
            pairs = np.unique(self.group.add(pairs[:, None], steps).reshape(-1, 2), axis=0)
            if any(len(np.unique(column)) < len(pairs) for column in pairs.T):
                return {}
        return dict(zip(*pairs.T.tolist(), strict=True))

    def fit(self, diagonals: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """Rows and offsets that give the sums of diagonals [k, site, level] from the charges, and whether they do."""
        charges = self.charges * self.group.continuous
        steps = (charges - charges[:, :1])[self.present]
        rises = (diagonals - diagonals[:, :, :1])[:, self.present]
        rows = np.linalg.lstsq(steps, rises.T)[0].T
        rows = np.where(np.abs(rows - rows.round()) < 1e-12, rows.round(), rows)
        offsets = diagonals[:, :, 0].sum(axis=1) - rows @ charges[:, 0].sum(axis=0)
        return rows, offsets, bool(np.abs(rows @ steps.T - rises).max(initial=0.0) < 1e-11)


def whole_numbers(diagonal: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, float, float] | None:
    """Steps [site, level] from 0, a unit and an offset, such that Σⱼ diagonal = offset + unit · Σⱼ steps."""
    lowest = np.where(present, diagonal, np.inf).min(axis=1, keepdims=True)
    heights = (diagonal - lowest) * present
    if not (top := heights.max()):
        return np.zeros(diagonal.shape, np.int64), 1.0, float(lowest.sum())
    least, count = heights[heights > 1e-9 * top].min(), 1
    for ratio in np.unique((heights / least).round(9)):
        count = math.lcm(count, Fraction(ratio).limit_denominator(1000).denominator)
        if count * top / least > 10**6:
            return None
    steps = (heights * count / least).round()
    unit = float(top / steps.max())
    if np.abs(heights - unit * steps).max() > 1e-12 * top:
        return None
    return steps.astype(np.int64), unit, float(lowest.sum())
