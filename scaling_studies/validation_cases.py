"""A seeded set of tn problems with independent answers, across all the kinds that the backend takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import lmpw_tn as lt

from .free_fermions import Answer, ising_chain, xx_chain

Rng = np.random.Generator
ClosedForm = Callable[[float], Answer] | None


@dataclass(frozen=True)
class Case:
    kind: str
    problem: lt.Problem
    options: dict[str, Any]
    closed_form: ClosedForm

    def answer(self) -> tuple[float, float]:
        """Energy and free energy, from free fermions or else by diagonalisation."""
        temperature = self.options["temperature"]
        found = (
            self.closed_form(temperature)
            if self.closed_form
            else lt.solve(self.problem, temperature=temperature, backend="exact")
        )
        assert found.free_energy is not None
        return found.energy, found.free_energy


def _total(letter: str, sites: int, sign: int = 1) -> str:
    return " ".join(f"{sign**j:+d} {letter}{j}" for j in range(sites))


def _vector(rng: Rng, most: float) -> dict[str, float]:
    direction = rng.normal(size=3)
    length = most * rng.choice([0.0, 0.05, 0.15, 0.4, 0.7, 0.97])
    return dict(zip("XYZ", (length * direction / np.linalg.norm(direction)).tolist(), strict=True))


def chain(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    sites = int(rng.integers(2, 13))
    return lt.heisenberg(sites, coupling=float(rng.choice([1, -1, 2.5])), targets=_vector(rng, sites)), None


def next_nearest(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    sites = int(rng.integers(7, 13))
    return lt.heisenberg(sites, next_nearest=rng.uniform(-0.5, 1), targets=_vector(rng, sites)), None


def xxz_ring(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    sites = int(rng.integers(6, 11))
    return lt.heisenberg(
        sites, periodic=True, anisotropy=rng.uniform(-1.5, 2), targets={"Z": sites * rng.uniform(-0.7, 0.7)}
    ), None


def grid(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    shape = [[2, 4], [5, 2], [3, 3], [2, 6]][rng.integers(4)]
    return lt.heisenberg(
        shape, next_nearest=float(rng.choice([0, 0.5])), targets=_vector(rng, shape[0] * shape[1])
    ), None


def graph(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    pairs = {tuple(sorted(rng.choice(9, 2, replace=False).tolist())) for _ in range(13)}
    return lt.heisenberg(9, bonds=[(i, j, rng.uniform(-1, 1)) for i, j in sorted(pairs)], targets=_vector(rng, 9)), None


def spin_one(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    sites = int(rng.integers(4, 8))
    return lt.heisenberg(sites, spin=1, coupling=0.25, targets=_vector(rng, 2 * sites)), None


def long_xx(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    sites = int(rng.integers(16, 49))
    couplings = 1 - rng.choice([0.0, 0.6]) * rng.random(sites - 1)
    target = sites * rng.uniform(0, 0.9)
    bonds = [(j, j + 1, value) for j, value in enumerate(couplings)]
    problem = lt.heisenberg(bonds=bonds, anisotropy=0, targets={"Z": target})
    return problem, lambda temperature: xx_chain(couplings, target, temperature)


def long_ising(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    sites = int(rng.integers(12, 41))
    couplings = 1 - rng.choice([0.0, 0.5]) * rng.random(sites - 1)
    target = sites * rng.uniform(0.2, 0.9)
    hamiltonian = " ".join(f"- {value} Z{j} Z{j + 1}" for j, value in enumerate(couplings))
    problem = lt.Problem(hamiltonian, {"X": _total("X", sites)}, {"X": target})
    return problem, lambda temperature: ising_chain(couplings, target, temperature)


def not_conserved(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    """A staggered magnetisation, one site's Z, or a correlator."""
    charge, most = [(_total("Z", 8, -1), 6.0), ("Z3", 0.8), ("Z1 Z6", 0.7)][rng.integers(3)]
    return lt.heisenberg(8, charges={"Q": charge}, targets={"Q": most * rng.uniform(-1, 1)}), None


def in_a_field(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    base = lt.heisenberg(7)
    hamiltonian = base.hamiltonian + rng.uniform(0.3, 1) * base.charges["Z"]
    return lt.Problem(hamiltonian, base.charges, {"X": rng.uniform(0.5, 3), "Z": rng.uniform(-2, 2)}), None


def complex_terms(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    twist = rng.uniform(0.3, 1)
    text = " ".join(
        f"+ X{j} X{j + 1} + Y{j} Y{j + 1} + 0.6 Z{j} Z{j + 1} + {twist} X{j} Y{j + 1} - {twist} Y{j} X{j + 1}"
        for j in range(8)
    )
    return lt.Problem(text + " + 0.4 X0 Y4 - 0.4 Y0 X4", {"Z": _total("Z", 9)}, {"Z": rng.uniform(-5, 5)}), None


def many_site(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    """Cluster stabilizers on a ring, with a charge that does not commute with them."""
    text = " ".join(f"- {rng.uniform(0.5, 1)} Z{(j - 1) % 8} X{j} Z{(j + 1) % 8}" for j in range(8))
    letter = "XYZ"[rng.integers(3)]
    return lt.Problem(text, {"Q": _total(letter, 8)}, {"Q": rng.uniform(1, 5)}), None


def two_charges(rng: Rng) -> tuple[lt.Problem, ClosedForm]:
    """A ladder whose legs exchange no spin, so that each leg's magnetisation is conserved."""
    hops = [f"+ X{j} X{j + 2} + Y{j} Y{j + 2}" for j in range(6)]
    rungs = [f"+ {rng.uniform(0.3, 1)} Z{j} Z{j + 1}" for j in range(0, 8, 2)]
    charges = {"A": "Z0 + Z2 + Z4 + Z6", "B": "Z1 + Z3 + Z5 + Z7"}
    return lt.Problem(" ".join(hops + rungs), charges, {"A": rng.uniform(-3, 3), "B": rng.uniform(-3, 3)}), None


KINDS = (
    chain,
    long_xx,
    next_nearest,
    long_ising,
    xxz_ring,
    not_conserved,
    grid,
    complex_terms,
    graph,
    many_site,
    spin_one,
    in_a_field,
    two_charges,
)


def case(index: int, seed: int = 0) -> Case:
    rng = np.random.default_rng([seed, index])
    kind = KINDS[index % len(KINDS)]
    problem, closed_form = kind(rng)
    options: dict[str, Any] = {
        "temperature": float(rng.choice([0, 0.05, 0.1, 0.25, 0.5, 1, 3, 10])),
        "accuracy": float(rng.choice([1e-2, 1e-3, 1e-3, 1e-4, 1e-4, 1e-4, 1e-5, 1e-6])),
    }
    if rng.random() < 0.25:
        options["max_bond"] = int(rng.choice([6, 12, 24, 48]))
    return Case(kind.__name__, problem, options, closed_form)
