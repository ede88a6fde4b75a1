"""Conserved targets: H is diagonalised once, sector by sector, and every μ and T follow from its levels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..core.backend import Conclusion, Evaluation, FreeCharges, GroundSolution
from ..core.result import gradient
from ..core.state import State
from ..operators.terms import Operator
from ..solvers import gibbs
from ..solvers.continuation import cooled_start
from ..solvers.sector_gibbs import SectorGibbs
from ..solvers.sectors import Sectors
from ..support.run import SILENT, Run
from .diagonaliser import Diagonaliser
from .large_state import SpectralState
from .partition import flipped_states, lowest_levels, within_limits
from .state import DenseState, Piece, piece


class SectorSpectrum:
    def __init__(self, chart: Sectors, diagonaliser: Diagonaliser, run: Run = SILENT) -> None:
        self.chart, self.problem, self.diagonaliser, self._run = chart, chart.problem, diagonaliser, run

    def _remembered(
        self, key: str, families: Mapping[int, list[int]], work: Callable[[int], Mapping[int, np.ndarray]]
    ) -> dict[int, np.ndarray]:
        """The levels of every sector, from a checkpoint or else from the `work` on the first sector of each family."""
        found: dict[int, np.ndarray] = {}
        for done, (first, family) in enumerate(families.items()):
            self._run.report(f"diagonalising the sector {self.chart.name(first)}", done / len(families))
            saved = {sector: self._run.load(f"{key} {self.chart.name(sector)}") for sector in family}
            found |= work(first) if any(levels is None for levels in saved.values()) else saved  # type: ignore[arg-type]
            for sector in family:
                self._run.save(f"{key} {self.chart.name(sector)}", found[sector])
        return {sector: found[self.diagonaliser.twins.get(sector, sector)] for sector in self.diagonaliser.sizes}

    @cached_property
    def levels(self) -> dict[int, np.ndarray]:
        def work(first: int) -> dict[int, np.ndarray]:
            parts = defaultdict[int, list[np.ndarray]](list)
            for found in self.diagonaliser.eigenvectors(first, vectors=False):
                self._run.report(f"diagonalising the sector {self.chart.name(first)}")
                parts[found.sector] += [found.levels] * (1 + found.conjugates)
            return {sector: np.sort(np.concatenate(levels)) for sector, levels in parts.items()}

        return self._remembered("sector", self.diagonaliser.families, work)

    def thermal_state(
        self, shares: Mapping[int, float], free_energies: Mapping[int, float], temperature: float, frame: np.ndarray
    ) -> State:
        """The state in which the sectors have these weights. It keeps its eigenvectors if they are few enough."""
        diagonaliser = self.diagonaliser
        if not within_limits(list(diagonaliser.sizes.values())):
            return SpectralState(diagonaliser, frame, temperature, shares, free_energies)

        def pieces() -> Iterator[Piece]:
            twins = {own: twin for twin, own in diagonaliser.twins.items()}
            for first, family in diagonaliser.families.items():
                if max(shares[k] for own in family for k in (own, twins.get(own, own))) <= gibbs.NEGLIGIBLE_WEIGHT:
                    continue
                for sector, (levels, vectors) in diagonaliser.whole_eigenvectors(first).items():
                    states, weights = diagonaliser.states[sector], gibbs.boltzmann(levels, temperature)[0]
                    yield piece(states, vectors, shares[sector] * weights)
                    if sector in twins:
                        images, signs = flipped_states(self.problem.space, self.problem.sites, states)
                        yield piece(images, signs[:, None] * vectors, shares[twins[sector]] * weights)

        return self._state(shares, lambda: list(pieces()), frame)

    def _state(self, shares: Mapping[int, float], pieces: Callable[[], list[Piece]], frame: np.ndarray) -> DenseState:
        """`shares` are the sectors' weights. They give the means of the conserved charges without any eigenvector."""

        def known_mean(operator: Operator) -> float | None:
            values = self.chart.basis.values_in(list(shares), operator, frame)
            return None if values is None else float(values @ list(shares.values()))

        return DenseState(self.problem.sites, self.problem.space, pieces, frame, known_mean)

    def backend(self, temperature: float) -> SectorBackend:
        return SectorBackend(self, temperature)

    def ground(self) -> GroundSolution:
        diagonaliser = self.diagonaliser
        own = {sector: [sector] for sector in diagonaliser.sizes if sector not in diagonaliser.twins}
        found = self._remembered("lowest of sector", own, lambda k: {k: lowest_levels(diagonaliser.matrix(k))[0][:1]})
        lowest = {sector: float(levels[0]) for sector, levels in found.items()}
        self.chart.check_reached(self.chart.tangent(lowest))

        def state(sector: int) -> DenseState:
            def pieces() -> list[Piece]:
                return [(diagonaliser.states[sector], lowest_levels(diagonaliser.matrix(sector))[1][:, :1])]

            return self._state({sector: 1.0}, pieces, self.chart.basis.frame)

        return self.chart.solution(lowest, state)


class SectorBackend(SectorGibbs):
    name = "exact"

    def __init__(self, spectrum: SectorSpectrum, temperature: float) -> None:
        levels, chart = spectrum.levels.values(), spectrum.chart
        weights, logs = zip(*(gibbs.boltzmann(own - own[0], temperature) for own in levels), strict=True)
        free_energies = np.array([own[0] for own in levels]) - temperature * np.array(logs)
        energies = np.array([inner @ own for inner, own in zip(weights, levels, strict=True)])
        super().__init__(chart.steering, chart.points(list(spectrum.levels)), free_energies, energies, temperature)
        self._spectrum = spectrum

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        found = super().evaluate(mu)
        return gibbs.blurred(found, self.problem, self.temperature, self._spectrum.diagonaliser.rounding)

    def start(self) -> np.ndarray:
        return cooled_start(self.problem, self.temperature, self._spectrum.backend, SILENT)

    def watched(self, mu: np.ndarray) -> FreeCharges | None:
        if not (values := self.watched_values(mu, self._spectrum.chart.basis, list(self._spectrum.levels))):
            return None
        means, response = self.watched_moments(mu, np.array([*values.values()]), self.shares(mu)[0])
        found, charges = self.evaluate(mu), [*self.problem.constraints, *map(self.problem.charges.get, values)]
        misses = np.abs(gradient(self.problem, self.temperature, found)) / self.problem.charge_scales
        blur, sizes = 1e-12 + found.log_partition_error + misses.sum(), np.array([q.spread for q in charges if q])
        errors = blur * np.outer(sizes[len(mu) :], sizes) / self.temperature
        return FreeCharges(list(values), means, blur * sizes[len(mu) :], response, errors)

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        (weights, frame, _), spectrum = self.shares(evaluation.mu), self._spectrum
        shares, free = (dict(zip(spectrum.levels, own.tolist(), strict=True)) for own in (weights, self._free_energies))
        details: dict[str, Any] = {"route": "sectors", "symmetries": spectrum.chart.basis.symmetries}
        details["permutations"] = len(spectrum.diagonaliser.group.elements)
        return Conclusion(evaluation, spectrum.thermal_state(shares, free, self.temperature, frame), details=details)
