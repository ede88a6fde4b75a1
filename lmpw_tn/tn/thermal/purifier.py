"""Purifications as matrix product states of U(1) blocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.problem import Problem
from ...operators.ordering import chain_order
from ...operators.terms import Operator
from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification, Purifier, Purifiers, hot_weights
from ...solvers.steering.generators import find_steering
from ...solvers.steering.tilts import Moments
from ...support import fitted
from ..blocks.bonds import FINEST_CUTOFF
from ..blocks.mpo import DONE, Mpo, moments_mpo
from ..blocks.mps import Mps, contract
from ..hamiltonian import ChainHamiltonian, bond_limit
from ..layout import Layout, layout_for
from ..state import ChainState
from .schedule import Schedule, cutoff_for
from .tdvp import TdvpStepper

_LONG_JOB = 4e5
"""Of sites × bandwidth/T × (MPO bond)³, at the default accuracy."""


class ChainPurifiers(Purifiers):
    finest_level = FINEST_CUTOFF**fitted.CUTOFF_EXPONENT

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
        self.steering = find_steering(problem)
        self._measuring: tuple[Layout, np.dtype, list[Mpo]] | None = None

    @cached_property
    def system(self) -> ChainPurifier:
        """The steered system, or else one at a typical μ, which tells the size of the work."""
        if self.steering is None:
            return self.system_at(np.linspace(1, 2, len(self.problem.names)) / self.problem.charge_scales)
        layout = Layout(self.order, self.steering.frame, self.steering.labels[self.order])
        return ChainPurifier(self, self.problem.hamiltonian, layout, self.steering.diagonals[:, self.order])

    def system_at(self, mu: np.ndarray) -> ChainPurifier:
        generator = self.problem.generator(mu)
        layout = layout_for(generator, self.order)
        return ChainPurifier(self, generator, layout, np.zeros((0, *layout.charges.shape)))

    def max_bond(self, asked: int | None) -> int:
        return bond_limit(self.system, asked, self.problem.dimension)

    def is_long(self, temperature: float, accuracy: float) -> bool:
        work = self.problem.sites * self.system.bandwidth / temperature * self.system.mpo.bond**3
        return work * math.sqrt(1e-4 / min(accuracy, 1e-4)) > _LONG_JOB

    def measuring(self, operators: Sequence[Operator], layout: Layout, dtype: np.dtype) -> list[Mpo]:
        """The MPOs of H and of each charge, for states of this layout and type."""
        known = self._measuring
        if known is None or known[1] != dtype or not known[0].same_as(layout):
            known = self._measuring = layout, dtype, [layout.mpo(operator, dtype) for operator in operators]
        return known[2]


class ChainPurifier(ChainHamiltonian, Purifier):
    def __init__(self, shared: ChainPurifiers, operator: Operator, layout: Layout, diagonals: np.ndarray) -> None:
        super().__init__(operator, layout)
        self._shared, self.diagonals = shared, diagonals

    @cached_property
    def _moments_mpo(self) -> Mpo:
        return moments_mpo(self.diagonals)

    def infinite_temperature(self, tilt: np.ndarray) -> Purification:
        weights, log_partition = hot_weights(self.diagonals, tilt)
        return Purification(Mps.purified(weights, self.layout.charges, self.mpo.dtype), 0.0, tilt, log_partition)

    def stepper(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> TdvpStepper:
        schedule = Schedule(precision, [beta / 2 for beta in stops], self.coupling, self.bandwidth, cutoff_scale)
        return TdvpStepper(self.mpo, self.diagonals, schedule)

    def moments(self, state: Purification, tilt: np.ndarray) -> Moments:
        m = len(tilt)
        log_partition = state.log_partition - state.beta * self.constant
        if not m:
            return Moments(tilt, np.zeros(0), np.zeros((0, 0)), log_partition)
        scales, taken = state.scales(self.diagonals, tilt)
        values, log_norm = contract(state.network, self._moments_mpo, scales)
        means = values[1 : 1 + m]
        covariance = values[1 + m :].reshape(m, m) - np.outer(means, means)
        return Moments(tilt, means, covariance, log_partition + taken + log_norm)

    def energy(self, state: Purification, tilt: np.ndarray) -> float:
        return float(contract(state.network, self.mpo, state.scales(self.diagonals, tilt)[0])[0][DONE])

    def means(self, state: Purification, operators: Sequence[Operator]) -> list[float]:
        mpos = self._shared.measuring(operators, self.layout, self.mpo.dtype)
        return [float(contract(state.network, mpo)[0][DONE]) for mpo in mpos]

    def state(self, state: Purification, tilt: np.ndarray, frame: np.ndarray | None = None) -> ChainState:
        layout = self.layout if frame is None else replace(self.layout, frame=frame)
        return ChainState(state.network, layout, state.scales(self.diagonals, tilt)[0])

    def unpack(self, packed: dict[str, Any]) -> Mps:
        return Mps.unpack(packed)

    def details(self, state: Purification, precision: Precision, route: str) -> dict[str, Any]:
        return {"mpo_bond": self.mpo.bond, "blocks": bool(self.layout.charges.any()), "cutoff": cutoff_for(precision)}
