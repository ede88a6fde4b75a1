"""Newton's method with regularisation and backtracking: Algorithms 3 and 4 of arXiv:2508.09103."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.options import Options
from .objective import Objective, noise
from .step import Step, energy_reach

_HALVINGS = 50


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
        levels, vectors = np.linalg.eigh(-objective.backend.hessian(current.mu) / np.outer(scales, scales))
        shift = max(0.0, -2 * levels[0]) + np.linalg.norm(gradient) / self.reach
        direction = tidy(vectors @ (vectors.T @ gradient / (levels + shift)))
        for halvings in range(_HALVINGS):
            step = self.step_size * 0.5**halvings * direction
            trial = objective.evaluate(current.mu + step / scales)
            if _improves(objective, current, trial, gradient @ step):
                self.reach = min(2 * self.reach, 1e30) if halvings == 0 else self.reach * 0.5 ** (halvings - 1)
                return trial
        return None


def _improves(objective: Objective, current: Evaluation, trial: Evaluation, slope: float) -> bool:
    if trial.shots:
        uphill = objective.gradient(trial) @ (trial.mu - current.mu) > 0
        return bool(uphill or objective.residual(trial) < objective.residual(current) + noise(trial))
    return objective.gain(current, trial) > 0.05 * slope


def tidy(step: np.ndarray) -> np.ndarray:
    """Remove rounding dust, which would make a real H − μ·Q complex or break its symmetry."""
    return np.where(np.abs(step) > 1e-13 * np.abs(step).max(), step, 0.0)
