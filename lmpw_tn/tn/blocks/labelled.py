"""Tensors without blocks, whose bond indices each carry a charge. Operators are applied to a state in this form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import svd

from ...operators.groups import Group
from ...support.clock import check_time
from .kernels.shapes import Bond
from .mpo import DONE, START, Mpo
from .mps import Mps

_ROUNDING = 1e-26
"""A Schmidt weight below this is zero."""


def bond_of(labels: np.ndarray) -> Bond:
    return Bond(*np.unique(labels, return_counts=True))


def _rows(before: np.ndarray, charges: np.ndarray, group: Group) -> np.ndarray:
    """The label of each pair [local state, left index]."""
    return group.add(charges[:, None], before).ravel()


class Tensor(NamedTuple):
    """An array [left, local state, right], whose entries vanish unless left + charge = right."""

    array: np.ndarray
    left: np.ndarray
    charges: np.ndarray
    right: np.ndarray
    group: Group

    def mirrored(self) -> Tensor:
        return Tensor(
            self.array.transpose(2, 1, 0), self.right, self.group.negative(self.charges), self.left, self.group
        )

    def shifted(self, charge: int) -> Tensor:
        """The same tensor in a state that has this much more charge to its left."""
        return self._replace(left=self.group.add(self.left, charge), right=self.group.add(self.right, charge))

    def flat(self) -> np.ndarray:
        """Its blocks as the kernels take them, for the bonds that `bond_of` makes from its labels."""
        before, after = self.left.argsort(stable=True), self.right.argsort(stable=True)
        rows = _rows(self.left[before], self.charges, self.group)
        matrix, order = self.array[before].swapaxes(0, 1).reshape(len(rows), -1), rows.argsort(stable=True)
        return matrix[np.ix_(order, after)][rows[order, None] == self.right[after]].astype(complex)

    @classmethod
    def from_flat(cls, flat: np.ndarray, near: Bond, charges: np.ndarray, far: Bond, group: Group) -> Tensor:
        left, right = np.repeat(*near), np.repeat(*far)
        rows = _rows(left, charges, group)
        order, matrix = rows.argsort(stable=True), np.zeros((len(rows), len(right)), flat.dtype)
        matrix[rows[order, None] == right] = flat
        places = order.argsort().reshape(len(charges), -1).T
        return cls(matrix[places], left, charges, right, group)


def isometries(
    arrays: Sequence[np.ndarray], labels: np.ndarray, charges: Sequence[np.ndarray], group: Group, cutoff: float = 0.0
) -> tuple[list[Tensor], list[np.ndarray], float]:
    """Turn arrays into isometries from the left, beginning at a bond with these labels.

    With them come the normalised matrix that remains after each, and the logarithm of the norm. The list ends early if
    the arrays vanish. Weights below the `cutoff` are dropped, which are Schmidt weights if isometries lie ahead.
    """
    tensors, rests, log_norm = list[Tensor](), [np.eye(len(labels))], 0.0
    for array, codes in zip(arrays, charges, strict=True):
        check_time()
        matrix = np.tensordot(rests[-1], array, 1).reshape(-1, array.shape[2])
        if (norm := float(np.linalg.norm(matrix))) <= 1e-14 * np.abs(array).max():
            return tensors, rests[1:], -np.inf
        rows, bases, remainders, new = group.add(labels[:, None], codes).ravel(), [], [], list[int]()
        for label in np.unique(rows[matrix.any(axis=1)]).tolist():
            own = np.flatnonzero(rows == label)
            used = np.flatnonzero(matrix[own].any(axis=0))
            u, values, vh = svd(matrix[np.ix_(own, used)] / norm, full_matrices=False, lapack_driver="gesvd")
            count = np.count_nonzero(values**2 > max(cutoff, _ROUNDING))
            bases.append(np.zeros((len(rows), count), u.dtype))
            remainders.append(np.zeros((count, array.shape[2]), u.dtype))
            bases[-1][own], remainders[-1][:, used] = u[:, :count], values[:count, None] * vh[:count]
            new += [label] * count
        tensors.append(
            Tensor(np.hstack(bases).reshape(len(labels), len(codes), -1), labels, codes, np.array(new), group)
        )
        rests.append(np.vstack(remainders))
        labels, log_norm = tensors[-1].right, log_norm + np.log(norm)
    return tensors, rests[1:], log_norm


@dataclass(frozen=True)
class Centred:
    """A state as isometries from the left, one normalised tensor, isometries from the right, and its norm."""

    tensors: Sequence[Tensor]
    centre: int
    norm: float = 1.0

    @property
    def arrays(self) -> list[np.ndarray]:
        """Those of the normalised state."""
        return [tensor.array for tensor in self.tensors]


def centred(chain: Mps) -> Centred:
    """A chain that a sweep to the right has left."""
    sites = zip(chain.tensors, chain.bonds, chain.charges, chain.bonds[1:], strict=False)
    return Centred([Tensor.from_flat(*own, chain.group) for own in sites], len(chain.tensors) - 1)


@dataclass(frozen=True)
class Canonical:
    """A normalised state whose centre can be put anywhere: lefts[:j + 1], then matrices[j], then rights[j + 1:]."""

    lefts: Sequence[Tensor]
    matrices: Sequence[np.ndarray]
    rights: Sequence[Tensor]

    @classmethod
    def of(cls, arrays: Sequence[np.ndarray], charges: Sequence[np.ndarray], group: Group) -> Canonical | None:
        """The state of any arrays [left, local state, right], or None if it has no definite total charge."""
        lefts = isometries(arrays, np.zeros(1, np.int64), charges, group)[0]
        return cls._from_lefts(lefts, 0.0) if len(lefts[-1].right) == 1 else None

    @classmethod
    def _from_lefts(cls, lefts: Sequence[Tensor], cutoff: float) -> Canonical:
        group, back = lefts[0].group, [tensor.mirrored() for tensor in reversed(lefts)]
        back = isometries([t.array for t in back], back[0].left, [t.charges for t in back], group, cutoff)[0]
        rights = [tensor.mirrored() for tensor in reversed(back)]
        lefts, matrices, _ = isometries([t.array for t in rights], rights[0].left, [t.charges for t in rights], group)
        return cls(lefts, matrices, rights)

    def truncated(self, cutoff: float) -> Canonical:
        return self._from_lefts(self.lefts, cutoff)

    @property
    def arrays(self) -> list[np.ndarray]:
        return [tensor.array for tensor in self.rights]

    @property
    def whole(self) -> Centred:
        return Centred(self.rights, 0)

    def chain(self, purified: bool) -> Mps:
        bonds = [bond_of(self.lefts[0].left), *(bond_of(tensor.right) for tensor in self.lefts)]
        tensors, charges = [tensor.flat() for tensor in self.lefts], [tensor.charges for tensor in self.lefts]
        return Mps(tensors, bonds, charges, self.lefts[0].group, purified)

    def after(self, places: range, mpo: Mpo, charge: int) -> Centred | None:
        """The state after an MPO on these places has added this charge, or None if nothing is left of it.

        On a purification the MPO acts on the levels, and not on the ancillas.
        """
        first, last, arrays = places[0], places[-1], []
        for place, w in zip(places, mpo.tensors, strict=True):
            w = w[[START]] if place == first else w
            w, array = w[:, [DONE]] if place == last else w, self.rights[place].array
            array = np.tensordot(self.matrices[place - 1], array, 1) if place == first > 0 else array
            product = np.einsum("vwab,lbxr->lvaxrw", w, array.reshape(len(array), w.shape[2], -1, array.shape[2]))
            arrays.append(product.reshape(len(array) * len(w), array.shape[1], -1))
        begin, charges = self.lefts[first], [self.rights[place].charges for place in places]
        tensors, rests, log_norm = isometries(arrays, begin.left, charges, begin.group)
        if log_norm == -np.inf:
            return None
        rest = [tensor.shifted(charge) for tensor in self.rights[last:]]
        centre = tensors[-1]._replace(array=tensors[-1].array @ rests[-1], right=rest[0].right)
        return Centred([*self.lefts[:first], *tensors[:-1], centre, *rest[1:]], last, float(np.exp(log_norm)))
