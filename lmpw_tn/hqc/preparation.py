"""Ways to put the thermal state on qubits. Users can plug in their own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer.library import SetDensityMatrix, SetMatrixProductState

from ..core.circuits import purification_circuit
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import State
from ..exact.dense import DenseSystem
from ..pipeline.routing import automatic_backend, takes_tn
from ..stabilizer.engine import StabilizerEngine, refusal
from ..stabilizer.syndrome_circuit import has_circuit
from ..support import limits
from ..support.errors import InputError, LimitError
from ..support.run import SILENT

BASIS_GATES = ["rz", "sx", "x", "cx"]
_LARGEST = {"density-matrix": 11, "purification": 6}


class Preparation(Protocol):
    def prepare(self, problem: Problem, temperature: float, mu: np.ndarray) -> QuantumCircuit:
        """A circuit without measurements that leaves ρ ∝ exp(−(H − μ·Q)/T) on its first n qubits, site j on qubit j.

        Any further qubits are its own.
        """


@dataclass(frozen=True)
class Prepared:
    """A state on qubits: site j is on qubit sites[j]. `spare` is a qubit in |0⟩, if one was asked for."""

    circuit: QuantumCircuit
    sites: list[int]
    spare: int | None
    method: str
    """Aer's simulation method."""
    state: State | None = None


def from_gates(circuit: QuantumCircuit, sites: int, spare: bool, state: State | None = None) -> Prepared:
    if not isinstance(circuit, QuantumCircuit) or circuit.num_qubits < sites or circuit.num_clbits:
        raise InputError(
            f"the preparation gave {circuit!r:.60}. It must give a circuit of at least {sites} qubits and no "
            "classical bits."
        )
    wider = QuantumCircuit(circuit.num_qubits + spare)
    wider.compose(circuit, range(circuit.num_qubits), inplace=True)
    plain = transpile(wider, basis_gates=[*BASIS_GATES, "reset"], optimization_level=0)
    method = "statevector" if plain.num_qubits <= 20 else "matrix_product_state"
    return Prepared(plain, list(range(sites)), circuit.num_qubits if spare else None, method, state)


class Preparer:
    """The preparation that the options choose, for one problem and temperature."""

    def __init__(self, problem: Problem, temperature: float, options: Options) -> None:
        self.problem, self.temperature, self._options = problem, temperature, options
        self.name = chosen_preparation(problem, options)
        if self.name in _LARGEST:
            self._dense = DenseSystem(problem).backend(temperature)
        elif self.name == "code":
            self._code = StabilizerEngine(problem, options).thermal(temperature, SILENT)
        elif self.name == "mps":
            from ..tn.engine import TensorNetworkEngine

            self._chain = TensorNetworkEngine(problem, options).states(temperature)
        self.capped = False
        """Whether the last matrix product state was held back by its bond cap."""

    def __call__(self, mu: np.ndarray, spare: bool) -> Prepared:
        n = self.problem.sites
        if self.name == "custom":
            return from_gates(self._options.preparation.prepare(self.problem, self.temperature, mu), n, spare)
        if self.name == "code":
            encoded = self._code.state(mu)
            return from_gates(encoded.to_circuit(), n, spare, encoded)
        if self.name == "mps":
            return self._matrix_product(mu, spare)
        state = self._dense.conclude(self._dense.evaluate(mu)).state
        assert state is not None
        if self.name == "purification":
            return from_gates(purification_circuit(state.to_numpy()), n, spare, state)
        matrix = state.to_qiskit().data
        circuit = QuantumCircuit(n + spare)
        circuit.append(SetDensityMatrix(np.kron(np.diag([1.0, 0.0]), matrix) if spare else matrix), circuit.qubits)
        return Prepared(circuit, list(range(n)), n if spare else None, "density_matrix", state)

    def _matrix_product(self, mu: np.ndarray, spare: bool) -> Prepared:
        """Each site is followed by its ancilla. The spare qubit comes last."""
        found = self._chain.conclude(self._chain.evaluate(mu))
        state: Any = found.state
        self.capped = not found.accurate
        arrays = state.arrays() + ([np.eye(2)[0].reshape(1, 2, 1)] if spare else [])
        circuit = QuantumCircuit(2 * state.sites + spare)
        circuit.append(SetMatrixProductState(vidal_form(arrays, 0.1 * found.details["cutoff"])), circuit.qubits)
        sites = (2 * np.argsort(state.order)).tolist()
        return Prepared(circuit, sites, 2 * state.sites if spare else None, "matrix_product_state", state)


def chosen_preparation(problem: Problem, options: Options) -> str:
    if hasattr(options.preparation, "prepare"):
        return "custom"
    name, needs_gates = options.preparation or "auto", options.sampler is not None or bool(options.noise)
    order = _by_preference(problem, needs_gates)
    if name == "auto":
        if found := next((other for other in order if _obstacle(other, problem, needs_gates) is None), None):
            return found
        name = order[0]
    if (error := _obstacle(name, problem, needs_gates)) is None:
        return name
    for gates, condition in ((needs_gates, ""), (False, " without a sampler or noise")):
        if able := [other for other in order if _obstacle(other, problem, gates) is None]:
            raise type(error)(f"{error} Use --preparation {' or '.join(able)}{condition}.")
    raise type(error)(f"{error} No other preparation of hqc serves.", try_others=True)


def _by_preference(problem: Problem, needs_gates: bool) -> list[str]:
    if needs_gates:
        first = "purification" if problem.code is None else "code"
    else:
        classical = "exact" if problem.sites <= 8 else automatic_backend(problem)
        first = {"exact": "density-matrix", "stabilizer": "code", "tn": "mps"}[classical]
    return list(dict.fromkeys([first, "density-matrix", "code", "purification", "mps"]))


def _obstacle(name: str, problem: Problem, needs_gates: bool) -> InputError | None:
    """Why this preparation cannot serve, if it cannot."""
    head = f"preparation = {name!r}"
    if needs_gates and name in ("density-matrix", "mps"):
        return InputError(f"{head} loads a state into Aer, so it takes no sampler or noise.")
    if problem.sites > _LARGEST.get(name, problem.sites):
        return LimitError(f"{head} takes up to {_LARGEST[name]} qubits, not {problem.sites}.")
    if name == "mps" and not takes_tn(problem):
        return LimitError(f"{head} needs site terms with an MPO bond of at most {limits.MAX_MPO_BOND}.")
    if name == "code" and problem.code is not None and not has_circuit(problem.code.relations):
        return LimitError(
            f"{head} needs over {limits.MAX_SYNDROME_ROTATIONS:,} rotations for the "
            f"{problem.code.relations.most_linked:,} linked relations among these checks."
        )
    if name == "code" and (error := refusal(problem, True)) is not None:
        return type(error)(
            f"{head} needs a stabilizer code whose constrained charges are logical operators, and couple at most "
            f"{limits.MAX_COUPLED_LOGICAL_QUBITS} logical qubits."
        )
    return None


def vidal_form(arrays: list[np.ndarray], cutoff: float) -> tuple[list[tuple[np.ndarray, np.ndarray]], list[np.ndarray]]:
    """Γ matrices and Schmidt values, qubit by qubit, from tensors [left, qubits…, right].

    Aer silently misreads arrays that are not C-contiguous.
    """
    from scipy.linalg import svd

    arrays = list(arrays)
    for j in range(len(arrays) - 1, 0, -1):
        q, r = np.linalg.qr(arrays[j].reshape(len(arrays[j]), -1).T)
        arrays[j], arrays[j - 1] = q.T.reshape(-1, *arrays[j].shape[1:]), arrays[j - 1] @ r.T
    gammas, schmidt, carried = [], [np.ones(1)], np.ones((1, 1))
    for array in arrays:
        carried = carried @ array.reshape(len(array), -1)
        for _ in range(array.ndim - 2):
            u, s, vh = svd(carried.reshape(2 * len(carried), -1), full_matrices=False, lapack_driver="gesvd")
            kept = np.count_nonzero(s**2 > cutoff * np.sum(s**2))
            gamma = u[:, :kept].reshape(-1, 2, kept) / schmidt[-1][:, None, None]
            gammas.append((np.ascontiguousarray(gamma[:, 0], complex), np.ascontiguousarray(gamma[:, 1], complex)))
            schmidt.append(s[:kept] / np.linalg.norm(s[:kept]))
            carried = schmidt[-1][:, None] * vh[:kept]
    return gammas, schmidt[1:-1]
