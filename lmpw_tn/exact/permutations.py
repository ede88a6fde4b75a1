"""The permutations of sites that keep some operators, and a commuting set of them that gives the smallest blocks.

They are among the automorphisms of a graph whose vertices are the sites, and whose colours come from the terms. Each
candidate is then tried on the terms themselves, with the signs of fermions.
"""

from __future__ import annotations

import itertools
import operator as builtin
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..operators.algebra import moved
from ..operators.gradings import Grading
from ..operators.terms import Operator

Permutation = tuple[int, ...]
"""It takes site j to its entry j."""
COMPLEX_WORK = 4
"""A complex matrix takes this many times as long to diagonalise as a real one."""
_LISTED = 400
"""No more automorphisms than this are looked at in one search."""
_LARGEST_ORDER = 64


def _product(first: Permutation, then: Permutation) -> Permutation:
    return tuple(then[j] for j in first)


@dataclass(frozen=True)
class SiteGroup:
    """A commuting group of permutations. Each generator multiplies the list of elements by its first few powers."""

    levels: tuple[int, ...]
    """The number of levels of each site."""
    elements: tuple[Permutation, ...]
    generators: tuple[tuple[Permutation, int], ...] = ()
    """Each generator, with the lowest power of it that the earlier ones give."""

    @classmethod
    def trivial(cls, levels: Sequence[int]) -> SiteGroup:
        return cls(tuple(levels), (tuple(range(len(levels))),))

    def extended(self, generator: Permutation) -> SiteGroup:
        cosets = [self.elements]
        while (following := tuple(_product(own, generator) for own in cosets[-1]))[0] not in self.elements:
            cosets.append(following)
        return SiteGroup(self.levels, sum(cosets, ()), (*self.generators, (generator, len(cosets))))

    @cached_property
    def characters(self) -> np.ndarray:
        """The table [character, element], whose entries are exactly ±1 where a character is real."""
        table = np.ones((1, 1), complex)
        for generator, order in self.generators:
            power = _product(self.elements[table.shape[1] * (order - 1)], generator)
            turns = np.angle(table[:, self.elements.index(power)])[:, None] + 2 * np.pi * np.arange(order)
            values = np.exp(1j * turns[:, :, None] * np.arange(order) / order)
            table = (values[:, :, :, None] * table[:, None, None]).reshape(order * len(table), -1)
        real = np.abs(table.imag).max(axis=1, keepdims=True) < 1e-9
        return np.where(real, table.real.round(), table)

    @cached_property
    def largest_share(self) -> float:
        """The largest block's share of the states, which is the mean share that an element fixes (Burnside)."""
        return float(np.mean([_fixed_share(element, self.levels) for element in self.elements]))

    def work(self, real: bool) -> float:
        """The time to diagonalise all blocks over that for the whole. If `real`, conjugate blocks count once."""
        involutions = sum(_product(own, own) == self.elements[0] for own in self.elements) / len(self.elements)
        return self.largest_share**2 * (involutions + (1 - involutions) * COMPLEX_WORK / 2 if real else COMPLEX_WORK)


def _fixed_share(element: Permutation, levels: Sequence[int]) -> float:
    share, seen = 1.0, set[int]()
    for first in range(len(element)):
        j = first
        while j not in seen:
            seen.add(j)
            share /= levels[j] if j != first else 1
            j = element[j]
    return share


def _keeps(permutation: Permutation, operator: Operator) -> bool:
    terms, floor = operator.terms, 2e-14 * operator.coupling
    images = ((*moved(term, permutation, operator.space), value) for term, value in terms.items())
    return all(abs(terms.get(image, 0.0) - sign * value) <= floor for image, sign, value in images)


def _colours(operators: Sequence[Operator], grading: Grading) -> dict[tuple[int, int], Any]:
    """For each pair of sites that share a term, and each site as a pair with itself, what no symmetry can change."""
    space, seen = operators[0].space, defaultdict(list)
    for j, charges in enumerate(grading.charges):
        seen[j, j].append(hash((space[j] == "electron", grading.present[j].tobytes(), charges.tobytes())))
    for k, operator in enumerate(operators):
        for term, value in operator.terms.items():
            if size := round(abs(value) / (operator.coupling or 1.0), 9):
                for (i, a), (j, b) in itertools.combinations_with_replacement(term, 2):
                    seen[i, j].append(hash((k, size, len(term), min(a, b), max(a, b))))
    return {pair: hash(tuple(sorted(marks))) for pair, marks in seen.items()}


def _automorphisms(colours: dict[tuple[int, int], Any], sites: int, fixed: set[int]) -> list[Permutation]:
    marks = [-1 - j if j in fixed else colours[j, j] for j in range(sites)]
    if len(set(marks)) == sites:
        return []
    import rustworkx

    graph = rustworkx.PyGraph()
    graph.add_nodes_from(marks)
    graph.add_edges_from([(i, j, colour) for (i, j), colour in colours.items() if i != j])
    found = rustworkx.vf2_mapping(graph, graph, builtin.eq, builtin.eq, id_order=False, call_limit=100 * _LISTED)
    return sorted(tuple(mapping[j] for j in range(sites)) for mapping in itertools.islice(found, _LISTED))


def _best_extension(group: SiteGroup, candidates: list[Permutation], real: bool) -> SiteGroup:
    """The group with the best commuting candidates added one by one. Several are tried as the first."""

    def ranked(group: SiteGroup, among: list[Permutation]) -> list[SiteGroup]:
        larger = {frozenset(own.elements): own for own in map(group.extended, among)}.values()
        better = (own for own in larger if len(own.elements) <= _LARGEST_ORDER and own.work(real) < group.work(real))
        return sorted(better, key=lambda own: own.work(real))

    def completed(group: SiteGroup, among: list[Permutation]) -> SiteGroup:
        last = group.generators[-1][0]
        among = [own for own in among if _product(own, last) == _product(last, own) and own not in group.elements]
        return completed(found[0], among) if (found := ranked(group, among)) else group

    firsts = ranked(group, candidates)
    tried = (completed(first, candidates) for first in firsts[:: 1 + len(firsts) // 40])
    return min(tried, key=lambda own: own.work(real), default=group)


def site_group(operators: Sequence[Operator], grading: Grading) -> SiteGroup:
    """Commuting permutations that keep each operator and the charges of each site.

    Where there are too many to list, as in a star, the search goes on among the sites that are not yet moved.
    """
    sites, colours, real = operators[0].sites, _colours(operators, grading), not any(a.is_complex for a in operators)
    group = SiteGroup.trivial(operators[0].space.levels(sites))
    while True:
        used = {j for generator, _ in group.generators for j in range(sites) if generator[j] != j}
        candidates = [own for own in _automorphisms(colours, sites, used) if all(_keeps(own, a) for a in operators)]
        if (larger := _best_extension(group, candidates, real)) is group:
            return group
        group = larger
