"""The logical side of a code's problem.

The encoder turns H − μ·Q into −Σ γᵢZᵢ on the ancillas, less μ·Q on k qubits.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

from .. import limits
from ..matrix_operator import has_terms
from ..models.codes import Code, pauli_of, term_of
from ..operators import Operator, Term
from ..problem import Problem

_known: WeakKeyDictionary[Problem, Problem | None] = WeakKeyDictionary()


def decode(code: Code, term: Term) -> tuple[float, Term, Term]:
    """A Pauli term before the encoder: its sign, its factors on the ancillas, and those on the logical qubits."""
    pauli = pauli_of(term, code.qubits)
    pairs = zip(code.logical_x, code.logical_z, strict=True)
    elements = [(0, 3, 1, 2)[2 * (not pauli.commutes(z)) + (not pauli.commutes(x))] for x, z in pairs]
    logical = tuple((j, k) for j, k in enumerate(elements) if k)
    rest = pauli * code.logical(logical)
    if not rest.weight:
        return rest.sign.real, (), logical
    decoded = code.decoder(pauli)
    return decoded.sign.real, term_of(decoded[: len(code.generators)]), logical


def unfactorised(problem: Problem) -> str | None:
    """The first constrained charge that is no combination of logical operators."""
    for name, charge in zip(problem.names, problem.constraints, strict=True):
        if not has_terms(charge) or any(decode(problem.code, term)[1] for term in charge.terms):
            return name
    return None


def logical_problem(problem: Problem) -> Problem | None:
    """The charges on the k logical qubits with H = 0, or None if they do not factorise or k is too large.

    A code without logical qubits gets one idle qubit.
    """
    if problem not in _known:
        code, found = problem.code, None
        if code is not None and 2**code.logical_qubits <= limits.MAX_DENSE_DIMENSION and unfactorised(problem) is None:
            k = max(1, code.logical_qubits)
            charges = {}
            for name, charge in zip(problem.names, problem.constraints, strict=True):
                parts = [(decode(code, term), value) for term, value in charge.terms.items()]
                charges[name] = Operator([(logical, sign * value) for (sign, _, logical), value in parts], k)
            found = Problem(Operator({}, k), charges, problem.targets)
        _known[problem] = found
    return _known[problem]
