"""Eigenvectors of the small matrices of a sweep."""

from __future__ import annotations

import math

import numpy as np

from .blas import INTEGER, LOWER, WITH_VECTORS, heevd
from .compiling import kernel, loop
from .dense import multiply, overlap
from .pool import blank, empty
from .shapes import ADJOINT_FIRST, PLAIN, Block, Reals

_LARGEST_OWN = 48
"""Up to this size LAPACK spends most of its time between its subroutines."""
_VANISHING = 1e-200
"""Of a square, in units of the largest entry."""


@kernel
def room_for_turns(size: int) -> Reals:
    """Several times what `rotations` needs."""
    return empty(np.float64, 3 * (8 * size * size + 64))


@loop
def rotations(levels: Reals, beside: Reals, turns: Reals) -> int:
    """Diagonalise a tridiagonal matrix by QL with implicit shifts. beside[i] lies between i and i + 1.

    Lanczos needs its eigenvectors only to act on two vectors, so the rotations are listed in `turns`, each as its first
    row, its cosine and its sine. Gives the length of that list, or −1 if it would not fit.
    Each rotation waits for the one before, so they are written to wait for its division but not for its square root.
    """
    n, count = len(levels), 0
    beside[n - 1], size = 0.0, 1e-300
    for i in range(n):
        size = max(size, abs(levels[i]) + abs(beside[i]))
    for i in range(n):
        levels[i], beside[i] = levels[i] / size, beside[i] / size
    for low in range(n):
        while True:
            high = low
            while abs(beside[high]) > 3e-17:
                high += 1
            if high == low:
                break
            if count + 3 * n > len(turns):
                return -1
            g = (levels[low + 1] - levels[low]) / (2 * beside[low])
            g = levels[high] - levels[low] + beside[low] / (g + math.copysign(math.sqrt(g * g + 1), g))
            sine, cosine, sine_squared, moved = 1.0, 1.0, 1.0, 0.0
            for back in range(high - low):
                j, k, at = np.uint64(high - 1 - back), np.uint64(high - back), np.uint64(count)
                f, b, f_squared = sine * beside[j], cosine * beside[j], sine_squared * beside[j] * beside[j]
                square = f_squared + g * g
                beside[k] = r = math.sqrt(square)
                if square < _VANISHING:
                    f, f_squared, g, square, r = 0.0, 0.0, 1.0, 1.0, 1.0
                inverse, level = 1 / square, levels[k] - moved
                twist = (levels[j] - level) * f + 2 * g * b
                sine, cosine, sine_squared = f * inverse * r, g * inverse * r, f * f * inverse
                moved = f * twist * inverse
                levels[k], g = level + moved, g * twist * inverse - b
                turns[at], turns[at + np.uint64(1)], turns[at + np.uint64(2)] = high - 1 - back, cosine, sine
                count += 3
            levels[low] -= moved
            beside[low], beside[high] = g, 0.0
    for i in range(n):
        levels[i] *= size
    return count


@loop
def _reflect(both: Reals, levels: Reals, beside: Reals, work: Reals) -> None:
    """Householder's reflections, which make the left half of `both` tridiagonal. They act on its right half too."""
    n = len(levels)
    for k in range(n):
        m, at = n - 1 - k, 2 * n * k + k
        row, levels[k] = both[at + 1 : at + 1 + m], both[at]
        norm = math.sqrt(overlap(row, row))
        beside[k] = row[0] if m == 1 else 0.0
        if m < 2 or norm * norm < _VANISHING:
            continue
        beside[k], scale = -math.copysign(norm, row[0]), 1 / math.sqrt(norm * (norm + abs(row[0])))
        row[0] -= beside[k]
        # work has the rows v·both, v and v·both again, so that two of them in either order make a block.
        width = m + n
        first, v, again = work[:width], work[width : 2 * width], work[2 * width : 3 * width]
        for j in range(width):
            v[j] = scale * row[j] if j < m else 0.0
        rest = Block(both, at + 2 * n + 1, m, width, 2 * n)
        multiply(Block(work, 0, 1, width, width), Block(work, width, 1, m, width), rest, 1.0, False, PLAIN)
        half = overlap(v[:m], first) / 2
        for j in range(width):
            first[j] = again[j] = first[j] - half * v[j]
        multiply(rest, Block(work, width, 2, m, width), Block(work, 0, 2, width, width), -1.0, True, ADJOINT_FIRST)


@kernel
def _diagonalise_small(both: Reals, levels: Reals) -> bool:
    """Row i of `both` is that of a real matrix, then that of the identity, which becomes the vector of levels[i]."""
    n = len(levels)
    beside, work = empty(levels, n), room_for_turns(n)
    _reflect(both, levels, beside, work)
    count = rotations(levels, beside, work)
    for at in range(0, count, 3):
        upper, cosine, sine = np.uint64((2 * int(work[at]) + 1) * n), work[at + 1], work[at + 2]
        for j in range(upper, upper + np.uint64(n)):
            x, y = both[j], both[j + np.uint64(2 * n)]
            both[j], both[j + np.uint64(2 * n)] = cosine * x - sine * y, sine * x + cosine * y
    return count >= 0 and math.isfinite(overlap(levels, levels))


@kernel
def diagonalise(matrix: Block, levels: Reals) -> bool:
    """The rising levels of a Hermitian matrix, whose rows become those of V†. False if that fails."""
    n, data, at = matrix.rows, matrix.data, matrix.at
    if n > _LARGEST_OWN or data.itemsize > levels.itemsize:
        info, room = blank(INTEGER, 1), 2 * n * n + 70 * n + 8
        work, real_work, integers = empty(data, room), empty(levels, room), blank(INTEGER, 5 * n + 3)
        spaces = (work, 0), room, (real_work, 0), room, (integers, 0), len(integers)
        heevd((WITH_VECTORS, LOWER, n, matrix, n, (levels, 0), *spaces, (info, 0)))
        return info[0] == 0
    both, found, size = blank(levels, 2 * n * n), empty(levels, n), 1e-300
    for j in range(n * n):
        size = max(size, abs(data[at + j].real))
    for i in range(n):
        both[2 * n * i + n + i] = 1
        for j in range(n):
            both[2 * n * i + j] = data[at + n * i + j].real / size
    if not _diagonalise_small(both, found):
        return False
    for i in range(n):
        place = 0
        for j in range(n):
            place += found[j] < found[i] or (found[j] == found[i] and j < i)
        levels[place] = size * found[i]
        for j in range(n):
            data[at + n * place + j] = both[2 * n * i + n + j]
    return True
