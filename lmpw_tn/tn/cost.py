"""How long a finite chain of tensors will take, from the couplings across its busiest cut and the temperature."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..operators import sites as site
from ..operators.ordering import chain_order, crossings
from ..operators.terms import Term
from ..solvers.accuracy.goal import wanted_accuracy
from ..solvers.steering.choice import find_steering
from ..support import costs

_MOST_CHANNELS = 400


def channels(problem: Problem) -> np.ndarray:
    """The strengths of the independent products A ⊗ B that H has across the cut that most terms cross."""
    order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
    left = set(order[: 1 + int(crossings(problem.hamiltonian, order).argmax())].tolist())
    sizes = [
        np.sqrt(np.mean(np.abs(site.basis(kind)) ** 2, axis=(1, 2)) * site.levels(kind))
        for kind in problem.space.kinds(problem.sites)
    ]
    rows, columns, matrix = dict[Term, int](), dict[Term, int](), np.zeros((_MOST_CHANNELS, _MOST_CHANNELS))
    for term, value in problem.hamiltonian.terms.items():
        first, second = (tuple(factor for factor in term if (factor[0] in left) == side) for side in (True, False))
        if first and second:  # products beyond the limit share rows, which changes the strengths little
            place = rows.setdefault(first, len(rows)), columns.setdefault(second, len(columns))
            matrix[place[0] % _MOST_CHANNELS, place[1] % _MOST_CHANNELS] += value.real * math.prod(
                sizes[j][k] for j, k in term
            )
    return np.linalg.svd(matrix[: 1 + len(rows), : 1 + len(columns)], compute_uv=False)


class Job(NamedTuple):
    """What the time depends on."""

    sites: int
    log_size: float
    width: float
    """The number of channels across the busiest cut that are strong enough to entangle it."""
    age: float
    """The bandwidth over the lowest temperature."""
    precision: float
    """The logarithm of the default accuracy over the one that is asked."""
    multiplets: bool
    unsteered: bool
    several_temperatures: bool

    @classmethod
    def of(cls, problem: Problem, options: Options) -> Job:
        strengths, temperatures = channels(problem), filter(None, [options.temperature, *(options.temperatures or ())])
        temperature = min(temperatures, default=problem.energy_scale if options.needs_thermal_state else 1e-300)
        return cls(
            problem.sites,
            problem.log_size,
            float(np.tanh(strengths / max(temperature, 0.5 * strengths[0])).sum()),
            min(problem.hamiltonian.bandwidth / temperature, 300),
            math.log(1e-4 / wanted_accuracy(options, problem)),
            len(symmetries_of(problem).axes) == 3 and problem.space.plain and not problem.sharp,
            bool(problem.names) and find_steering(problem) is None,
            bool(options.temperatures) or options.energy is not None,
        )

    def seconds(self, model: costs.ChainCost) -> float:
        """Each site and step has a fixed cost, and one that goes as a power of the bond, until that fills the space."""
        cooled = math.log(1 + self.age)
        wanted = model.bond * self.width**model.bond_by_width * cooled**model.bond_by_age
        wanted *= (1 + model.bond_by_precision * self.precision) * (self.log_size / self.sites) ** model.bond_by_levels
        log_bond = min(wanted, model.fullest * self.log_size)
        log_products = model.products + model.bond_power * log_bond - model.multiplets * self.multiplets
        repeats = model.unsteered * self.unsteered + model.curve * self.several_temperatures * (1 + self.unsteered)
        return self.sites * (1 + cooled) * math.exp(np.logaddexp(model.overhead, log_products) + repeats)


def predicted_seconds(problem: Problem, options: Options) -> float:
    return Job.of(problem, options).seconds(costs.CHAIN_COOLING if options.needs_thermal_state else costs.CHAIN_GROUND)
