"""The time steps of a lattice, and the bond that each of its edges may reach."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import expm

from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification
from ...support import fitted
from ..geometry import Edge
from ..splitting import Truncation
from ..trotter import coloured, layer_times, waypoints
from .expansion import SLICES, Densities, Expansion
from .pepo import Pepo, SimpleUpdate
from .reading import Reading

_FINEST_CUTOFF = 1e-20


@dataclass(frozen=True)
class CooledPepo:
    pepo: Pepo
    lost: np.ndarray
    """For each edge, the sum of the amplitudes that its gates dropped."""
    step: float = 0.0
    """The longest so far, in imaginary time."""
    reading: Reading | None = None

    @property
    def bond(self) -> int:
        return self.pepo.bond

    @cached_property
    def rough(self) -> Densities:
        """Without loops, and from the heaviest part of each bond. It is enough to steer by."""
        return Expansion(self.pepo.sliced(SLICES[-1])).up_to(2)

    def pack(self) -> dict[str, Any]:
        reading = self.reading and self.reading.pack()
        return {"pepo": self.pepo.pack(), "lost": self.lost, "step": self.step, "reading": reading}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> CooledPepo:
        reading = packed["reading"] and Reading.unpack(packed["reading"])
        return cls(Pepo.unpack(packed["pepo"]), packed["lost"], packed["step"], reading)


def cutoff_for(precision: Precision) -> float:
    cutoff = fitted.LATTICE_CUTOFF * precision.error_per_site ** (2 / fitted.LATTICE_EXPONENT)
    return min(max(cutoff, _FINEST_CUTOFF), 1e-4)


def bond_caps(strengths: Mapping[Edge, float], sites: int, room: float, most: int) -> dict[Edge, int]:
    """So that the bonds of no site multiply to more than `room`. Strong edges grow first, by whole spin multiplets."""
    sizes = [size for size in (1, 4, 7, 11, 16, 20, 24, 28, 32, 40, 48, 64, 96, 128, 192, 256) if size < most] + [most]
    caps, products = dict.fromkeys(strengths, 1), np.ones(sites)
    waiting = [(-math.inf, edge, 1) for edge in strengths if most > 1]
    while waiting:
        _, edge, rank = heapq.heappop(waiting)
        if (grown := products[list(edge)] * sizes[rank] / caps[edge]).max() <= room:
            products[list(edge)], caps[edge] = grown, sizes[rank]
            if rank + 1 < len(sizes):
                heapq.heappush(waiting, (-strengths[edge] / sizes[rank] ** 1.1, edge, rank + 1))
    return caps


class LatticeStepper:
    charge_noise = 0.0

    def __init__(
        self,
        bonds: Mapping[Edge, np.ndarray],
        lone: Mapping[int, np.ndarray],
        diagonals: np.ndarray,
        caps: Mapping[Edge, int],
        cutoff: float,
        longest: float,
        stops: Sequence[float],
    ) -> None:
        """`lone` holds the terms of the sites without an edge."""
        self._bonds, self._lone, self._diagonals, self._caps = bonds, lone, diagonals, caps
        self._cutoff, self._longest, self._layers = cutoff, longest, coloured(bonds)
        self.betas = waypoints(2 * longest, stops)

    def step(
        self, index: int, state: Purification, beta: float, fields: np.ndarray, tick: Callable[[float], None]
    ) -> Purification:
        if index == 1:
            return replace(state, beta=beta)
        cooled: CooledPepo = state.network
        time = (beta - state.beta) / 2
        steps = max(1, math.ceil(time / self._longest - 1e-6))
        pulls = np.tensordot(fields, self._diagonals, 1)
        alone = [expm(time * (np.diag(pull) - self._lone.get(j, 0.0))) for j, pull in enumerate(pulls)]
        update = SimpleUpdate(cooled.pepo.transformed(alone))
        turns = layer_times(len(self._layers), steps, time)
        lost, discarded, capped = dict(zip(sorted(self._bonds), cooled.lost.tolist(), strict=True)), 0.0, state.capped
        for k, (layer, span) in enumerate(turns):
            for done, edge in enumerate(self._layers[layer]):
                tick((k + done / len(self._layers[layer])) / len(turns))
                truncation = Truncation(self._cutoff, self._caps[edge], whole_multiplets=True)
                update.apply(edge, expm(-span * self._bonds[edge]), truncation)
                lost[edge] += math.sqrt(truncation.discarded)
                discarded, capped = discarded + truncation.discarded, capped or truncation.capped
        network = CooledPepo(update.pepo, np.array(list(lost.values())), max(cooled.step, time / steps))
        return state.stepped(network, beta, fields, update.log_norm, discarded, capped, steps)
