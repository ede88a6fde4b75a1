"""From a cooled chain to pure states of one sector. Level p of a site with d levels carries the charge d − 1 − p."""

from __future__ import annotations

import numpy as np

from ..splitting import Truncation
from .tensors import Chain, ChainUpdate

_NEGLIGIBLE = 1e-12


def likeliest_ancillas(chain: Chain) -> Chain:
    """The pure state that is left when each ancilla in turn is found in its likeliest level."""
    update, arrays, carried = ChainUpdate(chain), [], np.ones((1, 1))
    update.move_to(0)
    for array in update.chain.arrays:
        array = np.tensordot(carried, array, 1)
        picked = array[:, :, np.argmax(np.sum(np.abs(array) ** 2, axis=(0, 1, 3)))]
        isometry, carried = np.linalg.qr(picked.reshape(-1, picked.shape[2]) / np.linalg.norm(picked))
        arrays.append(isometry.reshape(len(picked), -1, 1, isometry.shape[1]))
    return Chain.of(arrays, len(arrays) - 1)


class Sectors:
    def __init__(self, chain: Chain) -> None:
        update = ChainUpdate(chain)
        update.move_to(0)
        self._arrays = [array[:, ::-1, 0] for array in update.chain.arrays]
        densities = {0: np.ones((1, 1))}
        self._charges = [[0]]
        """Those that have weight to the left of each bond."""
        for array in self._arrays:
            grown: dict[int, np.ndarray] = {}
            for charge, density in densities.items():
                for own, part in enumerate(array.swapaxes(0, 1)):
                    grown[charge + own] = grown.get(charge + own, 0.0) + part.conj().T @ density @ part
            densities = {charge: density for charge, density in grown.items() if density.trace().real > _NEGLIGIBLE}
            self._charges.append(sorted(densities))
        self.weights = {charge: float(density.trace().real) for charge, density in densities.items()}

    def part(self, total: int, truncation: Truncation) -> Chain:
        """Each bond also counts the charge to its left, and only counts that end at `total` are kept."""
        arrays, right = [], np.array([total])
        for array, charges in zip(self._arrays[::-1], self._charges[-2::-1], strict=True):
            steps = np.add.outer(charges, np.arange(array.shape[1]))[:, :, None] == right
            used = steps.any(axis=(1, 2))
            counted = np.einsum("qpr,apb->qaprb", steps[used], array)
            arrays.append(counted.reshape(used.sum() * len(array), array.shape[1], 1, -1)[:, ::-1])
            right = np.array(charges)[used]
        update = ChainUpdate(Chain.of(arrays[::-1], len(arrays) - 1))
        update.move_to(0)
        update.move_to(len(arrays) - 1, truncation)
        return update.chain
