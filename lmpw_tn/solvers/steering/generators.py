"""Conserved extensive charges as commuting diagonal generators G, which a purification can be tilted by.

With such charges ρ ∝ exp(−βH)·exp(βμ·Q). The optimal μ·Q shares every symmetry of the targets, so
it lies in a commuting subspace that is known before any cooling: for SU(2), the targets' axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...core.options import Options
from ...core.problem import Problem
from ...core.symmetries import commutes, symmetries_of
from ...operators import sites as site
from ...operators.terms import Operator
from ..ascent import ascend
from ..gibbs import boltzmann
from ..hull import Axis
from ..product import ProductBackend
from .tilts import Moments


class Steering(ABC):
    """μ·Q = constant + fields·G."""

    frame: np.ndarray
    """The local basis in which G is diagonal, as columns: one matrix, or one for each site."""
    diagonals: np.ndarray
    """G as [generator, site, level], with entries up to 1 or 2s."""
    labels: np.ndarray
    """Whole numbers [site, level] whose sum H conserves in that basis. All zero if there are none."""
    targets: np.ndarray
    """Of ⟨G⟩."""
    complete = True
    """Whether every μ is a field, in some frame. `response` is then the whole susceptibility."""

    @abstractmethod
    def locate(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The fields of μ and the frame that they act in, or None if μ is outside the subspace."""

    @abstractmethod
    def potentials(self, fields: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def charges(self, mu: np.ndarray, means: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def response(self, mu: np.ndarray, moments: Moments, temperature: float) -> np.ndarray:
        """∂⟨Q⟩/∂μ, at least along `directions`."""

    @property
    def directions(self) -> np.ndarray:
        """Rows of μ among which the optimum lies."""
        return np.array([self.potentials(unit) for unit in np.eye(len(self.targets))])

    def product_moments(self, tilt: np.ndarray) -> Moments:
        """In the state ∝ exp(tilt·G)."""
        weights, logs = boltzmann(-np.tensordot(tilt, self.diagonals, 1), 1.0)
        means = np.sum(self.diagonals * weights, axis=2, keepdims=True)
        centred = self.diagonals - means
        covariance = np.einsum("kjm,ljm,jm->kl", centred, centred, weights)
        return Moments(tilt, means.sum(axis=(1, 2)), covariance, float(logs.sum()))

    def reach(self, shift: np.ndarray, covariance: np.ndarray) -> float:
        """The size of a tilt as a bond feels it: its size on one site, times the correlation length."""
        local = float(np.abs(np.tensordot(shift, self.diagonals, 1)).max())
        return max(local, float(shift @ covariance @ shift) / (self.diagonals.shape[1] * local or 1.0))


class AxialSteering(Steering):
    """Total magnetisations: one generator, ΣZ, in a frame that turns with μ."""

    def __init__(self, problem: Problem) -> None:
        self._symmetries, self._axis, self._dimension = symmetries_of(problem), Axis(problem), problem.dimension
        self.frame, self.labels = self._axis.frame, site.spin_steps(problem.sites, problem.dimension)
        self.diagonals = np.tile(np.diag(site.basis(problem.dimension)[3]).real, (1, problem.sites, 1))
        self.targets = np.array([self._axis.target])

    @property
    def directions(self) -> np.ndarray:
        """None are left if symmetry makes the field zero."""
        return super().directions[: int(bool(self._axis.target) or not self._symmetries.flip_symmetric)]

    def _field(self, mu: np.ndarray) -> tuple[np.ndarray, float]:
        """Signed along the targets' axis, so that the frame does not flip as the field passes zero."""
        axis, field = self._symmetries.field(mu)
        return (axis, field) if axis @ self._axis.direction >= 0 else (-axis, -field)

    def locate(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        axis, field = self._field(mu)
        return np.array([field]), site.rotation_to(axis, self._dimension)

    def potentials(self, fields: np.ndarray) -> np.ndarray:
        return self._axis.charges.potentials(fields[0] * self._axis.direction)

    def charges(self, mu: np.ndarray, means: np.ndarray) -> np.ndarray:
        return self._axis.charges.values(means[0] * self._field(mu)[0])

    def response(self, mu: np.ndarray, moments: Moments, temperature: float) -> np.ndarray:
        (axis, field), variance = self._field(mu), moments.covariance[0, 0]
        # In a weak field, mean over field would be noise over noise.
        mean = moments.means[0] if abs(field) > 1e-3 * temperature else field * variance / temperature
        return -self._symmetries.axial_hessian(axis, field, mean, variance, temperature)


class SubspaceSteering(Steering):
    """Any other charges that commute or span a Lie algebra. The rows of `subspace` are commuting μ."""

    def __init__(self, problem: Problem, matrices: np.ndarray, subspace: np.ndarray) -> None:
        generators = np.tensordot(subspace, matrices, 1)
        generators /= np.abs(np.linalg.eigvalsh(generators)).max(axis=(1, 2))[:, None, None, None]
        self._constants = np.array([charge.constant for charge in problem.constraints])
        self._matrices, self._generators = _flat(matrices), _flat(generators)
        self._weights = np.linalg.lstsq(self._generators.T, self._matrices.T)[0].T
        self.complete = np.allclose(
            self._weights @ self._generators, self._matrices, rtol=0, atol=1e-11 * np.abs(matrices).max()
        )
        self.frame = _common_eigenvectors(generators)
        self.diagonals = np.einsum("jam,kjab,jbm->kjm", self.frame.conj(), generators, self.frame).real
        self.labels = _integer_charges(problem.hamiltonian.rotated(self.frame), self.diagonals)
        self.targets = np.linalg.lstsq(self._weights, problem.target_values - self._constants)[0]

    def locate(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        fields, whole = mu @ self._weights, mu @ self._matrices
        inside = np.abs(fields @ self._generators - whole).max() <= 1e-10 * np.abs(whole).max()
        return (fields, self.frame) if inside or self.complete else None

    def potentials(self, fields: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(self._matrices.T, fields @ self._generators, rcond=1e-12)[0]

    def charges(self, mu: np.ndarray, means: np.ndarray) -> np.ndarray:
        return self._constants + self._weights @ means

    def response(self, mu: np.ndarray, moments: Moments, temperature: float) -> np.ndarray:
        return self._weights @ moments.covariance @ self._weights.T / temperature


def find_steering(problem: Problem) -> Steering | None:
    """None sends the problem down the general route."""
    symmetries = symmetries_of(problem)
    if not (symmetries.extensive and any(charge.coupling for charge in problem.constraints) and symmetries.conserved):
        return None
    if symmetries.axial:
        return AxialSteering(problem)
    matrices = np.array([charge.site_matrices for charge in problem.constraints])
    left, sizes, _ = np.linalg.svd(_flat(matrices) / problem.charge_scales[:, None], full_matrices=False)
    basis = (left / sizes.clip(1e-300))[:, sizes > 1e-11 * sizes[0]].T / problem.charge_scales
    elements = np.tensordot(basis, matrices, 1)
    brackets = np.array([_flat(1j * (a @ elements - elements @ a)) for a in elements])
    if np.abs(brackets).max() > 1e-12:
        constants = brackets @ _flat(elements).T  # [a, b, c]: the part of i[a, b] along c
        if np.abs(constants @ _flat(elements) - brackets).max() > 1e-11:
            return None
        hot = ascend(ProductBackend(problem), Options()).evaluation.mu
        direction = _flat(elements) @ (hot @ _flat(matrices))
        centraliser = _null_rows(np.tensordot(direction / (np.linalg.norm(direction) or 1.0), constants, 1), constants)
        centre = _null_rows(np.einsum("ia,jb,abc->ijc", centraliser, centraliser, constants), constants)
        basis = centre @ centraliser @ basis
    return SubspaceSteering(problem, matrices, basis) if len(basis) else None


def _flat(matrices: np.ndarray) -> np.ndarray:
    """Each operator as one real row, in which the trace inner product is the plain one."""
    return np.ascontiguousarray(matrices, complex).view(float).reshape(len(matrices), -1)


def _null_rows(table: np.ndarray, reference: np.ndarray) -> np.ndarray:
    left, sizes, _ = np.linalg.svd(table.reshape(len(table), -1), full_matrices=False)
    return left[:, sizes < 1e-9 * np.abs(reference).max()].T


def _common_eigenvectors(generators: np.ndarray) -> np.ndarray:
    """A frame for each site in which all generators are diagonal: the identity where they already are."""
    generic = np.tensordot(np.random.default_rng(0).uniform(1, 2, len(generators)), generators, 1)
    identity = np.eye(generic.shape[1])
    frame = np.linalg.eigh(-generic if generic.imag.any() else -generic.real)[1]
    frame[np.abs(generic * (1 - identity)).max(axis=(1, 2)) < 1e-14] = identity
    return frame


def _integer_charges(hamiltonian: Operator, diagonals: np.ndarray) -> np.ndarray:
    """Whole numbers [site, level] that H conserves, from ΣZ or from a generator. Zeros if there are none."""
    sites, dimension = diagonals.shape[1:]
    candidates = [site.spin_steps(sites, dimension)]
    for diagonal in diagonals:
        heights = diagonal - diagonal.min(axis=1, keepdims=True)
        steps = heights / heights[heights > 1e-9].min()
        if steps.max() < 8 and np.abs(steps - steps.round()).max() < 1e-12:
            candidates.append(steps.round().astype(np.int64))
    for charges in candidates:
        terms = {((j, k),): c for j, row in enumerate(charges) for k, c in site.expand(np.diag(1.0 * row)) if k}
        if commutes(hamiltonian, Operator(terms, sites, dimension)):
            return charges
    return np.zeros((sites, dimension), np.int64)
