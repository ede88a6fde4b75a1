"""The limit of an unbounded bond, from runs under rising bond caps. Their errors fall about as their dropped weights."""

from __future__ import annotations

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

    The finest run comes first. The line through the next two shows how straight the values lie. Since two lines can
    meet by accident, a share of the way that the first one goes is in doubt too.
    """
    points = list(zip(weights, values, strict=True))
    chosen = points[:1]
    for point in points[1:]:
        if point[0] > _APART * chosen[-1][0] > 0:
            chosen.append(point)
    if len(chosen) < 3:
        return None
    near, far = (a - w * (b - a) / (v - w) for (w, a), (v, b) in (chosen[:2], chosen[1:3]))
    return Extrapolated(near, max(abs(near - far), fitted.EXTRAPOLATED_SHARE * abs(near - values[0])))
