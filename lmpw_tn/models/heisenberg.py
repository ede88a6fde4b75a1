"""Heisenberg models in Pauli units, with the total magnetisations X, Y and Z as charges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..operators.algebra import product_terms
from ..operators.spaces import Space
from ..operators.terms import Operator, Term
from ..support import checks, limits
from ..support.errors import InputError, LimitError
from .geometry import geometry_of
from .named import named_problem, spin_charges

_FRACTIONS = {f"{k}/2": k / 2 for k in range(1, 16)}


def heisenberg(
    shape: int | str | Sequence[int | str] | None = None,
    *,
    bonds: Sequence[Sequence[float]] | None = None,
    lattice: str = "square",
    coupling: float = 1.0,
    next_nearest: float = 0.0,
    anisotropy: float = 1.0,
    periodic: bool | Sequence[bool] = False,
    spin: float | Sequence[float] = 0.5,
    field: Sequence[float] = (0, 0, 0),
    single_ion: float = 0.0,
    cell: int | None = None,
    charges: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    label_order: str = "sites",
) -> Problem:
    """Build a Heisenberg model, with the total spins X, Y and Z as its charges.

    H = coupling · Σ Jᵢⱼ (XᵢXⱼ + YᵢYⱼ + anisotropy · ZᵢZⱼ) − field·(ΣX, ΣY, ΣZ) + single_ion · ΣZⱼ², with X = 2Sˣ.

    Parameters:
        shape: The unit cells along each of up to three sides. The first side may be "infinite".
        bonds: Any graph instead, as a list of (i, j, Jᵢⱼ) or from networkx or rustworkx. A `shape` beside it sets the
            number of sites.
        lattice: One of "square", "triangular", "honeycomb" and "kagome". Neighbours have Jᵢⱼ = 1.
        coupling, anisotropy, field, single_ion: The coefficients of H above.
        next_nearest: The Jᵢⱼ of sites at the second distance.
        periodic: Whether the sides are closed, as one value or one for each side.
        spin: The spin of a site, or a list that is repeated along the sites.
        cell: The sites after which the charges of an infinite chain repeat. By default that is one row.
        charges, targets, label_order: Further charges, the targets, and the order of labels, as in `Problem`. A charge
            named X, Y or Z replaces the model's own.

    It returns a `Problem`.

    >>> lt.heisenberg([2, 3], next_nearest=0.5, targets={"Z": 1})
    <Problem on 6 sites with targets {'Z': 1.0}>
    """
    repeat = max(1, len(spin)) if isinstance(spin, list | tuple | np.ndarray) else 1
    geometry = geometry_of(shape, bonds, lattice, periodic, next_nearest, cell, repeat)
    model: dict[str, Any] = {
        "kind": "heisenberg",
        "coupling": checks.finite("coupling", coupling),
        "anisotropy": checks.finite("anisotropy", anisotropy),
        "spin": _spins(spin, geometry.sites),
        **geometry.keys,
    }
    sites, space = geometry.sites, Space.of(map(_levels, np.ravel(model["spin"]).tolist()))
    factors = {1: model["coupling"], 2: model["coupling"], 3: model["coupling"] * model["anisotropy"]}
    terms: list[tuple[Term, complex]] = [
        (((i, k), (j, k)), weight * factor) for i, j, weight in geometry.bonds for k, factor in factors.items()
    ]
    if any(pulls := _checked_field(field)):
        model["field"] = pulls
        terms += [(((j, k),), -pull) for j in range(sites) for k, pull in enumerate(pulls, 1)]
    if single_ion := checks.finite("single_ion", single_ion):
        model["single_ion"] = single_ion
        squares = (pair for j in range(sites) for pair in product_terms(1.0, [(j, 3), (j, 3)], space))
        terms += [(term, single_ion * value.real) for term, value in squares]
    hamiltonian = Operator(terms, sites, space)
    return named_problem(model, hamiltonian, spin_charges(hamiltonian), charges, targets, label_order, geometry)


def _spins(spin: Any, sites: int) -> float | list[float]:
    spin = spin.tolist() if isinstance(spin, np.ndarray) else spin
    listed = isinstance(spin, list | tuple)
    if listed and not 0 < len(spin) <= sites:
        raise InputError(f"spin lists {len(spin)} values, but the model has {sites} sites. Give 1 to {sites}.")
    values = [checks.positive("spin", _FRACTIONS.get(str(one).strip(), one)) for one in (spin if listed else [spin])]
    return values if listed else values[0]


def _checked_field(field: Any) -> list[float]:
    if not isinstance(field, list | tuple | np.ndarray) or len(field) != 3:
        raise InputError(
            f"field = {field!r:.60} is not three numbers. Give its parts along X, Y and Z, as [0, 0, 0.3]."
        )
    return [checks.finite("a part of field", part) for part in field]


def _levels(spin: float) -> int:
    if not (2 * spin).is_integer():
        raise InputError(f"spin = {spin} is not a multiple of 1/2. Give 0.5, 1, 1.5 and so on.")
    if 2 * spin + 1 > limits.MAX_SITE_DIMENSION:
        raise LimitError(f"spin = {spin} is over the limit of {(limits.MAX_SITE_DIMENSION - 1) / 2}. Lower it.")
    return round(2 * spin + 1)
