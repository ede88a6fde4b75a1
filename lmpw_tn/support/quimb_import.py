"""The first import of quimb, whose own Numba functions need the same care for their cache as tn's kernels do."""

from __future__ import annotations

import os
import sys
from functools import cache
from importlib import import_module


@cache
def load_quimb() -> None:
    """Call this before importing anything from quimb."""
    from numba.core.dispatcher import Dispatcher

    from .compile_cache import cached

    try:
        import_module("quimb.tensor")
    except RuntimeError:  # Numba has found no folder for the cache, as in a read-only installation without a home
        os.environ["QUIMB_NUMBA_CACHE"] = "off"
        for name in _quimb_modules():
            del sys.modules[name]
        import_module("quimb.tensor")
    for name in _quimb_modules():
        for thing in list(vars(sys.modules[name]).values()):
            if isinstance(thing, Dispatcher) and thing.stats.cache_path is not None:
                cached(thing)


def _quimb_modules() -> list[str]:
    return [name for name in list(sys.modules) if name.partition(".")[0] == "quimb"]
