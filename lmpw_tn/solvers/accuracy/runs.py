"""What a tensor-network method gives to the control of accuracy: runs at a chosen precision, as plain values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.backend import Evaluation
from ...core.problem import Problem
from ...core.state import State
from ...support.run import Run
from ..slopes import Slope


@dataclass(frozen=True)
class Precision:
    error_per_site: float
    """The error per site that a run should typically have, in units of the largest coupling."""
    max_bond: int

    def typical_error(self, problem: Problem) -> float:
        return self.error_per_site * problem.energy_unit

    def scaling(self, exponent: float) -> float:
        """The factor on a setting that was fitted for an error per site of 1e-4, and goes as this power of it."""
        return (self.error_per_site / 1e-4) ** exponent

    def widened(self, factor: float) -> Precision:
        return Precision(self.error_per_site, int(self.max_bond * factor))

    def scope(self, run: Run) -> Run:
        """Where a run of this precision keeps its work."""
        return run.inner().scoped(f"level {self.error_per_site:.3e} bond {self.max_bond}")


@dataclass(frozen=True)
class ThermalValues:
    """What one run found at one temperature."""

    temperature: float
    evaluation: Evaluation
    discarded_weight: float
    """The sum of all the Schmidt weights dropped on the way."""
    frozen_at: float | None = None
    """The β at which the cooling ended, if that is short of this temperature."""
    response: np.ndarray | None = None
    """∂⟨Q⟩/∂μ along the steered directions, if the state can be tilted."""
    hessian: np.ndarray | None = None
    """The Hessian ∇²f, if tilts determine all of it."""
    own_errors: np.ndarray | None = None
    """The errors that a lattice measures itself, since those of its runs may cancel. One row is for truncation and one
    for all else. The columns are for ln Z, H, the charges and the free charges."""
    least_error: float = 0.0
    """An error in energy that the run knows it has made, and that a cheaper run could share."""
    heat: Slope | None = None
    """The heat capacity ∂⟨H⟩/∂T at the targets, if it was asked for and the state is not frozen."""
    strayed: bool = False
    """Whether steering kept a step on the way that had landed too far from the targets."""
    watched: tuple[np.ndarray, np.ndarray] | None = None
    """The means of the watched charges, which have no target, and their rows of the susceptibility."""


@dataclass(frozen=True, eq=False)
class ThermalRun:
    """One cooling, read at one μ."""

    problem: Problem
    precision: Precision
    values: Sequence[ThermalValues]
    """The values at each temperature that steering passed. The last are those of `state`."""
    state: State
    bond: int
    cap: int
    """The bond cap of the last step."""
    full: bool
    """Whether the bond has no room below that cap."""
    capped: bool
    """Whether the bond cap cut Schmidt weights that the cutoff would have kept."""
    details: dict[str, Any]
    misses_directions: bool = False
    """Whether all runs may lack the same directions of a bond, which no discarded weight and no distance would show."""
    tilt_reach: float = 0.0
    """How far the state was tilted from where it was cooled."""
    magnification: float = 1.0
    """About by how much the tilt that followed its last truncation raises the weight that was dropped."""
    reusable: Any = None
    """Whatever the method can use again for a run at a nearby μ."""
    learnt_hessian: np.ndarray | None = None
    """A guess at ∇²f from its search for μ, for the search of a finer run."""
    colder: ThermalValues | None = None
    """The values at a slightly lower temperature, if the run aimed at an energy and reached it."""
    fell_short: bool = False
    """Whether the run aimed at an energy that it could not reach."""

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
        return self.evaluation.meets(self.problem.aims(self.evaluation.mu, self.final.temperature))

    @cached_property
    def free_charges(self) -> np.ndarray:
        return np.array([self.state.measure(charge) for charge in self.problem.free_charges.values()])
