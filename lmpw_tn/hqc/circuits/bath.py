"""Gibbs sampling by a bath qubit that is coupled, and reset, again and again (Lloyd and Abanin, arXiv:2506.21318).

In one cycle the system evolves under K = H − μ·Q, and the bath under −hZ/2. One Pauli of one site is coupled to the
bath's Y, with a strength that rises and falls as exp(−2hT·t²). The rates of giving and taking an energy ω then have
the ratio exp(ω/T), for every h. Only the terms of K are used: nothing larger than two qubits is ever a matrix.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import expm

from ...operators.sites import basis
from ...operators.terms import Operator, Term
from ...support import fitted
from .gates import CX, HADAMARD, Gate, Gates, fused

_PAULIS = basis(2)
_TO_Z = (None, HADAMARD, HADAMARD @ np.diag([1, -1j]), None)
_SITES_PER_BATH = 5
_GRID = 1.4
_GOLDEN = (5**0.5 - 1) / 2
Block = tuple[tuple[int, ...], dict[Term, float]]


def bath_qubits(sites: int) -> int:
    return max(1, sites // _SITES_PER_BATH)


class Bath:
    """In each of the `rounds`, every site is coupled once through X, Y and Z.

    More rounds allow a weaker coupling at the end, wider windows and shorter Trotter steps, so that every cause of
    bias falls.
    """

    def __init__(self, generator: Operator, temperature: float, rounds: int) -> None:
        self._sites, self._temperature, self._rounds = generator.sites, temperature, rounds
        self._terms = {term: value.real for term, value in generator.terms.items() if term}
        squares = np.zeros((self._sites, 4))
        for term, value in self._terms.items():
            for j, k in term:
                squares[j, k] += value**2
        typical = (2 * np.sqrt(squares.sum(axis=1) - squares[:, 1:].min(axis=1)) / temperature).clip(1e-9)
        self._frequencies = temperature * _GRID ** np.round(np.log(typical) / math.log(_GRID))
        """The energy that a Pauli on each site changes. It is rounded, so that nearby μ get the same schedule."""
        self._top = max(float(self._frequencies.max()), 0.1 * temperature)
        self._step = fitted.BATH_STEP / (self._top * math.sqrt(rounds))
        self._baths = bath_qubits(self._sites)
        self._turns = math.ceil(self._sites / self._baths)

    def _cycles(self) -> Iterator[tuple[float, float, int, list[tuple[int, int]]]]:
        """The bath's splitting, the whole coupling, the Trotter steps, and each bath qubit's site and Pauli."""
        count, strong, weak = 3 * self._turns * self._rounds, fitted.BATH_FIRST_ANGLE, fitted.BATH_LAST_ANGLE
        strengths = np.geomspace(strong, min(strong, weak / math.sqrt(self._rounds)), count)
        for cycle, strength in enumerate(strengths.tolist()):
            lap, turn = divmod(cycle, self._turns)
            sites = range(turn, self._sites, self._turns)
            highest = 1.5 * max(float(self._frequencies[sites].max()), 0.1 * self._top)
            lowest = min(highest, max(3 * self._temperature, 0.1 * highest))
            splitting = highest - (highest - lowest) * (cycle * _GOLDEN % 1)
            window = math.sqrt(2 * math.log(8 * self._rounds) / (splitting * self._temperature))
            yield splitting, strength, math.ceil(window / self._step), [(j, 1 + (lap + j) % 3) for j in sites]

    def size(self) -> int:
        """About how many gates it has, before any is made."""
        step = sum(4 * len(term) if len(term) > 2 else 0.5 * (len(term) > 1) for term in self._terms) + self._baths
        return round(
            step * sum(steps + fitted.BATH_WAIT / (2 * self._top * self._step) for _, _, steps, _ in self._cycles())
        )

    def gates(self) -> Gates:
        """The outer half steps of the second-order formula merge, so only the last one is made.

        The waits between cycles vary, so that no energy difference resonates with them.
        """
        layers, sites, step = _layers(self._terms), self._sites, self._step
        half = [gate for layer in layers[1:-1] for gate in _evolution(layer, step / 2)]
        back = [gate for layer in layers[-2:0:-1] for gate in _evolution(layer, step / 2)]
        middle = _evolution(layers[-1], step) if len(layers) > 1 else []
        trotter = fused([*half, *middle, *back, *_evolution(layers[0], step)] if layers else [])
        gates = []
        for j in range(sites):  # infinite temperature
            bath = sites + j // self._turns
            gates += [Gate((j,), HADAMARD), Gate((j, bath), CX), Gate((bath,), None)]
        for cycle, (splitting, strength, steps, couplings) in enumerate(self._cycles()):
            gates += trotter * round(fitted.BATH_WAIT / (self._top * step) * (cycle * 2**0.5 % 1))
            times = step * (np.arange(steps) - (steps - 1) / 2)
            weights = np.exp(-2 * splitting * self._temperature * (times**2 - (times**2).min()))
            for time, angle in zip(times, strength * weights / weights.sum(), strict=True):
                turned = math.cos(splitting * time) * _PAULIS[2] - math.sin(splitting * time) * _PAULIS[1]
                letters, cosine, sine = {k for _, k in couplings}, math.cos(angle), math.sin(angle)
                kicks = {k: cosine * np.eye(4) - 1j * sine * np.kron(_PAULIS[k], turned) for k in letters}
                gates += [*trotter, *(Gate((j, sites + j // self._turns), kicks[k]) for j, k in couplings)]
            gates += [Gate((sites + j // self._turns,), None) for j, _ in couplings]
        return Gates(sites + self._baths, [*gates, *(_evolution(layers[0], -step / 2) if layers else ())])


def _layers(terms: dict[Term, float]) -> list[list[Block]]:
    """Blocks that share no site. The single sites come second, where their two half steps cost no CX."""
    blocks: defaultdict[tuple[int, ...], dict[Term, float]] = defaultdict(dict)
    for term, value in terms.items():
        blocks[tuple(j for j, _ in term)][term] = value
    layers: list[tuple[set[int], list[Block]]] = []
    for sites, own in sorted(blocks.items()):
        for part in ([own] if len(sites) == 2 else [{term: own[term]} for term in own]) if len(sites) > 1 else ():
            if (home := next((layer for layer in layers if layer[0].isdisjoint(sites)), None)) is None:
                layers.append(home := (set(), []))
            home[0].update(sites)
            home[1].append((sites, part))
    found, fields = [own for _, own in layers], [block for block in blocks.items() if len(block[0]) == 1]
    return [*found[:1], *([fields] if fields else []), *found[1:]]


def _evolution(layer: Sequence[Block], time: float) -> list[Gate]:
    """A term on over two sites is gathered on its last one by CX."""
    gates = []
    for sites, terms in layer:
        if len(sites) <= 2:
            factors = {term: [_PAULIS[k] for _, k in term] for term in terms}
            matrix = sum(terms[term] * (np.kron(*own) if len(own) == 2 else own[0]) for term, own in factors.items())
            gates.append(Gate(sites, expm(-1j * time * matrix)))
            continue
        ((term, value),) = terms.items()
        turns = [((j,), turn) for j, k in term if (turn := _TO_Z[k]) is not None]
        ladder = [Gate(pair, CX) for pair in itertools.pairwise(sites[:-1])]
        gates += [*(Gate(*turn) for turn in turns), *ladder]
        gates.append(Gate(sites[-2:], np.diag(np.exp(-1j * time * value * np.array([1, -1, -1, 1])))))
        gates += [*ladder[::-1], *(Gate(site, turn.conj().T) for site, turn in turns)]
    return gates
