"""One solve from start to end: picks the backend, the temperatures and the starting μ."""

from __future__ import annotations

import math
import platform
import sys
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from . import checks
from ._version import __version__
from .assemble import ground_result, thermal_result
from .backend import Engine
from .engines import make_engine
from .errors import InputError, suggest
from .feasibility import check_feasible
from .interrupts import safe_interrupts
from .options import Options
from .problem import Problem
from .result import Result, curve_row
from .routing import naming_other_backends
from .run import SILENT, Run
from .solvers.ascent import ascend
from .stabilizer.logical import logical_problem
from .stabilizer.warm_start import warm_start

_LIBRARIES = ("numpy", "scipy", "numba", "quimb", "qiskit", "qiskit_aer", "cvxpy", "stim")


def solve_problem(problem: Problem, options: Options, run: Run = SILENT) -> Result:
    began = time.perf_counter()
    _check_request(problem, options)
    engine = make_engine(problem, options, run)
    advice = naming_other_backends(problem, options, engine.name)
    with advice, safe_interrupts(), thread_limit(engine.blas_threads or options.threads):
        result = _dispatch(engine, run)
    result.messages += _notes(engine, result, run)
    result.problem = problem.to_dict()
    result.options = engine.options.to_dict()
    result.versions = {"lmpw_tn": __version__, "python": platform.python_version()}
    result.versions |= {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    result.seconds = time.perf_counter() - began
    return result


def _notes(engine: Engine, result: Result, run: Run) -> list[str]:
    """What the model, the backend, a warm start and a resumed checkpoint would otherwise leave unsaid."""
    notes = [*engine.problem.notes, *engine.notes, *(run.load("notes") or ())]
    if engine.options.warm_start and engine.problem.names and result.temperature:
        role = "The shots only confirm that μ, or correct it for a bias" if result.shots else "The backend began there"
        notes.append(
            f"the warm start solved this problem classically: it computed μ from the logical qubits alone. {role}."
        )
    return notes


def thread_limit(threads: int | None) -> AbstractContextManager[object]:
    if threads is None:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(threads, user_api="blas")


def _dispatch(engine: Engine, run: Run) -> Result:
    problem, options = engine.problem, engine.options
    logical = logical_problem(problem)
    check_feasible(logical or problem, spins=logical is None)
    if engine.name == "sdp" or options.temperature == 0:
        result = ground_result(problem, engine.name, engine.ground(run))
        if options.temperature or options.temperatures:
            result.messages.append("--backend sdp solves the ground-state problem, so the temperature is 0.")
        return result
    return _at_temperatures(engine, run) if options.epsilon is None else _within_epsilon(engine, options.epsilon, run)


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"{problem!r:.60} is not a Problem. Build one with Problem, heisenberg or stabilizer_problem.")


def _check_request(problem: Problem, options: Options) -> None:
    if options.backend != "sdp" and options.temperature is None and not (options.epsilon or options.temperatures):
        raise InputError("neither a temperature nor epsilon is given. Add --temperature 0.1, or --epsilon 1e-3.")
    if options.method != "auto" and (options.temperature == 0 or options.backend == "sdp"):
        raise InputError(
            f"method = {options.method!r} needs a thermal state, which temperature 0 and --backend sdp have not. "
            "Use --method auto, or another backend with a temperature or --epsilon."
        )
    if not options.warm_start:
        _starting_mu(problem, options, 1.0)


def _starting_mu(problem: Problem, options: Options, temperature: float) -> np.ndarray | None:
    if options.warm_start:
        return warm_start(problem, temperature, options.tolerance)
    given = options.initial_mu
    if isinstance(given, Mapping):
        given = {checks.known_name(name, problem.charges) or name: value for name, value in given.items()}
        for name in given:
            if name not in problem.targets and (given[name] or name not in problem.charges):
                raise InputError(f"initial_mu names {name!r}, which has no target. {suggest(name, problem.names)}")
        return np.array([given.get(name, 0.0) for name in problem.names], float)
    if given is not None and len(given) != len(problem.names):
        raise InputError(
            f"initial_mu has {len(given)} values, but {len(problem.names)} charges have a target. "
            f"Give one for each of {', '.join(problem.names) or 'them'}, in that order."
        )
    return None if given is None else np.array(given, float)


def _solve_at(engine: Engine, temperature: float, previous: Result | None, run: Run) -> Result:
    """The paper's methods go on from the `previous` temperature's μ. `auto` has the backend's own start."""
    problem, options = engine.problem, engine.options
    run = run.scoped(f"T={temperature!r}")
    backend = engine.thermal(temperature, run)
    start = _starting_mu(problem, options, temperature)
    if previous is not None and not options.warm_start and (options.method != "auto" or previous.shots):
        start = np.array([previous.mu[name] for name in problem.names])
    ascent = ascend(backend, options, start, run)
    return thermal_result(backend, options.method, ascent, backend.conclude(ascent.evaluation))


def _at_temperatures(engine: Engine, run: Run) -> Result:
    """The result is that of `temperature`, or else of the lowest of `temperatures`."""
    listed = list(engine.options.temperatures or ())
    temperature = engine.options.temperature or listed[-1]
    result = _solve_at(engine, temperature, None, run)
    if not listed:
        return result
    rows = {row["temperature"]: row for row in result.curve or ()}
    for other in listed:
        if other in rows:
            continue
        backend = engine.thermal(other, run.scoped(f"curve T={other!r}"))
        start = np.array([result.mu[name] for name in engine.problem.names]) if other == temperature else None
        ascent = ascend(backend, engine.options, start, run.scoped(f"curve T={other!r}"))
        conclusion = backend.conclude(ascent.evaluation)
        rows[other] = curve_row(engine.problem, other, conclusion.evaluation, backend.hessian(ascent.evaluation.mu))
        result.shots += backend.shots
        if ascent.complaint or not conclusion.accurate:
            result.converged = False
            result.messages += [
                f"at T = {other:g}: {text}" for text in (ascent.complaint, *conclusion.messages) if text
            ]
    result.curve = [rows[other] for other in listed]
    return result


def _within_epsilon(engine: Engine, epsilon: float, run: Run) -> Result:
    problem, options = engine.problem, engine.options
    paper = epsilon / problem.log_size
    if options.schedule == "paper" or engine.name in ("hqc", "custom"):
        result = _solve_at(engine, paper, None, run)
        if options.schedule != "paper":
            result.messages.append(
                f"The entropy is not known beforehand, so T is the paper's ε/(n ln d) = {paper:.4g}."
            )
        return result
    if options.method == "auto" and engine.prefers_ground(epsilon):
        result = ground_result(problem, engine.name, engine.ground(run))
    else:
        result = _cool_until(engine, epsilon, run)
    low, high = result.ground_energy_bounds
    if result.converged and high - low > epsilon:
        result.converged = False
        result.messages.append(
            f"the bounds are {high - low:.3g} apart, more than epsilon = {epsilon:g}, because of the errors and "
            "the residual charges. Lower --tolerance or --accuracy, or raise --epsilon."
        )
    return result


def _cool_until(engine: Engine, epsilon: float, run: Run) -> Result:
    """The bounds are T·S apart and S falls with T, so scaling T by ε/width is always enough."""
    coldest = 0.5 * epsilon / engine.problem.log_size
    temperature = max(engine.problem.energy_scale, coldest)
    result = None
    history: list[dict] = []
    while True:
        result = _solve_at(engine, temperature, result, run)
        history += [row | {"iteration": len(history) + k} for k, row in enumerate(result.history)]
        low, high = result.ground_energy_bounds
        if high - low <= epsilon or temperature <= coldest or not result.converged:
            result.history, result.iterations = history, len(history) - 1
            return result
        enough = 0.9 * epsilon / (high - low)
        temperature = max(coldest, temperature * max(enough, min(0.5, math.sqrt(enough)), 0.1))
