"""The numerics of Gibbs weights, safe at any temperature and at degenerate levels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.backend import Evaluation
from ..core.problem import Problem

NEGLIGIBLE_WEIGHT = 1e-26


def boltzmann(levels: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """The normalised weights and ln Z along the last axis, with the lowest level taken out first."""
    lowest = levels.min(axis=-1, keepdims=True)
    weights = np.exp(-(levels - lowest) / temperature)
    norm = weights.sum(axis=-1, keepdims=True)
    return weights / norm, (np.log(norm) - lowest / temperature)[..., 0]


def kubo_mori_kernel(levels: np.ndarray, weights: np.ndarray, temperature: float, columns: int) -> np.ndarray:
    """(pₘ − pₙ)/(Eₙ − Eₘ), and its limit p/T at equal levels, for all m and the first `columns` n."""
    gaps = np.abs(levels[..., :, None] - levels[..., None, :columns]) / temperature
    gaps = np.maximum(gaps, 1e-300)
    larger = np.maximum(weights[..., :, None], weights[..., None, :columns])
    return larger * (-np.expm1(-gaps) / gaps) / temperature


def rounding(problem: Problem, mu: np.ndarray) -> float:
    """The rounding error of an eigenvalue of H − μ·Q."""
    sizes = problem.operator_sizes
    return 4e-16 * float(sizes[0] + np.abs(mu) @ sizes[1:])


def evaluation(
    problem: Problem, temperature: float, mu: np.ndarray, energy: float, charges: np.ndarray, log_partition: float
) -> Evaluation:
    """Add the rounding errors. The default tolerance is 1e-10, unless rounded levels blur ⟨Q⟩ by more."""
    level_error = rounding(problem, mu)
    blur = min(2 * level_error / temperature, 1e-6)
    charge_errors = blur * problem.charge_scales + 1e-14 * problem.operator_sizes[1:]
    return Evaluation(
        mu,
        energy,
        charges,
        log_partition,
        energy_error=25 * level_error + blur * problem.hamiltonian.coupling,
        charge_errors=charge_errors,
        log_partition_error=25 * level_error / temperature + 1e-15 * problem.log_size,
        resolution=float(np.maximum(1e-10 * problem.charge_scales, charge_errors).max(initial=0.0)),
    )


def blurred(found: Evaluation, problem: Problem, temperature: float, level_error: float) -> Evaluation:
    """The evaluation with the errors of levels that are off by this much more than rounding alone would leave them."""
    blur = min(1.0, level_error / temperature)
    return replace(
        found,
        energy_error=found.energy_error + level_error + blur * min(temperature, problem.hamiltonian.coupling),
        charge_errors=found.known_errors + blur * problem.charge_scales,
        log_partition_error=found.log_partition_error + level_error / temperature,
    )
