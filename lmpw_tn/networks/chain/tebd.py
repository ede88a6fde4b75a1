"""The time steps of a chain: Trotter gates of fourth order, carried between distant sites by swaps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from scipy.linalg import expm

from ...operators.terms import Operator
from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification
from ...support import fitted
from ...support.clock import watched
from ..geometry import Edge
from ..splitting import FINEST_CUTOFF, Truncation
from ..terms import LocalTerms
from ..trotter import coloured, layer_times, waypoints
from .blocks import BlockUpdate, conserves_levels
from .mirrored import MirroredUpdate, is_mirrored, reflects
from .reading import ChainReader
from .tensors import Chain, ChainUpdate

_PORTIONS = 3
"""Of the tilt, in each step. Every site has a gate in each."""
_FREE_BOND = 10
_NODES = (2, 8)
"""The fewest and the most intervals over which the energy is integrated."""


class Move(NamedTuple):
    """On the sites now at `place` and the next: the gate of `edge` for `time`, if any, and then perhaps a swap."""

    place: int
    edge: Edge | None
    time: float
    swap: bool


def _allowed(precision: Precision, operator: Operator) -> float:
    """The error that is allowed scales with the coupling, but the error that is made scales with the bandwidth."""
    ratio = 3 * (operator.coupling or 1.0) / (operator.bandwidth or 1e-300)
    return min(precision.error_per_site, 1e-2) * min(1.0, ratio)


def cutoff_for(precision: Precision, operator: Operator) -> float:
    return max(fitted.GATE_CUTOFF * _allowed(precision, operator) ** fitted.GATE_EXPONENT, FINEST_CUTOFF)


def longest_step(precision: Precision, operator: Operator) -> float:
    """In imaginary time."""
    return fitted.TROTTER_STEP * _allowed(precision, operator) ** 0.25 / (operator.bandwidth or 1e-300)


def moves(gates: Sequence[tuple[Edge, float]]) -> Iterator[Move]:
    """An edge's left site travels to its right one, and comes home only when another site's turn begins."""
    for home, own in watched(itertools.groupby(gates, lambda gate: gate[0][0])):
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


def _share_of(tick: Callable[[float], None], begin: float, end: float, share: float) -> None:
    tick(begin + share * (end - begin))


def bonds_of(terms: LocalTerms) -> dict[Edge, np.ndarray]:
    """A site that nothing couples gets an empty bond to its neighbour, which carries its own terms."""
    lone = set(range(len(terms.singles))).difference(*terms.pairs)
    return terms.on_edges((j - 1, j) if j else (0, 1) for j in lone)


class TrotterStepper:
    """A cold state hardly feels the length of a step, but its norm does. So there the steps are longer, and ln Z is
    the integral of the energy instead."""

    def __init__(
        self,
        terms: LocalTerms,
        diagonals: np.ndarray,
        operator: Operator,
        precision: Precision,
        stops: Sequence[float],
        cutoff_scale: float,
    ) -> None:
        self._terms, self._bonds, self._diagonals = terms, bonds_of(terms), diagonals
        self._max_bond, self._bandwidth = precision.max_bond, operator.bandwidth or 1e-300
        crowding = max(1.0, len(list(moves([(edge, 1.0) for edge in sorted(self._bonds)]))) / diagonals.shape[1])
        self._cutoff = max(cutoff_for(precision, operator) * cutoff_scale / crowding, FINEST_CUTOFF)
        self._longest = longest_step(precision, operator)
        neighbours_only = all(j == i + 1 for i, j in self._bonds)
        self._layers = coloured(self._bonds) if neighbours_only else [[edge] for edge in sorted(self._bonds)]
        self._layers += [[]] * (len(self._layers) == 1)  # or all its gates would merge into one, without the tilt
        self._has_blocks, self._gates = conserves_levels(self._bonds), dict[tuple[bytes, float], np.ndarray]()
        self._reflects = self._has_blocks and reflects(self._bonds, diagonals)
        self._settled = min(stops[0], fitted.GATE_SETTLING / self._bandwidth)
        self.betas = waypoints(2 * self._longest, stops)
        self.charge_noise = 10 * self._cutoff * diagonals.shape[1]

    def step(
        self, index: int, state: Purification, beta: float, fields: np.ndarray, tick: Callable[[float], None]
    ) -> Purification:
        if index == 1:
            return replace(state, beta=beta)
        span, truncation = beta - state.beta, Truncation(self._cutoff, self._max_bond, free_bond=_FREE_BOND)
        update = self._update_of(state.network)
        pulls = np.tensordot(fields, self._diagonals, 1)
        age = state.beta / 2 * self._bandwidth
        cold = min(self._longest * math.sqrt(max(1.0, age)), fitted.COLD_TROTTER_STEP / self._bandwidth)
        steps = max(1, math.ceil(span / 2 / self._longest - 1e-6))
        if (fewer := max(_NODES[0], math.ceil(span / 2 / cold))) >= steps:
            self._evolve(update, state.beta, span, steps, pulls, truncation, tick)
            chain, gained = update.chain, update.log_norm
        else:
            steps, energies = fewer, [self._energy(update, pulls)]
            nodes = np.linspace(0, steps, 1 + min(steps, _NODES[1])).round()
            for begin, end in itertools.pairwise(nodes / steps):
                heard = partial(_share_of, tick, begin, end)
                count = round((end - begin) * steps)
                self._evolve(update, state.beta + begin * span, (end - begin) * span, count, pulls, truncation, heard)
                energies.append(self._energy(update, pulls))
            chain, gained = update.chain, -span * float(Legendre.fit(nodes, energies, len(nodes) - 1).coef[0])
        return state.stepped(chain, beta, fields, gained, truncation.discarded, truncation.capped, steps)

    def _update_of(self, chain: Chain) -> ChainUpdate | BlockUpdate:
        if not self._has_blocks or chain.tensors[0].shape[2] == 1:  # a pure state has no ancillas
            return ChainUpdate(chain)
        return MirroredUpdate(chain) if self._reflects and is_mirrored(chain) else BlockUpdate(chain)

    def _energy(self, update: ChainUpdate | BlockUpdate, pulls: np.ndarray) -> float:
        if isinstance(update, BlockUpdate):
            shares = pulls / np.bincount(np.ravel(list(self._bonds)))[:, None]
            fields = {edge: np.diag(np.add.outer(*shares[list(edge)]).ravel()) for edge in self._bonds}
            return update.mean((edge, matrix - fields[edge]) for edge, matrix in self._bonds.items())
        reader = ChainReader(update.chain.arrays)
        pulled = sum(pull @ reader.density(place).diagonal().real for place, pull in enumerate(pulls))
        return reader.local_mean(self._terms) - float(pulled)

    def _evolve(
        self,
        update: ChainUpdate | BlockUpdate,
        beta: float,
        span: float,
        steps: int,
        pulls: np.ndarray,
        truncation: Truncation,
        tick: Callable[[float], None],
    ) -> None:
        """The tilt commutes with every gate, so it comes in portions, which each site takes with its next gate."""
        self._gates.clear()
        turns = enumerate(layer_times(len(self._layers), steps, span / 2))
        gates = [(edge, time) for k, (layer, time) in turns for edge in sorted(self._layers[layer], reverse=k % 2 == 1)]
        owners = np.arange(len(pulls))
        if isinstance(update, MirroredUpdate):
            gates, owners = [gate for gate in gates if 2 * gate[0][0] < len(pulls)], np.minimum(owners, owners[::-1])
        planned, portion, taken = list(moves(gates)), span / 2 * pulls / (_PORTIONS * steps), np.zeros(len(pulls), int)
        for k, (place, edge, time, swap) in enumerate(planned):
            if k % 8 == 0:
                tick(k / len(planned))
            gate, due = None, 1 + _PORTIONS * steps * k // len(planned)
            if edge is not None:
                sites = owners[list(edge)]
                owed = np.add.outer(*(portion[j] * (due - taken[j]) for j in sites))
                gate, taken[sites] = self._gate(edge, time) * np.exp(owed).ravel(), due
            grown = (beta + span * (k + 1) / len(planned)) / self._settled
            truncation.cutoff = max(self._cutoff * min(1.0, max(1e-4, grown**3)), FINEST_CUTOFF)
            following = planned[k + 1].place if k + 1 < len(planned) else place
            update.apply(place, gate, swap, following > place, truncation)

    def _gate(self, edge: Edge, time: float) -> np.ndarray:
        matrix, d = self._bonds[min(edge), max(edge)], self._diagonals.shape[2]
        if edge[0] > edge[1]:
            matrix = matrix.reshape((d,) * 4).transpose(1, 0, 3, 2).reshape(d * d, -1)
        if (key := (matrix.tobytes(), time)) not in self._gates:
            self._gates[key] = expm(-time * matrix)
        return self._gates[key]
