"""Conserved targets: the runs of H alone serve every μ, and every temperature above the one that they were made for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.backend import Conclusion, Evaluation, FreeCharges
from ..operators.terms import Operator
from ..solvers import gibbs
from ..solvers.continuation import cooled_start
from ..solvers.sector_gibbs import SectorGibbs
from ..solvers.steering.tilts import Moments
from ..support.run import SILENT
from .krylov import Tick
from .sampled import Sampled, Variances
from .state import LanczosState, Part
from .system import System
from .traces import Spectrum, Sums, Tracer
from .vectors import Plan


class _Replicas(NamedTuple):
    """Copies of the estimate as [replica, …]. The first is the estimate, and each other is one standard error off."""

    sources: np.ndarray
    """For each other replica, the place among the plans of the sector that was moved."""
    values: np.ndarray
    """The mean of each operator in each sector, as [replica, sector, operator]."""
    shares_at_mu: np.ndarray
    log_partition: np.ndarray
    """This is ln Z less the tilt times the means of the generators, so that it is stationary at the targets."""
    shares: np.ndarray
    """The weights of the sectors, once μ has moved to bring the generators back to their means."""
    tilts: np.ndarray
    """That change of βμ."""


class Conserved(Sampled):
    def __init__(self, system: System, tracer: Tracer, spectra: Mapping[int, Spectrum], temperature: float) -> None:
        super().__init__(system.problem, temperature)
        assert system.chart is not None
        self.system, self._tracer, self._spectra, self._steering = system, tracer, spectra, system.chart.steering
        self.plans = {sector: spectrum.plan for sector, spectrum in spectra.items()}
        self._sectors, places = list(system.dimensions), {sector: k for k, sector in enumerate(spectra)}
        self._sources = np.array([places[system.twins.get(sector, sector)] for sector in self._sectors])
        self._points = system.chart.points(self._sectors)
        self._sums = [spectrum.sums(temperature) for spectrum in spectra.values()]
        self._lowest = np.array([own.lowest for own in self._sums])[self._sources]
        weights, heights, _ = np.array([own.total for own in self._sums])[self._sources].T
        free_energies, energies = self._lowest - temperature * np.log(weights), self._lowest + heights / weights
        self._gibbs = SectorGibbs(self._steering, self._points, free_energies, energies, temperature)
        self._last: tuple[bytes, Variances, float] | None = None

    def replanned(self, plans: Mapping[int, Plan], mu: np.ndarray, tick: Tick) -> Conserved:
        spectra = {sector: self._tracer.spectrum(sector, plan, tick) for sector, plan in plans.items()}
        return Conserved(self.system, self._tracer, spectra, self.temperature)

    def at(self, temperature: float) -> Conserved:
        return Conserved(self.system, self._tracer, self._spectra, temperature)

    def at_other_temperatures(self, temperatures: Sequence[float]) -> list[Sampled]:
        return [self.at(temperature) for temperature in temperatures]

    def spectra(self, mu: np.ndarray) -> Mapping[int, Spectrum]:
        return self._spectra

    def start(self) -> np.ndarray:
        return cooled_start(self.problem, self.temperature, self.at, SILENT) if self.optimum is None else self.optimum

    def plain(self, mu: np.ndarray) -> Evaluation:
        return self.with_rounding(self._gibbs.evaluate(mu), self.system.hamiltonian.spread)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._gibbs.hessian(mu)

    def _replicas(self, mu: np.ndarray, sums: Sequence[Sums | None]) -> _Replicas:
        """Move each of the `sums` up and down by each of its standard errors, and solve for μ again.

        That is not linearised, since near a step in the magnetisation the result is far from linear in the sums.
        """
        shares, _, moments = self._gibbs.shares(mu)
        width = max(len(own.total) for own in sums if own) - 1
        means, changes, sources = np.zeros((len(sums), width)), [np.zeros((1, 1 + width))], [np.full(1, -1)]
        for k, own in enumerate(sums):
            if own is not None:
                means[k], rows = own.total[1:] / own.total[0], own.deviations / own.total[0]
                rows = rows - rows[:, :1] * [0, *means[k]]
                changes += [rows, -rows] * bool(shares[self._sources == k].sum() > 1e-14)
                sources.append(np.full(sum(map(len, changes)) - sum(map(len, sources)), k))
        moved = (source := np.concatenate(sources))[:, None] == self._sources
        shifts = moved[:, :, None] * np.concatenate(changes)[:, None]
        logs, offsets = np.log(shares.clip(1e-300)) + shifts[:, :, 0], self._points - moments.means
        at_mu, tilts = gibbs.boltzmann(-logs, 1.0)[0], np.zeros((len(logs), offsets.shape[1]))
        for _ in range(4):
            weights, log_partition = gibbs.boltzmann(-logs - tilts @ offsets.T, 1.0)
            misses = weights @ offsets
            stiffness = _covariances(weights, offsets) + 1e-12 * np.eye(offsets.shape[1])
            tilts = tilts - (step := np.linalg.solve(stiffness, misses[..., None])[..., 0].clip(-1, 1))
        return _Replicas(
            source[1:], means[self._sources] + shifts[:, :, 1:], at_mu, log_partition, weights, tilts + step
        )

    def _by_sector(self, replicas: _Replicas, values: np.ndarray) -> np.ndarray:
        variances = np.zeros((len(self._sums), *values.shape[1:]))
        np.add.at(variances, replicas.sources, (values[1:] - values[0]) ** 2 / 2)
        return variances

    def _statistics(self, mu: np.ndarray) -> tuple[Variances, float]:
        if self._last is not None and self._last[0] == mu.tobytes():
            return self._last[1:]
        steering, temperature, found = self._steering, self.temperature, self._replicas(mu, self._sums)
        heights, squares = found.values[:, :, 0], found.values[:, :, 1]
        energies = self._lowest - self._gibbs.evaluate(mu).energy + heights
        energy = np.sum(found.shares * energies, axis=1)
        offsets = self._points - (means := found.shares[0] @ self._points)
        covariances = _covariances(found.shares, offsets)
        coupled = (found.shares * (energies - energy[:, None])) @ offsets
        held = np.linalg.solve(covariances + 1e-13 * np.eye(len(means)), coupled[..., None])[..., 0]
        spread = np.sum(found.shares * (squares - heights**2 + (energies - energy[:, None]) ** 2), axis=1)
        heat = (spread - np.sum(held * coupled, axis=1)) / temperature**2
        mus = mu + temperature * found.tilts @ steering.unit_potentials
        response = partial(steering.response, temperature=temperature, weak=1e-5)
        outputs = Variances(
            energy,
            temperature * found.log_partition,
            found.log_partition + energy / temperature,
            mus,
            np.array([steering.charges(own, mu) for own in found.shares_at_mu @ self._points]),
            np.sum(found.shares_at_mu * energies, axis=1),
            heat,
            np.array(
                [response(at, Moments(0 * means, means, own, 0.0)) for at, own in zip(mus, covariances, strict=True)]
            ),
        )
        self._last = mu.tobytes(), Variances(*(self._by_sector(found, own) for own in outputs)), max(0.0, heat[0])
        return self._last[1:]

    def variances(self, mu: np.ndarray) -> Variances:
        return self._statistics(mu)[0]

    def heat_capacity(self, mu: np.ndarray) -> float:
        return float(self._statistics(mu)[1])

    def watched(self, mu: np.ndarray) -> FreeCharges | None:
        if not (values := self._gibbs.watched_values(mu, self.system.basis, self._sectors)):
            return None
        table, found = np.array([*values.values()]), self._replicas(mu, self._sums)
        means, responses = map(
            np.array, zip(*(self._gibbs.watched_moments(mu, table, own) for own in found.shares), strict=True)
        )
        errors = [np.sqrt(self._by_sector(found, own).sum(axis=0)) for own in (means, responses)]
        rounding = self.blur(mu) * np.abs(table).max(axis=1)
        errors[1] += self.blur(mu) * np.abs(responses[0]).max(axis=1, keepdims=True)
        return FreeCharges(list(values), means[0], errors[0] + rounding, responses[0], errors[1])

    def described(self, evaluation: Evaluation) -> Conclusion:
        shares, frame, _ = self._gibbs.shares(evaluation.mu)
        parts = [Part(sector, plan, {}) for sector, plan in self.plans.items()]
        for sector, source, share in zip(self._sectors, self._sources, shares.tolist(), strict=True):
            parts[source].shares[sector] = share
        state = LanczosState(self._tracer.vectors, self.system.hamiltonian, frame, self.temperature, parts)
        error_of = partial(self._error_of, evaluation, state)
        return Conclusion(evaluation, state, details={"route": "sectors"}, error_of=error_of)

    def _error_of(self, evaluation: Evaluation, state: LanczosState, operator: Operator) -> float:
        if (values := state.conserved_values(operator, self._sectors)) is None:
            found = self._replicas(evaluation.mu, state.sums([operator])[0])
            flipped = [sector in self.system.twins for sector in self._sectors]
            values = np.where(flipped, found.values[:, :, 1], found.values[:, :, 0])
        else:
            found = self._replicas(evaluation.mu, self._sums)
        variance = self._by_sector(found, np.sum(found.shares * values, axis=1)).sum()
        return float(np.sqrt(variance)) + self.blur(evaluation.mu) * operator.spread


def _covariances(shares: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The covariance of the generators in each replica."""
    means = shares @ points
    return np.einsum("rs,si,sj->rij", shares, points, points) - means[:, :, None] * means[:, None]
