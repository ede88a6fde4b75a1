"""The logical side of a code's problem.

The encoder turns H − μ·Q into products of Z on the ancillas, less μ·Q on k qubits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.engine import Engine, engine_named
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import State
from ..models.decoding import coupled_qubits, decoded_problem
from ..operators.terms import Operator, Term
from ..solvers import gibbs
from ..support import limits


def logical_problem(problem: Problem) -> Problem | None:
    """The decoded problem, unless its charges couple too many qubits."""
    logical = decoded_problem(problem)
    groups = [] if logical is None else coupled_qubits(logical)
    return logical if all(len(group) <= limits.MAX_COUPLED_LOGICAL_QUBITS for group in groups) else None


class Factor(NamedTuple):
    """The state of some logical qubits."""

    qubits: list[int]
    state: State


class LogicalSystem:
    """With H = 0, each group of coupled qubits is a dense problem of its own, and the other qubits are fully mixed."""

    def __init__(self, logical: Problem) -> None:
        self.problem, self.groups = logical, coupled_qubits(logical)
        home = {j: index for index, group in enumerate(self.groups) for j in group}
        shares: list[dict[int, dict[Term, complex]]] = [{} for _ in self.groups]
        for index, charge in enumerate(logical.constraints):
            for term, value in charge.terms.items():
                if term:
                    shares[home[term[0][0]]].setdefault(index, {})[term] = value
        self.parts: list[tuple[list[int], Engine]] = []
        """For each group, the indices of the charges that act on it, and its exact backend."""
        for group, share in zip(self.groups, shares, strict=True):
            charges = {str(index): Operator(terms, logical.sites).on_sites(group) for index, terms in share.items()}
            part = Problem(Operator({}, len(group)), charges, dict.fromkeys(charges, 0.0))
            self.parts.append((list(share), engine_named("exact")(part, Options())))


class LogicalBackend(Backend):
    name = "logical"

    def __init__(self, system: LogicalSystem, temperature: float) -> None:
        super().__init__(system.problem, temperature)
        self._system = system
        self._parts = [(indices, exact.states(temperature)) for indices, exact in system.parts]
        self._constants = np.array([charge.constant for charge in self.problem.constraints], float)

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        mu = np.asarray(mu, float)
        charges, idle = self._constants.copy(), self.problem.sites - sum(map(len, self._system.groups))
        log_partition = idle * math.log(2) + float(mu @ self._constants) / self.temperature
        for indices, backend in self._parts:
            part = backend.evaluate(mu[indices])
            assert part.log_partition is not None
            charges[indices] += part.charges
            log_partition += part.log_partition
        return gibbs.evaluation(self.problem, self.temperature, mu, 0.0, charges, log_partition)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(mu), len(mu)))
        for indices, backend in self._parts:
            matrix[np.ix_(indices, indices)] += backend.hessian(np.asarray(mu, float)[indices])
        return matrix

    def factors(self, mu: np.ndarray) -> list[Factor]:
        states = [backend.conclude(backend.evaluate(mu[indices])).state for indices, backend in self._parts]
        return [Factor(group, state) for group, state in zip(self._system.groups, states, strict=True) if state]
