"""The method `auto` on sampled gradients: few shots while the gradient is large, then averaged iterates.

Where ⟨Q⟩ is linear in μ, the mean of some gradients is the gradient at their mean μ, whatever the curvature. So
iterates that the noise cannot tell apart are pooled, and each step starts from the pool.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.options import Options
from ..support.stored import Stored
from .objective import Objective, noise
from .sensitivity import mu_ceiling
from .step import Step, energy_reach
from .stopping import Verdict, judge, stopped
from .trust_region import best_step, secant_update

_FEWEST = 1 / 64
"""All shares are of the shots of one whole estimate."""
_LOCATING = 2.0
"""The share that the pool must hold before the last estimate."""
_AIM = 0.3
"""Of the gradient: the noise wanted in the next one."""
_RESOLVED = 3.0
"""Standard errors."""
_TRIES = 12


@dataclass(frozen=True)
class Pool(Stored):
    """Means over some iterates, with μ and the gradient in units of each charge's scale."""

    STORED = ("place", "gradient", "errors", "variances", "share")

    place: np.ndarray
    gradient: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    """Over T. They bound the curvature."""
    share: float

    @cached_property
    def size(self) -> float:
        return _sigmas(self.gradient, self.errors)

    def __add__(self, other: Pool) -> Pool:
        a, b = (share / (self.share + other.share) for share in (self.share, other.share))
        means = {key: a * getattr(self, key) + b * getattr(other, key) for key in ("place", "gradient", "variances")}
        return Pool(errors=np.hypot(a * self.errors, b * other.errors), share=self.share + other.share, **means)


def _sigmas(values: np.ndarray, errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean((values / errors) ** 2)))


@dataclass
class AveragingStep(Step):
    STORED = ("radius", "secant", "pool", "learnt", "origin", "taken", "closing", "confined", "farthest")
    PATIENCE = 25

    radius: float
    secant: np.ndarray | None = None
    """−∇²f at the pool."""
    pool: Pool | None = None
    learnt: Pool | None = None
    """Where the next secant starts."""
    origin: list[Any] | None = None
    """The first energy and charges."""
    taken: int = 0
    closing: bool = True
    """Whether the latest estimate was whole, and meant to be the last."""
    confined: bool = True
    """Whether μ keeps to the symmetries of the targets. It does until the device is seen to break them."""
    farthest: list[float] | None = None
    """The length of μ and the residual when μ was last ten times shorter, once it is beyond all scales."""

    @classmethod
    def starting(cls, backend: Backend, options: Options) -> AveragingStep:
        return cls(energy_reach(backend))

    @classmethod
    def unpack(cls, packed: Any, **given: Any) -> Self:
        """Formats 1 and 2 hold a trust region, which goes on from its latest estimate."""
        return super().unpack(
            packed, **{key: Pool.unpack(packed[key]) for key in ("pool", "learnt") if packed.get(key)}
        )

    def first(self, objective: Objective, mu: np.ndarray, options: Options) -> Evaluation:
        """A start that was given may be the answer."""
        self.closing = options.max_iterations == 0 or options.warm_start or not len(mu)
        self.confined = not mu.any()
        return objective.evaluate(mu, 1.0 if self.closing else _FEWEST)

    def judge(self, objective: Objective, current: Evaluation, options: Options, default: float) -> Verdict:
        self._options = options
        if not self.closing:
            return Verdict(current, False)
        if self.origin is None:
            return judge(objective, current, options.tolerance, default)
        gradient, errors = objective.gradient(current), current.known_errors.clip(1e-300)
        if options.tolerance is not None and options.tolerance >= noise(current):
            met = objective.residual(current) <= options.tolerance
        else:
            met = _sigmas(gradient, errors) <= 1.2 + 1.5 / math.sqrt(len(gradient))
        if not met or self.pool is None:
            return Verdict(current, False)
        if self._is_last(-1) and self.pool.share < _LOCATING and not options.tolerance:
            return Verdict(current, False)
        return stopped(replace(current, energy_error=self._energy_error(objective, current)), options.tolerance)

    def _energy_error(self, objective: Objective, final: Evaluation) -> float:
        """With what the true residual adds. The slope of the energy is that along the way here, but at most μ."""
        assert self.origin is not None
        scales = objective.problem.charge_scales
        way = float(np.linalg.norm((final.charges - self.origin[1]) / scales))
        slopes, residuals = final.mu * scales, np.hypot(objective.gradient(final), final.known_errors) / (2 * scales)
        residuals *= math.sqrt(_symmetric_directions(objective).shape[1] / len(scales)) if self.confined else 1
        share = min(1.0, 1.3 * abs(final.energy - self.origin[0]) / max(way * float(np.linalg.norm(slopes)), 1e-300))
        return math.hypot(final.energy_error, share * float(np.linalg.norm(slopes * residuals)))

    def _is_last(self, shift: int = 0) -> bool:
        return self.taken + 1 + shift == self._options.max_iterations

    def __call__(self, objective: Objective, current: Evaluation) -> Evaluation | None:
        scales = objective.problem.charge_scales
        if self.pool is None:
            self.pool = self.learnt = _pool_of(objective, current)
            self.secant, self.origin = np.diag(self.pool.variances), [current.energy, current.charges]
        for _ in range(_TRIES):
            if self._runs_away(objective, self.pool):
                return None
            share, step = self._share(self.pool, scales), self._step(objective, self.pool)
            trial = objective.evaluate((self.pool.place + step) / scales, share)
            if self._take(self.pool, step, _pool_of(objective, trial)) or self._is_last():
                break
        self.taken += 1
        return trial

    def _share(self, pool: Pool, scales: np.ndarray) -> float:
        tolerance, residual = self._options.tolerance or 0.0, np.hypot(pool.gradient, 1.5 * pool.errors) * scales
        located = pool.share >= _LOCATING and pool.size <= _RESOLVED
        self.closing = located or bool(np.linalg.norm(residual) <= tolerance) or self._is_last()
        if self.closing:
            return 1.0
        wanted = pool.share / (_AIM * max(pool.size, 1.0)) ** 2
        if wanted >= 0.7:  # then take all that the pool still lacks
            wanted = 1.02 * _LOCATING - pool.share * (pool.size <= _RESOLVED)
        return float(np.clip(wanted, _FEWEST, _LOCATING))

    def _step(self, objective: Objective, pool: Pool) -> np.ndarray:
        assert self.secant is not None
        basis = _symmetric_directions(objective) if self.confined else np.eye(len(pool.place))
        across = np.eye(len(pool.place)) - basis @ basis.T
        expected = (np.diagonal(across).clip(0) + 1e-12) @ pool.errors**2
        if self.confined and np.sum((across @ pool.gradient) ** 2) > _RESOLVED**2 * expected:
            self.confined, basis = False, np.eye(len(pool.place))
            self.secant = _turning(
                self.secant, across, pool, objective.problem.target_values / objective.problem.charge_scales
            )
        if not basis.size:
            return 0 * pool.place
        return basis @ best_step(basis.T @ self.secant @ basis, basis.T @ pool.gradient, self.radius, 0.0)

    def _take(self, pool: Pool, step: np.ndarray, trial: Pool) -> bool:
        """Learn from a trial. False if it went too far to go on from."""
        assert self.secant is not None and self.learnt is not None
        blur = np.hypot(pool.errors, trial.errors)
        length, gain = float(np.linalg.norm(step)), float((pool.gradient + trial.gradient) @ step) / 2
        overshot = gain < -float(np.linalg.norm(blur * step))
        if overshot:
            self.radius = length / 3
        elif trial.gradient @ step > 0.3 * pool.gradient @ step + np.linalg.norm(trial.errors * step):
            self.radius = max(self.radius, 2.5 * length)
        elif trial.gradient @ step < -0.5 * pool.gradient @ step - 2 * np.linalg.norm(blur * step):
            self.radius = length / 2
        alike = pool.size <= _RESOLVED and _sigmas(trial.gradient - pool.gradient, blur) <= _RESOLVED
        self.pool = pool + trial if alike else pool if overshot else trial
        self._learn(pool, trial)
        return alike or not overshot

    def _learn(self, pool: Pool, trial: Pool) -> None:
        """A secant gives the mean curvature between its ends. The variances carry that to where the pool is now."""
        assert self.secant is not None and self.learnt is not None and self.pool is not None
        start = pool if pool.share > 4 * self.learnt.share or pool.size > 2 * _RESOLVED else self.learnt
        step, change = trial.place - start.place, start.gradient - trial.gradient
        blur, mean = np.hypot(start.errors, trial.errors), (start.variances + trial.variances) / 2
        curvature, self.learnt = _rescaled(self.secant, mean / pool.variances), start
        if step.any() and max(_along(change, step, blur), _along(curvature @ step, step, blur)) > _RESOLVED:
            surprise = change - curvature @ step
            surprise *= max(0.0, 1 - 1 / max(_sigmas(surprise, blur), 1e-300) ** 2)
            curvature, self.learnt = secant_update(curvature, step, curvature @ step + surprise), self.pool
        self.secant = _rescaled(curvature, self.pool.variances / mean)

    def _runs_away(self, objective: Objective, pool: Pool) -> bool:
        problem, length = objective.problem, float(np.abs(pool.place).max())
        ceiling = float((mu_ceiling(problem, objective.temperature, 0 * pool.place) * problem.charge_scales).max())
        residual = float(np.linalg.norm(pool.gradient))
        if length < ceiling or (self.farthest and length < 10 * self.farthest[0]):
            return False
        stuck = self.farthest is not None and residual > 0.7 * self.farthest[1] and pool.size > _RESOLVED
        self.farthest = [length, residual]
        return stuck

    def stall(self, residual: float) -> str:
        if self.farthest is None:
            return super().stall(residual)
        return (
            f"‖∇f‖ stays at {residual:.3g} however far μ goes, so no state that this device prepares meets the "
            "targets. Move them inwards, or lower its noise or bias: see --mitigate and --layers."
        )


def _pool_of(objective: Objective, found: Evaluation) -> Pool:
    """Of the backend's latest estimate."""
    backend, scales = objective.backend, objective.problem.charge_scales
    variances = np.diagonal(objective.curvature(backend.hessian_guess(found.mu)))  # type: ignore[arg-type]
    errors, share = (found.known_errors / scales).clip(1e-12), found.shots / backend.whole_shots  # type: ignore[operator]
    return Pool(found.mu * scales, objective.gradient(found) / scales, errors, variances.clip(1e-30), share)


def _along(change: np.ndarray, step: np.ndarray, errors: np.ndarray) -> float:
    return abs(float(change @ step)) / float(np.linalg.norm(errors * step))


def _rescaled(curvature: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    return curvature * np.sqrt(np.outer(ratios, ratios))


def _symmetric_directions(objective: Objective) -> np.ndarray:
    """Orthonormal columns, among which the optimum of an ideal device lies."""
    scales = objective.problem.charge_scales
    if (rows := objective.backend.symmetric_directions) is None or not len(rows):
        return np.eye(len(scales))
    vectors, sizes, _ = np.linalg.svd((rows * scales).T, full_matrices=False)
    return vectors[:, sizes > 1e-10 * sizes[0]]


def _turning(curvature: np.ndarray, across: np.ndarray, pool: Pool, targets: np.ndarray) -> np.ndarray:
    """A change of μ across the symmetric directions turns the charges, which costs far less than the variances say."""
    along, largest = np.eye(len(across)) - across, float(np.diagonal(across) @ pool.variances / np.trace(across))
    turning = float(np.linalg.norm(targets - pool.gradient)) / max(float(np.linalg.norm(pool.place)), 1e-300)
    return along @ curvature @ along + float(np.clip(turning, 0.03 * largest, largest)) * across
