"""The loop that adds vectors until the standard errors meet the accuracy. Each of its rounds ends with a result."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation
from ..core.options import Options
from ..solvers.accuracy.goal import wanted_accuracy
from ..solvers.ascent import ascend
from ..support.clock import Stages
from ..support.run import SILENT, Run
from .krylov import Tick
from .planning import better_plans, next_step, plan_work, well_founded
from .sampled import Goal, Sampled
from .vectors import Plan

_PATIENCE = 4
"""The loose goals get at most this many times the work of the strict ones, or else about a second."""
_MOST_ANCHORS = 8
"""On a plateau μ can wander with the noise, so one round follows it only this many times."""
_LONGEST = 1e5
"""Without a time limit, no plan is begun that would take more than about this many seconds."""


@dataclass(frozen=True)
class Refinement:
    """Adds vectors to a first estimate, at the targets or else at a fixed μ."""

    options: Options
    run: Run
    at_targets: bool = True

    def until_accurate(self, found: Sampled, mu: np.ndarray | None = None) -> Sampled:
        """The first estimate that meets the goals. The looser ones are given up at a few times the work of the rest."""
        system, enough, stages = found.system, math.inf, Stages()
        run, accuracy = self.run.foreseeing(stages.seconds_left), wanted_accuracy(self.options, found.problem)

        def work(plans: Mapping[int, Plan]) -> float:
            return sum(plan_work(system.sizes[sector], plan) for sector, plan in plans.items())

        def tick() -> None:
            run.report(f"adding vectors to the first {system.details(found.plans)['random_vectors']:,}")

        while True:
            found, mu = self._solved(found, mu, tick)
            strict, loose = _goals(found, mu, accuracy)
            self.run.offer(partial(copy.copy, found))
            if accurate := _worst(strict).variances.sum() <= 1:
                enough = min(enough, max(_PATIENCE * work(found.plans), 1 / system.seconds(1.0)))
            goal, plans, wanted = _worst(loose if accurate else strict), found.plans, found.plans
            if goal.variances.sum() > 1 and not (accurate and work(found.plans) >= enough):
                variances = dict(zip(found.plans, goal.variances.tolist(), strict=True))
                wanted = better_plans(system.space, system.sizes, found.spectra(mu), variances, goal.temperature)
                plans = {sector: next_step(found.plans[sector], plan) for sector, plan in wanted.items()}
            if plans == found.plans or (accurate and work(plans) > 2 * enough):
                if (plans := well_founded(found.spectra(mu), strict + loose)) == found.plans:
                    break
            elif not (accurate or run.limited) and (seconds := system.seconds(work(wanted))) > _LONGEST:
                hours = f"and reaching that would take about {seconds / 3600:,.0f} hours of one core"
                return found.explained(f"{hours}. Raise --accuracy, or give a --time-limit to spend.")
            with stages.stage(max(work(plans) - work(found.plans), 1.0), max(work(wanted) - work(plans), 0.0)):
                found = found.replanned(plans, mu, tick)
        return found.explained("and rounding keeps more vectors from lowering it. Raise --accuracy.")

    def _solved(self, found: Sampled, mu: np.ndarray | None, tick: Tick) -> tuple[Sampled, np.ndarray]:
        """The estimate with its optimal μ at each temperature, anchored near that of the last."""
        if not self.at_targets:
            assert mu is not None
            return found.solved(mu, []), mu
        for _ in range(_MOST_ANCHORS):
            if found.is_anchored(mu := _optimum(found, mu)):
                break
            found = found.replanned(found.plans, mu, tick)
        else:
            mu = _optimum(found, mu)
        rows, at = [], mu
        for own in reversed(found.at_other_temperatures(self.options.temperatures or ())):
            rows.append((own, at := _optimum(own, at)))
        return found.solved(mu, rows[::-1]), mu


def _optimum(found: Sampled, start: np.ndarray | None) -> np.ndarray:
    """The μ at which this estimate meets the targets. A time limit does not leave it half found."""
    return ascend(found, Options(), start, SILENT).evaluation.mu


def _goals(found: Sampled, mu: np.ndarray, accuracy: float) -> list[list[Goal]]:
    """The strict goals and the loose ones, at all temperatures."""
    pairs = [found.goals(mu, accuracy, False), *(own.goals(at, accuracy, True) for own, at in found.rows)]
    return [list(itertools.chain(*kind)) for kind in zip(*pairs, strict=True)]


def _worst(goals: list[Goal]) -> Goal:
    return max(goals, key=lambda goal: goal.variances.sum())


class OnDemand(Backend):
    """The backend of `make_backend`. It adds vectors whenever those that it has are too few for the μ that is asked."""

    name = "lanczos"

    def __init__(self, first: Sampled, options: Options, run: Run) -> None:
        super().__init__(first.problem, first.temperature)
        self._found, self._refinement = first, Refinement(options, run.inner(), at_targets=False)

    def _at(self, mu: np.ndarray) -> Sampled:
        if not self._found.is_anchored(mu):
            self._found = self._found.replanned(self._found.plans, mu, lambda: None)
        self._found = self._refinement.until_accurate(self._found, mu)
        return self._found

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        return self._at(mu).with_errors(mu, at_targets=False)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._at(mu).hessian(mu)

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._at(mu).estimate_hessian(mu)

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        return self._at(evaluation.mu).conclude(evaluation)
