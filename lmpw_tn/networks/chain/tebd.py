"""The time steps of a chain: Trotter gates of fourth order, carried between distant sites by swaps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification
from ...support import fitted
from ..geometry import Edge
from ..splitting import FINEST_CUTOFF, Truncation
from ..trotter import FOURTH_ORDER, coloured, layer_times, waypoints
from .tensors import ChainUpdate

_PORTIONS = 3
"""Of the tilt, in each step. Every site has a gate in each."""


class Move(NamedTuple):
    """On the sites now at `place` and the next: the gate of `edge` for `time`, if any, and then perhaps a swap."""

    place: int
    edge: Edge | None
    time: float
    swap: bool


def cutoff_for(precision: Precision) -> float:
    factor, power = fitted.GATE_CUTOFF
    return max(factor * min(precision.level, 1e-2) ** power, FINEST_CUTOFF)


def moves(gates: Sequence[tuple[Edge, float]]) -> Iterator[Move]:
    """An edge's left site travels to its right one, and comes home only when another site's turn begins."""
    for home, own in itertools.groupby(gates, lambda gate: gate[0][0]):
        listed: list[Move] = []
        place = home
        for edge, time in [*own, (None, 0.0)]:
            goal = home if edge is None else edge[1] - 1
            for crossed in range(place, goal) if goal > place else range(place - 1, goal - 1, -1):
                if listed and listed[-1].place == crossed and not listed[-1].swap:
                    listed[-1] = listed[-1]._replace(swap=True)
                else:
                    listed.append(Move(crossed, None, 0.0, True))
            place = goal
            if edge is not None and listed and listed[-1] == Move(place, None, 0.0, True):
                listed[-1] = Move(place, edge[::-1], time, True)  # on the way back, the gate goes before the swap
            elif edge is not None:
                listed.append(Move(place, edge, time, False))
        yield from listed


class TrotterStepper:
    def __init__(
        self,
        bonds: Mapping[Edge, np.ndarray],
        diagonals: np.ndarray,
        bandwidth: float,
        precision: Precision,
        stops: Sequence[float],
        cutoff_scale: float,
    ) -> None:
        self._bonds, self._diagonals, self._max_bond = bonds, diagonals, precision.max_bond
        self._cutoff = max(cutoff_for(precision) * cutoff_scale, FINEST_CUTOFF)
        self._longest = fitted.TROTTER_STEP * min(precision.level, 1e-2) ** 0.25 / (bandwidth or 1e-300)
        self._neighbours_only = all(j == i + 1 for i, j in bonds)
        self._layers = coloured(bonds) if self._neighbours_only else [[edge] for edge in sorted(bonds)]
        self._settled = min(stops[0], fitted.GATE_SETTLING / (bandwidth or 1e-300))
        self.betas = waypoints(2 * self._longest, stops)
        self.blur = 10 * self._cutoff * diagonals.shape[1]

    def _gates(self, time: float, steps: int) -> list[tuple[Edge, float]]:
        turns = enumerate(layer_times(len(self._layers), FOURTH_ORDER, steps, time))
        return [(edge, span) for k, (layer, span) in turns for edge in sorted(self._layers[layer], reverse=k % 2 == 1)]

    def step(
        self, index: int, state: Purification, beta: float, fields: np.ndarray, tick: Callable[[float], None]
    ) -> Purification:
        if index == 1:
            return replace(state, beta=beta)
        span, truncation = beta - state.beta, Truncation(self._cutoff, self._max_bond)
        steps = max(1, math.ceil(span / 2 / self._longest - 1e-6))
        update, planned = ChainUpdate(state.network), list(moves(self._gates(span / 2, steps)))
        # The tilt commutes with every gate, so it comes in portions, which each site takes with its next gate.
        portion = np.tensordot(span / 2 * fields, self._diagonals, 1) / (_PORTIONS * steps)
        taken = np.zeros(len(portion), int)
        for k, (place, edge, time, swap) in enumerate(planned):
            if k % 8 == 0:
                tick(k / len(planned))
            gate, due = None, 1 + _PORTIONS * steps * k // len(planned)
            if edge is not None:
                gate = (
                    self._gate(edge, time)
                    * np.exp(np.add.outer(*(portion[j] * (due - taken[j]) for j in edge))).ravel()
                )
                taken[list(edge)] = due
            grown = (state.beta + span * (k + 1) / len(planned)) / self._settled
            truncation.cutoff = max(self._cutoff * min(1.0, max(1e-4, grown**3)), FINEST_CUTOFF)
            following = planned[k + 1].place if k + 1 < len(planned) else place
            update.apply(place, gate, swap, following > place, truncation)
        return Purification(
            update.chain,
            beta,
            state.tilt + span * fields,
            state.log_partition + update.log_norm,
            state.discarded + truncation.discarded,
            state.capped or truncation.capped,
            truncation.discarded / steps,
        )

    def _gate(self, edge: Edge, time: float) -> np.ndarray:
        matrix, d = self._bonds[min(edge), max(edge)], self._diagonals.shape[2]
        if edge[0] > edge[1]:
            matrix = matrix.reshape((d,) * 4).transpose(1, 0, 3, 2).reshape(d * d, -1)
        return expm(-time * matrix)
