"""T = 0: the lowest state of each sector by Lanczos, for the hull over sectors or for cutting planes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.backend import GroundSolution, Level
from ..operators.terms import Operator
from ..solvers.accuracy.goal import shortfall
from ..solvers.cutting_planes import Goal, cutting_planes
from ..solvers.ground.solve import allowed_error
from ..support.run import Run
from .krylov import Tridiagonals
from .planning import occupied_sectors
from .state import LanczosState, Part
from .system import System
from .traces import Tracer
from .vectors import Plan, Vectors


def _lowest_levels(
    system: System, operator: Operator, name: str, run: Run
) -> tuple[dict[int, float], float, Callable[[int], LanczosState]]:
    """The lowest energy of each sector, the largest residual of those levels, and a function that gives their states.

    The residual ‖(K − θ)y‖ bounds the distance from θ to a level. Eight random starts make that level the lowest.
    """
    vectors, rounding = Vectors(system.space, operator, signs=False), system.space.rounding * operator.spread
    tracer, energies, residuals, plans = Tracer(vectors, run, name=name), {}, [], dict[int, Plan]()
    # Observables err in first order of the residual, so it is made far smaller than the energy alone would need.
    wanted = min(0.1 * allowed_error(system.problem, system.options), 0.03 * math.sqrt(rounding * operator.spread))
    allowed = max(wanted, 10 * rounding)

    def residual(found: Tridiagonals) -> float:
        return float(found.residuals(tracer.ground_part(found)).max())

    def tick() -> None:
        run.report("finding the lowest level of each sector", len(plans) / len(system.sizes))

    for sector in occupied_sectors(system, vectors, tick):
        found = tracer.first_run(sector, lambda found: residual(found) <= allowed, "lowest", tick)
        energies[sector], plans[sector] = float(found.levels[tracer.ground_part(found)].min()), Plan(found.steps)
        residuals.append(residual(found))

    def state(sector: int) -> LanczosState:
        own = system.twins.get(sector, sector)
        shares = {own: 0.0} | {sector: 1.0}
        return LanczosState(vectors, operator, system.basis.frame, 0.0, [Part(own, plans[own], shares)])

    energies |= {sector: energies[own] for sector, own in system.twins.items()}
    return energies, max(residuals) + 3 * rounding, state


def ground_solution(system: System, run: Run) -> GroundSolution:
    problem, allowed = system.problem, allowed_error(system.problem, system.options)

    def oracle(mu: np.ndarray) -> list[Level]:
        energies, error, state = _lowest_levels(system, system.generator(mu), str(mu.tolist()), run)
        sectors, operators = sorted(energies, key=energies.__getitem__)[:2], [problem.hamiltonian, *problem.constraints]
        measured = {sector: state(sector).measure_all(operators) for sector in sectors}
        return [Level(float(means[0]), means[1:], partial(state, k), error) for k, means in measured.items()]

    if system.chart is not None:
        energies, error, state = _lowest_levels(system, system.hamiltonian, "", run)
        system.chart.check_reached(system.chart.tangent(energies))
        found = system.chart.solution(energies, state, error)
    else:
        gap = max(0.01 * allowed, 100 * system.space.rounding * problem.hamiltonian.spread)
        goal = Goal.of(problem, system.options, gap)
        found = cutting_planes(problem, oracle, goal, np.zeros(len(problem.names)), run=run)
    found = replace(found, details=found.details | {"symmetries": system.basis.symmetries})
    if found.error <= allowed or not found.converged:
        return found
    missed = shortfall(found.error / problem.energy_unit, allowed / problem.energy_unit)
    return replace(found, converged=False, messages=(f"{missed}, and Lanczos does not lower it. Raise --accuracy.",))
