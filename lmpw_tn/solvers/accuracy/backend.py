"""Thermal states of a tensor network with their errors: the runs that the loop of precisions is given in each case."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.backend import Backend, Conclusion, Evaluation
from ...support import fitted, limits
from ...support.run import Run
from ..clusters import cluster_start
from ..cooling.method import PurificationMethod
from ..sensitivity import LINEAR_RANGE
from .capped import until_accurate_or_capped
from .comparison import Comparison
from .fixed import FixedPrecisionBackend, learns_from_states, meet_targets
from .loop import Ladder, Refinement
from .rule import error_of_finest
from .runs import Precision, ThermalRun

_RunAt = Callable[[int, Precision, Mapping[int, ThermalRun], Run], ThermalRun]
_LONGEST_TILT = 0.1
"""A state that was tilted further than this is cooled again, so that it is read where it was truncated."""


class ThermalSolver:
    """What all runs at the temperatures of one `method` share."""

    def __init__(self, name: str, method: PurificationMethod, run: Run) -> None:
        """A resumed solve shifts its precisions to the nearest that its checkpoint has too."""
        aim = fitted.FIRST_PRECISION * min(method.accuracy, method.purifiers.coarsest_accuracy)
        if (saved := run.load("ladder")) is not None:
            aim = saved * fitted.PRECISION_RATIO ** round(math.log(aim / saved, fitted.PRECISION_RATIO))
        run.save("ladder", aim)
        self.name, self.method, self.ladder = name, method, Ladder(Precision(aim, method.max_bond))

    @property
    def finds_mu(self) -> bool:
        """Whether the runs find μ themselves, which they do unless the user has chosen how to find it."""
        options = self.method.options
        automatic = options.method == "auto" and options.initial_mu is None and not options.warm_start
        automatic &= options.max_iterations != 0 or self.method.steers
        return automatic or not self.method.problem.names

    def at_targets(self, run: Run) -> NetworkBackend:
        """A backend that holds an accurate run at the targets. Rougher ones are offered on the way."""
        method, problem = self.method, self.method.problem
        if method.steers or not problem.names:
            return self._refined(lambda _, precision, __, run: meet_targets(method, precision, run), run)
        # Without steering μ takes many coolings, so the roughest run finds it first, and the Hessian there.
        lowest = self.ladder.lowest_rung
        rough = self.ladder.precision(lowest)
        start = None if learns_from_states(method) else cluster_start(problem, method.temperatures[-1], run)
        scout = meet_targets(method, rough, run, start, scouting=True)
        hessian = FixedPrecisionBackend(method, rough, run, scout).rough_hessian(scout.evaluation.mu)

        first_lender = lowest + 1 if self._previews(run) == math.inf else -1

        def run_at(rung: int, precision: Precision, finished: Mapping[int, ThermalRun], run: Run) -> ThermalRun:
            """Previews that only a time limit brings lend nobody their μ, so that it changes no final result."""
            found = [finished[k] for k in (rung - 1, rung - 2) if k >= first_lender and k in finished]
            mu = [own.evaluation.mu for own in found or [scout]]
            trend = (mu[0] - mu[1]) / fitted.PRECISION_RATIO if len(mu) > 1 else 0.0
            guess = found[0].learnt_hessian if found else None
            return meet_targets(method, precision, run, mu[0] + trend, hessian if guess is None else guess)

        return self._with_fresh_hessian(self._refined(run_at, run, {lowest: scout}, hessian), scout, run)

    def _with_fresh_hessian(self, solved: NetworkBackend, scout: ThermalRun, run: Run) -> NetworkBackend:
        """The error of μ rests on the scout's Hessian. That is taken again if μ has left its range, as on a plateau.

        A fit always takes it again, since there the error of μ is a result.
        """
        assert solved.judged is not None
        cheaper = solved.judged.runs[:2][-1]
        moved = np.abs(solved.judged.finest.evaluation.mu - scout.evaluation.mu) * scout.problem.charge_scales
        is_fit = scout.problem.target_errors or learns_from_states(self.method)
        if moved.max() <= LINEAR_RANGE * scout.final.temperature and not is_fit:
            return solved
        hessian = FixedPrecisionBackend(self.method, cheaper.precision, run, cheaper).hessian_for_errors(
            cheaper.evaluation.mu
        )
        return NetworkBackend(self, run.inner(), replace(solved.judged, rough_hessian=hessian), solved._runs)

    def at_energy(self, energy: float, hottest: float, run: Run) -> NetworkBackend:
        """A backend that holds an accurate run at the targets and this energy. Each run finds its own T."""
        return self._refined(lambda _, precision, __, run: self.method.to_energy(energy, hottest, precision, run), run)

    def _previews(self, run: Run) -> float:
        """How many rough runs the solve is worth even without a time limit. Newton steps gain from every one."""
        method = self.method
        if learns_from_states(method):
            return math.inf
        is_long = run.finish is not None and method.purifiers.is_long(method.temperatures[-1], method.accuracy)
        return method.purifiers.previews if is_long else 0

    def _refined(
        self, run_at: _RunAt, run: Run, known: Mapping[int, ThermalRun] | None = None, hessian: np.ndarray | None = None
    ) -> NetworkBackend:
        """A backend that holds the first accurate run of `run_at`, which must find μ itself."""

        def holding(found: Comparison, runs: Mapping[int, ThermalRun] | None = None) -> NetworkBackend:
            return NetworkBackend(self, run.inner(), found, runs)

        method, judge = self.method, partial(Comparison, self.method, True, hessian)
        worth_a_core = method.purifiers.runs_in_threads and method.problem.counted_sites / method.problem.quantum >= 16
        threads = worth_a_core and hessian is None and (self.method.options.threads or limits.cores()) > 1
        for scout in (known or {}).values():
            run.offer(partial(holding, judge([scout])))
        watched = run.limited and run.finish is not None
        previews = math.inf if watched else self._previews(run)
        loop = Refinement(self.ladder, run_at, judge, previews, threads)
        return holding(*until_accurate_or_capped(loop, run.finishing(holding), known))


class NetworkBackend(Backend):
    """The `Backend` of a tensor network. It evaluates at one precision, which `refine` raises as far as needed."""

    def __init__(
        self,
        solver: ThermalSolver,
        run: Run,
        solved: Comparison | None = None,
        runs: Mapping[int, ThermalRun] | None = None,
    ) -> None:
        """If the loop has already found μ, `solved` is its verdict, and `runs` are its last runs by their rungs."""
        finest = solved.finest if solved else None
        super().__init__(solver.method.problem, finest.final.temperature if finest else solver.method.temperatures[-1])
        self.name, self.drafts = solver.name, solved is not None
        self._solver, self._method, self._run = solver, solver.method.ending_at(self.temperature), run
        self.judged, self._runs = solved, dict(runs or {})
        """The loop's last verdict, if there is one."""
        precision = finest.precision if finest else solver.ladder.precision(0)
        self._finest = self._at(precision, finest, solved.rough_hessian if solved else None)

    def _at(
        self, precision: Precision, latest: ThermalRun | None = None, hessian: np.ndarray | None = None
    ) -> FixedPrecisionBackend:
        return FixedPrecisionBackend(self._method, precision, self._run, latest, hessian)

    @property
    def _rung(self) -> int:
        return max(self._runs, default=0)

    def start(self) -> np.ndarray | None:
        """The optimal μ, unless the user has chosen how to find it. The loop finds it now if it has not yet."""
        if not self.drafts and self._solver.finds_mu:
            solved = self._solver.at_targets(self._run)
            self.judged, self._runs, self._finest, self.drafts = solved.judged, solved._runs, solved._finest, True
        return self.judged.finest.evaluation.mu if self.judged and self.drafts else None

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        return self._finest.evaluate(mu)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._finest.hessian(mu)

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray | None:
        return self._finest.hessian_guess(mu)

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        response, errors = self._by_differences(mu, 0, 2)
        return -response, errors

    def estimate_response(self, mu: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """A field on a new charge breaks symmetries, so the errors fall unevenly, and need a third run."""
        return self._by_differences(mu, first, 3)

    def _by_differences(self, mu: np.ndarray, first: int, runs: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of ∂⟨Q⟩/∂μ from the `first` on, with their errors from so many precisions."""
        found = [fine := self._finest.hessian(mu, first)]
        for rung in range(self._rung - 1, self._rung - runs, -1):
            cheaper = self._runs.get(rung)
            precision = cheaper.precision if cheaper else self._solver.ladder.precision(rung, self._rung)
            found.append(self._at(precision, cheaper).hessian(mu, first))
        sizes = np.sqrt(np.abs(np.outer(fine.diagonal(), fine.diagonal()))).clip(np.abs(fine))
        shared = (fitted.CROSS_TALK if len(mu) >= fitted.MANY_CHARGES else 1e-4) + self._finest.bias(fine)
        shared += fitted.OBSERVABLE_MARGIN * self._finest.run_at(mu).precision.error_per_site
        errors = fitted.OBSERVABLE_MARGIN * error_of_finest(found) + shared * sizes
        roots = np.sqrt(errors.diagonal())  # a cross term can agree by accident, and feels the errors of both charges
        return -fine[first:], np.maximum(errors, np.outer(roots, roots))[first:]

    def refine(self, mu: np.ndarray) -> bool:
        fine = self._finest.run_at(mu)
        if fine.tilt_reach > _LONGEST_TILT:
            self._finest = self._at(fine.precision, None, self._finest.guess)
            return True
        if (finer := self._judge(fine, refines=True).finest) is fine:
            return False
        self._finest = self._at(finer.precision, finer, self._finest.guess)
        return True

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        return self._judge(self._finest.run_at(evaluation.mu), refines=False).conclusion(self._run.stopped)

    def _judge(self, fine: ThermalRun, refines: bool) -> Comparison:
        """Go through the loop with runs that meet the targets if `fine` does, and that otherwise share its μ."""
        if self.judged and self.judged.finest is fine:
            return self.judged
        solver, mu, rung, hessian = self._solver, fine.evaluation.mu, self._rung, self._finest.guess
        if hessian is None and fine.final.hessian is None and len(mu):
            rough = self._at(solver.ladder.precision(solver.ladder.lowest_rung))
            hessian = np.zeros((len(mu), len(mu))) if self._run.stopped else rough.rough_hessian(mu)
        if refines and self.problem.target_errors and not self._run.stopped:
            hessian = self._at(solver.ladder.precision(rung - 1, rung)).hessian_for_errors(mu)
        judge = partial(Comparison, self._method, solver.finds_mu and fine.meets_targets, hessian)
        if self._run.stopped:  # no time is left for cheaper runs
            return judge([fine])

        def run_at(rung: int, precision: Precision, finished: Mapping[int, ThermalRun], run: Run) -> ThermalRun:
            if fine.meets_targets:
                return meet_targets(self._method, precision, run, mu, hessian)
            return self._at(precision).run_at(mu)

        self._run.report("estimating the error")
        known = {k: found for k, found in self._runs.items() if fine.meets_targets and found.meets_targets}
        loop = Refinement(solver.ladder, run_at, judge, highest_rung=math.inf if refines else rung)
        self.judged, self._runs = loop.until_accurate(self._run.inner(), known | {rung: fine}, rung)
        return self.judged
