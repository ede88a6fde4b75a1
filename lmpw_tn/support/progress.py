"""Progress on standard error: a live bar on a terminal, and a line every few seconds in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Report = Callable[[str, float | None], None]
_LOG_PAUSE = 2.0


def printable(text: object) -> str:
    """Users' names stay text: control characters, which a terminal would obey, are shown as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


@contextmanager
def progress_display() -> Iterator[Report]:
    if not sys.stderr.isatty():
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
    return nullcontext(progress) if progress or quiet else progress_display()


def _log_lines() -> Report:
    began = due = time.monotonic()

    def report(message: str, fraction: float | None) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + max(_LOG_PAUSE, (now - began) / 50)
            share = "" if fraction is None else f" ({fraction:.0%})"
            print(f"[{now - began:6.1f} s] {printable(message)}{share}", file=sys.stderr, flush=True)

    return report
