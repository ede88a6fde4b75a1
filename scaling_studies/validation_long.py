"""The long problems of the validation set: 30 to 200 sites, hard for tensor networks, and solvable another way."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

import lmpw_tn as lt

from .answers import Answer
from .bethe import heisenberg_chain
from .free_fermions import ising_chain, xx_chain
from .transfer_matrices import Terms, ladder

Rng = np.random.Generator
ANY_TEMPERATURE = (0, 0.05, 0.1, 0.25, 0.5, 1, 3, 10) * 2 + (0,) * 8 + (0.02, 1e-3)


@dataclass(frozen=True)
class Solvable:
    """The one charge with a target is Q. The free charge W is `probe` times the answer's profile."""

    problem: lt.Problem
    answer: Callable[[float], Answer]
    probe: np.ndarray | None = None
    unit: float = 1.0
    """The problem's H, and so its T, is this many times that of the answer."""
    temperatures: tuple[float, ...] = ANY_TEMPERATURE
    sharp: tuple[str, ...] = ()
    accuracies: tuple[float, ...] = ()
    """Those that suit this kind of problem, if the usual ones do not."""


def _text(terms: Terms, letter: str, unit: float = 1.0) -> str:
    return " ".join(f"{unit * v:+.17g} " + " ".join(f"{letter}{j}" for j in on) for on, v in terms.items() if v)


def _on_sites(values: np.ndarray) -> Terms:
    return {(j,): value for j, value in enumerate(values)}


def _on_bonds(values: np.ndarray) -> Terms:
    return {(j, j + 1): value for j, value in enumerate(values)}


def _solvable(
    rng: Rng,
    parts: list[tuple[Terms, str]],
    charge: tuple[Terms, str],
    target: float | None,
    answer: Callable[[float], Answer],
) -> Solvable:
    sites = 1 + max(max(on) for terms, _ in parts for on in terms)
    unit = float(rng.choice([1, 1, 1, 1, 1.38e-21, 3e6]))
    probe = 1.0 * [np.arange(sites) < sites // 2, np.arange(sites) == rng.integers(sites)][rng.integers(2)]
    problem = lt.Problem(
        " ".join(_text(terms, letter, unit) for terms, letter in parts),
        {"Q": _text(*charge), "W": _text(_on_sites(probe), charge[1])},
        {} if target is None else {"Q": target},
        sites=sites,
    )
    return Solvable(problem, answer, probe, unit)


def _sites(rng: Rng, most: int = 200) -> int:
    return min(most, int(rng.choice([30, 31, 36, 40, 45, 50, 60, 60, 75, 100, 200], p=[0.097] * 10 + [0.03])))


def _target(rng: Rng, sites: int) -> float | None:
    """None, a sector's own value, or any."""
    value = sites * rng.uniform(-0.8, 0.8) * rng.choice([0.2, 1])
    return [None, 2.0 * round((value + sites) / 2) - sites, value][rng.choice(3, p=[0.1, 0.45, 0.45])]


def _xx(rng: Rng, couplings: np.ndarray, fields: np.ndarray) -> Solvable:
    target = _target(rng, len(fields))
    parts = [(_on_bonds(couplings), "X"), (_on_bonds(couplings), "Y"), (_on_sites(fields), "Z")]
    charge = _on_sites(np.ones(len(fields))), "Z"
    return _solvable(rng, parts, charge, target, lambda t: xx_chain(couplings, target, t, fields))


def xx_clean(rng: Rng) -> Solvable:
    """Uniform, or dimerised and so with a plateau."""
    sites = _sites(rng)
    return _xx(rng, 1 - rng.choice([0, 0, 0.5]) * (np.arange(sites - 1) % 2), np.zeros(sites))


def xx_disorder(rng: Rng) -> Solvable:
    sites = _sites(rng)
    couplings = 0.5 - rng.choice([0, 0.4]) * rng.random(sites - 1)
    return _xx(rng, couplings, rng.choice([0.5, 1, 2, 4]) * rng.uniform(-1, 1, sites))


def xx_barriers(rng: Rng) -> Solvable:
    """Tilted wells between walls that no particle tunnels through."""
    sites = _sites(rng, 100)
    fields = rng.uniform(-0.4, 0.4) * np.linspace(-1, 1, sites)
    for start in rng.integers(4, sites - 8, rng.integers(1, 4)):
        fields[start : start + rng.integers(2, 7)] += rng.choice([-4, 2, 4])
    return _xx(rng, np.full(sites - 1, 0.5), fields)


def xx_weak_links(rng: Rng) -> Solvable:
    sites = _sites(rng, 100)
    couplings, fields = np.ones(sites - 1), np.zeros(sites)
    for link in rng.integers(0, sites - 1, rng.integers(1, 5)):
        couplings[link] = rng.choice([0, 1e-4, 1e-2, 0.1])
        fields[link + 1 :] += rng.choice([0, 0.3]) * rng.normal()
    return _xx(rng, couplings, fields)


def xx_scales(rng: Rng) -> Solvable:
    """Couplings over three decades, or a few that are far stronger than the rest."""
    sites = _sites(rng, 60)
    if rng.random() < 0.5:
        return _xx(rng, 10 ** rng.uniform(-3, 0, sites - 1), 10 ** rng.uniform(-3, 0, sites) * rng.normal(size=sites))
    couplings, fields = np.ones(sites - 1), rng.choice([0, 1]) * rng.uniform(-1, 1, sites)
    couplings[rng.integers(sites - 1)], fields[rng.integers(sites)] = rng.choice([1, 10, 100], 2)
    return _xx(rng, couplings, fields)


def ising(rng: Rng) -> Solvable:
    """The charge is not conserved. The bonds are uniform, of random sign, or with weak links."""
    sites = _sites(rng, 60)
    couplings = [
        np.ones(sites - 1),
        rng.choice([-1, 1], sites - 1) * rng.uniform(0.3, 1, sites - 1),
        np.where(rng.random(sites - 1) < 0.1, 1e-2, 1.0),
    ][rng.integers(3)]
    fields = rng.choice([0, 0.3]) * rng.random(sites)
    target = None if fields.any() and rng.random() < 0.3 else sites * rng.uniform(0.2, 0.9)
    parts = [(_on_bonds(-couplings), "Z"), (_on_sites(-fields), "X")]
    charge = _on_sites(np.ones(sites)), "X"
    return _solvable(rng, parts, charge, target, lambda t: ising_chain(couplings, target, t, fields))


def _classical(rng: Rng, terms: Mapping[tuple[int, ...], float], legs: int, rungs: int) -> Solvable:
    """Along any axis. The charge is the magnetisation, a staggered one, or a sum over bonds."""
    sites, letter = legs * rungs, str(rng.choice(["Z", "Z", "X"]))
    bonds = {(j, j + legs): 1.0 for j in range(sites - legs)}
    charge = [_on_sites(np.ones(sites)), _on_sites((-1.0) ** np.arange(sites)), bonds][rng.choice(3, p=[0.6, 0.2, 0.2])]
    target = None if rng.random() < 0.2 else _target(rng, len(charge))
    return _solvable(
        rng, [(terms, letter)], (charge, letter), target, lambda t: ladder(terms, charge, target, t, legs, rungs)
    )


def domain_walls(rng: Rng) -> Solvable:
    """A ferromagnet with a few strong bonds of the other sign, and weak random fields."""
    sites = _sites(rng)
    couplings = -1 + rng.choice([0, 0.5]) * rng.random(sites - 1)
    couplings[rng.integers(0, sites - 1, rng.integers(1, 5))] = rng.uniform(1, 3)
    return _classical(
        rng, {**_on_bonds(couplings), **_on_sites(rng.choice([0, 0.2]) * rng.normal(size=sites))}, 1, sites
    )


def _ladder_bonds(legs: int, rungs: int) -> list[tuple[int, int]]:
    sites = legs * rungs
    return [(j, j + legs) for j in range(sites - legs)] + [(j, j + 1) for j in range(sites) if (j + 1) % legs]


def spin_glass(rng: Rng) -> Solvable:
    """Two or three legs, with Gaussian or ±1 bonds."""
    legs = int(rng.choice([2, 3, 3]))
    rungs = _sites(rng, 75) // legs
    bonds = _ladder_bonds(legs, rungs)
    values = rng.normal(size=len(bonds))
    terms = dict(zip(bonds, np.sign(values) if rng.random() < 0.3 else values, strict=True))
    return _classical(rng, {**terms, **_on_sites(rng.choice([0, 0.3]) * rng.normal(size=legs * rungs))}, legs, rungs)


def first_order(rng: Rng) -> Solvable:
    """Clean ferromagnets and antiferromagnets, whose charge jumps by a share of the sites at one μ."""
    legs = int(rng.choice([1, 2]))
    rungs = _sites(rng, 100) // legs
    terms = dict.fromkeys(_ladder_bonds(legs, rungs), float(rng.choice([-1, -1, 1])))
    return _classical(rng, {**terms, **_on_sites(np.full(legs * rungs, rng.choice([0, 0.1])))}, legs, rungs)


def bethe(rng: Rng) -> Solvable:
    sites = _sites(rng, 100)
    target = abs(_target(rng, sites) or 0.0)
    problem = lt.heisenberg(sites, charges={"Q": _text(_on_sites(np.ones(sites)), "Y")}, targets={"Q": target})
    return Solvable(problem, lambda _: heisenberg_chain(sites, target), temperatures=(0,))


KINDS = (
    xx_clean,
    xx_disorder,
    spin_glass,
    xx_barriers,
    ising,
    xx_weak_links,
    domain_walls,
    xx_scales,
    first_order,
    bethe,
    xx_disorder,
    xx_clean,
    spin_glass,
    ising,
    xx_barriers,
    xx_scales,
)
