"""The state of infinite temperature without any chemical potential, which needs no tensors at any size."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..operators.spaces import Space
from ..operators.terms import Operator
from .state import State


class MaximallyMixedState(State):
    """The identity over the dimension of the Hilbert space."""

    kind = "maximally mixed"

    def __init__(self, sites: int, space: Space) -> None:
        self._set_sites(sites, space)

    def measure(self, operator: Operator) -> float:
        """The constant of the operator, since all its other terms have no trace."""
        return operator.constant

    def to_numpy(self) -> np.ndarray:
        identity = Operator({(): 1.0}, self.sites, self.space).to_numpy()
        return identity / len(identity)

    def pack(self) -> dict[str, Any]:
        return {"sites": self.sites, "space": self.space.pack()}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> MaximallyMixedState:
        return cls(packed["sites"], Space.of(packed["space"]))
