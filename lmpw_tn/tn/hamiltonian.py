"""An operator as the sweeps take it, and the bond dimension that this machine allows for it."""

from __future__ import annotations

import copy
from typing import Self

import numpy as np

from ..operators.terms import Operator
from ..support import limits
from .layout import Layout


class ChainHamiltonian:
    def __init__(self, operator: Operator, layout: Layout) -> None:
        self.layout = layout
        self.mpo = layout.mpo(operator)
        self.constant = operator.constant
        self.bandwidth = operator.bandwidth
        self.coupling = operator.coupling
        self.spread = operator.spread

    def in_field(self, field: float) -> Self:
        """The same less field · ΣZ, for a layout whose charge counts the spins' steps along Z."""
        charges, other = self.layout.charges, copy.copy(self)
        top = charges.shape[1] - 1
        other.mpo = self.mpo.plus_diagonal(-field * (2.0 * charges - top))
        other.bandwidth, other.coupling = self.bandwidth + abs(field) * top / 2, max(self.coupling, abs(field))
        return other


def bond_limit(system: ChainHamiltonian, asked: int | None, ancilla: int) -> int:
    """The user's cap, or one that bounds a run's time and keeps it near 3 GB."""
    sites, levels = system.layout.charges.shape
    blocks = bool(system.layout.charges.any())
    entries = sites * (2.5 * levels * ancilla + 1.3 * system.mpo.bond) + levels * ancilla * (40 + 3 * system.mpo.bond)
    bytes_per_square = entries * system.mpo.dtype.itemsize * (0.2 if blocks else 1.0)
    if asked is None:
        lightness = (200 / (sites * system.mpo.bond)) ** (1 / 3 if ancilla == 1 else 2 / 3)
        for_time = (1024 if blocks else 400) * np.clip(lightness, 0.5, 1)
        for_memory = (min(3e9, limits.machine_memory() / 2) / bytes_per_square) ** 0.5
        return max(16, int(min(for_time * (2 if ancilla == 1 else 1), for_memory)))
    return min(asked, max(16, int((0.8 * min(limits.machine_memory(), 1e15) / bytes_per_square) ** 0.5)))
