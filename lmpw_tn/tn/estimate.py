"""The errors of a cooling, from its distance to two cheaper ones. Every reported quantity gets them here.

scaling_studies/validate.py tests these rules.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend import Evaluation
from ..problem import Problem
from ..result import entropy
from ..solvers.sensitivity import mu_blur

RUNG_RATIO = 4.0
"""Each cheaper run is set up to have this many times the error of the next."""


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
    fine, count = runs[0], len(problem.names)
    temperature, mu = fine.temperature, fine.evaluation.mu
    values = [_values(problem, run, mu, response, at_targets) for run in runs]
    steps = [_linked(np.abs(a - b)) for a, b in itertools.pairwise(values)]
    shares = _shares([float(step[:2].max()) for step in steps], fine.capped)
    errors = np.max([0 * values[0], *(share * step for share, step in zip(shares, steps, strict=False))], axis=0)
    floor = _floor(problem, fine, len(runs))
    if not fine.capped:
        errors[:2] = np.maximum(errors[:2], _stunted_growth(problem, fine))
    errors[:2] = np.hypot(errors[:2], floor)
    if fine.capped and fine.max_bond < 4:  # no cheaper run is left to compare with
        errors[:2] = np.maximum(errors[:2], 2 * problem.hamiltonian.spread)
    charge_floor = floor / (problem.energy_scale + temperature)
    charges = errors[2 : 2 + count] + charge_floor * problem.charge_scales
    residuals = np.abs(problem.target_values - fine.evaluation.charges)
    mu_errors = mu_blur(problem, temperature, mu, response, charges + residuals, directions)
    mu_errors += np.abs(mu) * (not len(directions))
    if fine.frozen_at is not None:
        mu_errors += np.abs(directions).sum(axis=0) * 3 / fine.frozen_at
    missed = 2 * float(np.sum(residuals / problem.charge_scales)) * at_targets
    free = errors[2 + count :] + (charge_floor + missed) * np.array([q.coupling for q in problem.free_charges.values()])
    return Errors(float(errors[0]), float(errors[1]), charges, mu_errors, free)


def _values(problem: Problem, run: Outcome, mu: np.ndarray, response: np.ndarray, at_targets: bool) -> np.ndarray:
    """Energy and free energy, at the targets if the run nearly meets them; the charges at `mu`; the free charges."""
    found = run.evaluation
    assert found.log_partition is not None
    energies = np.array([found.energy, -run.temperature * found.log_partition])
    if at_targets:
        energies += [found.mu @ (problem.target_values - found.charges), found.mu @ problem.target_values]
    return np.concatenate([energies, found.charges + response @ (mu - found.mu), run.free])


def _linked(distance: np.ndarray) -> np.ndarray:
    """Energy or free energy can agree by accident, but seldom both."""
    energy, free = distance[:2]
    return np.array([max(energy, 0.6 * free), max(free, 0.4 * energy), *distance[2:]])


def _shares(distances: Sequence[float], capped: bool) -> tuple[float, float]:
    if not capped:
        return (0.7, 0.18) if len(distances) > 1 else (2.0, 0.0)
    if len(distances) < 2 or not distances[0]:
        return 6.0, 0.18
    return float(np.clip(2.5 / max(distances[1] / distances[0] - 1, 1e-9), 1.5, 6.0)), 0.18


def _floor(problem: Problem, run: Outcome, runs: int) -> float:
    coupling, temperature = problem.hamiltonian.coupling, run.temperature
    linear = 0.011 * run.discarded**0.5 * coupling * min(1.0, 0.7 * coupling / temperature) ** 2
    floor = (run.discarded + 1e-12 * problem.sites) * (coupling + 2 * temperature) + linear
    if runs == 1:
        floor = 10 * floor + 3 * run.level * problem.sites * coupling
    if run.frozen_at is None:
        return floor
    # Further cooling can release at most T·S. Levels whose splitting is below T release about half of that.
    return floor + 0.5 * (entropy(problem, temperature, run.evaluation) or 0.0) * (1 / run.frozen_at - temperature)


def _stunted_growth(problem: Problem, run: Outcome) -> np.ndarray:
    return run.last_discarded * (8 * problem.hamiltonian.coupling + 40 * run.temperature) * np.array([1.0, 0.5])
