"""The weight of a solve's state in the code space, for codes too large for the projector to be written as terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..core.result import Result
from ..core.state import Mixture, State
from ..models.codes import Code
from ..models.paulis import term_of
from ..models.syndromes import Syndromes
from ..operators import sites
from ..support import limits
from ..support.quimb_import import load_quimb
from .jobs import make_backend


def measure_code_space(problem: Problem, result: Result, options: Mapping[str, Any]) -> float | None:
    """For the `result` of these keywords of `solve`, which gains a message where the value needs one."""
    code = problem.code
    if result.backend == "hqc" and not callable(options.get("backend")):
        return _sampled(problem, result, options)
    if result.backend == "stabilizer":  # its state is this distribution of syndromes
        return Syndromes.at(code.relations, code.weights, result.temperature).code_space_weight
    weight = None if result.shots else _of_state(code, result.state)
    if weight is None:
        result.messages.append("code_space_weight is None, because this backend gives no state of its own to measure.")
    return weight


def _sampled(problem: Problem, result: Result, options: Mapping[str, Any]) -> float:
    kept = {field.name for field in fields(Options)} - {"temperature", "temperatures", "epsilon"}
    settings = {name: value for name, value in options.items() if name in kept} | {"seed": result.options["seed"] + 1}
    backend: Any = make_backend(problem, result.temperature, **settings)
    weight, error = backend.code_space_weight(np.array([result.mu[name] for name in problem.names]))
    result.shots += backend.shots
    result.messages.append(
        f"code_space_weight = {weight:.4g} ± {error:.1e} comes from {backend.shots:,} further shots, each of which "
        "reads all the checks. Any noise also acts on the gates that bring them into one basis."
    )
    return weight


def _of_state(code: Code, state: State | None) -> float | None:
    if isinstance(state, Mixture):
        parts = [_of_state(code, part) for part in state.states]
        return None if None in parts else float(np.dot(state.weights, np.array(parts)))
    if hasattr(state, "arrays"):
        return _of_chain(code, state)
    if state is None or 2**code.qubits > limits.MAX_MATRIX_DIMENSION:
        return None
    matrix = state.to_numpy()
    for check in code.independent:
        matrix = code.operator([(0.5, code.logical(())), (0.5, check)]).to_scipy() @ matrix
    return float(np.trace(matrix).real)


def _of_chain(code: Code, state: Any) -> float:
    """The squared norm of the matrix product state after each check's projector (1 + S)/2."""
    load_quimb()
    from quimb.tensor import MatrixProductState

    arrays = [array.reshape(len(array), -1, array.shape[-1]) for array in state.arrays()]
    chain = MatrixProductState([arrays[0][0], *arrays[1:-1], arrays[-1][..., 0]], shape="lpr")
    places, ancilla = np.argsort(state.order).tolist(), np.eye(arrays[0].shape[1] // 2)
    for check in code.independent:
        image = chain * check.sign.real
        for j, k in term_of(check):
            image.gate_(np.kron(sites.basis(2)[k], ancilla), places[j], contract=True)
        chain = chain.add_MPS(image, compress=True, cutoff=1e-14, cutoff_mode="rsum2") / 2
    return min(1.0, float(abs(chain.norm()) ** 2))
