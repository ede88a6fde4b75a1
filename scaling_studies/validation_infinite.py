"""The infinite chains of the validation set, with answers per site from integrals and transfer matrices."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import newton

import lmpw_tn as lt

from .answers import Answer, Gibbs, at_target, on_hull
from .bethe_infinite import heisenberg_gibbs, heisenberg_ground
from .free_fermions import gibbs_of_levels
from .validation_long import Rng, Solvable

_WAVES = np.pi * (np.arange(4000) + 0.5) / 4000
_TEMPERATURES = (0, 0, 0, 0.25, 0.5, 1, 1, 3, 10)


def _per_level(mu: float, levels: np.ndarray, shares: np.ndarray, temperature: float) -> Gibbs:
    return Gibbs(*(value / len(levels) for value in gibbs_of_levels(mu, levels, shares[None], temperature)))


def _without_profile(answer: Answer) -> Answer:
    answer.profile = None
    return answer


def xx_cells(couplings: np.ndarray, fields: np.ndarray, target: float | None, temperature: float) -> Answer:
    """As `xx_chain`, for these couplings and fields repeated without end."""
    bloch = np.tile(np.diag(fields).astype(complex), (len(_WAVES), 1, 1))
    for j, coupling in enumerate(couplings):
        hop = coupling * np.exp(1j * _WAVES * (j == len(fields) - 1))
        bloch[:, j, (j + 1) % len(fields)] += hop
        bloch[:, (j + 1) % len(fields), j] += hop.conj()
    levels = np.sort(np.linalg.eigvalsh(bloch).ravel())
    if temperature:
        return _without_profile(at_target(lambda mu: _per_level(mu, mu - levels, 0 * levels + 1, temperature), target))
    filled = np.sum(levels < 0) if target is None else (target + 1) / 2 * len(levels)
    energy = np.interp(filled, np.arange(len(levels) + 1), 2 * np.cumsum([0, *levels]) - levels.sum()) / len(levels)
    ends = (
        (0, 0)
        if target is None
        else (levels[max(0, round(filled) - 2)], levels[min(round(filled) + 1, len(levels) - 1)])
    )
    return Answer.of(energy, energy, *ends)


def ising_line(target: float, temperature: float) -> Answer:
    """H = −Σ ZZ with ⟨X⟩ = target."""

    def gibbs(mu: float) -> Gibbs:
        levels = np.abs(mu + np.exp(1j * _WAVES))
        return _per_level(mu, levels, (mu + np.cos(_WAVES)) / levels, temperature)

    return _without_profile(at_target(gibbs, target))


def classical_line(couplings: np.ndarray, target: float, temperature: float) -> Answer:
    """H = Σ Jᵣ ZᵢZᵢ₊ᵣ for r = 1, 2, 3, with ⟨Z⟩ = target."""
    if not temperature:
        rings = [np.array(list(itertools.product((1, -1), repeat=n))) for n in range(1, 9)]
        energies = [
            sum(j * (ring * np.roll(ring, r, 1)).mean(axis=1) for r, j in enumerate(couplings, 1)) for ring in rings
        ]
        return on_hull(np.concatenate([ring.mean(axis=1) for ring in rings]), np.concatenate(energies), target)
    spins = np.array(list(itertools.product((1, -1), repeat=4)))
    energies, (old, new) = spins[:, 3] * (spins[:, 2::-1] @ couplings), (np.arange(16) // 2, np.arange(16) % 8)

    def gibbs(mu: float) -> Gibbs:
        matrix, exponents = np.zeros((8, 8)), (mu * spins[:, 3] - energies) / temperature
        matrix[old, new] = np.exp(exponents - exponents.max())
        (values, right), (others, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
        weights = np.abs(left[old, others.real.argmax()] * matrix[old, new] * right[new, values.real.argmax()])
        weights, log = weights / weights.sum(), np.log(values.real.max()) + exponents.max()
        return Gibbs(-temperature * log, weights @ energies, weights @ spins[:, 3], np.zeros(1))

    return _without_profile(at_target(gibbs, target, reach=15 + 3 * temperature))


def endless_xx(rng: Rng) -> Solvable:
    """With a cell of up to three sites, and so with plateaus."""
    cell, unit = int(rng.integers(1, 4)), float(rng.choice([1, 1, 1.38e-21]))
    couplings, fields = rng.uniform(0.3, 1, cell), rng.choice([0, 0.5]) * rng.uniform(-1, 1, cell)
    target = [None, 2 * int(rng.integers(1, 2 * cell)) / (2 * cell) - 1, rng.uniform(-0.9, 0.9)][
        rng.choice(3, p=[0.1, 0.45, 0.45])
    ]
    text = " ".join(
        f"{unit * c:+.17g} (X{j} X{j + 1} + Y{j} Y{j + 1}) {unit * h:+.17g} Z{j}"
        for j, (c, h) in enumerate(zip(couplings, fields, strict=True))
    )
    charges, targets = {"Q": " + ".join(f"Z{j}" for j in range(cell))}, {} if target is None else {"Q": target}
    answer = partial(xx_cells, couplings, fields, target)
    return Solvable(lt.Problem(text, charges, targets, cell=cell), answer, None, unit, _TEMPERATURES)


def endless_ising(rng: Rng) -> Solvable:
    target = rng.uniform(0.2, 0.9)
    problem = lt.Problem("- Z0 Z1", {"Q": "X0"}, {"Q": target}, cell=1)
    return Solvable(problem, partial(ising_line, target), temperatures=_TEMPERATURES)


def endless_classical(rng: Rng) -> Solvable:
    """Its ground states have periods of up to eight sites, with jumps between them."""
    couplings, target = (
        rng.uniform(-1, 1, 3) * [1, rng.choice([0, 1, 1]), rng.choice([0, 1])],
        rng.choice([0, rng.uniform(-0.9, 0.9)]),
    )
    problem = lt.Problem(
        " ".join(f"{j:+.17g} Z0 Z{r}" for r, j in enumerate(couplings, 1)), {"Q": "Z0"}, {"Q": target}, cell=1
    )
    return Solvable(problem, partial(classical_line, couplings, target), temperatures=(0, 0, 0, 0.5, 1, 3, 10))


def endless_electrons(rng: Rng) -> Solvable:
    target = float(rng.choice([1, 0.5, rng.uniform(0.2, 1.8)]))

    def answer(temperature: float) -> Answer:
        single = xx_cells(np.array([0.5]), np.zeros(1), target - 1, temperature)
        found = Answer.of(2 * single.energy, 2 * single.free_energy, *2 * np.array(single.mu_range))
        found.charge_at = single.charge_at and (lambda mu: 1 + single.charge_at(mu / 2))
        return found

    problem = lt.hubbard(["infinite"], interaction=0, targets={"N": target})
    return replace(Solvable(problem, answer), temperatures=(0, 0.5, 1, 1, 3, 10))


def endless_heisenberg(rng: Rng) -> Solvable:
    """Magnetised along a random axis."""
    axis, temperature, field = rng.normal(size=3), float(rng.choice([0.5, 1, 3, 10])), rng.uniform(0.1, 4)
    target = float(heisenberg_gibbs(field, temperature).charge)

    def answer(at: float) -> Answer:
        if not at:
            energy, mu = heisenberg_ground(target)
            return Answer.of(energy, energy, mu - 1e-6, mu + 1e-6)
        mu, noise = field, 1e-9  # the charge is a numerical derivative, whose noise in μ grows with T²
        if at != temperature:
            noise *= max(1, at) ** 2
            mu = newton(lambda mu: heisenberg_gibbs(mu, at).charge - target, field, tol=noise)
        gibbs = heisenberg_gibbs(mu, at)
        found = Answer.of(gibbs.energy, gibbs.grand_potential + mu * target, mu - 10 * noise, mu + 10 * noise)
        found.charge_at = lambda mu: heisenberg_gibbs(mu, at).charge
        return found

    charge = " ".join(
        f"{part:+.17g} {letter}0" for part, letter in zip(axis / np.linalg.norm(axis), "XYZ", strict=True)
    )
    problem = lt.Problem("X0 X1 + Y0 Y1 + Z0 Z1", {"Q": charge}, {"Q": target}, cell=1)
    return Solvable(problem, answer, temperatures=(0, temperature, temperature))


KINDS = (endless_xx, endless_classical, endless_ising, endless_xx, endless_classical, endless_electrons)
KINDS += (endless_heisenberg,)
