"""The graph of a problem, and whether it is a chain or a lattice."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..core.problem import Problem
from ..operators.ordering import chain_order
from ..operators.terms import Operator
from ..operators.text import format_term
from ..support import limits
from ..support.errors import InputError

Edge = tuple[int, int]
_CHAIN_FRONT = 4
"""The most sites at one distance from any site of a ladder, or of a ring with next-nearest couplings."""
_FEWEST_SITES = 12
_STRIP = (3, 18)
"""A strip of this width, and of more sites than this, is a ladder too."""


def check_two_site(problem: Problem) -> None:
    named = {"the Hamiltonian": problem.hamiltonian} | {f"charge {n}": problem.charges[n] for n in problem.names}
    for name, operator in named.items():
        if (term := next((term for term in operator.terms if len(term) > 2), None)) is not None:
            raise InputError(
                f"{name} has the term {format_term(term):.60} on {len(term)} sites, but --backend quimb takes terms "
                "on one and two sites only.",
                try_others=True,
            )


def edges_of(operators: Iterable[Operator]) -> list[Edge]:
    return sorted({(term[0][0], term[1][0]) for operator in operators for term in operator.terms if len(term) == 2})


def neighbours_of(edges: Iterable[Edge], sites: int) -> list[list[int]]:
    neighbours: list[list[int]] = [[] for _ in range(sites)]
    for i, j in edges:
        neighbours[i].append(j)
        neighbours[j].append(i)
    return neighbours


def shells(neighbours: Sequence[Sequence[int]], origin: int, radius: int) -> list[set[int]]:
    """The sites at each distance from `origin`, up to `radius` or to the last."""
    found, seen = [{origin}], {origin}
    while len(found) <= radius and (shell := {k for j in found[-1] for k in neighbours[j]} - seen):
        found.append(shell)
        seen |= shell
    return found


def width(problem: Problem, edges: Sequence[Edge]) -> int:
    """The most sites on one side of a cut of the chain that have one of `edges` to the other side."""
    operators, sites = [problem.hamiltonian, *problem.constraints], problem.sites
    ends = np.sort(np.argsort(chain_order(operators, sites))[np.array(edges)], axis=1)
    last, first = np.arange(sites), np.arange(sites)
    np.maximum.at(last, ends[:, 0], ends[:, 1])
    np.minimum.at(first, ends[:, 1], ends[:, 0])
    lefts = np.cumsum(1 - np.bincount(last, minlength=sites))
    rights = np.cumsum(np.bincount(first, minlength=sites) - 1)
    return int(np.minimum(lefts, rights).max())


def is_lattice(problem: Problem) -> bool:
    """Wider than a ladder, with few enough bonds on each site, and not numbered as a chain with distant couplings."""
    sites, edges = problem.sites, edges_of([problem.hamiltonian, *problem.constraints])
    neighbours = neighbours_of(edges, sites)
    if sites < _FEWEST_SITES or problem.dimension ** (2 + 2 * max(map(len, neighbours))) > limits.MAX_LATTICE_TENSOR:
        return False
    front = max((len(shell) for j in range(sites) for shell in shells(neighbours, j, 5)[2:]), default=0)
    numbered = all(j + 1 in neighbours[j] for j in range(sites - 1))
    if front <= _CHAIN_FRONT or (numbered and (sites <= 14 or max(j - i for i, j in edges) <= 4)):
        return False
    return sites <= _STRIP[1] or width(problem, edges) > _STRIP[0]
