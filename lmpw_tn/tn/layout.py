"""How the user's sites and axes map to a chain: an order, a local frame and the conserved charges."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.bases import Basis
from ..operators.gradings import Grading
from ..operators.groups import Group
from ..operators.spaces import Space
from ..operators.terms import Operator
from .blocks.mpo import Mpo, build_mpo
from .blocks.spins.sites import SpinChain


@dataclass(frozen=True, eq=False)
class Layout:
    order: np.ndarray
    """The user's site at each place of the chain."""
    basis: Basis
    """By the user's sites."""

    @cached_property
    def grading(self) -> Grading:
        """By the places."""
        return self.basis.grading.reordered(self.order)

    @cached_property
    def levels(self) -> list[int]:
        return self.grading.present.sum(axis=1).tolist()

    @cached_property
    def spin_chain(self) -> SpinChain | None:
        """The sites by their multiplets, unless some charge stands in the way of the total spin."""
        return SpinChain.of([self.basis.space[j] for j in self.order.tolist()], self.grading)

    def in_frame(self, frame: np.ndarray) -> Layout:
        """The same tensors, standing for a state that is turned otherwise."""
        return Layout(self.order, replace(self.basis, frame=frame))

    def same_as(self, other: Layout) -> bool:
        arrays = ((one.order, one.basis.frame, one.grading.charges) for one in (self, other))
        return self.grading.group == other.grading.group and all(map(np.array_equal, *arrays))

    def place(self, operator: Operator) -> Operator:
        """A user's operator as the chain sees it."""
        operator, order = operator.rotated(self.basis.frame), self.order.tolist()
        return operator if order == sorted(order) else operator.on_sites(order)

    def reflects(self, operator: Operator) -> bool:
        """Whether the chain has two halves, each the mirror image of the other in its charges and in all its terms."""
        placed, codes = self.place(operator), self.grading.codes
        last = placed.sites - 1
        alike = (
            placed.space[j] == placed.space[last - j] and np.array_equal(codes[j], codes[last - j]) for j in range(last)
        )
        if placed.sites % 2 or not all(alike):
            return False
        terms = dict(placed.kronecker_terms())
        images = (terms.get(tuple((last - j, k) for j, k in reversed(term)), 0.0) for term in terms)
        return all(
            abs(value - image) <= 1e-13 * abs(value) for value, image in zip(terms.values(), images, strict=True)
        )

    def mpo(self, operator: Operator, measured_on: np.dtype | None = None) -> Mpo:
        mpo = build_mpo(self.place(operator), self.grading, measured_on)
        return mpo.thinned() if measured_on is None else mpo

    def pack(self) -> dict[str, Any]:
        basis, grading = self.basis, self.grading
        arrays = {"order": self.order, "frame": basis.frame, "charges": grading.charges}
        return arrays | {"dimension": basis.space.pack(), "group": grading.group.pack()}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Self:
        """Before format 3, the charges are those of one U(1) on sites of one size."""
        order, charges = packed["order"], np.atleast_3d(packed["charges"])
        space = Space.of(packed.get("dimension") or charges.shape[1])
        grading = Grading(Group.unpack(packed.get("group")), charges[np.argsort(order)], space.present(len(order)))
        return cls(order, Basis(space, packed["frame"], grading))
