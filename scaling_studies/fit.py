"""Fits one constant of lmpw_tn/support/fitted.py: solves the set of problems that feels it, with the constant scaled.

Keep the value with the smallest median and time that passes on every seed.
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lmpw_tn as lt
from lmpw_tn.support import fitted

from . import validate, validate_curves, validate_dynamics, validate_lattices
from .validation_cases import case

NAMES = [name for name in vars(fitted) if name.isupper()]
Row = dict[str, Any]


class Trial(NamedTuple):
    """A set of problems."""

    solve: Callable[[int, int], Row | None]
    """Gives the row for a seed and an index, or None if that problem is not one of the set."""
    verdict: Callable[[Sequence[Row]], Row]
    problems: int


def _on_tn(seed: int, index: int) -> Row:
    return validate.solve_case(seed, 60, index)


def _as_curve(seed: int, index: int) -> Row:
    return validate_curves.solve_case(seed, 30, index)


def _on_quimb(seed: int, index: int) -> Row | None:
    if (item := case(index, seed)).problem.cell or item.options.get("sharp") or not item.options["temperature"]:
        return None
    return validate.judge(item, lt.solve(item.problem, backend="quimb", threads=1, time_limit=60, **item.options))


def _in_circuit(seed: int, index: int) -> Row:
    """The state of a circuit at the true μ, without shots, against the thermal state."""
    rng, name = np.random.default_rng([seed, index]), ("dissipative", "compiled")[index % 2]
    problem, temperature = lt.heisenberg(4, targets={"Z": rng.uniform(0, 2)}), rng.uniform(1, 4)
    exact = lt.solve(problem, temperature=temperature, backend="exact")
    options = {"preparation": name, "initial_mu": exact.mu, "max_iterations": 0, "seed": seed, "threads": 1}
    found = lt.solve(problem, temperature=temperature, backend="hqc", **options)
    bias = abs(found.state.expectation(problem.hamiltonian) - exact.energy)
    return {"bias": bias, "cx": found.details["cx"], "reported": found.errors["energy"]}


def _with_mark(rows: Sequence[Row]) -> Row:
    return {"passes": validate.passes(found := validate.verdict(rows))} | found


def _means(rows: Sequence[Row]) -> Row:
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}


_TN, _CURVES = Trial(_on_tn, _with_mark, 320), Trial(_as_curve, validate_curves.verdict, 150)
_FROM_NAME_ON = {
    "PRECISION_RATIO": _TN,
    "UNSURE_RESPONSE": _CURVES,
    "BOUND_MARGIN": _TN,
    "REAL_STEP": Trial(partial(validate_dynamics.check, time_limit=8), validate_dynamics.verdict, 100),
    "GATE_CUTOFF": Trial(_on_quimb, _with_mark, 100),
    "LATTICE_TRUNCATION": Trial(validate_lattices.solve_case, validate_lattices.verdict, 45),
    "TRUSTED_REACH": _TN,
    "HEAT_STEP": _CURVES,
    "MANY_CHARGES": _TN,
    "BRICK_GAIN": Trial(_in_circuit, _means, 10),
}


def trial_for(name: str) -> Trial:
    """The set of problems for a constant, by its place in fitted.py."""
    return _FROM_NAME_ON[next(first for first in NAMES[NAMES.index(name) :: -1] if first in _FROM_NAME_ON)]


def scaled(value: float, factor: float) -> float:
    """The constant times the factor. A whole number stays whole."""
    return round(value * factor) if isinstance(value, int) else value * factor


def _set(name: str, value: float) -> None:
    """This runs in each new worker before the solvers are imported, since some of them read a constant just once."""
    setattr(fitted, name, value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=NAMES, metavar="NAME")
    parser.add_argument("--factors", type=float, nargs="+", default=[0.5, 1, 2])
    parser.add_argument("--seeds", type=int, nargs="+", default=[5, 6, 7])
    parser.add_argument("--problems", type=int, help="for each seed")
    arguments = parser.parse_args()
    if max(arguments.seeds) >= validate.FIRST_UNSEEN_SEED:
        parser.error(f"seeds from {validate.FIRST_UNSEEN_SEED} on are kept for reporting. Give smaller ones.")
    if min(arguments.factors) <= 0:
        parser.error("a factor must be above 0, or a cooling could take steps of no length.")
    trial = trial_for(arguments.name)
    tasks = [(seed, index) for seed in arguments.seeds for index in range(arguments.problems or trial.problems)]
    for factor in arguments.factors:
        value, began = scaled(getattr(fitted, arguments.name), factor), time.perf_counter()
        try:
            with multiprocessing.get_context("spawn").Pool(None, _set, (arguments.name, value)) as pool:
                found = trial.verdict([row for row in pool.starmap(trial.solve, tasks, 1) if row is not None])
        except (ArithmeticError, lt.LmpwError) as error:
            found = {"a solve fails with": repr(error)}
        print(f"{arguments.name} = {value}, in {time.perf_counter() - began:.0f} s", flush=True)
        print(*(f"  {key}: {own}" for key, own in found.items()), sep="\n", flush=True)


if __name__ == "__main__":
    main()
