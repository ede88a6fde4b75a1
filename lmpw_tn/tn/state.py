"""A matrix product state or purification, in the user's own sites and axes."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..core.quimb_chains import quimb_chain
from ..core.state import State
from ..operators import sites as site
from ..operators.terms import Operator, check_dense
from ..support import limits
from .blocks.mpo import DONE
from .blocks.mps import Mps, contract
from .layout import Layout

_SHORT_TERM = 6
"""Terms on more sites are measured one by one, because a change of frame would multiply them."""


class ChainState(State):
    """ρ = ψψ†, where ψ is `chain` with the site factors `scales`, turned back by the layout's frame."""

    kind = "chain"

    def __init__(self, chain: Mps, layout: Layout, scales: np.ndarray | None = None) -> None:
        self._chain, self._layout, self._scales = chain, layout, scales
        self.sites, self.dimension = layout.charges.shape

    @property
    def order(self) -> list[int]:
        """The user's site at each place of the chain."""
        return self._layout.order.tolist()

    @property
    def bond(self) -> int:
        return self._chain.bond

    def _frame(self, place: int) -> np.ndarray:
        frame = self._layout.frame
        return frame if frame.ndim == 2 else frame[self._layout.order[place]]

    def _transfer(
        self, left: np.ndarray, place: int, matrix: np.ndarray | None = None, back: bool = False
    ) -> np.ndarray:
        """Carry an environment [bra, ket] over one site, with `matrix` on its physical leg."""
        bra = self._tensor(place).transpose(3, 1, 2, 0) if back else self._tensor(place)
        ket = np.tensordot(left, bra, 1)
        if matrix is not None:
            turned = self._frame(place).conj().T @ matrix @ self._frame(place)
            ket = np.einsum("ab,lbxr->laxr", np.real_if_close(turned), ket)
        return np.tensordot(bra.conj(), ket, ((0, 1, 2), (0, 1, 2)))

    def _tensor(self, place: int) -> np.ndarray:
        tensor = self._chain.dense(place)
        return tensor if self._scales is None else tensor * self._scales[place][:, None, None]

    @cached_property
    def _environments(self) -> tuple[list[np.ndarray], list[np.ndarray], list[float]]:
        """Left and right ones for each bond, and the growth of the norm over each site, which they leave out."""
        lefts, rights, growth = [np.ones((1, 1))], [np.ones((1, 1))], []
        for place in range(self.sites):
            left = self._transfer(lefts[-1], place)
            growth.append(float(np.linalg.norm(left)))
            lefts.append(left / growth[-1])
        for place in reversed(range(self.sites)):
            rights.append(self._transfer(rights[-1], place, back=True) / growth[place])
        return lefts, rights[::-1], growth

    def _product(self, factors: Mapping[int, np.ndarray]) -> float:
        """The mean of a product of site matrices, given by place."""
        if not factors:
            return 1.0
        lefts, rights, growth = self._environments
        left = lefts[min(factors)]
        for place in range(min(factors), max(factors) + 1):
            left = self._transfer(left, place, factors.get(place)) / growth[place]
        return float(np.sum(left * rights[max(factors) + 1]).real)

    def measure(self, operator: Operator) -> float:
        places, elements = np.argsort(self._layout.order).tolist(), site.basis(self.dimension)
        short = {term: value for term, value in operator.terms.items() if 0 < len(term) <= _SHORT_TERM}
        if len(short) <= 3 or len(short) > 50 * self.sites:
            short = {}
        total = sum(
            value.real * self._product({places[j]: elements[k] for j, k in term})
            for term, value in operator.terms.items()
            if term not in short
        )
        if short:
            mpo = self._layout.mpo(Operator(short, self.sites, self.dimension), self._chain.tensors[0].dtype)
            total += contract(self._chain, mpo, self._scales)[0][DONE]
        return float(total)

    def _pairs(self, a: str, b: str, site_index: int) -> np.ndarray:
        """One pass to each end of the chain, instead of one for each pair."""
        first, second = (site.basis(self.dimension)[site.LETTERS.index(letter)] for letter in (a, b))
        lefts, rights, growth = self._environments
        origin = self.order.index(site_index)
        values = np.zeros(self.sites)
        values[origin] = self._product({origin: (first @ second + second @ first) / 2})
        for back, places in ((False, range(origin + 1, self.sites)), (True, range(origin - 1, -1, -1))):
            carried = (
                self._transfer(rights[origin + 1] if back else lefts[origin], origin, first, back) / growth[origin]
            )
            for place in places:
                closing = lefts[place] if back else rights[place + 1]
                values[place] = np.sum(self._transfer(carried, place, second, back) * closing).real / growth[place]
                carried = self._transfer(carried, place, None, back) / growth[place]
        return values[np.argsort(self._layout.order)]

    def arrays(self) -> list[np.ndarray]:
        """Normalised tensors [left, level, ancilla, right] in the user's axes, for the sites in `order`."""
        size = sum(
            int(a.sizes.sum() * b.sizes.sum()) for a, b in zip(self._chain.bonds, self._chain.bonds[1:], strict=False)
        )
        limits.check_memory(
            16.0 * size * self._chain.charges.shape[1], "this state without its blocks", "Lower --max-bond."
        )
        growth = self._environments[2]
        return [
            np.einsum("ab,lbxr->laxr", self._frame(j), self._tensor(j)) / np.sqrt(growth[j]) for j in range(self.sites)
        ]

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.dimension)
        size, ancilla = self.dimension**self.sites, self._chain.ancilla
        limits.check_memory(64.0 * size**2, f"a density matrix of {size:,} rows", "Use expectation values.")
        arrays = self.arrays()
        halves = [np.ones((1, 1)), np.ones((1, 1))]
        for array in arrays[: self.sites // 2]:
            halves[0] = np.tensordot(halves[0], array, 1).reshape(-1, array.shape[3])
        for array in reversed(arrays[self.sites // 2 :]):
            halves[1] = np.tensordot(array, halves[1], 1).reshape(len(array), -1)
        root = (halves[0] @ halves[1]).reshape((self.dimension, ancilla) * self.sites)
        root = root.transpose([*2 * np.argsort(self._layout.order), *range(1, 2 * self.sites, 2)]).reshape(size, -1)
        return root @ root.conj().T

    def to_quimb(self) -> Any:
        """A thermal state as the MPO A with ρ = A A†, or a pure one as an MPS. Index k{j} is the user's site j.

        If the sites were reordered along the chain, it is quimb's general operator or vector network instead.
        """
        return quimb_chain(self.arrays(), self.order)

    def pack(self) -> dict[str, Any]:
        return {"chain": self._chain.pack(), "layout": self._layout.pack(), "scales": self._scales}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> ChainState:
        return cls(Mps.unpack(packed["chain"]), Layout.unpack(packed["layout"]), packed["scales"])
