"""Imaginary-time evolution of a purification, at fixed fields or steered to the targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..run import Run
from .fidelity import Fidelity
from .purification import TRUST, Moments, Purification, System, infinite_temperature, tilt_to
from .steering import Steering
from .sweep import Sweeper

_SOFT_VARIANCE = 0.4
"""Near saturation the cooling aims where ⟨G⟩ still varies this much, so that no sector is lost."""


@dataclass(frozen=True)
class Reading:
    """A purification's values at one tilt."""

    beta: float
    moments: Moments
    energy: float


@dataclass(frozen=True)
class Cooled:
    purification: Purification
    path: list[np.ndarray] = field(default_factory=list)
    """For a steered cooling, the tilt that met the aim at each time."""
    readings: list[Reading] = field(default_factory=list)
    """For a steered cooling, the values at the targets at each stop."""


def read(system: System, state: Purification, moments: Moments) -> Reading:
    return Reading(state.beta, moments, system.constant + state.mean(system, moments.tilt, system.mpo))


class Cooler:
    """Cools one system at one fidelity through the inverse temperatures `stops`.

    Stops far beyond `coldest` get the state of `coldest`, frozen.
    """

    def __init__(
        self, system: System, fidelity: Fidelity, stops: Sequence[float], run: Run, coldest: float = np.inf
    ) -> None:
        self.system, self.fidelity, self.run = system, fidelity, run
        self._frozen = [beta for beta in stops if beta > 2 * coldest]
        self._wanted = [beta for beta in stops if beta <= 2 * coldest]
        self.stops = self._wanted + ([coldest] if self._frozen and coldest > max(self._wanted, default=0.0) else [])
        self.betas = [2 * time for time in fidelity.times([beta / 2 for beta in self.stops], system.bandwidth)]
        self._noise = self.stops[-1] / coldest
        self._dilution = (
            min(1.0, min(stops) * (system.coupling or np.inf)) ** 1.5
        )  # when hot, a weight costs T in energy
        self._sweeper: tuple[np.ndarray, Sweeper] | None = None

    def at_fields(self, fields: np.ndarray, request: list[float]) -> Cooled:
        """`request` tells this cooling from others in a checkpoint."""
        cooled = self._resume(request) or Cooled(infinite_temperature(self.system, 0 * fields))
        for index in range(self.betas.index(cooled.purification.beta) + 1, len(self.betas)):
            cooled = Cooled(self._step(cooled.purification, index, fields))
            self._save(request, cooled)
        if not self._frozen:
            return cooled
        state = cooled.purification
        reading = read(self.system, state, state.moments(self.system, state.tilt))
        return Cooled(state.frozen(self.system, self._frozen[-1], reading.energy, fields, reading.moments.means))

    def steered(self, steering: Steering, tolerance: float) -> Cooled:
        """Each step runs under the fields that should land it on the targets, and a small tilt ends it.

        If that tilt turns out large, the cooling is repeated along the path that it has learnt.
        """
        hot, aim = _softened(steering)
        variance = np.linalg.eigvalsh(steering.product_moments(hot)[1])[0]
        self._dilution *= min(1.0, 3 * variance / np.linalg.eigvalsh(steering.product_moments(0 * hot)[1])[0])
        saved = self.run.load("cooling") or {}
        guide, attempt = saved.get("guide", []), saved.get("attempt", 0)
        cooled = self._resume([])
        while True:
            cooled = cooled or Cooled(infinite_temperature(self.system, hot), [hot])
            for index in range(len(cooled.path), len(self.betas)):
                state = cooled.purification
                wanted = guide[index] if guide else self._extrapolate(cooled.path)
                state = self._step(state, index, (wanted - state.tilt) / (self.betas[index] - state.beta))
                cooled = self._observe(replace(cooled, purification=state), aim, steering.targets, tolerance)
                self._save([], cooled, guide=guide, attempt=attempt)
            covariance = cooled.readings[-1].moments.covariance
            missed = self.system.reach(cooled.path[-1] - cooled.purification.tilt, covariance)
            on_plateau = aim is steering.targets and np.trace(covariance) < 1e-3
            if missed <= max(TRUST, 1.5 * self._noise) or on_plateau or attempt == 2:
                return self._freeze(cooled) if self._frozen else cooled
            guide, attempt, cooled = cooled.path, attempt + 1, None

    def _freeze(self, cooled: Cooled) -> Cooled:
        last, back = cooled.readings[-1], max(0, len(self.betas) - 4)
        fields = (cooled.path[-1] - cooled.path[back]) / (self.betas[-1] - self.betas[back])
        readings = cooled.readings[: len(self._wanted)]
        for beta in self._frozen:
            state = cooled.purification.frozen(self.system, beta, last.energy, fields, last.moments.means)
            moments = state.moments(self.system, last.moments.tilt + (beta - last.beta) * fields)
            readings.append(Reading(beta, moments, last.energy))
        return Cooled(state, cooled.path, readings)

    def _extrapolate(self, path: Sequence[np.ndarray]) -> np.ndarray:
        """βμ is linear in β both when hot and when cold."""
        if len(path) == 1:
            return path[0]
        before, now, then = self.betas[len(path) - 2 : len(path) + 1]
        return path[-1] + (path[-1] - path[-2]) * (then - now) / (now - before)

    def _observe(self, cooled: Cooled, aim: np.ndarray, targets: np.ndarray, tolerance: float) -> Cooled:
        state = cooled.purification
        measure = partial(state.moments, self.system)
        readings, tilt = cooled.readings, None
        if state.beta == self.betas[1]:  # the opening step is too short to move the charges
            return Cooled(state, [*cooled.path, state.tilt], readings)
        if aim is not targets or state.beta not in self.stops:
            blur = max(tolerance, 10 * self.fidelity.cutoff * self._dilution * len(state.chain.tensors))
            tilt, _ = tilt_to(measure, state.tilt, aim, blur, linear=0.1)
        if state.beta in self.stops:
            final, moments = tilt_to(measure, state.tilt if tilt is None else tilt, targets, tolerance)
            readings, tilt = [*readings, read(self.system, state, moments)], final if tilt is None else tilt
        assert tilt is not None
        return Cooled(state, [*cooled.path, tilt], readings)

    def _step(self, state: Purification, index: int, fields: np.ndarray) -> Purification:
        """One symmetric step, there and back, under H − fields·G."""
        system, beta = self.system, self.betas[index]
        if self._sweeper is None or self._sweeper[1].chain is not state.chain or (self._sweeper[0] != fields).any():
            self._sweeper = None  # frees the old environments first
            mpo = system.mpo.plus_diagonal(-np.tensordot(fields, system.diagonals, 1))
            self._sweeper = fields, Sweeper(state.chain, mpo)
        sweeper = self._sweeper[1]
        for _ in range(2 if index == 1 else 0):
            sweeper.sweep(self.fidelity.opening)
        settled = min(self.stops[0] / 2, 0.5 / (system.coupling or 1e-300))
        stroke = self.fidelity.stroke(
            state.beta / 2, beta / 2, settled, self._dilution, system.coupling, system.bandwidth
        )
        message = f"cooling to T = {1 / beta:.3g}, bond {state.chain.bond}"

        def tick(sweeps_done: int, share: float) -> None:
            self.run.report(message, (sweeps_done + share) / (2 * len(self.betas) - 2))

        both = [sweeper.sweep(stroke, partial(tick, 2 * index - 2 + half)) for half in (0, 1)]
        return Purification(
            sweeper.chain,
            beta,
            state.tilt + (beta - state.beta) * fields,
            state.log_partition + 2 * sum(swept.log_norm for swept in both),
            state.discarded + sum(swept.discarded for swept in both),
            state.capped or any(swept.capped for swept in both),
            sum(swept.discarded for swept in both),
        )

    def _save(self, request: list[float], cooled: Cooled, **more: object) -> None:
        def packed() -> dict[str, object]:
            readings = [{**vars(reading), "moments": vars(reading.moments)} for reading in cooled.readings]
            return {
                "request": request,
                "state": cooled.purification.pack(),
                "path": cooled.path,
                "readings": readings,
                **more,
            }

        self.run.save("cooling", packed)

    def _resume(self, request: list[float]) -> Cooled | None:
        saved = self.run.load("cooling")
        if saved is None or saved["request"] != request or saved["state"]["beta"] not in self.betas:
            return None
        readings = [Reading(**{**entry, "moments": Moments(**entry["moments"])}) for entry in saved["readings"]]
        return Cooled(Purification.unpack(saved["state"]), list(saved["path"]), readings)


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
