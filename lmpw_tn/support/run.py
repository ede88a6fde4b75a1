"""What a running solve reports to: a progress display, a checkpoint store and a clock."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from .clock import Clock, OutOfTime

USUAL_BACKEND = "usual backend"
BEFORE_QMC = "before qmc"
OTHER_BLOCKS = (
    "the checkpoint is from a release that used fewer symmetries, so its tensors were not reused, and that work was "
    "done again."
)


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
    clock: Clock | None = None
    finish: Callable[[Any], Any] | None = None
    """Turns what this stage offers into the solve's result. With None, offers are dropped."""
    forecast: Callable[[float | None], float] | None = None
    """The seconds left, from the fraction that is reported."""

    def report(self, message: str, fraction: float | None = None) -> None:
        """Show what is happening now and, if known, the share of it that is done.

        This is also where a solve ends at its time limit, once it has something to show or is overdue.
        """
        if self.clock is not None and self.clock.expired and (self.clock.draft is not None or self.clock.overdue):
            raise OutOfTime
        if self.progress is not None:
            outlook = self.clock.outlook(self.forecast(fraction)) if self.clock and self.forecast else ""
            self.progress(message + outlook, fraction)

    @property
    def seconds_allowed(self) -> float:
        """Until the time limit."""
        return math.inf if self.clock is None else self.clock.deadline - time.monotonic()

    @property
    def limited(self) -> bool:
        return self.seconds_allowed < math.inf

    @property
    def expired(self) -> bool:
        return self.seconds_allowed <= 0

    @property
    def stopped(self) -> bool:
        """Whether the solve has been cut short, and only puts its best result together."""
        return self.clock is not None and self.clock.stopped

    @property
    def resumes_usual_backend(self) -> bool:
        """Whether its checkpoint is from a release in which `auto` did not yet compare the times of backends."""
        return self.store is not None and bool(self.store.get(USUAL_BACKEND))

    @property
    def resumes_before_qmc(self) -> bool:
        """Whether its checkpoint is from a release in which `auto` could not choose qmc."""
        return self.store is not None and bool(self.store.get(BEFORE_QMC))

    def foreseeing(self, forecast: Callable[[float | None], float]) -> Run:
        """The same run, with this estimate of the seconds left, unless an outer stage already gives one."""
        return self if self.forecast else replace(self, forecast=forecast)

    def without_fractions(self) -> Run:
        """The same run, for a stage whose fractions do not count towards the time left."""
        forecast = self.forecast
        return replace(self, forecast=forecast and (lambda _: forecast(None)))

    def offer(self, found: Callable[[], Any]) -> None:
        """`found` gives the best answer so far. It is called only if the solve is cut short."""
        if self.clock is not None and (finish := self.finish) is not None:
            self.clock.draft = lambda: finish(found())

    def finishing(self, convert: Callable[[Any], Any]) -> Run:
        """The same run, for a stage whose offers `convert` turns into those of this one."""
        finish = self.finish
        return self if finish is None else replace(self, finish=lambda found: finish(convert(found)))

    def inner(self) -> Run:
        """The same run, for a stage whose answers are not the solve's."""
        return replace(self, finish=None)

    def load(self, key: str) -> Any | None:
        return None if self.store is None else self.store.get(self.prefix + key)

    def save(self, key: str, value: Any) -> None:
        if self.store is not None:
            self.store.put(self.prefix + key, value)

    def note(self, text: str) -> None:
        """A message about the checkpoint, for the result."""
        if self.store is not None:
            self.store.put("notes", list(dict.fromkeys([*(self.store.get("notes") or ()), text])))

    def scoped(self, name: str) -> Run:
        """The same run, with keys of its own for one stage."""
        return replace(self, prefix=f"{self.prefix}{name}/")


SILENT = Run()
