"""Whole solves against TeNPy and cvxpy, in one process and on one thread. Updates results/peer.csv.

Imports and compilation are excluded, and our error estimate is included. It needs the extra `peer`.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt
from lmpw_tn.exact.sdp import solve_program

from . import tenpy_peer
from .output import update_table
from .tenpy_peer import Settings

_ONE = {"X": 1, "Y": 0, "Z": 1}


@dataclass(frozen=True)
class Race:
    build: Callable[[], lt.Problem]
    options: dict[str, Any]
    peer: Callable[[], Any]
    reference: tuple[float, ...]
    """Energy, and free energy where T > 0."""
    allowed: float


def _six_qubits() -> lt.Problem:
    return lt.heisenberg(6, next_nearest=0.5, targets=_ONE)


def _scs() -> float:
    problem = _six_qubits()
    hamiltonian = problem.hamiltonian.to_numpy()
    density, _ = solve_program(problem, hamiltonian, [charge.to_numpy() for charge in problem.constraints], 1e-6)
    return float(np.trace(density @ hamiltonian).real)


RACES = {
    "heisenberg32": Race(
        lambda: lt.heisenberg(32, targets={"X": 3, "Y": 0, "Z": 3}),
        {"temperature": 0.25, "accuracy": 1e-5},
        lambda: tenpy_peer.thermal(32, 1.0, 18**0.5, 0.25, Settings(32, 0.1, 1e-3), Settings(96, 0.0125)),
        (-53.60786, -53.90677),  # an independent TDVP run at bond 160, good to 1e-4
        32e-5,
    ),
    "xx100": Race(
        lambda: lt.heisenberg(100, anisotropy=0, targets={"Z": 30}),
        {"temperature": 0.1, "accuracy": 1e-4},
        lambda: tenpy_peer.thermal(100, 0.0, 30, 0.1, Settings(16, 0.25, 1e-3), Settings(56, 0.0455, 5e-5)),
        (-112.703401027, -113.000330913),  # free fermions
        100e-4,
    ),
    "ground100": Race(
        lambda: lt.heisenberg(100, targets=_ONE),
        {"temperature": 0, "accuracy": 1e-6},
        lambda: tenpy_peer.ground(100, 2**0.5, (8, 16, 32, 48), 5),
        (-176.396575973,),  # Bethe ansatz
        100e-6,
    ),
    "ground6": Race(_six_qubits, {"epsilon": 1e-6}, _scs, (-7.503395835,), 6e-6),  # diagonalisation
}


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The median of up to five runs, as many as fit in 15 s."""
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < 15:
        began = time.perf_counter()
        found = work()
        seconds.append(time.perf_counter() - began)
    return found, float(np.median(seconds))


def run(race: Race) -> dict[str, Any]:
    def error(values: Any) -> float:
        return float(np.abs(np.ravel(values)[: len(race.reference)] - race.reference).max())

    ours, seconds = timed(lambda: lt.solve(race.build(), threads=1, **race.options))
    theirs, peer_seconds = timed(race.peer)
    errors = {"allowed": race.allowed, "error": error([ours.energy, ours.free_energy]), "peer_error": error(theirs)}
    return {
        "seconds": seconds,
        "peer_seconds": peer_seconds,
        "speedup": peer_seconds / seconds,
        **errors,
        "converged": ours.converged,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(RACES)}")
    names = parser.parse_args().names or list(RACES)
    lt.solve(lt.heisenberg(8, targets=_ONE), temperature=1)
    _scs()
    with threadpool_limits(1):
        for name in names:
            row = {"race": name, **run(RACES[name])}
            print(row, flush=True)
            update_table("peer", [row], "race")


if __name__ == "__main__":
    main()
