"""Are the errors of the quimb backend true on lattices? Solves their validation set and prints the verdict."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt

from .lattice_cases import LatticeCase, case
from .validate import command_line, run_set


def check(kind: str, accuracy: float, item: LatticeCase) -> dict[str, Any]:
    """A ratio is the distance to the known value, over the reported error and that value's own."""
    problem, temperature = item.problem, item.temperature
    row = {"kind": kind, "source": item.source, "sites": problem.sites, "temperature": temperature}
    try:
        result = lt.solve(problem, temperature=temperature, backend="quimb", accuracy=accuracy, threads=1)
    except lt.AccuracyError:
        return row | {"accuracy": accuracy, "route": None, "converged": False}
    row |= {"accuracy": accuracy, "route": result.route, "converged": result.converged, "seconds": result.seconds}
    row["bond"] = result.details["bond"]
    rounding = 1e-9 * (problem.energy_scale + temperature)
    for key in ("energy", "free_energy"):
        if key in item.known:
            (value, doubt), reported = item.known[key], result.errors[key]
            true = abs(getattr(result, key) - value)
            row |= {f"{key}_true": true, f"{key}_reported": reported, f"{key}_doubt": doubt}
            row[f"{key}_ratio"] = true / (reported + doubt + rounding)
    row["mu_ratio"] = max(
        abs(result.mu[name] - item.known[name][0]) / (result.errors["mu"][name] + item.known[name][1] + rounding)
        for name in problem.names
    )
    return row


def verdict(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    asked, rows = len(rows), [row for row in rows if row["route"]]
    worst = np.array([max(value for key, value in row.items() if key.endswith("_ratio")) for row in rows])
    return {
        "problems": asked,
        "without_a_result": asked - len(rows),
        "on_the_lattice_route": sum(row["route"] == "lattice" for row in rows),
        "converged": sum(row["converged"] for row in rows),
        "share_within_reported": float(np.mean(worst <= 1)),
        "worst_true_over_reported": float(worst.max()),
        "median_reported_over_true": float(np.median([row["energy_reported"] / row["energy_true"] for row in rows])),
    }


def solve_case(seed: int, index: int) -> dict[str, Any]:
    with threadpool_limits(1):
        return {"seed": seed, "index": index, **check(*case(index, seed))}


def main() -> None:
    parser = command_line(__doc__, 45, "validation_lattices")
    arguments = parser.parse_args()
    if find_spec("pyalps") is None:
        parser.error('the Monte Carlo answers need ALPS. Install it with: pip install ".[alps]"')
    found = run_set(arguments, partial(solve_case, arguments.seed), verdict)
    refuses = found["without_a_result"] > 0.05 * found["problems"]
    sys.exit(refuses or found["share_within_reported"] < 0.95 or found["worst_true_over_reported"] > 3)


if __name__ == "__main__":
    main()
