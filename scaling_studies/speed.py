"""Whole solves of the problems that tn is tuned on, in one process, without imports. Updates results/speed.csv."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import lmpw_tn as lt

from .free_fermions import xx_chain
from .output import update_table
from .peer import timed, warm_up

_ONE = {"X": 1, "Y": 0, "Z": 1}
_chain = partial(lt.heisenberg, targets=_ONE)


def _staggered() -> lt.Problem:
    charge = " ".join(f"{(-1) ** j:+d} Z{j}" for j in range(64))
    return lt.heisenberg(64, charges={"S": charge}, targets={"X": 4, "Y": 0, "Z": 3, "S": 10})


JOBS: dict[str, tuple[Callable[[], lt.Problem], dict[str, Any]]] = {
    "chain100": (partial(_chain, 100), {"temperature": 0.1}),
    "chain120_polarised": (partial(_chain, 120, targets={"X": 9, "Y": 0, "Z": 9}), {"temperature": 0.1}),
    "ring24": (partial(_chain, 24, periodic=True), {"temperature": 0.5}),
    "ring32": (partial(_chain, 32, periodic=True), {"temperature": 0.25}),
    "staggered64": (_staggered, {"temperature": 0.25}),
    "chain100_cold": (partial(_chain, 100), {"temperature": 0.01}),
    "grid4x8": (partial(_chain, [4, 8]), {"temperature": 1}),
    "xx50_precise": (partial(_chain, 50, anisotropy=0, targets={"Z": 5}), {"temperature": 4 / 82, "accuracy": 1e-8}),
}


def measure(name: str, threads: int) -> dict[str, Any]:
    build, options = JOBS[name]
    result, seconds = timed(lambda: lt.solve(build(), backend="tn", threads=threads, **options))
    row = {"job": name if threads == 1 else f"{name}, {threads} threads", "seconds": seconds}
    row |= {"converged": result.converged, "bond": result.details["bond"], "energy": f"{result.energy:.9f}"}
    row["reported_error"] = result.errors["energy"]
    if name == "xx50_precise":
        row["true_error"] = result.energy - xx_chain([1.0] * 49, 5, options["temperature"]).energy
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(JOBS)}")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    warm_up()
    for name in arguments.names or JOBS:
        print(row := measure(name, arguments.threads), flush=True)
        update_table("speed", [row], "job")


if __name__ == "__main__":
    main()
