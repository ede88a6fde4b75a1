"""From what a backend and a solver found to a `Result`, with its errors and bounds."""

from __future__ import annotations

import numpy as np

from .backend import Backend, Conclusion, Evaluation, GroundSolution
from .problem import Problem
from .result import Result, by_name, entropy, free_energy, lmpw_estimate
from .solvers.ascent import Ascent
from .state import Mixture, State

_SIGMAS = 3.0
"""Standard errors by which sampled bounds are widened."""


def _residual_cost(problem: Problem, mu: np.ndarray, residuals: np.ndarray) -> float:
    """An estimate of how far the energy moves when the charges move by `residuals`.

    The slope is μ at T = 0 and μ − T ∂μ/∂T above it. Next to a curved boundary it doubles.
    """
    slopes = 3 * np.abs(mu) + problem.hamiltonian.coupling / problem.charge_scales
    return float(slopes @ np.abs(residuals))


def _in_order(problem: Problem, constrained: np.ndarray, free: dict[str, float]) -> dict[str, float]:
    values = by_name(problem, constrained) | free
    return {name: float(values.get(name, 0.0)) for name in problem.charges}


def _measure_free(problem: Problem, state: State | None) -> dict[str, tuple[float, float]]:
    if state is None:
        return {}
    return {name: (state.measure(q), 1e-13 * q.spread) for name, q in problem.free_charges.items()}


def _bounds(problem: Problem, temperature: float, evaluation: Evaluation, meets_targets: bool) -> list[float]:
    """f(μ) ≤ E* at any μ, and E* ≤ ⟨H⟩ once the targets are met. Without ln Z, S ≤ n ln d stands in."""
    hamiltonian, mu = problem.hamiltonian, evaluation.mu
    widen = _SIGMAS if evaluation.shots else 1.0
    errors = np.zeros(len(mu)) if evaluation.charge_errors is None else widen * evaluation.charge_errors
    free = free_energy(problem, temperature, evaluation)
    if free is None:
        low = lmpw_estimate(problem, evaluation) - temperature * problem.log_size
        low -= widen * evaluation.energy_error + float(np.abs(mu) @ errors)
    else:
        low = free - temperature * evaluation.log_partition_error
    high = hamiltonian.constant + hamiltonian.spread
    if meets_targets:
        misses = np.abs(problem.target_values - evaluation.charges) + (errors if evaluation.shots else 0.0)
        high = min(high, evaluation.energy + widen * evaluation.energy_error + _residual_cost(problem, mu, misses))
    return [min(max(low, hamiltonian.constant - hamiltonian.spread), high), high]


def thermal_result(backend: Backend, method: str, ascent: Ascent, conclusion: Conclusion) -> Result:
    problem, temperature, final = backend.problem, backend.temperature, conclusion.evaluation
    free = conclusion.free_charges
    free = _measure_free(problem, conclusion.state) if free is None else free
    charge_errors = np.zeros(len(final.mu)) if final.charge_errors is None else final.charge_errors
    energy_error = final.energy_error
    if ascent.complaint is None and not final.shots:
        energy_error += _residual_cost(problem, final.mu, problem.target_values - final.charges)
    known = [name for name in problem.charges if name in problem.targets or name in free]
    charges = _in_order(problem, final.charges, {name: value for name, (value, _) in free.items()})
    errors = _in_order(problem, charge_errors, {name: error for name, (_, error) in free.items()})
    free_error = None if final.log_partition is None else float(temperature * final.log_partition_error)
    details = dict(conclusion.details)
    return Result(
        backend=backend.name,
        method=method,
        temperature=temperature,
        converged=bool(ascent.complaint is None and conclusion.accurate),
        iterations=len(ascent.history) - 1,
        energy=float(final.energy),
        lmpw_estimate=lmpw_estimate(problem, final),
        free_energy=free_energy(problem, temperature, final),
        entropy=entropy(problem, temperature, final),
        mu=_in_order(problem, final.mu, {}),
        charges={name: charges[name] for name in known},
        ground_energy_bounds=_bounds(problem, temperature, final, ascent.complaint is None),
        errors={
            "energy": float(energy_error),
            "free_energy": free_error,
            "entropy": None if free_error is None else (free_error + float(final.energy_error)) / temperature,
            "charges": {name: errors[name] for name in known},
            "mu": None if conclusion.mu_errors is None else _in_order(problem, conclusion.mu_errors, {}),
        },
        shots=backend.shots,
        route=details.pop("route", None),
        messages=[*([ascent.complaint] if ascent.complaint else []), *conclusion.messages],
        details=details,
        curve=conclusion.curve,
        history=ascent.history,
        state=conclusion.state,
    )


def ground_result(problem: Problem, backend: str, solution: GroundSolution) -> Result:
    weights = np.array(solution.weights)
    energy = float(weights @ [level.energy for level in solution.levels])
    charges = weights @ np.array([level.charges for level in solution.levels])
    residuals = problem.target_values - charges
    state = Mixture(solution.weights, [level.state() for level in solution.levels])
    free = _measure_free(problem, state)
    low = min(solution.lower, energy + float(solution.mu @ residuals)) - solution.error
    high = problem.hamiltonian.constant + problem.hamiltonian.spread
    if solution.converged or np.all(np.abs(residuals) <= 1e-8 * problem.charge_scales):
        rounding = 1e-13 * problem.operator_sizes[0]
        high = min(high, energy + rounding + _residual_cost(problem, solution.mu, residuals))
    high = float(max(high, solution.lower))
    error = float(max(abs(energy - low), abs(high - energy)))
    # A state whose energy is off by δ has its other observables off by about √δ.
    blur = float(np.sqrt(solution.error / (problem.sites * problem.energy_scale)))
    mixture = [
        {"weight": weight, "energy": level.energy, "charges": by_name(problem, level.charges)}
        for weight, level in zip(solution.weights, solution.levels, strict=True)
    ]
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
                1e-13 * problem.operator_sizes[1:],
                {name: blur * charge.spread for name, charge in problem.free_charges.items()},
            ),
            "mu": None,
        },
        route=solution.route,
        messages=list(solution.messages),
        details={"mixture": mixture, **solution.details},
        history=solution.history,
        state=state,
    )
