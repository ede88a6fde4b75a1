"""Sweeps of one-site TDVP with growing bonds. With an infinite time they are sweeps of DMRG."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ...support import fitted
from ...support.clock import check_time
from ...support.errors import AccuracyError
from .bonds import EVERY_DIRECTION, FAILED, FINEST_CUTOFF, noise
from .environments import edge, environments, idle_channel, lay_out, spins_needed
from .kernels.shapes import SINGLE, Bond, Exponential, SiteOperator, Truncation
from .kernels.visits import visit
from .mpo import Mpo
from .mps import Mps
from .spins.mpo import ReducedMpo


class Arithmetic(Enum):
    """Of the products of Lanczos."""

    DOUBLE = auto()
    REFINED = auto()
    """The first in double precision, and the others in single."""
    SINGLE = auto()

    @classmethod
    def allowing(cls, error: float, bandwidth: float) -> Arithmetic:
        """The fastest whose rounding is well below this error in a tensor."""
        return (cls.DOUBLE if error < fitted.SINGLE_PRECISION else cls.SINGLE).holding(bandwidth)

    def holding(self, bandwidth: float) -> Arithmetic:
        """The same, unless single precision cannot hold such energies."""
        return self if 1e-9 < bandwidth < 1e9 else Arithmetic.DOUBLE


@dataclass(frozen=True)
class SweepSettings:
    """One sweep applies exp(−time·H)."""

    time: float
    truncation: Truncation
    tolerance: float
    """Of the Lanczos iteration on each tensor."""
    cap: float = 12.0
    """The backward steps amplify nothing by more than e^cap."""
    iterations: int = 150
    fewest: int = 0
    """Iterations to insist on: a nearly cold state seems converged before Lanczos has seen its low levels."""
    arithmetic: Arithmetic = Arithmetic.DOUBLE

    @property
    def exponential(self) -> Exponential:
        refined = self.arithmetic is Arithmetic.REFINED
        return Exponential(float(self.time), self.cap, self.tolerance, self.iterations, self.fewest, refined)


@dataclass(frozen=True)
class SweepResult:
    log_norm: float
    energy: float
    discarded: float
    capped: bool


class Entry(NamedTuple):
    """Where a sweep begins: the environment behind it, its basis, and the matrix from there to the first bond."""

    left: np.ndarray
    near: Bond
    matrix: np.ndarray


class Workspace:
    """Scratch space for Lanczos. It is reused, because touching fresh pages costs as much as the arithmetic."""

    def __init__(self) -> None:
        self._space, self.needed = np.empty(0), 0

    def of(self, dtype: np.dtype, arithmetic: Arithmetic) -> np.ndarray:
        kind = dtype.char if arithmetic is Arithmetic.DOUBLE else SINGLE[dtype.char]
        if self._space.dtype.char != kind or len(self._space) < self.needed:
            self._space = np.empty(2 * self.needed, kind)
        return self._space


class Sweeping(ABC):
    """Holds a state and an MPO from one sweep to the next."""

    chain: Any

    @abstractmethod
    def sweep(self, settings: SweepSettings, tick: Callable[[float], None] | None = None) -> SweepResult:
        """Go back over the chain. `tick` hears the share of the sweep that is done."""

    def open_bonds(self, max_bond: int) -> None:
        """There and back without evolution, which gives a product state a direction for every term of H."""
        for _ in range(2):
            self.sweep(SweepSettings(0.0, Truncation(FINEST_CUTOFF, max_bond, EVERY_DIRECTION), 0.0))


class Sweeper(Sweeping):
    """For a chain with ends. It keeps the environments too."""

    def __init__(self, chain: Mps, mpo: Mpo | ReducedMpo) -> None:
        assert chain.middle is None
        self.chain: Mps = chain
        self._mpo, self._laid_out = mpo, dict[tuple[bool, int], list[SiteOperator]]()
        self._behind, self._workspace = environments(chain, self._operators(chain.mirrored)), Workspace()

    def _operators(self, mirrored: bool) -> list[SiteOperator]:
        if (key := (mirrored, spins_needed(self._mpo, self.chain))) not in self._laid_out:
            self._laid_out[key] = lay_out(self._mpo, self.chain, mirrored)
        return self._laid_out[key]

    def sweep(
        self, settings: SweepSettings, tick: Callable[[float], None] | None = None, entry: Entry | None = None
    ) -> SweepResult:
        """With an `entry`, it comes from the rest of a longer chain."""
        chain, ahead = self.chain, self._behind
        mirrored = not chain.mirrored
        old, old_bonds, operators = chain.tensors[::-1], chain.bonds[::-1], self._operators(mirrored)
        idle, dtype = idle_channel(mirrored), old[0].dtype
        left, near, matrix = entry or Entry(edge(2, idle, dtype), old_bonds[0], np.ones(1, dtype))
        rule, tally = settings.exponential, np.zeros(3, np.int64)
        lefts, tensors, bonds, workspace = [], [], [near], self._workspace
        log_norm, energy, discarded, capped = 0.0, 0.0, 0.0, False
        scratch = workspace.of(dtype, settings.arithmetic)
        shared = noise(dtype), tally, idle, rule, settings.truncation
        for j, w in enumerate(operators):
            check_time()
            if tick is not None and j % 8 == 0:
                tick(j / len(old))
            lefts.append(left)
            site = matrix, old[j], bonds[j], old_bonds[j], old_bonds[j + 1], w, left, ahead.pop()
            found = visit(scratch, *site, *shared, j == len(old) - 1)
            x, matrix, left, labels, sizes, grown, energy, dropped, cut, well = found
            if not (well and math.isfinite(energy)):
                raise AccuracyError(FAILED)
            # Without evolution nothing restores the norm, and a long chain would lose it entirely.
            if not settings.time and dropped > FINEST_CUTOFF:
                kept = float(np.linalg.norm(matrix))
                matrix, grown = matrix / kept, math.log(kept)
            tensors.append(x)
            bonds.append(Bond(labels, sizes))
            log_norm, discarded, capped = log_norm + grown, discarded + dropped, capped or cut
            if tally[2] > len(scratch):
                workspace.needed = tally[2]
                scratch = workspace.of(dtype, settings.arithmetic)
        charges = [w.local.charges for w in operators]
        self.chain = replace(chain, tensors=tensors, bonds=bonds, charges=charges, mirrored=mirrored)
        self._behind = lefts
        return SweepResult(log_norm, energy, discarded, capped)
