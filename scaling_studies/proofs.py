"""Tests certified bounds against the answers of the validation set. With --gaps it measures how tight they are."""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import lmpw_tn as lt

from .output import update_table
from .validate import ROUNDING, command_line, run_set
from .validation_cases import case

Row = dict[str, Any]
_PAPER = {"X": 1, "Y": 0, "Z": 1}
JOBS: dict[str, tuple[dict[str, Any], Row]] = {
    "infinite_warm": ({"shape": "infinite", "targets": {"Z": 0}}, {"temperature": 1, "accuracy": 1e-5}),
    "chain100_warm": ({"shape": 100, "targets": {"X": 10, "Y": 0, "Z": 10}}, {"temperature": 1}),
    "infinite_cold": ({"shape": "infinite", "targets": {"Z": 0}}, {"temperature": 0}),
    "chain50_cold": ({"shape": 50, "targets": _PAPER}, {"temperature": 0}),
    "grid8x8_cold": (
        {"shape": [8, 8], "next_nearest": 0.5, "targets": _PAPER},
        {"temperature": 0, "accuracy": 1e-2, "time_limit": 300},
    ),
}


def gap(name: str) -> Row:
    """The gap is to the solve's own estimate, whose error stands beside it. Both are per site."""
    problem = lt.heisenberg(**JOBS[name][0])
    with tempfile.TemporaryDirectory() as folder:
        result = lt.solve(problem, certify=True, output=(file := Path(folder) / "result.json"), **JOBS[name][1])
        began, bound, sites = time.perf_counter(), lt.verify(file)["free_energy"], 1 if problem.cell else problem.sites
        row = {"job": name, "seconds": result.seconds, "verify_seconds": time.perf_counter() - began}
        row |= {"megabytes": file.stat().st_size / 1e6, "bound": bound}
    return row | {"gap": (result.free_energy - bound) / sites, "error": result.errors["free_energy"] / sites}


def check(seed: int, seconds: float, index: int) -> Row:
    item = case(index, seed)
    problem, temperature = item.problem, item.options["temperature"]
    row = {"seed": seed, "index": index, "kind": item.kind, "temperature": float(temperature)}
    with threadpool_limits(1):
        try:
            found = lt.solve(problem, certify=True, threads=1, time_limit=seconds, **item.options).certified
        except lt.LimitError as error:
            if "needs local terms" not in str(error):
                raise
            return row
        truths = {"free_energy": item.truth_at(temperature).free_energy, "ground_energy": item.truth_at(0.0).energy}
    unit = problem.energy_scale * (1 if problem.cell else problem.sites)
    gaps = {f"{key}_gap": float(truth - found[key]) / unit for key, truth in truths.items()}
    holds = min(gaps.values()) >= -ROUNDING * (1000 if problem.cell else 1)  # that of the references
    return row | {"holds": holds} | gaps


def verdict(rows: Sequence[Row]) -> Row:
    taken = [row for row in rows if "holds" in row]
    least = min(min(row["free_energy_gap"], row["ground_energy_gap"]) for row in taken)
    counts = {"certified": len(taken), "refused": len(rows) - len(taken)}
    return counts | {"above_the_truth": sum(not row["holds"] for row in taken), "least_gap": least}


def main() -> None:
    parser = command_line(__doc__, 864, "validation_proofs")
    parser.add_argument("--time-limit", type=float, default=0.6, help="seconds for each problem")
    parser.add_argument("--gaps", nargs="*", metavar="JOB", help=f"default: all of {', '.join(JOBS)}")
    if (arguments := parser.parse_args()).gaps is None:
        sys.exit(run_set(arguments, partial(check, arguments.seed, arguments.time_limit), verdict)["above_the_truth"])
    for name in arguments.gaps or JOBS:
        print(row := gap(name), flush=True)
        update_table("proofs", [row], "job")


if __name__ == "__main__":
    main()
