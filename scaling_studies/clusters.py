"""Seeded clusters of many kinds. Each function gives one whose Hilbert space is about that of so many qubits."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import lmpw_tn as lt

Rng = np.random.Generator
Cluster = tuple[lt.Problem, dict[str, Any]]
"""A problem, and the options that belong to it."""


def _total(letter: str, sites: int, sign: int = 1) -> str:
    return " ".join(f"{sign**j:+} {letter}{j}" for j in range(sites))


def _bonds(pairs: Iterable[tuple[int, int, float]], letters: str = "XYZ") -> str:
    return " ".join(f"{value:+.17g} {a}{i} {a}{j}" for i, j, value in pairs for a in letters)


def _vector(rng: Rng, sites: int) -> dict[str, float]:
    return dict(zip("XYZ", (rng.uniform(0.03, 0.25) * sites * rng.uniform(-1, 1, 3)).tolist(), strict=True))


def _shape(sites: int) -> list[int]:
    width = max(w for w in range(1, int(sites**0.5) + 1) if sites % w == 0)
    return [width, sites // width] if width > 1 else _shape(sites - 1)


def chain(rng: Rng, qubits: int) -> Cluster:
    periodic, next_nearest = bool(rng.integers(2)), float(rng.choice([0, 0.4]))
    return lt.heisenberg(qubits, periodic=periodic, next_nearest=next_nearest, targets=_vector(rng, qubits)), {}


def frustrated_grid(rng: Rng, qubits: int) -> Cluster:
    return lt.heisenberg(_shape(qubits), next_nearest=rng.uniform(0.3, 0.7), targets=_vector(rng, qubits)), {}


def random_graph(rng: Rng, qubits: int) -> Cluster:
    pairs = [(i, j, rng.normal()) for i, j in itertools.combinations(range(qubits), 2) if rng.random() < 3 / qubits]
    fields = " ".join(f"{0.3 * rng.normal():+.17g} Z{j}" for j in range(qubits))
    return lt.Problem(f"{_bonds(pairs)} {fields}", {"Z": _total("Z", qubits)}, {"Z": rng.uniform(-4, 4)}), {}


def trapped_ions(rng: Rng, qubits: int) -> Cluster:
    power = rng.uniform(0.5, 2)
    pairs = [(i, j, (j - i) ** -power) for i, j in itertools.combinations(range(qubits), 2)]
    return lt.Problem(_bonds(pairs), {a: _total(a, qubits) for a in "XYZ"}, _vector(rng, qubits)), {}


def large_spins(rng: Rng, qubits: int) -> Cluster:
    spin = float(rng.choice([1, 1.5]))
    sites = int(qubits / np.log2(2 * spin + 1))
    return lt.heisenberg(sites, spin=spin, periodic=True, targets=_vector(rng, sites)), {}


def twisted_ring(rng: Rng, qubits: int) -> Cluster:
    """Its terms are complex, and some act on three sites."""
    ring = [(j, (j + 1) % qubits, (j + 2) % qubits) for j in range(qubits - 1)]
    twist, three = rng.uniform(0.2, 0.8, 2)
    text = " ".join(f"{twist:+} X{i} Y{j} {-twist:+} Y{i} X{j} {three:+} Z{i} Z{j} Z{k}" for i, j, k in ring)
    hops = _bonds([(i, j, 1.0) for i, j, _ in ring], "XY")
    return lt.Problem(f"{hops} {text}", {"Z": _total("Z", qubits)}, {"Z": rng.uniform(-4, 4)}), {}


def electrons(rng: Rng, qubits: int) -> Cluster:
    sites, sharp = qubits // 2, bool(rng.integers(2))
    count = sites - int(rng.integers(2)) if sharp else sites * rng.uniform(0.7, 1)
    targets = {"N": count, "X": rng.uniform(0.2, 1.5)}
    return lt.hubbard(sites, periodic=True, interaction=rng.uniform(2, 8), targets=targets), {"sharp": ["N"] * sharp}


def bosons(rng: Rng, qubits: int) -> Cluster:
    sites = qubits // 2
    model = {"periodic": True, "interaction": rng.uniform(2, 6), "max_occupation": 3}
    return lt.bose_hubbard(sites, targets={"N": sites * rng.uniform(0.6, 1.2)}, **model), {}


def staggered_target(rng: Rng, qubits: int) -> Cluster:
    """Its target is not conserved. Neither is that of the next, and both are smaller to make up for it."""
    sites, targets = qubits - 2, {"S": rng.uniform(0.1, 0.5) * qubits, "Z": rng.uniform(-1, 1)}
    return lt.heisenberg(sites, charges={"S": _total("Z", sites, -1)}, targets=targets), {}


def transverse_ising(rng: Rng, qubits: int) -> Cluster:
    sites = qubits - 2
    pairs = [(j, (j + 1) % sites, -rng.uniform(0.5, 1.5)) for j in range(sites)]
    return lt.Problem(_bonds(pairs, "Z"), {"X": _total("X", sites)}, {"X": sites * rng.uniform(0.2, 0.7)}), {}


KINDS: tuple[Callable[[Rng, int], Cluster], ...] = (
    *(chain, frustrated_grid, random_graph, trapped_ions, large_spins),
    *(twisted_ring, electrons, bosons, staggered_target, transverse_ising),
)
