"""A dense mixed state, kept as weighted vectors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core.state import Root, State
from ..operators.frames import in_other_frame
from ..operators.matrices import has_terms
from ..operators.spaces import Space
from ..operators.terms import Operator, check_dense
from ..solvers.gibbs import NEGLIGIBLE_WEIGHT
from ..support import limits
from .partition import Blocked

Piece = tuple[np.ndarray, np.ndarray]
"""Basis states, and a matrix R on them. The piece adds R R† to the density matrix."""


def piece(states: np.ndarray, vectors: np.ndarray, weights: np.ndarray) -> Piece:
    kept = weights > NEGLIGIBLE_WEIGHT
    return states, vectors[:, kept] * np.sqrt(weights[kept])


class DenseState(State):
    """U (Σ R R†) U†, where U is the `frame` of every site. The pieces are worked out on first use.

    `known_mean` answers for the operators that need no eigenvectors, and gives None for the others.
    """

    kind = "dense"

    def __init__(
        self,
        sites: int,
        space: Space,
        pieces: Callable[[], Sequence[Piece]],
        frame: np.ndarray | None = None,
        known_mean: Callable[[Operator], float | None] | None = None,
    ) -> None:
        self._set_sites(sites, space)
        self._make_pieces = pieces
        self._frame = None if frame is None or (frame == np.eye(space.widest)).all() else frame
        self._known_mean = known_mean

    @cached_property
    def _pieces(self) -> list[Piece]:
        return [(states, root) for states, root in self._make_pieces() if root.size]

    def measure(self, operator: Operator) -> float:
        if self._known_mean is not None and (mean := self._known_mean(operator)) is not None:
            return mean
        if self._frame is not None:
            small = operator.size <= limits.MAX_MATRIX_DIMENSION
            if small and (not has_terms(operator) or max(map(len, operator.terms), default=0) > 6):
                matrix = operator.to_scipy()
                roots = self.roots(np.eye(self.space.widest))
                return float(sum(np.vdot(root, matrix @ root).real for root, _ in roots))
            operator = operator.rotated(self._frame)
        groups = list({states.tobytes(): states for states, _ in self._pieces}.values())
        blocks, places = Blocked(operator, groups), {states.tobytes(): k for k, states in enumerate(groups)}
        return float(sum(np.vdot(root, blocks.matrix(places[s.tobytes()]) @ root).real for s, root in self._pieces))

    @property
    def own_frame(self) -> np.ndarray:
        return super().own_frame if self._frame is None else self._frame

    def roots(self, frame: np.ndarray) -> Iterator[Root]:
        shape = self.space.levels(self.sites)
        columns = max(1, min(1024, 2**23 // math.prod(shape)))
        for states, root in self._pieces:
            for first in range(0, root.shape[1], columns):
                part = root[:, first : first + columns]
                whole = np.zeros((math.prod(shape), part.shape[1]), part.dtype)
                whole[states] = part
                yield Root(in_other_frame(whole, self.own_frame, frame, shape))

    def _reduced(self, kept: list[int]) -> np.ndarray:
        return self._reduced_from_roots(kept)

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.space)
        return self._reduced(list(range(self.sites)))

    def pack(self) -> dict[str, Any]:
        pieces = [list(entry) for entry in self._pieces]
        return {"sites": self.sites, "dimension": self.space.pack(), "frame": self._frame, "pieces": pieces}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> DenseState:
        pieces = [(states, root) for states, root in packed["pieces"]]
        return cls(packed["sites"], Space.of(packed["dimension"]), lambda: pieces, packed["frame"])
