"""Where the head of a worm leaves a vertex: the directed-loop equations, solved for any bond.

A head that enters a vertex changes the level on one leg, which leaves four levels that need not be a vertex. All the
ways to mend them by changing one leg form a group, whose members have the weights wᵢ. Detailed balance asks for
symmetric flows aᵢⱼ with Σⱼ aᵢⱼ = wᵢ (Syljuåsen and Sandvik, Phys. Rev. E 66, 046701). We lay the weights around a
circle and turn it by a half: aᵢⱼ is then the overlap of arc i with the turned arc j. A head bounces, which is aᵢᵢ, only
if its own weight is over half of the group's, and that is the least possible.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .bonds import Bonds

STOP = 8
"""A move is twice a leg, plus 1 if that leg's level falls. This further move starts or ends an open worm."""
MOVES = STOP + 1


class Worm(NamedTuple):
    """One kind of worm, with the groups through which it scatters. Their arrays are [group, member]."""

    step: int
    """It changes levels by this much."""
    is_open: bool
    """An open worm has no tail. It begins and ends at vertices, where it makes or removes kinks of one site."""
    amplitudes: np.ndarray
    """The weight of a head between a level and the one that is a step above it, as [levels of the site, level]."""
    vertices: np.ndarray
    """The vertex of each member, or −1 where a group has no more."""
    moves: np.ndarray
    """The move that takes a member's vertex into the group."""
    factors: np.ndarray
    """The weight of each member's head, for each kind of bond along a first axis."""


def worms_for(bonds: Bonds) -> list[Worm]:
    """The closed worms of each step that the kinks have, and then the open ones that kinks of one site need."""
    steps = np.abs(bonds.changes[bonds.is_kink])
    closed = sorted({1, *steps.max(axis=1).tolist()})
    opened = sorted(set(steps[~steps.all(axis=1)].max(axis=1).tolist()))
    return [*(_worm(bonds, step, False) for step in closed), *(_worm(bonds, step, True) for step in opened)]


def _amplitudes(bonds: Bonds, step: int) -> np.ndarray:
    """Heads that weigh as the operators of the kinks do, such as S⁺, let an isotropic magnet do without bounces."""
    squares = np.zeros((bonds.widest + 1, bonds.widest))
    sizes = np.abs(bonds.elements) / np.abs(bonds.elements).max(axis=(1, 2), keepdims=True).clip(1e-300)
    for side in (0, 1):
        own = np.flatnonzero(bonds.changes[:, side] == step)
        np.add.at(squares, (bonds.leg_sizes[..., side], bonds.legs[own, side]), (sizes[..., own] ** 2).sum(axis=0))
    largest = squares.max(axis=1, keepdims=True)
    shares = np.divide(squares, largest, out=np.ones_like(squares), where=largest > 0)
    return np.sqrt(shares.clip(0.01)) * (np.arange(bonds.widest) + step < np.arange(bonds.widest + 1)[:, None])


def _worm(bonds: Bonds, step: int, is_open: bool) -> Worm:
    groups = defaultdict[tuple[int, ...], list[tuple[int, int, int]]](list)
    for vertex, legs in enumerate(bonds.legs.tolist()):
        groups[tuple(legs)] += [(vertex, STOP, 0)] * is_open
        for leg, falls in itertools.product(range(4), (0, 1)):
            if 0 <= (level := legs[leg] + step * (1 - 2 * falls)) < bonds.widest:
                groups[(*legs[:leg], level, *legs[leg + 1 :])].append((vertex, 2 * leg + falls, min(level, legs[leg])))
    width, amplitudes = max(map(len, groups.values())), _amplitudes(bonds, step)
    padded = [members + [(-1, STOP, 0)] * (width - len(members)) for members in groups.values() if members]
    vertices, moves, lower = np.moveaxis(np.array(padded), 2, 0)
    heads = amplitudes[bonds.leg_sizes[:, 0, moves // 2 % 2], lower]
    return Worm(step, is_open, amplitudes, vertices, moves, np.where(moves == STOP, 1.0, heads) * (vertices >= 0))


def least_offsets(bonds: Bonds, worms: list[Worm], weights: np.ndarray) -> np.ndarray:
    """The weight to add to the diagonal vertices of each kind, so that any kink can turn into one without a bounce.

    Sites of many levels seldom reach their largest elements, so they get only a share of it.
    """
    offsets = np.zeros(len(weights))
    for worm in worms:
        members, kinks = worm.factors * weights[:, worm.vertices], bonds.is_kink[worm.vertices]
        excess, room = np.where(kinks, members, -members).sum(axis=2), (worm.factors * ~kinks).sum(axis=2)
        offsets = np.maximum(offsets, np.divide(excess, room, out=0 * room, where=room > 0).max(axis=1))
    return offsets * min(1.0, 2 / (bonds.widest - 1))


def flows(weights: np.ndarray) -> np.ndarray:
    """Symmetric flows […, i, j] whose rows sum to these weights. Several orders on the circle let all members meet."""
    count, half = weights.shape[-1], weights.sum(axis=-1)[..., None, None] / 2
    total, firsts = np.zeros((*weights.shape, count)), range(count - 1 if count > 3 else 1)
    for first in firsts:
        order = np.array([first, *(k for k in range(count) if k != first)])
        ends = np.cumsum(weights[..., order], axis=-1)[..., np.argsort(order)]
        starts = ends - weights
        overlaps = np.minimum(ends[..., :, None], ends[..., None, :] + half)
        overlaps -= np.maximum(starts[..., :, None], starts[..., None, :] + half)
        total += overlaps.clip(0)
    return (total + total.swapaxes(-1, -2)) * (weights[..., :, None] * weights[..., None, :] > 0) / len(firsts)


def exits(worms: list[Worm], weights: np.ndarray) -> np.ndarray:
    """The table of the kernel, as [worm, vertex of any kind, move by which the head enters, choice].

    The upper half of an entry is the cumulative probability. The lower half is 16 times the new vertex, plus the move
    by which the head leaves. The likeliest choice comes first.
    """
    kinds, count = weights.shape
    table = np.zeros((len(worms), kinds, count, MOVES, max(worm.moves.shape[1] for worm in worms)), np.uint64)
    for own, worm in zip(table, worms, strict=True):
        members, width = worm.factors * weights[:, worm.vertices], worm.moves.shape[1]
        shares = flows(members / members.max(axis=2, keepdims=True).clip(1e-300))
        shares += np.eye(width) * ~shares.any(axis=3, keepdims=True)  # a vertex without weight sends the head back
        order = np.argsort(-shares, axis=3)
        passed = np.take_along_axis(shares, order, 3).cumsum(axis=3)
        thresholds = np.minimum(passed / passed[..., -1:] * 2**32, 2**32 - 1).round().astype(np.uint64)
        leaving = np.where(worm.moves == STOP, STOP, worm.moves ^ 1)
        outcomes = 16 * (count * np.arange(kinds)[:, None, None] + worm.vertices.clip(0)) + leaving
        entries = thresholds << np.uint64(32) | np.take_along_axis(outcomes[:, :, None], order, 3).astype(np.uint64)
        present = worm.vertices >= 0
        own[:, worm.vertices[present], worm.moves[present], :width] = entries[:, present]
    return table.reshape(len(worms), kinds * count, MOVES, -1)
