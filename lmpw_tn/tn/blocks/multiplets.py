"""Purifications of total spin 0, whose sectors are multiplets: their start, their W, and their U(1) form."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from ...operators.groups import Group
from ...support.clock import watched
from .kernels.contraction import carry
from .kernels.shapes import ENTRY, RESULT, STEP, TENSOR, Bond, Local, SiteOperator
from .mpo import Mpo
from .mps import Mps, paired_charges, single, square_blocks
from .recoupling import clebsch, multipoles, passage, steps

_Sectors = tuple[tuple[int, ...], tuple[int, ...]]
"""A bond that can be a key."""


def identity(levels: Sequence[int], group: Group) -> Mps:
    """Infinite temperature. The group is one U(1)."""
    changes = [steps(d)[1] for d in levels]
    return Mps([np.ones(1)] * len(levels), [single(0)] * (len(levels) + 1), changes, group, True, multiplets=True)


def lay_out(mpo: Mpo, group: Group, labels: int, mirrored: bool) -> list[SiteOperator]:
    """`mpo` is Σ J ZᵢZⱼ, and stands for Σ J (XᵢXⱼ + YᵢYⱼ + ZᵢZⱼ). Each of its crossing channels becomes three."""
    known, operators = dict[Hashable, SiteOperator](), []
    for tensor in watched(mpo.tensors):
        if (key := (tensor.shape, tensor.tobytes())) not in known:
            known[key] = _site_operator(tensor, group, labels, mirrored)
        operators.append(known[key])
    return operators[::-1] if mirrored else operators


def _site_operator(tensor: np.ndarray, group: Group, labels: int, mirrored: bool) -> SiteOperator:
    levels, rows, values = tensor.shape[2], [], []
    for a, b in np.argwhere(tensor[:, :, 0, 0]).tolist():
        found, own = passage(levels, int(a > 1), int(b > 1), labels, mirrored)
        rows.append(found + np.array([max(a, 3 * a - 3), 0, max(b, 3 * b - 3), 0]))
        values.append(own * tensor[a, b, 0, 0] / (levels - 1 if (a > 1) != (b > 1) else 1))
    entries = np.concatenate(rows)[:, [2, 1, 0, 3] if mirrored else [0, 1, 2, 3]]
    order, (spins, changes) = np.lexsort(entries.T[::-1]), steps(levels)
    shifts = [np.array([0, 0, *[-1, 0, 1] * (channels - 2)]) for channels in tensor.shape[:2]]
    return SiteOperator(
        Local(-changes if mirrored else changes, group.table, spins),
        shifts[mirrored],
        shifts[not mirrored],
        np.ascontiguousarray(entries[order]).view(ENTRY)[:, 0],
        np.concatenate(values, axis=1)[:, order].ravel(),
    )


def pairs_mpo(levels: Sequence[int]) -> Mpo:
    """ZᵢZⱼ over all pairs."""

    def tensor(d: int) -> np.ndarray:
        found = np.eye(3)[:, :, None, None] * np.eye(d)
        found[0, 2] = found[2, 1] = np.diag(d - 1.0 - 2 * np.arange(d))
        return found

    tensors = list(map(cache(tensor), levels))
    tensors[0] = tensors[0][:2]
    tensors[-1] = tensors[-1][:, :2]
    return Mpo(tensors, [np.zeros(count, np.int64) for count in (2, *[3] * (len(levels) - 1), 2)])


def unfolded(chain: Mps, codes: Sequence[np.ndarray]) -> Mps:
    """The same state with a sector for each m, on sites whose levels have the charges `codes`, which fall by one."""
    assert chain.multiplets and not chain.mirrored
    keys = [(tuple(labels.tolist()), tuple(sizes.tolist())) for labels, sizes in chain.bonds]
    unfolding, tensors = cache(_unfolding), []  # like sites have like bonds
    for j, x in watched(enumerate(chain.tensors)):
        steps, size, values = unfolding(len(codes[j]), *keys[j : j + 2])
        tensors.append(carry(x, x, steps, 0, size, values))
    bonds, charges = [_spread(*key)[0] for key in keys], paired_charges(codes, chain.group)
    middle = None if chain.middle is None else _unfolded_middle(chain.middle, keys[len(tensors) // 2])
    return replace(chain, tensors=tensors, bonds=bonds, charges=charges, multiplets=False, middle=middle)


def _unfolded_middle(middle: np.ndarray, bond: _Sectors) -> np.ndarray:
    """Each multiplet makes a singlet with its image."""
    folded, (spread, begins) = Bond(*map(np.array, bond)), _spread(*bond)
    found = np.zeros(spread.sizes @ spread.sizes)
    for m, own, sector in zip(spread.labels.tolist(), begins, square_blocks(found, spread), strict=True):
        for spin, at, block in zip(bond[0], own, square_blocks(middle, folded), strict=True):
            if spin >= abs(m):
                sector[at : at + len(block), at : at + len(block)] = (-1) ** m / (2 * spin + 1) ** 0.5 * block
    return found


def _unfolding(levels: int, before: _Sectors, after: _Sectors) -> tuple[np.ndarray, int, np.ndarray]:
    """The steps for a site between these bonds, the size of their result, and their factors."""
    near, far = (Bond(*map(np.array, own)) for own in (before, after))
    (left, rows), (right, columns) = _spread(*before), _spread(*after)
    sources, targets, blocks, values = _blocks(levels, before[0], after[0])
    source_at, target_at = _offsets(sources, near, far), _offsets(targets, left, right)
    step, p, k, r, state, row, column = np.zeros(len(values), STEP), *blocks
    step["rows"], step["columns"], step["entry"], step["adds"] = near.sizes[k], far.sizes[r], np.arange(len(k)), 1
    step["b"], step["b_at"], step["b_pitch"] = TENSOR, source_at[r, p], far.sizes[r]
    step["out"], step["out_pitch"] = RESULT, right.sizes[column]
    step["out_at"] = target_at[column, state] + rows[row, k] * step["out_pitch"] + columns[column, r]
    return step, int(target_at[-1, -1]), values


@lru_cache(512)
def _spread(spins: tuple[int, ...], sizes: tuple[int, ...]) -> tuple[Bond, np.ndarray]:
    """The bond by m, and where each spin's rows begin in each of its sectors."""
    labels = np.arange(-spins[-1], spins[-1] + 1)
    parts = np.array(sizes) * (np.abs(labels)[:, None] <= spins)
    return Bond(labels, parts.sum(axis=1)), parts.cumsum(axis=1) - parts


def _offsets(links: np.ndarray, near: Bond, far: Bond) -> np.ndarray:
    """Of a tensor's blocks [right sector, local state], whose left sectors are `links`. A last column has the ends."""
    sizes = np.where(links >= 0, near.sizes[links.clip(0)], 0) * far.sizes[:, None]
    ends = sizes.cumsum().reshape(sizes.shape)
    return np.column_stack([ends - sizes, ends[:, -1]])


@lru_cache(512)
def _blocks(levels: int, near: tuple[int, ...], far: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The left sectors of the blocks, by spins and by m. Then which goes where, and with what factor."""
    spins, changes = steps(levels)
    moves = (np.arange(levels) - np.arange(levels)[:, None]).ravel()
    sources, blocks, values = np.full((len(far), len(spins)), -1), [], []
    targets = np.arange(-far[-1], far[-1] + 1)[:, None] - moves + near[-1]
    for r, right in enumerate(far):
        for p, (spin, left) in enumerate(zip(spins.tolist(), (right - changes).tolist(), strict=True)):
            if left in near and left + right >= spin:
                sources[r, p], parts = near.index(left), multipoles(levels, spin).ravel()
                for state in np.flatnonzero(parts).tolist():
                    move = int(moves[state])
                    for m in range(max(-right, move - left), min(right, move + left) + 1):
                        blocks.append((p, sources[r, p], r, state, m - move + near[-1], m + far[-1]))
                        values.append(parts[state] * clebsch(left, m - move, spin, move, right))
    return sources, np.where(targets <= 2 * near[-1], targets, -1), np.array(blocks).T, np.array(values)
