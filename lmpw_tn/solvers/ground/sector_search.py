"""T = 0 with conserved targets: the hull over sectors, each solved by DMRG and checked by annealing."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.state import State
from ...support import fitted
from ...support.clock import Stages
from ...support.run import Run
from ..accuracy.extrapolation import Extrapolated
from ..accuracy.goal import raised_cap
from ..hull import Tangent
from ..sectors import Sectors
from .evidence import Evidence, Finding, Search, search_is_cheaper
from .minimiser import Annealed, Minimisers, field_key
from .neighbours import Neighbours
from .stages import Dmrg, Stage

_TIED, _MOST_TIES = 30.0, 4
"""Sectors within so many errors of the hull widen those of the observables. That many of them are measured."""


@dataclass
class _Sector:
    dmrg: Dmrg
    stage: Stage
    code: int
    """The sector of the stage's tensors. With spin-flip symmetry they serve the opposite sector too."""
    rival: Annealed | None = None
    """The lowest state that annealing has found here, with its energy under H."""
    rival_name: str = ""
    """Where a checkpoint would keep DMRG that begins from it. It is empty if this sector's did."""
    higher: int | None = None
    """The sector that stands for the higher total spins, if this one began in multiplets."""
    seconds: float = 0.0
    """What its last stage took."""

    @property
    def lowest(self) -> float:
        return min(self.stage.energy, math.inf if self.rival is None else self.rival.energy)

    @property
    def error(self) -> float:
        """No lower bound may lie above an energy that has been seen."""
        above = self.stage.energy - self.lowest
        return max(self.stage.error, 1.2 * above + min(self.rival.noise, 10 * above) if self.rival else 0.0)

    @property
    def limit(self) -> tuple[float, float, float]:
        """The least, the likeliest and the greatest energy that it would have with an unbounded bond."""
        found, least = self.stage.extrapolated, self.stage.energy - self.error
        if found is None or not least <= found.value <= self.lowest:
            return least, self.lowest, self.lowest
        return least, found.value, min(self.lowest, found.value + found.error)


class SectorSearch:
    """The hull's slope tells the field at which to search all sectors at once. What that finds moves the hull.

    Only the sectors that could touch the hull are refined.
    """

    def __init__(self, chart: Sectors, minimisers: Minimisers, allowed: float, run: Run) -> None:
        self._problem, self._chart, self._allowed = chart.problem, chart, allowed
        self._stages = Stages()
        self._run = run.foreseeing(self._stages.seconds_left)
        self._system = minimisers(chart.problem.hamiltonian, chart.basis)
        self._neighbours, self._targets = Neighbours(chart.basis), chart.steering.targets
        self._sectors: dict[int, _Sector] = {}
        self._searches: list[Search] = []

    def solve(self) -> Finding:
        chart = self._chart
        nearest = self._neighbours.nearest(chart.rows, chart.aim)
        around = {chart.points(code).round(9).tobytes(): code for code in (*self._neighbours.of(nearest), nearest)}
        for code in (*self._neighbours.extremes(chart.steering.diagonals), *around.values()):
            self._open(code)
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
        states = {code: self._state(code) for code in line.weights}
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
            return any([self._open(code) for code in around])
        if not self._searches and (rough := [sector for sector in touching if sector.stage.count < 2]):
            return self._refine(rough[0])
        if (effort := evidence.wanted(purified=False)) is not None:
            return self._search(False, effort)
        if any([self._open(code) for code in around]) or any(
            map(self._open_higher_spins, self._unresolved(line, [*supports, *around]))
        ):
            return True
        pending = [sector for sector in touching if not sector.stage.trusted]
        least = max(sector.error for sector in touching)
        for m, doubt in self._doubts(line).items():  # the early stages are cheap, and their errors are wide
            if doubt > (0.9 * self._allowed if self._sectors[m].stage.trusted else min(least, 0.9 * self._allowed)):
                pending.append(self._sectors[m])

        def turn(sector: _Sector) -> tuple[float, bool, float]:
            """A sector that got ahead of the others would bend the hull towards itself."""
            level = sector.stage.cap / self._system.widening(sector.stage.chain)
            return level, all(sector is not other for other in touching), -sector.error

        worst = min((sector for sector in pending if not sector.stage.exhausted), key=turn, default=None)
        effort = evidence.wanted(purified=True)
        if effort is not None and (worst is None or search_is_cheaper(worst.stage, effort)):
            return self._search(True, effort)
        return self._raise_cap(pending) if worst is None else self._refine(worst)

    def _twin(self, code: int) -> int:
        """The sector with the same energies that a spin flip gives, or else itself."""
        if not self._chart.steering.reversible or not self._chart.magnetisation(code):
            return code
        flipped = self._neighbours.flipped(code)
        return flipped if self._chart.basis.allows(flipped) else code

    def _own(self, code: int) -> int:
        """The one of a sector and its twin in which DMRG runs."""
        return max(code, self._twin(code), key=lambda either: self._chart.magnetisation(either) or 0)

    def _open(self, code: int) -> bool:
        if code in self._sectors:
            return False
        own = self._own(code)
        self._sectors[code] = self._sectors.get(own) or self._start(own, f"sector {self._chart.name(own)}", None)
        return True

    def _unresolved(self, line: Tangent, codes: Sequence[int]) -> list[int]:
        """The sectors that lie so near the hull that the searches could have missed a state like theirs below it."""
        noise = min((search.noise for search in self._searches), default=math.inf)
        heights = (line.height(self._chart.points(code), self._sectors[code].lowest) for code in codes)
        return [code for code, height in zip(codes, heights, strict=True) if height < _TIED * noise]

    def _open_higher_spins(self, code: int) -> bool:
        """A sector in multiplets holds one total spin. So the next is solved too, and more while the energy falls."""
        sector = self._sectors[code]
        if sector.higher is None:
            return False
        if self._open(sector.higher):
            return True
        return self._sectors[sector.higher].lowest < sector.lowest and self._open_higher_spins(sector.higher)

    def _start(self, code: int, name: str, start: Any) -> _Sector:
        dmrg = Dmrg(self._system, self._run.scoped(name), 0.9 * self._allowed)
        with self._stages.stage(1.0, self._later(1.0, 1.0)):
            sector = _Sector(dmrg, dmrg.first(start or code), code)
        sector.higher = self._system.left_out(code, sector.stage.chain)
        self._sectors |= dict.fromkeys((code, self._twin(code)), sector)
        return sector

    def _refine(self, sector: _Sector, cap: int | None = None) -> bool:
        rival, last = sector.rival, sector.stage
        if rival and rival.sector == sector.code and self._yields_to(sector, rival):
            last = replace(last, chain=rival.chain, track=())
        began = time.monotonic()
        with self._stages.stage(2.0**last.count, self._later(2.0**last.count, sector.error / self._allowed)):
            sector.stage = sector.dmrg.after(last, cap=cap or sector.dmrg.sufficient_cap(last))
        sector.seconds = time.monotonic() - began
        self._leave_trap(sector)
        return True

    def _yields_to(self, sector: _Sector, rival: Annealed) -> bool:
        """Whether DMRG should go on from this state. One in a dearer form waits until DMRG has had its chance."""
        stage, widening = sector.stage, self._system.widening
        cheaper = widening(stage.chain) / widening(rival.chain)
        cramped = stage.capped and not stage.exhausted and stage.cap < 2 * cheaper * rival.chain.bond
        return rival.energy < stage.energy and (cheaper <= 1 or (stage.trusted and not cramped))

    def _leave_trap(self, sector: _Sector) -> None:
        """Begin anew from the sector's rival, if that lies lower than its error allows, or in its twin."""
        rival, stage = sector.rival, sector.stage
        if rival is None or not sector.rival_name or not self._yields_to(sector, rival):
            return
        if rival.sector != sector.code or rival.energy < stage.energy - stage.error:
            self._start(rival.sector, sector.rival_name, rival.chain).rival = rival

    def _raise_cap(self, sectors: Sequence[_Sector]) -> bool:
        """Spend what is left of a time limit on the worst of these, if the usual cap holds it back."""
        capped = [sector for sector in sectors if sector.stage.capped and self._run.limited]
        if not capped:
            return False
        worst = max(capped, key=lambda sector: sector.error)
        cap, largest = worst.stage.cap, self._system.largest_cap(worst.stage.chain)
        raised = raised_cap(cap, largest, worst.seconds, self._run.seconds_allowed)
        return raised is not None and self._refine(worst, raised)

    @staticmethod
    def _later(size: float, excess: float) -> float:
        """The work after a stage of DMRG. Each is twice the last, gains a digit, and is done in about two sectors."""
        return size * (4 * max(1.0, excess / 10) ** 0.3 - 3) + 16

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
            energy, known = state.energy + float(slope @ point), self._sectors.get(code)
            above = line.height(point, energy) if known is None else energy - self._lowest_with_higher_spins(known)
            if above >= -1e-13 * self._problem.hamiltonian.spread:
                continue
            self._add_rival(replace(state, energy=energy), f"{name} sector {chart.name(code)}")
        return True

    def _lowest_with_higher_spins(self, sector: _Sector) -> float:
        """A multiplet of higher spin has a member in this sector too."""
        higher = None if sector.higher is None else self._sectors.get(sector.higher)
        return min(sector.lowest, math.inf if higher is None else self._lowest_with_higher_spins(higher))

    def _add_rival(self, rival: Annealed, name: str) -> None:
        """A sector that is new begins from it, unless DMRG has a cheaper form there."""
        code, system = rival.sector, self._system
        if code not in self._sectors and system.widening(system.start(self._own(code))) <= system.widening(rival.chain):
            self._start(code, name, rival.chain).rival = rival
            return
        self._open(code)
        known = self._sectors[code]
        known.rival, known.rival_name = rival, name
        self._leave_trap(known)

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
        return [(min(1.0, error / max(heights[code], 1e-300)), self._state(code)) for code in near[:_MOST_TIES]]

    def _state(self, code: int) -> State:
        sector = self._sectors[code]
        return self._system.state(sector.stage.chain, flipped=sector.code != code)
