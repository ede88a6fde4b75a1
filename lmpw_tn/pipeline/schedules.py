"""Which temperatures a solve visits: one, a curve, those that reach an ε, or T = 0."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.backend import Backend
from ..core.engine import Engine
from ..core.options import Options
from ..core.problem import Problem
from ..core.result import Result, curve_row, history_row, with_free_charges
from ..solvers.ascent import Ascent, ascend
from ..stabilizer.warm_start import warm_start
from ..support import checks
from ..support.errors import InputError, suggest
from ..support.run import Run
from .assemble import ground_result, thermal_result, with_residuals
from .free_charges import with_all_charges
from .measured import with_noise_in_rows
from .response import response_at


def follow_schedule(engine: Engine, run: Run) -> Result:
    options = engine.options
    if engine.ground_only or options.temperature == 0:
        return at_zero(engine, run)
    if options.epsilon is None:
        with_noise = partial(with_noise_in_rows, engine.problem)
        return with_noise(_at_temperatures(engine, run.finishing(with_noise)))
    return _within_epsilon(engine, options.epsilon, run)


def starting_mu(problem: Problem, options: Options, temperature: float) -> np.ndarray | None:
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


def at_zero(engine: Engine, run: Run) -> Result:
    finish = partial(ground_result, engine.problem, engine.name)
    return finish(engine.ground(run.finishing(finish)))


def solve_at(engine: Engine, temperature: float, previous: Result | None, run: Run) -> Result:
    """The result at one temperature. The paper's methods go on from the μ of the `previous` one."""
    options, run = engine.options, run.scoped(f"T={temperature!r}")
    backend = engine.solving(temperature, run.finishing(partial(draft_of, options)))
    start = starting_mu(engine.problem, options, temperature)
    if previous is not None and not options.warm_start and (options.method != "auto" or previous.shots):
        start = np.array([previous.mu[name] for name in engine.problem.names])
    return solve_with(backend, options, start, run)


def solve_with(backend: Backend, options: Options, start: np.ndarray | None, run: Run) -> Result:
    def concluded(ascent: Ascent) -> Result:
        return thermal_result(backend, options.method, ascent, backend.conclude(ascent.evaluation))

    return concluded(_ascent(backend, options, start, run.finishing(concluded)))


def _ascent(backend: Backend, options: Options, start: np.ndarray | None, run: Run) -> Ascent:
    """A backend that has found μ itself has offered its drafts, and keeps its own work in the checkpoint."""
    return ascend(backend, options, start, replace(run.inner(), store=None) if backend.drafts else run)


def draft_of(options: Options, backend: Backend) -> Result:
    """The result of a backend that was offered by `Engine.solving`, without any further work."""
    start = backend.start()
    assert start is not None
    conclusion = backend.conclude(backend.evaluate(start))
    problem, final = backend.problem, conclusion.evaluation
    row = history_row(problem, backend.temperature, final, 0) | {"shots": 0}
    met = row["gradient_norm"] <= (options.tolerance or 10 * final.resolution)
    ascent = Ascent(final, [row], None) if met else Ascent.unfinished(final, [row])
    return thermal_result(backend, options.method, ascent, conclusion)


def _at_temperatures(engine: Engine, run: Run) -> Result:
    """The result is that of `temperature`, or else of the lowest of `temperatures`."""
    listed = list(engine.options.temperatures or ())
    temperature = engine.options.temperature or listed[-1]
    if not listed:
        return solve_at(engine, temperature, None, run)
    result = solve_at(engine, temperature, None, run.finishing(lambda draft: with_curve(draft, listed, {})))
    rows = {row["temperature"]: row for row in result.curve or ()}
    for other in listed if engine.samples else reversed(listed):  # a cooling to the lowest may give them all
        if other in rows:
            continue
        run.offer(partial(with_curve, result, listed, rows))
        scope = run.inner().scoped(f"curve T={other!r}")
        backend = engine.solving(other, scope)
        start = np.array([result.mu[name] for name in engine.problem.names]) if other == temperature else None
        ascent = _ascent(backend, engine.options, start, scope)
        found = with_residuals(backend, ascent, backend.conclude(ascent.evaluation))
        rows = {row["temperature"]: row for row in found.curve or ()} | rows
        if other not in rows:
            response = response_at(engine, backend, found, scope)
            row = curve_row(engine.problem, other, found.evaluation, response, found.mu_errors)
            rows[other] = with_free_charges(row, backend.watched(found.evaluation.mu))
        result.shots += backend.shots
        if ascent.complaint or not found.accurate:
            result.converged = False
            result.messages += [f"at T = {other:g}: {text}" for text in (ascent.complaint, *found.messages) if text]
    return with_all_charges(engine, with_curve(result, listed, rows), run)


def with_curve(result: Result, listed: list[float], rows: dict[float, dict[str, Any]]) -> Result:
    rows = {row["temperature"]: row for row in result.curve or ()} | rows
    result = replace(result, curve=[rows[temperature] for temperature in listed if temperature in rows])
    if missing := [f"{temperature:g}" for temperature in listed if temperature not in rows]:
        lacking = f"the curve has no row yet for T = {', '.join(missing)}."
        return replace(result, converged=False, messages=[*result.messages, lacking])
    return result


def _within_epsilon(engine: Engine, epsilon: float, run: Run) -> Result:
    options, paper = engine.options, epsilon / engine.problem.log_size
    if options.schedule == "paper" or not engine.knows_entropy:
        result = solve_at(engine, paper, None, run)
        if options.schedule != "paper":
            result.messages.append(
                f"The entropy is not known beforehand, so T is the paper's ε/(n ln d) = {paper:.4g}."
            )
        return result
    judged = partial(_judged_by_epsilon, epsilon)
    if options.method == "auto" and engine.prefers_ground(epsilon):
        return judged(at_zero(engine, run.finishing(judged)))
    return judged(_cool_until(engine, epsilon, run))


def _width(result: Result) -> float:
    return result.ground_energy_bounds[1] - result.ground_energy_bounds[0]


def _judged_by_epsilon(epsilon: float, result: Result) -> Result:
    if not result.converged or _width(result) <= epsilon:
        return result
    complaint = (
        f"the bounds are {_width(result):.3g} apart, more than epsilon = {epsilon:g}, because of "
        "the errors and the residual charges. Lower --tolerance or --accuracy, or raise --epsilon."
    )
    return replace(result, converged=False, messages=[*result.messages, complaint])


def _cool_until(engine: Engine, epsilon: float, run: Run) -> Result:
    """The bounds are T·S apart and S falls with T, so scaling T by ε/width is always enough."""
    coldest = 0.5 * epsilon / engine.problem.log_size
    temperature = max(engine.problem.hamiltonian.coupling, coldest)
    result: Result | None = None
    history: list[dict] = []

    def narrower(earlier: Result | None, draft: Result) -> Result:
        best = min(draft, earlier or draft, key=_width)
        return replace(best, converged=best.converged and _width(best) <= epsilon)

    while True:
        result = solve_at(engine, temperature, result, run.finishing(partial(narrower, result)))
        history += [row | {"iteration": len(history) + k} for k, row in enumerate(result.history)]
        if _width(result) <= epsilon or temperature <= coldest or not result.converged:
            result.history, result.iterations = history, len(history) - 1
            return result
        enough = 0.9 * epsilon / _width(result)
        temperature = max(coldest, temperature * max(enough, min(0.5, math.sqrt(enough)), 0.1))
