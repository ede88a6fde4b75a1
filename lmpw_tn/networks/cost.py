"""Whether a lattice is too wide for a chain of tensors, from the bond dimension that such a chain would need."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..support import fitted
from .geometry import width

_CHAIN_BOND = 600
"""About the default cap of tn on a wide lattice."""
_NARROW, _HOPELESS = 4, 8
"""Up to the first width tn is the better at any temperature. From the second on it is not, even when cold."""


def too_wide_for_a_chain(problem: Problem, options: Options, temperature: float) -> bool:
    """Each site at the cut adds a few Schmidt states of weight (J/2T)², and the chain keeps their products."""
    hamiltonian, across = problem.hamiltonian, width(problem)
    pairs = {term: abs(value) for term, value in hamiltonian.terms.items() if len(term) == 2}
    if across <= _NARROW or not pairs:
        return False
    if across < _HOPELESS and hamiltonian.bandwidth > 2 * fitted.LATTICE_COLDEST * temperature:
        return False
    states = max(Counter((term[0][0], term[1][0]) for term in pairs).values())
    amplitude = np.quantile(list(pairs.values()), 0.75) * (problem.dimension**2 - 1) / (6 * temperature)
    cutoff = (fitted.FIRST_LEVEL * min(options.accuracy, 2e-3)) ** (1 / fitted.CUTOFF_EXPONENT)
    order = math.log(cutoff) / (2 * math.log(min(amplitude, 0.9)))
    shares = np.clip(order - np.arange(-1, min(across, 20) + 1), 0, 1).tolist()
    bond = sum(share * math.comb(across + 1, k) * states**k for k, share in enumerate(shares))
    return bond > max(_CHAIN_BOND, options.max_bond or 0)
