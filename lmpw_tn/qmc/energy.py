"""A cooling on the targets that ends at a given energy."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.engine import Reached
from ..support import fitted
from ..support.errors import InfeasibleError
from ..support.run import Run
from .cooling import Cooling
from .planning import Goal
from .quadrature import SPACING
from .solution import Request, Solution
from .solver import Solver

_NEAR = 3.0
"""A station within this many errors of the energy is moved onto it along the slopes. Others call for a new one."""
_MOST_TRIES = 5
_ROOM_TO_MOVE = 0.9
"""The free energy aims at this share of its goal, since that move changes the weights of the nodes a little."""


def cool_to(solver: Solver, energy: float, run: Run) -> Reached:
    """The solution whose ⟨H⟩ is `energy`."""
    cooler, wanted = solver.cooler, energy - solver.problem.hamiltonian.constant
    beta = _past(solver, wanted, run)
    nodes = np.array(cooler.cooling.grid.nodes)
    energies = np.array([cooler.cooling.start.means[0], *(_energy(cooler.cooling, node)[0] for node in nodes[1:])])
    if energies[-1] < wanted:
        last = np.flatnonzero(energies >= wanted).max(initial=0)
        beta = _from_temperature(float(np.interp(-wanted, -energies[last : last + 2], nodes[last : last + 2])))
    for attempt in itertools.count(1):
        cooler.reach([beta], run.inner())
        landed = partial(_landed, solver, beta, wanted)
        complaint = cooler.until_accurate(partial(_goals, solver, beta, wanted, False), run.finishing(landed))
        (value, error), heat = _energy(cooler.cooling, beta), cooler.cooling.heat_capacity(beta)
        if complaint or abs(value - wanted) <= _NEAR * error or cooler.cooling.gave_up(beta) or attempt == _MOST_TRIES:
            break
        beta = _from_temperature(beta * float(np.clip(1 + beta * (value - wanted) / max(heat), 0.5, 1.5)))
    return landed(cooler.cooling, complaint, is_draft=False)


def _from_temperature(beta: float) -> float:
    """The nearest β that is the exact inverse of a temperature, since stations are looked up by that."""
    return 1 / (1 / beta)


def _energy(cooling: Cooling, beta: float) -> tuple[float, float]:
    reading = cooling.stations[beta].reading
    return reading.values.energy, reading.errors.energy


def _goals(solver: Solver, beta: float, wanted: float, passing: bool, cooling: Cooling) -> dict[float, Goal]:
    """The usual ones, or only as much as it takes to tell that this station is not the answer."""
    value, usual = _energy(cooling, beta)[0], solver.goal(cooling, beta)
    thermal = value - cooling.free_energy(beta).value
    allowed = max(usual.energy, abs(value - wanted) / (2 * _NEAR), passing * thermal / (2 * _NEAR))
    return {beta: Goal(allowed, allowed * _ROOM_TO_MOVE, usual.generators if allowed == usual.energy else math.inf)}


def _past(solver: Solver, wanted: float, run: Run) -> float:
    """Cool until the energy is surely passed, or until no heat is left to lose. It gives the last β."""
    cooler, grid = solver.cooler, solver.cooler.cooling.grid
    beta = _from_temperature(grid.beta_at(4 * SPACING))
    while True:
        cooler.reach([beta], run.inner(), challenged=False)
        cooler.until_accurate(partial(_goals, solver, beta, wanted, True), run.inner())
        (value, error), free, stuck = (
            _energy(cooler.cooling, beta),
            cooler.cooling.free_energy(beta),
            cooler.cooling.gave_up(beta),
        )
        if (gap := free.value - (_NEAR + 1) * free.error - wanted) > 0 and not stuck:
            raise InfeasibleError(
                f"the energy cannot be met: {'with these targets, ' * bool(solver.problem.names)}the free energy at "
                f"T = {1 / beta:.3g} shows that no state comes within {gap:.3g} of it. Give an energy nearer to that "
                "of infinite temperature."
            )
        is_cold = value - free.value < error <= solver.goal(cooler.cooling, beta).energy and beta * grid.bandwidth > 1
        if value + _NEAR * error < wanted or is_cold or len(stuck) > 2:
            return beta
        beta = _from_temperature(grid.beta_at(grid.position(beta) + SPACING))


def _landed(
    solver: Solver, beta: float, wanted: float, cooling: Cooling, complaint: str | None = None, is_draft: bool = True
) -> Reached:
    """The station at this β, moved along its slopes onto the energy if it is near, and a slightly colder state."""
    station, (value, error), (heat, doubt) = cooling.stations[beta], _energy(cooling, beta), cooling.heat_capacity(beta)
    slope, values, far = -heat * (heat > 2 * doubt) / beta**2, station.reading.values, fitted.COLDER_STEP
    drift = (cooling.fields_near(beta * far) - cooling.fields_near(beta / far)) / (beta * (far - 1 / far))
    goal = solver.goal(cooling, beta)
    if abs(value - wanted) <= _NEAR * error:
        shift = float(np.clip((wanted - value) / slope, -beta / 4, beta / 4)) if slope else 0.0
        values, beta = (
            values._replace(energy=wanted, fields=values.fields + shift * drift),
            _from_temperature(beta + shift),
        )
        moved = replace(station, beta=beta, reading=replace(station.reading, values=values))
        cooling = cooling.with_station(moved, is_node=not cooling.grid.reaches(beta))
    solution, step = (
        Solution(cooling, solver.sampler, Request(1 / beta, (), {beta: goal}, complaint, is_draft)),
        beta * (far - 1),
    )
    here = solution.evaluate(solution.start())
    colder = replace(here, mu=cooling.chart.potentials(values.fields + step * drift), energy=here.energy + step * slope)
    return Reached(solution, (1 / (beta + step), colder))
