"""A driver for quimb's `split` that works block by block.

What a symmetry forbids is exactly zero in the gates, and products keep it so. The blocks are read off those zeros, so
any abelian symmetry makes the decomposition cheaper and survives it, although the tensors stay plain arrays.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from quimb.tensor import decomp
from scipy import linalg, sparse

BLOCKS = "lmpw:blocks"
FINEST_CUTOFF = 1e-24
_GRAM_CUTOFF = 1e-13
"""Down to this weight, the eigenvalues of a Gram matrix serve, at under half the cost of an SVD."""
_NEAR = 1.6
"""Weights within this ratio may be one multiplet, which a weak field has split."""


@dataclass
class Truncation:
    """Drops relative weights below `cutoff` and beyond `max_bond`, and keeps count of what it dropped."""

    cutoff: float
    max_bond: int
    whole_multiplets: bool = False
    free_bond: int = 0
    """Up to this bond, far smaller weights are kept. They cost nothing, and all runs would drop the same ones."""
    discarded: float = 0.0
    capped: bool = False

    def kept(self, weights: np.ndarray) -> int:
        """Of falling weights that sum to 1."""
        wanted = max(1, int(np.count_nonzero(weights > self.cutoff)))
        free = int(np.count_nonzero(weights[: self.free_bond] > 1e-4 * self.cutoff))
        count = min(max(wanted, free), self.max_bond)
        if self.whole_multiplets and count < len(weights):
            low = max(1, count - 4)
            ratios = weights[low - 1 : count] / weights[low : count + 1].clip(1e-300)
            count = low + int(np.flatnonzero(ratios >= min(_NEAR, ratios.max()))[-1])
        self.discarded += float(weights[count:].sum())
        self.capped |= wanted > self.max_bond
        return count

    def masks(self, blocks: Sequence[np.ndarray], whole: float = 0.0) -> list[np.ndarray]:
        """Which of the weights of each block are kept. What they lack of the `whole` counts as dropped too."""
        weights = np.concatenate(blocks).clip(0)
        ranked, kept, total = np.argsort(-weights), np.zeros(len(weights), bool), float(weights.sum())
        kept[ranked[: self.kept(weights[ranked] / total)]] = True
        self.discarded += max(0.0, whole / total - 1 - 1e-14)
        ends = itertools.accumulate(map(len, blocks), initial=0)
        return [kept[begin:end] for begin, end in itertools.pairwise(ends)]

    def options(self) -> dict[str, Any]:
        return {"method": BLOCKS, "truncation": self}


def _blocks(x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of each. A row's first nonzero usually names its block; otherwise they are searched."""
    filled = x != 0
    first = filled.argmax(axis=1)
    first[~filled[np.arange(len(x)), first]] = -1
    rows = first == np.unique(first[first >= 0])[:, None]
    columns = np.array([filled[own].any(axis=0) for own in rows])
    if columns.sum(axis=0).max() > 1:
        touching = sparse.csr_array(columns.astype(np.float32) @ columns.T)
        count, merged = sparse.csgraph.connected_components(touching, directed=False)
        rows, columns = (np.array([part[merged == k].any(axis=0) for k in range(count)]) for part in (rows, columns))
    return [(np.flatnonzero(i), np.flatnonzero(j)) for i, j in zip(rows, columns, strict=True)]


def left_vectors(block: np.ndarray, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """The squared singular values, in any order, and their left vectors."""
    if cutoff >= _GRAM_CUTOFF and len(block) < 1.5 * block.shape[1]:
        return np.linalg.eigh(block @ block.conj().T)
    try:
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
    except np.linalg.LinAlgError:
        vectors, values, _ = linalg.svd(block, full_matrices=False, lapack_driver="gesvd")
    return values**2, vectors


@decomp.register_split_driver(BLOCKS)
def _split(x: np.ndarray, absorb: int | None, truncation: Truncation | None = None) -> tuple[Any, Any, Any]:
    """As U, s, V†. Without a `truncation` it is a QR decomposition. Apart, the singular values fall."""
    if absorb == decomp.get_Us_VH:
        isometry, _, rest = _split(x.T, decomp.get_U_sVH, truncation)
        return rest.T, None, isometry.T
    places = _blocks(x)
    blocks = [x[rows][:, columns] for rows, columns in places]
    if truncation is None:
        factors = [np.linalg.qr(block) for block in blocks]
    else:
        found = [left_vectors(block, truncation.cutoff) for block in blocks]
        masks = truncation.masks([weights for weights, _ in found])
        isometries = [vectors[:, mask] for (_, vectors), mask in zip(found, masks, strict=True)]
        factors = [(u, u.conj().T @ block) for u, block in zip(isometries, blocks, strict=True)]  # type: ignore[misc]
    size, at = sum(len(rest) for _, rest in factors), 0
    left, right = np.zeros((len(x), size), x.dtype), np.zeros((size, x.shape[1]), x.dtype)
    for (rows, columns), (isometry, rest) in zip(places, factors, strict=True):
        left[rows, at : at + len(rest)], right[at : at + len(rest), columns] = isometry, rest
        at += len(rest)
    if absorb is not None:
        return left, None, right
    values = np.linalg.norm(right, axis=1)
    ranked = np.argsort(-values)
    return left[:, ranked], values[ranked], (right / values[:, None])[ranked]
