"""Are the tn backend's reported errors true? Writes results/validation.csv and prints the verdict."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

import lmpw_tn as lt

from .output import write_table
from .validation_cases import Case, case

ROUNDING = 1e-9
"""The independent answers are no better than this."""


def check(item: Case) -> dict[str, Any]:
    result = lt.solve(item.problem, backend="tn", **item.options)
    energy, free_energy = item.answer()
    return {
        "kind": item.kind,
        "sites": item.problem.sites,
        "max_bond": None,
        **item.options,
        "converged": result.converged,
        "bond": result.details["bond"],
        "seconds": result.seconds,
        "energy_true": abs(result.energy - energy),
        "energy_reported": result.errors["energy"],
        "free_energy_true": abs(result.free_energy - free_energy),
        "free_energy_reported": result.errors["free_energy"],
        "allowed": item.options["accuracy"] * item.problem.sites * item.problem.energy_scale,
    }


def ratios(row: dict[str, Any]) -> list[float]:
    """True over reported, for energy and free energy."""
    return [row[f"{key}_true"] / (row[f"{key}_reported"] + ROUNDING) for key in ("energy", "free_energy")]


def verdict(rows: Sequence[dict[str, Any]]) -> dict[str, float]:
    table = np.array([ratios(row) for row in rows])
    solved = [row for row in rows if row["converged"]]
    return {
        "problems": len(rows),
        "share_within_reported": float(np.mean(table.max(axis=1) <= 1)),
        "worst_true_over_reported": float(table.max()),
        "median_reported_over_true": float(np.median(1 / table.clip(1e-300))),
        "converged": len(solved),
        "converged_but_over_accuracy": sum(
            max(row["energy_true"], row["free_energy_true"]) > row["allowed"] for row in solved
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=130)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rows = []
    for index in range(arguments.problems):
        rows.append({"index": index, **check(case(index, arguments.seed))})
        print(*(f"{v:.2g}" if isinstance(v, float) else v for v in (*rows[-1].values(), *ratios(rows[-1]))), flush=True)
    if arguments.seed == 0:
        write_table("validation", rows)
    found = verdict(rows)
    print(found)
    sys.exit(
        found["share_within_reported"] < 0.95
        or found["worst_true_over_reported"] > 3
        or found["median_reported_over_true"] > 30
    )


if __name__ == "__main__":
    main()
