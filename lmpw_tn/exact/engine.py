"""The exact backend's choice between sectors and dense matrices, and its limits."""

from __future__ import annotations

from functools import cached_property

from ..core.backend import Backend, GroundSolution
from ..core.engine import Engine
from ..core.options import Options
from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..operators.matrices import MatrixOperator, has_terms
from ..solvers.cutting_planes import Goal
from ..support import limits
from ..support.errors import LimitError
from ..support.run import SILENT, Run
from .blocks import block_states, shared_frame
from .dense import DenseSystem
from .sectors import SectorSpectrum


def _by_sectors(problem: Problem) -> bool:
    if problem.dimension > limits.MAX_SITE_DIMENSION:
        return False
    symmetries = symmetries_of(problem)
    return symmetries.axial and (has_terms(problem.hamiltonian) or symmetries.axes[-1][2] == 1)


def fits_exact(problem: Problem) -> bool:
    if problem.fits(limits.MAX_DENSE_DIMENSION):
        return True
    return problem.fits(limits.MAX_SECTOR_DIMENSION) and (_by_sectors(problem) or shared_frame(problem) is not None)


def _suits_no_network(problem: Problem) -> bool:
    """Matrices, and operators with terms on most pairs and quartets of sites, as molecules have."""
    operators = [problem.hamiltonian, *problem.charges.values()]
    if any(isinstance(operator, MatrixOperator) for operator in operators):
        return True
    many_site = sum(len(term) > 2 for operator in operators for term in operator.terms)
    return many_site > 4 * problem.sites


class ExactEngine(Engine):
    name = "exact"

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if not fits_exact(problem):
            raise LimitError(
                f"--backend exact cannot take {problem.sites} sites of {problem.dimension} levels. It goes to "
                f"{limits.MAX_DENSE_DIMENSION:,} states (12 qubits), or {limits.MAX_SECTOR_DIMENSION:,} (14 qubits) "
                "when a total magnetisation is conserved.",
                try_others=True,
            )
        self._run = run

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        """Within the limits, this machine's memory included."""
        try:
            return fits_exact(problem) and (_by_sectors(problem) or bool(block_states(problem, shared_frame(problem))))
        except LimitError:
            return False

    @classmethod
    def preference(cls, problem: Problem, options: Options) -> float:
        if problem.fits(limits.AUTO_EXACT_DIMENSION) or problem.sites == 1:
            return 5.0
        return 3.0 * (problem.fits(limits.MAX_SECTOR_DIMENSION) and _suits_no_network(problem) and fits_exact(problem))

    @cached_property
    def _system(self) -> SectorSpectrum | DenseSystem:
        return SectorSpectrum(self.problem, self._run) if _by_sectors(self.problem) else DenseSystem(self.problem)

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
