"""How much one job of a sampler may hold. The figures are from the page "Job limits" of IBM's documentation."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ...support.errors import LimitError
from .inspection import backend_of, is_local

_JOB_SHOTS = 10_000_000
"""In all its circuits."""
_JOB_CIRCUITS = 300
_JOB_INSTRUCTIONS = 26_800_000
"""Of the control system, for each qubit and in all its circuits."""
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
"""What each operation costs on each of its qubits. Any other counts as a two-qubit gate does."""
_TWO_QUBIT_GATE, _INITIALISATION = 5, 50


class Piece(NamedTuple):
    """Some shots of one circuit. Its `key` is the same when a resumed solve asks for them again."""

    key: str
    circuit: QuantumCircuit
    wires: np.ndarray
    shots: int
    seed: int


class JobLimits:
    def __init__(self, sampler: Any) -> None:
        backend: Any = backend_of(sampler)
        stated = backend.configuration() if hasattr(backend, "configuration") else None
        self.most_shots = min(getattr(stated, "max_shots", None) or _JOB_SHOTS, _JOB_SHOTS)
        """Of one circuit."""
        local = is_local(sampler)
        # The circuits of one job would share random numbers in a simulator, so it gets one at a time.
        circuits = 1 if local else getattr(backend, "max_circuits", None)
        self._most_circuits = min(circuits or _JOB_CIRCUITS, _JOB_CIRCUITS)
        self._counts_instructions = not local or type(sampler).__module__.startswith("qiskit_ibm_runtime")

    def batches(self, pieces: Sequence[Piece]) -> Iterator[list[Piece]]:
        """The pieces in jobs that keep to the limits. The circuits of one job have equal shots."""
        dearest = max(_INSTRUCTIONS.values())
        bound = sum(_INITIALISATION + dearest * len(piece.circuit.data) for piece in pieces)
        by_shots = defaultdict(list)
        for piece in pieces:
            may_matter = self._counts_instructions and bound > _JOB_INSTRUCTIONS
            by_shots[piece.shots].append((piece, _instructions(piece.circuit) if may_matter else Counter[int]()))
        for shots, own in by_shots.items():
            batch, load = list[Piece](), Counter[int]()
            for piece, cost in own:
                full = len(batch) >= min(self._most_circuits, _JOB_SHOTS // shots)
                if full or max((load + cost).values(), default=0) > _JOB_INSTRUCTIONS:
                    yield batch
                    batch, load = [], Counter()
                batch.append(piece)
                load += cost
            yield batch


def _instructions(circuit: QuantumCircuit) -> Counter[int]:
    """By qubit. A circuit that no job could hold is refused."""
    load = dict.fromkeys(circuit.qubits, _INITIALISATION)
    for step in circuit.data:
        for qubit in step.qubits:
            load[qubit] += _INSTRUCTIONS.get(step.name, _TWO_QUBIT_GATE)
    if (most := max(load.values())) > _JOB_INSTRUCTIONS:
        raise LimitError(
            f"a circuit needs {most:,} control instructions on one qubit, over IBM's limit of {_JOB_INSTRUCTIONS:,}, "
            "so it was not submitted. Lower --layers, use --preparation compiled, or leave out --mitigate."
        )
    return Counter(dict(enumerate(load.values())))
