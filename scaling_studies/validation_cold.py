"""The cold problems of the validation set: long and gapless, so that their bonds grow to the last time step."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

import lmpw_tn as lt

from .free_fermions import canonical_xx_chain, hopping, xx_chain
from .validation_long import Rng, Solvable
from .validation_particles import doubled

_COLD, _COOL = (0.02, 0.03, 0.05, 0.1, 0.13), (0.2, 0.25, 0.35, 0.5)


def spin_chain(couplings: np.ndarray, target: float, sharp: bool = False) -> Solvable:
    """An XX chain without fields."""
    text = " ".join(f"{c:+.17g} (X{j} X{j + 1} + Y{j} Y{j + 1})" for j, c in enumerate(couplings))
    problem = lt.Problem(text, {"Q": " + ".join(f"Z{j}" for j in range(len(couplings) + 1))}, {"Q": target})
    answer = partial(canonical_xx_chain if sharp else xx_chain, couplings, target)
    return Solvable(problem, answer, temperatures=_COLD, sharp=("Q",) * sharp)


def electron_chain(sites: int, polarisation: float) -> Solvable:
    """Free electrons, which are an XX chain for each spin."""
    bonds = [(i, j, spin) for k in range(sites - 1) for i, j in ((k, k + 1), (k + 1, k)) for spin in "ud"]
    text, half = " + ".join(f"c{i}{spin}^ c{j}{spin}" for i, j, spin in bonds), polarisation * sites
    charge = " + ".join(f"(2 n{j} - 2)" for j in range(sites))
    problem = lt.Problem(text, {"Q": charge}, {"Q": 2 * half}, dimension="electron")
    return Solvable(problem, lambda t: doubled(xx_chain([0.5] * (sites - 1), half, t)), temperatures=_COOL)


def fermion_graph(amplitudes: np.ndarray, polarisation: float) -> Solvable:
    """Spinless fermions that hop by these amplitudes, which are given for one direction."""
    sites, amplitudes = len(amplitudes), amplitudes + amplitudes.T
    text = " + ".join(f"{amplitudes[i, j]:.17g} [{i}^ {j}]" for i, j in np.argwhere(amplitudes))
    target = polarisation * sites
    problem = lt.Problem(text, {"Q": " + ".join(f"(2 n{j} - 1)" for j in range(sites))}, {"Q": target})
    return Solvable(problem, partial(hopping, amplitudes / 2, target), temperatures=_COOL)


def ladder_amplitudes(sites: int, rung: float) -> np.ndarray:
    return np.eye(sites, k=2) + rung * np.diag(1 - np.arange(sites - 1) % 2, 1)


def cold_chain(rng: Rng) -> Solvable:
    """Uniform or dimerised, and up to near saturation."""
    sites = int(rng.integers(30, 61))
    couplings = 1 - rng.choice([0, 0, 0.3, 0.5]) * (np.arange(sites - 1) % 2)
    return spin_chain(couplings, sites * rng.uniform(0, 0.88))


def cold_sector(rng: Rng) -> Solvable:
    sites = int(rng.integers(30, 45))
    found = spin_chain(np.ones(sites - 1), sites - 2 * int(rng.integers(2, sites // 3)), sharp=True)
    return replace(found, temperatures=_COLD[-2:])


def cool_electrons(rng: Rng) -> Solvable:
    return electron_chain(int(rng.integers(14, 27)), rng.uniform(-0.85, 0))


def cool_strip(rng: Rng) -> Solvable:
    """A ladder of strong or weak rungs, a ring, or a chain with second neighbours."""
    sites = 2 * int(rng.integers(10, 21))
    others = np.eye(sites, k=1) + np.array([np.eye(sites, k=sites - 1), 0.5 * np.eye(sites, k=2)])
    shapes = [ladder_amplitudes(sites, 1), ladder_amplitudes(sites, 0.2), *others]
    return fermion_graph(shapes[rng.integers(4)], rng.uniform(-0.88, 0))


KINDS = (cold_chain, cool_strip, cool_electrons, cold_chain, cool_strip, cold_sector)
