"""Clusters of ⟨ψ|ψ⟩, closed by the gauges, on cotengra trees that are found once for each shape."""

from __future__ import annotations

import itertools
import math
from collections import OrderedDict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import cotengra as ctg
import numpy as np

from ..geometry import Edge
from .clusters import Cluster
from .pepo import Pepo

_CACHED_BYTES = 2**28
Shape = tuple[tuple[tuple[int, ...], ...], tuple[int, ...], tuple[int, ...]]
"""The legs of each tensor, the open ones, and the size of each, with the legs numbered as they appear."""


@lru_cache(maxsize=20_000)
def tree_for(shape: Shape) -> Any:
    inputs, output, sizes = shape
    optimize = "optimal" if len(inputs) <= 12 else ctg.RandomGreedyOptimizer(64, seed=0, parallel=False)
    return ctg.array_contract_tree(inputs, output, dict(enumerate(sizes)), optimize=optimize)


class ClusterContractor:
    """Near the fixed point of the gauges, a cluster without loops contracts to 1."""

    def __init__(self, pepo: Pepo) -> None:
        self._pepo, self._neighbours, self._levels = pepo, pepo.neighbours, len(pepo.arrays[0])
        self._closed: OrderedDict[tuple[int, Cluster], np.ndarray] = OrderedDict()
        self._bytes = 0

    def _gauge(self, i: int, j: int) -> np.ndarray:
        return self._pepo.gauges[min(i, j), max(i, j)]

    def _site(self, site: int, inside: Cluster) -> np.ndarray:
        """Ket times bra, as [level, level, double bond to each neighbour `inside`]. Each has half of its gauge."""
        if (site, inside) in self._closed:
            self._closed.move_to_end((site, inside))
            return self._closed[site, inside]
        near, weights = self._neighbours[site], np.ones(())
        for j in near:
            weights = np.multiply.outer(weights, self._gauge(site, j) ** (0.5 if j in inside else 1.0))
        ket = np.moveaxis(
            self._pepo.arrays[site] * weights, [2 + near.index(j) for j in inside], range(1, len(inside) + 1)
        )
        sizes, rank = ket.shape[: len(inside) + 1], len(inside) + 1
        matrix = ket.reshape(math.prod(sizes), -1)
        paired = (matrix @ matrix.conj().T).reshape(sizes * 2).transpose(np.arange(2 * rank).reshape(2, -1).T.ravel())
        closed = self._closed[site, inside] = paired.reshape(*sizes[:1] * 2, *(size**2 for size in sizes[1:]))
        self._bytes += closed.nbytes
        while self._bytes > _CACHED_BYTES and len(self._closed) > 1:
            self._bytes -= self._closed.popitem(last=False)[1].nbytes
        return closed

    def edges_in(self, cluster: Cluster) -> list[Edge]:
        return [(i, j) for i in cluster for j in self._neighbours[i] if j > i and j in cluster]

    def _shape(self, cluster: Cluster, opened: Sequence[int]) -> Shape:
        numbers: dict[object, int] = {}
        sizes, inputs = [], []
        for i in cluster:
            legs: list[tuple[object, int]] = [((side, i), self._levels) for side in "kb" if i in opened]
            legs += [(frozenset((i, j)), len(self._gauge(i, j)) ** 2) for j in self._neighbours[i] if j in cluster]
            sizes += [size for leg, size in legs if leg not in numbers]
            inputs.append(tuple(numbers.setdefault(leg, len(numbers)) for leg, _ in legs))
        output = tuple(numbers[side, i] for side, i in itertools.product("kb", opened))
        return tuple(inputs), output, tuple(sizes)

    def largest(self, cluster: Cluster) -> int:
        """The entries of its largest site tensor."""
        bonds = (math.prod(len(self._gauge(i, j)) for j in self._neighbours[i] if j in cluster) for i in cluster)
        return (self._levels * max(bonds)) ** 2

    def cost(self, cluster: Cluster, opened: Sequence[int]) -> tuple[float, float]:
        """The multiplications of one `density`, and the entries of its largest intermediate."""
        if len(cluster) == 1:
            return 0.0, 0.0
        tree = tree_for(self._shape(cluster, opened))
        return float(tree.contraction_cost()), float(tree.max_size())

    def density(self, cluster: Cluster, opened: Sequence[int]) -> np.ndarray:
        """The matrix of the sites `opened`. Its trace is the cluster's norm."""
        arrays = []
        for i in cluster:
            closed = self._site(i, tuple(j for j in self._neighbours[i] if j in cluster))
            arrays.append(closed if i in opened else closed.trace())
        whole = arrays[0] if len(arrays) == 1 else tree_for(self._shape(cluster, opened)).contract(arrays)
        return whole.reshape(self._levels ** len(opened), -1)
