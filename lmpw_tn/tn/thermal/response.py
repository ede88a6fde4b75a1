"""The susceptibilities of many charges from one purification A = √ρ, where differences would take a cooling for each.

The susceptibility is the integral of ⟨Qᵢ(τ)Qⱼ⟩ over imaginary time. The state gives that correlation at τ = 0, as
C = Tr[A Qᵢ Qⱼ A], and at τ = β/2, as W = Tr[A Qᵢ A Qⱼ]. Each combination of charges that makes both diagonal is taken
to have a Gaussian spectrum, which fixes its correlation at all other times.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...operators import sites as site
from ...operators.terms import Operator, Term
from ...support import costs, limits
from ...support.clock import check_time
from ...support.run import Run
from ..state import ChainState

_NEGLIGIBLE = 1e-5
"""This is the size of a connected correlation that is left out, and its square that of a Schmidt weight."""


@dataclass(frozen=True)
class StateResponse:
    """Some charges as sums of distinct products on the places of a chain."""

    products: list[Term]
    weights: Any
    """Their coefficients, as a sparse matrix [charge, product]."""

    @classmethod
    def of(cls, charges: Sequence[Operator], order: list[int]) -> StateResponse | None:
        """None if the charges have so many terms that their correlations would not fit into the memory."""
        columns, entries = dict[Term, int](), []
        for row, charge in enumerate(charges):
            placed = (pair for pair in charge.on_sites(order).kronecker_terms() if pair[0])
            entries += [(value.real, row, columns.setdefault(product, len(columns))) for product, value in placed]
        if not 0 < len(columns) <= limits.MAX_MEASURED_TARGETS:
            return None
        starts = {(own[:k], place) for own in columns for k in range(1, len(own)) for place in _between(own, k)}
        if max(Counter(place for _, place in starts).values(), default=0) > limits.MAX_MPO_BOND // 4:
            return None
        values, *places = zip(*entries, strict=True)
        return cls(list(columns), sparse.csr_array((values, places), (len(charges), len(columns))))

    def susceptibility(self, state: ChainState, temperature: float, run: Run) -> np.ndarray:
        """The estimate of ∂⟨Q⟩/∂μ in this thermal state."""
        bases = [site.basis(state.space[j]) for j in state.order]
        pairs = _Correlations(_compressed(state.root_arrays()), bases, self.products)
        found = pairs.connected(lambda: run.without_fractions().report("correlating the charges"))
        return _kubo_mori(*(self.weights @ (self.weights @ own).T for own in found)) / temperature


def _between(product: Term, factors: int) -> range:
    return range(product[factors - 1][0], product[factors][0])


def _kubo_mori(equal_time: np.ndarray, half_way: np.ndarray) -> np.ndarray:
    """A mode that has fallen to the share r at τ = β/2 has the share r^(1 − s²) at τ = (1 − s)β/2."""
    sizes = np.sqrt(equal_time.diagonal().clip(1e-300))
    levels, vectors = np.linalg.eigh(equal_time / np.outer(sizes, sizes))
    check_time()
    kept = levels > _NEGLIGIBLE
    whitening = vectors[:, kept] / np.sqrt(levels[kept]) / sizes[:, None]
    shares, modes = np.linalg.eigh(whitening.T @ half_way @ whitening)
    check_time()
    modes, times = equal_time @ whitening @ modes, (np.arange(40) + 0.5) / 40
    return modes * np.mean(shares.clip(_NEGLIGIBLE, 1)[:, None] ** (1 - times**2), axis=1) @ modes.T


def _compressed(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """The tensors [left, level, ancilla, right] with fewer Schmidt values, as isometries from the left."""
    for j in range(len(arrays) - 1, 0, -1):
        isometry, rest = np.linalg.qr(arrays[j].reshape(len(arrays[j]), -1).T)
        arrays[j], arrays[j - 1] = isometry.T.reshape(-1, *arrays[j].shape[1:]), arrays[j - 1] @ rest.T
    carried = np.ones((1, 1))
    for j, array in enumerate(arrays):
        joined = np.tensordot(carried, array, 1)
        left, values, right = np.linalg.svd(joined.reshape(-1, array.shape[3]), full_matrices=False)
        count = min(costs.RESPONSE_BOND, int(np.count_nonzero(values > _NEGLIGIBLE * values[0])))
        arrays[j] = left[:, :count].reshape(*joined.shape[:3], count).astype(np.complex64)
        carried = values[:count, None] / values[0] * right[:count]
    return arrays


class _Correlations:
    """C and W between all pairs of some products. A pair is closed at the place where the first of the two ends.

    Left of that place, pairs that begin alike share an environment. Right of it only one of them has factors left.
    Environments are [bra, ket], and the first product of a pair acts on the bra: on its level, or else on its ancilla.
    """

    def __init__(self, tensors: list[np.ndarray], bases: Sequence[np.ndarray], products: list[Term]) -> None:
        self._tensors, self._bases, self._products = tensors, bases, products
        self._first, self._last = (np.array([product[end][0] for product in products]) for end in (0, -1))

    def _ket(self, place: int, element: int) -> np.ndarray:
        """The tensor with this factor on its level, as [left, level and ancilla, right]."""
        tensor = np.einsum("ab,lbxr->laxr", self._bases[place][element].astype(np.complex64), self._tensors[place])
        return tensor.reshape(len(tensor), -1, tensor.shape[3])

    def _bras(self, place: int, element: int) -> np.ndarray:
        """The conjugates for C and for W."""
        ket, matrix = self._ket(place, element), self._bases[place][element].astype(np.complex64)
        return np.array([ket, np.einsum("laxr,xy->layr", self._tensors[place], matrix).reshape(ket.shape)]).conj()

    def _closed(self, place: int, rests: Iterable[Term], later: dict[Term, np.ndarray], bras: np.ndarray) -> np.ndarray:
        """The environments before this place, as [bra, rest, left of the bra, left of the ket]."""
        kets, halves = dict[int, np.ndarray](), []
        for rest in rests:
            element = rest[0][1] if rest and rest[0][0] == place else 0
            ket = kets[element] if element in kets else kets.setdefault(element, self._ket(place, element))
            halves.append((ket.reshape(-1, ket.shape[2]) @ later[rest[bool(element) :]].T).reshape(len(ket), -1))
        size = bras.shape[1]
        found = bras.reshape(len(bras) * size, -1) @ np.concatenate(halves).T
        return found.reshape(len(bras), size, len(halves), size).swapaxes(1, 2)

    def _from_the_right(self, tick: Callable[[], None]) -> tuple[list[dict[Term, np.ndarray]], np.ndarray]:
        """The environments of what remains of each product at each cut, and the means of the products.

        A product that lies wholly beyond a cut is dropped once its correlations across that cut have faded.
        """
        rights: list[dict[Term, np.ndarray]] = [{(): np.ones((1, 1), np.complex64)}]
        means, live = np.zeros(len(self._products)), list[int]()
        for place in reversed(range(len(self._tensors))):
            tick()
            live += np.flatnonzero(self._last == place).tolist()
            rests = {u: _from(self._products[u], place) for u in live}
            distinct = list(dict.fromkeys([(), *rests.values()]))
            found = dict(
                zip(distinct, self._closed(place, distinct, rights[-1], self._bras(place, 0)[:1])[0], strict=True)
            )
            for u in np.flatnonzero(self._first == place).tolist():
                means[u] = found[rests[u]].trace().real
            faded = {u for u in live if self._first[u] >= place and _is_plain(found[rests[u]], means[u] * found[()])}
            rights.append(found)
            live = [u for u in live if u not in faded]
        return rights[::-1], means

    def connected(self, tick: Callable[[], None]) -> np.ndarray:
        """C and W, less the products of the means."""
        (rights, means), products = self._from_the_right(tick), self._products
        found, starts = np.zeros((2, len(means), len(means))), dict[Term, int]({(): 0})
        lefts = np.ones((2, 1, 1, 1, 1), np.complex64)  # as [C or W, start on the bra, start on the ket, bra, ket]
        for place in range(len(self._tensors)):
            ending, partners = np.flatnonzero(self._last == place), defaultdict[int, list[int]](list)
            for u in np.flatnonzero(self._last >= place).tolist() if len(ending) else ():
                if self._first[u] <= place or products[u] in rights[place]:
                    partners[starts[_before(products[u], place)]].append(u)
            elements, own = np.unique([products[t][-1][1] for t in ending], return_inverse=True)
            rows = [starts[products[t][:-1]] for t in ending]
            bras = np.array([self._bras(place, element) for element in elements])
            for start, others in partners.items():
                tick()
                rests = (_from(products[u], place) for u in others)
                closed = self._closed(place, rests, rights[place + 1], bras.reshape(-1, *bras.shape[2:]))
                closed = closed.reshape(len(elements), 2, len(others), -1)
                values = (closed @ lefts[:, :, start].reshape(2, len(starts), -1).swapaxes(1, 2)).real[own, :, :, rows]
                values = values.swapaxes(0, 1) - np.outer(means[ending], means[others])
                found[:, ending[:, None], others] = found[:, others, ending[:, None]] = values
            starts, lefts = self._carried(place, starts, lefts, tick)
        return found

    def _carried(
        self, place: int, starts: dict[Term, int], lefts: np.ndarray, tick: Callable[[], None]
    ) -> tuple[dict[Term, int], np.ndarray]:
        """The starts of the products that are open after this place, and the environments of their pairs."""
        still_open = np.flatnonzero((self._first <= place) & (self._last > place))
        longer = list(dict.fromkeys([(), *(_before(self._products[u], place + 1) for u in still_open)]))
        parents = [starts[_before(start, place)] for start in longer]
        elements = [start[-1][1] if start and start[-1][0] == place else 0 for start in longer]
        kets = np.array([self._ket(place, element) for element in elements])
        left, right = kets.shape[1], kets.shape[3]
        carried = np.empty((2, len(longer), len(longer), right, right), np.complex64)
        for k, (parent, element) in enumerate(zip(parents, elements, strict=True)):
            tick()
            halves = (lefts[:, parent, parents] @ kets.reshape(len(kets), left, -1)).reshape(2, len(kets), -1, right)
            carried[:, k] = self._bras(place, element).reshape(2, 1, -1, right).swapaxes(2, 3) @ halves
        return {start: k for k, start in enumerate(longer)}, carried


def _before(product: Term, place: int) -> Term:
    return tuple(factor for factor in product if factor[0] < place)


def _from(product: Term, place: int) -> Term:
    return product[len(_before(product, place)) :]


def _is_plain(environment: np.ndarray, uncorrelated: np.ndarray) -> bool:
    return bool(np.linalg.norm(environment - uncorrelated) < _NEGLIGIBLE)
