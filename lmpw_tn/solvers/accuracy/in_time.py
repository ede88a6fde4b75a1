"""The errors of a run in real time, for each time, from the loop and the rule that every tensor network shares."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.dynamics import Estimate
from ...support import fitted
from ...support.run import Run
from ...support.stored import Stored
from .loop import Ladder, Outcome, Refinement, Verdict
from .rule import error_of_finest
from .runs import Precision

FINEST_AIM = 1e-11
"""A finer run would need Schmidt weights that double precision cannot resolve."""


@dataclass(frozen=True)
class Track(Stored):
    """What one run found, up to the last time that it reached."""

    STORED = ("values", "dropped", "capped", "bond")

    precision: Precision
    values: np.ndarray
    """As [time, quantity]."""
    dropped: np.ndarray
    """At each time, the weight that the worst bond has dropped so far."""
    capped: np.ndarray
    """At each time, whether the bond cap has cut any weight so far."""
    bond: int

    @property
    def at_bond_cap(self) -> bool:
        return bool(self.capped[-1])

    def scaled(self, factors: Any) -> Track:
        return Track(self.precision, self.values * factors, self.dropped, self.capped, self.bond)

    @classmethod
    def summed(cls, tracks: Sequence[Track], weights: Sequence[float]) -> Track:
        """The sum of the values, as far as all tracks go. The `weights` tell how much each one's truncation counts."""
        count, shares = min(len(track.values) for track in tracks), np.divide(weights, sum(weights))
        values, dropped, capped = ([getattr(own, key)[:count] for own in tracks] for key in cls.STORED[:3])
        bond = max(track.bond for track in tracks)
        return cls(tracks[0].precision, np.sum(values, axis=0), shares @ dropped, np.any(capped, axis=0), bond)


def complex_error(values: Sequence[np.ndarray]) -> np.ndarray:
    """The rule, for the real and the imaginary part together."""
    return np.hypot(*(error_of_finest([part(own) for own in values]) for part in (np.real, np.imag)))


def unchecked(runs: int, precision: Precision) -> float:
    """The least relative error of a result that lacks some of its three runs."""
    return fitted.UNCHECKED_MARGIN ** (4 - runs) * precision.error_per_site if runs < 3 else 0.0


@dataclass(frozen=True)
class Goal:
    """The times of a job, and the errors that it allows."""

    times: np.ndarray
    accuracy: float
    units: np.ndarray
    """The size of each quantity, of which the accuracy is a share."""
    widest: np.ndarray
    """No true value is larger."""
    cap_message: str
    exact_start: bool
    """Whether the values at t = 0 are those of the state as it was given."""


@dataclass(frozen=True)
class TrackVerdict:
    """The errors of the first of up to three tracks."""

    goal: Goal
    runs: Sequence[Track]

    @cached_property
    def estimate(self) -> Estimate:
        """The distance between runs passes through 0 as they oscillate, so no error falls with time."""
        goal, finest = self.goal, self.runs[0]
        errors = np.zeros(finest.values.shape)
        for count in range(1, len(self.runs) + 1):
            reached = min(len(run.values) for run in self.runs[:count])
            seen = fitted.MOTION_MARGIN * complex_error([run.values[:reached] for run in self.runs[:count]])
            missing = unchecked(count, finest.precision) + (count < 3) * fitted.UNCHECKED_MARGIN * finest.dropped
            missing[0] *= not goal.exact_start
            errors[:reached] = seen + np.outer(missing, goal.units)[:reached]
        # One quantity can agree between runs by accident, but not all, so each has at least the typical error.
        typical = np.sqrt(np.mean((errors / (goal.units + 1e-300)) ** 2, axis=1))
        # Times that lie close together force the same steps on all runs, and all of them drop the smallest amplitudes.
        floor = fitted.OBSERVABLE_MARGIN * finest.dropped + fitted.MOTION_MARGIN * finest.precision.error_per_site
        floor[0] = FINEST_AIM if goal.exact_start else floor[0]
        errors = np.maximum.accumulate(np.maximum(errors, np.outer(np.maximum(floor, typical), goal.units)))
        found = Estimate.continued(finest.values, errors, len(goal.times), goal.widest)
        obstacle = goal.cap_message if finest.at_bond_cap else None
        return Estimate(found.values, found.errors, obstacle, {"error_kind": "estimate", "bond": finest.bond})

    @cached_property
    def _accurate_times(self) -> int:
        allowed = self.goal.accuracy * self.goal.units + 1e-300
        return int(np.cumprod(np.all(self.estimate.errors <= allowed, axis=1)).sum())

    @property
    def wants_cheaper_run(self) -> bool:
        return len(self.runs) < 3

    @property
    def wants_finer_run(self) -> bool:
        """A finer run is of use if the accuracy is lost well before the bond cap is met."""
        finest, times, failing = self.runs[0], self.goal.times, self._accurate_times
        if failing == len(times) or finest.precision.error_per_site < FINEST_AIM:
            return False
        return not finest.at_bond_cap or times[failing] < fitted.COARSE_BOND * times[finest.capped.argmax() - 1]

    def supersedes(self, earlier: TrackVerdict) -> bool:
        return not self.runs[0].at_bond_cap or self._accurate_times >= earlier._accurate_times


def refined(
    first: Precision, run_at: Callable[[Precision, Run], Outcome], judge: Callable[[Sequence[Any]], Verdict], run: Run
) -> tuple[Any, int]:
    """The verdict on the first run that is accurate enough, and its rung. A time limit brings rough previews first."""
    previews = math.inf if run.limited else 0
    loop = Refinement(Ladder(first), lambda _, precision, __, run: run_at(precision, run), judge, previews)
    verdict, finished = loop.until_accurate(run)
    return verdict, max(finished)
