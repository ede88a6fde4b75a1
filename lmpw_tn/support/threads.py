"""The limit on BLAS's threads, which is one setting for the whole process."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_LOCK = threading.Lock()
_LIMITERS: list[Any] = []
"""One for each solve that is running under a limit. Each remembers the setting from before it."""


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Solves in several threads end in any order, so each undoes the latest limit, which need not be its own."""
    if threads is None:
        yield
        return
    import scipy.linalg  # noqa: F401 - SciPy has a BLAS of its own, and only one that is loaded can be limited
    from threadpoolctl import threadpool_limits

    with _LOCK:
        _LIMITERS.append(threadpool_limits(threads, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            _LIMITERS.pop().restore_original_limits()
