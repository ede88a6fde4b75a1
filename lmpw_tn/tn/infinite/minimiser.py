"""The lowest uniform state of one operator. A search cools a random state of each of several periods."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.bases import Basis
from ...operators.periodic import cell_terms, span
from ...operators.terms import Operator
from ...solvers.ground.minimiser import Annealed, Minimiser, Sweep, Swept
from ...support import costs, fitted
from ...support.run import SILENT, Run
from ..blocks.bonds import FINEST_CUTOFF
from ..blocks.kernels.shapes import Truncation
from ..blocks.mps import Mps, single
from ..blocks.sweep import SweepSettings
from ..blocks.uniform.closing import NoCellError
from ..blocks.uniform.mpo import repeated
from ..blocks.uniform.waves import LONGEST_SWEEP, InfiniteSweeper, Reach, Uniform
from ..hamiltonian import ChainHamiltonian, bond_limit
from .layout import CellLayout
from .reading import Reading
from .state import InfiniteState

_CELLS = (2, 4, 6, 8, 10, 14)
"""The periods that a search tries, which serve as its sectors. Each also holds those that divide it."""
_LONGEST_PERIOD = 28
"""A search tries the first three periods in any case, and the others up to this many sites."""
_VUMPS_ITERATIONS = 12
_SEARCH_CUTOFF = 1e-7
_SPOILT = 1e-2
"""No truncation explains a rise in the energy per site of this share of the coupling."""


def shortest_of_the_lowest(found: list[Annealed]) -> Annealed:
    """The best of states by rising period. A longer one must gain more than the searches can tell apart.

    A short cell can hold a longer period as the sum of its shifts. Sweeps destroy such a state, so it comes last.
    """
    lowest = min(found, key=lambda state: state.energy)
    tied = [state for state in found if state.energy <= lowest.energy + 0.1 * min(state.noise, lowest.noise)]
    return next((state for state in tied if state.chain.correlation_length < LONGEST_SWEEP), tied[0])


class UniformMinimiser(ChainHamiltonian, Minimiser):
    finest_cutoff = FINEST_CUTOFF
    error_ratio = Minimiser.error_ratio / 2
    """Without ends there may be no gap, and then the error falls about half as fast from stage to stage."""
    layout: CellLayout

    def __init__(self, cell: int, max_bond: int | None, operator: Operator, basis: Basis) -> None:
        super().__init__(operator, CellLayout.of(basis, cell))
        self._cell, self._terms = cell, cell_terms(operator, cell)
        self.sites, self.mpo_bond = operator.counted_sites, self.mpo.bond
        self.max_bond = bond_limit(self, max_bond, False) // (1 if max_bond else 2)

    def can_stall(self, chain: Uniform) -> bool:
        return chain.correlation_length > fitted.STALLING_LENGTH

    def product(self, amplitudes: np.ndarray) -> Uniform:
        """The product of amplitudes [site, level], each in one sector. The last site gives back the cell's charge."""
        layout = self.layout.window(len(amplitudes))
        group, charges = layout.grading.group, list(layout.grading.codes)
        vectors = [row[:d] / np.linalg.norm(row[:d]) for row, d in zip(amplitudes, layout.levels, strict=True)]
        cell = Mps.product([vector.astype(self.mpo.dtype) for vector in vectors], charges, group)
        charges[-1] = group.subtract(charges[-1], cell.bonds[-1].labels[0])
        return Uniform.product(replace(cell, bonds=[*cell.bonds[:-1], single(0)], charges=charges))

    def start(self, start: Uniform | int) -> Uniform:
        if isinstance(start, int):
            with contextlib.suppress(NoCellError):  # an order of another period can leave this one no state
                return self._searched(start, 0.4, 0, np.random.default_rng(0), SILENT).chain
            return self.anneal(False, 0, 1, SILENT)[0].chain
        dtype = np.result_type(self.mpo.dtype, start.matrix)
        cell, other = (
            one and replace(one, tensors=[x.astype(dtype) for x in one.tensors]) for one in (start.cell, start.other)
        )
        return replace(start, cell=cell, other=other, matrix=start.matrix.astype(dtype))  # type: ignore[arg-type]

    def _sweeper(self, state: Uniform, cutoff: float, longest: float) -> InfiniteSweeper:
        period = len(state.cell.tensors)
        reach = Reach.of(span(self._terms), cutoff, self.coupling, longest, math.inf)
        return InfiniteSweeper(state, repeated(self.mpo, period // self._cell), reach)

    def _energy(self, state: Uniform) -> float:
        return Reading(state, self.layout).density(self._terms)

    def sweeps(self, chain: Uniform, cutoff: float, max_bond: int, random: bool) -> Sweep:
        sweeper, rule = self._sweeper(chain, cutoff, 0), Truncation(cutoff, max_bond, 0.3)
        settings = SweepSettings(math.inf, rule, fitted.GROUND_LANCZOS * math.sqrt(cutoff), iterations=5)
        known = self._energy(chain)

        def sweep(tick: Callable[[float], None]) -> Swept:
            nonlocal known
            before = sweeper.chain
            short = (length := before.correlation_length) < costs.VUMPS_LENGTH
            longest, polishes = (
                (20 + fitted.GROUND_SWEEP * length, 0) if short else (costs.VUMPS_LENGTH, _VUMPS_ITERATIONS)
            )
            sweeper.reach = sweeper.reach._replace(longest=longest, polishes=polishes)
            with contextlib.suppress(NoCellError):
                done = sweeper.sweep(settings, tick)
                energy, spoilt = self._energy(sweeper.chain), known + _SPOILT * self.coupling
                if energy <= spoilt or (before.bond > max_bond and before.correlation_length < LONGEST_SWEEP):
                    known = energy
                    return Swept(sweeper.chain, energy, done.discarded, done.capped)
            sweeper.chain = before  # a defect has run through the sweep, and the state is as good as it gets
            return Swept(before, known, 0.0, False)

        return sweep

    def cooled(self, start: Uniform, effort: int, run: Run) -> Annealed:
        """Cool a state in imaginary time, which weighs configurations against each other, and then by some DMRG."""
        rule = Truncation(_SEARCH_CUTOFF / 10**effort, (fitted.SEARCH_BOND // 2) << effort, 0.5)
        sweeper, unit = self._sweeper(start, rule.cutoff, 16), 1 / (self.bandwidth or 1.0)
        sweeper.open_bonds(rule.max_bond)
        for time in (*(unit * np.geomspace(0.3, 100, 7 + 3 * effort)).tolist(), math.inf):
            run.report(f"searching for the ground state, at a period of {len(start.cell.tensors)}")
            done = sweeper.sweep(SweepSettings(time, rule, 1e-4, 5.0, 20))
        before = self._energy(sweeper.chain)
        done = sweeper.sweep(SweepSettings(math.inf, rule, 1e-6, iterations=20))
        energy = self._energy(sweeper.chain)
        noise = 0.1 * fitted.SEARCH_NOISE * done.discarded * max(self.bandwidth, self.coupling) + 10 * abs(
            before - energy
        )
        return Annealed(0, sweeper.chain, energy, noise + 1e-11 * (abs(energy) + self.coupling))

    def _searched(self, sector: int, least: float, effort: int, rng: np.random.Generator, run: Run) -> Annealed:
        shape = (_CELLS[sector] * self._cell, self.layout.basis.space.widest)
        amplitudes = rng.uniform(least, 1, shape) * rng.choice([-1, 1], shape)
        return replace(self.cooled(self.product(amplitudes), effort, run), sector=sector)

    def anneal(self, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
        """There is no purified start here. That kind of search has its amplitudes closer to each other."""
        rng, found = np.random.default_rng(seed), list[Annealed]()
        for sector, cells in enumerate(_CELLS):
            if cells * self._cell <= _LONGEST_PERIOD or sector < 3:
                with contextlib.suppress(NoCellError):
                    found.append(self._searched(sector, 0.8 if purified else 0.4, effort, rng, run))
        if not found:
            raise NoCellError
        return [shortest_of_the_lowest(found)]

    def state(self, chain: Uniform, flipped: bool = False) -> InfiniteState:
        return InfiniteState([(1.0, Reading(chain, self.layout))])

    def unpack(self, packed: dict[str, Any]) -> Uniform:
        return Uniform.unpack(packed)
