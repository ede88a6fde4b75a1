"""The tn backend's entry: thermal states by purification, ground states by DMRG. Numba loads with the first of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np

from ..core.backend import GroundSolution
from ..core.bases import symmetric_basis
from ..core.dynamics import Dynamics
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import State
from ..core.symmetries import symmetries_of
from ..operators.matrices import has_terms
from ..operators.ordering import chain_order, crossings, least_channels
from ..operators.terms import Operator
from ..solvers.cooling.purifier import Purifiers
from ..solvers.ground.minimiser import Minimisers
from ..solvers.network_engine import NetworkEngine
from ..solvers.sensitivity import learns_couplings
from ..support import limits
from ..support.errors import InputError, LimitError
from ..support.run import SILENT, Run
from .cost import predicted_seconds

_SLOW_CHAIN = 60.0
"""Open chains take about ten times less than is predicted, so this stands for a few seconds."""
_least_bonds: WeakKeyDictionary[Problem, tuple[int, int]] = WeakKeyDictionary()
"""A lower bound on the bond of H's MPO, and the site where it holds."""


class TensorNetworkEngine(NetworkEngine):
    name = "tn"
    holds_sharp = takes_infinite = moves_in_time = all_symmetries = True

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if problem.sharp and not problem.sharp.counted:
            raise InputError(
                f"--backend tn cannot hold {problem.sharp.described()} exactly. It takes sums of one-site operators "
                "with evenly spaced values, and products such as Z0 Z1 Z2, if they commute on every site.",
                try_others=True,
            )
        self.check_size(problem)
        if learns_couplings(problem):  # such couplings leave no blocks to share out, but large matrices
            self.blas_threads = None

    @classmethod
    def check_size(cls, problem: Problem) -> None:
        """Refuse a Hamiltonian whose MPO is sure to be over the limit, without building it."""
        hamiltonian, limit = problem.hamiltonian, limits.MAX_MPO_BOND
        if problem.period or not has_terms(hamiltonian) or 2 + len(hamiltonian.terms) <= limit:
            return
        if problem not in _least_bonds:
            if 2 + crossings(hamiltonian, np.arange(problem.sites)).max() <= limit:
                return
            order = chain_order([hamiltonian, *filter(has_terms, problem.constraints)], problem.sites)
            cut = int(crossings(hamiltonian, order).argmax())
            _least_bonds[problem] = 2 + least_channels(hamiltonian, order, cut, limit + limit // 4), int(order[cut])
        limits.check_mpo_bond(*_least_bonds[problem])

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        """If the operators split into site terms, and H − μ·Q has an MPO within the limit."""
        if problem.space.widest > limits.MAX_SITE_DIMENSION or (problem.sharp and not problem.sharp.counted):
            return False
        try:
            cls.check_size(problem)
            for charge in problem.free_charges.values():
                len(charge.terms)  # a matrix that does not split raises here
            generator = problem.generator(problem.typical_mu)
            order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
            if 2 + crossings(generator, order).max() > limits.MAX_MPO_BOND:
                from .layout import Layout

                Layout(order, symmetric_basis([generator])).mpo(generator)
        except LimitError:
            return False
        return True

    @classmethod
    def preference(cls, problem: Problem, options: Options) -> float:
        return 1.0

    @classmethod
    def seconds(cls, problem: Problem, options: Options) -> float:
        operators = (problem.hamiltonian, *problem.constraints)
        if not all(map(has_terms, operators)) or not cls.takes(problem, options):
            return math.inf
        return predicted_seconds(problem, options)

    @classmethod
    def seconds_to_keep(cls, problem: Problem) -> float:
        """Programs count on the states of open chains, so those stay unless they are slow."""
        reach = max((term[-1][0] - term[0][0] for term in problem.hamiltonian.terms if term), default=0)
        return _SLOW_CHAIN * (reach <= 1 + (problem.space.widest == 2))

    @cached_property
    def _purifiers(self) -> Purifiers:
        from .infinite.purifier import UniformPurifiers
        from .thermal.purifiers import ChainPurifiers

        return (UniformPurifiers if self.problem.period else ChainPurifiers)(self.problem, self.options)

    def _compile(self, run: Run) -> None:
        from .blocks.kernels.lanes import allow_cores
        from .blocks.precompile import precompile

        allow_cores(cores := self.options.threads or limits.cores())
        precompile(cores, run)

    def purifiers(self, run: Run) -> Purifiers:
        self._compile(run)
        return self._purifiers

    def ground(self, run: Run) -> GroundSolution:
        if self.problem.period is None:
            return super().ground(run)
        from .infinite.ground import infinite_ground

        self._compile(run)
        return infinite_ground(self.problem, self.options, run)

    @classmethod
    def dynamics(
        cls, hamiltonian: Operator, parts: Sequence[tuple[float, State]], options: Options, stationary: bool
    ) -> Dynamics:
        from .blocks.kernels.lanes import allow_cores
        from .dynamics.chain_dynamics import ChainDynamics

        allow_cores(options.threads or limits.cores())
        return ChainDynamics(hamiltonian, parts, options, stationary)

    def minimisers(self, run: Run) -> Minimisers:
        from .ground.minimiser import ChainMinimiser
        from .ground.multiplets import MultipletMinimiser

        self._compile(run)
        order = chain_order([self.problem.hamiltonian, *self.problem.constraints], self.problem.sites)
        symmetries = symmetries_of(self.problem)
        isotropic = symmetries.axial and len(symmetries.axes) == 3
        return partial(MultipletMinimiser if isotropic else ChainMinimiser, order, self.options.max_bond)
