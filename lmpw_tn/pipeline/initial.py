"""--initial: the thermal state that has the energy and the conserved charges of a product state."""

from __future__ import annotations

import math
from dataclasses import replace

from ..core.options import Options
from ..core.problem import Problem
from ..core.product_state import ProductState
from ..operators.commutators import commutes
from ..operators.periodic import Density, span
from ..operators.terms import Operator


def with_initial(problem: Problem, options: Options) -> tuple[Problem, Options]:
    """The problem with a target for each conserved charge that had none, and the options with that energy."""
    if options.initial is None:
        return problem, options
    names, operators = options.initial.split(), {"": problem.hamiltonian} | problem.charges
    if problem.cell:  # a ring on which both the cell and the pattern repeat, and no commutator meets itself
        period = math.lcm(problem.cell, len(names))
        sites = period * math.ceil((4 * max(map(span, operators.values())) + 1) / period)
        operators = {name: Density.of(operator, problem.cell, sites) for name, operator in operators.items()}
    hamiltonian = operators.pop("")
    state = ProductState(names, hamiltonian.sites, hamiltonian.space)

    def mean(operator: Operator) -> float:
        return state.measure(operator) * operator.counted_share

    given = problem.point_targets | problem.ranges
    conserved = {name: mean(q) for name, q in operators.items() if name not in given and commutes(hamiltonian, q)}
    return problem.with_targets(given | conserved), replace(options, initial=None, energy=mean(hamiltonian))
