"""The runs of any network's purifications: each cools one problem at one precision, and gives plain values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.backend import Evaluation
from ...core.options import Options
from ...core.state import State
from ...support import fitted
from ...support.run import Run
from ..accuracy.goal import wanted_accuracy
from ..accuracy.runs import Precision, ThermalRun, ThermalValues
from ..slopes import Slope, slope_at, stencils
from ..steering.tilts import Moments
from ..steering.watched import watched_response
from .between import grid, interpolated
from .cooling import Cooling
from .course import Course
from .purifier import Purification, Purifier, Purifiers
from .trajectory import Measurement, Trajectory

_NO_FIELDS = np.zeros(0)


class _Anchor(NamedTuple):
    """A cooled state that can be tilted, and its moments where it is most to be trusted."""

    state: Purification
    moments: Moments
    strayed: bool = False


class PurificationMethod:
    """Cools through the falling `temperatures`, of which the last is the one to solve. No run changes it."""

    def __init__(self, purifiers: Purifiers, temperatures: Sequence[float], options: Options) -> None:
        self.purifiers, self.temperatures, self.options = purifiers, temperatures, options
        self.problem, self.steering, problem = purifiers.problem, purifiers.steering, purifiers.problem
        self.max_bond, self.accuracy = purifiers.max_bond(options.max_bond), wanted_accuracy(options, problem)
        self._operators = [problem.hamiltonian, *problem.constraints, *problem.free_charges.values()]
        self._constants = np.array([charge.constant for charge in problem.constraints])
        self._tolerance = 1e-8 * problem.counted_sites
        self._curve = bool(options.temperatures) and self.steering is not None and self.steering.complete

    @property
    def steers(self) -> bool:
        """Whether one cooling can follow the targets. Those with errors move with μ, so they are found by steps."""
        return self.steering is not None and not self.problem.target_errors

    def ending_at(self, temperature: float) -> PurificationMethod:
        same = temperature == self.temperatures[-1]
        return self if same else PurificationMethod(self.purifiers, [temperature], self.options)

    def steered(self, precision: Precision, run: Run) -> ThermalRun:
        """One cooling that meets the targets at every temperature. It needs a `steering`."""
        stops, coldest = [1 / temperature for temperature in self.temperatures], self.purifiers.coldest(precision)
        step = min(self.purifiers.widest_stencil, fitted.HEAT_STEP * precision.error_per_site**fitted.PACE_EXPONENT)
        if self._curve and self.purifiers.stencil_reach > 1 and stops[-1] <= coldest:
            nodes = grid(stops, step)
            if nodes and (found := self._on_grid(nodes, precision, run.scoped("grid"))):
                return _as_resumed(found, run)
        around = stencils(stops, step, self.purifiers.stencil_reach, 2 * coldest) if self._curve else [[]] * len(stops)
        every = sorted(set(stops).union(*around))
        passed = [beta for beta in every if beta <= stops[-1]]
        cooling = self._steered_cooling(precision, passed, run, ahead=every[len(passed) :])
        ended = cooling.steered(0.1 * self._tolerance, self._operators, every if self._curve else [])
        measured, values = dict(zip(every, ended.measurements, strict=True)), []
        for temperature, beta, near in zip(self.temperatures, stops, around, strict=True):
            energies = np.array([measured[other].energy for other in near])
            heat = slope_at(temperature, [1 / other for other in near], energies) if near else None
            values.append(replace(self._steered_values(temperature, measured[beta], ended.state, precision), heat=heat))
        return _as_resumed(self._steered_run(precision, values, ended, measured[stops[-1]]), run)

    def _on_grid(self, nodes: list[float], precision: Precision, run: Run) -> ThermalRun | None:
        """A run whose rows are interpolated between these β, or None if the curve is too sharp for that."""
        allowed = precision.typical_error(self.problem) / fitted.FIRST_PRECISION
        cooling = self._steered_cooling(precision, nodes[:-1], run, ahead=nodes[-1:])
        ended, values, doubts = cooling.steered(0.1 * self._tolerance, self._operators, nodes), [], []
        last = ended.measurements[-2]
        for temperature in self.temperatures:
            measured, heat, doubt = interpolated(ended.measurements, 1 / temperature, allowed)
            measured = last if temperature == self.temperatures[-1] else measured
            values.append(replace(self._steered_values(temperature, measured, ended.state, precision), heat=heat))
            doubts.append(doubt)
        if max(doubts) > 1:
            return None
        for k, doubt in enumerate(doubts[:-1]):
            values[k] = replace(values[k], least_error=allowed * doubt)
        return self._steered_run(precision, values, ended, last)

    def to_energy(self, energy: float, hottest: float, precision: Precision, run: Run) -> ThermalRun:
        """A steered run that ends at this energy, at whatever temperature that is below the method's last one."""
        coldest, scope = self.purifiers.coldest(precision), precision.scope(run).without_fractions()
        stops = [min(1 / self.temperatures[-1], coldest / 2), coldest]
        cooling = self._steered_cooling(precision, stops, scope)
        ended = cooling.to_energy(energy, hottest, 0.1 * self._tolerance, self._operators)
        final, *colder = (self._steered_values(1 / m.beta, m, ended.state, precision) for m in ended.measurements)
        for values in colder:
            gain = 1 / (final.temperature - values.temperature)
            final = replace(final, heat=Slope(gain * (final.evaluation.energy - values.evaluation.energy), 0.0, gain))
        found = _as_resumed(self._steered_run(precision, [final], ended, ended.measurements[0]), scope)
        return replace(found, colder=colder[0]) if colder else replace(found, fell_short=True)

    def _steered_run(
        self, precision: Precision, values: list[ThermalValues], ended: Trajectory, last: Measurement
    ) -> ThermalRun:
        anchor, sound = _Anchor(ended.state, last.moments, ended.strayed_at is not None), ended.strayed_at or np.inf
        values = [replace(own, strayed=1 / own.temperature > sound * (1 - 1e-9)) for own in values]
        return self._tilted_run(precision, values, anchor, last.moments.tilt)

    def _steered_cooling(
        self, precision: Precision, stops: list[float], run: Run, ahead: Sequence[float] = ()
    ) -> Cooling:
        assert self.steering is not None
        course = Course.of(self.steering, self.purifiers.hot_moments)
        coldest, watcher = self.purifiers.coldest(precision), self.purifiers.watcher if self._curve else None
        return Cooling(self.purifiers.system, precision, stops, run, coldest, course, ahead, watcher)

    def _steered_values(
        self, temperature: float, measured: Measurement, state: Purification, precision: Precision
    ) -> ThermalValues:
        assert self.steering is not None
        mu = self.steering.potentials(measured.moments.tilt / measured.beta)
        return self._tilted_values(temperature, mu, measured, state, precision)

    def at(self, mu: np.ndarray, precision: Precision, previous: ThermalRun | None, run: Run) -> ThermalRun:
        """A run at this μ and the last temperature. It tilts the `previous` one, of the same precision, if it can."""
        anchor: _Anchor | None = None if previous is None else previous.reusable
        if self.steering is None or (located := self.steering.locate(mu)) is None:
            return _as_resumed(replace(self._cooled_anew(mu, precision, run), reusable=anchor), run)
        system, temperature, fields = self.purifiers.system, self.temperatures[-1], located[0]
        tilt = (1 / temperature) * fields
        if anchor is None or self._reach(anchor, tilt) > fitted.TRUSTED_REACH:
            cooling = Cooling(system, precision, [1 / temperature], run.scoped("fixed"))
            state = cooling.at_fields(fields, fields.tolist())
            anchor = _Anchor(state, system.moments(state, state.tilt))
        anchor = anchor._replace(state=system.for_reading(anchor.state, tilt, None, lambda: run.report("measuring")))
        measured = Measurement.of(system, anchor.state, system.moments(anchor.state, tilt), self._operators)
        values = self._tilted_values(temperature, mu, measured, anchor.state, precision)
        return _as_resumed(self._tilted_run(precision, [replace(values, strayed=anchor.strayed)], anchor, tilt), run)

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
        own = measured.discarded, frozen_at, response, hessian, measured.own_errors
        if measured.watched is None:
            return ThermalValues(temperature, evaluation, *own)
        constants = [self.problem.charges[name].constant for name in self.purifiers.watched]
        means = measured.watched.means[len(moments.means) :] + constants
        watched = means, watched_response(steering, mu, measured.watched.covariance, temperature)
        return ThermalValues(temperature, evaluation, *own, watched=watched)

    def _tilted_run(
        self, precision: Precision, values: list[ThermalValues], anchor: _Anchor, tilt: np.ndarray
    ) -> ThermalRun:
        assert self.steering is not None
        located, system = self.steering.locate(values[-1].evaluation.mu), self.purifiers.system
        assert located is not None
        state = system.state(anchor.state, tilt, located[1])
        route = "steered" if self.problem.names or self.problem.sharp else "cooling"
        found = self._run(precision, values, state, anchor.state, system, route)
        last_tilt = np.ptp(np.tensordot(tilt - anchor.state.tilt, system.diagonals, 1), axis=-1).max()
        magnification = math.cosh(min(last_tilt, 50.0)) ** 2  # once for each side of a bond
        return replace(found, tilt_reach=self._reach(anchor, tilt), magnification=magnification, reusable=anchor)

    def _cooled_anew(self, mu: np.ndarray, precision: Precision, run: Run) -> ThermalRun:
        problem, system, temperature = self.problem, self.purifiers.system_at(mu), self.temperatures[-1]
        cooling = Cooling(
            system, precision, [1 / temperature], run.scoped("general"), self.purifiers.coldest(precision)
        )
        state = cooling.at_fields(_NO_FIELDS, mu.tolist())
        energy, *means = system.means(state, self._operators[: 1 + len(mu)])
        if state.beta < 1 / temperature:
            state = state.frozen(1 / temperature, energy - float(mu @ means), _NO_FIELDS)
        # The solver takes an f above the spectrum for proof that no state meets the targets, so this must not be low.
        doubt = precision.typical_error(problem) * max(1.0, system.coupling / problem.energy_scale)
        doubt += system.spread * state.capped * max(0.1, 4 / precision.max_bond**2)  # a tiny bond may not cool at all
        energy += problem.hamiltonian.constant
        charges, log_partition = self._constants + means, system.moments(state, _NO_FIELDS).log_partition
        evaluation = Evaluation(mu, energy, charges, log_partition, log_partition_error=doubt / temperature)
        own_errors = system.own_errors(state, _NO_FIELDS, self._operators)
        values = ThermalValues(temperature, evaluation, state.discarded, state.frozen_at, own_errors=own_errors)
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
        floors = [system.measured_error(cooled, precision, 1 / own.temperature) for own in values]
        values = list(map(_with_least_error, values, floors))
        details = {
            "route": route,
            "bond": bond,
            **system.details(cooled, precision, route),
            "discarded_weight": cooled.discarded,
        }
        cap, full = system.bond_cap(cooled, precision)
        return ThermalRun(
            self.problem, precision, values, state, bond, cap, full, cooled.capped, details, system.misses_directions
        )


def _with_least_error(values: ThermalValues, error: float) -> ThermalValues:
    return replace(values, least_error=max(values.least_error, error))


def _as_resumed(found: ThermalRun, run: Run) -> ThermalRun:
    """Runs that a checkpoint began with other time steps can share a bias as large as their typical error."""
    if not run.load("other steps"):
        return found
    typical = found.precision.typical_error(found.problem)
    return replace(found, values=[_with_least_error(own, typical) for own in found.values])
