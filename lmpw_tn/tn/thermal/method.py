"""TDVP on a purification, as the `CoolingMethod` whose precision the control of accuracy chooses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.backend import Evaluation
from ...core.options import Options
from ...core.problem import Problem
from ...operators.ordering import chain_order
from ...solvers.accuracy.control import wanted_accuracy
from ...solvers.accuracy.runs import Precision, ThermalRun, ThermalValues
from ...solvers.steering.generators import find_steering
from ...solvers.steering.path import Course
from ...solvers.steering.tilts import Moments
from ...support import fitted
from ...support.run import Run
from ..blocks.bonds import FINEST_CUTOFF
from ..blocks.mpo import Mpo
from ..hamiltonian import bond_limit
from ..layout import Layout, layout_for
from ..state import ChainState
from .cooling import Measurement, TdvpCooling
from .purification import Purification, TiltedHamiltonian
from .schedule import cutoff_for

_NO_FIELDS = np.zeros(0)
_ALWAYS_COOLED = 50.0
"""No state is frozen before β times the coupling reaches this."""
_LONG_JOB = 4e5
"""Of sites × bandwidth/T × (MPO bond)³, at the default accuracy."""


class ChainProblem:
    """What all temperatures and precisions of one problem share."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
        self.steering = find_steering(problem)
        self._measuring: tuple[Layout, np.dtype, list[Mpo]] | None = None

    @cached_property
    def system(self) -> TiltedHamiltonian:
        """The steered system, or else one at a typical μ, which tells the size of the work."""
        if self.steering is None:
            return self.system_at(np.linspace(1, 2, len(self.problem.names)) / self.problem.charge_scales)
        layout = Layout(self.order, self.steering.frame, self.steering.labels[self.order])
        return TiltedHamiltonian(self.problem.hamiltonian, layout, self.steering.diagonals[:, self.order])

    def system_at(self, mu: np.ndarray) -> TiltedHamiltonian:
        generator = self.problem.generator(mu)
        return TiltedHamiltonian(generator, layout_for(generator, self.order))

    def measuring(self, layout: Layout, dtype: np.dtype) -> list[Mpo]:
        """The MPOs of H and of each charge, for states of this layout and type."""
        known = self._measuring
        if known is None or known[1] != dtype or not known[0].same_as(layout):
            operators = (self.problem.hamiltonian, *self.problem.constraints)
            known = self._measuring = layout, dtype, [layout.mpo(operator, dtype) for operator in operators]
        return known[2]


class _Anchor(NamedTuple):
    """A cooled state that can be tilted, and its moments where it is most to be trusted."""

    state: Purification
    moments: Moments


class TdvpMethod:
    def __init__(self, chain: ChainProblem, temperatures: Sequence[float], options: Options) -> None:
        self._chain, self.problem, self.steering = chain, chain.problem, chain.steering
        self.temperatures = temperatures
        problem, system = chain.problem, chain.system
        self.max_bond = bond_limit(system, options, problem.dimension)
        self.finest_level = FINEST_CUTOFF**fitted.CUTOFF_EXPONENT
        work = problem.sites * system.bandwidth / temperatures[-1] * system.mpo.bond**3
        accuracy = wanted_accuracy(options, problem.sites * problem.energy_scale)
        self.is_long = work * math.sqrt(1e-4 / min(accuracy, 1e-4)) > _LONG_JOB
        self._constants = np.array([charge.constant for charge in problem.constraints])
        self._tolerance = 1e-8 * problem.sites

    def coldest(self, precision: Precision) -> float:
        noise = fitted.NOISE_TEMPERATURE * precision.typical_error(self.problem)
        return max(1 / noise, _ALWAYS_COOLED / self.problem.energy_scale)

    def steered(self, precision: Precision, run: Run) -> ThermalRun:
        steering, stops = self.steering, [1 / temperature for temperature in self.temperatures]
        assert steering is not None
        cooling = TdvpCooling(self._chain.system, precision, stops, run, self.coldest(precision), Course.of(steering))
        ended = cooling.steered(0.1 * self._tolerance)
        values = [
            self._tilted_values(temperature, steering.potentials(m.moments.tilt / m.beta), m, ended.state, precision)
            for temperature, m in zip(self.temperatures, ended.measurements, strict=True)
        ]
        moments = ended.measurements[-1].moments
        return self._tilted_run(precision, values, _Anchor(ended.state, moments), moments.tilt)

    def at(self, mu: np.ndarray, precision: Precision, previous: ThermalRun | None, run: Run) -> ThermalRun:
        anchor: _Anchor | None = None if previous is None else previous.reusable
        if self.steering is None or (located := self.steering.locate(mu)) is None:
            return replace(self._cooled_anew(mu, precision, run), reusable=anchor)
        system, temperature, fields = self._chain.system, self.temperatures[-1], located[0]
        tilt = (1 / temperature) * fields
        if anchor is None or self._reach(anchor, tilt) > fitted.TRUSTED_REACH:
            cooling = TdvpCooling(system, precision, [1 / temperature], run.scoped("fixed"))
            state = cooling.at_fields(fields, fields.tolist())
            anchor = _Anchor(state, state.moments(system, state.tilt))
        measured = Measurement.of(system, anchor.state, anchor.state.moments(system, tilt))
        values = self._tilted_values(temperature, mu, measured, anchor.state, precision)
        return self._tilted_run(precision, [values], anchor, tilt)

    def _reach(self, anchor: _Anchor, tilt: np.ndarray) -> float:
        assert self.steering is not None
        return self.steering.reach(tilt - anchor.moments.tilt, anchor.moments.covariance)

    def _tilted_values(
        self, temperature: float, mu: np.ndarray, measured: Measurement, state: Purification, precision: Precision
    ) -> ThermalValues:
        steering, moments, beta = self.steering, measured.moments, measured.beta
        assert steering is not None
        evaluation = Evaluation(
            mu,
            measured.energy,
            steering.charges(mu, moments.means),
            moments.log_partition + beta * float(mu @ self._constants),
            log_partition_error=precision.typical_error(self.problem) * beta,
            resolution=self._tolerance * float(self.problem.charge_scales.max()),
        )
        frozen_at = state.frozen_at if beta > (state.frozen_at or np.inf) else None
        response = steering.response(mu, moments, temperature)
        hessian = -response if steering.complete else None
        weights = measured.discarded, measured.last_discarded
        return ThermalValues(temperature, evaluation, *weights, frozen_at, response, hessian)

    def _tilted_run(
        self, precision: Precision, values: list[ThermalValues], anchor: _Anchor, tilt: np.ndarray
    ) -> ThermalRun:
        assert self.steering is not None
        located, system = self.steering.locate(values[-1].evaluation.mu), self._chain.system
        assert located is not None
        layout = replace(system.layout, frame=located[1])
        state = ChainState(anchor.state.chain, layout, anchor.state.scales(system, tilt)[0])
        found = self._run(precision, values, state, anchor.state, system, "steered")
        return replace(found, tilt_reach=self._reach(anchor, tilt), reusable=anchor)

    def _cooled_anew(self, mu: np.ndarray, precision: Precision, run: Run) -> ThermalRun:
        problem, system, temperature = self.problem, self._chain.system_at(mu), self.temperatures[-1]
        cooling = TdvpCooling(system, precision, [1 / temperature], run.scoped("general"), self.coldest(precision))
        state = cooling.at_fields(_NO_FIELDS, mu.tolist())
        mpos = self._chain.measuring(system.layout, system.mpo.dtype)
        energy, *means = (state.mean(system, _NO_FIELDS, mpo) for mpo in mpos)
        if state.beta < 1 / temperature:
            state = state.frozen(1 / temperature, energy - float(mu @ means), _NO_FIELDS)
        # The solver takes an f above the spectrum for proof that no state meets the targets, so this must not be low.
        doubt = precision.typical_error(problem) * max(1.0, system.coupling / problem.energy_scale)
        evaluation = Evaluation(
            mu,
            problem.hamiltonian.constant + energy,
            self._constants + means,
            state.moments(system, _NO_FIELDS).log_partition,
            log_partition_error=(doubt + 0.1 * system.spread * state.capped) / temperature,
        )
        values = ThermalValues(temperature, evaluation, state.discarded, state.last_discarded, state.frozen_at)
        route = "general" if problem.names else "cooling"
        return self._run(precision, [values], ChainState(state.chain, system.layout), state, system, route)

    def _run(
        self,
        precision: Precision,
        values: list[ThermalValues],
        state: ChainState,
        cooled: Purification,
        system: TiltedHamiltonian,
        route: str,
    ) -> ThermalRun:
        details = {
            "route": route,
            "bond": state.bond,
            "mpo_bond": system.mpo.bond,
            "blocks": bool(system.layout.charges.any()),
            "cutoff": cutoff_for(precision),
            "discarded_weight": cooled.discarded,
        }
        return ThermalRun(self.problem, precision, values, state, state.bond, cooled.capped, details)
