"""The fields under which each step of a cooling lands on the targets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...support import fitted
from ..steering.generators import Steering
from ..steering.tilts import Moments, tilt_to
from .purifier import Purification

_RETAKES = 8


@dataclass(frozen=True)
class Waypoint:
    """A state, the tilt at which it meets the aim, and the rate of that tilt in β."""

    state: Purification
    tilt: np.ndarray
    slope: np.ndarray
    strayed_at: float | None = None
    """The first β at which a step was kept although it landed too far from the aim."""


@dataclass(frozen=True)
class Course:
    """Where a cooling starts and aims: at the targets, unless they are nearly saturated.

    The rest of the way is then a tilt towards saturation, which only suppresses sectors and so is safe.
    """

    steering: Steering
    start: np.ndarray
    """The tilt at infinite temperature."""
    aim: np.ndarray
    freedom: float
    """The least variance at the start, over that without a tilt. If small, so are the weights that matter."""

    @classmethod
    def of(cls, steering: Steering, hot_moments: Callable[[np.ndarray], Moments]) -> Course:
        """`hot_moments` gives those of infinite temperature, at any tilt."""
        if not len(origin := np.zeros(len(steering.targets))):
            return cls(steering, origin, steering.targets, 1.0)
        exact, found = tilt_to(hot_moments, origin, steering.targets, 1e-9)
        level = np.linalg.eigvalsh(hot_moments(origin).covariance)[0]
        floor = min(fitted.SOFT_VARIANCE * steering.problem.quantum, 0.3 * level)
        for _ in range(400):
            variances, directions = np.linalg.eigh(found.covariance)
            if variances[0] >= floor:
                break
            found = hot_moments(found.tilt - 0.2 * np.sign(directions[:, 0] @ found.tilt) * directions[:, 0])
        freedom = float(variances[0] / level) if level > 1e-9 else 1.0
        return cls(steering, found.tilt, steering.targets if found.tilt is exact else found.means, freedom)

    def last_tilt(self, untilted: Moments) -> np.ndarray | None:
        """About that which takes a state of no field to the targets, if spins flip independently in it."""
        if not self.aim.any():
            return 0 * self.aim
        if self.aim is not self.steering.targets or np.linalg.eigvalsh(untilted.covariance)[0] <= 0:
            return None
        return np.arcsinh(2 * np.linalg.solve(untilted.covariance, self.aim)) / 2

    @staticmethod
    def linear(last_tilt: np.ndarray) -> np.ndarray:
        """The last tilt by linear response, which is nearer where many modes share the flips. Its size is limited."""
        return (np.sinh(2 * last_tilt) / 2).clip(-1.6 * np.abs(last_tilt), 1.6 * np.abs(last_tilt))

    def can_wait(self, tilt: np.ndarray, foreseen: np.ndarray, covariance: np.ndarray) -> bool:
        """Whether to go on without a field.

        A long `tilt` magnifies what was truncated. It is worth that only if the one `foreseen` at the end is within
        reach too, and acts on a few soft modes and not on every site.
        """
        if not tilt.any() or self.steering.reach(tilt, covariance) <= fitted.TRUSTED_REACH:
            return True
        soft = foreseen @ self.aim <= fitted.SOFT_TILT * self.steering.problem.sites
        return bool(soft and max(self.steering.reach(own, covariance) for own in (tilt, foreseen)) <= fitted.LAST_TILT)

    def trusts(self, tilt: np.ndarray, moments: Moments, tolerance: float) -> bool:
        """Whether the last tilt that was then found is as short. A few low levels can saturate short of the targets."""
        met = np.abs(moments.means - self.aim).max(initial=0.0) <= 10 * tolerance
        return bool(met and np.abs(np.tensordot(tilt, self.steering.diagonals, 1)).max() <= 1.1 * fitted.LAST_TILT)

    def advance(
        self,
        here: Waypoint,
        goal: float,
        step: Callable[[Purification, float, np.ndarray], Purification],
        measure: Callable[[Purification, np.ndarray], Moments],
        tolerance: float,
        noise: float,
        coldest: float,
        reported: bool,
        harmless: float,
    ) -> tuple[Waypoint, Moments]:
        """Go on to β = `goal` by `step`, which takes a state, a β and fields. Gives the last moments measured too.

        βμ is linear in β both when hot and when cold, so it is extrapolated. A step that lands far from the aim has
        truncated what the aim needs, such as one phase at a first-order jump, and is taken again, up to a limit.
        Charges are met to within `noise` on the way, and to within `tolerance` at the goal if that is `reported`.
        `harmless` is as for `tilt_to`.
        """
        state, tilt, slope, reach = here.state, here.tilt, here.slope, self.steering.reach
        beta, corrected, retakes, strayed_at = goal, False, 0, here.strayed_at
        while True:
            wanted, final = tilt + slope * (beta - state.beta), reported and beta == goal
            trial = step(state, beta, (wanted - state.tilt) / (beta - state.beta))
            within, rough = (tolerance, None) if final else (max(tolerance, noise), reach)
            found, moments = tilt_to(partial(measure, trial), trial.tilt, self.aim, within, rough, harmless)
            missed = reach(found - trial.tilt, moments.covariance)
            quiet = max(np.trace(moments.covariance), np.abs(self.aim - moments.means).max(initial=0))
            on_plateau = quiet < 1e-3 * self.steering.problem.quantum
            allowed = max(fitted.TRUSTED_REACH * (1 if final else 2), 1.5 * beta / coldest)
            if (landed := missed <= allowed or on_plateau) or retakes == _RETAKES:
                strayed_at = strayed_at or (None if landed else beta)
                state, tilt, slope = trial, found, (found - tilt) / (beta - state.beta)
                if beta == goal:
                    if final and self.aim is not self.steering.targets:
                        moments = tilt_to(partial(measure, state), tilt, self.steering.targets, tolerance)[1]
                    return Waypoint(state, tilt, slope, strayed_at), moments
                beta, corrected = goal, False
                continue
            retakes, corrected = retakes + 1, not corrected and missed < 3 * allowed
            if corrected:
                slope = (found - tilt) / (beta - state.beta)
            else:
                beta = (state.beta + beta) / 2
