"""A sum over all the places of a chain, from a few of them.

A spectrum sums over the place of the source. In a uniform stretch neighbouring sources give nearly the same, so their
share is interpolated, and the stretches are halved where that is seen to fail, as in an adaptive quadrature.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from ...operators.terms import Operator
from ...support import fitted
from .uniform import begun_at

_REPEATS = 4
"""Terms that begin on fewer places than this belong to an edge, an impurity or disorder."""


def landmarks(hamiltonian: Operator) -> set[int]:
    """The places that no other place can stand for, and one place of each kind that repeats."""
    kinds = defaultdict[Hashable, list[int]](list)
    for place, kind in enumerate(begun_at(hamiltonian)):
        kinds[kind].append(place)
    return {place for own in kinds.values() for place in (own if len(own) < _REPEATS else [own[len(own) // 2]])}


class Quadrature:
    """The weights with which some of `count` places give the sum over all of them, of a `value` [k, ω]."""

    def __init__(self, count: int, value: Callable[[int], np.ndarray], first: Iterable[int]) -> None:
        self._count, self._value = count, value
        self.known = {place: value(place) for place in sorted({0, count - 1, *first})}
        self._untested = set(self.known)
        """The first places of the stretches that have never been halved."""

    def _stretches(self) -> dict[tuple[int, int], np.ndarray]:
        """The error of each stretch between known places, for each k.

        Each known value misses the line through its two neighbours. A ground state has Friedel oscillations, which one
        such miss can hide by accident. So each unknown place may be off by the largest miss of the six nearest.
        """
        places = np.array(sorted(self.known))
        values = np.array([self.known[place] for place in places])
        shares = (np.diff(places)[:-1] / (places[2:] - places[:-2]))[:, None, None]
        misses = np.abs(values[1:-1] - (1 - shares) * values[:-2] - shares * values[2:]).max(axis=2)
        return {
            (begin, end): np.full(values.shape[1], math.inf)
            if begin in self._untested
            else fitted.MOTION_MARGIN * (end - begin - 1) * misses[max(0, k - 3) : k + 3].max(axis=0)
            for k, (begin, end) in enumerate(itertools.pairwise(places.tolist()))
            if end > begin + 1
        }

    @property
    def error(self) -> np.ndarray | float:
        """The error of the sum for each k. The stretches err independently."""
        return np.sqrt(sum(own**2 for own in self._stretches().values()))

    def refine(self) -> None:
        """Halve the worst stretch."""
        (begin, end), _ = max(self._stretches().items(), key=lambda item: item[1].max())
        middle = begin + round((end - begin) / 2)
        self.known[middle] = self._value(middle)
        self._untested.discard(begin)

    @property
    def weights(self) -> dict[int, float]:
        """Those of the trapezoidal rule."""
        places = sorted(self.known)
        widths = np.diff(places, prepend=-1) + np.diff(places, append=self._count)
        return dict(zip(places, (widths / 2).tolist(), strict=True))
