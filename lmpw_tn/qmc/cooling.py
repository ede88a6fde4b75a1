"""The stations between infinite temperature and those that were asked for, and the thermodynamics that they give.

At fixed targets d(βF)/dβ = ⟨H⟩, and βF = −S at β = 0. So a cooling that stays on the targets gives the free energy at
all its temperatures. At fixed fields the same holds with ⟨H − fields·G⟩ and the grand potential. That way serves a
given μ, and targets on bonds, whose state at β = 0 is not known.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .chart import Chart
from .hot import HotState
from .quadrature import Grid
from .station import Station
from .statistics import Reading, read


class FreeEnergy(NamedTuple):
    """The value of ⟨H⟩ − T·S at one station, without the constant of H."""

    value: float
    variances: np.ndarray
    """What each node adds to its variance."""
    bias: float
    entropy_error: float

    @property
    def error(self) -> float:
        return math.sqrt(self.variances.sum()) + self.bias


@dataclass(frozen=True)
class Cooling:
    chart: Chart
    start: HotState
    grid: Grid
    stations: Mapping[float, Station]
    """The stations by their β. Each node of the grid but the first has one, and there can be others."""
    ray: np.ndarray | None = None
    """The fields of all nodes, unless those follow the targets."""

    @classmethod
    def on_targets(cls, chart: Chart) -> Cooling:
        return cls(chart, HotState.at_targets(chart), Grid(chart.model.hamiltonian.bandwidth or 1.0), {})

    @classmethod
    def at_fields(cls, chart: Chart, fields: np.ndarray, *stations: Station) -> Cooling:
        grid = Grid(chart.model.generator(fields).bandwidth or 1.0)
        return cls(chart, HotState.untilted(chart), grid, {station.beta: station for station in stations}, fields)

    def with_station(self, station: Station, is_node: bool = False) -> Cooling:
        grid = replace(self.grid, nodes=tuple(sorted({*self.grid.nodes, station.beta}))) if is_node else self.grid
        return replace(self, grid=grid, stations={**self.stations, station.beta: station})

    def _on_path(self, beta: float) -> Reading:
        station = self.stations[beta]
        if self.ray is None or station.aim is None or station.blocks is None:
            return station.reading
        return read(station.blocks, beta, self.chart.model, None, self.ray)

    @cached_property
    def _integrand(self) -> tuple[np.ndarray, np.ndarray]:
        """The energy to integrate at each node, and its error."""
        readings, name = map(self._on_path, self.grid.nodes[1:]), "energy" if self.ray is None else "shifted_energy"
        pairs = [(getattr(own.values, name), getattr(own.errors, name)) for own in readings]
        values, errors = np.transpose([(self.start.means[0], 0.0), *pairs])
        return values, errors

    @cached_property
    def biases(self) -> np.ndarray:
        """How much of βF the grid may miss around each node."""
        return self.grid.biases(*self._integrand)

    def has_free_energy(self, beta: float) -> bool:
        return self.grid.reaches(beta) or self.stations[beta].blocks is None

    def energy(self, weights: Mapping[float, float]) -> tuple[float, float]:
        """A weighted sum of the energies of the stations at some β, and its error."""
        readings = {beta: self.stations[beta].reading for beta in weights}
        value = sum(weight * readings[beta].values.energy for beta, weight in weights.items())
        return float(value), math.hypot(*(weight * readings[beta].errors.energy for beta, weight in weights.items()))

    def free_energy(self, beta: float, energy: Mapping[float, float] | None = None) -> FreeEnergy:
        """The entropy's error is for an `energy` of these weights, or else for that of this station."""
        (values, errors), weights = self._integrand, self.grid.integral(beta) / beta
        reading, value = self.stations[beta].reading, float(weights @ values - self.start.entropy / beta)
        if self.ray is not None:  # this is a Legendre transform, with a last small step in the fields
            on_ray, own = (one.values.means[: len(self.ray)] for one in (self._on_path(beta), reading))
            value += self.ray @ own + (reading.values.fields - self.ray) @ (own - on_ray) / 2
        bias = self.biases[: np.searchsorted(self.grid.nodes, beta) + 2].max() / beta
        bias += 0.0 if self.stations[beta].blocks else reading.errors.energy
        # The entropy is β times the energy less the integral, in which the same stations can take part.
        shared = np.zeros(len(weights))
        if self.ray is None or self.stations[beta].aim is None:
            shared += [(energy or {beta: 1.0}).get(node, 0.0) for node in self.grid.nodes]
        others = {own: weight for own, weight in (energy or {beta: 1.0}).items() if own not in self.grid.nodes}
        last = self.energy(others if shared.any() else energy or {beta: 1.0})[1]
        spread = math.hypot(*((shared - weights) * errors), last)
        return FreeEnergy(value, (weights * errors) ** 2, float(bias), beta * (spread + float(bias)))

    def cold_energy(self, beta: float) -> tuple[float, float]:
        """A mean of the energies from a sixth of this β on, and its error.

        Each of them lies above the ground energy, so their mean does too. In the cold it is a tighter bound than the
        last energy alone, since the free energy has already paid for all their sweeps.
        """
        # The variance of a sweep's energy goes as T.
        sizes = {
            own: own * station.sweeps + 1e-300 for own, station in self.stations.items() if beta / 6 <= own <= beta
        }
        return self.energy({own: size / sum(sizes.values()) for own, size in sizes.items()})

    def heat_capacity(self, beta: float) -> tuple[float, float]:
        """The heat capacity at fixed targets, and its error.

        The fluctuations of the energy give it, but in the cold they drown in the noise of the number of kinks. The
        slope of the energies is then far better, unless it cuts through a sharp peak.
        """
        reading, (values, errors) = self.stations[beta].reading, self._integrand
        direct = reading.values.heat_capacity, reading.errors.heat_capacity
        if (self.ray is not None and len(self.ray)) or len(values) < 7 or not self.grid.reaches(beta):
            return direct
        weights, finer = (-(beta**2) * self.grid.slope(beta, count) for count in (5, 7))
        bias = max(0.0, abs((finer - weights) @ values) - np.linalg.norm((finer - weights) * errors))
        slope = float(weights @ values), float(np.linalg.norm(weights * errors) + bias)
        agrees = abs(slope[0] - direct[0]) < 3.5 * math.hypot(slope[1], direct[1])
        return slope if agrees and slope[1] < direct[1] else direct

    def fields_near(self, beta: float) -> np.ndarray:
        """A guess from the two nearest nodes. β times the fields is linear in β, both when hot and when cold."""
        if self.ray is not None:
            return self.ray
        known = {node: node * self.stations[node].reading.values.fields for node in self.grid.nodes[1:]}
        tilts, nodes = {0.0: self.start.tilt} | known, self.grid.nodes
        if len(nodes) == 1:
            return self.start.tilt / beta
        index = int(np.clip(np.searchsorted(nodes, beta), 1, len(nodes) - 1))
        hotter, colder = nodes[index - 1 : index + 1]
        return (tilts[hotter] + (tilts[colder] - tilts[hotter]) * (beta - hotter) / (colder - hotter)) / beta

    def gave_up(self, beta: float) -> list[Station]:
        """The stations that did not mix, of those on which the result at this β rests."""
        used = [node for node, weight in zip(self.grid.nodes, self.grid.integral(beta), strict=True) if node and weight]
        return [self.stations[own] for own in sorted({*used, beta}) if self.stations[own].gave_up]
