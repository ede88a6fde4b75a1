"""Are the errors of heat capacities, susceptibilities, observables and found temperatures true?

It takes the problems of the validation set that lie above T = 0, and solves each as a curve, or for its energy.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt
from lmpw_tn.solvers.steering.choice import find_steering

from .validate import ROUNDING, command_line, run_set
from .validation_cases import ISOTROPIC_CASES, Case, case

QUANTITIES = ("energy", "heat_capacity", "susceptibility", "observable", "temperature", "mu")
_STEP = 2e-3


def _thermal_case(seed: int, index: int) -> Case:
    """One that takes seconds, so none of the cold part.

    Later tries are of later seeds, so that no two indices get the same.
    """
    for attempt in range(1000):
        item = case((151 * index + 7 * attempt) % ISOTROPIC_CASES, seed + 1000 * attempt)
        temperature = item.options["temperature"] / item.problem.energy_scale
        if temperature >= 0.09 and item.problem.sites <= 60 and item.options["accuracy"] >= 1e-5:
            return item
    raise AssertionError("no such case")


def _true_row(item: Case, temperature: float, mu: dict[str, float]) -> dict[str, Any]:
    """By central differences of the independent answers."""
    truth, colder, hotter = (item.truth_at(temperature * (1 + shift)) for shift in (0, -_STEP, _STEP))
    row = {"energy": truth.energy, "heat_capacity": (hotter.energy - colder.energy) / (2 * _STEP * temperature)}
    names = item.problem.names
    if truth.charges_at is not None and names and names[0] not in item.options.get("sharp", ()):
        middle = np.array([np.clip(mu[name], *truth.mu[name]) for name in names])
        along, slope = np.eye(len(names))[0], item.problem.sites / temperature
        for _ in range(2):  # the second step is shorter where a nearly ordered chain responds far more strongly
            step = _STEP / max(slope, item.problem.sites / temperature)
            above, below = (np.atleast_1d(truth.charges_at(middle + side * step * along))[0] for side in (1, -1))
            slope = (above - below) / (2 * step)
        row["susceptibility"] = slope
    return row


def _curve_pairs(
    item: Case, time_limit: float | None, rows: int
) -> tuple[lt.Result, dict[str, list[tuple[float, float]]]]:
    """Of many `rows`, which are interpolated where a cooling is steered, three are checked."""
    temperature, problem = item.options["temperature"], item.problem
    rows = rows if find_steering(problem) is not None and not item.options.get("sharp") else 2
    listed = (temperature * np.geomspace(1, 2.5 if rows == 2 else 8, rows)).tolist()
    options = item.options | {"temperatures": listed, "time_limit": time_limit}
    result, pairs = lt.solve(problem, backend="tn", threads=1, **options), {key: [] for key in QUANTITIES}
    for row in (result.curve or [])[:: -max(1, rows // 2 - 1)]:
        truth, rounding = _true_row(item, row["temperature"], row["mu"]), ROUNDING * problem.sites
        for key, value in truth.items():
            found, error = row[key], row["errors"][key]
            if key == "susceptibility":
                if (name := problem.names[0]) not in found:
                    continue
                found, error = found[name][name], error[name][name]
            unit = {"energy": problem.energy_scale, "heat_capacity": 1e4}.get(key, 1e4 / row["temperature"])
            pairs[key].append((found - value, error + rounding * unit + 1e-5 * abs(value) * (key != "energy")))
    if item.solvable is None:
        exact = lt.solve(problem, backend="exact", temperature=temperature, sharp=options.get("sharp")).state
        for text in ("Z0 Z1", f"X0 X{problem.sites - 1}", "Z1"):
            value, error = result.state.estimate(text)
            pairs["observable"].append((value - exact.expectation(text), error + 1e-10))
    return result, pairs


def _energy_pairs(item: Case, time_limit: float | None) -> tuple[lt.Result, dict[str, list[tuple[float, float]]]]:
    temperature, scale = item.options["temperature"], item.problem.energy_scale
    truth = item.truth_at(temperature)
    options = item.options | {"temperature": None, "energy": truth.energy, "time_limit": time_limit}
    result = lt.solve(item.problem, backend="tn", threads=1, **options)
    errors = result.errors
    return result, {
        "energy": [(result.energy - truth.energy, errors["energy"] + ROUNDING * scale)],
        "temperature": [(result.temperature - temperature, errors["temperature"] + 1e-9 * temperature)],
        "mu": [
            (result.mu[name] - np.clip(result.mu[name], *ends), errors["mu"][name] + 1e-9 * scale)
            for name, ends in truth.mu.items()
        ],
    }


def solve_case(seed: int, time_limit: float | None, index: int) -> dict[str, Any]:
    """In turn for its energy, for two temperatures, and for many."""
    item = _thermal_case(seed, index)
    with threadpool_limits(1):
        result, pairs = (
            _curve_pairs(item, time_limit, 2 if index % 3 == 1 else 20)
            if index % 3
            else _energy_pairs(item, time_limit)
        )
    row = {"seed": seed, "index": index, "kind": item.kind, "sites": item.problem.sites, "max_bond": None}
    row |= item.options | {"sharp": " ".join(item.options.get("sharp", ())), "route": result.route}
    row |= {"converged": result.converged, "seconds": result.seconds}
    return row | {f"{key}_ratio": max(float(abs(t) / r) for t, r in found) for key, found in pairs.items() if found}


def verdict(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    found = {}
    for key in QUANTITIES:
        own = np.array([row[f"{key}_ratio"] for row in rows if f"{key}_ratio" in row] or [0.0])
        within, worst, median = np.mean(own <= 1), own.max(), 1 / np.median(own).clip(1e-300)
        found[key] = {"count": len(own), "within": float(within), "worst": float(worst), "median_over": float(median)}
    return found


def main() -> None:
    parser = command_line(__doc__, 150, "validation_curves")
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for each problem")
    arguments = parser.parse_args()
    found = run_set(arguments, partial(solve_case, arguments.seed, arguments.time_limit), verdict)
    sys.exit(any(own["within"] < 0.99 or own["worst"] > 3 for own in found.values()))


if __name__ == "__main__":
    main()
