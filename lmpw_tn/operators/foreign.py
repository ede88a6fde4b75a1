"""The operators of Qiskit, OpenFermion, PennyLane and Cirq, known by their attributes and never imported."""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..support import limits
from ..support.errors import InputError, LimitError
from .builder import Builder
from .matrices import MatrixOperator
from .sites import LETTERS
from .spaces import QUBITS, Space
from .terms import Operator

_PauliWord = Iterable[tuple[Any, Any]]
"""Pairs of a qubit and its letter."""
_MOST_WIRES = 8
"""Of a PennyLane operator that has only a matrix."""


def from_foreign(source: Any, space: Space | None) -> Operator | None:
    """None for any other object."""
    if hasattr(source, "to_sparse_list"):
        return _from_qiskit(source)
    if isinstance(getattr(source, "terms", None), Mapping):
        return _from_openfermion(source, space)
    if hasattr(source, "n_body_tensors"):  # OpenFermion's InteractionOperator
        return _from_ladders(((word, source[word]) for word in source), space, bosons=False)
    if type(source).__name__ in ("FermiWord", "BoseWord", "FermiC", "FermiA"):
        return _from_ladders([(_ladder_word(source), 1)], space, "Bose" in type(source).__name__)
    if type(source).__name__ in ("FermiSentence", "BoseSentence"):
        words = [(_ladder_word(word), value) for word, value in source.items()]
        return _from_ladders(words, space, "Bose" in type(source).__name__)
    if hasattr(source, "pauli_rep"):
        return _from_pennylane(source)
    if hasattr(source, "coefficient") and hasattr(source, "items"):
        return _from_cirq([source])
    if type(source).__name__ == "PauliSum" or (hasattr(source, "qubits") and isinstance(source, Iterable)):
        strings = list(source)
        return _from_cirq(strings) if all(hasattr(string, "coefficient") for string in strings) else None
    return None


def _coefficient(where: str, value: Any) -> complex:
    try:
        number = complex(value)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        raise InputError(f"{where} has the coefficient {value!r:.40}, which is no number. Assign it first.") from None
    if not cmath.isfinite(number):
        raise InputError(f"{where} has the coefficient {number}, which is not finite. Correct it.")
    return number


def _site(label: Any) -> int:
    if not isinstance(label, numbers.Integral) or isinstance(label, bool) or int(label) < 0:
        raise InputError(
            f"{label!r:.40} is no site, so operators could disagree on its place. Number the wires or qubits from 0, "
            "with PennyLane's map_wires, or with Cirq's with_qubits and LineQubit."
        )
    return int(label)


def _from_paulis(words: Iterable[tuple[_PauliWord, Any]]) -> Operator:
    builder = Builder(QUBITS)
    for word, value in words:
        letters = [(_site(qubit), str(letter)) for qubit, letter in word]
        where = f"the term [{' '.join(f'{letter}{j}' for j, letter in letters):.60}]"
        if not all(letter in tuple(LETTERS) for _, letter in letters):
            raise InputError(f"{where} is no product of Paulis or of ladder operators. Convert it to one first.")
        factors = [builder.factor(j, LETTERS.index(letter)) for j, letter in letters]
        builder.add(where, _coefficient(where, value), factors)
    return builder.operator()


def _from_ladders(words: Iterable[tuple[Any, Any]], space: Space | None, bosons: bool) -> Operator:
    """Each word is pairs of a mode and whether it is created."""
    builder = Builder(space)
    for word, value in words:
        where = "the term [" + " ".join(f"{j}{'^' * bool(creates)}" for j, creates in word)[:60] + "]"
        factors = [builder.mode(_site(j), bool(creates), bosons) for j, creates in word]
        builder.add(where, _coefficient(where, value), factors)
    return builder.operator()


def _ladder_word(word: Mapping[tuple[int, int], str]) -> list[tuple[int, bool]]:
    """PennyLane's keys are (place in the product, mode)."""
    return [(mode, sign == "+") for (_, mode), sign in sorted(word.items())]


def _from_openfermion(source: Any, space: Space | None) -> Operator:
    for term in source.terms:
        if not isinstance(term, tuple) or not all(isinstance(factor, tuple) and len(factor) == 2 for factor in term):
            raise InputError(f"the term {term!r:.60} is no product of Paulis or of ladder operators. Convert it first.")
    if all(action in (0, 1) for term in source.terms for _, action in term):
        return _from_ladders(source.terms.items(), space, any("Boson" in k.__name__ for k in type(source).__mro__))
    return _from_paulis(source.terms.items())


def _from_qiskit(source: Any) -> Operator:
    """Qubit j is site j."""
    limits.check_sites(source.num_qubits)
    try:
        listed = (source.as_paulis() if hasattr(source, "as_paulis") else source).to_sparse_list()
        words = [(zip(qubits, label, strict=True), complex(value)) for label, qubits, value in listed]
    except (TypeError, RuntimeError):
        raise InputError("it has unbound parameters. Assign them first.") from None
    operator = Operator(_from_paulis(words).terms, source.num_qubits)
    operator.sized = True
    return operator


def _from_pennylane(source: Any) -> Operator:
    """Wire j is site j."""
    if source.pauli_rep is not None:
        found = _from_paulis((word.items(), value) for word, value in source.pauli_rep.items())
        wires = [_site(wire) for wire in getattr(source, "wires", ())]  # an identity's wire counts too
        limits.check_sites(sites := max([found.sites, *(wire + 1 for wire in wires)]))
        return Operator(found.terms, sites)
    wires = sorted(map(_site, source.wires))
    if len(wires) > _MOST_WIRES:
        raise LimitError(
            f"it is no sum of Paulis, and its {len(wires)} wires are over the limit of {_MOST_WIRES} for that. "
            "Apply pauli_decompose to each of its parts."
        )
    if not wires or not getattr(source, "has_matrix", False):
        raise InputError("it has neither Pauli terms nor a matrix. Give a sum of Pauli words.")
    matrix = np.asarray(source.matrix(wire_order=wires), complex)
    if not np.allclose(matrix, matrix.conj().T, rtol=0, atol=1e-11 * np.abs(matrix).max()):
        raise InputError("it is not Hermitian. Add its adjoint.")
    terms = MatrixOperator(matrix, len(wires)).terms
    limits.check_sites(wires[-1] + 1)
    return Operator({tuple((wires[j], k) for j, k in term): value for term, value in terms.items()}, wires[-1] + 1)


def _from_cirq(strings: Iterable[Any]) -> Operator:
    """LineQubit(j) is site j."""
    return _from_paulis(
        ([(_line_position(qubit), letter) for qubit, letter in string.items()], string.coefficient)
        for string in strings
    )


def _line_position(qubit: Any) -> Any:
    """The x of a qubit on a line. Any other qubit, which may share its x with more, is passed on to be refused."""
    on_a_line = any(kind.__name__ in ("LineQubit", "LineQid") for kind in type(qubit).__mro__)
    return qubit.x if on_a_line or getattr(qubit, "__dict__", {}).keys() == {"x"} else qubit
