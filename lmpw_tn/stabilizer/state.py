"""An encoded thermal state: thermal ancillas and a logical state, behind a Clifford encoder."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..core.circuits import purification_circuit
from ..core.state import State, unpack_state
from ..models.codes import Code
from ..models.decoding import decode
from ..models.syndromes import Syndromes
from ..operators.matrices import MatrixOperator
from ..operators.terms import Operator, Term, check_dense
from ..support import limits
from .logical import Factor
from .syndrome_circuit import draw_syndromes


class StabilizerState(State):
    """The logical state is the product of `factors`. A logical qubit in none of them is fully mixed."""

    kind = "stabilizer"
    dimension = 2

    def __init__(self, code: Code, syndromes: Syndromes, factors: Sequence[Factor]) -> None:
        self.code, self.syndromes, self.factors = code, syndromes, factors
        self.sites = code.qubits
        self._places = {j: (index, i) for index, (qubits, _) in enumerate(factors) for i, j in enumerate(qubits)}

    def measure(self, operator: Operator) -> float:
        @cache
        def factor_mean(index: int, term: Term) -> float:
            state = self.factors[index].state
            return state.measure(Operator({term: 1.0}, state.sites))

        total, independent = 0.0, self.code.relations.independent
        for term, value in operator.terms.items():
            sign, ancillas, logical = decode(self.code, term)
            if any(k != 3 for _, k in ancillas) or any(j not in self._places for j, _ in logical):
                continue
            parts: dict[int, Term] = {}
            for j, k in logical:
                index, i = self._places[j]
                parts[index] = (*parts.get(index, ()), (i, k))
            mean = self.syndromes.mean([independent[i] for i, _ in ancillas])
            total += sign * value.real * mean * np.prod([factor_mean(*part) for part in parts.items()])
        return float(total)

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.space)
        limits.check_memory(48.0 * 4**self.sites, f"a density matrix of {self.sites} qubits", "Use expectation values.")
        code, matrix = self.code, np.eye(2**self.sites)
        for qubits, state in self.factors:
            terms = MatrixOperator(state.to_numpy(), state.sites).terms
            parts = [(v.real, code.logical(tuple((qubits[i], k) for i, k in term))) for term, v in terms.items()]
            matrix = code.operator(parts).to_scipy() @ matrix
        for generator, mean in zip(code.generators, self.syndromes.polarisations, strict=True):
            matrix = (matrix + code.operator([(mean, generator)]).to_scipy() @ matrix) / (1 + mean)
        return matrix / np.trace(matrix).real

    def to_circuit(self) -> Any:
        """A Qiskit circuit: thermal ancillas, the logical state, then the Clifford encoder.

        Qubit j is site j. Qubits n to 2n − 1 purify them, and are to be ignored.
        """
        from qiskit import QuantumCircuit

        n, ancillas = self.sites, len(self.code.relations.independent)
        circuit = QuantumCircuit(2 * n)
        circuit.compose(self.classical_circuit(), range(n), inplace=True)
        for j in range(n):
            if j - ancillas not in self._places:
                circuit.cx(j, n + j)
        for qubits, state in self.factors:
            wires = [first + j for first in (ancillas, n + ancillas) for j in qubits]
            circuit.compose(purification_circuit(state.to_numpy()), wires, inplace=True)
        gates = {"H": circuit.h, "S": circuit.s, "CX": circuit.cx}
        for instruction in self.encoder_circuit():
            for group in instruction.target_groups():
                gates[instruction.name](*(target.value for target in group))
        return circuit

    def classical_circuit(self) -> Any:
        """It gives the ancillas and the fully mixed logical qubits their amplitudes."""
        from qiskit import QuantumCircuit

        circuit, ancillas = QuantumCircuit(self.sites), len(self.code.relations.independent)
        draw_syndromes(circuit, self.syndromes)
        for j in range(ancillas, self.sites):
            if j - ancillas not in self._places:
                circuit.h(j)
        return circuit

    def encoder_circuit(self) -> Any:
        return self.code.encoder.to_circuit("elimination")

    def pack(self) -> dict[str, Any]:
        code = self.code
        paulis = {
            name: [str(pauli) for pauli in getattr(code, name)] for name in ("generators", "logical_x", "logical_z")
        }
        return {
            "code": paulis | {"weights": code.weights},
            "polarisations": self.syndromes.polarisations,
            "factors": [{"qubits": list(qubits), "state": state.pack()} for qubits, state in self.factors],
        }

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> StabilizerState:
        """Format 1 holds one state of all the logical qubits, under "logical"."""
        code = Code(**packed["code"])
        whole = "logical" in packed
        listed = [{"qubits": range(code.logical_qubits), "state": packed["logical"]}] if whole else packed["factors"]
        occupied = (part for part in listed if part["qubits"])
        factors = [Factor(list(part["qubits"]), unpack_state({"kind": "dense"} | part["state"])) for part in occupied]
        return cls(code, Syndromes(code.relations, packed["polarisations"]), factors)
