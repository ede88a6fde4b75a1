"""The operator basis of one site.

Element 0 is the identity, and 1, 2, 3 are X, Y, Z = 2Sˣ, 2Sʸ, 2Sᶻ. A site of more than two levels
has further elements. All but the identity are Hermitian, traceless and orthogonal, and each is either
diagonal or has an empty diagonal. Saved operators name them by index, so the order is part of the file format.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from .electrons import FIRST_ODD, SPIN_FLIP, electron_basis

Kind = int | str
"""The number of levels of a spin or a boson, or `ELECTRON`."""
ELECTRON = "electron"
LETTERS = "IXYZ"
ROUNDING = 1e-13


def _orthonormal_family(seed: np.ndarray) -> np.ndarray:
    """Rows: `seed` times the polynomials of rising degree, orthonormalised with a fixed sign."""
    powers = np.polynomial.legendre.legvander(np.linspace(1, -1, len(seed)), len(seed) - 1)
    q, r = np.linalg.qr(seed[:, None] * powers)
    return (q * np.sign(np.diag(r))).T


def levels(kind: Kind) -> int:
    return kind if isinstance(kind, int) else 4


def is_odd(kind: Kind, element: int) -> bool:
    """Whether it anticommutes with its like on other sites."""
    return element >= FIRST_ODD and kind == ELECTRON


def _spin_basis(dimension: int) -> list[np.ndarray]:
    """Of equal norm, each on one pair of diagonals."""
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
    return elements


@cache
def basis(kind: Kind) -> np.ndarray:
    """The d² basis matrices, as [element, row, column]."""
    result = np.array(electron_basis() if kind == ELECTRON else _spin_basis(levels(kind)), dtype=complex)
    result.flags.writeable = False
    return result


@cache
def dual_basis(kind: Kind) -> np.ndarray:
    """Summing `dual_basis[k] * matrix` gives the matrix's coefficient of element k."""
    elements = basis(kind)
    return elements.conj() / np.sum(np.abs(elements) ** 2, axis=(1, 2), keepdims=True)


@cache
def norms(kind: Kind) -> tuple[float, ...]:
    return tuple(np.abs(np.linalg.eigvalsh(basis(kind))).max(axis=1).tolist())


@cache
def are_diagonal(kind: Kind) -> tuple[bool, ...]:
    return tuple(bool(element.diagonal().any()) for element in basis(kind))


@cache
def are_imaginary(kind: Kind) -> tuple[bool, ...]:
    return tuple(bool(element.imag.any()) for element in basis(kind))


def flipped_levels(kind: Kind) -> np.ndarray:
    """The level into which the spin flip turns each one."""
    return np.abs(spin_flip(kind)).argmax(axis=0)


def expand(matrix: np.ndarray, kind: Kind | None = None) -> list[tuple[int, complex]]:
    """The nonzero (element, coefficient) pairs of a site matrix."""
    values = np.tensordot(dual_basis(kind or len(matrix)), matrix, 2)
    floor = ROUNDING * np.abs(matrix).max()
    return [(int(k), complex(values[k])) for k in np.flatnonzero(np.abs(values) > floor)]


def rotation_to(axis: np.ndarray, kind: Kind) -> np.ndarray:
    """The spin rotation U with U Z U† = axis·(X, Y, Z), for a unit vector."""
    turn = np.array([-axis[1], axis[0], 0.0])
    length = np.linalg.norm(turn)
    if length == 0 and axis[2] > 0:
        return np.eye(levels(kind))
    turn = turn / length if length > 0 else np.array([0.0, 1.0, 0.0])
    values, vectors = np.linalg.eigh(np.tensordot(turn, basis(kind)[1:4], 1))
    return (vectors * np.exp(-0.5j * np.arctan2(length, axis[2]) * values)) @ vectors.conj().T


def spin_flip(kind: Kind) -> np.ndarray:
    """The real unitary that reverses Z and keeps X."""
    return SPIN_FLIP if kind == ELECTRON else np.eye(levels(kind))[::-1]


def magnetisations(kind: Kind) -> np.ndarray:
    """Z on each level."""
    return basis(kind)[3].diagonal().real
