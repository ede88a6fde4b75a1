"""An operator that was given as a matrix. Its terms are worked out only when something needs them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..support import limits
from ..support.errors import LimitError
from . import sites as site
from .terms import Operator, Term, real_if_possible

_FEW_TERMS = 20_000
_FEW_SPARSE_TERMS = 2_000
"""Beyond this, products of a large sparse matrix are far cheaper than those of its terms."""
_SPARSE_ENTRIES = 5_000_000
"""The most numbers that the expansion of a matrix too large to be dense may hold at once."""


class MatrixOperator(Operator):
    """`matrix` is a NumPy array or a SciPy sparse array with dimension**sites rows."""

    sized = True

    def __init__(self, matrix: Any, sites: int, dimension: int = 2) -> None:
        self.matrix = matrix
        self.sites = sites
        self.dimension = dimension

    @cached_property
    def _coefficients(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Elements [term, site] and values of the expansion, or None if it is over the limits."""
        d, n = self.dimension, self.sites
        if d > limits.MAX_SITE_DIMENSION:
            return None
        if self.size > limits.MAX_DENSE_DIMENSION:
            return _sparse_coefficients(self.matrix, n, d)
        interleaved = [axis for j in range(n) for axis in (j, n + j)]
        values = self.to_numpy().reshape((d,) * 2 * n).transpose(interleaved)
        for _ in range(n):
            values = values.reshape(d * d, -1).T @ site.dual_basis(d).reshape(d * d, -1).T
        values = values.real.ravel()
        kept = np.flatnonzero(np.abs(values) > 1e-15 * np.abs(values).max())
        if len(kept) > limits.MAX_TERMS:
            return None
        return np.array(np.unravel_index(kept, (d * d,) * n)).T, values[kept]

    @property
    def has_few_terms(self) -> bool:
        few = _FEW_TERMS if self.size <= limits.MAX_DENSE_DIMENSION else _FEW_SPARSE_TERMS
        return self._coefficients is not None and len(self._coefficients[1]) <= few

    @cached_property
    def _expansion(self) -> dict[Term, complex]:
        if self._coefficients is None:
            most = limits.MAX_TERMS if self.size <= limits.MAX_DENSE_DIMENSION else limits.MAX_SPARSE_MATRIX_TERMS
            raise LimitError(
                f"a matrix of {self.size:,} rows on sites of {self.dimension} levels is too large to split into site "
                f"terms. The limits are {limits.MAX_SITE_DIMENSION} levels and {most:,} terms.",
                try_others=True,
            )
        elements, values = self._coefficients
        return {
            tuple((j, k) for j, k in enumerate(row) if k): value
            for row, value in zip(elements.tolist(), values.tolist(), strict=True)
        }

    @property
    def terms(self) -> Mapping[Term, complex]:
        return self._expansion

    @property
    def constant(self) -> float:
        return float(self.matrix.diagonal().real.mean())

    @cached_property
    def spread(self) -> float:
        diagonal = self.matrix.diagonal()
        rows = np.asarray(abs(self.matrix).sum(axis=1)).ravel()
        return float((rows - np.abs(diagonal) + np.abs(diagonal - self.constant)).max())

    @cached_property
    def coupling(self) -> float:
        return super().coupling if self.has_few_terms else self.spread / self.sites

    @cached_property
    def bandwidth(self) -> float:
        return super().bandwidth if self.has_few_terms else self.spread

    @cached_property
    def support(self) -> tuple[int, ...]:
        return super().support if self.has_few_terms else tuple(range(self.sites))

    @cached_property
    def site_matrices(self) -> np.ndarray | None:
        return super().site_matrices if self.has_few_terms else None

    def entries(self, columns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        part = self.to_scipy()[:, columns].tocoo()
        yield part.row, part.col, part.data

    def block(self, states: np.ndarray) -> np.ndarray:
        part = self.matrix[states][:, states]
        return real_if_possible(part if isinstance(part, np.ndarray) else part.toarray())

    def to_scipy(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.matrix)


def _sparse_coefficients(matrix: Any, sites: int, dimension: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The expansion from the nonzero entries, one site at a time. Only the entries' own rounding is dropped.

    A key has a digit for each site: first the site's (row, column) pair, and then its basis element.
    """
    from scipy import sparse

    if (np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz) > _SPARSE_ENTRIES:
        return None
    entries, pairs = sparse.coo_array(matrix), dimension**2
    keys, values = np.zeros(entries.nnz, np.int64), entries.data
    for stride in dimension ** np.arange(sites - 1, -1, -1):
        keys = keys * pairs + entries.row // stride % dimension * dimension + entries.col // stride % dimension
    dual = sparse.csr_array(site.dual_basis(dimension).reshape(pairs, pairs).T)
    floor = 1e-15 * np.abs(values).max(initial=0.0)
    for _ in range(sites):  # the leading digit is expanded, and becomes the last
        leading, others = np.divmod(keys, pairs ** (sites - 1))
        rests, rows = np.unique(others, return_inverse=True)
        if min(len(rests) * pairs, np.diff(dual.indptr)[leading].sum()) > _SPARSE_ENTRIES:
            return None
        expanded = (sparse.csr_array((values, (rows, leading)), (len(rests), pairs)) @ dual).tocoo()
        kept = np.abs(expanded.data) > floor
        keys, values = rests[expanded.row[kept]] * pairs + expanded.col[kept], expanded.data[kept]
    if len(keys) > limits.MAX_SPARSE_MATRIX_TERMS:
        return None
    return np.array(np.unravel_index(keys, (pairs,) * sites)).T, values.real


def has_terms(operator: Operator) -> bool:
    """Whether working with the operator's terms is cheap."""
    return not isinstance(operator, MatrixOperator) or operator.has_few_terms
