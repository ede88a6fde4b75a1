"""The one loop that raises the precision of a tensor network until its error is small enough.

A run is a plain function of a precision. After each one the loop has a result with honest errors, which it offers to
the solve. So a time limit or an interrupt needs nothing more than to take the latest offer.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Protocol, Self, TypeVar

from ...support import costs, fitted
from ...support.clock import Stages
from ...support.errors import VanishedError
from ...support.run import Run
from .runs import Precision

_ROUGHEST = Precision(2e-2, 16)
"""No preview aims at a larger error than this, and the first has at most this bond dimension."""


@dataclass(frozen=True)
class Ladder:
    """The precisions of a solve, by rung. Rung 0 is the first that is reported, and each is finer than the last."""

    first: Precision

    @property
    def lowest_rung(self) -> int:
        """Rungs −2 and −1 give the error of rung 0. Those below them are previews, for a solve that is cut short."""
        return min(
            -3, -math.floor(math.log(_ROUGHEST.error_per_site / self.first.error_per_site, fitted.PRECISION_RATIO))
        )

    def precision(self, rung: int, reported: int = 0) -> Precision:
        """Runs below the `reported` rung have lower bond caps, because runs under one cap can share their error."""
        cap = self.first.max_bond * fitted.COARSE_BOND ** min(2, max(0, reported - rung))
        if rung < -2:
            smallest = min(_ROUGHEST.max_bond, fitted.COARSE_BOND * cap)
            cap *= (smallest / cap) ** ((rung + 2) / (self.lowest_rung + 2))
        return Precision(self.first.error_per_site / fitted.PRECISION_RATIO**rung, max(1, int(cap + 1e-9)))


class Outcome(Protocol):
    """What the loop must know of a finished run."""

    @property
    def precision(self) -> Precision: ...

    @property
    def at_bond_cap(self) -> bool: ...


class Verdict(Protocol):
    """What the loop must know of the errors of a run."""

    @property
    def wants_cheaper_run(self) -> bool: ...

    @property
    def wants_finer_run(self) -> bool: ...

    def supersedes(self, earlier: Self) -> bool: ...


R = TypeVar("R", bound=Outcome)
V = TypeVar("V", bound=Verdict)


@dataclass(frozen=True)
class Refinement(Generic[R, V]):
    """The runs of one problem, and how to judge them."""

    ladder: Ladder
    run_at: Callable[[int, Precision, Mapping[int, R], Run], R]
    """Does the run of a rung at its precision. It may start from the finished runs, which it gets by their rungs."""
    judge: Callable[[Sequence[R]], V]
    """Gives the errors of the first of up to three runs, which come from successive rungs, the finest first."""
    previews: float = 0
    """How many of the lowest rungs to begin with, so that there is a result early."""
    in_threads: bool = False
    """Whether the runs are independent, and the finest should have a core of its own."""
    highest_rung: float = math.inf

    def until_accurate(self, run: Run, known: Mapping[int, R] | None = None, rung: int = 0) -> tuple[V, dict[int, R]]:
        """The verdict on the first run from this `rung` on that wants no finer one, and the runs that it rests on.

        The `known` runs, by their rungs, are not done again.
        """
        finished = dict(known or {})
        lowest = self.ladder.lowest_rung
        planned = [k for k in range(lowest, rung + 1) if k >= rung - 1 or k - lowest < self.previews]
        self._do([(k, self.ladder.precision(k, rung)) for k in planned], finished, run)
        verdict = self._verdict(rung, finished, run)
        while True:
            run.offer(partial(lambda best: best, verdict))
            if not verdict.wants_finer_run or rung >= self.highest_rung:
                return verdict, finished
            rung += 1
            later = {k: found for k, found in finished.items() if k >= rung - 2}
            self._do([(rung, self.ladder.precision(rung))], later, run.inner())
            if not (finer := self._verdict(rung, later, run.inner())).supersedes(verdict):
                return verdict, finished
            verdict, finished = finer, later

    def _verdict(self, rung: int, finished: dict[int, R], run: Run) -> V:
        """The verdict on a rung rests on two runs where those are enough, and otherwise on three."""
        for count in (2, 3):
            cheaper = self.ladder.precision(lowest := rung + 1 - count, rung)
            if lowest in finished and finished[lowest].at_bond_cap and finished[lowest].precision != cheaper:
                for k in range(rung - 2, lowest + 1):  # it would share the error of that cap with the finer runs
                    finished.pop(k, None)
            self._do([(lowest, cheaper)], finished, run)
            if not (verdict := self.judge([finished[rung - k] for k in range(count)])).wants_cheaper_run:
                break
        return verdict

    def _best_so_far(self, finished: Mapping[int, R]) -> V:
        """The verdict on the finest run that has the most cheaper ones next to it."""
        return self.judge(max((_with_checks(rung, finished) for rung in sorted(finished, reverse=True)), key=len))

    def _do(self, planned: Sequence[tuple[int, Precision]], finished: dict[int, R], run: Run) -> None:
        def work(rung: int, precision: Precision, run: Run) -> None:
            try:
                finished[rung] = self.run_at(rung, precision, finished, run)
            except VanishedError:  # a preview may be too rough to hold the sectors that the targets need
                if rung >= -2:
                    raise
                return
            run.offer(partial(self._best_so_far, dict(finished)))

        missing = [(rung, precision) for rung, precision in planned if rung not in finished]
        sizes = [precision.error_per_site**-costs.TIME_EXPONENT for _, precision in missing]
        _in_order([partial(work, *each) for each in missing], sizes, run, self.in_threads)


def _with_checks(rung: int, finished: Mapping[int, R]) -> list[R]:
    """The run of this rung and up to two cheaper ones. Runs that fill nearly the same bond cap share its error."""
    runs = [finished[rung]]
    for cheaper in (finished[k] for k in itertools.takewhile(finished.__contains__, itertools.count(rung - 1, -1))):
        near = cheaper.precision.max_bond > math.ceil(fitted.COARSE_BOND * runs[-1].precision.max_bond)
        if not (near and cheaper.at_bond_cap and runs[-1].at_bond_cap):
            runs.append(cheaper)
    return runs[:3]


def _in_order(jobs: Sequence[Callable[[Run], None]], sizes: Sequence[float], run: Run, in_threads: bool) -> None:
    """Do the jobs, whose times go as their `sizes`. With `in_threads`, the last runs beside all the others."""
    stages, stop = Stages(), threading.Event()
    foreseeing = run.foreseeing(stages.seconds_left)
    if not in_threads or len(jobs) < 2:
        for k, job in enumerate(jobs):
            with stages.stage(sizes[k], sum(sizes[k + 1 :])):
                job(foreseeing)
        return

    def watch(message: str, fraction: float | None) -> None:
        if stop.is_set():
            raise KeyboardInterrupt

    def cheaper_ones() -> None:
        for job, size in zip(jobs[:-1], sizes, strict=False):
            with stages.sample(size):
                job(replace(run, progress=watch))

    with ThreadPoolExecutor(1) as pool:
        others = pool.submit(copy_context().run, cheaper_ones)  # its loops then watch the clock too
        try:
            with stages.stage(sizes[-1], 0.0):
                jobs[-1](foreseeing)
            others.result()
        except BaseException:
            stop.set()
            raise
