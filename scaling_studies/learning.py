"""Learns the couplings of a chain from noisy means, and tests the errors of μ. Updates results/learning.csv."""

from __future__ import annotations

import argparse
import itertools
import resource
from typing import Any

import numpy as np

import lmpw_tn as lt

from .output import update_table
from .peer import timed

JOBS = {"neighbours20": (20, 1), "pairs12": (12, 11), "neighbours100": (100, 1), "pairs20": (20, 19)}
"""The sites, and the longest distance of a measured pair. They rise in memory, so the peak is that of the latest."""


def products(sites: int, reach: int) -> list[str]:
    """The Pauli products on one site, and on two up to this distance."""
    pairs = ((i, j) for i, j in itertools.combinations(range(sites), 2) if j - i <= reach)
    singles = [f"{a}{j}" for j in range(sites) for a in "XYZ"]
    return singles + [f"{a}{i} {b}{j}" for i, j in pairs for a in "XYZ" for b in "XYZ"]


def measure(name: str, size: float, noise: float, seed: int) -> dict[str, Any]:
    """The chain has random couplings of this size on all its sites and bonds, and is at T = 1."""
    (sites, reach), rng = JOBS[name], np.random.default_rng(seed)
    couplings = {product: rng.normal(0, size) for product in products(sites, 1)}
    hamiltonian, names = " ".join(f"{-mu:+} {text}" for text, mu in couplings.items()), products(sites, reach)
    source = lt.Problem(hamiltonian, {text: text for text in names})
    means = lt.solve(lt.Problem(hamiltonian), temperature=1, accuracy=1e-5).state.measure_all(
        [*source.charges.values()]
    )
    targets = {
        text: {"value": value, "error": noise} for text, value in zip(names, rng.normal(means, noise), strict=True)
    }
    problem = lt.Problem("0", source.charges, targets if noise else dict(zip(names, means, strict=True)), sites=sites)
    result, seconds = timed(lambda: lt.solve(problem, temperature=1, accuracy=1e-3))
    misses = np.array([result.mu[text] - couplings.get(text, 0.0) for text in names])
    pulls = np.abs(misses / [result.errors["mu"][text] for text in names])
    row = {"job": name if noise else f"{name}, exact", "targets": len(names), "seconds": seconds}
    row |= {"megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, "converged": result.converged}
    return row | {"bond": result.details["bond"], "rms_miss": misses.std(), "within_error": np.mean(pulls <= 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(JOBS)}")
    parser.add_argument("--size", type=float, default=0.3, help="the standard deviation of the couplings")
    parser.add_argument("--noise", type=float, default=0.005, help="that of the data; with 0 the targets are exact")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.names or JOBS:
        print(row := measure(name, arguments.size, arguments.noise, arguments.seed), flush=True)
        update_table("learning", [row], "job")


if __name__ == "__main__":
    main()
