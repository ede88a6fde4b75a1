"""A seeded set of tn problems with independent answers, across all the kinds that the backend takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import lmpw_tn as lt

from . import validation_cold, validation_infinite, validation_long, validation_particles, validation_wide
from .validation_long import Rng, Solvable

_TEMPERATURES = (0, 0, 0, 0.05, 0.1, 0.25, 0.5, 1, 3, 10)
SPIN_CASES, FINITE_CASES, INFINITE_CASES, ISOTROPIC_CASES, COLD_CASES, WIDE_CASES, CASES = (
    320,
    482,
    552,
    612,
    684,
    764,
    864,
)
"""Where each part of the set ends."""


@dataclass(frozen=True)
class Truth:
    """What a result is checked against. Each μ is a range, since it need not be unique."""

    energy: float
    free_energy: float
    mu: dict[str, tuple[float, float]]
    free_charges: dict[str, float]
    """Those that are unique."""
    charges_at: Callable[[np.ndarray], Any] | None
    """The true ⟨Q⟩ at any μ, above T = 0."""
    observables: list[tuple[lt.Operator, float]]
    """Operators and their means, for `state.estimate`. The first is H itself, unless the chain is infinite."""


@dataclass(frozen=True)
class Case:
    kind: str
    problem: lt.Problem
    options: dict[str, Any]
    solvable: Solvable | None
    """None for a problem that is small enough to diagonalise."""

    def truth_at(self, temperature: float) -> Truth:
        if self.solvable is None:
            return _diagonalised(self.problem, temperature, self.options.get("sharp"))
        unit, probe = self.solvable.unit, self.solvable.probe
        found = self.solvable.answer(temperature / unit)
        return Truth(
            unit * found.energy,
            unit * found.free_energy,
            dict.fromkeys(self.problem.names, (unit * found.mu_range[0], unit * found.mu_range[1])),
            {} if found.profile is None or probe is None else {"W": probe @ found.profile},
            (lambda mu: found.charge_at(mu[0] / unit))
            if found.charge_at and temperature and self.problem.names
            else None,
            [] if self.problem.cell else [(self.problem.hamiltonian, unit * found.energy)],
        )


def _diagonalised(problem: lt.Problem, temperature: float, sharp: list[str] | None) -> Truth:
    found = lt.solve(problem, temperature=temperature, backend="exact", sharp=sharp)
    widths = {name: found.errors["mu"][name] for name in problem.names}
    backend = lt.make_backend(problem, temperature, backend="exact", sharp=sharp) if temperature else None

    def charges_at(mu: np.ndarray) -> np.ndarray:
        varying, charges = np.isin(problem.names, backend.problem.names), problem.target_values.copy()
        charges[varying] = backend.evaluate(mu[varying]).charges
        return charges

    terms = [term for term in problem.hamiltonian.terms if term and temperature]
    single_terms = [problem.hamiltonian.with_terms({term: 1.0}) for term in terms[:: 1 + len(terms) // 3]]
    return Truth(
        found.energy,
        found.free_energy,
        {name: (found.mu[name] - width, found.mu[name] + width) for name, width in widths.items()},
        {name: found.charges[name] for name in problem.free_charges if temperature},
        backend and charges_at,
        [(operator, found.state.expectation(operator)) for operator in (problem.hamiltonian, *single_terms)],
    )


def _total(letter: str, sites: int, sign: int = 1) -> str:
    return " ".join(f"{sign**j:+d} {letter}{j}" for j in range(sites))


def _vector(rng: Rng, most: float) -> dict[str, float]:
    direction = rng.normal(size=3)
    length = most * rng.choice([0.0, 0.05, 0.15, 0.4, 0.7, 0.97])
    return dict(zip("XYZ", (length * direction / np.linalg.norm(direction)).tolist(), strict=True))


def chain(rng: Rng) -> lt.Problem:
    sites = int(rng.integers(2, 13))
    return lt.heisenberg(sites, coupling=float(rng.choice([1, -1, 2.5])), targets=_vector(rng, sites))


def next_nearest(rng: Rng) -> lt.Problem:
    sites = int(rng.integers(7, 13))
    return lt.heisenberg(sites, next_nearest=rng.uniform(-0.5, 1), targets=_vector(rng, sites))


def xxz_ring(rng: Rng) -> lt.Problem:
    sites = int(rng.integers(6, 11))
    return lt.heisenberg(
        sites, periodic=True, anisotropy=rng.uniform(-1.5, 2), targets={"Z": sites * rng.uniform(-0.7, 0.7)}
    )


def grid(rng: Rng) -> lt.Problem:
    shape = [[2, 4], [5, 2], [3, 3], [2, 6]][rng.integers(4)]
    return lt.heisenberg(shape, next_nearest=float(rng.choice([0, 0.5])), targets=_vector(rng, shape[0] * shape[1]))


def graph(rng: Rng) -> lt.Problem:
    pairs = {tuple(sorted(rng.choice(9, 2, replace=False).tolist())) for _ in range(13)}
    return lt.heisenberg(9, bonds=[(i, j, rng.uniform(-1, 1)) for i, j in sorted(pairs)], targets=_vector(rng, 9))


def spin_one(rng: Rng) -> lt.Problem:
    sites = int(rng.integers(4, 8))
    return lt.heisenberg(sites, spin=1, coupling=0.25, targets=_vector(rng, 2 * sites))


def isotropic(rng: Rng) -> lt.Problem:
    """Targets of about one standard deviation, which a last tilt of a state of multiplets may or may not reach."""
    spin, most = [(0.5, 12), (0.5, 12), (0.5, 12), (1, 7), ([0.5, 1], 8), (1.5, 5)][rng.integers(6)]
    sites = int(rng.integers(max(4, most - 3), most + 1))
    pairs = [(j, j + 1) for j in range(sites - 1)] + [(0, sites - 1), (1, 4), (0, 2)][: rng.integers(4)]
    strengths = [np.ones(len(pairs)), -np.ones(len(pairs)), rng.normal(size=len(pairs)), rng.random(len(pairs)) ** 3]
    bonds = [
        (*pair, value)
        for pair, value in zip(pairs, strengths[rng.integers(4)].tolist(), strict=True)
        if pair[1] < sites
    ]
    spins, direction = np.resize(spin, sites).tolist(), rng.normal(size=3)
    targets = rng.choice([0, 0.01, 0.5, 1, 1.5, 2.5]) * direction / np.linalg.norm(direction)
    return lt.heisenberg(sites, bonds=bonds, spin=spins, targets=dict(zip("XYZ", targets.tolist(), strict=True)))


def quantum_glass(rng: Rng) -> lt.Problem:
    """Three legs of random Ising bonds in random fields, with a weak transverse field or weak hopping."""
    bonds = [(j, j + 3) for j in range(6)] + [(j, j + 1) for j in range(9) if (j + 1) % 3]
    text = " ".join(f"{rng.normal():+f} Z{i} Z{j}" for i, j in bonds)
    text += " ".join(f" {0.3 * rng.normal():+f} Z{j}" for j in range(9))
    if rng.random() < 0.5:
        return lt.Problem(text, {"X": _total("X", 9)}, {"X": rng.uniform(0.3, 3)})
    hops = " ".join(f"+ 0.05 X{i} X{j} + 0.05 Y{i} Y{j}" for i, j in bonds)
    return lt.Problem(f"{text} {hops}", {"Z": _total("Z", 9)}, {"Z": rng.uniform(-5, 5)})


def not_conserved(rng: Rng) -> lt.Problem:
    """A staggered magnetisation, one site's Z, or a correlator."""
    charge, most = [(_total("Z", 8, -1), 6.0), ("Z3", 0.8), ("Z1 Z6", 0.7)][rng.integers(3)]
    return lt.heisenberg(8, charges={"Q": charge}, targets={"Q": most * rng.uniform(-1, 1)})


def in_a_field(rng: Rng) -> lt.Problem:
    base = lt.heisenberg(7)
    hamiltonian = base.hamiltonian + rng.uniform(0.3, 1) * base.charges["Z"]
    return lt.Problem(hamiltonian, base.charges, {"X": rng.uniform(0.5, 3), "Z": rng.uniform(-2, 2)})


def complex_terms(rng: Rng) -> lt.Problem:
    twist = rng.uniform(0.3, 1)
    text = " ".join(
        f"+ X{j} X{j + 1} + Y{j} Y{j + 1} + 0.6 Z{j} Z{j + 1} + {twist} X{j} Y{j + 1} - {twist} Y{j} X{j + 1}"
        for j in range(8)
    )
    return lt.Problem(text + " + 0.4 X0 Y4 - 0.4 Y0 X4", {"Z": _total("Z", 9)}, {"Z": rng.uniform(-5, 5)})


def many_site(rng: Rng) -> lt.Problem:
    """Cluster stabilizers on a ring, with a charge that does not commute with them."""
    text = " ".join(f"- {rng.uniform(0.5, 1)} Z{(j - 1) % 8} X{j} Z{(j + 1) % 8}" for j in range(8))
    letter = "XYZ"[rng.integers(3)]
    return lt.Problem(text, {"Q": _total(letter, 8)}, {"Q": rng.uniform(1, 5)})


def two_charges(rng: Rng) -> lt.Problem:
    """A ladder whose legs exchange no spin, so that each leg's magnetisation is conserved."""
    hops = [f"+ X{j} X{j + 2} + Y{j} Y{j + 2}" for j in range(6)]
    rungs = [f"+ {rng.uniform(0.3, 1)} Z{j} Z{j + 1}" for j in range(0, 8, 2)]
    charges = {"A": "Z0 + Z2 + Z4 + Z6", "B": "Z1 + Z3 + Z5 + Z7"}
    return lt.Problem(" ".join(hops + rungs), charges, {"A": rng.uniform(-3, 3), "B": rng.uniform(-3, 3)})


SMALL_KINDS = (
    chain,
    next_nearest,
    xxz_ring,
    not_conserved,
    grid,
    complex_terms,
    graph,
    many_site,
    spin_one,
    in_a_field,
    two_charges,
    quantum_glass,
)


def _kind(index: int) -> Any:
    """Of the first cases, three in five are long. Of the next, one in three.

    Then come infinite, isotropic, cold and wide ones. The last are of all the earlier kinds, at loose accuracies.
    """
    if index >= WIDE_CASES:
        return _kind(151 * index % COLD_CASES)
    if index >= COLD_CASES:
        return validation_wide.KINDS[(index - COLD_CASES) % len(validation_wide.KINDS)]
    if index >= ISOTROPIC_CASES:
        return validation_cold.KINDS[(index - ISOTROPIC_CASES) % len(validation_cold.KINDS)]
    if index >= INFINITE_CASES:
        return isotropic
    if index >= FINITE_CASES:
        return validation_infinite.KINDS[(index - FINITE_CASES) % len(validation_infinite.KINDS)]
    if index >= SPIN_CASES:
        block, place = divmod(index - SPIN_CASES, 3)
        kinds = validation_particles.SMALL_KINDS if place else validation_particles.LONG_KINDS
        return kinds[(2 * block + place - 1 if place else block) % len(kinds)]
    block, place = divmod(index, 5)
    if place < 3:
        return validation_long.KINDS[(3 * block + place) % len(validation_long.KINDS)]
    return SMALL_KINDS[(2 * block + place - 3) % len(SMALL_KINDS)]


def case(index: int, seed: int = 0) -> Case:
    rng, kind = np.random.default_rng([seed, index]), _kind(index)
    drawn = kind(rng)
    problem, solvable = getattr(drawn, "problem", drawn), drawn if isinstance(drawn, Solvable) else None
    temperature = solvable.unit * rng.choice(solvable.temperatures) if solvable else rng.choice(_TEMPERATURES)
    accuracies = [1e-2, 1e-3, 1e-3, 1e-4, 1e-4, 1e-4, 1e-4, 1e-5]
    accuracies += [] if solvable and temperature else [1e-6]  # a long cooling that fine takes minutes
    if index >= WIDE_CASES:
        accuracies = list(validation_wide.LOOSE_ACCURACIES)
    elif solvable and solvable.accuracies:
        accuracies = list(solvable.accuracies)
    options: dict[str, Any] = {"temperature": float(temperature), "accuracy": float(rng.choice(accuracies))}
    if rng.random() < 0.2:
        options["max_bond"] = int(rng.choice([6, 12, 24, 48]))
    if sharp := getattr(drawn, "sharp", ()):
        options["sharp"] = list(sharp)
    return Case(kind.__name__, problem, options, solvable)
