"""The state of the chain route."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...core.quimb_chains import quimb_chain
from ...operators import sites as site
from ...operators.terms import Operator
from ..state import NetworkState
from ..terms import LocalTerms
from .reading import ChainReader, tilted
from .tensors import Chain


class MpoState(NetworkState):
    kind = "mpo"

    def __init__(self, chain: Chain, order: np.ndarray, frame: np.ndarray, scales: np.ndarray | None = None) -> None:
        self._chain, self._order, self.frame, self._scales = chain, order, frame, scales
        self.sites, self.dimension = len(order), frame.shape[-1]

    @property
    def order(self) -> list[int]:
        """The user's site at each place of the chain."""
        return self._order.tolist()

    @property
    def bond(self) -> int:
        return self._chain.bond

    @cached_property
    def _reader(self) -> ChainReader:
        return ChainReader(tilted(self._chain.arrays, self._scales))

    def measure(self, operator: Operator) -> float:
        short = Operator({t: v for t, v in operator.terms.items() if len(t) <= 2}, self.sites, self.dimension)
        total = operator.constant + self._reader.local_mean(LocalTerms(short, self.frame, self._order))
        places, elements = np.argsort(self._order).tolist(), site.basis(self.dimension)
        for term, value in operator.terms.items():
            if len(term) > 2:
                total += value.real * self._reader.product_mean(
                    {places[j]: self.turned(j, elements[k]) for j, k in term}
                )
        return total

    def arrays(self) -> list[np.ndarray]:
        """Normalised tensors [left, level, ancilla, right] in the user's axes, for the sites in `order`."""
        pairs = zip(self.order, self._reader.arrays, strict=True)
        return [np.einsum("ab,lbxr->laxr", self.frame_at(j), array) for j, array in pairs]

    def _build(self) -> Any:
        return quimb_chain(self.arrays(), self.order)

    def pack(self) -> dict[str, Any]:
        return {"chain": self._chain.pack(), "order": self._order, "frame": self.frame, "scales": self._scales}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> MpoState:
        return cls(Chain.unpack(packed["chain"]), packed["order"], packed["frame"], packed["scales"])
