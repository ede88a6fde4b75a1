"""The three jobs of real time on tn, each as runs of rising precision."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.dynamics import Dynamics, Estimate, Probe, Readout, correlation_unit, norm_bound
from ...core.options import Options
from ...core.product_state import ProductState
from ...core.state import State
from ...operators.terms import Operator
from ...solvers.accuracy.in_time import Goal, Track, TrackVerdict, refined
from ...solvers.accuracy.runs import Precision
from ...support import fitted
from ...support.run import Run
from ..hamiltonian import bond_limit
from .runs import Runner
from .spectra import Spectrum
from .steps import Pace
from .system import System, systems_of
from .uniform import shortened


class ChainDynamics(Dynamics):
    def __init__(
        self, hamiltonian: Operator, parts: Sequence[tuple[float, State]], options: Options, stationary: bool
    ) -> None:
        super().__init__(hamiltonian, parts, options, stationary)
        self._systems = [system for weight, state in parts for system in systems_of(hamiltonian, weight, state)]
        cap = min(bond_limit(system, options.max_bond, purified=True) for system in self._systems)
        self._first = self._narrowed(Precision(fitted.FIRST_PRECISION * options.accuracy, cap))

    def _narrowed(self, precision: Precision) -> Precision:
        """A default cap is lower than in a cooling, since the time that is reached grows only as its logarithm."""
        return precision if self.options.max_bond else precision.widened(fitted.COARSE_BOND)

    def _runner(self, system: System, precision: Precision, run: Run, last: float, width: float = 0.0) -> Runner:
        patient = self.options.max_bond is not None and not width
        return Runner(system, Pace(precision, system.bandwidth, last, width), run, patient)

    def _cap_message(self, cap: int) -> str:
        limit = f"its default cap of {cap}" if self.options.max_bond is None else f"--max-bond {cap}"
        return f"entanglement has brought the bond dimension to {limit}. Raise --max-bond or --accuracy."

    def _goal(self, times: np.ndarray, units: np.ndarray, widest: np.ndarray, exact_start: bool) -> Goal:
        return Goal(times, self.options.accuracy, units, widest, self._cap_message(self._first.max_bond), exact_start)

    def _series(self, follow: Callable[[Runner], Track], goal: Goal, last: float, run: Run) -> Estimate:
        """The runs carry their states up to the time `last`."""

        def track(k: int, precision: Precision, run: Run) -> Track:
            run = precision.scope(run).scoped(f"part {k}")
            if (saved := run.load("track")) is None:
                saved = follow(self._runner(self._systems[k], precision, run, last)).pack()
                run.save("track", saved)
            return Track.unpack(saved, precision=precision)

        def run_at(precision: Precision, run: Run) -> Track:
            weights = [system.weight for system in self._systems]
            return Track.summed([track(k, precision, run) for k in range(len(weights))], weights)

        verdict, _ = refined(self._first, run_at, partial(TrackVerdict, goal), run.finishing(lambda own: own.estimate))
        return verdict.estimate

    def motion(self, readout: Readout, times: np.ndarray, run: Run) -> Estimate:
        def follow(runner: Runner) -> Track:
            system, state = runner.system, self.parts[0][1]
            if isinstance(state, ProductState):
                cone = system.reach * runner.pace.cone(times[-1])
                if shorter := shortened(self.hamiltonian, state, readout, system.layout.order.tolist(), cone):
                    hamiltonian, start, own = shorter
                    return replace(runner, system=systems_of(hamiltonian, 1.0, start)[0]).motion(own, times)
            return runner.motion(readout, times)

        return self._series(follow, self._goal(times, readout.units, readout.units, exact_start=True), times[-1], run)

    def correlation(self, a: Operator, b: Operator, times: np.ndarray, run: Run) -> Estimate:
        def follow(runner: Runner) -> Track:
            system = runner.system
            if self.stationary:
                track = runner.in_halves(a, b, times)
                track = replace(track, values=track.values + system.weight * system.means([a, b]).prod())
            else:
                track = runner.spreading(b, system.elements([a]), times, stationary=False)
            # All runs may drop the same small amplitudes of the state. Their effect is known at t = 0.
            bias = abs(track.values[0, 0] / system.weight - system.product_mean(a, b)) / (units[0] + 1e-300)
            return replace(track, dropped=track.dropped + bias / fitted.MOTION_MARGIN)

        def flat(found: Estimate) -> Estimate:
            return replace(found, values=found.values[:, 0], errors=found.errors[:, 0])

        units, widest = np.array([correlation_unit(a, b)]), np.array([norm_bound(a) * norm_bound(b)])
        goal, last = self._goal(times, units, widest, exact_start=False), times[-1] / (1 + self.stationary)
        return flat(self._series(follow, goal, last, run.finishing(flat)))

    def spectrum(self, probe: Probe, run: Run) -> Estimate:
        """It takes tens of runs, so its default bond cap is lower still."""
        first = self._narrowed(self._first)
        job = Spectrum(self._systems, probe, self._runner, self.options.accuracy)
        return job.found(first, self._cap_message(first.max_bond), run)
