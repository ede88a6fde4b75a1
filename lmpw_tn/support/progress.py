"""Progress on standard error: a live bar on a terminal, and a line every few seconds in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import TypeVar

from .errors import InputError

Report = Callable[[str, float | None], None]
_Item = TypeVar("_Item")
_LOG_PAUSE = 2.0
_ITEMS_PER_REPORT = 20_000
_READING: ContextVar[Report | None] = ContextVar("reading", default=None)


def printable(text: object) -> str:
    """Users' names stay text: control characters, which a terminal would obey, are shown as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def tell(text: str) -> None:
    """Print a line on standard error. If that is full or closed the line is lost, but the work goes on."""
    with suppress(OSError):
        if sys.stderr is not None:
            print(text, file=sys.stderr, flush=True)


@contextmanager
def reading_shown(report: Report | None) -> Iterator[None]:
    """Within this block, the long loops of the readers report their progress."""
    token = _READING.set(report)
    try:
        yield
    finally:
        _READING.reset(token)


def counted(items: Iterable[_Item], message: str) -> Iterable[_Item]:
    """The same items. Inside `reading_shown`, a loop over very many of them reports how far it has come."""
    total = len(items) if isinstance(items, Collection) else None
    if (report := _READING.get()) is None or (total is not None and total < _ITEMS_PER_REPORT):
        return items

    def reporting_items() -> Iterator[_Item]:
        for done, item in enumerate(items, 1):
            if done % _ITEMS_PER_REPORT == 0:
                report(f"{message}: {done:,}", done / total if total else None)
            yield item

    return reporting_items()


@contextmanager
def progress_display() -> Iterator[Report]:
    if sys.stderr is None or not sys.stderr.isatty():
        yield _log_lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TimeElapsedColumn(), BarColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=1.0)
        yield lambda message, fraction: bar.update(
            task, description=printable(message), completed=min(fraction or 0.0, 0.999)
        )


def reporting(progress: Report | None, quiet: bool | None) -> AbstractContextManager[Report | None]:
    """The caller's own `progress`, or else the display unless it is `quiet`."""
    if progress and not callable(progress):
        raise InputError(
            f"progress = {progress!r:.60} is no function. Give one of (message, fraction), or use quiet=False."
        )
    return nullcontext(progress) if progress or quiet else progress_display()


def _log_lines() -> Report:
    began = due = time.monotonic()

    def report(message: str, fraction: float | None) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + max(_LOG_PAUSE, (now - began) / 50)
            share = "" if fraction is None else f" ({fraction:.0%})"
            tell(f"[{now - began:6.1f} s] {printable(message)}{share}")

    return report
