"""The global search from a random pure state, in multiplets. It weighs the low total spins against each other."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ...solvers.ground.minimiser import Swept
from ...support import fitted
from ..blocks.mps import Mps, spins_in
from ..blocks.spins.mpo import ReducedMpo
from ..blocks.spins.open_end import OpenEnded, part_with_total, weights_of_totals
from ..blocks.spins.states import random_multiplet
from ..blocks.sweep import Sweeper
from ..hamiltonian import ChainHamiltonian
from .annealing import ChainAnnealer


class MultipletAnnealer(ChainAnnealer):
    """For a chain of spins under H − field·ΣZ − offset, where H is the `scalar` and the field is not negative."""

    def __init__(
        self,
        system: ChainHamiltonian,
        scalar: ReducedMpo,
        pull: tuple[float, float],
        highest_spin: int,
        seed: int,
        amplitudes: np.ndarray,
        cutoff: float,
        bond: int,
    ) -> None:
        """`pull` is the field and the offset. It needs no `amplitudes`, since a product state has no total spin."""
        self._scalar, self._pull, self._highest_spin, self._seed = scalar, pull, highest_spin, seed
        super().__init__(system, False, 0, amplitudes, cutoff, int(fitted.MULTIPLET_BOND * bond))

    def _energies(self, labels: np.ndarray) -> np.ndarray:
        return -self._pull[0] * spins_in(labels, self._scalar.chain.group) - self._pull[1]

    def _start(self, amplitudes: np.ndarray) -> None:
        scalar, chain = self._scalar, self._scalar.chain
        levels, spin = np.zeros(len(chain.sites), int), 0
        for j, site in enumerate(chain.sites):  # the least magnetisation that is not negative, or about that
            nearest = np.where(spin + site.magnetisations >= 0, site.magnetisations, np.inf)
            levels[j] = nearest.argmin()
            spin += site.magnetisations[levels[j]]
        spins = np.arange(spin % 2, max(spin, self._highest_spin) + 1, 2)
        totals = chain.labels(spins, chain.grading.sector_of(levels), spin)
        parts = chain, scalar.tensors, scalar.channels, scalar.shifts
        mpo = OpenEnded(*parts, totals=totals, energies=self._energies(totals))
        self._sweeper = Sweeper(random_multiplet(levels, chain, self._system.mpo.dtype, self._seed, mpo.end), mpo)
        self._sweeper.open_bonds(self._rule.max_bond)

    def _sweeper_of(self, chain: Mps) -> Sweeper:
        return Sweeper(chain, self._scalar)

    def relax(self, chain: Mps | None, tolerance: float) -> tuple[Swept, Swept]:
        pulled = 0.0 if chain is None else float(self._energies(chain.bonds[-1].labels)[0])
        there, back = (one._replace(energy=one.energy + pulled) for one in super().relax(chain, tolerance))
        return there, back

    def sectors(self, chain: Mps) -> tuple[Mapping[int, float], Callable[[int, float], Mps]]:
        spins, weights = self._scalar.chain, weights_of_totals(chain)
        labels = {spins.members(label)[0]: label for label in weights}
        by_sector = {sector: weights[label] for sector, label in labels.items()}
        return by_sector, lambda sector, _: part_with_total(chain, spins, labels[sector])
