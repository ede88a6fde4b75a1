"""The time of one solve: its limit, how long it should still take, and the best result so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_WORTH_TELLING = 10.0
"""Seconds. A shorter wait gets no estimate."""
GRACE = 2.0
"""The seconds beyond 1.1 times its limit for which a solve may go on to reach a first result."""
_SHORT_LOOP = 256
"""A watched loop looks at the clock once in this many items."""
_Item = TypeVar("_Item")
_RUNNING: ContextVar[Clock | None] = ContextVar("clock", default=None)


class OutOfTime(BaseException):
    """Unwinds a solve whose time is up, as KeyboardInterrupt does. Users never see it."""


class Clock:
    def __init__(self, limit: float | None = None, closing: float = 0.0) -> None:
        """`closing` is the time that it takes to put a result together, which nothing can interrupt."""
        latest = math.inf if limit is None else 1.1 * limit + GRACE - closing
        self._began = time.monotonic()
        self.shortcuts = "--time-limit"
        """The options that make this solve shorter."""
        self.deadline = math.inf if limit is None else self._began + min(limit, latest)
        self.ends_early = limit is not None and latest < limit
        """Whether the work must stop before the limit, to leave the time for closing."""
        self.draft: Callable[[], Any] | None = None
        """Builds the best result so far."""
        self.last_resort: Callable[[], Any] | None = None
        """Builds the result for a solve that is overdue and has no draft."""
        self._overdue_at = time.perf_counter() + latest
        self._compiling: Callable[[], float] = lambda: 0.0
        self.interrupted = self.stopped = False
        """Whether the user has stopped the solve, and whether anything has."""

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    @property
    def overdue(self) -> bool:
        """Whether the solve must end now, with whatever result it can give."""
        has_result = self.draft is not None or self.last_resort is not None
        return has_result and self.expired and time.perf_counter() - self._compiling() >= self._overdue_at

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within this block, `check_time` watches this clock. The time that Numba takes to compile is excused."""
        if self.last_resort is None:
            yield
            return
        from numba.core import event

        timer, token = event.TimingListener(), _RUNNING.set(self)
        self._compiling = lambda: timer.duration if timer.done else 0.0
        try:
            with event.install_listener("numba:compile", timer):
                yield
        finally:
            _RUNNING.reset(token)

    def excuse(self, seconds: float) -> None:
        """Wait that much longer for a first result, since another process took this time to compile."""
        self._overdue_at += seconds

    def stop(self, interrupted: bool = False) -> Any:
        """The best result so far. The limit no longer applies, since finishing it may take a little work."""
        self.deadline, self.interrupted, self.stopped = math.inf, interrupted, True
        build = self.draft or (None if interrupted else self.last_resort)
        return None if build is None else build()

    def outlook(self, left: float) -> str:
        """Words to add to a progress message, if a wait of `left` seconds is long."""
        now = time.monotonic()
        left = min(left, self.deadline - now)
        if left < _WORTH_TELLING or now - self._began < 1:
            return ""
        size, unit = (left, "s") if left < 90 else (left / 60, "min") if left < 5400 else (left / 3600, "h")
        return f"; about {float(f'{size:.2g}'):g} {unit} left (to shorten: {self.shortcuts})"


def check_time() -> None:
    """End the running solve if it is overdue. This is for long loops that have no `Run` to report to."""
    if (clock := _RUNNING.get()) is not None and clock.overdue:
        raise OutOfTime


def watched(items: Iterable[_Item]) -> Iterable[_Item]:
    """The same items, for a loop over all sites or terms that must end if the running solve is overdue.

    A short loop is never ended, since it may be among the last steps to a result.
    """
    return items if _RUNNING.get() is None else _with_checks(items)


def _with_checks(items: Iterable[_Item]) -> Iterator[_Item]:
    for count, item in enumerate(items, 1):
        if count % _SHORT_LOOP == 0:
            check_time()
        yield item


class Stages:
    """Foresees the time of work that comes in stages, each longer than the one before."""

    def __init__(self) -> None:
        self._pace: float | None = None
        self._began, self._size, self._later = time.monotonic(), 1.0, 0.0

    @contextmanager
    def sample(self, size: float) -> Iterator[None]:
        """Learn the pace from work of this size, in any one unit."""
        began = time.monotonic()
        yield
        self._pace = (time.monotonic() - began) / size

    def stage(self, size: float, later: float) -> AbstractContextManager[None]:
        """The stage that is being waited for. `later` is the size of all those after it."""
        self._began, self._size, self._later = time.monotonic(), size, later
        return self.sample(size)

    def seconds_left(self, fraction: float | None = None) -> float:
        """`fraction` counts a stage's steps, whose cost rises as they go."""
        elapsed = time.monotonic() - self._began
        foreseen = None if self._pace is None else self._pace * self._size
        if fraction is None or fraction < 0.05:
            whole = max(foreseen or 0.0, 1.3 * elapsed)
        else:
            measured = elapsed / fraction ** min(1 + 3 * fraction, 3)
            whole = measured if foreseen is None else max(foreseen ** (1 - fraction) * measured**fraction, elapsed)
        return whole * (1 + self._later / self._size) - elapsed
