"""T = 0 with any charges: cutting planes, whose states come from DMRG and are checked by annealing."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.backend import GroundSolution, Level
from ...core.bases import Basis
from ...core.options import Options
from ...core.problem import Problem
from ...support.run import Run
from ..accuracy.extrapolation import Extrapolated
from ..accuracy.goal import raised_cap
from ..cutting_planes import Goal, cutting_planes
from .evidence import Evidence, Finding, Search
from .minimiser import Minimiser, Minimisers, field_key
from .neighbours import Neighbours
from .stages import Dmrg, Stage


@dataclass(frozen=True)
class _Plane:
    """A state, and the μ at which it was the lowest found."""

    level: Level
    chain: Any
    mu: np.ndarray
    mpo_bond: int
    sector: int
    annealed: bool = False
    """A state straight from annealing is evidence, but no part of an answer."""
    precise: bool = False
    binding_cap: int | None = None
    rival: bool = False
    """Whether it was sought in a sector next to the lowest one's."""
    shift: Extrapolated | None = None
    """How much lower its value would lie with an unbounded bond, if the stages of its DMRG show that."""


class PlaneSearch:
    """DMRG goes on from the best state known at each μ, only as precisely as the gap calls for.

    Where that gains nothing, and before any answer is given, annealing searches all states. DMRG stays in its
    sector, and annealing can confuse close ones, so those next to the lowest are solved too. On an infinite chain the
    sectors are periods. A small bond favours long ones, so there the rival is the shortest, sector 0.
    """

    def __init__(
        self, problem: Problem, options: Options, minimisers: Minimisers, basis: Basis, allowed: float, run: Run
    ) -> None:
        self._problem, self._options, self._allowed, self._run = problem, options, allowed, run
        self._minimisers, self._basis, self._neighbours = minimisers, basis, Neighbours(basis)
        self._planes: list[_Plane] = []
        self._searches: list[Search] = []
        self._gap = problem.energy_unit
        self._raised_caps: list[int] = []
        self._raised_at = time.monotonic()

    def solve(self) -> Finding:
        problem = self._problem
        goal = replace(Goal.of(problem, self._options, 0.0), gap=0.3 * self._allowed)
        if self._options.tolerance is None:
            resolved = 1e-4 * self._allowed * min(problem.charge_scales, default=1.0) / problem.energy_scale
            goal = replace(goal, tolerance=max(goal.tolerance, resolved))
        origin, run = np.zeros(len(problem.names)), self._run.inner()
        found = cutting_planes(problem, self._lowest, goal, origin, self._known(origin), run, self._review, self._warm)
        return self._assess(replace(found, details=found.details | {"symmetries": self._basis.symmetries}))

    def _known(self, origin: np.ndarray) -> list[Level]:
        """The states that a checkpoint holds without their μ. Any state gives a plane."""
        if not (saved := self._run.load("known states")):
            return []
        system = self._system(origin)
        chains = [chain for packed in saved.values() if (chain := system.restored(packed, self._run)) is not None]
        energies = [system.state(chain).measure(self._problem.hamiltonian) for chain in chains]
        return [self._level(system, origin, *pair, 0.0) for pair in zip(chains, energies, strict=True)]

    def _value(self, level: Level, mu: np.ndarray) -> float:
        return level.energy + float(mu @ (self._problem.target_values - level.charges))

    def _best(self, mu: np.ndarray) -> _Plane:
        return min(self._planes, key=lambda plane: self._value(plane.level, mu))

    def _system(self, mu: np.ndarray) -> Minimiser:
        return self._minimisers(self._problem.generator(mu), self._basis)

    def _level(self, system: Minimiser, mu: np.ndarray, chain: Any, energy: float, error: float) -> Level:
        """`energy` is that of H − μ·Q."""
        state = system.state(chain)
        charges = np.array([state.measure(charge) for charge in self._problem.constraints])
        return Level(energy + float(mu @ charges), charges, lambda: state, error)

    def _descend(self, mu: np.ndarray, start: Any, sector: int, error: float, rival: bool = False) -> Level:
        """A `rival` is given up once it is clearly above the lowest state known."""
        system = self._system(mu)
        precise = error <= 0.4 * self._allowed
        lowest = self._value(self._best(mu).level, mu) - mu @ self._problem.target_values if rival else math.inf

        def unfinished(stage: Stage) -> bool:
            return not stage.exhausted and (stage.error > error or not (stage.trusted if precise else stage.count > 1))

        scope = self._run.scoped(f"descent {len(self._planes)} at {field_key(mu)}" + f" in {sector}" * rival)
        dmrg = Dmrg(system, scope, error if precise and not self._problem.period else math.inf)
        stage, caps = dmrg.first(start), list(self._raised_caps)
        while stage.energy - 2 * stage.error < lowest:
            if unfinished(stage):
                stage = dmrg.after(stage)
            elif caps and stage.capped and stage.error > error:
                stage = dmrg.after(stage, cap=caps.pop(0))
            else:
                break
        level = self._level(system, mu, stage.chain, stage.energy, stage.error)
        limit, binding_cap = stage.extrapolated, max(stage.cap, system.max_bond) if stage.capped else None
        shift = limit and Extrapolated(stage.energy - limit.value, min(limit.error, stage.error))
        plane = _Plane(level, stage.chain, mu, system.mpo_bond, sector, binding_cap=binding_cap, shift=shift)
        self._planes.append(replace(plane, precise=precise and not unfinished(stage), rival=rival))
        return level

    def _go_on(self, mu: np.ndarray, error: float) -> Level:
        best = self._best(mu)
        return self._descend(mu, best.chain, best.sector, error)

    def _untried_neighbour(self, mu: np.ndarray) -> int | None:
        tried = {plane.sector for plane in self._planes if plane.mu is mu and (plane.rival or plane.precise)}
        sector = self._best(mu).sector
        rivals = self._neighbours.of(sector) if self._problem.period is None else [0] * bool(sector)
        return next((other for other in rivals if other not in tried), None)

    def _try_rival(self, mu: np.ndarray, sector: int, error: float) -> list[Level]:
        """Solve a neighbouring sector, and give its lowest state if that is the lowest so far."""
        known, own = self._value(self._best(mu).level, mu), [p for p in self._planes if p.sector == sector]
        start = min(own, key=lambda plane: self._value(plane.level, mu)).chain if own else sector
        level = self._descend(mu, start, sector, error, rival=True)
        return [level] if self._value(level, mu) < known else []

    def _search(self, mu: np.ndarray, purified: bool, effort: int, error: float) -> list[Level]:
        """The state that DMRG reaches from the one found, if that is the lowest so far."""
        known = self._value(self._best(mu).level, mu) if self._planes else math.inf
        system, count = self._system(mu), len(self._searches)
        states = system.search(
            purified, effort, count, self._run.scoped(f"search {count} {purified} at {field_key(mu)}")
        )
        found = min(states, key=lambda state: state.energy)
        level = self._level(system, mu, found.chain, found.energy, found.noise)
        self._planes.append(_Plane(level, found.chain, mu, system.mpo_bond, found.sector, annealed=True))
        value = self._value(level, mu)
        self._searches.append(Search(purified, mu, value, found.noise))
        return [self._descend(mu, found.chain, found.sector, error)] if value < known - 1e-13 * system.spread else []

    @property
    def _wanted_error(self) -> float:
        return max(0.4 * self._allowed, 0.03 * self._gap)

    def _warm(self, mu: np.ndarray) -> list[Level]:
        return [self._go_on(mu, self._wanted_error)]

    def _lowest(self, mu: np.ndarray) -> list[Level]:
        if not self._planes:
            return self._search(mu, False, 0, self._wanted_error)
        known = self._value(self._best(mu).level, mu)
        (level,) = self._warm(mu)
        value, hamiltonian = self._value(level, mu), self._problem.hamiltonian
        # A state that hardly moves may be trapped. One above the spectrum would be taken as proof of infeasibility.
        if value < known - 0.01 * min(self._gap, self._allowed) and value < hamiltonian.constant + hamiltonian.spread:
            return [level]
        return [level, *self._search(mu, False, 0, self._wanted_error)]

    def _review(self, solution: GroundSolution) -> Sequence[Level]:
        mu, precise = solution.mu, 0.4 * self._allowed
        self._gap = abs(solution.energy - solution.lower) + self._shortfall(solution)
        while True:
            found = self._assess(solution)
            if solution.converged or not self._raised_caps:  # the answer under the last cap stands until then
                self._run.offer(partial(Finding, *found))
            if not solution.converged:
                return []
            if (effort := found.evidence.wanted(purified=False)) is not None:
                levels = self._search(mu, False, effort, precise)
            elif not any(plane.precise and plane.mu is mu for plane in self._planes):
                levels = [self._go_on(mu, precise)]
            elif (sector := self._untried_neighbour(mu)) is not None:
                levels = self._try_rival(mu, sector, precise)
            elif (effort := found.evidence.wanted(purified=True)) is not None:
                levels = self._search(mu, True, effort, precise)
            elif self._raise_cap(found):
                continue
            else:
                return []
            if levels:
                return levels

    def _raise_cap(self, found: Finding) -> bool:
        """Give all later descents a higher cap, if this one binds and a time limit affords as many of them again."""
        if found.binding_cap is None or found.solution.error <= self._allowed or not self._run.limited:
            return False
        mu, seconds = found.solution.mu, time.monotonic() - self._raised_at
        largest = self._system(mu).largest_cap(self._best(mu).chain)
        cap = raised_cap(max([found.binding_cap, *self._raised_caps]), largest, seconds, self._run.seconds_allowed)
        if cap is None:
            return False
        self._raised_caps.append(cap)
        self._raised_at += seconds
        self._planes = [replace(plane, precise=plane.precise and not plane.binding_cap) for plane in self._planes]
        return True

    def _shortfall(self, solution: GroundSolution) -> float:
        misses = np.abs(self._problem.target_values - solution.charges) / self._problem.charge_scales
        return float(misses.sum()) * self._problem.energy_scale

    def _assess(self, solution: GroundSolution) -> Finding:
        """The error is that of the lowest level at the best μ, from the most precise DMRG that ran there."""
        mu, planes = solution.mu, list(self._planes)

        def lowest_at(mu: np.ndarray) -> float:
            return min(self._value(plane.level, mu) for plane in planes)

        here = [plane for plane in planes if not plane.annealed and np.array_equal(plane.mu, mu)]
        last = min([plane for plane in here if plane.precise] or here, key=lambda plane: self._value(plane.level, mu))
        best, error = self._best(mu), last.level.error
        above = solution.lower - lowest_at(mu)
        error = max(error, 1.2 * above + min(best.level.error, 10 * above))
        rivals = (plane.level for plane in here if plane.rival)
        error = max([error, *(level.error - self._value(level, mu) + solution.lower for level in rivals)])
        used = [plane for plane in planes if plane is last or any(plane.level is one for one in solution.levels)]
        gap = max(0.0, solution.energy - solution.lower) if solution.converged else 0.0
        evidence = Evidence(list(self._searches), lowest_at, lowest_at(mu), 0.5 * (error + gap), 0.03 * self._allowed)
        cap = max((plane.binding_cap for plane in used if plane.binding_cap), default=None)
        limit = partial(self._extrapolated, solution, last, used) if last.shift and solution.converged else None
        return Finding(replace(solution, error=error), evidence, last.mpo_bond, cap, limit)

    def _extrapolated(self, solution: GroundSolution, last: _Plane, used: Sequence[_Plane]) -> Extrapolated:
        """The energy of an unbounded bond, from the `last` plane at the best μ and the others that the mixture uses.

        In first order the optimal μ stays. A mixture of phases can move by as little as the least of their shifts.
        """
        assert last.shift is not None
        value = self._value(last.level, solution.mu) - last.shift.value
        shifts = {id(plane.level): plane.shift.value for plane in used if plane.shift}
        mixed = solution.energy - np.dot(solution.weights, [shifts.get(id(level), 0.0) for level in solution.levels])
        return Extrapolated(value, last.shift.error + abs(float(mixed) - value))
