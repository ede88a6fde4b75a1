"""Runs of rising precision: which ones a wanted error needs, and their order on one core or two."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from ...support.clock import Stages
from ...support.run import Run
from ...tn.thermal.schedule import Fidelity
from .estimate import RUNG_RATIO

_COARSE_BOND = 0.6
"""Cheaper runs get this share of the next one's bond cap, since under equal caps they could have equal errors."""
_SCOUT = Fidelity(5e-3, 16)
_TIME_EXPONENT = 0.7
"""A run's time grows about as this power of 1/level."""


def compared_runs(level: float, max_bond: int) -> list[Fidelity]:
    """The two runs that the one at `level` is compared with, and then that one."""
    return [Fidelity(level * RUNG_RATIO**k, max(1, int(max_bond * _COARSE_BOND**k))) for k in (2, 1, 0)]


def previews(first: Fidelity, every_level: bool) -> list[Fidelity]:
    """Runs cheaper than `first`. They serve only as the best result so far, should the solve be cut short."""
    ratio = RUNG_RATIO if every_level else RUNG_RATIO**2
    count = max(0, math.floor(math.log(_SCOUT.level / first.level / 3) / math.log(ratio)))
    between = [Fidelity(first.level * ratio**k, max(1, int(first.max_bond * 0.75**k))) for k in range(count, 0, -1)]
    scout = Fidelity(max(_SCOUT.level, 2 * first.level), max(1, min(_SCOUT.max_bond, first.max_bond // 2)))
    return [scout, *between]


def climb(fidelities: Sequence[Fidelity], work: Callable[[Fidelity, Run], None], run: Run, beside: bool) -> None:
    """Do the `work` at each fidelity, from the cheapest. With `beside`, the last has a core of its own."""
    sizes = [fidelity.level**-_TIME_EXPONENT for fidelity in fidelities]
    stages, stop = Stages(), threading.Event()
    foreseeing = run.foreseeing(stages.seconds_left)
    if not beside or len(fidelities) < 2:
        for k, fidelity in enumerate(fidelities):
            with stages.stage(sizes[k], sum(sizes[k + 1 :])):
                work(fidelity, foreseeing)
        return

    def watch(message: str, fraction: float | None) -> None:
        if stop.is_set():
            raise KeyboardInterrupt

    def cheaper_ones() -> None:
        for fidelity, size in zip(fidelities[:-1], sizes, strict=False):
            with stages.sample(size):
                work(fidelity, replace(run, progress=watch))

    with ThreadPoolExecutor(1) as pool:
        others = pool.submit(cheaper_ones)
        try:
            with stages.stage(sizes[-1], 0.0):
                work(fidelities[-1], foreseeing)
            others.result()
        except BaseException:
            stop.set()
            raise
