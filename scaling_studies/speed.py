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


def _staggered30() -> lt.Problem:
    charge = " ".join(f"{(-1) ** j:+d} Z{j}" for j in range(30))
    return lt.heisenberg(30, charges={"S": charge}, targets={"X": 2, "Z": 1, "S": 5})


def _generalised() -> lt.Problem:
    """The XXZ chain of anisotropy 0.5, with its energy current J and the next conserved charge K."""
    current = "X0 Z1 Y2 - Y0 Z1 X2 + 0.5 Z0 Y1 X2 - 0.5 X0 Y1 Z2 - 0.5 Z0 X1 Y2 + 0.5 Y0 X1 Z2"
    following = "-2 Z0 Z1 + Z0 Z2" + "".join(
        f" - 2.5 {a}0 {a}1 + {a}0 {a}2 - 2 {a}0 Z1 Z2 {a}3 + Z0 {a}1 Z2 {a}3 + {a}0 Z1 {a}2 Z3 - 0.5 Z0 {a}1 {a}2 Z3"
        f" - {a}0 {b}1 {b}2 {a}3 + {a}0 {b}1 {a}2 {b}3"
        for a, b in ("XY", "YX")
    )
    charges = {"J": current, "K": following}
    return lt.heisenberg("infinite", anisotropy=0.5, charges=charges, targets={"J": 0.3, "K": 0.3})


JOBS: dict[str, tuple[Callable[[], lt.Problem], dict[str, Any]]] = {
    "chain100": (partial(_chain, 100), {"temperature": 0.1}),
    "chain120_polarised": (partial(_chain, 120, targets={"X": 9, "Y": 0, "Z": 9}), {"temperature": 0.1}),
    "ring24": (partial(_chain, 24, periodic=True), {"temperature": 0.5}),
    "ring32": (partial(_chain, 32, periodic=True), {"temperature": 0.25}),
    "staggered64": (_staggered, {"temperature": 0.25}),
    "staggered30": (_staggered30, {"temperature": 0.3}),
    "generalised": (_generalised, {"temperature": 2}),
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
