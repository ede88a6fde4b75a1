"""What has been measured on a PEPO, and how far each mean can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support import fitted
from ..geometry import Edge
from ..terms import LocalTerms
from .expansion import Densities, Expansion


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

    def shifted(self, shift: np.ndarray) -> Reading:
        densities = self.densities
        for slope, part in zip(self.slopes, shift.tolist(), strict=True):
            densities = densities + slope * part
        return Reading(densities, self.doubts, self.blur, self.loops)

    def errors(self, terms: LocalTerms, edges: Sequence[Edge]) -> np.ndarray:
        """Of the mean of terms on the sites and on `edges`: from truncation, and from all else."""
        sizes = np.abs(np.linalg.eigvalsh(terms.singles)).max(axis=1)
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


def _size(term: Densities) -> float:
    return float(np.linalg.norm(term.edges) + np.linalg.norm(term.sites))


def read(expansion: Expansion, blur: np.ndarray, negligible: float) -> Reading:
    """With longer loops until one length changes the densities by under `negligible`, or the next costs too much."""
    terms = expansion.terms()
    loops, _, densities = next(terms)
    added: list[Densities] = []
    sliced = densities * 0.0
    for loops, bond, term in terms:
        densities, added = densities + term, [*added, term]
        sliced = sliced + term * fitted.SLICE_SHARE * (min(4 / bond, 1.0) * (bond < expansion.pepo.bond))
        if loops >= 4 and _size(term) < negligible * len(term.edges) ** 0.5:
            break
    if not added:
        return Reading(densities, [], blur + np.array([[0.0], [expansion.unseen_loops]]), loops)
    ratio = min(_size(added[-1]) / (_size(added[-2]) or 1e-300), 0.9) if len(added) > 1 else 0.0
    tail = max(fitted.LOOP_SHARES[0], fitted.LOOP_SHARES[1] * ratio / (1 - ratio))
    return Reading(densities, [added[-1] * tail, sliced], blur, loops)
