"""T = 0 on a chain: the hull over sectors where a magnetisation is conserved, otherwise cutting planes."""

from __future__ import annotations

from dataclasses import replace

from ...core.backend import GroundSolution
from ...core.options import Options
from ...core.problem import Problem
from ...core.symmetries import symmetries_of
from ...support.run import Run
from ..accuracy.control import missed_accuracy
from .finding import Finding
from .minimiser import Minimisers
from .plane_search import PlaneSearch
from .sector_search import SectorSearch


def solve_ground(problem: Problem, options: Options, minimisers: Minimisers, run: Run) -> GroundSolution:
    unit = problem.sites * problem.energy_scale
    allowed = (
        options.accuracy * unit if options.epsilon is None else min(options.accuracy * unit, 0.9 * options.epsilon)
    )

    def judged(found: Finding) -> GroundSolution:
        solution, evidence = found.solution, found.evidence
        details = {
            "bond": max(getattr(level.state(), "bond", 1) for level in solution.levels),
            "mpo_bond": found.mpo_bond,
            "searches": len(evidence.searches),
        }
        converged = solution.converged and solution.error <= allowed
        return evidence.widened(problem, replace(solution, details=solution.details | details, converged=converged))

    run = run.finishing(judged)
    if symmetries_of(problem).axial:
        found = SectorSearch(problem, minimisers, allowed, run).solve()
    else:
        found = PlaneSearch(problem, options, minimisers, allowed, run).solve()
    messages, error = found.solution.messages, found.solution.error
    if found.solution.converged and not found.evidence.confirmed:
        messages += (found.evidence.complaint(),)
    if found.solution.converged and error > allowed:
        messages += (missed_accuracy(error / unit, allowed / unit, found.binding_cap, options),)
    return replace(judged(found), messages=messages)
