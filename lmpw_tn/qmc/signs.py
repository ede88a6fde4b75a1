"""The rotation of each site about its own axis that makes all off-diagonal elements negative, if there is one.

Turning site j by φⱼ multiplies an element that raises its level by Δⱼ with exp(−iΔⱼφⱼ). So each element k on the sites
i and j asks for Δᵢφᵢ + Δⱼφⱼ = arg(−k). A spanning tree fixes the angles up to one for each connected part, and every
other element then closes a loop that is either satisfied or frustrated.
"""

from __future__ import annotations

import heapq
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.clock import watched
from ..support.errors import InputError
from .bonds import Bonds

_TOLERANCE = 1e-9
_SHOWN_BONDS = 12


class SignError(InputError):
    """The terms have a sign problem in the frame that was tried."""

    def __init__(self, cause: str, try_others: bool = True) -> None:
        super().__init__(cause, try_others=try_others)


@dataclass(frozen=True)
class Gauge:
    """The angles that remove the signs, and the rotations about the same axes that leave all elements as they are."""

    angles: np.ndarray
    parts: np.ndarray
    """The root of each site's connected part."""
    senses: np.ndarray
    """Whether a site turns with that root, as 1, or against it, as −1."""
    moduli: np.ndarray
    """Kinks conserve Σⱼ senses[j] × level over a part modulo this number of its root, or exactly if that is 0."""

    def allows(self, sites: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Whether an element that changes the levels of these sites can have a mean. Sites are on the last axis."""
        parts = self.parts[sites]
        together = parts[..., :, None] == parts[..., None, :]
        net, moduli = (together * (self.senses[sites] * changes)[..., None, :]).sum(axis=-1), self.moduli[parts]
        return (np.where(moduli > 0, net % np.maximum(moduli, 1), net) == 0).all(axis=-1)


class _Conditions(NamedTuple):
    """Each row asks for changes·φ[sites] = angle."""

    sites: np.ndarray
    changes: np.ndarray
    angles: np.ndarray


class _Tree(NamedTuple):
    """Each site has φ = offset + sense × the angle of its root."""

    parents: np.ndarray
    depths: np.ndarray
    roots: np.ndarray
    senses: np.ndarray
    offsets: np.ndarray

    def path(self, first: int, second: int) -> list[int]:
        up, down = [first], [second]
        while up[-1] != down[-1]:
            deeper = up if self.depths[up[-1]] >= self.depths[down[-1]] else down
            deeper.append(int(self.parents[deeper[-1]]))
        return up + down[-2::-1]


def gauge_of(bonds: Bonds, elements: np.ndarray) -> Gauge:
    """The gauge for the elements [kind, vertex] of H − μ·Q. It raises `SignError` if there is none."""
    asked = _conditions(bonds, elements)
    tree = _spanning_tree(len(bonds.levels), asked)
    turns = (asked.changes * tree.senses[asked.sites]).sum(axis=1)
    left = asked.angles - (asked.changes * tree.offsets[asked.sites]).sum(axis=1)
    parts = tree.roots[asked.sites[np.arange(len(turns)), (asked.changes != 0).argmax(axis=1)]]
    fixing = np.flatnonzero(turns)[np.argsort(np.abs(turns[turns != 0]), kind="stable")]
    fixed, first = np.unique(parts[fixing], return_index=True)
    root_angles, moduli = np.zeros(len(bonds.levels)), np.zeros(len(bonds.levels), int)
    root_angles[fixed] = left[fixing[first]] / turns[fixing[first]]
    np.gcd.at(moduli, parts, turns)
    broken = np.flatnonzero(np.abs(np.exp(1j * (left - turns * root_angles[parts])) - 1) > _TOLERANCE)
    if not len(broken):
        return Gauge(tree.offsets + tree.senses * root_angles[tree.roots], tree.roots, tree.senses, moduli)
    closed = broken[turns[broken] == 0]
    if len(closed):
        i, j = asked.sites[closed[tree.depths[asked.sites[closed]].sum(axis=1).argmin()]].tolist()
        raise _frustration(f"the bonds {_listed([*tree.path(i, j), i])} form a frustrated loop")
    rows = [fixing[first[np.searchsorted(fixed, parts[broken[0]])]], broken[0]]
    start, end = (int(asked.sites[row][asked.changes[row] != 0][0]) for row in rows)
    where = f"site {start} are frustrated"
    if start != end:
        where = f"sites {start} and {end} close a frustrated loop with the bonds {_listed(tree.path(start, end))}"
    raise _frustration(f"the transverse fields or the terms that create pairs at {where}")


def _frustration(cause: str) -> SignError:
    return SignError(f"--backend qmc would have a sign problem: {cause}, whose sign no rotation of the sites removes.")


def _listed(path: list[int]) -> str:
    bonds = [f"{i}–{j}" for i, j in itertools.pairwise(path)]
    return ", ".join(bonds[:_SHOWN_BONDS]) + f" and {len(bonds) - _SHOWN_BONDS} more" * (len(bonds) > _SHOWN_BONDS)


def _conditions(bonds: Bonds, elements: np.ndarray) -> _Conditions:
    """One for each bond and each change of its levels. The opposite change asks the same, so it is left out."""
    found = [(np.zeros((0, 2), int), np.zeros((0, 2), int), np.zeros(0))]
    for change in (own for own in np.unique(bonds.changes, axis=0) if tuple(own) > (0, 0)):
        values = -elements[:, (bonds.changes == change).all(axis=1)]
        total, size = values.sum(axis=1), np.abs(values).sum(axis=1)
        uneven = np.abs(total) < (1 - _TOLERANCE) * size
        unreachable = (size > 0) & bool(change.all() and abs(change[0]) != abs(change[1]))
        if (uneven | unreachable).any():
            i, j = bonds.ends[bonds.examples[(uneven | unreachable).argmax()]].tolist()
            where = f"the bond {i}–{j}" if j < bonds.sites else f"site {i}"
            if uneven.any():
                raise _frustration(f"{where} is frustrated in itself, by a term that changes sign with the levels")
            raise SignError(f"--backend qmc cannot sample {where}, which changes its two sites by unequal steps.")
        chosen = size[bonds.kinds] > 0
        found.append((bonds.ends[chosen], np.tile(change, (chosen.sum(), 1)), np.angle(total)[bonds.kinds[chosen]]))
    return _Conditions(*map(np.concatenate, zip(*found, strict=True)))


def _spanning_tree(count: int, asked: _Conditions) -> _Tree:
    """Steps of one level come first, since they fix an angle fully. Shallow sites come next, for short loops."""
    links: list[list[tuple[int, int, int, float]]] = [[] for _ in range(count)]
    paired = asked.changes.all(axis=1)
    for (i, j), (a, b), angle in watched(zip(*(own[paired].tolist() for own in asked), strict=True)):
        links[i].append((j, a, b, angle))
        links[j].append((i, b, a, angle))
    reached: dict[int, tuple[int, int, int, int, float]] = {}
    for root in range(count):
        waiting = [(0, 0, root, root, 1, 0.0)]
        while waiting:
            _, depth, j, parent, sense, offset = heapq.heappop(waiting)
            if j in reached:
                continue
            reached[j] = parent, depth, root, sense, offset
            for other, a, b, angle in (link for link in links[j] if link[0] not in reached):
                heapq.heappush(waiting, (abs(b), depth + 1, other, j, -a * sense // b, (angle - a * offset) / b))
    return _Tree(*map(np.array, zip(*(reached[j] for j in range(count)), strict=True)))
