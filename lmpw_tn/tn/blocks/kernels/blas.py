"""SciPy's BLAS and LAPACK, callable from Numba on parts of flat buffers.

Numba's own `np.dot` takes only whole contiguous arrays and allocates its result. These calls
take offsets and strides, cost nothing beyond the routine itself, and can be cached on disk.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

NO, TRANSPOSE, ADJOINT = ord("N"), ord("T"), ord("C")
_NO_ENTRY: dict[str, Any] = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any], **more: bool) -> Any:
    """Compile on first use, and keep the machine code on disk where possible."""
    flags: dict[str, Any] = {
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        **more,
    }
    try:
        return numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**flags)(function)


def long_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that runs long enough to repay handing the GIL to another thread."""
    return kernel(function, nogil=True)


def helper(function: Callable[..., Any]) -> Any:
    """A part of kernels, which compiles sooner for having no entry from Python."""
    return numba.njit(function, fastmath={"reassoc", "contract"}, error_model="numpy", **_NO_ENTRY)


def _routine(library: str, real: str, complex_: str, complex_only: tuple[int, ...] = ()) -> Any:
    """A call that takes a tuple of Fortran arguments. The first array's type picks the routine.

    Integers, and characters as their codes, go as int32. An (array, offset) pair goes as a pointer.
    The arguments at `complex_only` are left out of the real routine.
    """
    for name in (real, complex_):
        binding.add_symbol(f"lmpw_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def typer(context: Any, arguments: Any) -> Any:
        element = next(kind.types[0].dtype for kind in arguments if isinstance(kind, types.Tuple))
        name = complex_ if isinstance(element, types.Complex) else real

        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True):
                if isinstance(kind, types.Tuple):
                    array, offset = cgutils.unpack_tuple(builder, value)
                    pointer = builder.gep(target.make_array(kind.types[0])(target, builder, array).data, [offset])
                else:
                    wanted = types.int32 if isinstance(kind, types.Integer) else element
                    pointer = cgutils.alloca_once_value(builder, target.cast(builder, value, kind, wanted))
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            if name == real:
                pointers = [pointer for i, pointer in enumerate(pointers) if i not in complex_only]
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, shape, f"lmpw_{name}"), pointers)
            return target.get_dummy_value()

        return types.void(arguments), generate

    return intrinsic(typer)


gemm = _routine("blas", "dgemm", "zgemm")
stev = _routine("lapack", "dstev", "dstev")
eigh = _routine("lapack", "dsyevd", "zheevd", complex_only=(8, 9))
qr_factor = _routine("lapack", "dgeqrf", "zgeqrf")
qr_build = _routine("lapack", "dorgqr", "zungqr")
