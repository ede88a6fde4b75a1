"""Ground energies of the open Heisenberg chain by the Bethe ansatz. They share no code with the package."""

from __future__ import annotations

import numpy as np
from scipy.optimize import root

from .answers import Answer, on_hull


def sector_energy(sites: int, flipped: int) -> float:
    """The lowest level of Σ(XX + YY + ZZ) with `flipped` ≤ sites/2 spins down. Its rapidities are real."""
    if not flipped:
        return sites - 1.0
    numbers, others = np.arange(1, flipped + 1), 1 - np.eye(flipped)

    def equations(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        minus, plus = x[:, None] - x, x[:, None] + x
        miss = 2 * sites * np.arctan(2 * x) - np.sum(others * (np.arctan(minus) + np.arctan(plus)), axis=1)
        a, b = others / (1 + minus**2), others / (1 + plus**2)
        return miss - np.pi * numbers, np.diag(4 * sites / (1 + 4 * x**2) - np.sum(a + b, axis=1)) + a - b

    found = root(equations, np.tan(np.pi * numbers / (2 * sites + 2)) / 2, jac=True, tol=1e-14)
    assert np.abs(found.fun).max() < 1e-10
    return float(sites - 1 - np.sum(8 / (1 + 4 * found.x**2)))


def heisenberg_chain(sites: int, target: float) -> Answer:
    """T = 0, with a magnetisation of length `target`."""
    energies = [sector_energy(sites, k) for k in range(sites // 2 + 1)]
    down = np.arange(sites + 1)
    return on_hull(sites - 2 * down, np.array(energies)[np.minimum(down, sites - down)], target)
