"""Orthonormal columns, from products of blocks. On our sizes that is several times faster than Householder's QR."""

from __future__ import annotations

import math

import numpy as np

from .compiling import kernel, loop
from .dense import add, multiply, overlap, transpose
from .pool import blank, empty
from .shapes import ADJOINT_FIRST, PLAIN, Block, Vector

_MOST_PASSES = 8


@kernel
def polish(columns: Block) -> None:
    """For columns that are orthonormal to 1e-2 or better. Each is mixed only with those before it."""
    h, k = columns.rows, columns.columns
    mixing, copy = Block(blank(columns.data, k * k), 0, k, k, k), Block(blank(columns.data, h * k), 0, h, k, k)
    for _ in range(_MOST_PASSES):
        multiply(mixing, columns, columns, -1.0, False, ADJOINT_FIRST)
        for i in range(k):
            mixing.data[i * k + i] = (mixing.data[i * k + i] + 1) / 2
            for j in range(i):
                mixing.data[i * k + j] = 0
        off = overlap(mixing.data, mixing.data)
        if off > 1e-29:
            add(copy, columns, 1.0, False)
            multiply(columns, copy, mixing, 1.0, True, PLAIN)
        if off < 1e-15:
            break


@kernel
def project_out(columns: Block, others: Block) -> None:
    k, extra = others.columns, columns.columns
    if k:
        overlaps = Block(empty(columns.data, k * extra), 0, k, extra, extra)
        multiply(overlaps, others, columns, 1.0, False, ADJOINT_FIRST)
        multiply(columns, others, overlaps, -1.0, True, PLAIN)


@loop
def _gram_schmidt(rows: Vector, count: int, noise: Vector, at: int, floor: float) -> float:
    """The least squared norm that a row had left. One that had less than `floor` is drawn afresh."""
    h, least = len(rows) // count, np.inf
    for i in range(count):
        row = rows[i * h : i * h + h]
        for other in range(i):
            earlier, part = rows[other * h : other * h + h], 0 * rows[0]
            for j in range(h):
                part += earlier[j].conjugate() * row[j]
            for j in range(h):
                row[j] -= part * earlier[j]
        norm = overlap(row, row)
        least = min(least, norm)
        if norm < floor:
            for j in range(h):
                row[j] = noise[(at + i * h + j) % len(noise)]
            norm = overlap(row, row)
        scale = 1 / math.sqrt(norm)
        for j in range(h):
            row[j] *= scale
    return least


@kernel
def complete(columns: Block, others: Block, noise: Vector) -> bool:
    """Make any columns orthonormal, and orthogonal to the orthonormal `others`. False if that fails."""
    h, extra = columns.rows, columns.columns
    rows = Block(empty(noise, h * extra), 0, extra, h, h)
    for attempt in range(_MOST_PASSES):
        project_out(columns, others)
        transpose(rows, columns)
        # A unit vector that all but vanishes was only rounding, which can lie within the others time after time.
        least = _gram_schmidt(rows.data, extra, noise, attempt * h * extra, 1e-10 if attempt else 1e-200)
        transpose(columns, rows)
        if attempt and least > 0.1:
            return True
    return False
