"""A code's terms and charges as they are before its encoder."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from ..core.problem import Problem
from ..operators.matrices import has_terms
from ..operators.terms import Operator, Term
from .codes import Code
from .paulis import pauli_of, term_of
from .relations import linked_groups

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
            found = Problem(Operator({}, k), charges, problem.point_targets)
        _known[problem] = found
    return _known[problem]


def coupled_qubits(logical: Problem) -> list[list[int]]:
    """The qubits that the charges act on, in groups that no term joins."""
    supports = [[j for j, _ in term] for charge in logical.constraints for term in charge.terms if term]
    return [sorted({j for i in group for j in supports[i]}) for group in linked_groups(supports, logical.sites)]
