"""The limit of an unbounded bond, from runs whose errors fall with the weights that their bond caps drop."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...support import fitted

_APART = 1 / fitted.COARSE_BOND
"""Two runs give a slope only if their weights differ by as much as the caps of the rule's runs do."""


class Extrapolated(NamedTuple):
    value: float
    error: float

    def as_details(self, name: str) -> dict[str, float]:
        return {f"extrapolated_{name}": float(self.value), f"extrapolated_{name}_error": float(self.error)}


def extrapolated(
    weights: Iterable[float], values: Iterable[float], power: float = 1.0, doubt: float = 1.0
) -> Extrapolated | None:
    """Where the line through the first two runs meets zero weight, or None if there are no two to draw it.

    The finest run comes first, and the values are linear in this `power` of the weights. The lines through the cheaper
    pairs show how straight they lie. Since lines can meet by accident, a share of the way that the first one goes is
    in doubt too, and all of it without a third line. A `doubt` above 1 multiplies that share. A single line
    has an infinite error.
    """
    points = list(zip(weights, values, strict=True))
    chosen = points[:1]
    for point in points[1:]:
        if point[0] > _APART * chosen[-1][0] > 0:
            chosen.append(point)
    if len(chosen) < 2:
        return None
    ends = [a - w * (b - a) / (v - w) for (w, a), (v, b) in itertools.pairwise((w**power, a) for w, a in chosen[:4])]
    bends = [abs(b - a) / fitted.PRECISION_RATIO**k for k, (a, b) in enumerate(itertools.pairwise(ends))]
    share = (math.inf, 1.0, fitted.EXTRAPOLATED_SHARE)[len(ends) - 1]
    return Extrapolated(ends[0], max([doubt * share * (abs(ends[0] - points[0][1]) or 1e-300), *bends]))


class ThermalLimit(NamedTuple):
    """The energy and the free energy at zero dropped weight, and how far below those of the finest run they lie."""

    values: tuple[Extrapolated, Extrapolated]
    ways: np.ndarray

    @classmethod
    def of(cls, weights: list[float], energies: np.ndarray, magnification: float) -> ThermalLimit | None:
        """From the energy and the free energy of each run, or None unless both fall towards a limit.

        The free energy is variational, and its error goes as the weight. That of the energy falls more slowly, and
        is the less sure the greater the `magnification` of the dropped weight by a last tilt.
        """
        energy = extrapolated(weights, energies[:, 0], fitted.CUTOFF_EXPONENT, magnification)
        free = extrapolated(weights, energies[:, 1])
        if energy is None or free is None or (ways := energies[0] - [energy.value, free.value]).min() <= 0:
            return None
        return cls((energy, free), ways)

    @property
    def steady(self) -> bool:
        """Under a cap the energy can stall while the free energy falls. It then seems to have less to gain."""
        return bool(self.ways[0] >= self.ways[1])

    def as_details(self, errors: tuple[float, float]) -> dict[str, float]:
        """The `errors` of the finest run bound those of the limit, and stand in for that of an unsteady energy."""
        (energy, free), widest = self.values, self.ways + errors
        energy = energy._replace(error=min(energy.error if self.steady else math.inf, widest[0]))
        return energy.as_details("energy") | free._replace(error=min(free.error, widest[1])).as_details("free_energy")
