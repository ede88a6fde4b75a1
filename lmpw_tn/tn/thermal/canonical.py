"""Purifications of the canonical ensemble: those of `purifier`, guided to a sector and read within it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...operators.terms import Operator
from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification, Stepper, hot_weights
from ...solvers.steering.tilts import Moments
from ...support import fitted
from ..blocks.mps import Mps
from ..guidance import Guide, Guided
from ..state import ChainState
from .purifier import ChainPurifier
from .schedule import cutoff_for
from .tdvp import TdvpStepper


class GuidedStepper:
    def __init__(self, inner: TdvpStepper, guide: Guide, cutoff: float) -> None:
        self._inner, self._guide, self._cutoff = inner, guide, cutoff
        self.betas, self.charge_noise = inner.betas, inner.charge_noise

    def step(
        self, index: int, state: Purification, beta: float, fields: np.ndarray, tick: Callable[[float], None]
    ) -> Purification:
        def step(start: Guided, own: np.ndarray) -> tuple[Mps, Purification]:
            plain = replace(state, network=start.chain, tilt=np.concatenate([state.tilt, 0 * own]))
            done = self._inner.step(index, plain, beta, np.concatenate([fields, own]), tick)
            return done.network, done

        network, done, log_weight = self._guide.advance(state.network, beta - state.beta, self._cutoff, step)
        return replace(
            done, network=network, tilt=done.tilt[: len(fields)], log_partition=done.log_partition + log_weight
        )


class CanonicalPurifier(ChainPurifier):
    @property
    def misses_directions(self) -> bool:
        """In the validation, the runs of a sharp sector share errors as do those whose bonds many terms cross."""
        return True

    @cached_property
    def _guide(self) -> Guide:
        return Guide(self, purified=True)

    def _projected(self, state: Purification) -> Purification:
        chain = self._guide.projected(state.network)
        return replace(state, network=chain, log_partition=state.log_partition + self._guide.log_weight(state.network))

    def infinite_temperature(self, tilt: np.ndarray) -> Purification:
        grading, exponents = self.layout.grading, np.tensordot(tilt, self.diagonals, 1)
        exponents += self._guide.start(np.where(grading.present, exponents, -np.inf))
        weights, log_partition = hot_weights(exponents[None], np.ones(1), grading.present)
        chain = Mps.mixed(weights, grading.codes, grading.group, self.mpo.dtype)
        return Purification(self._guide.opened(chain), 0.0, tilt, log_partition)

    def stepper(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> Stepper:
        diagonals = np.concatenate([self.diagonals, self._guide.diagonals])
        inner = TdvpStepper(self.mpo, diagonals, self._schedule(precision, stops, cutoff_scale))
        cutoff = max(fitted.PROJECTION_CUTOFF * cutoff_for(precision) * cutoff_scale, 1e-16)
        return GuidedStepper(inner, self._guide, cutoff)

    def moments(self, state: Purification, tilt: np.ndarray) -> Moments:
        if len(tilt):
            return super().moments(self._projected(state), tilt)
        return super().moments(
            replace(state, log_partition=state.log_partition + self._guide.log_weight(state.network)), tilt
        )

    def energy(self, state: Purification, tilt: np.ndarray) -> float:
        return super().energy(self._projected(state), tilt)

    def means(self, state: Purification, operators: Sequence[Operator]) -> list[float]:
        return super().means(self._projected(state), operators)

    def state(self, state: Purification, tilt: np.ndarray, frame: np.ndarray | None = None) -> ChainState:
        return super().state(self._projected(state), tilt, frame)

    def unpack(self, packed: dict[str, Any]) -> Any:
        return Guided.unpack(packed, chain=Mps.unpack(packed["chain"]))
