"""Whole solves against block2, ALPS, TeNPy and cvxpy, in one process and on one thread. Updates results/peer.csv.

Imports and compilation are excluded, and our error estimate is included.
It needs the extras `block2`, `alps` and `peer`.
"""

from __future__ import annotations

import argparse
import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt
from lmpw_tn.exact.sdp import solve_program

from . import monte_carlo
from .output import update_table

_ONE = {"X": 1, "Y": 0, "Z": 1}


@dataclass(frozen=True)
class Race:
    build: Callable[[], lt.Problem]
    options: dict[str, Any]
    peer: Callable[[Any], Any]
    reference: tuple[float, ...]
    """Energy, and free energy where T > 0."""
    allowed: float
    module: str | None = None
    """What `peer` takes, so that only the peers that are run need be installed."""


def _six_qubits() -> lt.Problem:
    return lt.heisenberg(6, next_nearest=0.5, targets=_ONE)


def _scs(_: None = None) -> float:
    problem = _six_qubits()
    hamiltonian = problem.hamiltonian.to_numpy()
    density, _ = solve_program(problem, hamiltonian, [charge.to_numpy() for charge in problem.constraints], 1e-6)
    return float(np.trace(density @ hamiltonian).real)


def _alps(_: None) -> float:
    """At the μ that meets the targets, and with four times the sweeps that gave a standard error of 0.04."""
    found = monte_carlo.sample([4, 8], False, 0.5, 1.0, 1.0, _GRID_FIELD, 600_000)
    print(found)
    return found.generator + _GRID_FIELD * 2**0.5


_CHAIN32 = (
    lambda: lt.heisenberg(32, targets={"X": 3, "Y": 0, "Z": 3}),
    {"temperature": 0.25, "accuracy": 1e-5},
)
_GROUND100 = lambda: lt.heisenberg(100, targets=_ONE), {"temperature": 0, "accuracy": 1e-6}
_THERMAL32 = (-53.60786, -53.90677)
"""An independent TDVP run at bond 160, good to 1e-4."""
_BETHE100 = (-176.396575973,)
_GRID_FIELD = 0.639

RACES = {
    "heisenberg32_block2": Race(
        *_CHAIN32, lambda peer: peer.thermal(32, 1.02845, 0.25, 96, 10), _THERMAL32[:1], 32e-5, "block2_peer"
    ),
    "ground100_block2": Race(
        *_GROUND100, lambda peer: peer.ground(100, 2**0.5, [(14, 4), (24, 3)]), _BETHE100, 100e-6, "block2_peer"
    ),
    "ground6x6_block2": Race(
        lambda: lt.heisenberg([6, 6], next_nearest=0.5, targets=_ONE),
        {"temperature": 0, "accuracy": 5e-4, "max_bond": 1300},
        lambda peer: peer.grid(6, 2**0.5, [(60, 120, 200), (40, 80, 160, 300)]),
        (-67.9205,),  # ours, extrapolated, and good to 1e-3
        0.01,
        "block2_peer",
    ),
    "ground8x8_block2": Race(
        lambda: lt.heisenberg([8, 8], next_nearest=0.5, targets=_ONE),
        {"temperature": 0, "accuracy": 4e-3, "max_bond": 1150},
        lambda peer: peer.grid(8, 2**0.5, [(40, 80, 160, 240, 240), (30, 60, 120, 180, 280)]),
        (-123.04,),  # the same, good to 0.1
        0.29,
        "block2_peer",
    ),
    "grid4x8_alps": Race(
        lambda: lt.heisenberg([4, 8], targets=_ONE),
        {"temperature": 1, "accuracy": 1.2e-3, "backend": "tn"},
        _alps,
        (-73.955,),  # ours at the default accuracy, good to 0.01
        32 * 1.2e-3,
    ),
    "heisenberg32": Race(
        *_CHAIN32,
        lambda peer: peer.thermal(32, 1.0, 18**0.5, 0.25, peer.Settings(32, 0.1, 1e-3), peer.Settings(96, 0.0125)),
        _THERMAL32,
        32e-5,
        "tenpy_peer",
    ),
    "chain100_quimb": Race(
        lambda: lt.heisenberg(100, targets=_ONE),
        {"temperature": 0.1, "backend": "quimb"},
        lambda peer: peer.thermal(100, 1.0, 2**0.5, 0.1, peer.Settings(16, 0.25, 1e-3), peer.Settings(128, 0.05, 5e-5)),
        (-176.3324,),  # that of tn, good to 5e-4
        100e-4,
        "tenpy_peer",
    ),
    "xx100": Race(
        lambda: lt.heisenberg(100, anisotropy=0, targets={"Z": 30}),
        {"temperature": 0.1, "accuracy": 1e-4},
        lambda peer: peer.thermal(100, 0.0, 30, 0.1, peer.Settings(16, 0.25, 1e-3), peer.Settings(56, 0.0455, 5e-5)),
        (-112.703401027, -113.000330913),  # free fermions
        100e-4,
        "tenpy_peer",
    ),
    "ground100": Race(
        *_GROUND100, lambda peer: peer.ground(100, 2**0.5, (8, 16, 32, 48), 5), _BETHE100, 100e-6, "tenpy_peer"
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


def warm_up() -> None:
    """So that no kernel is compiled or loaded while it is timed."""
    for problem in (lt.heisenberg(16, targets=_ONE), lt.heisenberg(8, charges={"Q": "Y0 + X3 Z4"}, targets={"Q": 0.5})):
        for temperature in (0.3, 0):
            lt.solve(problem, temperature=temperature, backend="tn")


def run(race: Race) -> dict[str, Any]:
    def error(values: Any) -> float:
        return float(np.abs(np.ravel(values)[: len(race.reference)] - race.reference).max())

    ours, seconds = timed(lambda: lt.solve(race.build(), threads=1, **race.options))
    module = race.module and importlib.import_module(f".{race.module}", __package__)
    theirs, peer_seconds = timed(lambda: race.peer(module))
    errors = {"allowed": race.allowed, "error": error([ours.energy, ours.free_energy]), "peer_error": error(theirs)}
    return {
        "seconds": seconds,
        "peer_seconds": peer_seconds,
        "speedup": peer_seconds / seconds,
        **errors,
        "reported_error": ours.errors["energy"],
        "converged": ours.converged,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(RACES)}")
    names = parser.parse_args().names or list(RACES)
    warm_up()
    _scs()
    with threadpool_limits(1):
        for name in names:
            row = {"race": name, **run(RACES[name])}
            print(row, flush=True)
            update_table("peer", [row], "race")


if __name__ == "__main__":
    main()
