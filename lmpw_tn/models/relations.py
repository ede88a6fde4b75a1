"""Which checks of a code are independent, and the relations that tie the others to them.

A relation is a set of checks whose product is I.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support import limits
from ..support.errors import InputError
from .paulis import PauliString, shown


@dataclass(frozen=True)
class Cluster:
    """Relations that are linked by shared checks. Each ends with its one dependent check."""

    relations: Sequence[np.ndarray]

    @cached_property
    def members(self) -> np.ndarray:
        """The independent checks, and then the dependent one of each relation."""
        independent = np.unique(np.concatenate([relation[:-1] for relation in self.relations]))
        return np.concatenate([independent, [relation[-1] for relation in self.relations]])

    @cached_property
    def columns(self) -> np.ndarray:
        """For each member, an integer whose bit j says that it is in relation j."""
        table = np.array([np.isin(self.members, relation) for relation in self.relations])
        return (1 << np.arange(len(table))) @ table


class Relations:
    """Of commuting checks, which are named by their index. A repeated check counts as its first copy."""

    def __init__(self, checks: Sequence[PauliString], names: Sequence[str]) -> None:
        self.independent: list[int] = []
        """The checks that are no product of earlier ones."""
        self.first_copy = np.arange(len(checks))
        relations = []
        seen: dict[tuple[int, complex], int] = {}
        pivots: dict[int, tuple[int, int, PauliString]] = {}  # by leading bit: a row, the checks in it, their product
        for i, check in enumerate(checks):
            row = int.from_bytes(np.packbits(np.concatenate(check.to_numpy())).tobytes())
            self.first_copy[i] = seen.setdefault((row, check.sign), i)
            if self.first_copy[i] != i:
                continue
            used, product = 1 << i, check.copy()
            while row and row.bit_length() in pivots:
                other, others, factor = pivots[row.bit_length()]
                row, used = row ^ other, used ^ others
                product *= factor
            if row:
                pivots[row.bit_length()] = row, used, product
                self.independent.append(i)
                continue
            packed = np.frombuffer(used.to_bytes(i // 8 + 1, "little"), np.uint8)
            relations.append(np.flatnonzero(np.unpackbits(packed, bitorder="little")))
            if product.sign == -1:
                raise _contradiction(checks, names, relations[-1])
        groups = linked_groups(relations, len(checks))
        self.clusters = [Cluster([relations[j] for j in group]) for group in groups]
        self.most_linked = max(map(len, groups), default=0)

    @property
    def summable(self) -> bool:
        """Whether the thermal sums over each cluster are within the limit."""
        return self.most_linked <= limits.MAX_LINKED_RELATIONS

    def merged(self, weights: np.ndarray) -> np.ndarray:
        """The weights, with those of repeated checks moved to the first copy."""
        return np.bincount(self.first_copy, weights, len(weights))


def rotation_count(clusters: list[Cluster]) -> int:
    """A bound on the rotations with which a circuit draws the correlated checks."""
    return sum(len(cluster.members) * 2 ** len(cluster.relations) for cluster in clusters)


def linked_groups(sets: Sequence[Sequence[int] | np.ndarray], size: int) -> list[list[int]]:
    """The indices of nonempty `sets` of numbers below `size`, grouped where they share a number."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not sets:
        return []
    heads = [entry[0] for entry in sets]
    ends = np.repeat(heads, [len(entry) for entry in sets]), np.concatenate(sets)
    labels = connected_components(coo_array((np.ones(len(ends[0])), ends), (size, size)), directed=False)[1]
    groups: dict[int, list[int]] = {}
    for index, head in enumerate(heads):
        groups.setdefault(labels[head], []).append(index)
    return list(groups.values())


def _contradiction(checks: Sequence[PauliString], names: Sequence[str], members: np.ndarray) -> InputError:
    named = ", ".join(shown(names[j], checks[j]) for j in members[-8:])
    named = named if len(members) <= 8 else f"{len(members) - 8} earlier generators and {named}"
    return InputError(
        f"the product of {named} is −I, so no state satisfies them all. Remove the last one, or change its sign."
    )
