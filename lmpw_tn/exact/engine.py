"""The exact backend's choice between sectors and dense matrices, and its limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

from ..core.backend import Backend, GroundSolution
from ..core.dynamics import Dynamics
from ..core.engine import Engine, engine_named
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import State
from ..core.symmetries import symmetries_of
from ..operators.matrices import MatrixOperator, has_terms
from ..operators.terms import Operator
from ..solvers.cutting_planes import Goal
from ..solvers.sectors import Sectors
from ..support import costs, limits
from ..support.errors import LimitError
from ..support.run import SILENT, Run
from .blocks import check_memory, sector_sizes, shared_group
from .dense import DenseSystem
from .diagonaliser import Diagonaliser
from .partition import ALWAYS_DENSE, within_limits
from .sectors import SectorSpectrum

_FEW_SITES = 6
_diagonalisers: WeakKeyDictionary[Problem, Diagonaliser] = WeakKeyDictionary()
"""It holds no `Sectors`, since those refer to their problem and would keep it alive."""


def _sectors(problem: Problem) -> tuple[Sectors, Diagonaliser] | None:
    """The sectors and their matrices, if the targets are conserved in each. Nothing is diagonalised yet."""
    if (chart := Sectors.of(problem)) is None:
        return None
    if problem not in _diagonalisers:
        frame = symmetries_of(problem).turning(chart.basis.frame)
        _diagonalisers[problem] = Diagonaliser(problem.hamiltonian.rotated(frame), chart.basis)
    return chart, _diagonalisers[problem]


def fits_exact(problem: Problem) -> bool:
    if problem.fits(limits.MAX_DENSE_DIMENSION):
        return True
    if not problem.fits(limits.MAX_LISTED_STATES):
        return False
    if found := _sectors(problem):
        return found[1].largest_block <= limits.MAX_SECTOR_DIMENSION
    sizes = sector_sizes(problem)
    return within_limits(sizes) or shared_group(problem).largest_share * max(sizes) <= limits.MAX_DENSE_DIMENSION


def _is_plain(problem: Problem) -> bool:
    """Whether it fits without the symmetries of its lattice."""
    if problem.fits(limits.MAX_DENSE_DIMENSION):
        return True
    if not problem.fits(limits.MAX_LISTED_STATES if problem.sharp else limits.MAX_SECTOR_STATES):
        return False
    return within_limits(list(found[1].sizes.values()) if (found := _sectors(problem)) else sector_sizes(problem))


def _would_overrun(problem: Problem, options: Options) -> bool:
    """Whether the diagonalisations outlast the time limit, so that there would be no result."""
    return options.time_limit is not None and _seconds(problem, options) > options.time_limit + 1


def _seconds(problem: Problem, options: Options) -> float:
    found, cold = _sectors(problem), not options.needs_thermal_state
    sizes = list(found[1].sizes.values()) if found else sector_sizes(problem)
    entries = sum(sizes) * (len(problem.hamiltonian.terms) if has_terms(problem.hamiltonian) else 100)
    building = costs.MATRIX_ENTRY * entries + costs.SECTOR * len(sizes)
    if found:
        return building * costs.SPARSE_SOLVE if cold else building + found[1].work / costs.DENSE_SPEED
    real = not any(a.is_complex for a in (problem.hamiltonian, *problem.constraints) if has_terms(a))
    once = shared_group(problem).work(real) * sum(size**3 for size in sizes) / costs.DENSE_SPEED
    if not problem.names or symmetries_of(problem).conserved:
        return building + once * costs.WITH_VECTORS
    temperatures = max(1, 4 * len(options.temperatures or ()), 8 * (options.energy is not None))
    return building + once * costs.WITH_VECTORS * costs.EVALUATIONS * temperatures


def _suits_no_network(problem: Problem) -> bool:
    """Matrices, and operators with terms on most pairs and quartets of sites, as molecules have."""
    operators = [problem.hamiltonian, *problem.charges.values()]
    if any(isinstance(operator, MatrixOperator) for operator in operators):
        return True
    many_site = sum(len(term) > 2 for operator in operators for term in operator.terms)
    return many_site > 4 * problem.sites


class ExactEngine(Engine):
    name = "exact"
    holds_sharp = moves_in_time = True
    error_kind = "rounding"

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if not fits_exact(problem):
            raise LimitError(
                f"--backend exact cannot take {problem.sites} sites of {problem.space}. It goes to "
                f"{limits.MAX_LISTED_STATES:,} states, and to {limits.MAX_SECTOR_DIMENSION:,} in a block: "
                "12 qubits, 14 when a total magnetisation is conserved, and 16 to 20 on a symmetric lattice.",
                try_others=True,
            )
        self._run = run

    def proves_lower_bound(self, temperature: float) -> bool:
        return temperature > 0 or self.problem.fits(ALWAYS_DENSE)

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        """Within the limits, this machine's memory included."""
        try:
            if (fits := fits_exact(problem)) and not _sectors(problem):
                check_memory(problem)
            return fits
        except LimitError:
            return False

    @classmethod
    def seconds(cls, problem: Problem, options: Options) -> float:
        if not cls.takes(problem, options) or _would_overrun(problem, options):
            return math.inf
        return _seconds(problem, options)

    @classmethod
    def preference(cls, problem: Problem, options: Options) -> float:
        if problem.fits(limits.AUTO_EXACT_DIMENSION) or problem.sites == 1:
            return 5.0
        if problem.sharp and not problem.sharp.counted:
            return 3.0
        small = problem.sites <= _FEW_SITES and problem.fits(limits.MAX_DENSE_DIMENSION)
        suits = small and (problem.truncated or not problem.space.plain)
        if not suits and problem.fits(limits.MAX_LISTED_STATES) and _suits_no_network(problem) and _is_plain(problem):
            suits = problem.fits(limits.MAX_MATRIX_DIMENSION) or Sectors.of(problem) is not None
        return 3.0 * (suits and not (_would_overrun(problem, options) and engine_named("tn").takes(problem, options)))

    @cached_property
    def _system(self) -> SectorSpectrum | DenseSystem:
        found = _sectors(self.problem)
        return SectorSpectrum(*found, self._run) if found else DenseSystem(self.problem)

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

    @classmethod
    def dynamics(
        cls, hamiltonian: Operator, parts: Sequence[tuple[float, State]], options: Options, stationary: bool
    ) -> Dynamics:
        """State vectors take over where they are faster, or where the sectors are too large to diagonalise."""
        from .dynamics import SpectralDynamics

        found = SpectralDynamics.if_worthwhile(hamiltonian, parts, options, stationary)
        return found or engine_named("lanczos").dynamics(hamiltonian, parts, options, stationary)
