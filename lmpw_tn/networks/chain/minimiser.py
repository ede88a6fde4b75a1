"""Ground states by quimb's DMRG, and its tensors in the global searches."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...core.bases import Basis
from ...operators.terms import Operator, site_sum
from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification
from ...solvers.ground.annealing import anneal
from ...solvers.ground.minimiser import Annealed, Minimiser, Sweep, Swept
from ...support import fitted
from ...support.run import Run
from ..splitting import Truncation
from ..terms import LocalTerms
from .dmrg import Sweeper
from .mpo import mpo_arrays
from .projection import Sectors, likeliest_ancillas
from .purifier import bond_limit
from .state import MpoState
from .tebd import TrotterStepper
from .tensors import Chain


def _product(amplitudes: np.ndarray) -> Chain:
    return Chain.of([vector.reshape(1, -1, 1, 1) / np.linalg.norm(vector) for vector in amplitudes])


class QuimbMinimiser(Minimiser):
    finest_cutoff = 1e-16

    def __init__(self, order: np.ndarray, max_bond: int | None, operator: Operator, basis: Basis) -> None:
        self._order, self._asked, self._operator, self._basis = order, max_bond, operator, basis
        self.sites, self._levels = operator.sites, operator.dimension
        self.coupling, self.bandwidth, self.spread = operator.coupling, operator.bandwidth, operator.spread
        self._frame, self._graded = basis.frame, not basis.grading.trivial
        self._terms = LocalTerms(operator, self._frame, order)
        self._mpo = mpo_arrays(self._terms)
        self.mpo_bond, self.max_bond = max(map(len, self._mpo)), bond_limit(self.sites, self._levels, max_bond)

    def in_field(self, diagonal: np.ndarray) -> QuimbMinimiser:
        field = site_sum(self._frame * diagonal[:, None, :] @ self._frame.conj().T, self._basis.space)
        return QuimbMinimiser(self._order, self._asked, self._operator - field, self._basis)

    def start(self, start: Chain | int) -> Chain:
        if isinstance(start, Chain):
            return start
        top = self._levels - 1
        filling = start / (top * self.sites)
        shares = [math.comb(top, p) * filling ** (top - p) * (1 - filling) ** p for p in range(self._levels)]
        rng, shape = np.random.default_rng(0), (self.sites, self._levels)
        amplitudes = np.sqrt(shares) * rng.uniform(0.85, 1.15, shape) * rng.choice([-1, 1], shape)
        return Sectors(_product(amplitudes)).part(start, Truncation(1e-6, 12))

    def _opened(self, chain: Chain, max_bond: int) -> Chain:
        """After a little cooling by gates. Two-site updates alone would not see terms between distant sites."""
        beta, still = 1 / (self.bandwidth or 1.0), np.zeros(0)
        no_generators = np.zeros((0, self.sites, self._levels))
        stepper = TrotterStepper(self._terms, no_generators, self._operator, Precision(1e-3, max_bond), [beta], 1)
        return stepper.step(2, Purification(chain, 0.0, still, 0.0), beta, still, lambda _: None).network

    def sweeps(self, chain: Chain, cutoff: float, max_bond: int, random: bool) -> Sweep:
        sweeper = Sweeper(self._mpo, self._opened(chain, max_bond) if random else chain, self._operator.constant)
        tolerance = 0.3 * math.sqrt(cutoff) * self.coupling
        return lambda tick: sweeper.turn(Truncation(cutoff, max_bond), math.inf, 15, tolerance, tick)

    def anneal(self, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
        def start(amplitudes: np.ndarray, cutoff: float, bond: int) -> _Annealer:
            product = Chain.purified(amplitudes**2 / self._levels) if purified else _product(amplitudes)
            sweeper = Sweeper(self._mpo, self._opened(product, bond), 0.0)
            return _Annealer(self, sweeper, cutoff, bond, effort, self._graded, run)

        return anneal(self, self._basis, start, purified, effort, seed, run)

    def state(self, chain: Chain, flipped: bool = False) -> MpoState:
        return MpoState(chain, self._order, self._frame[:, ::-1] if flipped else self._frame)

    def unpack(self, packed: dict[str, Any]) -> Chain:
        return Chain.unpack(packed)


class _Annealer:
    """The tensors of a global search. They cool by TDVP, whose steps may grow with the time."""

    def __init__(
        self, system: QuimbMinimiser, sweeper: Sweeper, cutoff: float, bond: int, effort: int, graded: bool, run: Run
    ) -> None:
        self._system, self._sweeper, self._effort, self._graded = system, sweeper, effort, graded
        self._cutoff, self._bond = cutoff, bond
        self._tick: Callable[[float], None] = lambda _: run.report("searching for the ground state")
        self.time = 0.5 / (system.bandwidth or 1.0)

    def cool(self, time: float, step: float, tolerance: float) -> Swept:
        fewest = int(fitted.LANCZOS_ITERATIONS * math.sqrt(step * self._system.bandwidth))
        iterations = min(30 + 20 * self._effort, 5 + fewest)
        swept = self._sweeper.turn(Truncation(self._cutoff, self._bond), step, iterations, 0.0, self._tick)
        self._cooled = swept.chain
        return swept

    def relax(self, chain: Chain | None, tolerance: float) -> tuple[Swept, Swept]:
        sweep = self._system.sweeps(chain or self._cooled, self._cutoff, self._bond, False)
        return sweep(self._tick), sweep(self._tick)

    def sectors(self, chain: Chain) -> tuple[Mapping[int, float], Callable[[int, float], Chain]]:
        pure = likeliest_ancillas(chain)
        if not self._graded:
            return {0: 1.0}, lambda *_: pure
        sectors = Sectors(pure)
        return sectors.weights, lambda sector, cutoff: sectors.part(sector, Truncation(cutoff, 2 * self._bond))
