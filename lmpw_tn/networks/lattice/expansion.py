"""The norm and the local densities of a PEPO, as a sum over clusters with ever longer loops.

Longer loops add less, and cost far more. So each length adds its difference from the one before, taken on the heaviest
part of the bonds that it can afford.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support import fitted
from ...support.stored import Stored
from ..geometry import Edge
from ..terms import LocalTerms
from .clusters import Cluster, counted_clusters, loop_lengths
from .contraction import ClusterContractor
from .pepo import Pepo, SimpleUpdate

SLICES = (7, 4)
"""Bonds to fall back on. The smallest holds the first order of a spin–spin coupling."""
LARGEST_TENSOR = 2**21
_WORK_PER_SITE = 2e9
_LEAST_SITES = 30
"""Smaller lattices may spend as much as one of this size."""
_CALL = 3e6
"""The multiplications that take as long as the calls of one small contraction."""


@dataclass(frozen=True)
class Densities(Stored):
    """ln⟨ψ|ψ⟩, and the density matrices of the sites and of the edges in rising order. Or a change in them."""

    STORED = ("log_norm", "sites", "edges")

    log_norm: float
    sites: np.ndarray
    edges: np.ndarray

    def __add__(self, other: Densities) -> Densities:
        return Densities(self.log_norm + other.log_norm, self.sites + other.sites, self.edges + other.edges)

    def __mul__(self, factor: float) -> Densities:
        return Densities(factor * self.log_norm, factor * self.sites, factor * self.edges)

    def __sub__(self, other: Densities) -> Densities:
        return self + other * -1.0

    def overlap(self, other: Densities) -> float:
        return float((np.vdot(self.sites, other.sites) + np.vdot(self.edges, other.edges)).real)

    @property
    def size(self) -> float:
        return math.sqrt(self.overlap(self))

    def parts(self, terms: LocalTerms, edges: Sequence[Edge]) -> np.ndarray:
        """The means of the terms on each site, and then on those of `edges` that have one."""
        on_edges = [
            np.sum(terms.pairs[e].T * rho) for e, rho in zip(edges, self.edges, strict=True) if e in terms.pairs
        ]
        return np.concatenate([np.einsum("jab,jba->j", terms.singles, self.sites), on_edges]).real

    def diagonal_means(self, diagonals: np.ndarray) -> np.ndarray:
        return np.einsum("kja,jaa->k", diagonals, self.sites).real


class LoopTerm(NamedTuple):
    """What the loops of one length add, and the share of that which whole bonds may add to it."""

    length: int
    change: Densities
    missed: float


class Expansion:
    """Of a PEPO whose gauges are at their fixed point."""

    def __init__(self, pepo: Pepo, tick: Callable[[], None] = lambda: None) -> None:
        self.pepo, self._tick, self.contractor = pepo, tick, ClusterContractor(pepo)
        self._edges, self._sites = tuple(sorted(pepo.gauges)), len(pepo.arrays)
        self._known: dict[Cluster, tuple[float, dict[Cluster, np.ndarray]]] = {}
        self._slices: dict[int, Expansion] = {}

    @property
    def unseen_loops(self) -> float:
        """How far loops can move a density when none could be summed."""
        links = sparse.coo_array((np.ones(len(self._edges)), tuple(np.transpose(self._edges))), (self._sites,) * 2)
        if len(self._edges) == self._sites - sparse.csgraph.connected_components(links, directed=False)[0]:
            return 0.0
        shortest = next((length for length in loop_lengths(self._edges, self._sites) if length > 2), 6)
        return min(1.0, 2 * max(gauge[1:].sum() / gauge[0] for gauge in self.pepo.gauges.values())) ** (shortest - 1)

    def on_slice(self, bond: int) -> Expansion:
        if bond >= self.pepo.bond:
            return self
        if bond not in self._slices:
            update = SimpleUpdate(self.pepo.sliced(bond))
            update.regauge(1e-4, self._tick)
            self._slices[bond] = Expansion(update.pepo, self._tick)
        return self._slices[bond]

    def _cluster(self, cluster: Cluster) -> tuple[float, dict[Cluster, np.ndarray]]:
        """Its log norm, and the densities of its sites and edges."""
        if cluster not in self._known:
            edges, d = self.contractor.edges_in(cluster), len(self.pepo.arrays[0])
            found: dict[Cluster, np.ndarray] = {}
            for opened in [*edges, *((j,) for j in cluster)]:
                if opened not in found:
                    self._tick()
                    density = self.contractor.density(cluster, opened)
                    norm = float(density.trace().real)
                    found[opened] = density / norm
                if len(opened) == 2:
                    for axis, j in enumerate(opened[::-1]):
                        found[j,] = found[opened].reshape((d,) * 4).trace(axis1=axis, axis2=axis + 2)
            self._known[cluster] = math.log(norm), found
        return self._known[cluster]

    def up_to(self, length: int) -> Densities:
        """With all the loops up to this length."""
        d, dtype = len(self.pepo.arrays[0]), np.result_type(*{array.dtype for array in self.pepo.arrays})
        sites, edges = np.zeros((self._sites, d, d), dtype), np.zeros((len(self._edges), d * d, d * d), dtype)
        homes: dict[Cluster, np.ndarray] = {(j,): matrix for j, matrix in enumerate(sites)}
        homes.update(zip(self._edges, edges, strict=True))
        log_norm = 0.0
        for cluster, count in counted_clusters(self._edges, self._sites, length).items():
            own, found = self._cluster(cluster)
            log_norm += count * own
            for opened, density in found.items():
                homes[opened] += count * density
        return Densities(log_norm, sites, edges)

    def is_whole(self, length: int) -> bool:
        """Whether one cluster of this length holds the whole lattice."""
        return len(counted_clusters(self._edges, self._sites, length)) == 1

    def short_loops(self) -> Densities:
        """With those of up to four sites, as far as they are cheap."""
        for length in (4, 3):
            clusters = counted_clusters(self._edges, self._sites, length)
            if max(map(self.contractor.largest, clusters)) <= LARGEST_TENSOR // 64:
                return self.up_to(length)
        return self.up_to(2)

    def _affordable(self, length: int, most: int) -> int | None:
        """The largest bond, up to `most`, at which the loops of this length cost little enough."""
        clusters = sorted(counted_clusters(self._edges, self._sites, length), key=len, reverse=True)
        for bond in (most, *(bond for bond in SLICES if bond < most)):
            contractor, work = ClusterContractor(self.pepo.sliced(bond)), 0.0
            for cluster in clusters:
                edges = contractor.edges_in(cluster)
                if contractor.largest(cluster) > LARGEST_TENSOR:
                    break
                cost, size = contractor.cost(cluster, edges[0] if edges else ())
                work += (cost + _CALL) * len(edges)
                if size > 8 * LARGEST_TENSOR or work > _WORK_PER_SITE * max(self._sites, _LEAST_SITES):
                    break
            else:
                return bond
        return None

    def terms(self) -> Iterator[LoopTerm]:
        """The first has no loops."""
        lengths = loop_lengths(self._edges, self._sites)
        before, last, bond, missed = 0, next(lengths), self.pepo.bond, 0.0
        yield LoopTerm(last, change := self.up_to(last), 0.0)
        for length in lengths:
            if (affordable := self._affordable(length, bond)) is None:
                return
            part = self.on_slice(affordable)
            so_far = part.up_to(last)
            if affordable < bond:  # the shorter loops, on both bonds, show what the slice misses for each edge
                seen = before and (so_far - part.up_to(before) - change).size / (change.size or 1e-300) / last
                missed += seen or fitted.SLICE_SHARE / affordable
            yield LoopTerm(length, change := part.up_to(length) - so_far, missed * length)
            before, last, bond = last, length, affordable
