"""What the named models share: their own charges beside the user's, and the table that builds them again."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core.problem import Problem
from ..operators.algebra import product_terms
from ..operators.periodic import cell_terms
from ..operators.terms import Operator, total
from ..support import checks
from .geometry import Geometry


def spin_charges(hamiltonian: Operator) -> dict[str, Operator]:
    return {name: total(k, hamiltonian.sites, hamiltonian.space) for k, name in enumerate("XYZ", 1)}


def particle_number(hamiltonian: Operator) -> Operator:
    terms = (pair for j in range(hamiltonian.sites) for pair in product_terms(1.0, [(j, "n")], hamiltonian.space))
    return hamiltonian.with_terms(terms)


def named_problem(
    model: dict[str, Any],
    hamiltonian: Operator,
    own: Mapping[str, Operator],
    charges: Mapping[str, Any] | None,
    targets: Mapping[str, Any] | None,
    label_order: str,
    geometry: Geometry | None = None,
) -> Problem:
    """The user's `charges` add to the model's `own`, or replace one of them."""
    charges = checks.table("charges", charges, 'N = "Z0 + Z1"')
    size: dict[str, Any] = {"sites": hamiltonian.sites}
    if geometry is not None and (cell := geometry.cell):
        hamiltonian = cell_terms(hamiltonian, cell)
        own = {name: cell_terms(charge, cell) for name, charge in own.items()}
        size = {"cell": cell}
    every, space = {**own, **charges}, hamiltonian.space
    problem = Problem(hamiltonian, every, targets, dimension=space, label_order=label_order, bosons=(), **size)
    problem.model, problem.model_charges = model, frozenset(own) - frozenset(charges)
    problem.positions = None if geometry is None else geometry.positions
    return problem
