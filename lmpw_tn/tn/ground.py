"""T = 0 on a chain: the hull over sectors where a magnetisation is conserved, otherwise cutting planes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backend import GroundSolution, Level
from ..options import Options
from ..problem import Problem
from ..run import Run
from ..solvers.cutting_planes import Goal, cutting_planes
from ..solvers.hull import Axis, Tangent
from ..structure import structure_of
from .backend import missed_accuracy
from .chain import Chain
from .dmrg import Dmrg
from .layout import along, plain
from .ordering import chain_order
from .purification import System
from .rung import bond_limit
from .state import ChainState


def solve_ground(problem: Problem, options: Options, run: Run) -> GroundSolution:
    unit = problem.sites * problem.energy_scale
    allowed = (
        options.accuracy * unit if options.epsilon is None else min(options.accuracy * unit, 0.9 * options.epsilon)
    )
    order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
    if structure_of(problem).axial:
        solution, runs = _SectorSearch(problem, options, order, run).solve(allowed)
    else:
        solution, runs = _by_cutting_planes(problem, options, order, allowed, run)
    details = solution.details | {"bond": max(one.chain.bond for one in runs), "mpo_bond": runs[0].system.mpo.bond}
    if solution.error <= allowed:
        return replace(solution, details=details)
    cap = next((one.max_bond for one in runs if one.capped), None)
    messages = (*solution.messages, missed_accuracy(solution.error / unit, allowed / unit, cap, options))
    return replace(solution, details=details, converged=False, messages=messages)


class _SectorSearch:
    """Sectors near the target, and a few far from it, are scouted. Only those that could touch the hull are refined."""

    def __init__(self, problem: Problem, options: Options, order: np.ndarray, run: Run) -> None:
        self._axis, self._run = Axis(problem), run
        self._system = System(problem.hamiltonian, along(self._axis.direction, order, problem.dimension))
        self._max_bond = bond_limit(self._system, options, 1)
        self._top = problem.sites * (problem.dimension - 1)
        self._flip = np.eye(problem.dimension)[::-1]
        aligned = self._system.layout.place(problem.hamiltonian)
        self._symmetric = (aligned.rotated(self._flip) - aligned).coupling <= 1e-14 * aligned.coupling
        self._sectors: dict[int, Dmrg] = {}

    def _open(self, m: int) -> bool:
        if abs(m) > self._top or m in self._sectors:
            return False
        own = abs(m) if self._symmetric else m
        search = Dmrg(self._system, (own + self._top) // 2, self._max_bond, self._run.scoped(f"sector {own}"))
        if search.energy == np.inf:
            search.refine()
        self._sectors |= dict.fromkeys({own, -own} if self._symmetric else {m}, search)
        return True

    def _doubts(self, line: Tangent) -> dict[int, float]:
        """How far each sector's true energy could lie below the tangent."""
        mean = sum(m * weight for m, weight in line.weights.items())
        return {
            m: line.energy + line.slope * (m - mean) - search.energy + search.error * (1 if m in line.weights else 2)
            for m, search in self._sectors.items()
        }

    def solve(self, allowed: float) -> tuple[GroundSolution, list[Dmrg]]:
        below = int((((self._axis.target or 0.0) + self._top) // 2) * 2 - self._top)
        distances = [0, 1, *(2 * 3**k for k in range(12))]
        for m in (self._top, -self._top, *(below + 2 + 2 * k for k in distances), *(below - 2 * k for k in distances)):
            self._open(m)
        while True:
            energies = {m: search.energy for m, search in self._sectors.items()}
            line = self._axis.tangent(energies)
            if any([self._open(m + step) for m in line.weights for step in (-2, 2)]):
                continue
            doubts = self._doubts(line)
            pending = [m for m, doubt in doubts.items() if doubt > 0.9 * allowed and not self._sectors[m].exhausted]
            pending += [m for m in line.weights if not self._sectors[m].trusted]
            if not pending:
                break
            self._sectors[max(pending, key=lambda m: self._sectors[m].error)].refine()
        solution = self._axis.solution(line, energies, self._state)
        return replace(solution, error=max(doubts.values())), [
            self._sectors[m] for m, doubt in doubts.items() if doubt > 0 or m in line.weights
        ]

    def _state(self, m: int) -> ChainState:
        layout = self._system.layout
        flipped = self._symmetric and m < 0
        return ChainState(
            self._sectors[m].chain, replace(layout, frame=layout.frame @ self._flip) if flipped else layout
        )


def _by_cutting_planes(
    problem: Problem, options: Options, order: np.ndarray, allowed: float, run: Run
) -> tuple[GroundSolution, list[Dmrg]]:
    layout = plain(order, problem.dimension)
    runs: list[Dmrg] = []
    chains: dict[int, Chain] = {}

    def search_from(mu: np.ndarray, start: Chain | None) -> Level:
        system, scope = System(problem.generator(mu), layout), run.scoped(f"plane {len(runs)} at {mu.tolist()}")
        search = Dmrg(system, 0, bond_limit(system, options, 1), scope, len(runs), start)
        while not search.trusted or (search.error > 0.4 * allowed and not search.exhausted):
            search.refine()
        runs.append(search)
        state = ChainState(search.chain, layout)
        charges = np.array([state.measure(charge) for charge in problem.constraints])
        level = Level(search.energy + float(mu @ charges), charges, lambda: state, search.error)
        chains[id(level)] = search.chain
        return level

    def lowest(mu: np.ndarray) -> list[Level]:
        """From a fresh start: the previous μ's state may sit in a sector that is no longer the lowest."""
        return [search_from(mu, None)]

    def confirm(mu: np.ndarray, mixed: Sequence[Level]) -> list[Level]:
        """μ* often lies where two branches cross, and one run of DMRG finds only one of them."""
        return [search_from(mu, start) for start in (None, *(chains[id(level)] for level in mixed))]

    goal = replace(Goal.of(problem, options, 0.0), gap=0.3 * allowed)
    if options.tolerance is None:
        goal = replace(
            goal,
            tolerance=max(
                goal.tolerance, 1e-4 * allowed * float(problem.charge_scales.min(initial=1.0)) / problem.energy_scale
            ),
        )
    return cutting_planes(problem, lowest, goal, np.zeros(len(problem.names)), run=run, confirm=confirm), runs
