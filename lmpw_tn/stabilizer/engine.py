"""The stabilizer backend: exact at any n, at the cost of the logical problem alone."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..backend import Backend, Conclusion, Engine, Evaluation, GroundSolution, Level
from ..errors import InputError, LimitError
from ..exact.dense import DenseSystem
from ..options import Options
from ..problem import Problem
from ..result import history_row
from ..run import Run
from ..solvers.ascent import ascend
from .logical import logical_problem, unfactorised
from .state import StabilizerState


class StabilizerEngine(Engine):
    name = "stabilizer"

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        if problem.code is None:
            raise InputError(
                '--backend stabilizer needs a [model] of the kind "stabilizer". Use --backend exact or tn.'
            )
        if (name := unfactorised(problem)) is not None:
            raise InputError(
                f"charge {name} is no combination of logical operators, so --backend stabilizer cannot factorise it. "
                "Use --backend auto, exact or tn."
            )
        logical = logical_problem(problem)
        if logical is None:
            raise LimitError(
                f"--backend stabilizer takes up to 12 logical qubits, not {problem.code.logical_qubits}. "
                "Use --backend tn."
            )
        self._logical = DenseSystem(logical)

    def thermal(self, temperature: float, run: Run) -> StabilizerBackend:
        return StabilizerBackend(self.problem, temperature, self._logical)

    def ground(self, run: Run) -> GroundSolution:
        """Every logical state is a ground state, so μ = 0. The one of largest entropy is given."""
        backend = self._logical.backend(1.0)
        ascent = ascend(backend, Options(tolerance=self.options.tolerance), run=run)
        logical = backend.conclude(ascent.evaluation).state
        assert logical is not None
        code, mu = self.problem.code, np.zeros(len(self.problem.names))
        state = StabilizerState(code, np.ones(len(code.weights)), logical)
        level = Level(-float(code.weights.sum()), ascent.evaluation.charges, lambda: state)
        row = history_row(self.problem, 0.0, Evaluation(mu, level.energy, level.charges), 0)
        messages = () if ascent.complaint is None else (ascent.complaint,)
        return GroundSolution(mu, [level], [1.0], level.energy, 0.0, "factorised", [row], not messages, messages)


class StabilizerBackend(Backend):
    name = "stabilizer"

    def __init__(self, problem: Problem, temperature: float, logical: DenseSystem) -> None:
        super().__init__(problem, temperature)
        self._system, self._logical = logical, logical.backend(temperature)
        weights = problem.code.weights
        self._polarisations = np.tanh(weights / temperature)
        self._energy = -float(weights @ self._polarisations)
        self._log_partition = float(np.logaddexp(weights / temperature, -weights / temperature).sum())
        self._log_partition -= 0.0 if problem.code.logical_qubits else math.log(2)

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        logical = self._logical.evaluate(mu)
        assert logical.log_partition is not None
        return replace(
            logical,
            energy=self._energy,
            log_partition=logical.log_partition + self._log_partition,
            energy_error=1e-15 * abs(self._energy),
            log_partition_error=logical.log_partition_error + 1e-15 * self._log_partition,
        )

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._logical.hessian(mu)

    def start(self) -> np.ndarray:
        """The logical problem depends on μ/T alone."""
        return self.temperature * ascend(self._system.backend(1.0), Options()).evaluation.mu

    def state(self, mu: np.ndarray) -> StabilizerState:
        logical = self._logical.conclude(self._logical.evaluate(mu)).state
        assert logical is not None
        return StabilizerState(self.problem.code, self._polarisations, logical)

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        return Conclusion(evaluation, self.state(evaluation.mu), details={"route": "factorised"})
