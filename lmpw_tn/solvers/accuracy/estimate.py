"""The errors of a run, from its distance to two cheaper ones. Every reported quantity gets them here."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.problem import Problem
from ...core.result import entropy
from ...operators.terms import Operator
from ...support import fitted
from ..sensitivity import mu_blur, mu_ceiling
from .rule import error_from_distances, error_without_third, is_usual
from .runs import Precision, ThermalValues
from .sequence import evenly_spaced


class Sample(NamedTuple):
    """One run at one temperature."""

    values: ThermalValues
    precision: Precision
    capped: bool
    free_charges: np.ndarray
    free_operators: Sequence[Operator]


@dataclass(frozen=True)
class Errors:
    energy: float
    free_energy: float
    charges: np.ndarray
    """Against the true ⟨Q⟩ at the reported μ."""
    mu: np.ndarray
    free: np.ndarray


def estimate(
    problem: Problem, runs: Sequence[Sample], response: np.ndarray, directions: np.ndarray, at_targets: bool
) -> Errors:
    """For the first of up to three `runs` of falling precision, which meet the targets or else share their μ.

    `response` is ∂⟨Q⟩/∂μ, and the rows of `directions` span the μ that symmetry leaves open.
    """
    if all(run.values.strayed for run in runs):  # they may agree on the wrong phase
        return _unknown(problem, runs[0], at_targets)
    fine, count, scales = runs[0].values, len(problem.names), problem.charge_scales
    temperature, mu = fine.temperature, fine.evaluation.mu
    quantities = [_quantities(problem, run, mu, response, at_targets) for run in runs]
    distances = np.zeros((2, len(quantities[0])))
    for k, (finer, coarser) in enumerate(itertools.pairwise(quantities)):
        distances[k] = coarser - finer
    units = np.array([*scales, *(operator.coupling for operator in runs[0].free_operators)])
    variances = np.abs(np.diag(response)) * temperature / scales**2
    if fine.own_errors is None:
        energy, free_energy, every = _from_distances(problem, runs, distances, units, variances, at_targets)
    else:
        energy, free_energy, every = _from_own(problem, runs, np.abs(distances[0]), at_targets)
    residuals = np.abs(problem.target_values - fine.evaluation.charges)
    charges, free = every[:count], every[count:] + 2 * np.sum(residuals / scales) * at_targets * units[count:]
    mu_errors = mu_blur(problem, temperature, mu, response, residuals, charges, directions)
    if len(directions) < count:  # the true μ has no part outside them
        inside = np.linalg.lstsq((directions * scales).T, mu * scales)[0] @ directions
        mu_errors = mu_errors + 2 * np.abs(mu - inside) + 1e-12 * problem.energy_scale / scales
    if fine.frozen_at is not None:  # μ still moves by about the T at which the cooling ended, which is far above this T
        mu_errors = mu_errors + fitted.FROZEN_MU_SHARE * np.abs(directions).sum(axis=0) / fine.frozen_at
        charges = charges + (fitted.FROZEN_MU_SHARE * variances + 2) * scales + 2 * residuals
        undecided = entropy(problem, temperature, fine.evaluation) or 0.0
        free = free + 2 * (undecided + undecided**0.5) * units[count:]
    charges = np.minimum(charges, 2 * problem.operator_sizes[1:])
    free = np.minimum(free, [2 * (abs(q.constant) + q.spread) for q in runs[0].free_operators])
    if fine.own_errors is not None and at_targets:  # what f, being concave, can lose at a wrong μ
        free_energy += float(mu_errors @ charges)
    return Errors(energy, free_energy, charges, mu_errors, free)


def _from_distances(
    problem: Problem,
    runs: Sequence[Sample],
    distances: np.ndarray,
    units: np.ndarray,
    variances: np.ndarray,
    at_targets: bool,
) -> tuple[float, float, np.ndarray]:
    """Of the energy, the free energy and every charge. `units` are the charges' largest coefficients."""
    fine, temperature = runs[0].values, runs[0].values.temperature
    enough = len(runs) == 3 or (len(runs) == 2 and not needs_third(problem, runs, at_targets))
    energy, free_energy = _energy_errors(problem, runs[0], distances[:, :2], len(runs), enough)
    rough, worst = not enough or fine.frozen_at is not None, max(energy, free_energy)
    every = (np.array(fitted.CHARGE_SHARES)[:, None] * np.abs(distances[:, 2:]) / units.clip(1e-300)).max(axis=0)
    # When cold, a small error in energy shifts the weights. Three runs show that in a total charge, but not in a part,
    # nor where phases coexist.
    unseen = rough | (variances > fitted.COEXISTENCE[0] * problem.sites)
    shifted = np.concatenate([variances * unseen, np.full(len(units) - len(variances), 4)]) / problem.sites**0.5
    every = np.maximum(every, fitted.CHARGE_COLD_SHARE * worst * (fine.frozen_at or 1 / temperature) * shifted)
    floors = np.ones(len(units))
    if len(variances) >= fitted.MANY_CHARGES:  # a local charge sees only its part of the errors of the whole chain
        floors[: len(variances)] = [min(1.0, (len(q.support) + 8) / problem.sites) ** 0.5 for q in problem.constraints]
    every = every.clip(floors * fitted.CHARGE_ENERGY_SHARE * worst / (problem.energy_scale + temperature))
    every = every.clip(floors * fitted.CHARGE_WEIGHT_SHARE * fine.discarded_weight)
    if problem.period is None:
        own = slice(len(variances))
        every[own] = every[own].clip(np.sqrt(variances) * _misweighing(problem, fine, worst, floors[own]))
    return energy, free_energy, every * units


def _misweighing(problem: Problem, fine: ThermalValues, worst: float, floors: np.ndarray) -> np.ndarray:
    """The relative error that the cold steps of a finite chain leave in the weights of its sectors, unseen.

    One part is alike in all runs, and may lie in one low level. The other goes with the dropped amplitude and has
    either sign, so two runs can agree on it by accident.
    """
    beta, bandwidth = fine.frozen_at or 1 / fine.temperature, problem.hamiltonian.bandwidth
    (_, level, (_, cold)), (share, most) = fitted.COLD_STEP_SHARE, fitted.CHARGE_AMPLITUDE_SHARE
    alike = min(worst, level * problem.sites * problem.energy_scale)
    alike *= fitted.CHARGE_STEP_SHARE * min(1.0, bandwidth / (2 * cold * fine.temperature)) ** 2
    return np.maximum(alike * beta, floors * min(most, share * bandwidth * beta) * fine.discarded_weight**0.5)


def _from_own(
    problem: Problem, runs: Sequence[Sample], distances: np.ndarray, at_targets: bool
) -> tuple[float, float, np.ndarray]:
    """The same from the method's own errors. Those of truncation grow if the next run is further off than they say."""

    def own(values: ThermalValues) -> np.ndarray:
        assert values.own_errors is not None
        errors = values.own_errors[:, [1, 0, *range(2, len(distances))]]
        errors[:, 1] *= values.temperature
        return errors

    fine = runs[0].values
    truncation, others = own(fine)
    if len(runs) > 1:
        coarse = own(runs[1].values)[0]
        share = truncation / np.maximum(coarse - truncation, truncation).clip(1e-300)
        truncation = np.maximum(truncation, fitted.EXTRAPOLATION_SHARE * share * distances)
    errors, mu = truncation + others, fine.evaluation.mu
    errors[0] += at_targets * fitted.TARGET_SHARE * np.abs(mu) @ errors[2 : 2 + len(mu)]
    errors[:2] += _unfinished(problem, fine) + _rounding(problem, fine.temperature)
    errors[0] = min(errors[0], abs(fine.evaluation.energy - problem.hamiltonian.constant) + problem.hamiltonian.spread)
    return float(errors[0]), float(errors[1]), fitted.LATTICE_CHARGE_SHARE * errors[2:]


def _unknown(problem: Problem, run: Sample, at_targets: bool) -> Errors:
    """The way to the furthest value that any state has."""
    hamiltonian, values = problem.hamiltonian, run.values
    middles = hamiltonian.constant - np.array([0.0, entropic := values.temperature * problem.log_size / 2])
    energy, free_energy = np.abs(_energies(problem, values, at_targets) - middles) + hamiltonian.spread + (0, entropic)
    mu = mu_ceiling(problem, values.temperature, values.evaluation.mu)
    free = np.array([2 * operator.spread for operator in run.free_operators])
    return Errors(float(energy), float(free_energy), 2 * problem.operator_sizes[1:], mu, free)


def _rounding(problem: Problem, temperature: float) -> float:
    return problem.sites * (4e-11 * problem.hamiltonian.coupling + 2e-12 * temperature)


def _unfinished(problem: Problem, values: ThermalValues) -> float:
    """The energy that a frozen state may still give up."""
    if values.frozen_at is None:
        return 0.0
    return fitted.FROZEN_SHARE * (entropy(problem, values.temperature, values.evaluation) or 0.0) / values.frozen_at


def needs_third(problem: Problem, runs: Sequence[Sample], at_targets: bool) -> bool:
    """Not if the first two are as far apart as truncation usually puts them. Its weight then sets the floors."""
    fine, coarse = runs[:2]
    if fine.values.own_errors is not None:
        return False
    if fine.capped or not evenly_spaced(fine.precision, coarse.precision):
        return True
    apart = np.abs(_energies(problem, fine.values, at_targets) - _energies(problem, coarse.values, at_targets))
    typical = fine.precision.level * problem.sites
    if fine.values.interpolated:  # its floor covers runs that agree by accident
        return apart[0] >= fitted.USUAL_DISTANCES[1] * typical * problem.hamiltonian.coupling
    usual = is_usual(apart[0], typical * problem.hamiltonian.coupling)
    usual &= fine.values.discarded_weight > fitted.USUAL_WEIGHT * typical
    return fine.values.frozen_at is not None or not usual


def _energies(problem: Problem, values: ThermalValues, at_targets: bool) -> np.ndarray:
    """Energy and free energy, at the targets if the run nearly meets them."""
    found = values.evaluation
    assert found.log_partition is not None
    energies = np.array([found.energy, -values.temperature * found.log_partition])
    if at_targets:
        energies += [found.mu @ (problem.target_values - found.charges), found.mu @ problem.target_values]
    return energies


def _quantities(problem: Problem, run: Sample, mu: np.ndarray, response: np.ndarray, at_targets: bool) -> np.ndarray:
    """The energies, the charges at `mu`, and the free charges."""
    charges = run.values.evaluation.charges + response @ (mu - run.values.evaluation.mu)
    return np.concatenate([_energies(problem, run.values, at_targets), charges, run.free_charges])


def _energy_errors(problem: Problem, run: Sample, distances: np.ndarray, runs: int, enough: bool) -> list[float]:
    """The errors of the energy and the free energy, from their signed distances as [pair of runs, which of the two].

    `enough` tells whether that number of `runs` is all that these distances call for.
    """
    values, coupling = run.values, problem.hamiltonian.coupling
    temperature, typical = values.temperature, run.precision.level * problem.sites * coupling
    dropped = values.discarded_weight * (coupling + 2 * temperature)
    share = fitted.DISTANCE_SHARE if problem.period is None else fitted.WAVE_DISTANCE_SHARE
    pairs = zip(distances[0], distances[1] if runs == 3 else [None, None], strict=True)
    if enough:
        errors = np.array([error_from_distances(first, second, typical, share) for first, second in pairs])
    else:
        errors = np.array([error_without_third(first, typical) for first in distances[0]])
    ratios = np.divide(distances[1], distances[0], out=np.zeros(2), where=distances[0] != 0)
    last_step = min(fitted.WARY_WEIGHT_SHARE * values.last_discarded_weight * temperature, fitted.WARY_LIMIT * typical)
    errors, distances = errors.clip(max(last_step, values.step_error * typical)), np.abs(distances)
    if runs == 2:  # either of the two can agree by accident
        errors = errors.clip(min(errors.max(), fitted.WARY_LIMIT * typical))
    errors = np.maximum(errors, errors[::-1] * (fitted.MUTUAL_SHARE, 1.0 if problem.sharp else fitted.MUTUAL_SHARE))
    if run.capped:
        stuck = fitted.STUCK_BOND * problem.sites * problem.hamiltonian.bandwidth / run.precision.max_bond**3
        wide, steady, part = fitted.STEADY_CAP
        slow = (np.array(fitted.CAPPED_SHARES)[:, None] * distances).max(axis=0)
        slow[(ratios >= steady) & (run.precision.max_bond >= wide)] *= part
        errors = np.maximum(errors, slow).clip(stuck * (1 if runs > 1 else 5))
        errors[0] = max(errors[0], fitted.CAPPED_ENERGY_SHARE * slow[1])
    if runs == 1:
        errors = errors.clip(fitted.LONE_SHARES[0] * dropped + fitted.LONE_SHARES[1] * typical)
        if problem.period:  # where phases nearly coexist, a rough run can lose one of them
            errors = errors.clip(2 * problem.hamiltonian.spread)
    # What all runs can get wrong unnoticed: a part linear in the dropped amplitude when cold, and rounding.
    floor = fitted.AMPLITUDE_SHARE * values.discarded_weight**0.5 * coupling * min(1, 0.7 * coupling / temperature) ** 2
    floor = floor if run.capped else min(floor, values.amplitude_limit * typical)
    floors = floor * np.array([1, fitted.SHARP_AMPLITUDE if problem.sharp else 1]) + _rounding(problem, temperature)
    return np.hypot(errors, floors + _unfinished(problem, values)).tolist()
