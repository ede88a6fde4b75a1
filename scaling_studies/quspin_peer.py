"""Finite-temperature Lanczos by QuSpin against ours, on the open 4×5 grid with λ = 0.5 at T = 1, on one core each.

QuSpin gets a stored sparse matrix in each sector of positive magnetisation, and no more steps than it needs. Its error
falls as the root of its time, so a few vectors tell how long it would take for ours.
"""

from __future__ import annotations

import itertools
import time
from typing import Any

import numpy as np
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

import lmpw_tn as lt

from .output import write_table

ROWS, COLUMNS, STEPS, VECTORS = 4, 5, 22, 40
SITES, TARGET = ROWS * COLUMNS, 2**0.5


def _bonds() -> list[list[Any]]:
    places = list(itertools.product(range(ROWS), range(COLUMNS)))
    squares = (
        (i, j, (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2)
        for (i, a), (j, b) in itertools.combinations(enumerate(places), 2)
    )
    return [[1 / square, i, j] for i, j, square in squares if square <= 2]


def _energy(sums: np.ndarray) -> float:
    """The energy at the target, from the sums of 1 and H in the sectors with ΣZ = 0, 2, 4 and so on."""
    both, spins = np.vstack([sums[:0:-1], sums]), 2.0 * np.arange(1 - len(sums), len(sums))
    mu = brentq(lambda mu: np.average(spins, weights=both[:, 0] * np.exp(mu * spins)) - TARGET, 0, 5)
    totals = np.exp(mu * spins) @ both
    return float(totals[1] / totals[0])


def quspin() -> dict[str, Any]:
    from quspin.basis import spin_basis_general
    from quspin.operators import hamiltonian
    from quspin.tools.lanczos import lanczos_iter

    rng, sums, began, building = np.random.default_rng(0), [], time.perf_counter(), 0.0
    halves = [[0.5 * weight, i, j] for weight, i, j in _bonds()]
    for up in range(SITES // 2, SITES // 2 + 5):  # the other sectors have no weight
        before, basis = time.perf_counter(), spin_basis_general(SITES, Nup=up)
        checks = dict.fromkeys(("check_symm", "check_herm", "check_pcon"), False)
        matrix = hamiltonian(
            [["+-", halves], ["-+", halves], ["zz", _bonds()]], [], basis=basis, dtype=np.float64, **checks
        )
        building += time.perf_counter() - before
        runs = (
            lanczos_iter(matrix, rng.choice([-1.0, 1.0], basis.Ns) / basis.Ns**0.5, STEPS, False)
            for _ in range(VECTORS)
        )
        sums.append([[basis.Ns * np.sum(v[0] ** 2 * np.exp(-e) * e**k) for k in (0, 1)] for e, v in runs])
    seconds, samples = time.perf_counter() - began, np.array(sums)
    means, variance = samples.mean(axis=1), 0.0
    for sector in range(len(means)):  # a jackknife within each sector
        without = (VECTORS * means[sector] - samples[sector]) / (VECTORS - 1)
        variance += (VECTORS - 1) * np.var(
            [_energy(np.vstack([means[:sector], own, means[sector + 1 :]])) for own in without]
        )
    return {"energy": _energy(means), "error": variance**0.5, "seconds": seconds, "building_seconds": building}


def main() -> None:
    problem = lt.heisenberg([ROWS, COLUMNS], next_nearest=0.5, targets={"X": 1, "Y": 0, "Z": 1})
    lt.solve(problem, temperature=4, backend="lanczos", threads=1)  # this loads the kernels
    ours = lt.solve(problem, temperature=1, backend="lanczos", threads=1)
    with threadpool_limits(1):
        peer = quspin()
    sampling = (peer["seconds"] - peer["building_seconds"]) * (peer["error"] / ours.errors["energy"]) ** 2
    row = {"energy": ours.energy, "error": ours.errors["energy"], "seconds": ours.seconds}
    row |= {f"quspin_{key}": value for key, value in peer.items()}
    row["speed_up_at_equal_error"] = (peer["building_seconds"] + sampling) / ours.seconds
    print(row)
    write_table("quspin", [row], digits=6)


if __name__ == "__main__":
    main()
