"""The limit of an unbounded bond, from runs under rising bond caps. Their errors fall about as their dropped weights."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from ...support import fitted

_APART = 1.5
"""Two runs give a slope only if their weights differ by this factor."""


class Extrapolated(NamedTuple):
    value: float
    error: float


def extrapolated(weights: Sequence[float], values: Sequence[float]) -> Extrapolated | None:
    """Where the line through the first two runs meets zero weight, or None if there are not three to tell.

    The finest run comes first. The lines through the cheaper pairs show how straight the values lie. Since lines can
    meet by accident, a share of the way that the first one goes is in doubt too, and all of it without a third line.
    """
    points = list(zip(weights, values, strict=True))
    chosen = points[:1]
    for point in points[1:]:
        if point[0] > _APART * chosen[-1][0] > 0:
            chosen.append(point)
    if len(chosen) < 3:
        return None
    ends = [a - w * (b - a) / (v - w) for (w, a), (v, b) in itertools.pairwise(chosen[:4])]
    bends = [abs(b - a) / fitted.PRECISION_RATIO**k for k, (a, b) in enumerate(itertools.pairwise(ends))]
    share = fitted.EXTRAPOLATED_SHARE if len(ends) > 2 else 1.0
    return Extrapolated(ends[0], max(*bends, share * abs(ends[0] - values[0])))
