"""The compiled loops over blocks of vectors.

A block holds `LANES` vectors side by side, or fewer in real time, as a flat array over [basis state, lane]. Each entry
of an operator then serves all of them with one vector instruction. The work is cut into chunks that do not depend on
the number of threads, and each chunk has its own sums, so any number of threads gives the same digits.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ..support import limits
from ..support.compile_cache import cached

LANES = limits.LANCZOS_LANES


def _kernel(function: Any) -> Any:
    """Compile a loop that allocates nothing, so that its threads need not count references to its arrays."""
    return cached(numba.njit(nogil=True, fastmath={"contract"}, error_model="numpy", _nrt=False)(function))  # type: ignore[call-overload]


@intrinsic
def _add_lanes(_: Any, target: Any, at: Any, factor: Any, source: Any, start: Any, lanes: Any) -> Any:
    """Add `factor` times the lanes of `source` from `start` on to those of `target` from `at` on.

    `lanes` is a tuple with an entry for each lane, so that their number is part of its type.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, size = ir.VectorType(context.get_data_type(target.dtype), lanes.count), target.dtype.bitwidth // 8

        def address(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, values[k]).data
            offset = context.cast(builder, values[k + 1], signature.args[k + 1], types.intp)
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        first = builder.insert_element(vector(ir.Undefined), values[2], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.count)([0] * lanes.count))
        product = builder.fmul(factors, builder.load(address(3), align=size), flags=("contract",))
        total = builder.fadd(builder.load(address(0), align=size), product, flags=("contract",))
        builder.store(total, address(0), align=size)

    return types.void(target, at, target.dtype, source, start, lanes), emit


@_kernel
def apply_chunks(
    x: np.ndarray, y: np.ndarray, tables: Any, layout: Any, work: np.ndarray, sums: np.ndarray, first: int, step: int
) -> None:
    """Set y to a·Ax + b·x + c·y in every `step`-th chunk of rows, and `sums[chunk]` to x·y for each lane.

    The first three rows of `work` hold a, b and c, repeated for each basis state, and the other two are scratch space.
    `action.Terms` and `action.Action` describe the `tables` and the `layout`.
    """
    starts, sources, weights, parts, segments, outs, ins, values, lanes = tables
    rows, chunks, offsets, lengths, low_sectors = layout
    a, b, c, row, products = work[0], work[1], work[2], work[3], work[4]
    for chunk in range(first, len(chunks) - 1, step):
        products[:] = 0
        for high in rows[chunks[chunk] : chunks[chunk + 1]]:
            length, low_sector = lengths[high], low_sectors[high]
            row[:length] = 0
            for entry in range(starts[high], starts[high + 1]):
                weight, part, source = weights[entry], parts[entry], offsets[sources[entry]]
                if part < 0:
                    other = x[source : source + length]
                    for i in range(length):
                        row[i] += weight * other[i]
                    continue
                begin, end = segments[part, low_sector], segments[part, low_sector + 1]
                to, of, by = outs[begin:end], ins[begin:end], values[begin:end]
                for k in range(len(to)):
                    _add_lanes(row, to[k], weight * by[k], x, source + of[k], lanes)  # type: ignore[call-arg]
            own, new = x[offsets[high] : offsets[high] + length], y[offsets[high] : offsets[high] + length]
            for i in range(length):
                new[i] = a[i] * row[i] + b[i] * own[i] + c[i] * new[i]
            for i in range(length):
                products[i] += own[i] * new[i]
        for i in range(len(products)):
            sums[chunk, i % len(lanes)] += products[i]


@_kernel
def add_chunks(
    x: np.ndarray, y: np.ndarray, edges: np.ndarray, work: np.ndarray, sums: np.ndarray, first: int, step: int
) -> None:
    """Add a·x to y between every `step`-th pair of `edges`, and set `sums[chunk]` to y·y for each lane.

    The first row of `work` holds a, repeated for each basis state, and the second is scratch space.
    """
    a, products = work[0], work[1]
    for chunk in range(first, len(edges) - 1, step):
        products[:] = 0
        for begin in range(edges[chunk], edges[chunk + 1], len(a)):
            end = min(begin + len(a), edges[chunk + 1])
            own, new = x[begin:end], y[begin:end]
            for i in range(len(new)):
                new[i] += a[i] * own[i]
            for i in range(len(new)):
                products[i] += new[i] * new[i]
        for i in range(len(products)):
            sums[chunk, i % LANES] += products[i]
