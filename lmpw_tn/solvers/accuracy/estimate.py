"""The errors of a thermal run at one temperature: the rule on its distances to cheaper runs, above a few floors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.problem import Problem, farthest_mean
from ...core.result import entropy, gradient
from ...operators.periodic import Density
from ...operators.terms import Operator
from ...support import fitted, limits
from ..sensitivity import inverse_response, learns_couplings, mu_ceiling, mu_error
from .rule import as_foretold, error_from_budgets, error_of_finest
from .runs import Precision, ThermalValues


class Sample(NamedTuple):
    """What one run found at one temperature, with the means of some observables that have no target."""

    values: ThermalValues
    precision: Precision
    observed: np.ndarray


@dataclass(frozen=True)
class Errors:
    energy: float
    free_energy: float
    charges: np.ndarray
    """The errors of the charges with a target, against their true means at the reported μ."""
    mu: np.ndarray
    observed: np.ndarray
    widest: bool = False
    """Whether the runs prove nothing, so that every error must span all that is possible."""


@dataclass(frozen=True)
class Estimator:
    """Judges up to three runs, the finest first, which each meet the targets or else share their μ."""

    problem: Problem
    directions: np.ndarray
    """The rows of this matrix span the μ that symmetry leaves open."""
    at_targets: bool
    capped: bool
    """Whether a bond cap limits the finest run."""
    misses_directions: bool = False
    """Whether all runs may lack the same directions of a bond, which no discarded weight and no distance would show."""

    @cached_property
    def _all_to_all(self) -> bool:
        """Whether most pairs of a large system are coupled. Its bonds then lack directions that no weight shows."""
        terms, half = self.problem.hamiltonian.terms, self.problem.sites * (self.problem.sites - 1) / 4
        if self.problem.period or self.problem.fits(limits.MAX_DENSE_DIMENSION) or len(terms) <= half:
            return False
        return len({(term[0][0], term[-1][0]) for term in terms if len(term) > 1}) > half

    def needs_third(self, runs: Sequence[Sample]) -> bool:
        """Whether these runs are fewer than their errors call for."""
        fine = runs[0].values
        if len(runs) != 2 or fine.own_errors is not None:
            return len(runs) == 1
        first, second = (self.energies(run.values, fine.temperature)[0] for run in runs)
        irregular = self.capped or self.misses_directions or self._all_to_all or fine.frozen_at is not None
        return irregular or not as_foretold(second - first, self._typical(runs[0]))

    def errors(self, runs: Sequence[Sample], observables: Sequence[Operator], response: np.ndarray) -> Errors:
        """The errors of the first run. `response` is the susceptibility ∂⟨Q⟩/∂μ."""
        problem, fine = self.problem, runs[0].values
        temperature, mu, count, scales = fine.temperature, fine.evaluation.mu, len(problem.names), problem.charge_scales
        widest = self._widest(fine, observables)
        # Where phases nearly coexist, such runs can all have lost the same one.
        if all(run.values.strayed for run in runs) or (problem.period and self._may_be_lost(runs)):
            return widest
        values = np.array([self._quantities(run, fine, response) for run in runs])
        variances = np.abs(np.diag(response)) * temperature / scales**2
        if fine.own_errors is None:
            energies = self._energy_errors(runs, values[:, :2])
            means = self._mean_errors(runs, values[:, 2:], energies.max(), observables, variances)
        else:
            energies, means = self._measured_errors(runs, values)
        residuals = np.abs(gradient(problem, temperature, fine.evaluation))
        units = np.array([operator.coupling for operator in observables])
        charges, observed = means[:count], means[count:] + 2 * np.sum(residuals / scales) * self.at_targets * units
        mu_errors = mu_error(problem, temperature, mu, response, residuals, charges, self.directions)
        if learns_couplings(problem) and self.at_targets and len(runs) > 1:
            mu_errors = np.minimum(mu_errors, self._seen_in_mu(fine, values[:, 2 : 2 + count], response))
        if len(self.directions) < count:  # the true μ has no part outside them
            inside = np.linalg.lstsq((self.directions * scales).T, mu * scales)[0] @ self.directions
            mu_errors = mu_errors + 2 * np.abs(mu - inside) + 1e-12 * problem.energy_scale / scales
        if fine.frozen_at is not None:  # μ still moves by about the T at which the cooling ended
            mu_errors = mu_errors + fitted.OBSERVABLE_MARGIN * np.abs(self.directions).sum(axis=0) / fine.frozen_at
            charges = charges + (fitted.OBSERVABLE_MARGIN * variances + 2 * problem.quantum) * scales + 2 * residuals
            undecided = entropy(problem, temperature, fine.evaluation) or 0.0
            observed = observed + 2 * (undecided + undecided**0.5) * units
        charges, observed = np.minimum(charges, widest.charges), np.minimum(observed, widest.observed)
        if fine.own_errors is not None and self.at_targets:  # this is what the concave f can lose at a wrong μ
            energies[1] += mu_errors @ charges
        energy, free_energy = np.minimum(energies, [widest.energy, widest.free_energy]) + self._rounding(temperature)
        return Errors(float(energy), float(free_energy), charges, mu_errors, observed)

    def _may_be_lost(self, runs: Sequence[Sample]) -> bool:
        """Whether an infinite chain may have lost its state in closing its cell, as a nearly ordered one can.

        A lone run cannot rule that out. A run whose F lies above its E by more than any unchecked error proves it.
        """
        fine = runs[0].values
        energy, free_energy = self.energies(fine, fine.temperature)
        most = self._unchecked(runs[0], missing=2) + fine.least_error
        return len(runs) == 1 or (not self.capped and free_energy - energy > most)

    def _seen_in_mu(self, fine: ThermalValues, charges: np.ndarray, response: np.ndarray) -> np.ndarray:
        """The errors of many μ by the rule itself, from the μ at which each run would meet the targets.

        Bounds from the errors of the charges would add up as if all had one sign, and drown the noise of the data.
        One μ can agree between runs by accident, but not all, so each has at least the typical error of the others.
        """
        inverse = inverse_response(self.problem, fine.temperature, response)
        shifts = (self.problem.aims(fine.evaluation.mu, fine.temperature) - charges) @ inverse
        errors = error_of_finest(list(shifts)) * (fitted.SLOW_SHARE if self.capped else 1.0)
        sizes = np.linalg.norm(inverse * self.problem.charge_scales, axis=1).clip(1e-300)
        return errors + sizes * np.sqrt(np.mean((errors / sizes) ** 2)) + fitted.DISTANCE_MARGIN * np.abs(shifts[0])

    def _typical(self, run: Sample) -> float:
        return run.precision.error_per_site * self.problem.counted_sites * self.problem.hamiltonian.coupling

    def _dropped(self, values: ThermalValues) -> float:
        """The energy that the discarded weight of a run typically costs."""
        return values.discarded_weight * (self.problem.hamiltonian.coupling + values.temperature)

    def _unchecked(self, run: Sample, missing: int) -> float:
        """The least error of a run for which this many cheaper runs are still missing."""
        return fitted.UNCHECKED_MARGIN**missing * (self._typical(run) + self._dropped(run.values))

    def _shared_bias(self, run: Sample) -> float:
        """The error from the time steps and from missed directions, which all runs can share.

        It is a small share of the typical error. That share grows if so little was discarded that the uneven errors of
        the time steps rule. It also grows if the first steps may have missed directions, whose effect fades once the
        imaginary time 1/2T is beyond 1/J. In a hot state all of it vanishes as 1/T².
        """
        hamiltonian, temperature = self.problem.hamiltonian, run.values.temperature
        least, most = fitted.SHARED_BIAS * self._typical(run), 2 * fitted.SLOW_SHARE
        by_steps = least / (self._dropped(run.values) or 1e-300)
        by_directions = self.misses_directions * most * min(1.0, 2 * temperature / (hamiltonian.coupling or 1.0)) ** 2
        growth = min(most, max(1.0, by_steps, by_directions))
        return least * growth * min(1.0, hamiltonian.bandwidth / temperature) ** 2

    def _rounding(self, temperature: float) -> float:
        return self.problem.counted_sites * (4e-11 * self.problem.hamiltonian.coupling + 2e-12 * temperature)

    def energies(self, values: ThermalValues, temperature: float) -> np.ndarray:
        """A run's energy and free energy, moved in first order to this temperature and to the targets it meets."""
        found, targets = values.evaluation, self.problem.aims(values.evaluation.mu, values.temperature)
        assert found.log_partition is not None
        energies = np.array([found.energy, -values.temperature * found.log_partition])
        if self.at_targets:
            energies += [found.mu @ (targets - found.charges), found.mu @ targets]
        slopes = values.heat.value if values.heat else 0.0, (energies[1] - energies[0]) / values.temperature
        return energies + (temperature - values.temperature) * np.array(slopes)

    def _quantities(self, run: Sample, fine: ThermalValues, response: np.ndarray) -> np.ndarray:
        """A run's energy, free energy, charges at the μ of the finest run, and observables."""
        charges = run.values.evaluation.charges + response @ (fine.evaluation.mu - run.values.evaluation.mu)
        return np.concatenate([self.energies(run.values, fine.temperature), charges, run.observed])

    def _energy_errors(self, runs: Sequence[Sample], energies: np.ndarray) -> np.ndarray:
        """The errors of the energy and the free energy."""
        problem, fine = self.problem, runs[0].values
        hamiltonian, temperature = problem.hamiltonian, fine.temperature
        rough = np.ptp(energies[:2, 0]) > fitted.ROUGH_DISTANCE * problem.energy_unit
        # In these cases the errors may fall more slowly than the runs show.
        slow = rough or self.capped or self._all_to_all or self.needs_third(runs)
        errors = error_of_finest(list(energies), seen=_ratio_by_weights(runs)) * (fitted.SLOW_SHARE if slow else 1.0)
        # The free energy sums the errors of all earlier steps. Under a cap it also falls with every bond, while the
        # error of the energy can pass a maximum unseen.
        errors = np.maximum(errors, errors.max() * np.array([1.0 if self.capped else fitted.ENERGY_SHARE, 1.0]))
        discarded = min(temperature, hamiltonian.bandwidth) * fine.discarded_weight
        floors = [self._shared_bias(runs[0]), discarded, fine.least_error]
        if self.needs_third(runs):
            floors.append(self._unchecked(runs[0], missing=3 - len(runs)))
        if self.capped:  # a tiny bond can stick, with nothing left to discard
            stuck = fitted.STUCK_BOND * problem.counted_sites * hamiltonian.bandwidth / runs[0].precision.max_bond ** 3
            floors.append(stuck * (fitted.UNCHECKED_MARGIN if len(runs) == 1 else 1))
        errors[1] = max(errors[1], self._rounded_norm(runs[0]), temperature * fine.discarded_weight)
        return errors.clip(max(floors)) + self._unfinished(fine)

    def _rounded_norm(self, run: Sample) -> float:
        """The error of the free energy from steps in single precision, which every run that takes them shares."""
        single = fitted.LANCZOS_TOLERANCE * run.precision.error_per_site >= fitted.SINGLE_PRECISION
        return single * float(np.finfo(np.float32).eps) * self.problem.hamiltonian.spread

    def _mean_errors(
        self,
        runs: Sequence[Sample],
        means: np.ndarray,
        energy_error: float,
        observables: Sequence[Operator],
        variances: np.ndarray,
    ) -> np.ndarray:
        """The errors of the charges and then of the observables.

        They change sign from run to run, so they get a wider margin, and floors from the error of the energy. That
        error can move a term directly, and in the cold it misweighs whole sectors.
        """
        problem, fine = self.problem, runs[0].values
        operators = [*problem.constraints, *observables]
        deviations = np.sqrt([*variances, *[4.0] * len(observables)])
        direct = fitted.OBSERVABLE_MARGIN * np.array([self._exposure(operator) for operator in operators])
        direct /= problem.energy_scale + fine.temperature
        misweighed = deviations * (fine.frozen_at or 1 / fine.temperature)
        floors = energy_error * np.maximum(direct, misweighed) * [operator.coupling for operator in operators]
        return np.maximum(fitted.OBSERVABLE_MARGIN * error_of_finest(list(means)), floors)

    def _exposure(self, operator: Operator) -> float:
        """How many times an operator feels the error of the energy, which is per site on an infinite chain."""
        if self.problem.period:
            return 1.0 if isinstance(operator, Density) else len(operator.support)
        many = len(self.problem.names) >= fitted.MANY_CHARGES
        return exposure(len(operator.support), self.problem.sites) if many else 1.0

    def _measured_errors(self, runs: Sequence[Sample], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors of the two energies and of all means, from runs that each measured their own."""

        def budget(found: ThermalValues) -> np.ndarray:
            assert found.own_errors is not None
            errors = found.own_errors[:, [1, 0, *range(2, values.shape[1])]]
            errors[:, 1] *= found.temperature
            return errors

        fine, budgets = runs[0].values, [budget(run.values) for run in runs]
        errors = error_from_budgets(list(values), [truncation for truncation, _ in budgets]) + budgets[0][1]
        mu = fine.evaluation.mu
        errors[0] += self.at_targets * np.abs(mu) @ errors[2 : 2 + len(mu)] / fitted.LATTICE_MEAN_MARGIN
        return errors[:2] + self._unfinished(fine), fitted.LATTICE_MEAN_MARGIN * errors[2:]

    def _unfinished(self, values: ThermalValues) -> float:
        """The most energy that a frozen state can still give up, which is T·S at the T where its cooling ended."""
        if values.frozen_at is None:
            return 0.0
        return (entropy(self.problem, values.temperature, values.evaluation) or 0.0) / values.frozen_at

    def _widest(self, values: ThermalValues, observables: Sequence[Operator]) -> Errors:
        """The distances to the farthest values that any state has."""
        problem, temperature = self.problem, values.temperature
        energy, free_energy = (farthest_mean(problem.hamiltonian, own) for own in self.energies(values, temperature))
        fields = 0.0 if self.at_targets else np.abs(values.evaluation.mu) @ problem.operator_sizes[1:]
        free_energy += temperature * problem.log_size + fields
        charges, observed = (np.array([2 * q.spread for q in group]) for group in (problem.constraints, observables))
        mu = mu_ceiling(problem, temperature, values.evaluation.mu)
        return Errors(energy, free_energy, charges, mu, observed, widest=True)


def _ratio_by_weights(runs: Sequence[Sample]) -> float:
    """How many times the error of the finest run the next one should have, by the weights that they discarded."""
    weights = [run.values.discarded_weight for run in runs[:2]]
    return (weights[-1] / weights[0]) ** fitted.CUTOFF_EXPONENT if weights[0] else np.inf


def exposure(support: int, sites: int) -> float:
    """The share of the energy's error that a local operator feels, since it sees only a part of the system."""
    return min(1.0, (support + fitted.LOCAL_REACH) / sites) ** 0.5
