"""H and the operators that are sampled with it, in a frame in which they have no sign problem."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..operators import sites as site
from ..operators.terms import Operator, combine
from .bonds import Bonds
from .directions import has_isotropic_pairs
from .signs import Gauge, SignError, gauge_of


def in_own_frame(operator: Operator, frame: np.ndarray) -> Operator:
    """The operator in this frame. Isotropic bonds are the same in any frame that turns all spins alike."""
    if frame.ndim > 2 or not has_isotropic_pairs(operator):
        return operator.rotated(frame)
    pairs = {term: value for term, value in operator.terms.items() if len(term) == 2}
    others = operator.with_terms({term: value for term, value in operator.terms.items() if len(term) != 2})
    return operator.with_terms([*pairs.items(), *others.rotated(frame).terms.items()])


def diagonal_part(operator: Operator) -> Operator:
    """The terms that change no level, without the constant and without the dust that a rotation leaves."""
    flags = [site.are_diagonal(kind) for kind in operator.space.kinds(operator.sites)]
    terms = {term: value for term, value in operator.terms.items() if term and all(flags[j][k] for j, k in term)}
    return operator.with_terms({term: v for term, v in terms.items() if abs(v) > 1e-12 * operator.coupling})


class Model:
    """The weight exp(−βK) with K = H − fields·G, and the operators whose means each sweep records.

    Those are H, the generators G, and then some diagonal operators that are only watched. All are held in `frame`.
    """

    def __init__(self, frame: np.ndarray, operators: Sequence[Operator], generators: int) -> None:
        self.frame, self.operators, self.generators = frame, list(operators), generators
        self.hamiltonian, self.bonds = operators[0], Bonds.of(operators)
        self._gauges: dict[bytes, Gauge] = {}

    def elements(self, fields: np.ndarray) -> np.ndarray:
        """The elements of K, as [kind, vertex]."""
        own, parts = self.bonds.elements[0], self.bonds.elements[1 : 1 + self.generators]
        elements = own - np.tensordot(fields, parts, 1)
        return np.where(np.abs(elements) > 1e-13 * np.abs(own), elements, 0)

    def gauge(self, fields: np.ndarray) -> Gauge:
        """The rotations that remove the signs at these fields. It raises `SignError` if none do."""
        elements = self.elements(fields)
        kinks = elements[:, self.bonds.is_kink]
        if (key := (np.exp(1j * np.angle(kinks)) * (kinks != 0)).round(9).tobytes()) not in self._gauges:
            self._gauges[key] = gauge_of(self.bonds, elements)
        return self._gauges[key]

    def check(self, fields: np.ndarray) -> None:
        """Refuse fields at which there are signs, or at which the kinks cannot tell the mean of every operator."""
        self.gauge(fields)
        parts, kinks = self.bonds.elements[..., self.bonds.is_kink], self.elements(fields)[:, self.bonds.is_kink]
        if np.any(np.abs((parts * kinks.conj()).imag) > 1e-9 * np.abs(parts * kinks)):
            raise SignError(
                "--backend qmc would have a sign problem: H and the charges with a target change the same levels with "
                "different phases, and no symmetry fixes their μ."
            )

    def has_kinks(self, operator: int) -> bool:
        return bool(self.bonds.elements[operator][:, self.bonds.is_kink].any())

    @cached_property
    def transverse(self) -> list[int]:
        """The generators that have kinks."""
        return [k for k in range(self.generators) if self.has_kinks(1 + k)]

    def usable(self, fields: np.ndarray, beta: float) -> np.ndarray:
        """The same fields, unless one is so weak that a generator which kinks measure would have next to none.

        That field is raised until it moves its generator by a tenth of a standard deviation.
        """
        fields = fields.copy()
        for k in self.transverse:
            own = self.bonds.elements[1 + k] * self.bonds.is_kink
            present = (self.elements(fields)[own != 0] / own[own != 0]).real
            least = 0.1 / (beta * self.operators[1 + k].variance_bound ** 0.5)
            if np.abs(present).max() < least:
                fields[k] += present[0] + np.copysign(least, -present[0] + 0.0)
        return fields

    def generator(self, fields: np.ndarray) -> Operator:
        """K itself, in the frame."""
        return combine([(1.0, self.hamiltonian), *zip((-fields).tolist(), self.operators[1:], strict=False)])

    def pack(self) -> dict[str, Any]:
        return {"frame": self.frame, "operators": [own.pack() for own in self.operators], "generators": self.generators}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Model:
        return cls(packed["frame"], [Operator.unpack(own) for own in packed["operators"]], packed["generators"])
