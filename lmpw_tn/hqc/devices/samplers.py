"""A user's `SamplerV2`: circuits compiled for its device, and shots in jobs of the kind that it takes."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError

from ...support.errors import InputError, LimitError
from ..prepared import BASIS_GATES, Prepared
from .inspection import backend_of, noise_model_of
from .job_limits import Piece
from .jobs import Jobs
from .outcomes import Outcomes


def _room(backend: Any) -> int | None:
    """Its qubits, if it is a device or models one."""
    if getattr(backend, "target", None) is None:
        return None
    return None if backend.coupling_map is None and hasattr(backend, "available_methods") else backend.num_qubits


def is_noisy(sampler: Any) -> bool:
    return _room(backend_of(sampler)) is not None or noise_model_of(sampler) is not None


def too_small(sampler: Any, qubits: int, what: str) -> LimitError | None:
    backend: Any = backend_of(sampler)
    if (room := _room(backend)) is None or qubits <= room:
        return None
    return LimitError(f"{what} needs {qubits} qubits, but the sampler's device {backend.name} has {room}.")


class SamplerRunner:
    def __init__(self, sampler: Any, seed: Callable[[], int]) -> None:
        self._sampler, self._backend, self._seed = sampler, backend_of(sampler), seed
        self._routed = _room(self._backend) is not None
        self.jobs = Jobs(sampler)
        self._layouts: dict[int, list[int]] = {}
        """By width. Every μ keeps the first one's qubits, so that the noise does not jump between them."""

    def _transpiled(self, circuits: Any, layout: list[int] | None, level: int) -> Any:
        target: dict[str, Any] = {"basis_gates": [*BASIS_GATES, "reset"]}
        if self._routed:
            target = {"backend": self._backend, "initial_layout": layout}
        elif (model := noise_model_of(self._sampler)) is not None:
            known = {*BASIS_GATES, "cz", "ecr", "u", "u1", "u2", "u3", "rx", "ry"} & set(model.basis_gates)
            noisy = {"cx", "cz", "ecr"} & set(model.noise_instructions) or {"cx", "cz", "ecr"}
            target = {"basis_gates": sorted(known - ({"cx", "cz", "ecr"} - noisy) | {"reset"})}
        try:
            return transpile(circuits, **target, optimization_level=level, seed_transpiler=0, num_processes=1)
        except QiskitError as error:
            raise InputError(
                f"the circuits cannot be compiled for the sampler's device: {error.message:.200} "
                "Use another preparation or device; dissipative needs resets."
            ) from None

    def compiled(self, prepared: Prepared) -> QuantumCircuit:
        if self not in prepared.known:
            what = "this preparation" + ", with the spare qubit of the Hessian," * (prepared.spare is not None)
            if error := too_small(self._sampler, prepared.width, what):
                raise LimitError(f"{error} Use a larger device, or fewer sites.")
            found = prepared.known[self] = self._transpiled(prepared.circuit, self._layouts.get(prepared.width), 2)
            self._check_noise_acts(found)
            if self._routed:
                self._layouts[prepared.width] = found.layout.initial_index_layout(filter_ancillas=True)
        return prepared.known[self]

    def _check_noise_acts(self, circuit: QuantumCircuit) -> None:
        """Aer applies a noise model only to the gates that it names, and says nothing if there are none."""
        model, gates = noise_model_of(self._sampler), sorted(circuit.count_ops())
        noisy = set(model.noise_instructions) - {"measure"} if model is not None else set()
        if noisy and gates and noisy.isdisjoint(gates):
            note = (
                f"the sampler's noise model acts on {', '.join(sorted(noisy))}, but the circuit has none of these "
                "gates, so it ran without that noise. Add the noise to cx, or to the gates of the sampler's device."
            )
            self.jobs.notes[note] = None

    def run(
        self, prepared: Prepared, endings: Sequence[QuantumCircuit], shots: Sequence[int], fold: int
    ) -> list[Outcomes]:
        body = self.compiled(prepared)
        places = body.layout.final_index_layout() if body.layout else list(range(prepared.width))
        circuits, start = [], _folded(body, fold)
        for ending in self._transpiled(list(endings), places, 1):
            if not self._routed:  # the compiler may have replaced swaps by a renaming
                ending = ending.copy_empty_like().compose(ending, places)
            circuit = QuantumCircuit(ending.num_qubits)
            circuit.add_register(*ending.cregs)
            for part in (start, _folded(ending, fold)):
                circuit.compose(part, inplace=True, copy=False)
            circuits.append(circuit)
        return self._sampled(circuits, shots, prepared.tag)

    def calibrate(self, wires: Sequence[int], shots: int) -> list[Outcomes]:
        circuits = [QuantumCircuit(max(wires) + 1, len(wires)) for _ in range(2)]
        circuits[1].x(wires)
        for circuit in circuits:
            circuit.measure(wires, range(len(wires)))
        return self._sampled(self._transpiled(circuits, list(range(max(wires) + 1)), 0), [shots] * 2, bytes(2))

    def _sampled(self, circuits: Sequence[QuantumCircuit], shots: Sequence[int], tag: bytes) -> list[Outcomes]:
        pieces = []
        for circuit, count in zip(circuits, shots, strict=True):
            parts, wires, own = -(-count // self.jobs.limits.most_shots), _wires(circuit), []
            for part in range(parts):
                share, seed = (count + part) // parts, self._seed()
                key = hashlib.sha256(tag + f"{seed} {share}".encode()).hexdigest()[:20]
                own.append(Piece(key, circuit, wires, share, seed))
            pieces.append(own)
        found = self.jobs.run([piece for own in pieces for piece in own])
        return [Outcomes.joined([found[piece.key] for piece in own]) for own in pieces]


def _folded(circuit: QuantumCircuit, fold: int) -> QuantumCircuit:
    """A device's two-qubit gates, CX, CZ and ECR, are their own inverses. Any other stays as it is."""
    if fold == 1:
        return circuit
    folded = circuit.copy_empty_like()
    for step in circuit.data:
        for _ in range(fold if step.name in ("cx", "cz", "ecr") else 1):
            folded._append(step)
    return folded


def _wires(circuit: QuantumCircuit) -> np.ndarray:
    wires = np.full(circuit.num_clbits, -1)
    for step in circuit.get_instructions("measure"):
        wires[circuit.find_bit(step.clbits[0]).index] = circuit.find_bit(step.qubits[0]).index
    return wires
