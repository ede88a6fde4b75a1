"""The concave objective f(μ) = μ·q − T ln Z(μ), as the steps see it.

Each target with an error σ subtracts σ²μ²/2T. That makes f the dual of F + T χ²/2.
"""

from __future__ import annotations

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.problem import Problem
from ..core.result import free_energy, gradient, lmpw_estimate
from ..support.errors import AccuracyError, InfeasibleError


class Objective:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.problem = backend.problem
        self.temperature = backend.temperature

    def evaluate(self, mu: np.ndarray, share: float = 1.0) -> Evaluation:
        evaluation = self.backend.evaluate(mu) if share == 1 else self.backend.evaluate_share(mu, share)
        if not (np.isfinite(evaluation.charges).all() and np.isfinite(evaluation.energy)):
            raise AccuracyError(
                f"the backend gave a value that is not finite at μ = {mu.tolist()}. "
                "Use a smaller --step-size or --initial-mu, or --method auto."
            )
        if (value := free_energy(self.problem, self.temperature, evaluation)) is not None:
            # No entropy is negative, so an f above the state's own estimate is wrong.
            value = min(value, lmpw_estimate(self.problem, self.temperature, evaluation))
            self._refuse_exact_targets(mu, value - self._value_error(evaluation))
        return evaluation

    def _refuse_exact_targets(self, mu: np.ndarray, value: float) -> None:
        """Without the measured charges, f would be lower by at most their μ times the most that they can miss."""
        problem, measured = self.problem, self.problem.target_variances > 0
        farthest = np.abs(problem.aims(mu, self.temperature)) + problem.operator_sizes[1:]
        refuse_if_above_spectrum(problem, mu * ~measured, value - float(np.abs(mu * measured) @ farthest))

    def gradient(self, evaluation: Evaluation) -> np.ndarray:
        return gradient(self.problem, self.temperature, evaluation)

    def curvature(self, hessian: np.ndarray) -> np.ndarray:
        """−∇²f, from the backend's Hessian or a guess at it, for μ in units of each charge's scale."""
        scales = self.problem.charge_scales
        return (self.problem.slack(self.temperature) - hessian) / np.outer(scales, scales)

    def residual(self, evaluation: Evaluation) -> float:
        return float(np.linalg.norm(self.gradient(evaluation)))

    def value(self, evaluation: Evaluation) -> float | None:
        free = free_energy(self.problem, self.temperature, evaluation)
        return (
            None if free is None else free + self.problem.target_variances @ evaluation.mu**2 / (2 * self.temperature)
        )

    def _value_error(self, evaluation: Evaluation) -> float:
        size = np.abs(evaluation.mu) @ np.abs(self.problem.target_values) + abs(evaluation.energy)
        return self.temperature * evaluation.log_partition_error + 1e-14 * float(size)

    def gain(self, before: Evaluation, after: Evaluation) -> float:
        """f(after) − f(before): from f where that resolves it, otherwise from the two slopes."""
        step = after.mu - before.mu
        first, last = self.gradient(before) @ step, self.gradient(after) @ step
        old, new = self.value(before), self.value(after)
        if old is None or new is None or abs(first) < 10 * self._value_error(after):
            return float(first + last) / 2
        return float(np.clip(new - old, min(first, last), first))  # the range that concavity allows


def noise(evaluation: Evaluation) -> float:
    """The typical length of the sampling error of the gradient."""
    return float(np.linalg.norm(evaluation.known_errors)) if evaluation.shots else 0.0


def refuse_if_above_spectrum(problem: Problem, mu: np.ndarray, dual_value: float) -> None:
    """Weak duality: f(μ) ≤ λ_max(H) + μ·q − λ_max(μ·Q), so f above H's spectrum proves infeasibility."""
    excess = dual_value - problem.hamiltonian.constant - problem.hamiltonian.spread
    if excess > 1e-12 * (problem.hamiltonian.spread + np.abs(mu) @ problem.charge_scales) and mu.any():
        largest = np.abs(mu).max()
        raise out_of_reach(problem, mu / largest, float((mu @ problem.target_values - excess) / largest))


def out_of_reach(problem: Problem, direction: np.ndarray, reach: float) -> InfeasibleError:
    """The error for a direction v with v·q above `reach`, an upper bound on λ_max(v·Q)."""
    named = {name: float(v) for name, v in zip(problem.names, direction, strict=True) if abs(v) > 1e-9}
    sign = -1.0 if all(v < 0 for v in named.values()) else 1.0
    parts = [("+ " if sign * v > 0 else "− ") + f"{abs(v):.6g} ".removeprefix("1 ") + n for n, v in named.items()]
    needed, reached = distinct_digits(*(sign * float(v) for v in (direction @ problem.target_values, reach)))
    return InfeasibleError(
        f"{describe_targets(problem, list(named))} ⟨{' '.join(parts).removeprefix('+ ')}⟩ = {needed}, but every "
        f"state has {'at most' if sign > 0 else 'at least'} {reached}. Move the targets into reach, or drop one.",
        named,
    )


def describe_targets(problem: Problem, names: list[str]) -> str:
    listed = ", ".join(f"{name}={problem.targets[name]:.12g}" for name in names)
    return f"targets {listed} need" if len(names) > 1 else f"target {listed} needs"


def distinct_digits(first: float, second: float) -> tuple[str, str]:
    """Both numbers with four digits, or with as many as tell them apart."""
    digits = next((n for n in range(4, 17) if f"{first:.{n}g}" != f"{second:.{n}g}"), 17)
    return f"{first + 0.0:.{digits}g}", f"{second + 0.0:.{digits}g}"
