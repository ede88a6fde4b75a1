"""The one rule that turns the values of runs of rising precision into the error of the finest.

It serves every quantity of every tensor network. The section "The error estimate" of docs/errors.md explains it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...support import fitted


def error_of_finest(values: Sequence[ArrayLike], ratio: float | None = None, seen: float = np.inf) -> np.ndarray:
    """The error of the first of up to three `values`, each of which should have `ratio` times the error of the last.

    The values may be arrays, whose entries are judged one by one. With the distances d₁ and d₂ between them, errors
    that fall as planned leave d₁/(ratio − 1) in the first, and the rule takes that with a margin. Two further estimates
    only guard it, so their margin is halfway to 1. Two runs can agree by accident, so one is d₂/(ratio (ratio − 1)).
    The other is d₁/(r − 1) up to a limit, for errors that fall only by r = d₂/d₁. Values with r < 1 scatter or turn
    back, and get the smaller margin times the larger distance, up to the same limit.

    Two values show no r, so the caller may give one that it has `seen` in another way. A single value shows no error
    at all, so callers add a floor.
    """
    distances = np.diff(np.asarray(values, float), axis=0)
    share, margin = _series_share(ratio := ratio or fitted.PRECISION_RATIO), (1 + fitted.DISTANCE_MARGIN) / 2
    if len(distances) < 2:
        return np.maximum(share, _series_share(seen, margin)) * np.abs(distances).sum(axis=0)
    first, second = distances
    falls_by = np.divide(second, first, out=np.full_like(first, np.inf), where=first != 0)
    scatter = np.clip(margin * np.abs(falls_by), margin, fitted.SLOW_SHARE)
    slow = np.where(falls_by < 1, scatter, _series_share(falls_by, margin))
    return np.maximum(np.maximum(share, slow) * np.abs(first), _series_share(ratio, margin) / ratio * np.abs(second))


def error_from_budgets(values: Sequence[ArrayLike], budgets: Sequence[np.ndarray]) -> np.ndarray:
    """The error of the first of the `values`, from runs that each measured their own error as one of the `budgets`.

    The first budget stands, unless the distance to the second run shows that both are too small. Their ratio tells how
    fast the errors fall, so half the usual margin is enough.
    """
    if len(values) < 2:
        return budgets[0]
    ratio = np.maximum(budgets[1] / budgets[0].clip(1e-300), 2)
    return np.maximum(budgets[0], _series_share(ratio) / 2 * np.abs(np.subtract(values[1], values[0])))


def _series_share(ratio: np.ndarray | float, margin: float | None = None) -> np.ndarray:
    """The share of d₁ that is left if the errors keep falling by this ratio, with a margin and an upper limit."""
    margin = margin or fitted.DISTANCE_MARGIN
    return margin / np.maximum(ratio - 1, margin / fitted.SLOW_SHARE)


def as_foretold(distance: float, typical: float) -> bool:
    """Whether two runs lie as far apart as their precisions foretell, so that no third run is needed.

    `typical` is the error at which the finer one aimed, and `distance` is how far the energy of the other lies above.
    Runs that lie closer may agree by accident. Runs that lie further apart have errors that their precisions do not
    control, as on a wide lattice, and those fall slowly.
    """
    return abs(distance - (fitted.PRECISION_RATIO - 1) * typical) < fitted.FORETOLD_WITHIN * typical
