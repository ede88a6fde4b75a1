"""Closed forms for open XX and Ising chains of any length. They share no code with the package."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .answers import Answer, Gibbs, at_target, on_hull


def gibbs_of_levels(mu: float, levels: np.ndarray, shares: np.ndarray, temperature: float) -> Gibbs:
    """For H − μQ = Σₖ ±Λₖ. shares[j, k] is site j's part of dΛₖ/dμ."""
    temperature = max(temperature, 1e-13)
    polarisations = np.tanh(levels / temperature)
    grand = np.abs(levels) + temperature * np.log1p(np.exp(-2 * np.abs(levels) / temperature))
    profile = shares @ polarisations
    return Gibbs(-grand.sum(), mu * profile.sum() - levels @ polarisations, profile.sum(), profile)


def xx_chain(
    couplings: Sequence[float], target: float | None, temperature: float, fields: Sequence[float] | None = None
) -> Answer:
    """H = Σ Jᵢ(XᵢXᵢ₊₁ + YᵢYᵢ₊₁) + Σ hᵢZᵢ with ⟨ΣZ⟩ = target."""
    sites = len(couplings) + 1
    levels, orbitals = eigh_tridiagonal(np.zeros(sites) + (0 if fields is None else fields), np.array(couplings, float))
    if temperature:
        return at_target(lambda mu: gibbs_of_levels(mu, mu - levels, orbitals**2, temperature), target)
    answer = on_hull(np.arange(-sites, sites + 1, 2), 2 * np.cumsum([0, *levels]) - levels.sum(), target)
    filled = np.sum(levels < 0) if target is None else (target + sites) / 2
    if np.sum(np.abs(levels - answer.mu) < 1e-9) <= (filled % 1 > 0):
        answer.profile = orbitals**2 @ (2 * np.clip(filled - np.arange(sites), 0, 1) - 1)
    return answer


def hopping(matrix: np.ndarray, target: float, temperature: float) -> Answer:
    """H = 2 Σ matrix[i, j] cᵢ†cⱼ with ⟨Σ(2n − 1)⟩ = target, above T = 0. The diagonal is 0."""
    levels, orbitals = np.linalg.eigh(matrix)
    return at_target(lambda mu: gibbs_of_levels(mu, mu - levels, orbitals**2, temperature), target)


def ising_chain(
    couplings: Sequence[float], target: float | None, temperature: float, fields: Sequence[float] | None = None
) -> Answer:
    """H = −Σ JᵢZᵢZᵢ₊₁ − Σ hᵢXᵢ with ⟨ΣX⟩ = target."""
    own = np.zeros(len(couplings) + 1) + (0 if fields is None else fields)

    def gibbs(mu: float) -> Gibbs:
        left, levels, right = np.linalg.svd(np.diag(mu + own) + np.diag(couplings, 1))
        return gibbs_of_levels(mu, levels, left * right.T, temperature)

    return at_target(gibbs, target)


def canonical_xx_chain(
    couplings: Sequence[float], total: int, temperature: float, fields: Sequence[float] | None = None
) -> Answer:
    """The same chain with ΣZ = total exactly. Its partition function grows by one level at a time."""
    sites = len(couplings) + 1
    levels, orbitals = eigh_tridiagonal(np.zeros(sites) + (0 if fields is None else fields), np.array(couplings, float))
    count = (total + sites) // 2
    if not temperature:
        energy = 2 * levels[:count].sum() - levels.sum()
        return Answer.of(energy, energy, 0.0, 0.0)
    logs = np.full((sites + 1, sites + 2), -np.inf)  # row k leaves level k out, and column n + 1 has n particles
    logs[:, 1] = 0.0
    for k, level in enumerate(levels):
        rows = np.arange(sites + 1) != k
        logs[rows, 1:] = np.logaddexp(logs[rows, 1:], logs[rows, :-1] - 2 * level / temperature)
    polarisations = 2 * np.exp(logs[:-1, count] - 2 * levels / temperature - logs[-1, count + 1]) - 1
    answer = Answer.of(levels @ polarisations, -temperature * logs[-1, count + 1] - levels.sum(), 0.0, 0.0)
    answer.profile = orbitals**2 @ polarisations
    return answer
