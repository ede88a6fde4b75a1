"""Are the errors of the lanczos backend standard errors? Solves seeded clusters, and compares with diagonalisation."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt

from .clusters import KINDS
from .validate import command_line, run_set

QUANTITIES = ("energy", "free_energy", "entropy", "mu", "charges", "observable", "heat_capacity", "susceptibility")
_SAMPLED = 1e-9
"""A smaller error is mostly rounding, as where every state was taken exactly, and promises no more than a bound."""


def deviations(problem: lt.Problem, observable: str, backend: str = "lanczos", **options: Any) -> dict[str, Any]:
    """The true error of each quantity over the reported one. For μ and its like, that of the first charge."""
    found = lt.solve(problem, backend=backend, threads=1, **options)
    plain = {"temperatures": options["temperatures"], "sharp": options.get("sharp"), "backend": "exact", "threads": 1}
    truth, (row,), errors = lt.solve(problem, **plain), found.curve or (), found.errors
    (true_row,), name = truth.curve or (), next(name for name in problem.names if name not in (plain["sharp"] or ()))
    response = true_row["susceptibility"][name]
    at_mu = truth.charges[name] + sum(slope * (found.mu[own] - truth.mu[own]) for own, slope in response.items())
    value, error = found.state.estimate(observable)
    triples = {
        **{key: (row[key], true_row[key], row["errors"][key]) for key in (*QUANTITIES[:3], "heat_capacity")},
        "mu": (found.mu[name], truth.mu[name], errors["mu"][name]),
        "charges": (found.charges[name], at_mu, errors["charges"][name]),
        "observable": (value, truth.state.expectation(observable), error),
        "susceptibility": tuple(own["susceptibility"][name][name] for own in (row, true_row, row["errors"])),
    }
    ratios = {
        key: (a - b) / c if c > _SAMPLED or abs(a - b) > 10 * _SAMPLED else None for key, (a, b, c) in triples.items()
    }
    return {"converged": found.converged, "seconds": found.seconds, **ratios}


def solve_case(seed: int, index: int) -> dict[str, Any]:
    rng, kind = np.random.default_rng([seed, index]), KINDS[index % len(KINDS)]
    symmetric = kind.__name__ in ("chain", "large_spins")
    problem, options = kind(rng, int(rng.choice([12, 13, 14] if symmetric else [11, 12])))
    settings = {
        "temperatures": [float(rng.choice([0.2, 0.5, 1, 2, 5]))],
        "accuracy": float(rng.choice([1e-3, 3e-3, 1e-2])),
    }
    row = {"index": index, "kind": kind.__name__, "sites": problem.sites, "temperature": settings["temperatures"][0]}
    with threadpool_limits(1):
        return (
            row | {"accuracy": settings["accuracy"]} | deviations(problem, "Z1 Z2", seed=index, **options, **settings)
        )


def verdict(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {"problems": len(rows), "converged": sum(row["converged"] for row in rows)}
    for key in QUANTITIES:
        own = np.array([row[key] for row in rows if row[key] is not None])
        sizes = {"root_mean_square": np.mean(own**2) ** 0.5, "mean": own.mean(), "worst": np.abs(own).max()}
        found[key] = {"count": len(own)} | {name: round(float(value), 2) for name, value in sizes.items()}
    return found


def passes(found: dict[str, Any]) -> bool:
    return all(0.6 <= found[key]["root_mean_square"] <= 1.3 for key in QUANTITIES)


def main() -> None:
    arguments = command_line(__doc__, 240, "validation_lanczos").parse_args()
    sys.exit(not passes(run_set(arguments, partial(solve_case, arguments.seed), verdict)))


if __name__ == "__main__":
    main()
