"""Purifications as an MPO."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...core.options import Options
from ...core.problem import Problem
from ...operators.ordering import chain_order
from ...operators.terms import Operator
from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification, Purifier, hot_weights
from ...solvers.steering.tilts import Moments
from ...solvers.steering.watched import watched_charges
from ...support import fitted, limits
from ..purifiers import QuimbPurifiers
from ..terms import LocalTerms
from .reading import ChainReader, diagonal_moments, tilted
from .state import MpoState
from .tebd import TrotterStepper, cutoff_for, longest_step
from .tensors import Chain

_DEFAULT_BOND = 600
_LONG_JOB = 100.0
"""A job is long if sites × bandwidth/T exceeds this at the default accuracy."""


def bond_limit(sites: int, levels: int, asked: int | None) -> int:
    """The bond cap for sites that have so many `levels` with their ancilla. The default keeps a run near 3 GB."""
    per_square = 8.0 * levels * (5 * sites + 8 * levels)
    memory = 0.8 * min(limits.machine_memory(), 1e15)
    room = max(16, int(((memory if asked else min(3e9, memory)) / per_square) ** 0.5))
    return min(asked or _DEFAULT_BOND, room)


class MpoPurifiers(QuimbPurifiers):
    finest_error = 1e-11
    previews = 1  # a rough run has nearly as many gates as a fine one

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self._order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)

    def _purifier(self, operator: Operator, frame: np.ndarray, diagonals: np.ndarray) -> MpoPurifier:
        return MpoPurifier(operator, frame, self._order, diagonals[:, self._order])

    @cached_property
    def watched(self) -> dict[str, np.ndarray]:
        return {} if self.steering is None else watched_charges(self.problem, self.steering.frame)

    @cached_property
    def watcher(self) -> MpoPurifier | None:
        if self.steering is None or not self.watched:
            return None
        diagonals = np.array([*self.steering.diagonals, *self.watched.values()])
        return self._purifier(self.problem.hamiltonian, self.steering.frame, diagonals)

    def max_bond(self, asked: int | None) -> int:
        return bond_limit(self.problem.sites, self.problem.dimension**2, asked)

    def is_long(self, temperature: float, accuracy: float) -> bool:
        work = self.problem.hamiltonian.spread / temperature
        return work * (1e-4 / min(accuracy, 1e-4)) ** 0.5 > _LONG_JOB


class MpoPurifier(Purifier):
    def __init__(self, operator: Operator, frame: np.ndarray, order: np.ndarray, diagonals: np.ndarray) -> None:
        self.constant, self.coupling, self.spread = operator.constant, operator.coupling, operator.spread
        self._operator, self._frame, self._order, self.diagonals = operator, frame, order, diagonals
        self._terms = LocalTerms(operator, frame, order)

    def infinite_temperature(self, tilt: np.ndarray) -> Purification:
        weights, log_partition = hot_weights(self.diagonals, tilt)
        return Purification(Chain.purified(weights), 0.0, tilt, log_partition)

    def stepper(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> TrotterStepper:
        return TrotterStepper(self._terms, self.diagonals, self._operator, precision, stops, cutoff_scale)

    def measured_error(self, state: Purification, precision: Precision, beta: float) -> float:
        """This is the error of the Trotter steps, whose number can be the same in all runs."""
        typical = precision.error_per_site * self._operator.sites * self.coupling
        return fitted.TROTTER_ERROR * typical * min(1.0, beta / 2 / longest_step(precision, self._operator)) ** 4

    def moments(self, state: Purification, tilt: np.ndarray) -> Moments:
        log_partition = state.log_partition - state.beta * self.constant
        if not len(tilt):
            return Moments(tilt, np.zeros(0), np.zeros((0, 0)), log_partition)
        scales, taken = state.scales(self.diagonals, tilt)
        means, covariance, log_norm = diagonal_moments(tilted(state.network.arrays, scales), self.diagonals)
        return Moments(tilt, means, covariance, log_partition + taken + log_norm)

    def energy(self, state: Purification, tilt: np.ndarray) -> float:
        return ChainReader(tilted(state.network.arrays, state.scales(self.diagonals, tilt)[0])).local_mean(self._terms)

    def means(self, state: Purification, operators: Sequence[Operator]) -> list[float]:
        reader = ChainReader(state.network.arrays)
        return [reader.local_mean(LocalTerms(operator, self._frame, self._order)) for operator in operators]

    def state(self, state: Purification, tilt: np.ndarray, frame: np.ndarray | None = None) -> MpoState:
        frame = self._frame if frame is None else frame
        return MpoState(state.network, self._order, frame, state.scales(self.diagonals, tilt)[0])

    def unpack(self, packed: dict[str, Any]) -> Chain:
        return Chain.unpack(packed)

    def details(self, state: Purification, precision: Precision, route: str) -> dict[str, Any]:
        return {"route": "chain", "cooling": route, "cutoff": cutoff_for(precision, self._operator)}
