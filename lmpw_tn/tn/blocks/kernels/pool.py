"""Arrays for the kernels. Small ones are cut from a pool, which lasts until the call from Python returns.

A site's work needs hundreds of them, and to allocate each and count its references would cost as much as its products.
Large arrays, and all those that find no pool or no room in it, are Numba's own.
"""

from __future__ import annotations

import contextlib
import ctypes
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_BYTES, _LARGEST, _ALIGNMENT = 1 << 20, 1 << 16, 64
_WORD, _POINTER = cgutils.intp_t, cgutils.voidptr_t


def _thread_slot() -> None:
    """Compiled code has no variables of a thread's own, so it uses one of Python's, which needs no lock."""
    api = ctypes.pythonapi
    slot = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_tss_alloc", api))()
    if not slot or ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(("PyThread_tss_create", api))(slot):
        raise MemoryError
    binding.add_symbol("lmpw_pool", slot)


_thread_slot()


class _Space(threading.local):
    def __init__(self) -> None:
        self._bytes = np.empty(_BYTES + _ALIGNMENT, np.uint8)
        self.address = self._bytes.ctypes.data + -self._bytes.ctypes.data % _ALIGNMENT


SPACE = _Space()
"""Of this thread's pool, whose first word counts the bytes in use."""


def outside(builder: Any, name: str) -> Any:
    """The address that `add_symbol` gave this name. Unlike a constant, it is right in cached code too."""
    return builder.module.globals.get(name) or ir.GlobalVariable(builder.module, ir.IntType(8), name)


def _on_slot(builder: Any, name: str, returned: Any, *arguments: Any) -> Any:
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(returned, [_POINTER] * (1 + len(arguments))), name
    )
    return builder.call(function, [outside(builder, "lmpw_pool"), *arguments])


def _counter(builder: Any) -> Any:
    """Without a pool, one that is always full."""
    pool, full = _on_slot(builder, "PyThread_tss_get", _POINTER), cgutils.alloca_once_value(builder, _WORD(_BYTES))
    return builder.select(cgutils.is_null(builder, pool), full, builder.bitcast(pool, _WORD.as_pointer()))


@contextlib.contextmanager
def opened(builder: Any, address: Any) -> Iterator[None]:
    """The code written meanwhile has an empty pool at this address."""
    builder.store(_WORD(_ALIGNMENT), builder.inttoptr(address, _WORD.as_pointer()))
    _on_slot(builder, "PyThread_tss_set", cgutils.int32_t, builder.inttoptr(address, _POINTER))
    yield
    _on_slot(builder, "PyThread_tss_set", cgutils.int32_t, _POINTER(None))


@contextlib.contextmanager
def given_back(builder: Any) -> Iterator[None]:
    """What the code written meanwhile takes from the pool is free again after it."""
    counter = _counter(builder)
    used = builder.load(counter)
    yield
    builder.store(used, counter)


def _taken(builder: Any, size: Any) -> Any:
    """So many bytes of the pool, or null."""
    if (take := builder.module.globals.get("take_from_pool")) is None:
        take = ir.Function(builder.module, ir.FunctionType(_POINTER, [_WORD]), "take_from_pool")
        take.linkage, own = "internal", ir.IRBuilder(take.append_basic_block())
        take.attributes.add("noinline")
        counter, (wanted,) = _counter(own), take.args
        used = own.load(counter)
        end = own.and_(own.add(own.add(used, wanted), _WORD(_ALIGNMENT)), _WORD(-_ALIGNMENT))
        fits = own.and_(own.icmp_unsigned("<=", wanted, _WORD(_LARGEST)), own.icmp_unsigned("<=", end, _WORD(_BYTES)))
        own.store(own.select(fits, end, used), counter)
        own.ret(own.select(fits, own.gep(own.bitcast(counter, _POINTER), [used]), _POINTER(None)))
    return builder.call(take, [size])


def view(context: Any, builder: Any, kind: Any, shape: list[Any], data: Any, owner: Any = None) -> Any:
    """A contiguous array on these bytes."""
    array = context.make_array(kind)(context, builder)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=owner)
    return array._getvalue()


def allocated(context: Any, builder: Any, size: Any, unless: Any) -> tuple[Any, Any]:
    """So many bytes and their owner, who counts references. If `unless` is not null, it and no owner."""
    data, owner = cgutils.alloca_once_value(builder, unless), cgutils.alloca_once_value(builder, _POINTER(None))
    with builder.if_then(cgutils.is_null(builder, unless)):
        builder.store(own := context.nrt.meminfo_alloc_aligned(builder, size, _ALIGNMENT), owner)
        builder.store(context.nrt.meminfo_data(builder, own), data)
    return builder.load(data), builder.load(owner)


def on_the_stack(size: int) -> Any:
    """A call that gives so many bytes as an array like its argument, until its caller returns. A `loop` may make it."""

    def typer(context: Any, like: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            with builder.goto_entry_block():  # Numba's own helper would clear it
                data = builder.alloca(ir.IntType(8), size)
            data.align, entry = _ALIGNMENT, target.get_abi_sizeof(target.get_data_type(like.dtype))
            return view(target, builder, like, [_WORD(size // entry)], data)

        return like(like), generate

    return intrinsic(typer)


def _maker(cleared: bool) -> Any:
    def typer(context: Any, like: Any, shape: Any) -> Any:
        several = isinstance(shape, types.BaseTuple)
        entry = like.instance_type if isinstance(like, types.NumberClass) else like.dtype
        kind = types.Array(entry, len(shape) if several else 1, "C")

        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            lengths = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
            size = _WORD(target.get_abi_sizeof(target.get_data_type(entry)))
            for length in lengths:
                size = builder.mul(size, length)
            data, owner = allocated(target, builder, size, _taken(builder, size))
            if cleared:
                cgutils.memset(builder, data, size, 0)
            return view(target, builder, kind, lengths, data, owner)

        return kind(like, types.UniTuple(types.intp, len(shape)) if several else types.intp), generate

    return intrinsic(typer)


empty, blank = _maker(False), _maker(True)
"""Each takes a type of entry, or an array that has it, and a shape. A blank array holds zeros."""
