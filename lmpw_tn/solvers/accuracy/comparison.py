"""One run against cheaper ones: its values with their errors, at each temperature that they passed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.backend import Conclusion, Evaluation
from ...core.result import Response, curve_row, entropy
from ...core.state import StandIn
from ...operators.terms import Operator
from ...support import fitted
from ..sensitivity import residual_cost
from .estimate import Errors, Sample, estimate, needs_third
from .runs import ThermalRun


@dataclass(frozen=True)
class Comparison:
    run: ThermalRun
    capped: bool
    errors: Errors
    curve: list[dict[str, Any]] | None
    error_of: Callable[[Operator], float]
    cheaper: Sequence[ThermalRun]

    @property
    def worst(self) -> float:
        """The largest error of an energy or a free energy."""
        on_curve = (row["errors"][key] for row in self.curve or () for key in ("energy", "free_energy"))
        return max(self.errors.energy, self.errors.free_energy, *on_curve)

    def conclusion(self, accurate: bool) -> Conclusion:
        run = self.run
        messages: tuple[str, ...] = ()
        if (frozen_at := run.final.frozen_at) is not None:
            cause = (
                "below which it changes by less than the accuracy resolves"
                if accurate
                else "since the errors of this run would have ruled a colder one"
            )
            messages += (
                f"the state was cooled to T = {1 / frozen_at:.2g}, {cause}. "
                "The errors allow for that, but the entropy is only an upper bound."
                + " A smaller --accuracy cools further."
                * accurate,
            )
        if all(one.final.strayed for one in (run, *self.cheaper)):
            messages += (
                "the cooling strayed from the targets however short its steps, as it can at a first-order jump. "
                "It may have lost a phase, so the errors span all that is possible. "
                "A smaller --accuracy, a larger --max-bond or more time can mend that.",
            )
        pairs = zip(run.free_charges.tolist(), self.errors.free.tolist(), strict=True)
        free = dict(zip(run.problem.free_charges, pairs, strict=True))
        final = _with_errors(run.evaluation, run.final.temperature, self.errors)
        details = run.details
        if isinstance(run.state, StandIn):
            lengths = [one.state.correlation_length for one in (run, *self.cheaper)]  # type: ignore[attr-defined]
            share = (
                1.0 if frozen_at else fitted.LENGTH_SHARE * lengths[0] * run.precision.level**0.5 + 0.3 * self.capped
            )
            details = details | {"correlation_length_error": max(float(_apart(lengths)), share * lengths[0])}
        return Conclusion(
            final, run.state, free, self.errors.mu, accurate, messages, details, self.curve, self.error_of
        )


def _samples(runs: Sequence[ThermalRun], index: int, capped: bool) -> list[Sample]:
    free = list(runs[0].problem.free_charges.values())
    return [Sample(run.values[index], run.precision, capped, run.free_charges, free) for run in runs]


def third_is_needed(fine: ThermalRun, coarse: ThermalRun) -> bool:
    shared = range(-min(len(fine.values), len(coarse.values)), 0)
    return (fine.at_bond_cap and fine.final.own_errors is None) or any(
        needs_third(fine.problem, _samples([fine, coarse], index, fine.capped), fine.meets_targets) for index in shared
    )


def compare_runs(
    runs: Sequence[ThermalRun], response: np.ndarray, directions: np.ndarray, allowed: float, curve_rows: int
) -> Comparison:
    """Up to three runs, from the finest, which share their μ or else each aimed at the targets.

    `response` is ∂⟨Q⟩/∂μ along the rows of `directions`. The curve is given if all runs have its `curve_rows`.
    """
    fine, problem = runs[0], runs[0].problem
    same_mu = all(np.array_equal(run.evaluation.mu, fine.evaluation.mu) for run in runs)
    at_targets = not same_mu or all(run.meets_targets for run in runs)
    capped = fine.capped
    errors = estimate(problem, _samples(runs, -1, capped), response, directions, at_targets)
    too_wide = max(errors.energy, errors.free_energy) > fitted.DISTANCE_SHARE * fitted.PRECISION_RATIO * allowed
    if fine.at_bond_cap and not capped and too_wide:
        capped = True
        errors = estimate(problem, _samples(runs, -1, capped), response, directions, at_targets)
    whole = at_targets and all(len(run.values) == curve_rows for run in runs)

    def error_of(operator: Operator) -> float:
        """As that of a charge without a target."""
        samples = [_observed(run, capped, operator) for run in runs]
        return float(estimate(problem, samples, response, directions, at_targets).free[0])

    return Comparison(
        fine, capped, errors, _curve(runs, capped, directions, allowed) if whole else None, error_of, runs[1:]
    )


def _observed(run: ThermalRun, capped: bool, operator: Operator) -> Sample:
    values = run.final
    if values.own_errors is not None:
        own = run.state.measure_with_errors(operator)[1]  # type: ignore[attr-defined]
        values = replace(values, own_errors=np.column_stack([values.own_errors[:, : 2 + len(run.problem.names)], own]))
    return Sample(values, run.precision, capped, np.array([run.state.measure(operator)]), [operator])


def _apart(values: Sequence[Any]) -> np.ndarray:
    """The error of the first, from its distance to those of the cheaper runs."""
    distances = [share * np.abs(a - b) for share, a, b in zip(fitted.HEAT_SHARES, values, values[1:], strict=False)]
    return np.max(distances or [0.3 * np.abs(values[0])], axis=0)


def _response(runs: Sequence[ThermalRun], index: int, errors: Errors) -> Response:
    problem, every = runs[0].problem, [run.values[index] for run in runs]
    fine, heats = every[0], [values.heat.value for values in every if values.heat is not None]
    assert fine.hessian is not None

    def misweighed(distances: np.ndarray) -> np.ndarray:
        """If the charges' errors come from the weights of sectors that lie so far from their means."""
        roots = np.sqrt(errors.charges * distances / fine.temperature)
        return np.outer(roots, roots)

    spreads = 0.0 if problem.period else np.sqrt(np.abs(fine.hessian.diagonal()) * fine.temperature)
    least = misweighed(fitted.RESPONSE_SHARE * problem.charge_scales + spreads)
    least = least.clip(fitted.RESPONSE_LEVEL_SHARE * runs[0].precision.level * np.abs(fine.hessian))
    blur = np.maximum(_apart([values.hessian for values in every]), least)
    blur = blur * (fitted.WAVE_RESPONSE if problem.period else 1.0)
    if runs[0].capped:  # a small bond keeps the same few sectors in every run
        blur = blur + misweighed(2 * problem.charge_scales) + 0.3 * np.abs(fine.hessian)
    if fine.own_errors is not None:  # its slopes come from light bonds in every run
        blur = blur + fitted.LATTICE_RESPONSE_SHARE * np.abs(fine.hessian).max(initial=0.0)
    if fine.heat is None:  # frozen, so no more than this entropy is left to lose
        left = (entropy(problem, fine.temperature, fine.evaluation) or 0.0) + errors.energy * (fine.frozen_at or 0.0)
        return Response(-fine.hessian, blur + np.abs(fine.hessian), 0.0, 3 * left)
    noise = fitted.HEAT_NOISE_SHARE * fine.heat.gain * errors.energy
    error = fine.heat.error + max(noise, float(_apart(heats)))
    return Response(-fine.hessian, blur, max(0.0, float(fine.heat.value)), float(error))


def _curve(
    runs: Sequence[ThermalRun], capped: bool, directions: np.ndarray, allowed: float
) -> list[dict[str, Any]] | None:
    problem, rows = runs[0].problem, []
    for index, values in enumerate(runs[0].values):
        if values.hessian is None or not values.evaluation.meets(problem.target_values):
            return None
        errors = estimate(problem, _samples(runs, index, capped), -values.hessian, directions, True)
        room = 0.9 * allowed / max(errors.energy, errors.free_energy)
        share = 1.0 if values is runs[0].final else float(np.clip(room, 1, fitted.PASSING_SHARE))
        missed = residual_cost(problem, values.evaluation.mu, problem.target_values - values.evaluation.charges)
        wider = replace(errors, energy=share * errors.energy + missed, free_energy=share * errors.free_energy)
        final = _with_errors(values.evaluation, values.temperature, wider)
        rows.append(curve_row(problem, values.temperature, final, _response(runs, index, errors), errors.mu))
    return rows


def _with_errors(evaluation: Evaluation, temperature: float, errors: Errors) -> Evaluation:
    return replace(
        evaluation,
        energy_error=errors.energy,
        charge_errors=errors.charges,
        log_partition_error=errors.free_energy / temperature,
    )
