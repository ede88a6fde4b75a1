"""The thermal distribution of a code's syndromes, which relations among the checks make correlated.

With tᵢ = tanh(γᵢ/T), exp(−H/T) ∝ Π(1 + tᵢSᵢ). Only the products that are I have a trace, so a cluster of r
relations contributes Σᵤ Πᵢ∈ᵤ tᵢ over their 2ʳ combinations u. Every sum here has positive terms only, so
nothing cancels at any temperature.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .relations import Cluster, Relations

_SMALLEST = 1e-150
"""A floor on tᵢ, so that a product of two does not underflow."""


class Syndromes:
    """`polarisations` are the tᵢ of the merged weights: the means that the checks would have without relations."""

    def __init__(self, relations: Relations, polarisations: np.ndarray) -> None:
        self.relations, self.polarisations = relations, polarisations
        self._logs = np.log(np.maximum(polarisations, _SMALLEST))
        self.clusters = [cluster for cluster in relations.clusters if polarisations[cluster.members].min() < 1]
        """Those that can be excited. In the others every check is +1."""

    @classmethod
    def at(cls, relations: Relations, weights: np.ndarray, temperature: float) -> Syndromes:
        merged = relations.merged(weights)
        return cls(relations, np.tanh(merged / temperature) if temperature else 1.0 * (merged > 0))

    @cached_property
    def _totals(self) -> list[float]:
        return [float(self._products(cluster).sum()) for cluster in self.clusters]

    @property
    def log_allowed(self) -> float:
        """ln of the chance that checks drawn independently would obey all the relations."""
        pairs = zip(self.clusters, self._totals, strict=True)
        return sum(math.log(total / 2 ** len(cluster.relations)) for cluster, total in pairs)

    @property
    def code_space_weight(self) -> float:
        distinct = self.polarisations[np.unique(self.relations.first_copy)]
        return min(1.0, math.exp(np.log1p((distinct - 1) / 2).sum() - self.log_allowed))

    def means(self) -> np.ndarray:
        """⟨Sᵢ⟩ of every check: a factor Sᵢ adds tᵢ to the combinations without i, and takes it from the others."""
        means = self.polarisations.copy()
        for cluster, total in zip(self.clusters, self._totals, strict=True):
            (high, low), products = _halves(cluster), self._products(cluster)
            odd, even = products @ low, products @ (1 - low)
            inside, outside = (np.sum(high * a + (1 - high) * b, axis=0) for a, b in ((even, odd), (odd, even)))
            alone = np.maximum(self.polarisations[cluster.members], _SMALLEST)
            means[cluster.members] = np.minimum((outside * alone + inside / alone) / total, 1.0)
        return means[self.relations.first_copy]

    def mean(self, checks: Sequence[int]) -> float:
        """The mean of a product of different independent checks."""
        chosen = np.zeros(len(self.polarisations), bool)
        chosen[list(checks)] = True
        mean = 1.0
        for cluster, total in zip(self.clusters, self._totals, strict=True):
            if chosen[cluster.members].any():
                mean *= self._products(cluster, chosen[cluster.members]).sum() / total
                chosen[cluster.members] = False
        return float(mean * self.polarisations[chosen].prod())

    def _products(self, cluster: Cluster, factors: np.ndarray | None = None) -> np.ndarray:
        """Π tᵢ over each combination times the members `factors`, as [high half, low half]."""
        (high, low), logs = _halves(cluster), self._logs[cluster.members]
        high = high if factors is None else np.abs(high - factors)
        return np.exp((high * logs) @ (1 - low).T + ((1 - high) * logs) @ low.T)


def _halves(cluster: Cluster) -> tuple[np.ndarray, np.ndarray]:
    """For each half of the relations, 1 where a member is in a combination of them, as [combination, member]."""
    count = len(cluster.relations)
    high, low = np.arange(0, 2**count, 2 ** (count // 2)), np.arange(2 ** (count // 2))
    first, second = ((np.bitwise_count(half[:, None] & cluster.columns) & 1).astype(float) for half in (high, low))
    return first, second


def excitations(relations: Relations, weights: np.ndarray, temperature: float) -> tuple[float, float]:
    """−ln of the code space's thermal weight, precise however small it is, and the gap of H."""
    costs = 2 * relations.merged(weights)
    free = costs > 0
    entropy, gap = 0.0, math.inf
    for cluster in relations.clusters:
        free[cluster.members] = False
        part, lowest = _cluster_excitations(cluster, costs[cluster.members], temperature)
        entropy, gap = entropy + part, min(gap, lowest)
    return entropy + float(np.logaddexp(0.0, -costs[free] / temperature).sum()), float(costs[free].min(initial=gap))


def _cluster_excitations(cluster: Cluster, costs: np.ndarray, temperature: float) -> tuple[float, float]:
    """Check by check, the chance and the least cost of the nonzero syndromes, by the relations that they break."""
    broken = np.arange(2 ** len(cluster.relations))
    chances, least, log_none = np.zeros(len(broken)), np.full(len(broken), math.inf), 0.0
    for column, cost in zip(cluster.columns, costs.tolist(), strict=True):
        odds, flipped = math.exp(-cost / temperature), broken ^ column
        chances, least = chances + odds * chances[flipped], np.minimum(least, cost + least[flipped])
        chances[column] += odds * math.exp(log_none)
        least[column] = min(least[column], cost)
        chances /= 1 + odds
        log_none -= math.log1p(odds)
    return (float(np.logaddexp(0.0, math.log(chances[0]) - log_none)) if chances[0] else 0.0), float(least[0])
