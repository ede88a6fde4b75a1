"""Targets with error bars. Their fit is the solution at exact targets nearby, which its own response points to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..core.result import by_name
from ..core.symmetries import symmetries_of
from ..solvers.ascent import ascend
from ..solvers.product import ProductBackend
from ..support.errors import AccuracyError, InfeasibleError
from ..support.run import Run
from .solution import SCOUTED, SOLVED, Solution

_MOST_SOLVES = 12


def fitted_solution(
    problem: Problem, options: Options, solve: Callable[[Problem, Options, Run], Solution], run: Run
) -> Solution:
    """`solve` takes a problem with exact targets. Short runs find the aims, and an accurate one ends the search."""
    rough, aims = replace(options, accuracy=options.accuracy * SCOUTED / SOLVED), _first_aims(problem)
    reached = np.where(problem.target_variances > 0, [charge.constant for charge in problem.constraints], aims)
    settings, reach = rough, SCOUTED
    for attempt in range(_MOST_SOLVES):
        scope = run.scoped(f"fit {attempt}").finishing(lambda draft: draft.fitted_to(problem))
        try:
            found = solve(problem.with_targets(by_name(problem, aims)), settings, scope).fitted_to(problem)
        except InfeasibleError:
            aims = (aims + reached) / 2
            continue
        optimum = found.start()
        if found.reach(optimum) <= reach:
            if settings is options:
                return found
            settings, reach = options, SOLVED
        reached, aims = aims, problem.aims(optimum, found.temperature)
    raise AccuracyError(
        f"the fit had not settled after {_MOST_SOLVES} runs of --backend qmc, as can happen at a jump or at the edge "
        "of what the charges can reach. Make the targets exact, or use another backend."
    )


def _first_aims(problem: Problem) -> np.ndarray:
    """The fit at infinite temperature, which is within reach whatever the data are, or else the data themselves."""
    if not symmetries_of(problem).extensive:
        return problem.target_values
    return problem.aims(ascend(ProductBackend(problem), Options()).evaluation.mu, 1.0)
