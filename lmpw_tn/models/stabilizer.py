"""Stabilizer thermodynamic systems: H = −Σ γᵢSᵢ, with logical operators as charges."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..core.problem import Problem
from ..core.target_tables import with_table
from ..operators.convert import as_operator, describe, fit
from ..operators.terms import Operator, total
from ..support import checks
from ..support.errors import InputError
from . import codes
from .codes import Code


def stabilizer_problem(
    code: Code | str | None = None,
    *,
    distance: int | None = None,
    all_checks: bool = False,
    generators: Sequence[Any] | None = None,
    checks_x: Any = None,
    checks_z: Any = None,
    logical_x: Sequence[Any] | None = None,
    logical_z: Sequence[Any] | None = None,
    weights: Sequence[float] | float | None = None,
    logical_charges: Mapping[str, Any] | None = None,
    charges: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    label_order: str = "sites",
) -> Problem:
    """Build the problem of a stabilizer code, with H = −Σ γᵢSᵢ and logical operators as its charges.

    Parameters:
        code: A `Code`, or the name of one.
        distance, all_checks, weights: These go with a name, as in the function `code`.
        generators, checks_x, checks_z, logical_x, logical_z: These give a code of your own instead, as in `Code`.
        logical_charges: Operators on the logical qubits, by name.
        charges: Operators on the physical qubits, by name.
        targets: Their values by name. A name may also be a logical Pauli label such as "XZ", or X, Y or Z for an
            encoded total magnetisation.
        label_order: With "qiskit", qubit 0 is the rightmost letter of a label.

    It returns a `Problem`.

    >>> round(lt.solve(lt.stabilizer_problem("five-qubit", targets={"Z": 0.5}), temperature=0).energy, 6)
    -4.0
    """
    matrices = {"checks_x": checks_x, "checks_z": checks_z}
    own = {"generators": generators, **matrices, "logical_x": logical_x, "logical_z": logical_z}
    named = {"distance": distance, "all_checks": checks.flag("all_checks", all_checks) or None}
    if code is None and generators is None and checks_x is None and checks_z is None:
        raise InputError(
            'a stabilizer model needs a code, such as code = "five-qubit", or generators, or checks_x and checks_z.'
        )
    unused = named if code is None else own | named | {"weights": weights} if isinstance(code, Code) else own
    for name, value in unused.items():
        if value is not None:
            raise InputError(
                f"{name} does not apply beside {'your own checks' if code is None else 'this code'}. Keep one of them."
            )
    if code is None:
        code = Code(generators, logical_x, logical_z, weights, **matrices, label_order=label_order)
    elif not isinstance(code, Code):
        code = codes.code(code, distance, weights, all_checks=all_checks)
    k = code.logical_qubits
    physical = checks.table("charges", charges, 'N = "Z0 + Z1"')
    combined = {}
    for name, source in checks.table("logical_charges", logical_charges, 'M = "X0 + Z1"').items():
        where = f"logical charge {name}"
        combined[name] = fit(as_operator(source, where, dimension=2, label_order=label_order), where, k)
    for name in combined.keys() & physical.keys():
        raise InputError(f"{name!r} names both a charge and a logical charge. Rename one.")
    logical = {letter: total(element, 1) for element, letter in enumerate("XYZ", 1)} if k == 1 else {}
    for name in (targets := with_table(targets)):
        is_physical = name in targets.places and not (name.isalpha() and len(name) in (1, k))
        if checks.known_name(name, [*physical, *combined]) is None and not is_physical:
            logical[name.strip().upper()] = _labelled(name, k)
    encoded = {
        name: code.operator([(value.real, code.logical(term)) for term, value in operator.terms.items()])
        for name, operator in (logical | combined).items()
    }
    hamiltonian = code.operator(list(zip((-code.weights).tolist(), code.generators, strict=True)))
    problem = Problem(hamiltonian, encoded | physical, targets, sites=code.qubits, label_order=label_order)
    problem.code, problem.notes = code, problem.notes + code.notes
    problem.model = {"kind": "stabilizer", **code.model}
    if combined:
        problem.model["logical_charges"] = {name: describe(operator) for name, operator in combined.items()}
    problem.model_charges = frozenset(encoded) - frozenset(physical)
    return problem


def _labelled(name: str, k: int) -> Operator:
    label = name.strip().upper()
    if k and label in ("X", "Y", "Z"):
        return total("IXYZ".index(label), k)
    if len(label) != k or not re.fullmatch("[IXYZ]+", label):
        raise InputError(
            f"the target {name!r} belongs to no charge. "
            f"This code has {k} logical qubit{'' if k == 1 else 's'}: use a label with one of "
            "I, X, Y, Z for each, or define the name under [charges] or [model.logical_charges]."
        )
    return as_operator(label, f"the target {name}")
