"""A global search for the lowest state: imaginary time from a state that holds every configuration.

DMRG moves particles and domain walls one step at a time, and stops at the first barrier. Imaginary time weighs whole
configurations against each other. Its start has no definite charge, so charge need not pass any barrier either.

There are two starts, which fail in different ways. A random pure state is cheap to follow closely, but favours some
configurations by chance. The purification of infinite temperature favours none, but is more entangled.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from ...solvers.ground.minimiser import Annealed
from ...support import fitted
from ...support.run import Run
from ..blocks.kernels.shapes import Truncation
from ..blocks.mpo import Mpo
from ..blocks.mps import Mps
from ..blocks.projection import Sectors, pure_without_blocks
from ..blocks.sweep import Arithmetic, Sweeper, SweepResult, SweepSettings
from ..guidance import Guide, Guided
from ..hamiltonian import ChainHamiltonian

_CUTOFF = 1e-9
_LONGEST = 1e11
"""Of time × bandwidth. Levels that are still mixed then differ by little more than rounding."""


def anneal(system: ChainHamiltonian, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
    """The lowest state found, and those of other sectors that tie with it. Each `effort` doubles the bond."""
    grading, mpo = system.layout.grading, system.mpo
    several = system.layout.basis.symmetries.count("U(1)") > 1  # their sectors alone would fill the bond
    rule = Truncation(_CUTOFF / 10**effort, fitted.SEARCH_BOND << (effort + several), 0.4)
    amplitudes = 1.0 * grading.present if purified else _random_amplitudes(system, seed)
    undecided: list[Mps] = []  # a pure state from before the end still holds every sector that ties
    if system.layout.basis.sharp:
        guide = Guide(system, purified)
        with np.errstate(divide="ignore"):
            exponents = guide.start(np.log(amplitudes**2))
        amplitudes = amplitudes * np.exp((exponents - exponents.max(axis=1, keepdims=True)) / 2)
        cooling = _GuidedCooling(guide, _product(system, amplitudes, purified), mpo, rule)
        dropped = _cool(cooling.sweep, system, rule, effort, run)
        sweeper = cooling.closed()
    else:
        blind = mpo if purified else Mpo(mpo.tensors, [0 * shifts for shifts in mpo.shifts])
        sweeper = Sweeper(_product(system, amplitudes, purified), blind)
        sweeper.open_bonds(rule.max_bond)
        keep = None if purified else lambda: undecided.append(sweeper.chain)
        dropped = _cool(sweeper.sweep, system, rule, effort, run, keep)
    before, _, dropped = _settle(sweeper, system, rule, dropped, run)
    finest = max(1e-3 * rule.cutoff, fitted.SEARCH_PROJECTION * dropped / len(amplitudes))
    found: dict[int, Annealed] = {}
    for chain in (sweeper.chain, *[earlier for earlier in undecided if not earlier.mirrored][-1:]):
        sectors = Sectors(pure_without_blocks(chain), grading.codes)
        for sector in sorted(sectors.weights.keys() - found.keys(), key=lambda q: -sectors.weights[q])[:2]:
            if sectors.weights[sector] > 1e-3 or not found:
                sweeper = Sweeper(sectors.part(sector, finest), mpo)
                energy, noise, _ = _settle(sweeper, system, rule, dropped, run)
                found[sector] = Annealed(sector, sweeper.chain, energy, noise + max(0.0, before - energy))
    return list(found.values())


def _random_amplitudes(system: ChainHamiltonian, seed: int) -> np.ndarray:
    """Every level of a site gets a fair share. Without a conserved U(1), so do those of the other axes."""
    rng, present = np.random.default_rng(seed), system.layout.grading.present
    least = 0.75 if "U(1)" in system.layout.basis.symmetries else 0.42
    shares = rng.permuted(np.tile(np.linspace(least, 1, present.shape[1]), (len(present), 1)), axis=1)
    return present * shares * rng.uniform(0.85, 1.15, shares.shape) * rng.choice([-1, 1], shares.shape)


def _product(system: ChainHamiltonian, amplitudes: np.ndarray, purified: bool) -> Mps:
    """A pure one has no blocks."""
    grading, dtype = system.layout.grading, system.mpo.dtype
    amplitudes = amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True)
    if purified:
        return Mps.mixed(amplitudes**2, grading.codes, grading.group, dtype)
    vectors = [row[:d].astype(dtype) for row, d in zip(amplitudes, system.layout.levels, strict=True)]
    return Mps.product(vectors, [0 * codes for codes in grading.codes], grading.group)


class _GuidedCooling:
    """Sweeps under the fields that keep a sharp sector's weight."""

    def __init__(self, guide: Guide, start: Mps, mpo: Mpo, rule: Truncation) -> None:
        self._guide, self._mpo, self._cutoff = guide, mpo, rule.cutoff
        sweeper = self._sweeper(guide.opened(start), np.zeros(len(guide.diagonals)))
        sweeper.open_bonds(rule.max_bond)
        self._state = guide.opened(sweeper.chain)

    def _sweeper(self, state: Guided, fields: np.ndarray) -> Sweeper:
        mpo = self._guide.mpo_for(self._mpo, closed=state.slope is None)
        return Sweeper(state.chain, mpo.plus_diagonal(-np.tensordot(fields, self._guide.diagonals, 1)))

    def sweep(self, settings: SweepSettings) -> SweepResult:
        def step(state: Guided, fields: np.ndarray) -> tuple[Mps, SweepResult]:
            sweeper = self._sweeper(state, fields)
            result = sweeper.sweep(settings)
            return sweeper.chain, result

        self._state, result, _ = self._guide.advance(self._state, 2 * settings.time, self._cutoff, step)
        return result

    def closed(self) -> Sweeper:
        state = self._guide.closed(self._state)
        return self._sweeper(state, state.lag)


def _tolerance(finest: float, dropped: float, system: ChainHamiltonian) -> float:
    """Of Lanczos, after a sweep that dropped this weight. It need not resolve what the next split cuts off."""
    return max(finest, fitted.SEARCH_LANCZOS * math.sqrt(dropped / len(system.mpo.tensors)))


def _cool(
    sweep_by: Callable[[SweepSettings], SweepResult],
    system: ChainHamiltonian,
    rule: Truncation,
    effort: int,
    run: Run,
    keep: Callable[[], None] | None = None,
) -> float:
    """The time grows by a fixed factor while the state still gives up heat, and faster through a gap.

    It ends where truncation, not the energy, would decide between configurations. Gives the last weight dropped.
    `keep` is called after each cold sweep in which truncation has not yet begun to favour one of several tied states.
    """
    unit, most = 1 / (system.bandwidth or 1.0), 40 + 30 * effort
    time, step, energy, dropped = 0.0, fitted.SEARCH_START * unit, math.inf, 0.0
    for count in itertools.count(1):
        run.report(f"searching for the ground state, at T = {1 / (2 * (time + step)):.2g}")
        truncation = Truncation(rule.cutoff, rule.max_bond, 1.0 if time < unit else rule.growth)
        fewest, arithmetic = int(4.5 * math.sqrt(step / unit)), Arithmetic.allowing(1e-3 * unit / step, 1 / unit)
        sweep = sweep_by(
            SweepSettings(step, truncation, _tolerance(1e-5, dropped, system), 5.0, most, fewest, arithmetic)
        )
        time, dropped = time + step, sweep.discarded
        heat, energy = time * (energy - sweep.energy), sweep.energy
        bias, cold = time * fitted.SEARCH_NOISE * dropped * system.coupling, time > 60 * unit
        if keep and cold and bias < 1:
            keep()
        if ((cold and bias > 10) or time > _LONGEST * unit) and count % 2 == 0:
            break
        step = time * (4.0 if heat < 0.02 and time > 30 * unit else 1 / (1 + 0.5 * effort))
    return dropped


def _settle(
    sweeper: Sweeper, system: ChainHamiltonian, rule: Truncation, dropped: float, run: Run
) -> tuple[float, float, float]:
    """The energy after some DMRG, how much more a larger bond and more sweeps might gain, and the weight dropped."""
    run.report("searching for the ground state")
    settings = SweepSettings(
        math.inf,
        rule,
        _tolerance(1e-6, dropped, system),
        iterations=20,
        arithmetic=Arithmetic.REFINED.holding(system.bandwidth),
    )
    there, back = sweeper.sweep(settings), sweeper.sweep(settings)
    rounding = 1e-13 * (abs(back.energy) + system.coupling * len(sweeper.chain.tensors))
    noise = (
        fitted.SEARCH_NOISE * back.discarded * max(system.bandwidth, system.coupling)
        + 20 * abs(there.energy - back.energy)
        + rounding
    )
    return back.energy + system.constant, noise, back.discarded
