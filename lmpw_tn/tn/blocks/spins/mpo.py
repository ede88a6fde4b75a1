"""An MPO whose channels are irreducible tensor operators, made from one whose channels have definite charges.

At each bond, the channels of the given MPO are known as sums of components of irreducible ones. Coupling those to the
operators of the next site gives more than are needed, and the independent ones among them are the next channels.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....support.clock import check_time, watched
from ..kernels.shapes import ENTRY, Local, SiteOperator
from ..mpo import DONE, START, Mpo, independent_columns
from ..recoupling import clebsch_in_halves, crossing
from .sites import SiteMultiplets, SpinChain

_ROUNDING = 1e-13
"""A sum that is this much smaller than the sizes of its terms is zero."""


class Channels(NamedTuple):
    """The irreducible channels of one bond. The first two are the scalars START and DONE."""

    ranks: np.ndarray
    sources: np.ndarray
    """For each, a channel of the given MPO that has a part of it."""
    parts: np.ndarray
    """As [irreducible channel, given channel]."""
    magnetisations: np.ndarray
    """What each given channel adds. That is its component of the irreducible ones."""

    def key(self) -> bytes:
        return b" ".join(array.tobytes() for array in self)


@dataclass(frozen=True)
class ReducedMpo:
    """tensors[j] holds reduced elements, as [left channel, operator of the site, right channel]."""

    chain: SpinChain
    tensors: Sequence[np.ndarray]
    channels: Sequence[Channels]
    shifts: Sequence[np.ndarray]
    """What each component of the channels on a bond adds to a label. They change its spin by −rank, …, +rank."""
    _laid_out: dict[Hashable, list[SiteOperator]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, mpo: Mpo, chain: SpinChain, highest_rank: int = 0) -> ReducedMpo:
        """The part of an operator whose rank is at most `highest_rank`. That is all of an isotropic Hamiltonian."""
        channels, tensors = [Channels(np.zeros(2, int), np.arange(2), np.eye(2), np.zeros(2, int))], []
        known: dict[Hashable, tuple[np.ndarray, Channels]] = {}
        for tensor, own, shifts in zip(mpo.tensors, chain.sites, mpo.shifts[1:], strict=True):
            check_time()
            if (key := (own, tensor.tobytes(), channels[-1].key(), shifts.tobytes())) not in known:
                known[key] = _reduced(tensor, own, channels[-1], shifts, chain, highest_rank)
            tensors.append(known[key][0])
            channels.append(known[key][1])
        labelled: dict[Hashable, np.ndarray] = {}
        for bond, shifts in zip(channels, mpo.shifts, strict=True):
            if (name := (id(bond), shifts.tobytes())) not in labelled:
                sources = bond.sources.repeat(bond.ranks + 1)
                changes = np.concatenate([np.arange(-rank, rank + 1, 2) for rank in bond.ranks])
                labelled[name] = chain.labels(changes, shifts[sources], bond.magnetisations[sources])
        pairs = zip(channels, mpo.shifts, strict=True)
        return cls(chain, tensors, channels, [labelled[id(bond), shifts.tobytes()] for bond, shifts in pairs])

    @cached_property
    def highest_rank(self) -> int:
        return int(np.concatenate([bond.ranks for bond in self.channels]).max())

    def laid_out(self, spins: int, mirrored: bool, dtype: np.dtype) -> list[SiteOperator]:
        """For sweeping one way over bonds whose spins stay below `spins`."""
        if (key := (spins, mirrored, dtype)) not in self._laid_out:
            self._laid_out[key] = self._operators(*key)
        return self._laid_out[key]

    def _operators(self, spins: int, mirrored: bool, dtype: np.dtype) -> list[SiteOperator]:
        known: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        operators = []
        for j, (tensor, local) in enumerate(zip(watched(self.tensors), self.chain.locals, strict=True)):
            if id(tensor) not in known:
                ranks = self.channels[j].ranks, self.channels[j + 1].ranks
                entries, values = _nonzeros(tensor, self.chain.sites[j], ranks, spins, mirrored)
                known[id(tensor)] = entries, values.astype(dtype)
            charges = self.chain.group.negative(local.charges) if mirrored else local.charges
            shifts = self.shifts[j + mirrored], self.shifts[j + 1 - mirrored]
            operators.append(SiteOperator(Local(charges, *local[1:]), *shifts, *known[id(tensor)]))
        return operators[::-1] if mirrored else operators


def _reduced(
    tensor: np.ndarray, own: SiteMultiplets, before: Channels, shifts: np.ndarray, chain: SpinChain, highest_rank: int
) -> tuple[np.ndarray, Channels]:
    """The reduced tensor of one site, and the channels after it."""
    a, b, out, into = np.nonzero(tensor)
    added = np.zeros(tensor.shape[1], int)
    added[b] = before.magnetisations[a] + own.magnetisations[out] - own.magnetisations[into]
    coupled = _coupled(tensor, own, before, added)
    columns, ranks, sources = list(coupled[0][:, :2].T), [0, 0], [START, DONE]
    parts = list(np.eye(2, len(added), dtype=coupled[0].dtype))
    for rank, matrix in coupled.items():
        wanted = matrix.any(axis=0) & (np.arange(len(added)) > (START if 0 < rank <= highest_rank else DONE))
        labels = chain.labels(np.full(len(added), rank), shifts, added)
        for label in np.unique(labels[wanted]):
            given = np.flatnonzero(wanted & (labels == label))
            block = matrix[:, given]
            for pivot, scale, served, weights in independent_columns(block[block.any(axis=1)]):
                columns.append(scale * block[:, pivot])
                parts.append(0 * parts[0])
                parts[-1][given[served]] = weights
                ranks.append(rank)
                sources.append(given[pivot])
    reduced = np.transpose(columns).reshape(len(before.ranks), len(own.operators), -1)
    return reduced, Channels(np.array(ranks), np.array(sources), np.array(parts), added)


def _coupled(tensor: np.ndarray, own: SiteMultiplets, before: Channels, added: np.ndarray) -> dict[int, np.ndarray]:
    """For each rank, the part [(left channel, operator of the site), given right channel] of their coupled product."""
    operators, sizes = (np.tensordot(f(own.duals), f(tensor), ((1, 2), (2, 3))) for f in (np.asarray, np.abs))
    site_ranks = np.array([rank for _, _, rank in own.operators])
    (lefts, rows), (rights, columns) = (np.unique(q, return_inverse=True) for q in (before.magnetisations, added))
    shape, dtype = (len(before.ranks), len(site_ranks), len(added)), np.result_type(tensor, before.parts)
    found = {0: np.zeros(shape, dtype)}
    for first, second in itertools.product(np.unique(before.ranks).tolist(), np.unique(site_ranks).tolist()):
        channels, chosen = before.ranks == first, site_ranks == second
        for rank in range(abs(first - second), first + second + 1, 2):
            table = [
                [
                    (x - first) % 2 == (y - rank) % 2 == 0 and clebsch_in_halves(first, x, second, y - x, rank)
                    for y in rights.tolist()
                ]
                for x in lefts.tolist()
            ]
            factors = np.array(table, float)[rows][:, columns]
            part = before.parts[channels] @ (operators[chosen] * factors)
            part *= np.abs(part) > _ROUNDING * (np.abs(before.parts[channels]) @ (sizes[chosen] * np.abs(factors)))
            found.setdefault(rank, np.zeros(shape, dtype))[np.ix_(channels, chosen)] = part.swapaxes(0, 1)
    return {rank: part.reshape(-1, len(added)) for rank, part in found.items()}


def _nonzeros(
    tensor: np.ndarray, own: SiteMultiplets, ranks: tuple[np.ndarray, np.ndarray], spins: int, mirrored: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted entries of W between the components of the channels, and their values for each spin of the ket."""
    # In halves, the middle of each channel's components and of each multiplet's local states.
    left, right, middle = (2 * np.cumsum(np.add(r, 1)) - r - 2 for r in (*ranks, np.array(own.spins)))
    a, operator, b = np.nonzero(tensor)
    kinds, groups = np.unique([ranks[0][a], operator, ranks[1][b]], axis=1, return_inverse=True)
    rows, values = [], []
    for group, (first, k, last) in enumerate(kinds.T.tolist()):
        (bra, ket, rank), chosen = own.operators[k], groups.ravel() == group
        found, factors = crossing((first, rank, last), own.spins[ket], own.spins[bra], range(spins), mirrored)
        origins = np.stack(np.broadcast_arrays(left[a[chosen]], middle[ket], right[b[chosen]], middle[bra]), axis=1)
        rows.append((origins[:, None] + found).reshape(-1, 4) // 2)
        values.append((tensor[a[chosen], k, b[chosen]][:, None, None] * factors.T).reshape(-1, spins))
    listed = np.concatenate(rows)[:, [2, 1, 0, 3] if mirrored else [0, 1, 2, 3]]
    shape = listed.max(axis=0) + 1
    codes, places = np.unique(np.ravel_multi_index(listed.T, shape), return_inverse=True)
    sums = np.zeros((len(codes), spins), tensor.dtype)
    np.add.at(sums, places, np.concatenate(values))
    kept = sums.any(axis=1)
    return np.column_stack(np.unravel_index(codes[kept], shape)).view(ENTRY)[:, 0], sums[kept].T.ravel()
