"""How far μ and the energy can be from the optimum, when the charges are known only so well."""

from __future__ import annotations

import numpy as np

from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..support import fitted

LINEAR_RANGE = 0.3
"""A change in μ/T up to which the susceptibility of a conserved charge stays about the same."""
_QUIET = 0.1
"""A variance below which a charge may be on a plateau."""


def learns_couplings(problem: Problem) -> bool:
    """Whether μ is itself the answer: there are many charges, and they are measured or there is no H beside them."""
    return len(problem.names) >= fitted.MANY_CHARGES and bool(problem.target_errors or not problem.hamiltonian.coupling)


def mu_ceiling(problem: Problem, temperature: float, mu: np.ndarray) -> np.ndarray:
    """How far `mu` can be from the optimum when nothing else is known: a larger field would overturn any site."""
    return np.abs(mu) + (2 * problem.hamiltonian.bandwidth + 3 * temperature) / problem.charge_scales


def inverse_response(problem: Problem, temperature: float, response: np.ndarray) -> np.ndarray:
    """∂μ/∂q, from the susceptibility `response`, along the μ that change the state or the fit."""
    rows = symmetries_of(problem).directions
    levels, vectors = np.linalg.eigh(rows @ (response + problem.slack(temperature)) @ rows.T)
    modes, floor = vectors.T @ rows, max(1e-15 * np.abs(levels).max(), 1e-100)
    return modes.T / np.abs(levels).clip(floor) @ modes


def mu_error(
    problem: Problem,
    temperature: float,
    mu: np.ndarray,
    response: np.ndarray,
    residuals: np.ndarray,
    errors: np.ndarray,
    directions: np.ndarray,
) -> np.ndarray:
    """The error of μ, when the charges miss their targets by `residuals` and have these `errors` themselves.

    `response` is ∂⟨Q⟩/∂μ. The optimum lies along the rows of `directions`, each of which moves a site by about one
    unit of energy. On a plateau, or many standard deviations from the targets, only the ceiling holds.
    """
    if not len(directions):
        return np.zeros(len(mu))
    levels, vectors = np.linalg.eigh(directions @ (response + problem.slack(temperature)) @ directions.T)
    modes = vectors.T @ directions
    missed, blurred = np.abs(modes) @ residuals, np.abs(modes) @ errors
    levels = np.maximum(levels, 1e-30 / temperature)
    doubtful = (missed + blurred * (levels * temperature < _QUIET * problem.quantum)) / levels
    far = doubtful > LINEAR_RANGE * temperature
    if far.any() and not symmetries_of(problem).conserved:  # then it changes with μ on the scale of H, not of T
        far &= doubtful > 0.1 * problem.energy_scale
    ceiling = float((mu_ceiling(problem, temperature, mu) * problem.charge_scales).max())
    # The response can fade by this factor on the way to the targets.
    fading = np.minimum(1 + missed**2 / (levels * temperature * problem.quantum), 10)
    if len(directions) >= fitted.MANY_CHARGES and not far.any():  # each μ then feels only the charges near it
        return 2 * np.abs(modes.T / levels @ modes) @ (fading.max() * residuals + errors)
    steps = np.minimum((fading * missed + blurred) / levels, 3 * ceiling)
    return np.where(far, np.maximum(steps / 3, ceiling), np.minimum(steps, ceiling)) @ np.abs(modes)


def residual_cost(problem: Problem, mu: np.ndarray, residuals: np.ndarray) -> float:
    """An estimate of how far the energy moves when the charges move by `residuals`.

    The slope is μ at T = 0 and μ − T ∂μ/∂T above it. Next to a curved boundary it doubles.
    Without H only the paper's output and the entropy move, and their slope is μ itself.
    """
    if not problem.hamiltonian.coupling and learns_couplings(problem):
        return fitted.BOUND_MARGIN * abs(float(mu @ residuals))
    slopes = 3 * np.abs(mu) + problem.hamiltonian.coupling / problem.charge_scales
    return float(slopes @ np.abs(residuals))
