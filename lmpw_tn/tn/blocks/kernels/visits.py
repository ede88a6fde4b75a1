"""All that a sweep does at one site, in one call, since each call from Python costs as much as a small site's work."""

from __future__ import annotations

import numpy as np

from .compiling import kernel
from .contraction import absorb, advance
from .lanczos import evolve
from .pool import blank
from .sectors import zeros
from .shapes import ENTRY, Bond, Exponential, Ints, Local, Rough, SiteOperator, Truncation, Vector
from .truncation import split

FEW_ENTRIES = 300
"""A smaller tensor gains nothing from single precision."""


@kernel
def on_a_bond(w: SiteOperator, like: Vector) -> SiteOperator:
    """The W of the matrix after a site, which only connects equal channels."""
    shifts = w.right_shifts
    entries, values = blank(ENTRY, len(shifts)), blank(like, len(shifts))
    for b in range(len(shifts)):
        entries[b].left, entries[b].right, values[b] = b, b, 1
    return SiteOperator(Local(zeros(1), w.local.table, zeros(0), 0), shifts, shifts, entries, values)


@kernel
def _evolved(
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
    """In double precision at the end of a chain too, whose energy is reported."""
    if scratch.itemsize < x.itemsize and (len(x) < FEW_ENTRIES or len(right) == 2):
        return evolve(blank(x, 0), x, near, far, w, left, right, idle, rule)
    return evolve(scratch, x, near, far, w, left, right, idle, rule)


@kernel
def visit(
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
    tally: Ints,
    idle: int,
    rule: Exponential,
    truncation: Truncation,
    last: bool,
) -> tuple[Vector, Vector, Vector, Ints, Ints, float, float, float, bool, bool]:
    """Take in the matrix, evolve the centre, split it unless it is the `last`, and evolve the next matrix back.

    Gives the tensor that stays, that matrix, the next environment, the new bond, ln of the norm gained, the energy,
    the weight dropped, whether the cap cut any, and whether all went well.
    `tally` carries the products of both evolutions to the next site, and then the scratch space that they lacked.
    """
    x, (time, cap, tolerance, most, fewest, refined) = absorb(matrix, near, tensor, old, far, w.local), rule
    log_norm = energy = 0.0
    if time:
        forth = Exponential(time, cap, tolerance, most, max(tally[0], fewest), refined)
        x, log_norm, energy, tally[0], tally[2] = _evolved(scratch, x, near, far, w, left, right, idle, forth)
    if last:
        return x, matrix, left, far.labels, far.sizes, log_norm, energy, 0.0, False, True
    x, matrix, labels, sizes, discarded, capped, well = split(x, left, near, far, w, idle, truncation, noise)
    left = advance(x, left, near, Bond(labels, sizes), w, idle, idle)
    if 0 < time < np.inf:
        back = Exponential(-time, cap, tolerance, tally[0] + 2, max(tally[1], fewest), refined)
        found = _evolved(scratch, matrix, Bond(labels, sizes), far, on_a_bond(w, x), left, right, idle, back)
        matrix, log_norm, tally[1] = found[0], log_norm + found[1], found[3]
    return x, matrix, left, labels, sizes, log_norm, energy, discarded, capped, well
