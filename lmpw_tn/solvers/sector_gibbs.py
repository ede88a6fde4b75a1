"""Conserved targets: μ only weighs the sectors, so each is known by its free energy and its mean energy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.bases import Basis
from . import gibbs
from .steering.generators import Steering
from .steering.tilts import Moments
from .steering.watched import watched_charges, watched_response


class SectorGibbs(Backend):
    def __init__(
        self,
        steering: Steering,
        points: np.ndarray,
        free_energies: np.ndarray,
        energies: np.ndarray,
        temperature: float,
    ) -> None:
        """`points` are the values of the steering's generators, as [sector, generator]."""
        super().__init__(steering.problem, temperature)
        self._steering, self._points, self._free_energies, self._energies = steering, points, free_energies, energies
        self._constants = np.array([charge.constant for charge in self.problem.constraints])

    def shares(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray, Moments]:
        """The weights of the sectors, the frame that they are in, and the generators' moments."""
        located, points = self._steering.locate(mu), self._points
        assert located is not None
        shares, log_partition = gibbs.boltzmann(self._free_energies - points @ located[0], self.temperature)
        offsets = points - (means := shares @ points)
        log_partition += mu @ self._constants / self.temperature
        covariance = offsets.T @ (shares[:, None] * offsets)
        return shares, located[1], Moments(located[0] / self.temperature, means, covariance, float(log_partition))

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        shares, _, moments = self.shares(mu)
        energy, charges = float(shares @ self._energies), self._steering.charges(moments.means, mu)
        return gibbs.evaluation(self.problem, self.temperature, mu, energy, charges, moments.log_partition)

    def watched_values(self, mu: np.ndarray, basis: Basis, sectors: Sequence[int]) -> dict[str, np.ndarray]:
        """The value in each sector of every charge without a target that the sectors determine."""
        problem, frame = self.problem, self.shares(mu)[1]
        found = {
            name: basis.values_in(sectors, problem.charges[name], frame) for name in watched_charges(problem, frame)
        }
        return {name: values for name, values in found.items() if values is not None}

    def watched_moments(self, mu: np.ndarray, values: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and the susceptibilities of charges with these values [charge, sector], under these weights."""
        points = np.vstack([self._points.T, values])
        offsets = points - (points @ shares)[:, None]
        return values @ shares, watched_response(self._steering, mu, offsets * shares @ offsets.T, self.temperature)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return -self._steering.response(mu, self.shares(mu)[2], self.temperature, weak=1e-5)
