"""T = 0 with conserved targets: the hull over sectors, each solved by DMRG and checked by annealing."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.state import State
from ...support import fitted
from ...support.clock import Stages
from ...support.run import Run
from ..accuracy.extrapolation import Extrapolated
from ..hull import Tangent
from ..sectors import Sectors
from .evidence import Evidence, Finding, Search, search_is_cheaper
from .minimiser import Annealed, Minimisers, field_key
from .sector_states import SectorState, SectorStates
from .stages import Dmrg

_TIED, _MOST_TIES = 30.0, 4
"""Sectors within so many errors of the hull widen those of the observables. That many of them are measured."""


class SectorSearch:
    """The hull's slope tells the field at which to search all sectors at once. What that finds moves the hull.

    Only the sectors that could touch the hull are refined.
    """

    def __init__(self, chart: Sectors, minimisers: Minimisers, allowed: float, run: Run) -> None:
        self._problem, self._chart, self._allowed = chart.problem, chart, allowed
        self._stages = Stages()
        self._run = run.foreseeing(self._stages.seconds_left)
        self._system = minimisers(chart.problem.hamiltonian, chart.basis)
        self._sectors = SectorStates(chart, self._system, allowed, self._stages, self._run)
        self._neighbours, self._targets = self._sectors.neighbours, chart.steering.targets
        self._searches: list[Search] = []

    def solve(self) -> Finding:
        chart = self._chart
        nearest = self._neighbours.nearest(chart.rows, chart.aim)
        around = {chart.points(code).round(9).tobytes(): code for code in (*self._neighbours.of(nearest), nearest)}
        for code in (*self._neighbours.extremes(chart.steering.diagonals), *around.values()):
            self._sectors.open(code)
        while True:
            found = self._assess()
            self._run.offer(partial(Finding, *found))
            if not self._improve(found.evidence):
                chart.check_reached(self._line())
                return found

    def _energies(self) -> dict[int, float]:
        return {code: sector.stage.energy for code, sector in self._sectors.items()}

    def _line(self) -> Tangent:
        return self._chart.tangent(self._energies())

    def _lowest_line(self) -> Tangent:
        """The tangent to the hull of all energies seen. A search often knows those better than an early stage."""
        return self._chart.tangent({code: sector.lowest for code, sector in self._sectors.items()})

    def _assess(self) -> Finding:
        line = self._line()
        doubts = self._doubts(line)
        states = {code: self._sectors.state(code) for code in line.weights}
        solution = self._chart.solution(self._energies(), states.__getitem__, max(doubts.values()))
        solution = replace(solution, ties=self._ties(line, solution.error))
        lowest = np.array([sector.lowest for sector in self._sectors.values()])
        misses = self._targets - self._chart.points(list(self._sectors))

        def lowest_at(slope: np.ndarray) -> float:
            return float(np.min(lowest + misses @ slope))

        slack = 0.5 * max(self._sectors[code].error for code in line.weights)
        upper = self._lowest_line().energy
        evidence = Evidence(list(self._searches), lowest_at, upper, slack, 0.03 * self._allowed)
        stages = (self._sectors[m].stage for m, doubt in doubts.items() if doubt > 0 or m in line.weights)
        cap = max((stage.cap or self._system.max_bond for stage in stages if stage.capped), default=None)
        limits = {code: sector.limit for code, sector in self._sectors.items()}
        has_limit = any(self._sectors[code].stage.extrapolated for code in line.weights)
        extrapolated = partial(self._extrapolated, limits) if has_limit else None
        return Finding(solution, evidence, self._system.mpo_bond, cap, extrapolated)

    def _extrapolated(self, limits: Mapping[int, tuple[float, float, float]]) -> Extrapolated:
        """The hull of the sectors' energies at zero dropped weight."""
        low, value, high = (
            self._chart.tangent({code: own[k] for code, own in limits.items()}).energy for k in range(3)
        )
        return Extrapolated(value, max(value - low, high - value))

    def _improve(self, evidence: Evidence) -> bool:
        """Do the next piece of work, the cheap ones first. False if there is none left."""
        line = self._line()
        supports = line.weights | self._lowest_line().weights
        touching = [self._sectors[code] for code in supports]
        around = [other for code in supports for other in self._neighbours.of(code)]
        if not self._chart.meets_targets(line):
            return any([self._sectors.open(code) for code in around])
        if not self._searches and (rough := [sector for sector in touching if sector.stage.count < 2]):
            return self._sectors.refine(rough[0])
        if (effort := evidence.wanted(purified=False)) is not None:
            return self._search(False, effort)
        if any([self._sectors.open(code) for code in around]) or any(
            map(self._sectors.open_higher_spins, self._unresolved(line, [*supports, *around]))
        ):
            return True
        pending = [sector for sector in touching if not sector.stage.trusted]
        least = max(sector.error for sector in touching)
        for m, doubt in self._doubts(line).items():  # the early stages are cheap, and their errors are wide
            if doubt > (0.9 * self._allowed if self._sectors[m].stage.trusted else min(least, 0.9 * self._allowed)):
                pending.append(self._sectors[m])

        def turn(sector: SectorState) -> tuple[float, bool, float]:
            """A sector that got ahead of the others would bend the hull towards itself."""
            level = sector.stage.cap / self._system.widening(sector.stage.chain)
            return level, all(sector is not other for other in touching), -sector.error

        worst = min((sector for sector in pending if not sector.stage.exhausted), key=turn, default=None)
        effort = evidence.wanted(purified=True)
        if effort is not None and (worst is None or search_is_cheaper(worst.stage, effort)):
            return self._search(True, effort)
        return self._sectors.raise_cap(pending) if worst is None else self._sectors.refine(worst)

    def _unresolved(self, line: Tangent, codes: Sequence[int]) -> list[int]:
        """The sectors that lie so near the hull that the searches could have missed a state like theirs below it."""
        noise = min((search.noise for search in self._searches), default=math.inf)
        heights = (line.height(self._chart.points(code), self._sectors[code].lowest) for code in codes)
        return [code for code, height in zip(codes, heights, strict=True) if height < _TIED * noise]

    def _search(self, purified: bool, effort: int) -> bool:
        line, chart = self._lowest_line(), self._chart
        slope, name = line.slope, f"search {len(self._searches)} {purified} at {field_key(line.slope)}"
        supports = [self._sectors[code].stage.chain for code in line.weights]
        system = self._system.in_field_near(np.tensordot(slope, chart.steering.diagonals, 1), supports)
        with self._stages.stage(8.0 * 4**effort, 16.0):
            found = system.search(purified, effort, len(self._searches), self._run.scoped(name))
        found = [self._settled(state, slope, name) for state in found]
        best = min(found, key=lambda state: state.energy)
        self._searches.append(Search(purified, slope, best.energy + float(slope @ self._targets), best.noise))
        for state in found:
            code, point = state.sector, chart.points(state.sector)
            energy = state.energy + float(slope @ point)
            above = line.height(point, energy)
            if code in self._sectors:
                above = energy - self._sectors.lowest_with_higher_spins(code)
            if above >= -1e-13 * self._problem.hamiltonian.spread:
                continue
            self._sectors.add_rival(replace(state, energy=energy), f"{name} sector {chart.name(code)}")
        return True

    def _settled(self, state: Annealed, slope: np.ndarray, name: str) -> Annealed:
        """With as many terms as a molecule has, a search's own few sweeps stall. So DMRG goes on from its state."""
        known, field = self._sectors.get(state.sector), float(slope @ self._chart.points(state.sector))
        if known is None or self._system.mpo_bond < fitted.WIDE_MPO:
            return state
        if state.energy + field - known.lowest <= state.noise:
            return state
        dmrg = Dmrg(self._system, self._run.scoped(f"{name} settling {self._chart.name(state.sector)}"))
        stage = dmrg.first(state.chain)
        while not stage.trusted:
            stage = dmrg.after(stage)
        return replace(state, chain=stage.chain, energy=stage.energy - field, noise=stage.error)

    def _doubts(self, line: Tangent) -> dict[int, float]:
        """How far each sector's true energy could lie below the tangent.

        An error off the hull counts twice, unless it is extrapolated, and so has a margin of its own.
        """
        points = self._chart.points(list(self._sectors))
        return {
            code: sector.error * (2 - (code in line.weights or sector.stage.is_extrapolated))
            - line.height(point, sector.stage.energy)
            for (code, sector), point in zip(self._sectors.items(), points, strict=True)
        }

    def _ties(self, line: Tangent, error: float) -> list[tuple[float, State]]:
        """Where a charge costs next to nothing, so can moving one, and DMRG may have left it in the wrong place."""
        others = [code for code in self._sectors if code not in line.weights and self._problem.period is None]
        heights = {code: line.height(self._chart.points(code), self._sectors[code].lowest) for code in others}
        near = sorted((code for code in others if heights[code] < _TIED * error), key=heights.__getitem__)
        return [(min(1.0, error / max(heights[code], 1e-300)), self._sectors.state(code)) for code in near[:_MOST_TIES]]
