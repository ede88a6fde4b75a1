"""What the kernels take. Their annotations are their signatures, so these names matter to `compiling`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

Vector = np.ndarray
"""Flat, real or complex, in double precision."""
Rough = np.ndarray
"""The same, or in single precision."""
SINGLE = {"d": "f", "D": "F"}
"""The type of such entries, by that of a `Vector`'s."""
Number = complex
"""An entry of a `Vector`."""
Reals = np.ndarray
Ints = np.ndarray
Table = np.ndarray
Entries = np.ndarray
Program = np.ndarray


def _record(fields: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in fields.split()], align=True)


ENTRY = _record("left ket right bra")
"""A nonzero of W, by its two channels and two local states."""
STEP = _record("rows columns inner out out_at out_pitch a a_at a_pitch b b_at b_pitch entry adds form lane")
"""Of a `Program`: out ← a·b times an entry of W, or times 1 if that is −1. Without an `inner` length, out ← b."""
TENSOR, RESULT, LEFT, RIGHT, HALF = range(5)
"""The buffers that a step names."""
PLAIN, ADJOINT_FIRST = range(2)
"""The forms of a product."""


class Block(NamedTuple):
    """A row-major matrix that starts at data[at], with `pitch` entries from one row to the next."""

    data: Rough
    at: int
    rows: int
    columns: int
    pitch: int


class Place(NamedTuple):
    """A block of a step, in one of its buffers."""

    buffer: int
    at: int
    pitch: int


class Bond(NamedTuple):
    labels: Ints
    """Rising: the charges of the sites before it, or their total spin."""
    sizes: Ints


class Local(NamedTuple):
    """The states of a site. State p leads from the label l to l + charges[p]."""

    charges: Ints
    table: Table
    """Of the group."""
    spins: Ints
    """Empty, unless the labels hold spins. Then that of each state, which makes a triangle with those of its labels."""
    halves: int = 2
    """The unit of those spins, in halves."""


class SiteOperator(NamedTuple):
    """One W. Its channels shift the labels as local states do."""

    local: Local
    left_shifts: Ints
    right_shifts: Ints
    entries: Entries
    """Sorted."""
    values: Vector
    """Of the entries. If the labels hold spins, a row of them for each spin of the ket on the left."""


class Exponential(NamedTuple):
    """exp(−time·H) by Lanczos. An infinite time gives the lowest state."""

    time: float
    cap: float
    """A negative time amplifies by at most e^cap."""
    tolerance: float
    most: int
    """Products."""
    likely: int
    """Convergence is not tested until shortly before so many, and not at all if that is the most."""
    refined: bool
    """Whether the first product is in double precision anyway. Single precision then blurs only the change."""


class Truncation(NamedTuple):
    cutoff: float
    """Schmidt weights below this are dropped."""
    max_bond: int
    growth: float
    """New directions per kept one."""
    fills: bool = True
    """Whether random ones make up that number where H has no more to add."""


class SplitShapes(NamedTuple):
    """The sizes of each sector in a split."""

    heights: Ints
    sizes: Ints
    """The columns of the centre."""
    counts: Ints
    """The Schmidt vectors that are kept."""
    widths: Ints
    """The columns of the half product."""
    totals: Ints
    """The kept and the new directions."""


NO_SPINS = np.zeros(0, np.int64)
SPIN_RADIX = 1025
"""A label holds its spin as the lowest of the signed digits that a `Group` has for U(1) charges, in this radix."""
