"""A further run of the chains at one temperature, which records what any observable needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support import limits
from ..support.clock import check_time
from .chains import Chains, Sampler, no_probe
from .kernel import sweep
from .station import FEWEST_BLOCKS

_MOST_LEVELS, _MOST_PASSES = 3e7, 2e6
"""A survey is cut down to so many sweeps times sites, as far as its blocks stay independent."""


class Passes(NamedTuple):
    """The times at which the head of a worm passed the time of its tail, by rising (tail, head)."""

    pairs: np.ndarray
    """The tail's site times the number of sites, plus the head's."""
    levels: np.ndarray
    """The levels below and above the tail, and then those of the head, as [4, pass]."""
    blocks: np.ndarray
    weights: np.ndarray
    """What each adds to the mean of |above⟩⟨below| at the tail times the same at the head, in its block."""


class _Block(NamedTuple):
    generators: np.ndarray
    snapshots: np.ndarray
    kinks: np.ndarray
    passes: np.ndarray
    integrals: np.ndarray
    attempts: np.ndarray


@dataclass(frozen=True)
class Recipe:
    """All that a survey needs. The same recipe always gives the same samples."""

    sampler: Sampler
    chains: Chains
    beta: float
    fields: np.ndarray
    lengths: tuple[int, int]
    """The fewest sweeps that a block may have, and those that it should have."""


class Survey:
    """Without `tails` it records levels and kinks. With them it records worms that begin on those sites.

    Its arrays begin with the axes [chain, block].
    """

    def __init__(self, recipe: Recipe, tails: tuple[int, ...] = (), operators: np.ndarray | None = None) -> None:
        self._recipe, self._tails, bonds = recipe, tails, recipe.sampler.model.bonds
        self._probe = no_probe()._replace(tails=np.array(tails, int))
        self._probe = self._probe if operators is None else self._probe._replace(operators=operators)
        self.shape = len(recipe.chains.members), FEWEST_BLOCKS
        affordable = (_MOST_PASSES if tails else _MOST_LEVELS) / (bonds.sites * np.prod(self.shape))
        self.length = max(recipe.lengths[0], min(recipe.lengths[1], int(affordable)))
        each = (
            100.0 * self.length * bonds.sites
            if tails
            else 2.0 * self.length * bonds.sites + 16 * len(bonds.ends) * len(bonds.legs)
        )
        limits.check_memory(each * np.prod(self.shape), "this measurement", "Use fewer sites.")
        self._weights = recipe.sampler.weights(recipe.beta, recipe.fields)
        self._chains = recipe.chains.reseeded(recipe.sampler.seed, recipe.beta, hash(tails), operators is None)
        chains = recipe.sampler.each(self._run, self.shape[0], recipe.chains.work * self.length)
        self._blocks = [block for chain in chains for block in chain]
        check_time()

    def _run(self, index: int) -> list[_Block]:
        """The first block only lets the chain forget the sweeps that the solve has used."""
        recipe, bonds, (lines, counter), blocks = (
            self._recipe,
            self._recipe.sampler.model.bonds,
            self._chains.members[index],
            [],
        )
        size, count = 1 + self._weights.readings.shape[1], len(self._probe.operators)
        for length in [recipe.lengths[0], *[self.length] * FEWEST_BLOCKS]:
            check_time()
            probe = self._probe._replace(integrals=np.zeros((count, count)), attempts=np.zeros(bonds.widest))
            if not self._tails:
                snapshots = np.zeros((length, bonds.sites + 1), np.int8)
                probe = probe._replace(snapshots=snapshots, kinks=np.zeros((len(bonds.ends), len(bonds.legs))))
            products, tallies = np.zeros((1, size, size)), np.zeros((1, len(self._weights.readings)))
            graph, worms = recipe.sampler.tables.graph, recipe.chains.worms
            lines, _, passes, counter = sweep(
                graph, self._weights, lines, worms, length, products, tallies, probe, np.uint64(counter)
            )
            means = products[0, 0, 2 : 2 + len(recipe.fields)] / length
            blocks.append(_Block(means, probe.snapshots.T, probe.kinks, passes, probe.integrals, probe.attempts))
        return blocks[1:]

    def _stacked(self, name: str) -> np.ndarray:
        stacked = np.array([getattr(block, name) for block in self._blocks])
        self._blocks = [block._replace(**{name: own}) for block, own in zip(self._blocks, stacked, strict=True)]
        return stacked.reshape(*self.shape, *stacked.shape[1:])

    @property
    def sweeps(self) -> int:
        return self.length * self.shape[0] * self.shape[1]

    @cached_property
    def generators(self) -> np.ndarray:
        return self._stacked("generators")

    @cached_property
    def snapshots(self) -> np.ndarray:
        """The levels at time 0, as [chain, block, site, sweep]."""
        return self._stacked("snapshots")

    @cached_property
    def kinks(self) -> np.ndarray:
        """The number of vertices in all sweeps of a block, as [chain, block, bond, vertex]."""
        return self._stacked("kinks")

    @cached_property
    def _shares(self) -> np.ndarray:
        """Of four attempts at a site, one has a given direction and sense, and a head can pass in two directions."""
        return 2 * len(self._tails) / self._stacked("attempts").clip(1)

    @cached_property
    def integrals(self) -> np.ndarray:
        """The Kubo–Mori products of the operators, each of which must have been divided by the worm's amplitudes."""
        return self._stacked("integrals") * self._shares[..., 1, None, None]

    @cached_property
    def passes(self) -> Passes:
        """The passes between different sites, with the weights of operators in the gauge that has no signs."""
        tables, sizes = self._recipe.sampler.tables, self._recipe.sampler.model.bonds.levels
        found = [np.unique(block.passes, return_counts=True) for block in self._blocks]
        blocks = np.repeat(np.arange(len(found)), [len(codes) for codes, _ in found])
        codes, counts = map(np.concatenate, zip(*found, strict=True))
        tails, heads = codes >> 40, codes >> 8 & 2**24 - 1
        order = np.argsort(pairs := tails * (len(sizes) - 1) + heads, kind="stable")
        order = order[tails[order] != heads[order]]
        levels = np.array([codes[order] >> shift & 15 for shift in (36, 32, 4, 0)], np.int8)
        steps, amplitudes = np.abs(levels[0] - levels[1]), np.ones((sizes.max(), *tables.worms[0].amplitudes.shape))
        for worm in tables.worms:
            amplitudes[worm.step] = worm.amplitudes
        weights = counts[order] * self._shares.reshape(len(found), -1)[blocks[order], steps]
        for sites, ends in ((tails, levels[:2]), (heads, levels[2:])):
            weights /= amplitudes[steps, sizes[sites[order]], ends.min(axis=0)]
        return Passes(pairs[order], levels, blocks[order], weights)

    @property
    def rarest_pass(self) -> float:
        """About what a single pass adds to a mean over all blocks."""
        return float(self._shares[..., 1].mean() / np.prod(self.shape))
