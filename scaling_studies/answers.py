"""From a solvable model's grand potential or sector energies to the constrained answer. No package code is used."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq


class Gibbs(NamedTuple):
    """A model at one μ and T."""

    grand_potential: float
    energy: float
    charge: float
    profile: np.ndarray
    """The charge's share on each site."""


class _Values(NamedTuple):
    energy: float
    free_energy: float
    mu: float


class Answer(_Values):
    """Energy, free energy and μ, with what the validation set checks beyond them."""

    mu_range: tuple[float, float]
    """Every μ in it is optimal. It has a width on a plateau."""
    profile: np.ndarray | None = None
    """None where the state is not unique."""
    charge_at: Callable[[float], float] | None = None

    @classmethod
    def of(cls, energy: float, free_energy: float, low: float, high: float) -> Answer:
        answer = cls(float(energy), float(free_energy), float(low + high) / 2)
        answer.mu_range = float(min(low, high)), float(max(low, high))
        return answer


def at_target(gibbs: Callable[[float], Gibbs], target: float | None, reach: float = 1e5) -> Answer:
    """Without a target, μ = 0. A charge that rounding cannot tell from the target counts as meeting it."""
    low = high = 0.0
    if target is not None:
        low, high = (
            brentq(lambda mu, aim=target + blur: gibbs(mu).charge - aim, -reach, reach, xtol=1e-14, maxiter=500)
            for blur in (-1e-10, 1e-10)
        )
    mu = (low + high) / 2
    found, q = gibbs(mu), target or 0.0
    energy = found.energy + mu * (q - found.charge)
    answer = Answer.of(energy, found.grand_potential + mu * q, low, high)
    answer.profile, answer.charge_at = found.profile, lambda mu: gibbs(mu).charge
    return answer


def on_hull(charges: np.ndarray, energies: np.ndarray, target: float | None) -> Answer:
    """T = 0: the lower convex hull of the sectors' lowest energies, from all chords across the target."""
    if target is None:
        return Answer.of(energies.min(), energies.min(), 0.0, 0.0)
    below, above = charges < target, charges > target
    share = (target - charges[below, None]) / (charges[above] - charges[below, None])
    chords = (1 - share) * energies[below, None] + share * energies[above]
    energy = float(min(chords.min(), energies[charges == target].min(initial=np.inf)))
    low = ((energy - energies[below]) / (target - charges[below])).max()
    high = ((energies[above] - energy) / (charges[above] - target)).min()
    return Answer.of(energy, energy, low, high)
