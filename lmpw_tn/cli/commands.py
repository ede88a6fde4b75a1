"""The commands. Each takes its parsed flags and gives the exit status."""

from __future__ import annotations

import json
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from ..core.evolution import Evolution
from ..core.problem import Problem
from ..core.report import proved_rows, result_text
from ..core.result import Result
from ..io.atomic import check_writable, write_json
from ..io.problem_files import (
    EVOLVE_KEYS,
    PATH_OPTIONS,
    SAVED_SUFFIXES,
    build_problem,
    override,
    problem_document,
    relative_path,
)
from ..studies import compare as comparing
from ..studies import in_time
from ..studies import jobs as api
from ..studies import verify as checking
from ..studies.figures import check_plot_path, plot_comparison
from ..studies.sweep import run_study
from ..support import checks
from ..support.display import columns
from ..support.errors import InputError
from ..support.progress import printable, reading_shown, reporting, tell
from ..support.text_files import blaming
from .output import show
from .report import comparison_text


def _load(flags: dict[str, Any], own_keys: Sequence[str] = ()) -> tuple[Problem, dict[str, Any]]:
    """The problem and the options of the file, under those of the flags. No solve would take the `own_keys`."""
    path = Path(flags.pop("problem"))
    with blaming(path):
        document = override(problem_document(path), {"label_order": flags.pop("label_order")})
        own = {key: document.pop(key) for key in own_keys if key in document}
        if str(own.get("initial")).lower().endswith(SAVED_SUFFIXES):
            own["initial"] = relative_path("initial", own["initial"], path.parent)
        quiet = flags["quiet"] or checks.flag("quiet", document.get("quiet", False))
        with reporting(None, quiet) as display, reading_shown(display):
            problem, options = build_problem(document, path.parent)
    options = override(override(options, own), flags)
    for name in PATH_OPTIONS:
        if options.get(name) is not None and Path(options[name]).resolve() == path.resolve():
            raise InputError(f"{name} = {options[name]} would overwrite the problem file. Give another name.")
    return problem, options


def _show(result: Result | Evolution, as_json: bool) -> None:
    try:
        if as_json:
            show(json.dumps(result.to_dict(), allow_nan=False))
        else:
            show(result.text() if isinstance(result, Evolution) else result_text(result))
    finally:
        for message in result.messages:
            tell(f"lmpw: {printable(message)}")


def solve(flags: dict[str, Any]) -> int:
    return _shown(api.solve, *_load(flags))


def evolve(flags: dict[str, Any]) -> int:
    problem, options = _load(flags, EVOLVE_KEYS)
    for key, example in (("initial", '"+z -z"'), ("times", "0,0.1,...,2")):
        if key not in options:
            raise InputError(f"evolve needs {key}, as a key of the file or as a flag. Add --{key} {example}.")
    options.pop("circuit", None)
    return _shown(in_time.evolve, problem, options)


def _shown(job: Callable[..., Result | Evolution], problem: Problem, options: dict[str, Any]) -> int:
    """Do a job and print its result, or the best one so far if it is interrupted."""
    as_json, last = options.pop("json", False), ["the start"]
    try:
        # SCS prints its failures on standard output, where only the result belongs.
        with redirect_stdout(sys.stderr), reporting(None, options.pop("quiet", False)) as display:

            def report(message: str, fraction: float | None) -> None:
                last[0] = message.partition("; about ")[0]
                if display is not None:
                    display(message, fraction)

            result = job(problem, progress=report, **options)
    except KeyboardInterrupt as interrupt:
        if (draft := getattr(interrupt, "result", None)) is not None:
            _show(draft, as_json)
        kept = options.get("checkpoint")
        advice = (
            f"The work is saved in {kept}: run the same command to resume."
            if kept
            else "Use --checkpoint FILE to keep such work."
        )
        advice = " ".join(getattr(interrupt, "__notes__", ())) or advice  # the checkpoint could not be written
        raise KeyboardInterrupt(f"It had reached: {last[0]}. {advice}") from None
    except InputError as error:
        if error.result is not None:
            _show(error.result, as_json)
        raise
    _show(result, as_json)
    return 0 if result.converged else 1


def verify(flags: dict[str, Any]) -> int:
    bounds = checking.verify(flags["result"])
    show(json.dumps(bounds) if flags["json"] else f"The certificate holds.\n\n{columns(proved_rows(bounds))}")
    return 0


def compare(flags: dict[str, Any]) -> int:
    problem, options = _load(flags)
    as_json, output, plot, *_ = [options.pop(name, None) for name in ("json", *PATH_OPTIONS)]
    for path in filter(None, (output, plot)):
        check_writable(Path(path))
    if plot:
        check_plot_path(Path(plot))
    with redirect_stdout(sys.stderr), reporting(None, options.pop("quiet", False)) as display:
        comparison = comparing.compare(problem, progress=display, **options)
    try:
        show(json.dumps(comparison.to_dict(), allow_nan=False) if as_json else comparison_text(comparison))
    finally:
        for name, result in comparison.results.items():
            for message in result.messages:
                tell(f"lmpw: {name}: {printable(message)}")
        if output:
            write_json(Path(output), comparison.to_dict())
        if plot:
            plot_comparison(comparison, Path(plot))
    return 0 if comparison.agree and all(result.converged for result in comparison.results.values()) else 1


def study(flags: dict[str, Any]) -> int:
    try:
        with reporting(None, flags.pop("quiet")) as display, reading_shown(display):
            rows = run_study(**flags, progress=display)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"The finished cases are in {flags['out']}: run the same command to go on.") from None
    counts = Counter(row["status"] for row in rows)
    summary = ", ".join(f"{count} {status}" for status, count in counts.items())
    show(f"{summary}. See {Path(flags['out']) / 'results.csv'}.")
    return 0 if set(counts) == {"solved"} else 1
