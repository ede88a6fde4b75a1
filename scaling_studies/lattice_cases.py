"""A seeded set of lattice problems, each with an answer by diagonalisation, tn, a transfer matrix or Monte Carlo."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import lmpw_tn as lt
from lmpw_tn.models.lattices import lattice_bonds

from . import monte_carlo
from .transfer_matrices import ladder
from .validation_long import Rng

Known = dict[str, tuple[float, float]]
"""A value and its own error, for "energy", "free_energy", and the μ of each charge by its name.

That of Monte Carlo is two standard errors."""


@dataclass(frozen=True)
class LatticeCase:
    source: str
    problem: lt.Problem
    temperature: float
    known: Known


def _temperature(rng: Rng, problem: lt.Problem) -> float:
    """From well within the reach of a PEPO to beyond it."""
    return problem.hamiltonian.bandwidth * float(rng.choice([0.25, 0.35, 0.5, 0.5, 0.7, 0.7, 1, 1.5, 3]))


def _vector(rng: Rng, sites: int) -> dict[str, float]:
    direction = rng.normal(size=3)
    direction *= sites * rng.choice([0.03, 0.1, 0.3, 0.7]) / np.linalg.norm(direction)
    return dict(zip("XYZ", direction.tolist(), strict=True))


def _solved(rng: Rng, problem: lt.Problem, backend: str, temperature: float | None = None) -> LatticeCase:
    temperature = temperature or _temperature(rng, problem)
    found = lt.solve(problem, temperature=temperature, backend=backend, accuracy=3e-4, threads=1)
    known = {key: (getattr(found, key), found.errors[key]) for key in ("energy", "free_energy")}
    known |= {name: (found.mu[name], found.errors["mu"][name]) for name in problem.names}
    return LatticeCase(backend, problem, temperature, known)


def _at_mu(rng: Rng, hamiltonian: str, charge: str) -> LatticeCase:
    """The target follows from a chosen μ, which takes one diagonalisation."""
    open_ended = lt.Problem(hamiltonian, {"Q": charge}, {"Q": 0.0})
    temperature = _temperature(rng, open_ended)
    mu = temperature * rng.uniform(0.1, 0.7)
    found = lt.make_backend(open_ended, temperature, backend="exact").evaluate(np.array([mu]))
    free_energy = mu * found.charges[0] - temperature * found.log_partition
    known = {"energy": (found.energy, 0.0), "free_energy": (free_energy, 0.0), "Q": (mu, 0.0)}
    return LatticeCase("exact", lt.Problem(hamiltonian, {"Q": charge}, {"Q": found.charges[0]}), temperature, known)


def square(rng: Rng) -> LatticeCase:
    coupling = float(rng.choice([1, 1, -1, 1e-3]))
    return _solved(rng, lt.heisenberg([3, 4], coupling=coupling, targets=_vector(rng, 12)), "exact")


def diagonals(rng: Rng) -> LatticeCase:
    ratio = float(rng.choice([0.5, 0.5, 0.2, -0.4]))
    return _solved(rng, lt.heisenberg([3, 4], next_nearest=ratio, targets=_vector(rng, 12)), "exact")


def torus_or_block(rng: Rng) -> LatticeCase:
    shape, periodic = [([3, 4], True), ([2, 2, 3], False)][rng.integers(2)]
    targets = {"Z": rng.uniform(-6, 6)}
    problem = lt.heisenberg(shape, periodic=periodic, anisotropy=rng.uniform(-1, 2), targets=targets)
    return _solved(rng, problem, "exact")


def disordered(rng: Rng) -> LatticeCase:
    """Couplings of both signs, or of very different sizes, in random fields."""
    pairs = lattice_bonds([3, 4], 0.0, False)
    values = rng.normal(size=len(pairs)) if rng.random() < 0.5 else 10 ** rng.uniform(-2, 0, len(pairs))
    base = lt.heisenberg(12, bonds=[(i, j, value) for (i, j, _), value in zip(pairs, values, strict=True)])
    fields = lt.Problem(" ".join(f"{rng.normal():+f} Z{j}" for j in range(12))).hamiltonian
    return _solved(rng, lt.Problem(base.hamiltonian + fields, base.charges, {"Z": rng.uniform(-6, 6)}), "exact")


def not_conserved(rng: Rng) -> LatticeCase:
    """Ising bonds with a transverse target, or Heisenberg bonds with a staggered one."""
    pairs = lattice_bonds([3, 4], 0.0, False)
    if rng.random() < 0.5:
        return _at_mu(rng, " ".join(f"- Z{i} Z{j}" for i, j, _ in pairs), " + ".join(f"X{j}" for j in range(12)))
    bonds = " + ".join(f"{a}{i} {a}{j}" for i, j, _ in pairs for a in "XYZ")
    return _at_mu(rng, bonds, " ".join(f"{(-1) ** sum(divmod(j, 4)):+d} Z{j}" for j in range(12)))


def four_by_four(rng: Rng) -> LatticeCase:
    problem = lt.heisenberg([4, 4], next_nearest=float(rng.choice([0, 0.5])), targets=_vector(rng, 16))
    return _solved(rng, problem, "tn", problem.hamiltonian.bandwidth * rng.choice([0.5, 0.7, 1, 1.5]))


def ising(rng: Rng) -> LatticeCase:
    """A ferromagnet or a spin glass, on both sides of the temperature at which the ferromagnet orders."""
    legs, rungs, glass = int(rng.integers(5, 8)), int(rng.integers(6, 10)), rng.random() < 0.3
    pairs = lattice_bonds([rungs, legs], 0.0, False)
    terms = {(i, j): float(rng.choice([-1, 1])) if glass else -1.0 for i, j, _ in pairs}
    sites, temperature = legs * rungs, float(rng.choice([1.5, 2, 2.3, 2.6, 3, 4]))
    target = sites * rng.choice([0.02, 0.2, 0.6])
    found = ladder(terms, {(j,): 1.0 for j in range(sites)}, target, temperature, legs, rungs)
    text = " ".join(f"{value:+} Z{i} Z{j}" for (i, j), value in terms.items())
    problem = lt.Problem(text, {"Z": " + ".join(f"Z{j}" for j in range(sites))}, {"Z": target})
    known = {"energy": (found.energy, 0.0), "free_energy": (found.free_energy, 0.0), "Z": (found.mu, 0.0)}
    return LatticeCase("transfer matrix", problem, temperature, known)


def _sampled(rng: Rng, shape: list[int], periodic: bool, spin: float, anisotropy: float) -> LatticeCase:
    """The target is the magnetisation that Monte Carlo gives at a chosen μ, so its noise counts as an error of μ."""
    model = {"periodic": periodic, "spin": spin, "anisotropy": anisotropy}
    temperature = lt.heisenberg(shape, **model).hamiltonian.bandwidth * float(rng.choice([0.35, 0.5, 0.7, 0.7, 1]))
    mu = temperature * rng.uniform(0.1, 0.5)
    found = monte_carlo.sample(shape, periodic, spin, anisotropy, temperature, mu, 40_000_000 // math.prod(shape))
    energy = found.generator + mu * found.charge, 2 * (found.generator_error + mu * found.charge_error)
    known = {"energy": energy, "Z": (mu, 2 * mu * found.charge_error / found.charge)}
    return LatticeCase("ALPS", lt.heisenberg(shape, targets={"Z": found.charge}, **model), temperature, known)


def large(rng: Rng) -> LatticeCase:
    shape, periodic = [([6, 6], False), ([6, 6], True), ([5, 8], False), ([4, 6], True)][rng.integers(4)]
    return _sampled(rng, shape, periodic, 0.5, float(rng.choice([1, 1, 0, 2])))


def cube_or_spin_one(rng: Rng) -> LatticeCase:
    shape, spin = [([3, 3, 3], 0.5), ([3, 3, 4], 0.5), ([4, 5], 1)][rng.integers(3)]
    return _sampled(rng, shape, False, spin, 1.0)


KINDS = (square, diagonals, torus_or_block, disordered, not_conserved, four_by_four, ising, large, cube_or_spin_one)


def case(index: int, seed: int) -> tuple[str, float, LatticeCase]:
    """Its kind, the accuracy to ask for, and the problem."""
    rng, kind = np.random.default_rng([seed, index]), KINDS[index % len(KINDS)]
    return kind.__name__, float(rng.choice([3e-2, 1e-2, 1e-2, 3e-3, 1e-3])), kind(rng)
