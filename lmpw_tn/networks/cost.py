"""Whether a lattice is too wide for a chain of tensors, from the bond dimension that such a chain would need."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..solvers.cooling.purifier import Purifiers
from ..support import costs, fitted
from .geometry import edges_of, width

_NARROW, _WIDE, _HOPELESS = 4, 7, 8
"""Widths. Up to the first, tn is the better at any temperature. From the second on its sweeps are slow even under its
bond cap. From the third on `auto` does not take it even when cold, since programs count on the PEPO that they get."""
_SMALL = 25
"""Sites. So few keep the bond of a chain well below the estimate."""


def too_cold_for_a_pepo(problem: Problem, temperature: float) -> bool:
    """Whether the cooling of a lattice ends before it reaches this temperature."""
    return problem.hamiltonian.bandwidth > 2 * fitted.LATTICE_COLDEST * temperature


def too_wide_for_a_chain(problem: Problem, options: Options, temperature: float) -> bool:
    """Each site at the cut adds a few Schmidt states of weight (J/2T)², and the chain keeps their products."""
    hamiltonian = problem.hamiltonian
    pairs = {term: abs(value) for term, value in hamiltonian.terms.items() if len(term) == 2}
    if problem.sites <= _SMALL or not pairs:
        return False
    strength = float(np.quantile(list(pairs.values()), 0.75))
    strong = sorted({(term[0][0], term[1][0]) for term, size in pairs.items() if size > 0.6 * strength})
    across = max(width(problem, strong), width(problem, edges_of([hamiltonian, *problem.constraints])) - 1)
    if across <= _NARROW or (across < _HOPELESS and too_cold_for_a_pepo(problem, temperature)):
        return False
    states = max(Counter((term[0][0], term[1][0]) for term in pairs).values())
    amplitude = strength * (problem.dimension**2 - 1) / (6 * temperature)
    accuracy = options.accuracy if across < _WIDE else min(options.accuracy, Purifiers.coarsest_accuracy)
    order = math.log(fitted.FIRST_PRECISION * accuracy) / (2 * fitted.CUTOFF_EXPONENT * math.log(min(amplitude, 0.9)))
    shares = np.clip(order - np.arange(-1, min(across, 20) + 1), 0, 1).tolist()
    bond = sum(share * math.comb(across + 1, k) * states**k for k, share in enumerate(shares))
    return bond > max(costs.CHAIN_REACH / (1 + (across >= _WIDE)), options.max_bond or 0)
