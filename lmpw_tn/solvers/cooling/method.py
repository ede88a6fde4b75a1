"""Any network's purifications, as the `CoolingMethod` whose precision the control of accuracy chooses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.backend import Evaluation
from ...core.options import Options
from ...core.state import State
from ...support import fitted
from ...support.run import Run
from ..accuracy.control import wanted_accuracy
from ..accuracy.runs import Precision, ThermalRun, ThermalValues
from ..slopes import slope_at, stencils
from ..steering.path import Course
from ..steering.tilts import Moments
from .between import grid, interpolated
from .cooling import Cooling
from .purifier import Purification, Purifier, Purifiers
from .trajectory import Measurement, Trajectory

_NO_FIELDS = np.zeros(0)


class _Anchor(NamedTuple):
    """A cooled state that can be tilted, and its moments where it is most to be trusted."""

    state: Purification
    moments: Moments
    strayed: bool = False


class PurificationMethod:
    def __init__(self, purifiers: Purifiers, temperatures: Sequence[float], options: Options) -> None:
        self._purifiers, self.problem, self.steering = purifiers, purifiers.problem, purifiers.steering
        self.temperatures, problem = temperatures, purifiers.problem
        self.max_bond, self.finest_level = purifiers.max_bond(options.max_bond), purifiers.finest_level
        self.coarsest_accuracy, self.runs_in_threads = purifiers.coarsest_accuracy, purifiers.runs_in_threads
        self.first_level = purifiers.first_level(temperatures[-1])
        accuracy = wanted_accuracy(options, problem.sites * problem.energy_scale)
        self.is_long = purifiers.is_long(temperatures[-1], accuracy)
        self._operators = [problem.hamiltonian, *problem.constraints, *problem.free_charges.values()]
        self._constants = np.array([charge.constant for charge in problem.constraints])
        self._tolerance = 1e-8 * problem.sites
        self._curve = bool(options.temperatures) and self.steering is not None and self.steering.complete

    def coldest(self, precision: Precision) -> float:
        return self._purifiers.coldest(precision)

    def obstacle(self, run: ThermalRun, allowed: float) -> str | None:
        return self._purifiers.obstacle(run, allowed)

    def steered(self, precision: Precision, run: Run) -> ThermalRun:
        stops, coldest = [1 / temperature for temperature in self.temperatures], self.coldest(precision)
        factor, power = fitted.HEAT_STEP
        step = min(self._purifiers.widest_stencil, factor * (precision.level / 2e-5) ** power)
        if self._curve and self._purifiers.stencil_reach > 1 and stops[-1] <= coldest:
            nodes = grid(stops, fitted.GRID_STEP * step)
            if nodes and (found := self._on_grid(nodes, precision, run.scoped("grid"))):
                return found
        around = stencils(stops, step, self._purifiers.stencil_reach, 2 * coldest) if self._curve else [[]] * len(stops)
        every = sorted(set(stops).union(*around))
        passed = [beta for beta in every if beta <= stops[-1]]
        cooling = Cooling(self._purifiers.system, precision, passed, run, coldest, self._course(), every[len(passed) :])
        ended = cooling.steered(0.1 * self._tolerance, self._operators, every if self._curve else [])
        measured, values = dict(zip(every, ended.measurements, strict=True)), []
        for temperature, beta, near in zip(self.temperatures, stops, around, strict=True):
            energies = np.array([measured[other].energy for other in near])
            heat = slope_at(temperature, [1 / other for other in near], energies) if near else None
            values.append(replace(self._steered_values(temperature, measured[beta], ended.state, precision), heat=heat))
        return self._steered_run(precision, values, ended, measured[stops[-1]])

    def _on_grid(self, nodes: list[float], precision: Precision, run: Run) -> ThermalRun | None:
        """None if the curve is too sharp to be interpolated."""
        system, blur = self._purifiers.system, fitted.GRID_BLUR * precision.typical_error(self.problem)
        coldest, course = self.coldest(precision), self._course()
        cooling = Cooling(system, precision, nodes[:-1], run, coldest, course, nodes[-1:], fitted.GRID_CUTOFF)
        ended, values, doubts = cooling.steered(0.1 * self._tolerance, self._operators, nodes), [], []
        last = ended.measurements[-2]
        for temperature in self.temperatures:
            measured, heat, doubt = interpolated(ended.measurements, 1 / temperature, blur)
            measured = last if temperature == self.temperatures[-1] else measured
            values.append(replace(self._steered_values(temperature, measured, ended.state, precision), heat=heat))
            doubts.append(doubt)
        if max(doubts) > 1:
            return None
        for k, doubt in enumerate(doubts[:-1]):
            least = max(values[k].step_error, fitted.WARY_LIMIT, fitted.GRID_BLUR * doubt)
            values[k] = replace(values[k], step_error=least, interpolated=True)
        return self._steered_run(precision, values, ended, last)

    def to_energy(
        self, energy: float, hottest: float, precision: Precision, run: Run
    ) -> tuple[ThermalRun, ThermalValues] | None:
        """A steered run that ends at this energy, and the values a little colder. It passes the last temperature."""
        coldest, blur = self.coldest(precision), precision.typical_error(self.problem)
        stops = [min(1 / self.temperatures[-1], coldest / 2), coldest]
        cooling = Cooling(self._purifiers.system, precision, stops, run.without_fractions(), coldest, self._course())
        if (ended := cooling.to_energy(energy, hottest, blur, 0.1 * self._tolerance, self._operators)) is None:
            return None
        final, ahead = (self._steered_values(1 / m.beta, m, ended.state, precision) for m in ended.measurements)
        return self._steered_run(precision, [final], ended, ended.measurements[0]), ahead

    def _steered_run(
        self, precision: Precision, values: list[ThermalValues], ended: Trajectory, last: Measurement
    ) -> ThermalRun:
        anchor, sound = _Anchor(ended.state, last.moments, ended.strayed_at is not None), ended.strayed_at or np.inf
        values = [replace(own, strayed=1 / own.temperature > sound * (1 - 1e-9)) for own in values]
        return self._tilted_run(precision, values, anchor, last.moments.tilt)

    def _course(self) -> Course:
        assert self.steering is not None
        return Course.of(self.steering, self._purifiers.hot_moments)

    def _steered_values(
        self, temperature: float, measured: Measurement, state: Purification, precision: Precision
    ) -> ThermalValues:
        assert self.steering is not None
        mu = self.steering.potentials(measured.moments.tilt / measured.beta)
        return self._tilted_values(temperature, mu, measured, state, precision)

    def at(self, mu: np.ndarray, precision: Precision, previous: ThermalRun | None, run: Run) -> ThermalRun:
        anchor: _Anchor | None = None if previous is None else previous.reusable
        if self.steering is None or (located := self.steering.locate(mu)) is None:
            return replace(self._cooled_anew(mu, precision, run), reusable=anchor)
        system, temperature, fields = self._purifiers.system, self.temperatures[-1], located[0]
        tilt = (1 / temperature) * fields
        if anchor is None or self._reach(anchor, tilt) > fitted.TRUSTED_REACH:
            cooling = Cooling(system, precision, [1 / temperature], run.scoped("fixed"))
            state = cooling.at_fields(fields, fields.tolist())
            anchor = _Anchor(state, system.moments(state, state.tilt))
        anchor = anchor._replace(state=system.for_reading(anchor.state, tilt, None, lambda: run.report("measuring")))
        measured = Measurement.of(system, anchor.state, system.moments(anchor.state, tilt), self._operators)
        values = self._tilted_values(temperature, mu, measured, anchor.state, precision)
        return self._tilted_run(precision, [replace(values, strayed=anchor.strayed)], anchor, tilt)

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
            steering.charges(moments.means, mu),
            moments.log_partition + beta * float(mu @ self._constants),
            log_partition_error=precision.typical_error(self.problem) * beta,
            resolution=self._tolerance * float(self.problem.charge_scales.max(initial=0.0)),
        )
        frozen_at = state.frozen_at if beta > (state.frozen_at or np.inf) else None
        response = steering.response(mu, moments, temperature)
        hessian = -response if steering.complete else None
        weights = measured.discarded, measured.last_discarded
        values = ThermalValues(temperature, evaluation, *weights, frozen_at, response, hessian, measured.own_errors)
        length, share = fitted.COEXISTENCE
        spreads = moments.covariance.diagonal() / np.sum(np.max(steering.diagonals**2, axis=2), axis=1).clip(1e-300)
        most, cold = fitted.TILTED_SHARE
        tilted = min(1.0, float(np.abs(np.tensordot(moments.tilt, steering.diagonals, 1)).max())) ** 2
        tilted *= most * min(1.0, beta * self.problem.energy_scale / cold) * (beta <= (state.folded_at or 0.0))
        return replace(values, step_error=max(tilted, share * bool(np.any(spreads > length))))

    def _tilted_run(
        self, precision: Precision, values: list[ThermalValues], anchor: _Anchor, tilt: np.ndarray
    ) -> ThermalRun:
        assert self.steering is not None
        located, system = self.steering.locate(values[-1].evaluation.mu), self._purifiers.system
        assert located is not None
        state = system.state(anchor.state, tilt, located[1])
        route = "steered" if self.problem.names or self.problem.sharp else "cooling"
        found = self._run(precision, values, state, anchor.state, system, route)
        return replace(found, tilt_reach=self._reach(anchor, tilt), reusable=anchor)

    def _cooled_anew(self, mu: np.ndarray, precision: Precision, run: Run) -> ThermalRun:
        problem, system, temperature = self.problem, self._purifiers.system_at(mu), self.temperatures[-1]
        cooling = Cooling(system, precision, [1 / temperature], run.scoped("general"), self.coldest(precision))
        state = cooling.at_fields(_NO_FIELDS, mu.tolist())
        energy, *means = system.means(state, self._operators[: 1 + len(mu)])
        if state.beta < 1 / temperature:
            state = state.frozen(1 / temperature, energy - float(mu @ means), _NO_FIELDS)
        # The solver takes an f above the spectrum for proof that no state meets the targets, so this must not be low.
        doubt = precision.typical_error(problem) * max(1.0, system.coupling / problem.energy_scale)
        doubt += system.spread * state.capped * max(0.1, 4 / precision.max_bond**2)  # a tiny bond may not cool at all
        evaluation = Evaluation(
            mu,
            problem.hamiltonian.constant + energy,
            self._constants + means,
            system.moments(state, _NO_FIELDS).log_partition,
            log_partition_error=doubt / temperature,
        )
        values = ThermalValues(temperature, evaluation, state.discarded, state.last_discarded, state.frozen_at)
        values = replace(values, own_errors=system.own_errors(state, _NO_FIELDS, self._operators))
        route = "general" if problem.names else "cooling"
        return self._run(precision, [values], system.state(state, _NO_FIELDS), state, system, route)

    def _run(
        self,
        precision: Precision,
        values: list[ThermalValues],
        state: State,
        cooled: Purification,
        system: Purifier,
        route: str,
    ) -> ThermalRun:
        bond = cooled.network.bond
        least = system.own_blur(cooled, precision) / precision.typical_error(self.problem)
        steps = [max(least, v.step_error, system.step_error(precision, 1 / v.temperature)) for v in values]
        limit = system.amplitude_limit(precision)
        values = [replace(v, step_error=step, amplitude_limit=limit) for v, step in zip(values, steps, strict=True)]
        details = {
            "route": route,
            "bond": bond,
            **system.details(cooled, precision, route),
            "discarded_weight": cooled.discarded,
        }
        return ThermalRun(
            self.problem, precision, values, state, bond, *system.bond_cap(cooled, precision), cooled.capped, details
        )
