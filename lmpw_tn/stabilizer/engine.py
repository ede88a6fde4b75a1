"""The stabilizer backend: exact at any n, at the cost of the logical problem alone."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation, GroundSolution, Level
from ..core.engine import Engine
from ..core.options import Options
from ..core.problem import Problem
from ..core.result import history_row
from ..models.decoding import coupled_qubits, decoded_problem, unfactorised
from ..models.syndromes import Syndromes
from ..solvers.ascent import ascend
from ..support import limits
from ..support.errors import InputError, LimitError
from ..support.run import SILENT, Run
from .logical import LogicalBackend, LogicalSystem, logical_problem
from .state import StabilizerState


def refusal(problem: Problem, thermal: bool) -> InputError | None:
    """Why the factorisation does not serve this problem, above T = 0 if `thermal`."""
    if problem.code is None:
        return InputError('--backend stabilizer needs a [model] of the kind "stabilizer".', try_others=True)
    if (decoded := decoded_problem(problem)) is None:
        return InputError(
            f"charge {unfactorised(problem)} is no combination of logical operators, "
            "so --backend stabilizer cannot factorise it.",
            try_others=True,
        )
    if logical_problem(problem) is None:
        return LimitError(
            f"the charges couple {max(map(len, coupled_qubits(decoded)))} logical qubits, over the limit of "
            f"{limits.MAX_COUPLED_LOGICAL_QUBITS} for --backend stabilizer.",
            try_others=True,
        )
    if thermal and not problem.code.relations.summable:
        return LimitError(
            f"the checks obey {problem.code.relations.most_linked:,} linked relations, over the limit of "
            f"{limits.MAX_LINKED_RELATIONS} for --backend stabilizer above T = 0. Leaving out dependent checks "
            "lowers that number, but changes H.",
            try_others=True,
        )
    return None


class StabilizerEngine(Engine):
    name = "stabilizer"
    error_kind = "rounding"

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if (error := refusal(problem, options.needs_thermal_state)) is not None:
            raise error
        logical = logical_problem(problem)
        assert logical is not None
        self._logical = LogicalSystem(logical)

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        return refusal(problem, options.needs_thermal_state) is None

    @classmethod
    def preference(cls, problem: Problem, options: Options) -> float:
        return 4.0 * cls.takes(problem, options)

    @classmethod
    def seconds(cls, problem: Problem, options: Options) -> float:
        return 0.0 if cls.takes(problem, options) else math.inf

    @classmethod
    def gives_circuit(cls, problem: Problem, options: Options) -> bool:
        return True

    def thermal(self, temperature: float, run: Run) -> StabilizerBackend:
        return StabilizerBackend(self.problem, temperature, self._logical)

    def prefers_ground(self, epsilon: float) -> bool:
        return not self.problem.code.relations.summable

    def ground(self, run: Run) -> GroundSolution:
        """Every logical state is a ground state, so μ = 0. The one of largest entropy is given."""
        backend = LogicalBackend(self._logical, 1.0)
        ascent = ascend(backend, Options(tolerance=self.options.tolerance), run=run.inner())
        code, mu = self.problem.code, np.zeros(len(self.problem.names))
        syndromes = Syndromes.at(code.relations, code.weights, 0.0)
        state = StabilizerState(code, syndromes, backend.factors(ascent.evaluation.mu))
        level = Level(-float(code.weights.sum()), ascent.evaluation.charges, lambda: state)
        row = history_row(self.problem, 0.0, Evaluation(mu, level.energy, level.charges), 0)
        messages = () if ascent.complaint is None else (ascent.complaint,)
        return GroundSolution(mu, [level], [1.0], level.energy, 0.0, "factorised", [row], not messages, messages)


class StabilizerBackend(Backend):
    name = "stabilizer"

    def __init__(self, problem: Problem, temperature: float, logical: LogicalSystem) -> None:
        super().__init__(problem, temperature)
        self._system, self._logical = logical, LogicalBackend(logical, temperature)
        code = problem.code
        self._syndromes = Syndromes.at(code.relations, code.weights, temperature)
        self._energy = -float(code.weights @ self._syndromes.means())
        merged = code.relations.merged(code.weights)
        fields = merged[merged > 0] / temperature
        unrelated = float(np.logaddexp(fields, -fields).sum())
        self._log_partition = unrelated + self._syndromes.log_allowed - (0.0 if code.logical_qubits else math.log(2))
        rounding = 1e-13 if code.relations.clusters else 1e-15
        self._errors = rounding * abs(self._energy), rounding * unrelated

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        logical = self._logical.evaluate(mu)
        assert logical.log_partition is not None
        return replace(
            logical,
            energy=self._energy,
            log_partition=logical.log_partition + self._log_partition,
            energy_error=self._errors[0],
            log_partition_error=logical.log_partition_error + self._errors[1],
        )

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self._logical.hessian(mu)

    def start(self) -> np.ndarray:
        """The logical problem depends on μ/T alone."""
        return self.temperature * ascend(LogicalBackend(self._system, 1.0), Options()).evaluation.mu

    def state(self, mu: np.ndarray) -> StabilizerState:
        return StabilizerState(self.problem.code, self._syndromes, self._logical.factors(mu))

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        return Conclusion(evaluation, self.state(evaluation.mu), details={"route": "factorised"})
