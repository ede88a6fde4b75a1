"""What every preparation gives, and the one that runs a user's own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from qiskit import QuantumCircuit, transpile

from ...core.backend import Conclusion
from ...core.engine import engine_named
from ...core.options import Options
from ...core.problem import Problem
from ...core.state import State
from ...support.errors import InputError, LimitError

BASIS_GATES = ["rz", "sx", "x", "cx"]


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
    capped: bool = False
    """Whether a bond cap held the state back."""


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


class Preparer(ABC):
    """One preparation, for one problem and temperature."""

    name: ClassVar[str]
    made_of_gates: ClassVar[bool] = True
    """Otherwise it loads a state into Aer, which no sampler or noise can act on."""
    largest: ClassVar[int | None] = None
    """In qubits."""
    bias: ClassVar[str | None] = None
    """What makes it differ from the thermal state."""
    has_network: ClassVar[bool] = False

    def __init__(self, problem: Problem, temperature: float, options: Options) -> None:
        self.problem, self.temperature, self.options = problem, temperature, options

    @classmethod
    def suits(cls, problem: Problem, needs_gates: bool, classical: str) -> bool:
        """Whether `auto` tries it first, for a problem that would otherwise go to the backend `classical`."""
        return False

    @classmethod
    def obstacle(cls, problem: Problem) -> InputError | None:
        """Why it cannot serve, if it cannot."""
        if cls.largest is not None and problem.sites > cls.largest:
            return LimitError(f"preparation = {cls.name!r} takes up to {cls.largest} qubits, not {problem.sites}.")
        return None

    @abstractmethod
    def __call__(self, mu: np.ndarray, spare: bool) -> Prepared: ...


class ClassicalPreparer(Preparer):
    """One that starts from the state of a classical backend."""

    source: ClassVar[str]
    """That backend's name."""

    def __init__(self, problem: Problem, temperature: float, options: Options) -> None:
        super().__init__(problem, temperature, options)
        self._classical = engine_named(self.source)(problem, options).states(temperature)

    @classmethod
    def source_takes(cls, problem: Problem) -> bool:
        return engine_named(cls.source).takes(problem, Options())

    def __call__(self, mu: np.ndarray, spare: bool) -> Prepared:
        found = self._classical.conclude(self._classical.evaluate(mu))
        return self.on_qubits(found.state, found, spare)

    @abstractmethod
    def on_qubits(self, state: Any, found: Conclusion, spare: bool) -> Prepared: ...


class CustomPreparer(Preparer):
    name = "custom"
    bias = "any difference between your preparation and the thermal state"

    def __call__(self, mu: np.ndarray, spare: bool) -> Prepared:
        own: Preparation = self.options.preparation
        return from_gates(own.prepare(self.problem, self.temperature, mu), self.problem.sites, spare)
