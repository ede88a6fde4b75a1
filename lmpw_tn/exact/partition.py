"""The basis states of each sector, and an operator's matrix within each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.bases import Basis
from ..operators import sites as site
from ..operators.matrices import MatrixOperator
from ..operators.spaces import Space
from ..operators.terms import Operator, real_if_possible
from ..support import limits

_WITHOUT_SCIPY = 256
ALWAYS_DENSE = 512
"""The lowest level of a matrix of up to so many rows is never left to an iteration."""


def sector_states(basis: Basis) -> dict[int, np.ndarray]:
    """For the sectors that sharp charges allow."""
    codes = basis.grading.state_sectors()
    order = np.argsort(codes, kind="stable")
    sectors, firsts = np.unique(codes[order], return_index=True)
    parts = zip(sectors.tolist(), np.split(order, firsts[1:]), basis.allows(sectors), strict=True)
    return {sector: states for sector, states, allowed in parts if allowed}


def within_limits(sizes: Sequence[float]) -> bool:
    """Whether sectors of these sizes can be diagonalised without any further symmetry, and their eigenvectors kept."""
    return max(sizes) <= limits.MAX_SECTOR_DIMENSION and sum(sizes) <= limits.MAX_SECTOR_STATES


def flipped_states(space: Space, sites: int, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The basis states that a flip of all spins makes of these, and the signs that it gives them."""
    shape, kinds = space.levels(sites), space.kinds(sites)
    pairs = list(zip(kinds, np.unravel_index(states, shape), strict=True))
    images = np.ravel_multi_index([site.flipped_levels(kind)[levels] for kind, levels in pairs], shape)
    return images, np.prod([site.spin_flip(kind).sum(axis=0)[levels] for kind, levels in pairs], axis=0)


class Blocked:
    """The blocks of an operator on each of the `groups` of states. Its terms are gone through once for all."""

    def __init__(self, operator: Operator, groups: Sequence[np.ndarray]) -> None:
        self._groups, self._edges = groups, np.cumsum([0, *map(len, groups)])
        self._given = operator if isinstance(operator, MatrixOperator) else None
        if self._given is None:
            states = np.concatenate(groups)
            self._whole = operator.block(states) if len(states) <= _WITHOUT_SCIPY else operator.sparse_block(states)

    def matrix(self, k: int) -> Any:
        """Sparse, if it is large and has come from terms."""
        if self._given is not None:
            return self._given.block(self._groups[k])
        window = slice(*self._edges[k : k + 2])
        part = self._whole[window, window]
        return part.toarray() if part.shape[0] <= _WITHOUT_SCIPY and hasattr(part, "toarray") else part

    def dense(self, k: int) -> np.ndarray:
        part = self.matrix(k)
        return real_if_possible(part if isinstance(part, np.ndarray) else part.toarray())


def lowest_levels(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """The lowest level, and perhaps some more, with their vectors as columns."""
    size = matrix.shape[0]
    if size <= 64:
        return np.linalg.eigh(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    from scipy import linalg, sparse

    entries = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    if size > ALWAYS_DENSE and 0 < entries < size**2 // 10:
        # ARPACK's tolerance is relative, so a level at 0 must be moved away from it.
        shift = 2 * abs(matrix).sum(axis=1).max()
        shifted = sparse.csr_array(matrix) - shift * sparse.eye_array(size)
        start = np.random.default_rng(0).standard_normal(size)
        try:
            vectors = sparse.linalg.eigsh(shifted, 1, which="SA", v0=start, ncv=40, maxiter=300)[1]
            return np.real(vectors.conj().T @ (matrix @ vectors))[0], vectors
        except sparse.linalg.ArpackError:
            pass  # the dense solver below always converges
    return linalg.eigh(matrix.toarray() if sparse.issparse(matrix) else matrix, subset_by_index=(0, 1))
