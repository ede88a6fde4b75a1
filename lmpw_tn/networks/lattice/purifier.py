"""Purifications as a PEPO. Measuring one is costly, so it is read once, and a small tilt then acts to first order."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.options import Options
from ...core.problem import Problem
from ...operators.terms import Operator
from ...solvers.accuracy.goal import wanted_accuracy
from ...solvers.accuracy.runs import Precision, ThermalRun
from ...solvers.cooling.purifier import Purification, Purifier, hot_weights
from ...solvers.steering.tilts import Moments, tilt_to
from ...support import fitted, limits
from ...support.errors import AccuracyError
from ..geometry import Edge, edges_of
from ..purifiers import QuimbPurifiers
from ..terms import LocalTerms
from .cooling import CooledPepo, LatticeStepper, bond_caps, cutoff_for
from .expansion import SLICES, Densities, Expansion
from .pepo import Pepo, SimpleUpdate
from .reading import read
from .response import tree_covariance
from .state import PepoState

_TOTAL_ENTRIES, _TENSOR_ENTRIES = 6e7, (3e5, 2.5e6)
"""Without a user's cap, all tensors share the first number of entries, and each stays within the two limits."""
_COPIES = 6
"""A solve holds this many copies of a PEPO at once."""
_LARGEST_GAIN = 12.0
"""The logarithm by which a tilt may magnify amplitudes, before rounding alone would rule them."""


class PepoPurifiers(QuimbPurifiers):
    finest_error = 1e-8
    coarsest_accuracy = 0.1
    stencil_reach, widest_stencil = 1, 0.15

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.edges = edges_of([problem.hamiltonian, *problem.constraints])
        self.accuracy = wanted_accuracy(options, problem)
        strengths = dict.fromkeys(self.edges, 0.0)
        for operator in (problem.hamiltonian, *problem.constraints):
            for term, value in operator.terms.items():
                if len(term) == 2:
                    strengths[term[0][0], term[1][0]] += abs(value) / operator.coupling
        entries = float(np.clip(_TOTAL_ENTRIES / problem.sites, *_TENSOR_ENTRIES))
        entries = entries if options.max_bond is None else limits.MAX_LATTICE_TENSOR
        entries = min(entries, 0.8 * limits.machine_memory() / (8 * _COPIES * problem.sites))
        self.caps = bond_caps(strengths, problem.sites, entries / problem.dimension**2, options.max_bond or 64)

    def _purifier(self, operator: Operator, frame: np.ndarray, diagonals: np.ndarray) -> PepoPurifier:
        return PepoPurifier(self, operator, frame, diagonals)

    def max_bond(self, asked: int | None) -> int:
        return max(self.caps.values())

    def is_long(self, temperature: float, accuracy: float) -> bool:
        return False  # the cheaper runs cost little, and come first

    def coldest(self, precision: Precision) -> float:
        return fitted.LATTICE_COLDEST / (self.problem.hamiltonian.bandwidth or 1e-300)

    def obstacle(self, run: ThermalRun, allowed: float) -> str | None:
        values, own = run.final, run.final.own_errors
        assert own is not None
        advice = "Raise the temperature or --accuracy. On a narrow lattice, --backend tn goes colder."
        if values.frozen_at is not None:
            return (
                f"because T = {values.temperature:g} is too low for a PEPO. The state is that of "
                f"T = {1 / values.frozen_at:.3g}, and the errors allow for the rest of the way. Raise the temperature."
            )
        truncation, others = np.maximum(values.temperature * own[:, 0], own[:, 1])
        if others > allowed and (run.capped or truncation < others):
            return f"because T = {values.temperature:g} is too low for the loops that can be summed. {advice}"
        if run.capped:
            return (
                f"because T = {values.temperature:g} is too low for the bond dimension of {run.bond} that the tensors "
                f"reached. A larger --max-bond lets them grow to {limits.MAX_LATTICE_TENSOR:,} entries. {advice}"
            )
        return None


class PepoPurifier(Purifier):
    def __init__(self, shared: PepoPurifiers, operator: Operator, frame: np.ndarray, diagonals: np.ndarray) -> None:
        self.constant, self.coupling, self.spread = operator.constant, operator.coupling, operator.spread
        self._shared, self._bandwidth, self._frame, self.diagonals = shared, operator.bandwidth, frame, diagonals
        self._edges: list[Edge] = shared.edges
        self._terms = LocalTerms(operator, frame, np.arange(operator.sites))
        self._linear = 0.2 * math.sqrt(shared.accuracy)
        """The tilt of one site up to which the first order serves."""

    def infinite_temperature(self, tilt: np.ndarray) -> Purification:
        weights, log_partition = hot_weights(self.diagonals, tilt)
        network = CooledPepo(Pepo.purified(weights, self._edges), np.zeros(len(self._edges)))
        return Purification(network, 0.0, tilt, log_partition)

    def stepper(self, precision: Precision, stops: Sequence[float], cutoff_scale: float) -> LatticeStepper:
        shared, sites = self._shared, self.diagonals.shape[1]
        share = precision.max_bond / shared.max_bond(None)
        caps = {edge: max(min(cap, 4, precision.max_bond), round(cap * share)) for edge, cap in shared.caps.items()}
        allowed = 0.5 * precision.typical_error(shared.problem) / (fitted.LATTICE_STEP_SHARE * self.spread or 1e-300)
        longest = min(allowed**0.25, 2.0) / (self._bandwidth or 1e-300)
        lone = {j: self._terms.singles[j] for j in set(range(sites)).difference(*self._edges)}
        bonds = self._terms.on_edges(self._edges)
        return LatticeStepper(bonds, lone, self.diagonals, caps, cutoff_for(precision), longest, stops)

    def _on_one_site(self, shift: np.ndarray) -> float:
        """The most that a change of tilt amounts to there."""
        return float(np.abs(np.tensordot(shift, self.diagonals, 1)).max())

    def _tilted(self, pepo: Pepo, shift: np.ndarray) -> Pepo:
        return pepo.transformed([np.diag(np.exp(row / 2)) for row in np.tensordot(shift, self.diagonals, 1)])

    def _regauged(self, pepo: Pepo, shift: np.ndarray, tolerance: float, tick: Callable[[], None]) -> SimpleUpdate:
        update = SimpleUpdate(self._tilted(pepo, shift))
        update.regauge(tolerance, tick)
        return update

    def _tree_moments(self, densities: Densities, tilt: np.ndarray) -> Moments:
        if not len(tilt):
            return Moments(tilt, np.zeros(0), np.zeros((0, 0)), 0.0)
        means = densities.diagonal_means(self.diagonals)
        return Moments(tilt, means, tree_covariance(densities, self._edges, self.diagonals), 0.0)

    def for_reading(
        self, state: Purification, tilt: np.ndarray, wanted: np.ndarray | None, tick: Callable[[], None]
    ) -> Purification:
        """The tilt, and the slopes there, are found on the heaviest part of the bonds and with short loops."""
        cooled: CooledPepo = state.network
        if cooled.reading is not None and self._on_one_site(tilt - state.tilt) <= self._linear:
            return state
        light, light_tilt = cooled.pepo.sliced(SLICES[-1] if cooled.bond < 12 else SLICES[0]), state.tilt

        def roughly(tilt: np.ndarray) -> Densities:
            nonlocal light, light_tilt
            light, light_tilt = self._regauged(light, tilt - light_tilt, 1e-6, tick).pepo, tilt
            return Expansion(light, tick).short_loops()

        if wanted is not None:
            tolerance = 0.1 * self._linear * np.linalg.eigvalsh(self._tree_moments(cooled.rough, tilt).covariance)[0]
            tilt = tilt_to(lambda tilt: self._tree_moments(roughly(tilt), tilt), tilt, wanted, tolerance)[0]
        cooled = self._magnified(state, tilt)
        slopes = [(roughly(tilt + step) - roughly(tilt - step)) * 50.0 for step in 0.01 * np.eye(len(tilt))]
        update = self._regauged(cooled.pepo, tilt - state.tilt, 0.03 * self._shared.accuracy, tick)
        reading = read(Expansion(update.pepo, tick), self._blur(cooled), fitted.LOOP_GOAL * self._shared.accuracy)
        network = replace(cooled, pepo=update.pepo, reading=replace(reading, slopes=slopes))
        return replace(state, network=network, tilt=tilt, log_partition=state.log_partition + update.log_norm)

    def _magnified(self, state: Purification, tilt: np.ndarray) -> CooledPepo:
        """A tilt against the state's own polarisation raises what was dropped. One with it only suppresses that."""
        cooled, shift = state.network, tilt - state.tilt
        most = np.tensordot(shift, self.diagonals, 1).max(axis=1)
        gain = (most.sum() - shift @ cooled.rough.diagonal_means(self.diagonals)) / len(most) - fitted.TRUSTED_REACH
        if gain > _LARGEST_GAIN:
            raise AccuracyError(
                f"the lattice could not be held at its targets down to T = {1 / state.beta:.3g}: it jumps between "
                f"phases, as an ordered magnet does. Raise the temperature. On a narrow lattice, use --backend tn."
            )
        return replace(cooled, lost=cooled.lost * math.exp(max(0.0, gain)))

    def _blur(self, cooled: CooledPepo) -> np.ndarray:
        sites, share, power = self.diagonals.shape[1], fitted.LATTICE_TRUNCATION, fitted.LATTICE_EXPONENT
        squares = np.bincount(np.ravel(self._edges), np.repeat(cooled.lost**2 / 2, 2), sites)
        steps = fitted.LATTICE_STEP_SHARE * (cooled.step * self._bandwidth) ** 4
        short = [len(cooled.pepo.gauges[edge]) < self._terms.rank(edge) for edge in self._edges]
        first_order = np.zeros(sites)  # a bond that cannot hold its own term loses that term's mean outright
        np.maximum.at(first_order, np.ravel(self._edges), np.repeat(2 * cooled.lost * short, 2))
        return np.array([share * squares ** (power / 2) + first_order, np.full(sites, steps + 1e-12)])

    def moments(self, state: Purification, tilt: np.ndarray) -> Moments:
        cooled: CooledPepo = state.network
        shift, log_partition = tilt - state.tilt, state.log_partition - state.beta * self.constant
        if cooled.reading is None:
            rough = self._tree_moments(cooled.rough, tilt)
            return replace(rough, means=rough.means + rough.covariance @ shift)
        densities, m = cooled.reading.densities, len(tilt)
        means = densities.diagonal_means(self.diagonals)
        rates = np.reshape([slope.diagonal_means(self.diagonals) for slope in cooled.reading.slopes], (m, m))
        log_partition += densities.log_norm + shift @ (means + shift @ rates / 2)
        return Moments(tilt, means + shift @ rates, (rates + rates.T) / 2, float(log_partition))

    def energy(self, state: Purification, tilt: np.ndarray) -> float:
        densities = state.network.reading.shifted(tilt - state.tilt, 0.0).densities
        return float(densities.parts(self._terms, self._edges).sum())

    def means(self, state: Purification, operators: Sequence[Operator]) -> list[float]:
        read = self.state(state, state.tilt)
        return [read.measure(operator) - operator.constant for operator in operators]

    def own_errors(self, state: Purification, tilt: np.ndarray, operators: Sequence[Operator]) -> np.ndarray:
        read, reading = self.state(state, tilt), state.network.reading
        errors = [read.measure_with_errors(operator)[1] for operator in operators]
        beta = state.frozen_at or state.beta
        of_norm = beta * replace(reading, doubts=()).errors(self._terms, self._edges)
        of_norm[1] += sum(abs(doubt.log_norm) for doubt in reading.doubts)
        shift = tilt - state.tilt
        of_norm[1] += self._nonlinear(shift) * abs(shift @ self.moments(state, tilt).covariance @ shift)
        return np.transpose([of_norm * state.beta / beta, *errors])

    def _nonlinear(self, shift: np.ndarray) -> float:
        """The doubtful share of what a last tilt changes. It acts to first order, with slopes from light bonds."""
        return fitted.EXTRAPOLATED_SHARE + self._on_one_site(shift)

    def state(self, state: Purification, tilt: np.ndarray, frame: np.ndarray | None = None) -> PepoState:
        cooled, shift = state.network, tilt - state.tilt
        reading = cooled.reading.shifted(shift, self._nonlinear(shift))
        grown = float(shift @ cooled.reading.densities.diagonal_means(self.diagonals))
        densities = replace(reading.densities, log_norm=cooled.reading.densities.log_norm + grown)
        pepo = self._tilted(cooled.pepo, shift) if shift.any() else cooled.pepo
        return PepoState(pepo, replace(reading, densities=densities), self._frame if frame is None else frame)

    def unpack(self, packed: dict[str, Any]) -> CooledPepo:
        return CooledPepo.unpack(packed)

    def details(self, state: Purification, precision: Precision, route: str) -> dict[str, Any]:
        loops = state.network.reading.loops
        return {"route": "lattice", "cooling": route, "cutoff": cutoff_for(precision), "loop_length": loops}
