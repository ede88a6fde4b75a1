"""An encoded thermal state: independent thermal ancillas and a logical state, behind a Clifford encoder."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import limits
from ..circuits import purification_circuit
from ..exact.state import DenseState
from ..matrix_operator import MatrixOperator
from ..models.codes import Code
from ..operators import Operator, check_dense
from ..state import State
from .logical import decode


class StabilizerState(State):
    """`polarisations` are the means of the generators, tanh(γᵢ/T)."""

    kind = "stabilizer"
    dimension = 2

    def __init__(self, code: Code, polarisations: np.ndarray, logical: State) -> None:
        self.code, self.polarisations, self.logical = code, polarisations, logical
        self.sites = code.qubits

    def measure(self, operator: Operator) -> float:
        parts = []
        for term, value in operator.terms.items():
            sign, ancillas, logical = decode(self.code, term)
            if all(k == 3 for _, k in ancillas):
                parts.append((logical, sign * value * math.prod(self.polarisations[i] for i, _ in ancillas)))
        return self.logical.measure(Operator(parts, self.logical.sites))

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, 2)
        limits.check_memory(48.0 * 4**self.sites, f"a density matrix of {self.sites} qubits", "Use expectation values.")
        code, k = self.code, self.code.logical_qubits
        terms = MatrixOperator(self.logical.to_numpy(), k).terms if k else {(): 1.0}
        matrix = code.operator([(value.real, code.logical(term)) for term, value in terms.items()]).to_numpy()
        for generator, mean in zip(code.generators, self.polarisations, strict=True):
            matrix = (matrix + code.operator([(mean, generator)]).to_scipy() @ matrix) / 2
        return matrix

    def to_circuit(self) -> Any:
        """A Qiskit circuit: thermal ancillas, the logical state, then the Clifford encoder.

        Qubit j is site j. Qubits n to 2n − 1 purify them, and are to be ignored.
        """
        from qiskit import QuantumCircuit

        n, ancillas = self.sites, len(self.polarisations)
        circuit = QuantumCircuit(2 * n)
        for i, mean in enumerate(self.polarisations):
            circuit.ry(math.acos(mean), i)
            circuit.cx(i, n + i)
        if ancillas < n:
            logical = purification_circuit(self.logical.to_numpy())
            circuit.compose(logical, [*range(ancillas, n), *range(n + ancillas, 2 * n)], inplace=True)
        gates = {"H": circuit.h, "S": circuit.s, "CX": circuit.cx}
        for instruction in self.code.encoder.to_circuit("elimination"):
            for group in instruction.target_groups():
                gates[instruction.name](*(target.value for target in group))
        return circuit

    def pack(self) -> dict[str, Any]:
        code = self.code
        paulis = {
            name: [str(pauli) for pauli in getattr(code, name)] for name in ("generators", "logical_x", "logical_z")
        }
        return {
            "code": paulis | {"weights": code.weights},
            "polarisations": self.polarisations,
            "logical": self.logical.pack(),
        }

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> StabilizerState:
        return cls(Code(**packed["code"]), packed["polarisations"], DenseState.unpack(packed["logical"]))
