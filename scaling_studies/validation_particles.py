"""The validation set's electrons, bosons, mixed sites and sharp charges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import lmpw_tn as lt

from . import kronecker
from .answers import Answer
from .free_fermions import canonical_xx_chain, xx_chain
from .validation_long import Rng, Solvable


class Small(NamedTuple):
    """Too large for the matrices of `kronecker`, but within reach of the exact backend."""

    problem: lt.Problem
    sharp: Sequence[str] = ()


def hubbard_chain(rng: Rng) -> Small:
    sites = int(rng.integers(5, 8))
    targets, sharp = kronecker.electron_targets(rng, sites)
    keys = {"interaction": rng.choice([-4, 1, 4, 4, 12]), "next_nearest": rng.choice([0, 0, 0.3])}
    return Small(lt.hubbard(sites, **keys, targets=targets), sharp)


def boson_chain(rng: Rng) -> Small:
    sites, most = [(5, 4), (6, 3), (8, 2)][rng.integers(3)]
    sharp = ("N",) * rng.integers(2)
    count = int(rng.integers(1, sites * most)) + (0 if sharp else rng.uniform(-0.5, 0.5))
    keys = {"interaction": rng.choice([0.5, 2, 8]), "max_occupation": most}
    return Small(lt.bose_hubbard(sites, **keys, targets={"N": count}), sharp)


def ferrimagnet(rng: Rng) -> Small:
    sharp = ("Z",) * rng.integers(2)
    targets = {"Z": 2 * int(rng.integers(-4, 5))} if sharp else {"X": rng.uniform(-6, 6), "Z": rng.uniform(-6, 6)}
    return Small(lt.heisenberg(8, spin=[0.5, 1], coupling=rng.choice([0.5, -0.5]), targets=targets), sharp)


def sharp_spins(rng: Rng) -> Small:
    """Easy-axis ones have domain walls. A staggered target may stand beside the sharp one."""
    sites = int(rng.integers(8, 13))
    targets = {"Z": 2 * int(rng.integers(3, sites - 2)) - sites} | ({"S": 2.0} if rng.random() < 0.25 else {})
    staggered = " ".join(f"{(-1) ** j:+d} Z{j}" for j in range(sites))
    keys = {"anisotropy": rng.choice([-3, -1, 1, 1, 3]), "next_nearest": rng.choice([0, 0.5])}
    return Small(lt.heisenberg(sites, **keys, charges={"S": staggered}, targets=targets), ("Z",))


def _potential(rng: Rng, sites: int) -> np.ndarray:
    """None, random, or two wells behind a wall."""
    wells = 0.3 * np.linspace(-1, 1, sites) + 3.0 * (np.abs(np.arange(sites) - sites // 3) < 2)
    return [np.zeros(sites), rng.uniform(-0.5, 0.5, sites), rng.uniform(-2, 2, sites), wells][rng.integers(4)]


def _chain_problem(
    bond: str, site: str, fields: np.ndarray, probe: np.ndarray, target: float, dimension: int | str
) -> lt.Problem:
    """`bond` and `site` are terms on the sites {i} and {j}."""

    def weighted(values: np.ndarray) -> str:
        return " ".join(f"{value:+.17g} {site.format(j=j)}" for j, value in enumerate(values))

    hops = " ".join(f"+ {bond.format(i=j - 1, j=j)}" for j in range(1, len(fields)))
    charges = {"Q": weighted(np.ones(len(fields))), "W": weighted(probe)}
    return lt.Problem(f"{hops} {weighted(fields)}", charges, {"Q": target}, dimension=dimension)


def sharp_fermions(rng: Rng) -> Solvable:
    sites = int(rng.choice([30, 35, 40, 50, 60]))
    fields, total = _potential(rng, sites), 2 * int(rng.integers(1, sites)) - sites
    probe = 1.0 * (np.arange(sites) < sites // 2)
    problem = _chain_problem("([{i}^ {j}] + [{j}^ {i}])", "(2 n{j} - 1)", fields, probe, total, 2)
    solvable = Solvable(problem, lambda t: canonical_xx_chain([0.5] * (sites - 1), total, t, fields), probe)
    return replace(solvable, temperatures=(0, 0, 0.05, 0.1, 0.25, 0.5, 1, 3, 10), sharp=("Q",))


def doubled(single: Answer) -> Answer:
    answer = Answer.of(2 * single.energy, 2 * single.free_energy, *single.mu_range)
    answer.profile = None if single.profile is None else 2 * single.profile
    answer.charge_at = single.charge_at and (lambda mu: 2 * single.charge_at(mu))
    return answer


def free_electrons(rng: Rng) -> Solvable:
    """Each spin is an XX chain."""
    sites = int(rng.choice([30, 32, 40]))
    fields, probe = _potential(rng, sites), 1.0 * (np.arange(sites) < sites // 2)
    half = sites * rng.uniform(-0.8, 0.8) if rng.random() < 0.5 else 2 * int(rng.integers(2, sites - 1)) - sites
    bond = "(c{i}u^ c{j}u + c{j}u^ c{i}u + c{i}d^ c{j}d + c{j}d^ c{i}d)"
    problem = _chain_problem(bond, "(2 n{j} - 2)", fields, probe, 2 * half, "electron")
    solvable = Solvable(problem, lambda t: doubled(xx_chain([0.5] * (sites - 1), half, t, fields)), probe)
    return replace(solvable, temperatures=(0, 0, 0, 0.5, 1, 3, 10))


LONG_KINDS = (sharp_fermions, free_electrons, sharp_fermions)
SMALL_KINDS: tuple[Callable[[Rng], Small | kronecker.Sample], ...] = (
    *(hubbard_chain, boson_chain, ferrimagnet, sharp_spins) * 2,
    *kronecker.KINDS,
)
