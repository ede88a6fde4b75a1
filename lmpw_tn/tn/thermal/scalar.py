"""Spins with isotropic couplings, whose exp(−βH/2) is a scalar and is cooled in multiplets of SU(2).

A field would break those. So the targets are met by one last tilt, or by steering on from where that would be too far.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.bases import Basis
from ...operators import sites as site
from ...operators.terms import Operator
from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification, Stepper
from ...solvers.steering.tilts import Moments, tilt_to
from ...support import costs, fitted, limits
from ..blocks import multiplets
from ..blocks.environments import contract
from ..blocks.mpo import DONE, START, Mpo, build_mpo
from ..blocks.mps import Mps
from ..blocks.sweep import Arithmetic
from ..hamiltonian import bond_limit, usual_memory
from .purifier import ChainPurifier
from .tdvp import TdvpStepper

_MOST_LEVELS = 4
"""The coefficients of larger spins take longer to work out than they save."""
_LEAST_CAP = 48
"""A smaller bond has no room for whole multiplets to grow."""


def has_multiplets(operator: Operator, basis: Basis) -> bool:
    """Whether an operator that conserves all three magnetisations can be cooled in multiplets."""
    return (
        basis.symmetries == ["U(1)"]
        and all(isinstance(kind := operator.space[j], int) and kind <= _MOST_LEVELS for j in range(operator.sites))
        and all(np.all(np.diff(codes) == -1) for codes in basis.grading.codes)
        and all(len(term) == 2 and term[0][1] == term[1][1] <= 3 for term in operator.terms if term)
    )


class _EitherStepper:
    def __init__(self, su2: TdvpStepper, plain: Stepper) -> None:
        self._su2, self._plain, self.betas, self.charge_noise = su2, plain, plain.betas, plain.charge_noise

    def step(
        self, index: int, state: Purification, beta: float, fields: np.ndarray, tick: Callable[[float], None]
    ) -> Purification:
        return (self._su2 if state.network.multiplets else self._plain).step(index, state, beta, fields, tick)


class ScalarPurifier(ChainPurifier):
    @cached_property
    def _su2_room(self) -> float:
        """The unfolded states must fit into the memory. They can where a cooling without multiplets would not."""
        entries = sum(1.6 * d * d + 2 for d in self.layout.levels)
        if asked := self._shared.asked:
            fitting = min(asked, (0.8 * limits.machine_memory() / (1.6 * entries)) ** 0.5)
            return max(1.0, fitting / bond_limit(self, asked, purified=True))
        return self._widening((usual_memory() / (1.6 * entries)) ** 0.5, fitted.MULTIPLET_BOND)

    @cached_property
    def _couplings(self) -> Mpo:
        along = self.operator.with_terms(
            {term: v for term, v in self.operator.terms.items() if term and term[0][1] == 3}
        )
        return build_mpo(along.on_sites(self.layout.order.tolist()), self.layout.grading)

    @cached_property
    def _one_sided(self) -> Mpo:
        """H with each S⁺S⁻ twice, in place of its adjoint. The means are the same, from fewer channels."""
        kept = [shifts >= 0 for shifts in self.mpo.shifts]
        tensors = [tensor[np.ix_(*kept[j : j + 2])] for j, tensor in enumerate(self.mpo.tensors)]
        shifts = [own[own >= 0] for own in self.mpo.shifts]
        for tensor, own in zip(tensors, shifts[1:], strict=True):
            tensor[START, own > 0] *= 2
        return Mpo(tensors, shifts)

    def without_fields(self, precision: Precision) -> Purification | None:
        if precision.widened(self._su2_room).max_bond < _LEAST_CAP:
            return None
        levels = self.layout.levels
        start = multiplets.identity(levels, self.layout.grading.group)
        return Purification(start, 0.0, np.zeros(len(self.diagonals)), float(np.log(levels).sum()))

    def can_watch(self, diagonal: np.ndarray) -> bool:
        """Multiplets give the moments of the total magnetisation alone."""
        spins = self.operator.space.tiled(site.magnetisations, self.operator.sites)
        return bool(np.allclose(diagonal, spins * diagonal[0, 0] / spins[0, 0], rtol=1e-13, atol=0))

    def takes_fields(self, state: Purification) -> bool:
        return not state.network.multiplets

    def with_fields(self, state: Purification) -> Purification:
        if self.takes_fields(state):
            return state
        chain = multiplets.unfolded(state.network, self.layout.grading.codes)
        return replace(state, network=chain, su2_until=state.beta)

    def bond_cap(self, state: Purification, precision: Precision) -> tuple[int, bool]:
        if state.su2_until is not None and state.su2_until >= (state.frozen_at or state.beta):
            cap = precision.widened(self._su2_room).max_bond
            widest = max(len(bond.labels) for bond in state.network.bonds)
            return cap, state.network.bond + widest > cap
        return super().bond_cap(state, precision)

    def stepper(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> Stepper:
        schedule = self._schedule(precision.widened(self._su2_room), stops, fitted.MULTIPLET_CUTOFF * cutoff_scale)
        su2 = TdvpStepper(self._couplings, 0 * self.diagonals, schedule, reflects=lambda: self._reflects)
        return _EitherStepper(su2, super().stepper(precision, stops, cutoff_scale))

    def moments(self, state: Purification, tilt: np.ndarray) -> Moments:
        if self.takes_fields(state):
            return super().moments(state, tilt)
        levels = np.array(self.layout.levels)
        pairs = contract(state.network, multiplets.pairs_mpo(self.layout.levels))[0][DONE]
        sizes = self.diagonals[:, 0, 0] / (levels[0] - 1)
        variance = np.outer(sizes, sizes) * (np.sum(levels**2 - 1) + 2 * pairs) / 3
        return Moments(tilt, 0 * tilt, variance, state.log_partition - state.beta * self.constant)

    def nearer(self, state: Purification, tilt: np.ndarray, wanted: np.ndarray, tick: Callable[[], None]) -> np.ndarray:
        def rough(tilt: np.ndarray) -> Moments:
            tick()
            return self._moments(state, tilt, rough=True)

        wide = state.network.bond >= costs.ROUGH_READING
        return tilt_to(rough, tilt, wanted, 1e-6, harmless=1e-3)[0] if wide else tilt

    def energy(self, state: Purification, tilt: np.ndarray) -> float:
        if not self.takes_fields(state):
            return float(contract(state.network, self._couplings)[0][DONE])
        rounding = 4 * float(np.finfo(np.float32).eps) * len(self.layout.levels)
        rough = state.network.bond >= costs.ROUGH_READING and state.discarded > rounding
        rough &= Arithmetic.SINGLE.holding(self.bandwidth) is Arithmetic.SINGLE
        return float(contract(state.network, self._one_sided, state.scales(self.diagonals, tilt)[0], rough)[0][DONE])

    def unpack(self, packed: dict[str, Any]) -> Any:
        return chain if (chain := Mps.unpack(packed)).multiplets else self.fitting(chain)

    def details(self, state: Purification, precision: Precision, route: str) -> dict[str, Any]:
        found = super().details(state, precision, route)
        return found | {"multiplets_to": 1 / state.su2_until} if state.su2_until else found
