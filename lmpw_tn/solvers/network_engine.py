"""The `Engine` of any tensor-network backend, from its purifications and its ground states."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from ..core.backend import Backend, GroundSolution
from ..core.engine import Engine, Reached
from ..core.options import Options
from ..core.problem import Problem
from ..support import limits
from ..support.errors import LimitError
from ..support.run import SILENT, Run
from .accuracy.backend import NetworkBackend, ThermalSolver
from .accuracy.fixed import FixedPrecisionBackend
from .accuracy.runs import Precision
from .cooling.method import PurificationMethod
from .cooling.purifier import Purifiers
from .ground.minimiser import Minimisers
from .ground.solve import solve_ground

_COOLING_PAYS = 0.05
"""Per site and coupling. A smaller ε needs T below about the coupling, where DMRG is much cheaper."""


class NetworkEngine(Engine, ABC):
    blas_threads: int | None = 1
    all_symmetries: ClassVar[bool] = False
    """Whether its tensors take any conserved charges, or only a magnetisation."""
    shortcuts = "a larger --accuracy, --max-bond, --time-limit"
    neutral_details: ClassVar = {
        **dict.fromkeys(("bond", "mpo_bond", "searches", "loop_length"), 0),
        **dict.fromkeys(("cutoff", "discarded_weight"), 0.0),
        **dict.fromkeys(("multiplets_to", "cooling", "search"), None),
        "blocks": False,
    }
    own_state_members = ("to_quimb", "bond", "order", "arrays", "root_arrays", "product_mean", "pairs_from")

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if problem.space.widest > limits.MAX_SITE_DIMENSION:
            raise LimitError(
                f"--backend {self.name} takes sites of up to {limits.MAX_SITE_DIMENSION} levels, not "
                f"{problem.space.widest}. If they are made of smaller sites, give the dimension of one.",
                try_others=True,
            )

    @abstractmethod
    def purifiers(self, run: Run) -> Purifiers: ...

    @abstractmethod
    def minimisers(self, run: Run) -> Minimisers: ...

    @classmethod
    def has_network(cls, route: str | None) -> bool:
        return True

    def thermal(self, temperature: float, run: Run) -> Backend:
        return NetworkBackend(self._solver(temperature, run), run.inner())

    def solving(self, temperature: float, run: Run) -> Backend:
        solver = self._solver(temperature, run)
        return solver.at_targets(run) if solver.finds_mu else NetworkBackend(solver, run.inner())

    def _solver(self, temperature: float, run: Run) -> ThermalSolver:
        method = self._method([*(t for t in self.options.temperatures or () if t > temperature), temperature], run)
        return ThermalSolver(self.name, method, run)

    def _method(self, temperatures: list[float], run: Run) -> PurificationMethod:
        return PurificationMethod(self.purifiers(run), temperatures, self.options)

    def cool_to(self, energy: float, hottest: float, run: Run) -> Reached | None:
        # The energy falls from `hottest` by at most β times the variance of H there, so the answer is colder than this.
        method = self._method([1.5 * self.problem.hamiltonian.variance_bound / (hottest - energy)], run)
        if not method.steers:
            return None

        def reached(backend: NetworkBackend) -> Reached:
            colder = backend.judged.finest.colder if backend.judged else None
            return Reached(backend, (colder.temperature, colder.evaluation) if colder else None)

        return reached(ThermalSolver(self.name, method, run).at_energy(energy, hottest, run.finishing(reached)))

    def states(self, temperature: float) -> Backend:
        method = self._method([temperature], SILENT)
        return FixedPrecisionBackend(method, Precision(self.options.accuracy, method.max_bond), SILENT)

    def precise_states(self, temperature: float) -> Backend:
        solver = ThermalSolver(self.name, self._method([temperature], SILENT), SILENT)
        return FixedPrecisionBackend(solver.method, solver.ladder.first, SILENT)

    def prefers_ground(self, epsilon: float) -> bool:
        return epsilon < _COOLING_PAYS * self.problem.energy_unit

    def ground(self, run: Run) -> GroundSolution:
        return solve_ground(self.problem, self.options, self.minimisers(run), self.all_symmetries, run)
