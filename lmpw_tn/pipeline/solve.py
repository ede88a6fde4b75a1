"""One solve from start to end: its checks, its clock, and what its result records."""

from __future__ import annotations

import platform
import sys
import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..core.engine import Engine
from ..core.maximally_mixed import MaximallyMixedState
from ..core.options import Options
from ..core.problem import Problem
from ..core.result import Result, origin_of
from ..core.symmetries import symmetries_of
from ..operators.matrices import has_terms
from ..stabilizer.logical import logical_problem
from ..support import costs
from ..support.clock import Clock, OutOfTime
from ..support.errors import DeviceError, InputError
from ..support.interrupts import safe_interrupts
from ..support.run import SILENT, Run
from ..support.threads import thread_limit
from ..support.version import __version__
from .certify import certified, check_certifiable
from .choice import better_backend, in_place_of_usual
from .energy import at_energy
from .feasibility import check_feasible
from .identities import checked
from .infinite import with_correlation_length, with_densities
from .initial import with_initial
from .last_resort import maximally_mixed_result
from .measured import check_measured, with_whole_covariance
from .occupation import binding_cutoff
from .ranges import within_ranges
from .routing import engine_class, make_engine, naming_other_backends
from .schedules import follow_schedule, starting_mu
from .sharp import with_sharp_charges
from .unused import unused_messages, unused_options

_LIBRARIES = ("numpy", "scipy", "numba", "quimb", "qiskit", "qiskit_aer", "cvxpy", "stim")


def solve_problem(problem: Problem, options: Options, run: Run = SILENT, shared: Collection[str] = ()) -> Result:
    """`shared` options are meant for other solves too, so that this one need not use them.

    A KeyboardInterrupt carries the best result so far as its `result`, or None.
    """
    if not options.certify:
        return _solved(problem, options, run, shared)
    held = with_initial(problem, options)[0]
    check_certifiable(held)
    # The solve gets half of a time limit, and the proofs all that it leaves.
    result = _solved(problem, replace(options, time_limit=options.time_limit and options.time_limit / 2), run, shared)
    result.options |= {"time_limit": options.time_limit} if options.time_limit else {}
    try:
        with safe_interrupts(), thread_limit(options.threads):
            return certified(held, result, options, run)
    except KeyboardInterrupt as interrupt:
        result.messages.insert(0, "the proof was interrupted, so this result is not certified.")
        interrupt.result = result  # type: ignore[attr-defined]
        raise


def _solved(problem: Problem, options: Options, run: Run, shared: Collection[str]) -> Result:
    began = time.perf_counter()
    given, (problem, options) = options, with_initial(problem, options)
    clock = Clock(options.time_limit, closing := _closing_seconds(problem))
    _check_request(options)
    check_measured(problem, options, engine_class(options.backend).ground_only)
    solved = with_densities(problem)
    work = _Work(solved, options)
    if options.time_limit is not None:
        clock.last_resort = work.last_resort

    def recorded(result: Result, *first: str) -> Result:
        unused = {name: why for name, why in unused_options(options, result).items() if name not in shared}
        notes = [*solved.notes] if work.engine is None else _notes(solved, work.engine, result, run)
        result = with_correlation_length(result) if problem.cell else result
        result.messages = [*first, *result.messages, *notes, *unused_messages(unused)]
        result.problem = problem.to_dict()
        accuracy = (work.engine.options if work.engine else options).accuracy
        result.options = replace(given, seed=work.seed, accuracy=accuracy).to_dict()
        result.versions = versions()
        result.seconds = time.perf_counter() - began
        if result.state is not None:
            result.state.positions, result.state.origin = problem.positions, origin_of(result, problem)
        return with_whole_covariance(result)

    def finish(result: Result) -> Result:
        return checked(solved, work.described(result))

    try:
        with safe_interrupts(), clock.running():
            result = finish(work.result(replace(run, clock=clock, finish=finish)))
        if result.converged or not clock.expired:
            return recorded(result)
    except OutOfTime:
        with thread_limit(1):
            result = clock.stop()
    except DeviceError as error:
        draft = clock.stop()
        error.result = draft and recorded(draft, _cut_short("the sampler failed", draft))
        raise
    except KeyboardInterrupt as interrupt:
        with safe_interrupts():
            draft = clock.stop(interrupted=True)
        interrupt.result = draft and recorded(draft, _cut_short("the solve was interrupted", draft))  # type: ignore[attr-defined]
        raise
    advice = "" if result.converged else " Raise --time-limit. With --checkpoint, a later run goes on from here."
    cause = f"the time limit of {options.time_limit:g} s was reached"
    if clock.ends_early:
        cause += f", with the {closing:.2g} s that were kept to put so large a result together"
    return recorded(result, _cut_short(cause, result) + advice)


class _Work:
    """A problem with ranges is solved as several without. `engine` is that of the latest, once one is chosen."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self.engine: Engine | None = None

    @property
    def seed(self) -> int | None:
        return (self.engine.options if self.engine else self._options).seed

    def last_resort(self) -> Result:
        backend = self.engine.name if self.engine else self._options.backend
        result = maximally_mixed_result(self._problem, self._options, backend)
        return replace(result, details={"error_kind": "estimate"})

    def described(self, result: Result) -> Result:
        """The result with the kind of its errors, and that of its lower bound on the ground energy."""
        assert self.engine is not None
        kind = "standard" if result.shots else self.engine.error_kind
        lower = "proved" if self.engine.proves_lower_bound(result.temperature) else "estimated"
        return replace(result, details=result.details | {"error_kind": kind, "lower_bound": lower})

    def result(self, run: Run) -> Result:
        engine = self.engine = make_engine(self._problem, self._options, run.inner())
        assert run.clock is not None
        run.clock.shortcuts, threads = engine.shortcuts, engine.blas_threads or self._options.threads
        with naming_other_backends(engine.problem, self._options, engine.name), thread_limit(threads):
            if not self._problem.ranges:
                return self._solve(engine, self._problem, run)
            return within_ranges(self._problem, self._options, run, self._attempt)

    def _attempt(self, problem: Problem, options: Options, run: Run) -> Result:
        self.engine = make_engine(problem, replace(options, seed=self.seed), run)
        return self._solve(self.engine, problem, run)

    def _solve(self, engine: Engine, problem: Problem, run: Run) -> Result:
        held = engine.problem
        start = None if engine.options.warm_start else starting_mu(problem, engine.options, 1.0)
        if start is not None and held.sharp:
            engine.options = replace(engine.options, initial_mu=start[np.isin(problem.names, held.names)].tolist())
        logical = logical_problem(problem)
        check_feasible(logical or problem, spins=logical is None and problem.period is None)
        if held.sharp:
            check_feasible(held)

        def finish(result: Result) -> Result:
            return with_sharp_charges(in_place_of_usual(engine, self._options, result), problem, held)

        follow = follow_schedule if engine.options.energy is None else at_energy
        return finish(follow(engine, run.finishing(finish)))


def versions() -> dict[str, str]:
    """Those of this package, of Python, and of the libraries that have been loaded."""
    loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {"lmpw_tn": __version__, "python": platform.python_version(), **loaded}


def _closing_seconds(problem: Problem) -> float:
    """The time to put a result together, which counts with thousands of targets or many thousands of sites.

    The errors of μ take two diagonalisations of a matrix over the targets, and the others a few passes over all terms.
    """
    terms = sum(len(own.terms) for own in (problem.hamiltonian, *problem.charges.values()) if has_terms(own))
    return 2 * costs.WITH_VECTORS * len(problem.names) ** 3 / costs.DENSE_SPEED + costs.CLOSING_TERM * terms


def _cut_short(cause: str, result: Result) -> str:
    verdict = "It is as accurate as asked" if result.converged else "It falls short of what was asked"
    return f"{cause}, so this is the best result so far, with its own errors. {verdict}."


def _notes(problem: Problem, engine: Engine, result: Result, run: Run) -> list[str]:
    """What the problem, the backend, a warm start and a resumed checkpoint would otherwise leave unsaid."""
    notes = [*engine.problem.notes, *engine.notes, *(run.load("notes") or ())]
    if isinstance(result.state, MaximallyMixedState):  # nothing was solved, and no time is left to look further
        return notes
    notes[:0] = [*better_backend(engine, result), *binding_cutoff(problem, result, engine.options.accuracy)]
    if len(symmetries_of(engine.problem).directions) < len(engine.problem.names):
        notes.append("the charges with a target are dependent, so many μ give the same state. This is one of them.")
    if engine.ground_only and (engine.options.temperature or engine.options.temperatures):
        notes.append(f"--backend {engine.name} solves the ground-state problem, so the temperature is 0.")
    if engine.options.warm_start and engine.problem.names and result.temperature:
        role = "The shots only confirm that μ, or correct it for a bias" if result.shots else "The backend began there"
        notes.append(
            f"the warm start solved this problem classically: it computed μ from the logical qubits alone. {role}."
        )
    return notes


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"{problem!r:.60} is not a Problem. Build one with Problem, heisenberg or stabilizer_problem.")


def _check_request(options: Options) -> None:
    ground_only = engine_class(options.backend).ground_only
    if ground_only and options.energy is not None:
        raise InputError(f"--backend {options.backend} has no thermal states, so it cannot take --energy. Use exact.")
    if not (ground_only or options.epsilon or options.temperatures) and options.temperature is options.energy is None:
        raise InputError("neither a temperature nor epsilon is given. Add --temperature 0.1, or --epsilon 1e-3.")
    if options.method != "auto" and (options.temperature == 0 or ground_only):
        raise InputError(
            f"method = {options.method!r} needs a thermal state, which temperature 0 and --backend sdp have not. "
            "Use --method auto, or another backend with a temperature or --epsilon."
        )
