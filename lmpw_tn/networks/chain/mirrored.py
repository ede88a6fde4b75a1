"""Gates on a chain that is its own mirror image, A·C·Aᵀ, applied to its first half alone.

While the second half stays, the gates turn A·C into A'·K. They would do the same to the other half, so the new state is
A'·K C⁻¹ Kᵀ·A'ᵀ. The halves are joined in this way before each gate on the middle bond.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ...support import fitted
from ..geometry import Edge
from ..splitting import Truncation
from .blocks import BlockUpdate, isometry_of
from .tensors import Chain


def reflects(bonds: Mapping[Edge, np.ndarray], diagonals: np.ndarray) -> bool:
    """Whether a chain of neighbours has two halves, each the image of the other in its bonds and its generators."""
    sites, d = diagonals.shape[1:]
    if (
        sites % 2
        or sites < fitted.MIRROR_SITES
        or len(bonds) < sites - 1
        or not np.array_equal(diagonals, diagonals[:, ::-1])
    ):
        return False
    matrices = np.array([bonds[j, j + 1] for j in range(sites - 1)]).reshape(-1, d, d, d, d)
    return bool(np.allclose(matrices, matrices[::-1].transpose(0, 2, 1, 4, 3), rtol=1e-13, atol=0))


def is_mirrored(chain: Chain) -> bool:
    """Whether it is in the form that `MirroredUpdate` leaves, as a product state is too."""
    arrays, half = chain.arrays, len(chain.tensors) // 2
    alike = all(np.array_equal(arrays[j], arrays[-1 - j].swapaxes(0, 3)) for j in range(half - (chain.bond > 1)))
    return alike and (chain.bond == 1 or chain.centre == half - 1)


class MirroredUpdate(BlockUpdate):
    """Each gate before the middle stands for its image too."""

    def __init__(self, chain: Chain) -> None:
        self._half = half = len(chain.tensors) // 2
        super().__init__(Chain(chain.tensors, half - 1))
        self._floor, self._joined_norm = 0.0, 0.0
        centre, image = self._sites[half - 1 : half + 1]
        self._middle = {label: image[-label].conj().T @ own for label, own in centre.items()}

    @property
    def chain(self) -> Chain:
        self._join()
        return super().chain

    def _reflect(self, isometries: dict[int, np.ndarray], middle: dict[int, np.ndarray]) -> None:
        """Make the state from the last tensor of the first half, and the matrix between the halves."""
        half, norm = self._half, math.sqrt(sum(np.vdot(own, own).real for own in middle.values()))
        self._middle, self._sites[half - 1] = {label: own / norm for label, own in middle.items()}, isometries
        self._sizes[half] = {label: isometries[label].shape[1] for label in middle}
        self._sites[half:] = [{-label: own for label, own in site.items()} for site in self._sites[half - 1 :: -1]]
        self._sizes[half:] = [{-label: size for label, size in own.items()} for own in self._sizes[half::-1]]
        self._sites[half - 1] = {label: isometries[label] @ own for label, own in self._middle.items()}
        self.centre, self._facing = half - 1, 1
        self.log_norm = self._joined_norm = self.log_norm + 2 * math.log(norm)

    def _join(self) -> None:
        self._reach(self._half - 1)
        centre = self._sites[self._half - 1]
        labels = [label for label in self._middle if len(centre.get(label, ())) and len(centre.get(-label, ()))]
        isometries = {label: isometry_of(centre[label]) for label in labels}
        evolved, middle = {label: own.conj().T @ centre[label] for label, own in isometries.items()}, {}
        for label in labels:
            left, values, right = np.linalg.svd(self._middle[label], full_matrices=False)
            inverted = evolved[label] @ right.conj().T * (values / (values**2 + self._floor))
            middle[label] = inverted @ (evolved[-label] @ left.conj()).T
        self.log_norm += self.log_norm - self._joined_norm
        self._reflect(isometries, middle)

    def apply(self, place: int, gate: np.ndarray | None, swap: bool, rightwards: bool, truncation: Truncation) -> None:
        self._floor, dropped = fitted.MIRROR_JOIN * truncation.cutoff, truncation.discarded
        if place < self._half - 1:
            super().apply(place, gate, swap, rightwards, truncation)
            truncation.discarded += truncation.discarded - dropped
            return
        self._join()
        super().apply(place, gate, swap, True, truncation)
        found, rest = self._sites[place : place + 2]
        isometries = {label: own for label, own in found.items() if -label in found}
        self._reflect(isometries, {label: rest[label].T @ found[-label].conj() for label in isometries})

    def mean(self, bonds: Iterable[tuple[Edge, np.ndarray]]) -> float:
        self._join()
        own = [(edge, matrix * (1 + (edge[1] < self._half))) for edge, matrix in bonds if edge[0] < self._half]
        return super().mean(own)
