"""Where further sweeps lower the errors most cheaply."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..support import costs
from .cooling import Cooling

_MARGIN = 1.04
"""A plan aims this far below the variance that is allowed, so that noise seldom calls for another round."""
BIAS_SHARE = 0.15
"""The grid is refined until it misses less than this share of the allowed error."""


class Goal(NamedTuple):
    """The errors that are allowed at one temperature."""

    energy: float
    free_energy: float
    generators: float = math.inf
    """This one decides the error of μ. It gets only a little work, since it is far dearer at a first-order jump."""


def growth(cooling: Cooling, goals: Mapping[float, Goal]) -> dict[float, float]:
    """The factors by which the sweeps of stations must grow, for the `goals` at some β.

    Each of those stations needs enough for its own energy. For a free energy, the sweeps of node i should go as
    |wᵢ| σᵢ/√cᵢ, where wᵢ is its weight in the integral, and σᵢ and cᵢ are the noise and the cost of its sweeps.
    Stations that gave up get no more. It is empty if nothing is left to gain.
    """
    stations, nodes = cooling.stations, cooling.grid.nodes[1:]
    factors = {beta: 1.0 for beta, station in stations.items() if station.sweeps and not station.gave_up}
    for beta in factors.keys() & goals.keys():
        if (excess := stations[beta].reading.errors.energy / goals[beta].energy) > 1:
            factors[beta] = _MARGIN * excess**2
        station, count = stations[beta], len(stations[beta].fields)
        excess = station.reading.errors.means[:count].max(initial=0.0) / goals[beta].generators
        affordable = costs.LOOSE_WORK / (station.sweeps * station.chains.work)
        factors[beta] = max(factors[beta], min(excess**2, affordable) * (min(excess**2, affordable) > 1.5))
    movable = np.array([beta in factors for beta in nodes], bool)
    works = np.array([stations[beta].sweeps * stations[beta].chains.work for beta in nodes])[movable]
    for beta, (_, allowed, _) in sorted(goals.items()):
        if not movable.any() or (free := cooling.free_energy(beta)).error <= allowed:
            continue
        variances, fixed = free.variances[1:][movable], free.variances[1:][~movable].sum()
        room = max(max(allowed - free.bias, allowed / 2) ** 2 - fixed, fixed)
        if variances.sum() <= room:
            continue
        free_nodes, gains = [node for node in nodes if node in factors], np.sqrt(variances / works)
        enough = _MARGIN * (variances / gains.clip(1e-300)).sum() / room
        plans = np.maximum(
            [factors[node] for node in free_nodes], np.outer(np.geomspace(1e-3, 1.01, 400) * enough, gains)
        )
        factors |= zip(
            free_nodes, plans[np.argmax((variances / plans).sum(axis=1) <= room / _MARGIN)].tolist(), strict=True
        )
    return {beta: factor for beta, factor in factors.items() if factor > 1}


def roughest_node(cooling: Cooling, goals: Mapping[float, Goal]) -> int | None:
    """The node around which the grid must be split, if there is one. Where the chains gave up, that would not help."""
    nodes, excess = cooling.grid.nodes, np.zeros(len(cooling.grid.nodes))
    for beta, (_, error, _) in goals.items():
        count = np.searchsorted(nodes, beta) + 2
        excess[:count] = np.maximum(excess[:count], cooling.biases[:count] / (BIAS_SHARE * beta * error))
    for index in (index for index, beta in enumerate(nodes) if beta and cooling.stations[beta].gave_up):
        excess[max(0, index - 2) : index + 3] = 0
    return int(excess.argmax()) if excess.max() > 1 else None
