"""Fits one constant of lmpw_tn/support/fitted.py: solves the validation set with it scaled, and prints each verdict.

Keep the value with the smallest median and time that passes on every seed.
"""

from __future__ import annotations

import argparse
import multiprocessing
from typing import Any

from lmpw_tn import LmpwError
from lmpw_tn.support import fitted

from .validate import FIRST_UNSEEN_SEED, QUANTITIES, passes, solve_case, verdict

NAMES = [name for name in vars(fitted) if name.isupper()]


def scaled(value: float, factor: float) -> float:
    """The constant times the factor. A whole number stays whole."""
    return round(value * factor) if isinstance(value, int) else value * factor


def _set(name: str, value: float) -> None:
    """This runs in each new worker before the solvers are imported, since some of them read a constant just once."""
    setattr(fitted, name, value)


def _solve(task: tuple[int, int]) -> dict[str, Any]:
    return solve_case(task[0], 60, task[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=NAMES, metavar="NAME")
    parser.add_argument("--factors", type=float, nargs="+", default=[0.5, 1, 2])
    parser.add_argument("--seeds", type=int, nargs="+", default=[5, 6, 7])
    parser.add_argument("--problems", type=int, default=320)
    arguments = parser.parse_args()
    if max(arguments.seeds) >= FIRST_UNSEEN_SEED:
        parser.error(f"seeds from {FIRST_UNSEEN_SEED} on are kept for reporting. Give smaller ones.")
    if min(arguments.factors) <= 0:
        parser.error("a factor must be above 0, or a cooling could take steps of no length.")
    tasks = [(seed, index) for seed in arguments.seeds for index in range(arguments.problems)]
    for factor in arguments.factors:
        value = scaled(getattr(fitted, arguments.name), factor)
        try:
            with multiprocessing.get_context("spawn").Pool(None, _set, (arguments.name, value)) as pool:
                rows = pool.map(_solve, tasks, 1)
        except (ArithmeticError, LmpwError) as error:
            print(f"{arguments.name} = {value}: a solve fails with {error!r}", flush=True)
            continue
        found = verdict(rows)
        print(
            f"{arguments.name} = {value}: {'passes' if passes(found) else 'FAILS'},",
            *(f"{key} {found[key]['within']:.1%} (worst {found[key]['worst']:.2g})," for key in QUANTITIES),
            f"median {found['median_reported_over_true']:.3g}, {found['seconds']:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
