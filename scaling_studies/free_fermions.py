"""Closed forms for open XX and Ising chains of any length. They share no code with the package."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq


class Answer(NamedTuple):
    energy: float
    free_energy: float
    mu: float


def _solve(modes: Callable[[float], tuple[np.ndarray, np.ndarray]], target: float, temperature: float) -> Answer:
    """For H − μQ = Σₖ ±Λₖ, where `modes(μ)` gives Λ and dΛ/dμ."""

    def polarisations(levels: np.ndarray) -> np.ndarray:
        return np.tanh(levels / max(temperature, 1e-12))

    def miss(mu: float) -> float:
        levels, slopes = modes(mu)
        return float(polarisations(levels) @ slopes) - target

    mu = brentq(miss, -1e3, 1e3, xtol=1e-15)
    levels = modes(mu)[0]
    grand = np.abs(levels) + temperature * np.log1p(np.exp(-2 * np.abs(levels) / max(temperature, 1e-12)))
    return Answer(float(mu * target - levels @ polarisations(levels)), float(mu * target - grand.sum()), mu)


def xx_chain(couplings: Sequence[float], target: float, temperature: float) -> Answer:
    """H = Σ Jᵢ(XᵢXᵢ₊₁ + YᵢYᵢ₊₁) with ⟨ΣZ⟩ = target."""
    hopping = eigvalsh_tridiagonal(np.zeros(len(couplings) + 1), np.array(couplings, float))
    return _solve(lambda mu: (mu - hopping, np.ones(len(hopping))), target, temperature)


def ising_chain(couplings: Sequence[float], target: float, temperature: float) -> Answer:
    """H = −Σ JᵢZᵢZᵢ₊₁ with ⟨ΣX⟩ = target."""

    def modes(mu: float) -> tuple[np.ndarray, np.ndarray]:
        left, levels, right = np.linalg.svd(mu * np.eye(len(couplings) + 1) + np.diag(couplings, 1))
        return levels, np.sum(left * right.T, axis=0)

    return _solve(modes, target, temperature)
