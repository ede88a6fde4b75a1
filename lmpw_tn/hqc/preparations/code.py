"""A code's thermal ancillas and logical state, behind its Clifford encoder."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ...core.backend import Conclusion
from ...core.circuits import purification_circuit
from ...core.options import Options
from ...core.problem import Problem
from ...models.decoding import coupled_qubits, decoded_problem
from ...models.relations import rotation_count
from ...support import limits
from ...support.errors import InputError, LimitError
from ..devices.inspection import is_local
from ..devices.samplers import is_noisy
from ..prepared import Encoded, LogicalPart, Prepared
from .base import ClassicalPreparer, from_gates

_WHOLE = 5
"""Qubits up to which Aer runs the whole circuit."""


class EncodedState(ClassicalPreparer):
    name, source = "code", "stabilizer"

    @classmethod
    def suits(cls, problem: Problem, needs_gates: bool, classical: str) -> bool:
        return problem.code is not None if needs_gates else classical == cls.source

    @classmethod
    def obstacle(cls, problem: Problem, options: Options) -> InputError | None:
        code = problem.code
        if code is not None and rotation_count(code.relations.clusters) > limits.MAX_SYNDROME_ROTATIONS:
            return LimitError(
                f"preparation = 'code' needs over {limits.MAX_SYNDROME_ROTATIONS:,} rotations for the "
                f"{code.relations.most_linked:,} linked relations among these checks."
            )
        if not cls.source_takes(problem):
            return InputError(
                "preparation = 'code' needs a stabilizer code whose constrained charges are logical operators, and "
                f"couple at most {limits.MAX_COUPLED_LOGICAL_QUBITS} logical qubits."
            )
        if options.sampler is None:
            return _too_slow(problem, bool(options.noise))
        if is_local(options.sampler) and problem.sites > (most := limits.MAX_SAMPLER_CODE[is_noisy(options.sampler)]):
            return LimitError(
                f"this sampler is a simulator, which cannot run the circuit of a code of {problem.sites} qubits: "
                f"the limit is {most}. Leave it out, and give --noise to the built-in one, which can."
            )
        return None

    def on_qubits(self, state: Any, found: Conclusion, spare: bool) -> Prepared:
        prepared = from_gates(state.to_circuit(), state.sites, spare, state)
        if state.sites <= _WHOLE:
            return prepared
        encoded = Encoded(state.sites, state.classical_circuit(), _parts(state), state.encoder_circuit())
        return replace(prepared, method="statevector", encoded=encoded)

    def for_hessian(self, mu: np.ndarray) -> tuple[Problem, Prepared] | None:
        """The encoder would only be undone by the evolution, so the tests run on the logical qubits before it."""
        if self.problem.sites <= _WHOLE:
            return None
        logical, state = decoded_problem(self.problem), self._classical.conclude(self._classical.evaluate(mu)).state
        assert logical is not None
        circuit, ancillas = QuantumCircuit(2 * logical.sites), len(self.problem.code.independent)
        for qubits, _, gates in _parts(state):
            circuit.compose(gates, [2 * (q - ancillas) + own for own in (0, 1) for q in qubits], inplace=True)
        method = "statevector" if logical.sites <= _WHOLE else "matrix_product_state"
        wires = list(range(0, 2 * logical.sites, 2))
        return logical, replace(from_gates(circuit, logical.sites, True), sites=wires, method=method)


def _parts(state: Any) -> list[LogicalPart]:
    ancillas = len(state.code.independent)
    return [
        LogicalPart([ancillas + j for j in qubits], own, purification_circuit(own.to_numpy()))
        for qubits, own in state.factors
    ]


def _too_slow(problem: Problem, noisy: bool) -> LimitError | None:
    logical = decoded_problem(problem)
    assert logical is not None
    sizes, rotations = list(map(len, coupled_qubits(logical))), rotation_count(problem.code.relations.clusters)
    if sum(sizes) > limits.MAX_SIMULATED_LOGICAL_QUBITS or max(sizes, default=0) > (_WHOLE if noisy else _WHOLE + 1):
        return LimitError(
            f"preparation = 'code' is simulated for charges on up to {limits.MAX_SIMULATED_LOGICAL_QUBITS} logical "
            f"qubits, of which {_WHOLE + 1} may be coupled, or {_WHOLE} with noise. These have {sum(sizes)} and "
            f"{max(sizes)}."
        )
    if noisy and rotations > limits.MAX_NOISY_ROTATIONS:
        return LimitError(
            f"preparation = 'code' is simulated with noise for up to {limits.MAX_NOISY_ROTATIONS} rotations, but "
            f"these dependent checks need {rotations:,}."
        )
    return None
