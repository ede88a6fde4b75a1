"""Thermal traces over one sector, from the Lanczos runs of its plan, with their statistical errors."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..support.run import Run
from .action import Terms
from .kernels import LANES
from .krylov import MOST_STEPS, Tick, Tridiagonals, function_of, tridiagonalise
from .vectors import Plan, Vectors

MEASURING_STEPS = 1.4
"""A cooled vector needs about √2 times the steps of a trace, since the polynomial of a trace has twice their degree."""


@dataclass(frozen=True)
class Sums:
    """Tr[A exp(−(K − `lowest`)/T)] for some operators A, of which the first is 1, as [vector, operator]."""

    lowest: float
    exact: np.ndarray
    sampled: np.ndarray

    @classmethod
    def of(cls, plan: Plan, lowest: float, lanes: np.ndarray) -> Sums:
        return cls(lowest, lanes[: LANES * plan.exact], lanes[LANES * plan.exact :])

    @classmethod
    def side_by_side(cls, parts: Sequence[Sums]) -> Sums:
        """The columns of several sums over the same vectors."""
        return cls(parts[0].lowest, np.hstack([own.exact for own in parts]), np.hstack([own.sampled for own in parts]))

    def first(self, factor: float) -> Sums:
        """The sums of a number, which is the first column times that."""
        return Sums(self.lowest, factor * self.exact[:, :1], factor * self.sampled[:, :1])

    def second(self, other: Sums) -> Sums:
        """The second column, on the scale of the `other` sums over the same vectors."""
        factor = other.total[0] / self.total[0]
        return Sums(other.lowest, factor * self.exact[:, 1:2], factor * self.sampled[:, 1:2])

    @cached_property
    def total(self) -> np.ndarray:
        return self.exact.sum(axis=0) + self.sampled.sum(axis=0) / max(1, len(self.sampled))

    @cached_property
    def skew(self) -> float:
        """The squared skewness γ² of the samples. It is 8/n if n states share the weight, at a variance of 2/n."""
        weights = self.sampled[:, 0]
        return min(4 * float(np.var(weights / weights.mean(), ddof=1)), 8.0) if weights.any() else 0.0

    @cached_property
    def deviations(self) -> np.ndarray:
        """Rows that each move the totals by an independent standard error.

        Where few states rule the R samples, a low mean comes with a low variance. With the skewness γ, the mean square
        of true over estimated error is then 1 + 2(1 + γ²)/R, by Edgeworth's series, and the rows allow for that.
        """
        if not (count := len(self.sampled)) or not (mean := self.sampled.mean(axis=0))[0]:
            return np.zeros((0, len(self.total)))
        rows = (self.sampled - mean) * np.sqrt((1 + 2 * (1 + self.skew) / count) / (count * (count - 1)))
        return np.asarray(np.linalg.qr(rows, mode="r")) if count > len(mean) else rows


@dataclass(frozen=True)
class Spectrum:
    """The Ritz values of all vectors of a plan and their weights, as [vector, step]."""

    plan: Plan
    levels: np.ndarray
    weights: np.ndarray

    @cached_property
    def lowest(self) -> float:
        return float(self.levels.min(where=self.weights > 0, initial=np.inf))

    def sums(self, temperature: float) -> Sums:
        """The sums of 1, K − lowest and its square."""
        heights = (self.levels - self.lowest).clip(0)
        weights = self.weights * np.exp(-heights / temperature)
        lanes = np.stack([np.sum(weights * heights**power, axis=1) for power in range(3)], axis=1)
        return Sums.of(self.plan, self.lowest, lanes)

    @cached_property
    def staircase(self) -> tuple[np.ndarray, np.ndarray]:
        """All Ritz values in rising order, and the estimated number of levels up to each."""
        counts, kept = self.weights.copy(), self.weights > 0
        counts[LANES * self.plan.exact :] /= max(1, LANES * self.plan.sampled)
        order = np.argsort(self.levels[kept])
        return self.levels[kept][order], np.cumsum(counts[kept][order])


class Tracer:
    """Does the Lanczos runs of one operator K, and keeps each of them, also in the checkpoint."""

    def __init__(self, vectors: Vectors, run: Run, terms: Terms | None = None, name: str = "") -> None:
        """K is the anchor of the `vectors`, unless it has these `terms`. Its `name` tells it apart in a checkpoint."""
        self.vectors, self.space, self.terms = vectors, vectors.space, terms or vectors.terms
        self._run, self._name, self._known = run, name, dict[str, Any]()

    def remembered(self, work: Callable[[], dict[str, Any]], *labels: object) -> dict[str, Any]:
        key = "lanczos " + hashlib.sha256(repr((self._name, labels)).encode()).hexdigest()[:20]
        if key not in self._known:
            if (found := self._run.load(key)) is None:
                self._run.save(key, found := work())
            self._known[key] = found
        return self._known[key]

    def _remembered_run(self, work: Callable[[], Tridiagonals], *labels: object) -> Tridiagonals:
        if (key := repr(labels)) not in self._known:
            self._known[key] = Tridiagonals.unpack(self.remembered(lambda: work().pack(), *labels))
        return self._known[key]

    def first_run(self, sector: int, enough: Callable[[Tridiagonals], bool], label: object, tick: Tick) -> Tridiagonals:
        """The run from the first random block, which goes on until it is `enough`. The `label` names that test."""

        def work() -> Tridiagonals:
            start = self.vectors.start(sector, Plan(0), 0, tick)
            return tridiagonalise(self.space.action(self.terms, sector), start, enough, tick)

        found = self._remembered_run(work, sector, label)
        return self._remembered_run(lambda: found, sector, found.steps, 0, None, 0)

    def steps_for(self, sector: int, temperature: float, tick: Tick) -> int:
        """The steps after which the free energy and the energy of a sector no longer change beyond rounding.

        Other vectors can take a little longer to get there, which matters beside the rounding of double precision.
        """
        history, allowed = [np.full(2, np.inf)], 30 * self.space.rounding * self.terms.spread

        def settled(found: Tridiagonals) -> bool:
            if not (spectrum := self.spectrum_of(Plan(0), [found])).weights.any():
                return True
            weight, height, _ = spectrum.sums(temperature).total
            heat = min(temperature, self.terms.unit) * np.log(weight)
            offset = spectrum.lowest * min(1.0, self.terms.unit / temperature)
            history.append(np.array([offset - heat, spectrum.lowest + height / weight]))
            return bool(np.abs(history[-1] - history[-2]).max() <= allowed + 1e-15 * abs(spectrum.lowest))

        steps = self.first_run(sector, settled, temperature, tick).steps
        return steps if self.space.dtype == np.float32 else min(MOST_STEPS, steps + 2 + steps // 6)

    def run_of(self, sector: int, plan: Plan, index: int, tick: Tick) -> Tridiagonals:
        def work() -> Tridiagonals:
            start = self.vectors.start(sector, plan, index, tick)
            return tridiagonalise(self.space.action(self.terms, sector), start, plan.steps, tick)

        return self._remembered_run(work, sector, plan.steps, plan.exact, plan.filter, index)

    def spectrum_of(self, plan: Plan, runs: Sequence[Tridiagonals]) -> Spectrum:
        steps = max(found.steps for found in runs)  # a run ends early once it has spanned all that it can reach
        levels, weights = np.zeros((2, LANES * len(runs), steps))
        for k, found in enumerate(runs):
            where = slice(LANES * k, LANES * (k + 1)), slice(found.steps)
            levels[where], weights[where] = found.levels, self.space.weights(found)
        return Spectrum(plan, levels, weights)

    def spectrum(self, sector: int, plan: Plan, tick: Tick) -> Spectrum:
        return self.spectrum_of(plan, [self.run_of(sector, plan, index, tick) for index in plan.blocks])

    def cooled(
        self, sector: int, plan: Plan, index: int, temperature: float, tick: Tick
    ) -> tuple[np.ndarray, float, Tridiagonals]:
        """The block exp(−(K − lowest)/2T)·start, that lowest level, and the run that gave them.

        At T = 0 it is the lowest state that the block has found, in one lane.
        """
        action, start = self.space.action(self.terms, sector), self.vectors.start(sector, plan, index, tick)
        found = tridiagonalise(action, start, int(plan.steps * (MEASURING_STEPS if temperature else 1)), tick)
        present = self.space.weights(found) > 0
        lowest = float(found.levels.min(where=present, initial=self.terms.constant + self.terms.spread))
        if temperature:
            factors = present * np.exp(-(found.levels - lowest).clip(0) / (2 * temperature))
        else:
            factors = self.ground_part(found)
        return function_of(action, start, found, factors / np.sqrt(1 + self.space.doubled), tick), lowest, found

    def ground_part(self, found: Tridiagonals) -> np.ndarray:
        """Which Ritz vectors make up the lowest state. Rounding can give a level that has converged several of them."""
        levels = np.where(self.space.weights(found) > 0, found.levels, np.inf)
        best = np.arange(LANES) == levels.min(axis=1).argmin()
        return best[:, None] & (levels <= levels.min() + 10 * self.space.rounding * self.terms.spread)
