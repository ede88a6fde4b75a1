"""The clusters of sites over which loops are summed, and how often each counts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from ..geometry import Edge, neighbours_of, shells

Cluster = tuple[int, ...]
_MOST_PATHS = 20_000
"""From one site. It bounds the length of the loops that are listed."""
_LONGEST_LOOP = 10


def between(neighbours: Sequence[Sequence[int]], near: Sequence[set[int]], far: int) -> set[int]:
    """The sites on all shortest paths to `far`, which lies in the last of the shells `near`: a box, on a grid."""
    found, front = {far}, {far}
    for shell in near[-2::-1]:
        front = {k for j in front for k in neighbours[j]} & shell
        found |= front
    return found


def _loops(neighbours: Sequence[Sequence[int]], origin: int, length: int) -> Iterator[set[int]]:
    """The sites of each loop up to this length whose lowest site is `origin`, and the boxes that such loops span."""
    near = shells(neighbours, origin, length // 2)
    distances = {j: distance for distance, shell in enumerate(near) for j in shell}
    paths: list[Cluster] = [(origin,)]
    while paths:
        path = paths.pop()
        for j in neighbours[path[-1]]:
            if j == origin and len(path) > 2:
                yield set(path)
            elif j > origin and j not in path and len(path) + distances.get(j, length) <= length:
                paths.append((*path, j))
    for distance, shell in list(enumerate(near))[2:]:
        boxes = (between(neighbours, near[: distance + 1], far) for far in shell if far > origin)
        yield from (box for box in boxes if len(box) > distance + 1)


def _by_site(clusters: Iterable[frozenset[int]]) -> dict[int, set[frozenset[int]]]:
    holding: dict[int, set[frozenset[int]]] = {}
    for cluster in clusters:
        for j in cluster:
            holding.setdefault(j, set()).add(cluster)
    return holding


def _largest(clusters: set[frozenset[int]]) -> set[frozenset[int]]:
    holding = _by_site(clusters)
    return {cluster for cluster in clusters if not any(cluster < other for other in holding[min(cluster)])}


@cache
def counted_clusters(edges: tuple[Edge, ...], sites: int, length: int) -> dict[Cluster, int]:
    """Those that hold every loop up to `length`, and their overlaps. In all, each loop, edge and site counts once."""
    neighbours = neighbours_of(edges, sites)
    loops = [loop for origin in range(sites) for loop in _loops(neighbours, origin, length)]
    largest = _largest({frozenset(members) for members in (*loops, *edges, *({j} for j in range(sites)))})
    generating = _by_site(largest)
    closed, fresh = set(largest), largest
    while fresh:
        fresh = {a & b for a in fresh for b in set().union(*(generating[j] for j in a))} - closed
        closed |= fresh
    counts: dict[frozenset[int], int] = {}
    holding = _by_site(closed)
    for cluster in sorted(closed, key=len, reverse=True):
        counts[cluster] = 1 - sum(counts[other] for other in holding[min(cluster)] if cluster < other)
    return dict(sorted((tuple(sorted(cluster)), count) for cluster, count in counts.items() if count))


def loop_lengths(edges: tuple[Edge, ...], sites: int) -> Iterator[int]:
    """2, for no loops, and then each length that brings new clusters."""
    degree, last = max(map(len, neighbours_of(edges, sites))), 2
    yield last
    for length in range(3, _LONGEST_LOOP + 1):
        if (degree - 1) ** (length - 1) > _MOST_PATHS:
            return
        if counted_clusters(edges, sites, length) != counted_clusters(edges, sites, last):
            yield (last := length)
