"""Which classical backend `auto` chooses, from the problem's operators."""

from __future__ import annotations

from . import limits
from .exact.engine import fits_exact
from .matrix_operator import MatrixOperator
from .problem import Problem
from .stabilizer.logical import logical_problem


def _suits_no_mpo(problem: Problem) -> bool:
    """Matrices, and operators with terms on most pairs and quartets of sites, as molecules have."""
    operators = [problem.hamiltonian, *problem.charges.values()]
    if any(isinstance(operator, MatrixOperator) for operator in operators):
        return True
    many_site = sum(len(term) > 2 for operator in operators for term in operator.terms)
    return many_site > 4 * problem.sites


def automatic_backend(problem: Problem) -> str:
    if problem.fits(limits.AUTO_EXACT_DIMENSION) or problem.sites == 1:
        return "exact"
    if logical_problem(problem) is not None:
        return "stabilizer"
    return (
        "exact"
        if problem.fits(limits.MAX_SECTOR_DIMENSION) and _suits_no_mpo(problem) and fits_exact(problem)
        else "tn"
    )
