"""From a precision to a cutoff, time steps and a Lanczos tolerance. Users tune none of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...solvers.accuracy.runs import Precision
from ...support import fitted
from ..blocks.bonds import EVERY_DIRECTION, FINEST_CUTOFF
from ..blocks.kernels.shapes import Truncation
from ..blocks.sweep import Arithmetic, SweepSettings


def cutoff_for(precision: Precision) -> float:
    return max(min(precision.level, 2e-2) ** (1 / fitted.CUTOFF_EXPONENT), FINEST_CUTOFF)


@dataclass(frozen=True)
class Schedule:
    precision: Precision
    stops: Sequence[float]
    """Rising imaginary times, which the steps must land on."""
    coupling: float
    bandwidth: float
    cutoff_scale: float
    """Lowers the cutoff, for states whose physics sits in small weights."""
    eager: int = 0
    """The bond up to which it needs many more new directions than a finite chain of qubits."""
    slender: bool = False
    """Whether as few terms cross each bond as in a finite chain of qubits with nearest neighbours."""
    has_hub: bool = False
    """Whether some site is coupled to many others, as in a star or with couplings of long range."""

    @property
    def _pace(self) -> float:
        """The length of the steps, relative to the longest that are stable."""
        return min(1.0, (self.precision.level / 1e-4) ** fitted.PACE_EXPONENT)

    @property
    def _strictness(self) -> float:
        """A factor of Lanczos's tolerance when cold. With it, what Lanczos leaves falls as fast as the level."""
        return min(1.0, self.precision.level / fitted.STRICT_LANCZOS[0]) ** (1 - 0.5 / fitted.CUTOFF_EXPONENT)

    @property
    def _late(self) -> float:
        """The share of the time that a cold step adds. Over many such steps, longer ones let the noise build up."""
        share, ages = fitted.COLD_LATE_STEP
        most = np.interp(self.stops[-1] * self.bandwidth, ages, (fitted.LATE_STEP, share))
        return min(fitted.LATE_STEP * max(self._strictness, fitted.STRICT_LANCZOS[1]), float(most))

    @property
    def _precise_gain(self) -> float:
        level, share = fitted.PRECISE_GAIN
        return share * max(0.0, math.log(level / self.precision.level))

    def _taper(self, end: float) -> tuple[float, float]:
        """Factors of the cutoff and the growth. In a cold and precise cooling the last steps take most of the time,
        so these keep less, and the earlier ones more."""
        level, cold, *factors = fitted.TAPER
        strength = (
            np.clip(math.log10(level / self.precision.level), 0, 1)
            * min(1.0, self.stops[-1] * self.bandwidth / cold) ** 2
        )
        cutoff, growth = self._tapered(end, *factors)
        return cutoff**strength, growth**strength

    def _tapered(self, end: float, share: float, power: float, least: float, growth: float) -> tuple[float, float]:
        return share * max(least, (end / self.stops[-1]) ** power), growth

    def _stride(self, now: float) -> float:
        """A longer step that a slender chain can take, once its bonds have slowed their growth."""
        (onset, share, longest), (level, power) = fitted.SLENDER_STEP, fitted.PRECISE_STRIDE
        age, early = now * self.bandwidth, self._pace * self._usual_early
        if not self.slender or age <= onset:
            return 0.0
        return now * min(early * age / onset, min(share, longest / age) * min(1, self.precision.level / level) ** power)

    def _slowing(self, end: float, bond: int) -> float:
        """A factor of the growth, for the same chains: their wide bonds gain only a few per cent in a sweep."""
        wide, power, ages = fitted.SLENDER_GROWTH
        return min(1.0, wide / bond) ** float(self.slender * np.interp(end * self.bandwidth, ages, (0, power)))

    @property
    def _usual_early(self) -> float:
        factor, power = fitted.EARLY_STEP
        return factor * min(1.0, self.precision.level / 1e-5) ** power

    def _early(self, now: float) -> float:
        """The most that a step adds to the time, before the pace. While bonds grow fast, the error of a precise run's
        steps must fall as fast as its level, or the distance between two runs would not show it."""
        level, power, ages = fitted.PRECISE_STEP
        power = float(np.interp(now * self.bandwidth, ages, (power, 0)))
        return self._usual_early * min(1.0, self.precision.level / level) ** power

    def _hub_growth(self, bond: int) -> float:
        """The new directions for each kept one that a site with many partners needs.

        Every term that crosses a bond then opens directions of equal weight, and those that are left out rule the
        error. Their number therefore rises with the precision, so that the distance between two runs shows that error.
        """
        factor = (fitted.HUB_LEVEL / self.precision.level) ** fitted.HUB_EXPONENT
        return self.has_hub * factor * min(1.0, fitted.HUB_BOND / bond)

    def times(self) -> list[float]:
        """From 0, with all the stops.

        A tiny first step opens a basis of second order in H, from which the second step starts.
        The next ones double the time. Then they stay near 3/bandwidth, beyond which TDVP's backward
        steps amplify noise, until the state is cold enough for geometric growth again.
        """
        level, pace, unit = self.precision.level, self._pace, 3 / (self.bandwidth or 1e-100)
        hot = min(0.9, fitted.HOT_FIRST_STEP[0] * level ** fitted.HOT_FIRST_STEP[1])
        natural = [min(unit * (fitted.FIRST_STEP * level) ** (1 / 3), hot * self.stops[0])]
        while natural[-1] < self.stops[-1]:
            now = natural[-1]
            step = pace * min(self._early(now) * now, max(unit, self._late * now))
            natural.append(now + max(step, self._stride(now)))
        logs, counts = np.log(natural), np.arange(len(natural))
        times = [0.0, natural[0] / 25, natural[0]]
        for stop in self.stops:
            begin, end = np.interp(np.log([times[-1], stop]), logs, counts)
            between = np.linspace(begin, end, math.ceil(end - begin - 0.05) + 1)[1:-1]
            times += [*np.exp(np.interp(between, counts, logs)).tolist(), stop]
        return times

    def _backward_cap(self, begin: float, time: float) -> float:
        """Too high a cap blows up the noise of truncation. Too low a one spoils weights that a precise run keeps."""
        shortness = min(1.0, 3 / (time * self.bandwidth or 1.0))
        cap = min(12.0, max(4.0, fitted.BACKWARD_GAIN * time / begin / self._pace))
        return min(12.0, cap * max(fitted.LONG_STEP_GAIN, shortness) + self._precise_gain * shortness**2)

    def sweep_settings(self, begin: float, end: float, bond: int, dropped: float = math.inf) -> SweepSettings:
        """Of each of the two sweeps from `begin` to `end`, for a state of this `bond`.

        `dropped` is the mean weight that a split dropped in the step before.
        """
        most, full = self.precision.max_bond, cutoff_for(self.precision)
        if not begin:  # keep the first order in H, and add every direction of the second
            cutoff = max(1e-3 * self.cutoff_scale * (self.coupling * end) ** 2, FINEST_CUTOFF)
            return SweepSettings(end / 2, Truncation(cutoff, most, EVERY_DIRECTION), 1e-3 * math.sqrt(full))
        settled = min(self.stops[0], 0.5 / (self.coupling or 1e-300))  # until then, small weights are still growing
        first, now = (
            min(1.0, 2 * time * (self.coupling or math.inf)) for time in (self.stops[0], max(end, self.stops[0]))
        )
        full *= (now / first) ** 1.5  # a hot stop lowers the cutoff only until it is passed
        cutoff = max(full * self.cutoff_scale * min(1.0, max(1e-3, (end / settled) ** 3)), FINEST_CUTOFF)
        hot_growth, hot_until = fitted.HOT_GROWTH
        growth = max(fitted.BOND_GROWTH / self._pace, hot_growth * (end * self.bandwidth < hot_until))
        growth = max(growth, min(1.0, self.eager / bond))
        growth = max(1.0 if end > 10 * begin else growth, self._hub_growth(bond))
        time = (end - begin) / 2
        tightening = min(1.0, max(1e-6, (bond / fitted.TIGHT_LANCZOS_BOND) ** 10))
        harmless = min(fitted.LANCZOS_TOLERANCE * math.sqrt(cutoff) * tightening, 3 * self.precision.level)
        onset, least = fitted.COLD_LANCZOS
        age = end * self.bandwidth
        tightening *= min(1.0, max(least, (onset / (age or onset)) ** 1.5)) * self._strictness ** min(1.0, age / onset)
        tolerance = max(fitted.LANCZOS_TOLERANCE * math.sqrt(cutoff) * tightening, 1e-11)
        fewest = int(fitted.LANCZOS_ITERATIONS * math.sqrt(time * self.bandwidth))
        arithmetic = Arithmetic.allowing(harmless / max(1.0, time * self.bandwidth / 3), self.bandwidth)
        wide, finest = fitted.SPREAD_ROUNDING
        averaged = bond >= wide and self.precision.level >= finest and time * self.bandwidth <= 3
        if averaged and arithmetic is not Arithmetic.SINGLE:
            faster = Arithmetic.REFINED if arithmetic is Arithmetic.DOUBLE else Arithmetic.SINGLE
            arithmetic = faster.holding(self.bandwidth)
        keeping, growing = self._taper(end)
        growing = growing * self._slowing(end, bond) if end * self.bandwidth > hot_until else 1.0
        rule = Truncation(max(cutoff * keeping, FINEST_CUTOFF), most, growth * growing)
        quiet = math.log(max(1.0, rule.cutoff / (dropped + 1e-300))) * (bond <= fitted.QUIET_BOND)
        cap = min(12.0, self._backward_cap(begin, time) + quiet)
        return SweepSettings(time, rule, tolerance, cap, fewest=fewest, arithmetic=arithmetic)
