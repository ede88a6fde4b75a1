"""Measured targets from the counts of Pauli measurements."""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..core.target_tables import OperatorTargets
from ..operators.convert import as_operator
from ..operators.terms import Term
from ..operators.text import format_term
from ..support import checks, limits
from ..support.errors import InputError, LimitError
from ..support.text_files import blaming


def targets_from_counts(counts: Mapping[Any, Any], operators: int | Iterable[str] = 2) -> Mapping[str, Any]:
    """Turn Qiskit's counts into targets with error bars.

    Parameters:
        counts: The outcomes of each measured basis, as in {"XXZ": {"010": 52, "110": 48}}. Both are in Qiskit's order,
            with qubit 0 rightmost, and a qubit with I is passed over. A basis may be a Qiskit `Pauli`, and its outcomes
            a `BitArray`.
        operators: A list of products such as "X0 Z2". A number asks for all that the bases hold on up to that many
            sites.

    It returns a table to give as `targets`, in which each operator is named by its text. Each value is the mean over
    all shots that measure it, and its error is one standard error.

    >>> lt.targets_from_counts({"Z": {"0": 75, "1": 25}})["Z0"]["value"]
    0.5
    """
    if not isinstance(counts, Mapping) or not counts:
        raise InputError(f'counts = {counts!r:.60} is no table of bases. Write it as {{"XZ": {{"01": 52, "11": 48}}}}.')
    bases = [_checked_basis(basis) for basis in counts]
    if len(set(map(len, bases))) > 1:
        raise InputError(f"the bases {min(bases, key=len)} and {max(bases, key=len)} differ in length. Pad with I.")
    wanted = _listed(operators)
    sums, shots = defaultdict[Term, float](float), defaultdict[Term, float](float)
    for basis, outcomes in zip(bases, counts.values(), strict=True):
        factors = [(j, "IXYZ".index(letter)) for j, letter in enumerate(reversed(basis)) if letter != "I"]
        with blaming(f"the counts of {basis}"):
            signs, weights = _outcomes(outcomes, len(basis))
        for term in _measured(factors, wanted):
            sums[term] += signs[:, [j for j, _ in term]].prod(axis=1) @ weights
            shots[term] += weights.sum()
    for term in () if isinstance(wanted, int) else wanted:
        if term not in shots:
            raise InputError(f"no basis measures {format_term(term)}. Add its counts, or leave it out.")
    order = sorted(shots, key=lambda term: (len(term), term)) if isinstance(wanted, int) else wanted
    targets = {format_term(term): _mean_and_error(float(sums[term]), float(shots[term])) for term in order}
    return OperatorTargets(targets, {name: f"the measured {name}" for name in targets})


def _mean_and_error(total: float, shots: float) -> dict[str, float]:
    """The error counts one more outcome of each sign, so that shots which all agree do not make it 0."""
    return {"value": total / shots, "error": math.sqrt((1 - (total / (shots + 2)) ** 2) / shots)}


def _checked_basis(basis: Any) -> str:
    label = str(basis).strip().upper()
    if not re.fullmatch("[IXYZ]+", label):
        raise InputError(f"the basis {basis!r:.60} is no label. Give one of I, X, Y and Z for each qubit, as in XXZ.")
    return label


def _listed(operators: Any) -> int | list[Term]:
    if not isinstance(operators, Iterable):
        return checks.integer("operators", operators, 1)
    terms: list[Term] = []
    for text in [operators] if isinstance(operators, str) else operators:
        found = as_operator(text, f"the operator {text!r:.40}", dimension=2, label_order="qiskit").terms
        if list(found.values()) != [1] or () in found:
            raise InputError(f"the operator {text!r:.40} is not one product of Paulis. Write it as X0 Z2.")
        terms += found
    return list(dict.fromkeys(terms))


def _measured(factors: list[tuple[int, int]], wanted: int | list[Term]) -> list[Term]:
    """The products that one basis measures."""
    if not isinstance(wanted, int):
        return list(filter(set(factors).issuperset, wanted))
    sizes = range(1, min(wanted, len(factors)) + 1)
    if (count := sum(math.comb(len(factors), size) for size in sizes)) > limits.MAX_MEASURED_TARGETS:
        raise LimitError(
            f"operators = {wanted} gives {count:,} targets for one basis, over the limit of "
            f"{limits.MAX_MEASURED_TARGETS:,}. Give a smaller number, or list the operators."
        )
    return [term for size in sizes for term in itertools.combinations(factors, size)]


def _outcomes(given: Any, qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """The signs as [outcome, qubit], and how often each outcome came."""
    table = given.get_counts() if hasattr(given, "get_counts") else given
    if not isinstance(table, Mapping):
        raise InputError(f"{given!r:.60} is no table of outcomes. Give a BitArray, or what get_counts() returns.")
    weights = np.array([checks.integer(f"the count of {key!r:.40}", count, 0) for key, count in table.items()], float)
    if not weights.sum():
        raise InputError("there are no shots. Leave this basis out.")
    bits = [_bits(outcome, qubits) for outcome in table]
    return 1.0 - 2 * (np.array([list(reversed(own)) for own in bits]) == "1"), weights


def _bits(outcome: Any, qubits: int) -> str:
    text = outcome.replace(" ", "") if isinstance(outcome, str) else ""
    if re.fullmatch("0x[0-9a-f]+", text) or isinstance(outcome, int | np.integer):
        text = f"{int(text, 16) if text else outcome:0{qubits}b}"
    if not re.fullmatch(f"[01]{{{qubits}}}", text):
        raise InputError(f"the outcome {outcome!r:.60} is not {qubits} bits. Give one for each letter of the basis.")
    return text
