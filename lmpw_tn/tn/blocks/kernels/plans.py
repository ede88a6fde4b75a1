"""Plans: the small matrix products of one contraction, listed once and run many times.

A bond has a label and a size for each sector. Local state p leads from the left sector l to the right
sector l + charges[p]. Everything is a flat buffer of row-major matrices, one for each right sector r:

    tensor        rows (p, l, i)            columns j in r
    environment   rows: bra j in r          columns (channel b, ket j in r − shifts[b])
    half product  rows as in the tensor     columns as in the environment

    ┌── x ──┐
    L ─ W ─ R      The half product is L·W·x. It gives H_eff·x with R, the next L with x†,
    └─  │  ─┘      and the directions in which a bond should grow.

Only the last use needs all of it at once. The others close each block while it is in the cache.
"""

from __future__ import annotations

from .compiling import kernel, loop
from .lanes import lanes_of
from .pool import empty
from .sectors import links, spin_in, stack, starts, zeros
from .shapes import (
    ADJOINT_FIRST,
    HALF,
    LEFT,
    PLAIN,
    RESULT,
    RIGHT,
    STEP,
    TENSOR,
    Bond,
    Entries,
    Ints,
    Local,
    Place,
    Program,
)

APPLY, ADVANCE, SPREAD = range(3)
"""What a plan gives: H_eff·x, from an R whose matrices are transposed; the next L; or the half product."""


@loop
def _write(
    steps: Program, count: int, m: int, n: int, k: int, out: Place, a: Place, b: Place, entry: int, adds: bool
) -> int:
    step = steps[count]
    step.rows, step.columns, step.inner, step.entry, step.adds = m, n, k, entry, adds
    step.out, step.out_at, step.out_pitch = out
    step.a, step.a_at, step.a_pitch = a
    step.b, step.b_at, step.b_pitch = b
    step.form, step.lane = ADJOINT_FIRST if a.buffer == TENSOR else PLAIN, 0
    return count + 1


@kernel
def plan(
    near: Bond,
    far: Bond,
    local: Local,
    left_shifts: Ints,
    right_shifts: Ints,
    entries: Entries,
    use: int,
    left_identity: int,
    right_identity: int,
) -> tuple[Program, int, Ints, Ints]:
    """Its steps, the room that they need for HALF, and the columns of the environments on both sides.

    The result must be zero to begin with. An identity channel is never read, and so ADVANCE leaves it out.
    SPREAD leaves out the first two channels, which do not cross the bond.
    The steps of a second lane come last. In ADVANCE they sum their part of the result in RIGHT.
    """
    left, right, none = near.sizes, far.sizes, local.spins[:0]
    kets = links(near.labels, Local(left_shifts, local.table, none, 0), -1, near.labels)
    others = links(far.labels, Local(right_shifts, local.table, none, 0), -1, far.labels)
    rows, heights = stack(left, links(far.labels, local, -1, near.labels))
    (inner, pitches), (columns, widths) = stack(left, kets), stack(right, others)
    onward, channels = links(near.labels, local, 1, far.labels), len(right_shifts)
    for r in range(len(right) * (use == SPREAD)):
        widths[r] -= 2 * right[r]
    at_x, at_left = starts(heights, right), starts(left, pitches)
    at_right = starts(heights if use == SPREAD else right, widths)
    # By the bra's local state and the right channel: how many entries meet there, and where they are summed.
    meeting, sums = zeros(onward.shape[1] * channels), zeros(onward.shape[1] * channels)
    chosen, steps = zeros(len(entries)), empty(STEP, 3 * len(entries) * len(left))
    count = room = widest = 0
    for size in right:
        widest = max(widest, size)
    work, first_values = zeros(len(left)), zeros(len(left))
    for bra in range(len(left)):
        first_values[bra] = len(entries) * spin_in(near.labels[bra], local)
        for p in range(onward.shape[1]):
            m, n = left[bra], right[onward[bra, p]] if onward[bra, p] >= 0 else 0
            work[bra] += m * n * (m * len(left_shifts) + n * channels)
    lanes, base = lanes_of(work), 0
    for turn in range(2 * len(left)):
        lane, bra = divmod(turn, len(left))
        base = room if bra == 0 else base
        if lanes[bra] != lane:
            continue
        m, many, first = left[bra], 0, count
        for e in range(len(entries)):
            a, p, b, target = entries[e].left, entries[e].ket, entries[e].right, onward[bra, entries[e].bra]
            ket = kets[bra, a]
            if target < 0 or ket < 0 or onward[ket, p] < 0 or m * left[ket] * right[onward[ket, p]] == 0:
                continue
            if b > 1 if use == SPREAD else right[target] > 0 and (use == APPLY or b != right_identity):
                chosen[many], many = e, many + 1
                meeting[entries[e].bra * channels + b] += 1
        free, source = base + m * widest, Place(TENSOR, 0, 0)  # HALF begins with room for one L·x
        for i in range(many):
            e = chosen[i]
            a, p, b, out = entries[e].left, entries[e].ket, entries[e].right, entries[e].bra
            ket, target, slot = kets[bra, a], onward[bra, out], out * channels + b
            r, k, size = onward[ket, p], left[ket], right[target]
            n, entry = right[r], e + first_values[ket]
            x = Place(TENSOR, at_x[r] + rows[r, p] * n, n)
            environment = Place(LEFT, at_left[bra] + inner[bra, a], pitches[bra])
            opens = i == 0 or entries[chosen[i - 1]].left != a or entries[chosen[i - 1]].ket != p
            shared = i + 1 < many and entries[chosen[i + 1]].left == a and entries[chosen[i + 1]].ket == p
            own = at_x[target] + rows[target, out] * size
            final = use == SPREAD or b == right_identity
            summed, adds = final or meeting[slot] > 1 or sums[slot] > 0, final or sums[slot] > 0
            if use == SPREAD:
                at = at_right[target] + rows[target, out] * widths[target] + columns[target, b] - 2 * size
                half = Place(RESULT, at, widths[target])
            elif final:
                half = Place(RESULT, own, size)
            else:
                if summed and not adds:
                    sums[slot], free = free, free + m * n
                half = Place(HALF, sums[slot], n)
            if a != left_identity and opens and summed and not shared:
                count = _write(steps, count, m, n, k, half, environment, x, entry, adds)
            else:
                if a == left_identity:
                    source = x
                elif opens:
                    source = Place(HALF, base, n)
                    count = _write(steps, count, m, n, k, source, environment, x, -1, False)
                if summed:
                    count = _write(steps, count, m, n, 0, half, environment, source, entry, adds)
            meeting[slot] -= 1
            if meeting[slot] == 0 and not final:
                half, entry, sums[slot] = half if summed else source, -1 if summed else entry, 0
                if use == APPLY:
                    closing = Place(RIGHT, at_right[target] + columns[target, b] * size, size)
                    count = _write(steps, count, m, size, n, Place(RESULT, own, size), half, closing, entry, True)
                    steps[count - 1].form = PLAIN
                else:
                    result = Place(RIGHT if lane else RESULT, at_right[target] + columns[target, b], widths[target])
                    count = _write(steps, count, size, n, m, result, Place(TENSOR, own, size), half, entry, True)
        room = max(room, free)
        for i in range(first, count):
            steps[i].lane = lane
    return steps[:count], room, pitches, widths
