"""The arrays that the kernel reads: the graph of a model, and its weights at one temperature and one set of fields."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support import limits
from .model import Model
from .scattering import MOVES, exits, least_offsets, worms_for

_FOLDED_FIELD = 1.5
"""A field that spans this many times the strength of a site's bonds saturates it. Vertices take no more of a field."""


class Graph(NamedTuple):
    """Vertices are numbered through all kinds of bonds."""

    sizes: np.ndarray
    """The number of levels of each site."""
    ends: np.ndarray
    first_vertex: np.ndarray
    """The number of the first vertex of each bond's kind."""
    neighbour_starts: np.ndarray
    neighbours: np.ndarray
    """The bonds of each site, from its entry of `neighbour_starts` on."""
    strides: np.ndarray
    """How far the number of such a bond's diagonal vertex moves with that site's level."""
    vertex_with: np.ndarray
    legs: np.ndarray
    steps: np.ndarray
    """The step of each kind of worm, which is negative for an open one."""
    amplitudes: np.ndarray


class Weights(NamedTuple):
    """Imaginary time runs from 0 to 1, so all rates include the factor β."""

    rate: float
    """The rate at which diagonal vertices are proposed, each for a random entry of `slots`."""
    slots: np.ndarray
    acceptances: np.ndarray
    """The share of those proposals that is taken for each vertex, times 2³²."""
    exits: np.ndarray
    potentials: np.ndarray
    """The energy [site, level] that no vertex holds. It is empty if there is none."""
    readings: np.ndarray
    """What a kink, or a unit of time in a diagonal state, adds to the estimates, as [vertex, operator]."""
    reversed_vertices: np.ndarray
    """The vertex that each one becomes if all its levels are counted from the other end."""
    reversal_gains: np.ndarray
    """The logarithm of the factor by which that changes its weight. It is empty unless the model is like Ising's, in
    which loops turn whole domains only slowly."""


class Tables:
    """The part of a model's tables that no temperature or field changes."""

    def __init__(self, model: Model) -> None:
        self.model, bonds = model, model.bonds
        self.worms, (kinds, count) = worms_for(bonds), bonds.elements.shape[1:]
        needed = 60.0 * kinds * count * MOVES * sum(worm.moves.shape[1] for worm in self.worms)
        limits.check_memory(needed, "the table of the loops", "Use fewer sites or levels.", try_others=True)
        self.graph = Graph(
            bonds.levels,
            bonds.ends.astype(np.uint32),
            (count * bonds.kinds).astype(np.uint32),
            bonds.neighbourhood[0].astype(np.uint32),
            (bonds.neighbourhood[1] // 2).astype(np.uint32),
            np.where(bonds.neighbourhood[1] % 2, 1, bonds.widest).astype(np.uint8),
            bonds.vertex_with,
            np.tile(bonds.legs.astype(np.uint8), (kinds, 1)),
            np.array([-worm.step if worm.is_open else worm.step for worm in self.worms]),
            np.array([worm.amplitudes for worm in self.worms]),
        )

    def weights(self, beta: float, fields: np.ndarray) -> Weights:
        """A kink has the weight |k| of its element, and a diagonal vertex C − k, with a constant C for each kind."""
        self.model.check(fields)
        bonds, elements, potentials = self.model.bonds, self.model.elements(fields), self._potentials(fields)
        diagonal, ends, shares = bonds.exists & ~bonds.is_kink, bonds.ends[bonds.examples], bonds.shares[bonds.examples]
        energies = elements.real.copy()
        for side in (0, 1):
            energies -= shares[:, side, None] * potentials[ends[:, side, None], bonds.legs[:, side]]
        gaps = np.where(diagonal, energies, -np.inf).max(axis=1, keepdims=True) - energies
        gaps[gaps < 1e-13 * np.abs(elements).max(axis=1, keepdims=True)] = 0
        weights = np.where(bonds.is_kink, np.abs(elements), gaps * diagonal)
        weights += least_offsets(bonds, self.worms, weights)[:, None] * diagonal
        expected = beta * weights * diagonal
        peaks = expected.max(axis=1)
        highest, mean = peaks.max(), peaks[bonds.kinds].mean()
        unit = (highest if highest < 1.5 * mean else mean / 2) or 1.0
        counts = np.ceil(peaks / unit - 1e-9).astype(int).clip(peaks > 0)
        slots = np.repeat(np.arange(len(bonds.ends), dtype=np.uint32), counts[bonds.kinds])
        ratios = np.divide(bonds.elements, elements, out=0 * bonds.elements, where=elements != 0).real
        means = np.where(bonds.is_kink, -ratios / beta, bonds.elements.real)
        images = np.take_along_axis(weights, self._reversed, 1) * (self._reversed >= 0)
        gains = np.where(images > 0, np.log(images.clip(1e-300)) - np.log(weights.clip(1e-300)), -1e200)
        return Weights(
            float(unit * len(slots)),
            slots,
            (2**32 * expected / (unit * counts.clip(1))[:, None]).round().astype(np.uint64).ravel(),
            exits(self.worms, weights),
            beta * potentials[: len(potentials) * potentials.any()],
            np.ascontiguousarray(means.reshape(len(means), -1).T),
            (self._reversed.clip(0) + weights.shape[1] * np.arange(len(weights))[:, None]).astype(np.uint32).ravel(),
            gains.ravel()[: gains.size * self._is_ising_like],
        )

    def _potentials(self, fields: np.ndarray) -> np.ndarray:
        """The part of each site's own energy that the heads feel on their way, instead of at vertices.

        A field is best held by the vertices, where it can offset the coupling. A steep potential such as U n(n − 1)/2
        would need as many vertices as its highest level has energy, although that level is hardly ever reached.
        """
        bonds = self.model.bonds
        energies = bonds.site_diagonals[0] - np.tensordot(fields, bonds.site_diagonals[1 : 1 + len(fields)], 1)
        slopes, level = energies[:, 1:2] - energies[:, :1], np.arange(bonds.widest)
        present = level < bonds.levels[:, None]
        bends = np.abs((energies - energies[:, :1] - slopes * level) * present).max(axis=1)
        spans = np.abs(slopes[:, 0]) * (bonds.levels - 1)
        room = _FOLDED_FIELD * np.bincount(bonds.ends.ravel(), bonds.strengths.repeat(2), len(spans))
        folded = np.divide(room, spans, out=np.ones_like(spans), where=spans > room) * (bends <= 1e-12 * spans)
        return energies * (1 - folded[:, None]) * present

    @cached_property
    def _reversed(self) -> np.ndarray:
        """The vertex that each one becomes if all levels are counted from the other end, as [kind, vertex], or −1."""
        bonds = self.model.bonds
        return bonds.vertex_with[tuple(np.moveaxis((bonds.leg_sizes - 1 - bonds.legs).clip(0), 2, 0))]

    @cached_property
    def _is_ising_like(self) -> bool:
        """Whether the diagonal coupling of two sites' lowest levels outweighs their kinks on some bond."""
        bonds, widest = self.model.bonds, self.model.bonds.widest
        own = bonds.elements[0]
        coupling = np.abs(own[:, 0] - own[:, 1] - own[:, widest] + own[:, widest + 1]) * (bonds.leg_sizes[:, 0, 1] > 1)
        exchange = np.abs(own[:, bonds.changes.all(axis=1) & (bonds.legs <= 1).all(axis=1)]).sum(axis=1)
        return bool(np.any(coupling * np.sqrt(np.prod(bonds.leg_sizes[:, 0, :2] - 1, axis=1)) > 1.001 * exchange))
