"""The state that a circuit leaves on the sites when it runs without noise."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core.state import State
from ..operators.matrices import MatrixOperator
from ..operators.sites import basis
from ..operators.terms import Operator, check_dense
from ..support import limits
from ..support.errors import LimitError
from ..support.quimb_import import load_quimb
from .circuits.gates import Gates
from .devices.simulator import DENSE_QUBITS, Simulator


class CircuitState(State):
    """Site j is on the qubit `wires[j]`. Without resets, the gates join neighbours on a line."""

    kind = "circuit"
    dimension = 2

    def __init__(self, gates: Gates, wires: Sequence[int]) -> None:
        self._gates, self._wires, self.sites = gates, list(wires), len(wires)

    def to_circuit(self) -> Any:
        """A Qiskit circuit of rz, sx, cx and reset. Qubit j is site j, and those from n on are to be ignored."""
        others = sorted(set(range(self._gates.width)) - set(self._wires))
        return self._gates.on(np.argsort([*self._wires, *others]).tolist()).to_circuit()

    @cached_property
    def _line(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Its tensors [left, qubit, right] as right isometries, by quimb, and the density on the bond before each."""
        load_quimb()
        import quimb.tensor as qtn

        state = qtn.MPS_computational_state("0" * self._gates.width, dtype=complex)
        state.right_canonicalize_()
        centre = {"cur_orthog": (0, 0)}
        for qubits, matrix in self._gates.gates:
            state.gate_(matrix, qubits, contract="swap+split", cutoff=1e-13, cutoff_mode="rsum2", info=centre)
        state.right_canonicalize_(normalize=True)
        bonds = [(), *((state.bond(q, q + 1),) for q in range(state.L - 1)), ()]
        arrays = [state[q].transpose(*bonds[q], state.site_ind(q), *bonds[q + 1]).data for q in range(state.L)]
        arrays[0], arrays[-1], lefts = arrays[0][None], arrays[-1][..., None], [np.ones((1, 1))]
        for array in arrays[:-1]:
            lefts.append(_carried(lefts[-1], array, np.eye(2)))
        return arrays, lefts

    @cached_property
    def _density(self) -> np.ndarray:
        if self._gates.width > DENSE_QUBITS:
            raise LimitError(
                f"this state is a circuit of {self._gates.width} qubits with resets, and only up to {DENSE_QUBITS} "
                "can be simulated. Run to_circuit() on a device, or give the observable as a charge without a target."
            )
        return Simulator(0.0, None, lambda: 0).density(self._gates, self._wires[::-1], 0.0)

    def measure(self, operator: Operator) -> float:
        if self._gates.has_resets or (isinstance(operator, MatrixOperator) and self.sites <= 8):
            return float(operator.to_scipy().multiply(self.to_numpy().T).sum().real)
        (arrays, lefts), total = self._line, operator.constant
        for term, value in operator.terms.items():
            if factors := {self._wires[j]: basis(2)[k] for j, k in term}:
                carried = lefts[min(factors)]
                for q in range(min(factors), max(factors) + 1):
                    carried = _carried(carried, arrays[q], factors.get(q, np.eye(2)))
                total += (value * np.trace(carried)).real
        return float(total)

    def to_numpy(self) -> np.ndarray:
        if self._gates.has_resets:
            return self._density.copy()
        check_dense(self.sites, self.space)
        limits.check_memory(64.0 * 4**self.sites, f"a density matrix of {self.sites} qubits", "Use expectation values.")
        arrays, halves = self._line[0], [np.ones((1, 1)), np.ones((1, 1))]
        for near, far in zip(arrays[: self.sites], arrays[: self.sites - 1 : -1], strict=True):
            halves[0] = np.tensordot(halves[0], near, 1).reshape(-1, near.shape[2])
            halves[1] = np.tensordot(far, halves[1], 1).reshape(len(far), -1)
        root = np.moveaxis((halves[0] @ halves[1]).reshape((2,) * len(arrays)), self._wires, range(self.sites))
        root = root.reshape(2**self.sites, -1)
        return root @ root.conj().T

    def pack(self) -> dict[str, Any]:
        return {"gates": self._gates.pack(), "wires": self._wires}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> CircuitState:
        return cls(Gates.unpack(packed["gates"]), packed["wires"])


def _carried(left: np.ndarray, array: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """[bra, ket] over one more qubit."""
    return np.tensordot(array.conj(), matrix @ np.tensordot(left, array, 1), ([0, 1], [0, 1]))
