"""What a running solve reports to: a progress display and a checkpoint store."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol


class Store(Protocol):
    """Keeps the latest value under each key, so that a killed solve can resume.

    A value is nested dicts and lists of numbers, strings, None and arrays. The store may hold on
    to it and write it later, from any thread, so its giver must not change it afterwards.
    A value may also be a function that returns one, called only when the store is written.
    """

    def get(self, key: str) -> Any | None: ...

    def put(self, key: str, value: Any) -> None: ...


@dataclass(frozen=True)
class Run:
    progress: Callable[[str, float | None], None] | None = None
    store: Store | None = None
    prefix: str = ""

    def report(self, message: str, fraction: float | None = None) -> None:
        """Show what is happening now and, if known, the share of it that is done."""
        if self.progress is not None:
            self.progress(message, fraction)

    def load(self, key: str) -> Any | None:
        return None if self.store is None else self.store.get(self.prefix + key)

    def save(self, key: str, value: Any) -> None:
        if self.store is not None:
            self.store.put(self.prefix + key, value)

    def scoped(self, name: str) -> Run:
        """The same run, with keys of its own for one stage."""
        return replace(self, prefix=f"{self.prefix}{name}/")


SILENT = Run()
