"""Overlapping clusters of any graph, with the split of each term among them that makes their bound tight.

The sum of the clusters' free energies is concave in that split, and its slope is the mean of a term in each cluster.
So the best split is the one for which all clusters agree on the mean of each term.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components

from ..operators.terms import Operator, Term, combine

Support = tuple[int, ...]
Tick = Callable[[], None]
_SMOOTHING = 0.01
"""In the search, a cluster has a T of at least this share of the coupling, or levels that cross would stop it."""
_ITERATIONS = 30


def _by_support(generator: Operator) -> dict[Support, Operator]:
    """Terms on the same sites are split alike, which keeps their conserved charges."""
    groups = defaultdict[Support, dict[Term, complex]](dict)
    for term, value in generator.terms.items():
        groups[tuple(j for j, _ in term)][term] = value
    return {support: generator.with_terms(terms) for support, terms in groups.items()}


def _grown(centre: int, links: Sequence[Counter[int]], levels: Sequence[int], rows: int) -> Support:
    """A compact cluster. It takes the site that is bound to it most strongly, and of equals the one it met first."""
    inside, size, pulls = [centre], levels[centre], Counter(links[centre])
    while pulls and size * levels[site := max(pulls, key=lambda j: round(pulls[j], 9))] <= rows:
        inside.append(site)
        size *= levels[site]
        pulls.update({j: strength for j, strength in links[site].items() if j not in inside})
        del pulls[site]
    return tuple(sorted(inside))


def _shares(clusters: Sequence[Support], sites: int) -> np.ndarray:
    """Shares of the entropy that add up to just below 1 on every site. The last clusters are the single sites."""
    pairs = np.array([(j, k) for k, cluster in enumerate(clusters[:-sites]) for j in cluster], int).reshape(-1, 2).T
    holds = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (sites, len(clusters) - sites))
    shares = np.ones(holds.shape[1])
    for _ in range(_ITERATIONS):  # proportional fitting
        shares /= np.exp(np.log((holds @ shares).clip(1e-300)) @ holds / holds.sum(axis=0))
    covered = holds @ shares
    shares /= [covered[list(cluster)].max() for cluster in clusters[:-sites]]
    return np.concatenate([shares, (1 - holds @ shares).clip(0)]) * (1 - 1e-12)


class _Cluster:
    """The entries of its groups of terms, laid out by the blocks of their sum."""

    def __init__(self, sites: Support, groups: Sequence[Operator]) -> None:
        matrices = [group.on_sites(sites).to_scipy().tocoo() for group in groups]
        for matrix in matrices:
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        _, labels = connected_components(sum(map(abs, matrices)))
        self._sizes = np.bincount(labels)
        self._ends = np.cumsum(self._sizes**2)
        within = np.argsort(labels.argsort(stable=True)) - (np.cumsum(self._sizes) - self._sizes)[labels]
        starts = (self._ends - self._sizes**2)[labels] + within * self._sizes[labels]
        self._places = np.concatenate([starts[own.row] + within[own.col] for own in matrices])
        self._values = np.concatenate([own.data for own in matrices])
        self._groups = np.repeat(np.arange(len(groups)), [own.nnz for own in matrices])

    def solved(self, weights: np.ndarray, temperatures: Sequence[float]) -> tuple[list[float], np.ndarray]:
        """Its free energy at each temperature, and the mean of each group at the last one."""
        flat = np.zeros(self._ends[-1], self._values.dtype)
        np.add.at(flat, self._places, weights[self._groups] * self._values)
        blocks = [
            own.reshape(size, size) for own, size in zip(np.split(flat, self._ends[:-1]), self._sizes, strict=True)
        ]
        systems = list(map(np.linalg.eigh, blocks))
        lowest = (levels := np.concatenate([own for own, _ in systems])).min()
        sums = [np.exp((lowest - levels) / max(own, 1e-300)).sum() for own in temperatures]
        for block, (own, vectors) in zip(blocks, systems, strict=True):
            kept = (chances := np.exp((lowest - own) / temperatures[-1]) / sums[-1]) > 1e-12
            block[:] = vectors[:, kept].conj() * chances[kept] @ vectors[:, kept].T
        means = np.bincount(self._groups, (self._values * flat[self._places]).real, len(weights))
        return (lowest - np.multiply(temperatures, np.log(sums))).tolist(), means


class Clusters:
    """A cluster of up to so many `rows` around each site, one for each term that those miss, and the single sites."""

    def __init__(self, generator: Operator, rows: int, temperature: float, tick: Tick) -> None:
        self._generator, self._temperature, self._tick = generator, temperature, tick
        self._groups, sites = _by_support(generator), generator.sites
        links, levels = [Counter[int]() for _ in range(sites)], generator.space.levels(sites)
        begun = defaultdict[int, list[Support]](list)
        for support, group in self._groups.items():
            tick()
            begun[support[0]].append(support)
            for j in support:
                links[j].update({k: group.coupling / generator.coupling for k in support if k != j})

        def inside(cluster: Support) -> list[Support]:
            tick()
            return [support for j in cluster for support in begun[j] if set(support) <= set(cluster)]

        grown = (_grown(j, links, levels, rows) for j in range(sites))
        held = {cluster: inside(cluster) for cluster in grown if len(cluster) > 1}
        covered = set().union(*held.values())
        held |= {support: inside(support) for support in self._groups if support not in covered and len(support) > 1}
        self._held = held | {(j,): inside((j,)) for j in range(sites)}
        self._shares, self._solvers = _shares(list(self._held), sites), dict[Support, _Cluster]()
        self._ends = np.cumsum([len(own) for own in self._held.values()])[:-1]

        # A term is weighted by how well its sites are bound within the cluster, as sin² weights do on a chain.
        numbers = {support: k for k, support in enumerate(self._groups)}
        self._numbers = np.array([numbers[support] for own in self._held.values() for support in own], int)
        depths = [
            (1e-3 + np.prod([sum(links[j][k] for k in cluster) / (links[j].total() or 1) for j in support]))
            * (1e-3 + share if temperature else 1)
            for (cluster, own), share in zip(self._held.items(), self._shares, strict=True)
            for support in own
        ]
        self._start = depths / self._sum(np.array(depths))

    def _sum(self, values: np.ndarray) -> np.ndarray:
        """For each group of each cluster, the sum of its values in all clusters."""
        return np.bincount(self._numbers, values)[self._numbers]

    def _proof(self, weights: np.ndarray) -> dict[str, Any]:
        clusters = []
        for (sites, own), share, split in zip(
            self._held.items(), self._shares, np.split(weights, self._ends), strict=True
        ):
            parts = [
                (0.0, self._generator.with_terms({})),
                *zip(split.tolist(), map(self._groups.__getitem__, own), strict=True),
            ]
            clusters.append({"sites": list(sites), "share": float(share), "part": combine(parts).pack()})
        return {"temperature": self._temperature, "clusters": clusters}

    def improve(self, offer: Callable[[float, Callable[[], dict[str, Any]]], None]) -> None:
        """Offer the bound of each split that is tried, with a function that gives its proof."""
        scales, least = np.sqrt(self._start), _SMOOTHING * self._generator.coupling

        def loss(moves: np.ndarray) -> tuple[float, np.ndarray]:
            weights = self._start + scales * moves - self._start * self._sum(scales * moves)
            totals, means = np.zeros(2), list[np.ndarray]()
            for (sites, own), share, split in zip(
                self._held.items(), self._shares, np.split(weights, self._ends), strict=True
            ):
                self._tick()
                if not own:
                    totals -= self._temperature * share * self._generator.space.at(sites).log_size(len(sites))
                    continue
                if sites not in self._solvers:
                    self._solvers[sites] = _Cluster(sites, [self._groups[support] for support in own])
                found, slopes = self._solvers[sites].solved(
                    split, [warm := self._temperature * share, max(warm, least)]
                )
                totals, means = totals + found, [*means, slopes]
            offer(totals[0], lambda: self._proof(weights))
            slopes = np.concatenate(means)
            return -totals[1] / least, -scales * (slopes - self._sum(self._start * slopes)) / least

        minimize(
            loss, np.zeros(len(scales)), jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS, "ftol": 1e-5}
        )
