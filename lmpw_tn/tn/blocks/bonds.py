"""Choosing a bond's basis: keep the Schmidt vectors that have weight, and add those that H fills next.

One-site TDVP and DMRG never grow a bond by themselves. The added directions are random mixtures
of the terms of H that cross the bond, applied to the kept vectors. They carry no weight yet, and
they reach the next bond through the environment, so terms between distant sites are seen too.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...support.errors import AccuracyError
from .kernels import contraction as kernels
from .kernels.blas import ADJOINT, NO, eigh, gemm, helper, kernel, long_kernel, qr_build, qr_factor
from .mps import Bond, SiteOperator, half_product

_LEFT_FOR_GROWTH = 0.12
"""The share of a capped bond that is kept free for new directions."""


@dataclass(frozen=True)
class Truncation:
    cutoff: float
    """Schmidt weights below this are dropped."""
    max_bond: int
    growth: float
    """New directions per kept one."""


class Split(NamedTuple):
    """x ≈ isometry · matrix, with the new `bond` between them."""

    isometry: np.ndarray
    matrix: np.ndarray
    bond: Bond
    discarded: float
    capped: bool


@cache
def _noise(dtype: np.dtype) -> np.ndarray:
    """Fixed, so that a solve can be repeated exactly."""
    return np.random.default_rng(0).standard_normal(262_139).astype(dtype)


@long_kernel
def schmidt(x: np.ndarray, heights: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The rising eigenvalues of each block's Gram matrix x†x, its eigenvectors as rows of V†, and a status.

    This is several times faster than an SVD, and resolves weights down to about 1e-15.
    """
    at_x, at_vectors = kernels.starts(heights, sizes), kernels.starts(sizes, sizes)
    total = largest = 0
    for size in sizes:
        total, largest = total + size, max(largest, size)
    room = 2 * largest * largest + 70 * largest + 8
    weights, vectors = np.zeros(total), np.zeros(at_vectors[len(sizes)], x.dtype)
    work, real_work, integers, info = (
        np.empty(room, x.dtype),
        np.empty(room),
        np.empty(room, np.int32),
        np.zeros(1, np.int32),
    )
    at = failed = 0
    for r in range(len(sizes)):
        n, h = sizes[r], heights[r]
        if n * h:
            gemm((NO, ADJOINT, n, n, h, 1.0, (x, at_x[r]), n, (x, at_x[r]), n, 0.0, (vectors, at_vectors[r]), n))
            eigh(
                (
                    86,
                    76,
                    n,
                    (vectors, at_vectors[r]),
                    n,
                    (weights, at),
                    (work, 0),
                    room,
                    (real_work, 0),
                    room,
                    (integers, 0),
                    room,
                    (info, 0),
                )
            )
            failed += info[0] != 0
        at += n
    return weights, vectors, failed


@kernel
def kept_vectors(
    x: np.ndarray,
    heights: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    vectors: np.ndarray,
    floor: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """How many weights of each sector reach `floor`, and their left Schmidt vectors times √s.

    A direction matters by s times its residuals on both sides of the bond, so each side gets √s.
    """
    counts = np.zeros(len(sizes), np.int64)
    at_x, at_vectors = kernels.starts(heights, sizes), kernels.starts(sizes, sizes)
    out = np.empty(len(x), x.dtype)
    end = to = 0
    for r in range(len(sizes)):
        n, h, k = sizes[r], heights[r], 0
        end += n
        while k < min(n, h, most) and weights[end - 1 - k] >= floor:
            k += 1
            for j in range(n):
                vectors[at_vectors[r] + (n - k) * n + j] *= weights[end - k] ** -0.25
        if k:
            gemm(
                (
                    ADJOINT,
                    NO,
                    k,
                    h,
                    n,
                    1.0,
                    (vectors, at_vectors[r] + (n - k) * n),
                    n,
                    (x, at_x[r]),
                    n,
                    0.0,
                    (out, to),
                    k,
                )
            )
        counts[r], most, to = k, most - k, to + h * k
    return counts, out[:to]


@helper
def _sample(
    half: np.ndarray,
    at: int,
    width: int,
    pitch: int,
    adjoint: np.ndarray,
    h: int,
    k: int,
    extra: int,
    noise: np.ndarray,
) -> None:
    """Below the k orthonormal rows of `adjoint`, write `extra` rows for the strongest other directions of `half`.

    This is a randomised range finder with one power iteration, which halves the error at equal bond.
    """
    spare = np.empty(extra * max(width, k), adjoint.dtype)
    for j in range(extra * width):
        spare[j] = noise[j % len(noise)]
    gemm((ADJOINT, NO, h, extra, width, 1.0, (half, at), pitch, (spare, 0), width, 0.0, (adjoint, k * h), h))
    for _ in range(2 if k else 0):
        gemm((ADJOINT, NO, k, extra, h, 1.0, (adjoint, 0), h, (adjoint, k * h), h, 0.0, (spare, 0), k))
        gemm((NO, NO, h, extra, k, -1.0, (adjoint, 0), h, (spare, 0), k, 1.0, (adjoint, k * h), h))
    gemm((NO, NO, width, extra, h, 1.0, (half, at), pitch, (adjoint, k * h), h, 0.0, (spare, 0), width))
    gemm((ADJOINT, NO, h, extra, width, 1.0, (half, at), pitch, (spare, 0), width, 0.0, (adjoint, k * h), h))


@long_kernel
def grow(
    x: np.ndarray,
    heights: np.ndarray,
    sizes: np.ndarray,
    kept: np.ndarray,
    counts: np.ndarray,
    half: np.ndarray,
    widths: np.ndarray,
    new: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """An isometry with new[r] columns that holds the kept vectors and samples of `half`, and isometry†·x."""
    at_x, at_kept, at_half = (
        kernels.starts(heights, sizes),
        kernels.starts(heights, counts),
        kernels.starts(heights, widths),
    )
    at_isometry, at_matrix = kernels.starts(heights, new), kernels.starts(new, sizes)
    isometry, matrix = np.empty(at_isometry[len(new)], x.dtype), np.empty(at_matrix[len(new)], x.dtype)
    info = np.zeros(1, np.int32)
    for r in range(len(new)):
        h, k, total, pitch = heights[r], counts[r], new[r], widths[r]
        if total == 0:
            continue
        adjoint, factors, work = np.empty(total * h, x.dtype), np.empty(total, x.dtype), np.empty(64 * total, x.dtype)
        for j in range(k):  # the heaviest first, so that QR leaves them as they are
            column, norm = at_kept[r] + k - 1 - j, 0.0
            for i in range(h):
                norm += abs(kept[column + i * k]) ** 2
            for i in range(h):
                adjoint[j * h + i] = np.conj(kept[column + i * k]) * (1 / np.sqrt(norm))
        if total > k:  # the first two channels do not cross the bond
            _sample(half, at_half[r] + 2 * k, pitch - 2 * k, pitch, adjoint, h, k, total - k, noise)
        qr_factor((h, total, (adjoint, 0), h, (factors, 0), (work, 0), len(work), (info, 0)))
        qr_build((h, total, total, (adjoint, 0), h, (factors, 0), (work, 0), len(work), (info, 0)))
        for i in range(h):
            for j in range(total):
                isometry[at_isometry[r] + i * total + j] = np.conj(adjoint[j * h + i])
        n = sizes[r]
        if n:
            gemm((NO, NO, n, total, h, 1.0, (x, at_x[r]), n, (adjoint, 0), h, 0.0, (matrix, at_matrix[r]), n))
    return isometry, matrix


@kernel
def _new_sizes(
    counts: np.ndarray, heights: np.ndarray, widths: np.ndarray, growth: float, least: int, most: int
) -> np.ndarray:
    """Each sector grows by the share `growth` and by `least` more, all scaled down to fit `most`."""
    new = np.zeros(len(counts), np.int64)
    wished = 0
    for r in range(len(counts)):
        new[r] = min(heights[r] - counts[r], widths[r] - 2 * counts[r], int(growth * counts[r] + 0.5) + least)
        wished, most = wished + new[r], most - counts[r]
    for r in range(len(counts)):
        given = min(new[r], int(new[r] * most / max(wished, 1) + 0.5))
        wished, most = wished - new[r], most - given
        new[r] = counts[r] + given
    return new


def split(
    x: np.ndarray,
    left: np.ndarray,
    bonds: tuple[Bond, Bond],
    charges: np.ndarray,
    w: SiteOperator,
    identity: int,
    rule: Truncation,
) -> Split:
    """Split the normalised centre tensor x, whose left environment is `left`."""
    near, far = bonds
    sizes = np.zeros(len(far.sizes) + 2 * w.reach, np.int64)  # room for the sectors that H can open
    sizes[w.reach : len(sizes) - w.reach] = far.sizes
    steps = charges + (near.lowest - far.lowest + w.reach)
    heights = kernels.stack(near.sizes, sizes, steps, 1)[:, -1].copy()
    weights, vectors, failed = schmidt(x, heights, sizes)
    if failed:
        raise AccuracyError("LAPACK could not diagonalise a bond. Try a slightly different --accuracy.")
    ranked = np.sort(weights)
    wanted = max(1, len(ranked) - int(ranked.searchsorted(rule.cutoff)))
    count = wanted
    if wanted > rule.max_bond * (1 - _LEFT_FOR_GROWTH) and heights.sum() > rule.max_bond:
        count = max(1, int(rule.max_bond * (1 - _LEFT_FOR_GROWTH)))
    counts, kept = kept_vectors(x, heights, sizes, weights, vectors, ranked[-count], count)
    half = half_product(kept, left, (near.sizes, counts, heights), steps, w, identity)
    least = max((len(w.right_shifts) - 1) // 2, 5 // len(sizes))
    new = _new_sizes(counts, heights, half.widths, rule.growth, least, rule.max_bond)
    isometry, matrix = grow(x, heights, sizes, kept, counts, half.data, half.widths, new, _noise(x.dtype))
    used = new.nonzero()[0]
    bond = Bond(far.lowest - w.reach + int(used[0]), new[used[0] : used[-1] + 1])
    return Split(
        isometry,
        matrix,
        bond,
        max(0.0, float(ranked[:-count].sum())),
        count < wanted or count == rule.max_bond < heights.sum(),
    )
