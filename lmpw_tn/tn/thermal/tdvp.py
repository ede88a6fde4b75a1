"""The time steps of a purification, by one-site TDVP."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...solvers.cooling.purifier import Purification
from ...support import costs, fitted
from ..blocks.half_sweeps import HalfSweeper
from ..blocks.mpo import Mpo
from ..blocks.mps import Mps
from ..blocks.sweep import Sweeper, Sweeping, SweepResult, SweepSettings
from .schedule import Schedule, cutoff_for


class TdvpStepper:
    def __init__(
        self,
        mpo: Mpo,
        diagonals: np.ndarray,
        schedule: Schedule,
        sweeper: Callable[[Any, Mpo], Sweeping] = Sweeper,
        reflects: Callable[[], bool] = lambda: False,
    ) -> None:
        """`reflects` tells whether the operator and the diagonals are their own mirror images."""
        self._make_sweeper, self._reflects = sweeper, reflects
        self._mpo, self._diagonals, self._schedule = mpo, diagonals, schedule
        self.betas = [2 * time for time in schedule.times()]
        self.charge_noise = 10 * cutoff_for(schedule.precision) * schedule.cutoff_scale * len(mpo.tensors)
        self._sweeper: tuple[np.ndarray, Sweeping] | None = None
        self._image: tuple[Mps | None, Mps | None] = None, None
        """The chain that the last half sweeps gave, and the image of its first half."""

    def _under(self, fields: np.ndarray) -> Mpo:
        return self._mpo.plus_diagonal(-np.tensordot(fields, self._diagonals, 1))

    def _half_sweeper(self, state: Purification, fields: np.ndarray) -> HalfSweeper | None:
        """The sweeper of half the chain, if that is worth it and truncation has not broken the symmetry."""
        chain = state.network
        if not isinstance(chain, Mps):
            return None
        # The middle bond then grows only once in a step, so the first steps must still add many directions to it.
        due = state.beta * self._schedule.bandwidth >= fitted.HOT_TIME
        due &= len(chain.tensors) >= fitted.MIRROR_SITES
        due &= len(chain.tensors[len(chain.tensors) // 2]) >= costs.MIRROR_ENTRIES
        if chain.middle is None and not (due and self._reflects()):
            return None
        self._sweeper = None  # frees the old environments first
        half = HalfSweeper(chain, self._under(fields), self._image[1] if self._image[0] is chain else None)
        return half if half.lost <= fitted.MIRROR_ASYMMETRY * state.discarded else None

    def _swept(
        self, index: int, chain: Any, fields: np.ndarray, settings: SweepSettings, tick: Callable[[float], None]
    ) -> tuple[Any, list[SweepResult]]:
        if self._sweeper is None or self._sweeper[1].chain is not chain or (self._sweeper[0] != fields).any():
            self._sweeper = None
            self._sweeper = fields, self._make_sweeper(chain, self._under(fields))
        sweeper = self._sweeper[1]
        if index == 1:
            sweeper.open_bonds(self._schedule.precision.max_bond)
        there = sweeper.sweep(settings, lambda share: tick(share / 2))
        back = sweeper.sweep(settings, lambda share: tick((1 + share) / 2))
        return sweeper.chain, [there, back]

    def step(
        self, index: int, state: Purification, beta: float, fields: np.ndarray, tick: Callable[[float], None]
    ) -> Purification:
        """One symmetric step, there and back."""
        dropped = state.last_discarded / (2 * len(self._mpo.tensors)) if index > 2 else math.inf
        settings = self._schedule.sweep_settings(state.beta / 2, beta / 2, state.network.bond, dropped)
        if (half := self._half_sweeper(state, fields)) is None:
            chain, sweeps = self._swept(index, state.network, fields, settings, tick)
        else:
            chain, *sweeps = half.there_and_back(settings, tick)
            self._image = chain, half.image
        discarded = sum(sweep.discarded for sweep in sweeps)
        gained, capped = 2 * sum(sweep.log_norm for sweep in sweeps), any(sweep.capped for sweep in sweeps)
        return state.stepped(chain, beta, fields, gained, discarded, capped)
