"""Every U(1) and Zₙ charge Σⱼ q[j, level] that operators conserve.

Each entry of a term moves some sites from one level to another, and a conserved charge gives every such move the
total 0. So the charges are the generators of the group of all q modulo the moves.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..support.clock import watched
from . import sites as site
from .matrices import has_terms
from .quotient import Quotient
from .sites import Kind
from .terms import Operator, Term

_Move = tuple[tuple[int, int, int], ...]
"""Factors (site, level, how often it is entered less how often it is left). Level 0 has no charge, and is left out."""
_Steps = tuple[tuple[tuple[int, int], ...], ...]
"""For each site, the levels (to, from) that its factors connect."""
_SMALL_TABLE, _LARGEST_TABLE = 2**6, 2**16
"""Of combinations of steps. A table beyond the largest is taken as if nothing cancelled."""
_WORK_PER_MOVE = 400
"""Beyond this the search ends without a charge, which costs only speed."""


class Charge(NamedTuple):
    modulus: int
    """0 for U(1)."""
    values: dict[tuple[int, int], int]
    """The nonzero ones, by site and level."""

    @property
    def sites(self) -> int:
        return len({j for j, _ in self.values})


class Conservation:
    """Of operators on the same sites."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self._levels, self._widest = operators[0].space.levels(operators[0].sites), operators[0].space.widest
        self._moves = list(dict.fromkeys(move for operator in operators for move in _moves_of(operator)))

    def keeps(self, charges: np.ndarray, modulus: int = 0) -> bool:
        """For whole numbers [site, level]."""
        table = (charges - charges[:, :1]).tolist()
        totals = (sum(count * table[j][level] for j, level, count in move) for move in self._moves)
        return not any(total % modulus if modulus else total for total in totals)

    def charges(self) -> list[Charge]:
        group, widest = Quotient(), self._widest
        for move in watched(sorted(self._moves, key=len)):
            group.relate({j * widest + level: count for j, level, count in move})
            if group.work > _WORK_PER_MOVE * len(self._moves):
                return []
        found: defaultdict[int, dict[tuple[int, int], int]] = defaultdict(dict)
        for j, levels in watched(enumerate(self._levels)):
            for level in range(1, levels):
                for generator, value in group.reduced({j * widest + level: 1}).items():
                    found[generator][j, level] = value
        return [Charge(group.moduli.get(generator, 0), values) for generator, values in found.items()]


def _moves_of(operator: Operator) -> Iterator[_Move]:
    """Enough to generate all. Terms can cancel only if they have the same diagonal factors, and move the same sites."""
    if not has_terms(operator):
        yield from _matrix_moves(operator)
        return
    kinds = operator.space.kinds(operator.sites)
    diagonal = list(map(site.are_diagonal, kinds))
    groups: defaultdict[tuple[tuple[int, ...], Term], list[tuple[tuple[int, ...], float]]] = defaultdict(list)
    for term, value in watched(operator.terms.items()):
        if moving := [factor for factor in term if not diagonal[factor[0]][factor[1]]]:
            sites, elements = zip(*moving, strict=True)
            still = tuple(factor for factor in term if diagonal[factor[0]][factor[1]])
            groups[sites, still].append((elements, value.real / operator.coupling))
    for (sites, _), terms in watched(groups.items()):
        for move in _local_moves(tuple(kinds[j] for j in sites), tuple(terms)):
            yield tuple((sites[i], level, count) for i, level, count in move)


@lru_cache(maxsize=256)
def _local_moves(kinds: tuple[Kind, ...], terms: tuple[tuple[tuple[int, ...], float], ...]) -> list[_Move]:
    elements = np.array([used for used, _ in terms]).T
    bases = [site.basis(kind)[used].reshape(len(terms), -1) for kind, used in zip(kinds, elements, strict=True)]
    places = [np.flatnonzero(basis.any(axis=0)) for basis in bases]
    steps = tuple(
        tuple(divmod(place, site.levels(kind)) for place in used.tolist())
        for kind, used in zip(kinds, places, strict=True)
    )
    if math.prod(map(len, places)) > _LARGEST_TABLE:
        return _uncancelled(steps)
    halves = [np.array([value for _, value in terms])[:, None], np.ones((len(terms), 1))]
    for i, (basis, used) in enumerate(zip(bases, places, strict=True)):
        half = int(2 * i >= len(kinds))
        halves[half] = (halves[half][:, :, None] * basis[:, None, used]).reshape(len(terms), -1)
    nonzero = np.abs(halves[0].T @ halves[1]) > site.ROUNDING
    if nonzero.size > _SMALL_TABLE and nonzero.all():
        return _uncancelled(steps)
    return _generating(steps, nonzero.tobytes())


def _uncancelled(steps: _Steps) -> list[_Move]:
    """Enough to generate every combination of the sites' steps, without listing them."""
    changes = [_move([(i, a, b), (i, *own[0][::-1])]) for i, own in enumerate(steps) for a, b in own[1:]]
    return [*changes, _move([(i, *own[0]) for i, own in enumerate(steps)])]


@cache
def _generating(steps: _Steps, nonzero: bytes) -> list[_Move]:
    """`nonzero` marks the combinations of the sites' steps that occur."""
    picks = np.argwhere(np.frombuffer(nonzero, bool).reshape([len(own) for own in steps])).tolist()
    moves = [_move([(i, *steps[i][k]) for i, k in enumerate(pick)]) for pick in picks]
    group, widest = Quotient(), 1 + max(max(step) for own in steps for step in own)
    return [move for move in moves if group.relate({i * widest + level: count for i, level, count in move})]


def _move(steps: Sequence[tuple[int, int, int]]) -> _Move:
    """From (site, to, from)."""
    counts: Counter[tuple[int, int]] = Counter()
    for j, entered, left in steps:
        counts[j, entered] += 1
        counts[j, left] -= 1
    return tuple((j, level, count) for (j, level), count in sorted(counts.items()) if level and count)


def _matrix_moves(operator: Operator) -> Iterator[_Move]:
    """Yield the move from each basis state to the first one that the matrix connects it with."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(abs(operator.to_scipy()) > 1e-15 * operator.spread, directed=False)[1]
    shape, firsts = operator.space.levels(operator.sites), np.unique(labels, return_index=True)[1][labels]
    own, first = (np.transpose(np.unravel_index(states, shape)).tolist() for states in (np.arange(len(labels)), firsts))
    for a, b in zip(own, first, strict=True):
        yield _move([(j, x, y) for j, (x, y) in enumerate(zip(a, b, strict=True)) if x != y])
