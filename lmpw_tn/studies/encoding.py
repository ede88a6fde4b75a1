"""Encoding a logical state into a code's thermal state, in one call (Section IV of arXiv:2508.09103)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..core.result import Result
from ..core.state import State
from ..models import codes
from ..models.codes import Code
from ..models.stabilizer import stabilizer_problem
from ..operators.text import parse_operator
from ..support.errors import InputError, LimitError
from .code_space import measure_code_space
from .jobs import make_backend, solve

_MAX_LOGICAL_QUBITS = 5
_MEASURED_GENERATORS = 8
"""Up to this many independent, the code space's projector is a free charge. It has 2 to this power terms."""
_PROJECTOR = "code space"


@dataclass(frozen=True)
class Encoding:
    result: Result
    logical_fidelity: float
    """Between the state asked for and `logical_state`."""
    code_space_weight: float | None
    """Of the state that the backend made. None if a backend of your own gives no state to measure it on."""
    logical_state: np.ndarray = field(repr=False)
    """The k-qubit density matrix that has the logical Pauli means found."""
    problem: Problem = field(repr=False)

    @property
    def state(self) -> State | None:
        return self.result.state

    def to_circuit(self) -> Any:
        """The Qiskit circuit of the ideal thermal state at the μ found. Qubits n to 2n − 1 only purify it."""
        backend: Any = make_backend(self.problem, self.result.temperature, backend="stabilizer")
        return backend.state(np.array([self.result.mu[name] for name in self.problem.names])).to_circuit()


def encode(code: Code | str, state: Any, **options: Any) -> Encoding:
    """Encode a logical state into a code, as the thermal state whose logical means are those of that state.

    Parameters:
        code: A `Code`, or the name of one.
        state: A Bloch vector, a state vector or a density matrix.
        options: Those of `solve`.

    It returns an object with the `state`, its `logical_state`, `logical_fidelity` and `code_space_weight`, the `result`
    of the solve, and the method `to_circuit`.

    >>> round(lt.encode("five-qubit", [0.2, 0, 0.5], temperature=0.25).logical_fidelity, 6)
    1.0
    """
    code = code if isinstance(code, Code) else codes.code(code)
    k = code.logical_qubits
    if not 1 <= k <= _MAX_LOGICAL_QUBITS:
        raise LimitError(
            f"encode takes codes of 1 to {_MAX_LOGICAL_QUBITS} logical qubits, not {k}. "
            "Use stabilizer_problem with the targets that matter."
        )
    wanted = _density_matrix(state, k)
    labels = ["".join(letters) for letters in itertools.product("IXYZ", repeat=k)][1:]
    paulis = np.array([parse_operator(label).to_numpy() for label in labels])
    targets = dict(zip(labels, np.einsum("cab,ba->c", paulis, wanted).real.tolist(), strict=True))
    measured = {_PROJECTOR: _projector(code)} if len(code.independent) <= _MEASURED_GENERATORS else {}
    problem = stabilizer_problem(code, charges=measured, targets=targets)
    result = solve(problem, **options)
    found = _nearest_state((np.eye(2**k) + np.tensordot([result.charges[label] for label in labels], paulis, 1)) / 2**k)
    weight = (
        result.charges[_PROJECTOR] if _PROJECTOR in result.charges else measure_code_space(problem, result, options)
    )
    fidelity = np.linalg.svd(_root(wanted) @ _root(found), compute_uv=False).sum() ** 2
    return Encoding(result, min(1.0, float(fidelity)), weight, found, problem)


def _projector(code: Code) -> Any:
    group = [code.logical(())]
    for generator in code.independent:
        group += [member * generator for member in group]
    return code.operator([(1 / len(group), member) for member in group])


def _root(density: np.ndarray) -> np.ndarray:
    weights, vectors = np.linalg.eigh(density)
    return (vectors * np.sqrt(np.where(weights > 1e-15, weights, 0.0))) @ vectors.conj().T


def _nearest_state(matrix: np.ndarray) -> np.ndarray:
    """Sampled means can give negative weights. This is the closest state in the Frobenius norm."""
    weights, vectors = np.linalg.eigh(matrix)
    shifts = (np.cumsum(weights[::-1]) - 1) / np.arange(1, len(weights) + 1)
    return (vectors * np.maximum(weights - shifts.max(), 0.0)) @ vectors.conj().T


def _density_matrix(state: Any, k: int) -> np.ndarray:
    size = 2**k
    forms = (
        f"Give {'a Bloch vector, ' if k == 1 else ''}a vector of {size} amplitudes or a {size}×{size} density matrix."
    )
    try:
        array = np.array(state.reverse_qargs().data if hasattr(state, "reverse_qargs") else state, complex)
    except (TypeError, ValueError):
        raise InputError(f"the state {state!r:.60} is not an array of numbers. {forms}") from None
    if not np.isfinite(array).all():
        raise InputError(f"the state has an entry that is NaN or infinite. {forms}")
    if k == 1 and array.shape == (3,):
        x, y, z = array
        if np.linalg.norm(array) > 1 + 1e-8:
            raise InputError(
                f"the Bloch vector has length {np.linalg.norm(array):.9g}, but a state's is at most 1. Shorten it."
            )
        array = np.array([[1 + z, x - 1j * y], [x + 1j * y, 1 - z]]) / 2
    elif array.shape in ((size,), (size, 1)):
        array = np.outer(array, array.conj())
    if array.shape != (size, size):
        raise InputError(
            f"a state of shape {array.shape} does not fit {k} logical qubit{'' if k == 1 else 's'}. {forms}"
        )
    if abs(np.trace(array) - 1) > 1e-8:
        raise InputError(f"the state's squared norm or trace is {np.trace(array).real:.9g}, not 1. Normalise it.")
    if np.abs(array - array.conj().T).max() > 1e-8 or np.linalg.eigvalsh(array)[0] < -1e-8:
        raise InputError(f"the state is not Hermitian, or has a negative weight. {forms}")
    return _nearest_state(array)
