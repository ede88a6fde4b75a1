"""A sum of states of several total spins, each with the energy that a field gives its highest member.

A field is no scalar, so no MPO of multiplets holds it. But that energy depends on the total spin alone. So one more
site follows the chain, whose local state names the total spin and takes the label back to 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.shapes import ENTRY, Local, SiteOperator
from ..mpo import DONE, START
from ..mps import Mps, single, spins_in
from .mpo import ReducedMpo
from .sites import SpinChain
from .states import blocks_of


@dataclass(frozen=True, kw_only=True)
class OpenEnded(ReducedMpo):
    """The MPO of a chain and its last site."""

    totals: np.ndarray
    """The rising labels that the chain may end with."""
    energies: np.ndarray

    @property
    def end(self) -> Local:
        group = self.chain.group
        return Local(group.negative(self.totals), group.table, spins_in(self.totals, group), 1)

    def _operators(self, spins: int, mirrored: bool, dtype: np.dtype) -> list[SiteOperator]:
        ends = (DONE, START) if mirrored else (START, DONE)
        listed = sorted(
            ((left, p, right, p), value)
            for p, energy in enumerate(self.energies.tolist())
            for (left, right), value in (((START, START), 1.0), ((DONE, DONE), 1.0), (ends, energy))
        )
        entries, values = (np.array(own) for own in zip(*listed, strict=True))
        local, shifts = self.end._replace(charges=self.totals) if mirrored else self.end, np.zeros(2, np.int64)
        last = SiteOperator(local, shifts, shifts, entries.view(ENTRY)[:, 0], np.tile(values, spins).astype(dtype))
        others = super()._operators(spins, mirrored, dtype)
        return [last, *others] if mirrored else [*others, last]


def weights_of_totals(state: Mps) -> dict[int, float]:
    """By the label of the total."""
    assert not state.mirrored
    return {label: float(np.vdot(part, part).real) for label, part in _last_vectors(state).items()}


def _last_vectors(state: Mps) -> dict[int, np.ndarray]:
    """The last tensor, by the sectors before it. Those that are no total have no part in it."""
    labels, sizes = state.bonds[-2]
    totals = np.isin(labels, state.group.negative(state.charges[-1]))
    return dict(zip(labels[totals].tolist(), np.split(state.tensors[-1], sizes[totals].cumsum()), strict=False))


def part_with_total(state: Mps, chain: SpinChain, label: int) -> Mps:
    """The normalised part that has this total, without the last site."""
    vector, sector = _last_vectors(state)[label], state.bonds[-2].labels.searchsorted(label)
    rows = np.vstack([block for _, _, r, block in blocks_of(state, chain, len(chain.sites) - 1) if r == sector])
    tensors, bonds = [*state.tensors[:-2], rows @ vector / np.linalg.norm(vector)], [*state.bonds[:-2], single(label)]
    return replace(state, tensors=tensors, bonds=bonds, charges=state.charges[:-1])
