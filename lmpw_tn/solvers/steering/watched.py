"""Charges without a target that H conserves. Their susceptibility is a covariance over T, which costs no run."""

from __future__ import annotations

import numpy as np

from ...core.problem import Problem
from ...operators.commutators import commutes
from ...operators.frames import in_frame
from ...operators.matrices import has_terms
from .generators import Steering


def watched_charges(problem: Problem, frame: np.ndarray) -> dict[str, np.ndarray]:
    """Those that are sums of site diagonals in this frame, each as [site, level] without its constant."""
    found = {}
    for name, charge in problem.free_charges.items():
        if not has_terms(charge) or charge.site_matrices is None:
            continue
        matrices = in_frame(charge.site_matrices, frame)
        is_diagonal = np.abs(matrices * (1 - np.eye(matrices.shape[-1]))).max() <= 1e-13 * charge.coupling
        if is_diagonal and commutes(problem.hamiltonian, charge):
            found[name] = np.diagonal(matrices, axis1=1, axis2=2).real
    return found


def watched_response(steering: Steering, mu: np.ndarray, covariance: np.ndarray, temperature: float) -> np.ndarray:
    """The rows of `FreeCharges.susceptibility`, from the covariance of the generators and then the watched charges."""
    count = len(steering.targets)
    origin = steering.charges(np.zeros(count), mu)
    rows = [[*(steering.charges(row[:count], mu) - origin), *row[count:]] for row in covariance[count:]]
    return np.array(rows) / temperature
