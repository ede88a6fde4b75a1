"""A code's thermal ancillas and logical state, behind its Clifford encoder."""

from __future__ import annotations

from typing import Any

from ...core.backend import Conclusion
from ...core.problem import Problem
from ...models.relations import rotation_count
from ...support import limits
from ...support.errors import InputError, LimitError
from .base import ClassicalPreparer, Prepared, from_gates


class EncodedState(ClassicalPreparer):
    name, source = "code", "stabilizer"

    @classmethod
    def suits(cls, problem: Problem, needs_gates: bool, classical: str) -> bool:
        return problem.code is not None if needs_gates else classical == cls.source

    @classmethod
    def obstacle(cls, problem: Problem) -> InputError | None:
        code = problem.code
        if code is not None and rotation_count(code.relations.clusters) > limits.MAX_SYNDROME_ROTATIONS:
            return LimitError(
                f"preparation = 'code' needs over {limits.MAX_SYNDROME_ROTATIONS:,} rotations for the "
                f"{code.relations.most_linked:,} linked relations among these checks."
            )
        if not cls.source_takes(problem):
            return InputError(
                "preparation = 'code' needs a stabilizer code whose constrained charges are logical operators, and "
                f"couple at most {limits.MAX_COUPLED_LOGICAL_QUBITS} logical qubits."
            )
        return None

    def on_qubits(self, state: Any, found: Conclusion, spare: bool) -> Prepared:
        return from_gates(state.to_circuit(), state.sites, spare, state)
