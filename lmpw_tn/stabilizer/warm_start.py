"""The closed-form μ of a code (Theorems 1 and 2 of arXiv:2508.09103)."""

from __future__ import annotations

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..solvers.ascent import ascend
from ..support import limits
from ..support.errors import InputError
from .logical import LogicalBackend, LogicalSystem, logical_problem


def warm_start(problem: Problem, temperature: float, tolerance: float | None) -> np.ndarray:
    """μ·Q = T ln ρ, where ρ is the logical state. For one qubit, μ = T·artanh(|r|)·r/|r|.

    Where the targets leave ρ open, it is the one of largest entropy, from the small logical problem.
    """
    logical = logical_problem(problem)
    if logical is None:
        raise InputError(
            "warm_start needs a stabilizer code whose constrained charges are logical operators, and couple at "
            f"most {limits.MAX_COUPLED_LOGICAL_QUBITS} logical qubits. Remove it, or give --initial-mu instead."
        )
    terms = [term for charge in logical.constraints for term, value in charge.terms.items() if term and abs(value) == 1]
    paulis = len(set(terms)) == sum(len(charge.terms) for charge in logical.constraints) == len(logical.names)
    if logical.target_errors or not (terms and paulis and (logical.sites == 1 or len(terms) == 4**logical.sites - 1)):
        return temperature * ascend(LogicalBackend(LogicalSystem(logical), 1.0), Options()).evaluation.mu
    matrices = np.array([charge.to_numpy() for charge in logical.constraints])
    size, targets = matrices.shape[1], logical.target_values
    weights, vectors = np.linalg.eigh((np.eye(size) + np.tensordot(targets, matrices, 1)) / size)
    # A pure state has no logarithm. Lifting its zero weights moves the charges by a fraction of the tolerance.
    weights = np.maximum(weights, min(tolerance or 1e-10, 1e-6) / (4 * size**1.5))
    logarithm = (vectors * np.log(weights)) @ vectors.conj().T
    return temperature * np.einsum("cab,ba->c", matrices, logarithm).real / size
