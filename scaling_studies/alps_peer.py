"""The directed loops of ALPS against ours at a given μ, in one run and on one core. It needs the extra `alps`.

Each time is scaled to a standard error of 1e-3 per site in ⟨H − μ·Q⟩. That of ALPS leaves out its start and its
thermalisation. Ours is given twice: for the sweeps at that temperature, which is the work that ALPS does, and for the
whole solve, which also cools and finds the free energy.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import lmpw_tn as lt
from lmpw_tn.qmc.chains import Sampler
from lmpw_tn.qmc.chart import Chart
from lmpw_tn.qmc.statistics import read

from . import monte_carlo
from .output import write_table

RACES = (([16, 16], 1.0, 0.5, 80_000), ([12, 12], 0.5, 5.0, 50_000))
"""The shape, T, μ and the sweeps of ALPS."""


def race(shape: list[int], temperature: float, mu: float, sweeps: int) -> dict[str, Any]:
    problem, none = lt.heisenberg(shape, periodic=True, field=(0, 0, mu)), np.zeros(0)
    goal, seconds = 1e-3 * problem.sites, []
    for count in (1_000, sweeps):
        began = time.perf_counter()
        theirs = monte_carlo.sample(shape, True, 0.5, 1.0, temperature, mu, count)
        seconds.append(time.perf_counter() - began)
    row = {"shape": "×".join(map(str, shape)), "temperature": temperature, "mu": mu}
    row |= {"alps_value": theirs.generator, "alps_error": theirs.generator_error}
    row["alps_seconds"] = (seconds[1] - seconds[0]) * sweeps / (sweeps - 1_000) * (theirs.generator_error / goal) ** 2
    sampler = Sampler(Chart(problem).model, 0, 1)
    chains = sampler.advance(
        sampler.annealed(1 / temperature, none, lambda: None), 1 / temperature, none, 1, 50, lambda: None
    )[0]
    began = time.perf_counter()
    blocks = sampler.advance(chains, 1 / temperature, none, 64, 100, lambda: None)[1]
    elapsed, reading = time.perf_counter() - began, read(blocks, 1 / temperature, sampler.model, None, none)
    row |= {"value": float(reading.values.energy), "error": float(reading.errors.energy)}
    row["sampling_seconds"] = elapsed * (row["error"] / goal) ** 2
    options = {"temperature": temperature, "backend": "qmc", "threads": 1, "accuracy": goal / problem.energy_unit}
    whole = [lt.solve(problem, seed=seed, **options) for seed in (1, 2)]
    row["whole_seconds"] = float(np.mean([result.seconds for result in whole]))
    return row | {f"{key}_speedup": row["alps_seconds"] / row[f"{key}_seconds"] for key in ("sampling", "whole")}


def main() -> None:
    rows = [race(*each) for each in RACES]
    print(*rows, sep="\n")
    write_table("alps", rows, 6)


if __name__ == "__main__":
    main()
