"""The exponential, or the lowest state, of one tensor's effective Hamiltonian.

The products take nearly all of a sweep's time, and are twice as fast in single precision, where the tolerance allows.
"""

from __future__ import annotations

import math

import numpy as np

from .compiling import kernel, loop
from .contraction import run
from .dense import overlap
from .eigen import room_for_turns, rotations
from .plans import APPLY, plan
from .pool import blank, empty
from .sectors import starts
from .shapes import Bond, Exponential, Ints, Reals, Rough, SiteOperator, Vector

_NEGLIGIBLE = 1e-16
"""Of a normalised tensor's entries. Their products would be denormal in single precision, which is slow."""


@kernel
def _ritz(diagonal: Reals, beside: Reals, size: int, rule: Exponential, out: Reals) -> tuple[float, float]:
    """exp(−time·T)e₁ of the tridiagonal T, normalised into `out`; its log norm; and its energy.

    An infinite time gives the lowest eigenvector. A negative one amplifies by at most e^cap, and leaves
    levels far above that alone: they hold only truncation noise, which long steps would blow up.
    """
    levels, work, turns = empty(out, size), empty(out, size), room_for_turns(size)
    for k in range(size):
        levels[k], work[k], out[k] = diagonal[k], beside[k], k == 0
    count = rotations(levels, work, turns)
    if count < 0:
        return np.nan, np.nan
    for at in range(0, count, 3):
        i, cosine, sine = int(turns[at]), turns[at + 1], turns[at + 2]
        out[i], out[i + 1] = cosine * out[i] - sine * out[i + 1], sine * out[i] + cosine * out[i + 1]
    time, top, best = rule.time, -np.inf, 0
    for k in range(size):
        work[k] = -time * (levels[k] - diagonal[0]) if time < np.inf else -levels[k]
        if time < 0 and work[k] > rule.cap:
            work[k] = max(2 * rule.cap - work[k], 0.0)
        if work[k] > top:
            top, best = work[k], k
    norm = energy = 0.0
    for k in range(size):
        out[k] = math.exp(work[k] - top) * out[k] if time < np.inf else math.copysign(k == best, out[k])
        norm += out[k] * out[k]
        energy += out[k] * out[k] * levels[k]
    for k in range(size):
        out[k] /= math.sqrt(norm)
    for at in range(count - 3, -1, -3):
        i, cosine, sine = int(turns[at]), turns[at + 1], turns[at + 2]
        out[i], out[i + 1] = cosine * out[i] + sine * out[i + 1], cosine * out[i + 1] - sine * out[i]
    return top + math.log(norm) / 2 - time * diagonal[0] if time < np.inf else 0.0, energy / norm


@loop
def prepare(out: Rough, source: Vector, sizes: Ints, widths: Ints, finished: int, turned: bool) -> float:
    """Copy an environment, less the mean of its `finished` terms, which grows with the chain. Gives that mean."""
    at, states, mean = 0, 0, 0.0
    for r in range(len(sizes)):
        for i in range(sizes[r]):
            mean += source[at + i * widths[r] + finished * sizes[r] + i].real
        at, states = at + sizes[r] * widths[r], states + sizes[r]
    at, mean = 0, mean / states
    for r in range(len(sizes)):
        n, width = sizes[r], widths[r]
        down, along = (1, n) if turned else (width, 1)
        for i in range(n):
            row, to, own = source[at + i * width : at + i * width + width], at + i * down, finished * n + i
            for j in range(width):
                out[np.uint64(to + j * along)] = row[j]
            out[to + own * along] = row[own] - mean
        at += n * width
    return mean


@loop
def assign(out: Rough, source: Vector, scale: float) -> None:
    for j in range(len(out)):
        entry = scale * source[j]
        out[j] = entry if abs(entry.real) + abs(entry.imag) > _NEGLIGIBLE else 0


@loop
def recur(w: Rough, v: Rough, before: Rough, alpha: float, beta: float) -> float:
    """w ← w − αv − β·before, normalised. Gives its norm."""
    for j in range(len(w)):
        w[j] -= alpha * v[j] + beta * before[j]
    norm = math.sqrt(overlap(w, w))
    scale = 1 / norm if norm > 0 else 0.0
    for j in range(len(w)):
        w[j] *= scale
    return norm


@kernel
def evolve(
    scratch: Rough,
    x: Vector,
    near: Bond,
    far: Bond,
    w: SiteOperator,
    left: Vector,
    right: Vector,
    idle: int,
    rule: Exponential,
) -> tuple[Vector, float, float, int, int]:
    """exp(−time·H_eff)x: the normalised result, ln of its norm over x's, its energy, and the products needed.

    They are in the precision of `scratch`. Last comes the length that this should have had.
    """
    steps, room, pitches, widths = plan(near, far, *w[:4], APPLY, idle, 1 - idle)
    n, most, middle = len(x), rule.most, starts(near.sizes, pitches)[len(pitches)]
    end = middle + starts(far.sizes, widths)[len(widths)]
    needed = end + room + (most + 1) * n
    if len(scratch) < needed:
        scratch = empty(scratch, needed)
    first, second, half, basis = scratch[:middle], scratch[middle:end], scratch[end : end + room], scratch[end + room :]
    shift = prepare(first, left, near.sizes, pitches, 1 - idle, False) + prepare(
        second, right, far.sizes, widths, idle, True
    )
    out, diagonal, beside = empty(x, n), blank(np.float64, most), blank(np.float64, most)
    weights, earlier = blank(np.float64, most), blank(np.float64, most)
    first_test = most if rule.likely >= most else rule.likely - 2 - rule.likely // 8
    assign(out, x, 1 / math.sqrt(overlap(x, x)))
    assign(basis[:n], out, 1.0)
    size, log_norm, energy, error, single = 0, 0.0, 0.0, np.inf, scratch.itemsize < x.itemsize
    while error > rule.tolerance and size < most:
        v, following = basis[size * n : size * n + n], basis[size * n + n : size * n + 2 * n]
        if single and rule.refined and size == 0:
            exact, product = blank(x, end + room), blank(x, n)
            prepare(exact, left, near.sizes, pitches, 1 - idle, False)
            prepare(exact[middle:], right, far.sizes, widths, idle, True)
            run(steps, out, product, exact, exact[middle:], exact[end:], w.values)
            alpha = overlap(out, product)
            beta = recur(product, out, out, alpha, 0.0)
            assign(following, product, 1.0)
        else:
            for j in range(n):
                following[j] = 0
            run(steps, v, following, first, second, half, w.values)
            alpha, at = overlap(v, following), max(size - 1, 0)
            beta = recur(following, v, basis[at * n : at * n + n], alpha, beside[at])
        diagonal[size], beside[size] = alpha, beta
        rounding = 1e-6 * (abs(alpha) + beside[0]) if single and size + 1 > rule.refined else 0.0
        size += 1
        spanned = size == n or beta <= rounding + 1e-14 * (abs(alpha) + abs(shift) + beside[0])
        if spanned or size == most or (size >= first_test and size % (1 + size // 16) == 0):
            error = log_norm
            log_norm, energy = _ritz(diagonal, beside, size, rule, weights)
            error = 0.03 * (log_norm - error)  # in a long step the norm is last to settle
            error *= error
            for i in range(size):
                error += (weights[i] - earlier[i]) * (weights[i] - earlier[i])
                earlier[i] = weights[i]
            error = 0.0 if spanned else math.sqrt(error)
    assign(out, out, weights[0])
    for i in range(1, size):
        v, weight = basis[i * n : i * n + n], weights[i]
        for j in range(n):
            out[j] += weight * v[j]
    assign(out, out, 1 / math.sqrt(overlap(out, out)))
    size -= first_test == size == most and abs(weights[size - 1]) < rule.tolerance
    return out, log_norm - (rule.time * shift if rule.time < np.inf else 0.0), energy + shift, size, needed
