"""A curve whose rows lie so close together that each can borrow from its neighbours.

The energy of such a row is that of a parabola in u, fitted to it and to two rows on each side. That halves its
variance. It leaves a bias of about h⁴/12 times the fourth derivative, for rows that are h apart. So a row is left as it
is if the five energies do not lie on a parabola within their errors, as at a sharp peak of the heat capacity.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from .cooling import Cooling
from .planning import Goal
from .quadrature import SPACING

_SIDE = 2
_WIDEST = 1.3 * SPACING
"""In u. Over this width the bias is under 4e-6 of the fourth derivative."""
_MOST_MISFIT = 2.5
"""The fourth divided difference of the five energies may be this many of its standard errors."""
Windows = dict[float, dict[float, float]]
"""For the β of each row that is smoothed, the weight of each station's energy."""


def windows(cooling: Cooling, curve: Iterable[float], main: float) -> Windows:
    """The rows to smooth, of a curve with these temperatures. That of the `main` temperature stays as it is."""
    stations, found = cooling.stations, Windows()
    betas = sorted(1 / own for own in curve if 1 / own in stations and not stations[1 / own].gave_up)
    for index in range(_SIDE, len(betas) - _SIDE):
        near = betas[index - _SIDE : index + _SIDE + 1]
        offsets = np.array([cooling.grid.position(beta) for beta in near]) - cooling.grid.position(betas[index])
        if betas[index] == 1 / main or np.ptp(offsets) > _WIDEST:
            continue
        offsets, readings = offsets / np.ptp(offsets), [stations[beta].reading for beta in near]
        values, errors = np.transpose([(reading.values.energy, reading.errors.energy) for reading in readings])
        highest = np.linalg.inv(np.vander(offsets))[0]
        if abs(highest @ values) <= _MOST_MISFIT * np.linalg.norm(highest * errors):
            found[betas[index]] = dict(zip(near, np.linalg.pinv(np.vander(offsets, 3))[-1].tolist(), strict=True))
    return found


def eased(goals: Mapping[float, Goal], smoothed: Windows) -> dict[float, Goal]:
    """The goals of the single stations with which the smoothed rows meet theirs."""
    norms = {beta: float(np.linalg.norm(list(weights.values()))) for beta, weights in smoothed.items()}
    largest = {beta: max(norms[other] for other in smoothed if beta in smoothed[other]) for beta in smoothed}
    return {beta: goal._replace(energy=goal.energy / largest.get(beta, 1.0)) for beta, goal in goals.items()}
