"""Ctrl-C at moments when Python would lose or garble it."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_UNSAFE = ("numba.core.serialize", "llvmlite.", __name__)
"""Numba calls Python to hand back its arrays, where an exception becomes a SystemError."""


def _unsafe(frame: FrameType | None) -> bool:
    while frame is not None and not str(frame.f_globals.get("__name__")).startswith(_UNSAFE):
        frame = frame.f_back
    return frame is not None


class _Delivery:
    """Takes over these signals, and raises KeyboardInterrupt again a moment later wherever it cannot arrive."""

    def __init__(self, numbers: list[int]) -> None:
        self._numbers, self._other_hook = numbers, sys.unraisablehook
        self._owed, self._open = False, True
        self._lock = threading.Lock()
        sys.unraisablehook = self._on_unraisable
        for number in numbers:
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if _unsafe(frame):
            return self._later()
        self._owed = False
        raise KeyboardInterrupt

    def _on_unraisable(self, lost: Any) -> None:
        """Python drops an exception in a finaliser or in the callback of a weak reference."""
        if isinstance(lost.exc_value, KeyboardInterrupt):
            self._later()
        else:
            self._other_hook(lost)

    def _later(self) -> None:
        self._owed = True
        threading.Timer(0.003, self._again).start()

    def _again(self) -> None:
        with self._lock:
            if self._owed and self._open:
                _thread.interrupt_main(signal.Signals(self._numbers[0]))

    def close(self) -> None:
        with self._lock:
            self._open = False
        sys.unraisablehook = self._other_hook
        for number in self._numbers:
            signal.signal(number, signal.default_int_handler)
        if self._owed:
            raise KeyboardInterrupt


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """For the signals that would raise KeyboardInterrupt anyway. A program's own handlers are left alone."""
    numbers: list[int] = [
        n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) is signal.default_int_handler
    ]
    delivery = _Delivery(numbers) if numbers and threading.current_thread() is threading.main_thread() else None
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
        if delivery:
            delivery.close()
