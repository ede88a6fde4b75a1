"""The logical side of a code's problem.

The encoder turns H − μ·Q into products of Z on the ancillas, less μ·Q on k qubits.
"""

from __future__ import annotations

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.engine import Engine, engine_named
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import State
from ..models.codes import Code
from ..models.paulis import pauli_of, term_of
from ..models.relations import linked_groups
from ..operators.matrices import has_terms
from ..operators.terms import Operator, Term
from ..solvers import gibbs
from ..support import limits

_FEW_LOGICAL_QUBITS = 12
"""Up to this many, asking each logical operator is cheaper than building the decoder."""
_known: WeakKeyDictionary[Problem, Problem | None] = WeakKeyDictionary()


def decode(code: Code, term: Term) -> tuple[float, Term, Term]:
    """A Pauli term before the encoder: its sign, its factors on the ancillas, and those on the logical qubits."""
    pauli = pauli_of(term, code.qubits)
    if code.logical_qubits <= _FEW_LOGICAL_QUBITS:
        pairs = zip(code.logical_x, code.logical_z, strict=True)
        elements = [(0, 3, 1, 2)[2 * (not pauli.commutes(z)) + (not pauli.commutes(x))] for x, z in pairs]
        logical = tuple((j, k) for j, k in enumerate(elements) if k)
        rest = pauli * code.logical(logical)
        if not rest.weight:
            return rest.sign.real, (), logical
    decoded, ancillas = code.decoder(pauli), len(code.independent)
    return decoded.sign.real, term_of(decoded[:ancillas]), term_of(decoded[ancillas:])


def unfactorised(problem: Problem) -> str | None:
    """The first constrained charge that is no combination of logical operators."""
    for name, charge in zip(problem.names, problem.constraints, strict=True):
        if not has_terms(charge) or any(decode(problem.code, term)[1] for term in charge.terms):
            return name
    return None


def decoded_problem(problem: Problem) -> Problem | None:
    """The charges on the k logical qubits with H = 0, or None if they do not factorise.

    A code without logical qubits gets one idle qubit.
    """
    if problem not in _known:
        code, found = problem.code, None
        if code is not None and unfactorised(problem) is None:
            k = max(1, code.logical_qubits)
            charges = {}
            for name, charge in zip(problem.names, problem.constraints, strict=True):
                parts = [(decode(code, term), value) for term, value in charge.terms.items()]
                charges[name] = Operator([(logical, sign * value) for (sign, _, logical), value in parts], k)
            found = Problem(Operator({}, k), charges, problem.targets)
        _known[problem] = found
    return _known[problem]


def coupled_qubits(logical: Problem) -> list[list[int]]:
    """The qubits that the charges act on, in groups that no term joins."""
    supports = [[j for j, _ in term] for charge in logical.constraints for term in charge.terms if term]
    return [sorted({j for i in group for j in supports[i]}) for group in linked_groups(supports, logical.sites)]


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

    def backend(self, temperature: float) -> LogicalBackend:
        return LogicalBackend(self, temperature)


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
