"""The one result type of every backend and method."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from ..support.progress import printable
from .backend import Evaluation, FreeCharges
from .plot import draw_result
from .problem import Problem
from .report import result_html, result_text
from .state import Origin, State
from .targets import miss

RESULT_FORMAT = 1


@dataclass(kw_only=True, repr=False)
class Result:
    """Every attribute but `state` is a key of the JSON form. docs/api.md describes them."""

    format: int = RESULT_FORMAT
    backend: str
    method: str
    temperature: float
    converged: bool
    iterations: int
    seconds: float = 0.0
    energy: float
    lmpw_estimate: float
    free_energy: float | None
    entropy: float | None
    mu: dict[str, float]
    charges: dict[str, float]
    ground_energy_bounds: list[float]
    errors: dict[str, Any]
    certified: dict[str, Any] | None = None
    shots: int = 0
    route: str | None = None
    messages: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    curve: list[dict[str, Any]] | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    problem: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    certificate: dict[str, Any] | None = None
    state: State | None = field(default=None, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.name != "state"}

    def plot(self) -> Any:
        """The figure of --plot, as a Matplotlib figure."""
        return draw_result(self)

    def __repr__(self) -> str:
        """The command line's table, and the messages."""
        notes = "\n".join(f"Note: {printable(message)}" for message in self.messages)
        return f"{result_text(self)}\n\n{notes}".rstrip()

    def _repr_html_(self) -> str:
        return result_html(self)


def origin_of(result: Result, problem: Problem | None = None) -> Origin:
    """What the state of a result keeps of it."""
    record = {key: getattr(result, key) for key in ("backend", "temperature", "mu", "problem")}
    errors = {key: result.errors[key] for key in ("energy", "free_energy", "charges")}
    options = {key: result.options.get(key) for key in ("accuracy", "max_bond", "threads")}
    return Origin(record | {"errors": errors, "options": options}, problem)


def misses(result: Result) -> dict[str, float]:
    """⟨Q⟩ less its target, by name."""
    binding, targets = result.details.get("binding", {}), result.problem.get("targets", {})
    return {name: miss(target, result.charges[name], binding.get(name)) for name, target in targets.items()}


def by_name(problem: Problem, values: np.ndarray) -> dict[str, float]:
    return dict(zip(problem.names, (values + 0.0).tolist(), strict=True))


def gradient(problem: Problem, temperature: float, evaluation: Evaluation) -> np.ndarray:
    """∇f, which is q − ⟨Q⟩. Here and below, the q of a measured target is the value that the fit aims at."""
    return problem.aims(evaluation.mu, temperature) - evaluation.charges


def lmpw_estimate(problem: Problem, temperature: float, evaluation: Evaluation) -> float:
    """The paper's output, μ·q + Tr[(H − μ·Q)ρ]."""
    return float(evaluation.energy + evaluation.mu @ gradient(problem, temperature, evaluation))


def free_energy(problem: Problem, temperature: float, evaluation: Evaluation) -> float | None:
    """f(μ) = μ·q − T ln Z."""
    if evaluation.log_partition is None:
        return None
    return float(evaluation.mu @ problem.aims(evaluation.mu, temperature) - temperature * evaluation.log_partition)


def entropy(problem: Problem, temperature: float, evaluation: Evaluation) -> float | None:
    free = free_energy(problem, temperature, evaluation)
    return None if free is None else max(0.0, (lmpw_estimate(problem, temperature, evaluation) - free) / temperature)


def entropy_error(temperature: float, evaluation: Evaluation) -> float | None:
    if evaluation.log_partition is None or evaluation.entropy_error is not None:
        return evaluation.entropy_error
    return float(temperature * evaluation.log_partition_error + evaluation.energy_error) / temperature


class Response(NamedTuple):
    """Second derivatives at one temperature, each with its errors."""

    susceptibility: np.ndarray
    susceptibility_errors: np.ndarray | None
    heat_capacity: float | None = None
    heat_capacity_error: float | None = None


def curve_row(
    problem: Problem, temperature: float, evaluation: Evaluation, response: Response, mu_errors: np.ndarray | None
) -> dict[str, Any]:
    """One temperature of `Result.curve`. The susceptibility is ∂⟨Qᵢ⟩/∂μⱼ, by name and name."""

    def by_names(matrix: np.ndarray) -> dict[str, dict[str, float]]:
        return {name: by_name(problem, row) for name, row in zip(problem.names, matrix, strict=True)}

    free_error = None if evaluation.log_partition is None else temperature * evaluation.log_partition_error
    uncertainty = response.susceptibility_errors
    return {
        "temperature": temperature,
        "mu": by_name(problem, evaluation.mu),
        "charges": by_name(problem, evaluation.charges),
        "energy": evaluation.energy,
        "free_energy": free_energy(problem, temperature, evaluation),
        "entropy": entropy(problem, temperature, evaluation),
        "heat_capacity": response.heat_capacity,
        "susceptibility": by_names(response.susceptibility),
        "errors": {
            "energy": evaluation.energy_error,
            "free_energy": free_error,
            "entropy": entropy_error(temperature, evaluation),
            "heat_capacity": response.heat_capacity_error,
            "mu": None if mu_errors is None else by_name(problem, mu_errors),
            "charges": by_name(problem, evaluation.known_errors),
            "susceptibility": None if uncertainty is None else by_names(uncertainty),
        },
    }


def with_free_charges(row: dict[str, Any], free: FreeCharges | None) -> dict[str, Any]:
    """A row of a curve with these charges too."""
    if free is None or not free.names:
        return row
    known = list(row["susceptibility"])

    def named(names: list[str], values: np.ndarray) -> dict[str, float | None]:
        return {
            name: None if np.isnan(value) else float(value) + 0.0 for name, value in zip(names, values, strict=True)
        }

    def widened(table: dict[str, Any] | None, rows: np.ndarray) -> dict[str, Any]:
        old = {
            name: (table or {}).get(name, dict.fromkeys(known, 0.0)) | named(free.names, rows[:, k])
            for k, name in enumerate(known)
        }
        return old | {name: named([*known, *free.names], own) for name, own in zip(free.names, rows, strict=True)}

    errors = row["errors"] | {
        "charges": row["errors"]["charges"] | named(free.names, free.errors),
        "susceptibility": widened(row["errors"]["susceptibility"], free.susceptibility_errors),
    }
    charges, susceptibility = (
        row["charges"] | named(free.names, free.means),
        widened(row["susceptibility"], free.susceptibility),
    )
    return row | {"charges": charges, "susceptibility": susceptibility, "errors": errors}


def history_row(problem: Problem, temperature: float, evaluation: Evaluation, iteration: int) -> dict[str, Any]:
    """One row of `Result.history`. Row 0 is the starting point."""
    return {
        "iteration": iteration,
        "temperature": temperature,
        "mu": by_name(problem, evaluation.mu),
        "charges": by_name(problem, evaluation.charges),
        "energy": evaluation.energy,
        "lmpw_estimate": lmpw_estimate(problem, temperature, evaluation),
        "free_energy": free_energy(problem, temperature, evaluation),
        "gradient_norm": float(np.linalg.norm(gradient(problem, temperature, evaluation))),
    }
