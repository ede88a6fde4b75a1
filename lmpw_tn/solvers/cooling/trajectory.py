"""What a cooling has found so far, and how a checkpoint keeps that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...operators.terms import Operator
from ...support.stored import Stored
from ..steering.tilts import Moments
from .purifier import Purification, Purifier


@dataclass(frozen=True)
class Measurement(Stored):
    """A purification's values at one tilt."""

    STORED = ("beta", "moments", "energy", "discarded", "last_discarded", "own_errors")

    beta: float
    moments: Moments
    energy: float
    discarded: float
    last_discarded: float
    own_errors: np.ndarray | None = None

    @classmethod
    def of(cls, system: Purifier, state: Purification, moments: Moments, operators: Sequence[Operator]) -> Measurement:
        energy = system.constant + system.energy(state, moments.tilt)
        errors = system.own_errors(state, moments.tilt, operators)
        return cls(state.beta, moments, energy, state.discarded, state.last_discarded, errors)


@dataclass(frozen=True)
class Trajectory:
    """A cooling so far. All but the state is for steered ones."""

    state: Purification
    path: list[np.ndarray] = field(default_factory=list)
    """The tilt that met the aim at each time."""
    slope: np.ndarray | None = None
    """The last rate of that tilt in β."""
    measurements: list[Measurement] = field(default_factory=list)
    """The values at the targets at each stop."""
    strayed_at: float | None = None
    """That of its last `Waypoint`."""

    def pack(self) -> dict[str, Any]:
        readings = [measurement.pack() for measurement in self.measurements]
        steering = {"path": self.path, "slope": self.slope, "strayed_at": self.strayed_at}
        return {"state": self.state.pack(), **steering, "readings": readings}

    @classmethod
    def unpack(cls, packed: dict[str, Any], network: Any, betas: Sequence[float]) -> Trajectory:
        """`betas` are those of the cooling's steps."""
        state = Purification.unpack(packed["state"], network=network)
        # Format 1 has the discarded weights only with the state, and no slope.
        weights = {"discarded": state.discarded, "last_discarded": state.last_discarded}
        measurements = [
            Measurement.unpack(weights | entry, moments=Moments.unpack(entry["moments"]))
            for entry in packed["readings"]
        ]
        path, slope = list(packed["path"]), packed.get("slope")
        if slope is None and path:
            slope = (path[-1] - path[-2]) / (betas[len(path) - 1] - betas[len(path) - 2])
        return cls(state, path, slope, measurements, packed.get("strayed_at"))
