"""Means of products of site matrices, from environments that are worked out once."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import norm

from ...operators.terms import Term
from ...support.errors import unless_vanished
from .mps import Mps

Environment = dict[tuple[int, int], np.ndarray]
"""Matrices [bra, ket], by their two sectors."""
Ends = tuple[Environment, Environment]
"""What lies to the left and the right of a chain that is a piece of a longer one."""
_Steps = defaultdict[int, dict[int, tuple[int, np.ndarray]]]
"""By a sector and a local state: the next sector and the matrix that leads there."""


class Transfers:
    """Of a chain whose levels have the factors `scales` [place, level]. It is normalised site by site."""

    def __init__(self, chain: Mps, scales: np.ndarray | None, ends: Ends | None = None) -> None:
        self._chain, self._scales = chain, scales
        self._ends = ends or ({(0, 0): np.ones((1, 1))},) * 2
        self._steps: dict[int, tuple[_Steps, _Steps]] = {}

    def _steps_at(self, place: int, back: bool) -> _Steps:
        if place not in self._steps:
            self._steps[place] = defaultdict(dict), defaultdict(dict)
            onward, backward = self._steps[place]
            for k, p, r, block in self._chain.blocks(place):
                onward[k][p], backward[r][p] = (r, block), (k, block.T)
        return self._steps[place][back]

    def _carry(self, environment: Environment, place: int, matrix: np.ndarray | None, back: bool) -> Environment:
        if not environment:
            return {}
        steps, ancilla = self._steps_at(place, back), self._chain.ancilla(place)
        d = len(self._chain.charges[place]) // ancilla
        matrix = np.eye(d) if matrix is None else np.real_if_close(matrix)
        matrix = np.where(np.abs(matrix) > 1e-15 * np.abs(matrix).max(), matrix, 0)
        if self._scales is not None:
            matrix = matrix * np.outer(self._scales[place, :d], self._scales[place, :d])
        places = itertools.product(np.argwhere(matrix).tolist(), range(ancilla))
        entries = [(out * ancilla + idle, into * ancilla + idle, matrix[out, into]) for (out, into), idle in places]
        carried: Environment = {}
        for (bra, ket), block in environment.items():
            for out, into, value in entries:
                if out in steps[bra] and into in steps[ket]:
                    (next_bra, a), (next_ket, b) = steps[bra][out], steps[ket][into]
                    part = value * (a.conj().T @ block @ b)
                    carried[next_bra, next_ket] = carried.get((next_bra, next_ket), 0) + part
        return carried

    @cached_property
    def _from_the_left(self) -> tuple[list[Environment], list[float]]:
        lefts, growth = [self._ends[0]], []
        for place in range(len(self._chain.tensors)):
            left = self._carry(lefts[-1], place, None, False)
            # The norm of BLAS squares nothing, so a long tilt cannot underflow it.
            growth.append(unless_vanished(math.hypot(*(norm(b.ravel(), check_finite=False) for b in left.values()))))
            lefts.append({key: block / growth[-1] for key, block in left.items()})
        return lefts, growth

    @property
    def lefts(self) -> list[Environment]:
        return self._from_the_left[0]

    @property
    def growth(self) -> list[float]:
        """Of the norm over each site, which the environments leave out."""
        return self._from_the_left[1]

    @cached_property
    def rights(self) -> list[Environment]:
        whole = joined(self.lefts[-1], self._ends[1])
        rights = [{key: block / whole for key, block in self._ends[1].items()}]
        for place in reversed(range(len(self._chain.tensors))):
            rights.append(self.carry(rights[-1], place, back=True))
        return rights[::-1]

    def carry(
        self, environment: Environment, place: int, matrix: np.ndarray | None = None, back: bool = False
    ) -> Environment:
        """Over one site, with `matrix` on its physical leg."""
        return {key: block / self.growth[place] for key, block in self._carry(environment, place, matrix, back).items()}

    def mean(self, factors: Mapping[int, np.ndarray]) -> float:
        """Of a product of site matrices, given by place."""
        if not factors:
            return 1.0
        left = self.lefts[min(factors)]
        for place in range(min(factors), max(factors) + 1):
            left = self.carry(left, place, factors.get(place))
        return joined(left, self.rights[max(factors) + 1])

    def means(self, products: Collection[Term], matrix: Callable[[int, int], np.ndarray]) -> dict[Term, float]:
        """The means of many products of factors (place, element). Those that begin alike are carried together."""
        beginning, found = defaultdict[int, list[Term]](list), {}
        for product in products:
            beginning[product[0][0]].append(product)
        begun: dict[Term, tuple[Environment, list[Term]]] = {}
        for place in range(min(beginning), max(product[-1][0] for product in products) + 1):
            if place in beginning:
                begun[()] = self.lefts[place], beginning[place]
            closing, carried = dict[int, Environment](), dict[Term, tuple[Environment, list[Term]]]()
            for start, (left, waiting) in begun.items():
                for product in waiting:
                    at, element = product[len(start)]
                    if product[-1][0] > place:
                        longer = product[: len(start) + (at == place)]
                        if longer not in carried:
                            carried[longer] = self.carry(left, place, matrix(at, element) if at == place else None), []
                        carried[longer][1].append(product)
                        continue
                    if element not in closing:
                        closing[element] = self.carry(self.rights[place + 1], place, matrix(at, element), back=True)
                    found[product] = joined(left, closing[element])
            begun = carried
        return found

    def pairs(self, origin: int, first: np.ndarray, seconds: Sequence[np.ndarray], back: bool = False) -> list[float]:
        """Return ⟨first · seconds[j]⟩, with `first` at `origin`, for each place j after it, or before it if `back`."""
        values, carried = [], self.carry(self.rights[origin + 1] if back else self.lefts[origin], origin, first, back)
        for place in reversed(range(origin)) if back else range(origin + 1, len(seconds)):
            closing = self.lefts[place] if back else self.rights[place + 1]
            values.append(joined(self.carry(carried, place, seconds[place], back), closing))
            carried = self.carry(carried, place, None, back)
        return values[::-1] if back else values

    def density(self, places: Sequence[int], odd: Mapping[int, np.ndarray]) -> np.ndarray:
        """Of these rising places, from the two halves of them. `odd` marks the levels of fermions that are odd."""
        levels = [len(self._chain.charges[place]) // self._chain.ancilla(place) for place in places]
        middle = places[len(places) // 2]
        left = self._opened(self.lefts[places[0]], range(places[0], middle), places, odd, False)
        right = self._opened(self.rights[places[-1] + 1], range(places[-1], middle - 1, -1), places, odd, True)
        table = np.zeros((len(left), len(right)), complex)
        for key in set().union(*left) & set().union(*right):
            rows, columns = ([k for k, part in enumerate(half) if key in part] for half in (left, right))
            a, b = (np.array([half[k][key].ravel() for k in own]) for half, own in ((left, rows), (right, columns)))
            table[np.ix_(rows, columns)] += a @ b.T
        order = [*range(len(places) // 2), *range(len(places) - 1, len(places) // 2 - 1, -1)]
        table = table.reshape([levels[k] for k in order for _ in range(2)])
        return table.transpose([*2 * np.argsort(order) + 1, *2 * np.argsort(order)]).reshape(math.prod(levels), -1)

    def _opened(
        self, start: Environment, path: range, kept: Sequence[int], odd: Mapping[int, np.ndarray], back: bool
    ) -> list[Environment]:
        """One environment for each choice of the bra's and the ket's level on the `kept` places of the path."""
        found = [(start, False)]
        for place in path:
            d = len(self._chain.charges[place]) // self._chain.ancilla(place)
            signs = odd.get(place, np.zeros(d, bool))
            if place in kept:
                units = [(np.outer(np.eye(d)[a], np.eye(d)[b]), signs[a] ^ signs[b]) for a, b in np.ndindex(d, d)]
                pairs = itertools.product(found, units)
                found = [(self.carry(part, place, unit, back), string ^ odd) for (part, string), (unit, odd) in pairs]
            else:
                found = [
                    (self.carry(part, place, np.diag(1.0 - 2 * (signs & string)), back), string)
                    for part, string in found
                ]
        return [part for part, _ in found]


def added(first: Environment, second: Environment) -> Environment:
    return first | {key: first[key] + block if key in first else block for key, block in second.items()}


def joined(left: Environment, right: Environment) -> float:
    return float(sum(np.sum(left[key] * right[key]).real for key in left.keys() & right.keys()))
