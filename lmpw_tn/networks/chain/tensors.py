"""A chain of quimb tensors in mixed canonical form, and gates on any two of its sites."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ...support.clock import watched
from ..splitting import BLOCKS, Truncation


def _legs(place: int) -> tuple[str, str, str, str]:
    return f"e{place}", f"k{place}", f"b{place}", f"e{place + 1}"


@dataclass(frozen=True)
class Chain:
    """Normalised, with isometries on both sides of `centre`. The legs are [left, level, ancilla, right].

    A pure state has an ancilla of one level.
    """

    tensors: Sequence[qtn.Tensor]
    centre: int

    @classmethod
    def of(cls, arrays: Sequence[np.ndarray], centre: int = 0) -> Chain:
        return cls([qtn.Tensor(array, _legs(place)) for place, array in watched(enumerate(arrays))], centre)

    @classmethod
    def purified(cls, weights: np.ndarray) -> Chain:
        """Of independent sites whose levels have these weights, as [place, level]."""
        return cls.of([np.diag(np.sqrt(row))[None, :, :, None] for row in weights])

    @property
    def arrays(self) -> list[np.ndarray]:
        return [tensor.data for tensor in self.tensors]

    @property
    def bond(self) -> int:
        return max(tensor.shape[0] for tensor in self.tensors)

    def pack(self) -> dict[str, Any]:
        return {"arrays": self.arrays, "centre": self.centre}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Chain:
        return cls.of(packed["arrays"], packed["centre"])


class ChainUpdate:
    """Changes a copy of a chain. `log_norm` is what has been taken out of ln⟨ψ|ψ⟩."""

    def __init__(self, chain: Chain) -> None:
        self._tensors, self.centre, self.log_norm = list(chain.tensors), chain.centre, 0.0

    @property
    def chain(self) -> Chain:
        return Chain(list(self._tensors), self.centre)

    def _settle(self, place: int, array: np.ndarray) -> None:
        norm = float(np.linalg.norm(array))
        self._tensors[place], self.centre = qtn.Tensor(array / norm, _legs(place)), place
        self.log_norm += 2 * math.log(norm)

    def move_to(self, goal: int, truncation: Truncation | None = None) -> None:
        while self.centre != goal:
            place, rightwards = self.centre, goal > self.centre
            legs, side = _legs(place), "right" if rightwards else "left"
            left, right = self._tensors[place].split(
                legs[: 3 if rightwards else 1], get="arrays", absorb=side, method=BLOCKS, truncation=truncation
            )
            self._tensors[place] = qtn.Tensor(left if rightwards else right, legs)
            if rightwards:
                self._settle(place + 1, np.tensordot(right, self._tensors[place + 1].data, 1))
            else:
                self._settle(place - 1, np.tensordot(self._tensors[place - 1].data, left, 1))

    def apply(self, place: int, gate: np.ndarray | None, swap: bool, rightwards: bool, truncation: Truncation) -> None:
        """A gate on this place and the next, after which the two sites may swap. The centre ends on the side named."""
        self.move_to(min(max(self.centre, place), place + 1))
        (left, k, b, _), (_, next_k, next_b, right) = _legs(place), _legs(place + 1)
        factors = self._tensors[place : place + 2]
        if gate is not None:
            factors.append(qtn.Tensor(gate.reshape((factors[0].shape[1],) * 4), ("first", "second", k, next_k)))
            k, next_k = "first", "second"
        legs = (left, next_k, next_b, k, b, right) if swap else (left, k, b, next_k, next_b, right)
        pair = qtn.tensor_contract(*factors, output_inds=legs, optimize=((0, 1),) * (len(factors) - 1))
        parts = pair.split(legs[:3], get="arrays", absorb="right" if rightwards else "left", **truncation.options())
        self._tensors[place + (not rightwards)] = qtn.Tensor(parts[not rightwards], _legs(place + (not rightwards)))
        self._settle(place + rightwards, parts[rightwards])
