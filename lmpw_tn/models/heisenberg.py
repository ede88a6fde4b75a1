"""Heisenberg models in Pauli units, with the total magnetisations X, Y and Z as charges."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..core.problem import Problem
from ..operators.terms import Operator, total
from ..support import checks, limits
from ..support.errors import InputError, LimitError
from .lattices import checked_shape, graph_bonds, lattice_bonds

_FRACTIONS = {f"{k}/2": k / 2 for k in range(1, 16)}


def heisenberg(
    shape: int | str | Sequence[int] | None = None,
    *,
    bonds: Sequence[Sequence[float]] | None = None,
    coupling: float = 1.0,
    next_nearest: float = 0.0,
    anisotropy: float = 1.0,
    periodic: bool = False,
    spin: float = 0.5,
    charges: Mapping[str, Any] | None = None,
    targets: Mapping[str, float] | None = None,
    label_order: str = "sites",
) -> Problem:
    """H = coupling · Σ Jᵢⱼ (XᵢXⱼ + YᵢYⱼ + anisotropy · ZᵢZⱼ), where X = 2Sˣ and so on.

    `shape` gives a chain or a grid, with Jᵢⱼ = 1 between neighbours and `next_nearest` beyond.
    `bonds` gives any graph as (i, j, Jᵢⱼ); a `shape` beside it only sets the number of sites.
    `charges` adds to X, Y and Z, or replaces one of them.
    """
    model: dict[str, Any] = {
        "kind": "heisenberg",
        "coupling": checks.finite("coupling", coupling),
        "next_nearest": checks.finite("next_nearest", next_nearest),
        "anisotropy": checks.finite("anisotropy", anisotropy),
        "periodic": checks.flag("periodic", periodic),
        "spin": checks.positive("spin", _FRACTIONS.get(str(spin).strip(), spin)),
    }
    dimension = _levels(model["spin"])
    sites = None
    if shape is not None:
        model["shape"] = checked_shape(shape)
        sites = math.prod(model["shape"])
    if bonds is not None:
        if model["next_nearest"] or model["periodic"]:
            raise InputError("next_nearest and periodic apply to a shape, not to bonds. List those bonds too.")
        edges = graph_bonds(bonds, sites)
        model["bonds"] = [list(edge) for edge in edges]
        sites = sites or max((j + 1 for _, j, _ in edges), default=None)
    elif shape is not None:
        edges = lattice_bonds(model["shape"], model["next_nearest"], model["periodic"])
    if sites is None:
        raise InputError("a Heisenberg model needs a shape, such as [100], or bonds, such as [[0, 1, 1.0]].")
    factors = {1: model["coupling"], 2: model["coupling"], 3: model["coupling"] * model["anisotropy"]}
    terms = {((i, k), (j, k)): weight * factor for i, j, weight in edges for k, factor in factors.items()}
    charges = checks.table("charges", charges, 'N = "Z0 + Z1"')
    own = {name: total(k, sites, dimension) for k, name in enumerate("XYZ", 1)}
    problem = Problem(
        Operator(terms, sites, dimension),
        {**own, **charges},
        targets,
        sites=sites,
        dimension=dimension,
        label_order=label_order,
    )
    problem.model = model
    problem.model_charges = frozenset(own) - frozenset(charges)
    return problem


def _levels(spin: float) -> int:
    if not (2 * spin).is_integer():
        raise InputError(f"spin = {spin} is not a multiple of 1/2. Give 0.5, 1, 1.5 and so on.")
    if 2 * spin + 1 > limits.MAX_SITE_DIMENSION:
        raise LimitError(f"spin = {spin} is over the limit of {(limits.MAX_SITE_DIMENSION - 1) / 2}. Lower it.")
    return round(2 * spin + 1)
