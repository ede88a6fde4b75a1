"""A backend that raises the precision of a cooling method until the estimated error is within the accuracy asked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.backend import Backend, Conclusion, Evaluation
from ...core.options import Options
from ...core.symmetries import symmetries_of
from ...support import fitted, limits
from ...support.errors import VanishedError
from ...support.run import SILENT, Run
from ..clusters import cluster_start
from ..sensitivity import residual_cost
from .comparison import Comparison, compare_runs, third_is_needed
from .fixed import FixedPrecisionBackend, meet_targets
from .runs import CoolingMethod, Precision, ThermalRun
from .sequence import comparable, compared_precisions, previews, run_in_order

_MOST_REFINEMENTS = 6


def wanted_accuracy(options: Options, unit: float) -> float:
    """Per site and coupling, whose product is `unit`. An ε needs the errors to be a small part of it."""
    if options.epsilon is None:
        return options.accuracy
    return max(min(options.accuracy, options.epsilon / (8 * unit)), 1e-10)


def first_precisions(method: CoolingMethod, options: Options, run: Run = SILENT) -> list[Precision]:
    """A checkpoint of format 1 has the usual level on any problem, and goes on at it."""
    accuracy = wanted_accuracy(options, method.problem.sites * method.problem.energy_scale)
    usual, own = (
        compared_precisions(share * min(accuracy, method.coarsest_accuracy), method.max_bond)
        for share in (fitted.FIRST_LEVEL, method.first_level)
    )
    return usual if any(precision.scope(run).load("cooling") for precision in usual) else own


class AdaptiveBackend(Backend):
    def __init__(
        self, name: str, method: CoolingMethod, options: Options, run: Run, cooled: ThermalRun | None = None
    ) -> None:
        """`cooled` is the finest of the first runs, if that is already done."""
        super().__init__(method.problem, method.temperatures[-1])
        self.name, self._method, self._options, self._run = name, method, options, run
        self._unit = self.problem.sites * self.problem.energy_scale
        self._accuracy = wanted_accuracy(options, self._unit)
        self._finds_mu = options.method == "auto" and options.initial_mu is None and not options.warm_start
        self._finds_mu &= options.max_iterations != 0 or method.steering is not None
        self.drafts = self._finds_mu or not self.problem.names
        self._precisions = first_precisions(method, options, run)
        """Those of the two cheaper runs, and of the one that is reported."""
        self._solved = {} if cooled is None else {cooled.precision: cooled}
        """The runs that aimed at the targets."""
        self._hint: np.ndarray | None = None
        self._guess: np.ndarray | None = None
        """Without steering: a μ near the optimum, and a rough Hessian."""
        self._finest = self._at(self._precisions[-1], cooled)
        self._comparison: Comparison | None = None
        self._offered, self._refinements, self._begun = (math.inf, 0.0), 0, False

    def _at(self, precision: Precision, latest: ThermalRun | None = None) -> FixedPrecisionBackend:
        return FixedPrecisionBackend(self._method, precision, self._run, latest, self._guess)

    def _previews(self) -> list[Precision]:
        """Once, and only where there is someone to offer them to."""
        wanted = not self._begun and self._run.finish and (self._method.is_long or self._run.limited)
        self._begun = True
        return previews(self._precisions[0], self._run.limited) if wanted else []

    def start(self) -> np.ndarray | None:
        if not self.drafts:
            return None
        finest = self._precisions[-1]
        if finest not in self._solved:
            independent = self._method.steering is not None or not self.problem.names
            beside = independent and (self._options.threads or limits.cores()) > 1 and self.problem.sites >= 16
            beside &= self._method.runs_in_threads
            spare = independent and not self._run.limited  # the third run waits until it is needed
            run_in_order([*self._previews(), *self._precisions[spare:]], self._solve, self._run, beside)
            self._finest = self._at(finest, self._solved[finest])
        return self._solved[finest].evaluation.mu

    def _solve(self, precision: Precision, run: Run) -> None:
        """Only the compared runs lend their μ to each other, so previews change no result, even if they fail."""
        if precision in self._solved:
            return
        guided = precision in self._precisions and self._method.steering is None and bool(self.problem.names)
        start, guess = self._way_to_mu(run) if guided else (None, None)
        try:
            found = self._solved[precision] = meet_targets(self._method, precision, run, start, guess)
        except VanishedError:
            if precision in self._precisions:
                raise
            return
        if self._run.finish is not None and precision != self._precisions[-1]:
            cheaper = sorted((other for other in list(self._solved) if other.level > precision.level), key=_level)
            self._offer(self._compare([found, *(self._solved[other] for other in comparable(precision, cheaper))], run))

    def _way_to_mu(self, run: Run) -> tuple[np.ndarray | None, np.ndarray]:
        """Where the μ of the runs so far lead, or else that of a cheap scout, which also gives the first Hessian."""
        if self._guess is None:
            rough = Precision(max(1e-3, self._precisions[0].level), min(32, self._method.max_bond))
            scout = meet_targets(self._method, rough, run, cluster_start(self.problem, self.temperature, run))
            self._hint = scout.evaluation.mu
            self._guess = FixedPrecisionBackend(self._method, rough, run, scout).rough_hessian(self._hint)
        found = [self._solved[precision].evaluation.mu for precision in self._precisions if precision in self._solved]
        if len(found) > 1:
            return found[-1] + fitted.MU_TREND * (found[-1] - found[-2]), self._guess
        return found[-1] if found else self._hint, self._guess

    def _offer(self, found: Comparison) -> None:
        """If it is better than the last offer, or shows that one's error to be too small."""
        error, energy = found.worst + self._missed(found), found.run.evaluation.energy
        last_error, last_energy = self._offered
        if error < last_error or abs(energy - last_energy) > last_error:
            self._offered = error, energy
            self._run.offer(partial(found.conclusion, error <= self._accuracy * self._unit))

    def _compare(self, runs: Sequence[ThermalRun], run: Run) -> Comparison:
        final, steering = runs[0].final, self._method.steering
        if self._finds_mu and steering is not None and final.response is not None:
            response, directions = final.response, steering.directions
        else:
            known = (hessian for hessian in (final.hessian, self._finest.guess, self._guess) if hessian is not None)
            hessian = next(known, None)
            if hessian is None:
                cheapest = FixedPrecisionBackend(self._method, runs[-1].precision, run, runs[-1])
                hessian = cheapest.rough_hessian(final.evaluation.mu)
            response, directions = -hessian, symmetries_of(self.problem).directions
        rows = len(self._method.temperatures) if self._options.temperatures and self._finds_mu else 0
        return compare_runs(runs, response, directions, self._accuracy * self._unit, rows)

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        if not self.problem.names:
            self.start()
        elif self._run.limited and not self.drafts:
            for precision in self._previews()[:1]:
                self._offer(self._compare([self._at(precision).run_at(mu)], self._run))
        return self._finest.evaluate(mu)

    def seek(self, position: None) -> None:
        """A resumed solve finds its coolings in the checkpoint."""
        self.start()

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._finest.hessian(mu)

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        fine, coarse = (
            self.hessian(mu),
            self._at(self._precisions[1], self._solved.get(self._precisions[1])).hessian(mu),
        )
        sizes = np.sqrt(np.abs(np.outer(fine.diagonal(), fine.diagonal())))
        shared = fitted.CROSS_TALK if len(mu) >= fitted.MANY_CHARGES else 1e-4
        return fine, fitted.HEAT_SHARES[0] * np.abs(fine - coarse) + (shared + self._finest.bias(fine)) * sizes

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray | None:
        return self._finest.hessian_guess(mu)

    def _judged(self, mu: np.ndarray) -> Comparison:
        """The finest run at `mu` against the cheaper ones, which meet the targets if it does."""
        fine = self._finest.run_at(mu)
        if self._comparison is not None and self._comparison.run is fine:
            return self._comparison
        self._run.report("estimating the error")
        if fine.at_bond_cap:
            self._precisions = compared_precisions(fine.precision.level, self._method.max_bond)

        def cheaper(precision: Precision) -> ThermalRun:
            if not fine.meets_targets:
                return self._at(precision, self._solved.get(precision)).run_at(mu)
            if precision not in self._solved:
                self._solved[precision] = meet_targets(self._method, precision, self._run, mu, self._finest.guess)
            return self._solved[precision]

        runs = [fine, cheaper(self._precisions[1])]
        if third_is_needed(*runs):
            runs.append(cheaper(self._precisions[0]))
        self._comparison = self._compare(runs, self._run)
        return self._comparison

    def _excess(self, found: Comparison) -> float:
        return (found.worst + self._missed(found)) / (0.95 * self._accuracy * self._unit)

    def _missed(self, found: Comparison) -> float:
        """The energy's error from the residual charges, where it is for this backend to meet the targets."""
        if not self._finds_mu or self._options.tolerance is not None:
            return 0.0
        final = found.run.evaluation
        residuals = np.abs(self.problem.target_values - final.charges)
        return max(residual_cost(self.problem, final.mu, residuals), float(residuals @ found.errors.mu))

    def refine(self, mu: np.ndarray) -> bool:
        fine, ratio = self._finest.run_at(mu), fitted.PRECISION_RATIO
        level, self._guess = fine.precision.level, self._finest.guess
        if fine.tilt_reach > 0.1:  # the reported state should be cooled where it is read
            self._finest = self._at(fine.precision)
            return True
        found = self._judged(mu)
        self._offer(found)
        excess = self._excess(found)
        if excess <= 1 or found.capped or level <= self._method.finest_level or self._refinements == _MOST_REFINEMENTS:
            return False
        if self._method.obstacle(fine, self._accuracy * self._unit):
            return False
        self._refinements, self._hint = self._refinements + 1, mu
        if excess < 0.8 * ratio:
            self._precisions = [*self._precisions[1:], Precision(level / ratio, self._method.max_bond)]
        else:  # a large error is mostly margin, so a longer jump than two levels would overshoot
            self._precisions = compared_precisions(level / min(1.6 * excess, ratio**2), self._method.max_bond)
        self._solved = {precision: run for precision, run in self._solved.items() if precision in self._precisions}
        self._finest = self._at(self._precisions[-1])
        return True

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        found = self._judged(evaluation.mu)
        error = found.worst + self._missed(found) * found.run.meets_targets
        conclusion = found.conclusion(error <= self._accuracy * self._unit)
        if conclusion.accurate:
            return conclusion
        if obstacle := self._method.obstacle(found.run, self._accuracy * self._unit):
            return replace(conclusion, messages=(f"{_shortfall(error / self._unit, self._accuracy)}, {obstacle}",))
        cap = found.run.cap if found.capped else None
        complaint = missed_accuracy(error / self._unit, self._accuracy, cap, self._options)
        return replace(conclusion, messages=(complaint, *conclusion.messages))


def _level(precision: Precision) -> float:
    return precision.level


def _shortfall(error: float, accuracy: float) -> str:
    return f"the estimated error is {error:.2g} per site, above the accuracy of {accuracy:.2g}"


def missed_accuracy(error: float, accuracy: float, cap: int | None, options: Options) -> str:
    head = _shortfall(error, accuracy)
    if cap is None:
        return f"{head}, and finer settings do not lower it. Raise --accuracy."
    if options.max_bond is None:
        return f"{head}, because the bond dimension reached its default cap of {cap}. Raise --max-bond or --accuracy."
    if cap < options.max_bond:
        return f"{head}, because this machine's memory holds a bond dimension of only {cap}. Raise --accuracy."
    return f"{head}, because --max-bond {cap} is too small. Raise --max-bond or --accuracy."
