"""Problems whose targets are conserved in every sector. E* is then the hull of the sectors' lowest energies."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..core.backend import Evaluation, GroundSolution, Level
from ..core.bases import Basis
from ..core.problem import Problem
from ..core.result import by_name, history_row
from ..core.state import State
from ..core.symmetries import symmetries_of
from ..operators import sites as site
from ..operators.matrices import has_terms
from ..support import limits
from ..support.errors import InfeasibleError
from .hull import Hull, Tangent
from .objective import describe_targets
from .steering.choice import find_steering, has_free_potentials
from .steering.generators import NoGenerators, Steering


def sector_steering(problem: Problem) -> Steering | None:
    """One whose generators span all the charges, up to a rotation."""
    if problem.space.widest > limits.MAX_SITE_DIMENSION or (problem.sharp and not problem.sharp.counted):
        return None
    if not all(map(has_terms, problem.constraints)):
        return None
    steering = find_steering(problem) if has_free_potentials(problem) else NoGenerators(problem)
    if steering is None or not steering.complete:
        return None
    turned = (steering.frame != np.eye(problem.space.widest)).any()
    if turned and not has_terms(problem.hamiltonian):  # a matrix cannot be turned, but with SU(2) it need not be
        return steering if symmetries_of(problem).axial and len(symmetries_of(problem).axes) == 3 else None
    return steering


class Sectors:
    """The sectors of a `basis`, each with the values that the steering's generators have in it."""

    def __init__(self, steering: Steering, basis: Basis) -> None:
        self.problem, self.steering, self.basis = steering.problem, steering, basis
        self.rows, self._offsets, self.determined = self.basis.grading.fit(steering.diagonals)
        """The generators are rows·charges + offsets, if the charges determine them."""
        self._tangents: dict[bytes, Tangent] = {}

    @classmethod
    def of(cls, problem: Problem, even_one: bool = False) -> Sectors | None:
        """None unless the sectors determine all charges with a target, and there are several or `even_one` will do."""
        if (steering := sector_steering(problem)) is None or (steering.basis.grading.trivial and not even_one):
            return None
        found = cls(steering, steering.basis)
        return found if found.determined else None

    def points(self, sectors: Any) -> np.ndarray:
        """The values of the generators, along a last axis."""
        return self.basis.grading.group.decode(sectors) @ self.rows.T + self._offsets

    @cached_property
    def aim(self) -> np.ndarray:
        """The targets, less the offsets."""
        return self.steering.targets - self._offsets

    @cached_property
    def _spin(self) -> tuple[np.ndarray, np.ndarray, bool]:
        return self.basis.grading.fit(self.basis.space.tiled(site.magnetisations, self.problem.sites)[None])

    def magnetisation(self, sector: int) -> int | None:
        """ΣZ in the basis, if that is conserved."""
        rows, offsets, determined = self._spin
        return round(rows[0] @ self.basis.grading.group.decode(sector) + offsets[0]) if determined else None

    def name(self, sector: int) -> str:
        """As a checkpoint knows it: by ΣZ, if that is the only charge."""
        charges, spin = self.basis.grading.group.decode(sector).tolist(), self.magnetisation(sector)
        return str(spin if len(charges) == 1 and spin is not None else charges)

    def _hull(self, energies: Mapping[int, float]) -> Hull:
        # Of degenerate sectors, the least magnetised comes first.
        sectors = sorted(energies, key=lambda sector: abs(self.magnetisation(sector) or 0))
        values = np.array([energies[sector] for sector in sectors])
        return Hull(sectors, self.points(sectors), values, 2 * self.problem.hamiltonian.bandwidth)

    def tangent(self, energies: Mapping[int, float]) -> Tangent:
        key = np.array(list(energies)).tobytes() + np.array(list(energies.values())).tobytes()
        if key not in self._tangents:
            self._tangents[key] = self._hull(energies).tangent(self.steering.targets)
        return self._tangents[key]

    def meets_targets(self, line: Tangent) -> bool:
        return bool(np.abs(line.mean - self.steering.targets).max(initial=0.0) <= 1e-9 * self.problem.sites)

    def check_reached(self, line: Tangent) -> None:
        """For a hull that no further sector would widen."""
        if not self.meets_targets(line):
            problem = self.problem
            nearest = ", ".join(f"{n}={v:.6g}" for n, v in by_name(problem, self.steering.charges(line.mean)).items())
            within = f" with {problem.sharp.described()} exactly" if problem.sharp else ""
            raise InfeasibleError(
                f"{describe_targets(problem, problem.names)} a state that does not exist{within}. "
                f"The nearest has {nearest}. Move the targets into reach, or drop one."
            )

    def solution(
        self, energies: Mapping[int, float], state: Callable[[int], State], error: float = 0.0
    ) -> GroundSolution:
        problem, steering, hull, line = self.problem, self.steering, self._hull(energies), self.tangent(energies)
        levels = [Level(energies[k], steering.charges(self.points(k)), partial(state, k)) for k in line.weights]
        mu = steering.potentials(line.slope)
        row = history_row(problem, 0.0, Evaluation(mu, line.energy, steering.charges(line.mean)), 0)
        listed = [self._entry(k, energies[k], error if k in line.weights else None) for k in sorted(energies)]
        return GroundSolution(
            mu,
            levels,
            list(line.weights.values()),
            line.energy + float(line.slope @ (steering.targets - line.mean)) - hull.dip(line),
            error + 1e-14 * problem.hamiltonian.spread,
            "sector-hull",
            [row],
            self.meets_targets(line),
            details={"sectors": listed, "symmetries": self.basis.symmetries},
            mu_errors=lambda error: steering.mu_reach(hull.reaches(line, error)),
        )

    def _entry(self, sector: int, energy: float, error: float | None) -> dict[str, Any]:
        """Off the hull, no search has ruled out a lower state, so there is no error."""
        spin, charges = self.magnetisation(sector), self.steering.charges(self.points(sector)).round(10)
        labels = self.basis.grading.group.decode(sector)[: len(self.basis.symmetries)].tolist()
        entry = {"labels": labels, "charges": by_name(self.problem, charges), "energy": energy, "error": error}
        return entry if spin is None else {"magnetisation": spin, **entry}
