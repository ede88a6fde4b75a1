"""One-site DMRG on U(1) blocks: the sweep of TDVP, with an infinite time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...operators.terms import Operator
from ...solvers.ground.minimiser import Annealed, Minimiser, Sweep, Swept
from ...support.run import Run
from ..blocks.bonds import FINEST_CUTOFF, Truncation
from ..blocks.mps import Mps
from ..blocks.sweep import Sweeper, SweepSettings
from ..hamiltonian import ChainHamiltonian, bond_limit
from ..layout import along, plain
from ..state import ChainState
from .annealing import anneal


class ChainMinimiser(ChainHamiltonian, Minimiser):
    finest_cutoff = FINEST_CUTOFF

    def __init__(self, order: np.ndarray, max_bond: int | None, operator: Operator, axis: np.ndarray | None) -> None:
        levels = operator.dimension
        super().__init__(operator, plain(order, levels) if axis is None else along(axis, order, levels))
        self.sites, self.mpo_bond, self.max_bond = len(order), self.mpo.bond, bond_limit(self, max_bond, 1)

    def start(self, start: Mps | int) -> Mps:
        if not isinstance(start, Mps):
            return Mps.spread_over_sector(self.layout.charges, start, self.mpo.dtype)
        dtype = np.result_type(self.mpo.dtype, start.tensors[0])
        return replace(start, tensors=[tensor.astype(dtype) for tensor in start.tensors])

    def sweeps(self, chain: Mps, cutoff: float, max_bond: int, random: bool) -> Sweep:
        rule, sweeper = Truncation(cutoff, max_bond, 0.25), Sweeper(chain, self.mpo)
        for time in (0.0, 0.5, 2.0, 6.0) if random else ():  # a little imaginary time keeps domain walls from freezing
            sweeper.sweep(SweepSettings(time * 2 / (self.bandwidth or 1.0), replace(rule, growth=1.0), 1e-2, 4.0, 12))
        settings = SweepSettings(math.inf, rule, 0.1 * math.sqrt(cutoff), iterations=8)

        def sweep(tick: Callable[[float], None]) -> Swept:
            done = sweeper.sweep(settings, tick)
            return Swept(sweeper.chain, done.energy + self.constant, done.discarded, done.capped)

        return sweep

    def anneal(self, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
        return anneal(self, purified, effort, seed, run)

    def state(self, chain: Mps, flipped: bool = False) -> ChainState:
        return ChainState(chain, replace(self.layout, frame=self.layout.frame[:, ::-1]) if flipped else self.layout)

    def unpack(self, packed: dict[str, Any]) -> Mps:
        return Mps.unpack(packed)
