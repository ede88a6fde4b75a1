"""Independent Markov chains, and the threads that advance them. The results do not depend on the number of threads."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..support import costs, limits
from ..support.errors import InputError
from .bonds import Bonds
from .kernel import Probe, WorldLines, sweep
from .model import Model
from .statistics import Blocks
from .tables import Tables, Weights

FEWEST_CHAINS = 8
"""If two phases are equally likely, so many chains all fall into the same one in under 1% of the runs."""
_WORK_PER_CALL = 3e6
"""The kernel returns after about this much work, so that progress is shown and a time limit is kept."""
_WORTH_A_THREAD = 2e4
_BYTES_PER_VERTEX = 120.0
_T = TypeVar("_T")


class Chain(NamedTuple):
    lines: WorldLines
    counter: np.uint64
    """The state of its random numbers."""


@dataclass(frozen=True)
class Chains:
    members: tuple[Chain, ...]
    worms: np.ndarray
    """The number of worms of each kind in a sweep. It changes only between runs, so that it biases no mean."""
    work: float
    """About the number of nodes that a sweep visits, which stands for its time."""

    def reseeded(self, *key: Any) -> Chains:
        """The same world lines, with random numbers of their own for each `key`."""
        counters = np.random.SeedSequence(list(repr(key).encode())).generate_state(len(self.members), np.uint64)
        return replace(self, members=tuple(Chain(own.lines, k) for own, k in zip(self.members, counters, strict=True)))

    def pack(self) -> dict[str, Any]:
        counters = np.array([member.counter for member in self.members])
        lines = [list(member.lines) for member in self.members]
        return {"lines": lines, "counters": counters, "worms": self.worms, "work": self.work}

    @classmethod
    def unpack(cls, packed: dict[str, Any], sampler: Sampler) -> Chains:
        """The kernel checks no index, so world lines from a file are checked here."""
        lines = [_checked(WorldLines(*own), sampler.model.bonds) for own in packed["lines"]]
        members = tuple(map(Chain, lines, np.asarray(packed["counters"], np.uint64)))
        return cls(members, np.asarray(packed["worms"], int).reshape(len(sampler.tables.worms)), packed["work"])


def _checked(lines: WorldLines, bonds: Bonds) -> WorldLines:
    levels, ends = lines.levels.tolist(), bonds.ends[lines.bonds].tolist()
    sound = ((lines.levels >= 0) & (lines.levels < bonds.levels)).all() and (lines.bonds >= 0).all()
    sound &= ((lines.above >= 0) & (lines.above < bonds.levels[bonds.ends[lines.bonds]])).all()
    for (i, j), (a, b), _ in zip(ends, lines.above.tolist(), lines.times, strict=True) if sound else ():
        sound &= bonds.vertex_with[levels[i], levels[j], a, b] >= bonds.widest**2
        levels[i], levels[j] = a, b
    if not sound or levels != lines.levels.tolist():
        raise InputError("its world lines do not fit its model, so it is damaged. Use another file.")
    return lines


def _without_kinks(levels: np.ndarray) -> WorldLines:
    return WorldLines(levels.astype(np.uint8), np.zeros(0), np.zeros(0, np.uint32), np.zeros((0, 2), np.uint8))


def no_probe() -> Probe:
    empty = np.zeros((0, 0))
    return Probe(empty.astype(np.int8), empty, np.zeros(0, int), np.zeros((0,) * 4, complex), empty, np.zeros(0))


class Sampler:
    """Runs the chains of one model. `tick` is called every few tenths of a second, and may raise to end the work."""

    def __init__(self, model: Model, seed: int, threads: int | None) -> None:
        self.model, self.tables, self.seed = model, Tables(model), seed
        self.threads = threads or limits.cores()
        self._latest: tuple[tuple[float, bytes], Weights] | None = None

    def weights(self, beta: float, fields: np.ndarray) -> Weights:
        if self._latest is None or self._latest[0] != (beta, fields.tobytes()):
            weights = self.tables.weights(beta, fields)
            needed = _BYTES_PER_VERTEX * weights.rate * max(self.threads, FEWEST_CHAINS / 2)
            fix = "Raise the temperature, or use fewer sites."
            limits.check_memory(needed, f"Monte Carlo at T = {1 / beta:.3g}", fix, try_others=True)
            self._latest = (beta, fields.tobytes()), weights
        return self._latest[1]

    def hot_chains(self) -> Chains:
        """Chains in random states without kinks, which is infinite temperature without fields."""
        sizes, rng = self.model.bonds.levels, np.random.default_rng(self.seed)
        count = (
            self.threads * math.ceil(FEWEST_CHAINS / self.threads) if self.threads > FEWEST_CHAINS else FEWEST_CHAINS
        )
        members = (Chain(_without_kinks(rng.integers(sizes)), np.uint64(0)) for _ in range(count))
        worms = np.full(len(self.tables.worms), len(sizes))
        return Chains(tuple(members), worms, 4.0 * len(sizes)).reseeded(self.seed)

    def polarised(self, fields: np.ndarray) -> tuple[float, WorldLines]:
        """The lowest ⟨H − fields·G⟩ of a state with the same level on all sites, and that state."""
        bonds, elements = self.model.bonds, self.model.elements(fields).real
        states = np.minimum(np.arange(bonds.widest)[:, None], bonds.levels - 1)
        energies = elements[bonds.kinds, states[:, bonds.ends] @ [bonds.widest, 1]].sum(axis=1)
        return float(energies.min()), _without_kinks(states[energies.argmin()])

    def annealed(self, beta: float, fields: np.ndarray, tick: Callable[[], None]) -> Chains:
        """New chains, cooled quickly to this β. They are not yet in equilibrium there."""
        chains = self.hot_chains().reseeded(self.seed, beta, zlib.crc32(fields.tobytes()))
        halvings = math.ceil(math.log2(max(1.0, beta * self.model.generator(fields).bandwidth)))
        for power in range(-2 * halvings, 1):
            chains = self.advance(chains, beta * 2 ** (power / 2), fields, 1, 8, tick)[0]
        return chains

    def _swept(
        self, chain: Chain, weights: Weights, worms: np.ndarray, sweeps: int, products: np.ndarray
    ) -> tuple[Chain, np.ndarray, np.ndarray]:
        """One chain after so many sweeps for each block of `products`, its work, and its tallies of the vertices."""
        tallies = np.zeros((len(products), len(weights.readings)))
        lines, work, _, counter = sweep(
            self.tables.graph, weights, chain.lines, worms, sweeps, products, tallies, no_probe(), chain.counter
        )
        return Chain(lines, np.uint64(counter)), work, tallies

    def sent_apart(
        self, chains: Chains, places: Sequence[tuple[float, np.ndarray]], sweeps: int, tick: Callable[[], None]
    ) -> Chains:
        """The chains after each of the last ones has swept at a β and fields of its own. Nothing is recorded."""
        members, weights = list(chains.members), [self.weights(*place) for place in places]
        most = max(1, int(_WORK_PER_CALL / max(chains.work, *(own.rate for own in weights))))

        def run(count: int, index: int) -> None:
            unused = np.zeros((1, *[1 + weights[index].readings.shape[1]] * 2))
            members[~index] = self._swept(members[~index], weights[index], chains.worms, count, unused)[0]

        for done in range(0, sweeps, most):
            tick()
            self.each(partial(run, min(most, sweeps - done)), len(places), chains.work * sweeps)
        return replace(chains, members=tuple(members))

    def advance(
        self, chains: Chains, beta: float, fields: np.ndarray, blocks: int, length: int, tick: Callable[[], None]
    ) -> tuple[Chains, Blocks]:
        """The chains after so many blocks of `length` sweeps each, and the sums of those blocks."""
        weights, members = self.weights(beta, fields), list(chains.members)
        size, kinks = 1 + weights.readings.shape[1], np.tile(self.model.bonds.is_kink, len(self.model.bonds.examples))
        products, work = np.zeros((len(members), blocks, size, size)), np.zeros((len(members), 1 + len(chains.worms)))
        contacts, means = np.zeros((len(members), blocks, size - 1, size - 1)), weights.readings[kinks]
        most = max(1, int(_WORK_PER_CALL / max(chains.work, weights.rate)))

        def run(first: int, sweeps: int, index: int) -> None:
            own = slice(first, first + max(1, most // length))
            members[index], done, tallies = self._swept(
                members[index], weights, chains.worms, sweeps, products[index, own]
            )
            contacts[index, own] += (means.T * tallies[:, None, kinks]) @ means
            work[index] += done

        for first in range(0, blocks, max(1, most // length)):
            for done in range(0, length, most):
                tick()
                self.each(partial(run, first, min(most, length - done)), len(members), chains.work * blocks * length)
        nodes, *visits = work.mean(axis=0) / (blocks * length)
        wanted = costs.WORM_VISITS * (nodes - costs.SITE_DISCOUNT * len(self.model.bonds.levels))
        worms = np.minimum(chains.worms * wanted / np.maximum(visits, 1e-9), 2 * wanted).round().astype(int).clip(1)
        passes = weights.rate + nodes + len(self.model.bonds.ends) + weights.readings.size / 16 + costs.SWEEP_OVERHEAD
        passes += nodes * bool(len(weights.reversal_gains))
        advanced = Chains(tuple(members), worms, float(passes + (visits * worms / chains.worms).sum() + worms.sum()))
        return advanced, Blocks.at(fields, products, contacts)

    def each(self, job: Callable[[int], _T], count: int, work: float) -> Sequence[_T]:
        """The results of the job for each chain, on all cores if one chain has this much work."""
        if self.threads == 1 or work < _WORTH_A_THREAD:
            return [job(index) for index in range(count)]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(job, range(count)))
