"""A matrix product state or purification, in the user's own sites and axes."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core.quimb_chains import quimb_chain
from ..core.state import Root, State, letter_matrix
from ..operators import sites as site
from ..operators.algebra import moved, with_strings
from ..operators.electrons import EXCHANGE, ODD
from ..operators.frames import frame_at, in_other_frame
from ..operators.reordering import exchange_signs, reordered
from ..operators.terms import Operator, Term, check_dense
from ..support import limits
from ..support.errors import LimitError
from .blocks.environments import contract
from .blocks.mpo import DONE
from .blocks.mps import Mps
from .blocks.transfers import Ends, Transfers, added, joined
from .layout import Layout

_SHORT_TERM = 6
"""Terms on more sites are measured one by one, because a change of frame would multiply them."""


class ChainState(State):
    """ρ = ψψ†, where ψ is `chain` with the site factors `scales`, turned back by the layout's frame."""

    kind = "chain"

    def __init__(self, chain: Mps, layout: Layout, scales: np.ndarray | None = None, ends: Ends | None = None) -> None:
        self._stored, self._layout, self._scales, self._ends = chain, layout, scales, ends
        self._set_sites(len(layout.order), layout.basis.space)
        self._places, self._placed = np.argsort(layout.order).tolist(), self.space.at(self.order)

    @cached_property
    def _chain(self) -> Mps:
        """The tensors to measure, which have a sector for each charge."""
        return self._stored

    @cached_property
    def _transfers(self) -> Transfers:
        return Transfers(self._chain, self._scales, self._ends)

    @property
    def order(self) -> list[int]:
        """The user's site at each place of the chain."""
        return self._layout.order.tolist()

    @property
    def bond(self) -> int:
        return self._stored.bond

    @property
    def stored_bytes(self) -> int:
        return sum(tensor.nbytes for tensor in self._stored.tensors)

    def _frame(self, place: int) -> np.ndarray:
        return frame_at(self._layout.basis.frame, self._layout.order[place], self._layout.levels[place])

    def _turned(self, place: int, matrix: np.ndarray) -> np.ndarray:
        """A user's site matrix in the chain's basis."""
        return self._frame(place).conj().T @ matrix @ self._frame(place)

    def _is_worth_an_mpo(self, operator: Operator) -> bool:
        short = [term for term in operator.terms if 0 < len(term) <= _SHORT_TERM]
        spans = (np.ptp([self._places[j] for j, _ in term]) + 1 for term in short)
        return self._ends is None and len(short) > 3 and (len(short) > self.sites // 2 or sum(spans) > self.sites)

    def measure(self, operator: Operator) -> float:
        return self._measured(operator, self._summed if self._is_worth_an_mpo(operator) else None)

    def measure_all(self, operators: Sequence[Operator]) -> np.ndarray:
        """The terms of all small operators share one pass over the chain."""
        small = [not self._is_worth_an_mpo(operator) for operator in operators]
        means = self._term_means(term for own in itertools.compress(operators, small) for term in own.terms)
        return np.array(
            [
                sum(value.real * means[term] for term, value in own.terms.items()) if is_small else self.measure(own)
                for own, is_small in zip(operators, small, strict=True)
            ],
            float,
        )

    def _product(self, term: Term) -> tuple[Term, complex]:
        """A user's term as a plain product on the places of the chain, with the strings of electrons, and its sign."""
        term, sign = moved(term, self._places, self.space)
        term, string_sign = with_strings(term, self._placed)
        return term, sign * string_sign

    def _term_means(self, terms: Iterable[Term]) -> dict[Term, float]:
        if not (products := {term: self._product(term) for term in terms if term}):
            return {(): 1.0}

        def matrix(place: int, element: int) -> np.ndarray:
            return self._turned(place, site.basis(self._placed[place])[element])

        means = self._transfers.means({product for product, _ in products.values()}, functools.cache(matrix))
        return {(): 1.0} | {term: sign.real * means[product] for term, (product, sign) in products.items()}

    def _summed(self, operator: Operator) -> float:
        mpo = self._layout.mpo(operator, self._chain.tensors[0].dtype)
        return contract(self._chain, mpo, self._scales)[0][DONE]

    def _measured(self, operator: Operator, summed: Callable[[Operator], float] | None) -> float:
        """The short terms are `summed` by their MPO, if that is given and within the limits. The others go singly."""
        short = {term: value for term, value in operator.terms.items() if 0 < len(term) <= _SHORT_TERM}
        total, rest = 0.0, operator.terms
        if summed is not None and 0 < len(short) <= 500 * self.sites:
            with contextlib.suppress(LimitError):
                total = summed(operator.with_terms(short))
                rest = {term: value for term, value in operator.terms.items() if term not in short}
        means = self._term_means(rest)
        return float(total + sum(value.real * means[term] for term, value in rest.items()))

    def _pairs(self, a: str, b: str, site_index: int) -> np.ndarray:
        """One pass to each end of the chain, instead of one for each pair."""
        transfers, order = self._transfers, self.order
        origin = order.index(site_index)
        first = self._turned(origin, letter_matrix(a, self.space[site_index]))
        seconds = [self._turned(place, letter_matrix(b, self.space[j])) for place, j in enumerate(order)]
        before, after = transfers.pairs(origin, first, seconds, back=True), transfers.pairs(origin, first, seconds)
        same_site = transfers.mean({origin: (first @ seconds[origin] + seconds[origin] @ first) / 2})
        return np.array([*before, same_site, *after])[self._places]

    def product_mean(self, matrices: dict[int, np.ndarray]) -> float:
        """Return the mean of a product of the user's site matrices, which are given by place."""
        return self._transfers.mean({place: self._turned(place, matrix) for place, matrix in matrices.items()})

    def pairs_from(self, origin: int, matrices: list[np.ndarray]) -> np.ndarray:
        """Return ⟨matrices[origin] · matrices[j]⟩ for each place j from `origin` on."""
        turned = [self._turned(place, matrix) for place, matrix in enumerate(matrices)]
        same_site = self._transfers.mean({origin: turned[origin] @ turned[origin]})
        return np.array([same_site, *self._transfers.pairs(origin, turned[origin], turned)])

    def _mode(self, letter: str, phases: np.ndarray) -> float:
        transfers, total, begun = self._transfers, 0.0, dict[tuple[int, int], np.ndarray]()
        for place, j in enumerate(self.order):
            matrix = self._turned(place, letter_matrix(letter, self.space[j]))
            closed = transfers.carry(begun, place, np.conj(phases[j]) * matrix)
            total += 2 * joined(closed, transfers.rights[place + 1]) + transfers.mean({place: matrix @ matrix})
            begun = added(
                transfers.carry(begun, place), transfers.carry(transfers.lefts[place], place, phases[j] * matrix)
            )
        return total

    def _reduced(self, kept: list[int]) -> np.ndarray:
        places = sorted(self._places[j] for j in kept)
        strings = {place: ODD for place in range(self.sites) if self._placed[place] == site.ELECTRON}
        density = self._transfers.density(places, strings)
        frame = functools.reduce(np.kron, map(self._frame, places))
        return reordered(frame @ density @ frame.conj().T, self.space, [self.order[place] for place in places], kept)

    def arrays(self) -> list[np.ndarray]:
        """Normalised tensors [left, level, ancilla, right] in the user's axes, for the sites in `order`.

        The Jordan–Wigner strings of electrons run in that order too.
        """
        bonds = [int(bond.sizes.sum()) for bond in self._chain.bonds]
        size = sum(a * b * len(own) for a, b, own in zip(bonds, bonds[1:], self._chain.charges, strict=False))
        limits.check_memory(16.0 * size, "this state without its blocks", "Lower --max-bond.")
        scales = np.ones((self.sites, self.space.widest)) if self._scales is None else self._scales
        factors = scales / np.sqrt(self._transfers.growth)[:, None]
        return [
            np.einsum("ab,lbxr->laxr", self._frame(j) * factors[j, :d], self._chain.dense(j))
            for j, d in enumerate(self._layout.levels)
        ]

    def root_arrays(self) -> list[np.ndarray]:
        """The same with the ancillas in the user's axes too, which makes a thermal state's the root of ρ."""
        return [np.einsum("yx,laxr->layr", self._frame(j).conj(), array) for j, array in enumerate(self.arrays())]

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.space)
        size = self.space.size(self.sites)
        limits.check_memory(64.0 * size**2, f"a density matrix of {size:,} rows", "Use expectation values.")
        ((root, _),) = self.roots(np.eye(self.space.widest))
        return root @ root.conj().T

    @property
    def own_frame(self) -> np.ndarray:
        return self._layout.basis.frame

    @property
    def network(self) -> tuple[Mps, Layout, np.ndarray | None]:
        """Its tensors with a sector for each charge, their layout, and the factors [place, level] on them."""
        return self._chain, self._layout, self._scales

    def roots(self, frame: np.ndarray) -> Iterator[Root]:
        size = self.space.size(self.sites)
        limits.check_memory(64.0 * size ** (1 + self._stored.purified), "this state as vectors", "Use --backend tn.")
        arrays = self.arrays()
        halves = [np.ones((1, 1)), np.ones((1, 1))]
        for array in arrays[: self.sites // 2]:
            halves[0] = np.tensordot(halves[0], array, 1).reshape(-1, array.shape[3])
        for array in reversed(arrays[self.sites // 2 :]):
            halves[1] = np.tensordot(array, halves[1], 1).reshape(len(array), -1)
        root = (halves[0] @ halves[1]).reshape([leg for array in arrays for leg in array.shape[1:3]])
        root = root.transpose([*2 * np.argsort(self._layout.order), *range(1, 2 * self.sites, 2)]).reshape(size, -1)
        root = root * exchange_signs(self.space, range(self.sites), self.order)[:, None]
        yield Root(in_other_frame(root, np.eye(self.space.widest), frame, self.space.levels(self.sites)))

    def to_quimb(self) -> Any:
        """A thermal state as the MPO A with ρ = A A†, or a pure one as an MPS. Index k{j} is the user's site j.

        If the sites were reordered along the chain, it is quimb's general operator or vector network instead.
        Each pair of electron sites that was exchanged then adds a tensor with its signs, tagged SIGNS.
        """
        network = quimb_chain(self.arrays(), self.order)
        electrons = [j for j in self.order if self.space[j] == site.ELECTRON]
        for j, i in itertools.combinations(electrons, 2):
            if i < j:
                network.gate_inds_(np.diag(EXCHANGE.ravel()), (f"k{i}", f"k{j}"), contract=False, tags="SIGNS")
        return network

    def pack(self) -> dict[str, Any]:
        return {"chain": self._stored.pack(), "layout": self._layout.pack(), "scales": self._scales}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> ChainState:
        return cls(Mps.unpack(packed["chain"]), Layout.unpack(packed["layout"]), packed["scales"])
