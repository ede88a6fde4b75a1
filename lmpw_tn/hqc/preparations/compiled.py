"""The purification of tn, fitted by a shallow circuit on a line of sites and ancillas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.backend import Conclusion
from ...core.options import Options
from ...core.problem import Problem
from ...operators.terms import Operator
from ...support import fitted, limits
from ...support.errors import InputError, LimitError
from ..circuits.brickwork import Brickwork
from ..circuits.gates import Gates
from ..prepared import Prepared
from ..state import CircuitState
from .base import Bias, ClassicalPreparer

_MOST_ITERATIONS = 3000
_EXACT_SITES = 6
"""Up to here `auto` takes the exact purification."""
_CODE_SITES = 12
"""A larger code has no shallow circuit on a line."""
_DENSE_QUBITS = 18


class CompiledGates(ClassicalPreparer):
    name, source = "compiled", "tn"
    has_network = exported = True
    automatic = False
    usual_layers = 7

    def __init__(self, problem: Problem, temperature: float, options: Options) -> None:
        super().__init__(problem, temperature, options)
        self._bricks = Brickwork(problem.sites, self.layers)
        self._fitted: bytes | None = None
        """The μ of the present circuit."""
        self._fidelity = 0.0
        self._reference: Any = None

    @classmethod
    def suits(cls, problem: Problem, needs_gates: bool, classical: str) -> bool:
        return needs_gates and problem.sites > _EXACT_SITES and (problem.code is None or problem.sites <= _CODE_SITES)

    @classmethod
    def obstacle(cls, problem: Problem, options: Options) -> InputError | None:
        if (layers := options.layers or cls.usual_layers) % 2 == 0 or not 3 <= layers <= limits.MAX_BRICK_LAYERS:
            return LimitError(
                f"preparation = 'compiled' takes an odd number of layers from 3 to {limits.MAX_BRICK_LAYERS}, "
                f"not {layers}."
            )
        if cls.source_takes(problem):
            return None
        return LimitError(f"preparation = 'compiled' needs terms with an MPO bond of at most {limits.MAX_MPO_BOND}.")

    def on_qubits(self, state: Any, found: Conclusion, spare: bool) -> Prepared:
        """Each site is followed by its ancilla. The fit goes on from the circuit of the previous μ."""

        def tick(fidelity: float) -> None:
            self.report(f"fitting the circuit, fidelity {fidelity:.4f}")

        if (key := found.evaluation.mu.tobytes()) != self._fitted:
            target = [array.reshape(len(array), 4, -1) for array in state.root_arrays()]
            size = 16.0 * len(self._bricks.places) * 2**self._bricks.layers * max(map(len, target))
            limits.check_memory(size, "the fit of this circuit", "Lower --layers or --max-bond.")
            effort = 1.0 if self._fitted is None else 0.3  # a later fit starts close to its goal
            self._fidelity = self._bricks.fit(target, int(effort * _MOST_ITERATIONS), fitted.BRICK_GAIN / effort, tick)
            self._fitted = key
        self._reference, width = state, 2 * state.sites
        gates, wires = Gates(width, self._bricks.gates()), (2 * np.argsort(state.order)).tolist()
        method = "statevector" if width <= _DENSE_QUBITS else "matrix_product_state"
        return Prepared(gates, wires, width if spare else None, method, CircuitState(gates, wires), not found.accurate)

    def known_bias(self, prepared: Prepared, operators: Sequence[Operator]) -> Bias:
        assert prepared.state is not None
        values = [prepared.state.measure(operator) - self._reference.measure(operator) for operator in operators]
        doubt = fitted.OBSERVABLE_MARGIN * self.options.accuracy * np.array([operator.spread for operator in operators])
        return Bias(np.array(values), doubt, {"fidelity": self._fidelity})

    def memory(self) -> dict[str, Any]:
        fitted_at = None if self._fitted is None else np.frombuffer(self._fitted)
        return {"unitaries": self._bricks.unitaries, "mu": fitted_at, "fidelity": self._fidelity}

    def recall(self, memory: dict[str, Any]) -> None:
        self._bricks.unitaries, self._fidelity = memory["unitaries"], memory["fidelity"]
        self._fitted = None if memory["mu"] is None else memory["mu"].tobytes()
