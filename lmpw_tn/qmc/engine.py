"""The qmc backend's entry. Numba loads with its first solve."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from ..core.backend import Backend
from ..core.engine import Engine, Reached
from ..core.options import SAMPLED_ACCURACY, Options
from ..core.problem import Problem
from ..support.errors import InputError
from ..support.run import SILENT, Run
from .chart import Chart, check_terms
from .cost import predicted_seconds

if TYPE_CHECKING:
    from .solver import Solver

_LONGEST = 1e5
"""`auto` does not count on a solve that should take more seconds than this."""


def _with_own_accuracy(options: Options) -> Options:
    return options if options.gives_accuracy else replace(options, accuracy=SAMPLED_ACCURACY)


def _chart_of(problem: Problem) -> Chart:
    return Chart(problem.with_targets(problem.targets) if problem.target_errors else problem)


class QmcEngine(Engine):
    name = "qmc"
    blas_threads = 1
    shortcuts = "a larger --accuracy, --time-limit"
    error_kind = "standard"
    uses = ("accuracy", "seed")
    takes_any_size = True
    solves_ground = False

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, _with_own_accuracy(options))
        self._chart, self._run = _chart_of(problem), run.inner()

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        try:
            return options.temperature != 0 and not options.sharp and bool(_chart_of(problem))
        except InputError:
            return False

    @classmethod
    def seconds(cls, problem: Problem, options: Options) -> float:
        """Its default accuracy is looser than that of a network, so it must then be as many times faster."""
        try:
            check_terms(problem)
        except InputError:
            return math.inf
        seconds = predicted_seconds(problem, _with_own_accuracy(options)) if options.temperature != 0 else math.inf
        handicap = 1.0 if options.gives_accuracy or options.epsilon else SAMPLED_ACCURACY / options.accuracy
        return handicap * seconds if seconds < _LONGEST and cls.takes(problem, options) else math.inf

    @cached_property
    def _solver(self) -> Solver:
        from .solver import Solver

        return Solver(self._chart, self.options, self._run, self.problem)

    def thermal(self, temperature: float, run: Run) -> Backend:
        from .on_demand import OnDemand

        return OnDemand(self._solver, temperature, run, precise=True)

    def solving(self, temperature: float, run: Run) -> Backend:
        from .on_demand import OnDemand

        options = self.options
        if self.problem.names and (options.method != "auto" or options.initial_mu is not None or options.warm_start):
            return OnDemand(self._solver, temperature, run, precise=False)
        return self._solver.at_targets(temperature, run)

    def cool_to(self, energy: float, hottest: float, run: Run) -> Reached | None:
        from .energy import cool_to

        return cool_to(self._solver, energy, run) if self._solver.follows_targets else None
