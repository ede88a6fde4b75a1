"""What a cooling has found so far, and how a checkpoint keeps that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...operators.terms import Operator
from ...support.stored import Stored
from ..steering.tilts import Moments
from .course import Waypoint
from .purifier import Purification, Purifier


@dataclass(frozen=True)
class Measurement(Stored):
    """A purification's values at one tilt."""

    STORED = ("beta", "moments", "energy", "discarded", "own_errors", "watched")

    beta: float
    moments: Moments
    energy: float
    discarded: float
    own_errors: np.ndarray | None = None
    watched: Moments | None = None
    """The moments of the generators and then of the watched charges, which have no target."""

    @classmethod
    def of(
        cls,
        system: Purifier,
        state: Purification,
        moments: Moments,
        operators: Sequence[Operator],
        watcher: Purifier | None = None,
    ) -> Measurement:
        """The `watcher` is the same system with the watched charges as further generators, which have no tilt."""
        energy = system.constant + system.energy(state, moments.tilt)
        errors, watched = system.own_errors(state, moments.tilt, operators), None
        if watcher is not None:
            own, tilt = (np.pad(tilt, (0, len(watcher.diagonals) - len(tilt))) for tilt in (state.tilt, moments.tilt))
            watched = watcher.moments(replace(state, tilt=own), tilt)
        return cls(state.beta, moments, energy, state.discarded, errors, watched)

    @classmethod
    def unpack(cls, packed: Mapping[str, Any], **given: Any) -> Self:
        return super().unpack(
            packed, **{key: Moments.unpack(packed[key]) for key in ("moments", "watched") if packed.get(key)}
        )


@dataclass(frozen=True)
class Trajectory:
    """A cooling so far. One at fixed fields has only its state."""

    state: Purification
    trail: list[tuple[float, np.ndarray]] = field(default_factory=list)
    """For each of the last few steps, its β and the tilt that met the aim there."""
    slope: np.ndarray | None = None
    """The last rate of that tilt in β."""
    measurements: list[Measurement] = field(default_factory=list)
    """The values at the targets at each stop."""
    strayed_at: float | None = None
    """The first β at which a step was kept although it landed too far from the aim."""

    @property
    def waypoint(self) -> Waypoint:
        assert self.slope is not None
        return Waypoint(self.state, self.trail[-1][1], self.slope, self.strayed_at)

    def continued(self, here: Waypoint, measured: Sequence[Measurement] = ()) -> Trajectory:
        trail = [*self.trail[-3:], (here.state.beta, here.tilt)]
        return Trajectory(here.state, trail, here.slope, [*self.measurements, *measured], here.strayed_at)

    def pack(self) -> dict[str, Any]:
        readings = [measurement.pack() for measurement in self.measurements]
        steering = {"trail": self.trail, "slope": self.slope, "strayed_at": self.strayed_at}
        return {"state": self.state.pack(), **steering, "readings": readings}

    @classmethod
    def unpack(cls, packed: dict[str, Any], network: Any) -> Trajectory:
        state = Purification.unpack(packed["state"], network=network)
        measurements = list(map(Measurement.unpack, packed["readings"]))
        return cls(state, packed["trail"], packed["slope"], measurements, packed["strayed_at"])
