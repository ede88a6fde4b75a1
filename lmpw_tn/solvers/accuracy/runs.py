"""What a tensor-network method gives to the control of accuracy: runs at a chosen precision, as plain values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ...core.backend import Evaluation
from ...core.problem import Problem
from ...core.state import State
from ...support.run import Run
from ..slopes import Slope
from ..steering.generators import Steering


@dataclass(frozen=True)
class Precision:
    level: float
    """The error per site that a run should typically have, in units of the largest coupling."""
    max_bond: int

    def typical_error(self, problem: Problem) -> float:
        return self.level * problem.sites * problem.energy_scale

    def widened(self, factor: float) -> Precision:
        return Precision(self.level, int(self.max_bond * factor))

    def scope(self, run: Run) -> Run:
        """Where a run of this precision keeps its work."""
        return run.inner().scoped(f"level {self.level:.3e} bond {self.max_bond}")


@dataclass(frozen=True)
class ThermalValues:
    """What one run found at one temperature."""

    temperature: float
    evaluation: Evaluation
    discarded_weight: float
    """The sum of all the Schmidt weights dropped on the way."""
    last_discarded_weight: float
    """Those dropped in the last step."""
    frozen_at: float | None = None
    """The β at which the cooling ended, if that is short of this temperature."""
    response: np.ndarray | None = None
    """∂⟨Q⟩/∂μ along the steered directions, if the state can be tilted."""
    hessian: np.ndarray | None = None
    """∇²f, if tilts determine all of it."""
    own_errors: np.ndarray | None = None
    """From a method whose errors may cancel between runs, and which so estimates each: a row for truncation and one
    for all else, and columns for ln Z, H, the charges and the free charges."""
    step_error: float = 0.0
    """Of the typical error: what the time steps may leave, where runs of different precision can take the same."""
    amplitude_limit: float = math.inf
    """Of the typical error: the most that the steps pick up from the amplitude that was dropped."""
    heat: Slope | None = None
    """∂⟨H⟩/∂T at the targets, if a curve is asked for and the state is not frozen."""
    interpolated: bool = False
    """Its `step_error` is then as high as a third run could raise its errors."""
    strayed: bool = False
    """Whether steering kept a step on the way that had landed too far from the targets."""


@dataclass(frozen=True, eq=False)
class ThermalRun:
    """One cooling, read at one μ."""

    problem: Problem
    precision: Precision
    values: Sequence[ThermalValues]
    """Those of the temperatures that steering passed, and last those of `state`."""
    state: State
    bond: int
    cap: int
    """That of its last step."""
    full: bool
    """Whether the bond has no room below it."""
    capped: bool
    """Whether the bond cap cut Schmidt weights that the cutoff would have kept."""
    details: dict[str, Any]
    tilt_reach: float = 0.0
    """How far the state was tilted from where it was cooled."""
    reusable: Any = None
    """Whatever the method can use again for a run at a nearby μ."""

    @property
    def final(self) -> ThermalValues:
        return self.values[-1]

    @property
    def evaluation(self) -> Evaluation:
        return self.final.evaluation

    @property
    def at_bond_cap(self) -> bool:
        """Whether a finer cutoff would find no room."""
        return self.capped or self.full

    @property
    def meets_targets(self) -> bool:
        return self.evaluation.meets(self.problem.target_values)

    @cached_property
    def free_charges(self) -> np.ndarray:
        return np.array([self.state.measure(charge) for charge in self.problem.free_charges.values()])


class CoolingMethod(Protocol):
    """A way to cool one problem through falling `temperatures`, of which the last is the one to solve.

    It keeps nothing of one run for the next.
    """

    problem: Problem
    temperatures: Sequence[float]
    steering: Steering | None
    max_bond: int
    first_level: float
    """Of the accuracy."""
    finest_level: float
    """Below this level, rounding rules."""
    coarsest_accuracy: float
    is_long: bool
    """Whether a solve takes long enough to want a rough result first."""
    runs_in_threads: bool
    """Whether two runs at once gain from a second core."""

    def steered(self, precision: Precision, run: Run) -> ThermalRun:
        """One cooling that meets the targets at every temperature. Called only if there is a `steering`."""

    def at(self, mu: np.ndarray, precision: Precision, previous: ThermalRun | None, run: Run) -> ThermalRun:
        """The last temperature at this μ. `previous` is a run of the same precision."""

    def coldest(self, precision: Precision) -> float:
        """The β beyond which a state is frozen."""

    def obstacle(self, run: ThermalRun, allowed: float) -> str | None:
        """Why no finer run would reach the `allowed` error, as a clause and advice, if the method can tell."""
