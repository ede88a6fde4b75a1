"""A starting μ for a low temperature, by following the optimum down from a high one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.backend import Backend
from ..core.options import Options
from ..core.problem import Problem
from ..support.run import Run
from .ascent import ascend

_RATIO = 5.0


def cooled_start(problem: Problem, temperature: float, backend_at: Callable[[float], Backend], run: Run) -> np.ndarray:
    """At low T, f has ridges of width T, along which any local model crawls. μ(T) is nearly linear there."""
    rungs = int(np.log(max(1.0, problem.hamiltonian.coupling / temperature)) / np.log(_RATIO))
    loose = Options(tolerance=1e-3 * min(problem.charge_scales, default=1.0), max_iterations=40)
    mu, previous = np.zeros(len(problem.names)), None
    unsaved = replace(run.inner(), store=None)
    for rung in range(rungs, 0, -1):
        solved = ascend(backend_at(temperature * _RATIO**rung), loose, mu, unsaved).evaluation.mu
        if run.expired:
            return solved
        mu = solved if previous is None else solved + (solved - previous) / _RATIO
        previous = solved
    return mu
