"""Operators as sums of products of site operators. Matrix, MPO and Pauli forms derive from them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..support import limits
from ..support.errors import InputError, LimitError
from . import sites as site

Term = tuple[tuple[int, int], ...]
"""Factors (site, basis element), by rising site, without identities. See `sites.basis`."""


class Operator:
    """An immutable operator on `sites` sites of `dimension` levels each. Site 0 is leftmost.

    It is Hermitian exactly when all its coefficients are real.
    """

    sized = False
    """Whether its source fixed the number of sites, as labels and matrices do, so that padding it is an error."""

    def __init__(
        self, terms: Mapping[Any, complex] | Iterable[tuple[Term, complex]], sites: int, dimension: int = 2
    ) -> None:
        self.sites = sites
        self.dimension = dimension
        self._terms = collect(terms.items() if isinstance(terms, Mapping) else terms)

    @property
    def terms(self) -> Mapping[Term, complex]:
        return self._terms

    @property
    def size(self) -> int:
        """The dimension of the whole Hilbert space."""
        return self.dimension**self.sites

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0).real

    @cached_property
    def coupling(self) -> float:
        """The largest coefficient apart from the constant."""
        return max((abs(value) for term, value in self.terms.items() if term), default=0.0)

    @cached_property
    def spread(self) -> float:
        """A bound on how far an eigenvalue lies from `constant`."""
        norms = site.norms(self.dimension)
        return sum(abs(v) * math.prod(norms[k] for _, k in term) for term, v in self.terms.items() if term)

    @cached_property
    def bandwidth(self) -> float:
        """The most energy that one site's share of the terms can hold: 3 on the Heisenberg chain."""
        norms = site.norms(self.dimension)
        shares = np.zeros(self.sites)
        for term, value in self.terms.items():
            size = abs(value) * math.prod(norms[k] for _, k in term)
            for j, _ in term:
                shares[j] += size / 2
        return float(shares.max())

    @cached_property
    def support(self) -> tuple[int, ...]:
        return tuple(sorted({j for term in self.terms for j, _ in term}))

    @cached_property
    def site_matrices(self) -> np.ndarray | None:
        """C⁽ʲ⁾ as [site, row, column] if the operator is constant + Σⱼ C⁽ʲ⁾, otherwise None."""
        if any(len(term) > 1 for term in self.terms):
            return None
        values = np.zeros((self.sites, self.dimension**2), complex)
        for term, value in self.terms.items():
            if term:
                values[term[0]] = value
        return np.tensordot(values, site.basis(self.dimension), 1)

    def on_sites(self, kept: Iterable[int]) -> Operator:
        """The same operator on the sites `kept` alone, which rise and include its support."""
        place = {j: i for i, j in enumerate(kept)}
        moved = {tuple((place[j], k) for j, k in term): value for term, value in self.terms.items()}
        return Operator(moved, len(place), self.dimension)

    def rotated(self, frame: np.ndarray) -> Operator:
        """U† A U for U = ⊗ⱼ frame[j]. A single matrix stands for the same one on every site."""
        if (frame == np.eye(self.dimension)).all():
            return self
        elements = site.basis(self.dimension)

        @cache
        def image(j: int, k: int) -> list[tuple[int, complex]]:
            unitary = frame if frame.ndim == 2 else frame[j]
            return [(i, c.real) for i, c in site.expand(unitary.conj().T @ elements[k] @ unitary)]

        pairs = (
            pair
            for term, value in self.terms.items()
            for pair in expand_product(value, [(j, image(j if frame.ndim == 3 else 0, k)) for j, k in term])
        )
        return Operator(pairs, self.sites, self.dimension)

    def entries(self, columns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Pieces (rows, positions in `columns`, values) that sum to those columns of the matrix."""
        d = self.dimension
        strides = d ** np.arange(self.sites - 1, -1, -1)
        levels = columns // strides[:, None] % d
        for term, value in self.terms.items():
            for picks in itertools.product(*(site.diagonals(d, k) for _, k in term)):
                values = np.full(len(columns), value, complex)
                jump = 0
                for (j, _), (shift, factors) in zip(term, picks, strict=True):
                    values *= factors[levels[j]]
                    jump += shift * strides[j]
                positions = np.flatnonzero(values)
                yield columns[positions] + jump, positions, values[positions]

    def block(self, states: np.ndarray) -> np.ndarray:
        """The dense matrix between the given basis states; real where it can be."""
        place = np.full(self.size, len(states))
        place[states] = np.arange(len(states))
        matrix = np.zeros((len(states) + 1, len(states)), complex)  # the last row takes what leaves the block
        for rows, positions, values in self.entries(states):
            matrix[place[rows], positions] += values
        return real_if_possible(matrix[:-1])

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.dimension)
        return self.block(np.arange(self.size))

    def to_scipy(self) -> Any:
        from scipy import sparse

        check_dense(self.sites, self.dimension)
        total = sparse.csr_array((self.size, self.size), dtype=complex)
        for rows, columns, values in self.entries(np.arange(self.size)):
            total += sparse.csr_array((values, (rows, columns)), shape=total.shape)
        return total if total.data.imag.any() else total.real

    def __add__(self, other: Operator) -> Operator:
        return combine([(1.0, self), (1.0, other)])

    def __sub__(self, other: Operator) -> Operator:
        return combine([(1.0, self), (-1.0, other)])

    def __mul__(self, factor: complex) -> Operator:
        return combine([(factor, self)])

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.sites} sites of {self.dimension} levels>"


def real_if_possible(matrix: np.ndarray) -> np.ndarray:
    return matrix if matrix.imag.any() else np.ascontiguousarray(matrix.real)


def check_dense(sites: int, dimension: int) -> None:
    if sites * math.log2(dimension) > math.log2(limits.MAX_MATRIX_DIMENSION) + 1e-9:
        raise LimitError(
            f"a matrix on {sites} sites of {dimension} levels is over the limit of "
            f"{limits.MAX_MATRIX_DIMENSION:,} rows. Work with terms and expectation values instead."
        )


def collect(pairs: Iterable[tuple[Term, complex]]) -> dict[Term, complex]:
    """Sum equal terms. A part that cancels to the rounding of its own summands becomes zero."""
    sums: dict[Term, complex] = {}
    largest: dict[Term, float] = {}
    for term, value in pairs:
        if term in sums:
            sums[term] += value
            largest[term] = max(largest[term], abs(value))
        else:
            sums[term], largest[term] = value, abs(value)
            limits.check_terms(len(sums))
    result: dict[Term, complex] = {}
    for term, value in sums.items():
        floor = 2e-14 * largest[term]
        if not floor < math.inf or value != value:
            raise InputError(f"a coefficient is {value}, which is not finite. Give finite coefficients.")
        real = float(value.real) if abs(value.real) > floor else 0.0
        if abs(value.imag) > floor:
            result[term] = complex(real, value.imag)
        elif real:
            result[term] = real
    return result


def expand_product(
    value: complex, factors: Iterable[tuple[int, Iterable[tuple[int, complex]]]]
) -> list[tuple[Term, complex]]:
    """Multiply out value · Πⱼ (Σₖ cₖ Gₖ), given as (site, [(k, cₖ), …]) by rising site."""
    pairs: list[tuple[list[tuple[int, int]], complex]] = [([], value)]
    for j, choices in factors:
        options = list(choices)
        limits.check_terms(len(pairs) * len(options))
        if len(options) != 1:
            pairs = [([*term, (j, k)], v * c) for term, v in pairs for k, c in options]
            continue
        for term, _ in pairs:  # in place, so that a long string costs linear time
            term.append((j, options[0][0]))
        pairs = [(term, v * options[0][1]) for term, v in pairs]
    return [(tuple(factor for factor in term if factor[1]), v) for term, v in pairs]


def expand_matrices(value: complex, factors: Iterable[tuple[int, np.ndarray]]) -> list[tuple[Term, complex]]:
    """The terms of value · Π (site, matrix). Factors on one site multiply in the order given."""
    matrices: dict[int, np.ndarray] = {}
    for j, matrix in factors:
        matrices[j] = matrices[j] @ matrix if j in matrices else matrix
    return expand_product(value, [(j, site.expand(matrices[j])) for j in sorted(matrices)])


def multiply_terms(left: Term, right: Term, dimension: int) -> list[tuple[Term, complex]]:
    a, b = dict(left), dict(right)
    return expand_product(
        1.0, ((j, site.product(dimension, a.get(j, 0), b.get(j, 0))) for j in sorted(a.keys() | b.keys()))
    )


def combine(parts: Iterable[tuple[complex, Operator]]) -> Operator:
    """Σ weight · operator, as terms, for at least one part."""
    listed = list(parts)
    pairs = ((term, weight * value) for weight, part in listed for term, value in part.terms.items())
    return Operator(pairs, max(part.sites for _, part in listed), listed[0][1].dimension)


def total(element: int, sites: int, dimension: int = 2) -> Operator:
    """One basis element summed over all sites: 1, 2, 3 give ΣX, ΣY, ΣZ."""
    return Operator({((j, element),): 1.0 for j in range(sites)}, sites, dimension)
