"""A few vectors that stand for a mixed state of many.

The heaviest vectors are kept as they are. Each of the others is added with a random phase to one of a few sums, which
leaves every mean right on average (dynamical typicality). The scatter between the sums gives the error.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.state import Root
from ..support.clock import check_time
from .kernels import LANES

_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Ensemble:
    vectors: Sequence[np.ndarray]
    """They are normalised."""
    weights: np.ndarray
    replicas: np.ndarray
    """The independent sample to which each belongs, or −1 if it is exact."""
    sampled_weight: float
    """What the weights of the samples should add up to."""
    complete: bool
    """Whether every vector of the state stands alone, so that more room would gain nothing."""

    @classmethod
    def of(cls, roots: Iterable[Root], room: int, seed: int) -> Ensemble:
        """It has at most `room` exact vectors and as many sums. The room is a multiple of the number of replicas."""
        rng, exact, sums = np.random.default_rng([seed, room]), list[np.ndarray](), dict[int, np.ndarray]()
        counts, light, sampled, turn = np.zeros(LANES, int), 0.0, False, 0
        for columns, replica in roots:
            check_time()
            for column, weight in zip(columns.T, np.linalg.norm(columns, axis=0) ** 2, strict=True):
                if replica is None and weight * room >= 1:
                    exact.append(column.astype(complex))
                elif weight > _NEGLIGIBLE / len(column):
                    group, turn = (turn % LANES, turn + 1) if replica is None else (replica, turn)
                    key = (LANES * counts[group] + group) % room
                    sums[key] = sums.get(key, 0) + np.exp(2j * np.pi * rng.random()) * column
                    counts[group], light, sampled = counts[group] + 1, light + weight, sampled or replica is not None
        complete, vectors = counts.sum() == len(sums), [*exact, *sums.values()]
        replicas = [*[-1] * len(exact), *(key % LANES if sampled or not complete else -1 for key in sums)]
        norms = np.array([np.linalg.norm(vector) for vector in vectors])
        for vector, norm in zip(vectors, norms, strict=True):
            vector /= norm
        return cls(vectors, norms**2, np.array(replicas), light, bool(complete))

    @property
    def is_sampled(self) -> bool:
        return bool((self.replicas >= 0).any())

    def mean(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the values [vector, …] in each vector: their mean in the state, and its standard error."""
        exact = np.tensordot(self.weights * (self.replicas < 0), values, 1)
        if not self.is_sampled:
            return exact, np.zeros(exact.shape)
        shares = self.weights * (self.replicas == np.arange(LANES)[:, None])
        shares *= self.sampled_weight / shares.sum()
        sums = np.tensordot(shares, values, 1)
        misses = sums - np.multiply.outer(shares.sum(axis=1) / self.sampled_weight, sums.sum(axis=0))
        return exact + sums.sum(axis=0), np.sqrt(np.sum(np.abs(misses) ** 2, axis=0) * LANES / (LANES - 1))
