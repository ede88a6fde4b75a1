"""Finding sectors by their labels, which are the codes of a `Group`, or spins, and rise along a bond."""

from __future__ import annotations

import numpy as np

from .compiling import kernel, loop
from .pool import blank, empty
from .shapes import SPIN_RADIX, Bond, Ints, Local, Table

_NOWHERE = -(2**62)


@kernel
def zeros(count: int) -> Ints:
    return blank(np.int64, count)


@loop
def _place(labels: Ints, count: int, code: int) -> int:
    """That of the first label that is not below `code`. A single U(1) has no gaps, so the first guess is right."""
    if count == 0 or code <= labels[0]:
        return 0
    low, high = 0, min(count, code - labels[0])
    if labels[high - 1] < code:
        return high
    while low < high:
        middle = (low + high) // 2
        if labels[middle] < code:
            low = middle + 1
        else:
            high = middle
    return low


@loop
def spin_in(label: int, local: Local) -> int:
    """The spin that a label holds, or 0 if the labels hold none."""
    if len(local.spins) == 0:
        return 0
    return (label // local.table.shape[1] + SPIN_RADIX // 2) % SPIN_RADIX - SPIN_RADIX // 2


@kernel
def _sums(labels: Ints, local: Local, sign: int) -> Table:
    """labels[s] + sign · charges[p], or _NOWHERE if three spins make no triangle."""
    steps, table, spins, _ = local
    sums, order = empty(np.int64, (len(labels), len(steps))), table.shape[1]
    for s in range(len(labels)):
        for p in range(len(steps)):
            sums[s, p] = labels[s] + sign * steps[p]
    for p in range(len(steps) * (order > 1)):  # the lowest digit adds by the table instead
        finite = steps[p] % order
        added = finite if sign > 0 else table[order, finite]
        for s in range(len(labels)):
            own = labels[s] % order
            sums[s, p] += table[own, added] - own - sign * finite
    for s in range(len(labels) * (len(spins) > 0)):
        own = spin_in(labels[s], local)
        for p in range(len(steps)):
            if own + spin_in(sums[s, p], local) < spins[p]:
                sums[s, p] = _NOWHERE
    return sums


@kernel
def links(source: Ints, local: Local, sign: int, target: Ints) -> Table:
    """The sector of `target` that has the label source[s] + sign · charges[p], or −1."""
    found = _sums(source, local, sign)
    for s in range(len(source)):
        for p in range(found.shape[1]):
            at = _place(target, len(target), found[s, p])
            found[s, p] = at if at < len(target) and target[at] == found[s, p] else -1
    return found


@kernel
def stack(sizes: Ints, sectors: Table) -> tuple[Table, Ints]:
    """Row r holds where each sizes[sectors[r, p]] starts when they are stacked. Their sums come second."""
    table, totals = empty(np.int64, (sectors.shape[0], sectors.shape[1])), zeros(sectors.shape[0])
    for r in range(sectors.shape[0]):
        for p in range(sectors.shape[1]):
            table[r, p] = totals[r]
            totals[r] += sizes[sectors[r, p]] if sectors[r, p] >= 0 else 0
    return table, totals


@kernel
def starts(rows: Ints, columns: Ints) -> Ints:
    """Of matrices that follow each other, and then their end."""
    offsets = zeros(len(rows) + 1)
    for r in range(len(rows)):
        offsets[r + 1] = offsets[r] + rows[r] * columns[r]
    return offsets


@kernel
def reachable(near: Bond, far: Bond, local: Local) -> tuple[Ints, Ints, Ints]:
    """All the labels that a site leads to from its near bond, their sizes in the far bond, and their rows."""
    sums = _sums(near.labels, local, 1)
    labels, rows, count = zeros(sums.size), zeros(sums.size), 0
    for s in range(sums.shape[0]):
        for p in range(sums.shape[1]):
            if sums[s, p] != _NOWHERE:
                at = _place(labels, count, sums[s, p])
                if at == count or labels[at] != sums[s, p]:
                    for k in range(count, at, -1):
                        labels[k], rows[k] = labels[k - 1], rows[k - 1]
                    labels[at], rows[at], count = sums[s, p], 0, count + 1
                rows[at] += near.sizes[s]
    sizes = zeros(count)
    for r in range(len(far.labels)):
        at = _place(labels, count, far.labels[r])
        if at < count and labels[at] == far.labels[r]:
            sizes[at] = far.sizes[r]
    return labels[:count], sizes, rows[:count]
