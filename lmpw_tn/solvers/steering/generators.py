"""Conserved extensive charges as commuting diagonal generators G, which a purification can be tilted by.

With such charges ρ ∝ exp(−βH)·exp(βμ·Q). The optimal μ·Q shares every symmetry of the targets, so
it lies in a commuting subspace that is known before any cooling: for SU(2), the targets' axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ...core.bases import Basis
from ...core.problem import Problem
from ...core.symmetries import symmetries_of
from .tilts import Moments, product_moments


class Steering(ABC):
    """μ·Q = constant + fields·G."""

    frame: np.ndarray
    """The local basis in which G, and any sharp charge, is diagonal."""
    diagonals: np.ndarray
    """G as [generator, site, level], with entries up to 1 or 2s."""
    targets: np.ndarray
    """The values that ⟨G⟩ must have."""
    complete = True
    """Whether every μ is a field, in some frame. `response` is then the whole susceptibility."""
    reversible = False
    """Whether a spin flip keeps H, and every generator but ΣZ."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._symmetries = problem, symmetries_of(problem)
        self._constants = np.array([charge.constant for charge in problem.constraints], float)

    @cached_property
    def basis(self) -> Basis:
        """The basis of `frame`, with all the charges that H conserves in it."""
        return self._symmetries.basis_in(self.frame, self.diagonals)

    @abstractmethod
    def locate(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The fields of μ and the frame that they act in, or None if μ is outside the subspace."""

    @abstractmethod
    def potentials(self, fields: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def charges(self, means: np.ndarray, mu: np.ndarray | None = None) -> np.ndarray:
        """⟨Q⟩ from ⟨G⟩, in the frame of `mu` or else in `frame`."""

    @abstractmethod
    def response(self, mu: np.ndarray, moments: Moments, temperature: float, weak: float = 1e-3) -> np.ndarray:
        """∂⟨Q⟩/∂μ, at least along `directions`. Below the field `weak` × T, the means are mostly noise."""

    @cached_property
    def unit_potentials(self) -> np.ndarray:
        """The μ of a unit field on each generator, as rows."""
        count = len(self.targets)
        return np.reshape([self.potentials(unit) for unit in np.eye(count)], (count, len(self._constants)))

    @property
    def directions(self) -> np.ndarray:
        """Rows of μ among which the optimum lies."""
        return self.unit_potentials

    def mu_reach(self, reaches: np.ndarray) -> np.ndarray:
        """How far each μ can move, if the fields can move so far."""
        parts = (np.abs(self.potentials(field)) for field in np.diag(reaches))
        return sum(parts, 0 * self._constants)

    def product_moments(self, tilt: np.ndarray) -> Moments:
        """The moments of G in the product state that is proportional to exp(tilt·G)."""
        whole, share = product_moments(self.diagonals, self._log_weights, tilt), self.problem.hamiltonian.counted_share
        return Moments(tilt, share * whole.means, share * whole.covariance, share * whole.log_partition)

    @cached_property
    def _log_weights(self) -> np.ndarray:
        return np.where(self.problem.space.present(self.problem.sites), 0.0, -np.inf)

    def reach(self, shift: np.ndarray, covariance: np.ndarray) -> float:
        """The size of a tilt as a bond feels it: its size on one site, times the correlation length."""
        local = float(np.abs(np.tensordot(shift, self.diagonals, 1)).max())
        return max(local, float(shift @ covariance @ shift) / (self.problem.counted_sites * local or 1.0))


class NoGenerators(Steering):
    """No charge can vary, so there is nothing to steer. It still gives the sectors, and a curve from one cooling."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.basis = self._symmetries.shared_basis
        self.frame, self.targets = self.basis.frame, np.zeros(0)
        self.diagonals = np.zeros((0, problem.sites, problem.space.widest))
        self.reversible = self._symmetries.axial and self._symmetries.flip_symmetric

    def locate(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.targets, self.frame

    def potentials(self, fields: np.ndarray) -> np.ndarray:
        return 0 * self._constants

    def charges(self, means: np.ndarray, mu: np.ndarray | None = None) -> np.ndarray:
        return self._constants

    def response(self, mu: np.ndarray, moments: Moments, temperature: float, weak: float = 1e-3) -> np.ndarray:
        return np.zeros((len(mu), len(mu)))
