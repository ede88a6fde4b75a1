"""Products of sums of site operators, multiplied out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

from . import sites as site
from .algebra import Factor, collect, count_terms, expand_product, shortened_product
from .builder import check_expansion
from .spaces import Space

Products = list[tuple[complex, tuple[Factor, ...]]]
"""A sum, as the coefficient and the factors of each summand."""

_FEW = 10_000
"""Up to so many products, it is quick to write them all out."""


class Multiplier:
    """It keeps count of all that one operator's brackets expand to, and refuses what is over the limit."""

    def __init__(self, space: Space) -> None:
        self._space, self._products, self._factors = space, 0, 0

    def multiplied(self, where: str, scale: complex, sums: Sequence[Products]) -> Products:
        """`scale` times the product of the sums.

        A high power has far more products than its sites have independent operators. Equal terms are then collected
        after each multiplication, so that the work grows only in proportion to the exponent.
        """
        count = math.prod(map(len, sums))
        if count <= _FEW or len(sums) < 3 or (work := self._work_in_steps(sums)) >= count:
            return self._written_out(where, scale, sums)
        check_expansion(where, self._products + work, 0)
        found = sums[0]
        for more in sums[1:-1]:
            found = self._collected(where, self._written_out(where, 1, [found, more]))
        return self._written_out(where, scale, [found, sums[-1]])

    def _work_in_steps(self, sums: Sequence[Products]) -> int:
        """About how many products are formed if equal terms are collected after each multiplication."""
        seen: set[int] = set()
        terms, operators, work = 1, 1, 0
        for one in sums:
            new = {j for _, factors in one for j, _ in factors} - seen
            seen |= new
            operators *= math.prod(site.levels(self._space[j]) ** 2 for j in new)
            work += terms * len(one)
            terms = min(terms * len(one), operators)
        return work

    def _written_out(self, where: str, scale: complex, sums: Sequence[Products]) -> Products:
        if (count := math.prod(map(len, sums))) > 1:
            longest = sum(max(len(factors) for _, factors in one) for one in sums)
            self._spend(where, count * (len(sums) > 1), count * longest)
        return [
            (math.prod((value for value, _ in pick), start=scale), tuple(f for _, some in pick for f in some))
            for pick in itertools.product(*sums)
        ]

    def _collected(self, where: str, products: Products) -> Products:
        pairs: list[tuple[Any, complex]] = []
        for value, factors in products:
            sign, choices, carried = shortened_product(factors, self._space)
            self._spend(where, max(count_terms(choices) - 1, 0), 0)
            pairs += [(term + carried, part) for term, part in expand_product(sign * value, choices)]
        return [(value, factors) for factors, value in collect(pairs).items()] or [(0, ())]

    def _spend(self, where: str, products: int, factors: int) -> None:
        self._products += products
        self._factors += factors
        check_expansion(where, self._products, self._factors)
