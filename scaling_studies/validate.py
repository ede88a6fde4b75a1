"""Are the tn backend's reported errors true? Solves the validation set and prints the verdict."""

from __future__ import annotations

import argparse
import math
import multiprocessing
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt

from .output import write_table
from .validation_cases import CASES, Case, case

QUANTITIES = ("energy", "free_energy", "entropy", "mu", "charges", "observables")
FIRST_UNSEEN_SEED = 205
ROUNDING = 1e-11
"""Per site and coupling. The independent answers are no better than this."""


def check(item: Case, **options: Any) -> dict[str, Any]:
    return judge(item, lt.solve(item.problem, backend="tn", **item.options | options))


def judge(item: Case, result: lt.Result) -> dict[str, Any]:
    """For each quantity: the true error, the reported one and their ratio, of the component with the worst ratio."""
    problem, errors, temperature = item.problem, result.errors, item.options["temperature"]
    truth, scale = item.truth_at(temperature), problem.energy_scale
    pairs = {
        "energy": [(result.energy - truth.energy, errors["energy"], scale)],
        "free_energy": [(result.free_energy - truth.free_energy, errors["free_energy"], scale + temperature)],
        "entropy": [],
        "mu": [
            (result.mu[name] - np.clip(result.mu[name], *ends), (errors["mu"] or {}).get(name) or 0.0, scale)
            for name, ends in truth.mu.items()
        ],
        "charges": [(result.charges[name] - q, errors["charges"][name], 1) for name, q in truth.free_charges.items()],
        "observables": [
            (value - mean, error, operator.coupling)
            for operator, mean in truth.observables
            for value, error in [result.state.estimate(operator)]
        ],
    }
    if temperature:
        entropy = (truth.energy - truth.free_energy) / temperature
        pairs["entropy"].append((result.entropy - entropy, errors["entropy"], 1 + scale / temperature))
    mu = np.array([result.mu[name] for name in problem.names])
    wanted = problem.target_values if truth.charges_at is None else np.atleast_1d(truth.charges_at(mu))
    pairs["charges"] += [
        (result.charges[name] - q, errors["charges"][name], 1) for name, q in zip(problem.names, wanted, strict=True)
    ]
    size = 1 if problem.cell else problem.sites
    rounding = ROUNDING * (1000 if problem.cell else size)  # the integrals are sums of 4,000 terms
    ground = truth.energy if not temperature else item.truth_at(0.0).energy
    low, high = result.ground_energy_bounds
    row = {
        "kind": item.kind,
        "sites": math.inf if problem.cell else size,
        "max_bond": None,
        **item.options,
        "sharp": " ".join(item.options.get("sharp", ())),
        "route": result.route,
        "converged": result.converged,
        "bond": result.details["bond"],
        "seconds": result.seconds,
        "allowed": item.options["accuracy"] * size * scale,
        "rounding": rounding * scale,
        "bounds_hold": bool(low - rounding * scale <= ground <= high + rounding * scale),
    }
    for key, found in pairs.items():
        if found:
            ratio, true, reported = max((abs(t) / (r + rounding * unit), abs(t), r) for t, r, unit in found)
            row |= {f"{key}_true": float(true), f"{key}_reported": reported, f"{key}_ratio": float(ratio)}
    return row | {
        "energy_overestimate": (errors["energy"] + rounding * scale) / (row["energy_true"] + rounding * scale)
    }


def ratios(row: dict[str, Any]) -> list[float]:
    """True over reported, for each quantity that the problem has."""
    return [row[f"{key}_ratio"] for key in QUANTITIES if f"{key}_ratio" in row]


def verdict(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    solved = [row for row in rows if row["converged"]]
    found: dict[str, Any] = {
        "problems": len(rows),
        "long": sum(row["sites"] >= 30 for row in rows),
        "converged": len(solved),
        "converged_but_over_accuracy": sum(
            max(row["energy_true"], row["free_energy_true"]) > row["allowed"] for row in solved
        ),
        "share_within_reported": float(np.mean([max(ratios(row)) <= 1 for row in rows])),
        "worst_true_over_reported": max(max(ratios(row)) for row in rows),
        "bounds_exclude_truth": sum(not row["bounds_hold"] for row in rows),
    }
    for name, chosen in (("", (True, False)), ("_thermal", (True,)), ("_ground", (False,))):
        found[f"median_reported_over_true{name}"] = float(
            np.median([row["energy_overestimate"] for row in solved if bool(row["temperature"]) in chosen] or [np.nan])
        )
    resolved = [row for row in solved if row["energy_true"] > row["rounding"]]
    found["true_error_above_rounding"] = len(resolved)
    found["median_reported_over_true_of_those"] = float(
        np.median([row["energy_reported"] / row["energy_true"] for row in resolved] or [np.nan])
    )
    found["seconds"] = sum(row["seconds"] for row in rows)
    for key in QUANTITIES:
        own = np.array([row[f"{key}_ratio"] for row in rows if f"{key}_ratio" in row] or [0.0])
        shares = {"within": float(np.mean(own <= 1)), "beyond_three": int(np.sum(own > 3))}
        found[key] = {"count": len(own), **shares, "worst": float(own.max())}
    return found


def passes(found: dict[str, Any]) -> bool:
    """Whether 98% of each quantity are within their errors, and at most one in 1,000 is beyond three times them."""
    quantities = [found[key] for key in QUANTITIES]
    honest = all(own["within"] >= 0.98 and own["beyond_three"] <= math.ceil(own["count"] / 1000) for own in quantities)
    return honest and not found["bounds_exclude_truth"] and found["median_reported_over_true"] <= 10


def solve_case(seed: int, time_limit: float | None, index: int, accuracy: float | None = None) -> dict[str, Any]:
    item = case(index, seed)
    if accuracy is not None:
        item.options.update(accuracy=accuracy, max_bond=None)
    with threadpool_limits(1):
        return {"seed": seed, "index": index, **check(item, threads=1, time_limit=time_limit)}


def command_line(description: str | None, problems: int, table: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--problems", type=int, default=problems)
    parser.add_argument("--first", type=int, default=0, help="skip the problems before this one")
    parser.add_argument("--every", type=int, default=1, help="take one problem in so many")
    parser.add_argument("--seed", type=int, default=FIRST_UNSEEN_SEED, help="lower ones served to fit the constants")
    parser.add_argument("--workers", type=int, default=None)
    parser.add_argument("--write", action="store_const", const=table, help=f"write results/{table}.csv")
    return parser


def run_set(
    arguments: argparse.Namespace,
    solve: Callable[[int], dict[str, Any]],
    summary: Callable[[Sequence[dict[str, Any]]], dict[str, Any]],
) -> dict[str, Any]:
    """Print the row of each problem, and then their `summary`, which is returned."""
    rows = []
    with multiprocessing.get_context("spawn").Pool(arguments.workers) as pool:
        for row in pool.imap(solve, range(arguments.first, arguments.problems, arguments.every)):
            rows.append(row)
            print(*(f"{v:.2g}" if isinstance(v, float) else v for v in row.values()), flush=True)
    if arguments.write:
        write_table(arguments.write, rows)
    found = summary(rows)
    print(*(f"{key}: {value}" for key, value in found.items()), sep="\n")
    return found


def main() -> None:
    parser = command_line(__doc__, CASES, "validation")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each problem")
    parser.add_argument("--accuracy", type=float, help="for all problems, in place of their own accuracy and bond cap")
    arguments = parser.parse_args()
    solve = partial(solve_case, arguments.seed, arguments.time_limit, accuracy=arguments.accuracy)
    found = run_set(arguments, solve, verdict)
    sys.exit(not passes(found))


if __name__ == "__main__":
    main()
