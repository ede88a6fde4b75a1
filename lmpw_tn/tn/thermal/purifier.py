"""Purifications as matrix product states of block tensors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...operators import sites as site
from ...operators.terms import Operator
from ...solvers.accuracy.runs import Precision
from ...solvers.cooling.purifier import Purification, Purifier, Stepper, hot_weights
from ...solvers.steering.tilts import Moments
from ...support import costs, fitted
from ...support.clock import watched
from ..blocks.environments import contract
from ..blocks.mpo import DONE, Mpo, moments_mpo
from ..blocks.mps import Mps
from ..blocks.reflection import paired
from ..hamiltonian import ChainHamiltonian, bond_limit, usual_bond
from ..layout import Layout
from ..state import ChainState
from .schedule import Schedule, cutoff_for
from .tdvp import TdvpStepper

_FEW_TERMS = 16


@dataclass
class Shared:
    """What the purifiers of one problem share."""

    asked: int | None
    """The user's bond cap. With None, steps that are cheap for their bond may exceed the default one."""
    polarisation: float = 0.0
    """How near to saturation a charge is that fields will hold, from 0 to 1."""
    learning: bool = False
    """Whether μ holds many couplings that are fitted to data."""
    _known: tuple[Layout, np.dtype, list[Mpo]] | None = None

    def mpos(self, operators: Sequence[Operator], layout: Layout, dtype: np.dtype) -> list[Mpo]:
        """The MPOs of H and of each charge, which are kept for the latest layout and type of state."""
        known = self._known
        if known is None or known[1] != dtype or not known[0].same_as(layout):
            known = self._known = layout, dtype, [layout.mpo(operator, dtype) for operator in operators]
        return known[2]


class ChainPurifier(ChainHamiltonian, Purifier):
    def __init__(self, operator: Operator, layout: Layout, diagonals: np.ndarray, shared: Shared) -> None:
        super().__init__(operator, layout)
        self.diagonals, self._shared = diagonals, shared

    def _widening(self, fitting: float, most: float) -> float:
        """A factor of the default bond cap, up to `most`, that keeps it within the `fitting` bond of the memory."""
        if self._shared.asked is not None:
            return 1.0
        return float(np.clip(fitting / bond_limit(self, None, purified=True), 1, most))

    @cached_property
    def _room(self) -> float:
        cheap = self._narrow and not self.layout.basis.sharp
        return self._widening(usual_bond(self, purified=True), costs.NARROW_CAP if cheap else 1.0)

    def bond_cap(self, state: Purification, precision: Precision) -> tuple[int, bool]:
        return super().bond_cap(state, precision.widened(self._room))

    @cached_property
    def _moments_mpo(self) -> Mpo:
        return moments_mpo(self.diagonals, self.layout.levels)

    def infinite_temperature(self, tilt: np.ndarray) -> Purification:
        grading = self.layout.grading
        weights, log_partition = hot_weights(self.diagonals, tilt, grading.present)
        return Purification(Mps.mixed(weights, grading.codes, grading.group, self.mpo.dtype), 0.0, tilt, log_partition)

    @cached_property
    def _has_hub(self) -> bool:
        """Whether some site shares terms with more sites than it would in a chain."""
        partners = defaultdict[int, set[int]](set)
        for sites in watched({tuple(j for j, _ in term) for term in self.operator.terms}):
            for j in sites:
                partners[j].update(sites)
        return any(len(sites) > 3 for sites in partners.values())

    @property
    def _narrow(self) -> bool:
        """Whether no more crosses each bond than in a chain of qubits with nearest neighbours.

        A small MPO does not prove that, since it holds all the couplings of a star in the channels of one.
        """
        return max(self.layout.levels) == 2 and self.mpo.bond <= 5 and not self._has_hub

    @property
    def misses_directions(self) -> bool:
        """Where many terms cross a bond, they open more directions in the first steps than the sweeps can add."""
        return not self._narrow

    @property
    def _wide_bond(self) -> int:
        return 0 if self._narrow else fitted.WIDE_BOND

    @cached_property
    def _is_classical(self) -> bool:
        """Whether each site meets only diagonal operators in H, or only one."""
        space, seen = self.operator.space, dict[int, int]()
        factors = (factor for term in self.operator.terms for factor in term)
        kinds = ((j, 0 if site.are_diagonal(space[j])[k] else k) for j, k in factors)
        return all(seen.setdefault(j, kind) == kind for j, kind in kinds)

    @cached_property
    def _reflects(self) -> bool:
        return self.layout.reflects(self.operator) and np.array_equal(self.diagonals, self.diagonals[:, ::-1])

    def can_watch(self, diagonal: np.ndarray) -> bool:
        """Whether its states would give the moments of this further generator, which goes by the user's sites."""
        placed = diagonal[self.layout.order]
        return np.array_equal(placed, placed[::-1]) or not self._reflects

    def _schedule(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> Schedule:
        times = [beta / 2 for beta in stops]
        bandwidth = self.bandwidth * (1 + self._shared.polarisation**2)  # the field is found only on the way
        kind = self._wide_bond, self._is_classical, self._shared.learning, math.log2(max(2, *self.layout.levels))
        return Schedule(precision, times, self.coupling, bandwidth, cutoff_scale, *kind)

    def stepper(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> Stepper:
        schedule = self._schedule(precision.widened(self._room), stops, cutoff_scale)
        return TdvpStepper(self.mpo, self.diagonals, schedule, reflects=lambda: self._reflects)

    def moments(self, state: Purification, tilt: np.ndarray) -> Moments:
        return self._moments(state, tilt, rough=False)

    def _moments(self, state: Purification, tilt: np.ndarray, rough: bool) -> Moments:
        m = len(tilt)
        log_partition = state.log_partition - state.beta * self.constant
        if not m:
            return Moments(tilt, np.zeros(0), np.zeros((0, 0)), log_partition)
        scales, taken = state.scales(self.diagonals, tilt)
        if state.network.middle is None:
            (values, log_norm), across = contract(state.network, self._moments_mpo, scales, rough), np.zeros((m, m))
        else:
            pairs, log_norm = paired(state.network, self._moments_mpo, scales, rough)
            values, across = 2 * pairs[0], pairs[1 : 1 + m, 1 : 1 + m]
        means = values[1 : 1 + m]
        covariance = values[1 + m :].reshape(m, m) + across + across.T - np.outer(means, means)
        return Moments(tilt, means, covariance, log_partition + taken + log_norm)

    def energy(self, state: Purification, tilt: np.ndarray) -> float:
        return float(contract(state.network, self.mpo, state.scales(self.diagonals, tilt)[0])[0][DONE])

    def means(self, state: Purification, operators: Sequence[Operator]) -> list[float]:
        """Local ones share one pass over the chain."""
        local = [len(operators) > 4 and len(operator.terms) <= _FEW_TERMS for operator in operators]
        others = [operator for operator, few in zip(operators, local, strict=True) if not few]
        mpos = iter(self._shared.mpos(others, self.layout, self.mpo.dtype))
        few = [operator for operator, is_local in zip(operators, local, strict=True) if is_local]
        read = iter(ChainState(state.network, self.layout).measure_all(few))
        return [
            next(read) - operator.constant if is_local else float(contract(state.network, next(mpos))[0][DONE])
            for operator, is_local in zip(operators, local, strict=True)
        ]

    def state(self, state: Purification, tilt: np.ndarray, frame: np.ndarray | None = None) -> ChainState:
        layout = self.layout if frame is None else self.layout.in_frame(frame)
        return ChainState(state.network, layout, state.scales(self.diagonals, tilt)[0])

    def unpack(self, packed: dict[str, Any]) -> Any:
        return self.fitting(Mps.unpack(packed))

    def details(self, state: Purification, precision: Precision, route: str) -> dict[str, Any]:
        symmetries, cutoff = self.layout.basis.symmetries, cutoff_for(precision)
        return {"mpo_bond": self.mpo.bond, "blocks": bool(symmetries), "symmetries": symmetries, "cutoff": cutoff}
