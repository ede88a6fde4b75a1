"""A global search for the lowest state: imaginary time from a state that holds every configuration.

DMRG moves particles and domain walls one step at a time, and stops at the first barrier. Imaginary time weighs whole
configurations against each other. Its start has no definite charge, so charge need not pass any barrier either.

There are two starts, which fail in different ways. A random pure state is cheap to follow closely, but favours some
configurations by chance. The purification of infinite temperature favours none, but is more entangled.
"""

from __future__ import annotations

import math

import numpy as np

from ...solvers.ground.minimiser import Annealed
from ...support import fitted
from ...support.run import Run
from ..blocks.bonds import Truncation
from ..blocks.mpo import Mpo
from ..blocks.mps import Mps
from ..blocks.projection import Sectors, pure_tensors
from ..blocks.sweep import Sweeper, SweepSettings
from ..hamiltonian import ChainHamiltonian

_CUTOFF = 1e-9
_LONGEST = 1e11
"""Of time × bandwidth. Levels that are still mixed then differ by little more than rounding."""


def anneal(system: ChainHamiltonian, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
    """The lowest state found, and those of other sectors that tie with it. Each `effort` doubles the bond."""
    charges, mpo = system.layout.charges, system.mpo
    rule = Truncation(_CUTOFF / 10**effort, fitted.SEARCH_BOND << effort, 0.4)
    if purified:
        sweeper = Sweeper(Mps.purified(np.full(charges.shape, 1 / charges.shape[1]), charges, mpo.dtype), mpo)
    else:
        sweeper = Sweeper(_random_product(system, seed), Mpo(mpo.tensors, [0 * shifts for shifts in mpo.shifts]))
    _cool(sweeper, system, rule, effort, run)
    before, _ = _settle(sweeper, system, rule, run)
    sectors = Sectors(pure_tensors(sweeper.chain), charges)
    found: list[Annealed] = []
    for sector in sorted(sectors.weights, key=lambda q: -sectors.weights[q])[:2]:
        if sectors.weights[sector] > 1e-3 or not found:
            sweeper = Sweeper(sectors.part(sector, 1e-3 * rule.cutoff), mpo)
            energy, noise = _settle(sweeper, system, rule, run)
            found.append(Annealed(sector, sweeper.chain, energy, noise + max(0.0, before - energy)))
    return found


def _random_product(system: ChainHamiltonian, seed: int) -> Mps:
    """Every level of a site gets a fair share. Without a conserved axis, so do those of the other axes."""
    rng, charges = np.random.default_rng(seed), system.layout.charges
    shares = np.tile(np.linspace(0.75 if charges.any() else 0.42, 1, charges.shape[1]), (len(charges), 1))
    vectors = rng.permuted(shares, axis=1) * rng.uniform(0.85, 1.15, shares.shape) * rng.choice([-1, 1], shares.shape)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return Mps.product(vectors.astype(system.mpo.dtype), 0 * charges, 1)


def _cool(sweeper: Sweeper, system: ChainHamiltonian, rule: Truncation, effort: int, run: Run) -> None:
    """The time grows by a fixed factor while the state still gives up heat, and faster through a gap.

    It ends where truncation, not the energy, would decide between configurations.
    """
    sweeper.open_bonds(rule.max_bond)
    unit, most = 1 / (system.bandwidth or 1.0), 40 + 30 * effort
    time, step, energy = 0.0, 0.1 * unit, math.inf
    while True:
        run.report(f"searching for the ground state, at T = {1 / (2 * (time + step)):.2g}")
        truncation = Truncation(rule.cutoff, rule.max_bond, 1.0 if time < unit else rule.growth)
        sweep = sweeper.sweep(
            SweepSettings(step, truncation, 1e-5, 5.0, most, min(most, int(4.5 * math.sqrt(step / unit))))
        )
        time += step
        heat, energy = time * (energy - sweep.energy), sweep.energy
        blurred = time * fitted.SEARCH_NOISE * sweep.discarded * system.coupling > 10 and time > 60 * unit
        if (blurred or time > _LONGEST * unit) and not sweeper.chain.mirrored:
            return
        step = time * (4.0 if heat < 0.02 and time > 30 * unit else 1 / (1 + 0.5 * effort))


def _settle(sweeper: Sweeper, system: ChainHamiltonian, rule: Truncation, run: Run) -> tuple[float, float]:
    """The energy after some DMRG, and how much more a larger bond and more sweeps might gain."""
    run.report("searching for the ground state")
    settings = SweepSettings(math.inf, rule, 1e-6, iterations=20)
    there, back = sweeper.sweep(settings), sweeper.sweep(settings)
    rounding = 1e-13 * (abs(back.energy) + system.coupling * len(sweeper.chain.tensors))
    noise = (
        fitted.SEARCH_NOISE * back.discarded * max(system.bandwidth, system.coupling)
        + 20 * abs(there.energy - back.energy)
        + rounding
    )
    return back.energy + system.constant, noise
