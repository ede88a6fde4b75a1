"""Gates that give each syndrome the square root of its thermal weight as an amplitude."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..models.relations import Cluster, rotation_count
from ..models.syndromes import Syndromes
from ..support import limits
from ..support.errors import LimitError


def draw_syndromes(circuit: Any, syndromes: Syndromes) -> None:
    """Qubit i stands for the i-th independent check."""
    if (count := rotation_count(syndromes.clusters)) > limits.MAX_SYNDROME_ROTATIONS:
        raise LimitError(
            f"the circuit of these dependent checks needs {count:,} rotations, over the limit of "
            f"{limits.MAX_SYNDROME_ROTATIONS:,}. Use expectation values, or fewer dependent checks."
        )
    waiting = {check: qubit for qubit, check in enumerate(syndromes.relations.independent)}
    for cluster in syndromes.clusters:
        qubits = [waiting.pop(check) for check in cluster.members[: -len(cluster.relations)]]
        _draw_cluster(circuit, cluster, syndromes.polarisations[cluster.members], qubits)
    for check, qubit in waiting.items():
        circuit.ry(math.acos(syndromes.polarisations[check]), qubit)


def _draw_cluster(circuit: Any, cluster: Cluster, polarisations: np.ndarray, qubits: list[int]) -> None:
    """Each check is drawn given the parities that the earlier ones have left in the relations.

    A few of the earlier qubits hold those parities meanwhile, so no further qubit is needed.
    """
    from qiskit.circuit.library import UCRYGate

    odds = (1 - polarisations) / (1 + polarisations)
    parities = np.arange(2 ** len(cluster.relations))
    completions = [1.0 * (parities == 0)]  # the weight with which the last so many members cancel each parity
    for column, ratio in zip(cluster.columns[:0:-1], odds[:0:-1], strict=True):
        weights = completions[-1] + ratio * completions[-1][parities ^ column]
        completions.append(weights / weights[0])
    holders: list[int] = []
    held = np.zeros(1, int)  # the parities that each value of the holders stands for
    additions = []
    for qubit, column, ratio, rest in zip(qubits, cluster.columns, odds, completions[::-1], strict=False):
        angles = 2 * np.arctan2(np.sqrt(ratio * rest[held ^ column]), np.sqrt(rest[held]))
        circuit.append(UCRYGate(angles.tolist()), [qubit, *holders])
        if column not in held:
            holders, held = [*holders, qubit], np.concatenate([held, held ^ column])
            continue
        value = int(np.flatnonzero(held == column)[0])
        for holder in (holder for bit, holder in enumerate(holders) if value >> bit & 1):
            circuit.cx(qubit, holder)
            additions.append((qubit, holder))
    for qubit, holder in additions:
        circuit.cx(qubit, holder)
