"""Newton's method with regularisation and backtracking: Algorithms 3 and 4 of arXiv:2508.09103."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.options import Options
from .objective import Objective, noise
from .step import Step, energy_reach

_HALVINGS = 50
_FARTHEST = 1e3
"""Of the coupling: a longer step is halved without being tried."""


@dataclass
class NewtonStep(Step):
    """Solve (∇²f − λI)Δ = ∇f, then halve η in μ − ηΔ until the step makes progress.

    λ keeps the matrix negative definite and Δ no longer than about `reach`: at low T the Hessian
    is nearly zero between level crossings. Progress is a rise in f. The paper's test, a smaller
    gradient, stalls on such plateaus, so it decides only where f is sampled.
    """

    STORED = ("step_size", "reach")
    OPTIONS = ("step_size", "hessian_shots")

    step_size: float
    reach: float

    @classmethod
    def starting(cls, backend: Backend, options: Options) -> NewtonStep:
        return cls(options.step_size or 1.0, 2 * energy_reach(backend))

    def __call__(self, objective: Objective, current: Evaluation) -> Evaluation | None:
        scales = objective.problem.charge_scales
        gradient = objective.gradient(current) / scales
        levels, vectors = np.linalg.eigh(objective.curvature(objective.backend.hessian(current.mu)))
        shift = max(0.0, -2 * levels[0]) + np.linalg.norm(gradient) / self.reach
        direction = tidy(vectors @ (vectors.T @ gradient / (levels + shift)))
        for halvings in range(_HALVINGS):
            step = self.step_size * 0.5**halvings * direction
            trial = objective.evaluate(current.mu + step / scales)
            if _improves(objective, current, trial, gradient @ step):
                self.reach = min(2 * self.reach, 1e30) if halvings == 0 else self.reach * 0.5 ** (halvings - 1)
                return trial
        return None


@dataclass
class PlainNewtonStep(Step):
    """The paper's own step: solve ∇²f Δ = ∇f, then halve η in μ − ηΔ until the gradient is smaller.

    As there, a sampled Hessian that is not negative definite is shifted until it is, and nothing else is added.
    """

    STORED = ("step_size",)
    OPTIONS = ("step_size", "hessian_shots")

    step_size: float

    @classmethod
    def starting(cls, backend: Backend, options: Options) -> PlainNewtonStep:
        return cls(options.step_size or 1.0)

    def __call__(self, objective: Objective, current: Evaluation) -> Evaluation | None:
        scales = objective.problem.charge_scales
        levels, vectors = np.linalg.eigh(objective.curvature(objective.backend.hessian(current.mu)))
        levels += max(0.0, -2 * levels[0]) * bool(current.shots)
        levels = levels.clip(max(1e-15 * levels[-1], 1e-100 / objective.temperature))
        step = self.step_size * tidy(vectors @ (vectors.T @ (objective.gradient(current) / scales) / levels))
        excess = np.abs(step).max() / (_FARTHEST * energy_reach(objective.backend))
        skipped = math.ceil(math.log2(excess)) if excess > 1 else 0
        for halvings in range(skipped, skipped + _HALVINGS):
            trial = objective.evaluate(current.mu + 0.5**halvings * step / scales)
            if objective.residual(trial) < objective.residual(current) + noise(trial):
                return trial
        return None

    def stall(self, residual: float) -> str:
        return (
            f"‖∇f‖ stalled at {residual:.3g}: no part of the Newton step makes the gradient smaller. "
            "That is typical of a plateau at low T. Use --method newton or auto."
        )


def _improves(objective: Objective, current: Evaluation, trial: Evaluation, slope: float) -> bool:
    if trial.shots:
        uphill = objective.gradient(trial) @ (trial.mu - current.mu) > 0
        return bool(uphill or objective.residual(trial) < objective.residual(current) + noise(trial))
    return objective.gain(current, trial) > 0.05 * slope


def tidy(step: np.ndarray) -> np.ndarray:
    """Remove rounding dust, which would make a real H − μ·Q complex or break its symmetry."""
    return np.where(np.abs(step) > 1e-13 * np.abs(step).max(), step, 0.0)
