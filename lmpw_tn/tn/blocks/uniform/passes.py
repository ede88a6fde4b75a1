"""A sweep in separate parts, for the states that have no ends. A finite chain takes each site in one call."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....support.errors import AccuracyError
from ..bonds import FAILED, noise
from ..kernels.contraction import absorb, advance
from ..kernels.lanczos import evolve
from ..kernels.sectors import reachable
from ..kernels.shapes import Bond, SiteOperator, Truncation
from ..kernels.truncation import split
from ..kernels.visits import on_a_bond
from ..sweep import SweepSettings, Workspace


def _rounding(rule: Truncation) -> float:
    """Of an amplitude. Fainter directions differ from cell to cell, and a cooling would magnify that."""
    return 1e-9 if rule.fills else min(1e-6, 0.03 * math.sqrt(rule.cutoff))


class Pass:
    """A sweep on its way: the basis `near` and the environment `left` behind it, and the `matrix` that leads ahead."""

    def __init__(
        self, settings: SweepSettings, idle: int, workspace: Workspace, left: np.ndarray, near: Bond, matrix: np.ndarray
    ) -> None:
        self._settings, self._idle, self._workspace = settings, idle, workspace
        self.left, self.near, self.matrix = left, near, matrix
        self.log_norm = self.discarded = self.energy = 0.0
        self.capped, self._taken, self._taken_back, self._most_taken = False, 0, 0, 0

    def _evolve(
        self, x: np.ndarray, far: Bond, w: SiteOperator, right: np.ndarray, time: float, most: int, likely: int
    ) -> tuple[np.ndarray, float, int]:
        settings = self._settings
        rule = settings.exponential._replace(time=time, most=most, likely=max(likely, settings.fewest))
        scratch = self._workspace.of(x.dtype, settings.arithmetic)
        x, grown, energy, taken, needed = evolve(scratch, x, self.near, far, w, self.left, right, self._idle, rule)
        self._workspace.needed = max(self._workspace.needed, needed)
        self.log_norm, self._most_taken = self.log_norm + grown, max(self._most_taken, taken)
        return x, energy, taken

    def enter(self, tensor: np.ndarray, bonds: Sequence[Bond], w: SiteOperator, right: np.ndarray) -> np.ndarray:
        """The evolved centre, from the tensor ahead and its two bonds."""
        x, settings = absorb(self.matrix, self.near, tensor, *bonds, w.local), self._settings
        if settings.time:
            x, self.energy, self._taken = self._evolve(
                x, bonds[1], w, right, settings.time, settings.iterations, self._taken
            )
        return x

    def leave(self, x: np.ndarray, far: Bond, w: SiteOperator, right: np.ndarray, whole: bool = False) -> np.ndarray:
        """The isometry that stays behind. If `whole`, it spans the centre and no more."""
        time, rule, near = self._settings.time, self._settings.truncation, self.near
        if whole:
            isometry, self.matrix, self.near = _whole_split(x, near, far, w, _rounding(rule))
        else:
            found = split(x, self.left, near, far, w, self._idle, rule, noise(x.dtype))
            isometry, self.matrix, labels, sizes, discarded, capped, well = found
            if not well:
                raise AccuracyError(FAILED)
            self.near = Bond(labels, sizes)
            self.discarded += discarded
            self.capped = self.capped or capped
        self.left = advance(isometry, self.left, near, self.near, w, self._idle, self._idle)
        if 0 < time < math.inf:
            self.evolve_matrix(far, w, right, -time, self._taken + 2 * bool(self._settings.tolerance))
        return isometry

    def evolve_matrix(self, far: Bond, w: SiteOperator, right: np.ndarray, time: float, most: int) -> None:
        """On the bond after the site of `w`."""
        passing = on_a_bond(w, self.matrix)
        self.matrix, _, self._taken_back = self._evolve(self.matrix, far, passing, right, time, most, self._taken_back)

    def fix_iterations(self) -> None:
        """At as many as any site has taken, so that like sites get like errors."""
        count = min(self._settings.iterations, self._most_taken + 1)
        self._settings = replace(self._settings, tolerance=0.0, iterations=count, fewest=2 * count)


def _whole_split(
    x: np.ndarray, near: Bond, far: Bond, w: SiteOperator, floor: float
) -> tuple[np.ndarray, np.ndarray, Bond]:
    """Without truncation or growth, so that the basis is a smooth function of x."""
    labels, sizes, heights = reachable(near, far, w.local)
    isometries, matrices, kept, at = [], [], np.zeros_like(sizes), 0
    for r, (height, size) in enumerate(zip(heights.tolist(), sizes.tolist(), strict=True)):
        if height * size:
            left, values, right = np.linalg.svd(x[at : at + height * size].reshape(height, -1), full_matrices=False)
            kept[r] = count = np.count_nonzero(values > floor)
            isometries.append(left[:, :count].ravel())
            matrices.append((values[:count, None] * right[:count]).ravel())
        at += height * size
    return np.concatenate(isometries), np.concatenate(matrices), Bond(labels[kept > 0], kept[kept > 0])
