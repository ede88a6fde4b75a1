"""One thermal run against cheaper ones: its values with their errors, at each temperature that they passed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.backend import Conclusion, Evaluation, FreeCharges
from ...core.result import Response, curve_row, entropy, gradient, with_free_charges
from ...core.symmetries import symmetries_of
from ...operators.terms import Operator
from ...support import fitted, limits
from ..cooling.method import PurificationMethod
from ..sensitivity import residual_cost
from .estimate import Errors, Estimator, Sample
from .extrapolation import ThermalLimit
from .goal import missed_accuracy, shortfall
from .rule import error_of_finest
from .runs import ThermalRun

_STRAYED = (
    "the cooling strayed from the targets however short its steps, as it can at a first-order jump. It may have lost "
    "a phase, so the errors span all that is possible. A smaller --accuracy, a larger --max-bond or more time can mend "
    "that."
)


@dataclass(frozen=True)
class Comparison:
    """Up to three runs, the finest first, which share their μ or else each aimed at the targets.

    Everything here is read from the finished runs. Nothing starts another.
    """

    method: PurificationMethod
    finds_mu: bool
    """Whether the runs found μ themselves. Otherwise one of the paper's methods did, or the user gave it."""
    rough_hessian: np.ndarray | None
    """This rough Hessian stands in for the true one where the runs cannot be tilted."""
    runs: Sequence[ThermalRun]
    narrower: Sequence[ThermalRun] = ()
    """Runs like the finest under falling bond caps, if its own cap holds it back."""

    @property
    def finest(self) -> ThermalRun:
        return self.runs[0]

    @cached_property
    def _response(self) -> tuple[np.ndarray, np.ndarray]:
        """The susceptibility ∂⟨Q⟩/∂μ, and rows that span the μ along which it is known."""
        final, steering = self.finest.final, self.method.steering
        if self.finds_mu and self.method.steers and steering is not None and final.response is not None:
            return final.response, steering.directions
        hessian = self.rough_hessian if final.hessian is None else final.hessian
        return np.zeros((0, 0)) if hessian is None else -hessian, symmetries_of(self.method.problem).directions

    @cached_property
    def _estimator(self) -> Estimator:
        same_mu = all(np.array_equal(run.evaluation.mu, self.finest.evaluation.mu) for run in self.runs)
        at_targets = not same_mu or all(run.meets_targets for run in self.runs)
        run = self.finest
        return Estimator(self.method.problem, self._response[1], at_targets, run.capped, run.misses_directions)

    def _samples(self, row: int) -> list[Sample]:
        return [Sample(run.values[row], run.precision, run.free_charges) for run in self.runs]

    def _errors(self, row: int, response: np.ndarray) -> Errors:
        errors = self._by_the_rule(row, response)
        if errors.widest or len(self.narrower) < 3 or not (ends := self._extrapolated(row)) or not ends.steady:
            return errors
        energy, free = (abs(way) + 2 * own.error for way, own in zip(ends.ways, ends.values, strict=True))
        return replace(errors, energy=min(errors.energy, energy), free_energy=min(errors.free_energy, free))

    def _by_the_rule(self, row: int, response: np.ndarray) -> Errors:
        return self._estimator.errors(self._samples(row), list(self.method.problem.free_charges.values()), response)

    def _extrapolated(self, row: int) -> ThermalLimit | None:
        runs = [run for run in (self.finest, *self.narrower) if run.capped and run.meets_targets]
        every = [run.values[row] for run in runs if len(run.values) == len(self.finest.values)]
        if not runs or runs[0] is not self.finest or any(own.frozen_at or own.strayed for own in every):
            return None
        energies = np.array([self._estimator.energies(own, every[0].temperature) for own in every])
        return ThermalLimit.of([own.discarded_weight for own in every], energies, self.finest.magnification)

    @cached_property
    def errors(self) -> Errors:
        return self._errors(-1, self._response[0])

    def error_of(self, operator: Operator) -> float:
        """The error of any observable, which is the one that it would have as a charge without a target."""
        samples = [_observed(run, operator) for run in self.runs]
        return float(self._estimator.errors(samples, [operator], self._response[0]).observed[0])

    @cached_property
    def _error_per_site(self) -> float:
        """The largest error of an energy or a free energy, in the unit of the accuracy."""
        problem, final, errors = self.method.problem, self.finest.evaluation, self.errors
        on_curve = (row["errors"][key] for row in self.curve or () for key in ("energy", "free_energy"))
        worst = max(errors.energy, errors.free_energy, *on_curve)
        if self.finds_mu and self.method.options.tolerance is None and self.finest.meets_targets:
            residuals = gradient(problem, self.finest.final.temperature, final)
            worst += max(residual_cost(problem, final.mu, residuals), float(np.abs(residuals) @ errors.mu))
        return worst / problem.energy_unit

    @property
    def _obstacle(self) -> str | None:
        return self.method.purifiers.obstacle(self.finest, self.method.accuracy * self.method.problem.energy_unit)

    @property
    def _held_by_cap(self) -> bool:
        """Whether a finer run would be no better under the bond cap.

        A run that only fills its bond may still gain a rung from shorter steps, unless its bond was still growing.
        """
        growing = any(run.bond < self.finest.bond and not run.at_bond_cap for run in self.runs[1:2])
        far = self._error_per_site > fitted.PRECISION_RATIO * self.method.accuracy
        return self.finest.capped or (self.finest.full and (growing or far))

    @property
    def fails_by_its_cap(self) -> bool:
        return self._error_per_site > self.method.accuracy and self._held_by_cap and not self._obstacle

    def supersedes(self, earlier: Comparison) -> bool:
        """Whether to report this rather than the `earlier` verdict on a cheaper run.

        A run that has just reached the bond cap has far wider errors. It is of use only if it refutes the earlier ones.
        """
        before, errors = earlier.finest.final, earlier.errors
        old, new = (earlier._estimator.energies(values, before.temperature) for values in (before, self.finest.final))
        moved = bool(np.any(np.abs(new - old) > [errors.energy, errors.free_energy]))
        return moved or not self.finest.capped or self._error_per_site < earlier._error_per_site

    @property
    def wants_cheaper_run(self) -> bool:
        rows = range(-min(len(run.values) for run in self.runs), 0)
        return any(self._estimator.needs_third(self._samples(row)) for row in rows)

    @property
    def wants_finer_run(self) -> bool:
        finest = self.finest
        if self._error_per_site <= self.method.accuracy or self._held_by_cap or self._obstacle or finest.fell_short:
            return False
        return finest.precision.error_per_site > self.method.purifiers.finest_error and (
            finest.meets_targets or not self.finds_mu
        )

    def conclusion(self, cut_short: bool) -> Conclusion:
        """The finest run with its errors, and with the reason if it misses the accuracy without being `cut_short`."""
        run, errors, accurate = self.finest, self.errors, bool(self._error_per_site <= self.method.accuracy)
        pairs = zip(run.free_charges.tolist(), errors.observed.tolist(), strict=True)
        free, details = dict(zip(run.problem.free_charges, pairs, strict=True)), run.details
        if run.problem.period:
            details = details | {"correlation_length_error": self._length_error()}
        if not errors.widest and (ends := self._extrapolated(-1)):
            details = details | ends.as_details((errors.energy, errors.free_energy))
        final = _with_errors(run.evaluation, run.final.temperature, errors)
        messages = (*([] if accurate or cut_short else [self._complaint()]), *self._remarks(accurate))
        found = Conclusion(final, run.state, free, errors.mu, accurate, messages, details, self.curve, self.error_of)
        return replace(found, susceptibility=self._response[0])

    def _complaint(self) -> str:
        if self._obstacle:
            return f"{shortfall(self._error_per_site, self.method.accuracy)}, {self._obstacle}"
        cap = self.finest.cap if self._held_by_cap else None
        return missed_accuracy(self._error_per_site, self.method.accuracy, cap, self.method.options)

    def _remarks(self, accurate: bool) -> list[str]:
        remarks = [_STRAYED] * all(run.final.strayed for run in self.runs)
        if (frozen_at := self.finest.final.frozen_at) is None:
            return remarks
        cause, advice = "since the errors of this run would have ruled a colder one", ""
        if accurate:
            cause, advice = (
                "below which it changes by less than the accuracy resolves",
                " A smaller --accuracy cools further.",
            )
        allowance = "The errors allow for that, but the entropy is only an upper bound."
        return [f"the state was cooled to T = {1 / frozen_at:.2g}, {cause}. {allowance}{advice}", *remarks]

    def _relative_floor(self) -> float:
        """The least relative error of a second derivative. A lone or capped run keeps too few sectors to know it."""
        unsure = len(self.runs) == 1 or self.finest.capped
        return fitted.UNSURE_RESPONSE if unsure else self.finest.precision.error_per_site

    def _length_error(self) -> float:
        """The error of an infinite chain's correlation length, whose inverse errs by about the dropped amplitude."""
        if self.errors.widest:
            return limits.LONGEST_CORRELATION
        lengths = [run.state.correlation_length for run in self.runs]  # type: ignore[attr-defined]
        share = max(self._relative_floor(), lengths[0] * self.finest.final.discarded_weight**0.5)
        share = 1.0 if self.finest.final.frozen_at else share
        return max(float(fitted.OBSERVABLE_MARGIN * error_of_finest(lengths)), share * lengths[0])

    @cached_property
    def curve(self) -> list[dict[str, Any]] | None:
        """The rows of all temperatures, if every run met the targets at each of them."""
        problem, rows, count = self.method.problem, [], len(self.method.temperatures)
        whole = self._estimator.at_targets and all(len(run.values) == count for run in self.runs)
        if not (self.method.options.temperatures and self.finds_mu and whole and self.method.steers):
            return None
        for row, values in enumerate(self.finest.values):
            if values.hessian is None or not values.evaluation.meets(problem.target_values):
                return None
            errors = self._errors(row, -values.hessian)
            missed = residual_cost(problem, values.evaluation.mu, problem.target_values - values.evaluation.charges)
            final = _with_errors(values.evaluation, values.temperature, replace(errors, energy=errors.energy + missed))
            entries = curve_row(problem, values.temperature, final, self._derivatives(row, errors), errors.mu)
            rows.append(with_free_charges(entries, self._watched(row, errors)))
        return rows

    def _watched(self, row: int, errors: Errors) -> FreeCharges | None:
        """The charges without a target that all the runs measured on their way."""
        problem, every = self.method.problem, [run.values[row] for run in self.runs]
        fine, found = every[0], [values.watched for values in every if values.watched is not None]
        if len(found) < len(every) or fine.hessian is None:
            return None
        names, (means, response), count = list(self.method.purifiers.watched), found[0], len(problem.names)
        charges = [problem.charges[name] for name in names]
        samples = [
            Sample(own, run.precision, seen) for own, run, (seen, _) in zip(every, self.runs, found, strict=True)
        ]
        own_errors = self._estimator.errors(samples, charges, -fine.hessian).observed
        own_errors += np.sqrt(np.abs(response[:, count:].diagonal()) / fine.temperature) * errors.energy
        scales = np.append(problem.charge_scales, [charge.coupling for charge in charges])
        variances = np.append(-fine.hessian.diagonal(), response[:, count:].diagonal()) * fine.temperature
        roots = _misweighed(np.append(errors.charges, own_errors), scales, variances, fine.temperature)
        uncertainty = fitted.OBSERVABLE_MARGIN * error_of_finest([own for _, own in found])
        uncertainty = np.maximum(uncertainty, np.outer(roots[count:], roots))
        uncertainty += (1.0 if fine.frozen_at or errors.widest else self._relative_floor()) * np.abs(response)
        return FreeCharges(names, means, own_errors, response, uncertainty)

    def _derivatives(self, row: int, errors: Errors) -> Response:
        """The susceptibility and the heat capacity of one row, with their errors."""
        problem, every = self.method.problem, [run.values[row] for run in self.runs]
        fine, hessian = every[0], every[0].hessian
        assert hessian is not None
        if errors.widest:  # a susceptibility is at most a variance over T, and a heat capacity one over T²
            sizes = problem.operator_sizes * (2 * limits.LONGEST_CORRELATION if problem.period else 1) ** 0.5
            widest, heat = np.outer(sizes[1:], sizes[1:]) / fine.temperature, fine.heat.value if fine.heat else 0.0
            return Response(-hessian, widest, max(0.0, float(heat)), float(sizes[0] / fine.temperature) ** 2)
        variances = -hessian.diagonal() * fine.temperature
        roots = _misweighed(errors.charges, problem.charge_scales, variances, fine.temperature)
        uncertainty = fitted.OBSERVABLE_MARGIN * error_of_finest([values.hessian for values in every])  # type: ignore[misc]
        uncertainty = np.maximum(uncertainty, np.outer(roots, roots)) + self._relative_floor() * np.abs(hessian)
        if fine.own_errors is not None:  # the slopes of a lattice come from the same light bonds in every run
            uncertainty += fitted.LATTICE_RESPONSE_SHARE * np.abs(hessian).max(initial=0.0)
        if fine.heat is None:  # the state is frozen, so no more than this entropy is left to lose
            left = (entropy(problem, fine.temperature, fine.evaluation) or 0.0) + errors.energy * (
                fine.frozen_at or 0.0
            )
            return Response(-hessian, uncertainty + np.abs(hessian), 0.0, fitted.OBSERVABLE_MARGIN * left)
        apart = error_of_finest([values.heat.value for values in every if values.heat is not None])
        error = max(fitted.HEAT_NOISE_SHARE * fine.heat.gain * errors.energy, fitted.OBSERVABLE_MARGIN * apart)
        return Response(-hessian, uncertainty, max(0.0, float(fine.heat.value)), float(fine.heat.error + error))


def _misweighed(errors: np.ndarray, scales: np.ndarray, variances: np.ndarray, temperature: float) -> np.ndarray:
    """The root of a susceptibility's error, if that of its charge comes from sectors a standard deviation away."""
    return np.sqrt(errors * (scales + np.sqrt(np.abs(variances))) / temperature)


def _observed(run: ThermalRun, operator: Operator) -> Sample:
    values = run.final
    if values.own_errors is not None:
        own = run.state.measure_with_errors(operator)[1]  # type: ignore[attr-defined]
        values = replace(values, own_errors=np.column_stack([values.own_errors[:, : 2 + len(run.problem.names)], own]))
    return Sample(values, run.precision, np.array([run.state.measure(operator)]))


def _with_errors(evaluation: Evaluation, temperature: float, errors: Errors) -> Evaluation:
    log_error = errors.free_energy / temperature
    return replace(evaluation, energy_error=errors.energy, charge_errors=errors.charges, log_partition_error=log_error)
