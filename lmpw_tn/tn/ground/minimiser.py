"""One-site DMRG on block tensors: the sweep of TDVP, with an infinite time."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...core.bases import Basis
from ...operators.configurations import Configurations
from ...operators.frames import spin_flip
from ...operators.terms import Operator
from ...solvers.ground.annealing import anneal
from ...solvers.ground.minimiser import Annealed, Minimiser, Sweep, Swept
from ...support import fitted
from ...support.run import Run
from ..blocks.bonds import FINEST_CUTOFF
from ..blocks.kernels.shapes import Truncation
from ..blocks.mpo import Mpo
from ..blocks.mps import Mps
from ..blocks.spins.mpo import ReducedMpo
from ..blocks.starts import spread_around
from ..blocks.sweep import Arithmetic, Sweeper, SweepSettings
from ..hamiltonian import ChainHamiltonian, bond_limit, usual_memory
from ..layout import Layout
from ..state import ChainState
from .annealing import ChainAnnealer, GuidedAnnealer


class ChainMinimiser(ChainHamiltonian, Minimiser):
    finest_cutoff = FINEST_CUTOFF

    def __init__(self, order: np.ndarray, max_bond: int | None, operator: Operator, basis: Basis) -> None:
        super().__init__(operator, Layout(order, basis))
        self.sites, self.mpo_bond, self.max_bond = len(order), self.mpo.bond, bond_limit(self, max_bond, False)
        self._asked, self._configuration = max_bond, cache(Configurations(self.layout.grading).of_sector)

    def start(self, start: Mps | int) -> Mps:
        if not isinstance(start, Mps):
            configuration = self._configuration(start)
            assert configuration is not None
            return spread_around(configuration, self.layout.grading, self.mpo.dtype)
        dtype = np.result_type(self.mpo.dtype, start.tensors[0])
        return replace(start, tensors=[tensor.astype(dtype) for tensor in start.tensors])

    def mpo_for(self, chain: Mps) -> Mpo | ReducedMpo:
        return self.mpo

    def cap_for(self, chain: Mps) -> int:
        return min(self._asked or sys.maxsize, int(self.widening(chain) * self.max_bond))

    def largest_cap(self, chain: Mps) -> int:
        """Environments, and the states of a few sectors, grow as the square of the bond."""
        if self._asked is not None:
            return self.cap_for(chain)
        sizes = zip(chain.tensors, self.mpo.shifts, chain.charges, strict=False)
        memory = sum(tensor.nbytes * (4 + len(channels) / len(states)) for tensor, channels, states in sizes)
        return int(chain.bond * math.sqrt(usual_memory() / memory))

    def sweeps(self, chain: Mps, cutoff: float, max_bond: int, random: bool) -> Sweep:
        rule, sweeper = Truncation(cutoff, max_bond, 0.25), Sweeper(chain, self.mpo_for(chain))
        for time in (0.0, 0.5, 2.0, 6.0) if random else ():  # a little imaginary time keeps domain walls from freezing
            sweeper.sweep(SweepSettings(time * 2 / (self.bandwidth or 1.0), rule._replace(growth=1.0), 1e-2, 4.0, 12))
        tolerance, iterations = fitted.GROUND_LANCZOS * math.sqrt(cutoff), 8
        arithmetic = Arithmetic.REFINED.holding(self.bandwidth) if cutoff > 1e-12 else Arithmetic.DOUBLE
        if chain.bond > fitted.WIDE_BOND / 2 and tolerance > fitted.SINGLE_PRECISION:
            # Here a sweep gains by its new directions, and hardly by how well Lanczos has converged.
            rule, iterations = rule._replace(growth=fitted.WIDE_GROWTH), 3
            arithmetic = Arithmetic.allowing(tolerance, self.bandwidth)
        settings = SweepSettings(math.inf, rule, tolerance, iterations=iterations, arithmetic=arithmetic)

        def sweep(tick: Callable[[float], None]) -> Swept:
            done = sweeper.sweep(settings, tick)
            return Swept(sweeper.chain, done.energy + self.constant, done.discarded, done.capped)

        return sweep

    def anneal(self, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
        start = partial(GuidedAnnealer if self.layout.basis.sharp else ChainAnnealer, self, purified, effort)
        return anneal(self, self.layout.basis, start, purified, effort, seed, run)

    def state(self, chain: Mps, flipped: bool = False) -> ChainState:
        layout, basis = self.layout, self.layout.basis
        if flipped:
            layout = layout.in_frame(basis.frame @ spin_flip(basis.space, self.sites))
        return self.state_in(chain, layout)

    def state_in(self, chain: Mps, layout: Layout) -> ChainState:
        return ChainState(chain, layout)

    def unpack(self, packed: dict[str, Any]) -> Mps | None:
        return self.fitting(Mps.unpack(packed))
