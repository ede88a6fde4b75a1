"""A purification ψ ≈ exp(tilt·G/2)·exp(−βH/2), and what can be read from it under a further tilt."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...operators.terms import Operator
from ...solvers.trust_region import best_step
from ..blocks.mpo import DONE, Mpo, moments_mpo
from ..blocks.mps import Mps, contract
from ..layout import Layout

TRUST = 0.3
"""How far a finished state may be tilted. Truncation has removed the sectors that more would need."""


class ChainHamiltonian:
    """What is cooled: an operator on the chain, and the diagonals G as [generator, place, level]."""

    def __init__(self, operator: Operator, layout: Layout, diagonals: np.ndarray | None = None) -> None:
        self.layout = layout
        self.mpo = layout.mpo(operator)
        self.constant = operator.constant
        self.bandwidth = operator.bandwidth
        self.coupling = operator.coupling
        self.spread = operator.spread
        self.diagonals = np.zeros((0, *layout.charges.shape)) if diagonals is None else diagonals

    def in_field(self, field: float) -> ChainHamiltonian:
        """The same less field · ΣZ, for a layout whose charge counts the spins' steps along Z."""
        charges, other = self.layout.charges, copy.copy(self)
        top = charges.shape[1] - 1
        other.mpo = self.mpo.plus_diagonal(-field * (2.0 * charges - top))
        other.bandwidth, other.coupling = self.bandwidth + abs(field) * top / 2, max(self.coupling, abs(field))
        return other

    @cached_property
    def moments(self) -> Mpo:
        return moments_mpo(self.diagonals)

    def reach(self, shift: np.ndarray, covariance: np.ndarray) -> float:
        """The size of a tilt as a bond feels it: its size on one site, times the correlation length."""
        local = float(np.abs(np.tensordot(shift, self.diagonals, 1)).max())
        return max(local, float(shift @ covariance @ shift) / (len(self.layout.order) * local or 1.0))


@dataclass(frozen=True)
class Moments:
    """Of G in the state tilted to `tilt`."""

    tilt: np.ndarray
    means: np.ndarray
    covariance: np.ndarray
    log_partition: float


@dataclass(frozen=True)
class Purification:
    chain: Mps
    beta: float
    tilt: np.ndarray
    """βμ in the coordinates of G."""
    log_partition: float
    """ln Z without the operator's constant. The chain itself is normalised."""
    discarded: float = 0.0
    """The sum of all the Schmidt weights dropped so far."""
    capped: bool = False
    last_discarded: float = 0.0
    """The weights dropped in the last step."""
    frozen_at: float | None = None
    """The β at which the cooling ended, if that is short of `beta`."""

    def frozen(
        self, system: ChainHamiltonian, beta: float, energy: float, fields: np.ndarray, means: np.ndarray
    ) -> Purification:
        """The same state, and so the same entropy, standing for a lower temperature. `fields` is ∂(βμ)/∂β."""
        extra = beta - self.beta
        log_partition = self.log_partition - extra * (energy - system.constant - float(fields @ means))
        return replace(
            self, beta=beta, tilt=self.tilt + extra * fields, log_partition=log_partition, frozen_at=self.beta
        )

    def scales(self, system: ChainHamiltonian, tilt: np.ndarray) -> tuple[np.ndarray | None, float]:
        """The site factors [place, level] that take the state to `tilt`, and the ln Z taken out of them."""
        exponents = np.tensordot(tilt - self.tilt, system.diagonals, 1)
        if not exponents.any():
            return None, 0.0
        top = exponents.max(axis=1, keepdims=True)
        return np.exp((exponents - top) / 2), float(top.sum())

    def moments(self, system: ChainHamiltonian, tilt: np.ndarray) -> Moments:
        m = len(tilt)
        log_partition = self.log_partition - self.beta * system.constant
        if not m:
            return Moments(tilt, np.zeros(0), np.zeros((0, 0)), log_partition)
        scales, taken = self.scales(system, tilt)
        values, log_norm = contract(self.chain, system.moments, scales)
        means = values[1 : 1 + m]
        covariance = values[1 + m :].reshape(m, m) - np.outer(means, means)
        return Moments(tilt, means, covariance, log_partition + taken + log_norm)

    def mean(self, system: ChainHamiltonian, tilt: np.ndarray, mpo: Mpo) -> float:
        return float(contract(self.chain, mpo, self.scales(system, tilt)[0])[0][DONE])

    def pack(self) -> dict[str, Any]:
        return {**vars(self), "chain": self.chain.pack()}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Purification:
        return cls(**{**packed, "chain": Mps.unpack(packed["chain"])})


def infinite_temperature(system: ChainHamiltonian, tilt: np.ndarray) -> Purification:
    charges = system.layout.charges
    sites, d = charges.shape
    exponents = np.tensordot(tilt, system.diagonals, 1)
    top = exponents.max(axis=1, keepdims=True)
    weights = np.exp(exponents - top)
    norms = weights.sum(axis=1, keepdims=True)
    vectors = (np.sqrt(weights / norms)[:, :, None] * np.eye(d)).reshape(sites, -1).astype(system.mpo.dtype)
    local = (charges[:, :, None] - charges[:, None, :]).reshape(sites, -1)
    return Purification(Mps.product(vectors, local, d), 0.0, tilt, float(np.sum(top + np.log(norms))))


def tilt_to(
    moments_at: Callable[[np.ndarray], Moments],
    start: np.ndarray,
    targets: np.ndarray,
    tolerance: float,
    roughly: ChainHamiltonian | None = None,
) -> tuple[np.ndarray, Moments]:
    """The tilt at which ⟨G⟩ meets `targets`, by Newton steps in a trust region, and the last moments measured.

    With `roughly`, a step whose reach on that system is short is taken on trust, without measuring again.
    """
    best = moments_at(start)
    radius = 1.0
    for _ in range(60):
        miss = targets - best.means
        if np.abs(miss).max() <= tolerance or radius < 1e-12:
            break
        step = best_step(best.covariance + 1e-13 * np.eye(len(miss)), miss, radius, 0.1 * tolerance)
        length = float(np.linalg.norm(step))
        if roughly is not None and roughly.reach(step, best.covariance) < 0.1 and length < radius / 2:
            return best.tilt + step, best
        trial = moments_at(best.tilt + step)
        if (targets - trial.means) @ step < -0.7 * miss @ step:
            radius = length / 3
        elif np.abs(trial.tilt - start).max() > 40 or np.array_equal(trial.means, best.means):
            break  # the sectors that the targets need are gone
        else:
            best, radius = trial, max(radius, 1.5 * length)
    return best.tilt, best
