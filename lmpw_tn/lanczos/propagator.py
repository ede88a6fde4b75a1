"""exp(−iHt) on whole state vectors, as a series of Chebyshev polynomials in each sector.

With the levels of a sector within centre ± radius and x = (H − centre)/radius, it is
exp(−i·centre·t) Σₙ (2 − δₙ₀)(−i)ⁿ Jₙ(radius·t) Tₙ(x). One recursion of the Tₙ serves many times.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg.blas import zgemm
from scipy.special import jv

from ..core.bases import Basis
from ..operators.frames import flip_keeps
from ..operators.terms import Operator
from ..support import costs, limits
from ..support.errors import LimitError
from .action import Action, Terms
from .halves import Halves
from .kernels import LANES
from .krylov import tridiagonalise

_REAL = np.dtype(float)
_MOST_TIMES = 32
"""One recursion serves at most this many times, since each of its vectors is added to all of them."""
_BOUNDING_STEPS = 24


@dataclass
class _Block:
    """Up to four complex vectors of one sector, side by side."""

    sector: int
    lanes: Sequence[tuple[int, bool]]
    """The vector that each belongs to, and whether it stands for the sector that a spin flip makes from this one."""
    amplitudes: np.ndarray
    """As [basis state, lane]."""


def _coefficients(ages: np.ndarray, tolerance: float) -> np.ndarray:
    """Those of the series as [age, order], up to the last order that matters. The ages are radius·t, and rise."""
    orders = np.arange(int(ages[-1] + 12 * ages[-1] ** (1 / 3)) + 20)
    found = jv(orders, ages[:, None]) * np.where(orders, 2, 1)
    found[(np.abs(found) < tolerance) & (orders > ages[:, None])] = 0
    return (found * np.array([1, -1j, -1, 1j])[orders % 4])[:, : 1 + np.flatnonzero(found[-1])[-1]]


class Propagator:
    """The motion under one Hamiltonian, which is given in the frame of the basis."""

    def __init__(self, hamiltonian: Operator, basis: Basis, threads: int, tolerance: float) -> None:
        self._halves, self._threads, self.tolerance = Halves(basis, hamiltonian.is_complex), threads, tolerance
        self._terms = cache(lambda lanes, dtype=_REAL: Terms(hamiltonian, self._halves, dtype, lanes))
        self._size, self.spread, self._moves = hamiltonian.size, hamiltonian.spread, len(hamiltonian.terms) / 3
        pairs = not basis.space.fermionic and flip_keeps(hamiltonian)
        twins = basis.grading.flipped_sectors(basis.space) if pairs else {}
        self._sectors = {s: twins.get(s, s) != s for s in basis.sector_sizes() if twins.get(s, s) >= s}
        """Whether each also serves its flipped sector, whose basis states are numbered from the other end."""
        self._states, self._bounds = cache(self._halves.states), dict[int, tuple[float, float]]()
        self.seconds = 0.0
        """The time that its products so far should have taken, by their sizes."""

    def _action(self, block: _Block) -> Action:
        return Action(self._terms(2 * block.amplitudes.shape[1]), block.sector, self._threads)

    def _bounds_of(self, sector: int, tick: Callable[[], None]) -> tuple[float, float]:
        """Levels that lie a little beyond those of the sector, without H's constant."""
        if sector not in self._bounds:
            action = Action(terms := self._terms(LANES, np.dtype(np.float32)), sector, self._threads)
            start = np.random.default_rng(0).standard_normal(action.length, np.float32)
            levels = tridiagonalise(action, start, _BOUNDING_STEPS, tick).levels - terms.constant
            margin = 0.02 * np.ptp(levels) + 1e-5 * self.spread + 1e-100
            self._bounds[sector] = levels.min() - margin, levels.max() + margin
        return self._bounds[sector]

    def _blocks(self, vectors: Sequence[np.ndarray]) -> Iterator[_Block]:
        """A complex H acts on twice as many states, of which the second half starts empty."""
        for sector, twin in self._sectors.items():
            states = self._states(sector)
            own = np.flatnonzero(states < self._size)
            lanes = itertools.product(range(len(vectors)), (False, True)[: 1 + twin])
            parts = ((lane, vectors[lane[0]][:: -1 if lane[1] else 1][states[own]]) for lane in lanes)
            filled = [(lane, part) for lane, part in parts if np.abs(part).max() > 1e-15 * self._size**-0.5]
            for first in range(0, len(filled), LANES // 2):
                some = filled[first : first + LANES // 2]
                amplitudes = np.zeros((len(states), len(some) + (len(some) == 3)), complex)
                for k, (_, part) in enumerate(some):
                    amplitudes[own, k] = part
                yield _Block(sector, [lane for lane, _ in some], amplitudes)

    def _whole(self, blocks: Sequence[_Block], count: int) -> np.ndarray:
        found = np.zeros((count, 1 + self._halves.doubled, self._size), complex)
        for block in blocks:
            states = self._states(block.sector)
            for (k, flipped), part in zip(block.lanes, block.amplitudes.T, strict=False):
                found[k].reshape(-1)[states + (self._size - 1 - 2 * (states % self._size)) if flipped else states] = (
                    part
                )
        return found[:, 0] - 1j * found[:, 1] if self._halves.doubled else found[:, 0]

    def _series(self, block: _Block, times: np.ndarray, tick: Callable[[], None]) -> np.ndarray:
        """The amplitudes of a block after each of these times, as [time, basis state, lane]."""
        (low, high), action = self._bounds_of(block.sector, tick), self._action(block)
        centre, radius = (high + low) / 2, (high - low) / 2
        weights = _coefficients(radius * times, self.tolerance) * np.exp(-1j * centre * times)[:, None]
        current, previous = block.amplitudes.ravel().copy(), np.zeros(block.amplitudes.size, complex)
        waiting = np.empty((min(2 * len(times), 16), len(current)), complex)
        found = np.zeros((len(times), len(current)), complex)
        for first in range(0, weights.shape[1], len(waiting)):
            some = weights[:, first : first + len(waiting)]
            for order, row in zip(range(first, first + some.shape[1]), waiting, strict=False):
                tick()
                if order:
                    factor = min(order, 2) / radius
                    action.apply(
                        current.view(float), previous.view(float), factor * action.terms.unit, -factor * centre, -1
                    )
                    current, previous = previous, current
                row[:] = current
            later = int(np.argmax(some.any(axis=1)))
            zgemm(1.0, waiting[: some.shape[1]].T, some[later:].T, 1.0, found[later:].T, overwrite_c=True)
        self.seconds += (
            weights.shape[1] * (len(block.amplitudes) + costs.LANCZOS_OVERHEAD) * self._moves * costs.LANCZOS_ENTRY
        )
        drift = abs(np.linalg.norm(found[-1]) / np.linalg.norm(block.amplitudes) - 1)
        diverged = not drift < 30 * self.tolerance + 1e-14 * weights.shape[1]
        if diverged and radius < self.spread:  # a level lies outside the bounds
            self._bounds[block.sector] = -self.spread, self.spread
            return self._series(block, times, tick)
        return found.reshape(len(times), *block.amplitudes.shape)

    def evolved(
        self, vectors: Sequence[np.ndarray], times: np.ndarray, tick: Callable[[], None], early: bool = False
    ) -> Iterator[tuple[np.ndarray, bool]]:
        """The vectors as [vector, basis state] at each of the rising times, and whether a recursion ends there.

        For `early` results the first recursions are short. H's constant is left out.
        """
        if self.spread * times[-1] > limits.MAX_PRODUCTS_IN_TIME:
            raise LimitError(
                f"a time of {times[-1]:g} takes about {self.spread * times[-1]:.3g} products with H, over the limit of "
                f"{limits.MAX_PRODUCTS_IN_TIME:,}. Give shorter times, or diagonalise a smaller system on exact."
            )
        blocks, done, now, count = list(self._blocks(vectors)), 0, 0.0, len(vectors)
        del vectors
        size = sum(block.amplitudes.nbytes for block in blocks)
        most = int(np.clip(limits.KEPT_VECTOR_BYTES // max(size, 1), 1, _MOST_TIMES))
        while done < len(times):
            some = times[done : done + (min(most, 1 + done) if early else most)]
            found = [self._series(block, some - now, tick) for block in blocks]
            for k in range(len(some)):
                for block, own in zip(blocks, found, strict=True):
                    block.amplitudes = own[k].copy() if k == len(some) - 1 else own[k]
                yield self._whole(blocks, count), k == len(some) - 1
            done, now, found = done + len(some), some[-1], []

    def width(self, tick: Callable[[], None]) -> float:
        """A bound on the difference between any two levels."""
        return float(np.ptp([self._bounds_of(sector, tick) for sector in self._sectors]))
