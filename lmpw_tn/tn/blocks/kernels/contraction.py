"""Contractions of block tensors with an MPO and its environments. `plans.py` describes their layout."""

from __future__ import annotations

from .compiling import kernel, loop
from .dense import add, multiply, transpose
from .lanes import side_by_side
from .plans import ADVANCE, plan
from .pool import blank, empty
from .sectors import links, stack, starts, zeros
from .shapes import ADJOINT_FIRST, PLAIN, RIGHT, Block, Bond, Local, Program, Rough, SiteOperator, Vector


@loop
def _lane(steps: Program, x: Rough, result: Rough, left: Rough, right: Rough, half: Rough, values: Vector) -> None:
    buffers = (x, result, left, right, half)
    for i in range(len(steps)):
        step = steps[i]
        m, n, k, scale = step.rows, step.columns, step.inner, values[step.entry] if step.entry >= 0 else 1.0
        out, b = (
            Block(buffers[step.out], step.out_at, m, n, step.out_pitch),
            Block(buffers[step.b], step.b_at, k, n, step.b_pitch),
        )
        if k:
            m, k = (k, m) if step.form == ADJOINT_FIRST else (m, k)
            multiply(out, Block(buffers[step.a], step.a_at, m, k, step.a_pitch), b, scale, step.adds > 0, step.form)
        else:
            add(out, b, scale, step.adds > 0)


_both_lanes = side_by_side(_lane)


@loop
def run(steps: Program, x: Rough, result: Rough, left: Rough, right: Rough, half: Rough, values: Vector) -> None:
    middle = len(steps)
    while middle and steps[middle - 1].lane:
        middle -= 1
    if middle == len(steps):
        _lane(steps, x, result, left, right, half, values)
    else:
        _both_lanes(
            (steps[:middle], x, result, left, right, half, values),
            (steps[middle:], x, result, left, right, half, values),
        )


@kernel
def carry(x: Rough, left: Rough, steps: Program, room: int, size: int, values: Vector) -> Rough:
    """The result of a plan that needs no R."""
    result = blank(x, size)
    second = blank(x, size if len(steps) and steps[len(steps) - 1].out == RIGHT else 0)
    run(steps, x, result, left, second, empty(x, room), values)
    for j in range(len(second)):
        result[j] += second[j]
    return result


@kernel
def advance(x: Vector, left: Vector, near: Bond, far: Bond, w: SiteOperator, identity: int, skipped: int) -> Vector:
    """The environment after one more site, without the channel `skipped`."""
    steps, room, _, widths = plan(near, far, *w[:4], ADVANCE, identity, skipped)
    return carry(x, left, steps, room, starts(far.sizes, widths)[len(widths)], w.values)


@kernel
def absorb(matrix: Vector, new: Bond, tensor: Vector, old: Bond, far: Bond, local: Local) -> Vector:
    """A matrix from the bond `new` to `old`, times the next tensor, which is stored for the opposite direction."""
    onward = links(old.labels, local, 1, far.labels)
    same = links(old.labels, Local(zeros(1), local.table, local.spins[:0], 0), 1, new.labels)
    (stored, lengths), (rows, heights) = (
        stack(far.sizes, onward),
        stack(new.sizes, links(far.labels, local, -1, new.labels)),
    )
    at_stored, at_out = starts(lengths, old.sizes), starts(heights, far.sizes)
    out, spare, at_matrix = blank(tensor, at_out[len(heights)]), empty(tensor, len(tensor)), 0
    for s in range(len(lengths)):
        m, k = new.sizes[same[s, 0]] if same[s, 0] >= 0 else 0, old.sizes[s]
        for p in range(onward.shape[1]):
            r = onward[s, p]
            if r >= 0 and m * k * far.sizes[r]:
                n = far.sizes[r]
                turned, to = Block(spare, 0, k, n, n), Block(out, at_out[r] + rows[r, p] * n, m, n, n)
                transpose(turned, Block(tensor, at_stored[s] + stored[s, p] * k, n, k, k))
                multiply(to, Block(matrix, at_matrix, m, k, k), turned, 1.0, False, PLAIN)
        at_matrix += m * k
    return out
