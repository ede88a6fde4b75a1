"""From any cooled state to pure states of definite charge, from which DMRG can start."""

from __future__ import annotations

import numpy as np

from .mps import Bond, Mps

_NEGLIGIBLE = 1e-14


def pure_tensors(chain: Mps) -> list[np.ndarray]:
    """Dense tensors [left, level, right], all isometries but the last. Each ancilla gets its likeliest level."""
    assert not chain.mirrored
    tensors = [chain.dense(j) for j in range(len(chain.tensors))]
    if chain.ancilla == 1:
        return [tensor[:, :, 0] for tensor in tensors]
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
    """The parts of a pure state, given by `pure_tensors`, that have each value of Σⱼ charges[j, level]."""

    def __init__(self, tensors: list[np.ndarray], charges: np.ndarray) -> None:
        self._tensors, self._charges = tensors, charges
        self._rights: list[dict[int, np.ndarray]] = [{0: np.ones((1, 1))}]
        """For each bond, and each charge to its right: the density matrix on the bond, whose trace is its weight."""
        for tensor, local in zip(reversed(tensors), charges[::-1].tolist(), strict=True):
            grown: dict[int, np.ndarray] = {}
            for part, own in zip(tensor.swapaxes(0, 1), local, strict=True):
                for charge, density in self._rights[-1].items():
                    grown[charge + own] = grown.get(charge + own, 0.0) + part @ density @ part.conj().T
            self._rights.append({q: density for q, density in grown.items() if density.trace().real > _NEGLIGIBLE})
        self._rights.reverse()
        self.weights = {total: float(density.trace().real) for total, density in self._rights[0].items()}

    def part(self, total: int, cutoff: float) -> Mps:
        """As a normalised chain of blocks, without the Schmidt weights below `cutoff`."""
        carried, floor = {0: np.ones((1, 1))}, cutoff * self.weights[total]
        tensors, bonds = [], [Bond(0, np.ones(1, np.int64))]
        for tensor, local, right in zip(self._tensors, self._charges.tolist(), self._rights[1:], strict=True):
            blocks, following = [], {}
            for charge in sorted({left + own for left in carried for own in local} & {total - q for q in right}):
                stacked = np.vstack(
                    [carried[charge - own] @ tensor[:, p] for p, own in enumerate(local) if charge - own in carried]
                )
                weights, vectors = np.linalg.eigh(stacked @ right[total - charge] @ stacked.conj().T)
                if (isometry := vectors[:, weights > floor]).size:
                    blocks.append(isometry.ravel())
                    following[charge] = isometry.conj().T @ stacked
            carried = following
            sizes = [len(carried.get(charge, ())) for charge in range(min(carried), max(carried) + 1)]
            tensors.append(np.concatenate(blocks))
            bonds.append(Bond(min(carried), np.array(sizes, np.int64)))
        return Mps(tensors, bonds, self._charges, 1)
