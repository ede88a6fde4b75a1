"""Stabilizer codes: the named ones, and a user's own generators, checked."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks, limits
from ..errors import InputError, LimitError
from ..operators import Operator, Term
from ..spelling import plain_text
from .named_codes import named_code

PauliString = Any
"""A `stim.PauliString`. stim is imported only where a code is built."""


class Code:
    """n qubits that hold k logical ones, with H = −Σ weights[i] · generators[i].

    Each Pauli is text such as "-XZZXI" or "X0 Z3", a `stim.PauliString`, or a Qiskit `Pauli`.
    Logical operators are derived if none are given.
    """

    def __init__(
        self,
        generators: Sequence[Any],
        logical_x: Sequence[Any] | None = None,
        logical_z: Sequence[Any] | None = None,
        weights: Sequence[float] | float | None = None,
        *,
        label_order: str = "sites",
    ) -> None:
        reverse = checks.choice("label_order", label_order, ("sites", "qiskit")) == "qiskit"
        given = {"generators": generators, "logical_x": logical_x, "logical_z": logical_z}
        self.qubits, (self.generators, self.logical_x, self.logical_z) = _read_all(given, reverse)
        self.weights = _weights(weights, len(self.generators))
        _check_generators(self.generators)
        self.logical_qubits = self.qubits - len(self.generators)
        if logical_x is None and logical_z is None:
            self.logical_x, self.logical_z = self._derived_logicals()
        _check_logicals(self)
        self.model: dict[str, Any] = {
            "generators": [_text(pauli) for pauli in self.generators],
            "logical_x": [_text(pauli) for pauli in self.logical_x],
            "logical_z": [_text(pauli) for pauli in self.logical_z],
            "weights": self.weights.tolist(),
        }
        """The keys of a problem file's [model] that give this code."""

    def _derived_logicals(self) -> tuple[list[PauliString], list[PauliString]]:
        import stim

        tableau = stim.Tableau.from_stabilizers(self.generators, allow_underconstrained=True)
        free = range(len(self.generators), self.qubits)
        return [tableau.x_output(j) for j in free], [tableau.z_output(j) for j in free]

    def logical(self, term: Term) -> PauliString:
        """The physical form of a Pauli term on the logical qubits, with Y = iXZ."""
        product = pauli_of((), self.qubits)
        for j, k in term:
            x, z = self.logical_x[j], self.logical_z[j]
            product *= (x, 1j * x * z, z)[k - 1]
        return product

    def operator(self, parts: Sequence[tuple[float, PauliString]]) -> Operator:
        return Operator([(term_of(pauli), value * pauli.sign.real) for value, pauli in parts], self.qubits)

    @cached_property
    def encoder(self) -> Any:
        """The `stim.Tableau` that takes Z on qubit i to generator i, and the last k qubits to the logical ones."""
        import stim

        partial = stim.Tableau.from_stabilizers(self.generators + self.logical_z)
        flips = [partial.x_output(i) for i in range(len(self.generators))]
        for flip in flips:
            for x, z in zip(self.logical_x, self.logical_z, strict=True):
                if not flip.commutes(x):
                    flip *= z
        return stim.Tableau.from_conjugated_generators(xs=flips + self.logical_x, zs=self.generators + self.logical_z)

    @cached_property
    def decoder(self) -> Any:
        return self.encoder.inverse()

    def __repr__(self) -> str:
        return f"<Code of {self.logical_qubits} logical qubits in {self.qubits}>"


def code(name: str, distance: int | None = None, weights: Sequence[float] | float | None = None) -> Code:
    """A named code: repetition, five-qubit, four-two-two, steane, shor, surface or toric."""
    name, distance, generators, logical_x, logical_z = named_code(name, distance)
    built = Code(generators, logical_x, logical_z, weights)
    built.model = {"code": name, "distance": distance} | (
        {} if weights is None else {"weights": built.weights.tolist()}
    )
    return built


def term_of(pauli: PauliString) -> Term:
    return tuple((j, pauli[j]) for j in pauli.pauli_indices())


def pauli_of(term: Term, qubits: int) -> PauliString:
    import stim

    pauli = stim.PauliString(qubits)
    for j, k in term:
        pauli[j] = k
    return pauli


def _text(pauli: PauliString) -> str:
    return str(pauli).replace("_", "I").removeprefix("+")


def _shown(name: str, index: int, pauli: PauliString) -> str:
    sparse = ("-" if pauli.sign == -1 else "") + " ".join(f"{'IXYZ'[k]}{j}" for j, k in term_of(pauli))
    return f"{name}[{index}] = {_text(pauli) if len(pauli) <= 30 else sparse[:60]}"


def _read(where: str, source: Any, reverse: bool) -> tuple[bool, Term, int, bool]:
    """Whether the sign is minus, the factors, the qubits named, and whether a label fixed their number."""
    from_qiskit = hasattr(source, "to_label")
    text = source.to_label() if from_qiskit else str(source)
    text = plain_text(text).strip()
    negative, body = text.startswith("-"), text[text.startswith(("+", "-")) :].strip()
    if re.fullmatch(r"i[XYZI_]+", body):
        raise InputError(f"{where} = {text:.40} has an imaginary phase, so it is not Hermitian. Use a sign only.")
    body = re.sub(r"[\s*]", "", body).upper().replace("_", "I")
    if re.fullmatch(r"[IXYZ]+", body):
        letters = body[::-1] if from_qiskit or (reverse and isinstance(source, str)) else body
        return negative, tuple((j, "IXYZ".index(c)) for j, c in enumerate(letters) if c != "I"), len(letters), True
    factors = sorted((int(j), "IXYZ".index(c)) for c, j in re.findall(r"([XYZ])([0-9]{1,12})", body))
    if not re.fullmatch(r"(?:[XYZ][0-9]{1,12})+", body) or len(dict(factors)) < len(factors):
        raise InputError(
            f"{where} = {text!r:.40} is no Pauli string. Write it as XZZXI, -ZZI or X0 Z3, with each qubit once."
        )
    return negative, tuple(factors), factors[-1][0] + 1, False


def _read_all(given: dict[str, Any], reverse: bool) -> tuple[int, list[list[PauliString]]]:
    read = {}
    for name, sources in given.items():
        several = isinstance(sources, list | tuple | np.ndarray) or hasattr(sources, "to_labels")
        listed = [] if sources is None else list(sources) if several else [sources]
        read[name] = [_read(f"{name}[{i}]", source, reverse) for i, source in enumerate(listed)]
    if not read["generators"]:
        raise InputError('a code needs a generator. Give some, as in generators = ["ZZI", "IZZ"].')
    qubits = max(length for entries in read.values() for _, _, length, _ in entries)
    if qubits > limits.MAX_CODE_QUBITS:
        raise LimitError(
            f"a code of {qubits:,} qubits is over the limit of {limits.MAX_CODE_QUBITS:,}. Use a smaller one."
        )
    for name, entries in read.items():
        for i, (_, _, length, fixed) in enumerate(entries):
            if fixed and length != qubits:
                raise InputError(f"{name}[{i}] has {length} letters, but the code has {qubits} qubits. Pad it with I.")
    return qubits, [
        [pauli_of(term, qubits) * (-1 if minus else 1) for minus, term, _, _ in entries] for entries in read.values()
    ]


def _weights(weights: Any, count: int) -> np.ndarray:
    if not isinstance(weights, list | tuple | np.ndarray):
        weights = [1.0 if weights is None else weights] * count
    if len(weights) != count:
        raise InputError(f"weights has {len(weights)} values, but there are {count} generators. Give one for each.")
    return np.array([checks.positive(f"weights[{i}]", value) for i, value in enumerate(weights)])


def _anticommuting(first: Sequence[PauliString], second: Sequence[PauliString]) -> np.ndarray:
    from scipy.sparse import csr_array

    if not first or not second:
        return np.zeros((len(first), len(second)), bool)
    left = csr_array(np.array([np.concatenate(pauli.to_numpy()) for pauli in first])).astype(np.int8)
    right = csr_array(np.array([np.concatenate(pauli.to_numpy()[::-1]) for pauli in second])).astype(np.int8)
    return (left @ right.T).toarray() % 2 == 1  # overflow keeps the parity


def _check_generators(generators: list[PauliString]) -> None:
    for i, j in np.argwhere(_anticommuting(generators, generators))[:1]:
        raise InputError(
            f"{_shown('generators', i, generators[i])} and {_shown('generators', j, generators[j])} anticommute, "
            "so they share no code space. Correct or remove one."
        )
    pivots: dict[int, tuple[int, int]] = {}  # by leading bit: a row over GF(2), and the generators summed in it
    for i, generator in enumerate(generators):
        row, used = int.from_bytes(np.packbits(np.concatenate(generator.to_numpy())).tobytes()), 1 << i
        while row and row.bit_length() in pivots:
            other, others = pivots[row.bit_length()]
            row, used = row ^ other, used ^ others
        if not row:
            raise _dependent(generators, [j for j in range(i + 1) if used >> j & 1])
        pivots[row.bit_length()] = row, used


def _dependent(generators: list[PauliString], members: list[int]) -> InputError:
    product = generators[members[0]].copy()
    for j in members[1:]:
        product *= generators[j]
    named = ", ".join(_shown("generators", j, generators[j]) for j in members[-8:])
    named = named if len(members) <= 8 else f"{len(members) - 8} earlier generators and {named}"
    if product.sign == -1:
        return InputError(f"the product of {named} is −I, so no state satisfies them all. Remove the last one.")
    return InputError(f"the product of {named} is I, so they are dependent. Remove the last one.")


def _check_logicals(built: Code) -> None:
    k = built.logical_qubits
    if len(built.logical_x) != k or len(built.logical_z) != k:
        raise InputError(
            f"logical_x has {len(built.logical_x)} operators and logical_z {len(built.logical_z)}, "
            f"but {built.qubits} qubits "
            f"with {len(built.generators)} generators hold {k} logical qubits. Give {k} of each, or neither."
        )
    logicals = built.logical_x + built.logical_z

    def shown(i: int) -> str:
        return _shown("logical_x" if i < k else "logical_z", i % k, logicals[i])

    for i, j in np.argwhere(_anticommuting(logicals, built.generators))[:1]:
        raise InputError(
            f"{shown(i)} anticommutes with {_shown('generators', j, built.generators[j])}, "
            "so it leaves the code space. Correct it."
        )
    wanted = np.roll(np.eye(2 * k, dtype=bool), k, axis=1)
    for i, j in np.argwhere(_anticommuting(logicals, logicals) != wanted)[:1]:
        raise InputError(
            f"{shown(i)} and {shown(j)} must {'anti' if wanted[i, j] else ''}commute, but do not. Correct one."
        )
