"""One cooling against cheaper ones: its values with their errors, at each temperature that they passed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.backend import Conclusion, Evaluation
from ...core.problem import Problem
from ...core.result import curve_row
from ...core.symmetries import symmetries_of
from ...tn.thermal.method import ChainProblem, Point, Rung
from .estimate import PRECISION_RATIO, Errors, Outcome, estimate, needs_third


def meets_targets(problem: Problem, evaluation: Evaluation) -> bool:
    return bool(np.linalg.norm(problem.target_values - evaluation.charges) <= 10 * evaluation.resolution)


@dataclass(frozen=True)
class Comparison:
    problem: Problem
    point: Point
    outcome: Outcome
    errors: Errors
    curve: list[dict[str, Any]] | None

    @property
    def capped(self) -> bool:
        return self.outcome.capped

    @property
    def worst(self) -> float:
        """The largest error of an energy or a free energy."""
        on_curve = (row["errors"][key] for row in self.curve or () for key in ("energy", "free_energy"))
        return max(self.errors.energy, self.errors.free_energy, *on_curve)

    def conclusion(self, accurate: bool) -> Conclusion:
        point, state = self.point, self.point.state()
        details = {
            "route": "steered" if point.system.diagonals.size else "general" if self.problem.names else "cooling",
            "bond": state.bond,
            "mpo_bond": point.system.mpo.bond,
            "blocks": bool(point.layout.charges.any()),
            "discarded_weight": point.purification.discarded,
        }
        messages: tuple[str, ...] = ()
        if (frozen_at := self.outcome.frozen_at) is not None:
            messages += (
                f"the state was cooled to T = {1 / frozen_at:.2g}, "
                "below which it changes by less than the accuracy resolves. "
                "The errors allow for that, but the entropy is only an upper bound. "
                "A smaller --accuracy cools further.",
            )
        pairs = zip(self.outcome.free.tolist(), self.errors.free.tolist(), strict=True)
        free = dict(zip(self.problem.free_charges, pairs, strict=True))
        final = _with_errors(self.outcome, self.errors)
        return Conclusion(final, state, free, self.errors.mu, accurate, messages, details, self.curve)


def third_is_needed(fine: Rung, coarse: Rung, at_targets: bool) -> bool:
    pairs = zip(fine.outcomes()[::-1], coarse.outcomes()[::-1], strict=False)
    return fine.full or any(needs_third(fine.problem, pair, at_targets) for pair in pairs)


def compare_rungs(
    setup: ChainProblem, rungs: Sequence[Rung], steered: bool, allowed: float, with_curve: bool
) -> Comparison:
    """The current points of up to three rungs, from the finest. `steered` tells that steering chose μ."""
    problem, fine, steering = setup.problem, rungs[0], setup.steering
    point = fine.point
    assert point is not None
    mu, moments = point.evaluation.mu, point.moments
    at_targets = all(rung.point and meets_targets(problem, rung.point.evaluation) for rung in rungs)
    at_targets |= not all(rung.point and np.array_equal(rung.point.evaluation.mu, mu) for rung in rungs)
    if steering is not None and steered and len(moments.tilt):
        response = steering.response(mu, moments.means, moments.covariance, fine.temperature)
        directions = steering.directions
    else:
        closed = fine.closed_form(mu)
        if closed is None:
            closed = rungs[-1].fresh_guess(mu) if fine.guess is None else fine.guess
        response, directions = -closed, symmetries_of(problem).directions
    found = [rung.outcomes() for rung in rungs]
    runs = [outcomes[-1] for outcomes in found]
    errors = estimate(problem, runs, response, directions, at_targets)
    if fine.full and not runs[0].capped and max(errors.energy, errors.free_energy) > 0.75 * PRECISION_RATIO * allowed:
        runs[0] = replace(runs[0], capped=True)
        errors = estimate(problem, runs, response, directions, at_targets)
    curve = None
    if with_curve and at_targets and all(rung.measurements for rung in rungs):
        curve = _curve(setup, fine, [[replace(run, capped=runs[0].capped) for run in found[0]], *found[1:]])
    return Comparison(problem, point, runs[0], errors, curve)


def _curve(setup: ChainProblem, fine: Rung, found: list[list[Outcome]]) -> list[dict[str, Any]] | None:
    problem, steering = setup.problem, setup.steering
    assert steering is not None
    rows = []
    for measurement, *runs in zip(fine.measurements, *found, strict=True):
        evaluation, temperature = runs[0].evaluation, runs[0].temperature
        hessian = steering.hessian(
            evaluation.mu, measurement.moments.means, measurement.moments.covariance, temperature
        )
        if hessian is None or not meets_targets(problem, evaluation):
            return None
        errors = estimate(problem, runs, -hessian, steering.directions, True)
        rows.append(curve_row(problem, temperature, _with_errors(runs[0], errors), hessian, errors.mu))
    return rows


def _with_errors(outcome: Outcome, errors: Errors) -> Evaluation:
    return replace(
        outcome.evaluation,
        energy_error=errors.energy,
        charge_errors=errors.charges,
        log_partition_error=errors.free_energy / outcome.temperature,
    )
