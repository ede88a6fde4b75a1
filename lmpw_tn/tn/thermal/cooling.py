"""Imaginary-time evolution of a purification, at fixed fields or steered to the targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...solvers.steering.generators import Steering
from ...support.run import Run
from ..blocks.sweep import Sweeper
from .purification import TRUST, ChainHamiltonian, Moments, Purification, infinite_temperature, tilt_to
from .schedule import Precision

_SOFT_VARIANCE = 0.4
"""Near saturation the cooling aims where ⟨G⟩ still varies this much, so that no sector is lost."""
_DRIFT = 0.6
"""How far from its aim a step may land on the way, measured as TRUST is."""
_RETAKES = 8


@dataclass(frozen=True)
class Measurement:
    """A purification's values at one tilt."""

    beta: float
    moments: Moments
    energy: float
    discarded: float
    last_discarded: float


@dataclass(frozen=True)
class Trajectory:
    purification: Purification
    path: list[np.ndarray] = field(default_factory=list)
    """For a steered cooling, the tilt that met the aim at each time."""
    measurements: list[Measurement] = field(default_factory=list)
    """For a steered cooling, the values at the targets at each stop."""
    slope: np.ndarray | None = None
    """For a steered cooling, the last rate of that tilt in β."""


def measure_energy(system: ChainHamiltonian, state: Purification, moments: Moments) -> Measurement:
    energy = system.constant + state.mean(system, moments.tilt, system.mpo)
    return Measurement(state.beta, moments, energy, state.discarded, state.last_discarded)


class TdvpCooling:
    """Cools one system at one precision through the inverse temperatures `stops`.

    Stops far beyond `coldest` get the state of `coldest`, frozen.
    """

    def __init__(
        self, system: ChainHamiltonian, precision: Precision, stops: Sequence[float], run: Run, coldest: float = np.inf
    ) -> None:
        self.system, self.precision, self.run = system, precision, run
        self._frozen = [beta for beta in stops if beta > 2 * coldest]
        self._wanted = [beta for beta in stops if beta <= 2 * coldest]
        self.stops = self._wanted + ([coldest] if self._frozen and coldest > max(self._wanted, default=0.0) else [])
        self.betas = [2 * time for time in precision.times([beta / 2 for beta in self.stops], system.bandwidth)]
        self._coldest = coldest
        self._cutoff_scale = (
            min(1.0, min(stops) * (system.coupling or np.inf)) ** 1.5
        )  # when hot, a weight costs T in energy
        self._sweeper: tuple[np.ndarray, Sweeper] | None = None

    def at_fields(self, fields: np.ndarray, request: list[float]) -> Trajectory:
        """`request` tells this cooling from others in a checkpoint."""
        cooled = self._resume(request) or Trajectory(infinite_temperature(self.system, 0 * fields))
        for index in range(self.betas.index(cooled.purification.beta) + 1, len(self.betas)):
            cooled = Trajectory(self._step(cooled.purification, index, self.betas[index], fields))
            self._save(request, cooled)
        if not self._frozen:
            return cooled
        state = cooled.purification
        measurement = measure_energy(self.system, state, state.moments(self.system, state.tilt))
        return Trajectory(
            state.frozen(self.system, self._frozen[-1], measurement.energy, fields, measurement.moments.means)
        )

    def steered(self, steering: Steering, tolerance: float) -> Trajectory:
        """Each step runs under the fields that should land it on the targets, and a small tilt ends it."""
        hot, aim = _softened(steering)
        variance = np.linalg.eigvalsh(steering.product_moments(hot)[1])[0]
        self._cutoff_scale *= min(1.0, 3 * variance / np.linalg.eigvalsh(steering.product_moments(0 * hot)[1])[0])
        cooled = self._resume([])
        if cooled is None:  # the opening step is too short to move the charges
            state = self._step(infinite_temperature(self.system, hot), 1, self.betas[1], 0 * hot)
            cooled = Trajectory(state, [hot, hot], slope=0 * hot)
            self._save([], cooled)
        for index in range(len(cooled.path), len(self.betas)):
            state, tilt, slope, moments = self._advance(cooled, index, aim, tolerance)
            measurements = cooled.measurements
            if state.beta in self.stops:
                if aim is not steering.targets:
                    moments = tilt_to(partial(state.moments, self.system), tilt, steering.targets, tolerance)[1]
                measurements = [*measurements, measure_energy(self.system, state, moments)]
            cooled = Trajectory(state, [*cooled.path, tilt], measurements, slope)
            self._save([], cooled)
        return self._freeze(cooled) if self._frozen else cooled

    def _advance(
        self, cooled: Trajectory, index: int, aim: np.ndarray, tolerance: float
    ) -> tuple[Purification, np.ndarray, np.ndarray, Moments]:
        """The state at betas[index], the tilt that meets the aim, its slope in β, and the last moments measured.

        βμ is linear in β both when hot and when cold, so it is extrapolated. A step that lands far from the aim has
        truncated what the aim needs, such as one phase at a first-order jump, and is taken again.
        """
        state, tilt, slope, goal = cooled.purification, cooled.path[-1], cooled.slope, self.betas[index]
        assert slope is not None
        beta, corrected, retakes = goal, False, 0
        while True:
            wanted = tilt + slope * (beta - state.beta)
            trial = self._step(state, index, beta, (wanted - state.tilt) / (beta - state.beta))
            reported = beta in self.stops
            blur = 0.0 if reported else 10 * self.precision.cutoff * self._cutoff_scale * len(state.chain.tensors)
            measure = partial(trial.moments, self.system)
            found, moments = tilt_to(measure, trial.tilt, aim, max(tolerance, blur), None if reported else self.system)
            missed = self.system.reach(found - trial.tilt, moments.covariance)
            on_plateau = np.trace(moments.covariance) < 1e-3 and np.abs(aim - moments.means).max() < 1e-3
            allowed = max(TRUST if reported else _DRIFT, 1.5 * beta / self._coldest)
            if missed <= allowed or on_plateau or retakes == _RETAKES:
                state, tilt, slope = trial, found, (found - tilt) / (beta - state.beta)
                if beta == goal:
                    return state, tilt, slope, moments
                beta, corrected = goal, False
                continue
            retakes, corrected = retakes + 1, not corrected and missed < 3 * allowed
            if corrected:
                slope = (found - tilt) / (beta - state.beta)
            else:
                beta = (state.beta + beta) / 2

    def _freeze(self, cooled: Trajectory) -> Trajectory:
        last, back = cooled.measurements[-1], max(0, len(self.betas) - 4)
        fields = (cooled.path[-1] - cooled.path[back]) / (self.betas[-1] - self.betas[back])
        measurements = cooled.measurements[: len(self._wanted)]
        for beta in self._frozen:
            state = cooled.purification.frozen(self.system, beta, last.energy, fields, last.moments.means)
            moments = state.moments(self.system, last.moments.tilt + (beta - last.beta) * fields)
            measurements.append(replace(last, beta=beta, moments=moments))
        return Trajectory(state, cooled.path, measurements)

    def _step(self, state: Purification, index: int, beta: float, fields: np.ndarray) -> Purification:
        """One symmetric step to `beta`, there and back, under H − fields·G. It is all or part of step `index`."""
        system = self.system
        if self._sweeper is None or self._sweeper[1].chain is not state.chain or (self._sweeper[0] != fields).any():
            self._sweeper = None  # frees the old environments first
            mpo = system.mpo.plus_diagonal(-np.tensordot(fields, system.diagonals, 1))
            self._sweeper = fields, Sweeper(state.chain, mpo)
        sweeper = self._sweeper[1]
        for _ in range(2 if index == 1 else 0):
            sweeper.sweep(self.precision.opening)
        settled = min(self.stops[0] / 2, 0.5 / (system.coupling or 1e-300))
        settings = self.precision.sweep_settings(
            state.beta / 2, beta / 2, settled, self._cutoff_scale, system.coupling, system.bandwidth, state.chain.bond
        )
        message = f"cooling to T = {1 / beta:.3g}, bond {state.chain.bond}"

        def tick(sweeps_done: int, share: float) -> None:
            self.run.report(message, (sweeps_done + share) / (2 * len(self.betas) - 2))

        both = [sweeper.sweep(settings, partial(tick, 2 * index - 2 + half)) for half in (0, 1)]
        return Purification(
            sweeper.chain,
            beta,
            state.tilt + (beta - state.beta) * fields,
            state.log_partition + 2 * sum(sweep.log_norm for sweep in both),
            state.discarded + sum(sweep.discarded for sweep in both),
            state.capped or any(sweep.capped for sweep in both),
            sum(sweep.discarded for sweep in both),
        )

    def _save(self, request: list[float], cooled: Trajectory) -> None:
        def packed() -> dict[str, object]:
            measurements = [
                {**vars(measurement), "moments": vars(measurement.moments)} for measurement in cooled.measurements
            ]
            return {
                "request": request,
                "state": cooled.purification.pack(),
                "path": cooled.path,
                "readings": measurements,
                "slope": cooled.slope,
            }

        self.run.save("cooling", packed)

    def _resume(self, request: list[float]) -> Trajectory | None:
        saved = self.run.load("cooling")
        if saved is None or saved["request"] != request or saved["state"]["beta"] not in self.betas:
            return None
        # Format 1 has the discarded weights only with the state, and no slope.
        weights = {key: saved["state"][key] for key in ("discarded", "last_discarded")}
        measurements = [
            Measurement(**weights | entry | {"moments": Moments(**entry["moments"])}) for entry in saved["readings"]
        ]
        path, slope = list(saved["path"]), saved.get("slope")
        if slope is None and path:
            slope = (path[-1] - path[-2]) / (self.betas[len(path) - 1] - self.betas[len(path) - 2])
        return Trajectory(Purification.unpack(saved["state"]), path, measurements, slope)


def _softened(steering: Steering) -> tuple[np.ndarray, np.ndarray]:
    """The tilt at infinite temperature, and the ⟨G⟩ to aim at: the targets, unless they are nearly saturated.

    The rest of the way is a tilt towards saturation, which only suppresses sectors and so is safe.
    """

    def moments(tilt: np.ndarray) -> Moments:
        return Moments(tilt, *steering.product_moments(tilt), 0.0)

    origin = np.zeros(len(steering.targets))
    exact, found = tilt_to(moments, origin, steering.targets, 1e-9)
    floor = min(_SOFT_VARIANCE, 0.3 * np.linalg.eigvalsh(moments(origin).covariance)[0])
    for _ in range(400):
        variances, directions = np.linalg.eigh(found.covariance)
        if variances[0] >= floor:
            break
        found = moments(found.tilt - 0.2 * np.sign(directions[:, 0] @ found.tilt) * directions[:, 0])
    return found.tilt, steering.targets if found.tilt is exact else found.means
