"""The first solve of an installation compiles the kernels. A second process takes half, through the cache."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from numba import types

from ...support.run import Run
from . import bonds
from .kernels import contraction as kernels

_VECTOR, _SIZES, _TABLE = types.float64[::1], types.int64[::1], types.int64[:, ::1]
_FLOAT, _INT = types.float64, types.int64

# Real tensors only: most problems need no others.
_HERE: list[tuple[Any, tuple[Any, ...]]] = [
    (kernels.plan, (*[_SIZES] * 6, _TABLE, _INT, _INT, types.boolean)),
    (kernels.absorb, (_VECTOR, _SIZES, _INT, _VECTOR, _SIZES, _SIZES, _SIZES)),
    (kernels.next_environment, (_VECTOR, _VECTOR, _SIZES, _SIZES, _SIZES)),
    (bonds.schmidt, (_VECTOR, _SIZES, _SIZES)),
    (bonds.kept_vectors, (_VECTOR, _SIZES, _SIZES, _VECTOR, _VECTOR, _FLOAT, _INT)),
]
_BESIDE: list[tuple[Any, tuple[Any, ...]]] = [
    (kernels.krylov, (_TABLE, _TABLE, *[_VECTOR] * 6, types.float64[:, ::1], _FLOAT, _FLOAT, _FLOAT, _INT)),
    (bonds.grow, (_VECTOR, _SIZES, _SIZES, _VECTOR, _SIZES, _VECTOR, _SIZES, _SIZES, _VECTOR)),
]


def _compile(group: list[tuple[Any, tuple[Any, ...]]]) -> None:
    for function, signature in group:
        function.compile(signature)


def precompile(threads: int, run: Run) -> None:
    """Only a head start: whatever is missing afterwards is compiled at its first call."""
    folder = kernels.krylov.stats.cache_path
    if kernels.krylov.signatures or folder is None or any(Path(folder).glob("contraction.krylov-*.nbi")):
        return
    run.report("compiling the kernels, once for this installation")
    if threads < 2:
        return
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parents[3]), *sys.path]))
    }
    with contextlib.suppress(OSError), subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL):
        _compile(_HERE)


if __name__ == "__main__":
    _compile(_BESIDE)
