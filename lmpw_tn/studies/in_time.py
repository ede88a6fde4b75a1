"""The public jobs in real time, with their files and progress."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.evolution import Evolution
from ..core.options import SPECTRUM_ACCURACY, Options, default
from ..core.problem import Problem
from ..core.product_state import ProductState, site_names
from ..core.result import Result
from ..core.state import State
from ..core.times import real_numbers
from ..io.checkpoint import Checkpoint
from ..io.problem_files import SAVED_SUFFIXES, build_problem
from ..io.result_files import load
from ..pipeline.correlations import any_operator, correlate, probe_for, spectrum_of
from ..pipeline.evolve import evolve_state
from ..pipeline.in_time import Uncertainty, check_backend, check_finite
from ..pipeline.solve import check_problem
from ..support import checks
from ..support.errors import InputError, suggest
from ..support.progress import reporting
from ..support.run import Run
from ..support.text_files import blaming
from .jobs import FilePath, check_paths, write_files

_STATE_OPTIONS = ("backend", "accuracy", "max_bond", "time_limit", "threads", "seed", "checkpoint", "progress", "quiet")


def evolve(
    problem: Problem,
    initial: Any,
    times: Any,
    sites: Any = None,
    *,
    output: FilePath = None,
    plot: FilePath = None,
    checkpoint: FilePath = None,
    quiet: bool = True,
    json: bool = False,
    progress: Callable[[str, float | None], None] | None = None,
    **options: Any,
) -> Evolution:
    """Move a state in time under the Hamiltonian of a problem, and follow all its charges.

    Parameters:
        problem: A finite `Problem`. Its targets play no part.
        initial: A product state such as "+x +y -z", or a solved state: a result, its state, or the file of either. That
            may be of another Hamiltonian on the same sites.
        times: The times, in any order and of either sign.
        sites: Those whose density matrix is wanted.
        output, plot: The files in which to save the result, and its figure.
        checkpoint: A file in which the work is saved as it goes, and from which it resumes.
        quiet: With False, progress is shown on standard error.
        json: This concerns the command line only.
        progress: A function that receives each message and the fraction that is done, in place of that display.
        options: Any of backend, accuracy, max_bond, time_limit, threads and seed.

    It returns an `Evolution`. A missed accuracy is no exception: see its `converged` and `accurate_until`.

    >>> pair = lt.heisenberg(2, charges={"first": "Z0"})
    >>> lt.evolve(pair, "+z -z", [0, np.pi / 4]).charges["first"].round(6)
    array([ 1., -1.])
    """
    check_problem(problem)
    check_finite(problem, "evolve")
    settings, moments = Options.from_keywords(options), real_numbers("times", times).ravel()
    state, described, error = _start(initial, problem)
    sites = sites.replace(",", " ").split() if isinstance(sites, str) else sites
    kept = [] if sites is None else state.checked_sites(sites)
    check_paths(output, plot, checkpoint)
    job = ["evolve", described, state.origin and state.origin.record, moments.tolist(), kept]
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), problem, settings, job)
    with reporting(progress, quiet) as report:
        try:
            found = evolve_state(problem, state, described, error, moments, kept, settings, Run(report, store))
        except KeyboardInterrupt as stop:
            write_files(getattr(stop, "result", None), store, output, plot)
            raise
    write_files(found, store, output, plot)
    return found


def _start(initial: Any, problem: Problem) -> tuple[State, str, Uncertainty]:
    """The state, a few words for it, and the error that its solve has left in it."""
    if isinstance(initial, os.PathLike) or (isinstance(initial, str) and initial.lower().endswith(SAVED_SUFFIXES)):
        initial = load(initial)
    if isinstance(initial, Evolution) or (isinstance(initial, Result) and initial.state is None):
        raise InputError("initial holds no state. Give a product state, or the result of a solve with its state.")
    if not isinstance(state := initial.state if isinstance(initial, Result) else initial, State):
        names = site_names(initial)
        return ProductState(names, problem.sites, problem.space), " ".join(names), Uncertainty()
    solved = _solved_problem(state, "evolve from a solved state")
    if state.sites != problem.sites or not state.space.agrees(problem.space, problem.sites):
        raise InputError(
            f"the initial state has {state.sites} sites of {state.space}, but the problem has {problem.sites} of "
            f"{problem.space}. Solve it on the same sites."
        )
    assert state.origin is not None
    return state, f"a solved state at T = {state.origin.record['temperature']:g}", Uncertainty.of(state, solved)


def _solved_problem(state: State, job: str) -> Problem:
    """The problem of which this is the solution."""
    if (origin := state.origin) is None:
        raise InputError(
            f"{job} needs to know the solve behind the state, and this one does not. Use the state of a result, "
            "or load the file of that result."
        )
    check_backend(origin.record["backend"], job)
    if origin.problem is None:
        with blaming("the problem of this state"):
            state.origin = origin = origin._replace(problem=build_problem(origin.record["problem"], Path())[0])
    check_finite(origin.problem, job)
    return origin.problem


@contextmanager
def _running(
    state: State, problem: Problem, job: list[Any], accuracy: float | None, given: Mapping[str, Any]
) -> Iterator[tuple[Options, Run]]:
    """The bond cap and the threads are those of the solve unless they are given, and so is an `accuracy` of None."""
    assert state.origin is not None
    for name in given.keys() - _STATE_OPTIONS:
        raise InputError(f"{name!r} is not an option of {job[0]}. {suggest(name, _STATE_OPTIONS)}")
    solved, given = state.origin.record["options"], {name: own for name, own in given.items() if own is not None}
    inherited = {name: solved.get(name) for name in ("max_bond", "threads")}
    inherited["accuracy"] = default(accuracy or solved.get("accuracy") or Options().accuracy)
    checkpoint, progress, quiet = given.pop("checkpoint", None), given.pop("progress", None), given.pop("quiet", True)
    options = Options.from_keywords(inherited | given)
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), problem, options, [*job, state.origin.record])
    try:
        with reporting(progress, quiet) as report:
            yield options, Run(report, store)
    finally:
        if store is not None:
            store.write()


def time_correlation(state: State, a: Any, b: Any, times: Any, **given: Any) -> tuple[np.ndarray, np.ndarray]:
    problem, moments = _solved_problem(state, "time_correlation"), real_numbers("times", times)
    first, second = any_operator(a, "the operator a", state), any_operator(b, "the operator b", state)
    job = ["time_correlation", repr(first.terms), repr(second.terms), moments.tolist()]
    with _running(state, problem, job, None, given) as (options, run):
        return correlate(state, problem, first, second, moments, options, run)


def spectrum(
    state: State, letter: str, k: Any, omega: Any, width: float, **given: Any
) -> tuple[np.ndarray, np.ndarray]:
    problem, frequencies = _solved_problem(state, "spectrum"), real_numbers("omega", omega)
    probe, shape = probe_for(state, letter, k, frequencies, checks.positive("width", width))
    job = ["spectrum", repr(probe.operators[0].terms), probe.width, np.ravel(np.asarray(k, float)).tolist()]
    with _running(state, problem, job, SPECTRUM_ACCURACY, given) as (options, run):
        values, errors = spectrum_of(state, problem, probe, options, run)
    return values.reshape(shape + frequencies.shape), errors.reshape(shape + frequencies.shape)
