"""Pauli strings: reading them as users write them, showing them, and finding which anticommute."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..operators.terms import Term
from ..support import limits
from ..support.errors import InputError, LimitError
from ..support.spelling import plain_text

PauliString = Any
"""A `stim.PauliString`. stim is imported only where a code is built."""


class Written(NamedTuple):
    """A Pauli string as it was given, before the code's number of qubits is known."""

    where: str
    negative: bool
    term: Term
    qubits: int
    sized: bool
    """Whether its form fixes the number of qubits, as a label or a row of a matrix does."""

    def pauli(self, qubits: int) -> PauliString:
        return pauli_of(self.term, qubits) * (-1 if self.negative else 1)


def term_of(pauli: PauliString) -> Term:
    return tuple((j, pauli[j]) for j in pauli.pauli_indices())


def pauli_of(term: Term, qubits: int) -> PauliString:
    import stim

    pauli = stim.PauliString(qubits)
    for j, k in term:
        pauli[j] = k
    return pauli


def label_of(pauli: PauliString) -> str:
    return str(pauli).replace("_", "I").removeprefix("+")


def shown(where: str, pauli: PauliString) -> str:
    sparse = ("-" if pauli.sign == -1 else "") + (" ".join(f"{'IXYZ'[k]}{j}" for j, k in term_of(pauli)) or "I")
    return f"{where} = {label_of(pauli) if len(pauli) <= 30 else sparse[:60]}"


def check_size(qubits: int, checks: int) -> None:
    for count, limit, what in ((qubits, limits.MAX_CODE_QUBITS, "qubits"), (checks, limits.MAX_CODE_CHECKS, "checks")):
        if count > limit:
            raise LimitError(f"a code of {count:,} {what} is over the limit of {limit:,}. Use a smaller one.")


def read_paulis(name: str, sources: Any, reverse: bool) -> list[Written]:
    several = isinstance(sources, list | tuple | np.ndarray) or hasattr(sources, "to_labels")
    listed = [] if sources is None else list(sources) if several else [sources]
    check_size(0, len(listed))
    return [_read(f"{name}[{i}]", source, reverse) for i, source in enumerate(listed)]


def _read(where: str, source: Any, reverse: bool) -> Written:
    from_qiskit = hasattr(source, "to_label")
    text = source.to_label() if from_qiskit else str(source)
    text = plain_text(text).strip()
    negative, body = text.startswith("-"), text[text.startswith(("+", "-")) :].strip()
    if re.fullmatch(r"i[XYZI_]+", body):
        raise InputError(f"{where} = {text:.40} has an imaginary phase, so it is not Hermitian. Use a sign only.")
    body = re.sub(r"[\s*]", "", body).upper().replace("_", "I")
    if re.fullmatch(r"[IXYZ]+", body):
        letters = body[::-1] if from_qiskit or (reverse and isinstance(source, str)) else body
        term = tuple((j, "IXYZ".index(c)) for j, c in enumerate(letters) if c != "I")
        return Written(where, negative, term, len(letters), True)
    factors = sorted((int(j), "IXYZ".index(c)) for c, j in re.findall(r"([XYZ])([0-9]{1,12})", body))
    if not re.fullmatch(r"(?:[XYZ][0-9]{1,12})+", body) or len(dict(factors)) < len(factors):
        binary = where.startswith("generators") and re.fullmatch(r"[\[\]01,.]+", body)
        raise InputError(
            f"{where} = {text!r:.40} is no Pauli string. Write it as XZZXI, -ZZI or X0 Z3, with each qubit once."
            + (" Rows of 0 and 1 go in checks_x and checks_z." if binary else "")
        )
    return Written(where, negative, tuple(factors), factors[-1][0] + 1, False)


def common_length(written: Sequence[Written]) -> int:
    qubits = max(entry.qubits for entry in written)
    check_size(qubits, 0)
    for entry in written:
        if entry.sized and entry.qubits != qubits:
            longest = next(other.where for other in written if other.qubits == qubits)
            unit, filler = ("columns", "0") if entry.where.startswith("checks") else ("letters", "I")
            raise InputError(
                f"{entry.where} has {entry.qubits} {unit}, but {longest} gives the code {qubits} qubits. "
                f"Correct one, or pad it with {filler}."
            )
    return qubits


def anticommuting(first: Sequence[PauliString], second: Sequence[PauliString]) -> np.ndarray:
    """The pairs (i, j) for which first[i] anticommutes with second[j], in rising order."""
    if not first or not second:
        return np.zeros((0, 2), int)
    overlaps = (_bits(first, 1) @ _bits(second, -1).T).tocsr().sorted_indices().tocoo()
    odd = overlaps.data % 2 == 1  # overflow keeps the parity
    return np.column_stack([overlaps.row[odd], overlaps.col[odd]])


def _bits(paulis: Sequence[PauliString], order: int) -> Any:
    """A sparse row for each Pauli: its X bits and then its Z bits, or the reverse for order −1."""
    from scipy.sparse import csr_array

    rows = [np.flatnonzero(np.concatenate(pauli.to_numpy()[::order])).astype(np.int32) for pauli in paulis]
    starts = np.cumsum([0, *map(len, rows)])
    return csr_array((np.ones(starts[-1], np.int8), np.concatenate(rows), starts), (len(rows), 2 * len(paulis[0])))
