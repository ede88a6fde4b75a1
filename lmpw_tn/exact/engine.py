"""The exact backend's choice between sectors and dense matrices, and its limits."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..core.backend import Backend, GroundSolution
from ..core.engine import Engine, engine_named
from ..core.options import Options
from ..core.problem import Problem
from ..operators.matrices import MatrixOperator
from ..solvers.cutting_planes import Goal
from ..solvers.sectors import Sectors
from ..support import fitted, limits
from ..support.errors import LimitError
from ..support.run import SILENT, Run
from .blocks import block_states, dense_basis
from .dense import DenseSystem
from .partition import sector_states, within_limits
from .sectors import SectorSpectrum

_FEW_SITES = 6


def fits_exact(problem: Problem) -> bool:
    if problem.fits(limits.MAX_DENSE_DIMENSION):
        return True
    if not problem.fits(limits.MAX_LISTED_STATES if problem.sharp else limits.MAX_SECTOR_STATES):
        return False
    return within_limits(_blocks(problem))


def _blocks(problem: Problem) -> list[np.ndarray]:
    """The basis states of each matrix that a solve would diagonalise."""
    chart = Sectors.of(problem)
    return list(sector_states(dense_basis(problem) if chart is None else chart.basis).values())


def _would_overrun(problem: Problem, options: Options) -> bool:
    """Whether diagonalising every block once outlasts the time limit."""
    if options.time_limit is None or not options.needs_thermal_state:
        return False
    return sum(len(states) ** 3 for states in _blocks(problem)) > fitted.DENSE_SPEED * (options.time_limit + 1)


def _suits_no_network(problem: Problem) -> bool:
    """Matrices, and operators with terms on most pairs and quartets of sites, as molecules have."""
    operators = [problem.hamiltonian, *problem.charges.values()]
    if any(isinstance(operator, MatrixOperator) for operator in operators):
        return True
    many_site = sum(len(term) > 2 for operator in operators for term in operator.terms)
    return many_site > 4 * problem.sites


class ExactEngine(Engine):
    name = "exact"
    holds_sharp = True

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if not fits_exact(problem):
            raise LimitError(
                f"--backend exact cannot take {problem.sites} sites of {problem.space}. It goes to "
                f"{limits.MAX_SECTOR_DIMENSION:,} states in one sector and {limits.MAX_SECTOR_STATES:,} in all: "
                "12 qubits, or 14 when a total magnetisation is conserved.",
                try_others=True,
            )
        self._run = run

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        """Within the limits, this machine's memory included."""
        try:
            return fits_exact(problem) and bool(Sectors.of(problem) or block_states(problem))
        except LimitError:
            return False

    @classmethod
    def preference(cls, problem: Problem, options: Options) -> float:
        if problem.fits(limits.AUTO_EXACT_DIMENSION) or problem.sites == 1:
            return 5.0
        if problem.sharp and not problem.sharp.counted:
            return 3.0
        small = problem.sites <= _FEW_SITES and problem.fits(limits.MAX_DENSE_DIMENSION)
        suits = small and (problem.truncated or not problem.space.plain)
        if not suits and problem.fits(limits.MAX_LISTED_STATES) and _suits_no_network(problem) and fits_exact(problem):
            suits = problem.fits(limits.MAX_MATRIX_DIMENSION) or Sectors.of(problem) is not None
        return 3.0 * (suits and not (_would_overrun(problem, options) and engine_named("tn").takes(problem, options)))

    @cached_property
    def _system(self) -> SectorSpectrum | DenseSystem:
        chart = Sectors.of(self.problem)
        return DenseSystem(self.problem) if chart is None else SectorSpectrum(chart, self._run)

    def thermal(self, temperature: float, run: Run) -> Backend:
        system = self._system
        return system.backend(temperature, run) if isinstance(system, DenseSystem) else system.backend(temperature)

    def prefers_ground(self, epsilon: float) -> bool:
        """Below 1e-5, cooling meets rounding. A large dense matrix yields one eigenvector far sooner than all."""
        large = isinstance(self._system, DenseSystem) and any(len(b.hamiltonian) > 512 for b in self._system.blocks)
        return large or epsilon < 1e-5 * self.problem.energy_scale

    def ground(self, run: Run) -> GroundSolution:
        if isinstance(self._system, SectorSpectrum):
            return self._system.ground()
        return self._system.ground(Goal.of(self.problem, self.options, 1e-10 * self.problem.energy_scale), run)
