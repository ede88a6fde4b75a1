"""All that a sweep of TDVP does at one site in real time. These kernels exist for complex tensors only."""

from __future__ import annotations

import cmath
import math

import numpy as np

from .compiling import kernel
from .contraction import absorb, advance, run
from .dense import overlap
from .eigen import room_for_turns, rotations
from .lanczos import assign, prepare, recur
from .plans import APPLY, plan
from .pool import blank, empty
from .sectors import starts
from .shapes import Bond, Ints, Reals, Rough, SiteOperator, Truncation, Vector
from .truncation import split
from .visits import FEW_ENTRIES, on_a_bond

_MOST_PRODUCTS = 200


@kernel
def _first_column(out: Vector, diagonal: Reals, beside: Reals, time: float) -> bool:
    """Set `out` to exp(−i·time·T)e₁ for the tridiagonal matrix T, which is overwritten. Tell whether that succeeded."""
    turns = room_for_turns(len(out))
    count, out[0] = rotations(diagonal, beside, turns), 1.0
    for at in range(0, count, 3):
        i, cosine, sine = int(turns[at]), turns[at + 1], turns[at + 2]
        out[i + 1], out[i] = sine * out[i] + cosine * out[i + 1], cosine * out[i] - sine * out[i + 1]
    for k in range(len(out)):
        out[k] *= cmath.exp(-1j * time * diagonal[k])
    for at in range(count - 3, -1, -3):
        i, cosine, sine = int(turns[at]), turns[at + 1], turns[at + 2]
        out[i + 1], out[i] = cosine * out[i + 1] - sine * out[i], cosine * out[i] + sine * out[i + 1]
    return count >= 0


@kernel
def _unitary(
    scratch: Rough,
    x: Vector,
    near: Bond,
    far: Bond,
    w: SiteOperator,
    left: Vector,
    right: Vector,
    idle: int,
    time: float,
    tolerance: float,
) -> tuple[Vector, int, bool]:
    """The normalised exp(−i·time·H_eff)x, the length that `scratch` should have had, and whether Lanczos converged.

    After m products its error is at most |time|ᵐ β₁⋯βₘ/m! (Jawecki, Auzinger and Koch, BIT 60, 157).
    """
    steps, room, pitches, widths = plan(near, far, *w[:4], APPLY, idle, 1 - idle)
    n, middle = len(x), starts(near.sizes, pitches)[len(pitches)]
    end = middle + starts(far.sizes, widths)[len(widths)]
    most = min(n, _MOST_PRODUCTS)
    needed = end + room + (most + 1) * n
    space = scratch if len(scratch) >= needed else empty(scratch, needed)
    first, second, half, basis = space[:middle], space[middle:end], space[end : end + room], space[end + room :]
    shift = prepare(first, left, near.sizes, pitches, 1 - idle, False)
    shift += prepare(second, right, far.sizes, widths, idle, True)
    out, diagonal, beside = empty(x, n), blank(np.float64, most), blank(np.float64, most)
    assign(out, x, 1 / math.sqrt(overlap(x, x)))
    assign(basis[:n], out, 1.0)
    size, bound = 0, 1.0
    while bound > tolerance and size < most:
        v, following, at = basis[size * n : size * n + n], basis[size * n + n : size * n + 2 * n], max(size - 1, 0)
        following[:] = 0
        run(steps, v, following, first, second, half, w.values)
        diagonal[size] = overlap(v, following)
        beside[size] = recur(following, v, basis[at * n : at * n + n], diagonal[size], beside[at])
        size += 1
        bound *= abs(time) * beside[size - 1] / size
    weights = blank(x, size)
    well = _first_column(weights, diagonal[:size], beside[:size], time)
    phase = cmath.exp(-1j * time * shift)
    out *= phase * weights[0]
    for i in range(1, size):
        v, weight = basis[i * n : i * n + n], phase * weights[i]
        for j in range(n):
            out[j] += weight * v[j]
    assign(out, out, 1 / math.sqrt(overlap(out, out)))
    return out, needed, well and (bound <= tolerance or size == n or abs(weights[size - 1]) <= tolerance)


@kernel
def visit_in_time(
    scratch: Rough,
    matrix: Vector,
    tensor: Vector,
    near: Bond,
    old: Bond,
    far: Bond,
    w: SiteOperator,
    left: Vector,
    right: Vector,
    noise: Vector,
    idle: int,
    time: float,
    tolerance: float,
    truncation: Truncation,
    last: bool,
) -> tuple[Vector, Vector, Vector, Ints, Ints, float, int, bool, bool]:
    """Take in the matrix, evolve the centre, split it unless it is the `last`, and evolve the next matrix back.

    It gives the tensor that stays, that matrix, the next environment, the new bond, the weight dropped, the length
    that `scratch` should have had, whether the cap cut any weight, and whether all went well.
    """
    x, needed, forth, back = absorb(matrix, near, tensor, old, far, w.local), 0, True, True
    small = len(x) < FEW_ENTRIES and scratch.itemsize < x.itemsize
    if not time:
        assign(x, x, 1 / math.sqrt(overlap(x, x)))
    elif small:
        x, _, forth = _unitary(blank(x, 0), x, near, far, w, left, right, idle, time, tolerance)
    else:
        x, needed, forth = _unitary(scratch, x, near, far, w, left, right, idle, time, tolerance)
    if last:
        return x, matrix, left, far.labels, far.sizes, 0.0, needed, False, forth
    x, matrix, labels, sizes, discarded, capped, well = split(x, left, near, far, w, idle, truncation, noise)
    bond, between = Bond(labels, sizes), on_a_bond(w, x)
    left = advance(x, left, near, bond, w, idle, idle)
    if time and small:
        matrix, _, back = _unitary(blank(x, 0), matrix, bond, far, between, left, right, idle, -time, tolerance)
    elif time:
        matrix, _, back = _unitary(scratch, matrix, bond, far, between, left, right, idle, -time, tolerance)
    return x, matrix, left, labels, sizes, discarded, needed, capped, well and forth and back
