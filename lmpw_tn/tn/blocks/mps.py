"""A matrix product state of U(1)-block tensors, and an MPO laid out for sweeping over it.

Sweeps always run "rightwards": after each one the chain is mirrored, which reverses its lists and
negates its charges. The tensors ahead of a sweep are therefore stored for the opposite direction.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .kernels import contraction
from .kernels.plans import ENTRY, plan
from .mpo import DONE, START, Mpo


class Bond(NamedTuple):
    lowest: int
    """The charge of the first sector."""
    sizes: np.ndarray


@dataclass(frozen=True)
class Mps:
    """A state that a sweep has just passed over: all tensors but the last are isometries.

    A purification has `ancilla` = d, and its local state is level · d + ancilla level. A pure
    state has `ancilla` = 1. With `mirrored`, tensor 0 is that of the last site.
    """

    tensors: Sequence[np.ndarray]
    bonds: Sequence[Bond]
    charges: np.ndarray
    """Of each local state, as [tensor, state]."""
    ancilla: int
    mirrored: bool = False

    @classmethod
    def product(cls, vectors: np.ndarray, charges: np.ndarray, ancilla: int) -> Mps:
        """From normalised site vectors, each within one charge sector."""
        own = charges[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)]
        bonds = [Bond(int(total), np.ones(1, np.int64)) for total in (0, *np.cumsum(own))]
        return cls([v[c == k] for v, c, k in zip(vectors, charges, own, strict=True)], bonds, charges, ancilla)

    @classmethod
    def purified(cls, weights: np.ndarray, charges: np.ndarray, dtype: np.dtype) -> Mps:
        """Of independent sites whose levels have these weights and charges, both as [site, level]."""
        sites, d = charges.shape
        vectors = (np.sqrt(weights)[:, :, None] * np.eye(d)).reshape(sites, -1).astype(dtype)
        return cls.product(vectors, (charges[:, :, None] - charges[:, None, :]).reshape(sites, -1), d)

    @classmethod
    def spread_over_sector(cls, charges: np.ndarray, total: int, dtype: np.dtype) -> Mps:
        """A random pure state of charge `total` that overlaps every nearly even way of spreading it."""
        rng = np.random.default_rng(0)
        least, most = (np.cumsum([0, *pick(charges, axis=1)]) for pick in (np.min, np.max))
        line = least + (most - least) * (total - least[-1]) / max(1, most[-1] - least[-1])
        low = np.max([least, total - (most[-1] - most), np.floor(line) - 2 * charges.shape[1]], axis=0).astype(int)
        high = np.min([most, total - (least[-1] - least), np.ceil(line) + 2 * charges.shape[1]], axis=0).astype(int)
        tensors = []
        for j, local in enumerate(charges):
            columns = []
            for r in range(low[j + 1], high[j + 1] + 1):
                count = np.count_nonzero((low[j] <= r - local) & (r - local <= high[j]))
                column = rng.uniform(0.7, 1.3, count) * rng.choice([-1.0, 1.0], count)
                columns.append(column / np.linalg.norm(column))
            tensors.append(np.concatenate(columns).astype(dtype))
        bonds = [Bond(int(a), np.ones(b - a + 1, np.int64)) for a, b in zip(low, high, strict=True)]
        return cls(tensors, bonds, charges, 1)

    @property
    def bond(self) -> int:
        return max(int(bond.sizes.sum()) for bond in self.bonds)

    def steps(self, j: int) -> np.ndarray:
        return self.charges[j] + (self.bonds[j].lowest - self.bonds[j + 1].lowest)

    def dense(self, j: int) -> np.ndarray:
        """Site j's tensor without blocks, as [left, level, ancilla, right], in the order of the sites."""
        j = len(self.tensors) - 1 - j if self.mirrored else j
        left, right, steps = self.bonds[j].sizes, self.bonds[j + 1].sizes, self.steps(j).tolist()
        rows, columns = np.cumsum([0, *left]), np.cumsum([0, *right])
        tensor = np.zeros((rows[-1], len(steps), columns[-1]), self.tensors[j].dtype)
        at = 0
        for r in range(len(right)):
            for p, step in enumerate(steps):
                if 0 <= r - step < len(left):
                    block = tensor[rows[r - step] : rows[r - step + 1], p, columns[r] : columns[r + 1]]
                    block[...] = self.tensors[j][at : at + block.size].reshape(block.shape)
                    at += block.size
        tensor = tensor.reshape(rows[-1], -1, self.ancilla, columns[-1])
        return tensor.transpose(3, 1, 2, 0) if self.mirrored else tensor

    def pack(self) -> dict[str, Any]:
        return {
            "data": np.concatenate(self.tensors),
            "lengths": np.array([len(tensor) for tensor in self.tensors]),
            "sizes": np.concatenate([bond.sizes for bond in self.bonds]),
            "sectors": np.array([len(bond.sizes) for bond in self.bonds]),
            "lowest": np.array([bond.lowest for bond in self.bonds]),
            "charges": self.charges,
            "ancilla": self.ancilla,
            "mirrored": self.mirrored,
        }

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Mps:
        tensors = np.split(packed["data"], np.cumsum(packed["lengths"])[:-1])
        sizes = np.split(packed["sizes"], np.cumsum(packed["sectors"])[:-1])
        bonds = [Bond(*pair) for pair in zip(packed["lowest"].tolist(), sizes, strict=True)]
        return cls(tensors, bonds, packed["charges"], packed["ancilla"], packed["mirrored"])


class SiteOperator(NamedTuple):
    """The nonzeros of one W in the form that `plan` takes."""

    left_shifts: np.ndarray
    right_shifts: np.ndarray
    entries: np.ndarray
    values: np.ndarray
    reach: int = 0
    """The largest charge that a right channel carries."""


def lay_out(mpo: Mpo, chain: Mps, mirrored: bool, scales: np.ndarray | None = None) -> list[SiteOperator]:
    """The MPO for sweeping one way, with identities on the ancillas, and between diag(scales[j]) if given."""
    operators = []
    known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
    for j, tensor in enumerate(mpo.tensors):
        tensor = tensor if scales is None else tensor * np.outer(scales[j], scales[j])
        key = bytes(str(tensor.shape), "ascii") + tensor.tobytes()
        if key not in known:
            oriented = tensor.swapaxes(0, 1) if mirrored else tensor
            spread = np.einsum("aboi,xy->aixboy", oriented, np.eye(chain.ancilla))
            spread = spread.reshape(len(oriented), -1, oriented.shape[1], chain.charges.shape[1])
            entries = np.ascontiguousarray(np.argwhere(spread)).view(ENTRY)[:, 0]
            known[key] = entries, spread[spread != 0].astype(chain.tensors[0].dtype)
        shifts = mpo.shifts[j : j + 2]
        operators.append(
            SiteOperator(
                shifts[mirrored], shifts[not mirrored], *known[key], max(map(abs, shifts[not mirrored].tolist()))
            )
        )
    return operators[::-1] if mirrored else operators


def idle_channel(mirrored: bool) -> int:
    """The channel that holds the identity on the sites behind a sweep."""
    return DONE if mirrored else START


def edge(channels: int, channel: int, dtype: np.dtype) -> np.ndarray:
    return np.eye(1, channels, channel, dtype)[0]


class HalfProduct(NamedTuple):
    data: np.ndarray
    heights: np.ndarray
    widths: np.ndarray


def half_product(
    x: np.ndarray,
    left: np.ndarray,
    sizes: tuple[np.ndarray, np.ndarray, np.ndarray],
    steps: np.ndarray,
    w: SiteOperator,
    identity: int,
) -> HalfProduct:
    """L·W·x. `sizes` are those of the left bond, the right bond and the right sectors that are wanted."""
    openings, _, heights, widths = plan(*sizes, steps, w.left_shifts, w.right_shifts, w.entries, identity, -1, True)
    half = np.empty(heights @ widths, x.dtype)
    contraction.half_product(openings, w.values, left, x, half, np.empty(len(half), x.dtype))
    return HalfProduct(half, heights, widths)


def advance(
    x: np.ndarray, left: np.ndarray, bonds: tuple[Bond, Bond], steps: np.ndarray, w: SiteOperator, identity: int
) -> np.ndarray:
    """The environment after one more site."""
    sizes = bonds[1].sizes
    half = half_product(x, left, (bonds[0].sizes, sizes, sizes), steps, w, identity)
    return contraction.next_environment(x, half.data, half.heights, sizes, half.widths)


def environments(chain: Mps, operators: Sequence[SiteOperator]) -> list[np.ndarray]:
    """What lies behind each bond but the last, for the next sweep to find ahead of it."""
    idle = idle_channel(chain.mirrored)
    found = [edge(2, idle, chain.tensors[0].dtype)]
    for j, w in enumerate(operators[:-1]):
        found.append(
            advance(chain.tensors[j], found[-1], (chain.bonds[j], chain.bonds[j + 1]), chain.steps(j), w, idle)
        )
    return found


def contract(chain: Mps, mpo: Mpo, scales: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """⟨ψ|S·channel·S|ψ⟩ / ⟨ψ|S²|ψ⟩ for each channel at the last bond, and ln⟨ψ|S²|ψ⟩. S is diag(scales)."""
    assert not chain.mirrored
    left = edge(len(mpo.shifts[0]), START, chain.tensors[0].dtype)
    log_norm = 0.0
    for j, w in enumerate(lay_out(mpo, chain, False, scales)):
        left = advance(
            chain.tensors[j],
            left,
            (chain.bonds[j], chain.bonds[j + 1]),
            chain.steps(j),
            w,
            START if scales is None else -1,
        )
        if scales is not None:
            size = float(np.abs(left).max())
            left /= size
            log_norm += math.log(size)
    return left.real / left[START].real, log_norm + math.log(left[START].real)
