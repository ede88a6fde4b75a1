"""What one set of vectors tells: a smooth function of μ, with the standard error of every quantity."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation
from ..core.result import Response, curve_row, gradient, with_free_charges
from ..core.symmetries import symmetries_of
from ..solvers import gibbs
from ..solvers.accuracy.goal import shortfall, wanted_accuracy
from ..solvers.sensitivity import mu_error
from .krylov import MOST_STEPS, Tick
from .system import System
from .traces import Spectrum
from .vectors import Plan

_RELATIVE = 8
"""At the accuracy a, the relative error of μ should be below this times a, and that of a derivative thrice that."""


class Variances(NamedTuple):
    """What each sector adds to the variance of each quantity at fixed targets. The sectors are along the first axis."""

    energy: np.ndarray
    free_energy: np.ndarray
    entropy: np.ndarray
    mu: np.ndarray
    charges: np.ndarray
    """These are the variances at fixed μ, and so are those of the energy that follow."""
    energy_at_mu: np.ndarray
    heat_capacity: np.ndarray
    susceptibility: np.ndarray

    def errors(self) -> Variances:
        """The standard error of each quantity."""
        return Variances(*(np.sqrt(own.sum(axis=0)) for own in self))


class Goal(NamedTuple):
    temperature: float
    variances: np.ndarray
    """What each sector adds, in units of the allowed variance."""


class Sampled(Backend, ABC):
    """The smooth function of μ that one set of vectors gives, with its standard errors."""

    name = "lanczos"
    standard_errors = True
    system: System
    plans: Mapping[int, Plan]
    optimum: np.ndarray | None = None
    """The μ at which it meets the targets, once that is found."""
    rows: Sequence[tuple[Sampled, np.ndarray]] = ()
    """The same vectors at each temperature of a curve, with the μ there."""
    complaint: str | None = None
    """Why no more vectors are added, in case it misses the accuracy. A draft has none."""

    @abstractmethod
    def replanned(self, plans: Mapping[int, Plan], mu: np.ndarray, tick: Tick) -> Sampled:
        """The function that these plans give. It will be used near this μ."""

    @abstractmethod
    def plain(self, mu: np.ndarray) -> Evaluation:
        """The values at this μ, with the errors of rounding alone."""

    @abstractmethod
    def spectra(self, mu: np.ndarray) -> Mapping[int, Spectrum]: ...

    @abstractmethod
    def variances(self, mu: np.ndarray) -> Variances: ...

    @abstractmethod
    def heat_capacity(self, mu: np.ndarray) -> float: ...

    @abstractmethod
    def described(self, evaluation: Evaluation) -> Conclusion:
        """The evaluation with its state, the errors of observables, and the route."""

    def at_other_temperatures(self, temperatures: Sequence[float]) -> list[Sampled]:
        """The functions at those of the temperatures that cost no further run."""
        return [self] * (self.temperature in temperatures)

    def is_anchored(self, mu: np.ndarray) -> bool:
        """Whether its vectors and steps were chosen near enough to this μ."""
        return True

    def solved(self, optimum: np.ndarray, rows: Sequence[tuple[Sampled, np.ndarray]]) -> Self:
        other = copy.copy(self)
        other.optimum, other.rows, other.complaint = optimum, rows, None
        return other

    def explained(self, complaint: str) -> Self:
        other = copy.copy(self)
        other.complaint = complaint
        return other

    @property
    def drafts(self) -> bool:  # type: ignore[override]
        """A named method begins far from the optimum, and offers its own iterates."""
        return self.system.options.method == "auto"

    def start(self) -> np.ndarray | None:
        return self.optimum

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        return self.plain(mu)

    def with_rounding(self, evaluation: Evaluation, spread: float) -> Evaluation:
        """The evaluation with the errors of the Lanczos iteration, for an operator of this spread."""
        rounding = self.system.space.rounding
        unequal_norms = rounding * any(plan.filter for plan in self.plans.values())
        evaluation = replace(evaluation, log_partition_error=evaluation.log_partition_error + unequal_norms)
        return gibbs.blurred(evaluation, self.problem, self.temperature, rounding * spread)

    def with_errors(self, mu: np.ndarray, at_targets: bool) -> Evaluation:
        """The values at this μ, with the standard errors added to those of rounding."""
        evaluation, errors = self.plain(mu), self.variances(mu).errors()
        energy_error = errors.energy if at_targets else errors.energy_at_mu
        if self.problem.target_errors:  # those give way, so the fit lies between fixed charges and a fixed μ
            energy_error = max(energy_error, errors.energy_at_mu)
        return replace(
            evaluation,
            energy_error=evaluation.energy_error + float(energy_error),
            charge_errors=evaluation.known_errors + errors.charges,
            log_partition_error=evaluation.log_partition_error + float(errors.free_energy) / self.temperature,
        )

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hessian = self.hessian(mu)
        sizes = np.sqrt(np.abs(hessian.diagonal()))
        return hessian, self.variances(mu).errors().susceptibility + self.blur(mu) * np.outer(sizes, sizes)

    def blur(self, mu: np.ndarray) -> float:
        """The relative error that rounding gives to a weight."""
        return min(1.0, 1e-13 + self.plain(mu).log_partition_error)

    def _final(self, mu: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        """The values at this μ with all their errors, and the errors of μ."""
        problem, temperature, plain = self.problem, self.temperature, self.plain(mu)
        residuals, errors = np.abs(gradient(problem, temperature, plain)), self.variances(mu).errors()
        directions = symmetries_of(problem).directions
        unsettled = mu_error(problem, temperature, mu, -self.hessian(mu), residuals, plain.known_errors, directions)
        rounding = plain.log_partition_error + plain.energy_error / temperature
        final = replace(self.with_errors(mu, True), entropy_error=rounding + float(errors.entropy))
        return final, errors.mu + unsettled

    def _row(self, mu: np.ndarray) -> dict[str, Any]:
        (hessian, uncertainty), heat = self.estimate_hessian(mu), self.heat_capacity(mu)
        heat_error = float(self.variances(mu).errors().heat_capacity) + self.blur(mu) * (1 + heat)
        final, mu_errors = self._final(mu)
        response = Response(-hessian, uncertainty, heat, heat_error)
        return with_free_charges(
            curve_row(self.problem, self.temperature, final, response, mu_errors), self.watched(mu)
        )

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        (final, mu_errors), problem = self._final(evaluation.mu), self.problem
        curve = [own._row(mu) for own, mu in self.rows] or None
        errors = [final.energy_error, self.temperature * final.log_partition_error]
        errors += [row["errors"][key] for row in curve or () for key in ("energy", "free_energy")]
        error, accuracy = max(errors) / problem.energy_unit, wanted_accuracy(self.system.options, problem)
        messages = [f"{shortfall(error, accuracy)}, {self.complaint}"] if self.complaint and error > accuracy else []
        if unsettled := any(plan.steps >= MOST_STEPS for plan in self.plans.values()):
            messages.append(
                f"the Lanczos iteration had not settled after {MOST_STEPS} steps, so the errors may be too small. "
                "Raise the temperature, or use --temperature 0."
            )
        found = self.described(final)
        details = found.details | self.system.details(self.plans)
        accurate = bool(error <= accuracy and not unsettled)
        return replace(
            found, mu_errors=mu_errors, accurate=accurate, messages=tuple(messages), details=details, curve=curve
        )

    def goals(self, mu: np.ndarray, accuracy: float, derivatives: bool) -> tuple[list[Goal], list[Goal]]:
        """The goals that the accuracy sets for the energies, and looser ones for μ, the entropy and the derivatives."""
        problem, found = self.problem, self.variances(mu)
        rounding = max((plain := self.plain(mu)).energy_error, self.temperature * plain.log_partition_error)
        allowed = max(accuracy * problem.energy_unit - rounding, rounding)
        field = max(float(np.linalg.norm(mu * problem.charge_scales)), 0.1 * problem.energy_scale)
        share = _RELATIVE * accuracy
        loose = [
            found.entropy / (accuracy * problem.sites) ** 2,
            found.mu @ problem.charge_scales**2 / (share * field) ** 2,
        ]
        if derivatives:
            sizes = np.abs(self.hessian(mu).diagonal()) + share * problem.charge_scales**2 / self.temperature
            loose.append(found.heat_capacity / (3 * share * (self.heat_capacity(mu) + share * problem.sites)) ** 2)
            loose += list((np.diagonal(found.susceptibility, axis1=1, axis2=2) / (3 * share * sizes) ** 2).T)
        strict = [found.energy / allowed**2, found.free_energy / allowed**2]
        strict += [found.energy_at_mu / allowed**2] * bool(problem.target_errors)
        return [Goal(self.temperature, own) for own in strict], [Goal(self.temperature, own) for own in loose]
