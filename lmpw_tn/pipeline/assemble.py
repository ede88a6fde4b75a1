"""From what a backend and a solver found to a `Result`, with its errors and bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation, GroundSolution
from ..core.problem import Problem
from ..core.result import Result, by_name, entropy, entropy_error, free_energy, gradient, lmpw_estimate
from ..core.state import State
from ..core.symmetries import symmetries_of
from ..operators.terms import Operator
from ..solvers.ascent import Ascent
from ..solvers.sensitivity import mu_ceiling, mu_error, residual_cost
from ..support import fitted
from .measured import with_fit

_SIGMAS = 3.0
"""Standard errors by which sampled bounds are widened."""


def _in_order(problem: Problem, constrained: np.ndarray, free: dict[str, float]) -> dict[str, float]:
    values = by_name(problem, constrained) | free
    return {name: float(values.get(name, 0.0)) for name in problem.charges}


def _measure_free(problem: Problem, state: State | None) -> dict[str, tuple[float, float]]:
    if state is None:
        return {}
    error_of = state.error_of or (lambda _: 0.0)
    return {name: (state.measure(q), error_of(q)) for name, q in problem.free_charges.items()}


def _rounding_and_residuals(backend: Backend, conclusion: Conclusion) -> Callable[[Operator], float]:
    """By Cauchy–Schwarz, a change δμ moves an observable by at most its spread times √(δμ·δ⟨Q⟩/T)."""
    final, share = conclusion.evaluation, 1e-13
    if conclusion.mu_errors is not None:
        residuals = np.abs(gradient(backend.problem, backend.temperature, final)) + final.known_errors
        share += min(2.0, float(residuals @ conclusion.mu_errors / backend.temperature) ** 0.5)
    share += min(final.energy_error / backend.temperature, 1e-6)
    return lambda operator: share * operator.spread + 1e-13 * abs(operator.constant)


def _bounds(backend: Backend, evaluation: Evaluation, meets_targets: bool) -> list[float]:
    """f(μ) ≤ E* at any μ, and E* ≤ ⟨H⟩ once the targets are met. Without ln Z, S ≤ n ln d stands in."""
    problem, temperature, hamiltonian, mu = (
        backend.problem,
        backend.temperature,
        backend.problem.hamiltonian,
        evaluation.mu,
    )
    widen = _SIGMAS if evaluation.shots else backend.bound_errors if backend.standard_errors else 1.0
    errors = widen * evaluation.known_errors
    free = free_energy(problem, temperature, evaluation)
    if free is None:
        low = lmpw_estimate(problem, temperature, evaluation) - temperature * problem.log_size
        low -= widen * evaluation.energy_error + float(np.abs(mu) @ errors)
    else:
        low = (
            free
            - max(widen * backend.standard_errors, fitted.BOUND_MARGIN) * temperature * evaluation.log_partition_error
        )
    high = min(hamiltonian.constant + hamiltonian.spread, backend.ground_energy_ceiling())
    if meets_targets:
        misses = np.abs(gradient(problem, temperature, evaluation)) + (errors if evaluation.shots else 0.0)
        high = min(high, evaluation.energy + widen * evaluation.energy_error + residual_cost(problem, mu, misses))
    return [float(min(max(low, hamiltonian.constant - hamiltonian.spread), high)), float(high)]


def with_residuals(backend: Backend, ascent: Ascent, conclusion: Conclusion) -> Conclusion:
    """With an error for μ, and with errors in energy and free energy that allow for the targets being missed.

    A run that ended at its own limit on iterations, or at the noise of its shots, keeps those of the state at its μ.
    """
    problem, temperature, final = backend.problem, backend.temperature, conclusion.evaluation
    if ascent.as_asked and (final.shots or ascent.complaint):
        return conclusion
    misses, mu_errors = gradient(problem, temperature, final), conclusion.mu_errors
    residuals = np.abs(misses)
    if mu_errors is None:
        guess = backend.hessian_guess(final.mu)
        response = -(backend.hessian(final.mu) if guess is None else guess / 2)
        directions = symmetries_of(problem).directions
        mu_errors = mu_error(problem, temperature, final.mu, response, 2 * residuals, final.known_errors, directions)
    cost = residual_cost(problem, final.mu, misses)
    if not ascent.as_asked:
        cost = residual_cost(problem, np.abs(final.mu) + mu_errors / 2, residuals)
    shortfall = float(residuals @ mu_errors)  # f is concave, so it rises by no more on the way to the optimum
    energy_error = final.energy_error + max(cost, shortfall)
    # F alone is not stationary where it is traded against χ².
    shortfall += float(np.abs(problem.target_values - problem.aims(final.mu, temperature)) @ mu_errors)
    log_error = final.log_partition_error + shortfall / temperature
    known = final.entropy_error and final.entropy_error + (energy_error - final.energy_error + shortfall) / temperature
    final = replace(final, energy_error=energy_error, log_partition_error=log_error, entropy_error=known)
    return replace(conclusion, evaluation=final, mu_errors=mu_errors)


def _open_mu(problem: Problem, temperature: float, errors: np.ndarray | None) -> list[str]:
    if errors is None or np.all(errors < 0.3 * mu_ceiling(problem, temperature, 0 * errors)):
        return []
    return [
        "μ is poorly determined, as its error shows: the charges hardly respond to it here. On a plateau, or at the "
        "edge of what the charges can reach, a whole range of μ gives the same energy."
    ]


def thermal_result(backend: Backend, method: str, ascent: Ascent, conclusion: Conclusion) -> Result:
    problem, temperature = backend.problem, backend.temperature
    bounds = _bounds(backend, conclusion.evaluation, ascent.complaint is None)
    conclusion = with_residuals(backend, ascent, conclusion)
    final = conclusion.evaluation
    if conclusion.state is not None and not final.shots:
        conclusion.state.error_of = conclusion.error_of or _rounding_and_residuals(backend, conclusion)
    free = conclusion.free_charges
    free = _measure_free(problem, conclusion.state) if free is None else free
    known = [name for name in problem.charges if name in problem.targets or name in free]
    charges = _in_order(problem, final.charges, {name: value for name, (value, _) in free.items()})
    errors = _in_order(problem, final.known_errors, {name: error for name, (_, error) in free.items()})
    free_error = None if final.log_partition is None else float(temperature * final.log_partition_error)
    details, solved = dict(conclusion.details), bool(ascent.complaint is None and conclusion.accurate)
    result = Result(
        backend=backend.name,
        method=method,
        temperature=temperature,
        converged=solved,
        iterations=len(ascent.history) - 1,
        energy=float(final.energy),
        lmpw_estimate=lmpw_estimate(problem, temperature, final),
        free_energy=free_energy(problem, temperature, final),
        entropy=entropy(problem, temperature, final),
        mu=_in_order(problem, final.mu, {}),
        charges={name: charges[name] for name in known},
        ground_energy_bounds=bounds,
        errors={
            "energy": float(final.energy_error),
            "free_energy": free_error,
            "entropy": entropy_error(temperature, final),
            "charges": {name: errors[name] for name in known},
            "mu": None if conclusion.mu_errors is None else _in_order(problem, conclusion.mu_errors, {}),
        },
        shots=backend.shots,
        route=details.pop("route", None),
        messages=[
            *([ascent.complaint] if ascent.complaint else []),
            *conclusion.messages,
            *(_open_mu(problem, temperature, conclusion.mu_errors) if solved else ()),
        ],
        details=details,
        curve=conclusion.curve,
        history=ascent.history,
        state=conclusion.state,
    )
    return with_fit(result, backend, conclusion) if problem.target_errors else result


def _distinct(problem: Problem, mixture: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The parts of a mixture whose charges differ, from the heaviest.

    In an infinite chain, or if H does not conserve it, a charge varies smoothly with μ. So states of nearly the same μ
    count as one.
    """
    parts: list[dict[str, Any]] = []
    for part in sorted(mixture, key=lambda part: -part["weight"]):
        if part["weight"] < 1e-7:
            break
        for other in parts:
            gaps = np.array([abs(part["charges"][name] - other["charges"][name]) for name in problem.names])
            apart = float((gaps / problem.charge_scales).max(initial=0.0))
            if apart < (0.08 if problem.period else 1e-3 if symmetries_of(problem).conserved else 0.5):
                other["weight"] += part["weight"]
                break
        else:
            parts.append(dict(part))
    return parts


def _mixed(problem: Problem, parts: list[dict[str, Any]]) -> str:
    def described(part: dict[str, Any]) -> str:
        charges = zip(part["charges"].items(), problem.charge_scales, strict=True)
        values = [f"{name} = {round(value / scale, 7) * scale + 0.0:.6g}" for (name, value), scale in charges]
        return f"weight {part['weight']:.6g} on {', '.join(values[:4])}{', …' * (len(values) > 4)}"

    listed = "; ".join(map(described, parts[:4])) + (f"; and {len(parts) - 4} more" if len(parts) > 4 else "")
    meaning = "These are phases that coexist." if problem.period else "Its energy is not that of one sector."
    return f"this answer is a mixture, which meets the targets only on average: {listed}. {meaning}"


def _ground_observable_error(
    error: float, parts: Sequence[State], ties: Sequence[tuple[float, State]], q: Operator
) -> float:
    """A state whose energy is off by δ has another observable off by up to √(2χδ), where χ is its susceptibility.

    Nearly degenerate states make χ far larger, for an observable that tells them apart.
    """
    own = [part.measure(q) for part in parts] if ties else []
    smooth = fitted.OBSERVABLE_MARGIN * (error * q.spread * q.coupling) ** 0.5
    undecided = max((2 * share * np.ptp([*own, state.measure(q)]) for share, state in ties), default=0.0)
    return float(min(smooth + undecided, 2 * q.spread) + 1e-13 * abs(q.constant))


def ground_result(problem: Problem, backend: str, solution: GroundSolution) -> Result:
    energy, charges = solution.energy, solution.charges
    residuals = problem.target_values - charges
    states = [level.state() for level in solution.levels]
    state = states[0].mixed(solution.weights, states)
    low = min(solution.lower, energy + float(solution.mu @ residuals)) - solution.error
    high = problem.hamiltonian.constant + problem.hamiltonian.spread
    if solution.converged or np.all(np.abs(residuals) <= 1e-8 * problem.charge_scales):
        rounding = 1e-13 * problem.operator_sizes[0]
        high = min(high, energy + rounding + residual_cost(problem, solution.mu, residuals))
    high = float(max(high, solution.lower))
    error = float(max(abs(energy - low), abs(high - energy)))
    low -= (fitted.BOUND_MARGIN - 1) * solution.error
    state.error_of = partial(
        _ground_observable_error, error * (problem.period or 1) / problem.energy_scale, states, solution.ties
    )
    free = _measure_free(problem, state)
    mixture = [
        {"weight": weight, "energy": level.energy, "charges": by_name(problem, level.charges)}
        for weight, level in zip(solution.weights, solution.levels, strict=True)
    ]
    details = {"mixture": mixture, **solution.details}
    parts = _distinct(problem, details["mixture"])
    details["mixed"] = len(parts) > 1
    mu_errors = None if solution.mu_errors is None else solution.mu_errors(solution.error)
    return Result(
        backend=backend,
        method="auto",
        temperature=0.0,
        converged=bool(solution.converged),
        iterations=len(solution.history) - 1,
        energy=energy,
        lmpw_estimate=energy + float(solution.mu @ residuals),
        free_energy=solution.lower,
        entropy=None,
        mu=_in_order(problem, solution.mu, {}),
        charges=_in_order(problem, charges, {name: value for name, (value, _) in free.items()}),
        ground_energy_bounds=[float(low), high],
        errors={
            "energy": error,
            "free_energy": error,
            "entropy": None,
            "charges": _in_order(
                problem,
                1e-13 * problem.operator_sizes[1:] + np.abs(residuals),
                {name: error for name, (_, error) in free.items()},
            ),
            "mu": None if mu_errors is None else _in_order(problem, mu_errors, {}),
        },
        route=solution.route,
        messages=[*solution.messages, *([_mixed(problem, parts)] if details["mixed"] else [])],
        details=details,
        history=solution.history,
        state=state,
    )
