"""The order in which the sites lie along the chain. The bond dimension grows exponentially with the cut."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from .terms import Operator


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


def most_crossing(operator: Operator, order: np.ndarray) -> int:
    """The most terms that cross one cut of the chain. Each needs at most one channel of an MPO."""
    places, changes = np.argsort(order).tolist(), np.zeros(operator.sites, int)
    for term in filter(None, operator.terms):
        span = [places[j] for j, _ in term]
        changes[min(span)] += 1
        changes[max(span)] -= 1
    return int(changes.cumsum().max())
