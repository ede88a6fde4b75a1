"""Gradient ascent and Nesterov's method: Algorithms 1 and 2 of arXiv:2508.09103, and its Section V A."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.options import Options
from ..core.problem import Problem
from ..operators.matrices import has_terms
from ..operators.terms import Operator
from .objective import Objective
from .step import Step


def operator_norm(operator: Operator) -> float:
    """‖Q‖: exact for a sum of site operators or up to 1024 states of support, otherwise an upper bound."""
    if operator.site_matrices is not None:
        ends = np.linalg.eigvalsh(operator.site_matrices)[:, [0, -1]].sum(axis=0)
        return float(np.abs(operator.constant + operator.counted_share * ends).max())
    if operator.counted_share == 1 and operator.space.at(operator.support).size(len(operator.support)) <= 1024:
        local = operator.on_sites(operator.support) if has_terms(operator) else operator
        return float(np.abs(np.linalg.eigvalsh(local.to_numpy())).max())
    return abs(operator.constant) + operator.spread


def paper_step_size(problem: Problem, temperature: float) -> float:
    """1/L, with the smoothness L = (2/T) Σ‖Qᵢ‖², to which measured targets add their largest σ²/T."""
    squared_norms = sum(operator_norm(charge) ** 2 for charge in problem.constraints)
    return temperature * problem.quantum / (2 * squared_norms + problem.target_variances.max(initial=0.0) or 1.0)


@dataclass
class GradientStep(Step):
    STORED = OPTIONS = ("step_size",)
    FIRST_ORDER = True

    step_size: float

    @classmethod
    def starting(cls, backend: Backend, options: Options) -> GradientStep:
        return cls(options.step_size or paper_step_size(backend.problem, backend.temperature))

    def __call__(self, objective: Objective, current: Evaluation) -> Evaluation:
        return objective.evaluate(current.mu + self.step_size * objective.gradient(current))


@dataclass
class NesterovStep(Step):
    """v ← τv + η∇f(μ + τv), μ ← μ + v. The points that are evaluated and reported are μ + τv.

    Without a fixed `momentum`, τ = (k − 1)/(k + 2), and k restarts when v turns downhill.
    """

    STORED = ("step_size", "momentum", "anchor", "count")
    OPTIONS = ("step_size", "momentum")
    FIRST_ORDER = True

    step_size: float
    momentum: float | None = None
    anchor: np.ndarray | None = None
    count: int = 0

    @classmethod
    def starting(cls, backend: Backend, options: Options) -> NesterovStep:
        return cls(options.step_size or paper_step_size(backend.problem, backend.temperature), options.momentum)

    def __call__(self, objective: Objective, current: Evaluation) -> Evaluation:
        gradient = objective.gradient(current)
        moved = current.mu + self.step_size * gradient
        velocity = moved - (current.mu if self.anchor is None else self.anchor)
        self.count = self.count + 1 if gradient @ velocity > 0 else 1
        self.anchor = moved
        momentum = (self.count - 1) / (self.count + 2) if self.momentum is None else self.momentum
        return objective.evaluate(moved + momentum * velocity)
