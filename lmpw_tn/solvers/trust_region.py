"""The method `auto`: Newton or quasi-Newton steps inside a trust region on f."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.options import Options
from ..support.clock import check_time
from .newton import tidy
from .objective import Objective, noise
from .step import Step, energy_reach

_TRIES = 40


@dataclass
class TrustRegionStep(Step):
    """Works in μᵢ times the charge's scale, so that `radius` is an energy whatever the charges' units."""

    STORED = ("radius", "secant", "anchor")

    radius: float
    secant: np.ndarray | None = None
    """−∇²f as learnt from the steps, for a backend whose Hessian is costly."""
    anchor: list[np.ndarray] | None = None
    """The μ and charges that the next secant starts from. Sampled steps add up until they beat the noise."""

    @classmethod
    def starting(cls, backend: Backend, options: Options) -> TrustRegionStep:
        return cls(energy_reach(backend))

    def __call__(self, objective: Objective, current: Evaluation) -> Evaluation | None:
        scales = objective.problem.charge_scales
        gradient = objective.gradient(current) / scales
        curvature = self._curvature(objective, current.mu)
        negligible = 0.03 * current.resolution / (scales.max() * np.sqrt(len(scales)))
        for _ in range(_TRIES):
            check_time()
            step = best_step(curvature, gradient, self.radius, min(negligible, 1e-3 * np.abs(gradient).max()))
            if (current.mu + step / scales == current.mu).all():
                return None
            trial = objective.evaluate(current.mu + step / scales)
            ratio = objective.gain(current, trial) / (gradient @ step - step @ curvature @ step / 2)
            resolved = objective.residual(current) > 3 * noise(current)
            length = float(np.linalg.norm(step))
            if ratio < 0.25 and resolved:
                self.radius = length / 4
            elif ratio > 0.6:
                self.radius = min(max(self.radius, 2.5 * length), 1e30)
            mu, charges = self.anchor or (current.mu, current.charges)
            self.anchor = [mu, charges]
            moved = trial.mu - mu
            change = trial.charges - charges + objective.problem.target_variances * moved / objective.temperature
            expected = np.linalg.norm(scales * (curvature @ (moved * scales)))
            if self.secant is not None and max(np.linalg.norm(change), expected) > 4 * noise(trial):
                curvature = self.secant = secant_update(curvature, moved * scales, change / scales)
                self.anchor = None
            if ratio > 0.02 or objective.residual(trial) < 3 * noise(trial):
                return trial
            if not resolved:
                self.radius = length / 2
        return None

    def _curvature(self, objective: Objective, mu: np.ndarray) -> np.ndarray:
        if self.secant is not None:
            return self.secant
        guess = objective.backend.hessian_guess(mu)
        hessian = objective.backend.hessian(mu) if guess is None else guess
        check_time()
        levels, vectors = np.linalg.eigh(objective.curvature(hessian))
        curvature = (vectors * np.abs(levels)) @ vectors.T
        self.secant = None if guess is None else curvature
        return curvature


def best_step(curvature: np.ndarray, gradient: np.ndarray, radius: float, negligible: float) -> np.ndarray:
    """The maximum of g·Δ − ΔᵀχΔ/2 over ‖Δ‖ ≤ radius.

    Negligible parts of g are left alone where χ would turn them into long steps. Otherwise μ would
    drift along directions that dependent charges and plateaus leave undetermined.
    """
    levels, vectors = np.linalg.eigh(curvature)
    levels = np.maximum(levels, 0.0)
    parts = vectors.T @ gradient
    parts[(np.abs(parts) < negligible) & (levels < 1e-6 * np.abs(parts).max() / radius + 1e-10 * levels[-1])] = 0
    shift = max(1e-200, float((np.abs(parts) / radius - levels).max()))
    for _ in range(30):  # Newton on 1/‖Δ‖, which rises to the root from this side
        step = parts / (levels + shift)
        length = np.linalg.norm(step)
        if length <= 1.01 * radius:
            break
        shift += (length / radius - 1) * length**2 / np.sum(step**2 / (levels + shift))
    return tidy(vectors @ step)


def secant_update(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS with Powell's damping, which keeps the matrix positive semidefinite."""
    image = curvature @ step
    expected = step @ image
    if change @ step < 0.1 * expected:
        change = image + 0.9 * expected / (expected - change @ step) * (change - image)
    if change @ step <= 0:
        return curvature
    old = np.outer(image, image) / expected if expected > 0 else 0.0
    return curvature - old + np.outer(change, change) / (change @ step)
