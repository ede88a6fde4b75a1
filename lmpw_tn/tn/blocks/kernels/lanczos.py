"""The exponential, or the lowest state, of one tensor's effective Hamiltonian."""

from __future__ import annotations

import numpy as np

from .blas import INTEGER, WITH_VECTORS, stev
from .compiling import helper, long_kernel
from .contraction import close, half_product


@helper
def _ritz(
    diagonal: np.ndarray, beside: np.ndarray, size: int, time: float, cap: float, out: np.ndarray
) -> tuple[float, float]:
    """exp(−time·T)e₁ of the tridiagonal T, normalised into `out`; its log norm; and its energy.

    An infinite time gives the lowest eigenvector. A negative one amplifies by at most e^cap, and leaves
    levels far above that alone: they hold only truncation noise, which long steps would blow up.
    """
    levels, spare = diagonal[:size].copy(), beside[:size].copy()
    vectors, work, info = np.zeros(size * size), np.zeros(2 * size), np.zeros(1, INTEGER)
    stev((WITH_VECTORS, size, (levels, 0), (spare, 0), (vectors, 0), size, (work, 0), (info, 0)))
    top = -np.inf
    for k in range(size):
        work[k] = -time * (levels[k] - diagonal[0]) if time < np.inf else -1e3 * k
        if time < 0 and work[k] > cap:
            work[k] = max(2 * cap - work[k], 0.0)
        top = max(top, work[k])
    norm = energy = 0.0
    for k in range(size):
        work[k] = np.exp(work[k] - top) * vectors[k * size]
        norm += work[k] ** 2
        energy += work[k] ** 2 * levels[k]
    for i in range(size):
        out[i] = 0.0
        for k in range(size):
            out[i] += vectors[k * size + i] * work[k] / np.sqrt(norm)
    return top + np.log(norm) / 2 - (time * diagonal[0] if time < np.inf else 0.0), energy / norm


@helper
def _overlap(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for j in range(len(x)):
        total += x[j].real * y[j].real + x[j].imag * y[j].imag
    return total


@long_kernel
def krylov(
    openings: np.ndarray,
    closings: np.ndarray,
    values: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    x: np.ndarray,
    half: np.ndarray,
    spare: np.ndarray,
    basis: np.ndarray,
    time: float,
    cap: float,
    tolerance: float,
    likely: int,
) -> tuple[np.ndarray, float, float, int]:
    """exp(−time·H_eff)x by Lanczos: the normalised result, ln of its norm over x's, its energy, the steps taken.

    `basis` has a row for each step allowed and one more. Convergence is not tested until shortly before `likely` steps.
    """
    n, most = len(x), len(basis) - 1
    diagonal, beside, weights, earlier = np.zeros(most), np.zeros(most), np.zeros(most), np.zeros(most)
    scale = 1 / np.sqrt(_overlap(x, x))
    for j in range(n):
        basis[0, j] = scale * x[j]
    size, log_norm, energy, error = 0, 0.0, 0.0, np.inf
    while error > tolerance and size < most:
        v, w, before = basis[size], basis[size + 1], basis[max(size - 1, 0)]
        half_product(openings, values, left, v, half, spare)
        close(closings, half, right, w)
        alpha, beta = _overlap(v, w), beside[size - 1] if size else 0.0
        for j in range(n):
            w[j] -= alpha * v[j] + beta * before[j]
        beta = np.sqrt(_overlap(w, w))
        diagonal[size], beside[size] = alpha, beta
        size += 1
        spanned = size == n or beta <= 1e-14 * (abs(alpha) + beside[0])
        if spanned or size == most or (size >= likely - 2 - likely // 8 and size % (1 + size // 16) == 0):
            error = log_norm
            log_norm, energy = _ritz(diagonal, beside, size, time, cap, weights)
            error = 0.0 if spanned else (0.03 * (log_norm - error)) ** 2  # in a long step the norm is last to settle
            for i in range(0 if spanned else size):
                error += (weights[i] - earlier[i]) ** 2
                earlier[i] = weights[i]
            error = np.sqrt(error)
        scale = 0.0 if spanned else 1 / beta
        for j in range(n):
            w[j] *= scale
    out = np.zeros(n, x.dtype)
    for i in range(size):
        v, weight = basis[i], weights[i]
        for j in range(n):
            out[j] += weight * v[j]
    scale = 1 / np.sqrt(_overlap(out, out))
    for j in range(n):
        out[j] *= scale
    return out, log_norm, energy, size
