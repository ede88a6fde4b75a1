"""The way from Python into a kernel, and back.

Numba works out the type of every field of every argument at each call, which takes as long as a small site's work.
Here the signature is known, so the arguments are only checked against it, and borrowed.
"""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from .pool import allocated, opened, outside, view
from .shapes import ENTRY, STEP

SIGNATURE = (types.intp, types.Object(tuple))
"""Of an entry: the address of the pool, and the kernel's arguments as a tuple."""
_WORD, _POINTER, _INT = cgutils.intp_t, cgutils.voidptr_t, cgutils.int32_t
_FIELDS = ir.LiteralStructType([_POINTER, _INT, _WORD.as_pointer(), _POINTER, _POINTER, _POINTER, _INT])
"""NumPy's PyArrayObject after the object's head: data, nd, dimensions, strides, base, descr and flags."""
_BEHAVED = 0x501
"""Its flags for contiguous, aligned and writeable."""
_DTYPES = (*map(np.dtype, (np.int64, *"fdFD")), ENTRY, STEP)
for _place, _dtype in enumerate(_DTYPES):
    binding.add_symbol(f"lmpw_dtype_{_place}", id(_dtype))
binding.add_symbol("lmpw_ndarray", id(np.ndarray))


class _Reader:
    """Writes the code that turns Python's objects into a kernel's values, or raises TypeError."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder, self._python = context, builder, context.get_python_api(builder)
        self._refusal = builder.append_basic_block()
        with builder.goto_block(self._refusal):
            self._python.err_clear()
            context.call_conv.return_user_exc(builder, TypeError, ("the arguments do not fit the kernel",))

    def _require(self, holds: Any) -> None:
        self._builder.cbranch(holds, onward := self._builder.append_basic_block(), self._refusal)
        self._builder.position_at_end(onward)

    def _equal(self, found: Any, wanted: Any) -> None:
        self._require(self._builder.icmp_signed("==", found, wanted))

    def value(self, kind: Any, thing: Any) -> Any:
        if isinstance(kind, types.Array):
            return self._array(kind, thing)
        if hasattr(kind, "types"):
            self._equal(self._python.tuple_size(thing), _WORD(len(kind)))
            fields = [self.value(own, self._python.tuple_getitem(thing, k)) for k, own in enumerate(kind)]
            return self._context.make_tuple(self._builder, kind, fields)
        number = self._python.to_native_value(kind, thing)
        self._require(self._builder.not_(number.is_error))
        return number.value

    def _array(self, kind: Any, thing: Any) -> Any:
        builder = self._builder
        self._equal(self._python.get_type(thing), outside(builder, "lmpw_ndarray"))
        fields = builder.load(builder.bitcast(builder.gep(thing, [_WORD(object.__basicsize__)]), _FIELDS.as_pointer()))
        data, axes, lengths, _, _, dtype, flags = (builder.extract_value(fields, k) for k in range(len(_FIELDS)))
        self._equal(axes, _INT(kind.ndim))
        self._equal(builder.and_(flags, _INT(_BEHAVED)), _INT(_BEHAVED))
        compare = ir.FunctionType(_INT, [_POINTER, _POINTER, _INT])
        wanted = outside(builder, f"lmpw_dtype_{_DTYPES.index(as_dtype(kind.dtype))}")
        same = cgutils.get_or_insert_function(builder.module, compare, "PyObject_RichCompareBool")
        self._equal(builder.call(same, [dtype, wanted, _INT(2)]), _INT(1))  # 2 is Py_EQ
        shape = [builder.load(builder.gep(lengths, [_WORD(axis)])) for axis in range(kind.ndim)]
        return view(self._context, builder, kind, shape, data)


def _kept(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """With a copy of each array that is borrowed, or in the pool."""
    if hasattr(kind, "types"):
        fields = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, kind, [_kept(context, builder, *field) for field in fields])
    if not isinstance(kind, types.Array):
        return value
    assert kind.layout == "C"
    array = context.make_array(kind)(context, builder, value)
    size, source = builder.mul(array.nitems, array.itemsize), builder.bitcast(array.data, _POINTER)
    owned = cgutils.is_not_null(builder, array.meminfo)
    data, owner = allocated(context, builder, size, builder.select(owned, source, _POINTER(None)))
    cgutils.raw_memcpy(builder, data, source, builder.select(owned, _WORD(0), size), 1)
    shape = cgutils.unpack_tuple(builder, array.shape)
    return view(context, builder, kind, shape, data, builder.select(owned, array.meminfo, owner))


def _entry(pool: int, arguments: Any) -> Any:
    return _inside(pool, arguments)


_inside: Any = None
"""Each copy of `_entry` has its own."""


def entry_to(signature: Any, emit_call: Callable[..., tuple[Any, Any]]) -> Any:
    """A function for Numba to compile with SIGNATURE. Other threads run while the kernel does."""
    returned, kinds = signature.return_type, signature.args

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        python, whole = context.get_python_api(builder), types.Tuple(kinds)
        values = cgutils.unpack_tuple(builder, _Reader(context, builder).value(whole, given[1]))
        thread = python.save_thread()
        with opened(builder, given[0]):
            status, result = emit_call(context, builder, returned, kinds, values)
        python.restore_thread(thread)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return _kept(context, builder, returned, result)

    def typer(context: Any, pool: Any, arguments: Any) -> Any:
        return returned(*SIGNATURE), generate

    return FunctionType(_entry.__code__, globals() | {"_inside": intrinsic(typer)})
