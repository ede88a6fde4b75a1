"""Means of a chain, by environments that cotengra contracts site by site."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import cotengra as ctg
import numpy as np

from ...support.errors import unless_vanished
from ..terms import LocalTerms


def _carry(left: np.ndarray, array: np.ndarray, output: str) -> np.ndarray:
    """Over one site. Any leading leg of `left` is c, and the site's levels stay open as p and q if `output` has them.

    ┌─x─ array ─r
    left   │p │a
    └─y─ array* ─s
    """
    inputs = ["cxy"[-left.ndim :], "xpar", "yqas" if "q" in output else "ypas"]
    return ctg.array_contract([left, array, array.conj()], inputs, output, optimize=((0, 1), (0, 1)))


def tilted(arrays: Sequence[np.ndarray], scales: np.ndarray | None) -> list[np.ndarray]:
    return list(arrays) if scales is None else [a * s[:, None, None] for a, s in zip(arrays, scales, strict=True)]


def diagonal_moments(arrays: Sequence[np.ndarray], diagonals: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The means and the covariance of the sums of `diagonals` [generator, place, level], and ln⟨ψ|ψ⟩."""
    m = len(diagonals)
    rows, columns = np.triu_indices(m)
    left, log_norm = np.eye(1 + m + len(rows), 1)[:, :, None], 0.0
    for array, values in zip(arrays, diagonals.swapaxes(0, 1), strict=True):
        plain, first, second = np.split(_carry(left, array, "cprs"), [1, 1 + m])
        values = values[:, :, None, None]
        second = second + values[rows] * (first[columns] + values[columns] * plain) + values[columns] * first[rows]
        left = np.concatenate([plain, first + values * plain, second]).sum(axis=1)
        size = unless_vanished(float(left[0].trace().real))
        left, log_norm = left / size, log_norm + math.log(size)
    means, squares = left[1 : 1 + m, 0, 0].real, np.zeros((m, m))
    squares[rows, columns] = squares[columns, rows] = left[1 + m :, 0, 0].real
    return means, squares - np.outer(means, means), log_norm


class ChainReader:
    """Of arrays [left, level, ancilla, right] of any norm. Densities have the ket's levels first."""

    def __init__(self, arrays: Sequence[np.ndarray]) -> None:
        self.arrays, self._lefts = [], [np.ones((1, 1))]
        """Scaled so that the state is normalised."""
        for array in arrays:
            left = _carry(self._lefts[-1], array, "rs")
            size = float(left.trace().real)
            self.arrays.append(array / math.sqrt(size))
            self._lefts.append(left / size)

    @cached_property
    def _closings(self) -> list[np.ndarray]:
        """For each place, all from there on, with its own levels open."""
        right, closings = np.ones((1, 1)), []
        for array in reversed(self.arrays):
            closings.append(_carry(right, array.transpose(3, 1, 2, 0), "pqrs"))
            right = closings[-1].trace()
        return closings[::-1]

    def density(self, place: int) -> np.ndarray:
        return np.tensordot(self._closings[place], self._lefts[place], 2)

    def pair_densities(self, place: int, last: int) -> Iterator[np.ndarray]:
        """Of `place` with each later one up to `last`, as matrices."""
        opened = _carry(self._lefts[place], self.arrays[place], "pqrs")
        d = len(opened)
        opened = opened.reshape(d * d, *opened.shape[2:])
        for other in range(place + 1, last + 1):
            both = np.tensordot(opened, self._closings[other], ((1, 2), (2, 3)))
            yield both.reshape((d,) * 4).swapaxes(1, 2).reshape(d * d, -1)
            opened = _carry(opened, self.arrays[other], "crs") if other < last else opened

    def local_mean(self, terms: LocalTerms) -> float:
        total = sum(np.sum(matrix.T * self.density(j)) for j, matrix in enumerate(terms.singles) if matrix.any())
        for i, last in dict(sorted(terms.pairs)).items():
            for j, density in enumerate(self.pair_densities(i, last), i + 1):
                total += np.sum(terms.pairs[i, j].T * density) if (i, j) in terms.pairs else 0.0
        return float(np.real(total))

    def product_mean(self, factors: Mapping[int, np.ndarray]) -> float:
        """Of site matrices, given by place."""
        left, last = self._lefts[min(factors)], max(factors)
        for place in range(min(factors), last):
            if place in factors:
                left = np.tensordot(factors[place].T, _carry(left, self.arrays[place], "pqrs"), 2)
            else:
                left = _carry(left, self.arrays[place], "rs")
        return float(np.sum(factors[last].T * np.tensordot(self._closings[last], left, 2)).real)
