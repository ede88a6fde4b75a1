"""Stabilizer codes: the named ones, and a user's own generators, checked."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..operators.terms import Operator, Term
from ..support import checks
from ..support.errors import InputError
from .check_matrices import read_checks
from .named_codes import named_code
from .paulis import (
    PauliString,
    Written,
    anticommuting,
    check_size,
    common_length,
    label_of,
    pauli_of,
    read_paulis,
    shown,
    term_of,
)
from .relations import Relations


class Code:
    """A stabilizer code of n qubits that hold k logical ones, with H = −Σ weights[i] · generators[i].

    Each Pauli is text such as "-XZZXI" or "X0 Z3", a `stim.PauliString`, or a Qiskit `Pauli`.

    Parameters:
        generators: The checks. They may be dependent or repeated, and H keeps them all.
        logical_x, logical_z: The logical operators. They are derived if none are given.
        weights: One number, or one for each check. By default they are 1.
        checks_x, checks_z: The checks as binary matrices instead, with a column for each qubit. The rows of `checks_x`
            come first.
        label_order: With "qiskit", qubit 0 is the rightmost letter of a label.

    >>> lt.Code(["XXXX", "ZZZZ"]).logical_qubits
    2
    """

    def __init__(
        self,
        generators: Sequence[Any] | None = None,
        logical_x: Sequence[Any] | None = None,
        logical_z: Sequence[Any] | None = None,
        weights: Sequence[float] | float | None = None,
        *,
        checks_x: Any = None,
        checks_z: Any = None,
        label_order: str = "sites",
    ) -> None:
        reverse = checks.choice("label_order", label_order, ("sites", "qiskit")) == "qiskit"
        written = _read_generators(generators, checks_x, checks_z, reverse)
        given_x, given_z = read_paulis("logical_x", logical_x, reverse), read_paulis("logical_z", logical_z, reverse)
        self.qubits = common_length([*written, *given_x, *given_z])
        self.generators, self.logical_x, self.logical_z = (
            [entry.pauli(self.qubits) for entry in entries] for entries in (written, given_x, given_z)
        )
        self.weights = _weights(weights, len(self.generators))
        names = [entry.where for entry in written]
        _check_generators(self.generators, names)
        self.relations = Relations(self.generators, names)
        self.independent = [self.generators[i] for i in self.relations.independent]
        """The generators that are no product of earlier ones."""
        self.logical_qubits = self.qubits - len(self.independent)
        if logical_x is None and logical_z is None:
            self.logical_x, self.logical_z = self._derived_logicals()
        _check_logicals(self, names)
        self.model: dict[str, Any] = {
            "generators": [label_of(pauli) for pauli in self.generators],
            "logical_x": [label_of(pauli) for pauli in self.logical_x],
            "logical_z": [label_of(pauli) for pauli in self.logical_z],
            "weights": self.weights.tolist(),
        }
        """The keys of a problem file's [model] that give this code."""
        self.notes: tuple[str, ...] = ()
        """What a result for this code must say about its H."""

    def _derived_logicals(self) -> tuple[list[PauliString], list[PauliString]]:
        import stim

        tableau = stim.Tableau.from_stabilizers(self.independent, allow_underconstrained=True)
        free = range(len(self.independent), self.qubits)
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
        """The `stim.Tableau` that takes Z on qubit i to independent[i], and the last k qubits to the logical ones."""
        import stim

        partial = stim.Tableau.from_stabilizers(self.independent + self.logical_z)
        flips = [partial.x_output(i) for i in range(len(self.independent))]
        for flip in flips:
            for x, z in zip(self.logical_x, self.logical_z, strict=True):
                if not flip.commutes(x):
                    flip *= z
        return stim.Tableau.from_conjugated_generators(xs=flips + self.logical_x, zs=self.independent + self.logical_z)

    @cached_property
    def decoder(self) -> Any:
        return self.encoder.inverse()

    def __repr__(self) -> str:
        return f"<Code of {self.logical_qubits} logical qubits in {self.qubits}>"


def code(
    name: str, distance: int | None = None, weights: Sequence[float] | float | None = None, *, all_checks: bool = False
) -> Code:
    """Build a stabilizer code by its name.

    Parameters:
        name: One of repetition, five-qubit, four-two-two, steane, shor, surface and toric.
        distance: That of a repetition, surface or toric code. By default it is 3.
        weights: The γᵢ in H = −Σ γᵢSᵢ, as one number or one for each check. By default they are 1.
        all_checks: Whether the toric code keeps its last star and its last face, which gives Kitaev's model.

    It returns a `Code`.

    >>> lt.code("surface", 5).qubits
    25
    """
    all_checks = checks.flag("all_checks", all_checks)
    name, distance, generators, logical_x, logical_z = named_code(name, distance, all_checks)
    built = Code(generators, logical_x, logical_z, weights)
    built.model = {"code": name, "distance": distance} | (
        {} if weights is None else {"weights": built.weights.tolist()}
    )
    if all_checks:
        built.model["all_checks"] = True
    elif name == "toric":
        built.notes = (
            f"this toric code leaves out two checks, the last star and the last face: H has {len(generators)} of "
            f"{len(generators) + 2}. The code space is that of Kitaev's model, but the energies and the thermal "
            "state are not. Set all_checks = true for Kitaev's model.",
        )
    return built


def _read_generators(generators: Any, checks_x: Any, checks_z: Any, reverse: bool) -> list[Written]:
    if generators is not None and (checks_x is not None or checks_z is not None):
        raise InputError("both generators and a check matrix are given. Keep generators, or checks_x and checks_z.")
    written = read_paulis("generators", generators, reverse)
    written += read_checks("checks_x", checks_x, 1) + read_checks("checks_z", checks_z, 3)
    check_size(0, len(written))
    if not any(entry.term for entry in written):
        raise InputError(
            'a code needs a generator other than I. Give some, as in generators = ["ZZI", "IZZ"] '
            "or checks_z = [[1, 1, 0], [0, 1, 1]]."
        )
    return written


def _weights(weights: Any, count: int) -> np.ndarray:
    if not isinstance(weights, list | tuple | np.ndarray):
        weights = [1.0 if weights is None else weights] * count
    if len(weights) != count:
        raise InputError(f"weights has {len(weights)} values, but there are {count} generators. Give one for each.")
    return np.array([checks.positive(f"weights[{i}]", value) for i, value in enumerate(weights)])


def _check_generators(generators: list[PauliString], names: list[str]) -> None:
    for i, j in anticommuting(generators, generators)[:1]:
        rule = " A row of checks_x must share an even number of 1s with each row of checks_z."
        raise InputError(
            f"{shown(names[i], generators[i])} and {shown(names[j], generators[j])} anticommute, "
            f"so they share no code space.{rule if names[i].startswith('checks') else ''} Correct or remove one."
        )


def _check_logicals(built: Code, names: list[str]) -> None:
    k = built.logical_qubits
    if len(built.logical_x) != k or len(built.logical_z) != k:
        raise InputError(
            f"logical_x has {len(built.logical_x)} operators and logical_z {len(built.logical_z)}, "
            f"but {built.qubits} qubits with {len(built.independent)} independent generators "
            f"hold {k} logical qubits. Give {k} of each, or neither."
        )
    logicals = built.logical_x + built.logical_z

    def named(i: int) -> str:
        return shown(f"logical_{'x' if i < k else 'z'}[{i % k}]", logicals[i])

    for i, j in anticommuting(logicals, built.generators)[:1]:
        raise InputError(
            f"{named(i)} anticommutes with {shown(names[j], built.generators[j])}, "
            "so it leaves the code space. Correct it."
        )
    wanted = {(i, (i + k) % (2 * k)) for i in range(2 * k)}
    if wrong := wanted.symmetric_difference(map(tuple, anticommuting(logicals, logicals).tolist())):
        i, j = min(wrong)
        raise InputError(
            f"{named(i)} and {named(j)} must {'anti' if (i, j) in wanted else ''}commute, but do not. Correct one."
        )
