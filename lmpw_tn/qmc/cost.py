"""How long a solve will take, from the sizes of the terms, the temperature and the accuracy."""

from __future__ import annotations

import math

from ..core.options import Options
from ..core.problem import Problem
from ..support import costs


def predicted_seconds(problem: Problem, options: Options) -> float:
    """A sweep has about β‖H‖ vertices. Its energy has the variance of H when hot, and about T‖H‖ when cold.

    The cooling adds some short runs for each doubling of β, and the free energy takes about as long as the energy.
    """
    hamiltonian, allowed = problem.hamiltonian, options.accuracy * problem.energy_unit
    temperatures = [*filter(None, [options.temperature, *(options.temperatures or ())])] or [problem.energy_scale]
    if options.epsilon is not None:
        temperatures, allowed = [options.epsilon / 4], min(allowed, options.epsilon / 6)

    def sweep(temperature: float) -> float:
        return costs.SWEEP_OVERHEAD + costs.VISITS_PER_VERTEX * (problem.sites + hamiltonian.spread / temperature)

    def noise(temperature: float) -> float:
        return costs.SWEEP_NOISE * min(hamiltonian.variance_bound, hamiltonian.spread * temperature)

    work = sum(sweep(own) * noise(own) for own in [*temperatures, min(temperatures)]) / allowed**2
    work += costs.COOLING_SWEEPS * sweep(min(temperatures)) * (1 + math.log1p(len(temperatures)))
    return costs.QMC_START + costs.NODE_VISIT * work * (1 + (options.energy is not None))
