"""The lanczos backend's entry. Numba loads with its first solve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core.backend import Backend, GroundSolution
from ..core.dynamics import Dynamics
from ..core.engine import Engine
from ..core.options import SAMPLED_ACCURACY, Options
from ..core.problem import Problem
from ..core.state import State
from ..operators.terms import Operator
from ..support.errors import LimitError
from ..support.run import SILENT, Run
from .cost import predicted_seconds
from .system import System, is_within_reach

if TYPE_CHECKING:
    from .conserved import Conserved
    from .sampled import Sampled
    from .traces import Tracer

_SEARCH_ROOM = 1.5
"""A search for an energy makes its runs for a temperature this much lower, so that its next steps can use them too."""


def _with_own_accuracy(options: Options) -> Options:
    return options if options.gives_accuracy else replace(options, accuracy=SAMPLED_ACCURACY)


class LanczosEngine(Engine):
    name = "lanczos"
    blas_threads = 1
    shortcuts = "a larger --accuracy, --time-limit"
    holds_sharp = moves_in_time = True
    error_kind = "standard"
    uses = ("accuracy", "seed")

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, _with_own_accuracy(options))
        self._system, self._run = System(problem, self.options), run.inner()
        self._latest: tuple[float, Conserved] | None = None
        """The lowest temperature that the latest runs serve, and the estimate that they gave."""

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        return cls.seconds(problem, options) < math.inf

    @classmethod
    def seconds(cls, problem: Problem, options: Options) -> float:
        try:
            if not is_within_reach(problem):
                return math.inf
            return predicted_seconds(System(problem, _with_own_accuracy(options)))
        except LimitError:
            return math.inf

    @cached_property
    def _tracer(self) -> Tracer:
        from .traces import Tracer
        from .vectors import Vectors

        return Tracer(Vectors(self._system.space, self._system.hamiltonian), self._run)

    def _first_estimate(self, temperature: float) -> Sampled:
        from .anchored import Anchored
        from .conserved import Conserved
        from .general import General
        from .planning import first_plans

        system, run = self._system, self._run
        if system.chart is None:
            return General(Anchored(system, temperature, run, np.zeros(len(self.problem.names))))
        if self._latest is None or temperature < self._latest[0]:
            coldest = min([temperature, *(self.options.temperatures or ())])
            coldest /= 1.0 if self.options.energy is None else _SEARCH_ROOM

            def tick() -> None:
                run.report("the first vectors of each sector")

            plans = first_plans(system, self._tracer, coldest, tick)
            spectra = {sector: self._tracer.spectrum(sector, plan, tick) for sector, plan in plans.items()}
            self._latest = coldest, Conserved(system, self._tracer, spectra, temperature)
        return self._latest[1].at(temperature)

    def thermal(self, temperature: float, run: Run) -> Backend:
        from .refinement import OnDemand

        return OnDemand(self._first_estimate(temperature), self.options, run)

    def solving(self, temperature: float, run: Run) -> Backend:
        """The vectors are chosen for the targets. A named method then climbs the function that they give."""
        from .conserved import Conserved
        from .refinement import Refinement

        found = Refinement(self.options, run).until_accurate(self._first_estimate(temperature))
        if self._latest is not None and isinstance(found, Conserved):
            self._latest = self._latest[0], found
        return found

    def prefers_ground(self, epsilon: float) -> bool:
        return True

    def ground(self, run: Run) -> GroundSolution:
        from .ground import ground_solution

        return ground_solution(self._system, run)

    @classmethod
    def dynamics(
        cls, hamiltonian: Operator, parts: Sequence[tuple[float, State]], options: Options, stationary: bool
    ) -> Dynamics:
        from .dynamics import VectorDynamics

        return VectorDynamics(hamiltonian, parts, options, stationary)
