"""Operators as sums of products of site operators. Matrix, MPO and Pauli forms derive from them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..support import limits
from ..support.clock import watched
from ..support.errors import InputError, LimitError
from . import sites as site
from .algebra import Term, collect, expand_product, is_imaginary, moved, with_strings
from .entries import Entries, term_entries
from .sites import Kind
from .spaces import Space

Terms = Mapping[Any, complex] | Iterable[tuple[Term, complex]]
"""Terms with their coefficients, as a table or as pairs. The coefficients of equal terms are summed."""


class Operator:
    """An immutable operator on `sites` sites, whose kinds are its `space`. Site 0 is leftmost.

    It is Hermitian exactly when all its coefficients are real.
    """

    sized = False
    """Whether its source fixed the number of sites, as labels and matrices do, so that padding it is an error."""
    bosons: frozenset[int] = frozenset()
    """The sites that its source treats as bosons, so that their number of levels is a cutoff."""

    def __init__(self, terms: Terms, sites: int, dimension: Kind | Space = 2) -> None:
        self.sites = sites
        self.space = Space.of(dimension)
        self._terms = collect(terms.items() if isinstance(terms, Mapping) else terms)

    @property
    def dimension(self) -> Any:
        """The levels of a site, or a tuple of them if the sites differ."""
        return self.space.dimension(self.sites)

    @property
    def terms(self) -> Mapping[Term, complex]:
        return self._terms

    @property
    def size(self) -> int:
        """The dimension of the whole Hilbert space."""
        return self.space.size(self.sites)

    @property
    def counted_sites(self) -> int:
        """The number of sites that its means and norms refer to. That is all of them, except on an infinite chain."""
        return self.sites

    @property
    def counted_share(self) -> float:
        """The factor that turns a sum over its terms into such a mean or norm."""
        return 1.0 if self.counted_sites == self.sites else self.counted_sites / self.sites

    @property
    def constant(self) -> float:
        return self.counted_share * self.terms.get((), 0.0).real

    @cached_property
    def coupling(self) -> float:
        """The largest coefficient apart from the constant."""
        return max((abs(value) for term, value in self.terms.items() if term), default=0.0)

    def _term_norms(self) -> Iterator[tuple[Term, float]]:
        norms = list(map(site.norms, self.space.kinds(self.sites)))
        return ((term, abs(v) * math.prod(norms[j][k] for j, k in term)) for term, v in self.terms.items() if term)

    @cached_property
    def spread(self) -> float:
        """A bound on how far an eigenvalue lies from `constant`."""
        return self.counted_share * sum(size for _, size in self._term_norms())

    @cached_property
    def variance_bound(self) -> float:
        """On the variance at infinite temperature."""
        return self.counted_share * sum(size**2 for _, size in self._term_norms())

    @cached_property
    def bandwidth(self) -> float:
        """The most energy that one site's share of the terms can hold: 3 on the Heisenberg chain."""
        shares = [0.0] * self.sites
        for term, size in self._term_norms():
            for j, _ in term:
                shares[j] += size / 2
        return max(shares)

    @cached_property
    def support(self) -> tuple[int, ...]:
        return tuple(sorted({j for term in self.terms for j, _ in term}))

    @cached_property
    def site_matrices(self) -> np.ndarray | None:
        """C⁽ʲ⁾ as [site, row, column] if the operator is constant + Σⱼ C⁽ʲ⁾, otherwise None."""
        if any(len(term) > 1 for term in self.terms):
            return None
        matrices = np.zeros((self.sites, self.space.widest, self.space.widest), complex)
        for term, value in watched(self.terms.items()):
            for j, k in term:
                element = site.basis(self.space[j])[k]
                matrices[j, : len(element), : len(element)] += value * element
        return matrices

    def with_terms(self, terms: Terms) -> Operator:
        """Another operator on the same sites."""
        return Operator(terms, self.sites, self.space)

    def on_sites(self, kept: Sequence[int]) -> Operator:
        """The same operator with site kept[i] as site i. They include its support."""
        places = {j: i for i, j in enumerate(kept)}
        pairs = ((*moved(term, places, self.space), value) for term, value in self.terms.items())
        return Operator(((term, sign * value) for term, sign, value in pairs), len(places), self.space.at(kept))

    def rotated(self, frame: np.ndarray) -> Operator:
        """U† A U for U = ⊗ⱼ frame[j]. A single matrix stands for the same one on every site."""
        if (frame == np.eye(self.space.widest)).all():
            return self
        keys = [frame.tobytes()] * self.sites if frame.ndim == 2 else [unitary.tobytes() for unitary in frame]

        @cache
        def image(kind: Kind, key: bytes, k: int) -> list[tuple[int, complex]]:
            element = site.basis(kind)[k]
            unitary = np.frombuffer(key, frame.dtype).reshape(frame.shape[-2:])[: len(element), : len(element)]
            return [(i, c.real) for i, c in site.expand(unitary.conj().T @ element @ unitary, kind)]

        images = ((v, [(j, image(self.space[j], keys[j], k)) for j, k in term]) for term, v in self.terms.items())
        return self.with_terms(pair for value, factors in images for pair in expand_product(value, factors))

    def kronecker_terms(self) -> Iterator[tuple[Term, complex]]:
        """The terms as plain Kronecker products, with the strings of any electrons."""
        for term, value in self.terms.items():
            product, sign = with_strings(term, self.space)
            yield product, sign * value

    @cached_property
    def is_complex(self) -> bool:
        """Whether its matrix has imaginary entries."""
        return any(is_imaginary(product, self.space) for product, _ in self.kronecker_terms())

    def entries(self, columns: np.ndarray) -> Iterator[Entries]:
        """Pieces that sum to those columns of the matrix."""
        return term_entries(self.kronecker_terms(), self.space.kinds(self.sites), columns)

    def _entries_within(self, states: np.ndarray) -> Iterator[Entries]:
        place = np.full(self.size, -1, np.int32)
        place[states] = np.arange(len(states))
        for rows, positions, values in self.entries(states):
            inside = place[rows] >= 0
            yield place[rows[inside]], positions[inside].astype(np.int32), real_if_possible(values[inside])

    def block(self, states: np.ndarray) -> np.ndarray:
        """The dense matrix between the given basis states; real where it can be."""
        pieces = list(self._entries_within(states))
        matrix = np.zeros((len(states), len(states)), np.result_type(float, *{piece[2].dtype for piece in pieces}))
        for rows, columns, values in pieces:
            matrix[rows, columns] += values
        return matrix

    def sparse_block(self, states: np.ndarray) -> Any:
        """The same as a SciPy array."""
        from scipy import sparse

        empty = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)
        rows, columns, values = map(np.concatenate, zip(empty, *self._entries_within(states), strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(states), len(states)))

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.space)
        return self.block(np.arange(self.size))

    def to_scipy(self) -> Any:
        check_dense(self.sites, self.space)
        return self.sparse_block(np.arange(self.size))

    def pack(self) -> dict[str, Any]:
        """The terms of a Hermitian operator as arrays, for a file."""
        factors = np.array([factor for term in self.terms for factor in term], np.int32).reshape(-1, 2)
        arrays = {"factors": factors, "lengths": np.array(list(map(len, self.terms)), np.int32)}
        return arrays | {"values": np.real(list(self.terms.values())), "sites": self.sites, "space": self.space.pack()}

    @staticmethod
    def unpack(packed: Mapping[str, Any]) -> Operator:
        factors = map(tuple, packed["factors"].tolist())
        terms = [tuple(itertools.islice(factors, length)) for length in packed["lengths"].tolist()]
        return Operator(zip(terms, packed["values"].tolist(), strict=True), packed["sites"], Space.of(packed["space"]))

    def __add__(self, other: Operator) -> Operator:
        return combine([(1.0, self), (1.0, other)])

    def __sub__(self, other: Operator) -> Operator:
        return combine([(1.0, self), (-1.0, other)])

    def __mul__(self, factor: complex) -> Operator:
        return combine([(factor, self)])

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.sites} sites of {self.space}>"


def real_if_possible(matrix: np.ndarray) -> np.ndarray:
    return matrix if matrix.imag.any() else np.ascontiguousarray(matrix.real)


def check_dense(sites: int, space: Space) -> None:
    if space.log_size(sites) > math.log(limits.MAX_MATRIX_DIMENSION) + 1e-9:
        raise LimitError(
            f"a matrix on {sites} sites of {space} is over the limit of "
            f"{limits.MAX_MATRIX_DIMENSION:,} rows. Work with terms and expectation values instead."
        )


def combine(parts: Iterable[tuple[complex, Operator]]) -> Operator:
    """Σ weight · operator, as terms, for at least one part."""
    listed = list(parts)
    longest = max((part for _, part in listed), key=lambda part: part.sites)
    for _, part in listed:
        if not part.space.agrees(longest.space, part.sites):
            raise InputError(f"operators on sites of {part.space} and of {longest.space} do not add. Make them match.")
    found = longest.with_terms((term, weight * value) for weight, part in listed for term, value in part.terms.items())
    found.bosons = frozenset().union(*(part.bosons for _, part in listed))
    return found


def adjoint(operator: Operator) -> Operator:
    """Every term is Hermitian, so only the coefficients change."""
    return operator.with_terms({term: value.conjugate() for term, value in operator.terms.items()})


def total(element: int, sites: int, dimension: Kind | Space = 2) -> Operator:
    """One basis element summed over all sites: 1, 2, 3 give ΣX, ΣY, ΣZ."""
    return Operator({((j, element),): 1.0 for j in range(sites)}, sites, dimension)


def site_sum(matrices: np.ndarray, space: Space) -> Operator:
    """Σⱼ matrices[j], for Hermitian ones."""
    pairs = (
        (((j, k),) if k else (), value.real)
        for j, (matrix, d) in enumerate(zip(matrices, space.levels(len(matrices)), strict=True))
        for k, value in site.expand(matrix[:d, :d], space[j])
    )
    return Operator(pairs, len(matrices), space)
