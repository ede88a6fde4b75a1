"""Any Hamiltonian, as the [model] of a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..core.problem import Problem
from ..support.errors import InputError


def operator_problem(
    hamiltonian: Any = None,
    *,
    qubits: int | None = None,
    dimension: Any = None,
    cell: int | None = None,
    bosons: Sequence[int] | None = None,
    charges: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    label_order: str = "sites",
) -> Problem:
    if hamiltonian is None:
        raise InputError('[model] of the kind "operator" has no hamiltonian. Add one, such as hamiltonian = "Z0 Z1".')
    layout = {"sites": qubits, "dimension": dimension, "cell": cell, "label_order": label_order, "bosons": bosons}
    return Problem(hamiltonian, charges, targets, **layout)
