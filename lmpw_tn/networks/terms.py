"""An operator as small matrices on sites and on pairs of sites."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..operators import sites as site
from ..operators.terms import Operator, real_if_possible
from ..support.clock import watched
from .geometry import Edge


def _cleaned(matrix: np.ndarray) -> np.ndarray:
    """Without rounding dust, so that what a symmetry forbids is exactly zero."""
    floor = site.ROUNDING * np.abs(matrix).max(axis=(-2, -1), keepdims=True)
    real, imag = (np.where(np.abs(part) > floor, part, 0.0) for part in (matrix.real, matrix.imag))
    return real_if_possible(real + 1j * imag)


class LocalTerms:
    """Without the constant, in the local basis `frame`, and with site order[p] at place p."""

    def __init__(self, operator: Operator, frame: np.ndarray, order: np.ndarray) -> None:
        d, places = operator.dimension, np.argsort(order).tolist()
        elements = site.basis(d)
        singles, pairs = np.zeros((operator.sites, d, d), complex), dict[Edge, np.ndarray]()
        for term, value in watched(operator.rotated(frame).terms.items()):
            factors = sorted((places[j], k) for j, k in term)
            if len(factors) == 1:
                singles[factors[0][0]] += value * elements[factors[0][1]]
            elif factors:
                (i, a), (j, b) = factors
                pairs[i, j] = pairs.get((i, j), 0) + value * np.kron(elements[a], elements[b])
        self.singles = _cleaned(singles)
        self.pairs = {edge: _cleaned(pairs[edge]) for edge in watched(sorted(pairs))}
        self.dtype = np.result_type(self.singles, *{matrix.dtype for matrix in self.pairs.values()})

    def rank(self, edge: Edge) -> int:
        """The bond that a short gate of this pair needs."""
        d = self.singles.shape[1]
        matrix = self.pairs.get(edge, np.zeros((d * d, d * d)))
        return 1 + int(np.linalg.matrix_rank(matrix.reshape((d,) * 4).swapaxes(1, 2).reshape(d * d, -1)))

    def on_edges(self, more: Iterable[Edge] = ()) -> dict[Edge, np.ndarray]:
        """The pairs, and `more` edges. Each takes an even share of the terms of its two sites."""
        edges, identity = sorted({*self.pairs, *more}), np.eye(self.singles.shape[1])
        shares = (
            self.singles / np.bincount(np.ravel(edges).astype(int), minlength=len(self.singles)).clip(1)[:, None, None]
        )
        return {
            (i, j): self.pairs.get((i, j), 0.0) + np.kron(shares[i], identity) + np.kron(identity, shares[j])
            for i, j in watched(edges)
        }
