"""Checks that every true answer passes, and the errors of a result about which nothing more is known."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..core.problem import Problem, farthest_mean
from ..core.result import Result
from ..operators.terms import Operator

HOTTEST = 1e7
"""The temperature that stands for an infinite one, in units of the largest coupling of H."""
_ROUNDING = 1e-10
"""The relative rounding error that a comparison of two energies forgives."""


def checked(problem: Problem, result: Result) -> Result:
    """The result itself if it obeys thermodynamics within its errors, and otherwise an unsolved one that says why.

    A broken identity proves that the estimated errors are too small, so they are replaced by the widest ones.
    Sampled results are not checked, because their errors are standard deviations, which chance often exceeds.
    """
    sampled = result.shots or result.details.get("error_kind") == "standard"
    if sampled or (broken := next(_broken_identities(problem, result), None)) is None:
        return result
    return with_widest_errors(
        problem,
        result,
        f"{broken} by more than the estimated errors, so those cannot be right. They now span all that is possible. "
        "A smaller --accuracy, a larger --max-bond or another backend can mend that.",
    )


def _broken_identities(problem: Problem, result: Result) -> Iterator[str]:
    """A clause for each failure of 0 ≤ S ≤ ln(dimension), F ≤ E, E ≥ E* or ∂E/∂T ≥ 0."""
    rounding = _ROUNDING * (problem.operator_sizes[0] + abs(result.lmpw_estimate) + abs(result.free_energy or 0.0))
    margin = result.errors["energy"] + (result.errors["free_energy"] or 0.0) + rounding
    if result.free_energy is not None and result.temperature:
        entropy = (result.lmpw_estimate - result.free_energy) / result.temperature
        if entropy < -margin / abs(result.temperature):
            yield "the free energy and the energy give an entropy below zero"
        if entropy > problem.log_size + margin / abs(result.temperature):
            yield "the free energy and the energy give an entropy above that of infinite temperature"
    if not result.converged:  # a state that misses its targets can have any energy
        return
    if result.energy < result.ground_energy_bounds[0] - margin:
        yield "the energy lies below the lower bound on the ground energy"
    for colder, warmer in itertools.pairwise(sorted(result.curve or (), key=lambda row: row["temperature"])):
        if colder["energy"] - warmer["energy"] > colder["errors"]["energy"] + warmer["errors"]["energy"] + rounding:
            yield f"the energy at T = {colder['temperature']:g} lies above that at T = {warmer['temperature']:g}"


def with_wider_observables(problem: Problem, result: Result, extra: Callable[[Operator], float]) -> Result:
    """The result with `extra(A)` added to the error of every observable A, the charges without a target among them."""
    charges = {
        name: error if name in problem.targets else error + extra(problem.charges[name])
        for name, error in result.errors["charges"].items()
    }
    result = replace(result, errors=result.errors | {"charges": charges})
    if result.state is None or (error_of := result.state.error_of) is None:
        return result
    state = copy.copy(result.state)
    state.error_of = lambda operator: error_of(operator) + extra(operator)
    return replace(result, state=state)


def with_widest_errors(problem: Problem, result: Result, reason: str) -> Result:
    """An unsolved result with the same values, whose errors reach every value that the true answer could have."""
    hamiltonian = problem.hamiltonian
    result = with_wider_observables(problem, result, lambda operator: 2 * operator.spread)
    errors = result.errors | _widest_errors(problem, vars(result))
    if "temperature" in errors:
        errors["temperature"] = abs(result.temperature) + HOTTEST * hamiltonian.coupling
        if result.free_energy is not None:
            errors["free_energy"] += errors["temperature"] * problem.log_size
    unknown = dict.fromkeys(("heat_capacity", "susceptibility"))
    curve = result.curve and [
        row | {"errors": row["errors"] | _widest_errors(problem, row) | unknown} for row in result.curve
    ]
    bounds = [hamiltonian.constant - hamiltonian.spread, hamiltonian.constant + hamiltonian.spread]
    messages = [*result.messages, reason]
    return replace(result, converged=False, errors=errors, curve=curve, ground_energy_bounds=bounds, messages=messages)


def _widest_errors(problem: Problem, values: Mapping[str, Any]) -> dict[str, Any]:
    """The errors of a result or of a row of its curve, from the norms of the operators alone."""
    errors = {"energy": farthest_mean(problem.hamiltonian, values["energy"]), "mu": None}
    if values["free_energy"] is not None:
        heat = abs(values["temperature"]) * problem.log_size
        errors["free_energy"] = farthest_mean(problem.hamiltonian, values["free_energy"]) + heat
    if values["entropy"] is not None:
        errors["entropy"] = max(problem.log_size, values["entropy"])
    charges = {
        name: error
        if name in problem.targets or error is None
        else farthest_mean(problem.charges[name], values["charges"][name])
        for name, error in values["errors"]["charges"].items()
    }
    return errors | {"charges": charges}
