"""Messages that make the bound of the windows tight (the Markov entropy decomposition, arXiv:1012.2050).

The best messages are those with which neighbouring windows agree on the state of their common sites. Each window gets
an operator from the left, which the checker works out by itself, and a message from the right.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from ..operators.terms import Operator
from . import checker

_REMEMBERED = 8
"""Anderson's method mixes this many of the latest iterates."""
_DAMPING = 0.5


def _without_last(matrix: np.ndarray, levels: int) -> np.ndarray:
    return np.trace(matrix.reshape(len(matrix) // levels, levels, -1, levels), axis1=1, axis2=3)


def _traceless(matrix: np.ndarray) -> np.ndarray:
    return matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))


class Windows:
    """The windows of one width at one temperature. The terms are in the order of the chain."""

    def __init__(
        self, generator: Operator, cell: int | None, width: int, temperature: float, before: Windows | None = None
    ) -> None:
        """The messages begin as those of the windows `before`, which may be narrower by one site."""
        self.width, self.temperature, self._cell = width, temperature, cell
        self._windows = checker.window_terms(generator, width, cell)
        self._levels = [window.space.levels(width) for window in self._windows]
        self._sparse = lru_cache(None)(lambda j: self._windows[j].to_scipy())
        kind, first = complex if generator.is_complex else float, self._windows[0].size // self._levels[0][-1]
        self.start = np.zeros((first, first), kind)
        sizes = [window.size // levels[0] for window, levels in zip(self._windows, self._levels, strict=True)]
        self.messages = [np.zeros((size, size), kind) for size in sizes]
        if before is not None:
            gained = width - before.width
            earlier = (before.messages * 2)[gained:]
            self.messages = [np.kron(np.eye(size // len(own)), own) for size, own in zip(sizes, earlier, strict=False)]
        if before is not None and cell:
            self.start = checker.joined(before._terms(0), before.start, np.zeros((1, 1))) if gained else before.start

    def _terms(self, j: int) -> np.ndarray:
        return np.asarray(self._sparse(j).toarray())

    def _weights(self, j: int, carried: np.ndarray) -> tuple[np.ndarray, float]:
        return checker.boltzmann(checker.joined(self._terms(j), carried, self.messages[j]), self.temperature)

    def _answer(self, j: int, weights: np.ndarray, carried: np.ndarray) -> np.ndarray:
        """The message with which the window before would agree with this one."""
        rest = _without_last(weights, self._levels[j][-1])
        return _traceless(checker.effective_hamiltonian(rest, self.temperature) - carried)

    def _sweep(self, tick: Callable[[], None]) -> tuple[float, list[np.ndarray]]:
        """The bound that the present messages give, and better ones, with the start last on an infinite chain."""
        carried, total, answers = self.start, 0.0, []
        for j, message in enumerate(self.messages):
            tick()
            weights, lowest = self._weights(j, carried)
            answers.append(self._answer(j, weights, carried))
            rest = checker.without_first(weights, self._levels[j][0])
            carried, total = checker.effective_hamiltonian(rest, self.temperature) - message, total + lowest
        if self._cell:
            return total + checker.free_energy(carried - self.start, 0), [*answers[1:], answers[0], _traceless(carried)]
        return total + checker.free_energy(carried, self.temperature), [*answers[1:], 0 * carried]

    def improving(self, tick: Callable[[], None]) -> Iterator[tuple[float, dict[str, Any]]]:
        """For each sweep: its bound and its proof. Anderson's method mixes the sweeps."""
        points, steps = list[np.ndarray](), list[np.ndarray]()
        while True:
            bound, better = self._sweep(tick)
            now = [*self.messages, self.start][: len(better)]
            if not points:  # only entries within the blocks are ever filled
                filled = [np.flatnonzero((own != 0) | (new != 0)) for own, new in zip(now, better, strict=True)]
            point, aim = (
                np.concatenate([m.ravel()[at] for m, at in zip(own, filled, strict=True)]) for own in (now, better)
            )
            points, steps = [*points, point][-_REMEMBERED:], [*steps, aim - point][-_REMEMBERED:]
            proof = {
                "temperature": self.temperature,
                "width": self.width,
                "messages": self.messages,
                "start": self.start,
            }
            yield bound, proof
            changes = np.diff(steps, axis=0)
            overlaps = (changes.conj() @ changes.T).real
            mixing = np.linalg.lstsq(overlaps, (changes.conj() @ steps[-1]).real, rcond=1e-12)[0]
            point = point + _DAMPING * steps[-1] - mixing @ (np.diff(points, axis=0) + _DAMPING * changes)
            new = [np.zeros_like(own) for own in now]
            for matrix, at, values in zip(new, filled, np.split(point, np.cumsum([*map(len, filled)])), strict=False):
                matrix.ravel()[at] = values
            self.messages, self.start = new[: len(self.messages)], new[-1] if self._cell else self.start
