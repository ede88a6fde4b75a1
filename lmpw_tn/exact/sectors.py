"""Axial problems: H is diagonalised once, sector by sector, and every μ and T follow from its levels."""

from __future__ import annotations

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation, GroundSolution
from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..operators.sites import rotation_to
from ..solvers import gibbs
from ..solvers.continuation import cooled_start
from ..solvers.hull import Axis
from ..support.run import SILENT, Run
from .state import DenseState, Piece, piece


def sector_states(sites: int, dimension: int) -> dict[int, np.ndarray]:
    """The basis states of each eigenvalue of ΣZ."""
    values = np.zeros(1, int)
    for _ in range(sites):
        values = (values[:, None] + dimension - 1 - 2 * np.arange(dimension)).ravel()
    top = sites * (dimension - 1)
    return {m: np.flatnonzero(values == m) for m in range(-top, top + 1, 2)}


class SectorSpectrum:
    def __init__(self, problem: Problem, run: Run = SILENT) -> None:
        self.problem = problem
        symmetries = symmetries_of(problem)
        self._hamiltonian = symmetries.aligned_hamiltonian
        self._states = sector_states(problem.sites, problem.dimension)
        self.levels: dict[int, np.ndarray] = {}
        for done, (m, states) in enumerate(self._states.items()):
            run.report(f"diagonalising the sector ΣZ = {m}", done / len(self._states))
            known = self.levels.get(-m) if len(symmetries.axes) == 3 else None
            known = run.load(f"sector {m}") if known is None else known
            self.levels[m] = np.linalg.eigvalsh(self._hamiltonian.block(states)) if known is None else known
            run.save(f"sector {m}", self.levels[m])
        self.energies = np.concatenate(list(self.levels.values()))
        self.magnetisations = np.concatenate([np.full(len(e), float(m)) for m, e in self.levels.items()])

    def piece(self, m: int, weights: np.ndarray) -> Piece:
        states = self._states[m]
        if weights.max() <= gibbs.NEGLIGIBLE_WEIGHT:
            return states, np.zeros((len(states), 0))
        return piece(states, np.linalg.eigh(self._hamiltonian.block(states))[1], weights)

    def backend(self, temperature: float) -> SectorBackend:
        return SectorBackend(self, temperature)

    def ground(self) -> GroundSolution:
        axis, problem = Axis(self.problem), self.problem
        lowest = {m: float(levels[0]) for m, levels in self.levels.items()}

        def state(m: int) -> DenseState:
            first = 1.0 * (np.arange(len(self.levels[m])) == 0)
            return DenseState(
                problem.sites, problem.dimension, lambda: [self.piece(m, first)], axis.frame, m * axis.direction
            )

        return axis.solution(axis.tangent(lowest), lowest, state)


class SectorBackend(Backend):
    name = "exact"

    def __init__(self, spectrum: SectorSpectrum, temperature: float) -> None:
        super().__init__(spectrum.problem, temperature)
        self._spectrum = spectrum
        self._symmetries = symmetries_of(self.problem)
        assert self._symmetries.magnetisations is not None
        self._charges = self._symmetries.magnetisations

    def _weights(self, mu: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, float]:
        """The axis, the field along it, the weights of the levels, and ln Z."""
        axis, field = self._symmetries.field(mu)
        levels = self._spectrum.energies - field * self._spectrum.magnetisations
        weights, log_partition = gibbs.boltzmann(levels, self.temperature)
        return axis, field, weights, float(log_partition + mu @ self._charges.constants / self.temperature)

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        axis, _, weights, log_partition = self._weights(mu)
        charges = self._charges.values(weights @ self._spectrum.magnetisations * axis)
        energy = float(weights @ self._spectrum.energies)
        return gibbs.evaluation(self.problem, self.temperature, mu, energy, charges, log_partition)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        axis, field, weights, _ = self._weights(mu)
        mean = float(weights @ self._spectrum.magnetisations)
        variance = float(weights @ (self._spectrum.magnetisations - mean) ** 2)
        return self._symmetries.axial_hessian(axis, field, mean, variance, self.temperature)

    def start(self) -> np.ndarray:
        return cooled_start(self.problem, self.temperature, self._spectrum.backend, SILENT)

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        axis, _, weights, _ = self._weights(evaluation.mu)
        spectrum = self._spectrum
        state = DenseState(
            self.problem.sites,
            self.problem.dimension,
            lambda: [spectrum.piece(m, weights[spectrum.magnetisations == m]) for m in spectrum.levels],
            rotation_to(axis, self.problem.dimension),
            weights @ spectrum.magnetisations * axis,
        )
        return Conclusion(evaluation, state, details={"route": "sectors"})
