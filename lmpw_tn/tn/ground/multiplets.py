"""DMRG of an isotropic Hamiltonian, with whole multiplets on its bonds.

The sector of magnetisation M gets the lowest state of total spin S = M. A state of higher spin can lie lower there, as
in a ferromagnet. It is then a mixture of the sectors ±S, so the hull over the sectors is the same.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ...core.bases import Basis
from ...operators import sites as site
from ...operators.terms import Operator
from ...solvers.ground.annealing import anneal
from ...solvers.ground.minimiser import Annealed
from ...support import costs, fitted
from ...support.run import Run
from ..blocks.mpo import Mpo, build_mpo
from ..blocks.mps import Mps
from ..blocks.spins.mpo import ReducedMpo
from ..blocks.spins.states import random_multiplet
from ..layout import Layout
from ..multiplet_state import MultipletState
from ..state import ChainState
from .minimiser import ChainMinimiser
from .multiplet_annealing import MultipletAnnealer


class MultipletMinimiser(ChainMinimiser):
    """It also takes states that have a sector for each magnetisation, such as those of the global searches."""

    def __init__(self, order: np.ndarray, max_bond: int | None, operator: Operator, basis: Basis) -> None:
        super().__init__(order, max_bond, operator, basis)
        self._spins = self.layout.spin_chain if (max_bond or costs.MULTIPLET_CAP) >= costs.MULTIPLET_CAP else None
        self._pull: tuple[float, float] | None = None

    @cached_property
    def _reduced(self) -> ReducedMpo:
        assert self._spins is not None
        return ReducedMpo.of(build_mpo(self.layout.place(self.operator), self.layout.grading), self._spins)

    def in_field_near(self, diagonal: np.ndarray, best: Sequence[Mps]) -> Self:
        other = self.in_field(diagonal)
        if all(chain.multiplets for chain in best):
            other._reduced, other._pull = self._reduced, self._as_pull(diagonal)
        return other

    def _as_pull(self, diagonal: np.ndarray) -> tuple[float, float] | None:
        """The field on ΣZ and the offset that make up these site diagonals, if ΣZ is all that tells sectors apart."""
        basis = self.layout.basis
        if basis.symmetries != ["U(1)"] or basis.sharp or site.ELECTRON in basis.space.cell:
            return None
        magnetisations = basis.space.tiled(site.magnetisations, self.sites)
        rows, offsets, _ = basis.grading.fit(np.array([diagonal, magnetisations]))
        field = float(rows[0, 0] / rows[1, 0])
        return (field, float(offsets[0] - field * offsets[1])) if field >= 0 else None

    def anneal(self, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
        """Only the first pure search is in multiplets, so that the others can find any total spin."""
        if purified or effort or self._pull is None:
            return super().anneal(purified, effort, seed, run)
        start = partial(MultipletAnnealer, self, self._reduced, self._pull, costs.MULTIPLET_SPIN, seed)
        return anneal(self, self.layout.basis, start, purified, effort, seed, run)

    def start(self, start: Mps | int) -> Mps:
        if isinstance(start, Mps) or self._spins is None:
            return super().start(start)
        levels = self._configuration(start)
        assert levels is not None
        spin = sum(own.magnetisations[level] for own, level in zip(self._spins.sites, levels, strict=True))
        if not 0 <= spin <= costs.MULTIPLET_SPIN:
            return super().start(start)
        return random_multiplet(levels, self._spins, self.mpo.dtype)

    def widening(self, chain: Mps) -> float:
        return fitted.MULTIPLET_BOND if chain.multiplets else 1.0

    def left_out(self, sector: int, chain: Mps) -> int | None:
        if not chain.multiplets or self._spins is None:
            return None
        group = self.layout.grading.group
        higher = int(group.add(sector, group.encode(self._spins.raising)))
        return None if self._configuration(higher) is None else higher

    def mpo_for(self, chain: Mps) -> Mpo | ReducedMpo:
        return self._reduced if chain.multiplets else self.mpo

    def state_in(self, chain: Mps, layout: Layout) -> ChainState:
        return MultipletState(chain, layout) if chain.multiplets else ChainState(chain, layout)

    def unpack(self, packed: dict[str, Any]) -> Mps | None:
        chain, spins = Mps.unpack(packed), self._spins
        if not chain.multiplets:
            return self.fitting(chain)
        fits = spins is not None and chain.has_charges([local.charges for local in spins.locals], spins.group)
        return replace(chain, group=spins.group) if spins and fits else None
