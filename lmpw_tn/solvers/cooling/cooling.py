"""Imaginary-time evolution of a purification, at fixed fields or steered to the targets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...operators.terms import Operator
from ...support import fitted
from ...support.run import OTHER_BLOCKS, Run
from ..accuracy.runs import Precision
from ..steering.tilts import Moments, tilt_to
from .course import Course, Waypoint
from .purifier import Purification, Purifier
from .trajectory import Measurement, Trajectory

_RETAKES = 6
_OTHER_STOPS = "the checkpoint is from a release that measured at other temperatures, so its cooling was done again."


def _crossing(seen: Sequence[tuple[float, float]]) -> float:
    """The β at which a falling function is 0, from the three points (β, value) that are nearest to that."""
    low = max(beta for beta, value in seen if value > 0)
    high = min((beta for beta, value in seen if value <= 0 and beta > low), default=np.inf)
    near = sorted({value: beta for beta, value in seen}.items(), key=lambda point: abs(point[0]))[:3]
    guess = sum(
        beta * np.prod([other / (other - value) for other, _ in near if other != value]) for value, beta in near
    )
    return float(guess if low < guess < high else (low + high) / 2)


class Cooling:
    """Cools one system at one precision through the inverse temperatures `stops`.

    It ends at `coldest` if there are stops far beyond that, whose state is then frozen.
    """

    def __init__(
        self,
        system: Purifier,
        precision: Precision,
        stops: Sequence[float],
        run: Run,
        coldest: float = np.inf,
        course: Course | None = None,
        ahead: Sequence[float] = (),
        watcher: Purifier | None = None,
    ) -> None:
        """A steered cooling is also measured at the stops `ahead`, but ends with the state before them."""
        self._system, self._run, self._coldest, self._course = system, run, coldest, course
        self._frozen = [beta for beta in stops if beta > 2 * coldest]
        self._wanted = [beta for beta in stops if beta <= 2 * coldest]
        self._stops = self._wanted + ([coldest] if self._frozen and coldest > max(self._wanted, default=0.0) else [])
        scale = min(1.0, min(stops) * (system.coupling or np.inf)) ** 1.5  # when hot, a weight costs T in energy
        scale *= 1.0 if course is None else min(1.0, 3 * course.freedom)
        self._last, self._stops = self._stops[-1], [*self._stops, *ahead]
        self._stepper = system.stepper(precision, self._stops, scale)
        self._betas = list(self._stepper.betas)
        self._precision, self._watcher = precision, watcher
        self._unfolded: tuple[Purification, Purification] | None = None

    def at_fields(self, fields: np.ndarray, request: list[float]) -> Purification:
        """The state is not yet frozen. `request` tells this cooling from others in a checkpoint."""
        resumed = self._resume(request)
        state = self._system.infinite_temperature(0 * fields) if resumed is None else resumed.state
        for index, beta in self._steps_after(state):
            state = self._step(index, state, beta, fields)
            self._save(request, Trajectory(state))
        if (read := self._system.for_reading(state, state.tilt, None, self._tick)) is not state:
            self._save(request, Trajectory(read))
        return read

    def steered(self, tolerance: float, operators: Sequence[Operator], request: list[float]) -> Trajectory:
        """Each step runs under the fields that should land it on the targets, and a small tilt ends it."""
        cool = partial(self._steered, tolerance=tolerance, operators=operators, request=request)
        resumed = self._resume(request, said=True)
        return (resumed and cool(resumed)) or self._from_the_start(cool, at_once=resumed is not None)

    def _from_the_start(self, cool: Callable[[Trajectory], Trajectory | None], at_once: bool = False) -> Trajectory:
        """A state without fields is cheaper to cool, so it is tried first where there is one.

        `cool` gives None if the targets turn out to be too long a tilt away from it. Steering then begins `at_once`.
        """
        assert self._course is not None
        start, hot = self._course.start, None if at_once else self._system.without_fields(self._precision)

        def opened(state: Purification) -> Trajectory:
            state = self._step(1, state, self._betas[1], 0 * start)  # this step is too short to move the charges
            return Trajectory(state, [(0.0, start), (state.beta, start)], 0 * start)

        waits = hot is not None and self._waiting(Waypoint(hot, start, 0 * start), hot) is not None
        ended = (hot and waits and cool(opened(hot))) or cool(opened(self._system.infinite_temperature(start)))
        assert ended is not None
        return ended

    def _steps_after(self, state: Purification) -> list[tuple[int, float]]:
        """The numbers and ends of the steps that remain. A resumed state may come from other steps than these."""
        steps = list(enumerate(self._betas))[2 if state.beta else 1 :]
        return [(index, beta) for index, beta in steps if beta > state.beta * (1 + 1e-12)]

    def _steered(
        self, so_far: Trajectory, tolerance: float, operators: Sequence[Operator], request: list[float]
    ) -> Trajectory | None:
        here, beyond = so_far.waypoint, []
        for index, beta in self._steps_after(so_far.state):
            if not (reached := self._advance(index, here, beta, tolerance, operators if beta in self._stops else None)):
                return None
            here, measured = reached
            if beta > self._last:
                beyond += measured
            else:
                self._save(request, so_far := so_far.continued(here, measured))
        so_far = replace(so_far, state=self._with_fields(so_far.state))
        return self._freeze(so_far) if self._frozen else replace(so_far, measurements=so_far.measurements + beyond)

    def _with_fields(self, state: Purification) -> Purification:
        if self._unfolded is None or self._unfolded[0] is not state:
            self._unfolded = state, self._system.with_fields(state)
        return self._unfolded[1]

    def _waiting(self, here: Waypoint, later: Purification) -> Waypoint | None:
        """A later state that has had no field either. None if the targets are too far from it."""
        course = self._course
        assert course is not None
        if not course.aim.any():
            return replace(here, state=later)
        moments = self._system.moments(later, later.tilt)
        if (tilt := course.last_tilt(moments)) is None:
            return None
        slope = (tilt - here.tilt) / (later.beta - here.state.beta) if later.beta else here.slope
        foreseen = tilt + slope * (self._betas[-1] - later.beta)
        return Waypoint(later, tilt, slope) if course.can_wait(tilt, foreseen, moments.covariance) else None

    def _advance(
        self, index: int, here: Waypoint, beta: float, tolerance: float, operators: Sequence[Operator] | None
    ) -> tuple[Waypoint, list[Measurement]] | None:
        """Take one step, and measure there if `operators` are given.

        It gives None if a state without fields needs a longer tilt than its variance foretold.
        """
        course, system = self._course, self._system
        assert course is not None
        # Only the last state is handed out. Elsewhere a charge may be off by a small part of what truncation does.
        harmless = here.state.discarded * (beta != self._last)
        if not system.takes_fields(here.state):
            onward = self._waiting(here, self._step(index, here.state, beta, 0 * here.tilt))
            if onward and operators is None:
                return onward, []
            read, guess = (onward or here).state, course.linear((onward or here).tilt)
            read = self._with_fields(read) if guess.any() else read
            if onward and guess.any() and not harmless:
                guess = system.nearer(read, guess, course.aim, self._tick)
            within = tolerance if onward else max(tolerance, 1e-2 * np.abs(course.aim).max(initial=0.0))
            tilt, moments = tilt_to(partial(self._slow_moments, read), guess, course.aim, within, harmless=harmless)
            if not course.trusts(tilt, moments, within):
                self._unfolded = None
                return None
            if onward and operators is not None:
                return onward, [Measurement.of(system, read, moments, operators, self._watcher)]
            here, self._unfolded = Waypoint(read, tilt, here.slope), None
        step, noise, reported = partial(self._step, index), self._stepper.charge_noise, operators is not None
        here, moments = course.advance(
            here, beta, step, system.moments, tolerance, noise, self._coldest, reported, harmless
        )
        if operators is None:
            return here, []
        targets = course.steering.targets
        read = system.for_reading(here.state, moments.tilt, targets if len(targets) else None, self._tick)
        if read is not here.state:
            tilt, moments = tilt_to(partial(system.moments, read), moments.tilt, targets, tolerance)
            here = replace(here, state=read, tilt=tilt)
        return here, [Measurement.of(system, here.state, moments, operators, self._watcher)]

    def to_energy(self, energy: float, hottest: float, tolerance: float, operators: Sequence[Operator]) -> Trajectory:
        """A steered cooling that ends where ⟨H⟩ has this energy. `hottest` is the energy of infinite temperature.

        It has that measurement and a slightly colder one. It has only its last one if it cannot reach the energy.
        """
        if (saved := self._resume([energy])) is not None:
            return saved
        ended = self._from_the_start(lambda opened: self._to_energy(opened, energy, hottest, tolerance, operators))
        self._save([energy], ended := replace(ended, state=self._with_fields(ended.state)))
        return ended

    def _to_energy(
        self, so_far: Trajectory, energy: float, hottest: float, tolerance: float, operators: Sequence[Operator]
    ) -> Trajectory | None:
        assert self._course is not None
        here, seen, index, retakes = so_far.waypoint, [(0.0, hottest - energy)], 2, 0
        typical = self._precision.typical_error(self._course.steering.problem)
        while True:
            beta = min(self._betas[index], max(_crossing(seen), here.state.beta * (1 + 1e-6)))
            if not (reached := self._advance(index, here, beta, tolerance, operators)):
                return None
            trial, (measured,) = reached
            seen.append((beta, miss := measured.energy - energy))
            if abs(miss) <= 0.02 * typical * min(1.0, beta * self._system.coupling) or retakes == _RETAKES:
                colder = self._advance(index, trial, fitted.COLDER_STEP * beta, tolerance, operators)
                return colder and so_far.continued(trial, [measured, *colder[1]])
            if beta == self._betas[index] and miss > 0:
                here, index, retakes = trial, index + 1, 0
            else:
                retakes += 1
            free_energy = (measured.moments.tilt @ measured.moments.means - measured.moments.log_partition) / beta
            if index == len(self._betas) or free_energy > energy + 10 * typical:  # F is a lower bound on E*
                return so_far.continued(trial, [measured])

    def _freeze(self, ended: Trajectory) -> Trajectory:
        last, (earlier, before), (later, after) = ended.measurements[-1], ended.trail[0], ended.trail[-1]
        fields = (after - before) / (later - earlier)
        energy = last.energy - self._system.constant - float(fields @ last.moments.means)
        measurements = ended.measurements[: len(self._wanted)]
        for beta in self._frozen:  # the state is the same, so only ln Z and the tilt move
            state, extra = ended.state.frozen(beta, energy, fields), beta - last.beta
            log_partition = last.moments.log_partition - extra * (energy + self._system.constant)
            moments = replace(last.moments, tilt=last.moments.tilt + extra * fields, log_partition=log_partition)
            measurements.append(replace(last, beta=beta, moments=moments))
        return replace(ended, state=state, measurements=measurements)

    def _slow_moments(self, state: Purification, tilt: np.ndarray) -> Moments:
        self._tick()
        return self._system.moments(state, tilt)

    def _tick(self) -> None:
        self._run.without_fractions().report("measuring")

    def _step(self, index: int, state: Purification, beta: float, fields: np.ndarray) -> Purification:
        message = f"cooling to T = {1 / beta:.3g}, bond {state.network.bond}"

        def tick(share: float) -> None:
            self._run.report(message, (index - 1 + share) / (len(self._betas) - 1))

        return self._stepper.step(index, state, beta, fields, tick)

    def _save(self, request: list[float], so_far: Trajectory) -> None:
        self._run.save("cooling", lambda: {"request": request, **so_far.pack()})

    def _resume(self, request: list[float], said: bool = False) -> Trajectory | None:
        """The checkpoint's cooling, if it was for this request. With `said`, one for another request gets a note."""
        saved = self._run.load("cooling")
        if saved is None or saved["request"] != request:
            if saved is not None and said:
                self._run.note(_OTHER_STOPS)
            return None
        if (network := self._system.unpack(saved["state"]["chain"])) is None:
            self._run.note(OTHER_BLOCKS)
            return None
        return Trajectory.unpack(saved, network)
