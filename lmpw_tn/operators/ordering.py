"""The order in which the sites lie along the chain. The bond dimension grows exponentially with the cut."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from . import sites as site
from .terms import Operator, Term

_COPIES = 4
"""In `least_channels`, each row is added to so many rows of the small matrix, so that few are lost in each other."""


def chain_order(operators: Iterable[Operator], sites: int) -> np.ndarray:
    """order[k] is the site at place k: the user's own, a grid's columns or Cuthill–McKee, whichever cuts least."""
    groups = {tuple(j for j, _ in term) for operator in operators for term in operator.terms if len(term) > 1}
    own = np.arange(sites)
    if all(group[-1] - group[0] == len(group) - 1 for group in groups):
        return own
    from scipy import sparse

    members = np.concatenate(list(groups))
    begins = np.cumsum([0, *map(len, groups)])[:-1]

    def cost(order: np.ndarray) -> float:
        places = np.argsort(order)[members]
        opened = np.bincount(np.minimum.reduceat(places, begins), minlength=sites)
        closed = np.bincount(np.maximum.reduceat(places, begins), minlength=sites)
        return float(np.sum(np.cumsum(opened - closed) ** 4.0))

    links = np.array([pair for group in groups for pair in itertools.pairwise(group)]).T
    graph = sparse.csr_array((np.ones(links.shape[1]), tuple(links)), shape=(sites, sites))
    others = [own.reshape(rows, -1).T.ravel() for rows in range(2, min(sites, 65)) if sites % rows == 0]
    others.append(sparse.csgraph.reverse_cuthill_mckee(graph).astype(int))
    best = min(others, key=cost)
    return best if cost(best) < 0.7 * cost(own) else own


def crossings(operator: Operator, order: np.ndarray) -> np.ndarray:
    """How many terms cross the cut after each place of the chain. Each needs at most one channel of an MPO."""
    lengths = np.array([len(term) for term in operator.terms if term], int)
    if not len(lengths):
        return np.zeros(operator.sites, int)
    places, begins = np.argsort(order)[[j for term in operator.terms for j, _ in term]], lengths.cumsum() - lengths
    opened, closed = (
        np.bincount(end.reduceat(places, begins), minlength=len(order)) for end in (np.minimum, np.maximum)
    )
    return np.cumsum(opened - closed)


def least_channels(operator: Operator, order: np.ndarray, cut: int, most: int) -> int:
    """A lower bound, of up to `most`, on the channels that any MPO needs for the terms across the cut after a place.

    They need as many as the rank of their coefficients, as a matrix between the left and the right parts of the terms.
    Its rows and columns are summed at random into a small matrix, whose rank cannot be larger.
    """
    from scipy import sparse

    places = np.argsort(order).tolist()
    odd = {factor for factor in set().union(*operator.terms) if site.is_odd(operator.space[factor[0]], factor[1])}
    lefts: dict[Term, int] = {}
    rights: dict[Term, int] = {}
    entries = []
    for term, value in operator.terms.items():
        left, right, passed = [], [], 0
        for factor in term:
            if places[factor[0]] > cut:
                right.append(factor)
                passed += factor in odd
            else:
                left.append(factor)
                value = -value if passed % 2 and factor in odd else value  # it moves past those fermions
        if left and right:
            entries.append(
                (value, lefts.setdefault(tuple(left), len(lefts)), rights.setdefault(tuple(right), len(rights)))
            )
    if not entries:
        return 0
    values, rows, columns = zip(*entries, strict=True)
    rng, matrix = np.random.default_rng(0), sparse.csr_array((values, (rows, columns)))
    for _ in range(2):
        count = matrix.shape[0]
        spots = rng.integers(most, size=_COPIES * count), np.tile(np.arange(count), _COPIES)
        matrix = (sparse.csr_array((rng.normal(size=_COPIES * count), spots), shape=(most, count)) @ matrix).T
    return int(np.linalg.matrix_rank(matrix.toarray(), rtol=1e-11))
