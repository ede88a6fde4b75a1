"""What follows a thermal run that its bond cap holds back: an extrapolation, and a higher cap if time is left."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ...support import fitted
from ...support.errors import VanishedError
from ...support.run import Run
from .comparison import Comparison
from .goal import raised_cap
from .loop import Ladder, Refinement
from .runs import ThermalRun

_NARROWER = fitted.COARSE_BOND**2
"""Each further run of an extrapolation has this share of the bond cap before it, as the third run of the rule has."""


def until_accurate_or_capped(
    loop: Refinement[ThermalRun, Comparison], run: Run, known: Mapping[int, ThermalRun] | None
) -> tuple[Comparison, dict[int, ThermalRun]]:
    """As `Refinement.until_accurate`, which is run again under a higher default cap while a time limit affords that."""
    began = time.monotonic()
    verdict, runs = loop.until_accurate(run, known)
    narrower: list[ThermalRun] = []
    while verdict.fails_by_its_cap:
        finest, method, seconds = verdict.finest, verdict.method, time.monotonic() - began
        has_room = finest.cap * _NARROWER >= fitted.EXTRAPOLATED_CAP
        if finest.capped and has_room and finest.final.own_errors is None and not finest.problem.period:
            narrower = _narrower_runs(loop, runs, narrower, run)
            run.offer(partial(lambda best: best, verdict := replace(verdict, narrower=narrower)))
        largest = method.purifiers.largest_cap(finest) if run.limited and method.options.max_bond is None else 0
        if (cap := raised_cap(finest.cap, largest, seconds, run.seconds_allowed)) is None:
            break
        began, narrower = time.monotonic(), [finest, *narrower]
        loop = replace(loop, ladder=Ladder(loop.ladder.first.widened(cap / finest.cap)), previews=0)
        verdict, runs = loop.until_accurate(run.inner(), None, max(runs))
    return verdict, runs


def _narrower_runs(
    loop: Refinement[ThermalRun, Comparison], runs: Mapping[int, ThermalRun], earlier: list[ThermalRun], run: Run
) -> list[ThermalRun]:
    """Up to three runs that differ from the finest in their caps alone. Other time steps would drop other weights."""
    rung = max(runs)
    precision = runs[rung].precision
    found = [own for own in earlier if own.precision.error_per_site == precision.error_per_site]
    try:
        while len(found) < 3 and (found or [runs[rung]])[-1].cap * _NARROWER >= fitted.EXTRAPOLATED_CAP:
            wider = found[-1].precision if found else precision
            found.append(loop.run_at(rung, wider.widened(_NARROWER), runs, run.inner()))
    except VanishedError:  # a narrow bond may lose the sectors that the targets need
        pass
    return found
