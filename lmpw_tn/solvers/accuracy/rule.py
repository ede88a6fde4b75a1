"""The error of an energy, from its distances to the energies of cheaper runs.

Each run has four times the level of the one before. `first` is the signed distance d₁ from the finest run to the next,
`second` is the distance d₂ from there to the third, and `typical` is the error that the finest run aimed at.
docs/algorithms.md gives the rule as one formula.
"""

from __future__ import annotations

from ...support import fitted


def is_usual(first: float, typical: float) -> bool:
    """Whether two runs lie as far apart as their levels foretell, so that no third run is needed.

    Runs that lie closer may agree by accident. Runs that lie further apart have errors that their levels do not
    control, as on a wide lattice, and such errors fall slowly.
    """
    return fitted.USUAL_DISTANCES[0] * typical < abs(first) < fitted.USUAL_DISTANCES[1] * typical


def error_from_distances(first: float, second: float | None, typical: float, share: float) -> float:
    """The error of the finest run, which is at least `share` times d₁. With two usual runs, `second` is None.

    Errors that keep falling by the factor r = d₂/d₁ leave d₁/(r − 1) in the finest run, and the rule takes that with a
    margin. Its other terms guard against runs that agree by accident, and against a bias that all of them share.
    """
    odd_ratio, odd_share = fitted.ODD_ONE_OUT
    if second is not None and first * second > 0:
        share = max(share, fitted.SERIES_MARGIN / max(second / first - 1, fitted.SERIES_MARGIN / fitted.SLOW_SHARE))
    if second is not None and abs(first) > odd_ratio * abs(second):
        share = max(share, odd_share)
    first, second = abs(first), abs(second or 0.0)
    wary = min(max(fitted.WARY_SHARES[0] * first, fitted.WARY_SHARES[1] * second), fitted.WARY_LIMIT * typical)
    return max(share * first, fitted.SECOND_SHARE * second, wary, fitted.SHARED_BIAS * typical)


def error_without_third(first: float, typical: float) -> float:
    """The error of a run that needs a third and has none yet. The runs may approach as slowly as any do."""
    return max(fitted.SLOW_SHARE * abs(first), fitted.WARY_LIMIT * typical)
