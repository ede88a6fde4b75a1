"""Large work goes in two lanes, which share nothing that they write. The second has a thread, if a core is allowed.

The lanes are the same with one core, so the number of threads changes no digit. Each thread lives for one call, and so
none spins while others need the core. Numba's own threads do spin, and may abort when two coolings run side by side.
"""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .compiling import KERNELS, kernel, loop
from .pool import outside
from .sectors import zeros
from .shapes import Ints

_THREADED = ctypes.c_int8(0)
_POSIX = os.name == "posix"
binding.add_symbol("lmpw_threaded", ctypes.addressof(_THREADED))
_LEAST_WORK = 3_000_000
"""In multiplications. Less is done before a new thread has begun."""


def allow_cores(count: int) -> None:
    """For all kernels of this process."""
    _THREADED.value = count > 1


@kernel
def lanes_of(work: Ints) -> Ints:
    """The lane of each part, by its multiplications. All are in the first, unless a second pays."""
    lanes, loads, left = zeros(len(work)), zeros(2), zeros(len(work))
    for r in range(len(work)):
        left[r], loads[0] = work[r], loads[0] + work[r]
    parts, loads[0] = len(work) * (loads[0] > _LEAST_WORK), 0
    for _ in range(parts):
        most = 0
        for r in range(len(work)):
            most = r if left[r] > left[most] else most
        if left[most]:
            lanes[most] = loads[1] < loads[0]
            loads[lanes[most]], left[most] = loads[lanes[most]] + left[most], 0
    return lanes


@loop
def has_second(lanes: Ints) -> bool:
    found = False
    for lane in lanes:
        found |= lane > 0
    return found


def side_by_side(task: Callable[..., Any]) -> Any:
    """A call of this kernel for each of two tuples of arguments. It gives nothing, and its caller must name it too."""
    pointer, word = cgutils.voidptr_t, ir.IntType(32)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def declared(name: str, count: int) -> Any:
            return cgutils.get_or_insert_function(builder.module, ir.FunctionType(word, [pointer] * count), name)

        kinds, module, rules = tuple(signature.args[0]), builder.module, context.call_conv
        lane = ir.Function(module, ir.FunctionType(pointer, [pointer]), module.get_unique_name("lane"))
        lane.linkage, inner = "internal", ir.IRBuilder(lane.append_basic_block())
        packed = inner.load(inner.bitcast(lane.args[0], values[0].type.as_pointer()))
        status, _ = KERNELS[task].emit_call(context, inner, types.none, kinds, cgutils.unpack_tuple(inner, packed))
        inner.ret(inner.select(status.is_error, lane.args[0], pointer(None)))

        first, second = (builder.bitcast(cgutils.alloca_once_value(builder, own), pointer) for own in values)
        thread, failed = cgutils.alloca_once(builder, pointer), cgutils.alloca_once(builder, pointer)
        started = cgutils.alloca_once_value(builder, cgutils.false_bit)
        if _POSIX:
            with builder.if_then(cgutils.is_not_null(builder, builder.load(outside(builder, "lmpw_threaded")))):
                arguments = [builder.bitcast(thread, pointer), pointer(None), builder.bitcast(lane, pointer), second]
                builder.store(cgutils.is_null(builder, builder.call(declared("pthread_create", 4), arguments)), started)
        own = builder.call(lane, [first])
        with builder.if_else(builder.load(started)) as (beside, after):
            with beside:
                if _POSIX:
                    builder.call(declared("pthread_join", 2), [builder.load(thread), builder.bitcast(failed, pointer)])
            with after:
                builder.store(builder.call(lane, [second]), failed)
        with builder.if_then(builder.or_(*(cgutils.is_not_null(builder, end) for end in (own, builder.load(failed))))):
            rules.return_user_exc(builder, MemoryError, ())
        return context.get_dummy_value()

    def typer(context: Any, first: Any, second: Any) -> Any:
        return types.void(first, first), generate

    return intrinsic(typer)
