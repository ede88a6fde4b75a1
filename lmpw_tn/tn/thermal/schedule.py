"""From a wanted error to a cutoff, time steps and a Lanczos tolerance. Users tune none of them.

The exponents are fits to Heisenberg and XX chains. They only choose where to start: the error
that is reported comes from comparing runs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks.bonds import Truncation
from ..blocks.sweep import SweepSettings

FINEST_CUTOFF = 2e-15
"""The Gram matrix of a bond resolves no smaller weight."""
_EVERY_DIRECTION = 1e6


@dataclass(frozen=True)
class Precision:
    level: float
    """The error per site that these settings typically give, in units of the largest coupling."""
    max_bond: int

    @property
    def cutoff(self) -> float:
        return max(min(self.level, 2e-2) ** (1 / 0.7), FINEST_CUTOFF)

    @property
    def _pace(self) -> float:
        """The length of the steps, relative to the longest that are stable."""
        return min(1.0, (self.level / 1e-4) ** 0.1)

    def coldest(self, energy_unit: float) -> float:
        """The β beyond which truncation noise, not physics, sets the weights. `energy_unit` is sites × coupling."""
        return 1 / (4 * self.level * energy_unit)

    def times(self, stops: Sequence[float], bandwidth: float) -> list[float]:
        """Rising imaginary times from 0 that include all `stops`, which rise too.

        A tiny first step opens a basis of second order in H, from which the second step starts.
        The next ones double the time. Then they stay near 3/bandwidth, beyond which TDVP's backward
        steps amplify noise, until the state is cold enough for geometric growth again.
        """
        pace, unit = self._pace, 3 / (bandwidth or 1e-100)
        # While bonds grow fast, a step's error is about cubic in its length, and passes 1e-6 at the longest.
        early = 1.25 * min(1.0, self.level / 1e-5) ** 0.15
        natural = [min(unit * (35 * self.level) ** (1 / 3), min(0.9, 2.5 * self.level**0.22) * stops[0])]
        while natural[-1] < stops[-1]:
            now = natural[-1]
            natural.append(now + pace * min(early * now, max(unit, 0.4 * now)))
        logs, counts = np.log(natural), np.arange(len(natural))
        times = [0.0, natural[0] / 25, natural[0]]
        for stop in stops:
            begin, end = np.interp(np.log([times[-1], stop]), logs, counts)
            between = np.linspace(begin, end, math.ceil(end - begin - 0.05) + 1)[1:-1]
            times += [*np.exp(np.interp(between, counts, logs)).tolist(), stop]
        return times

    def sweep_settings(
        self,
        begin: float,
        end: float,
        settled: float,
        cutoff_scale: float,
        coupling: float,
        bandwidth: float,
        bond: float,
    ) -> SweepSettings:
        """Each of the two sweeps from `begin` to `end`.

        Before the time `settled`, small weights are still growing, so the cutoff is lower.
        `cutoff_scale` lowers it for states whose physics sits in small weights.

        Where phases coexist, each site amplifies the Lanczos error of the one before. Such states have a small `bond`,
        at which more iterations cost next to nothing.
        """
        if not begin:  # keep the first order in H, and add every direction of the second
            cutoff = max(1e-3 * cutoff_scale * (coupling * end) ** 2, FINEST_CUTOFF)
            return SweepSettings(
                end / 2, Truncation(cutoff, self.max_bond, _EVERY_DIRECTION), 1e-3 * math.sqrt(self.cutoff)
            )
        cutoff = max(self.cutoff * cutoff_scale * min(1.0, max(1e-3, (end / settled) ** 3)), FINEST_CUTOFF)
        growth = 1.0 if end > 10 * begin else 0.33 / self._pace
        time = (end - begin) / 2
        cap = min(12.0, max(4.0, 28 * time / begin / self._pace))
        cap *= min(1.0, max(0.6, 3 / (time * bandwidth or 1.0)))  # a long step's backward half would blow up the noise
        return SweepSettings(
            time,
            Truncation(cutoff, self.max_bond, growth),
            max(0.2 * math.sqrt(cutoff) * min(1.0, max(1e-6, (bond / 50) ** 10)), 1e-11),
            cap,
            fewest=int(4.5 * math.sqrt(time * bandwidth)),
        )

    @property
    def opening(self) -> SweepSettings:
        """A sweep without evolution that gives a product state a direction for every term of H."""
        return SweepSettings(0.0, Truncation(FINEST_CUTOFF, self.max_bond, _EVERY_DIRECTION), 0.0)
