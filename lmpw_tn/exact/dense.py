"""Any problem that fits: H − μ·Q is diagonalised at each μ."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation, GroundSolution, Level
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import State
from ..solvers import gibbs
from ..solvers.ascent import ascend
from ..solvers.continuation import cooled_start
from ..solvers.cutting_planes import Goal, cutting_planes
from ..support import limits
from ..support.run import SILENT, Run
from .blocks import SMALL, Block, dense_basis, sector_sizes, shared_group, split
from .diagonaliser import Diagonaliser
from .large_state import SpectralState
from .partition import lowest_levels, within_limits
from .state import DenseState, Piece, piece


@dataclass(frozen=True)
class Eigensystem:
    """The rising levels of H − μ·Q in one block, and its eigenvectors as columns."""

    block: Block
    levels: np.ndarray
    vectors: np.ndarray

    def diagonals(self, count: int) -> np.ndarray:
        """⟨H⟩ and then each ⟨Qᵢ⟩, as [operator, eigenvector], for the lowest `count` eigenvectors."""
        low = np.ascontiguousarray(self.vectors[:, :count])
        operators = (self.block.hamiltonian, *self.block.charges)
        return np.array([np.sum(low.conj() * (matrix @ low), axis=0).real for matrix in operators])


class DenseSystem:
    """The matrices of one problem, shared by its backends at all temperatures."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.basis = dense_basis(problem)
        self.blocks = split(problem)
        self._last: tuple[np.ndarray, list[Eigensystem]] | None = None

    def diagonalise(self, mu: np.ndarray) -> list[Eigensystem]:
        if self._last is None or not np.array_equal(self._last[0], mu):
            self._last = None
            self._last = mu.copy(), [Eigensystem(b, *np.linalg.eigh(b.generator(mu))) for b in self.blocks]
        return self._last[1]

    def backend(self, temperature: float, run: Run = SILENT) -> DenseBackend:
        return DenseBackend(self, temperature, run)

    def _levels(self, system: Eigensystem, count: int, mu: np.ndarray) -> list[Level]:
        problem, block = self.problem, system.block

        def level(values: np.ndarray, vector: np.ndarray) -> Level:
            pieces = [(block.states, block.embed(vector))]
            state = DenseState(problem.sites, problem.space, lambda: pieces, self.basis.frame)
            return Level(float(values[0]), values[1:], lambda: state, 25 * gibbs.rounding(problem, mu))

        return [level(values, system.vectors[:, [k]]) for k, values in enumerate(system.diagonals(count).T)]

    def lowest(self, mu: np.ndarray) -> list[Level]:
        systems = [Eigensystem(block, *lowest_levels(block.generator(mu))) for block in self.blocks]
        systems.sort(key=lambda system: system.levels[0])
        return [level for system in systems[:4] for level in self._levels(system, 2, mu)]

    def ground(self, goal: Goal, run: Run) -> GroundSolution:
        """Where it is cheap, the eigenvectors of a cold Gibbs state give planes that already meet the targets."""
        mu = np.zeros(len(self.problem.names))
        seeds: list[Level] = []
        if len(mu) and max(len(block.hamiltonian) for block in self.blocks) <= 8 * SMALL:
            cold = self.backend(1e-3 * self.problem.energy_scale)
            mu = ascend(cold, Options(), run=run.inner().scoped("seed")).evaluation.mu
            for system, weights in zip(self.diagonalise(mu), cold.weights(mu)[0], strict=True):
                seeds += self._levels(system, int(np.sum(weights > 1e-16)), mu)
        found = cutting_planes(self.problem, self.lowest, goal, mu, seeds, run)
        return replace(found, details=found.details | {"symmetries": self.basis.symmetries})


class DenseBackend(Backend):
    name = "exact"

    def __init__(self, system: DenseSystem, temperature: float, run: Run) -> None:
        super().__init__(system.problem, temperature)
        self._system, self._run = system, run

    def weights(self, mu: np.ndarray) -> tuple[Sequence[np.ndarray], float]:
        """The weights of the levels, block by block, and ln Z."""
        levels = [system.levels for system in self._system.diagonalise(mu)]
        weights, log_partition = gibbs.boltzmann(np.concatenate(levels), self.temperature)
        return np.split(weights, np.cumsum([len(part) for part in levels[:-1]], dtype=int)), float(log_partition)

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        weights, log_partition = self.weights(mu)
        means = np.zeros(len(mu) + 1)
        for system, part in zip(self._system.diagonalise(mu), weights, strict=True):
            if count := int(np.sum(part > gibbs.NEGLIGIBLE_WEIGHT)):
                means += system.diagonals(count) @ part[:count]
        return gibbs.evaluation(self.problem, self.temperature, mu, float(means[0]), means[1:], log_partition)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        """Minus the Kubo–Mori covariance, summed over the pairs of levels of which one has weight."""
        means = self.evaluate(mu).charges
        response = np.zeros((len(mu), len(mu)))
        for system, part in zip(self._system.diagonalise(mu), self.weights(mu)[0], strict=True):
            count = int(np.sum(part > gibbs.NEGLIGIBLE_WEIGHT))
            if not count or not len(mu):
                continue
            kernel = gibbs.kubo_mori_kernel(system.levels, part, self.temperature, count)
            kernel[count:] *= 2  # these rows stand for the omitted columns too
            low, root = np.ascontiguousarray(system.vectors[:, :count]), np.sqrt(kernel)
            adjoint = system.vectors.conj().T
            pairs = zip(system.block.charges, means, strict=True)
            rows = np.array([(root * (adjoint @ (charge @ low - mean * low))).ravel() for charge, mean in pairs])
            response += (rows.conj() @ rows.T).real
        return -response

    def start(self) -> np.ndarray:
        return cooled_start(self.problem, self.temperature, self._system.backend, self._run)

    def _state(self, mu: np.ndarray) -> State:
        problem, basis, (weights, log_partition) = self.problem, self._system.basis, self.weights(mu)
        pairs = list(zip(self._system.diagonalise(mu), weights, strict=True))

        def pieces() -> list[Piece]:
            return [piece(own.block.states, own.block.embed(own.vectors), part) for own, part in pairs]

        if problem.fits(limits.MAX_DENSE_DIMENSION) or within_limits(sector_sizes(problem)):
            return DenseState(problem.sites, problem.space, pieces, basis.frame)
        diagonaliser, shares = (
            Diagonaliser(problem.generator(mu).rotated(basis.frame), basis),
            defaultdict[int, float](float),
        )
        sectors = basis.grading.state_sectors()
        for own, part in pairs:
            shares[int(sectors[own.block.states[0]])] += part.sum()
        free = {k: -self.temperature * (log_partition + math.log(max(share, 1e-300))) for k, share in shares.items()}
        return SpectralState(diagonaliser, basis.frame, self.temperature, dict(shares), free)

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        details: dict[str, Any] = {"route": "dense", "symmetries": self._system.basis.symmetries}
        details["permutations"] = len(shared_group(self.problem).elements)
        return Conclusion(evaluation, self._state(evaluation.mu), details=details)
