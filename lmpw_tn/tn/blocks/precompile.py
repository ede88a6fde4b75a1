"""The first solve of an installation compiles the kernels. A second process takes half, through the cache."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from ...support.run import Run
from .kernels.compiling import KERNELS
from .kernels.contraction import absorb, advance
from .kernels.lanczos import evolve
from .kernels.plans import plan
from .kernels.truncation import split
from .kernels.visits import on_a_bond, visit

# Real tensors only: most problems need no others.
_DOUBLE, _SINGLE = np.dtype(np.float64), np.dtype(np.float32)


def precompile(threads: int, run: Run) -> None:
    """Only a head start: whatever is missing afterwards is compiled at its first call."""
    if not KERNELS[visit].is_missing(_DOUBLE):
        return
    if KERNELS[visit].cache_folder(_DOUBLE) is None:
        run.report("compiling the kernels, which no folder can keep: set NUMBA_CACHE_DIR to spare that next time")
        return
    run.report("compiling the kernels, once for this installation and processor")
    if threads < 2:
        return
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parents[3]), *sys.path]))
    }
    with contextlib.suppress(OSError), subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as other:
        needing_plan = (KERNELS[own] for own in (plan, advance, split))
        parts = [callee for callee, _ in KERNELS[split].callees(_DOUBLE) if callee is not KERNELS[plan]]
        for kernel in (*parts, KERNELS[absorb], KERNELS[on_a_bond], *needing_plan):
            kernel.variant(_DOUBLE)
        began = time.perf_counter()
        other.wait()
        if run.clock is not None:
            run.clock.excuse(time.perf_counter() - began)


if __name__ == "__main__":
    for dtype in (_DOUBLE, _SINGLE):
        KERNELS[evolve].variant(dtype)
