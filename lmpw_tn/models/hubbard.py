"""The Hubbard models of electrons and of bosons."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..core.problem import Problem
from ..operators.algebra import Factor, product_terms
from ..operators.sites import ELECTRON
from ..operators.spaces import Space
from ..operators.terms import Operator, Term
from ..support import checks, limits
from ..support.errors import InputError, LimitError
from .geometry import Geometry, geometry_of
from .named import named_problem, particle_number, spin_charges


def hubbard(
    shape: int | str | Sequence[int | str] | None = None,
    *,
    bonds: Sequence[Sequence[float]] | None = None,
    lattice: str = "square",
    next_nearest: float = 0.0,
    periodic: bool | Sequence[bool] = False,
    hopping: float = 1.0,
    interaction: float | None = None,
    cell: int | None = None,
    charges: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    label_order: str = "sites",
) -> Problem:
    """Build a Hubbard model, H = −hopping · Σ tᵢⱼ (c†ᵢσ cⱼσ + h.c.) + interaction · Σ n↑n↓.

    Its charges are N, and the spins X, Y and Z with Z = N↑ − N↓. Site j holds the modes 2j (↑) and 2j + 1 (↓).

    Parameters:
        shape, bonds, lattice, next_nearest, periodic, cell: The geometry, as in `heisenberg`. The bonds give tᵢⱼ.
        hopping, interaction: The t and U of H. The interaction must be given.
        charges, targets, label_order: Further charges, the targets, and the order of labels, as in `Problem`.

    It returns a `Problem`.

    >>> round(lt.solve(lt.hubbard(2, interaction=3, targets={"N": 2}), temperature=0).energy, 6)
    -1.0
    """
    geometry = geometry_of(shape, bonds, lattice, periodic, next_nearest, cell)
    model = _model("hubbard", geometry, hopping, interaction)
    hamiltonian = _hamiltonian(model, geometry, Space.of(ELECTRON), ["c↑", "c↓"], (1.0, ["n↑", "n↓"]))
    own = {"N": particle_number(hamiltonian), **spin_charges(hamiltonian)}
    return named_problem(model, hamiltonian, own, charges, targets, label_order, geometry)


def bose_hubbard(
    shape: int | str | Sequence[int | str] | None = None,
    *,
    bonds: Sequence[Sequence[float]] | None = None,
    lattice: str = "square",
    next_nearest: float = 0.0,
    periodic: bool | Sequence[bool] = False,
    hopping: float = 1.0,
    interaction: float | None = None,
    max_occupation: int = 4,
    cell: int | None = None,
    charges: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    label_order: str = "sites",
) -> Problem:
    """Build a Bose–Hubbard model, H = −hopping · Σ tᵢⱼ (b†ᵢ bⱼ + h.c.) + (interaction/2) · Σ n(n − 1), with the charge
    N.

    Parameters:
        shape, bonds, lattice, next_nearest, periodic, cell: The geometry, as in `heisenberg`. The bonds give tᵢⱼ.
        hopping, interaction: The t and U of H. The interaction must be given.
        max_occupation: The most bosons on a site. A result says so if that cutoff matters.
        charges, targets, label_order: Further charges, the targets, and the order of labels, as in `Problem`.

    It returns a `Problem`.

    >>> round(lt.solve(lt.bose_hubbard(2, interaction=3, targets={"N": 2}), temperature=0, sharp="N").energy, 6)
    -1.0
    """
    geometry = geometry_of(shape, bonds, lattice, periodic, next_nearest, cell)
    model = _model("bose-hubbard", geometry, hopping, interaction)
    model["max_occupation"] = most = checks.integer("max_occupation", max_occupation, 1)
    if most >= limits.MAX_SITE_DIMENSION:
        raise LimitError(f"max_occupation = {most} is over the limit of {limits.MAX_SITE_DIMENSION - 1}. Lower it.")
    hamiltonian = _hamiltonian(model, geometry, Space.of(most + 1), ["b"], (0.5, ["b^", "b^", "b", "b"]))
    own = {"N": particle_number(hamiltonian)}
    problem = named_problem(model, hamiltonian, own, charges, targets, label_order, geometry)
    problem.truncated, problem.bosons = True, tuple(range(problem.cell or problem.sites))
    return problem


def _model(kind: str, geometry: Geometry, hopping: Any, interaction: Any) -> dict[str, Any]:
    if interaction is None:
        raise InputError(f"the {kind} model has no interaction. Give U, as in interaction = 4, or 0 for none.")
    strengths = {"hopping": checks.finite("hopping", hopping), "interaction": checks.finite("interaction", interaction)}
    return {"kind": kind, **strengths, **geometry.keys}


def _hamiltonian(
    model: Mapping[str, Any], geometry: Geometry, space: Space, lowering: list[str], repulsion: tuple[float, list[str]]
) -> Operator:
    """`repulsion` is a factor and a product on one site."""
    hops: list[list[Factor]] = [[(i, f"{name}^"), (1 - i, name)] for name in lowering for i in (0, 1)]
    bond = Operator((pair for hop in hops for pair in product_terms(-model["hopping"], hop, space)), 2, space).terms
    site = product_terms(repulsion[0] * model["interaction"], [(0, name) for name in repulsion[1]], space)
    limits.check_terms(len(bond) * len(geometry.bonds) + len(site) * geometry.sites)
    terms: list[tuple[Term, complex]] = [
        (((i, a), (j, b)), weight * value)
        for i, j, weight in geometry.bonds
        for ((_, a), (_, b)), value in bond.items()
    ]
    terms += [(tuple((j, k) for _, k in term), value) for j in range(geometry.sites) for term, value in site]
    return Operator(terms, geometry.sites, space)
