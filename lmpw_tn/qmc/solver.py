"""The ways to a `Solution`: at the targets, at a given μ, or at a given energy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.options import SAMPLED_ACCURACY, Options
from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..solvers.accuracy.goal import wanted_accuracy
from ..support import costs
from ..support.run import Run
from .chains import Chains, Sampler
from .chart import Chart
from .cooler import Cooler
from .cooling import Cooling
from .measured import fitted_solution
from .planning import Goal
from .smoothing import eased, windows
from .solution import BOUND_ERRORS, Request, Solution
from .station import SHORTEST_BLOCK, Station, Surveyor

_THERMAL_SHARE = 0.3
"""An ε is not tried at a temperature where T·S takes more than this share of it. Colder sweeps cost more, but tell
more too, so the rest is better spent on the errors."""


class Solver:
    """What the solves of one problem share. A cooling on the targets serves all their temperatures."""

    def __init__(self, chart: Chart, options: Options, store: Run, fit: Problem | None = None) -> None:
        """A `fit` is the chart's problem with errors on its targets."""
        self.problem, self.options, self._store, self.chart = fit or chart.problem, options, store, chart
        self._patience = costs.PATIENCE * max(1.0, SAMPLED_ACCURACY / options.accuracy)
        self._given: tuple[Chart, Sampler] | None = None

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.chart.model, self.options.seed or 0, self.options.threads)

    @property
    def follows_targets(self) -> bool:
        return symmetries_of(self.problem).extensive and not self.problem.target_errors

    @cached_property
    def cooler(self) -> Cooler:
        return Cooler(Cooling.on_targets(self.chart), self.sampler, self._patience, self._store.scoped("on targets"))

    def goal(self, cooling: Cooling, beta: float) -> Goal:
        """The errors that are allowed. For an ε they are what T·S leaves of it, or any if T is still too high."""
        epsilon, problem = self.options.epsilon, self.problem
        if epsilon is None or self.options.schedule == "paper":
            accuracy = wanted_accuracy(self.options, problem)
            return Goal(accuracy * problem.energy_unit, accuracy * problem.energy_unit, accuracy * problem.sites)
        usual = self.options.accuracy * problem.energy_unit
        if beta not in cooling.stations or not cooling.has_free_energy(beta):
            return Goal(usual, usual)
        free, own = cooling.free_energy(beta), cooling.stations[beta].reading
        energy, error = cooling.cold_energy(beta) if cooling.ray is None else (own.values.energy, own.errors.energy)
        thermal = max(0.0, energy - free.value)
        if thermal - max(error, free.error) > _THERMAL_SHARE * epsilon and problem.log_size > beta * epsilon:
            return Goal(math.inf, math.inf)
        room = 0.99 * max(epsilon - thermal, epsilon / 3) / BOUND_ERRORS
        if cooling.ray is not None or error > 2 * free.error:
            return Goal(*[min(usual, room / 2)] * 2)
        return Goal(min(usual, epsilon / 2), min(usual, room * free.error / (free.error + error or 1.0) or usual))

    def refined(
        self, cooler: Cooler, sampler: Sampler, temperature: float, curve: Sequence[float], run: Run
    ) -> Solution:
        """The accurate solution at this temperature and those of the curve. Drafts are offered on the way."""
        betas = [1 / own for own in (temperature, *curve)]

        def allowed(cooling: Cooling) -> dict[float, Goal]:
            return eased({beta: self.goal(cooling, beta) for beta in betas}, windows(cooling, curve, temperature))

        def solution(cooling: Cooling, complaint: str | None = None, is_draft: bool = True) -> Solution:
            request = Request(temperature, tuple(curve), allowed(cooling), complaint, is_draft)
            return Solution(cooling, sampler, request, self.problem)

        cooler.reach(betas, run.finishing(solution))
        complaint = cooler.until_accurate(allowed, run.finishing(solution))
        return solution(cooler.cooling, complaint, is_draft=False)

    def at_targets(self, temperature: float, run: Run) -> Solution:
        curve = self.options.temperatures or ()
        if self.problem.target_errors:

            def solve(problem: Problem, options: Options, run: Run) -> Solution:
                return Solver(Chart(problem), options, run.inner()).at_targets(temperature, run)

            options = replace(self.options, temperatures=[own for own in curve if own == temperature] or None)
            return fitted_solution(self.problem, options, solve, run)
        if self.follows_targets:
            return self.refined(self.cooler, self.sampler, temperature, curve, run)
        fields = self.chart.directions.neutral
        station = self._station(self.sampler, 1 / temperature, self.chart.aim, fields, None, run)
        cooling = Cooling.at_fields(self.chart, station.reading.values.fields, station)
        cooler = Cooler(cooling, self.sampler, self._patience, run.inner().scoped("at fields"))
        return self.refined(cooler, self.sampler, temperature, [own for own in curve if own == temperature], run)

    def _covering(self, mu: np.ndarray) -> tuple[Chart, Sampler]:
        """A μ that lacks the symmetries of the targets needs a frame of its own."""
        if self.chart.covers(mu):
            return self.chart, self.sampler
        if self._given is None or not self._given[0].covers(mu):
            chart = Chart(self.chart.problem, mu)
            self._given = chart, Sampler(chart.model, self.sampler.seed, self.options.threads)
        return self._given

    def at(self, mu: np.ndarray, temperature: float, run: Run) -> Solution:
        """The accurate solution at a given μ."""
        chart, sampler = self._covering(mu)
        store = run.inner().scoped(f"at {mu.tolist()}")
        cooler = Cooler(Cooling.at_fields(chart, chart.fields(mu)), sampler, self._patience, store)
        curve = [own for own in self.options.temperatures or () if own == temperature]
        return self.refined(cooler, sampler, temperature, curve, run.inner())

    def scout(self, mu: np.ndarray, temperature: float, before: Solution | None, run: Run) -> Solution:
        """A short run at a given μ, without a free energy. It begins with the chains of the one `before`."""
        chart, sampler = self._covering(mu)
        chains = before.station.chains if before and before.sampler is sampler else None
        station = self._station(sampler, 1 / temperature, None, chart.fields(mu), chains, run)
        return Solution(Cooling.at_fields(chart, station.fields, station), sampler, Request(temperature, is_draft=True))

    def _station(
        self, sampler: Sampler, beta: float, aim: np.ndarray | None, fields: np.ndarray, chains: Chains | None, run: Run
    ) -> Station:
        def tick(_: float = beta) -> None:
            run.report(f"sampling at T = {1 / beta:.3g}")

        surveyor = Surveyor(sampler, tick, self._patience / (10 if aim is None else 1))
        chains = chains or sampler.annealed(beta, sampler.model.usable(fields, beta), tick)
        return surveyor.settled(chains, beta, aim, fields, SHORTEST_BLOCK)
