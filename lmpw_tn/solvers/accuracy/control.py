"""The tn backend: a ladder of rungs, climbed until the estimated error is within the accuracy asked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.backend import Backend, Conclusion, Evaluation
from ...core.options import Options
from ...support import limits
from ...support.run import Run
from ...tn.thermal.method import ChainProblem, Rung, bond_limit
from ...tn.thermal.schedule import FINEST_CUTOFF, Precision
from ..sensitivity import residual_cost
from .comparison import Comparison, compare_rungs, meets_targets, third_is_needed
from .estimate import PRECISION_RATIO
from .sequence import climb, compared_runs, previews

_FIRST_LEVEL = 0.21
"""Of the accuracy: where the first reported run is set, so that a typical chain needs no second try."""
_LONG_JOB = 4e5
"""Of sites × bandwidth/T × (MPO bond)³ at the default accuracy. Above it, a rough result comes first."""
_CLIMBS = 6


class PurificationBackend(Backend):
    name = "tn"

    def __init__(self, setup: ChainProblem, temperature: float, options: Options, run: Run) -> None:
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
        self.drafts = self._steers or not self.problem.names
        self._precisions = compared_runs(_FIRST_LEVEL * min(self._accuracy, 2e-3), self._max_bond)
        """Those of the two cheaper runs, and of the one that is reported."""
        self._rungs: dict[Precision, Rung] = {}
        self._finished: list[Rung] = []
        """The rungs that have met the targets."""
        self._guess: np.ndarray | None = None
        self._hint = np.zeros(len(self.problem.names))
        """On the general route: a rough Hessian, and a μ near the optimum."""
        self._comparison: Comparison | None = None
        self._offered, self._climbs, self._begun = math.inf, 0, False

    def _rung(self, precision: Precision, run: Run) -> Rung:
        if precision not in self._rungs:
            self._rungs[precision] = Rung(self._setup, self._temperatures, precision, run)
        rung = self._rungs[precision]
        rung.attach(run)
        rung.guess = self._guess if rung.guess is None else rung.guess
        return rung

    @property
    def _fine(self) -> Rung:
        return self._rung(self._precisions[-1], self._run)

    def _previews(self) -> list[Precision]:
        system, first = self._setup.system, self._precisions[0]
        work = self.problem.sites * system.bandwidth / self.temperature * system.mpo.bond**3
        long = work * math.sqrt(1e-4 / min(self._accuracy, 1e-4)) > _LONG_JOB
        return previews(first, self._run.limited) if self._run.finish and (long or self._run.limited) else []

    def start(self) -> np.ndarray | None:
        if not self.drafts:
            return None
        earlier, self._begun = [] if self._begun else self._previews(), True
        steered = self._setup.steering is not None or not self.problem.names
        beside = steered and (self._options.threads or limits.cores()) > 1 and self.problem.sites >= 16
        spare = steered and not (beside or self._run.limited)  # the third run then waits until it is known to be needed
        climb([*earlier, *self._precisions[spare:]], self._solve, self._run, beside)
        return self._fine.solve()

    def _solve(self, precision: Precision, run: Run) -> None:
        """Meet the targets at one precision. Only the compared runs lend their μ, so previews change no result."""
        rung = self._rung(precision, run)
        if rung not in self._finished:
            guided = precision in self._precisions and self._setup.steering is None and bool(self.problem.names)
            rung.evaluate(rung.solve(self._way_to_mu(run) if guided else None))
            self._finished.append(rung)
            self._offer(rung)

    def _way_to_mu(self, run: Run) -> np.ndarray:
        """The μ of the last compared run, or else of a cheap scout, which also gives the first Hessian."""
        if self._guess is None:
            scout = self._rung(Precision(max(1e-3, self._precisions[0].level), min(32, self._max_bond)), run)
            self._hint = scout.solve()
            self._guess = scout.fresh_guess(self._hint)
            for rung in self._rungs.values():
                rung.guess = self._guess
        solved = [rung for rung in self._finished if rung.precision in self._precisions]
        return solved[-1].solve() if solved else self._hint

    def _offer(self, latest: Rung) -> None:
        """A run whose cheaper neighbours are finished can stand as the result, if the solve is cut short."""
        if self._run.finish is None or latest.precision == self._precisions[-1]:
            return
        cheaper = [rung for rung in self._finished if rung.precision.level > latest.precision.level]
        found = self._compare([latest, *sorted(cheaper, key=lambda rung: rung.precision.level)[:2]], self._steers)
        self._keep(found)

    def _keep(self, found: Comparison) -> None:
        if (error := found.worst + self._missed(found)) < self._offered:
            self._offered = error
            self._run.offer(partial(found.conclusion, error <= self._accuracy * self._unit))

    def _compare(self, rungs: Sequence[Rung], steered: bool) -> Comparison:
        return compare_rungs(self._setup, rungs, steered, self._accuracy * self._unit, bool(self._options.temperatures))

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        if not self._begun and self._run.limited and not self.drafts:
            self._begun = True
            for precision in self._previews()[:1]:
                scout = self._rung(precision, self._run)
                scout.evaluate(mu)
                self._keep(self._compare([scout], False))
        if not self._begun and not self.problem.names:
            self.start()
        return self._fine.evaluate(mu)

    def seek(self, position: None) -> None:
        """A resumed solve finds its coolings in the checkpoint."""
        self.start()

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._fine.hessian(mu)

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray | None:
        return self._fine.hessian_guess(mu)

    def _judged(self, mu: np.ndarray) -> Comparison:
        """The finest run at `mu` against the two cheaper ones, which meet the targets if it does."""
        fine = self._fine
        at_targets = meets_targets(self.problem, fine.evaluate(mu))
        if self._comparison is not None and self._comparison.point is fine.point:
            return self._comparison
        self._run.report("estimating the error")
        if fine.full:
            self._precisions = compared_runs(fine.precision.level, self._max_bond)

        def ran(precision: Precision) -> Rung:
            rung = self._rung(precision, self._run)
            rung.evaluate(rung.solve(mu) if at_targets else mu)
            return rung

        rungs = [fine, ran(self._precisions[1])]
        if third_is_needed(fine, rungs[1], at_targets):
            rungs.append(ran(self._precisions[0]))
        self._comparison = self._compare(rungs, self._steers)
        return self._comparison

    def _missed(self, found: Comparison) -> float:
        """The energy's error from the residual charges, where it is for this backend to meet the targets."""
        final = found.point.evaluation
        if not self._steers or self._options.tolerance is not None:
            return 0.0
        residuals = np.abs(self.problem.target_values - final.charges)
        return max(residual_cost(self.problem, final.mu, residuals), float(residuals @ found.errors.mu))

    def refine(self, mu: np.ndarray) -> bool:
        fine = self._fine
        fine.evaluate(mu)
        assert fine.point is not None
        if fine.strain(fine.point.moments.tilt) > 0.1:
            fine.forget()  # the reported state should be cooled where it is read
            return True
        found = self._judged(mu)
        self._keep(found)
        excess = (found.worst + self._missed(found)) / (0.95 * self._accuracy * self._unit)
        if excess <= 1 or found.capped or fine.precision.cutoff <= FINEST_CUTOFF or self._climbs == _CLIMBS:
            return False
        self._climbs, self._hint = self._climbs + 1, mu
        if excess < 0.8 * PRECISION_RATIO:
            self._precisions = [
                *self._precisions[1:],
                Precision(fine.precision.level / PRECISION_RATIO, self._max_bond),
            ]
        else:
            self._precisions = compared_runs(fine.precision.level / min(1.6 * excess, 100.0), self._max_bond)
        self._guess = fine.guess
        self._rungs = {key: rung for key, rung in self._rungs.items() if key in self._precisions}
        self._finished = [rung for rung in self._finished if rung.precision in self._precisions]
        return True

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        found = self._judged(evaluation.mu)
        error = found.worst + self._missed(found) * meets_targets(self.problem, evaluation)
        conclusion = found.conclusion(error <= self._accuracy * self._unit)
        if conclusion.accurate:
            return conclusion
        cap = self._max_bond if found.capped else None
        complaint = missed_accuracy(error / self._unit, self._accuracy, cap, self._options)
        return replace(conclusion, messages=(complaint, *conclusion.messages))


def missed_accuracy(error: float, accuracy: float, cap: int | None, options: Options) -> str:
    head = f"the estimated error is {error:.2g} per site, above the accuracy of {accuracy:.2g}"
    if cap is None:
        return f"{head}, and finer settings do not lower it. Raise --accuracy."
    if options.max_bond is None:
        return f"{head}, because the bond dimension reached its default cap of {cap}. Raise --max-bond or --accuracy."
    if cap < options.max_bond:
        return f"{head}, because this machine's memory holds a bond dimension of only {cap}. Raise --accuracy."
    return f"{head}, because --max-bond {cap} is too small. Raise --max-bond or --accuracy."
