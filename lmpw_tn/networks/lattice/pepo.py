"""A purification on the graph of H, which quimb's simple update evolves and compresses."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ..geometry import Edge, neighbours_of
from ..splitting import Truncation

_GAUGE_SWEEPS = 30
_EMPTY = 1e-14
"""A relative weight that is rounding."""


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


class _Reduced:
    """The part of a tensor that its legs `kept` see through the gauges on all the others: a small `tensor`.

    Under simple gauges the Gram matrix is well conditioned, and it costs a tenth of a QR decomposition.
    """

    def __init__(self, whole: qtn.Tensor, kept: Sequence[str], gauges: Mapping[str, np.ndarray], name: str) -> None:
        rest = [leg for leg in whole.inds if leg not in kept]
        self._whole, self._legs = whole, (name, *kept)
        self._rest, self._sizes = rest, [whole.ind_size(leg) for leg in rest]
        self._matrix = whole.transpose(*rest, *kept).data.reshape(math.prod(self._sizes), -1)
        weights = [gauges.get(leg, np.ones(size)) for leg, size in zip(rest, self._sizes, strict=True)]
        weighted = self._matrix * reduce(np.multiply.outer, weights).reshape(-1, 1)
        squares, vectors = np.linalg.eigh(weighted.conj().T @ weighted)
        filled = squares > _EMPTY * squares[-1]
        values, vectors = np.sqrt(squares[filled]), vectors[:, filled]
        self._inverse = vectors / values
        shape = (len(values), *map(whole.ind_size, kept))
        self.tensor = qtn.Tensor((vectors * values).conj().T.reshape(shape), self._legs, whole.tags)

    def restore(self) -> None:
        """Give the whole tensor the change that was made to the small one."""
        changed = self.tensor.transpose(*self._legs).data
        data = self._matrix @ (self._inverse @ changed.reshape(len(changed), -1))
        self._whole.modify(data=data.reshape(*self._sizes, *changed.shape[1:]), inds=(*self._rest, *self._legs[1:]))


class SimpleUpdate:
    """Changes a copy of a PEPO. `log_norm` is what has been taken out of ln⟨ψ|ψ⟩."""

    def __init__(self, pepo: Pepo) -> None:
        self._tensors, self._edges, self.log_norm = pepo.tensors(), list(pepo.gauges), 0.0
        self._legs = [tensor.inds for tensor in self._tensors]
        self._gauges = {bond_name(*edge): gauge for edge, gauge in pepo.gauges.items()}

    @property
    def pepo(self) -> Pepo:
        arrays = [tensor.transpose(*legs).data for tensor, legs in zip(self._tensors, self._legs, strict=True)]
        return Pepo(arrays, {edge: self._gauges[bond_name(*edge)] for edge in self._edges})

    @contextmanager
    def _pair(self, edge: Edge, levels: bool) -> Iterator[list[qtn.Tensor]]:
        """Both ends of an edge, reduced to its bond and perhaps their `levels`, for quimb to change."""
        name = bond_name(*edge)
        ends = [_Reduced(self._tensors[j], [name, *[f"k{j}"] * levels], self._gauges, f"r{j}") for j in edge]
        yield [end.tensor for end in ends]
        for end in ends:
            end.restore()
        norm = float(np.linalg.norm(self._gauges[name]))
        self._gauges[name] = self._gauges[name] / norm
        self.log_norm += 2 * math.log(norm)

    def apply(self, edge: Edge, gate: np.ndarray, truncation: Truncation) -> None:
        with self._pair(edge, levels=True) as tensors:
            pair = qtn.TensorNetwork(tensors, virtual=True)
            pair.view_as_(qtn.TensorNetworkGenVector, sites=edge, site_tag_id="I{}", site_ind_id="k{}")
            pair.gate_simple_(gate, edge, self._gauges, renorm=False, contract="split", **truncation.options())

    def regauge(self, tolerance: float, tick: Callable[[], None]) -> None:
        """Until each gauge is what the rest of a tree would give its bond: the fixed point of belief propagation."""
        for _ in range(_GAUGE_SWEEPS):
            change = 0.0
            for edge in self._edges:
                tick()
                before = self._gauges[name := bond_name(*edge)]
                with self._pair(edge, levels=False) as tensors:
                    qtn.tensor_core.tensor_gauge_simple_bond(*tensors, self._gauges, reduced=False)
                after = self._gauges[name]
                change = max(change, float(np.abs(after - before[: len(after)]).max()))
            if change < tolerance:
                return
