"""The parts of a state that have definite charges, and a pure state from a purification."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .mps import Bond, Mps, single

_NEGLIGIBLE = 1e-14


def pure_without_blocks(chain: Mps) -> Mps:
    """Each ancilla gets its likeliest level."""
    assert not chain.mirrored
    dense = [chain.dense(j) for j in range(len(chain.tensors))]
    tensors = _likeliest(dense) if chain.purified else [tensor[:, :, 0] for tensor in dense]
    bonds = [single(0), *(single(0, tensor.shape[2]) for tensor in tensors)]
    charges = [np.zeros(tensor.shape[1], np.int64) for tensor in tensors]
    return Mps([tensor.swapaxes(0, 1).ravel() for tensor in tensors], bonds, charges, chain.group)


def _likeliest(tensors: list[np.ndarray]) -> list[np.ndarray]:
    picked, right = [], np.ones((1, 1))
    for tensor in reversed(tensors):
        options = [np.tensordot(part @ right, part.conj(), ((1, 2), (1, 2))) for part in tensor.transpose(2, 0, 1, 3)]
        weights = [option.trace().real for option in options]
        level = int(np.argmax(weights))
        picked.append(tensor[:, :, level] / np.sqrt(weights[level]))
        right = options[level] / weights[level]
    canonical, carried = [], np.ones((1, 1))
    for tensor in reversed(picked):
        isometry, carried = np.linalg.qr(np.tensordot(carried, tensor, 1).reshape(-1, tensor.shape[2]))
        canonical.append(isometry.reshape(-1, tensor.shape[1], isometry.shape[1]))
    return canonical


class Sectors:
    """The parts of a state with each value of Σⱼ counts[j][local state]. Its labels must leave those digits free."""

    def __init__(self, chain: Mps, counts: Sequence[np.ndarray], floor: float = _NEGLIGIBLE) -> None:
        """Counts whose weight is below `floor` at some bond are left out."""
        self._chain, self._counts, group = chain, counts[:: -1 if chain.mirrored else 1], chain.group
        self._blocks = [list(chain.blocks(j)) for j in range(len(counts))]
        self._rights = [(np.zeros(1, np.int64), {0: np.ones((1, 1, 1))})]
        """For each bond: the counts to its right, and in each sector their density matrices [row, count, column]."""
        for blocks, own in zip(self._blocks[::-1], self._counts[::-1], strict=True):
            values, densities = self._rights[-1]
            sums, places = np.unique(group.add(own[:, None], values), return_inverse=True)
            grown: dict[int, np.ndarray] = {}
            for k, p, r, block in blocks:
                if r in densities:
                    m, n = block.shape
                    if k not in grown:
                        grown[k] = np.zeros((m, len(sums), m), block.dtype)
                    product = (block @ densities[r].reshape(n, -1)).reshape(-1, n) @ block.conj().T
                    grown[k][:, places.reshape(len(own), -1)[p]] += product.reshape(m, -1, m)
            weights = np.sum([np.einsum("aka->k", density).real for density in grown.values()], axis=0)
            kept = weights > floor
            self._rights.append((sums[kept], {k: np.compress(kept, density, 1) for k, density in grown.items()}))
        self._rights.reverse()
        self.weights: dict[int, float] = dict(zip(sums[kept].tolist(), weights[kept].tolist(), strict=True))

    def part(self, total: int, cutoff: float) -> Mps:
        """Normalised, with the counts added to its labels, and without the Schmidt weights below `cutoff`."""
        chain, group, floor = self._chain, self._chain.group, cutoff * self.weights[total]

        def signed(counts: Any) -> Any:
            return group.negative(counts) if chain.mirrored else counts

        origin = total if chain.mirrored else 0
        carried = {0: (np.array([total]), [0, 1], np.ones((1, 1)))}
        """For each old sector: the counts still to come, where their rows begin, and those rows in the old basis."""
        tensors, bonds = [], [single(group.add(chain.bonds[0].labels[0], origin))]
        for blocks, own, bond, right in zip(self._blocks, self._counts, chain.bonds[1:], self._rights[1:], strict=True):
            pieces: defaultdict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
            for k, p, r, block in blocks:
                if k in carried and r in right[1]:
                    rests, edges, rows = carried[k]
                    product = rows @ block
                    for rest, begin, end in zip(group.subtract(rests, own[p]).tolist(), edges, edges[1:], strict=False):
                        pieces[r, rest].append(product[begin:end])
            places, isometries = {rest: i for i, rest in enumerate(right[0].tolist())}, {}
            following: defaultdict[int, dict[int, np.ndarray]] = defaultdict(dict)
            for (r, rest), parts in pieces.items():
                if rest in places:
                    stacked = np.concatenate(parts)
                    if (isometry := _heavy_vectors(stacked, right[1][r][:, places[rest]], floor)).size:
                        done = group.add(origin, signed(group.subtract(total, rest)))
                        isometries[int(group.add(bond.labels[r], done))] = isometry
                        following[r][rest] = isometry.conj().T @ stacked
            carried = {}
            for r, by_rest in following.items():
                edges = np.cumsum([0, *map(len, by_rest.values())]).tolist()
                carried[r] = np.array(list(by_rest)), edges, np.vstack(list(by_rest.values()))
            labels = sorted(isometries)
            tensors.append(np.concatenate([isometries[label].ravel() for label in labels]))
            bonds.append(Bond(np.array(labels), np.array([isometries[label].shape[1] for label in labels])))
        charges = [group.add(old, signed(own)) for old, own in zip(chain.charges, self._counts, strict=True)]
        return replace(chain, tensors=tensors, bonds=bonds, charges=charges)


def _heavy_vectors(stacked: np.ndarray, density: np.ndarray, floor: float) -> np.ndarray:
    """The eigenvectors of stacked · density · stacked† whose weights are above `floor`."""
    weighted = stacked @ density
    if np.vdot(stacked, weighted).real <= floor:
        return stacked[:, :0]
    if len(stacked) <= 2 * len(density):
        weights, vectors = np.linalg.eigh(weighted @ stacked.conj().T)
        return vectors[:, weights > floor]
    span, small = np.linalg.qr(stacked)
    return span @ _heavy_vectors(small, density, floor)
