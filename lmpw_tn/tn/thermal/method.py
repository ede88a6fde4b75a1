"""The purification backend at one fixed precision. `backend.py` compares rungs to find their error."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.backend import Backend, Evaluation
from ...core.options import Options
from ...core.problem import Problem
from ...solvers.accuracy.estimate import Outcome
from ...solvers.ascent import ascend
from ...solvers.steering.generators import find_steering
from ...support import limits
from ...support.run import Run
from ..blocks.mpo import Mpo
from ..layout import Layout, layout_for
from ..ordering import chain_order
from ..state import ChainState
from .cooling import Measurement, TdvpCooling, measure_energy
from .purification import TRUST, ChainHamiltonian, Moments, Purification
from .schedule import Precision

_NO_FIELDS = np.zeros(0)
_ALWAYS_COOLED = 50.0
"""No state is frozen before β times the coupling reaches this."""


class ChainProblem:
    """What all temperatures and precisions of one problem share."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.order = chain_order([problem.hamiltonian, *problem.constraints], problem.sites)
        self.steering = find_steering(problem, self.order)
        self._measuring: tuple[Layout, np.dtype, list[Mpo]] | None = None

    @cached_property
    def system(self) -> ChainHamiltonian:
        """The steered system, or else one at a typical μ, which tells the size of the work."""
        if self.steering is not None:
            return ChainHamiltonian(self.problem.hamiltonian, self.steering.layout, self.steering.diagonals)
        return self.system_at(np.linspace(1, 2, len(self.problem.names)) / self.problem.charge_scales)

    def system_at(self, mu: np.ndarray) -> ChainHamiltonian:
        generator = self.problem.generator(mu)
        return ChainHamiltonian(generator, layout_for(generator, self.order))

    def measuring(self, layout: Layout, dtype: np.dtype) -> list[Mpo]:
        """The MPOs of H and of each charge, for states of this layout and type."""
        known = self._measuring
        if (
            known is None
            or known[1] != dtype
            or not all(map(np.array_equal, vars(known[0]).values(), vars(layout).values()))
        ):
            operators = (self.problem.hamiltonian, *self.problem.constraints)
            known = self._measuring = layout, dtype, [layout.mpo(operator, dtype) for operator in operators]
        return known[2]


def bond_limit(system: ChainHamiltonian, options: Options, ancilla: int) -> int:
    """The user's cap, or one that bounds a run's time and keeps it near 3 GB."""
    sites, levels = system.layout.charges.shape
    blocks = bool(system.layout.charges.any())
    entries = sites * (2.5 * levels * ancilla + 1.3 * system.mpo.bond) + levels * ancilla * (40 + 3 * system.mpo.bond)
    bytes_per_square = entries * system.mpo.dtype.itemsize * (0.2 if blocks else 1.0)
    if options.max_bond is None:
        lightness = (200 / (sites * system.mpo.bond)) ** (1 / 3 if ancilla == 1 else 2 / 3)
        for_time = (1024 if blocks else 400) * np.clip(lightness, 0.5, 1)
        for_memory = (min(3e9, limits.machine_memory() / 2) / bytes_per_square) ** 0.5
        return max(16, int(min(for_time * (2 if ancilla == 1 else 1), for_memory)))
    return min(options.max_bond, max(16, int((0.8 * min(limits.machine_memory(), 1e15) / bytes_per_square) ** 0.5)))


@dataclass(frozen=True)
class Point:
    """An evaluation, and the state behind it."""

    evaluation: Evaluation
    system: ChainHamiltonian
    layout: Layout
    purification: Purification
    moments: Moments

    def state(self) -> ChainState:
        return ChainState(
            self.purification.chain, self.layout, self.purification.scales(self.system, self.moments.tilt)[0]
        )


class Rung(Backend):
    name = "tn"

    def __init__(self, setup: ChainProblem, temperatures: list[float], precision: Precision, run: Run) -> None:
        """The last of the falling `temperatures` is the one to solve. Steering reads the others on its way."""
        super().__init__(setup.problem, temperatures[-1])
        self.setup, self.temperatures, self.precision = setup, temperatures, precision
        self.attach(run)
        self.measurements: list[Measurement] = []
        self.guess: np.ndarray | None = None
        self.point: Point | None = None
        self._solved: np.ndarray | None = None
        self._measured: tuple[Point, np.ndarray] | None = None
        """A point, and its free charges."""
        self._near_misses = 0
        self._tried: list[tuple[np.ndarray, float]] | None = None
        """While solving: each μ so far, and its residual."""
        self._anchor: tuple[Purification, Moments] | None = None
        """The last cooled state that can be tilted, and its moments where it is most to be trusted."""
        self._constants = np.array([charge.constant for charge in self.problem.constraints])
        self._coldest = max(
            precision.coldest(self.problem.sites * self.problem.energy_scale),
            _ALWAYS_COOLED / self.problem.energy_scale,
        )

    def attach(self, run: Run) -> None:
        """Report to `run` from now on."""
        self.run = run.inner().scoped(f"level {self.precision.level:.3e} bond {self.precision.max_bond}")

    @property
    def _steered_tolerance(self) -> float:
        return 1e-8 * self.problem.sites

    def solve(self, start: np.ndarray | None = None) -> np.ndarray:
        """The μ that meets the targets: by one steered cooling, or else by quasi-Newton steps from `start`."""
        steering = self.setup.steering
        if self._solved is not None:
            return self._solved
        if steering is None:
            self._tried = []
            # The coolings' own fractions say nothing about how many are to come.
            run, self.run = self.run, self.run.without_fractions()
            try:
                self._solved = ascend(self, Options(max_iterations=80), start, self.run).evaluation.mu
            finally:
                self.run, self._tried = run, None
            return self._solved
        cooling = TdvpCooling(
            self.setup.system, self.precision, [1 / t for t in self.temperatures], self.run, self._coldest
        )
        cooled = cooling.steered(steering, 0.1 * self._steered_tolerance)
        self.measurements, last = cooled.measurements, cooled.measurements[-1]
        self._anchor = cooled.purification, last.moments
        evaluation = self.evaluation_of(last)
        located = steering.locate(evaluation.mu)
        assert located is not None
        self.point = Point(evaluation, self.setup.system, located[1], cooled.purification, last.moments)
        self._solved = evaluation.mu
        return self._solved

    def evaluation_of(self, measurement: Measurement, mu: np.ndarray | None = None) -> Evaluation:
        steering = self.setup.steering
        assert steering is not None
        mu = steering.potentials(measurement.moments.tilt / measurement.beta) if mu is None else mu
        return Evaluation(
            mu,
            measurement.energy,
            steering.charges(mu, measurement.moments.means),
            measurement.moments.log_partition + measurement.beta * float(mu @ self._constants),
            log_partition_error=self._typical_error * measurement.beta,
            resolution=self._steered_tolerance * float(self.problem.charge_scales.max()),
        )

    @property
    def _typical_error(self) -> float:
        return self.precision.level * self.problem.sites * self.problem.energy_scale

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        if self.point is None or not np.array_equal(self.point.evaluation.mu, mu):
            located = None if self.setup.steering is None else self.setup.steering.locate(mu)
            self.point = self._cooled(mu) if located is None else self._tilted(mu, *located)
        return self.point.evaluation

    def _tilted(self, mu: np.ndarray, fields: np.ndarray, layout: Layout) -> Point:
        system, beta = self.setup.system, 1 / self.temperature
        if self._anchor is None or self.strain(beta * fields) > TRUST:
            state = (
                TdvpCooling(system, self.precision, [beta], self.run.scoped("fixed"))
                .at_fields(fields, fields.tolist())
                .purification
            )
            self._anchor = state, state.moments(system, state.tilt)
        state = self._anchor[0]
        measurement = measure_energy(system, state, state.moments(system, beta * fields))
        return Point(self.evaluation_of(measurement, mu), system, layout, state, measurement.moments)

    def strain(self, tilt: np.ndarray) -> float:
        """How far `tilt` is from where the cached state was cooled or steered to."""
        if self._anchor is None or not len(tilt):
            return 0.0
        return self.setup.system.reach(tilt - self._anchor[1].tilt, self._anchor[1].covariance)

    def forget(self) -> None:
        self._anchor = self.point = None

    def _cooled(self, mu: np.ndarray) -> Point:
        problem, system = self.problem, self.setup.system_at(mu)
        cooling = TdvpCooling(system, self.precision, [1 / self.temperature], self.run.scoped("general"), self._coldest)
        state = cooling.at_fields(_NO_FIELDS, mu.tolist()).purification
        means = [state.mean(system, _NO_FIELDS, mpo) for mpo in self.setup.measuring(system.layout, system.mpo.dtype)]
        moments = state.moments(system, _NO_FIELDS)
        # A residual this small moves the energy by a fraction of this rung's own error.
        slopes = np.abs(mu) + problem.energy_scale / problem.charge_scales
        resolution = np.minimum(
            0.1 * self._typical_error / slopes, 1e-3 * problem.operator_sizes[1:] + 1e-12 * problem.charge_scales
        )
        # Truncation makes ⟨Q⟩ slightly rough in μ. If steps keep landing just outside, that is the limit.
        finest = float(resolution.min()) if len(mu) else 1.0
        residual = float(np.linalg.norm(problem.target_values - self._constants - means[1:]))
        self._near_misses += residual < 20 * finest
        # The solver takes an f above the spectrum for proof that no state meets the targets, so this must not be low.
        doubt = (
            self._typical_error * max(1.0, system.coupling / problem.energy_scale) + 0.1 * system.spread * state.capped
        )
        evaluation = Evaluation(
            mu,
            problem.hamiltonian.constant + means[0],
            self._constants + means[1:],
            moments.log_partition,
            log_partition_error=doubt / self.temperature,
            resolution=max(finest * float(np.clip(self._near_misses - 2, 1, 8)), self._roughness(mu, residual)),
        )
        return Point(evaluation, system, system.layout, state, moments)

    def _roughness(self, mu: np.ndarray, residual: float) -> float:
        """Near a first-order jump, truncation moves ⟨Q⟩ more than steps far below T do. More of them gain nothing."""
        if self._tried is None:
            return 0.0
        reach = 0.01 * self.temperature / self.problem.charge_scales
        near = [earlier for at, earlier in self._tried if np.all(np.abs(at - mu) < reach)]
        self._tried.append((mu, residual))
        return 1.5 * min(near) if len(near) >= 6 and min(near[-3:]) > 0.5 * min(near[:-3]) else 0.0

    @property
    def full(self) -> bool:
        """Whether the current point has reached the bond cap, so that a finer cutoff would find no room."""
        assert self.point is not None
        return self.point.purification.capped or self.point.purification.chain.bond >= self.precision.max_bond

    def outcomes(self) -> list[Outcome]:
        """Those of the temperatures passed on the way, if steering read them, and last that of the current point."""
        point = self.point
        assert point is not None
        if self._measured is None or self._measured[0] is not point:
            state = point.state()
            self._measured = point, np.array([state.measure(charge) for charge in self.problem.free_charges.values()])
        cooled = point.purification
        last = Outcome(
            self.temperature,
            point.evaluation,
            self._measured[1],
            self.precision.level,
            cooled.discarded,
            cooled.last_discarded,
            cooled.frozen_at,
            self.precision.max_bond,
            cooled.capped,
        )
        on_the_way = [
            replace(
                last,
                temperature=temperature,
                evaluation=self.evaluation_of(measurement),
                discarded=measurement.discarded,
                last_discarded=measurement.last_discarded,
                frozen_at=cooled.frozen_at if measurement.beta > (cooled.frozen_at or np.inf) else None,
            )
            for temperature, measurement in zip(self.temperatures[:-1], self.measurements, strict=False)
        ]
        return [*on_the_way, last]

    def closed_form(self, mu: np.ndarray) -> np.ndarray | None:
        steering = self.setup.steering
        if steering is None or steering.locate(mu) is None:
            return None
        self.evaluate(mu)
        assert self.point is not None
        return steering.hessian(mu, self.point.moments.means, self.point.moments.covariance, self.temperature)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        closed = self.closed_form(mu)
        return self._differences(mu, 0.01, central=True) if closed is None else closed

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray | None:
        if self.closed_form(mu) is not None:
            return None
        return self.fresh_guess(mu) if self.guess is None else self.guess

    def fresh_guess(self, mu: np.ndarray) -> np.ndarray:
        self.guess = self._differences(mu, 0.1, central=False)
        return self.guess

    def _differences(self, mu: np.ndarray, size: float, central: bool) -> np.ndarray:
        """The Kubo–Mori covariance of other charges is the response to a change in μ, so cool again nearby."""
        middle, kept = self.evaluate(mu).charges, (self.point, self._anchor)
        rows = []
        for step in np.diag(size * max(self.temperature, 0.5 / self._coldest) / self.problem.charge_scales):
            below = self.evaluate(mu - step).charges if central else middle
            rows.append((below - self.evaluate(mu + step).charges) / (step.sum() * (1 + central)))
        self.point, self._anchor = kept
        matrix = np.reshape(rows, (len(mu), len(mu)))
        return (matrix + matrix.T) / 2
