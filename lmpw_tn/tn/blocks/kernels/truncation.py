"""Choosing a bond's basis: keep the Schmidt vectors that have weight, and add those that H fills next.

One-site TDVP and DMRG never grow a bond by themselves. The added directions are random mixtures
of the terms of H that cross the bond, applied to the kept vectors. They carry no weight yet, and
they reach the next bond through the environment, so terms between distant sites are seen too.
"""

from __future__ import annotations

import math

import numpy as np

from .bases import complete, polish, project_out
from .compiling import kernel
from .contraction import carry
from .dense import add, multiply, overlap
from .eigen import diagonalise
from .lanes import has_second, lanes_of, side_by_side
from .plans import SPREAD, plan
from .pool import blank, empty
from .sectors import reachable, spin_in, starts, zeros
from .shapes import ADJOINT_FIRST, PLAIN, Block, Bond, Ints, Reals, SiteOperator, SplitShapes, Truncation, Vector

LEFT_FOR_GROWTH = 0.12
"""The share of a capped bond that is kept free for new directions."""
_NARROW = 100
"""The columns of a half product up to which its rank is worked out. Wider ones have more than is wanted."""
_PROBES = 16
_RESOLVED = 1e-12
"""The least weight whose Schmidt vector the Gram matrix gives to three digits."""
_SHARP = 1e-9
"""From this weight on it is orthonormal to 1e-7, which is lost in rounding once that weight multiplies it."""


@kernel
def _schmidt(x: Vector, heights: Ints, sizes: Ints) -> tuple[Reals, Vector, bool]:
    """The rising eigenvalues of each block's Gram matrix x†x, its eigenvectors as rows of V†, and their success.

    This is several times faster than an SVD, and resolves weights down to about 1e-15.
    """
    at_x, at_vectors, total = starts(heights, sizes), starts(sizes, sizes), 0
    for size in sizes:
        total += size
    weights, vectors, at, well = blank(np.float64, total), blank(x, at_vectors[len(sizes)]), 0, True
    for r in range(len(sizes)):
        n, h = sizes[r], heights[r]
        if n * h:
            block, gram = Block(x, at_x[r], h, n, n), Block(vectors, at_vectors[r], n, n, n)
            multiply(gram, block, block, 1.0, False, ADJOINT_FIRST)
            well &= diagonalise(gram, weights[at:])
        at += n
    return weights, vectors, well


@kernel
def _counts(weights: Reals, heights: Ints, sizes: Ints, states: Ints, rule: Truncation) -> tuple[Ints, float, bool]:
    """How many weights each sector keeps, the sum of the others, and whether the cap cut any."""
    counts, room, total = zeros(len(sizes)), 0, 0
    for r in range(len(sizes)):
        room += heights[r] * states[r]
    most = max(1, int(rule.max_bond * (1 - LEFT_FOR_GROWTH))) if room > rule.max_bond else room
    while True:
        best, top, end = -1, rule.cutoff if total else -1.0, 0
        for r in range(len(sizes)):
            end += sizes[r]
            if counts[r] < min(sizes[r], heights[r]) and weights[end - 1 - counts[r]] >= top:
                best, top = r, weights[end - 1 - counts[r]]
        if best < 0 or total + states[best] > max(most, states[best]):
            break
        counts[best], total = counts[best] + 1, total + states[best]
    at, dropped = 0, 0.0
    for r in range(len(sizes)):
        for j in range(at, at + sizes[r] - counts[r]):
            dropped += weights[j]
        at += sizes[r]
    return counts, max(0.0, dropped), best >= 0 or total == rule.max_bond < room


@kernel
def _kept(x: Vector, heights: Ints, sizes: Ints, counts: Ints, weights: Reals, vectors: Vector) -> Vector:
    """The left Schmidt vectors times √s, from the heaviest.

    A direction matters by s times its residuals on both sides of the bond, so each side gets √s.
    """
    at_x, at_vectors, at_out = starts(heights, sizes), starts(sizes, sizes), starts(heights, counts)
    out, chosen, end = blank(x, at_out[len(sizes)]), blank(x, len(vectors)), 0
    for r in range(len(sizes)):
        n, h, k = sizes[r], heights[r], counts[r]
        end += n
        for j in range(k):
            scale, row = 1 / math.sqrt(math.sqrt(weights[end - 1 - j])), at_vectors[r] + (n - 1 - j) * n
            for i in range(n):
                chosen[i * k + j] = scale * vectors[row + i].conjugate()
        if k:
            multiply(
                Block(out, at_out[r], h, k, k), Block(x, at_x[r], h, n, n), Block(chosen, 0, n, k, k), 1.0, False, PLAIN
            )
    return out


@kernel
def _missed(kept: Block, half: Block, weights: Reals, noise: Vector) -> float:
    """The squared norm of the part of `half` that lies outside the columns of `kept`, whose weights end `weights`.

    That of a few random mixtures of a wide one's columns has the same mean.
    """
    if _PROBES * _PROBES < half.columns <= len(noise) // _PROBES and kept.columns > 2 * _PROBES:
        probes = Block(empty(noise, half.rows * _PROBES), 0, half.rows, _PROBES, _PROBES)
        multiply(probes, half, Block(noise, 0, half.columns, _PROBES, _PROBES), _PROBES**-0.5, False, PLAIN)
        half = probes
    k, width, whole = kept.columns, half.columns, half.data[half.at : half.at + half.rows * half.columns]
    overlaps, total = blank(half.data, k * width), overlap(whole, whole)
    if k:
        multiply(Block(overlaps, 0, k, width, width), kept, half, 1.0, False, ADJOINT_FIRST)
    for j in range(k):
        row = overlaps[j * width : j * width + width]
        total -= overlap(row, row) / math.sqrt(weights[len(weights) - 1 - j])
    return max(total, 1e-300)


@kernel
def _rank_outside(kept: Block, half: Block, weights: Reals) -> int:
    """Of the same part."""
    h, k, width = half.rows, kept.columns, half.columns
    rest, unit = Block(blank(half.data, h * width), 0, h, width, width), Block(blank(half.data, h * k), 0, h, k, k)
    gram, levels = Block(blank(half.data, width * width), 0, width, width, width), blank(np.float64, width)
    add(rest, half, 1.0, False)
    floor, rank = 1e-14 * overlap(rest.data, rest.data), 0
    for j in range(h * k):
        unit.data[j] = kept.data[kept.at + j] / math.sqrt(math.sqrt(weights[len(weights) - 1 - j % k]))
    project_out(rest, unit)
    project_out(rest, unit)
    multiply(gram, rest, rest, 1.0, False, ADJOINT_FIRST)
    diagonalise(gram, levels)
    for level in levels:
        rank += level > floor
    return rank


@kernel
def _shared_out(wishes: Ints, missed: Reals, states: Ints, room: int) -> Ints:
    """The room for new directions goes to the sectors in which most is missed."""
    given = zeros(len(wishes))
    while True:
        best, top = 0, 0.0
        for r in range(len(wishes)):
            square = (given[r] + 1.0) * (given[r] + 1.0)
            if given[r] < wishes[r] and states[r] <= room and missed[r] > top * square * square:
                best, top = r, missed[r] / (square * square)
        if top == 0:
            return given
        given[best], room = given[best] + 1, room - states[best]


@kernel
def _sample(new: Block, half: Block, kept: Block, noise: Vector) -> None:
    """The strongest directions of `half` outside the orthonormal `kept`.

    This is a randomised range finder with one power iteration, which halves the error at equal bond.
    """
    width, extra, whole = half.columns, new.columns, half.data[half.at : half.at + half.rows * half.columns]
    mixtures = Block(empty(noise, width * extra), 0, width, extra, extra)
    for at in range(0, width * extra, len(noise)):
        for j in range(min(len(noise), width * extra - at)):
            mixtures.data[at + j] = noise[j]
    scale = 1 / math.sqrt(overlap(whole, whole) + 1e-300)
    multiply(new, half, mixtures, scale, False, PLAIN)
    project_out(new, kept)
    project_out(new, kept)
    multiply(mixtures, half, new, scale, False, ADJOINT_FIRST)
    multiply(new, half, mixtures, scale, False, PLAIN)


@kernel
def _basis(out: Block, kept: Block, half: Block, weights: Reals, noise: Vector) -> bool:
    """Orthonormal columns that hold the kept vectors, and then samples of `half`."""
    h, k, total, sure, scales = out.rows, kept.columns, out.columns, 0, blank(np.float64, kept.columns)
    for j in range(k):
        scales[j] = 1 / math.sqrt(math.sqrt(weights[len(weights) - 1 - j]))
        sure += weights[len(weights) - 1 - j] > _RESOLVED
    for i in range(h):
        to, row = out.data[out.at + i * total :], kept.data[kept.at + i * k :]
        for j in range(k):
            to[j] = scales[j] * row[j]
    if sure and weights[len(weights) - sure] < _SHARP:
        polish(Block(out.data, out.at, h, sure, total))
    if total > k:
        _sample(Block(out.data, out.at + k, h, total - k, total), half, Block(out.data, out.at, h, k, total), noise)
    rest = Block(out.data, out.at + sure, h, total - sure, total)
    return total == sure or complete(rest, Block(out.data, out.at, h, sure, total), noise)


@kernel
def _factor(
    isometry: Vector,
    matrix: Vector,
    x: Vector,
    kept: Vector,
    half: Vector,
    weights: Reals,
    noise: Vector,
    shapes: SplitShapes,
    lanes: Ints,
    lane: int,
    failed: Ints,
) -> None:
    """Fill in the isometry and the matrix of the sectors in one lane, and count those that fail."""
    heights, sizes, counts, widths, totals = shapes
    at_x, at_kept, at_half = starts(heights, sizes), starts(heights, counts), starts(heights, widths)
    at_isometry, at_matrix, end = starts(heights, totals), starts(totals, sizes), 0
    for r in range(len(sizes)):
        h, k, n, width, total = heights[r], counts[r], sizes[r], widths[r], totals[r]
        end += n
        if total and lanes[r] == lane:
            basis, spread = Block(isometry, at_isometry[r], h, total, total), Block(half, at_half[r], h, width, width)
            failed[lane] += not _basis(basis, Block(kept, at_kept[r], h, k, k), spread, weights[:end], noise)
            if n:
                block = Block(x, at_x[r], h, n, n)
                multiply(Block(matrix, at_matrix[r], total, n, n), basis, block, 1.0, False, ADJOINT_FIRST)


_both_lanes = side_by_side(_factor)


@kernel
def split(
    x: Vector, left: Vector, near: Bond, far: Bond, w: SiteOperator, identity: int, rule: Truncation, noise: Vector
) -> tuple[Vector, Vector, Ints, Ints, float, bool, bool]:
    """The normalised centre x, whose left environment is `left`, as an isometry times a matrix.

    With them come the labels and sizes of the bond between, the weight dropped, whether the cap cut any,
    and whether all went well. Each sector grows by its share, and by a few directions more.
    """
    labels, sizes, heights = reachable(near, far, w.local)  # with the sectors that H can open
    weights, vectors, well = _schmidt(x, heights, sizes)
    sectors, states = len(sizes), zeros(len(sizes))
    for r in range(sectors):
        states[r] = w.local.halves * spin_in(labels[r], w.local) + 1
    counts, discarded, capped = _counts(weights, heights, sizes, states, rule)
    kept = _kept(x, heights, sizes, counts, weights, vectors)
    steps, room, _, widths = plan(near, Bond(labels, counts), *w[:4], SPREAD, identity, -1)
    at_kept, at_half = starts(heights, counts), starts(heights, widths)
    half = carry(kept, left, steps, room, at_half[sectors], w.values)
    new, ends, room, wished = zeros(sectors), zeros(sectors), rule.max_bond, 0
    least = max((len(w.right_shifts) - 1) // 2, 5 // sectors)
    for r in range(sectors):
        new[r] = min(heights[r] - counts[r], min(widths[r], int(rule.growth * counts[r] + 0.5) + least))
        h, k, width, ends[r] = heights[r], counts[r], widths[r], ends[max(r - 1, 0)] + sizes[r]
        if new[r] and not rule.fills and width <= _NARROW:
            own, spread = Block(kept, at_kept[r], h, k, k), Block(half, at_half[r], h, width, width)
            new[r] = min(new[r], _rank_outside(own, spread, weights[: ends[r]]))
        room, wished = room - k * states[r], wished + new[r] * states[r]
    if wished > room:
        missed = blank(np.float64, sectors)
        for r in range(sectors):
            h, k, width = heights[r], counts[r], widths[r]
            if new[r]:
                missed[r] = _missed(
                    Block(kept, at_kept[r], h, k, k),
                    Block(half, at_half[r], h, width, width),
                    weights[: ends[r]],
                    noise,
                )
        new = _shared_out(new, missed, states, room)
    for r in range(sectors):
        new[r] += counts[r]
    isometry, matrix = blank(x, starts(heights, new)[sectors]), blank(x, starts(new, sizes)[sectors])
    work, failed, used = zeros(sectors), zeros(2), 0
    for r in range(sectors):
        work[r] = heights[r] * (widths[r] * (new[r] - counts[r]) + new[r] * sizes[r])
    lanes, shapes = lanes_of(work), SplitShapes(heights, sizes, counts, widths, new)
    if has_second(lanes):
        _both_lanes(
            (isometry, matrix, x, kept, half, weights, noise, shapes, lanes, 0, failed),
            (isometry, matrix, x, kept, half, weights, noise, shapes, lanes, 1, failed),
        )
    else:
        _factor(isometry, matrix, x, kept, half, weights, noise, shapes, lanes, 0, failed)
    for r in range(sectors):
        if new[r]:
            labels[used], new[used], used = labels[r], new[r], used + 1
    return isometry, matrix, labels[:used], new[:used], discarded, capped, well and failed[0] + failed[1] == 0
