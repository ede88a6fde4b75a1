"""What has been measured on a PEPO, and how far each mean can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...support import fitted
from ..geometry import Edge
from ..terms import LocalTerms
from .expansion import Densities, Expansion

_OPPOSITE = -0.9
"""The cosine between two terms below which a series alternates."""


@dataclass(frozen=True)
class Reading:
    densities: Densities
    doubts: Sequence[Densities]
    """Changes as large as those that longer loops and whole bonds may still bring."""
    blur: np.ndarray
    """For each site: the error that truncation and time steps leave in a term of norm 1 there. As [cause, site]."""
    loops: int
    """The length of the longest that were summed."""
    slopes: Sequence[Densities] = ()
    """The rates of change with the tilt of each generator."""

    def shifted(self, shift: np.ndarray, doubtful: float) -> Reading:
        """After a small tilt. The share `doubtful` of the change joins the doubts."""
        parts = (slope * part for slope, part in zip(self.slopes, shift.tolist(), strict=True))
        change = sum(parts, self.densities * 0.0)
        return Reading(self.densities + change, [*self.doubts, change * doubtful], self.blur, self.loops)

    def errors(self, terms: LocalTerms, edges: Sequence[Edge]) -> np.ndarray:
        """Of the mean of terms on the sites and on `edges`: from truncation, and from all else."""
        d = terms.singles.shape[1]
        polarised = np.abs(d * np.linalg.eigvalsh(self.densities.sites) - 1).max()  # without a field, none can err
        sizes = np.abs(np.linalg.eigvalsh(terms.singles)).max(axis=1) * min(1.0, fitted.POLARISED_SHARE * polarised)
        for edge, matrix in terms.pairs.items():
            sizes[list(edge)] += np.abs(np.linalg.eigvalsh(matrix)).max() / 2
        parts = [doubt.parts(terms, edges) for doubt in self.doubts]
        return self.blur @ sizes + [0.0, sum(abs(part.sum()) + 0.5 * np.linalg.norm(part) for part in parts)]

    def pack(self) -> dict[str, Any]:
        lists = {"doubts": [doubt.pack() for doubt in self.doubts], "slopes": [slope.pack() for slope in self.slopes]}
        return {"densities": self.densities.pack(), "blur": self.blur, "loops": self.loops, **lists}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Reading:
        doubts, slopes = ([Densities.unpack(entry) for entry in packed[key]] for key in ("doubts", "slopes"))
        return cls(Densities.unpack(packed["densities"]), doubts, packed["blur"], packed["loops"], slopes)


def _tail(added: Sequence[Densities]) -> tuple[Densities, Densities]:
    """What all longer loops should add, and its doubt. Frustration makes the series alternate, which sums well."""
    *earlier, last = added
    if not earlier or not earlier[-1].size * last.size:
        return last * 0.0, last * fitted.LOOP_SHARE
    ratio = min(last.size / earlier[-1].size, 0.8)
    if last.overlap(earlier[-1]) < _OPPOSITE * last.size * earlier[-1].size:
        return last * (-ratio / (1 + ratio)), last * (fitted.LOOP_SHARE * ratio / (1 + ratio))
    return last * 0.0, last * max(fitted.LOOP_SHARE, fitted.DISTANCE_MARGIN * ratio / (1 - ratio))


def read(expansion: Expansion, blur: np.ndarray, negligible: float) -> Reading:
    """With longer loops until one length changes the densities by under `negligible`, or the next costs too much."""
    terms = expansion.terms()
    loops, densities, _ = next(terms)
    added: list[Densities] = []
    sliced = densities * 0.0
    for loops, change, missed in terms:
        densities, sliced, added = densities + change, sliced + change * missed, [*added, change]
        if loops >= 4 and change.size < negligible * len(change.edges) ** 0.5:
            break
    if not added:
        return Reading(densities, [], blur + np.array([[0.0], [expansion.unseen_loops]]), loops)
    if expansion.is_whole(loops) and not sliced.size:
        return Reading(densities, [], blur, loops)
    tail, doubt = _tail(added)
    return Reading(
        densities + tail, [doubt, replace(sliced, log_norm=fitted.SLICE_NORM_SHARE * sliced.log_norm)], blur, loops
    )
