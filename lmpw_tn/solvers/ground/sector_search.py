"""T = 0 with a conserved magnetisation: the hull over sectors, each solved by DMRG and checked by annealing."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.problem import Problem
from ...core.state import State
from ...core.symmetries import symmetries_of
from ...support.clock import Stages
from ...support.run import Run
from ..hull import Axis, Tangent
from .evidence import Evidence, Search
from .finding import Finding
from .minimiser import Annealed, Minimisers
from .stages import Dmrg, Stage


@dataclass
class _Sector:
    dmrg: Dmrg
    stage: Stage
    magnetisation: int
    """That of the chain. With spin-flip symmetry it serves the opposite sector too."""
    rival: Annealed | None = None
    """The lowest state that annealing has found here, with its energy under H."""

    @property
    def lowest(self) -> float:
        return min(self.stage.energy, math.inf if self.rival is None else self.rival.energy)

    @property
    def error(self) -> float:
        """No lower bound may lie above an energy that has been seen."""
        above = self.stage.energy - self.lowest
        return max(self.stage.error, 1.2 * above + min(self.rival.noise, 10 * above) if self.rival else 0.0)


class SectorSearch:
    """The hull's slope tells the field at which to search all sectors at once. What that finds moves the hull.

    Only the sectors that could touch the hull are refined.
    """

    def __init__(self, problem: Problem, minimisers: Minimisers, allowed: float, run: Run) -> None:
        self._problem, self._axis, self._allowed = problem, Axis(problem), allowed
        self._stages = Stages()
        self._run = run.foreseeing(self._stages.seconds_left)
        self._system = minimisers(problem.hamiltonian, self._axis.direction)
        self._top = problem.sites * (problem.dimension - 1)
        self._symmetric = symmetries_of(problem).flip_symmetric
        self._sectors: dict[int, _Sector] = {}
        self._searches: list[Search] = []

    def solve(self) -> Finding:
        target = self._axis.target or 0.0
        below = int(((target + self._top + 1e-9) // 2) * 2 - self._top)
        for m in (self._top, -self._top, below, below + 2, *([below - 2] if target - below < 1e-9 else [])):
            self._open(m)
        while True:
            found = self._assess()
            self._run.offer(partial(Finding, *found))
            if not self._improve(found.evidence):
                return found

    def _assess(self) -> Finding:
        energies = {m: sector.stage.energy for m, sector in self._sectors.items()}
        line = self._axis.tangent(energies)
        doubts = self._doubts(line)
        states = {m: self._state(m) for m in line.weights}
        solution = self._axis.solution(line, energies, states.__getitem__, max(doubts.values()))
        for entry in solution.details["sectors"]:  # off the hull, no search has ruled out a lower state
            entry["error"] = solution.error if entry["magnetisation"] in line.weights else None
        lowest = {m: sector.lowest for m, sector in self._sectors.items()}
        target = self._axis.target or 0.0

        def lowest_at(slope: np.ndarray) -> float:
            return min(energy + slope[0] * (target - m) for m, energy in lowest.items())

        slack = 0.5 * max(self._sectors[m].error for m in line.weights)
        upper = self._lowest_line().energy
        evidence = Evidence(list(self._searches), lowest_at, upper, slack, 0.03 * self._allowed)
        capped = any(self._sectors[m].stage.capped for m, doubt in doubts.items() if doubt > 0 or m in line.weights)
        return Finding(solution, evidence, self._system.mpo_bond, self._system.max_bond if capped else None)

    def _lowest_line(self) -> Tangent:
        """Of the hull over all the energies seen, which annealing often knows better than an early stage of DMRG."""
        return self._axis.tangent({m: sector.lowest for m, sector in self._sectors.items()})

    def _improve(self, evidence: Evidence) -> bool:
        """Do the next piece of work, the cheap ones first. False if there is none left."""
        line = self._axis.tangent({m: sector.stage.energy for m, sector in self._sectors.items()})
        supports = line.weights | self._lowest_line().weights
        touching = [self._sectors[m] for m in supports]
        if not self._searches and (rough := [sector for sector in touching if sector.stage.count < 2]):
            return self._refine(rough[0])
        if (effort := evidence.wanted(purified=False)) is not None:
            return self._search(False, effort)
        if any([self._open(m + step) for m in supports for step in (-2, 2)]):
            return True
        pending = [sector for sector in touching if not sector.stage.trusted]
        least = max(sector.error for sector in touching)
        for m, doubt in self._doubts(line).items():  # the early stages are cheap, and their errors are wide
            if doubt > (0.9 * self._allowed if self._sectors[m].stage.trusted else min(least, 0.9 * self._allowed)):
                pending.append(self._sectors[m])
        if pending := [sector for sector in pending if not sector.stage.exhausted]:
            return self._refine(max(pending, key=lambda sector: sector.error))
        return (effort := evidence.wanted(purified=True)) is not None and self._search(True, effort)

    def _open(self, m: int) -> bool:
        if abs(m) > self._top or m in self._sectors:
            return False
        own = abs(m) if self._symmetric else m
        self._start(own, f"sector {own}", None)
        return True

    def _start(self, m: int, name: str, start: Any) -> _Sector:
        dmrg = Dmrg(self._system, self._run.scoped(name))
        with self._stages.stage(1.0, self._later(1.0, 1.0)):
            sector = _Sector(dmrg, dmrg.first(start or (m + self._top) // 2), m)
        self._sectors |= dict.fromkeys({m, -m} if self._symmetric else {m}, sector)
        return sector

    def _refine(self, sector: _Sector) -> bool:
        rival, last = sector.rival, sector.stage
        last = replace(last, chain=rival.chain) if rival and rival.energy < last.energy else last
        with self._stages.stage(2.0**last.count, self._later(2.0**last.count, sector.error / self._allowed)):
            sector.stage = sector.dmrg.after(last)
        return True

    @staticmethod
    def _later(size: float, excess: float) -> float:
        """The work after a stage of DMRG. Each is twice the last, gains a digit, and is done in about two sectors."""
        return size * (4 * max(1.0, excess / 10) ** 0.3 - 3) + 16

    def _search(self, purified: bool, effort: int) -> bool:
        line, target = self._lowest_line(), self._axis.target or 0.0
        slope = line.slope
        system, name = self._system.in_field(slope), f"search {len(self._searches)}"
        with self._stages.stage(8.0 * 4**effort, 16.0):
            found = system.search(purified, effort, len(self._searches), self._run.scoped(name))
        best = min(found, key=lambda state: state.energy)
        self._searches.append(Search(purified, np.array([slope]), best.energy + slope * target, best.noise))
        for state in found:
            m = 2 * state.sector - self._top
            energy, known = state.energy + slope * m, self._sectors.get(m)
            on_the_line = line.energy + slope * (m - target)
            if energy >= (on_the_line if known is None else known.lowest) - 1e-13 * self._problem.hamiltonian.spread:
                continue
            if known is None or known.magnetisation != m or energy < known.stage.energy - known.stage.error:
                known = self._start(m, f"{name} sector {m}", state.chain)
            known.rival = replace(state, energy=energy)
        return True

    def _doubts(self, line: Tangent) -> dict[int, float]:
        """How far each sector's true energy could lie below the tangent."""
        mean = sum(m * weight for m, weight in line.weights.items())
        return {
            m: line.energy + line.slope * (m - mean) - sector.stage.energy + sector.error * (2 - (m in line.weights))
            for m, sector in self._sectors.items()
        }

    def _state(self, m: int) -> State:
        sector = self._sectors[m]
        return self._system.state(sector.stage.chain, flipped=sector.magnetisation != m)
