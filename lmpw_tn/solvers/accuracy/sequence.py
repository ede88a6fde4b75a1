"""Runs of rising precision: which ones a wanted error needs, and their order on one core or two."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from ...support import fitted
from ...support.clock import Stages
from ...support.run import Run
from .runs import Precision

_SCOUT = Precision(5e-3, 16)


def compared_precisions(level: float, max_bond: int) -> list[Precision]:
    """The two runs that the one at `level` is compared with, and then that one."""
    ratio, share = fitted.PRECISION_RATIO, fitted.COARSE_BOND
    return [Precision(level * ratio**k, max(1, int(max_bond * share**k))) for k in (2, 1, 0)]


def evenly_spaced(fine: Precision, coarse: Precision) -> bool:
    """Whether the levels of two runs have the ratio that the rule for the errors assumes."""
    return math.isclose(coarse.level, fitted.PRECISION_RATIO * fine.level)


def comparable(precision: Precision, cheaper: Sequence[Precision]) -> list[Precision]:
    """Those of the cheaper runs, by rising level, from which a run of this precision takes its errors.

    Three runs show how fast the errors fall only if their levels are evenly spaced, which those of previews are not.
    """
    steps = itertools.pairwise([precision, *cheaper[:2]])
    return list(cheaper[: 2 if all(evenly_spaced(*step) for step in steps) else 1])


def previews(first: Precision, every_level: bool) -> list[Precision]:
    """Runs cheaper than `first`. They serve only as the best result so far, should the solve be cut short."""
    ratio = fitted.PRECISION_RATIO if every_level else fitted.PRECISION_RATIO**2
    count = max(0, math.floor(math.log(_SCOUT.level / first.level / 3) / math.log(ratio)))
    between = [Precision(first.level * ratio**k, max(1, int(first.max_bond * 0.75**k))) for k in range(count, 0, -1)]
    scout = Precision(max(_SCOUT.level, 2 * first.level), max(1, min(_SCOUT.max_bond, first.max_bond // 2)))
    return [scout, *between]


def run_in_order(
    precisions: Sequence[Precision], work: Callable[[Precision, Run], None], run: Run, beside: bool
) -> None:
    """Do the `work` at each precision, from the cheapest. With `beside`, the last has a core of its own."""
    sizes = [precision.level**-fitted.TIME_EXPONENT for precision in precisions]
    stages, stop = Stages(), threading.Event()
    foreseeing = run.foreseeing(stages.seconds_left)
    if not beside or len(precisions) < 2:
        for k, precision in enumerate(precisions):
            with stages.stage(sizes[k], sum(sizes[k + 1 :])):
                work(precision, foreseeing)
        return

    def watch(message: str, fraction: float | None) -> None:
        if stop.is_set():
            raise KeyboardInterrupt

    def cheaper_ones() -> None:
        for precision, size in zip(precisions[:-1], sizes, strict=False):
            with stages.sample(size):
                work(precision, replace(run, progress=watch))

    with ThreadPoolExecutor(1) as pool:
        others = pool.submit(cheaper_ones)
        try:
            with stages.stage(sizes[-1], 0.0):
                work(precisions[-1], foreseeing)
            others.result()
        except BaseException:
            stop.set()
            raise
