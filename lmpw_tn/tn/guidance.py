"""Cooling within the sector of sharp charges.

A state of one sector must carry on each bond how much charge lies to its left, which multiplies the bond and loses,
while it is hot, the rare values that a domain wall needs later. So the state holds all sectors for as long as a field
can keep the wanted one among the heaviest. It is projected to be measured, and for good only once that fails.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..solvers.steering.tilts import Moments, product_moments, tilt_to
from ..support import fitted
from ..support.stored import Stored
from .blocks.mpo import Mpo
from .blocks.mps import Mps
from .blocks.projection import Sectors
from .hamiltonian import ChainHamiltonian

R = TypeVar("R")
_STIFFNESS = 0.05
"""Added to the variance, so that a tilt stays finite on a plateau and at the last sector."""


@dataclass(frozen=True)
class Guided(Stored):
    STORED = ("chain", "cutoff", "slope", "lag")

    chain: Mps
    cutoff: float
    """Of its projection."""
    slope: np.ndarray | None
    """The field that keeps the charges where they are. None once the chain holds only the wanted sector."""
    lag: np.ndarray
    """The tilt that is still missing."""
    known: dict[str, Any] = field(default_factory=dict, init=False, compare=False)

    @property
    def bond(self) -> int:
        return self.chain.bond


class Guide:
    """A purification counts the charges of its ancillas in the spare digits. A pure state has no blocks until then."""

    def __init__(self, system: ChainHamiltonian, purified: bool) -> None:
        grading, totals = system.layout.grading, np.array(system.layout.basis.sharp)
        self._group, self._unit = grading.group, 0.3 / (system.bandwidth or 1.0)
        held = np.arange(len(totals))
        self._digits = np.eye(grading.charges.shape[2], dtype=np.int64)[held - len(held) * purified]
        codes = grading.group.encode(grading.charges[:, :, held] @ self._digits)
        self._counts = [
            np.tile(row[:d], d if purified else 1) for row, d in zip(codes, system.layout.levels, strict=True)
        ]
        self._total = int(grading.group.encode(totals @ self._digits))
        steered = held[grading.group.continuous[held]]
        self._rows, centred = self._digits[steered], grading.charges[:, :, steered] - totals[steered] / len(codes)
        self.diagonals = np.moveaxis(centred, 2, 0) * grading.present
        """The charges less their targets, as [charge, place, level]. The sector feels no field of theirs."""
        self._purified = purified

    def mpo_for(self, mpo: Mpo, closed: bool) -> Mpo:
        """With the shifts that a chain's labels can follow."""
        if self._purified:
            return mpo
        kept = closed * self._digits.sum(axis=0)
        return Mpo(mpo.tensors, [self._group.encode(self._group.decode(shifts) * kept) for shifts in mpo.shifts])

    def start(self, log_weights: np.ndarray) -> np.ndarray:
        """The exponents [place, level] that bring independent sites of these weights to the sector."""
        return np.tensordot(self._tilt(self.diagonals, log_weights), self.diagonals, 1)

    def opened(self, chain: Mps) -> Guided:
        still = np.zeros(len(self.diagonals))
        return Guided(chain, 1e-14, still, still)

    @staticmethod
    def _tilt(diagonals: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
        def stiffened(tilt: np.ndarray) -> Moments:
            found = product_moments(diagonals, log_weights, tilt)
            return Moments(tilt, found.means + _STIFFNESS * tilt, found.covariance + _STIFFNESS * np.eye(len(tilt)), 0)

        origin = np.zeros(len(diagonals))
        return tilt_to(stiffened, origin, origin, 1e-6)[0]

    def _sectors(self, state: Guided) -> Sectors:
        found = Sectors(state.chain, self._counts, min(0.1 * state.cutoff, 1e-9))
        state.known["weights"] = found.weights
        return found

    def _weights(self, state: Guided) -> dict[int, float]:
        return state.known.get("weights") or self._sectors(state).weights

    def log_weight(self, state: Guided) -> float:
        """Of the wanted sector."""
        return 0.0 if state.slope is None else math.log(self._weights(state)[self._total])

    def projected(self, state: Guided) -> Mps:
        if state.slope is not None and "projected" not in state.known:
            state.known["projected"] = self._sectors(state).part(self._total, state.cutoff)
        return state.known.get("projected", state.chain)

    def closed(self, state: Guided) -> Guided:
        return Guided(self.projected(state), state.cutoff, None, 0 * state.lag)

    def advance(
        self, state: Guided, beta: float, cutoff: float, step: Callable[[Guided, np.ndarray], tuple[Mps, R]]
    ) -> tuple[Guided, R, float]:
        """Cool by `beta` through `step`, which takes a state and the fields of `diagonals`.

        Gives what else `step` gave, and the logarithm of the weight that a projection has left.
        """
        slope, span = state.slope, max(beta, self._unit)
        for _ in range(2):
            if slope is None:
                break
            chain, outcome = step(state, slope + state.lag / span)
            weights = self._weights(trial := Guided(chain, cutoff, slope, state.lag))
            offsets = self._rows @ (self._group.decode(list(weights)) - self._group.decode(self._total)).T
            lag = self._tilt(offsets[:, None], np.log([list(weights.values())]))
            slope = slope + lag / span
            if weights.get(self._total, 0.0) >= fitted.SECTOR_SHARE * max(weights.values()):
                moved = replace(trial, slope=slope, lag=lag)
                moved.known.update(trial.known)
                return moved, outcome, 0.0
        closed = state if state.slope is None else self.closed(state)
        chain, outcome = step(closed, closed.lag)
        return Guided(chain, cutoff, None, closed.lag), outcome, self.log_weight(state)
