"""The operator basis of one site.

Element 0 is the identity, and 1, 2, 3 are X, Y, Z = 2Sˣ, 2Sʸ, 2Sᶻ. A site of more than two levels
has further elements. All but the identity are Hermitian, traceless, orthogonal and of equal norm,
and each is nonzero on one pair of diagonals only. Saved operators name them by index, so the
order is part of the file format.
"""

from __future__ import annotations

from functools import cache

import numpy as np

LETTERS = "IXYZ"
ROUNDING = 1e-13


def _orthonormal_family(seed: np.ndarray) -> np.ndarray:
    """Rows: `seed` times the polynomials of rising degree, orthonormalised with a fixed sign."""
    powers = np.polynomial.legendre.legvander(np.linspace(1, -1, len(seed)), len(seed) - 1)
    q, r = np.linalg.qr(seed[:, None] * powers)
    return (q * np.sign(np.diag(r))).T


@cache
def basis(dimension: int) -> np.ndarray:
    """The d² basis matrices, as [element, row, column]."""
    level = np.arange(1, dimension)
    raising = np.diag(np.sqrt(level * (dimension - level)), 1)
    z = np.diag(dimension - 1.0 - 2 * np.arange(dimension))
    norm = np.linalg.norm(z)
    elements = [np.eye(dimension), raising + raising.T, 1j * (raising.T - raising), z]
    elements += [norm * np.diag(row) for row in _orthonormal_family(np.ones(dimension))[2:]]
    for shift in range(1, dimension):
        family = _orthonormal_family(np.diag(np.linalg.matrix_power(raising, shift), shift))
        for row in family[1:] if shift == 1 else family:
            upper = np.diag(row, shift) * norm / np.sqrt(2)
            elements += [upper + upper.T, 1j * (upper.T - upper)]
    result = np.array(elements, dtype=complex)
    result.flags.writeable = False
    return result


@cache
def dual_basis(dimension: int) -> np.ndarray:
    """Summing `dual_basis[k] * matrix` gives the matrix's coefficient of element k."""
    elements = basis(dimension)
    return elements.conj() / np.sum(np.abs(elements) ** 2, axis=(1, 2), keepdims=True)


@cache
def norms(dimension: int) -> tuple[float, ...]:
    return tuple(np.abs(np.linalg.eigvalsh(basis(dimension))).max(axis=1).tolist())


def expand(matrix: np.ndarray) -> list[tuple[int, complex]]:
    """The nonzero (element, coefficient) pairs of a site matrix."""
    values = np.tensordot(dual_basis(len(matrix)), matrix, 2)
    floor = ROUNDING * np.abs(matrix).max()
    return [(int(k), complex(values[k])) for k in np.flatnonzero(np.abs(values) > floor)]


@cache
def product(dimension: int, left: int, right: int) -> tuple[tuple[int, complex], ...]:
    return tuple(expand(basis(dimension)[left] @ basis(dimension)[right]))


@cache
def diagonals(dimension: int, element: int) -> tuple[tuple[int, np.ndarray], ...]:
    """Pairs (shift, values): the element sends level m to m + shift with the factor values[m]."""
    matrix = basis(dimension)[element]
    shifts = (shift for shift in range(1 - dimension, dimension) if np.diag(matrix, -shift).any())
    return tuple((shift, np.pad(np.diag(matrix, -shift), (max(-shift, 0), max(shift, 0)))) for shift in shifts)


def rotation_to(axis: np.ndarray, dimension: int) -> np.ndarray:
    """The spin rotation U with U Z U† = axis·(X, Y, Z), for a unit vector."""
    turn = np.array([-axis[1], axis[0], 0.0])
    length = np.linalg.norm(turn)
    if length == 0 and axis[2] > 0:
        return np.eye(dimension)
    turn = turn / length if length > 0 else np.array([0.0, 1.0, 0.0])
    levels, vectors = np.linalg.eigh(np.tensordot(turn, basis(dimension)[1:4], 1))
    return (vectors * np.exp(-0.5j * np.arctan2(length, axis[2]) * levels)) @ vectors.conj().T


def spin_steps(sites: int, dimension: int) -> np.ndarray:
    """How many steps along Z each level lies above the lowest, as [site, level]."""
    return np.tile(np.arange(dimension)[::-1], (sites, 1))
