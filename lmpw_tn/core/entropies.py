"""The relative entropy of two density matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..support.errors import InputError
from .state import State

_TOLERANCE = 1e-6
"""A density matrix may miss its trace, its Hermiticity and its positivity by this much."""


def relative_entropy(a: Any, b: Any) -> Any:
    """Give D(a‖b) = Tr[a (ln a − ln b)], in nats. It is infinite if `a` has weight where `b` has none.

    Parameters:
        a, b: Density matrices or states. Either may be a stack of matrices, such as the `reduced` states of an
            evolution.

    It returns a number, or an array with one for each matrix of the stack.

    >>> round(lt.relative_entropy([[1, 0], [0, 0]], [[0.5, 0], [0, 0.5]]), 6)
    0.693147
    """
    (p, left), (q, right) = _eigensystem("a", a), _eigensystem("b", b)
    if p.shape[-1] != q.shape[-1] or (p.ndim > 1 and q.ndim > 1 and p.shape != q.shape):
        raise InputError(f"a has the shape {left.shape} and b has {right.shape}. Give matrices of the same sites.")
    weights = np.sum(p[..., :, None] * np.abs(left.conj().swapaxes(-1, -2) @ right) ** 2, axis=-2)
    rounding = 4 * q.shape[-1] * np.finfo(float).eps
    found = np.sum(p * np.log(p.clip(1e-300)), axis=-1) - np.sum(weights * np.log(q.clip(rounding**2)), axis=-1)
    found = np.where(np.sum(weights * (q < rounding), axis=-1) > 1e4 * rounding, np.inf, np.maximum(found, 0.0))
    return found if found.ndim else float(found)


def _eigensystem(name: str, given: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        matrix = np.asarray(given.to_numpy() if isinstance(given, State) else given, complex)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        matrix = np.zeros(0)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"{name} = {given!r:.60} is no square matrix of finite numbers. Give a density matrix.")
    weights, vectors = np.linalg.eigh(matrix)
    faults = {
        "is not Hermitian": np.abs(matrix - matrix.conj().swapaxes(-1, -2)).max(),
        "does not have the trace 1": np.abs(weights.sum(axis=-1) - 1).max(),
        "has a negative eigenvalue": -weights.min(),
    }
    for fault, size in faults.items():
        if size > _TOLERANCE:
            raise InputError(f"{name} {fault}, by {size:.2g}. Give a density matrix.")
    return weights.clip(0), vectors
