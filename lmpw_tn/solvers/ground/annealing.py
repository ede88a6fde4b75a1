"""The global search for the lowest state of a finite chain: imaginary time from a state that holds every configuration.

DMRG moves particles and domain walls one step at a time, and stops at the first barrier. Imaginary time weighs whole
configurations against each other. Its start has no definite charge, so charge need not pass any barrier either.

There are two starts, which fail in different ways. A random pure state is cheap to follow closely, but favours some
configurations by chance. The purification of infinite temperature favours none, but is more entangled.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from ...core.bases import Basis
from ...support import fitted
from ...support.run import Run
from .minimiser import Annealed, Minimiser, Swept

_CUTOFF = 1e-9
_COLD, _LONGEST = 60.0, 1e11
"""A search lasts at least and at most these times, over the bandwidth. After the longest, levels that are still mixed
differ by little more than rounding."""


class Annealer(Protocol):
    """The tensors of one search. Each `tolerance` is the error that Lanczos may leave in a tensor."""

    time: float
    """The imaginary time that its start has already had."""

    def cool(self, time: float, step: float, tolerance: float) -> Swept:
        """One sweep from `time` on. Its chain is None if the state cannot be split into sectors yet."""

    def relax(self, chain: Any | None, tolerance: float) -> tuple[Swept, Swept]:
        """Two sweeps of DMRG from this state of one sector, or else from the cooled state."""

    def sectors(self, chain: Any) -> tuple[Mapping[int, float], Callable[[int, float], Any]]:
        """The weight of each sector in a cooled state, and a function that gives its part down to some cutoff."""


def anneal(
    system: Minimiser,
    basis: Basis,
    start: Callable[[np.ndarray, float, int], Annealer],
    purified: bool,
    effort: int,
    seed: int,
    run: Run,
) -> list[Annealed]:
    """The lowest state found, and those of other sectors that tie with it. Each `effort` doubles the bond.

    `start` makes the tensors from the amplitudes [site, level] of a product state, a cutoff and a bond cap.
    """
    several = basis.symmetries.count("U(1)") > 1  # their sectors alone would fill the bond
    cutoff, bond = _CUTOFF / 10**effort, fitted.SEARCH_BOND << (effort + several)
    annealer = start(1.0 * basis.grading.present if purified else _random_amplitudes(basis, seed), cutoff, bond)
    dropped, undecided = _cool(annealer, system, effort, run)

    def relaxed(chain: Any | None, dropped: float) -> tuple[Swept, float]:
        run.report("searching for the ground state")
        there, back = annealer.relax(chain, _tolerance(1e-6, dropped / system.sites))
        return back, search_noise(system, back, there.energy)

    cooled, _ = relaxed(None, dropped)
    finest = max(1e-3 * cutoff, fitted.PROJECTION_CUTOFF * cooled.discarded / system.sites)
    found: dict[int, Annealed] = {}
    for chain in (cooled.chain, *([] if purified else undecided)):
        weights, part = annealer.sectors(chain)
        for sector in sorted(weights.keys() - found.keys(), key=lambda code: -weights[code])[:2]:
            if weights[sector] > 1e-3 or not found:
                state, noise = relaxed(part(sector, finest), cooled.discarded)
                found[sector] = Annealed(
                    sector, state.chain, state.energy, noise + max(0.0, cooled.energy - state.energy)
                )
    return list(found.values())


def search_noise(system: Minimiser, last: Swept, before: float) -> float:
    """How much more a larger bond and more sweeps might gain, after a sweep that began at the energy `before`."""
    truncation = fitted.SEARCH_NOISE * last.discarded * max(system.bandwidth, system.coupling)
    return truncation + 20 * abs(before - last.energy) + 1e-13 * (abs(last.energy) + system.coupling * system.sites)


def _random_amplitudes(basis: Basis, seed: int) -> np.ndarray:
    """Every level of a site gets a fair share. Without a conserved U(1), so do those of the other axes."""
    rng, present = np.random.default_rng(seed), basis.grading.present
    least = 0.75 if "U(1)" in basis.symmetries else 0.42
    shares = rng.permuted(np.tile(np.linspace(least, 1, present.shape[1]), (len(present), 1)), axis=1)
    return present * shares * rng.uniform(0.85, 1.15, shares.shape) * rng.choice([-1, 1], shares.shape)


def _tolerance(finest: float, dropped: float) -> float:
    """Lanczos need not resolve what the next split cuts off, which is about the weight that the last one `dropped`."""
    return max(finest, fitted.GROUND_LANCZOS * math.sqrt(dropped))


def _cool(annealer: Annealer, system: Minimiser, effort: int, run: Run) -> tuple[float, list[Any]]:
    """The time grows by a fixed factor while the state still gives up heat, and faster through a gap.

    It ends where truncation, not the energy, would decide between configurations. It gives the weight dropped in the
    last sweep, and the last cold state, if any, in which truncation had not yet favoured one of several tied sectors.
    """
    unit, time, energy, dropped = 1 / (system.bandwidth or 1.0), annealer.time, math.inf, 0.0
    step = max(time, 1.025 * _COLD / 2**9 * unit)  # ten sweeps that double the time make it cold
    undecided: list[Any] = []
    for count in itertools.count(1):
        run.report(f"searching for the ground state, at T = {1 / (2 * (time + step)):.2g}")
        swept = annealer.cool(time, step, _tolerance(1e-5, dropped / system.sites))
        time, dropped = time + step, swept.discarded
        heat, energy = time * (energy - swept.energy), swept.energy
        bias, cold = time * fitted.SEARCH_NOISE * dropped * system.coupling, time > _COLD * unit
        if count % 2 == 0:  # the sweeps are back where they began
            undecided = [swept.chain] if cold and bias < 1 and swept.chain is not None else undecided
            if (cold and bias > 10) or time > _LONGEST * unit:
                break
        step = time * (4.0 if heat < 0.02 and time > _COLD / 2 * unit else 1 / (1 + 0.5 * effort))
    return dropped, undecided
