"""Ctrl-C during compiled kernels."""

from __future__ import annotations

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_UNSAFE = ("numba.core.serialize", "llvmlite.")


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Numba calls Python to hand back its arrays, where an exception becomes a SystemError. So retry soon."""
    if frame is None or not frame.f_globals.get("__name__", "").startswith(_UNSAFE):
        raise KeyboardInterrupt
    threading.Timer(0.003, _thread.interrupt_main, (number,)).start()


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """For the signals that would raise KeyboardInterrupt anyway. A program's own handlers are left alone."""
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) is signal.default_int_handler]
    numbers = numbers if threading.current_thread() is threading.main_thread() else []
    for number in numbers:
        signal.signal(number, _interrupt)
    try:
        yield
    except SystemError as error:  # the signal can also land in the C code that hands back the arrays
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
