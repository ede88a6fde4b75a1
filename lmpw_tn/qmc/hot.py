"""The state of infinite temperature that meets targets on single sites. It is a product, so it needs no sampling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.options import Options
from ..solvers.ascent import ascend
from ..solvers.product import ProductBackend
from .chart import Chart
from .statistics import Reading, Values


class HotState(NamedTuple):
    tilt: np.ndarray
    """The limit of β times the fields."""
    entropy: float
    means: np.ndarray
    """The means of all operators of the model, without the constant of H."""
    covariance: np.ndarray
    """The Kubo–Mori covariance of the generators."""

    @classmethod
    def untilted(cls, chart: Chart) -> HotState:
        count = chart.model.generators
        return cls(np.zeros(count), chart.problem.log_size, np.zeros(len(chart.model.operators)), np.eye(count))

    @classmethod
    def at_targets(cls, chart: Chart) -> HotState:
        model, bonds = chart.model, chart.model.bonds
        if not model.generators:
            return cls.untilted(chart)
        found = ascend(backend := ProductBackend(chart.problem), Options()).evaluation
        assert found.log_partition is not None
        tilt, even = found.mu @ chart.even_expansion, chart.directions.even
        exponents = np.tensordot(tilt, np.array([own.site_matrices for own in model.operators[1 : 1 + len(tilt)]]), 1)
        absent = np.arange(bonds.widest) >= bonds.levels[:, None]
        exponents = np.concatenate([exponents, 0 * exponents[:1]]) - 1e4 * absent[:, None] * np.eye(bonds.widest)
        levels, vectors = np.linalg.eigh(exponents)
        weights = np.exp(levels - levels[:, -1:])
        states = vectors * (weights / weights.sum(axis=1, keepdims=True))[:, None] @ vectors.conj().swapaxes(1, 2)
        first, second = (states[bonds.ends[:, k, None], bonds.legs[:, k], bonds.legs[:, 2 + k]] for k in (0, 1))
        by_kind = np.zeros(bonds.elements.shape[1:], complex)
        np.add.at(by_kind, bonds.kinds, first * second)
        means, entropy = np.tensordot(bonds.elements, by_kind).real, found.log_partition - found.mu @ found.charges
        return cls(tilt, float(entropy), means, -even @ backend.hessian(found.mu) @ even.T)

    def reading(self, chart: Chart, beta: float) -> Reading:
        """This state as the answer at a tiny β. Its errors bound the next order in β."""
        count, hamiltonian = len(self.tilt), chart.model.hamiltonian
        sizes = np.sqrt([own.variance_bound * len(own.support) for own in chart.model.operators])
        response, doubts = np.zeros((len(sizes), len(sizes) - 1)), beta * np.outer(sizes, sizes[1:])
        response[1 : 1 + count, :count] = beta * self.covariance
        doubts[1 : 1 + count, :count] *= beta * hamiltonian.bandwidth
        fields, energy, drift = self.tilt / beta, self.means[0], 4 * beta * hamiltonian.variance_bound
        values = Values(energy, energy - fields @ chart.aim, fields, self.means[1:], response, 0.0)
        moves = 2 * beta * hamiltonian.bandwidth * sizes[1:]
        return Reading(
            values, Values(drift, drift, 0 * fields + 2 * hamiltonian.bandwidth, moves, doubts, beta * drift)
        )
