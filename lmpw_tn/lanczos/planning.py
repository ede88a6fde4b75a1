"""Where to spend further work, so that the variance of the worst quantity falls to what is allowed.

Each sector can get more random vectors, or more exact ones. With the variance u of one random vector and its cost c,
the least total work has a number of them that goes as √(u/c) (Neyman's allocation). Exact vectors lower u, by as much
as the measured density of states tells. Work is counted in steps times basis states, so a seed always gets one plan.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..support import costs, limits
from .deflation import Filter
from .kernels import LANES
from .krylov import Tick
from .system import System
from .traces import Spectrum, Tracer
from .vectors import Plan, Vectors, VectorSpace

_FILTER_STEPS = 1.5
"""The degree of a filter over the steps of a trace. The filter then falls faster than the Boltzmann weight."""
_MOST_EXACT = 32
"""No more blocks than this hold lowest states, since making them orthogonal takes a time that goes as their square."""
_HELD = 0.8
"""About this share of the exact vectors hold the lowest levels, since the filter does not set them apart sharply."""
_AIM = 0.8
"""A plan aims at this share of the allowed variance, so that chance seldom calls for another round."""


class _Option(NamedTuple):
    """One choice of exact vectors for a sector."""

    plan: Plan
    """It has the fewest random blocks that this choice may have."""
    variance: float
    """That of a single random block."""
    work: float
    """The work for the exact blocks, less that for any random blocks that are done."""


def block_work(size: int, plan: Plan) -> float:
    return float(plan.steps * (size + costs.LANCZOS_OVERHEAD))


def plan_work(size: int, plan: Plan) -> float:
    filtering = _FILTER_STEPS + plan.exact / 8 if plan.filter else 0.0
    return block_work(size, plan) * (plan.exact * (1 + filtering) + plan.sampled)


def whole(size: int, steps: int) -> Plan:
    """The plan that takes every basis state of a sector, and so has no noise."""
    return Plan(steps, math.ceil(size / LANES), 0)


def first_plans(system: System, tracer: Tracer, temperature: float, tick: Tick) -> dict[int, Plan]:
    """One random block for each sector that has states, or all basis states of a sector where that is little more."""
    plans = {}
    for sector, size in occupied_sectors(system, tracer.vectors, tick).items():
        steps = tracer.steps_for(sector, temperature, tick)
        plans[sector] = whole(size, steps) if size <= 2 * LANES else Plan(steps)
    return plans


def occupied_sectors(system: System, vectors: Vectors, tick: Tick) -> dict[int, int]:
    """The sizes of the sectors in which the held charges can have their values. Raises InfeasibleError without any."""
    sizes, space, sharp = system.sizes, system.space, system.problem.sharp
    for k, (charge, wanted) in enumerate(space.held):
        values = {}
        for sector in sizes:
            found = space.held_values(k, sector, space.confined(sector, vectors.random(sector), tick, k), tick)
            values[sector] = found.levels[found.weights > 1e-12]
        slack = 1e-9 * (charge.spread + abs(wanted))
        if not (sizes := {key: size for key, size in sizes.items() if np.any(np.abs(values[key] - wanted) <= slack)}):
            assert sharp is not None
            seen = np.sort(np.concatenate(list(values.values())))
            raise sharp.no_sector(list(sharp.charges)[k], [*seen[seen < wanted][-1:], *seen[seen > wanted][:1]])
    return sizes


def _filter(space: VectorSpace, spectrum: Spectrum, exact: int) -> Filter:
    """The filter for this many exact blocks. It begins to rise where the spectrum has three times as many levels."""
    (levels, counts), steps = spectrum.staircase, spectrum.plan.steps
    bottom, top = float(levels[0]), float(levels[-1] + 0.02 * np.ptp(levels) + 1e-9 * np.abs(levels).max() + 1e-300)
    cut = np.interp(3 * LANES * exact, counts * (1 + space.doubled), levels)
    cut = np.clip(cut, bottom + (top - bottom) / (steps + 1) ** 2, (bottom + top) / 2)
    return Filter(bottom, float(cut), top, int(_FILTER_STEPS * steps))


def like(earlier: Plan, space: VectorSpace, spectrum: Spectrum) -> Plan:
    """A plan with the vectors of an `earlier` one, but with the steps and the filter that suit this spectrum."""
    shape = earlier.filter and _filter(space, spectrum, earlier.exact)
    return replace(earlier, steps=spectrum.plan.steps, filter=shape)


def _options(space: VectorSpace, size: int, spectrum: Spectrum, variance: float, temperature: float) -> list[_Option]:
    """The variance of a random vector goes as Σ exp(−2E/T) over the levels that the exact vectors do not hold."""
    plan, (levels, counts) = spectrum.plan, spectrum.staircase
    if not plan.sampled:
        return [_Option(plan, 0.0, 0.0)]
    counts, everything = counts * (1 + space.doubled), whole(size, plan.steps)

    def log_noise(exact: int) -> float:
        held = _HELD * LANES * exact
        left = np.diff(counts.clip(held), prepend=held)
        return float(np.logaddexp.reduce(np.log(left[left > 0]) - 2 * levels[left > 0] / temperature))

    options = [_Option(plan, variance * plan.sampled, -block_work(size, plan) * plan.sampled)]
    options.append(_Option(everything, 0.0, plan_work(size, everything)))
    room, exact = limits.KEPT_VECTOR_BYTES // (LANES * size * space.dtype.itemsize), max(1, 2 * plan.exact)
    while exact <= min(_MOST_EXACT, room, counts[-1] / (4 * LANES)):
        gain = max(math.exp(log_noise(exact) - log_noise(plan.exact)), 1e-6)
        deflated = Plan(plan.steps, exact, 2, _filter(space, spectrum, exact))
        options.append(_Option(deflated, gain * options[0].variance, plan_work(size, replace(deflated, sampled=0))))
        exact *= 2
    return options


def better_plans(
    space: VectorSpace,
    sizes: Mapping[int, int],
    spectra: Mapping[int, Spectrum],
    variances: Mapping[int, float],
    temperature: float,
) -> dict[int, Plan]:
    """The cheapest plans with which the `variances` of the sectors, in units of the allowed one, add up to below 1."""
    options = {k: _options(space, sizes[k], spectra[k], variances[k], temperature) for k in spectra}

    def cheapest(sector: int, price: float) -> tuple[float, Plan, float]:
        """The work plus `price` times the variance, the plan, and its variance, for the best option of a sector."""
        found = []
        for plan, variance, work in options[sector]:
            each = block_work(sizes[sector], plan)
            blocks = max(plan.sampled, round(math.sqrt(price * variance / each)))
            left = variance / max(1, blocks)
            found.append((work + each * blocks + price * left, replace(plan, sampled=blocks), left))
        return min(found, key=lambda entry: entry[0])

    low, high = 1.0, 1e30
    while high > 1.05 * low:
        price = math.sqrt(low * high)
        low, high = (low, price) if sum(cheapest(k, price)[2] for k in options) <= _AIM else (price, high)
    return {sector: cheapest(sector, high)[1] for sector in options}


def well_founded(spectra: Mapping[int, Spectrum], goals: Iterable[tuple[float, np.ndarray]]) -> dict[int, Plan]:
    """The plans with enough random vectors to know their own errors.

    Each goal is a temperature and the variance that each sector adds there. A sector that rules one gets two blocks.
    Where few states rule a sector's samples, these can all be low by chance, so a far smaller share gets it four.
    """
    shares: dict[float, np.ndarray] = {}
    for temperature, variances in goals:
        shares[temperature] = np.maximum(shares.get(temperature, 0.0), variances / (variances.sum() or 1.0))
    plans = {}
    for k, (sector, spectrum) in enumerate(spectra.items()):
        skewed = any(own[k] > 0.01 and spectrum.sums(t).skew > 2 for t, own in shares.items())
        least = 4 if skewed else 2 if any(own[k] > 0.1 for own in shares.values()) else 0
        plans[sector] = replace(spectrum.plan, sampled=max(spectrum.plan.sampled, least))
    return plans


def next_step(now: Plan, wanted: Plan) -> Plan:
    """The part of the wanted plan to do before the variance is measured again."""
    same_exact = (now.exact, now.filter) == (wanted.exact, wanted.filter)
    return replace(wanted, sampled=min(wanted.sampled, 3 * now.sampled + 1 if same_exact else 2))
