"""The means of observables from surveys, in the model's frame.

A diagonal term is read from the levels at time 0. An off-diagonal one that H − μ·Q has too is counted: a kink with the
element k occurs −βk⟨|above⟩⟨below|⟩ times. Any other pair of off-diagonal factors is read from the worms, whose two
ends are just such a pair. A term that breaks a symmetry of the kinks has the mean 0.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..operators import sites as site
from ..operators.algebra import Term
from .bonds import product_entries
from .statistics import slopes_on, standard_errors
from .survey import Recipe, Survey

_FEWEST_KINKS = 0.01
"""A bond that has fewer kinks in a sweep is better measured by the worms."""
Way = Literal["zero", "levels", "kinks", "worms"]


class Measured(NamedTuple):
    """One or more means, along any last axes."""

    series: np.ndarray
    """The mean in each block, as [chain, block]."""
    slopes: np.ndarray
    """The slope against each generator's mean."""
    rarest: float
    """What one more event in all the sweeps would add."""

    @classmethod
    def of(cls, survey: Survey, series: np.ndarray, rarest: float) -> Measured:
        return cls(series, slopes_on(series, survey.generators), rarest)

    @classmethod
    def total(cls, parts: Sequence[tuple[float, Measured]]) -> Measured:
        series, slopes = (sum(weight * part[k] for weight, part in parts) for k in (0, 1))
        return cls(np.asarray(series), np.asarray(slopes), max(abs(weight) * part.rarest for weight, part in parts))

    def with_error(self, doubts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and its standard error, if the means of the generators have the errors `doubts`."""
        variance = standard_errors(self.series)[0] ** 2 + np.tensordot(doubts**2, self.slopes**2, 1) + self.rarest**2
        return self.series.mean(axis=(0, 1)), np.sqrt(variance)


@cache
def _step(levels: int, element: int) -> int:
    """By how many levels this basis element moves a site."""
    rows, columns = np.nonzero(site.basis(levels)[element])
    return int(abs(rows[0] - columns[0]))


class Observer:
    """Measures terms, and remembers them. Surveys are run when they are first needed."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._model, self._bonds = recipe, recipe.sampler.model, recipe.sampler.model.bonds
        self._sizes: list[int] = self._bonds.levels.tolist()
        self._ways: dict[Term, Way | None] = {}
        self._measured: dict[Term, Measured] = {}
        self._latest: tuple[tuple[int, ...], Survey] | None = None
        self.gauge, self._elements = self._model.gauge(recipe.fields), self._model.elements(recipe.fields)

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self._recipe)

    def _worms_from(self, tails: Iterable[int]) -> Survey:
        tails = tuple(sorted(set(tails)))
        if self._latest is None or self._latest[0] != tails:
            self._latest = tails, Survey(self._recipe, tails)
        return self._latest[1]

    @cached_property
    def _bond_of(self) -> dict[tuple[int, ...], int]:
        return {pair: bond for bond, pair in enumerate(map(tuple, self._bonds.ends.tolist()))}

    def _matrix(self, j: int, element: int) -> np.ndarray:
        return site.basis(self._sizes[j])[element]

    def way(self, term: Term) -> Way | None:
        """How this term is measured, or None if it cannot be."""
        if term not in self._ways:
            self._ways[term] = self._find_way(term)
        return self._ways[term]

    def _find_way(self, term: Term) -> Way | None:
        moving = [(j, _step(self._sizes[j], k)) for j, k in term if not site.are_diagonal(self._sizes[j])[k]]
        if not moving:
            return "levels"
        if len(moving) == 1 and not self.gauge.moduli[self.gauge.parts[moving[0][0]]]:
            return "zero"  # the usual case, which a total magnetisation asks about on every site
        sites, steps = np.transpose(moving)
        senses = 1 - 2 * np.indices([2] * min(len(sites), 10)).reshape(-1, 2 ** min(len(sites), 10)).T
        if len(sites) <= 10 and not self.gauge.allows(sites, senses * steps).any():
            return "zero"
        by_worms = len(moving) == len(term) == 2 and steps[0] == steps[1] and self._has_worms(steps[0])
        counted = self._by_kinks(term) if len(term) <= 2 else None
        if counted and (not by_worms or np.abs(counted[0][2]).max() < 1 / _FEWEST_KINKS):
            return "kinks"
        return "worms" if by_worms else None

    def _has_worms(self, step: int) -> bool:
        """Where single sites have kinks, two such factors keep a mean at distances that no head travels."""
        steps = self._recipe.sampler.tables.graph.steps
        return step in steps and -step not in steps

    def _by_kinks(self, term: Term) -> list[tuple[int, np.ndarray, np.ndarray]] | None:
        """For each bond that holds this term, some vertices and what each adds. It is None if a kink is missing."""
        bonds, factors, found = self._bonds, dict(term), []
        if len(term) == 2:
            shares = {self._bond_of[tuple(factors)]: 1.0} if tuple(factors) in self._bond_of else {}
        else:
            starts, entries = bonds.neighbourhood
            shares = {k >> 1: bonds.shares.flat[k] for k in entries[starts[term[0][0]] : starts[term[0][0] + 1]]}
        for bond, share in shares.items():
            ends = bonds.ends[bond]
            matrices = (self._matrix(j, factors[j]) if j in factors else np.eye(self._sizes[j]) for j in ends.tolist())
            legs, values = product_entries(*matrices)
            allowed = self.gauge.allows(ends, legs[:, 2:] - legs[:, :2])
            vertices = bonds.vertex_with[tuple(legs[allowed].T)]
            elements = self._elements[bonds.kinds[bond], vertices]
            if (vertices < 0).any() or not elements.all():
                return None
            found.append((bond, vertices, -share * (values[allowed] / elements).real / self._recipe.beta))
        return found or None

    def measure(self, terms: Iterable[Term]) -> dict[Term, Measured]:
        """The means of terms that can be measured and are not 0. Worms begin on as few of their sites as will do."""
        wanted = [term for term in dict.fromkeys(terms) if term and self.way(term) != "zero"]
        missing = [term for term in wanted if term not in self._measured]
        paired = [term for term in missing if self.way(term) == "worms"]
        uses = Counter(j for term in paired for j, _ in term)
        ordered = {term: sorted(term, key=lambda factor: -uses[factor[0]]) for term in paired}
        for term in (term for term in missing if term not in ordered):
            self._measured[term] = self._from_levels(term) if self.way(term) == "levels" else self._from_kinks(term)
        if ordered:
            survey = self._worms_from(tail for (tail, _), _ in ordered.values())
            self._measured |= {term: self._from_worms(survey, *factors) for term, factors in ordered.items()}
        return {term: self._measured[term] for term in wanted}

    def _from_levels(self, term: Term) -> Measured:
        survey, diagonals = self._survey, {j: self._matrix(j, element).diagonal().real for j, element in term}
        values = math.prod(diagonal[survey.snapshots[:, :, j]] for j, diagonal in diagonals.items())
        largest = math.prod(np.abs(diagonal).max() for diagonal in diagonals.values())
        return Measured.of(survey, np.mean(values, axis=2), 2 * largest / survey.sweeps)

    def _from_kinks(self, term: Term) -> Measured:
        survey, parts = self._survey, self._by_kinks(term) or []
        series = sum(survey.kinks[:, :, bond, vertices] @ values for bond, vertices, values in parts) / survey.length
        return Measured.of(survey, np.asarray(series), max(np.abs(own).max() for *_, own in parts) / survey.sweeps)

    def in_gauge(self, matrices: np.ndarray, sites: np.ndarray | int) -> np.ndarray:
        """Matrices […, above, below] on these sites, in the basis in which there are no signs."""
        level = np.arange(matrices.shape[-1])
        return matrices * np.exp(-1j * np.multiply.outer(self.gauge.angles[sites], level[:, None] - level))

    def _from_worms(self, survey: Survey, tail: tuple[int, int], head: tuple[int, int]) -> Measured:
        passes, pair = survey.passes, tail[0] * self._bonds.sites + head[0]
        own = slice(*np.searchsorted(passes.pairs, [pair, pair + 1]))
        first, second = (self.in_gauge(self._matrix(*factor), factor[0]) for factor in (tail, head))
        below, above, other_below, other_above = passes.levels[:, own]
        values = passes.weights[own] * (first[above, below] * second[other_above, other_below]).real
        series = np.bincount(passes.blocks[own], values, math.prod(survey.shape)).reshape(survey.shape)
        return Measured.of(survey, series, np.abs(first).max() * np.abs(second).max() * survey.rarest_pass)

    def squared_modes(self, matrices: np.ndarray, phases: np.ndarray) -> Measured | None:
        """⟨A†A⟩ for each A = Σⱼ phases[j, mode] matrices[j], or None if that has terms that cannot be measured."""
        from scipy import sparse

        count, level = self._bonds.sites, np.arange(matrices.shape[-1])
        sites, changes = np.arange(count), level[:, None] - level
        matrices = np.where(np.abs(matrices) > 1e-12 * np.abs(matrices).max(), matrices, 0)
        diagonals, squares = (np.diagonal(own, axis1=1, axis2=2).real for own in (matrices, matrices @ matrices))
        lone = self.gauge.allows(sites[:, None, None, None], changes[..., None]) & (changes != 0)
        mixes = diagonals.any() and np.any(lone & (matrices != 0))
        if mixes or np.any(lone & (np.abs(matrices @ matrices) > 1e-12)) or matrices[:, np.abs(changes) > 1].any():
            return None
        if matrices[:, changes != 0].any() and not self._has_worms(1):
            return None
        survey, norm, found = self._survey, np.abs(matrices).max() ** 2, []
        for levels in survey.snapshots.reshape(-1, count + 1, survey.length)[:, :count]:
            values = diagonals[sites[:, None], levels]
            modes = (
                sum((part.T @ values) ** 2 for part in (phases.real, phases.imag))
                if diagonals.any()
                else 0 * phases.real[:1].T
            )
            found.append(np.mean(modes, axis=1) + (squares[sites[:, None], levels] - values**2).sum() / survey.length)
        parts = [Measured.of(survey, np.reshape(found, (*survey.shape, -1)), 4 * norm / survey.sweeps)]
        if matrices[:, changes != 0].any():
            survey, turned, found = self._worms_from(range(count)), self.in_gauge(matrices, sites), []
            passes, (tails, heads) = survey.passes, np.divmod(survey.passes.pairs, count)
            values = (
                turned[tails, passes.levels[1], passes.levels[0]] * turned[heads, passes.levels[3], passes.levels[2]]
            ).real
            values, order = values * passes.weights, np.argsort(passes.blocks, kind="stable")
            for own in np.split(order, np.searchsorted(passes.blocks[order], np.arange(1, math.prod(survey.shape)))):
                pairs = sparse.csr_array((values[own], (tails[own], heads[own])), shape=(count, count))
                found.append(sum((part * (pairs @ part)).sum(axis=0) for part in (phases.real, phases.imag)))
            parts.append(Measured.of(survey, np.reshape(found, (*survey.shape, -1)), norm * survey.rarest_pass))
        return Measured.total([(1.0, part) for part in parts])

    def response(self, matrices: np.ndarray) -> Measured:
        """The susceptibilities between sums of matrices [operator, site, above, below] that change a level by 1."""
        count, amplitudes = self._bonds.sites, self._recipe.sampler.tables.worms[0].amplitudes
        level = np.arange(matrices.shape[-1])
        heads = amplitudes[self._bonds.levels[:count, None, None], np.minimum.outer(level, level)]
        operators = self.in_gauge(matrices, np.arange(count)) / np.where(heads > 0, heads, np.inf)
        survey = Survey(self._recipe, tuple(range(count)), np.ascontiguousarray(operators.swapaxes(2, 3)))
        products = self._recipe.beta * survey.integrals
        return Measured.of(survey, (products + products.swapaxes(2, 3)) / 2, 0.0)
