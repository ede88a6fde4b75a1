"""The time steps of a TDVP cooling, and the settings of each sweep, as functions of the precision.

A cooling applies exp(−τH) up to the imaginary time τ = β/2. Every approximation here tightens as a power or a logarithm
of the error per site p that the run aims at. So no two runs share one, and their distance shows the effect of all.
The section "Time steps" of docs/cooling.md gives the same formulas.
"""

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
    """The smallest Schmidt weight that a run of this precision keeps."""
    return max(precision.error_per_site ** (1 / fitted.CUTOFF_EXPONENT), FINEST_CUTOFF)


@dataclass(frozen=True)
class Schedule:
    precision: Precision
    stops: Sequence[float]
    """The rising imaginary times on which steps must end."""
    coupling: float
    bandwidth: float
    cutoff_scale: float = 1.0
    """A factor below 1 lowers the cutoff, for states whose physics sits in small weights."""
    wide_bond: int = 0
    """If many terms cross each bond, this is the bond dimension up to which a sweep adds many new directions."""
    classical: bool = False
    """Whether all terms commute site by site, so that the exact state has a small bond."""
    mostly_weak: bool = False
    """Whether most terms are as weak as the noise of a fit, so that few of their products will ever have any weight."""
    qubits: float = 1.0
    """The widest site holds this many qubits, such as 2 for electrons."""

    def _is_opening(self, time: float) -> bool:
        """Whether many terms cross each bond and still open many new directions, which then are easily missed.

        A direction that is missed now is missed by every run, so no distance between runs would show its error.
        For the same reason this phase lasts longer in a finer run.
        """
        end = fitted.HOT_TIME * max(2.0, self.qubits) / self.precision.scaling(fitted.PACE_EXPONENT)
        return bool(self.wide_bond) and time * self.bandwidth < end

    def _haste(self, time: float) -> float:
        """The factor by which the steps are shorter than usual, to give the bonds more sweeps while they open."""
        finer = min(1 / self.precision.scaling(fitted.EARLY_EXPONENT), fitted.MOST_HASTE)
        return max(self.qubits, finer) if self._is_opening(time) else 1.0

    def _early_step(self, time: float) -> float:
        """The longest step from this time that leaves the bonds enough sweeps to grow."""
        return fitted.EARLY_STEP * self.precision.scaling(fitted.EARLY_EXPONENT) * time / self._haste(time)

    def _stable_step(self, time: float) -> float:
        """The longest step from this time whose backward half does not blow up the noise of truncation."""
        longest = max(fitted.STABLE_STEP / (self.bandwidth or 1e-100), fitted.LATE_STEP * time)
        return self.precision.scaling(fitted.PACE_EXPONENT) * longest

    def times(self) -> list[float]:
        """The times at which steps end, from 0, with all the stops.

        A tiny opening step builds a basis of second order in H. The step after it has an error of third order in its
        length, and is short enough to leave a few more steps before the first stop.
        """
        first = (fitted.FIRST_STEP * self.precision.error_per_site) ** (1 / 3) / (self.bandwidth or 1e-100)
        natural = [min(first, self.stops[0] / (1 + fitted.HOT_STEPS / self.precision.scaling(fitted.EARLY_EXPONENT)))]
        while (now := natural[-1]) < self.stops[-1]:
            natural.append(now + min(self._early_step(now), self._stable_step(now)))
        logs, counts = np.log(natural), np.arange(len(natural))
        times = [0.0, natural[0] / 25, natural[0]]
        for stop in self.stops:  # the steps before a stop shrink alike, so that the last one ends on it
            begin, end = np.interp(np.log([times[-1], stop]), logs, counts)
            between = np.linspace(begin, end, math.ceil(end - begin - 0.05) + 1)[1:-1]
            times += [*np.exp(np.interp(between, counts, logs)).tolist(), stop]
        return times

    def _cutoff(self, time: float) -> float:
        """Weights that matter at a stop are still far smaller before it, so the cutoff grows with them.

        A new direction must pass the cutoff within one step, in which it gains a weight that goes as the square of the
        step. So the cutoff of shortened steps is lower by that square.
        """
        first_stop, unit = self.stops[0], 0.5 / (self.coupling or 1e-300)
        growing = min(1.0, max(1e-3, (time / min(first_stop, unit)) ** 3))
        passed = (min(unit, max(time, first_stop)) / min(unit, first_stop)) ** 1.5  # undoes a hot stop's `cutoff_scale`
        return cutoff_for(self.precision) * self.cutoff_scale * growing * passed / self._haste(time) ** 2

    def _growth(self, time: float, bond: int) -> float:
        """The new directions that a sweep adds to a bond, for each one that it keeps.

        Many are needed in the first steps, and wherever many terms cross a bond. A cold chain of qubits with nearest
        neighbours needs few, since its wide bonds gain only a few per cent in a sweep.
        """
        pace, age = self.precision.scaling(fitted.PACE_EXPONENT), time * self.bandwidth
        usual, wide = fitted.BOND_GROWTH / pace, fitted.WIDE_BOND if age < fitted.HOT_TIME else self.wide_bond
        if wide:
            growth = fitted.WIDE_GROWTH / pace**2 * (self.qubits if self._is_opening(time) else 1.0)
            return max(usual, growth * min(max(bond, wide / 2), wide) / bond)
        return usual * min(1.0, max(fitted.NARROW_BOND / bond, (fitted.STABLE_STEP / age) ** 2))

    def sweep_settings(self, begin: float, end: float, bond: int, dropped: float = math.inf) -> SweepSettings:
        """The settings of both sweeps of the step from `begin` to `end`, for a state of this bond dimension.

        `dropped` is the mean weight that a split dropped in the step before, if that is known.
        """
        aim, most, time = self.precision.error_per_site, self.precision.max_bond, (end - begin) / 2
        if not begin:  # keep the first order in H, and add every direction of the second
            cutoff = max(1e-3 * self.cutoff_scale * (self.coupling * end) ** 2, FINEST_CUTOFF)
            if self.mostly_weak:  # then no more than the next sweeps may add
                most = min(most, bond + int(bond * self._growth(end, bond)))
            return SweepSettings(
                time, Truncation(cutoff, most, EVERY_DIRECTION), 1e-3 * cutoff_for(self.precision) ** 0.5
            )
        cutoff, length = max(self._cutoff(end), FINEST_CUTOFF), time * self.bandwidth
        # Where phases coexist the bonds are small, and each site amplifies the Lanczos error of the one before.
        tightening = min(1.0, max(1e-6, (bond / fitted.TIGHT_LANCZOS_BOND) ** 10))
        harmless = fitted.LANCZOS_TOLERANCE * aim * min(1.0, cutoff / cutoff_for(self.precision)) ** 0.5 * tightening
        tolerance = max(harmless / math.sqrt(1 + end * self.bandwidth), 1e-11)
        noise = max(min(dropped, cutoff), tolerance**2, FINEST_CUTOFF)
        long = max(1.0, length / fitted.STABLE_STEP)
        gain = fitted.BACKWARD_GAIN * -math.log(noise) * (1 + min(1.0, 2 * time / begin)) / min(long, 2.0)
        truncation, cap = Truncation(cutoff, most, self._growth(end, bond)), min(gain, SweepSettings.cap)
        # Directions that a classical state never fills add an error of first order in the step. When cold they are
        # still worth that, since they keep rare configurations alive.
        if self.classical and end * self.bandwidth <= 2 * fitted.STABLE_STEP:
            truncation = truncation._replace(growth=min(truncation.growth, 1.0), fills=False)
        fewest = int(fitted.LANCZOS_ITERATIONS * math.sqrt(length))
        arithmetic = self._arithmetic(harmless / long, bond, length)
        return SweepSettings(time, truncation, tolerance, cap, fewest=fewest, arithmetic=arithmetic)

    def _arithmetic(self, harmless: float, bond: int, length: float) -> Arithmetic:
        """The fastest whose rounding is harmless. In a short step, the many entries of a wide bond average it out."""
        fastest = Arithmetic.allowing(harmless, self.bandwidth)
        averaged = fastest is Arithmetic.DOUBLE and bond >= fitted.WIDE_BOND / 2 and length <= fitted.STABLE_STEP
        return Arithmetic.REFINED.holding(self.bandwidth) if averaged else fastest
