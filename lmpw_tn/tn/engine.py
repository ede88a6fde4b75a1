"""The tn backend's entry: thermal states by purification, ground states by DMRG. Numba loads with the first of them."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..operators.ordering import chain_order, most_crossing
from ..solvers.cooling.purifier import Purifiers
from ..solvers.ground.minimiser import Minimisers
from ..solvers.network_engine import NetworkEngine
from ..support import limits
from ..support.errors import LimitError
from ..support.run import Run


class TensorNetworkEngine(NetworkEngine):
    name = "tn"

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

    @cached_property
    def _purifiers(self) -> Purifiers:
        from .thermal.purifier import ChainPurifiers

        return ChainPurifiers(self.problem)

    def _compile(self, run: Run) -> None:
        from .blocks.precompile import precompile

        precompile(self.options.threads or limits.cores(), run)

    def purifiers(self, run: Run) -> Purifiers:
        self._compile(run)
        return self._purifiers

    def minimisers(self, run: Run) -> Minimisers:
        from .ground.minimiser import ChainMinimiser

        self._compile(run)
        order = chain_order([self.problem.hamiltonian, *self.problem.constraints], self.problem.sites)
        return partial(ChainMinimiser, order, self.options.max_bond)
