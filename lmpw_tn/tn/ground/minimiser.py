"""One-site DMRG on block tensors: the sweep of TDVP, with an infinite time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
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
from ..blocks.mps import Mps
from ..blocks.starts import spread_around
from ..blocks.sweep import Arithmetic, Sweeper, SweepSettings
from ..hamiltonian import ChainHamiltonian, bond_limit
from ..layout import Layout
from ..state import ChainState
from .annealing import ChainAnnealer, GuidedAnnealer


class ChainMinimiser(ChainHamiltonian, Minimiser):
    finest_cutoff = FINEST_CUTOFF

    def __init__(self, order: np.ndarray, max_bond: int | None, operator: Operator, basis: Basis) -> None:
        super().__init__(operator, Layout(order, basis))
        self.sites, self.mpo_bond, self.max_bond = len(order), self.mpo.bond, bond_limit(self, max_bond, False)

    def start(self, start: Mps | int) -> Mps:
        if not isinstance(start, Mps):
            configuration = Configurations(self.layout.grading).of_sector(start)
            assert configuration is not None
            return spread_around(configuration, self.layout.grading, self.mpo.dtype)
        dtype = np.result_type(self.mpo.dtype, start.tensors[0])
        return replace(start, tensors=[tensor.astype(dtype) for tensor in start.tensors])

    def sweeps(self, chain: Mps, cutoff: float, max_bond: int, random: bool) -> Sweep:
        rule, sweeper = Truncation(cutoff, max_bond, 0.25), Sweeper(chain, self.mpo)
        for time in (0.0, 0.5, 2.0, 6.0) if random else ():  # a little imaginary time keeps domain walls from freezing
            sweeper.sweep(SweepSettings(time * 2 / (self.bandwidth or 1.0), rule._replace(growth=1.0), 1e-2, 4.0, 12))
        arithmetic = Arithmetic.REFINED.holding(self.bandwidth) if cutoff > 1e-12 else Arithmetic.DOUBLE
        settings = SweepSettings(
            math.inf, rule, fitted.GROUND_LANCZOS * math.sqrt(cutoff), iterations=8, arithmetic=arithmetic
        )

        def sweep(tick: Callable[[float], None]) -> Swept:
            done = sweeper.sweep(settings, tick)
            return Swept(sweeper.chain, done.energy + self.constant, done.discarded, done.capped)

        return sweep

    def anneal(self, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
        start = partial(GuidedAnnealer if self.layout.basis.sharp else ChainAnnealer, self, purified, effort)
        return anneal(self, self.layout.basis, start, purified, effort, seed, run)

    def state(self, chain: Mps, flipped: bool = False) -> ChainState:
        layout, basis = self.layout, self.layout.basis
        return ChainState(
            chain, layout.in_frame(basis.frame @ spin_flip(basis.space, self.sites)) if flipped else layout
        )

    def unpack(self, packed: dict[str, Any]) -> Mps | None:
        return self.fitting(Mps.unpack(packed))
