"""T = 0 on a chain: the hull over sectors where a magnetisation is conserved, otherwise cutting planes."""

from __future__ import annotations

from dataclasses import replace

from ...core.backend import GroundSolution
from ...core.options import Options
from ...core.problem import Problem
from ...core.symmetries import symmetries_of
from ...solvers.accuracy.control import missed_accuracy
from ...solvers.evidence import Evidence
from ...support.run import Run
from ..ordering import chain_order
from .dmrg import Dmrg
from .plane_search import PlaneSearch
from .sector_search import SectorSearch


def solve_ground(problem: Problem, options: Options, run: Run) -> GroundSolution:
    unit = problem.sites * problem.energy_scale
    allowed = (
        options.accuracy * unit if options.epsilon is None else min(options.accuracy * unit, 0.9 * options.epsilon)
    )

    def judged(found: tuple[GroundSolution, list[Dmrg], Evidence]) -> GroundSolution:
        solution, runs, evidence = found
        details = {
            "bond": max(getattr(level.state(), "bond", 1) for level in solution.levels),
            "mpo_bond": runs[0].system.mpo.bond,
            "searches": len(evidence.searches),
        }
        converged = solution.converged and solution.error <= allowed
        return evidence.widened(problem, replace(solution, details=solution.details | details, converged=converged))

    order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
    route = SectorSearch if symmetries_of(problem).axial else PlaneSearch
    found, runs, evidence = route(problem, options, order, allowed, run.finishing(judged)).solve()
    solution, messages = judged((found, runs, evidence)), found.messages
    if found.converged and not evidence.confirmed:
        messages += (evidence.complaint(),)
    if found.error > allowed and found.converged:
        cap = next((one.max_bond for one in runs if one.capped), None)
        messages += (missed_accuracy(found.error / unit, allowed / unit, cap, options),)
    return replace(solution, messages=messages)
