"""An infinite chain is solved per site, with its operators as densities. Its result has a correlation length too."""

from __future__ import annotations

import math
from dataclasses import replace

from ..core.problem import Problem
from ..core.result import Result
from ..operators.periodic import Density, span
from ..support import limits
from ..support.errors import LimitError

_LENGTH_AT_ZERO = (
    "at T = 0 the correlation length is that of these tensors, and has no error. It rises with the accuracy towards "
    "the true one, which is infinite without a gap."
)


def with_densities(problem: Problem) -> Problem:
    """The same infinite chain in the form that the solvers take. A finite problem is left as it is.

    The terms go around a ring that is over twice as long as any term or any commutator of H with a target's charge.
    Its length is a multiple of four cells, so that no sign that alternates is frustrated.
    """
    if (cell := problem.cell) is None:
        return problem
    _check_reach(problem, cell)
    held = [problem.hamiltonian, *(problem.charges[name] for name in (*problem.targets, *problem.ranges))]
    longest = max(2 * max(map(span, held)), *map(span, problem.charges.values()), 0)
    sites = 4 * cell * math.ceil((2 * longest + 1) / (4 * cell))
    charges = {name: Density.of(charge, cell, sites) for name, charge in problem.charges.items()}
    periodic = problem.with_operators(Density.of(problem.hamiltonian, cell, sites), charges)
    periodic.ranges = problem.ranges
    return periodic


def _check_reach(problem: Problem, cell: int) -> None:
    """A term over k cells has k copies across one cut, and each needs a channel of the MPO."""
    named = {"the Hamiltonian": problem.hamiltonian} | {f"charge {name}": q for name, q in problem.charges.items()}
    free = {f"charge {name}" for name in problem.free_charges if name not in problem.ranges}
    for name, operator in named.items():
        most = limits.MAX_SITES // 2 if name in free else cell * (limits.MAX_MPO_BOND - 2)
        if (reach := span(operator) - 1) > most:
            raise LimitError(
                f"{name} has a term whose ends are {reach:,} sites apart, over the limit of {most:,} for an infinite "
                f"chain with cell = {cell}. Check the term's sites, or leave out cell to solve a finite system."
            )


def with_correlation_length(result: Result) -> Result:
    """The result of an infinite chain, with the period and the correlation length of its state."""
    details, length = dict(result.details), getattr(result.state, "correlation_length", 0.0)
    error = details.pop("correlation_length_error", None)
    if error is not None and "temperature" in result.errors:
        share = result.errors["temperature"] / abs(result.temperature)
        error = error + 2 * length * share if share < 1 or result.converged else None  # it has no limit in the cold
    details |= {"correlation_length": length, "period": getattr(result.state, "period", 1)}
    messages = [*result.messages, *[_LENGTH_AT_ZERO] * (not result.temperature and length > 0)]
    return replace(result, details=details, errors=result.errors | {"correlation_length": error}, messages=messages)
