"""An operator as the sweeps take it, and the bond dimension that this machine allows for it."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ..operators.terms import Operator
from ..support import limits
from .blocks.mps import Mps
from .layout import Layout


class ChainHamiltonian:
    def __init__(self, operator: Operator, layout: Layout) -> None:
        self.operator, self.layout = operator, layout
        self.mpo = layout.mpo(operator)
        self.constant = operator.constant
        self.bandwidth = operator.bandwidth
        self.coupling = operator.coupling
        self.spread = operator.spread

    def in_field(self, diagonal: np.ndarray) -> Self:
        """The same less Σⱼ diagonal[j], by the user's sites."""
        other, top = copy.copy(self), float(np.abs(diagonal).max())
        other.mpo = self.mpo.plus_diagonal(-diagonal[self.layout.order])
        other.bandwidth, other.coupling = self.bandwidth + top / 2, max(self.coupling, top / (diagonal.shape[1] - 1))
        return other

    def fitting(self, chain: Mps) -> Mps | None:
        """A stored state, unless it has other blocks than this operator's."""
        grading = self.layout.grading
        return replace(chain, group=grading.group) if chain.has_charges(grading.codes, grading.group) else None


def usual_memory() -> float:
    """In bytes: what a run may take unless the user asks for a larger bond."""
    return min(3e9, limits.machine_memory() / 2)


def _bond_within(memory: float, system: ChainHamiltonian, purified: bool) -> float:
    sites, levels = system.layout.grading.present.shape
    ancilla, continuous = levels if purified else 1, system.layout.basis.symmetries.count("U(1)")
    # The share of a tensor that lies in its blocks.
    filled = 0.2 ** min(continuous, 2) / min(system.layout.grading.group.order, 4) ** 0.8
    entries = sites * (2.5 * levels * ancilla + 1.3 * system.mpo.bond) + levels * ancilla * (40 + 3 * system.mpo.bond)
    return (memory / (entries * system.mpo.dtype.itemsize * filled)) ** 0.5


def usual_bond(system: ChainHamiltonian, purified: bool) -> float:
    """The largest that fits into the usual memory."""
    return _bond_within(usual_memory(), system, purified)


def bond_limit(system: ChainHamiltonian, asked: int | None, purified: bool) -> int:
    """The user's cap, or one that bounds a run's time and keeps it near 3 GB."""
    if asked is not None:
        return min(asked, max(16, int(_bond_within(0.8 * min(limits.machine_memory(), 1e15), system, purified))))
    lightness = (200 / (len(system.mpo.tensors) * system.mpo.bond)) ** (2 / 3 if purified else 1 / 3)
    for_time = (400, 1024, 2560)[min(system.layout.basis.symmetries.count("U(1)"), 2)] * np.clip(lightness, 0.5, 1)
    return max(16, int(min(for_time * (1 if purified else 2), usual_bond(system, purified))))
