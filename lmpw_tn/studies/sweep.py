"""`lmpw study`: run the cases that are missing or changed, and keep each as it finishes."""

from __future__ import annotations

import math
import os
import time
from pathlib import Path
from typing import Any

from ..core.result import RESULT_FORMAT
from ..io.atomic import check_writable, write_json
from ..io.documents import check_format, read_document
from ..io.result_files import result_from
from ..support import checks, limits
from ..support.errors import InputError
from ..support.progress import Report
from ..support.run import Run
from ..support.text_files import blaming
from .cases import Case, read_study
from .figures import plot_sweep
from .table import row_of, write_csv
from .workers import Outcome, failure, outcome_of, run_locally, run_on_dask

_PLOTS = {"energy_per_site": "energy per site", "mu_norm": "chemical potential |μ|", "seconds": "time (s)"}


def run_study(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Report | None = None,
) -> list[dict[str, Any]]:
    """Run every case of a study file that is not done yet.

    Local workers are spawned, so a script must call this under `if __name__ == "__main__":`.

    Parameters:
        study: The path of the study file.
        out: The folder for results.csv, the cases and the plots.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: A function that receives each message and the fraction that is done.

    It returns the rows of results.csv, each as a dict.

    >>> {row["status"] for row in lt.run_study("examples/study.toml", "sweep", workers=1)}
    {'solved'}
    """
    if workers is not None and scheduler is not None:
        raise InputError("workers and scheduler both say where to run. Keep one of them.")
    count = limits.cores() if workers is None else checks.integer("workers", workers, 1)
    cases, folder, run = read_study(Path(study)), Path(out), Run(progress)
    try:
        (folder / "cases").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}. Choose another --out.") from None
    check_writable(folder / "results.csv")
    outcomes = {case.key: found for case in cases if (found := _known(case, folder)) is not None}
    missing = list({case.key: case for case in cases if case.key not in outcomes}.values())
    run.report(f"{len(cases) - len(missing)} of {len(cases)} cases are done; running {len(missing)}", 0.0)

    def table() -> list[dict[str, Any]]:
        rows = [row_of(case, outcomes.get(case.key) or failure("", "pending")) for case in cases]
        write_csv(folder / "results.csv", rows)
        return rows

    due = 0.0
    try:
        running = run_on_dask(missing, scheduler) if scheduler and missing else run_locally(missing, count)
        for done, (case, outcome) in enumerate(running, 1):
            outcomes[case.key] = outcome
            if outcome["result"] is not None:
                document = outcome["result"] | {"peak_memory_mb": outcome["peak_memory_mb"]}
                write_json(folder / "cases" / f"{case.key}.json", document)
            run.report(f"case {done} of {len(missing)} {outcome['status']}: {case.values}", done / len(missing))
            if time.monotonic() > due:
                table()
                due = time.monotonic() + 5 + len(cases) / 100
    finally:
        rows = table()
    _draw(rows, list(cases[0].values), folder)
    return rows


def _known(case: Case, folder: Path) -> Outcome | None:
    """A failed case leaves no file, and a damaged file counts as none, so both run again."""
    path = folder / "cases" / f"{case.key}.json"
    if case.fault is not None:
        return failure(case.fault)
    try:
        document = read_document(path)
    except InputError:
        return None
    with blaming(path):
        check_format(document, RESULT_FORMAT)
    try:
        result = result_from(document, None)
    except InputError:
        return None
    return outcome_of(result) | {"peak_memory_mb": document.get("peak_memory_mb")}


def _draw(rows: list[dict[str, Any]], swept: list[str], folder: Path) -> None:
    solved = [
        row
        | {
            "energy_per_site": row["energy"] / (1 if row["sites"] == "infinite" else row["sites"]),
            "mu_norm": math.hypot(*(v for key, v in row.items() if key.startswith("mu."))),
        }
        for row in rows
        if "energy" in row
    ]
    for column, label in _PLOTS.items() if solved else ():
        plot_sweep(solved, swept, column, label, folder / f"{column}.png")
