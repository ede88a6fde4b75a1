"""How long a solve will take, from the sizes of its sectors and a rough guess at its entropy."""

from __future__ import annotations

import math

from ..solvers.accuracy.goal import wanted_accuracy
from ..support import costs, limits
from .system import System

_GROUND_STEPS = 80
"""A lowest level takes about this many steps, and no temperature takes many more."""


def _random_blocks(system: System, temperature: float) -> float:
    """A random vector gives the energy with the variance 2 var(H)/n, where n states share the weight.

    From infinite temperature, ln n falls by var(H)/T², and in the cold it tends to 0. The lowest states are taken
    exactly where that is cheaper than sampling them.
    """
    problem, hot_variance = system.problem, system.problem.hamiltonian.variance_bound
    entropy = math.log(1 + sum(system.dimensions.values()))
    states = math.exp(entropy / (1 + costs.ENTROPY_FALL * hot_variance / temperature / temperature / entropy))
    variance = min(hot_variance, problem.sites * temperature * temperature / 3)
    allowed = wanted_accuracy(system.options, problem) * problem.energy_unit
    blocks = 2 * variance / allowed**2 / limits.LANCZOS_LANES
    return 1 + min(blocks / states, costs.DEFLATION_BLOCKS + blocks / (states + costs.DEFLATED_STATES))


def predicted_seconds(system: System) -> float:
    problem, options = system.problem, system.options
    temperatures = [*filter(None, [options.temperature, *(options.temperatures or ())])] or [problem.energy_scale]
    steps, blocks = float(_GROUND_STEPS), 1.0
    if options.needs_thermal_state:
        steps = min(1.5 * _GROUND_STEPS, 6 + 2 * math.sqrt(problem.hamiltonian.spread / min(temperatures)))
        blocks = max(_random_blocks(system, temperature) for temperature in temperatures)
    sizes, lanes = system.sizes.values(), limits.LANCZOS_LANES
    work = sum(min(steps, size) * (size + costs.LANCZOS_OVERHEAD) * min(blocks, size / lanes + 1) for size in sizes)
    if system.chart is None:  # each μ takes two longer passes, and each charge more values of μ
        work *= (3 + 2 * options.needs_thermal_state) * (1 + costs.EVALUATIONS * len(problem.names)) * len(temperatures)
    seconds = system.seconds(work) * (1 + (options.energy is not None)) + costs.LANCZOS_TERM * len(
        problem.hamiltonian.terms
    )
    first_result = seconds / blocks
    return seconds if first_result <= (options.time_limit or math.inf) + 1 else math.inf
