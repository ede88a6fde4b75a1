"""The backend for a caller that chooses each μ itself: one of the paper's methods, or a user of `make_backend`."""

from __future__ import annotations

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation
from ..support.run import Run
from .solution import BOUND_ERRORS, SCOUTED, SOLVED, Solution
from .solver import Solver

_KEPT_SCOUTS = 4


class OnDemand(Backend):
    """It samples anew whenever μ leaves the reach of what it has.

    Unless it is `precise`, those runs are short. Once a method has converged on them, it is given the accurate
    solution at the targets to finish on.
    """

    name = "qmc"
    standard_errors = True
    bound_errors = BOUND_ERRORS

    def __init__(self, solver: Solver, temperature: float, run: Run, precise: bool) -> None:
        super().__init__(solver.problem, temperature)
        self._solver, self._run, self._precise = solver, run, precise
        self._at_targets: Solution | None = None
        self._given: Solution | None = None
        self._scouts: list[Solution] = []

    def _accurate(self, mu: np.ndarray) -> Solution:
        for known in (self._at_targets, self._given):
            if known is not None and known.reach(mu) <= (SOLVED if known.has_symmetries_of(mu) else 1e-6):
                return known
        self._given = self._solver.at(mu, self.temperature, self._run)
        return self._given

    def _at(self, mu: np.ndarray) -> Solution:
        if self._precise:
            return self._accurate(mu)
        for known in (self._at_targets, self._given, *self._scouts):
            if known is not None and known.reach(mu) <= SCOUTED:
                return known
        scout = self._solver.scout(mu, self.temperature, self._scouts[0] if self._scouts else None, self._run)
        self._scouts = [scout, *self._scouts][:_KEPT_SCOUTS]
        return scout

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        return self._at(mu).evaluate(mu)

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._at(mu).hessian(mu)

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._at(mu).estimate_hessian(mu)

    def start(self) -> np.ndarray | None:
        return None if self._at_targets is None else self._at_targets.start()

    def refine(self, mu: np.ndarray) -> bool:
        if self._precise or self._at_targets is not None:
            return False
        self._at_targets = self._solver.at_targets(self.temperature, self._run.inner())
        return True

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        found = self._at(evaluation.mu) if self._run.stopped or self._run.expired else self._accurate(evaluation.mu)
        return found.conclude(found.evaluate(evaluation.mu))
