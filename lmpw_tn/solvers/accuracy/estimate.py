"""The errors of a cooling, from its distance to two cheaper ones. Every reported quantity gets them here.

The constants are fitted to the validation set's seeds below 100, and scaling_studies/validate.py tests them on others.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.backend import Evaluation
from ...core.problem import Problem
from ...core.result import entropy
from ..sensitivity import mu_blur

PRECISION_RATIO = 4.0
"""Each cheaper run is set up to have this many times the error of the next."""
_SHARES = np.array([0.75, 0.1])
"""Of the distances to the next run and from that to the third. If the ratio holds, 1/3 and 1/12 would be exact."""
_WARY_SHARES = np.array([7.0, 2.2])
"""The same for errors below `_TYPICAL`. There the runs may keep the same Schmidt values, and agree by accident."""
_TYPICAL = 2.3
"""The error, in units of level × sites × coupling, that few runs exceed."""
_CHARGE_SHARES = np.array([4.0, 1.0])
"""The same for charges, whose errors change sign from run to run."""


@dataclass(frozen=True)
class Outcome:
    """What one run found at one temperature."""

    temperature: float
    evaluation: Evaluation
    free: np.ndarray
    """The charges without a target."""
    level: float
    discarded: float
    last_discarded: float
    frozen_at: float | None
    max_bond: int
    capped: bool


@dataclass(frozen=True)
class Errors:
    energy: float
    free_energy: float
    charges: np.ndarray
    """Against the true ⟨Q⟩ at the reported μ."""
    mu: np.ndarray
    free: np.ndarray


def estimate(
    problem: Problem, runs: Sequence[Outcome], response: np.ndarray, directions: np.ndarray, at_targets: bool
) -> Errors:
    """For the first of up to three `runs` of falling precision, which meet the targets or else share their μ.

    `response` is ∂⟨Q⟩/∂μ, and the rows of `directions` span the μ that symmetry leaves open.
    """
    fine, count, scales = runs[0], len(problem.names), problem.charge_scales
    temperature, mu = fine.temperature, fine.evaluation.mu
    values = [_values(problem, run, mu, response, at_targets) for run in runs]
    steps = np.zeros((2, len(values[0])))
    for k, (finer, coarser) in enumerate(itertools.pairwise(values)):
        steps[k] = np.abs(finer - coarser)
    enough = len(runs) == 3 or (len(runs) == 2 and not needs_third(problem, runs, at_targets))
    energy, free_energy = _energy_errors(problem, fine, steps[:, :2], len(runs), enough)
    rough = not enough or fine.frozen_at is not None

    units = np.array([*scales, *(charge.coupling for charge in problem.free_charges.values())])
    variances = np.abs(np.diag(response)) * temperature / scales**2
    # When cold, a small error in energy shifts the weights. Three runs show that in a total charge, but not in a part.
    variances = np.concatenate([variances * rough, np.full(len(fine.free), 4)])
    residuals = np.abs(problem.target_values - fine.evaluation.charges)
    every = _charge_errors(problem, fine, steps[:, 2:] / units.clip(1e-300), variances, max(energy, free_energy), rough)
    every[count:] += 2 * np.sum(residuals / scales) * at_targets
    charges, free = np.split(every * units, [count])

    mu_errors = mu_blur(problem, temperature, mu, response, residuals, charges, directions)
    if not len(directions):  # the true μ is 0
        mu_errors = np.abs(mu) + 1e-12 * problem.energy_scale / scales
    if fine.frozen_at is not None:  # μ still moves by about the T at which the cooling ended, which is far above this T
        mu_errors = mu_errors + 3 * np.abs(directions).sum(axis=0) / fine.frozen_at
        charges = charges + (3 * variances[:count] + 2) * scales + 2 * residuals
        undecided = entropy(problem, temperature, fine.evaluation) or 0.0
        free = free + 2 * (undecided + undecided**0.5) * units[count:]
    return Errors(energy, free_energy, np.minimum(charges, 2 * problem.operator_sizes[1:]), mu_errors, free)


def needs_third(problem: Problem, runs: Sequence[Outcome], at_targets: bool) -> bool:
    """Not if the first two are as far apart as truncation usually puts them. Its weight then sets the floors."""
    fine, coarse = runs[:2]
    apart = np.abs(_energies(problem, fine, at_targets) - _energies(problem, coarse, at_targets))
    typical = fine.level * problem.sites * problem.hamiltonian.coupling
    usual = apart.min() > 0.7 * typical and fine.discarded > 0.15 * fine.level * problem.sites
    return fine.capped or fine.frozen_at is not None or not usual


def _energies(problem: Problem, run: Outcome, at_targets: bool) -> np.ndarray:
    """Energy and free energy, at the targets if the run nearly meets them."""
    found = run.evaluation
    assert found.log_partition is not None
    energies = np.array([found.energy, -run.temperature * found.log_partition])
    if at_targets:
        energies += [found.mu @ (problem.target_values - found.charges), found.mu @ problem.target_values]
    return energies


def _values(problem: Problem, run: Outcome, mu: np.ndarray, response: np.ndarray, at_targets: bool) -> np.ndarray:
    """The energies, the charges at `mu`, and the free charges."""
    charges = run.evaluation.charges + response @ (mu - run.evaluation.mu)
    return np.concatenate([_energies(problem, run, at_targets), charges, run.free])


def _energy_errors(problem: Problem, run: Outcome, steps: np.ndarray, runs: int, enough: bool) -> tuple[float, float]:
    """From the distances between the runs, as [pair of runs, energy or free energy]."""
    coupling, temperature = problem.hamiltonian.coupling, run.temperature
    typical, dropped = run.level * problem.sites * coupling, run.discarded * (coupling + 2 * temperature)
    steps = np.maximum(steps, [0.5, 0.7] * steps[:, ::-1])  # either can agree by accident, but seldom both
    wary = np.maximum((_WARY_SHARES[:, None] * steps).max(axis=0), 3 * run.last_discarded * temperature)
    errors = np.maximum((_SHARES[:, None] * steps).max(axis=0), np.minimum(wary, _TYPICAL * typical))
    if run.capped:  # so small a bond can stick, with nothing left to discard
        stuck = 10 * problem.sites * problem.hamiltonian.bandwidth / run.max_bond**3
        least = max(3 * dropped, 4 * typical, stuck * (1 if runs > 1 else 5))
        errors = np.maximum.reduce([errors, _capped_share(steps, runs) * steps[0], 0.6 * steps[1]]).clip(least)
    if not enough:
        errors = np.maximum(errors, 2 * steps[0]).clip(2 * dropped if runs == 2 else 20 * dropped + 5 * typical)
    # What all runs can get wrong unnoticed: a part linear in the dropped amplitude when cold, and rounding.
    floor = 0.007 * run.discarded**0.5 * coupling * min(1.0, 0.7 * coupling / temperature) ** 2
    floor += problem.sites * (4e-11 * coupling + 2e-12 * temperature)
    if run.frozen_at is not None:  # further cooling can release at most T·S
        floor += 0.8 * (entropy(problem, temperature, run.evaluation) or 0.0) / run.frozen_at
    energy, free_energy = np.hypot(errors, floor).tolist()
    return energy, free_energy


def _capped_share(steps: np.ndarray, runs: int) -> float:
    """Under a bond cap the runs differ in bond by a fixed factor, and their errors may fall slowly.

    This is the rest of the geometric series, with its ratio taken from the two distances.
    """
    first, second = steps.max(axis=1)
    return 4.0 if runs < 3 or not first else float(np.clip(2 / max(second / first - 1, 1e-9), 1.2, 4.0))


def _charge_errors(
    problem: Problem, run: Outcome, steps: np.ndarray, variances: np.ndarray, energy_error: float, rough: bool
) -> np.ndarray:
    """All in units of each charge's largest coefficient. An error in energy that depends on μ moves the charges."""
    errors = (_CHARGE_SHARES[:, None] * steps).max(axis=0) * (2.5 if run.capped or rough else 1.0)
    least = max(2 * energy_error / (problem.energy_scale + run.temperature), 14 * run.discarded)
    coldness = run.frozen_at or 1 / run.temperature
    return np.maximum(errors, 0.3 * energy_error * coldness * variances / problem.sites**0.5).clip(least)
