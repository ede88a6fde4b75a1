"""Which backend serves a problem. The heavy ones are imported only when chosen."""

from __future__ import annotations

from . import limits
from .backend import Backend, Engine
from .exact.engine import ExactEngine, fits_exact
from .exact.sdp import SdpEngine
from .matrix_operator import MatrixOperator
from .options import Options
from .problem import Problem
from .run import Run


class CustomEngine(Engine):
    """A user's own backend."""

    name = "custom"

    def thermal(self, temperature: float, run: Run) -> Backend:
        return self.options.backend(self.problem, temperature)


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
    if problem.code is not None:
        from .stabilizer.logical import logical_problem

        if logical_problem(problem) is not None:
            return "stabilizer"
    return "exact" if problem.fits(limits.MAX_SECTOR_DIMENSION) and _suits_no_mpo(problem) and fits_exact(problem) else "tn"


def make_engine(problem: Problem, options: Options, run: Run) -> Engine:
    if callable(options.backend):
        return CustomEngine(problem, options)
    name = automatic_backend(problem) if options.backend == "auto" else options.backend
    if name == "tn":
        from .tn.engine import TensorNetworkEngine

        return TensorNetworkEngine(problem, options)
    if name == "hqc":
        from .hqc.engine import HybridEngine

        return HybridEngine(problem, options, run)
    if name == "stabilizer":
        from .stabilizer.engine import StabilizerEngine

        return StabilizerEngine(problem, options)
    return (SdpEngine if name == "sdp" else ExactEngine)(problem, options, run)
