"""The purifications of one problem: its order along the chain, its steering, and its blocks."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...core.bases import Basis, symmetric_basis
from ...core.options import Options
from ...core.problem import Problem
from ...core.symmetries import symmetries_of
from ...operators.ordering import chain_order
from ...operators.terms import Operator
from ...solvers.accuracy.runs import ThermalRun
from ...solvers.cooling.purifier import Purifiers
from ...solvers.sensitivity import learns_couplings
from ...solvers.steering.choice import steering_for
from ...solvers.steering.generators import Steering
from ...solvers.steering.tilts import Moments
from ...solvers.steering.watched import watched_charges
from ...support import fitted
from ...support.run import Run
from ..blocks.bonds import FINEST_CUTOFF
from ..hamiltonian import bond_limit, usual_memory
from ..layout import Layout
from ..state import ChainState
from .canonical import CanonicalPurifier
from .purifier import ChainPurifier, Shared
from .response import StateResponse
from .scalar import ScalarPurifier, has_multiplets

_LONG_JOB = 1.2e6
"""A job is long if sites × bandwidth/T × (MPO bond)³ exceeds this at the default accuracy."""


def _polarisation(steering: Steering) -> float:
    """The largest of the generators and the sharp charges: 0 in the middle of its range, and 1 at either end."""
    basis, diagonals = steering.basis, steering.diagonals
    targets = steering.targets / steering.problem.hamiltonian.counted_share
    grading, held = basis.grading, np.flatnonzero(basis.grading.group.continuous[: len(basis.sharp)])
    values = np.concatenate([diagonals, np.moveaxis(grading.charges[:, :, held], 2, 0)])
    totals = np.concatenate([targets, np.array(basis.sharp)[held]])
    low, high = (end(np.where(grading.present, values, np.nan), axis=2).sum(axis=1) for end in (np.nanmin, np.nanmax))
    return float(np.max(np.abs(2 * totals - low - high) / (high - low).clip(1e-300), initial=0.0, where=high > low))


class ChainPurifiers(Purifiers):
    finest_error = FINEST_CUTOFF**fitted.CUTOFF_EXPONENT

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.steering = problem, steering_for(problem, options)
        self.order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
        polarisation = 0.0 if self.steering is None else min(1.0, _polarisation(self.steering))
        self._shared = Shared(options.max_bond, polarisation, learns_couplings(problem))

    @cached_property
    def system(self) -> ChainPurifier:
        """The steered system, or else one at a typical μ, which tells the size of the work."""
        if self.steering is None:
            return self.system_at(self.problem.typical_mu)
        return self._steered(self.steering.basis, self.steering.diagonals)

    @cached_property
    def watched(self) -> dict[str, np.ndarray]:
        found = {} if self.steering is None else watched_charges(self.problem, self.steering.frame)
        return {name: diagonal for name, diagonal in found.items() if self.system.can_watch(diagonal)}

    @cached_property
    def watcher(self) -> ChainPurifier | None:
        if self.steering is None or not self.watched:
            return None
        return self._steered(self.steering.basis, np.array([*self.steering.diagonals, *self.watched.values()]))

    def _steered(self, basis: Basis, diagonals: np.ndarray) -> ChainPurifier:
        operator = self.problem.hamiltonian
        if self._is_scalar and has_multiplets(operator, basis):
            return ScalarPurifier(operator, Layout(self.order, basis), diagonals[:, self.order], self._shared)
        return self._purifier(operator, basis, diagonals)

    @property
    def _is_scalar(self) -> bool:
        """Whether H is a scalar under rotations, and its only generator, if any, is a total magnetisation."""
        problem, symmetries = self.problem, symmetries_of(self.problem)
        if problem.sharp or problem.period or not symmetries.axial or len(symmetries.axes) < 3:
            return False
        return symmetries.magnetisations is not None and not len(symmetries.magnetisations.scalars)

    def system_at(self, mu: np.ndarray) -> ChainPurifier:
        """With several charges, H − μ·Q can have a symmetry whose axis turns with μ."""
        generator, problem = self.problem.generator(mu), self.problem
        basis = symmetric_basis([generator], problem.sharp) if len(mu) > 1 else symmetries_of(problem).shared_basis
        return self._purifier(generator, basis, np.zeros((0, *basis.grading.present.shape)))

    def _purifier(self, operator: Operator, basis: Basis, diagonals: np.ndarray) -> ChainPurifier:
        layout, diagonals = Layout(self.order, basis), diagonals[:, self.order]
        return (CanonicalPurifier if basis.sharp else ChainPurifier)(operator, layout, diagonals, self._shared)

    def hot_moments(self, tilt: np.ndarray) -> Moments:
        if self.problem.sharp is None:
            return super().hot_moments(tilt)
        return self.system.moments(self.system.infinite_temperature(tilt), tilt)

    def max_bond(self, asked: int | None) -> int:
        return bond_limit(self.system, asked, purified=True)

    def largest_cap(self, run: ThermalRun) -> int:
        """The states of all runs, and the work on one of them, take about three times the memory of the finest."""
        size = run.state.stored_bytes if isinstance(run.state, ChainState) else math.inf
        return int(run.bond * math.sqrt(usual_memory() / (3 * size)))

    @cached_property
    def _response(self) -> StateResponse | None:
        return None if self.problem.period else StateResponse.of(self.problem.constraints, self.order.tolist())

    @property
    def estimates_susceptibility(self) -> bool:
        return self._response is not None

    def susceptibility(self, found: ThermalRun, run: Run) -> np.ndarray:
        assert self._response is not None and isinstance(found.state, ChainState)
        return self._response.susceptibility(found.state, found.final.temperature, run)

    def is_long(self, temperature: float, accuracy: float) -> bool:
        size = self.problem.counted_sites / self.problem.quantum
        work = size * self.system.bandwidth / temperature * self.system.mpo.bond**3
        return work * math.sqrt(1e-4 / min(accuracy, 1e-4)) > _LONG_JOB
