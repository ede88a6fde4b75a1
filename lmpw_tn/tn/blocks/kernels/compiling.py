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

from ....support.compile_cache import cached, processor_tag
from ....support.errors import InputError
from . import shapes
from .blas import INTEGER
from .entry import SIGNATURE, entry_to
from .pool import SPACE, given_back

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


def _dispatcher(function: Any, name: str, **flags: bool) -> Any:
    copy = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ = name
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but the kernels of --backend tn cannot run without being compiled. "
            "Unset that variable, or use another backend."
        )
    return cached(_NJIT(**_FLAGS | flags)(copy))


def _has_arrays(kind: Any) -> bool:
    return isinstance(kind, types.Array) or any(map(_has_arrays, getattr(kind, "types", ())))


class Kernel:
    """Its first `Rough` or `Block`, or else its first `Vector`, chooses the variant."""

    def __init__(self, function: Any, makes_arrays: bool) -> None:
        self.function, self._makes_arrays, self._names = function, makes_arrays, _annotations(function)
        self._rough = [k for k, name in enumerate(self._names) if name in ("Rough", "Block")]
        self._chooser = next(iter(self._rough or [k for k, name in enumerate(self._names) if name == "Vector"]), None)
        self._variants: dict[np.dtype, Any] = {}
        self._entries: dict[np.dtype, Any] = {}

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

    def cache_folder(self, dtype: np.dtype) -> Path | None:
        """None if no folder can be written."""
        folder = self._dispatcher(dtype).stats.cache_path
        return None if folder is None else Path(folder)

    def is_missing(self, dtype: np.dtype) -> bool:
        """Whether this variant has yet to be compiled for this processor."""
        if dtype in self._variants:
            return False
        folder = self.cache_folder(dtype)
        return folder is None or not any(folder.glob(f"*{self.symbol(dtype)}.{processor_tag()}-*.nbi"))

    def _dispatcher(self, dtype: np.dtype) -> Any:
        return _dispatcher(self.function, self.symbol(dtype), no_cpython_wrapper=True, _nrt=self._makes_arrays)

    def _entry(self, dtype: np.dtype) -> Any:
        if (found := self._entries.get(dtype)) is None:
            function = entry_to(self.variant(dtype).nopython_signatures[0], self.emit_call)
            with _COMPILING, _without_collection():
                dispatcher = _dispatcher(function, f"to_{self.symbol(dtype)}")
                found = self._entries.setdefault(dtype, (dispatcher.compile(SIGNATURE), dispatcher))
        return found[0]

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
        with given_back(builder) if self._makes_arrays and not _has_arrays(returned) else contextlib.nullcontext():
            return rules.call_function(builder, function, returned, kinds, values)

    def caller(self) -> Any:
        """The function by which Python and other kernels call it."""
        kernel, chooser, real = self, self._chooser, np.dtype(float)

        @functools.wraps(self.function)
        def call(*arguments: Any) -> Any:
            own = None if chooser is None else arguments[chooser]
            entry = self._entry(real if own is None else (own[0] if isinstance(own, tuple) else own).dtype)
            try:
                return entry(SPACE.address, arguments)
            except TypeError:
                return entry(SPACE.address, _conforming(arguments))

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


def _conforming(argument: Any) -> Any:
    """Arrays from a file may be read-only, and those from NumPy strided."""
    if isinstance(argument, tuple):
        return tuple(map(_conforming, argument))
    return np.require(argument, requirements=["C", "W", "A", "E"]) if isinstance(argument, np.ndarray) else argument


def kernel(function: Callable[..., Any]) -> Any:
    """For Python and other kernels to call. It takes its arrays from `pool.py`."""
    return Kernel(function, True).caller()


def loop(function: Callable[..., Any]) -> Any:
    """A kernel that makes no arrays, and so need not count their references."""
    return Kernel(function, False).caller()
