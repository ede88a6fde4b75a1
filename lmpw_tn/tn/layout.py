"""How the user's sites and axes map to a chain: an order, a local frame and a U(1) charge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.symmetries import conserved_axes
from ..operators import sites as site
from ..operators.terms import Operator
from ..support.stored import Stored
from .blocks.mpo import Mpo, build_mpo


@dataclass(frozen=True)
class Layout(Stored):
    STORED = ("order", "frame", "charges")

    order: np.ndarray
    """The user's site at each place of the chain."""
    frame: np.ndarray
    """The chain's local basis, as columns: one matrix, or one for each of the user's sites."""
    charges: np.ndarray
    """The U(1) charge as [place, level]. All zero without a symmetry."""

    def same_as(self, other: Layout) -> bool:
        return all(map(np.array_equal, self.pack().values(), other.pack().values()))

    def place(self, operator: Operator) -> Operator:
        """A user's operator as the chain sees it."""
        operator = operator.rotated(self.frame)
        places = np.argsort(self.order).tolist()
        if places == sorted(places):
            return operator
        moved = {tuple(sorted((places[j], k) for j, k in term)): v for term, v in operator.terms.items()}
        return Operator(moved, operator.sites, operator.dimension)

    def mpo(self, operator: Operator, measured_on: np.dtype | None = None) -> Mpo:
        return build_mpo(self.place(operator), self.charges, measured_on)


def along(axis: np.ndarray, order: np.ndarray, dimension: int) -> Layout:
    """The layout whose charge counts the steps of the spins along `axis`, from the lowest."""
    return Layout(order, site.rotation_to(axis, dimension), site.spin_steps(len(order), dimension))


def plain(order: np.ndarray, dimension: int) -> Layout:
    return Layout(order, np.eye(dimension), np.zeros((len(order), dimension), np.int64))


def layout_for(operator: Operator, order: np.ndarray) -> Layout:
    """With U(1) blocks if the operator conserves a total magnetisation."""
    axes = conserved_axes([operator])
    return along(axes[-1], order, operator.dimension) if len(axes) else plain(order, operator.dimension)
