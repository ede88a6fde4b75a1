"""The problems of the validation set that are far from chains: stars, power laws, cylinders and wide grids.

Many terms cross each bond of their matrix product states, so errors fall slowly and runs can share a bias.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

import lmpw_tn as lt

from .answers import Answer, Gibbs, at_target, on_hull
from .free_fermions import hopping
from .validation_cold import fermion_graph
from .validation_long import Rng, Solvable
from .validation_particles import doubled

LOOSE_ACCURACIES = (0.1, 0.1, 0.03, 0.01)


def heisenberg_star(leaves: int, target: float, temperature: float) -> Answer:
    """The answer for H = σ₀·Σσⱼ with ⟨ΣZ⟩ = target.

    If the leaves have the total spin L, the multiplet L + 1/2 has the energy 2L, and L − 1/2 has −2(L + 1).
    """
    levels = []
    for down in range(leaves // 2 + 1):
        twice, copies = leaves - 2 * down, math.comb(leaves, down) - (math.comb(leaves, down - 1) if down else 0)
        for top, energy in ((twice + 1, twice), (twice - 1, -twice - 2)):
            levels += [(charge, energy, copies) for charge in range(-top, top + 1, 2)]
    charges, energies, counts = np.array(levels, float).T
    if not temperature:
        return on_hull(charges, energies, target)

    def gibbs(mu: float) -> Gibbs:
        logs = np.log(counts) - (energies - mu * charges) / temperature
        weights = np.exp(logs - logsumexp(logs))
        return Gibbs(-temperature * logsumexp(logs), weights @ energies, weights @ charges, np.zeros(0))

    return at_target(gibbs, target)


def star_of(sites: int, hub: int, target: float) -> Solvable:
    bonds = [(hub, j, 1.0) for j in range(sites) if j != hub]
    problem = lt.heisenberg(sites, bonds=bonds, targets={"Z": target})
    return Solvable(problem, partial(heisenberg_star, sites - 1, target), temperatures=(0.5, 1, 1.5, 2.25, 3, 5, 10))


def grid_amplitudes(length: int, width: int, cylinder: bool) -> np.ndarray:
    """The bonds of a grid in one direction each, as a matrix of ones. A cylinder is periodic around its width."""
    across = np.eye(width, k=1) + cylinder * np.eye(width, k=width - 1)
    return np.kron(np.eye(length), across) + np.kron(np.eye(length, k=1), np.eye(width))


def cylinder_of(length: int, width: int, electrons: float) -> Solvable:
    """The Hubbard model at U = 0, which is one model of free fermions for each spin."""
    sites, amplitudes = length * width, grid_amplitudes(length, width, True)
    charges = {"Q": " + ".join(f"(2 n{j} - 2)" for j in range(sites)), "W": "2 n0 - 2"}
    half = electrons - sites
    problem = lt.hubbard(
        [length, width], periodic=[False, True], interaction=0, charges=charges, targets={"Q": 2 * half}
    )
    single = partial(hopping, -(amplitudes + amplitudes.T) / 2, half)
    return Solvable(
        problem, lambda t: doubled(single(t)), np.eye(sites)[0], temperatures=(0.5, 1, 2), accuracies=LOOSE_ACCURACIES
    )


def star(rng: Rng) -> Solvable:
    sites = int(rng.integers(7, 17))
    found = star_of(sites, int(rng.choice([0, 0, sites // 2, sites - 1])), float(rng.choice([0, 0, 1, 2.5])))
    return replace(found, accuracies=(1e-3, 1e-4, 1e-4, 3e-5))


def power_law(rng: Rng) -> lt.Problem:
    """Couplings that fall as a power of the distance, as between trapped ions."""
    sites, power, sign = int(rng.integers(8, 11)), rng.choice([0, 0.7, 1.5, 3]), rng.choice([1, 1, -1])
    bonds = [(i, j, sign / (j - i) ** power) for i, j in itertools.combinations(range(sites), 2)]
    anisotropy = float(rng.choice([1, 1, 0]))
    return lt.heisenberg(sites, bonds=bonds, anisotropy=anisotropy, targets={"Z": sites * rng.uniform(0, 0.5)})


def hubbard_cylinder(rng: Rng) -> Solvable:
    length, width = [(2, 3), (3, 3), (4, 3), (2, 4), (3, 4)][rng.integers(5)]
    return cylinder_of(length, width, length * width * rng.uniform(0.4, 1))


def fermion_grid(rng: Rng) -> Solvable:
    length, width = [(4, 4), (6, 4), (5, 5), (6, 6)][rng.integers(4)]
    found = fermion_graph(grid_amplitudes(length, width, False), rng.uniform(-0.6, 0))
    return replace(found, temperatures=(0.5, 1, 2, 4), accuracies=LOOSE_ACCURACIES)


KINDS = (star, power_law, hubbard_cylinder, star, fermion_grid)
