"""Product formulas for exp(−τH), as sweeps over layers of gates, and the β at which a cooling stops to steer."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence

from .geometry import Edge


def _sweeps(outer: Sequence[float], inner: Sequence[float]) -> list[float]:
    """From the first half of a symmetric formula for two parts, the times of sweeps there and back over any."""
    half = [0.0]
    for coefficient in itertools.chain.from_iterable(zip(outer, inner, strict=True)):
        half.append(coefficient - half[-1])
    return [*half[1:], *half[:0:-1]]


_FOURTH_ORDER = _sweeps(
    (0.0792036964311957, 0.353172906049774, -0.0420650803577195),
    (0.209515106613362, -0.143851773179818, 0.434336666566456),
)
"""The formula of six stages by Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002)."""


def layer_times(layers: int, steps: int, time: float) -> list[tuple[int, float]]:
    """List the layers in turn, each with its time. A layer that ends one sweep and begins the next acts once."""
    turns: list[tuple[int, float]] = []
    for k, share in enumerate(_FOURTH_ORDER * steps):
        for layer in range(layers)[:: -1 if k % 2 else 1]:
            earlier = turns.pop()[1] if turns and turns[-1][0] == layer else 0.0
            turns.append((layer, earlier + share * time / steps))
    return turns


def coloured(edges: Iterable[Edge]) -> list[list[Edge]]:
    """Layers in which no two edges share a site. Edges of one length come together, so a grid gets its usual four."""
    layers: list[tuple[set[int], list[Edge]]] = []
    for edge in sorted(edges, key=lambda edge: (edge[1] - edge[0], edge)):
        if (home := next((layer for layer in layers if layer[0].isdisjoint(edge)), None)) is None:
            layers.append(home := (set(), []))
        home[0].update(edge)
        home[1].append(edge)
    return [members for _, members in layers]


def waypoints(longest: float, stops: Sequence[float]) -> list[float]:
    """0, a β too small to need a gate, and then β that grow geometrically through the stops.

    They lie whole numbers of equal steps apart, none longer than `longest`: short steps lose small weights.
    """
    betas = [0.0, 1e-14 * min(longest, stops[0])]
    for begin, stop in zip([0.0, *stops], stops, strict=False):
        steps, done = max(1, math.ceil((stop - begin) / longest)), 0
        length = (stop - begin) / steps
        while (done := done + max(1, round(0.5 * (done + begin / length)))) < steps:
            betas.append(begin + done * length)
        betas.append(stop)
    return betas
