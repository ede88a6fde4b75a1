"""T = 0: maximise g(μ) = μ·q + λ_min(H − μ·Q) by cutting planes inside a moving box.

Each state that the oracle returns is a plane above g. The linear program over the planes proposes
the next μ, and its primal weights mix the states into one that meets the targets.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import Evaluation, GroundSolution, Level
from ..errors import AccuracyError
from ..options import Options
from ..problem import Problem
from ..result import history_row
from ..run import SILENT, Run
from .newton import tidy
from .objective import refuse_if_above_spectrum

Oracle = Callable[[np.ndarray], Sequence[Level]]
"""The lowest state of H − μ·Q, and any other low states that come free with it."""
Confirm = Callable[[np.ndarray, Sequence[Level]], Sequence[Level]]
"""For an oracle that can miss the lowest state: a second look at the best μ, given the states of the mixture."""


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
    confirm: Confirm | None = None,
) -> GroundSolution:
    targets, scales = problem.target_values, problem.charge_scales
    levels = list(seeds)
    history: list[dict[str, Any]] = []
    box = gap = problem.energy_scale
    levels += oracle(start)
    visited, confirmed = [start], set()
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
        run.report(f"cutting plane {len(history)}, gap {abs(gap):.2e}, ‖q − ⟨Q⟩‖ = {residual:.2e}")
        converged = residual <= goal.tolerance and gap <= goal.gap
        if converged and confirm is not None and best not in confirmed:
            confirmed.add(best)
            levels += confirm(centre, [levels[k] for k in np.flatnonzero(weights)])
            continue
        if converged or len(history) > goal.max_iterations:
            break
        if residual > goal.tolerance and (best == len(visited) - 1 or weights @ heights <= goal.gap):
            box *= 2
        visited.append(centre + tidy(step) / scales)
        levels += oracle(visited[-1])
    used = np.flatnonzero(weights)
    complaint = (
        f"after {goal.max_iterations} cutting planes the gap is {gap:.3g} and ‖q − ⟨Q⟩‖ = {residual:.3g}. "
        "Raise --max-iterations, or ask for less with --epsilon or --tolerance."
    )
    return GroundSolution(
        centre,
        [levels[k] for k in used],
        weights[used].tolist(),
        lower,
        max(error, *(levels[k].error for k in used)),
        "cutting-planes",
        history,
        converged,
        () if converged else (complaint,),
    )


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
