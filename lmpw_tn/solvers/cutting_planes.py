"""T = 0: maximise g(μ) = μ·q + λ_min(H − μ·Q) by cutting planes inside a moving box.

Each state that the oracle returns is a plane above g. The linear program over the planes proposes
the next μ, and its primal weights mix the states into one that meets the targets.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.backend import Evaluation, GroundSolution, Level
from ..core.options import Options
from ..core.problem import Problem
from ..core.result import history_row
from ..core.symmetries import symmetries_of
from ..support.errors import AccuracyError
from ..support.run import SILENT, Run
from .newton import tidy
from .objective import refuse_if_above_spectrum
from .sensitivity import mu_ceiling

Oracle = Callable[[np.ndarray], Sequence[Level]]
"""The lowest state of H − μ·Q, and any other low states that come free with it."""
Review = Callable[[GroundSolution], Sequence[Level]]
"""Sees each iterate. For an oracle that can miss the lowest state, it gives those that a second look has found."""
_MOST_PROBED = 8
_RESOLVED = 1e-9
"""Of the box: a gap at which the linear program can stall."""


@dataclass(frozen=True)
class Goal:
    gap: float
    """The distance allowed between the mixture's energy and the lower bound."""
    tolerance: float
    max_iterations: int

    @classmethod
    def of(cls, problem: Problem, options: Options, gap: float) -> Goal:
        """The user's ε and tolerance where given, otherwise `gap` and the precision of the weights."""
        tolerance = options.tolerance or 1e-9 * float(problem.charge_scales.max(initial=0.0))
        limit = 100 + 150 * len(problem.names) if options.max_iterations is None else options.max_iterations
        return cls(options.epsilon / 4 if options.epsilon else gap, tolerance, limit)


def cutting_planes(
    problem: Problem,
    oracle: Oracle,
    goal: Goal,
    start: np.ndarray,
    seeds: Sequence[Level] = (),
    run: Run = SILENT,
    review: Review | None = None,
    probe: Oracle | None = None,
) -> GroundSolution:
    """`probe` is a cheaper oracle, for states that only narrow the error of μ."""
    targets, scales = problem.target_values, problem.charge_scales
    levels = list(seeds)
    history: list[dict[str, Any]] = []
    box = gap = problem.energy_scale
    levels += oracle(start)
    visited = [start]
    widths = [] if not 0 < len(start) <= _MOST_PROBED else [1] if problem.period is None else [1, 3, 9, 27]
    while True:
        energies = np.array([level.energy for level in levels])
        misses = targets - np.array([level.charges for level in levels])
        # Every state bounds g at every μ, so an oracle that once missed the lowest state is overruled.
        values = (energies[:, None] + misses @ np.array(visited).T).min(axis=0)
        best = int(values.argmax())
        centre, lower = visited[best], float(values[best])
        heights = energies + misses @ centre - lower
        error = levels[int(heights.argmin())].error
        refuse_if_above_spectrum(problem, centre, lower - error)
        weights, step = _master(heights, misses / scales, box, max(abs(gap), goal.gap))
        residual = float(np.linalg.norm(weights @ misses))
        gap = float(weights @ energies) - lower
        mixed = Evaluation(centre, float(weights @ energies), targets - weights @ misses)
        history.append(history_row(problem, 0.0, mixed, len(history)) | {"free_energy": lower})
        used = np.flatnonzero(weights)
        solution = GroundSolution(
            centre,
            [levels[k] for k in used],
            weights[used].tolist(),
            lower,
            error,
            "cutting-planes",
            list(history),
            residual <= goal.tolerance
            and gap <= max(goal.gap, _RESOLVED * box * (len(history) > goal.max_iterations / 4)),
            mu_errors=partial(_mu_reach, problem, centre, heights, misses),
        )
        run.offer(partial(replace, solution))
        found = [] if review is None else review(solution)
        run.report(f"cutting plane {len(history)}, gap {abs(gap):.2e}, ‖q − ⟨Q⟩‖ = {residual:.2e}")
        if solution.converged and not found and widths:
            points = _probes(problem, solution, abs(gap), widths.pop(0))
            found = [level for mu in points for level in (probe or oracle)(mu)]
        if found:
            levels += found
        elif solution.converged:
            return solution
        elif len(history) > goal.max_iterations:
            complaint = (
                f"after {goal.max_iterations} cutting planes the gap is {gap:.3g} and ‖q − ⟨Q⟩‖ = {residual:.3g}. "
                "Raise --max-iterations, or ask for less with --epsilon or --tolerance."
            )
            return replace(solution, messages=(complaint,))
        else:
            if residual > goal.tolerance and (best == len(visited) - 1 or weights @ heights <= goal.gap):
                box *= 2
            visited.append(centre + tidy(step) / scales)
            levels += oracle(visited[-1])


def _probes(problem: Problem, solution: GroundSolution, gap: float, width: float) -> list[np.ndarray]:
    """Points on both sides of μ, along the charges for which the planes leave it much wider open than g does.

    An infinite chain has no neighbouring sectors to show the ends of a plateau, so it is probed at several widths.
    """
    assert solution.mu_errors is not None
    scale, scales = problem.energy_scale, problem.charge_scales
    size = width * max(4 * np.sqrt((gap + solution.error) * scale / problem.counted_sites), 1e-5 * scale)
    wide = solution.mu_errors(solution.error) * scales > 4 * size
    return [solution.mu + side * step for step in np.diag(size / scales)[wide] for side in (-1, 1)]


def _mu_reach(
    problem: Problem, centre: np.ndarray, heights: np.ndarray, misses: np.ndarray, error: float
) -> np.ndarray:
    """How far each μ can go from the centre before some plane falls below the lower bound. The optimum cannot."""
    from scipy.optimize import linprog

    directions, ceiling = symmetries_of(problem).directions, mu_ceiling(problem, 0.0, centre)
    if not len(directions):
        return 0 * centre
    room = heights + error + 1e-14 * problem.hamiltonian.spread
    unit = 1e-4 * problem.energy_scale  # so that small steps stay above the LP solver's tolerances
    most = float((ceiling * problem.charge_scales).max()) / unit
    reaches = []
    for column, scale, limit in zip(directions.T, problem.charge_scales, ceiling, strict=True):
        cuts = -misses @ directions.T, room / unit
        programs = [linprog(side * scale * column, *cuts, bounds=(-most, most)) for side in (-1, 1)]
        reaches.append(min(limit, max(-found.fun * unit / scale if found.success else limit for found in programs)))
    return np.array(reaches) + 1e-9 * problem.energy_scale / problem.charge_scales


def _master(heights: np.ndarray, misses: np.ndarray, box: float, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Weights w and the step Δ that solve max over |Δᵢ| ≤ box of min over k of heights[k] + misses[k]·Δ.

    Heights are measured in `unit`, the size of the gap, to stay above the LP solver's own tolerances.
    """
    from scipy.optimize import linprog, nnls

    count, charges = misses.shape
    if not charges:
        return np.eye(count)[heights.argmin()], np.zeros(0)
    slack = np.vstack([np.hstack([np.eye(charges), -np.eye(charges)]), np.zeros(2 * charges)])
    mixing = np.vstack([misses.T, np.ones(count)])
    wanted = np.eye(charges + 1)[-1]
    costs = np.concatenate([heights, np.full(2 * charges, box)])
    for scale, tolerance in ((max(unit, 1e-6 * box), 1e-10), (box, 1e-10), (box, 1e-7)):
        options = {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}
        program = linprog(costs / scale, A_eq=np.hstack([mixing, slack]), b_eq=wanted, options=options)
        if program.success:
            break
    else:
        raise AccuracyError(f"the linear program failed: {program.message} Use a small --temperature instead of 0.")
    weights = np.maximum(program.x[:count], 0.0)
    if program.x[count:].sum() < 1e-7:
        used = np.flatnonzero(weights)
        weights[used] = nnls(mixing[:, used], wanted)[0]
    return weights / weights.sum(), -scale * program.eqlin.marginals[:charges]
