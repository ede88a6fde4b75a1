"""The tn backend: a ladder of rungs, climbed until the estimated error is within the accuracy asked."""

from __future__ import annotations

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import limits
from ..backend import Backend, Conclusion, Evaluation
from ..options import Options
from ..result import curve_row, entropy
from ..run import Run
from .estimate import RUNG_RATIO, THIRD_SHARE, distance, error_floor, error_share, stunted_growth
from .fidelity import FINEST_CUTOFF, Fidelity
from .rung import Point, Rung, Setup, bond_limit

_FIRST_LEVEL = 0.21
"""Of the accuracy: where the first reported run is set, so that a typical chain needs no second try."""
_COARSE_BOND = 0.6


@dataclass(frozen=True)
class Comparison:
    """The fine rung's point against the coarse one's."""

    fine: Point
    coarse: Point
    at_targets: bool
    capped: bool
    share: float
    errors: np.ndarray
    """Of energy and free energy."""
    curve: list[dict[str, Any]] | None

    @property
    def worst(self) -> float:
        return max([*self.errors, *(error for row in self.curve or () for error in row["errors"].values())])


class PurificationBackend(Backend):
    name = "tn"

    def __init__(self, setup: Setup, temperature: float, options: Options, run: Run) -> None:
        super().__init__(setup.problem, temperature)
        self._setup, self._options, self._run = setup, options, run
        self._temperatures = [*(t for t in options.temperatures or () if t > temperature), temperature]
        self._unit = self.problem.sites * self.problem.energy_scale
        self._accuracy = options.accuracy
        if options.epsilon is not None:
            self._accuracy = max(min(self._accuracy, options.epsilon / (8 * self._unit)), 1e-10)
        self._max_bond = bond_limit(setup.system, options, self.problem.dimension)
        self._steers = options.method == "auto" and options.initial_mu is None and not options.warm_start
        self._steers &= options.max_iterations != 0 or setup.steering is not None
        self._fine = self._rung(_FIRST_LEVEL * min(self._accuracy, 2e-3))
        self._coarse = self._rung(self._fine.fidelity.level * RUNG_RATIO, _COARSE_BOND)
        self._comparison: Comparison | None = None
        self._hint: np.ndarray | None = None
        self._climbs = 0

    def _rung(self, level: float, bond_share: float = 1.0) -> Rung:
        """Cheaper rungs get a share of the bond cap, since under equal caps they could have equal errors."""
        return Rung(
            self._setup, self._temperatures, Fidelity(level, max(1, int(bond_share * self._max_bond))), self._run
        )

    def start(self) -> np.ndarray | None:
        if not self._steers or not self.problem.names:
            return None
        if self._setup.steering is not None:
            return self._steer_both()
        if self._hint is None:
            scout = self._rung(max(1e-3, RUNG_RATIO * self._coarse.fidelity.level), min(1.0, 32 / self._max_bond))
            self._hint = scout.solve()
            scout.guess = None
            self._fine.guess = self._coarse.guess = scout.hessian_guess(self._hint)
        return self._coarse.solve(self._hint)

    def _steer_both(self) -> np.ndarray:
        """The coarse cooling runs on a second core, where there is one."""
        if (self._options.threads or limits.cores()) < 2 or self.problem.sites < 16:
            return self._fine.solve()
        stop = threading.Event()

        def watch(message: str, fraction: float | None) -> None:
            if stop.is_set():
                raise KeyboardInterrupt

        self._coarse.run = replace(self._coarse.run, progress=watch)
        with ThreadPoolExecutor(1) as pool:
            beside = pool.submit(self._coarse.solve)
            try:
                mu = self._fine.solve()
                beside.result()
            except BaseException:
                stop.set()
                raise
        return mu

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        return self._fine.evaluate(mu)

    def seek(self, position: None) -> None:
        """A resumed solve finds its coolings in the checkpoint."""
        self.start()

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._fine.hessian(mu)

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray | None:
        return self._fine.hessian_guess(mu)

    def _point(self, rung: Rung, mu: np.ndarray, at_targets: bool) -> Point:
        rung.guess = self._fine.guess if rung.guess is None else rung.guess
        rung.evaluate(rung.solve(mu) if at_targets else mu)
        assert rung.point is not None
        return rung.point

    def _compare(self, mu: np.ndarray) -> Comparison:
        fine = self._point(self._fine, mu, False)
        if self._comparison is not None and self._comparison.fine is fine:
            return self._comparison
        self._run.report("estimating the error")
        residual = np.linalg.norm(self.problem.target_values - fine.evaluation.charges)
        at_targets = bool(len(mu) and residual <= 10 * fine.evaluation.resolution)
        targets = self.problem.target_values if at_targets else None
        capped, fidelity = fine.purification.capped, self._fine.fidelity
        if not capped and fine.purification.chain.bond >= fidelity.max_bond:  # a finer cutoff would find no room
            coarse = self._point(self._coarse, mu, at_targets).evaluation
            apart = distance(fine.evaluation, coarse, self.temperature, targets)
            capped = bool(apart.max() > RUNG_RATIO * self._accuracy * self._unit)
        rungs = [self._coarse]
        if capped:
            smaller = self._coarse.fidelity.max_bond < fidelity.max_bond
            rungs = [
                self._coarse if smaller else self._rung(fidelity.level * RUNG_RATIO, _COARSE_BOND),
                self._rung(fidelity.level * RUNG_RATIO**2, _COARSE_BOND**2),
            ]
        points = [fine, *(self._point(rung, mu, at_targets) for rung in rungs)]
        steps = [distance(a.evaluation, b.evaluation, self.temperature, targets) for a, b in itertools.pairwise(points)]
        share = error_share([float(step.max()) for step in reversed(steps)], capped)
        errors = share * steps[0]
        if not capped and errors.max() < 0.7 * fidelity.level * self._unit:  # closer than usual, perhaps by accident
            third = self._point(
                self._rung(self._coarse.fidelity.level * RUNG_RATIO, _COARSE_BOND**2),
                points[1].evaluation.mu,
                at_targets,
            )
            errors = np.maximum(
                errors, THIRD_SHARE * distance(points[1].evaluation, third.evaluation, self.temperature, targets)
            )
        if not capped:
            errors = np.maximum(
                errors, stunted_growth(self.problem, self.temperature, fine.purification.last_discarded)
            )
        errors = np.hypot(errors, self._floor(fine))
        if capped and fidelity.max_bond < 4:  # no cheaper run is left to compare with
            errors = np.maximum(errors, 2 * self.problem.hamiltonian.spread)
        curve = self._curve(rungs[0], share, self._floor(fine)) if at_targets else None
        self._comparison = Comparison(fine, points[1], at_targets, capped, share, errors, curve)
        return self._comparison

    def _floor(self, point: Point) -> float:
        floor = error_floor(self.problem, self.temperature, point.purification.discarded)
        if point.purification.frozen_at is None:
            return floor
        # Further cooling can release at most T·S. Levels whose splitting is below T release about half of that.
        remaining = entropy(self.problem, self.temperature, point.evaluation) or 0.0
        return floor + 0.5 * remaining * (1 / point.purification.frozen_at - self.temperature)

    def _curve(self, coarse: Rung, share: float, floor: float) -> list[dict[str, Any]] | None:
        steering = self._setup.steering
        if steering is None or not self._options.temperatures or not (self._fine.readings and coarse.readings):
            return None
        rows = []
        for temperature, reading, other in zip(self._temperatures, self._fine.readings, coarse.readings, strict=True):
            found = self._fine.evaluation_of(reading)
            hessian = steering.hessian(found.mu, reading.moments.means, reading.moments.covariance, temperature)
            if hessian is None or np.linalg.norm(self.problem.target_values - found.charges) > found.resolution:
                return None
            apart = distance(found, coarse.evaluation_of(other), temperature, self.problem.target_values)
            errors = np.hypot(share * apart, floor)
            found = replace(found, energy_error=float(errors[0]), log_partition_error=float(errors[1]) / temperature)
            rows.append(curve_row(self.problem, temperature, found, hessian))
        return rows

    def refine(self, mu: np.ndarray) -> bool:
        point = self._point(self._fine, mu, False)
        if self._fine.strain(point.moments.tilt) > 0.1:
            self._fine.forget()  # the reported state should be cooled where it is read
            return True
        found = self._compare(mu)
        excess = found.worst / (0.95 * self._accuracy * self._unit)
        fidelity = self._fine.fidelity
        if excess <= 1 or found.capped or fidelity.cutoff <= FINEST_CUTOFF or self._climbs == 6:
            return False
        self._climbs += 1
        guess, self._hint = self._fine.guess, mu
        if excess < 0.8 * RUNG_RATIO:
            self._coarse, self._fine = self._fine, self._rung(fidelity.level / RUNG_RATIO)
        else:
            level = fidelity.level / min(1.6 * excess, 100.0)
            self._coarse, self._fine = self._rung(level * RUNG_RATIO, _COARSE_BOND), self._rung(level)
        self._fine.guess = self._coarse.guess = guess
        return True

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        found = self._compare(evaluation.mu)
        fine, coarse, share = found.fine.evaluation, found.coarse.evaluation, max(1.0, found.share)
        shift = fine.mu - coarse.mu
        charge_errors = np.abs(fine.charges - coarse.charges)
        if found.at_targets:
            guess = self._fine.hessian_guess(fine.mu) if self._setup.steering is None else None
            hessian = self._fine.closed_form(fine.mu) if guess is None else guess
            charge_errors = charge_errors + (0.0 if hessian is None else np.abs(hessian @ shift))
        floor = self._floor(found.fine) / (self.problem.energy_scale + self.temperature)
        final = replace(
            fine,
            energy_error=float(found.errors[0]),
            charge_errors=share * charge_errors + floor * self.problem.charge_scales,
            log_partition_error=float(found.errors[1]) / self.temperature,
        )
        state, other = found.fine.state(), found.coarse.state()
        free = {}
        for name, charge in self.problem.free_charges.items():
            value = state.measure(charge)
            free[name] = value, share * abs(value - other.measure(charge)) + floor * charge.coupling
        accurate = found.worst <= self._accuracy * self._unit
        steered = found.fine.system.diagonals.size > 0
        details = {
            "route": "steered" if steered else "general" if self.problem.names else "cooling",
            "bond": state.bond,
            "mpo_bond": found.fine.system.mpo.bond,
            "blocks": bool(found.fine.layout.charges.any()),
            "discarded_weight": found.fine.purification.discarded,
        }
        messages: tuple[str, ...] = () if accurate else (self._complaint(found),)
        if (frozen_at := found.fine.purification.frozen_at) is not None:
            messages += (
                f"the state was cooled to T = {1 / frozen_at:.2g}, "
                "below which it changes by less than the accuracy resolves. "
                "The errors allow for that, but the entropy is only an upper bound. "
                "A smaller --accuracy cools further.",
            )
        mu_errors = share * np.abs(shift) if found.at_targets else None
        return Conclusion(final, state, free, mu_errors, accurate, messages, details, found.curve)

    def _complaint(self, found: Comparison) -> str:
        return missed_accuracy(
            found.worst / self._unit, self._accuracy, self._max_bond if found.capped else None, self._options
        )


def missed_accuracy(error: float, accuracy: float, cap: int | None, options: Options) -> str:
    head = f"the estimated error is {error:.2g} per site, above the accuracy of {accuracy:.2g}"
    if cap is None:
        return f"{head}, and finer settings do not lower it. Raise --accuracy."
    if options.max_bond is None:
        return f"{head}, because the bond dimension reached its default cap of {cap}. Raise --max-bond or --accuracy."
    if cap < options.max_bond:
        return f"{head}, because this machine's memory holds a bond dimension of only {cap}. Raise --accuracy."
    return f"{head}, because --max-bond {cap} is too small. Raise --max-bond or --accuracy."
