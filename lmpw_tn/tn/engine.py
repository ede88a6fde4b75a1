"""The tn backend's entry: thermal states by purification, ground states by DMRG."""

from __future__ import annotations

from functools import cached_property

from ..core.backend import Backend, Engine, GroundSolution
from ..core.options import Options
from ..core.problem import Problem
from ..solvers.accuracy.control import AdaptiveBackend
from ..solvers.accuracy.fixed import FixedPrecisionBackend
from ..solvers.accuracy.runs import Precision
from ..support import limits
from ..support.errors import LimitError
from ..support.run import SILENT, Run
from .blocks.precompile import precompile
from .ground.solve import solve_ground
from .thermal.method import ChainProblem, TdvpMethod

_COOLING_PAYS = 0.05
"""Per site and coupling. A smaller ε needs T below about the coupling, where DMRG is much cheaper."""


class TensorNetworkEngine(Engine):
    name = "tn"
    blas_threads = 1
    shortcuts = "a larger --accuracy, --max-bond, --time-limit"

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        if problem.dimension > limits.MAX_SITE_DIMENSION:
            raise LimitError(
                f"--backend tn takes sites of up to {limits.MAX_SITE_DIMENSION} levels, not {problem.dimension}. "
                "If they are made of smaller sites, give the dimension of one.",
                try_others=True,
            )

    @cached_property
    def _chain(self) -> ChainProblem:
        return ChainProblem(self.problem)

    def thermal(self, temperature: float, run: Run) -> Backend:
        precompile(self.options.threads or limits.cores(), run)
        temperatures = [*(t for t in self.options.temperatures or () if t > temperature), temperature]
        return AdaptiveBackend(self.name, TdvpMethod(self._chain, temperatures, self.options), self.options, run)

    def states(self, temperature: float) -> Backend:
        method = TdvpMethod(self._chain, [temperature], self.options)
        return FixedPrecisionBackend(method, Precision(self.options.accuracy, method.max_bond), SILENT)

    def prefers_ground(self, epsilon: float) -> bool:
        return epsilon < _COOLING_PAYS * self.problem.sites * self.problem.energy_scale

    def ground(self, run: Run) -> GroundSolution:
        precompile(self.options.threads or limits.cores(), run)
        return solve_ground(self.problem, self.options, run)
