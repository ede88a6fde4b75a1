"""T = 0 with a conserved magnetisation: E* is the lower convex hull of the sectors' lowest energies."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.backend import Evaluation, GroundSolution, Level
from ..core.problem import Problem
from ..core.result import history_row
from ..core.state import State
from ..core.symmetries import symmetries_of
from ..operators.sites import rotation_to


@dataclass(frozen=True)
class Tangent:
    """The hull at one magnetisation: the sectors that it mixes, its height and a slope."""

    weights: dict[int, float]
    energy: float
    slope: float


def tangent(energies: Mapping[int, float], target: float) -> Tangent:
    """At a corner any slope between the two edges is optimal, and the middle one is given."""
    corners: list[int] = []
    for m in sorted(energies):
        while len(corners) > 1 and _slope(energies, *corners[-2:]) >= _slope(energies, corners[-1], m):
            corners.pop()
        corners.append(m)
    slopes = [_slope(energies, a, b) for a, b in itertools.pairwise(corners)]
    nearest = int(np.argmin(np.abs(np.array(corners) - target)))
    if abs(corners[nearest] - target) < 1e-12 * max(1.0, abs(target)) or not corners[0] < target < corners[-1]:
        edges = slopes[max(nearest - 1, 0) : nearest + 1] or [0.0]
        return Tangent({corners[nearest]: 1.0}, energies[corners[nearest]], float(np.mean(edges)))
    edge = int(np.searchsorted(corners, target)) - 1
    low, high = corners[edge : edge + 2]
    share = (target - low) / (high - low)
    return Tangent({low: 1 - share, high: share}, (1 - share) * energies[low] + share * energies[high], slopes[edge])


def _slope(energies: Mapping[int, float], low: int, high: int) -> float:
    return (energies[high] - energies[low]) / (high - low)


class Axis:
    """An axial problem as one along ΣZ: `target` is the ΣZ to reach, or None if no charge sets it."""

    def __init__(self, problem: Problem) -> None:
        symmetries = symmetries_of(problem)
        assert symmetries.magnetisations is not None
        self.problem = problem
        self.charges = symmetries.magnetisations
        wanted = self.charges.shortest(problem.target_values)
        self.direction = symmetries.axis_along(wanted)
        self.frame = rotation_to(self.direction, problem.dimension)
        self.target = float(wanted @ self.direction) if self.charges.vectors.any() else None

    def tangent(self, energies: Mapping[int, float]) -> Tangent:
        if self.target is not None:
            return tangent(energies, self.target)
        lowest = min(energies, key=lambda m: (energies[m], abs(m)))
        return Tangent({lowest: 1.0}, energies[lowest], 0.0)

    def solution(
        self, line: Tangent, energies: Mapping[int, float], state: Callable[[int], State], error: float = 0.0
    ) -> GroundSolution:
        along = self.charges.vectors @ self.direction
        levels = [
            Level(energies[m], self.charges.constants + m * along, lambda m=m: state(m))  # type: ignore[misc]
            for m in line.weights
        ]
        mu = self.charges.potentials(line.slope * self.direction)
        mean = sum(weight * m for m, weight in line.weights.items())
        row = history_row(self.problem, 0.0, Evaluation(mu, line.energy, self.charges.constants + mean * along), 0)
        rounding = 1e-14 * self.problem.hamiltonian.spread
        details = {"sectors": [{"magnetisation": m, "energy": energies[m]} for m in sorted(energies)]}
        weights = list(line.weights.values())

        def mu_errors(error: float) -> np.ndarray:
            """At an optimal slope, no sector lies below the line through the lower bound."""
            heights = {m: e - line.energy - line.slope * (m - mean) + error for m, e in energies.items()}
            ceiling = abs(line.slope) + 2 * self.problem.hamiltonian.bandwidth
            reaches = [
                min([ceiling, *(height / abs(m - mean) for m, height in heights.items() if side * (m - mean) > 1e-9)])
                for side in (-1, 1)
            ]
            # A singlet's plateau extends along every axis.
            axes = [self.direction] if self.target else symmetries_of(self.problem).axes
            return max(reaches) * np.linalg.norm([self.charges.potentials(axis) for axis in axes], axis=0)

        return GroundSolution(
            mu, levels, weights, line.energy, error + rounding, "sector-hull", [row], True, (), details, mu_errors
        )
