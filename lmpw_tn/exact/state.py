"""A dense mixed state, kept as weighted vectors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core.state import State
from ..core.symmetries import magnetisation_vector
from ..operators.matrices import has_terms
from ..operators.terms import Operator
from ..solvers.gibbs import NEGLIGIBLE_WEIGHT
from ..support import limits

Piece = tuple[np.ndarray, np.ndarray]
"""Basis states, and a matrix R on them. The piece adds R R† to the density matrix."""


def piece(states: np.ndarray, vectors: np.ndarray, weights: np.ndarray) -> Piece:
    kept = weights > NEGLIGIBLE_WEIGHT
    return states, vectors[:, kept] * np.sqrt(weights[kept])


class DenseState(State):
    """U (Σ R R†) U†, where U is `frame` on every site. The pieces are worked out on first use.

    A known `magnetisation` vector answers for ΣX, ΣY and ΣZ, which then need no eigenvectors.
    """

    kind = "dense"

    def __init__(
        self,
        sites: int,
        dimension: int,
        pieces: Callable[[], Sequence[Piece]],
        frame: np.ndarray | None = None,
        magnetisation: np.ndarray | None = None,
    ) -> None:
        self.sites, self.dimension = sites, dimension
        self._make_pieces = pieces
        self._frame = None if frame is None or (frame == np.eye(dimension)).all() else frame
        self._magnetisation = magnetisation

    @cached_property
    def _pieces(self) -> list[Piece]:
        return [(states, root) for states, root in self._make_pieces() if root.size]

    def measure(self, operator: Operator) -> float:
        if self._magnetisation is not None and (vector := magnetisation_vector(operator)) is not None:
            return float(operator.constant + vector @ self._magnetisation)
        if self._frame is not None:
            if not has_terms(operator) or max(map(len, operator.terms), default=0) > 6:
                matrix = operator.to_scipy()
                return float(sum(np.vdot(root, matrix @ root).real for root in self._roots()))
            operator = operator.rotated(self._frame)
        if operator.size <= 256:
            return float(sum(np.vdot(root, operator.block(states) @ root).real for states, root in self._pieces))
        matrix = operator.to_scipy()
        return float(sum(np.vdot(root, matrix[states][:, states] @ root).real for states, root in self._pieces))

    def _roots(self) -> Any:
        """The pieces on the whole space, in the user's axes, a few columns at a time."""
        d = self.dimension
        for states, root in self._pieces:
            for first in range(0, root.shape[1], 1024):
                part = root[:, first : first + 1024]
                whole = np.zeros((d**self.sites, part.shape[1]), part.dtype)
                whole[states] = part
                for j in range(self.sites if self._frame is not None else 0):
                    whole = self._frame @ whole.reshape(d**j, d, -1)
                yield whole.reshape(-1, part.shape[1])

    def to_numpy(self) -> np.ndarray:
        size = self.dimension**self.sites
        limits.check_memory(32.0 * size**2, f"a density matrix of {size:,} rows", "Use expectation values.")
        matrix = np.zeros((size, size), complex)
        for root in self._roots():
            matrix += root @ root.conj().T
        return matrix

    def pack(self) -> dict[str, Any]:
        pieces = [list(entry) for entry in self._pieces]
        return {"sites": self.sites, "dimension": self.dimension, "frame": self._frame, "pieces": pieces}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> DenseState:
        pieces = [(states, root) for states, root in packed["pieces"]]
        return cls(packed["sites"], packed["dimension"], lambda: pieces, packed["frame"])
