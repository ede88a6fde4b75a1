"""A purification on the graph of H, which quimb's simple update evolves and compresses."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ..geometry import Edge, neighbours_of
from ..splitting import Truncation

_GAUGE_SWEEPS = 30


def bond_name(i: int, j: int) -> str:
    return f"e{min(i, j)}-{max(i, j)}"


@dataclass(frozen=True)
class Pepo:
    """Site tensors [level, ancilla, bonds by rising neighbour], with a diagonal `gauge` of norm 1 on each edge."""

    arrays: Sequence[np.ndarray]
    gauges: Mapping[Edge, np.ndarray]

    @classmethod
    def purified(cls, weights: np.ndarray, edges: Sequence[Edge]) -> Pepo:
        """Of independent sites whose levels have these weights, as [site, level]."""
        pairs = zip(weights, neighbours_of(edges, len(weights)), strict=True)
        arrays = [np.diag(np.sqrt(row)).reshape(len(row), len(row), *[1] * len(near)) for row, near in pairs]
        return cls(arrays, {edge: np.ones(1) for edge in edges})

    @property
    def neighbours(self) -> list[list[int]]:
        return neighbours_of(sorted(self.gauges), len(self.arrays))

    @property
    def bond(self) -> int:
        return max(map(len, self.gauges.values()))

    def tensors(self) -> list[qtn.Tensor]:
        return [
            qtn.Tensor(array, (f"k{j}", f"b{j}", *(bond_name(j, k) for k in near)), f"I{j}")
            for j, (array, near) in enumerate(zip(self.arrays, self.neighbours, strict=True))
        ]

    def transformed(self, matrices: Sequence[np.ndarray] | np.ndarray) -> Pepo:
        """With a matrix on each site."""
        return Pepo([np.tensordot(m, array, 1) for m, array in zip(matrices, self.arrays, strict=True)], self.gauges)

    def sliced(self, bond: int) -> Pepo:
        """With no more than the `bond` heaviest directions on each edge, in whole multiplets."""
        sizes = {edge: Truncation(0.0, bond, True).kept(gauge**2) for edge, gauge in self.gauges.items()}
        arrays = [
            array[(slice(None), slice(None), *(slice(sizes[min(j, k), max(j, k)]) for k in near))]
            for j, (array, near) in enumerate(zip(self.arrays, self.neighbours, strict=True))
        ]
        return Pepo(arrays, {edge: gauge[: sizes[edge]] for edge, gauge in self.gauges.items()})

    def pack(self) -> dict[str, Any]:
        return {
            "arrays": list(self.arrays),
            "edges": list(map(list, self.gauges)),
            "gauges": list(self.gauges.values()),
        }

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Pepo:
        return cls(packed["arrays"], dict(zip(map(tuple, packed["edges"]), packed["gauges"], strict=True)))


class SimpleUpdate:
    """Changes a copy of a PEPO. `log_norm` is what has been taken out of ln⟨ψ|ψ⟩."""

    def __init__(self, pepo: Pepo) -> None:
        self._tensors, self._edges, self.log_norm = pepo.tensors(), list(pepo.gauges), 0.0
        self._legs = [tensor.inds for tensor in self._tensors]
        self._gauges = {bond_name(*edge): gauge for edge, gauge in pepo.gauges.items()}
        self._network = qtn.TensorNetwork(self._tensors, virtual=True).view_as_(
            qtn.TensorNetworkGenVector, sites=tuple(range(len(self._tensors))), site_tag_id="I{}", site_ind_id="k{}"
        )

    @property
    def pepo(self) -> Pepo:
        arrays = [tensor.transpose(*legs).data for tensor, legs in zip(self._tensors, self._legs, strict=True)]
        return Pepo(arrays, {edge: self._gauges[bond_name(*edge)] for edge in self._edges})

    def _normalise(self, name: str) -> None:
        norm = float(np.linalg.norm(self._gauges[name]))
        self._gauges[name] = self._gauges[name] / norm
        self.log_norm += 2 * math.log(norm)

    def apply(self, edge: Edge, gate: np.ndarray, truncation: Truncation) -> None:
        self._network.gate_simple_(gate, edge, self._gauges, renorm=False, **truncation.options())
        self._normalise(bond_name(*edge))

    def regauge(self, tolerance: float, tick: Callable[[], None]) -> None:
        """Until each gauge is what the rest of a tree would give its bond: the fixed point of belief propagation."""
        for _ in range(_GAUGE_SWEEPS):
            change = 0.0
            for i, j in self._edges:
                tick()
                before = self._gauges[name := bond_name(i, j)]
                qtn.tensor_core.tensor_gauge_simple_bond(self._tensors[i], self._tensors[j], self._gauges)
                self._normalise(name)
                after = self._gauges[name]
                change = max(change, float(np.abs(after - before[: len(after)]).max()))
            if change < tolerance:
                return
