"""The multiplets of each site, and the labels of the bonds between the sites.

A label is the spin of the sites before the bond, together with the charges of that multiplet's highest state. So
whatever else is conserved, such as the number of electrons or a molecule's point group, still splits the bond.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ....operators import sites as site
from ....operators.gradings import Grading
from ....operators.groups import LARGEST_CODE, Group
from ..kernels.shapes import SPIN_RADIX, Local
from ..recoupling import clebsch_in_halves


@dataclass(frozen=True, eq=False)
class SiteMultiplets:
    """The levels of one kind of site, sorted into multiplets."""

    levels: tuple[tuple[int, ...], ...]
    """Those of each multiplet, from its highest magnetisation down."""
    signs: np.ndarray
    """The sign of each level with which the elements of the lowering operator are positive."""
    magnetisations: np.ndarray

    @cached_property
    def spins(self) -> list[int]:
        return [len(levels) - 1 for levels in self.levels]

    @cached_property
    def states(self) -> list[tuple[int, int]]:
        """The local states of a path: a multiplet, and the change of the spin."""
        return [(own, change) for own, spin in enumerate(self.spins) for change in range(-spin, spin + 1, 2)]

    @cached_property
    def operators(self) -> list[tuple[int, int, int]]:
        """The irreducible operators: the bra's multiplet, the ket's multiplet, and the rank."""
        pairs = itertools.product(enumerate(self.spins), repeat=2)
        return [(bra, ket, rank) for (bra, a), (ket, b) in pairs for rank in range(abs(a - b), a + b + 1, 2)]

    @cached_property
    def duals(self) -> np.ndarray:
        """Summing duals[k] times a matrix of definite magnetisation gives its coefficient of operator k."""
        found, m = np.zeros((len(self.operators), *[len(self.signs)] * 2)), self.magnetisations.tolist()
        for dual, (bra, ket, rank) in zip(found, self.operators, strict=True):
            for out, into in itertools.product(self.levels[bra], self.levels[ket]):
                dual[out, into] = clebsch_in_halves(self.spins[ket], m[into], rank, m[out] - m[into], self.spins[bra])
            dual *= (rank + 1) / (self.spins[bra] + 1)
        return found * np.outer(self.signs, self.signs)


@cache
def multiplets_of(kind: site.Kind) -> SiteMultiplets:
    lowering = (site.basis(kind)[1] - 1j * site.basis(kind)[2]).real
    signs, found = np.ones(len(lowering)), []
    for highest in np.flatnonzero(~lowering.any(axis=1)).tolist():
        levels = [highest]
        while (column := lowering[:, levels[-1]]).any():
            levels.append(int(np.abs(column).argmax()))
            signs[levels[-1]] = signs[levels[-2]] * np.sign(column[levels[-1]])
        found.append(tuple(levels))
    return SiteMultiplets(tuple(found), signs, site.magnetisations(kind).round().astype(int))


@dataclass(frozen=True, eq=False)
class SpinChain:
    """The sites of a chain, whose charges all commute with the total spin or are its Z component."""

    sites: Sequence[SiteMultiplets]
    grading: Grading
    raising: np.ndarray
    """The charges that raising the spin of any site adds."""

    @classmethod
    def of(cls, kinds: Sequence[site.Kind], grading: Grading) -> SpinChain | None:
        """None if raising adds other charges on some sites than on others, as in a chain that falls into pieces."""
        sites, group = list(map(multiplets_of, kinds)), grading.group
        steps = {
            int(group.subtract(codes[upper], codes[lower]))
            for own, codes in zip(sites, grading.codes, strict=True)
            for levels in own.levels
            for upper, lower in itertools.pairwise(levels)
        }
        if len(steps) != 1 or SPIN_RADIX * math.prod(group.radices) >= LARGEST_CODE:
            return None
        raising = group.decode(steps.pop())
        return cls(sites, grading, raising) if raising[group.continuous].any() else None

    @cached_property
    def group(self) -> Group:
        """That of the labels."""
        own = self.grading.group
        return Group((0, *own.moduli), (SPIN_RADIX, *own.radices))

    def labels(self, spins: Any, codes: Any, magnetisations: Any) -> np.ndarray:
        """The labels of multiplets that have a state of these charges and magnetisations, or shifts of labels."""
        spins = np.asarray(spins)[..., None]
        highest = self.grading.group.decode(codes) + (spins - np.asarray(magnetisations)[..., None]) // 2 * self.raising
        return self.group.encode(np.concatenate([spins, highest], axis=-1))

    def members(self, label: int) -> list[int]:
        """The charges of the states of a multiplet, from the highest down."""
        spin, *highest = self.group.decode(label)
        return self.grading.group.encode(highest - np.arange(spin + 1)[:, None] * self.raising).tolist()

    @cached_property
    def locals(self) -> list[Local]:
        @cache
        def local(own: SiteMultiplets, codes: tuple[int, ...]) -> Local:
            multiplets, changes = np.transpose(own.states)
            spins, highest = np.array(own.spins)[multiplets], [codes[own.levels[k][0]] for k in multiplets]
            return Local(self.labels(changes, highest, spins), self.group.table, spins, 1)

        return [local(own, tuple(codes.tolist())) for own, codes in zip(self.sites, self.grading.codes, strict=True)]
