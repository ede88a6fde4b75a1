"""A purification ψ ≈ exp(tilt·G/2)·exp(−βH/2), and what can be read from it under a further tilt."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...operators.terms import Operator
from ...solvers.steering.tilts import Moments
from ...support.stored import Stored
from ..blocks.mpo import DONE, Mpo, moments_mpo
from ..blocks.mps import Mps, contract
from ..hamiltonian import ChainHamiltonian
from ..layout import Layout


class TiltedHamiltonian(ChainHamiltonian):
    """With the diagonals of the generators G, as [generator, place, level]."""

    def __init__(self, operator: Operator, layout: Layout, diagonals: np.ndarray | None = None) -> None:
        super().__init__(operator, layout)
        self.diagonals = np.zeros((0, *layout.charges.shape)) if diagonals is None else diagonals

    @cached_property
    def moments(self) -> Mpo:
        return moments_mpo(self.diagonals)


@dataclass(frozen=True)
class Purification(Stored):
    STORED = ("chain", "beta", "tilt", "log_partition", "discarded", "capped", "last_discarded", "frozen_at")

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

    def frozen(self, beta: float, energy: float, fields: np.ndarray) -> Purification:
        """The same state, and so the same entropy, standing for a lower temperature.

        `fields` is ∂(βμ)/∂β, and `energy` is the mean of H − fields·G, without H's constant.
        """
        extra = beta - self.beta
        log_partition = self.log_partition - extra * energy
        return replace(
            self, beta=beta, tilt=self.tilt + extra * fields, log_partition=log_partition, frozen_at=self.beta
        )

    def scales(self, system: TiltedHamiltonian, tilt: np.ndarray) -> tuple[np.ndarray | None, float]:
        """The site factors [place, level] that take the state to `tilt`, and the ln Z taken out of them."""
        exponents = np.tensordot(tilt - self.tilt, system.diagonals, 1)
        if not exponents.any():
            return None, 0.0
        top = exponents.max(axis=1, keepdims=True)
        return np.exp((exponents - top) / 2), float(top.sum())

    def moments(self, system: TiltedHamiltonian, tilt: np.ndarray) -> Moments:
        m = len(tilt)
        log_partition = self.log_partition - self.beta * system.constant
        if not m:
            return Moments(tilt, np.zeros(0), np.zeros((0, 0)), log_partition)
        scales, taken = self.scales(system, tilt)
        values, log_norm = contract(self.chain, system.moments, scales)
        means = values[1 : 1 + m]
        covariance = values[1 + m :].reshape(m, m) - np.outer(means, means)
        return Moments(tilt, means, covariance, log_partition + taken + log_norm)

    def mean(self, system: TiltedHamiltonian, tilt: np.ndarray, mpo: Mpo) -> float:
        return float(contract(self.chain, mpo, self.scales(system, tilt)[0])[0][DONE])


def infinite_temperature(system: TiltedHamiltonian, tilt: np.ndarray) -> Purification:
    exponents = np.tensordot(tilt, system.diagonals, 1)
    top = exponents.max(axis=1, keepdims=True)
    weights = np.exp(exponents - top)
    norms = weights.sum(axis=1, keepdims=True)
    chain = Mps.purified(weights / norms, system.layout.charges, system.mpo.dtype)
    return Purification(chain, 0.0, tilt, float(np.sum(top + np.log(norms))))
