"""Classical Ising chains and ladders of any length, by transfer matrices. They share no code with the package."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from .answers import Answer, Gibbs, at_target, on_hull

Terms = Mapping[tuple[int, ...], float]
"""Coefficients of products of Z, by their sites. A term lies within two neighbouring rungs."""


def _tables(terms: Terms, legs: int, rungs: int) -> np.ndarray:
    """The terms that end on each rung, as [rung, state of the rung before, own state]."""
    spins = np.array(list(itertools.product((1, -1), repeat=legs)))
    tables = np.zeros((rungs, len(spins), len(spins)))
    for sites, value in terms.items():
        rung, product = max(sites) // legs, np.ones(tables.shape[1:])
        for j in sites:
            assert j // legs >= rung - 1
            product = product * (spins[:, j % legs] if j // legs == rung else spins[:, j % legs, None])
        tables[rung] += value * product
    return tables


def ladder(
    hamiltonian: Terms, charge: Terms, target: float | None, temperature: float, legs: int, rungs: int
) -> Answer:
    """Sites count rung by rung. The charge has whole coefficients, and the profile is that of Z."""
    energies, charges = _tables(hamiltonian, legs, rungs), _tables(charge, legs, rungs)
    if not temperature:
        return on_hull(*_sector_minima(energies, charges.astype(int)), target)
    spins = np.array(list(itertools.product((1, -1), repeat=legs)))

    def gibbs(mu: float) -> Gibbs:
        logs = -(energies - mu * charges) / temperature
        before, after = [np.where(np.arange(len(spins)), -np.inf, 0.0)], [np.zeros(len(spins))]
        log_partition = 0.0
        for forward, backward in zip(logs, logs[::-1], strict=True):
            left = np.logaddexp.reduce(before[-1][:, None] + forward, axis=0)
            right = np.logaddexp.reduce(backward + after[-1], axis=1)
            before.append(left - left.max())
            after.append(right - right.max())
            log_partition += left.max()
        pairs = np.array(before[:-1])[:, :, None] + logs + np.array(after[-2::-1])[:, None, :]
        weights = np.exp(pairs - pairs.max(axis=(1, 2), keepdims=True))
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        grand = -temperature * (log_partition + logsumexp(before[-1]))
        return Gibbs(
            grand, np.sum(weights * energies), np.sum(weights * charges), (weights.sum(axis=1) @ spins).ravel()
        )

    return at_target(gibbs, target)


def _sector_minima(energies: np.ndarray, charges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value of the charge and its lowest energy, by dynamic programming."""
    top = int(np.abs(charges).max(axis=(1, 2)).sum())
    best = np.full((energies.shape[1], 2 * top + 1), np.inf)
    best[0, top] = 0.0
    for energy, charge in zip(energies, charges, strict=True):
        states = range(len(best))
        best = np.array([np.min([np.roll(best[a], charge[a, b]) + energy[a, b] for a in states], 0) for b in states])
    lowest = best.min(axis=0)
    return np.arange(-top, top + 1)[np.isfinite(lowest)], lowest[np.isfinite(lowest)]
