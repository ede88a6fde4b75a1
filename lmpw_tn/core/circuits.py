"""The one circuit that both the hqc and the stabilizer backends need: a purification of a small mixed state."""

from __future__ import annotations

from typing import Any

import numpy as np


def purification_circuit(density: np.ndarray) -> Any:
    """A Qiskit circuit on 2n qubits whose first n are in the state `density`, with site j on qubit j.

    It is a cascade of multiplexed rotations for the sizes of the amplitudes, then a diagonal for their phases.
    """
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import DiagonalGate, UCRYGate

    sites = len(density).bit_length() - 1
    weights, vectors = np.linalg.eigh(density)
    root = (vectors * np.sqrt(weights.clip(0))) @ vectors.conj().T
    amplitudes = root.reshape((2,) * 2 * sites).T.ravel()  # Qiskit counts qubit 0 as the lowest bit
    circuit = QuantumCircuit(2 * sites)
    for qubit in reversed(range(2 * sites)):
        halves = np.linalg.norm(amplitudes.reshape(-1, 2, 2**qubit), axis=2)
        circuit.append(UCRYGate((2 * np.arctan2(halves[:, 1], halves[:, 0])).tolist()), range(qubit, 2 * sites))
    phases = np.exp(1j * np.angle(np.where(np.abs(amplitudes) > 1e-14, amplitudes, 1.0)))
    if np.abs(phases - 1).max() > 1e-12:
        circuit.append(DiagonalGate(phases.tolist()), range(2 * sites))
    return circuit
