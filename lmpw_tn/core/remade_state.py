"""The base of the states that keep no vectors, such as those of Lanczos and Monte Carlo."""

from __future__ import annotations

from abc import ABC
from collections.abc import Iterable

import numpy as np

from ..operators.terms import Operator
from .state import State, checked_letter


class RemadeState(State, ABC):
    """A state that makes its vectors again whenever it is measured, and so measures all that it can at once."""

    def measure(self, operator: Operator) -> float:
        return float(self.measure_all([operator])[0])

    def _expectations(self, texts: Iterable[str]) -> np.ndarray:
        return self.measure_all([self._observable(text) for text in texts])

    def profile(self, letter: str = "Z") -> np.ndarray:
        return self._expectations(f"{checked_letter(letter)}{j}" for j in range(self.sites))

    def _pairs(self, a: str, b: str, site: int) -> np.ndarray:
        return self._expectations(f"0.5 {a}{site} {b}{j} + 0.5 {b}{j} {a}{site}" for j in range(self.sites))

    def _all_pairs(self, letter: str) -> np.ndarray:
        pairs, (rows, columns) = np.zeros((self.sites, self.sites)), np.triu_indices(self.sites)
        pairs[rows, columns] = self._expectations(
            f"{letter}{i} {letter}{j}" for i, j in zip(rows, columns, strict=True)
        )
        return pairs + np.triu(pairs, 1).T
