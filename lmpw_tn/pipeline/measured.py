"""What a fit of targets with error bars reports: χ², its residuals, and the covariance of μ.

The solve minimises F + T χ²/2. With Σ = diag(σᵢ²), its optimum has q − ⟨Q⟩ = Σμ/T. So a change δq of the data moves μ
by A⁻¹δq, where A is the susceptibility plus Σ/T.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.backend import Backend, Conclusion
from ..core.options import Options
from ..core.problem import Problem
from ..core.result import Result, by_name
from ..solvers.sensitivity import inverse_response
from ..support.errors import InputError, LimitError

_UNLIKELY = 1e-3
"""A χ² that noise alone reaches less often than this is reported."""


def check_measured(problem: Problem, options: Options, ground_only: bool) -> None:
    """Refuse options under which an error bar has no meaning."""
    if not problem.target_errors:
        return
    name = next(iter(problem.target_errors))
    if ground_only or options.temperature == 0 or options.epsilon is not None:
        cause = f"--backend {options.backend}" if ground_only else "--epsilon" if options.epsilon else "--temperature 0"
        raise InputError(
            f"target {name} has an error bar, which counts only above T = 0, but {cause} asks for the ground state. "
            "Give a temperature, or make the target exact or a range."
        )


class Noise:
    """How the noise of the data reaches μ, at one temperature."""

    def __init__(self, problem: Problem, temperature: float, susceptibility: np.ndarray) -> None:
        self._problem, self._temperature = problem, temperature
        self.inverse = inverse_response(problem, temperature, susceptibility)

    @property
    def degrees_of_freedom(self) -> float:
        """How many of the data the state cannot follow, because they repeat others or lie at the edge of its reach."""
        return float(self.inverse.diagonal() @ self._problem.target_variances / self._temperature)

    def covariance(self, mu: np.ndarray, own_errors: np.ndarray) -> np.ndarray:
        """The covariance from the noise, with the fit's pull towards μ = 0 and the backend's `own_errors` of μ."""
        variances = self._problem.target_variances
        spread, pull = self.inverse * np.sqrt(variances), self.inverse @ (variances * mu / self._temperature)
        return spread @ spread.T + np.outer(pull, pull) + np.diag(own_errors**2)


def _susceptibility(backend: Backend, conclusion: Conclusion, solved: bool) -> np.ndarray | None:
    """None if it would take shots that the backend cannot take, or that an unfinished solve is not worth."""
    final = conclusion.evaluation
    if conclusion.susceptibility is not None:
        return conclusion.susceptibility
    if not final.shots:
        return -backend.hessian(final.mu)
    try:
        return -backend.hessian(final.mu) if solved else None
    except LimitError:
        return None


def with_fit(result: Result, backend: Backend, conclusion: Conclusion) -> Result:
    """The result with the statistics of its fit, and with the noise of the data in the errors of μ."""
    problem, final = backend.problem, conclusion.evaluation
    residuals = {n: (result.charges[n] - problem.targets[n]) / error for n, error in problem.target_errors.items()}
    details = result.details | {"chi_squared": float(np.sum(np.square([*residuals.values()]))), "residuals": residuals}
    if (susceptibility := _susceptibility(backend, conclusion, result.converged)) is None:
        unknown = "μ's response to the data could not be sampled, so μ has no errors."
        return replace(result, details=details, messages=[*result.messages, unknown])
    noise = Noise(problem, backend.temperature, susceptibility)
    if (own := conclusion.mu_errors) is None:
        misses = problem.aims(final.mu, backend.temperature) - final.charges
        own = np.hypot(np.linalg.norm(noise.inverse * final.known_errors, axis=1), noise.inverse @ misses)
    covariance = noise.covariance(final.mu, own)
    total = np.sqrt(covariance.diagonal())
    details |= {"mu_covariance": (problem.names, covariance), "degrees_of_freedom": noise.degrees_of_freedom}
    errors = result.errors | {"mu": dict.fromkeys(result.mu, 0.0) | by_name(problem, total)}
    messages = list(result.messages)
    if result.converged:
        messages += _misfit(problem, details, final.known_errors) + _own_share(own, total, bool(final.shots))
    return replace(result, details=details, errors=errors, messages=messages, shots=backend.shots)


def _misfit(problem: Problem, details: Mapping[str, Any], charge_errors: np.ndarray) -> list[str]:
    """One more degree of freedom leaves room for the fit's own pull. The backend's errors are not held against it."""
    from scipy.special import chdtri

    own, residuals = by_name(problem, charge_errors), details["residuals"]
    counted = sum(r**2 / (1 + (own[n] / problem.target_errors[n]) ** 2) for n, r in residuals.items())
    if counted <= (most := chdtri(1 + details["degrees_of_freedom"], _UNLIKELY)):
        return []
    worst = max(residuals, key=lambda name: abs(residuals[name]))
    return [
        f"χ² = {details['chi_squared']:.4g} shows that the model cannot explain the data: their noise would give at "
        f"most {most:.3g}. The worst is {worst}, at {abs(residuals[worst]):.3g} errors from its value. "
        "Check that value, and whether the error bars are too small."
    ]


def _own_share(own: np.ndarray, total: np.ndarray, sampled: bool) -> list[str]:
    if 2 * own @ own <= total @ total:
        return []
    fix = "More --shots lower" if sampled else "A smaller --accuracy lowers"
    return [f"the errors of μ come mostly from the backend, and not from the noise of the data. {fix} them."]


def with_noise_in_rows(problem: Problem, result: Result) -> Result:
    """The result with the noise of the data in the errors of μ of its curve."""
    if not (problem.target_errors and result.curve):
        return result
    return replace(result, curve=[_row_with_noise(problem, row) for row in result.curve])


def _row_with_noise(problem: Problem, row: dict[str, Any]) -> dict[str, Any]:
    names, errors = problem.names, row["errors"]
    if errors["mu"] is None:
        return row
    susceptibility = np.array([[row["susceptibility"][a][b] for b in names] for a in names])
    mu, own = (np.array([table[name] for name in names]) for table in (row["mu"], errors["mu"]))
    total = np.sqrt(Noise(problem, row["temperature"], susceptibility).covariance(mu, own).diagonal())
    return row | {"errors": errors | {"mu": errors["mu"] | by_name(problem, total)}}


def with_whole_covariance(result: Result) -> Result:
    """The covariance as lists, in the order of all the user's targets, and with what later steps added to the errors.

    A charge that is sharp, or free within its range, has zeros.
    """
    if "mu_covariance" not in result.details:
        return result
    details, targets = dict(result.details), list(result.problem["targets"])
    names, covariance = details.pop("mu_covariance")
    if result.errors["mu"] is not None:
        places, whole = {name: k for k, name in enumerate(targets)}, np.zeros((len(targets), len(targets)))
        whole[np.ix_(*[[places[name] for name in names]] * 2)] = covariance
        np.fill_diagonal(whole, [result.errors["mu"][name] ** 2 for name in targets])
        details["mu_covariance"] = whole.tolist()
    return replace(result, details=details)
