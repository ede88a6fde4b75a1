"""Numba's decorators for the kernels, with a disk cache that notices a change anywhere in this folder."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from .blas import INTEGER

_njit: Any = numba.njit
_FLAGS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def source_digest(folder: Path) -> str:
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"\0".join([*sources, INTEGER.__name__.encode()])).hexdigest()[:12]


DIGEST = source_digest(Path(__file__).parent)
"""Numba watches only a kernel's own file, and names its cache by the function. So this is part of each name."""


def kernel(function: Callable[..., Any], **more: bool) -> Any:
    """Compile on first use, and keep the machine code on disk where possible."""
    function.__qualname__ += f"_{DIGEST}"
    try:
        return _njit(cache=True, **_FLAGS, **more)(function)
    except RuntimeError:  # no writable cache folder
        return _njit(**_FLAGS, **more)(function)


def long_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that runs long enough to repay handing the GIL to another thread."""
    return kernel(function, nogil=True)


def helper(function: Callable[..., Any]) -> Any:
    """A part of kernels, which compiles sooner for having no entry from Python."""
    return _njit(function, **_FLAGS, no_cpython_wrapper=True)
