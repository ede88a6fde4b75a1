"""A cooling on the targets that ends at a given energy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.engine import Reached
from ..support import fitted
from ..support.errors import InfeasibleError
from ..support.run import Run
from .cooling import Cooling
from .quadrature import SPACING
from .solution import Request, Solution
from .solver import Solver

_NEAR = 3.0
"""A station within this many errors of the energy is moved onto it along the slopes. Others call for a new one."""
_MOST_STATIONS = 5


def cool_to(solver: Solver, energy: float, hottest: float, run: Run) -> Reached:
    """The solution whose ⟨H⟩ is `energy`. That of infinite temperature is `hottest`."""
    cooler, hamiltonian = solver.cooler, solver.problem.hamiltonian
    wanted, beta = (
        energy - hamiltonian.constant,
        _past(solver, energy, (hottest - energy) / hamiltonian.variance_bound, run),
    )
    nodes = np.array(cooler.cooling.grid.nodes)
    energies = np.array([cooler.cooling.start.means[0], *(_energy(cooler.cooling, node)[0] for node in nodes[1:])])
    if energies[-1] < wanted:
        last = np.flatnonzero(energies >= wanted).max(initial=0)
        beta = float(np.interp(-wanted, -energies[last : last + 2], nodes[last : last + 2])) or nodes[1] / 100

    for _ in range(_MOST_STATIONS):

        def allowed(cooling: Cooling, beta: float = beta) -> dict[float, float]:
            value, error = _energy(cooling, beta)
            return {beta: max(solver.allowed(cooling, beta), abs(value - wanted) / (2 * _NEAR) * (error > 0))}

        def landed(
            cooling: Cooling, complaint: str | None = None, is_draft: bool = True, beta: float = beta
        ) -> Reached:
            return _landed(solver, cooling, beta, wanted, complaint, is_draft)

        cooler.reach([beta], run.inner())
        complaint = cooler.until_accurate(allowed, run.finishing(landed))
        (value, error), heat = _energy(cooler.cooling, beta), cooler.cooling.heat_capacity(beta)
        if complaint or abs(value - wanted) <= _NEAR * error or cooler.cooling.gave_up(beta):
            break
        beta *= float(np.clip(1 + beta * (value - wanted) / max(heat), 0.5, 1.5))
    return landed(cooler.cooling, complaint, is_draft=False)


def _energy(cooling: Cooling, beta: float) -> tuple[float, float]:
    reading = cooling.stations[beta].reading
    return reading.values.energy, reading.errors.energy


def _past(solver: Solver, energy: float, beta: float, run: Run) -> float:
    """Cool from this β until the energy is surely passed, or until no heat is left to lose. It gives the last β."""
    cooler, constant = solver.cooler, solver.problem.hamiltonian.constant

    def allowed(cooling: Cooling) -> dict[float, float]:
        """Only as much as it takes to tell whether to go on."""
        value, free = _energy(cooling, beta)[0], cooling.free_energy(beta).value
        return {beta: max(solver.allowed(cooling, beta), abs(value + constant - energy) / 5, (value - free) / 5)}

    beta = min(beta, cooler.cooling.grid.beta_at(4 * SPACING))
    while True:
        cooler.reach([beta], run.inner(), challenged=False)
        cooler.until_accurate(allowed, run.inner())
        (value, error), free = _energy(cooler.cooling, beta), cooler.cooling.free_energy(beta)
        is_cold = (
            value - free.value < error <= solver.allowed(cooler.cooling, beta)
            and beta * cooler.cooling.grid.bandwidth > 1
        )
        if (least := free.value + constant - 4 * free.error) > energy and not cooler.cooling.gave_up(beta):
            raise InfeasibleError(
                f"energy = {energy:.12g} cannot be met: {'with these targets, ' * bool(solver.problem.names)}the free "
                f"energy shows that no state comes nearer to it than about {abs(least - energy):.3g}. Give an energy "
                "nearer to that of infinite temperature."
            )
        if value + constant + _NEAR * error < energy or is_cold or len(cooler.cooling.gave_up(beta)) > 2:
            return beta
        beta = cooler.cooling.grid.beta_at(cooler.cooling.grid.position(beta) + SPACING)


def _landed(
    solver: Solver, cooling: Cooling, beta: float, wanted: float, complaint: str | None, is_draft: bool
) -> Reached:
    """The station at this β, moved along its slopes onto the energy if it is near, and a slightly colder state."""
    station, (value, error), (heat, doubt) = cooling.stations[beta], _energy(cooling, beta), cooling.heat_capacity(beta)
    slope, values = -max(heat, 0.0) * (heat > 2 * doubt) / beta**2, station.reading.values
    drift = (cooling.fields_near(beta * 1.1) - cooling.fields_near(beta / 1.1)) / (beta * (1.1 - 1 / 1.1))
    if abs(value - wanted) <= _NEAR * error:
        shift = float(np.clip((wanted - value) / slope, -0.1 * beta, 0.1 * beta)) if slope else 0.0
        values, beta = values._replace(energy=wanted, fields=values.fields + shift * drift), 1 / (1 / (beta + shift))
        reading = replace(station.reading, values=values)
        cooling = cooling.with_station(replace(station, beta=beta, reading=reading))
    request = Request(1 / beta, (), {beta: solver.allowed(cooling, beta)}, complaint, is_draft)
    solution, step = Solution(cooling, solver.sampler, request), beta * (fitted.COLDER_STEP - 1)
    here = solution.evaluate(solution.start())
    colder = replace(here, mu=cooling.chart.potentials(values.fields + step * drift), energy=here.energy + step * slope)
    return Reached(solution, (1 / (beta + step), colder))
