"""The sites and the blocks of one cell of an infinite chain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.bases import Basis
from ...operators.gradings import Grading
from ...operators.periodic import cell_terms
from ...operators.terms import Operator
from ..blocks.mpo import Mpo
from ..blocks.uniform.mpo import cell_mpo
from ..layout import Layout


@dataclass(frozen=True, eq=False)
class CellLayout(Layout):
    @classmethod
    def of(cls, basis: Basis, cell: int) -> CellLayout:
        """From the ring's basis, with those of its charges that every cell has alike."""
        grading, charges = basis.grading, basis.grading.charges
        kept = [k for k in range(charges.shape[2]) if np.array_equal(charges[cell:, :, k], charges[:-cell, :, k])]
        whole = Grading.of([(grading.group.moduli[k], charges[:, :, k]) for k in kept], grading.present)
        frame = basis.frame if basis.frame.ndim == 2 else basis.frame[:cell]
        return cls(np.arange(cell), Basis(basis.space, frame, whole.reordered(np.arange(cell))))

    def in_frame(self, frame: np.ndarray) -> CellLayout:
        own = frame if frame.ndim == 2 else frame[: len(self.order)]
        return CellLayout(self.order, Basis(self.basis.space, own, self.basis.grading))

    def window(self, sites: int) -> Layout:
        """Of so many sites from the start of a cell."""
        basis, places = self.basis, np.arange(sites) % len(self.order)
        frame = basis.frame if basis.frame.ndim == 2 else basis.frame[places]
        return Layout(np.arange(sites), Basis(basis.space, frame, basis.grading.reordered(places)))

    def mpo(self, operator: Operator, measured_on: np.dtype | None = None) -> Mpo:
        """Of an operator on the ring."""
        terms = cell_terms(operator, len(self.order))
        return cell_mpo(self.window(terms.sites).place(terms), self.grading)
