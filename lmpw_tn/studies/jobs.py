"""The public entry points: a solve with its files and progress, and a bare backend."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core.backend import Backend
from ..core.evolution import Evolution
from ..core.options import Options
from ..core.problem import Problem
from ..core.result import Result
from ..io.atomic import check_writable
from ..io.checkpoint import Checkpoint
from ..io.circuit_files import write_circuit
from ..io.result_files import save, state_path
from ..pipeline.routing import make_engine, naming_other_backends, with_circuit
from ..pipeline.solve import check_problem, solve_problem
from ..support.errors import DeviceError, InputError, LimitError
from ..support.progress import reporting
from ..support.run import SILENT, Run
from .figures import check_plot_path, save_figure

FilePath = str | os.PathLike[str] | None


def solve(
    problem: Problem,
    *,
    output: FilePath = None,
    plot: FilePath = None,
    checkpoint: FilePath = None,
    circuit: FilePath = None,
    quiet: bool = True,
    json: bool = False,
    progress: Callable[[str, float | None], None] | None = None,
    **options: Any,
) -> Result:
    """Find the state of lowest free energy, or of lowest energy, that meets the targets of a problem.

    Parameters:
        problem: The `Problem` to solve.
        output, plot: The files in which to save the result, and its figure.
        checkpoint: A file in which the work is saved as it goes, and from which it resumes.
        quiet: With False, progress is shown on standard error.
        json: This concerns the command line only.
        progress: A function that receives each message and the fraction that is done, in place of that display.
        circuit: A file for the circuit that prepares the state, as OpenQASM 3.
        options: One of temperature, temperatures, epsilon, energy and initial, and any other option of `lmpw solve`
            with _ for -. docs/api.md lists them.

    It returns a `Result`. A missed tolerance or accuracy is no exception: see its `converged`. After Ctrl-C or a
    sampler's failure, the exception's `result` is the best one so far, or None, and the files hold it too.

    >>> result = lt.solve(lt.Problem("0", {"Z": "Z0"}, {"Z": 0.6}), temperature=1)
    >>> round(result.mu["Z"], 6)
    0.693147
    """
    check_problem(problem)
    settings = Options.from_keywords(options)
    check_paths(output, plot, checkpoint, circuit)
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), problem, settings)
    settings = settings if circuit is None else with_circuit(problem, settings)
    with reporting(progress, quiet) as report:
        run = Run(report, store)
        if store is not None and store.resumed:
            run.report(f"resuming from {store.path}")
        try:
            result = solve_problem(problem, settings, run)
        except (KeyboardInterrupt, DeviceError) as stop:
            write_files(getattr(stop, "result", None), store, output, plot, circuit)
            if store is not None and not store.saved:
                stop.add_note(store.messages()[0])
            raise
        except MemoryError:
            raise LimitError(
                "the solve ran out of memory. Lower --max-bond, raise --accuracy, or use fewer sites."
            ) from None
    write_files(result, store, output, plot, circuit)
    return result


def check_paths(output: FilePath, plot: FilePath, *others: FilePath) -> None:
    """Refuse files that could not be written, before the work begins."""
    paths = [Path(path) for path in (output, plot, *others) if path is not None]
    paths += [] if output is None or Path(output).suffix == ".npz" else [state_path(Path(output))]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"two of {', '.join(map(str, paths))} are the same file. Give each its own name.")
    for path in paths:
        check_writable(path)
    if plot is not None:
        check_plot_path(Path(plot))


def write_files(
    result: Result | Evolution | None,
    store: Checkpoint | None,
    output: FilePath,
    plot: FilePath,
    circuit: FilePath = None,
) -> None:
    if store is not None:
        store.write()
    if store is not None and result is not None:
        result.messages += store.messages()
    try:
        if result is not None and output is not None:
            save(result, output)
        if result is not None and plot is not None:
            save_figure(result.plot(), Path(plot))
        if isinstance(result, Result) and circuit is not None:
            write_circuit(result.state, Path(circuit))
    except InputError as error:
        error.result = result
        raise


def make_backend(problem: Problem, temperature: float, **options: Any) -> Backend:
    """Set up a backend, so that you can evaluate it at any μ yourself.

    Parameters:
        problem: A finite `Problem` without ranges.
        temperature: A temperature above 0.
        options: Those of `solve`.

    It returns a `Backend`, whose `evaluate` and `hessian` take μ in the order of the targets.

    >>> backend = lt.make_backend(lt.Problem("0", {"Z": "Z0"}, {"Z": 0}), temperature=1)
    >>> backend.evaluate(np.log([2])).charges.round(6)
    array([0.6])
    """
    check_problem(problem)
    if problem.cell:
        raise InputError("make_backend needs a finite system. Call solve, with the field as a part of H.")
    if problem.ranges:
        raise InputError(
            f"target {next(iter(problem.ranges))} is a range, but a backend is evaluated at fixed targets. "
            "Give it one value, or call solve."
        )
    settings = Options.from_keywords({**options, "temperature": temperature})
    if not settings.temperature:
        raise InputError(f"temperature = {temperature!r} has no thermal state to evaluate. Give one above 0.")
    engine = make_engine(problem, settings, SILENT)
    with naming_other_backends(engine.problem, settings, engine.name):
        return engine.thermal(settings.temperature, SILENT)
