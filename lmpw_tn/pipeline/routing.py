"""Which classical backends take a problem: the choice of `auto`, and the advice when another one refuses."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..exact.engine import fits_exact, takes_exact
from ..operators.matrices import MatrixOperator
from ..operators.terms import Operator
from ..stabilizer.engine import needs_thermal_state, refusal
from ..support import limits
from ..support.errors import InputError, LimitError


def _suits_no_mpo(problem: Problem) -> bool:
    """Matrices, and operators with terms on most pairs and quartets of sites, as molecules have."""
    operators = [problem.hamiltonian, *problem.charges.values()]
    if any(isinstance(operator, MatrixOperator) for operator in operators):
        return True
    many_site = sum(len(term) > 2 for operator in operators for term in operator.terms)
    return many_site > 4 * problem.sites


def automatic_backend(problem: Problem, thermal: bool = True) -> str:
    if problem.fits(limits.AUTO_EXACT_DIMENSION) or problem.sites == 1:
        return "exact"
    if refusal(problem, thermal) is None:
        return "stabilizer"
    return (
        "exact"
        if problem.fits(limits.MAX_SECTOR_DIMENSION) and _suits_no_mpo(problem) and fits_exact(problem)
        else "tn"
    )


def _most_crossing(operator: Operator, order: np.ndarray) -> int:
    """The most terms that cross one cut of the chain. Each needs at most one channel of an MPO."""
    places, changes = np.argsort(order).tolist(), np.zeros(operator.sites, int)
    for term in filter(None, operator.terms):
        span = [places[j] for j, _ in term]
        changes[min(span)] += 1
        changes[max(span)] -= 1
    return int(changes.cumsum().max())


def takes_tn(problem: Problem) -> bool:
    """Whether the operators split into site terms, and H − μ·Q has an MPO within the limit."""
    if problem.dimension > limits.MAX_SITE_DIMENSION:
        return False
    from ..tn.ordering import chain_order

    try:
        for charge in problem.free_charges.values():
            len(charge.terms)  # a matrix that does not split raises here
        generator = problem.generator(np.linspace(1, 2, len(problem.names)) / problem.charge_scales)
        order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
        if 2 + _most_crossing(generator, order) > limits.MAX_MPO_BOND:
            from ..tn.layout import layout_for

            layout_for(generator, order).mpo(generator)
    except LimitError:
        return False
    return True


def _other_backends(problem: Problem, options: Options, refused: str) -> str:
    thermal = refused != "sdp" and needs_thermal_state(options)
    tests = {"stabilizer": lambda problem: refusal(problem, thermal) is None, "exact": takes_exact, "tn": takes_tn}
    able = [name for name, takes in tests.items() if name != refused and takes(problem)]
    listed = " or ".join(able)
    advice = [f"This problem runs with --backend {listed}{', at --temperature 0' * (refused == 'sdp')}."] * bool(able)
    if "stabilizer" not in able and refusal(problem, False) is None:
        advice.append("Its ground state comes from --backend stabilizer --temperature 0.")
    return " ".join(advice) or "No other backend takes this problem: use fewer sites, or fewer and shorter terms."


@contextmanager
def naming_other_backends(problem: Problem, options: Options, chosen: str) -> Iterator[None]:
    """Complete a refusal by the `chosen` backend with those that take the problem."""
    try:
        yield
    except InputError as error:
        if not error.try_others:
            raise
        raise type(error)(f"{error} {_other_backends(problem, options, chosen)}") from None
