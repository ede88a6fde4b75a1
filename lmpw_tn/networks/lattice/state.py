"""The state of the lattice route."""

from __future__ import annotations

import contextlib
import itertools
import math
from functools import cached_property, reduce
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ...operators import sites as site
from ...operators.terms import Operator, Term
from ...support.errors import LimitError
from ..geometry import shells
from ..state import NetworkState
from ..terms import LocalTerms
from .clusters import Cluster, between
from .expansion import LARGEST_TENSOR, SLICES, Expansion
from .pepo import Pepo, bond_name
from .reading import Reading

_FARTHEST = 6
"""In bonds, between two sites of one term."""
_MOST_SITES = 4
_MOST_WORK = 2e10


class PepoState(NetworkState):
    kind = "pepo"

    def __init__(self, pepo: Pepo, reading: Reading, frame: np.ndarray) -> None:
        self._pepo, self._reading, self.frame = pepo, reading, frame
        self.sites, self.dimension = len(pepo.arrays), frame.shape[-1]
        self._distant: dict[Cluster, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def bond(self) -> int:
        return self._pepo.bond

    def measure(self, operator: Operator) -> float:
        return self.measure_with_errors(operator)[0]

    def measure_with_errors(self, operator: Operator) -> tuple[float, np.ndarray]:
        """The errors are those of truncation, and of all else."""
        edges, reading = sorted(self._pepo.gauges), self._reading
        near = {t: v for t, v in operator.terms.items() if len(t) < 2 or tuple(j for j, _ in t) in self._pepo.gauges}
        terms = LocalTerms(Operator(near, self.sites, self.dimension), self.frame, np.arange(self.sites))
        total, errors = operator.constant + reading.densities.parts(terms, edges).sum(), reading.errors(terms, edges)
        for term, value in operator.terms.items():
            if term not in near:
                support, matrix = tuple(j for j, _ in term), value.real * self._matrix(term)
                mean, doubt = (np.sum(matrix.T * density).real for density in self._density(support))
                blur = np.linalg.norm(matrix, 2) * reading.blur[:, support].mean(axis=1)
                total, errors = total + mean, errors + blur + [0.0, abs(doubt)]
        return float(total), errors

    def _matrix(self, term: Term) -> np.ndarray:
        return reduce(np.kron, [self.turned(j, site.basis(self.dimension)[k]) for j, k in term])

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self._pepo)

    def _affordable(self, cluster: Cluster, support: Cluster) -> Expansion | None:
        for bond in (self.bond, *SLICES):
            part = self._expansion.on_slice(bond)
            if part.contractor.largest(cluster) <= LARGEST_TENSOR:
                work, size = part.contractor.cost(cluster, support)
                if work <= _MOST_WORK and size <= 8 * LARGEST_TENSOR:
                    return part
        return None

    def _density(self, support: Cluster) -> tuple[np.ndarray, np.ndarray]:
        """Of sites that are no edge, from the box that they span and what a rim around it adds. And its doubt."""
        if support in self._distant:
            return self._distant[support]

        def on(part: Expansion, cluster: Cluster) -> np.ndarray:
            density = part.contractor.density(cluster, support)
            return density / density.trace()

        box = self._box(support)
        if box is None or (whole := self._affordable(box, support)) is None:
            raise LimitError(
                f"a term on the sites {', '.join(map(str, support[:8]))} spans too large a part of the lattice to be "
                f"contracted. A PEPO gives means of up to {_MOST_SITES} sites that lie a few bonds apart."
            )
        density, neighbours = on(whole, box), self._pepo.neighbours
        product = reduce(np.kron, self._reading.densities.sites[list(support)])
        doubt = density - product
        side = {k for j in box for k in neighbours[j]} - set(box)
        rim = {k for k in side if any(j in side for j in neighbours[k]) or sum(j in box for j in neighbours[k]) > 1}
        close = {k for k in rim if sum(j in box for j in neighbours[k]) > 1}
        for cluster in (tuple(sorted({*box, *more})) for more in (rim, close) if more):
            if (part := self._affordable(cluster, support)) is not None:
                added = on(part, cluster) - on(part, box)
                density, doubt = density + added, added + 0.1 * doubt
                break
        self._distant[support] = density, doubt
        return density, doubt

    def _box(self, support: Cluster) -> Cluster | None:
        if len(support) > _MOST_SITES:
            return None
        neighbours, box = self._pepo.neighbours, set(support)
        for first, second in itertools.combinations(support, 2):
            near = shells(neighbours, first, _FARTHEST)
            distance = next((k for k, shell in enumerate(near) if second in shell), None)
            if distance is not None:
                box |= between(neighbours, near[: distance + 1], second)
            elif len(near) > _FARTHEST:
                return None
        return tuple(sorted(box))

    def _pairs(self, a: str, b: str, site: int) -> np.ndarray:
        """NaN for the sites that are too far away."""
        values = np.full(self.sites, np.nan)
        for j in range(self.sites):
            with contextlib.suppress(LimitError):
                values[j] = self.expectation(f"0.5 {a}{site} {b}{j} + 0.5 {b}{j} {a}{site}")
        return values

    def _build(self) -> Any:
        """Its norm is 1 as far as the clusters can tell."""
        scale = math.exp(-self._reading.densities.log_norm / (2 * self.sites))
        turned = self._pepo.transformed([scale * np.real_if_close(self.frame_at(j)) for j in range(self.sites)])
        network = qtn.TensorNetwork(turned.tensors())
        network.gauge_simple_insert({bond_name(*edge): gauge for edge, gauge in turned.gauges.items()}, smudge=0.0)
        names = {"site_tag_id": "I{}", "upper_ind_id": "k{}", "lower_ind_id": "b{}"}
        return network.view_as_(qtn.TensorNetworkGenOperator, sites=tuple(range(self.sites)), **names)

    def pack(self) -> dict[str, Any]:
        return {"pepo": self._pepo.pack(), "reading": self._reading.pack(), "frame": self.frame}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> PepoState:
        return cls(Pepo.unpack(packed["pepo"]), Reading.unpack(packed["reading"]), packed["frame"])
