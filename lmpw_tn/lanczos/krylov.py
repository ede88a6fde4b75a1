"""The Lanczos iteration on each lane of a block, and what its tridiagonal matrices tell.

After m steps from a vector v, the eigenvalues θ of the tridiagonal matrix and the squares w of the first entries of its
eigenvectors give ⟨v|f(A)|v⟩ ≈ Σ w f(θ). That is Gauss's quadrature, which is exact for polynomials below degree 2m.
It needs no reorthogonalisation, so only three blocks are ever in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..support.stored import Stored
from .action import Action
from .kernels import LANES

MOST_STEPS = 1500
Tick = Callable[[], None]
"""It is called at each step, and is where a time limit ends the work."""


@dataclass(frozen=True)
class Tridiagonals(Stored):
    """The matrices of all lanes, as [lane, step], in the operator's own units."""

    STORED = ("diagonals", "couplings", "norms")

    diagonals: np.ndarray
    couplings: np.ndarray
    """The last one leads out of the space that was spanned."""
    norms: np.ndarray
    """The lengths of the starting vectors."""

    @property
    def steps(self) -> int:
        return self.diagonals.shape[1]

    def _eigensystems(self) -> tuple[np.ndarray, np.ndarray]:
        lanes = zip(self.diagonals, self.couplings[:, :-1], strict=True)
        levels, vectors = zip(*(eigh_tridiagonal(*lane, check_finite=False) for lane in lanes), strict=True)
        return np.array(levels), np.array(vectors)

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        levels, vectors = self._eigensystems()
        return levels, vectors[:, 0].copy(), vectors[:, -1].copy()

    @property
    def levels(self) -> np.ndarray:
        """The rising Ritz values θ of each lane."""
        return self._ends[0]

    @cached_property
    def weights(self) -> np.ndarray:
        """The weight w of each Ritz value. Those of a lane add up to the square of its starting vector."""
        return (self.norms[:, None] * self._ends[1]) ** 2

    def residuals(self, chosen: np.ndarray) -> np.ndarray:
        """For each lane, how far the part of its start in the `chosen` Ritz vectors is from being an eigenvector."""
        _, first, last = self._ends
        sizes = np.linalg.norm(first * chosen, axis=1).clip(1e-300)
        return self.couplings[:, -1] * np.abs(first * last * chosen).sum(axis=1) / sizes

    def coefficients(self, factors: np.ndarray) -> np.ndarray:
        """f(A)v in the basis of the Lanczos vectors, where f has these `factors` at the Ritz values."""
        vectors = self._eigensystems()[1]
        return self.norms[:, None] * np.einsum("lsk,lk->ls", vectors, vectors[:, 0] * factors)


def _steps(action: Action, start: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Each Lanczos vector and the factor that normalises it, with its diagonal entry and the coupling to the next."""
    current, previous = action.zeros(), action.zeros()
    norms, earlier = np.sqrt(action.add(start, current, 1)), np.zeros(LANES)
    while True:
        inverse = np.divide(1, norms, out=np.zeros(LANES), where=norms > 1e-15)  # a lane that has ended stays 0
        diagonal = inverse * action.apply(current, previous, inverse, 0, -norms * earlier)
        norms = np.sqrt(action.add(current, previous, -diagonal * inverse))
        yield current, inverse, diagonal, norms * (norms > 1e-15)
        current, previous, earlier = previous, current, inverse


def tridiagonalise(
    action: Action, start: np.ndarray, enough: int | Callable[[Tridiagonals], bool], tick: Tick
) -> Tridiagonals:
    """Take a number of steps, or else as many as satisfy the test `enough`, which is asked at ever longer intervals."""
    rows, terms = [], action.terms
    due, most = (enough, enough) if isinstance(enough, int) else (1, MOST_STEPS)
    for _, inverse, diagonal, coupling in _steps(action, start):
        tick()
        rows.append((inverse, diagonal, coupling))
        if len(rows) >= due or not coupling.any():
            inverses, diagonals, couplings = np.transpose(rows, (1, 2, 0))
            diagonals = np.where(inverses > 0, diagonals, diagonals[:, :1])  # so that all lie within the spectrum
            norms = np.divide(1, inverses[:, 0], out=np.zeros(LANES), where=inverses[:, 0] > 0)
            found = Tridiagonals(terms.constant + terms.unit * diagonals, terms.unit * couplings, norms)
            if len(rows) >= most or not coupling.any() or (callable(enough) and enough(found)):
                break
            due = min(most, len(rows) + 2 + len(rows) // 8)
    return found


def function_of(action: Action, start: np.ndarray, found: Tridiagonals, factors: np.ndarray, tick: Tick) -> np.ndarray:
    """The block f(A)·start, where f has these `factors` at the Ritz values. It repeats the steps that `found` took."""
    total = action.zeros()
    for column, (vector, inverse, _, _) in zip(found.coefficients(factors).T, _steps(action, start), strict=False):
        tick()
        action.add(vector, total, np.where(np.abs(column) > 1e-18, column * inverse, 0.0))
    return total
