"""The symmetric combinations of a sector's basis states, one block for each character of a group."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..operators import sites as site
from ..operators.electrons import ODD
from ..operators.spaces import Space
from .partition import flipped_states
from .permutations import Permutation, SiteGroup


class SymmetricBlock(NamedTuple):
    character: int
    """Its row in the table of the permutations. With a spin flip, two blocks share each."""
    basis: Any
    """A sparse matrix whose orthonormal columns span the block, and whose rows are the sector's basis states."""

    def restricted(self, matrix: Any) -> Any:
        """The sparse matrix of the sector within this block."""
        return (self.basis.conj().T @ (matrix @ self.basis)).tocsr()


class Orbits:
    """How the elements of a group move the sorted basis `states` of a sector, and perhaps how a spin flip does."""

    def __init__(self, space: Space, group: SiteGroup, states: np.ndarray, flips: bool) -> None:
        self._space, self._group, self._states, self._flips = space, group, states, flips
        self._levels = np.array(np.unravel_index(states, group.levels), np.uint8)
        moves = [(*self._permuted(generator), order) for generator, order in group.generators]
        images, signs = np.arange(len(states), dtype=np.int32)[None], np.ones((1, len(states)), np.int8)
        for image, sign, order in moves + ([(*self._flipped(), 2)] if flips else []):
            powers = [(images, signs)]
            for _ in range(order - 1):
                powers.append((image[powers[-1][0]], powers[-1][1] * sign[powers[-1][0]]))
            images, signs = map(np.vstack, zip(*powers, strict=True))
        first = images.min(axis=0) == np.arange(len(states))
        self._images, self._signs = images[:, first], signs[:, first]
        """What each element makes of the first state of each orbit."""

    def _places(self, levels: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._states, np.ravel_multi_index(tuple(levels), self._group.levels)).astype(np.int32)

    def _permuted(self, permutation: Permutation) -> tuple[np.ndarray, np.ndarray]:
        """Two sites that each hold an odd number of electrons give a sign when they pass each other."""
        electrons, odd = [j for j in range(len(permutation)) if self._space[j] == site.ELECTRON], 0 * self._levels[0]
        for i, j in itertools.combinations(electrons, 2):
            if permutation[i] > permutation[j]:
                odd ^= ODD[self._levels[i]] & ODD[self._levels[j]]
        return self._places(self._levels[np.argsort(permutation)]), 1 - 2 * odd.astype(np.int8)

    def _flipped(self) -> tuple[np.ndarray, np.ndarray]:
        images, signs = flipped_states(self._space, len(self._levels), self._states)
        return np.searchsorted(self._states, images).astype(np.int32), signs.astype(np.int8)

    def blocks(self, character: int) -> Iterator[SymmetricBlock]:
        """The blocks of this character that have any states."""
        from scipy import sparse

        values, count = self._group.characters[character].conj(), self._images.shape[1]
        values = values if values.imag.any() else values.real
        places = self._images.ravel(), np.tile(np.arange(count), len(self._images))
        for row in np.kron([[1, 1], [1, -1]], values) if self._flips else [values]:
            sums = sparse.csc_array(((row[:, None] * self._signs).ravel(), places), (len(self._states), count))
            norms = np.sqrt(abs(sums).power(2).sum(axis=0))
            if len(kept := np.flatnonzero(norms > 1e-6)):
                yield SymmetricBlock(character, (sums[:, kept] @ sparse.diags_array(1 / norms[kept])).tocsr())
