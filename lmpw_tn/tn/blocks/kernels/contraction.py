"""Compiled contractions of U(1)-block tensors with an MPO and its environments.

A bond is an array of sector sizes. Local state p leads from left sector l to right sector
l + steps[p]. Everything is a flat buffer of row-major matrices, one for each right sector r:

    tensor        rows (p, l, i)            columns j in r
    environment   rows: bra j in r          columns (channel b, ket j in r − shifts[b])
    half product  rows as in the tensor     columns as in the environment

    ┌── x ──┐
    L ─ W ─ R      The half product is L·W·x. It gives H_eff·x with R, the next L with x†,
    └─  │  ─┘      and the directions in which a bond should grow.

A plan lists the small matrix products of one contraction. It is made once and run many times.
"""

from __future__ import annotations

import numpy as np

from .blas import ADJOINT, NO, TRANSPOSE, gemm, helper, kernel, long_kernel, stev

_INTO_HALF, _INTO_SPARE, _FROM_TENSOR, _FROM_SPARE, _CLEAR = range(5)


@kernel
def stack(near: np.ndarray, far: np.ndarray, steps: np.ndarray, sign: int) -> np.ndarray:
    """Row r holds where each near[r − sign · steps[p]] starts when they are stacked, then their sum."""
    table = np.zeros((len(far), len(steps) + 1), np.int64)
    for r in range(len(far)):
        for p in range(len(steps)):
            sector = r - sign * steps[p]
            table[r, p + 1] = table[r, p] + (near[sector] if 0 <= sector < len(near) else 0)
    return table


@helper
def starts(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(rows) + 1, np.int64)
    for r in range(len(rows)):
        offsets[r + 1] = offsets[r] + rows[r] * columns[r]
    return offsets


@helper
def _last(table: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(table), np.int64)
    for r in range(len(table)):
        totals[r] = table[r, table.shape[1] - 1]
    return totals


@kernel
def plan(
    left: np.ndarray,
    right: np.ndarray,
    bra: np.ndarray,
    steps: np.ndarray,
    left_shifts: np.ndarray,
    right_shifts: np.ndarray,
    entries: np.ndarray,
    left_identity: int,
    right_identity: int,
    complete: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The products for L·W·x and for closing it with R, and the half product's rows and columns.

    `entries` has a row (a, in, b, out) for each nonzero of W, sorted. An identity channel of an
    environment is never multiplied. Half products exist for the sectors where `bra` is nonzero.
    With `complete` their empty blocks are cleared, so that each can be used as one matrix.
    """
    one = np.int64(1)
    rows, inner, columns = (
        stack(left, right, steps, one),
        stack(left, left, left_shifts, one),
        stack(right, right, right_shifts, one),
    )
    heights, widths = _last(rows), _last(columns)
    for r in range(len(right)):
        widths[r] *= bra[r] > 0
    at_x, at_half = starts(heights, right), starts(heights, widths)
    at_left, at_right = starts(left, _last(inner)), starts(right, _last(columns))
    states, channels = len(steps), len(right_shifts)
    touched = np.zeros((len(right), states, channels), np.int64)
    first = np.empty((2 * len(entries) * len(left) + touched.size, 11), np.int64)
    count = begin = 0
    while begin < len(entries):
        a, p, end = entries[begin, 0], entries[begin, 1], begin
        while end < len(entries) and entries[end, 0] == a and entries[end, 1] == p:
            end += 1
        for ket in range(len(left)):
            r, moved = ket + steps[p], ket + left_shifts[a]
            if not (0 <= r < len(right) and 0 <= moved < len(left)) or left[ket] * right[r] * left[moved] == 0:
                continue
            kind = _FROM_TENSOR if a == left_identity else _INTO_HALF if end == begin + 1 else _INTO_SPARE
            e = begin
            while e < end:
                b, out = entries[e, 2], entries[e, 3]
                target = moved + steps[out]
                if not (0 <= target < len(right)) or widths[target] == 0:
                    e += 1
                    continue
                row = first[count]
                count += 1
                row[0], row[1], row[2], row[3] = kind, left[moved], right[r], left[ket]
                row[4], row[5] = at_left[moved] + inner[moved, a], inner[moved, len(left_shifts)]
                row[6] = at_x[r] + rows[r, p] * right[r]
                row[7], row[8] = (
                    at_half[target] + rows[target, out] * widths[target] + columns[target, b],
                    widths[target],
                )
                row[9], row[10] = e, touched[target, out, b]
                if kind == _INTO_SPARE:
                    kind = _FROM_SPARE
                else:
                    touched[target, out, b] = 1
                    e += 1
        begin = end
    second = np.empty((touched.size, 8), np.int64)
    closing = 0
    for r in range(len(right)):
        for b in range(channels):
            width = columns[r, b + 1] - columns[r, b]
            for p in range(states):
                height = rows[r, p + 1] - rows[r, p]
                place = at_half[r] + rows[r, p] * widths[r] + columns[r, b]
                if height * width * widths[r] == 0:
                    continue
                if not touched[r, p, b]:
                    if complete:
                        row = first[count]
                        row[0], row[1], row[2], row[7], row[8] = _CLEAR, height, width, place, widths[r]
                        count += 1
                    continue
                row = second[closing - 1]
                if closing and row[5] == at_right[r] + columns[r, b] and row[3] + row[0] * widths[r] == place:
                    row[0] += height  # the block right below the last one joins its product
                    continue
                row = second[closing]
                closing += 1
                row[0], row[1], row[2], row[3], row[4] = height, right[r], width, place, widths[r]
                row[5], row[6], row[7] = (
                    at_right[r] + columns[r, b],
                    at_x[r] + rows[r, p] * right[r],
                    b == right_identity,
                )
    return first[:count], second[:closing], heights, widths


@helper
def _add(
    source: np.ndarray,
    at: int,
    stride: int,
    target: np.ndarray,
    to: int,
    pitch: int,
    m: int,
    n: int,
    factor: complex,
    keep: int,
) -> None:
    for i in range(m):
        x, y = np.uint64(at + i * stride), np.uint64(to + i * pitch)  # unsigned, so that the loops vectorise
        if keep:
            for j in range(np.uint64(n)):
                target[y + j] += factor * source[x + j]
        else:
            for j in range(np.uint64(n)):
                target[y + j] = factor * source[x + j]


@kernel
def half_product(
    ops: np.ndarray, values: np.ndarray, left: np.ndarray, x: np.ndarray, half: np.ndarray, spare: np.ndarray
) -> None:
    zero = np.int64(0)
    for i in range(len(ops)):
        kind, m, n, k, at_x, to, pitch, keep = (
            ops[i, 0],
            ops[i, 1],
            ops[i, 2],
            ops[i, 3],
            ops[i, 6],
            ops[i, 7],
            ops[i, 8],
            ops[i, 10],
        )
        if kind == _INTO_HALF:
            gemm(
                (
                    NO,
                    NO,
                    n,
                    m,
                    k,
                    values[ops[i, 9]],
                    (x, at_x),
                    n,
                    (left, ops[i, 4]),
                    ops[i, 5],
                    1.0 * keep,
                    (half, to),
                    pitch,
                )
            )
        elif kind == _INTO_SPARE:
            gemm((NO, NO, n, m, k, 1.0, (x, at_x), n, (left, ops[i, 4]), ops[i, 5], 0.0, (spare, zero), n))
        elif kind == _CLEAR:
            for row in range(m):
                for j in range(n):
                    half[to + row * pitch + j] = 0
        elif kind == _FROM_TENSOR:
            _add(x, at_x, n, half, to, pitch, m, n, values[ops[i, 9]], keep)
        else:
            _add(spare, zero, n, half, to, pitch, m, n, values[ops[i, 9]], keep)


@helper
def _close(ops: np.ndarray, half: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] = 0
    unit = out[0] + 1
    for i in range(len(ops)):
        m, n, k, at, pitch = ops[i, 0], ops[i, 1], ops[i, 2], ops[i, 3], ops[i, 4]
        if ops[i, 7]:
            _add(half, at, pitch, out, ops[i, 6], n, m, n, unit, np.int64(1))
        else:
            gemm((TRANSPOSE, NO, n, m, k, 1.0, (right, ops[i, 5]), pitch, (half, at), pitch, 1.0, (out, ops[i, 6]), n))


@kernel
def next_environment(
    x: np.ndarray, half: np.ndarray, heights: np.ndarray, sizes: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """x† times its own complete half product."""
    at_x, at_half, at_out = starts(heights, sizes), starts(heights, widths), starts(sizes, widths)
    out = np.zeros(at_out[len(sizes)], x.dtype)
    for r in range(len(sizes)):
        m, n, k = sizes[r], widths[r], heights[r]
        if m * n * k:
            gemm((NO, ADJOINT, n, m, k, 1.0, (half, at_half[r]), n, (x, at_x[r]), m, 0.0, (out, at_out[r]), n))
    return out


@kernel
def absorb(
    matrix: np.ndarray,
    new: np.ndarray,
    offset: int,
    tensor: np.ndarray,
    old: np.ndarray,
    right: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """A bond matrix times the next tensor, which is stored for the opposite direction.

    `steps` lead from the sectors of `old` to those of `right`. Sector s of `old` is s − offset of `new`.
    """
    one = np.int64(1)
    stored, rows = stack(right, old, steps, -one), stack(new, right, steps + offset, one)
    at_stored, at_out = starts(_last(stored), old), starts(_last(rows), right)
    out = np.zeros(at_out[len(right)], tensor.dtype)
    at_matrix = 0
    for s in range(max(0, offset), min(len(old), len(new) + offset)):
        m, k = new[s - offset], old[s]
        for p in range(len(steps)):
            r = s + steps[p]
            if 0 <= r < len(right) and m * k * right[r]:
                n = right[r]
                source, to = at_stored[s] + stored[s, p] * k, at_out[r] + rows[r, p] * n
                gemm((TRANSPOSE, NO, n, m, k, 1.0, (tensor, source), k, (matrix, at_matrix), k, 0.0, (out, to), n))
        at_matrix += m * k
    return out


@helper
def _ritz(
    diagonal: np.ndarray, beside: np.ndarray, size: int, time: float, cap: float, out: np.ndarray
) -> tuple[float, float]:
    """exp(−time·T)e₁ of the tridiagonal T, normalised into `out`; its log norm; and its energy.

    An infinite time gives the lowest eigenvector. A negative one amplifies by at most e^cap, and leaves
    levels far above that alone: they hold only truncation noise, which long steps would blow up.
    """
    levels, spare = diagonal[:size].copy(), beside[:size].copy()
    vectors, work, info = np.zeros(size * size), np.zeros(2 * size), np.zeros(1, np.int32)
    stev((86, size, (levels, 0), (spare, 0), (vectors, 0), size, (work, 0), (info, 0)))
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
    first: np.ndarray,
    second: np.ndarray,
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
        half_product(first, values, left, v, half, spare)
        _close(second, half, right, w)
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
