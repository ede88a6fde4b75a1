"""A thermal state whose eigenvectors are too many to keep. It knows its operator, and finds them when measured."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.bases import Basis
from ..core.remade_state import RemadeState
from ..core.state import Root
from ..operators.frames import in_other_frame, spin_flip
from ..operators.terms import Operator, check_dense, combine
from ..support import limits
from .diagonaliser import Diagonaliser, Eigenvectors

_NEGLIGIBLE = 1e-18
_FEW = 4
"""For more operators than this it pays to form the density matrix of a block."""


class SpectralState(RemadeState):
    """Within each sector the state is exp(−(K − F)/T) times the sector's share, where F is its free energy.

    K is the operator of the `diagonaliser`, and acts in the `frame` of every site.
    """

    kind = "spectral"

    def __init__(
        self,
        diagonaliser: Diagonaliser,
        frame: np.ndarray,
        temperature: float,
        shares: Mapping[int, float],
        free_energies: Mapping[int, float],
    ) -> None:
        self._set_sites(diagonaliser.operator.sites, diagonaliser.operator.space)
        self._diagonaliser, self._frame, self._temperature = diagonaliser, frame, temperature
        self._shares, self._free_energies = shares, free_energies
        self._kept: dict[int, list[Eigenvectors]] = {}
        self._room = limits.KEPT_VECTOR_BYTES

    def _shares_of(self, sector: int) -> list[float]:
        """The share of a sector, and of the one that a spin flip makes from it if there is one."""
        twins = (twin for twin, own in self._diagonaliser.twins.items() if own == sector)
        return [self._shares[k] for k in (sector, *twins)]

    def _weighty_families(self) -> list[int]:
        families = self._diagonaliser.families.items()
        return [first for first, family in families if sum(sum(self._shares_of(k)) for k in family) > _NEGLIGIBLE]

    def _weighted(self, sector: int) -> Iterator[Eigenvectors]:
        """The eigenvectors of a family that have any weight, each times the root of its weight within its sector."""
        if sector in self._kept:
            yield from self._kept[sector]
            return
        kept, room = list[Eigenvectors](), self._room
        rounding = self._diagonaliser.rounding + 1e-14 * self._diagonaliser.operator.spread  # the levels are found anew
        for found in self._diagonaliser.eigenvectors(sector, vectors=True):
            assert found.vectors is not None
            weights = np.exp(
                np.minimum(self._free_energies[found.sector] + rounding - found.levels, 0.0) / self._temperature
            )
            if (used := weights * sum(self._shares_of(found.sector)) > _NEGLIGIBLE).any():
                found = found._replace(vectors=(root := found.vectors[:, used] * np.sqrt(weights[used])))
                room -= root.nbytes
                kept = [*kept, found] if room > 0 else []
                yield found
        if room > 0:
            self._kept[sector], self._room = kept, room

    def measure_all(self, operators: Sequence[Operator]) -> np.ndarray:
        known = [self._diagonaliser.basis.values_in(list(self._shares), own, self._frame) for own in operators]
        measured = iter(self._measured([own for own, values in zip(operators, known, strict=True) if values is None]))
        return np.array(
            [next(measured) if values is None else values @ list(self._shares.values()) for values in known]
        )

    def _measured(self, operators: Sequence[Operator]) -> np.ndarray:
        """The state commutes with the symmetries, so only the parts of an operator within their blocks have a mean."""
        diagonaliser, frames = self._diagonaliser, (self._frame, self._frame @ spin_flip(self.space, self.sites))
        turned = [[operator.rotated(frame) for frame in frames] for operator in operators]
        means = np.zeros(len(operators))
        for first in self._weighty_families() if operators else ():
            matrices, sums = dict[int, list[Any]](), defaultdict[int, np.ndarray](lambda: np.zeros(1 + len(operators)))
            for found in self._weighted(first):
                if found.sector not in matrices:
                    shares, states = self._shares_of(found.sector), diagonaliser.states[found.sector]
                    matrices[found.sector] = [
                        combine(zip(shares, pair, strict=False)).sparse_block(states) for pair in turned
                    ]
                sums[found.sector] += _traces(found, matrices[found.sector])
            means += sum(own[1:] / own[0] for own in sums.values())
        return means

    @property
    def own_frame(self) -> np.ndarray:
        return self._frame

    def roots(self, frame: np.ndarray) -> Iterator[Root]:
        frames, levels = (self._frame, self._frame @ spin_flip(self.space, self.sites)), self.space.levels(self.sites)
        for found in (own for first in self._weighty_families() for own in self._weighted(first)):
            assert found.vectors is not None
            for some in np.array_split(found.vectors, 1 + found.vectors.shape[1] // 16, axis=1):
                columns = np.hstack(found._replace(vectors=some).in_sector())
                whole = np.zeros((math.prod(levels), columns.shape[1]), columns.dtype)
                whole[self._diagonaliser.states[found.sector]] = columns
                for share, own in zip(self._shares_of(found.sector), frames, strict=False):
                    yield Root(math.sqrt(share) * in_other_frame(whole, own, frame, levels))

    def _reduced(self, kept: list[int]) -> np.ndarray:
        if self.space.at(kept).size(len(kept)) <= 8:
            return super()._reduced(kept)
        return (matrix := self._reduced_from_roots(kept)) / matrix.trace()

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.space)
        return self._reduced(list(range(self.sites)))

    def pack(self) -> dict[str, Any]:
        sectors = [[k, share, self._free_energies[k]] for k, share in self._shares.items()]
        packed = {"operator": self._diagonaliser.operator.pack(), "basis": self._diagonaliser.basis.pack()}
        return packed | {"frame": self._frame, "temperature": self._temperature, "sectors": sectors}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> SpectralState:
        diagonaliser = Diagonaliser(Operator.unpack(packed["operator"]), Basis.unpack(packed["basis"]))
        shares, free_energies = ({row[0]: row[k] for row in packed["sectors"]} for k in (1, 2))
        return cls(diagonaliser, packed["frame"], packed["temperature"], shares, free_energies)


def _traces(found: Eigenvectors, matrices: Sequence[Any]) -> np.ndarray:
    """Tr[R†R] and then Tr[R†AR] for each sparse matrix of the sector, over these vectors and any conjugates."""
    root, block = found.vectors, found.block
    assert root is not None
    density, traces = root.conj() @ root.T if len(matrices) > _FEW else None, [np.vdot(root, root)]
    for matrix in matrices:
        matrix = matrix.real if found.conjugates else matrix
        matrix = matrix if block is None else block.restricted(matrix)
        traces.append(np.vdot(root, matrix @ root) if density is None else matrix.multiply(density).sum())
    return (1 + found.conjugates) * np.real(traces)
