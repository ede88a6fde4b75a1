"""A random state of multiplets, and its member of highest magnetisation, which is unfolded or measured as it is."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..environments import edge, lay_out
from ..kernels.contraction import advance
from ..kernels.shapes import Bond, Local
from ..mpo import DONE, START, Mpo
from ..mps import Mps, spins_in
from ..recoupling import clebsch_in_halves
from ..starts import nearness, spread_along
from .mpo import ReducedMpo
from .sites import SpinChain

_Rows = dict[tuple[int, int], tuple[int, slice]]
"""By a sector of multiplets and the steps below its highest state: the charge of those states, and their rows."""


def random_multiplet(
    configuration: np.ndarray, chain: SpinChain, dtype: np.dtype, seed: int = 0, end: Local | None = None
) -> Mps:
    """Its highest state has the charges of this configuration, whose magnetisation must not be negative.

    With an open `end`, it has parts with the totals nearby too.
    """
    levels = list(zip(chain.sites, chain.grading.codes, configuration.tolist(), strict=True))
    spins = [next(len(own) - 1 for own in site.levels if level in own) for site, _, level in levels]
    magnetisations = np.cumsum([0, *(site.magnetisations[level] for site, _, level in levels)])
    codes = chain.grading.group.running_sums([codes[level] for _, codes, level in levels])
    path = chain.labels(_straightest(spins, int(magnetisations[-1])), codes, magnetisations)
    units = np.array([1 / (2 * (1 + max(spins) + chain.grading.charges.max())), *nearness(chain.grading)])
    path, sites = (path, chain.locals) if end is None else (np.append(path, 0), [*chain.locals, end])
    return spread_along(path, sites, chain.group, units, dtype, seed)


def _straightest(spins: list[int], total: int) -> list[int]:
    """The spins on the bonds, of a way to couple these to the `total` that keeps near a straight line."""

    def coupled(first: int, second: int) -> range:
        return range(abs(first - second), first + second + 1, 2)

    reached, highest = [{0}], total + 2 * max(spins)
    for spin in spins:
        reached.append({after for before in reached[-1] for after in coupled(before, spin) if after <= highest})
    path = [total]
    for j in reversed(range(len(spins))):
        options = reached[j].intersection(coupled(path[-1], spins[j]))
        path.append(min(sorted(options), key=lambda spin: abs(spin - total * j / len(spins))))
    return path[::-1]


def blocks_of(state: Mps, chain: SpinChain, j: int) -> Iterator[tuple[int, int, int, np.ndarray]]:
    """Of tensor j: the left sector, the multiplet of the site, the right sector and the matrix."""
    (left, right), local, group, at = state.bonds[j : j + 2], chain.locals[j], chain.group, 0
    sources = group.subtract(right.labels[:, None], local.charges)
    places = left.labels.searchsorted(sources).clip(max=len(left.labels) - 1)
    closes = spins_in(sources, group) + spins_in(right.labels, group)[:, None] >= local.spins
    for r, p in np.argwhere(closes & (left.labels[places] == sources)).tolist():
        rows, columns = left.sizes[places[r, p]], right.sizes[r]
        yield places[r, p], chain.sites[j].states[p][0], r, state.tensors[j][at : at + rows * columns].reshape(rows, -1)
        at += rows * columns


def _spread(bond: Bond, chain: SpinChain, useful: set[int]) -> tuple[dict[int, int], _Rows]:
    """The size of each `useful` sector of charges, and where the members of the multiplets lie in them."""
    sizes: dict[int, int] = {}
    rows: _Rows = {}
    for k, (label, size) in enumerate(zip(bond.labels.tolist(), bond.sizes.tolist(), strict=True)):
        for below, code in enumerate(chain.members(label)):
            if code in useful:
                begin, sizes[code] = sizes.get(code, 0), sizes.get(code, 0) + size
                rows[k, below] = code, slice(begin, begin + size)
    return dict(sorted(sizes.items())), rows


def _spread_bonds(state: Mps, chain: SpinChain) -> list[tuple[dict[int, int], _Rows]]:
    """Without the charges from which the sites after a bond cannot reach the highest state."""
    group = chain.grading.group
    found = [_spread(state.bonds[-1], chain, set(chain.members(state.bonds[-1].labels[0])[:1]))]
    for bond, codes in zip(state.bonds[-2::-1], chain.grading.codes[::-1], strict=True):
        useful = group.subtract(np.array(list(found[-1][0]))[:, None], codes)
        found.append(_spread(bond, chain, set(useful.ravel().tolist())))
    return found[::-1]


def highest_member(state: Mps, chain: SpinChain) -> Mps:
    assert state.multiplets and not state.mirrored
    group, spread, tensors = chain.grading.group, _spread_bonds(state, chain), []
    spins = [spins_in(bond.labels, chain.group).tolist() for bond in state.bonds]
    for j, ((heights, rows), (widths, columns)) in enumerate(itertools.pairwise(spread)):
        own, codes = chain.sites[j], chain.grading.codes[j]
        blocks = {
            (code, level): np.zeros((heights.get(source, 0), width), state.tensors[j].dtype)
            for code, width in widths.items()
            for level, source in enumerate(group.subtract(code, codes).tolist())
        }
        for k, multiplet, r, block in blocks_of(state, chain, j):
            left, spin, right = spins[j][k], own.spins[multiplet], spins[j + 1][r]
            for below, level in itertools.product(range(left + 1), own.levels[multiplet]):
                m, added = left - 2 * below, int(own.magnetisations[level])
                if (k, below) in rows and (place := columns.get((r, (right - m - added) // 2))):
                    factor = own.signs[level] * clebsch_in_halves(left, m, spin, added, right)
                    blocks[place[0], level][rows[k, below][1], place[1]] = factor * block
        tensors.append(np.concatenate(list(blocks.values()), axis=None))
    bonds = [Bond(np.array(list(sizes)), np.array(list(sizes.values()))) for sizes, _ in spread]
    return Mps(tensors, bonds, chain.grading.codes, group)


def mean_in_highest(state: Mps, mpo: Mpo, chain: SpinChain) -> float:
    """The mean of an operator in the highest member, by the Wigner–Eckart theorem. Its constant is left out."""
    spin = int(spins_in(state.bonds[-1].labels[0], chain.group))
    reduced, left = ReducedMpo.of(mpo, chain, 2 * spin), edge(2, START, state.tensors[0].dtype)
    for j, w in enumerate(lay_out(reduced, state, False)):
        left = advance(state.tensors[j], left, *state.bonds[j : j + 2], w, START, -1)
    last = reduced.channels[-1]  # on a single multiplet, each has only its middle component
    projections = [clebsch_in_halves(spin, spin, rank, 0, spin) for rank in last.ranks.tolist()]
    return float((last.parts[:, DONE] * projections @ left).real)
