"""An infinite chain is solved as a ring of nominal length, whose totals the backend takes from one cell."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.options import Options
from ..core.problem import Problem
from ..core.result import Result
from ..core.state import Mixture, StandIn, State
from ..operators.periodic import around_ring, in_first_cell, span
from ..operators.terms import Operator
from ..support import limits
from ..support.errors import LimitError

_SITES = 48
"""About the length of the chains on which the estimates of errors were fitted."""
_EXTENSIVE = frozenset(
    [
        *("energy", "lmpw_estimate", "free_energy", "entropy", "heat_capacity", "ground_energy_bounds"),
        *("charges", "susceptibility", "gradient_norm", "discarded_weight"),
    ]
)
_LENGTH_AT_ZERO = (
    "at T = 0 the correlation length is that of these tensors, and has no error. It rises with the accuracy towards "
    "the true one, which is infinite without a gap."
)


def ring_of(problem: Problem) -> Problem:
    """Its length is a multiple of four cells, so that no sign that alternates is frustrated."""
    assert problem.cell is not None
    _check_reach(problem, problem.cell)
    cell, longest = problem.cell, max(map(span, [problem.hamiltonian, *problem.charges.values()]))
    sites = 4 * cell * math.ceil(max(_SITES, 2 * longest + 1) / (4 * cell))
    charges = {name: around_ring(charge, cell, sites) for name, charge in problem.charges.items()}
    ring = problem.with_operators(around_ring(problem.hamiltonian, cell, sites), charges)
    ring.targets, ring.ranges = _scaled(problem.targets, sites), _scaled(problem.ranges, sites)
    ring.period = cell
    return ring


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


def ring_options(options: Options, ring: Problem) -> Options:
    given = {name: getattr(options, name) for name in ("energy", "epsilon", "tolerance")}
    return replace(options, **_scaled(given, ring.sites))


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, Mapping):
        return {key: _scaled(entry, factor) for key, entry in value.items()}
    if isinstance(value, list):
        return [_scaled(entry, factor) for entry in value]
    return None if value is None else value * factor


def _per_site(value: Any, sites: int) -> Any:
    if isinstance(value, Mapping):
        return {
            k: _scaled(v, 1 / sites) if k in _EXTENSIVE else v if k == "mu" else _per_site(v, sites)
            for k, v in value.items()
        }
    return [_per_site(entry, sites) for entry in value] if isinstance(value, list) else value


def per_site(result: Result, ring: Problem) -> Result:
    values, given = _per_site(result.to_dict(), ring.sites), result.state
    assert given is not None
    state: Any = _infinite_state(given, ring)
    length, error = state.correlation_length, values["details"].pop("correlation_length_error", None)
    if error is not None and "temperature" in result.errors:
        share = result.errors["temperature"] / abs(result.temperature)
        error = error + 2 * length * share if share < 1 or result.converged else None  # it has no limit in the cold
    values["details"] |= {"correlation_length": length, "period": state.period}
    values["errors"]["correlation_length"] = error
    values["messages"] += [_LENGTH_AT_ZERO] * (not result.temperature and length > 0)
    return Result(**values, state=state)


def _infinite_state(given: State, ring: Problem) -> State:
    weights, parts = (given.weights, given.states) if isinstance(given, Mixture) else ([1.0], [given])
    assert isinstance(parts[0], StandIn) and ring.period is not None
    state, cell, own = parts[0].standing_for(weights, parts), ring.period, given.error_of  # type: ignore[arg-type]

    def error_of(operator: Operator) -> float:
        """That of its mean over the cells. A term too long for the ring has at most the error of each end."""
        assert own is not None
        short = {
            term: value
            for term, value in operator.terms.items()
            if not term or 2 * (term[-1][0] - term[0][0]) < ring.sites - 2
        }
        long = sum(abs(value) * len(term) for term, value in operator.terms.items() if term not in short)
        near, ends = in_first_cell(operator.with_terms(short), cell), Operator({((0, 3),): long}, cell, ring.space)
        return sum(own(around_ring(part, cell, ring.sites)) for part in (near, ends)) * cell / ring.sites

    state.error_of = own and error_of
    return state
