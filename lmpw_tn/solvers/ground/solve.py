"""T = 0 on a chain: the hull over sectors where the targets are conserved, otherwise cutting planes."""

from __future__ import annotations

from dataclasses import replace

from ...core.backend import GroundSolution
from ...core.bases import plain_basis, spin_basis
from ...core.options import Options
from ...core.problem import Problem
from ...core.symmetries import symmetries_of
from ...support import fitted
from ...support.run import Run
from ..accuracy.goal import missed_accuracy
from ..sectors import Sectors, sector_steering
from .evidence import Finding
from .minimiser import Minimisers
from .plane_search import PlaneSearch
from .sector_search import SectorSearch


def _spin_sectors(problem: Problem) -> Sectors | None:
    steering = sector_steering(problem) if symmetries_of(problem).axial else None
    return None if steering is None else Sectors(steering, spin_basis(steering.frame, problem.space, problem.sites))


def allowed_error(problem: Problem, options: Options) -> float:
    allowed = options.accuracy * problem.energy_unit
    return allowed if options.epsilon is None else min(allowed, 0.9 * options.epsilon / fitted.BOUND_MARGIN)


def solve_ground(
    problem: Problem, options: Options, minimisers: Minimisers, all_symmetries: bool | None, run: Run
) -> GroundSolution:
    """Without `all_symmetries`, the only charge that the tensors take is a magnetisation. With None they take none."""
    unit, allowed = problem.energy_unit, allowed_error(problem, options)

    def judged(found: Finding) -> GroundSolution:
        solution, evidence = found.solution, found.evidence
        details: dict[str, float] = {
            "bond": max(getattr(level.state(), "bond", 1) for level in solution.levels),
            "mpo_bond": found.mpo_bond,
            "searches": len(evidence.searches),
        }
        converged = solution.converged and solution.error <= allowed
        widened = evidence.widened(problem, replace(solution, converged=converged))
        if found.extrapolated is not None:
            limit = found.extrapolated()
            error = limit.error if widened.error == solution.error else max(limit.error, widened.error)
            details |= limit._replace(error=error).as_details("energy")
        return replace(widened, details=solution.details | details)

    run = run.finishing(judged)
    chart = None if all_symmetries is None else Sectors.of(problem) if all_symmetries else _spin_sectors(problem)
    if chart is not None:
        found = SectorSearch(chart, minimisers, allowed, run).solve()
    else:
        basis = symmetries_of(problem).shared_basis if all_symmetries else plain_basis(problem.space, problem.sites)
        found = PlaneSearch(problem, options, minimisers, basis, allowed, run).solve()
    messages, error = found.solution.messages, found.solution.error
    if found.solution.converged and not found.evidence.confirmed:
        messages += (found.evidence.complaint(),)
    if found.solution.converged and error > allowed:
        messages += (missed_accuracy(error / unit, allowed / unit, found.binding_cap, options),)
    return replace(judged(found), messages=messages)
