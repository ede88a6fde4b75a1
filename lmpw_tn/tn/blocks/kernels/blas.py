"""SciPy's BLAS and LAPACK, callable from Numba on parts of flat buffers.

Numba's own `np.dot` takes only whole contiguous arrays and allocates its result. These calls
take offsets and strides, cost nothing beyond the routine itself, and can be cached on disk.
"""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic


class Block(NamedTuple):
    """A row-major matrix that starts at data[at], with `pitch` entries from one row to the next."""

    data: np.ndarray
    at: int
    rows: int
    columns: int
    pitch: int


class Transposed(NamedTuple):
    block: Block


class Adjoint(NamedTuple):
    block: Block


def integer_type(ilaver: int) -> type[np.signedinteger]:
    """SciPy's BLAS integers have 32 or 64 bits. LAPACK's version routine shows which, by the bytes that it writes."""
    slots = np.full((3, 2), -1, np.int32)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(ilaver)(*(slot.ctypes.data for slot in slots))
    return np.int32 if slots[0, 1] == -1 else np.int64


INTEGER = integer_type(get_cython_function_address("scipy.linalg.cython_lapack", "ilaver"))
_INTEGER = types.int32 if INTEGER is np.int32 else types.int64
WITH_VECTORS, LOWER = ord("V"), ord("L")
_FORMS = {Block: ord("N"), Transposed: ord("T"), Adjoint: ord("C")}


def _register(library: str, *names: str) -> None:
    for name in names:
        binding.add_symbol(f"lmpw_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))


def _call(target: Any, builder: Any, name: str, arguments: Sequence[tuple[Any, Any]], element: Any) -> Any:
    """Fortran takes each (Numba type, value) by reference. A `Block` or (array, offset) points inside its array."""
    pointers = []
    for kind, value in arguments:
        if hasattr(kind, "types"):
            array, offset = cgutils.unpack_tuple(builder, value)[:2]
            pointer = builder.gep(target.make_array(kind.types[0])(target, builder, array).data, [offset])
        else:
            wanted = _INTEGER if isinstance(kind, types.Integer) else element
            pointer = cgutils.alloca_once_value(builder, target.cast(builder, value, kind, wanted))
        pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
    shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
    builder.call(cgutils.get_or_insert_function(builder.module, shape, f"lmpw_{name}"), pointers)
    return target.get_dummy_value()


_register("blas", "dgemm", "zgemm")


def _multiply(context: Any, out: Any, a: Any, b: Any, scale: Any, keep: Any) -> Any:
    """out ← scale · a·b + keep · out. `out` is a `Block`, and a factor may also be `Transposed` or `Adjoint`."""
    element = out[0].dtype

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        def fields(kind: Any, value: Any) -> tuple[Any, Any, Block]:
            """The letter of its form, the block itself, and the block's fields."""
            form = types.int32, ir.Constant(ir.IntType(32), _FORMS[kind.instance_class])
            if kind.instance_class is not Block:
                kind, value = kind[0], builder.extract_value(value, 0)
            return form, (kind, value), Block(*zip(kind, cgutils.unpack_tuple(builder, value), strict=True))  # type: ignore[arg-type]

        (_, at_out, whole), (form_a, at_a, first), (form_b, at_b, second) = map(fields, (out, a, b), values)
        inner = first.columns if a.instance_class is Block else first.rows
        # BLAS reads a row-major matrix as its transpose, so the factors swap.
        arguments: list[Any] = [form_b, form_a, whole.columns, whole.rows, inner, (scale, values[3])]
        arguments += [at_b, second.pitch, at_a, first.pitch, (keep, values[4]), at_out, whole.pitch]
        return _call(target, builder, "zgemm" if isinstance(element, types.Complex) else "dgemm", arguments, element)

    assert not isinstance(scale, types.Integer) and not isinstance(keep, types.Integer)
    return types.void(out, a, b, scale, keep), generate


multiply: Any = intrinsic(_multiply)


def _lapack(real: str, complex_: str, complex_only: tuple[int, ...] = ()) -> Any:
    """A call that takes the routine's own arguments as a tuple. The first array's type picks the routine.

    Characters go as their codes. The arguments at `complex_only` are left out of the real routine.
    """
    _register("lapack", real, complex_)

    def typer(context: Any, arguments: Any) -> Any:
        element = next(kind.types[0].dtype for kind in arguments if hasattr(kind, "types"))
        name = complex_ if isinstance(element, types.Complex) else real

        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = enumerate(zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True))
            return _call(target, builder, name, [p for i, p in pairs if name != real or i not in complex_only], element)

        return types.void(arguments), generate

    return intrinsic(typer)


stev = _lapack("dstev", "dstev")
heevd = _lapack("dsyevd", "zheevd", complex_only=(8, 9))
geqrf = _lapack("dgeqrf", "zgeqrf")
ungqr = _lapack("dorgqr", "zungqr")
