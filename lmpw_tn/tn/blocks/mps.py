"""A matrix product state of block tensors.

Sweeps always run "rightwards": after each one the chain is mirrored, which reverses its lists and
negates its charges. The tensors ahead of a sweep are therefore stored for the opposite direction.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...operators.groups import Group
from ...support.clock import watched
from .kernels.shapes import SPIN_RADIX, Bond
from .recoupling import steps

Blocks = dict[int, np.ndarray]
"""A matrix between two bonds, by their common labels."""


def single(label: int, size: int = 1) -> Bond:
    return Bond(np.array([label], np.int64), np.array([size], np.int64))


def identity_on(bond: Bond, dtype: np.dtype) -> np.ndarray:
    return np.concatenate([np.eye(size, dtype=dtype).ravel() for size in bond.sizes])


def sizes_by_label(bond: Bond) -> dict[int, int]:
    return dict(zip(bond.labels.tolist(), bond.sizes.tolist(), strict=True))


def matrix_blocks(flat: np.ndarray, rows: Bond, columns: Bond) -> Blocks:
    heights, found, at = sizes_by_label(rows), {}, 0
    for label, width in sizes_by_label(columns).items():
        if size := heights.get(label, 0) * width:
            found[label], at = flat[at : at + size].reshape(-1, width), at + size
    return found


def square_blocks(flat: np.ndarray, bond: Bond) -> list[np.ndarray]:
    return list(matrix_blocks(flat, bond, bond).values())


def spins_in(labels: Any, group: Group) -> np.ndarray:
    """The spins that the labels of a state of multiplets hold."""
    return (np.asarray(labels) // group.order + SPIN_RADIX // 2) % SPIN_RADIX - SPIN_RADIX // 2


def paired_charges(charges: Sequence[np.ndarray], group: Group) -> list[np.ndarray]:
    """Those of a purification's local states, from those of the levels."""
    return [group.subtract(own[:, None], own).ravel() for own in charges]


@dataclass(frozen=True)
class Mps:
    """A state that a sweep has just passed over: all tensors but the last are isometries.

    The local state of a purification is level · d + ancilla level. With `mirrored`, tensor 0 is that of the last site.
    """

    tensors: Sequence[np.ndarray]
    bonds: Sequence[Bond]
    charges: Sequence[np.ndarray]
    """Of each tensor's local states."""
    group: Group
    purified: bool = False
    mirrored: bool = False
    multiplets: bool = False
    """Whether the labels hold spins, as `recoupling.py` describes. Such a state can only be swept and unfolded."""
    middle: np.ndarray | None = None
    """The matrix between the first half and its mirror image, if those make up the state, as `reflection.py` describes.
    Only the first half are then isometries."""

    @classmethod
    def product(
        cls, vectors: Sequence[np.ndarray], charges: Sequence[np.ndarray], group: Group, purified: bool = False
    ) -> Mps:
        """From normalised site vectors, each within one sector."""
        own = [codes[np.abs(vector).argmax()] for vector, codes in zip(watched(vectors), charges, strict=True)]
        tensors = [vector[codes == code] for vector, codes, code in zip(watched(vectors), charges, own, strict=True)]
        return cls(tensors, list(map(single, group.running_sums(own))), charges, group, purified)

    @classmethod
    def mixed(cls, weights: np.ndarray, charges: Sequence[np.ndarray], group: Group, dtype: np.dtype) -> Mps:
        """The purification of independent sites, whose levels have these weights [site, level] and charges."""
        roots = (np.diag(np.sqrt(row[: len(codes)])) for row, codes in zip(watched(weights), charges, strict=True))
        return cls.product([root.ravel().astype(dtype) for root in roots], paired_charges(charges, group), group, True)

    @cached_property
    def bond(self) -> int:
        """In states, not in multiplets."""
        if not self.multiplets:
            return max(int(bond.sizes.sum()) for bond in self.bonds)
        labels, sizes = (np.concatenate(arrays) for arrays in zip(*self.bonds, strict=True))
        states = sizes * ((1 + self.purified) * spins_in(labels, self.group) + 1)
        return int(np.add.reduceat(states, np.cumsum([0, *(len(bond.sizes) for bond in self.bonds[:-1])])).max())

    @cached_property
    def highest_spin(self) -> int:
        """On any bond, in the unit of the labels. It is 0 without multiplets."""
        labels = [bond.labels for bond in self.bonds]
        return int(spins_in(np.concatenate(labels), self.group).max()) if self.multiplets else 0

    def ancilla(self, j: int) -> int:
        """Its levels, on tensor j."""
        return math.isqrt(len(self.charges[j])) if self.purified else 1

    def has_charges(self, charges: Sequence[np.ndarray], group: Group) -> bool:
        """Whether its levels have these."""
        wanted = paired_charges(charges, group) if self.purified else charges
        own = [self.group.negative(codes) for codes in self.charges[::-1]] if self.mirrored else self.charges
        return self.group.order == group.order and all(map(np.array_equal, own, wanted))

    def blocks(self, j: int) -> Iterator[tuple[int, int, int, np.ndarray]]:
        """Of tensor j: the left sector, the local state, the right sector and the matrix, as they are stored."""
        (left, right), at = self.bonds[j : j + 2], 0
        places, sizes = {label: k for k, label in enumerate(left.labels.tolist())}, left.sizes.tolist()
        wanted = self.group.subtract(right.labels[:, None], self.charges[j])
        if self.multiplets:  # the three spins must make a triangle
            assert self.purified
            wanted[wanted + right.labels[:, None] < steps(self.ancilla(j))[0]] = -1
        for r, (labels, columns) in enumerate(zip(wanted.tolist(), right.sizes.tolist(), strict=True)):
            for p, label in enumerate(labels):
                if (k := places.get(label)) is not None and (size := sizes[k] * columns):
                    yield k, p, r, self.tensors[j][at : at + size].reshape(-1, columns)
                    at += size

    def dense(self, j: int) -> np.ndarray:
        """Site j's tensor without blocks, as [left, level, ancilla, right], in the order of the sites."""
        j = len(self.tensors) - 1 - j if self.mirrored else j
        rows, columns = (np.cumsum([0, *bond.sizes]) for bond in self.bonds[j : j + 2])
        tensor = np.zeros((rows[-1], len(self.charges[j]), columns[-1]), self.tensors[j].dtype)
        for k, p, r, block in self.blocks(j):
            tensor[rows[k] : rows[k + 1], p, columns[r] : columns[r + 1]] = block
        tensor = tensor.reshape(rows[-1], -1, self.ancilla(j), columns[-1])
        return tensor.transpose(3, 1, 2, 0) if self.mirrored else tensor

    def pack(self) -> dict[str, Any]:
        return {
            "data": np.concatenate(self.tensors),
            "lengths": np.array([len(tensor) for tensor in self.tensors]),
            "labels": np.concatenate([bond.labels for bond in self.bonds]),
            "sizes": np.concatenate([bond.sizes for bond in self.bonds]),
            "sectors": np.array([len(bond.sizes) for bond in self.bonds]),
            "charges": np.concatenate(self.charges),
            "states": np.array([len(codes) for codes in self.charges]),
            "group": self.group.pack(),
            "purified": self.purified,
            "mirrored": self.mirrored,
            "multiplets": self.multiplets,
            "middle": self.middle,
        }

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Mps:
        if "labels" not in packed:  # before format 3: one U(1), whose labels rise by one from the lowest
            labels = [
                lowest + np.arange(count) for lowest, count in zip(packed["lowest"], packed["sectors"], strict=True)
            ]
            packed = packed | {
                "labels": np.concatenate(labels),
                "charges": packed["charges"].ravel(),
                "states": list(map(len, packed["charges"])),
                "purified": packed["ancilla"] > 1,
            }

        def parts(key: str, lengths: str) -> list[np.ndarray]:
            return np.split(packed[key], np.cumsum(packed[lengths])[:-1])

        bonds = list(map(Bond, parts("labels", "sectors"), parts("sizes", "sectors")))
        group = Group.unpack(packed.get("group"))
        flags = packed["purified"], packed["mirrored"], packed.get("multiplets", False), packed.get("middle")
        return cls(parts("data", "lengths"), bonds, parts("charges", "states"), group, *flags)
