"""Seeded problems without a sign problem, small enough to diagonalise. They are for the validation of qmc."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

import lmpw_tn as lt

Rng = np.random.Generator
Bond = tuple[int, int, float]
Model = tuple[lt.Problem, dict[str, float]]
"""A problem without targets, and the μ of the charges that get one."""


def total(letter: str, sites: int, signs: np.ndarray | None = None) -> str:
    return " ".join(f"{1 if signs is None else signs[j]:+} {letter}{j}" for j in range(sites))


def graph(rng: Rng, sites: int, bipartite: bool) -> list[Bond]:
    """A chain with further bonds, whose strengths are equal or else spread over a decade."""
    pairs = [(i, j) for i, j in itertools.combinations(range(sites), 2) if (j - i) % 2 or not bipartite]
    chosen = [(i, j) for i, j in pairs if j == i + 1 or rng.random() < 2 / sites]
    spread = rng.choice([0, 1])
    return [(i, j, float(10 ** (-spread * rng.random()))) for i, j in chosen]


def _field(rng: Rng, largest: float) -> dict[str, float]:
    axis = rng.normal(size=3)
    return dict(zip("XYZ", (rng.uniform(0.1, largest) * axis / np.linalg.norm(axis)).tolist(), strict=True))


def antiferromagnet(rng: Rng) -> Model:
    """Isotropic, with targets along any axis, up to near saturation."""
    return lt.heisenberg(bonds=graph(rng, int(rng.integers(6, 13)), True)), _field(rng, rng.choice([1, 6]))


def ferromagnet(rng: Rng) -> Model:
    return lt.heisenberg(bonds=graph(rng, int(rng.integers(6, 13)), False), coupling=-1), _field(rng, 0.4)


def xxz(rng: Rng) -> Model:
    """Of either sign and any anisotropy. A target of 0 for X is not conserved."""
    sign, anisotropy = rng.choice([-1, 1]), rng.uniform(-1.5, 2.5)
    model = lt.heisenberg(bonds=graph(rng, int(rng.integers(6, 9)), sign > 0), coupling=sign, anisotropy=anisotropy)
    return model, {"Z": rng.uniform(-2, 2)} | ({"X": 0.0} if rng.random() < 0.3 else {})


def higher_spins(rng: Rng) -> Model:
    """Spins up to 3/2, also mixed, with a single-ion term or else with targets along any axis."""
    spin, single_ion = [1, 1.5, [0.5, 1]][rng.integers(3)], rng.choice([0, rng.uniform(-1, 2)])
    model = lt.heisenberg(bonds=graph(rng, 4, True), spin=spin, coupling=rng.choice([-1, 1]), single_ion=single_ion)
    return model, {"Z": rng.uniform(0.2, 2)} if single_ion else _field(rng, 2)


def bosons(rng: Rng) -> Model:
    interaction = rng.uniform(1, 10)
    model = lt.bose_hubbard(bonds=graph(rng, 5, False), interaction=interaction, max_occupation=int(rng.integers(1, 4)))
    return model, {"N": rng.uniform(-1, interaction / 2)}


def transverse_ising(rng: Rng) -> Model:
    """The couplings are ferromagnetic or of any sign, and there may be fields along Z."""
    sites, frustrated, fields = int(rng.integers(5, 9)), rng.random() < 0.5, rng.choice([0, 0.5])
    terms = [
        f"{size * rng.choice([-1, 1 if frustrated else -1]):+} Z{i} Z{j}" for i, j, size in graph(rng, sites, False)
    ]
    terms += [f"{fields * rng.normal():+} Z{j}" for j in range(sites)]
    return lt.Problem(" ".join(terms), {"X": total("X", sites)}), {"X": rng.choice([-1, 1]) * rng.uniform(0.3, 2)}


def two_charges(rng: Rng) -> Model:
    """An antiferromagnet in random fields, with targets for the total and the staggered magnetisation."""
    sites = int(rng.integers(6, 9))
    fields = lt.Problem(total("Z", sites, rng.uniform(-1, 1, sites))).hamiltonian
    charges = {"Z": total("Z", sites), "S": total("Z", sites, (-1) ** np.arange(sites))}
    model = lt.Problem(lt.heisenberg(bonds=graph(rng, sites, True)).hamiltonian + fields, charges)
    return model, {"Z": rng.uniform(-2, 2), "S": rng.uniform(-0.5, 0.5)}


def xyz(rng: Rng) -> Model:
    """Three different couplings, so that no magnetisation is conserved, and a target along any of their axes."""
    sites, couplings, letter = int(rng.integers(5, 9)), rng.uniform(-1, 1, 3), str(rng.choice(list("XYZ")))
    bonds = graph(rng, sites, True)
    terms = (f"{size * own:+} {a}{i} {a}{j}" for i, j, size in bonds for a, own in zip("XYZ", couplings, strict=True))
    return lt.Problem(" ".join(terms), {letter: total(letter, sites)}), {letter: rng.uniform(0.2, 2)}


KINDS: tuple[Callable[[Rng], Model], ...] = (antiferromagnet, ferromagnet, xxz, higher_spins, bosons, transverse_ising)
KINDS += (two_charges, xyz, antiferromagnet, transverse_ising)


def case(index: int, seed: int) -> tuple[str, lt.Problem, float]:
    """The kind, the problem and the temperature. The targets are the charges at a random μ, so they can be met."""
    rng, kind = np.random.default_rng([seed, index]), KINDS[index % len(KINDS)]
    model, mu = kind(rng)
    temperature = float(10 ** rng.uniform(-0.7, 0.7)) * model.hamiltonian.bandwidth / 3
    backend = lt.make_backend(model.with_targets(dict.fromkeys(mu, 0.0)), temperature, backend="exact")
    names = backend.problem.names
    charges = backend.evaluate(np.array([mu[name] for name in names])).charges
    return (
        kind.__name__,
        model.with_targets({n: q * bool(mu[n]) for n, q in zip(names, charges.tolist(), strict=True)}),
        temperature,
    )
