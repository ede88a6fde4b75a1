"""What a cooling tells about one temperature, as a `Backend` whose free energy is quadratic in μ."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation
from ..core.problem import Problem, farthest_mean
from ..core.result import Response, curve_row, gradient, with_free_charges
from ..solvers.accuracy.goal import shortfall
from ..solvers.sensitivity import inverse_response, mu_ceiling
from .chains import Sampler
from .cooling import Cooling
from .planning import Goal
from .response import susceptibility, watched_charges
from .smoothing import Windows, windows
from .state import QmcState
from .station import FEWEST_BLOCKS, Station
from .statistics import STEP, reach_of
from .survey import Recipe

BOUND_ERRORS = 3.0
"""The bounds on E* allow for this many standard errors, which are themselves known to a few per cent."""
SCOUTED, SOLVED = 0.5, 0.05
"""Sweeps serve a μ within the first reach on the way, and within the second in a result."""


@dataclass(frozen=True)
class Request:
    """What a solve asks of a cooling."""

    temperature: float
    curve: tuple[float, ...] = ()
    goals: Mapping[float, Goal] = field(default_factory=dict)
    """The errors that are allowed, by β."""
    complaint: str | None = None
    """Why the work ended short of that. A draft has none."""
    is_draft: bool = False


class Solution(Backend):
    """A draft that has not reached its temperature gives the coldest state so far, with errors that span the rest."""

    name = "qmc"
    standard_errors = drafts = True
    bound_errors = BOUND_ERRORS

    def __init__(self, cooling: Cooling, sampler: Sampler, request: Request, fit: Problem | None = None) -> None:
        """A `fit` is the same problem with measured targets, whose optimum lies near the μ that was sampled."""
        super().__init__(fit or cooling.chart.problem, request.temperature)
        self._cooling, self._chart, self.sampler, self._request = cooling, cooling.chart, sampler, request
        beta = 1 / request.temperature
        hotter = max((own for own in cooling.stations if own <= beta), default=min(cooling.stations))
        self.station, self._reached = cooling.stations[hotter], hotter == beta
        self._values = self._evaluation(self.station)

    def _evaluation(self, station: Station) -> Evaluation:
        chart, (values, errors), beta = self._chart, (station.reading.values, station.reading.errors), station.beta
        count, constant = chart.model.generators, chart.model.hamiltonian.constant
        mu, charges = chart.potentials(values.fields), chart.charges(values.means[:count])
        found = Evaluation(
            mu,
            float(values.energy + constant),
            charges,
            energy_error=float(errors.energy),
            charge_errors=np.abs(chart.even_expansion) @ errors.means[:count],
            resolution=1e-10 * max(1.0, float(self.problem.operator_sizes[1:].max(initial=0.0))),
        )
        if not self._cooling.has_free_energy(beta):
            return found
        free = self._cooling.free_energy(beta)
        log_partition = beta * float(mu @ charges - free.value - constant)
        return replace(
            found, log_partition=log_partition, log_partition_error=beta * free.error, entropy_error=free.entropy_error
        )

    def reach(self, mu: np.ndarray) -> float:
        """How far this μ is from the one that was sampled. The values are linear in μ, so it must be well below 1."""
        values, beta, count = self.station.reading.values, self.station.beta, self._chart.model.generators
        shift = mu - self._values.mu
        parts = np.abs(shift @ self._chart.expansion[:, count:])
        across = max(abs(beta * shift @ self._response @ shift) ** 0.5, STEP * beta * parts.max(initial=0.0))
        return max(across, reach_of(shift @ self._chart.even_expansion, values.response, beta))

    def has_symmetries_of(self, mu: np.ndarray) -> bool:
        return self._chart.covers(mu)

    def fitted_to(self, problem: Problem) -> Solution:
        return Solution(self._cooling, self.sampler, self._request, problem)

    def start(self) -> np.ndarray:
        if not self.problem.target_errors:
            return self._values.mu
        misses = gradient(self.problem, self.temperature, self._values)
        return self._values.mu + inverse_response(self.problem, self.temperature, self._response) @ misses

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        base, chart = self._values if self._reached else self._extrapolated(), self._chart
        shift, slopes = mu - base.mu, self.station.reading.values.response[0, : chart.model.generators]
        changes = self._response @ shift
        energy = base.energy + shift @ chart.even_expansion @ slopes + chart.directions.offset @ changes
        found = replace(base, mu=mu, energy=float(energy), charges=base.charges + changes)
        if self.problem.target_errors:  # the noise of the charges moves the aims, and the energy with them
            inverse = inverse_response(self.problem, self.temperature, self._response)
            pulls = (chart.even_expansion @ slopes + self._response @ chart.directions.offset) @ inverse
            yielding = np.diag(self.problem.slack(self.temperature) @ inverse)
            found = replace(found, energy_error=math.hypot(found.energy_error, *pulls * yielding * found.known_errors))
        if base.log_partition is None:
            return found
        gain = float(shift @ (base.charges + found.charges)) / (2 * self.temperature)
        return replace(found, log_partition=base.log_partition + gain)

    def _extrapolated(self) -> Evaluation:
        """In any colder state, the energy and the free energy lie between those two values of this one."""
        base, beta, hamiltonian = self._values, self.station.beta, self.problem.hamiltonian
        if base.log_partition is None or self._cooling.ray is not None:
            return replace(base, log_partition=None, energy_error=farthest_mean(hamiltonian, base.energy))
        entropy = max(0.0, base.log_partition + beta * (base.energy - base.mu @ base.charges))
        width = entropy / beta + base.energy_error + base.log_partition_error / beta
        log_partition = entropy + (base.mu @ base.charges - base.energy) / self.temperature
        errors = {"energy_error": width, "log_partition_error": width / self.temperature, "entropy_error": beta * width}
        return replace(base, log_partition=float(log_partition), **errors)  # type: ignore[arg-type]

    @cached_property
    def _response(self) -> np.ndarray:
        """The part that symmetry leaves unsampled may be only a bound, which keeps Newton's steps along it short."""
        return susceptibility(self._chart, self.station.reading, self.station.beta, None, bounds=True)[0]

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return -self._response

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, errors = self._susceptibility(self.station)
        return -values, errors

    def _susceptibility(self, station: Station) -> np.ndarray:
        needs_worms = len(self._chart.directions.odd) and not self._chart.directions.isotropic
        observer = self._state(station).observer if needs_worms and not self._request.is_draft else None
        return susceptibility(self._chart, station.reading, station.beta, observer)

    def _mu_errors(self, station: Station) -> np.ndarray | None:
        if station.aim is None:
            return None
        reading, even = station.reading, self._chart.directions.even
        ceilings = mu_ceiling(self.problem, 1 / station.beta, self._chart.potentials(reading.values.fields))
        unknown = station.gave_up or (station is self.station and not self._reached)
        vague = np.full(len(even), unknown) | reading.on_plateau
        return np.where(vague @ (even != 0), ceilings, reading.errors.fields @ np.abs(even))

    def _state(self, station: Station) -> QmcState:
        values, errors, beta = station.reading.values, station.reading.errors, station.beta
        longest = (
            0
            if self._request.is_draft or station.blocks is None
            else station.blocks.length * station.blocks.per_chain // (2 * FEWEST_BLOCKS)
        )
        fields = self.sampler.model.usable(values.fields, beta)
        recipe = Recipe(self.sampler, station.chains, beta, fields, (station.length, max(station.length, longest)))
        field_error = abs(beta * errors.fields @ errors.means[: len(fields)]) ** 0.5
        accuracy = float(np.clip(errors.energy / self.problem.energy_unit, 1e-4, 0.1))
        return QmcState(
            recipe,
            np.append(values.energy, values.means),
            np.append(errors.energy, errors.means),
            field_error,
            accuracy,
        )

    def _row(self, temperature: float, smoothed: Windows) -> dict[str, Any]:
        station = self._cooling.stations[1 / temperature]
        heat, error = self._cooling.heat_capacity(station.beta)
        response = Response(*self._susceptibility(station), max(0.0, float(heat)), float(error))  # type: ignore[call-arg]
        found = self._evaluation(station)
        if (weights := smoothed.get(station.beta)) and found.log_partition is not None:
            energy, error = self._cooling.energy(weights)
            entropy_error = self._cooling.free_energy(station.beta, weights).entropy_error
            energy += self.problem.hamiltonian.constant
            found = replace(found, energy=energy, energy_error=error, entropy_error=entropy_error)
        row = curve_row(self.problem, temperature, found, response, self._mu_errors(station))
        return with_free_charges(row, watched_charges(self._chart, station.reading))

    def _excess(self, beta: float) -> float:
        """The larger of the errors of the two energies at this β, over what is allowed."""
        cooling, goal = self._cooling, self._request.goals[beta]
        if beta not in cooling.stations or not cooling.has_free_energy(beta):
            return math.inf
        return max(
            cooling.stations[beta].reading.errors.energy / goal.energy,
            cooling.free_energy(beta).error / goal.free_energy,
        )

    def ground_energy_ceiling(self) -> float:
        if self._cooling.ray is not None or self._cooling.gave_up(self.station.beta):
            return math.inf
        energy, error = self._cooling.cold_energy(self.station.beta)
        return energy + self.problem.hamiltonian.constant + self.bound_errors * error

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        cooling, request, state = self._cooling, self._request, self._state(self.station)
        smoothed = windows(cooling, request.curve, self.temperature)
        rows = [self._row(own, smoothed) for own in request.curve if 1 / own in cooling.stations]
        stuck = {own.beta for beta in request.goals.keys() & cooling.stations for own in cooling.gave_up(beta)}
        messages = [_not_mixed(sorted(stuck))] if stuck else []
        excess = max(map(self._excess, request.goals), default=math.inf)
        if excess > 1 and not (stuck or request.is_draft):
            accuracy = min(goal.free_energy for goal in request.goals.values()) / self.problem.energy_unit
            cause = (
                request.complaint or "because the energy changes too sharply with T to be integrated. Raise --accuracy."
            )
            messages.append(f"{shortfall(excess * accuracy, accuracy)}, {cause}")
        error_of = state.error_of
        if not self._reached:
            messages.append(f"the cooling had reached only T = {1 / self.station.beta:.3g}. The errors allow for that.")
            error_of = lambda operator: 2 * operator.spread  # noqa: E731
        details = {
            "route": "directed loops",
            "chains": len(self.station.chains.members),
            "sweeps": self.station.sweeps,
            "cooling_sweeps": sum(station.sweeps for station in cooling.stations.values()),
            "cooling_temperatures": len(cooling.stations),
            "autocorrelation_time": self.station.reading.correlation_time,
            "equilibrated": self._reached and not stuck,
        }
        accurate = bool(excess <= 1 and not stuck)
        mu_errors = self._mu_errors(self.station)
        return Conclusion(
            evaluation, state, None, mu_errors, accurate, tuple(messages), details, rows or None, error_of
        )


def _not_mixed(betas: list[float]) -> str:
    where = f"T = {1 / betas[0]:.3g}" + f" and {len(betas) - 1} lower temperature{'s' * (len(betas) > 2)}" * (
        len(betas) > 1
    )
    return (
        f"the Markov chains have not mixed at {where}: they disagree, or do not settle on the targets. That happens at "
        "a first-order jump, in a glass, and where a charge is frozen. The errors span the chains' disagreement, and "
        "can still be too small. A smaller --accuracy runs longer chains. Otherwise raise T, or use another backend."
    )
