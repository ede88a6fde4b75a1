"""The vectors from which a trace is estimated. Each is a plain function of the seed, so none is ever saved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.bases import Basis
from ..operators.terms import Operator
from ..support import limits
from ..support.errors import LimitError
from .action import Action, Terms
from .deflation import Filter, lowest_span, remove_from
from .halves import Halves
from .kernels import LANES
from .krylov import MOST_STEPS, Tick, Tridiagonals, function_of, tridiagonalise


@dataclass(frozen=True)
class Plan:
    """How the trace over one sector is taken: exactly over some blocks of vectors, and by random ones over the rest."""

    steps: int
    """The Lanczos steps from each vector."""
    exact: int = 0
    sampled: int = 1
    filter: Filter | None = None
    """The polynomial that turns random blocks into the exact ones. Without one, those are all the basis states."""

    @property
    def blocks(self) -> range:
        return range(self.exact + self.sampled)

    def pack(self) -> list[Any]:
        return [self.steps, self.exact, self.sampled, self.filter]

    @classmethod
    def unpack(cls, packed: list[Any]) -> Plan:
        *counts, shape = packed
        return cls(*counts, filter=shape and Filter(*shape))  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class VectorSpace:
    """The sectors of a problem and the numbers that its vectors hold. All its operators are in the basis's frame."""

    basis: Basis
    doubled: bool
    dtype: np.dtype
    seed: int
    held: Sequence[tuple[Operator, float]] = ()
    """The sharp charges that label no sector, such as the total spin, each with its value."""
    threads: int = 1

    @cached_property
    def _halves(self) -> Halves:
        return Halves(self.basis, self.doubled)

    def terms(self, operator: Operator) -> Terms:
        return Terms(operator, self._halves, self.dtype)

    def action(self, terms: Terms, sector: int) -> Action:
        return Action(terms, sector, self.threads)

    @property
    def rounding(self) -> float:
        """The typical rounding error of a level, as a share of the operator's spread."""
        return 1e-7 if self.dtype == np.float32 else 1e-12 if self.held else 1e-14

    def on_all_states(self, sector: int, vector: np.ndarray) -> np.ndarray:
        """One vector of a sector, over the basis states of all sectors."""
        whole = np.zeros(self._halves.high.size * self._halves.low.size)
        whole[self._halves.states(sector)] = vector
        real, *imaginary = whole.reshape(1 + self.doubled, -1)
        return real - 1j * imaginary[0] if imaginary else real

    @cached_property
    def _held_terms(self) -> list[Terms]:
        return [self.terms(charge) for charge, _ in self.held]

    def held_values(self, k: int, sector: int, block: np.ndarray, tick: Tick) -> Tridiagonals:
        """The eigenvalues that the held charge k has in this block. They must be few enough to be found one by one."""
        terms = self._held_terms[k]

        def resolved(found: Tridiagonals) -> bool:
            return bool(found.residuals(np.ones_like(found.levels)).max() <= 1e-12 * terms.spread)

        if (found := tridiagonalise(self.action(terms, sector), block, resolved, tick)).steps == MOST_STEPS:
            raise LimitError(
                "--backend lanczos cannot hold a charge with so many different values exactly. Leave it out of "
                "--sharp, and its target holds on average.",
                try_others=True,
            )
        return found

    def confined(self, sector: int, block: np.ndarray, tick: Tick, count: int | None = None) -> np.ndarray:
        """The part of the block in which the held charges, or the first `count` of them, have their values."""
        for k, (charge, value) in enumerate(self.held[:count]):
            found = self.held_values(k, sector, block, tick)
            wanted = np.abs(found.levels - value) <= 1e-9 * (charge.spread + abs(value))
            wanted &= (found.weights * wanted).sum(axis=1, keepdims=True) > 1e-18
            block = function_of(self.action(self._held_terms[k], sector), block, found, wanted, tick)
        return block

    def weights(self, found: Tridiagonals) -> np.ndarray:
        """The weights in the trace. Those of states that only rounding lets into the held sector are left out."""
        return np.where(found.weights > 1e-20 * bool(self.held), found.weights, 0.0) / (1 + self.doubled)


class Vectors:
    """The starting blocks of each sector. The exact ones hold the lowest states of the `anchor` operator."""

    def __init__(self, space: VectorSpace, anchor: Operator, signs: bool = True) -> None:
        """Random `signs` give the diagonal of an operator without noise, but can be orthogonal to a simple state."""
        self.space, self.anchor, self.terms, self._signs = space, anchor, space.terms(anchor), signs
        self._spans: dict[tuple[int, int, Filter], list[np.ndarray]] = {}

    def random(self, sector: int, *labels: int, signs: bool = False) -> np.ndarray:
        """A block of random signs, or else of numbers that are uniform around 0."""
        rng = np.random.default_rng([self.space.seed, sector % 2**63, *labels])
        length = self.space.action(self.terms, sector).length
        if not signs:
            return rng.random(length, self.space.dtype) - self.space.dtype.type(0.5)
        bits = np.unpackbits(np.frombuffer(rng.bytes(length // 8), np.uint8)).view(np.int8)
        return (1 - 2 * bits).astype(self.space.dtype)

    def start(self, sector: int, plan: Plan, index: int, tick: Tick) -> np.ndarray:
        """The block of this index among `plan.blocks`. The caller must not change it."""
        action = self.space.action(self.terms, sector)
        if index >= plan.exact:
            block = self.random(sector, plan.exact, index, signs=self._signs)
            remove_from(action, block, self._span(sector, plan, tick))
        elif plan.filter is None:
            block = np.eye(action.length // LANES, LANES, -LANES * index, self.space.dtype).ravel()
        else:
            block = self._span(sector, plan, tick)[index]
        return self.space.confined(sector, block, tick)

    def _span(self, sector: int, plan: Plan, tick: Tick) -> list[np.ndarray]:
        """The exact blocks. Those that were used last are kept, as far as their share of the memory goes."""
        if plan.filter is None:
            return []
        action = self.space.action(self.terms, sector)
        if (found := self._spans.pop(key := (sector, plan.exact, plan.filter), None)) is None:
            self._spans = {other: span for other, span in self._spans.items() if other[0] != sector}
            room = limits.KEPT_VECTOR_BYTES - plan.exact * action.length * self.space.dtype.itemsize
            while self._spans and sum(block.nbytes for span in self._spans.values() for block in span) > room:
                del self._spans[next(iter(self._spans))]
            blocks = [self.random(sector, plan.exact, index) for index in range(plan.exact)]
            found = lowest_span(action, blocks, plan.filter, lambda x: self.space.confined(sector, x, tick), tick)
        self._spans[key] = found
        return found
