"""The protocol between solvers and backends.

A backend is built once for a problem and a temperature, then asked many times. Every μ and ⟨Q⟩
array covers the charges that have a target, in the order of `Problem.names`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..operators.terms import Operator
from ..support.stored import Stored
from .problem import Problem
from .state import State


@dataclass(frozen=True)
class Evaluation(Stored):
    """The state ρ ∝ exp(−(H − μ·Q)/T) at one μ. Errors are absolute; for samples, one standard error."""

    STORED = (
        *("mu", "energy", "charges", "log_partition"),
        *("energy_error", "charge_errors", "log_partition_error", "resolution", "shots"),
    )

    mu: np.ndarray
    energy: float
    charges: np.ndarray
    log_partition: float | None = None
    energy_error: float = 0.0
    charge_errors: np.ndarray | None = None
    log_partition_error: float = 0.0
    resolution: float = 1e-10
    """The ‖q − ⟨Q⟩‖ at which to stop when the user gives no tolerance."""
    shots: int = 0
    """Samples behind this evaluation. If not 0, a second one at the same μ is independent of it."""
    entropy_error: float | None = None
    """The error of the entropy, if more is known of it than the errors of the energy and of ln Z tell."""

    @property
    def known_errors(self) -> np.ndarray:
        """Of the charges, with zeros for none."""
        return np.zeros(len(self.mu)) if self.charge_errors is None else self.charge_errors

    def meets(self, targets: np.ndarray) -> bool:
        """Whether the charges are at the targets, as far as this evaluation can tell."""
        return bool(np.linalg.norm(targets - self.charges) <= 10 * self.resolution)


@dataclass(frozen=True)
class Conclusion:
    """The backend's last word on the μ that the solver chose."""

    evaluation: Evaluation
    state: State | None = None
    free_charges: dict[str, tuple[float, float]] | None = None
    """(value, error) of the charges without a target. If None they are measured on `state`."""
    mu_errors: np.ndarray | None = None
    accurate: bool = True
    """False if the backend missed the accuracy asked for; `messages` then says why."""
    messages: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """JSON values about how the backend worked, such as its route or its bond dimension."""
    curve: list[dict[str, Any]] | None = None
    """Rows from `result.curve_row`, if the backend solved the other temperatures on its way."""
    error_of: Callable[[Operator], float] | None = None
    """The error of any observable of `state`, if that is more than rounding."""
    susceptibility: np.ndarray | None = None
    """An estimate of ∂⟨Q⟩/∂μ that is good enough for error bars, if `Backend.hessian` would cost far more."""


class FreeCharges(NamedTuple):
    """Some charges without a target, at one temperature. A value that is not known is NaN."""

    names: list[str]
    means: np.ndarray
    errors: np.ndarray
    susceptibility: np.ndarray
    """A row for each. The columns are for the charges that the curve has so far, and then for these."""
    susceptibility_errors: np.ndarray


class Backend(ABC):
    """Subclass this and pass the class as `backend=` to plug in your own. Only `evaluate` is required."""

    name = "custom"
    shots = 0
    """All the samples spent so far, those for Hessians included."""
    whole_shots: int | None = None
    """Those of one evaluation, if `evaluate_share` can take fewer or more, and `hessian_guess` gives its variances."""
    symmetric_directions: np.ndarray | None = None
    """Rows of μ among which such a backend expects the optimum."""
    standard_errors = False
    """Whether its errors are standard deviations although it takes no shots, so that bounds need several of them."""
    bound_errors = 4.0
    """The number of such errors by which the bounds on the ground energy are widened."""
    drafts = False
    """Whether it offers its own best result so far. Otherwise that is the solver's latest iterate."""

    def __init__(self, problem: Problem, temperature: float) -> None:
        self.problem = problem
        self.temperature = temperature

    @abstractmethod
    def evaluate(self, mu: np.ndarray) -> Evaluation: ...

    def evaluate_share(self, mu: np.ndarray, share: float) -> Evaluation:
        return self.evaluate(mu)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        """∇²f(μ), which is negative semidefinite. The default takes central differences."""
        steps = 1e-4 * self.temperature / self.problem.charge_scales
        changes = [self.evaluate(mu - step).charges - self.evaluate(mu + step).charges for step in np.diag(steps)]
        rows = [change / (2 * step) for change, step in zip(changes, steps, strict=True)]
        matrix = np.reshape(rows, (len(mu), len(mu)))
        return (matrix + matrix.T) / 2

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """∇²f(μ), and its errors if the backend has any of its own."""
        return self.hessian(mu), None

    def estimate_response(self, mu: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of ∂⟨Q⟩/∂μ from the `first` on, and the backend's own errors of them."""
        hessian, errors = self.estimate_hessian(mu)
        return -hessian[first:], (0 * hessian if errors is None else errors)[first:]

    def watched(self, mu: np.ndarray) -> FreeCharges | None:
        """The charges without a target whose means and susceptibilities cost it no further work."""
        return None

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray | None:
        """A rough ∇²f(μ), if the true one is costly. The method `auto` then improves it by secants."""
        return None

    def start(self) -> np.ndarray | None:
        """A μ near the optimum for the method `auto`, if the backend has a cheap way to one."""
        return None

    def refine(self, mu: np.ndarray) -> bool:
        """Called on convergence. True means that evaluations are now more accurate: solve again."""
        return False

    def ground_energy_ceiling(self) -> float:
        """An upper bound on E* that it knows from other temperatures, which may be tighter than its own energy."""
        return math.inf

    def position(self) -> Any:
        """JSON values from which `seek` continues a sampling backend's random numbers after a checkpoint."""
        return None

    def seek(self, position: Any) -> None:
        return None

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        """Add the state and the final errors to the solver's last evaluation."""
        return Conclusion(evaluation)


@dataclass(frozen=True)
class Level:
    """A low state of H − μ·Q. `error` estimates how far its energy lies above the true lowest one."""

    energy: float
    charges: np.ndarray
    state: Callable[[], State]
    error: float = 0.0


@dataclass(frozen=True)
class GroundSolution:
    """The answer at T = 0: Σ weights[k] · levels[k] meets the targets, and `lower` ≤ E* up to `error`."""

    mu: np.ndarray
    levels: Sequence[Level]
    weights: Sequence[float]
    lower: float
    error: float
    route: str
    history: list[dict[str, Any]]
    converged: bool = True
    messages: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    mu_errors: Callable[[float], np.ndarray] | None = None
    """How far μ can be from an optimal one, given the `error` of the lower bound."""
    ties: Sequence[tuple[float, State]] = ()
    """States of other sectors that are nearly as low, each with the share of it that `error` has room for."""

    @property
    def energy(self) -> float:
        return float(np.dot(self.weights, [level.energy for level in self.levels]))

    @property
    def charges(self) -> np.ndarray:
        return np.array(self.weights) @ np.array([level.charges for level in self.levels])
