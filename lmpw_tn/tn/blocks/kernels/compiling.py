"""Kernels: functions that Numba compiles once for each type of entry, and keeps on disk.

Numba would copy each function into all its callers and optimise it again there, which is slow to compile.
So kernels call each other as a C program does, by a symbol. Their annotations give their signatures.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import gc
import hashlib
import inspect
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin
from numba.np.numpy_support import as_dtype

from . import shapes
from .blas import INTEGER

_NJIT: Any = numba.njit
_FLAGS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_FIXED = {
    "int": types.int64,
    "float": types.float64,
    "bool": types.boolean,
    "Reals": types.float64[::1],
    "Ints": types.int64[::1],
    "Table": types.int64[:, ::1],
    "Entries": numba.from_dtype(shapes.ENTRY)[::1],
    "Program": numba.from_dtype(shapes.STEP)[::1],
}
_COMPILING = threading.RLock()
KERNELS: dict[Callable[..., Any], Kernel] = {}


def source_digest(folder: Path) -> str:
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"\0".join([*sources, INTEGER.__name__.encode()])).hexdigest()[:12]


DIGEST = source_digest(Path(__file__).parent)
"""Numba watches only a kernel's own file, and names its cache by the function. So this is part of each name."""


def _annotations(thing: Any) -> list[str]:
    return [getattr(own, "__forward_arg__", own) for name, own in thing.__annotations__.items() if name != "return"]


def _double(dtype: np.dtype) -> np.dtype:
    return np.result_type(dtype, np.float64)


def _type(name: str, dtype: np.dtype) -> Any:
    if name in ("Rough", "Vector", "Number"):
        entry = numba.from_dtype(dtype if name == "Rough" else _double(dtype))
        return entry if name == "Number" else entry[::1]
    if name in _FIXED:
        return _FIXED[name]
    record = getattr(shapes, name)
    return types.BaseTuple.from_types([_type(field, dtype) for field in _annotations(record)], record)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Numba makes so many objects that looking for garbage among them would slow it down."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class Kernel:
    """Its first `Rough` or `Block`, or else its first `Vector`, chooses the variant."""

    def __init__(self, function: Any, flags: dict[str, bool]) -> None:
        self.function, self._flags, self._names = function, flags, _annotations(function)
        self._rough = [k for k, name in enumerate(self._names) if name in ("Rough", "Block")]
        self._chooser = next(iter(self._rough or [k for k, name in enumerate(self._names) if name == "Vector"]), None)
        self._variants: dict[np.dtype, Any] = {}

    def key(self, dtype: np.dtype) -> np.dtype:
        return np.dtype(float) if self._chooser is None else dtype if self._rough else _double(dtype)

    def symbol(self, dtype: np.dtype) -> str:
        return f"lmpw_{self.function.__name__}_{self.key(dtype).name}_{DIGEST}"

    def callees(self, dtype: np.dtype) -> list[tuple[Kernel, np.dtype]]:
        names = (step.argval for step in dis.get_instructions(self.function) if step.opname == "LOAD_GLOBAL")
        used = map(self.function.__globals__.get, names)
        called = [KERNELS[own] for own in used if inspect.isfunction(own) and own in KERNELS]
        return list(dict.fromkeys((own, own.key(kind)) for own in called for kind in (dtype, _double(dtype))))

    def variant(self, dtype: np.dtype) -> Any:
        if (found := self._variants.get(dtype)) is None:
            with _COMPILING, _without_collection():
                key = self.key(dtype)
                found = self._variants[dtype] = self._variants[key] = self._variants.get(key) or self._compiled(key)
        return found

    def is_missing(self, dtype: np.dtype) -> bool:
        """Whether the disk could hold this variant, but does not."""
        folder = None if dtype in self._variants else self._dispatcher(dtype).stats.cache_path
        return folder is not None and not any(Path(folder).glob(f"*{self.symbol(dtype)}-*.nbi"))

    def _dispatcher(self, dtype: np.dtype) -> Any:
        copy, njit = FunctionType(self.function.__code__, self.function.__globals__), _NJIT
        copy.__qualname__ = self.symbol(dtype)
        try:
            return njit(cache=True, **_FLAGS | self._flags)(copy)
        except RuntimeError:  # no writable cache folder
            return njit(**_FLAGS | self._flags)(copy)

    def _compiled(self, dtype: np.dtype) -> Any:
        for callee, own in self.callees(dtype):
            callee.variant(own)
        compiled = self._dispatcher(dtype)
        compiled.compile(tuple(_type(name, dtype) for name in self._names))
        compiled.disable_compile()
        (result,) = compiled.overloads.values()
        binding.add_symbol(self.symbol(dtype), result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
        return compiled

    def _chosen(self, arguments: Any) -> np.dtype:
        """By Numba's types."""
        if self._chooser is None:
            return np.dtype(float)
        own = arguments[self._chooser]
        return as_dtype(getattr(own, "types", [own])[0].dtype)

    def emit_call(self, context: Any, builder: Any, returned: Any, kinds: Any, values: Any) -> tuple[Any, Any]:
        """Its status and its result."""
        rules, name = context.call_conv, self.symbol(self._chosen(kinds))
        function = cgutils.get_or_insert_function(builder.module, rules.get_function_type(returned, kinds), name)
        return rules.call_function(builder, function, returned, kinds, values)

    def entry(self) -> Any:
        """The function by which Python and other kernels call it."""
        kernel, chooser, real = self, self._chooser, np.dtype(float)

        @functools.wraps(self.function)
        def call(*arguments: Any) -> Any:
            own = None if chooser is None else arguments[chooser]
            compiled = self.variant(real if own is None else (own[0] if isinstance(own, tuple) else own).dtype)
            try:
                return compiled(*arguments)
            except TypeError:
                return compiled(*map(_conforming, arguments, self._names))

        class Typing(AbstractTemplate):
            key = call

            def generic(self, arguments: Any, keywords: Any) -> Any:
                return kernel.variant(kernel._chosen(arguments)).nopython_signatures[0]

        @lower_builtin(call, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            status, result = self.emit_call(context, builder, signature.return_type, signature.args, values)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return result

        infer_global(call, types.Function(Typing))
        KERNELS[call] = self
        return call


def _conforming(argument: Any, name: str) -> Any:
    """Arrays from a file may be read-only, those from NumPy strided, and a float may be given as an int."""
    if isinstance(argument, tuple):
        return type(argument)(*map(_conforming, argument, _annotations(type(argument))))
    if isinstance(argument, np.ndarray):
        return np.require(argument, requirements=["C", "W", "A"])
    return float(argument) if name == "float" else argument


def kernel(function: Callable[..., Any]) -> Any:
    """For Python to call. Other threads run meanwhile."""
    return Kernel(function, {"nogil": True}).entry()


def helper(function: Callable[..., Any]) -> Any:
    """For other kernels only, which makes it compile sooner."""
    return Kernel(function, {"no_cpython_wrapper": True}).entry()


def loop(function: Callable[..., Any]) -> Any:
    """A helper that makes no arrays, and so need not count their references."""
    return Kernel(function, {"no_cpython_wrapper": True, "_nrt": False}).entry()
