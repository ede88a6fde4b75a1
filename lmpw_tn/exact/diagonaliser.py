"""All levels and eigenvectors of one operator, from as few and as small matrices as its symmetries allow.

Permutations of the sites split each sector. A spin flip makes one sector from another, or splits one. A real operator
has the same levels in conjugate blocks. With SU(2), the least magnetised sector holds a state of every multiplet.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core.bases import Basis
from ..operators import sites as site
from ..operators.commutators import conserved_axes
from ..operators.frames import flip_keeps
from ..operators.matrices import has_terms
from ..operators.terms import Operator, real_if_possible, total
from .orbits import Orbits, SymmetricBlock
from .partition import Blocked, sector_states
from .permutations import SiteGroup, site_group

WORTH_SPLITTING = 400
"""Sectors of up to this many states are diagonalised sooner than their symmetries are found."""


class Eigenvectors(NamedTuple):
    """Some levels of one sector, and if they were asked for, their eigenvectors as columns."""

    sector: int
    levels: np.ndarray
    vectors: np.ndarray | None
    block: SymmetricBlock | None = None
    """The block in whose basis the vectors are. Without one, that is the sector's own."""
    conjugates: bool = False
    """Whether the complex conjugates of the vectors are further eigenvectors."""

    def in_sector(self) -> list[np.ndarray]:
        """The vectors over the sector's basis states. Two conjugates become their real and imaginary parts."""
        assert self.vectors is not None
        columns = self.vectors if self.block is None else self.block.basis @ self.vectors
        return [2**0.5 * columns.real, 2**0.5 * columns.imag] if self.conjugates else [columns]


class Diagonaliser:
    """The operator is in the frame of the basis. Its constructor lists no states, so it also tells the cost."""

    def __init__(self, operator: Operator, basis: Basis) -> None:
        self.operator, self.basis = operator, basis
        self.sizes = basis.sector_sizes()
        largest = max(self.sizes.values()) if has_terms(operator) else 0
        self._splits = largest > WORTH_SPLITTING
        self._images = basis.grading.flipped_sectors(operator.space) if largest > 32 and flip_keeps(operator) else {}
        self._step = self._raising_step() if self._splits and self._images else None

    @cached_property
    def group(self) -> SiteGroup:
        trivial = SiteGroup.trivial(self.operator.space.levels(self.operator.sites))
        return site_group([self.operator], self.basis.grading) if self._splits else trivial

    @cached_property
    def states(self) -> dict[int, np.ndarray]:
        return sector_states(self.basis)

    @cached_property
    def _spins(self) -> dict[int, int]:
        """ΣZ in each sector, where the sectors determine it."""
        grading, space = self.basis.grading, self.operator.space
        rows, offsets, _ = grading.fit(space.tiled(site.magnetisations, self.operator.sites)[None])
        return {k: round(rows[0] @ grading.group.decode(k) + offsets[0]) for k in self.sizes}

    @cached_property
    def twins(self) -> dict[int, int]:
        """For each sector that a spin flip makes from another, that other one, which is not the less magnetised."""
        pairs = ((k, image) for k, image in self._images.items() if k in self.sizes and image in self.sizes)
        return {k: image for k, image in pairs if (self._spins[image], image) > (self._spins[k], k)}

    def _raising_step(self) -> int | None:
        """What S⁺ adds to a sector, if the operator has SU(2) symmetry and that leads from sector to allowed sector."""
        grading, steps = self.basis.grading, set()
        for j, codes in enumerate(grading.codes):
            raised, lowered = np.nonzero(np.tensordot([1, 1j], site.basis(self.operator.space[j])[1:3], 1))
            steps |= set(grading.group.subtract(codes[raised], codes[lowered]).tolist())
        spins = self.operator.space.tiled(site.magnetisations, self.operator.sites)
        if len(steps) != 1 or not grading.fit(spins[None])[2] or len(conserved_axes([self.operator])) < 3:
            return None
        return None if grading.group.decode(step := steps.pop())[: len(self.basis.sharp)].any() else step

    @cached_property
    def families(self) -> dict[int, list[int]]:
        """For each sector that must be diagonalised, itself and the sectors that S⁺ reaches from it, in that order."""
        found = {k: [k] for k in self.sizes if k not in self.twins and (self._step is None or self._spins[k] < 2)}
        for family in found.values() if self._step is not None else ():
            while (raised := int(self.basis.grading.group.add(family[-1], self._step))) in self.sizes:
                family.append(raised)
        return found

    def _is_flipped(self, sector: int) -> bool:
        return self._splits and self._images.get(sector) == sector

    @property
    def largest_block(self) -> float:
        return self.group.largest_share * max(self.sizes[k] / (1 + self._is_flipped(k)) for k in self.families)

    @property
    def work(self) -> float:
        """The sum of n³ over all matrices, as if they were real."""
        whole = sum(self.sizes[k] ** 3 / (1 + 3 * self._is_flipped(k)) for k in self.families)
        return whole * self.group.work(real=not has_terms(self.operator) or not self.operator.is_complex)

    @property
    def rounding(self) -> float:
        """The error that the levels have beyond that of diagonalising the operator itself."""
        most = max(self._spins.values()) / 2 if self._step is not None else 0.0
        return 4e-16 * self.operator.spread * most * (most + 1)

    @cached_property
    def _small(self) -> Blocked:
        return Blocked(self.operator, list(self.states.values()))

    def matrix(self, sector: int) -> Any:
        """The operator within a sector. It is sparse if that is large."""
        if self._splits:
            return self.operator.sparse_block(self.states[sector])
        return self._small.matrix(list(self.states).index(sector))

    def _orbits(self, sector: int) -> Orbits:
        return Orbits(self.operator.space, self.group, self.states[sector], self._is_flipped(sector))

    def _raising(self, sector: int, raised: int) -> Any:
        """S⁺ as a sparse matrix from one sector to the next."""
        from scipy import sparse

        x, y = (total(k, self.operator.sites, self.operator.space) for k in (1, 2))
        rows, columns, values = map(
            np.concatenate, zip(*(0.5 * x + 0.5j * y).entries(self.states[sector]), strict=True)
        )
        places = np.searchsorted(self.states[raised], rows), columns
        return sparse.csr_array((values.real, places), (len(self.states[raised]), len(self.states[sector])))

    def eigenvectors(self, sector: int, vectors: bool) -> Iterator[Eigenvectors]:
        """All levels of the family of this sector, a block at a time."""
        matrix, family = self.matrix(sector), self.families[sector]
        if not self._splits:
            yield Eigenvectors(sector, *_solved(matrix, vectors))
            return
        family = family[: None if vectors else 2]
        orbits, raisings = list(map(self._orbits, family)), list(map(self._raising, family, family[1:]))
        for k, character in enumerate(self.group.characters):
            paired = not self.operator.is_complex and bool(character.imag.any())
            if paired and character.imag[np.abs(character.imag) > 1e-9][0] < 0:
                continue
            above = [block for own in orbits[1:] for block in own.blocks(k)]
            for block in orbits[0].blocks(k):
                blocks = [block, *above]
                steps = zip(blocks, above, raisings, strict=False)
                ladder = [higher.basis.conj().T @ raising @ lower.basis for lower, higher, raising in steps]
                for height, found in enumerate(self._multiplets(sector, block.restricted(matrix), ladder, vectors)):
                    yield Eigenvectors(*found, blocks[height] if vectors else None, paired)

    def whole_eigenvectors(self, sector: int) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The levels of each sector of a family, and columns R over its basis states with Σ f(E) R R† = f(H)."""
        found = defaultdict[int, list[tuple[np.ndarray, np.ndarray]]](list)
        for own in self.eigenvectors(sector, vectors=True):
            found[own.sector] += [(own.levels, columns) for columns in own.in_sector()]
        return {k: (np.hstack([e for e, _ in parts]), np.hstack([v for _, v in parts])) for k, parts in found.items()}

    def _multiplets(
        self, sector: int, matrix: Any, ladder: list[Any], vectors: bool
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray | None]]:
        """The levels of a block in each sector of its family. `ladder` holds S⁺ from each block to the next.

        S⁻S⁺ is S(S + 1) − M(M + 1). Added to H with a large factor, it sorts the levels by their spin, so that their
        values alone tell how far S⁺ can raise each.
        """
        if not ladder:
            yield sector, *_solved(matrix, vectors)
            return
        family, factor, constant = self.families[sector], 1.01 * self.operator.spread or 1.0, self.operator.constant
        sums, columns = _solved(matrix + factor * (ladder[0].conj().T @ ladder[0]), vectors)
        shifts = factor * np.arange(len(family)) * (np.arange(len(family)) + self._spins[sector] + 1)
        heights = np.abs(sums[:, None] - constant - shifts).argmin(axis=1)
        levels = sums - shifts[heights]
        for height, target in enumerate(family[: heights.max() + 1]):
            if height and columns is not None:
                columns = ladder[height - 1] @ columns[:, heights[heights >= height - 1] >= height]
                columns /= np.linalg.norm(columns, axis=0)
            yield target, levels[heights >= height], columns


def _solved(matrix: Any, vectors: bool) -> tuple[np.ndarray, np.ndarray | None]:
    dense = real_if_possible(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    return np.linalg.eigh(dense) if vectors else (np.linalg.eigvalsh(dense), None)
