"""An operator that was given as a matrix. Its terms are worked out only when something needs them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..support import limits
from ..support.errors import LimitError
from . import sites as site
from .algebra import without_strings
from .sites import Kind
from .spaces import Space
from .terms import Operator, Term, real_if_possible

_FEW_TERMS = 20_000
_FEW_SPARSE_TERMS = 2_000
"""Beyond this, products of a large sparse matrix are far cheaper than those of its terms."""
_SPARSE_ENTRIES = 5_000_000
"""The most numbers that the expansion of a matrix too large to be dense may hold at once."""


class MatrixOperator(Operator):
    """`matrix` is a NumPy array or a SciPy sparse array with a row for each basis state."""

    sized = True

    def __init__(self, matrix: Any, sites: int, dimension: Kind | Space = 2) -> None:
        self.matrix = matrix
        self.sites = sites
        self.space = Space.of(dimension)

    @cached_property
    def _coefficients(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Elements [term, site] and values of the expansion, or None if it is over the limits."""
        shape, n = self.space.levels(self.sites), self.sites
        if self.space.widest > limits.MAX_SITE_DIMENSION:
            return None
        if self.size > limits.MAX_DENSE_DIMENSION:
            return _sparse_coefficients(self.matrix, self.space.kinds(n))
        interleaved = [axis for j in range(n) for axis in (j, n + j)]
        values = self.to_numpy().reshape(shape * 2).transpose(interleaved)
        for j, d in enumerate(shape):
            values = values.reshape(d * d, -1).T @ site.dual_basis(self.space[j]).reshape(d * d, -1).T
        values = values.real.ravel()
        kept = np.flatnonzero(np.abs(values) > 1e-15 * np.abs(values).max())
        if len(kept) > limits.MAX_TERMS:
            return None
        return np.array(np.unravel_index(kept, np.square(shape))).T, values[kept]

    @property
    def has_few_terms(self) -> bool:
        few = _FEW_TERMS if self.size <= limits.MAX_DENSE_DIMENSION else _FEW_SPARSE_TERMS
        return self._coefficients is not None and len(self._coefficients[1]) <= few

    @cached_property
    def terms(self) -> dict[Term, complex]:
        if self._coefficients is None:
            most = limits.MAX_TERMS if self.size <= limits.MAX_DENSE_DIMENSION else limits.MAX_SPARSE_MATRIX_TERMS
            raise LimitError(
                f"a matrix of {self.size:,} rows on sites of {self.space} is too large to split into site "
                f"terms. The limits are {limits.MAX_SITE_DIMENSION} levels and {most:,} terms.",
                try_others=True,
            )
        elements, values = self._coefficients
        terms = (
            without_strings(tuple((j, k) for j, k in enumerate(row) if k), self.space) for row in elements.tolist()
        )
        return {term: sign * value for (term, sign), value in zip(terms, values.tolist(), strict=True)}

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

    @property
    def variance_bound(self) -> float:
        return super().variance_bound if self.has_few_terms else self.spread**2

    @cached_property
    def bandwidth(self) -> float:
        return super().bandwidth if self.has_few_terms else self.spread

    @cached_property
    def support(self) -> tuple[int, ...]:
        return super().support if self.has_few_terms else tuple(range(self.sites))

    @cached_property
    def site_matrices(self) -> np.ndarray | None:
        return super().site_matrices if self.has_few_terms else None

    def block(self, states: np.ndarray) -> np.ndarray:
        part = self.matrix[states][:, states]
        return real_if_possible(part if isinstance(part, np.ndarray) else part.toarray())

    def sparse_block(self, states: np.ndarray) -> Any:
        return self.to_scipy()[states][:, states]

    def to_scipy(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.matrix)


def _sparse_coefficients(matrix: Any, kinds: list[Kind]) -> tuple[np.ndarray, np.ndarray] | None:
    """The expansion from the nonzero entries, one site at a time. Only the entries' own rounding is dropped.

    A key has a digit for each site: first the site's (row, column) pair, and then its basis element.
    """
    from scipy import sparse

    if (np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz) > _SPARSE_ENTRIES:
        return None
    entries, shape = sparse.coo_array(matrix), [site.levels(kind) for kind in kinds]
    keys, values = np.zeros(entries.nnz, np.int64), entries.data
    for d, stride in zip(shape, matrix.shape[0] // np.cumprod(shape), strict=True):
        keys = keys * d * d + entries.row // stride % d * d + entries.col // stride % d
    floor = 1e-15 * np.abs(values).max(initial=0.0)
    for kind in kinds:  # the leading digit is expanded, and becomes the last
        pairs = site.levels(kind) ** 2
        dual = sparse.csr_array(site.dual_basis(kind).reshape(pairs, pairs).T)
        leading, others = np.divmod(keys, matrix.shape[0] ** 2 // pairs)
        rests, rows = np.unique(others, return_inverse=True)
        if min(len(rests) * pairs, np.diff(dual.indptr)[leading].sum()) > _SPARSE_ENTRIES:
            return None
        expanded = (sparse.csr_array((values, (rows, leading)), (len(rests), pairs)) @ dual).tocoo()
        kept = np.abs(expanded.data) > floor
        keys, values = rests[expanded.row[kept]] * pairs + expanded.col[kept], expanded.data[kept]
    if len(keys) > limits.MAX_SPARSE_MATRIX_TERMS:
        return None
    return np.array(np.unravel_index(keys, np.square(shape))).T, values.real


def has_terms(operator: Operator) -> bool:
    """Whether working with the operator's terms is cheap."""
    return not isinstance(operator, MatrixOperator) or operator.has_few_terms


def negated(operator: Operator) -> Operator:
    """−operator, which stays a matrix if it is one."""
    is_matrix = isinstance(operator, MatrixOperator)
    return MatrixOperator(-operator.matrix, operator.sites, operator.space) if is_matrix else -1 * operator  # type: ignore[attr-defined]
