"""The steps of a run in real time, as functions of the error p at which it aims.

As in a cooling, every approximation tightens with p, so that the distance between two runs shows the effect of all.
The section "Time steps" of docs/dynamics.md gives the same formulas.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...solvers.accuracy.runs import Precision
from ...support import fitted
from ..blocks.bonds import EVERY_DIRECTION, FINEST_CUTOFF
from ..blocks.kernels.shapes import Truncation
from ..blocks.labelled import Centred
from ..blocks.sweep import Arithmetic, SweepSettings
from ..blocks.window import Window
from .system import System

_FASTEST = 2 * math.pi / 3
"""The speed of a Heisenberg chain's spinons, in units of bandwidth × reach. That of free fermions is at most 2."""
ROUGHEST = 0.1
"""No step aims at a larger error than this."""


@dataclass(frozen=True)
class Pace:
    precision: Precision
    bandwidth: float
    last: float
    """The time up to which a state is carried."""
    width: float = 0.0
    """The width of a spectrum's lines, or 0. The wider they are, the less later times count."""

    def weight(self, time: float) -> float:
        return math.exp(-min((self.width * time) ** 2 / 2, 100))

    def aim(self, time: float) -> float:
        """A time that counts less may have a larger error."""
        aim = self.precision.error_per_site
        return min(aim / math.sqrt(self.weight(time)), max(aim, ROUGHEST))

    @property
    def longest(self) -> float:
        """The length of a usual step."""
        scaling = self.precision.scaling(fitted.EARLY_EXPONENT)
        return fitted.REAL_STEP * min(scaling, 2.0) / (self.bandwidth or 1e-100)

    def next_end(self, now: float, stop: float) -> float:
        """The steps double until they have the usual length. Those before a stop shrink alike, to end on it."""
        opening = self.precision.error_per_site ** (1 / 3) / (self.bandwidth or 1e-100)
        if (length := max(opening, now)) < self.longest and now + 2 * length < stop:
            return now + length
        count = math.ceil((stop - now) / min(length, self.longest) - 0.1)
        return now + (stop - now) / count if count > 1 else stop

    def cutoff(self, time: float, length: float, bond: int = 1) -> float:
        """The least Schmidt weight that is kept in a step of this length from this time.

        A new Schmidt value gains a weight that goes as the square of the step, and must outgrow the cutoff. What is
        dropped changes an observable at once by its weight, but later by up to its amplitude. So early steps, whose
        bonds are small and cheap, keep more. A `bond` near the cap shows that the end is near too.
        """
        done = max((time + length) / (self.last or 1e-100), math.sqrt(bond / self.precision.max_bond))
        rise = min(max(done, 1 / fitted.PRECISION_RATIO), 1.0) ** fitted.CUTOFF_RISE
        return max(fitted.REAL_CUTOFF * self.aim(time) * rise * (length * self.bandwidth) ** 2, FINEST_CUTOFF)

    def settings(self, now: float, end: float, bond: int) -> SweepSettings:
        """The settings of both sweeps of a step."""
        length, aim = (end - now) * self.bandwidth, self.aim(now)
        growth = max(fitted.BOND_GROWTH, fitted.WIDE_GROWTH * (end - now) / min(self.longest, end))
        truncation = Truncation(self.cutoff(now, end - now, bond), self.precision.max_bond, growth)
        tolerance = max(fitted.REAL_CUTOFF * aim * length / (1 + end * self.bandwidth), 1e-14)
        arithmetic = Arithmetic.allowing(aim, self.bandwidth)
        return SweepSettings((end - now) / 2, truncation, tolerance, arithmetic=arithmetic)

    def cone(self, time: float) -> float:
        """How many times the reach of a term a disturbance can have spread by this time, with its tail."""
        age, digits = time * self.bandwidth, -math.log10(self.aim(time))
        return _FASTEST * age + digits * (1 + age) ** (1 / 3)


class Motion:
    """A state that a run carries through time, forward or backward."""

    def __init__(self, system: System, start: Centred, pace: Pace, source: range | None = None, sign: int = 1) -> None:
        """With a `source`, the state is at rest but for a disturbance that began on those places."""
        self.window, self.now = Window(start, system.generator), 0.0
        self._system, self._pace, self._source, self._sign = system, pace, source, sign

    def _places(self, time: float) -> range:
        if self._source is None:
            return range(self._system.sites)
        margin = math.ceil(min(self._system.reach * self._pace.cone(time), self._system.sites))
        return range(max(0, self._source.start - margin), min(self._system.sites, self._source.stop + margin))

    def step(self, stop: float, tick: Callable[[], None]) -> None:
        """Take one step on the way to this time."""
        end = self._pace.next_end(self.now, stop)
        settings, places = self._pace.settings(self.now, end, self.window.bond), self._places(end)
        if not self.now:  # there and back without evolution, which adds directions for the terms of H
            wide = self.window.bond > self._system.mpo.bond
            opening = settings.truncation._replace(growth=1.0 if wide else EVERY_DIRECTION)
            self.window.step(places, SweepSettings(0.0, opening, 0.0), tick)
        self.window.step(places, replace(settings, time=self._sign * settings.time), tick)
        self.now = end
