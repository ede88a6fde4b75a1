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
        self._surprises: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        """By the first place of a stretch: the miss of the interpolation that was last tested there, and before."""

    def _stretches(self) -> dict[tuple[int, int], np.ndarray | None]:
        """The error of each stretch between known places, or None if it has not been tested."""
        found: dict[tuple[int, int], np.ndarray | None] = {}
        for begin, end in itertools.pairwise(sorted(self.known)):
            if inside := end - begin - 1:
                misses = self._surprises.get(begin)
                found[begin, end] = misses and inside * np.maximum(misses[0], misses[1] / fitted.PRECISION_RATIO)
        return found

    @property
    def error(self) -> np.ndarray | float:
        """The error of the sum for each k. The stretches err independently."""
        return np.sqrt(sum(math.inf if own is None else own**2 for own in self._stretches().values()))

    def refine(self) -> None:
        """Halve the worst stretch, at an odd distance from its start, so that alternating values show."""
        errors = {stretch: math.inf if own is None else own.max() for stretch, own in self._stretches().items()}
        begin, end = max(errors, key=errors.__getitem__)
        middle = begin + ((end - begin) // 2 | 1)
        self.known[middle], share = self._value(middle), (middle - begin) / (end - begin)
        miss = np.abs(self.known[middle] - (1 - share) * self.known[begin] - share * self.known[end]).max(axis=1)
        self._surprises[begin] = self._surprises[middle] = miss, self._surprises.get(begin, (0 * miss,))[0]

    @property
    def weights(self) -> dict[int, float]:
        """Those of the trapezoidal rule."""
        places = sorted(self.known)
        widths = np.diff(places, prepend=-1) + np.diff(places, append=self._count)
        return dict(zip(places, (widths / 2).tolist(), strict=True))
