"""Gates on neighbours that conserve the magnetisation, applied to the blocks of a purification.

A plain array of such a chain is four fifths zeros, and most of a gate's time would go to moving them. Here a site is
one matrix for each label of the bond that faces the centre. Its rows are the level, the ancilla and the far bond, in
that order. Going right, a label rises by the level less the ancilla's.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache

import numpy as np
from scipy.linalg import get_lapack_funcs

from ...support import costs, fitted
from ...support.clock import watched
from ..geometry import Edge
from ..splitting import Truncation, left_vectors
from .tensors import Chain

_Site = dict[int, np.ndarray]


def conserves_levels(bonds: Mapping[Edge, np.ndarray]) -> bool:
    """Whether all these matrices are on neighbours, and keep the sum of their two levels."""
    for (i, j), matrix in watched(bonds.items()):
        sums = np.add.outer(*[np.arange(math.isqrt(len(matrix)))] * 2).ravel()
        if j != i + 1 or matrix[sums[:, None] != sums].any():
            return False
    return True


@cache
def _noise(rows: int, columns: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((rows, columns))


def isometry_of(matrix: np.ndarray) -> np.ndarray:
    """That of its QR decomposition. NumPy's own call takes as long as LAPACK does on a small block."""
    factor, unfold = get_lapack_funcs(("geqrf", "orgqr"), (matrix,))
    reflectors, scales, *_ = factor(matrix, lwork=64 * matrix.shape[1])
    return unfold(reflectors[:, : len(scales)], scales, lwork=64 * len(scales), overwrite_a=True)[0]


def _spanned(pair: np.ndarray, old: np.ndarray | None) -> np.ndarray | None:
    """A basis that holds the heavy left vectors of a block, given its `old` right ones. None if it would save little.

    A gate moves a bond only a little, so the whole need not be diagonalised (Unfried et al., arXiv:2212.09782).
    """
    if (
        old is None
        or 2 * (old.shape[1] + (spare := 4 + int(fitted.BOND_GROWTH * old.shape[1]))) > min(pair.shape)
        or len(pair) < costs.SPANNED_ROWS
    ):
        return None
    noise = _noise(1 << len(old).bit_length(), 1 << spare.bit_length())[: len(old), :spare]
    return isometry_of(pair @ np.concatenate([old.conj(), noise], axis=1))


class BlockUpdate:
    """As `ChainUpdate`, for gates that `conserves_levels` accepts."""

    def __init__(self, chain: Chain) -> None:
        arrays, self.centre, self.log_norm = chain.arrays, chain.centre, 0.0
        self._levels, self._facing = arrays[0].shape[1], 1
        """The side, as ±1, of the bond that labels the matrices of the centre."""
        labels = [np.zeros(1, int)]
        for array in watched(arrays):
            largest = np.abs(array).reshape(-1, array.shape[3]).argmax(axis=0)
            left, level, ancilla = np.unravel_index(largest, array.shape[:3])
            labels.append(labels[-1][left] + level - ancilla)
        places = [{label: np.flatnonzero(own == label) for label in np.unique(own).tolist()} for own in watched(labels)]
        self._sizes = [{label: len(found) for label, found in own.items()} for own in places]
        self._sites: list[_Site] = []
        for place, array in watched(enumerate(arrays)):
            side = self._side(place)
            array, (far, near) = (
                (array, places[place : place + 2])
                if side > 0
                else (array.swapaxes(0, 3), places[place : place + 2][::-1])
            )
            site = {}
            for label, columns in near.items():
                parts = [array[far[own], p, a][:, columns] for p, a, own, _ in self._rows(place, side, label)]
                site[label] = np.concatenate(parts or [np.zeros((0, len(columns)))])
            self._sites.append(site)

    def _side(self, place: int) -> int:
        return self._facing if place == self.centre else 1 if place < self.centre else -1

    def _rows(self, place: int, side: int, label: int) -> Iterator[tuple[int, int, int, slice]]:
        """The parts of a site's matrix for a label on this side: the level, the ancilla, the far label, the rows."""
        far, at = self._sizes[place + (side < 0)], 0
        for level, ancilla in itertools.product(range(self._levels), repeat=2):
            if size := far.get(own := label - side * (level - ancilla)):
                yield level, ancilla, own, slice(at, at + size)
                at += size

    @property
    def chain(self) -> Chain:
        arrays, d = [], self._levels
        ends = [dict(zip(sizes, itertools.accumulate(sizes.values()), strict=True)) for sizes in self._sizes]
        for place, site in enumerate(self._sites):
            side = self._side(place)
            far, near = (place, place + 1)[::side]
            array = np.zeros((max(ends[far].values()), d, d, max(ends[near].values())), np.result_type(*site.values()))
            for label, matrix in site.items():
                columns = slice(ends[near][label] - matrix.shape[1], ends[near][label])
                for level, ancilla, own, rows in self._rows(place, side, label):
                    array[ends[far][own] - self._sizes[far][own] : ends[far][own], level, ancilla, columns] = matrix[
                        rows
                    ]
            arrays.append(array if side > 0 else np.ascontiguousarray(array.swapaxes(0, 3)))
        return Chain.of(arrays, self.centre)

    def _face(self, side: int) -> None:
        """Label the matrices of the centre by its bond on this side."""
        if side == self._facing:
            return
        parts: dict[int, dict[tuple[int, int], np.ndarray]] = {}
        for label, matrix in self._sites[self.centre].items():
            for level, ancilla, own, rows in self._rows(self.centre, -side, label):
                parts.setdefault(own, {})[level, ancilla] = matrix[rows].T
        self._sites[self.centre] = {
            label: np.concatenate([own[key] for key in sorted(own)]) for label, own in parts.items()
        }
        self._facing = side

    def _settle(self, place: int, side: int, isometries: _Site, centre: _Site) -> None:
        """The site at `place` gets these isometries, and its neighbour on this side becomes the centre."""
        norm = math.sqrt(sum(np.vdot(matrix, matrix).real for matrix in centre.values()))
        self._sites[place], self._sites[place + side] = isometries, {label: own / norm for label, own in centre.items()}
        self._sizes[place + (side > 0)] = {label: own.shape[1] for label, own in isometries.items()}
        self.centre, self._facing, self.log_norm = place + side, -side, self.log_norm + 2 * math.log(norm)

    def _reach(self, place: int) -> None:
        """Bring the centre onto this place or the next, facing the other of the two."""
        while not place <= self.centre <= place + 1:
            self._face(side := 1 if self.centre < place else -1)
            site, following = self._sites[self.centre], self._sites[self.centre + side]
            isometries = {label: isometry_of(site[label]) for label in following if len(site.get(label, ()))}
            centre = {label: following[label] @ (site[label].T @ own.conj()) for label, own in isometries.items()}
            self._settle(self.centre, side, isometries, centre)
        self._face(1 if self.centre == place else -1)

    def _level_rows(self, place: int, side: int, label: int) -> list[slice]:
        """The rows of each level in a site's matrix."""
        far, d = self._sizes[place + (side < 0)], self._levels
        counts = (sum(far.get(label - side * (level - ancilla), 0) for ancilla in range(d)) for level in range(d))
        return list(itertools.starmap(slice, itertools.pairwise(itertools.accumulate(counts, initial=0))))

    def _acted_on(self, place: int, side: int, gate: np.ndarray) -> tuple[_Site, _Site]:
        """The site at `place` times its neighbour on this side, by their common label, before and after the gate."""
        d, first, second = self._levels, self._sites[place], self._sites[place + side]
        gate = gate.reshape(d, d, d, d) if side > 0 else gate.reshape(d, d, d, d).transpose(1, 0, 3, 2)
        entries = [(*index, gate[tuple(index)]) for index in np.argwhere(gate).tolist()]
        before = {label: own @ second[label].T for label, own in first.items() if label in second}
        labels = range(min(before) - d + 1, max(before) + d)
        rows, columns = (
            {m: self._level_rows(j, own, m) for m in labels} for j, own in ((place, side), (place + side, -side))
        )
        after, dtype = {}, np.result_type(gate, *before.values())
        for label in labels:
            if all(shape := (rows[label][-1].stop, columns[label][-1].stop)):
                after[label] = block = np.zeros(shape, dtype)
                for p, q, old_p, old_q, value in entries:
                    if (old := label + side * (old_p - p)) in before:
                        block[rows[label][p], columns[label][q]] += (
                            value * before[old][rows[old][old_p], columns[old][old_q]]
                        )
        return before, after

    def apply(self, place: int, gate: np.ndarray | None, swap: bool, rightwards: bool, truncation: Truncation) -> None:
        assert gate is not None and not swap
        self._reach(place)
        place, side = (place, 1) if rightwards else (place + 1, -1)
        pairs, old = self._acted_on(place, side, gate)[1], self._sites[place + side]
        spans = {label: _spanned(pair, old.get(label)) for label, pair in pairs.items()}
        inside = {
            label: pairs[label] if span is None else span.conj().T @ pairs[label] for label, span in spans.items()
        }
        found = [left_vectors(block, truncation.cutoff) for block in inside.values()]
        whole = sum(float(np.vdot(pair, pair).real) for pair in pairs.values())
        masks = truncation.masks([weights for weights, _ in found], whole)
        isometries, centre = {}, {}
        for (label, span), (_, vectors), mask in zip(spans.items(), found, masks, strict=True):
            if (kept := vectors[:, mask]).size:
                isometries[label], centre[label] = kept if span is None else span @ kept, inside[label].T @ kept.conj()
        self._settle(place, side, isometries, centre)

    def mean(self, bonds: Iterable[tuple[Edge, np.ndarray]]) -> float:
        """The sum of the means of matrices on neighbours. It moves the centre along them."""
        total = 0.0
        for (place, _), matrix in sorted(bonds, key=lambda bond: bond[0], reverse=2 * self.centre > len(self._sites)):
            self._reach(place)
            before, after = self._acted_on(place, 1, matrix)
            total += sum(np.vdot(before[label], after[label]).real for label in before.keys() & after.keys())
        return float(total)
