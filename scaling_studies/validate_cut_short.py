"""Are the errors of a solve that is cut short true? Interrupts each solve at several points, and prints the verdict.

The problems are asked in turn for their temperature, for their energy, and with ranges in place of their targets.
A solve is interrupted at its k-th report of progress, so that the points do not depend on the machine's speed.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt

from .validate import ROUNDING, command_line, run_set
from .validation_cases import CASES, Case, Truth, case

QUANTITIES = ("energy", "free_energy", "entropy", "temperature", "mu", "charges", "observables")
WAYS = ("temperature", "energy", "ranges")


def cut_short(problem: lt.Problem, reports: int, **options: Any) -> tuple[lt.Result | None, bool]:
    """The best result at that report of progress, or None if there is none yet, and whether the solve had ended."""
    count = itertools.count(1)

    def interrupt(message: str, fraction: float | None) -> None:
        if next(count) == reports:
            raise KeyboardInterrupt

    try:
        return lt.solve(problem, progress=interrupt, threads=1, **options), True
    except KeyboardInterrupt as stop:
        return stop.result, False


def asked(item: Case, truth: Truth, way: str) -> tuple[lt.Problem, dict[str, Any]]:
    """The problem and the options that ask for the same answer in this way."""
    problem, options = item.problem, item.options
    if way == "energy" and options["temperature"]:
        return problem, options | {"temperature": None, "energy": truth.energy}
    if way == "ranges" and not options.get("sharp"):
        sides = {name: "min" if sum(ends) > 0 else "max" for name, ends in truth.mu.items()}
        ranges = {name: {sides[name]: q} for name, q in problem.targets.items()}
        return lt.Problem(problem.hamiltonian, problem.charges, ranges, cell=problem.cell), options
    return problem, options


def true_over_reported(item: Case, truth: Truth, result: lt.Result) -> dict[str, float]:
    """For each quantity, the largest ratio of a true error to the reported one. An error of None promises nothing."""
    problem, errors, temperature = item.problem, result.errors, item.options["temperature"]
    pairs = {
        "energy": [(result.energy - truth.energy, errors["energy"])],
        "free_energy": [(result.free_energy - truth.free_energy, errors["free_energy"])],
        "temperature": [(result.temperature - temperature, errors.get("temperature"))],
        "mu": [
            (result.mu[name] - np.clip(result.mu[name], *ends), (errors["mu"] or {}).get(name))
            for name, ends in truth.mu.items()
        ],
        "charges": [(result.charges[name] - q, errors["charges"][name]) for name, q in truth.free_charges.items()],
        "observables": [
            (value - mean, error)
            for operator, mean in truth.observables
            for value, error in [result.state.estimate(operator)]
        ],
    }
    if temperature and result.entropy is not None:
        pairs["entropy"] = [(result.entropy - (truth.energy - truth.free_energy) / temperature, errors["entropy"])]
    rounding = 1000 * ROUNDING * problem.sites * max(1.0, problem.energy_scale)
    return {
        key: max((abs(true) / (error + rounding) for true, error in found if error is not None), default=0.0)
        for key, found in pairs.items()
    }


def solve_case(seed: int, time_limit: float, index: int) -> dict[str, Any]:
    """The worst ratios over the points at which one problem is cut short, each three times later than the last."""
    item, way = case(151 * index % CASES, seed), WAYS[index % len(WAYS)]
    with threadpool_limits(1):
        truth, found = item.truth_at(item.options["temperature"]), []
        problem, options = asked(item, truth, way)
        for power in itertools.count():
            result, ended = cut_short(problem, 3**power, backend="tn", time_limit=time_limit, **options)
            found += [] if result is None else [true_over_reported(item, truth, result)]
            if ended:
                break
    row = {"seed": seed, "index": index, "kind": item.kind, "way": way, "temperature": item.options["temperature"]}
    return row | {"results": len(found)} | {f"{k}_ratio": max(one.get(k, 0.0) for one in found) for k in QUANTITIES}


def verdict(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    ratios = {key: np.array([row[f"{key}_ratio"] for row in rows]) for key in QUANTITIES}
    found = {key: {"within": float(np.mean(own <= 1)), "worst": float(own.max())} for key, own in ratios.items()}
    return {"results": sum(row["results"] for row in rows)} | found


def main() -> None:
    parser = command_line(__doc__, 150, "validation_cut_short")
    parser.add_argument("--time-limit", type=float, default=2, help="seconds until the last point of each problem")
    arguments = parser.parse_args()
    found = run_set(arguments, partial(solve_case, arguments.seed, arguments.time_limit), verdict)
    sys.exit(any(found[key]["within"] < 0.98 or found[key]["worst"] > 3 for key in QUANTITIES))


if __name__ == "__main__":
    main()
