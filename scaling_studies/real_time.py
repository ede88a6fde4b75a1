"""Times the jobs of real time on one core, and updates results/real_time.csv. The Néel job needs TeNPy."""

from __future__ import annotations

import argparse
import itertools
import resource
import warnings
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt
from lmpw_tn.studies.figures import figure

from .motions import FreeChain
from .output import result_path, update_table
from .peer import timed

Row = dict[str, Any]
WAVE_VECTORS, FREQUENCIES = np.linspace(0, np.pi, 51), np.linspace(-8, 14, 111)


def ions() -> Row:
    bonds = [(i, j, (j - i) ** -0.7) for i, j in itertools.combinations(range(21), 2)]
    problem, times = lt.heisenberg(bonds=bonds), np.linspace(0.1, 10, 100)
    found, seconds = timed(lambda: lt.evolve(problem, "+y +x +z", times, [10, 11], threads=1))
    return {"seconds": seconds, "backend": found.backend, "reported": found.errors["reduced"].max()}


def neel(count: int, step: float, smallest: float) -> Row:
    """The staggered ⟨Z⟩ per site at so many times. TeNPy has the cheapest settings that we found for 1e-4."""
    from .tenpy_peer import Settings, melting

    chain, signs = FreeChain(np.ones(99), np.zeros(100)), (-1.0) ** np.arange(100) / 100
    problem = lt.Problem(chain.text, {"M": " ".join(f"{sign:+} Z{j}" for j, sign in enumerate(signs))})
    times = np.linspace(0, 1.5, count)
    true = chain.profiles(np.diag(np.arange(100) % 2), times) @ signs
    found, seconds = timed(lambda: lt.evolve(problem, "+z -z", times, threads=1))
    with warnings.catch_warnings(action="ignore"):
        theirs, their_seconds = timed(lambda: melting(100, times, Settings(200, step, smallest)))
    row = {"seconds": seconds, "backend": found.backend, "reported": found.errors["charges"]["M"].max()}
    row |= {"true": np.abs(found.charges["M"] - true).max(), "peer_seconds": their_seconds}
    return row | {"peer_true": np.abs(theirs @ signs - true).max()}


def spectrum(temperature: float) -> Row:
    """The time includes the solve. The error is a share of the peak, without that of the magnetisation at k = 0."""
    problem = lt.heisenberg(100, targets={"X": 20, "Y": 0, "Z": 20})

    def work() -> tuple[np.ndarray, np.ndarray]:
        state = lt.solve(problem, temperature=temperature, threads=1).state
        return state.spectrum("Z", WAVE_VECTORS, FREQUENCIES, 0.8)

    (values, errors), seconds = timed(work)
    title = f"100 Heisenberg spins with targets (20, 0, 20), T = {temperature:g}"
    with figure(result_path(f"spectrum_T{temperature:g}.png"), 1, title) as (panel,):
        mesh = panel.pcolormesh(WAVE_VECTORS / np.pi, FREQUENCIES, values.T, vmin=0, vmax=values[1:].max())
        panel.figure.colorbar(mesh, label="S(k, ω) of Z")
        panel.set(xlabel="k / π", ylabel="ω")
    return {"seconds": seconds, "backend": "tn", "reported": errors.max() / values[1:].max()}


JOBS = {
    "ions21": ions,
    "neel_16_times": partial(neel, 16, 0.1, 4e-5),
    "neel_4_times": partial(neel, 4, 0.25, 7e-5),
    "spectrum_warm": partial(spectrum, 1.0),
    "spectrum_cold": partial(spectrum, 0.0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(JOBS)}")
    for name in parser.parse_args().names or JOBS:
        with threadpool_limits(1):
            row = {"job": name} | JOBS[name]()
        print(row := row | {"megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}, flush=True)
        update_table("real_time", [row], "job")


if __name__ == "__main__":
    main()
