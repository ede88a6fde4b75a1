"""The block tensors of a global search for the lowest state."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from ...solvers.ground.minimiser import Swept
from ...support import fitted
from ..blocks.kernels.shapes import Truncation
from ..blocks.mpo import Mpo
from ..blocks.mps import Mps
from ..blocks.projection import Sectors, pure_without_blocks
from ..blocks.sweep import Arithmetic, Sweeper, SweepResult, SweepSettings
from ..guidance import Guide, Guided
from ..hamiltonian import ChainHamiltonian


class ChainAnnealer:
    """A pure state has no blocks while it cools, so that it can hold every sector."""

    time = 0.0

    def __init__(
        self, system: ChainHamiltonian, purified: bool, effort: int, amplitudes: np.ndarray, cutoff: float, bond: int
    ) -> None:
        self._system, self._purified, self._rule = system, purified, Truncation(cutoff, bond, 0.4)
        self._iterations = 40 + 30 * effort
        self._start(amplitudes[system.layout.order])

    def _start(self, amplitudes: np.ndarray) -> None:
        mpo = self._system.mpo
        blind = mpo if self._purified else Mpo(mpo.tensors, [0 * shifts for shifts in mpo.shifts])
        self._sweeper = Sweeper(self._product(amplitudes), blind)
        self._sweeper.open_bonds(self._rule.max_bond)

    def _product(self, amplitudes: np.ndarray) -> Mps:
        layout, dtype = self._system.layout, self._system.mpo.dtype
        grading, amplitudes = layout.grading, amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True)
        if self._purified:
            return Mps.mixed(amplitudes**2, grading.codes, grading.group, dtype)
        vectors = [row[:d].astype(dtype) for row, d in zip(amplitudes, layout.levels, strict=True)]
        return Mps.product(vectors, [0 * codes for codes in grading.codes], grading.group)

    def _sweep(self, settings: SweepSettings) -> tuple[Mps | None, SweepResult]:
        done = self._sweeper.sweep(settings)
        return self._sweeper.chain, done

    def _cooled(self) -> Sweeper:
        return self._sweeper

    def _sweeper_of(self, chain: Mps) -> Sweeper:
        return Sweeper(chain, self._system.mpo)

    def cool(self, time: float, step: float, tolerance: float) -> Swept:
        bandwidth = self._system.bandwidth or 1.0
        rule = self._rule._replace(growth=1.0) if time * bandwidth < 1 else self._rule
        fewest = int(fitted.LANCZOS_ITERATIONS * math.sqrt(step * bandwidth))
        arithmetic = Arithmetic.allowing(1e-3 / (step * bandwidth), bandwidth)
        chain, done = self._sweep(SweepSettings(step, rule, tolerance, 5.0, self._iterations, fewest, arithmetic))
        return Swept(chain, done.energy, done.discarded, done.capped)

    def relax(self, chain: Mps | None, tolerance: float) -> tuple[Swept, Swept]:
        system = self._system
        sweeper = self._cooled() if chain is None else self._sweeper_of(chain)
        arithmetic = Arithmetic.REFINED.holding(system.bandwidth)
        settings = SweepSettings(math.inf, self._rule, tolerance, iterations=20, arithmetic=arithmetic)
        sweeps = [sweeper.sweep(settings) for _ in range(2)]
        there, back = (Swept(sweeper.chain, one.energy + system.constant, one.discarded, one.capped) for one in sweeps)
        return there, back

    def sectors(self, chain: Mps) -> tuple[Mapping[int, float], Callable[[int, float], Mps]]:
        sectors = Sectors(pure_without_blocks(chain), self._system.layout.grading.codes)
        return sectors.weights, sectors.part


class GuidedAnnealer(ChainAnnealer):
    """A search in a sharp sector, which sweeps under the fields that keep that sector's weight."""

    def _start(self, amplitudes: np.ndarray) -> None:
        self._guide = guide = Guide(self._system, self._purified)
        with np.errstate(divide="ignore"):
            exponents = guide.start(np.log(amplitudes**2))
        start = self._product(amplitudes * np.exp((exponents - exponents.max(axis=1, keepdims=True)) / 2))
        sweeper = self._under(guide.opened(start), np.zeros(len(guide.diagonals)))
        sweeper.open_bonds(self._rule.max_bond)
        self._state = guide.opened(sweeper.chain)

    def _under(self, state: Guided, fields: np.ndarray) -> Sweeper:
        mpo = self._guide.mpo_for(self._system.mpo, closed=state.slope is None)
        return Sweeper(state.chain, mpo.plus_diagonal(-np.tensordot(fields, self._guide.diagonals, 1)))

    def _sweep(self, settings: SweepSettings) -> tuple[None, SweepResult]:
        def step(state: Guided, fields: np.ndarray) -> tuple[Mps, SweepResult]:
            sweeper = self._under(state, fields)
            done = sweeper.sweep(settings)
            return sweeper.chain, done

        self._state, done, _ = self._guide.advance(self._state, 2 * settings.time, self._rule.cutoff, step)
        return None, done

    def _cooled(self) -> Sweeper:
        state = self._guide.closed(self._state)
        return self._under(state, state.lag)
