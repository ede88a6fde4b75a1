"""The member of highest magnetisation in a multiplet that DMRG has found."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..operators.terms import Operator
from ..support import costs, limits
from .blocks.mps import Mps
from .blocks.spins.states import highest_member, mean_in_highest
from .layout import Layout
from .state import ChainState


class MultipletState(ChainState):
    """It is kept in multiplets, which take about fifteen times less memory, and is unfolded when that is needed."""

    kind = "multiplets"

    def __init__(self, multiplets: Mps, layout: Layout) -> None:
        assert layout.spin_chain is not None
        self._spins = layout.spin_chain
        super().__init__(multiplets, layout)

    @cached_property
    def _chain(self) -> Mps:
        stored = self._stored
        growth = (stored.bond / max(int(bond.sizes.sum()) for bond in stored.bonds)) ** 2
        needed = 2 * growth * self.stored_bytes  # with its environments
        limits.check_memory(needed, "this state without its multiplets", "Use expectation, or lower --max-bond.")
        return highest_member(stored, self._spins)

    def measure(self, operator: Operator) -> float:
        if self.bond <= costs.UNFOLDED_BOND:
            return super().measure(operator)
        return self._measured(operator, self._summed_in_multiplets)

    def _summed_in_multiplets(self, operator: Operator) -> float:
        mpo = self._layout.mpo(operator, self._stored.tensors[0].dtype)
        return mean_in_highest(self._stored, mpo, self._spins)

    def _pairs(self, a: str, b: str, site_index: int) -> np.ndarray:
        if self.bond <= costs.UNFOLDED_BOND:
            return super()._pairs(a, b, site_index)
        return super(ChainState, self)._pairs(a, b, site_index)

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> MultipletState:
        return cls(Mps.unpack(packed["chain"]), Layout.unpack(packed["layout"]))
