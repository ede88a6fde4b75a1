"""Does `auto` pick a fast backend? Times every backend on seeded clusters, each until it is clearly not the fastest."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import lmpw_tn as lt
from lmpw_tn.core.engine import engine_named
from lmpw_tn.core.options import Options
from lmpw_tn.pipeline.sharp import in_sector

from .clusters import KINDS, Cluster
from .validate import command_line, run_set

BACKENDS = ("exact", "lanczos", "tn")
_FEW_SECONDS = 5
"""An open chain that tn solves within this time is meant to stay there, whatever else is faster."""
_HOPELESS = 10
"""A diagonalisation cannot be stopped, so none is begun that should take this many times as long as is allowed."""


def case(seed: int, index: int) -> Cluster:
    rng = np.random.default_rng([seed, index])
    problem, options = KINDS[index % len(KINDS)](rng, int(rng.integers(9, 21)))
    asked = [{"temperature": t} for t in (0, 0, 0.2, 0.5, 1, 4)] + [{"temperatures": [4, 2, 1, 0.5]}]
    return problem, options | asked[rng.integers(len(asked))] | {"accuracy": float(rng.choice([1e-3, 1e-3, 1e-4]))}


def _timed(seed: int, index: int, backend: str, limit: float) -> lt.Result | None:
    problem, options = case(seed, index)
    if backend == "exact":
        held = in_sector(problem, options["sharp"]) if options.get("sharp") else problem
        if engine_named("exact").seconds(held, Options.from_keywords(options)) > _HOPELESS * limit:
            return None
    result = lt.solve(case(seed, index)[0], backend=backend, threads=1, time_limit=limit, **options)
    return result if result.converged else None


def solve_case(seed: int, longest: float, index: int) -> dict[str, Any]:
    for backend in BACKENDS:  # these load the kernels
        lt.solve(lt.heisenberg(8, targets={"Z": 1}), temperature=1, backend=backend, threads=1)
    problem, options = case(seed, index)
    chosen = lt.solve(problem, threads=1, **options)
    times = {chosen.backend: chosen.seconds if chosen.converged else math.inf}
    for backend in sorted(set(BACKENDS) - set(times)):
        found = _timed(seed, index, backend, min(longest, *times.values()))
        times[backend] = found.seconds if found else math.inf
    row = {"index": index, "kind": KINDS[index % len(KINDS)].__name__, "sites": problem.sites}
    row |= {"temperature": chosen.temperature, "accuracy": options["accuracy"], "auto": chosen.backend}
    own, best = times[chosen.backend], min(times.values())
    kept = chosen.backend == "tn" and own <= _FEW_SECONDS and engine_named("tn").seconds_to_keep(problem) > 0
    return row | {name: times[name] for name in BACKENDS} | {"good": own <= max(3 * best, best + 1), "kept_chain": kept}


def verdict(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    picks = {name: sum(row["auto"] == name for row in rows) for name in BACKENDS}
    slow = [row for row in rows if not row["good"]]
    counts = {
        "slow_but_kept_chains": sum(row["kept_chain"] for row in slow),
        "slow": sum(not row["kept_chain"] for row in slow),
    }
    return {"problems": len(rows), "picks": picks, **counts}


def main() -> None:
    parser = command_line(__doc__, 40, "automatic")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each backend that is not picked")
    arguments = parser.parse_args()
    found = run_set(arguments, partial(solve_case, arguments.seed, arguments.time_limit), verdict)
    sys.exit(found["slow"] > 0)


if __name__ == "__main__":
    main()
