"""Extensive charges with H = 0: independent sites, at any size."""

from __future__ import annotations

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.problem import Problem
from ..operators.frames import in_frame, site_eigenvectors
from . import gibbs


def without_hamiltonian(problem: Problem) -> Problem:
    charges = dict(zip(problem.names, problem.constraints, strict=True))
    return problem.with_operators(problem.hamiltonian.with_terms({}), charges)


class ProductBackend(Backend):
    """Its μ at T = 1 is the limit of μ/T at high temperature, whatever H is."""

    name = "product"

    def __init__(self, problem: Problem) -> None:
        super().__init__(without_hamiltonian(problem), 1.0)
        self._matrices = np.array([charge.site_matrices for charge in problem.constraints])
        self._share = problem.hamiltonian.counted_share
        self._present = problem.space.present(problem.sites)
        self._constants = np.array([charge.constant for charge in problem.constraints])

    def _diagonalise(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels as [site, level], and the charges in their basis as [charge, site, row, column]."""
        charges = in_frame(self._matrices, site_eigenvectors(np.tensordot(mu, self._matrices, 1), self.problem.space))
        levels = -np.einsum("c,cjmm->jm", mu, charges).real
        return np.where(self._present, levels, levels.max() + 1e4), charges

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        levels, charges = self._diagonalise(mu)
        weights, logs = gibbs.boltzmann(levels, 1.0)
        values = self._constants + self._share * np.einsum("cjmm,jm->c", charges, weights).real
        return gibbs.evaluation(
            self.problem, 1.0, mu, 0.0, values, float(self._share * logs.sum() + mu @ self._constants)
        )

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        levels, charges = self._diagonalise(mu)
        weights, _ = gibbs.boltzmann(levels, 1.0)
        means = np.einsum("cjmm,jm->cj", charges, weights)
        centred = charges - means[..., None, None] * np.eye(levels.shape[1])
        rows = (centred * np.sqrt(gibbs.kubo_mori_kernel(levels, weights, 1.0, levels.shape[1]))).reshape(len(mu), -1)
        return -self._share * (rows.conj() @ rows.T).real
