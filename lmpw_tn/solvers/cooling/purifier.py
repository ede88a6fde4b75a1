"""What a tensor network must do to be cooled: hold a purification, take a step, and be measured under a tilt."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from ...core.problem import Problem
from ...core.state import State
from ...operators.terms import Operator
from ...support import fitted
from ...support.run import Run
from ...support.stored import Stored
from ..accuracy.runs import Precision, ThermalRun
from ..gibbs import boltzmann
from ..steering.generators import Steering
from ..steering.tilts import Moments

_ALWAYS_COOLED = 50.0
"""No state is frozen for noise before β times the coupling reaches this."""


@dataclass(frozen=True)
class Purification(Stored):
    """ψ ≈ exp(tilt·G/2)·exp(−βH/2)."""

    STORED = (
        *("chain", "beta", "tilt", "log_partition"),
        *("discarded", "capped", "last_discarded", "frozen_at", "folded_at"),
    )
    RENAMED: ClassVar = {"chain": "network", "folded_at": "su2_until"}

    network: Any
    beta: float
    tilt: np.ndarray
    """βμ in the coordinates of G."""
    log_partition: float
    """ln Z without the operator's constant. The network's own norm comes on top."""
    discarded: float = 0.0
    """The sum of all the Schmidt weights dropped so far."""
    capped: bool = False
    last_discarded: float = 0.0
    """The weights dropped in the last step."""
    frozen_at: float | None = None
    """The β at which the cooling ended, if that is short of `beta`."""
    su2_until: float | None = None
    """The β up to which it was cooled in multiplets of SU(2), if it was."""

    def stepped(
        self, network: Any, beta: float, fields: np.ndarray, gain: float, dropped: float, capped: bool, steps: int = 1
    ) -> Purification:
        """The state after some `steps` to this β under these fields, which added `gain` to ln Z."""
        totals = self.log_partition + gain, self.discarded + dropped, self.capped or capped, dropped / steps
        return Purification(network, beta, self.tilt + (beta - self.beta) * fields, *totals, su2_until=self.su2_until)

    def frozen(self, beta: float, energy: float, fields: np.ndarray) -> Purification:
        """The same state, and so the same entropy, standing for a lower temperature.

        `fields` is ∂(βμ)/∂β, and `energy` is the mean of H − fields·G, without H's constant.
        """
        extra = beta - self.beta
        log_partition = self.log_partition - extra * energy
        return replace(
            self, beta=beta, tilt=self.tilt + extra * fields, log_partition=log_partition, frozen_at=self.beta
        )

    def scales(self, diagonals: np.ndarray, tilt: np.ndarray) -> tuple[np.ndarray | None, float]:
        """The site factors [place, level] that take the state to `tilt`, and the ln Z taken out of them."""
        exponents = np.tensordot(tilt - self.tilt, diagonals, 1)
        if not exponents.any():
            return None, 0.0
        top = exponents.max(axis=1, keepdims=True)
        return np.exp((exponents - top) / 2), float(top.sum())


def hot_weights(diagonals: np.ndarray, tilt: np.ndarray, present: Any = True) -> tuple[np.ndarray, float]:
    """Return the weights [place, level] of the `present` levels at infinite temperature, and ln Z."""
    exponents = np.where(present, np.tensordot(tilt, diagonals, 1), -np.inf)
    weights, log_partitions = boltzmann(-exponents, 1.0)
    return weights, float(log_partitions.sum())


class Stepper(Protocol):
    """The time steps of one cooling."""

    betas: list[float]
    """The β at which the steps end, from 0 and with all stops. The first step is too short to move the charges."""
    charge_noise: float
    """How far its truncation moves the charges."""

    def step(
        self, index: int, state: Purification, beta: float, fields: np.ndarray, tick: Callable[[float], None]
    ) -> Purification:
        """To `beta` under H − fields·G, as all or part of step `index`. `tick` hears the share that is done."""


class Purifier(ABC):
    """One operator on one network, in a frame where the generators G are `diagonals` [generator, place, level]."""

    constant: float
    coupling: float
    spread: float
    diagonals: np.ndarray

    @abstractmethod
    def infinite_temperature(self, tilt: np.ndarray) -> Purification: ...

    def without_fields(self, precision: Precision) -> Purification | None:
        """Infinite temperature in a form that is cheaper to cool, but has only `moments` without a tilt, if any."""
        return None

    def takes_fields(self, state: Purification) -> bool:
        return True

    def with_fields(self, state: Purification) -> Purification:
        return state

    def bond_cap(self, state: Purification, precision: Precision) -> tuple[int, bool]:
        """The bond cap of the state's last step, and whether the state has left no room below it."""
        return precision.max_bond, state.network.bond >= precision.max_bond

    @abstractmethod
    def stepper(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> Stepper:
        """`stops` are rising β. `cutoff_scale` is below 1 for states whose physics sits in small weights."""

    @property
    def misses_directions(self) -> bool:
        """Whether all runs may lack the same directions of a bond, which no discarded weight would show."""
        return False

    def measured_error(self, state: Purification, precision: Precision, beta: float) -> float:
        """An error in energy at this β that the network knows it has made, and that a cheaper run could share."""
        return 0.0

    def for_reading(
        self, state: Purification, tilt: np.ndarray, wanted: np.ndarray | None, tick: Callable[[], None]
    ) -> Purification:
        """The state, made ready to be reported near `tilt`, or where ⟨G⟩ is `wanted`. Only costly readings need it."""
        return state

    @abstractmethod
    def moments(self, state: Purification, tilt: np.ndarray) -> Moments: ...

    def nearer(self, state: Purification, tilt: np.ndarray, wanted: np.ndarray, tick: Callable[[], None]) -> np.ndarray:
        """A better guess at the far tilt at which ⟨G⟩ is `wanted`, if there is a cheaper way to it than `moments`."""
        return tilt

    @abstractmethod
    def energy(self, state: Purification, tilt: np.ndarray) -> float:
        """The mean of the operator at this tilt, without its constant."""

    @abstractmethod
    def means(self, state: Purification, operators: Sequence[Operator]) -> list[float]:
        """The means of a user's operators without their constants, in a state that has no generators."""

    def own_errors(self, state: Purification, tilt: np.ndarray, operators: Sequence[Operator]) -> np.ndarray | None:
        """The errors of ln Z and of each operator, if the network measures its own. See `ThermalValues`."""
        return None

    @abstractmethod
    def state(self, state: Purification, tilt: np.ndarray, frame: np.ndarray | None = None) -> State:
        """`frame` takes the place of the purifier's own."""

    @abstractmethod
    def unpack(self, packed: dict[str, Any]) -> Any:
        """The network that gave this `pack()`, or None if an earlier release gave it other blocks."""

    @abstractmethod
    def details(self, state: Purification, precision: Precision, route: str) -> dict[str, Any]: ...


class Purifiers(ABC):
    """What all temperatures and precisions of one problem share."""

    problem: Problem
    steering: Steering | None
    finest_error: float
    coarsest_accuracy = fitted.ROUGH_DISTANCE
    """A looser accuracy counts as this one, since its runs would be too rough to compare."""
    runs_in_threads = True
    previews = math.inf
    """A long solve without a time limit begins with at most so many rough runs, in case it is interrupted."""
    stencil_reach, widest_stencil = 2, 0.3
    """A heat capacity comes from so many temperatures on each side, which lie at most so far apart in ln T."""

    @property
    @abstractmethod
    def system(self) -> Purifier:
        """The purifier of H, with the generators of `steering`."""

    @property
    def watched(self) -> dict[str, np.ndarray]:
        """The charges without a target that a steered curve measures on its way, as diagonals by the user's sites."""
        return {}

    @property
    def watcher(self) -> Purifier | None:
        """The purifier of H with those charges as further generators, if there are any."""
        return None

    @abstractmethod
    def system_at(self, mu: np.ndarray) -> Purifier:
        """The purifier of H − μ·Q, which has no generators."""

    @abstractmethod
    def max_bond(self, asked: int | None) -> int: ...

    def largest_cap(self, run: ThermalRun) -> int:
        """How far spare time may raise the default bond cap, once this run has filled it."""
        return run.cap

    @abstractmethod
    def is_long(self, temperature: float, accuracy: float) -> bool: ...

    def hot_moments(self, tilt: np.ndarray) -> Moments:
        """The moments of the generators at infinite temperature."""
        assert self.steering is not None
        return self.steering.product_moments(tilt)

    def coldest(self, precision: Precision) -> float:
        """The β beyond which a state is frozen."""
        noise = fitted.NOISE_TEMPERATURE * precision.typical_error(self.problem) / self.problem.quantum
        return max(1 / noise, _ALWAYS_COOLED / self.problem.energy_scale)

    @property
    def estimates_susceptibility(self) -> bool:
        """Whether `susceptibility` takes the charges of this problem."""
        return False

    def susceptibility(self, found: ThermalRun, run: Run) -> np.ndarray:
        """An estimate of ∂⟨Q⟩/∂μ from this run's state alone."""
        raise NotImplementedError

    def obstacle(self, run: ThermalRun, allowed: float) -> str | None:
        """Why no finer run would reach the `allowed` error, as a clause and advice, if the network can tell."""
        return None
