"""The tn backend's entry: thermal states by purification, ground states by DMRG. Numba loads with the first of them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core.backend import Backend, GroundSolution
from ..core.engine import Engine
from ..core.options import Options
from ..core.problem import Problem
from ..operators.ordering import chain_order, most_crossing
from ..solvers.accuracy.control import AdaptiveBackend
from ..solvers.accuracy.fixed import FixedPrecisionBackend
from ..solvers.accuracy.runs import Precision
from ..support import limits
from ..support.errors import LimitError
from ..support.run import SILENT, Run

if TYPE_CHECKING:
    from .thermal.method import ChainProblem, TdvpMethod

_COOLING_PAYS = 0.05
"""Per site and coupling. A smaller ε needs T below about the coupling, where DMRG is much cheaper."""


class TensorNetworkEngine(Engine):
    name = "tn"
    blas_threads = 1
    shortcuts = "a larger --accuracy, --max-bond, --time-limit"

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if problem.dimension > limits.MAX_SITE_DIMENSION:
            raise LimitError(
                f"--backend tn takes sites of up to {limits.MAX_SITE_DIMENSION} levels, not {problem.dimension}. "
                "If they are made of smaller sites, give the dimension of one.",
                try_others=True,
            )

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        """If the operators split into site terms, and H − μ·Q has an MPO within the limit."""
        if problem.dimension > limits.MAX_SITE_DIMENSION:
            return False
        try:
            for charge in problem.free_charges.values():
                len(charge.terms)  # a matrix that does not split raises here
            generator = problem.generator(np.linspace(1, 2, len(problem.names)) / problem.charge_scales)
            order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
            if 2 + most_crossing(generator, order) > limits.MAX_MPO_BOND:
                from .layout import layout_for

                layout_for(generator, order).mpo(generator)
        except LimitError:
            return False
        return True

    @classmethod
    def preference(cls, problem: Problem, options: Options) -> float:
        return 1.0

    @classmethod
    def has_network(cls, route: str | None) -> bool:
        return True

    @cached_property
    def _chain(self) -> ChainProblem:
        from .thermal.method import ChainProblem

        return ChainProblem(self.problem)

    def _method(self, temperatures: list[float]) -> TdvpMethod:
        from .thermal.method import TdvpMethod

        return TdvpMethod(self._chain, temperatures, self.options)

    def _compile(self, run: Run) -> None:
        from .blocks.precompile import precompile

        precompile(self.options.threads or limits.cores(), run)

    def thermal(self, temperature: float, run: Run) -> Backend:
        self._compile(run)
        temperatures = [*(t for t in self.options.temperatures or () if t > temperature), temperature]
        return AdaptiveBackend(self.name, self._method(temperatures), self.options, run)

    def states(self, temperature: float) -> Backend:
        method = self._method([temperature])
        return FixedPrecisionBackend(method, Precision(self.options.accuracy, method.max_bond), SILENT)

    def prefers_ground(self, epsilon: float) -> bool:
        return epsilon < _COOLING_PAYS * self.problem.sites * self.problem.energy_scale

    def ground(self, run: Run) -> GroundSolution:
        from .ground.solve import solve_ground

        self._compile(run)
        return solve_ground(self.problem, self.options, run)
