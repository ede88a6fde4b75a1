"""The backend that `auto` picks by predicted time, and what a result owes to the backend that it replaces."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ..core.engine import Engine, automatic_backend, backends_for, engine_named
from ..core.options import Options
from ..core.problem import Problem, upside_down
from ..core.result import Result
from ..core.state import State
from ..solvers.sensitivity import learns_couplings
from ..support import limits
from ..support.run import SILENT, Run

_QUICK = 0.3
"""The usual backend keeps a problem that should take it less than this many seconds."""
_WORTH_NAMING = 7200
"""Advice names no backend that should take more seconds than this."""


def _is_listable(problem: Problem) -> bool:
    """Whether a backend that lists basis states could take it. Otherwise there is nothing to compare."""
    return problem.fits(2 ** (limits.MAX_LANCZOS_QUBITS if problem.sharp else 34))


def _rivals(problem: Problem, options: Options, name: str) -> dict[str, float]:
    """The predicted seconds of the other backends that would reach the accuracy."""
    kinds, listable = map(engine_named, backends_for(problem)), _is_listable(problem)
    others = {kind.name: kind for kind in kinds if kind.name != name and (listable or kind.takes_any_size)}
    times = {other: kind.seconds(problem, options) for other, kind in others.items()}
    return {other: seconds for other, seconds in times.items() if seconds < math.inf}


def fastest_backend(problem: Problem, options: Options, run: Run) -> str:
    """The usual backend for this kind of problem, unless another should be faster.

    A bond cap asks for a network, and a checkpoint from before such predictions holds the usual backend's work.
    """
    usual = automatic_backend(problem, options)
    bound = options.max_bond is not None or run.resumes_usual_backend
    if bound or problem.fits(limits.AUTO_EXACT_DIMENSION):
        return usual
    kind = engine_named(usual)
    if not _is_listable(problem):  # a long chain stays, and so does a problem for which there is no rival
        stays = kind.seconds_to_keep(problem) or not _rivals(problem, options, usual)
        if stays or not kind.has_network(None):
            return usual
    seconds = kind.seconds(problem, options)
    if seconds <= _QUICK or (seconds < math.inf and seconds <= kind.seconds_to_keep(problem)):
        return usual
    times = {usual: seconds} | _rivals(problem, options, usual)
    if run.resumes_before_qmc:
        times.pop("qmc", None)
    return min(times, key=times.__getitem__)


def in_place_of_usual(engine: Engine, options: Options, result: Result) -> Result:
    """The result with the keys of `details` and the methods of the state that the usual backend would have given."""
    problem = engine.problem
    if options.backend != "auto" or problem.fits(limits.AUTO_EXACT_DIMENSION):
        return result
    if not (engine.takes_any_size or _is_listable(problem)):
        return result
    if (kind := engine_named(automatic_backend(problem, options))).name == engine.name:
        return result

    @cache
    def usual_state() -> State:
        sign, own = math.copysign(1, result.temperature), replace(options, time_limit=None, temperatures=None)
        usual = kind(problem if sign > 0 else upside_down(problem), own)
        if not result.temperature:
            found = usual.ground(SILENT)
            states = [level.state() for level in found.levels]
            return states[0].mixed(found.weights, states)
        backend = usual.precise_states(abs(result.temperature))
        state = backend.conclude(backend.evaluate(sign * np.array([result.mu[name] for name in problem.names]))).state
        assert state is not None
        return state

    if result.state is not None and kind.own_state_members:
        result.state.borrow(kind.own_state_members, usual_state)
    return replace(result, details=kind.neutral_details | result.details)


def better_backend(engine: Engine, result: Result) -> list[str]:
    """Advice for a result whose error is above the accuracy, if another backend should have a far smaller one."""
    problem, options = engine.problem, engine.options
    error = max(result.errors["energy"], result.errors["free_energy"] or 0.0) / problem.energy_unit
    if result.converged or result.shots or error <= options.accuracy or learns_couplings(problem):
        return []
    accuracy = max(float(options.accuracy), float(f"{min(error / 3, 1e-3):.0e}"))
    times = _rivals(problem, replace(options, accuracy=accuracy, time_limit=None), engine.name)
    exact_enough = {name: seconds for name, seconds in times.items() if not engine_named(name).has_network(None)}
    if not exact_enough or (seconds := min(exact_enough.values())) > _WORTH_NAMING:
        return []
    name = min(exact_enough, key=exact_enough.__getitem__)
    reach = "up to rounding" if engine_named(name).error_kind == "rounding" else f"to --accuracy {accuracy:g}"
    return [
        f"--backend {name} should solve this {reach}, in about {float(f'{max(seconds, 1):.1g}'):,.0f} s of one core."
    ]
