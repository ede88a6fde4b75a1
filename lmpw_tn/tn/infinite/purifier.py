"""Purifications of an infinite chain."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.bases import Basis
from ...operators.periodic import cell_terms, span
from ...operators.terms import Operator
from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification, Stepper, hot_weights
from ...solvers.steering.tilts import Moments
from ...support import fitted
from ...support.errors import unless_vanished
from ..blocks.mps import Mps
from ..blocks.sweep import Arithmetic, SweepSettings
from ..blocks.uniform.waves import LONGEST_SWEEP, InfiniteSweeper, Reach, Uniform
from ..thermal.purifier import ChainPurifier, Shared
from ..thermal.purifiers import ChainPurifiers
from ..thermal.schedule import Schedule
from ..thermal.tdvp import TdvpStepper
from .layout import CellLayout
from .reading import Reading
from .state import InfiniteState

_TILT_STEP = 4e-3
_NEIGHBOURS = ((1, [1]), (-1, [2, -1]), (2, [-3, 3, 1]), (-2, [-6, 4, 4, -1]))
"""The tilts around the middle one in such steps, each with weights that extrapolate the earlier fixed points."""


class _UniformSchedule(Schedule):
    """What a step gets wrong is the same on every site here, so none of it averages out."""

    @classmethod
    def of(cls, finite: Schedule) -> _UniformSchedule:
        """The errors of a cold state fall more slowly than its aim, so the aims of the runs are spread apart."""
        aim, coldness = finite.precision.error_per_site, min(1.0, fitted.LATE_STEP * finite.stops[-1] * finite.coupling)
        aim *= min(2.0, (aim / fitted.INFINITE_PIVOT) ** (coldness * fitted.INFINITE_EXPONENT))
        return replace(cls(**vars(finite)), precision=replace(finite.precision, error_per_site=aim), classical=False)

    def _is_opening(self, time: float) -> bool:
        """A step sweeps until it has settled here, so the bonds have time enough to grow."""
        return False

    def times(self) -> list[float]:
        """No step multiplies the weights by much, since it multiplies the errors of closing the cell too.

        The opening step loses its second order in H, so a precise run opens earlier.
        """
        start, first, *later = super().times()
        earlier = int(np.clip(math.log10(fitted.INFINITE_PIVOT / self.precision.error_per_site), 0, 2))
        return [start, *(first * 3.0**power for power in range(-earlier, 3)), *later]

    def _early_step(self, time: float) -> float:
        return max(super()._early_step(time), min(time, fitted.INFINITE_LEAST_STEP / (self.bandwidth or 1e-100)))

    def sweep_settings(self, begin: float, end: float, bond: int, dropped: float = math.inf) -> SweepSettings:
        """The backward steps are not capped here. A sweep that they keep from settling is taken as two."""
        settings = super().sweep_settings(begin, end, bond)
        # A random direction never fades along the chain, so the cell could not be closed on it.
        settings = replace(settings, cap=SweepSettings.cap, truncation=settings.truncation._replace(fills=False))
        if self.precision.error_per_site > fitted.SINGLE_PRECISION:
            return settings
        # The jitter of single precision would keep a sweep from settling, unless its steps are long.
        resolved = self.precision.error_per_site > np.finfo(np.float32).eps
        long = resolved and settings.time * self.bandwidth > fitted.HOT_TIME
        return replace(settings, arithmetic=Arithmetic.REFINED.holding(self.bandwidth) if long else Arithmetic.DOUBLE)


class UniformPurifiers(ChainPurifiers):
    finest_error = fitted.INFINITE_FLOOR / fitted.PRECISION_RATIO**2

    def _purifier(self, operator: Operator, basis: Basis, diagonals: np.ndarray) -> ChainPurifier:
        assert self.problem.period is not None
        return UniformPurifier(operator, CellLayout.of(basis, self.problem.period), diagonals, self._shared)


class UniformPurifier(ChainPurifier):
    layout: CellLayout
    _room = 1.0

    def __init__(self, operator: Operator, layout: CellLayout, diagonals: np.ndarray, shared: Shared) -> None:
        cell = len(layout.order)
        super().__init__(operator, layout, diagonals[:, :cell], shared)
        self._cell, self._terms = cell, cell_terms(operator, cell)

    @property
    def _wide_bond(self) -> int:
        return fitted.NARROW_BOND if max(self.layout.levels) == 2 else fitted.WIDE_BOND

    def infinite_temperature(self, tilt: np.ndarray) -> Purification:
        grading = self.layout.grading
        weights, log_partition = hot_weights(self.diagonals, tilt, grading.present)
        cell = Mps.mixed(weights, grading.codes, grading.group, self.mpo.dtype)
        return Purification(Uniform.product(cell), 0.0, tilt, log_partition / self._cell)

    def can_watch(self, diagonal: np.ndarray) -> bool:
        return True

    def stepper(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> Stepper:
        schedule = _UniformSchedule.of(self._schedule(precision, stops, cutoff_scale))
        short = min(0.1 / (self.bandwidth or 1.0), stops[0] / 10)
        reach = Reach.of(span(self._terms), schedule.precision.error_per_site, self.coupling, LONGEST_SWEEP, short)
        return TdvpStepper(self.mpo, self.diagonals, schedule, partial(InfiniteSweeper, reach=reach))

    def moments(self, state: Purification, tilt: np.ndarray) -> Moments:
        """The moments per site, from the norm of a cell at neighbouring tilts."""
        count, step = len(tilt), _TILT_STEP / max(1.0, state.network.correlation_length / 4)

        def log_norm(offset: np.ndarray, start: np.ndarray | None) -> tuple[float, np.ndarray]:
            scales, taken = state.scales(self.diagonals, tilt + step * offset)
            norm, vector = Reading(state.network, self.layout, scales).left(None if scales is None else start)
            return (taken + math.log(unless_vanished(norm))) / self._cell, vector / np.linalg.norm(vector)

        (middle, centre), means, covariance = log_norm(np.zeros(count), None), np.zeros(count), np.zeros((count, count))
        for i, j in itertools.combinations_with_replacement(range(count), 2):
            values, vectors = np.zeros(4), [centre]
            for n, (k, weights) in enumerate(_NEIGHBOURS):
                values[n], vector = log_norm(k * np.isin(range(count), (i, j)), np.dot(weights, vectors))
                vectors.append(vector)
            covariance[i, j] = (values - middle) @ [16, 16, -1, -1] / (12 * step**2)
            means[i] += (i == j) * (values - middle) @ [8, -8, -1, 1] / (12 * step)
        own = covariance.diagonal()
        across = np.triu(covariance - own - own[:, None], 1) / 2
        log_partition = state.log_partition - state.beta * self.constant + middle
        return Moments(tilt, means, np.diag(own) + across + across.T, log_partition)

    def measured_error(self, state: Purification, precision: Precision, beta: float) -> float:
        """What the steps miss is the same on every site, and a sweep errs over a whole correlation length."""
        length, typical = state.network.correlation_length, precision.error_per_site * self.coupling
        drift = typical * (
            min(1.0, beta * self.bandwidth / 2) ** 2 + fitted.INFINITE_DRIFT * min(length, LONGEST_SWEEP)
        )
        unsettled = 4 * max(1.0, length / LONGEST_SWEEP) * state.network.unsettled
        return max(unsettled, drift, fitted.INFINITE_FLOOR * self.coupling)

    def energy(self, state: Purification, tilt: np.ndarray) -> float:
        return self.state(state, tilt).parts[0][1].density(self._terms) - self.constant

    def means(self, state: Purification, operators: Sequence[Operator]) -> list[float]:
        read = self.state(state, state.tilt)
        return [read.measure(operator) - operator.constant for operator in operators]

    def state(self, state: Purification, tilt: np.ndarray, frame: np.ndarray | None = None) -> InfiniteState:  # type: ignore[override]
        layout = self.layout if frame is None else self.layout.in_frame(frame)
        return InfiniteState([(1.0, Reading(state.network, layout, state.scales(self.diagonals, tilt)[0]))])

    def unpack(self, packed: dict[str, Any]) -> Any:
        return Uniform.unpack(packed)
