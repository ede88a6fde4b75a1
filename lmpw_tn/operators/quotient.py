"""The abelian group that is left of whole-number variables once some sums of them are set to zero."""

from __future__ import annotations

import math
from collections.abc import Mapping

Sum = dict[int, int]
"""Coefficients by variable."""


class Quotient:
    """A sparse Smith form, built one relation at a time. The variables that remain each have a modulus, or none."""

    def __init__(self) -> None:
        self._rules: dict[int, Sum] = {}
        """What each eliminated variable equals. New variables are negative."""
        self.moduli: dict[int, int] = {}
        self.work = 0

    def reduced(self, given: Mapping[int, int]) -> Sum:
        """The same element, in the variables that remain."""
        rules = self._rules
        stack = [variable for variable in given if variable in rules]
        fresh: set[int] = set()
        while stack:  # rules may refer to variables that were eliminated after them
            if stale := [other for other in rules[stack[-1]] if other in rules and other not in fresh]:
                stack += stale
                continue
            fresh.add(variable := stack.pop())
            rules[variable] = self._substituted(rules[variable])
        return self._substituted(given)

    def _substituted(self, given: Mapping[int, int]) -> Sum:
        total: Sum = {}
        for variable, factor in given.items():
            for other, part in self._rules.get(variable, {variable: 1}).items():
                total[other] = total.get(other, 0) + factor * part
        self.work += len(total) + 1
        for variable in total.keys() & self.moduli.keys():
            total[variable] %= self.moduli[variable]
        return {variable: factor for variable, factor in total.items() if factor}

    def relate(self, relation: Mapping[int, int]) -> bool:
        """Set a sum to zero. False if it already was."""
        waiting, new = [relation], False
        while waiting:
            if not (rest := self.reduced(waiting.pop())):
                continue
            for variable in rest.keys() & self.moduli.keys():  # Euclid's algorithm ends only if residues never grow
                rest[variable] = min(rest[variable], rest[variable] - self.moduli[variable], key=abs)
            new, pivot = True, min(rest, key=lambda variable: (abs(rest[variable]), -variable))
            factor, modulus = rest.pop(pivot), self.moduli.pop(pivot, 0)
            if not rest and (common := math.gcd(factor, modulus)) > 1:
                self.moduli[pivot] = common
                continue
            rule = {other: -(part // factor) for other, part in rest.items() if part // factor}
            waiting += [{pivot: modulus}] * bool(modulus)
            if rest and abs(factor) > 1:  # a step of Euclid's algorithm, as a change of variable
                rule[-1 - len(self._rules)] = 1
                waiting.append({pivot: factor, **rest})
            self._rules[pivot] = rule
        return new
