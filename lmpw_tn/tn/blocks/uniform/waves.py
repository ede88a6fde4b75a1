"""Sweeps over a chain without ends.

A sweep that runs on through copies of one cell forgets where it began within a few correlation lengths. From then on it
leaves the same tensors behind in every cell, and those are the new state. So it is the finite sweep in the limit, with
the same small errors from its time step. To settle, it must not change the bonds. A short pass back does that.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ....support import fitted
from ..environments import idle_channel, lay_out
from ..mpo import Mpo
from ..mps import Blocks, Bond, Mps, identity_on, matrix_blocks, sizes_by_label, square_blocks
from ..sweep import Sweeping, SweepResult, SweepSettings, Workspace
from .closing import closed, polar
from .fixed_points import dominant, energy_environments, ones_on, reversed_cell, spectral_radius, transfer
from .passes import Pass
from .vumps import Vumps

LONGEST_SWEEP = 3000
"""No sweep goes over more sites than this."""
_VUMPS_PRODUCTS = 48
"""VUMPS gives Lanczos at most this many products for each tensor."""
_UNSTABLE = 3.0
"""Of the change at which a sweep may stop."""


@dataclass(frozen=True)
class Uniform:
    """A cell of isometries whose first bond is its last."""

    cell: Mps
    matrix: np.ndarray
    """From the basis `near` to that bond. Its square is about the density matrix there."""
    near: Bond
    other: Mps | None = None
    """The same state as isometries for the other direction, whose bond is `near`."""
    unsettled: float = 0.0
    """The most that the energy per site still moved where a sweep had to stop."""

    @classmethod
    def product(cls, cell: Mps) -> Uniform:
        return cls(cell, np.ones(1, cell.tensors[0].dtype), cell.bonds[0], reversed_cell(cell))

    @property
    def bond(self) -> int:
        return self.cell.bond

    @cached_property
    def reverse(self) -> Mps:
        return reversed_cell(self.cell)

    def density_within(self, tolerance: float) -> np.ndarray:
        """Return the density matrix on the cell's last bond, converged to this tolerance."""
        bond, blocks = self.cell.bonds[-1], matrix_blocks(self.matrix, self.near, self.cell.bonds[-1])
        parts = (blocks.get(label, np.zeros((1, size))) for label, size in sizes_by_label(bond).items())
        rough = np.concatenate([(part.conj().T @ part).ravel() for part in parts]).astype(self.matrix.dtype)
        found = dominant(transfer(self.reverse, ones_on(self.cell)), rough, tolerance)[1]
        return found / (identity_on(bond, found.dtype) @ found)

    @cached_property
    def density(self) -> np.ndarray:
        return self.density_within(2e-14)

    @cached_property
    def correlation_length(self) -> float:
        """In sites: how far a change of this state, in none of its charges, reaches."""
        carry, density = transfer(self.reverse, ones_on(self.cell)), self.density_within(1e-6)
        identity = identity_on(self.cell.bonds[-1], density.dtype)
        start = density * np.random.default_rng(0).standard_normal(len(density))
        radius = spectral_radius(
            lambda x: (y := carry(x)) - density * (identity @ y), start - density * (identity @ start), 15
        )
        return len(self.cell.tensors) / -math.log(np.clip(radius, 1e-9, 1 - 1e-9))

    def centred(self, tolerance: float) -> Uniform:
        """With the root of its own density as `matrix`."""
        bond, roots = self.cell.bonds[-1], []
        for block in square_blocks(self.density_within(tolerance), bond):
            weights, vectors = np.linalg.eigh(block)
            roots.append((weights.clip(0) ** 0.5 * vectors).conj().T.ravel())
        return Uniform(self.cell, np.concatenate(roots), bond)

    def pack(self) -> dict[str, Any]:
        packed = {"cell": self.cell.pack(), "matrix": self.matrix, "near": list(self.near), "unsettled": self.unsettled}
        return packed | {"other": self.other and self.other.pack()}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Uniform:
        other = packed["other"] and Mps.unpack(packed["other"])
        return cls(Mps.unpack(packed["cell"]), packed["matrix"], Bond(*packed["near"]), other, packed["unsettled"])


class Reach(NamedTuple):
    """How far a sweep goes."""

    span: int
    """The sites of the longest term."""
    settled: float
    """A change in the energy per site that is small enough to stop at."""
    longest: float
    """In sites."""
    unit_time: float
    """One over the coupling."""
    short_time: float
    """The norm of a shorter step need be no better than that of one this long."""
    polishes: int = 0
    """The most iterations of VUMPS after a sweep of DMRG."""

    @classmethod
    def of(cls, span: int, aim: float, coupling: float, longest: float, short_time: float) -> Reach:
        """The reach of a sweep that aims at this error per site, in units of the coupling."""
        return cls(span, fitted.INFINITE_SETTLED * aim * (coupling or 1.0), longest, 1 / (coupling or 1.0), short_time)


class InfiniteSweeper(Sweeping):
    """Sweeps over copies of a cell until they come out alike. Its results are per site, and its states not mirrored."""

    def __init__(self, state: Uniform, mpo: Mpo, reach: Reach) -> None:
        self.chain: Uniform = state
        self._operators = {mirrored: lay_out(mpo, state.cell, mirrored) for mirrored in (False, True)}
        self._sites, self.reach, self._workspace, self._channels = len(mpo.tensors), reach, Workspace(), mpo.bond
        self._compared = 1 + math.ceil((reach.span + 2) / len(mpo.tensors))
        self._known: tuple[Mps, Sequence[np.ndarray]] | None = None

    def _environments(self, cell: Mps, tolerance: float) -> Sequence[np.ndarray]:
        if self._known is None or self._known[0] is not cell:
            found = energy_environments(cell, self._operators[cell.mirrored], self.reach.span, max(tolerance, 1e-13))
            self._known = cell, found[0]
        return self._known[1]

    def _cells(self, way: Pass, old: Mps, ahead: Sequence[np.ndarray], whole: bool) -> Iterator[tuple[Mps, Blocks]]:
        """Back over copies of `old`. With each new cell comes the matrix from its first bond."""
        tensors, bonds, operators = old.tensors[::-1], old.bonds[::-1], self._operators[not old.mirrored]
        while True:
            made, own, entering = [], [way.near], matrix_blocks(way.matrix, way.near, bonds[0])
            for j, (w, right) in enumerate(zip(operators, ahead[::-1], strict=True)):
                made.append(way.leave(way.enter(tensors[j], bonds[j : j + 2], w, right), bonds[j + 1], w, right, whole))
                own.append(way.near)
            charges = [w.local.charges for w in operators]
            yield Mps(made, own, charges, old.group, old.purified, not old.mirrored), entering

    @staticmethod
    def _closed(recent: Sequence[tuple[Mps, Blocks]], way: Pass, old: Mps) -> Uniform:
        last = matrix_blocks(way.matrix, way.near, old.bonds[0])
        cell, last = closed([cell for cell, _ in recent], recent[0][1], recent[1][1], last)
        matrix = np.concatenate([last[label].T.ravel() for label in sorted(last)])
        return Uniform(cell, matrix / np.linalg.norm(matrix), old.bonds[0], old)

    def _turned(self, state: Uniform, settings: SweepSettings, whole: bool) -> tuple[Uniform, Pass]:
        """The same state for the other direction. Unless `whole`, its bonds are truncated and given new directions."""
        state, old = state.centred(max(1e-3 * settings.truncation.cutoff, 1e-14)), state.cell
        blank = np.zeros(self._channels * int(state.near.sizes.sum()) ** 2, state.matrix.dtype)
        idle = idle_channel(not old.mirrored)
        way = Pass(replace(settings, time=0.0), idle, self._workspace, blank, state.near, state.matrix)
        cells = self._cells(way, old, [blank] * len(old.tensors), whole)
        for _ in range(self._compared - 1):
            next(cells)
        way.discarded = 0.0
        return self._closed([next(cells) for _ in range(self._compared)], way, old), way

    def sweep(
        self, settings: SweepSettings, tick: Callable[[float], None] | None = None, halvings: int = 3
    ) -> SweepResult:
        """A step whose backward halves amplify the noise never settles, and is taken as two."""
        state, log_norm, energy, unsettled = self.chain, 0.0, 0.0, self.chain.unsettled
        if not settings.time:
            state = self._turned(state, settings, whole=True)[0]
        else:
            close, log_norm, energy, moving, stalled = self._evolved(state, settings, tick)
            if stalled and moving > _UNSTABLE * self.reach.settled and halvings:
                first, second = (
                    self.sweep(replace(settings, time=settings.time / 2), tick, halvings - 1) for _ in range(2)
                )
                totals = first.log_norm + second.log_norm, second.energy, first.discarded + second.discarded
                return SweepResult(*totals, first.capped or second.capped)
            state, unsettled = close(), max(unsettled, moving * (moving > self.reach.settled))
            if settings.time == math.inf and self.reach.polishes:
                state = self._polished(state, settings, tick)
        state, way = self._turned(state, settings, whole=False)
        self.chain, discarded = replace(state, unsettled=unsettled), way.discarded / self._compared
        return SweepResult(log_norm / self._sites, energy / self._sites, discarded / self._sites, way.capped)

    def _polished(self, state: Uniform, settings: SweepSettings, tick: Callable[[float], None] | None) -> Uniform:
        bond, settled = state.cell.bonds[-1], self.reach.settled * len(state.cell.tensors)
        root = state.centred(1e-13).matrix
        root = np.concatenate([(polar(block).conj().T @ block).ravel() for block in square_blocks(root, bond)])
        if not (vumps := Vumps(state.cell, root, self._operators, self.reach.span)).possible:
            return state
        settings = replace(settings, iterations=_VUMPS_PRODUCTS)
        return Uniform(*vumps.lowest(settings, settled, self.reach.polishes, lambda: tick and tick(0.5)), bond)

    def _evolved(
        self, state: Uniform, settings: SweepSettings, tick: Callable[[float], None] | None
    ) -> tuple[Callable[[], Uniform], float, float, float, bool]:
        """The mirrored state; ln of its norm and its energy, per cell; how unsettled it is; whether it stalled."""
        assert state.other is not None
        reach, sites, time = self.reach, len(state.cell.tensors), settings.time
        left = self._environments(state.other, 1e-3)[0]
        ahead = self._environments(state.cell, min(0.1 * reach.settled * reach.unit_time, 1e-4))
        way = Pass(settings, idle_channel(True), self._workspace, left, state.near, state.matrix)
        least = max(self._compared + 2, min(state.correlation_length, reach.longest) / sites)
        recent, energies, logs = deque[tuple[Mps, Blocks]](maxlen=self._compared), [], []
        moves: dict[int, float] = {}
        for count, made in enumerate(self._cells(way, state.cell, ahead, whole=True), 1):
            recent.append(made)
            energies.append(way.energy)
            logs.append(way.log_norm - time * way.energy if time < math.inf else 0.0)
            if count == self._compared:
                way.fix_iterations()
            if tick is not None:
                tick(count / (count + least))
            if count >= least:
                (energy, moving), (log, blur) = _rate(energies), _rate(logs)
                moving = max(moving, blur / max(time, reach.short_time)) / sites
                moves[count] = moving
                stalled = count >= 2 * least + 12 and time < math.inf and moving > 0.7 * moves[(count + 1) // 2]
                if moving <= reach.settled or stalled or count * sites >= reach.longest:
                    break
        return partial(self._closed, recent, way, state.cell), log, energy, moving, stalled


def _rate(totals: Sequence[float]) -> tuple[float, float]:
    """The last increase, and how much it has lately moved. Where the totals only jitter, their mean increase."""
    count = max(3, len(totals) // 4)
    tail = np.diff(totals[-2 * count - 1 :])
    spread = float(np.ptp(tail[-count:]))
    averaged = abs(tail[-count:].mean() - tail[:count].mean()) + spread / count
    return (float(tail[-1]), spread) if spread <= averaged or len(tail) < 2 * count else (float(tail.mean()), averaged)
