"""A state that is known by the recipe of its vectors. It makes them again when it is measured."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core.bases import Basis
from ..core.remade_state import RemadeState
from ..core.state import Root
from ..operators.frames import in_other_frame, spin_flip
from ..operators.terms import Operator, check_dense
from ..support import limits
from ..support.clock import check_time
from ..support.run import SILENT
from .action import Terms
from .kernels import LANES
from .traces import Sums, Tracer
from .vectors import Plan, Vectors, VectorSpace


class Part(NamedTuple):
    """The vectors of one sector, which also serve the sector that a spin flip makes from it."""

    sector: int
    plan: Plan
    shares: dict[int, float]
    """The weight in the state of each sector that it serves."""


class LanczosState(RemadeState):
    """Σ y y† over the cooled vectors y = exp(−K/2T)v of each sector, normalised to that sector's share.

    At T = 0 each sector has one vector, the lowest state of K. K acts in the `frame` of every site.
    """

    kind = "lanczos"

    def __init__(
        self, vectors: Vectors, generator: Operator, frame: np.ndarray, temperature: float, parts: Sequence[Part]
    ) -> None:
        self._set_sites(generator.sites, generator.space)
        self._vectors, self._generator, self._frame = vectors, generator, frame
        self._temperature, self._parts = temperature, parts
        self._kept: dict[tuple[int, int], tuple[np.ndarray, float]] = {}
        self._measured: dict[tuple[Any, ...], list[Sums | None]] = {}

    @cached_property
    def _tracer(self) -> Tracer:
        return Tracer(self._vectors, SILENT, self._vectors.space.terms(self._generator))

    @property
    def _frames(self) -> tuple[np.ndarray, np.ndarray]:
        """The frame of a part's own sector, and that in which its vectors serve the flipped sector."""
        return self._frame, self._frame @ spin_flip(self.space, self.sites)

    def _cooled(self, part: Part) -> Iterator[tuple[np.ndarray, float]]:
        """Each cooled block and its lowest level. They are kept for later use, as far as their share of memory goes."""
        for index in part.plan.blocks:
            if (found := self._kept.get((part.sector, index))) is None:
                found = self._tracer.cooled(part.sector, part.plan, index, self._temperature, check_time)[:2]
                kept = sum(block.nbytes for block, _ in (found, *self._kept.values()))
                if kept <= limits.KEPT_VECTOR_BYTES / 2:
                    self._kept[part.sector, index] = found
            yield found

    def sums(self, operators: Sequence[Operator]) -> list[list[Sums | None]]:
        """For each operator and each part that matters, the sums of 1, of the operator and of its flipped image."""
        keys, frames = [tuple(own.terms.items()) for own in operators], self._frames
        missing = {key: own for key, own in zip(keys, operators, strict=True) if key not in self._measured}
        terms = [[self._vectors.space.terms(own.rotated(frame)) for frame in frames] for own in missing.values()]
        found = [self._sums_of(part, terms) for part in self._parts]
        self._measured |= dict(zip(missing, map(list, zip(*found, strict=True)), strict=True))
        return [self._measured[key] for key in keys]

    def _sums_of(self, part: Part, terms: Sequence[Sequence[Terms]]) -> Sequence[Sums | None]:
        if not terms or sum(part.shares.values()) < 0.01 * self._vectors.space.rounding:
            return [None] * len(terms)
        space, lowest, blocks = self._vectors.space, [], []
        for cooled, level in self._cooled(part):
            image, lanes = np.zeros_like(cooled), np.zeros((len(terms), LANES, 3))
            lanes[:, :, 0] = norms = space.action(terms[0][0], part.sector).add(cooled, image, 1)
            for own, pair in zip(lanes, terms, strict=True):
                for k, one in enumerate(pair[: len(part.shares)], 1):
                    own[:, k] = one.unit * space.action(one, part.sector).apply(cooled, image) + one.constant * norms
            lowest.append(level)
            blocks.append(lanes)
        scales = np.exp((min(lowest) - np.array(lowest)) / (self._temperature or 1.0))
        by_operator = np.concatenate([scale * lanes for scale, lanes in zip(scales, blocks, strict=True)], axis=1)
        return [Sums.of(part.plan, min(lowest), lanes) for lanes in by_operator]

    def conserved_values(self, operator: Operator, sectors: Sequence[int]) -> np.ndarray | None:
        """The value of an operator in each sector, if their charges alone determine its mean."""
        return self._vectors.space.basis.values_in(sectors, operator, self._frame)

    def measure_all(self, operators: Sequence[Operator]) -> np.ndarray:
        shares = {sector: share for part in self._parts for sector, share in part.shares.items()}
        known = [self.conserved_values(operator, list(shares)) for operator in operators]
        measured = iter(self.sums([a for a, values in zip(operators, known, strict=True) if values is None]))

        def mean(sums: Sequence[Sums | None]) -> float:
            total = 0.0
            for part, own in zip(self._parts, sums, strict=True):
                for sector, share in part.shares.items():
                    total += 0.0 if own is None else share * own.total[1 + (sector != part.sector)] / own.total[0]
            return total

        weights = list(shares.values())
        return np.array([mean(next(measured)) if values is None else values @ weights for values in known])

    @property
    def own_frame(self) -> np.ndarray:
        return self._frame

    def roots(self, frame: np.ndarray) -> Iterator[Root]:
        space, levels = self._vectors.space, self.space.levels(self.sites)
        for part, sums in zip(self._parts, self.sums([self._generator.with_terms({(): 1.0})])[0], strict=True):
            for index, (cooled, lowest) in enumerate(self._cooled(part) if sums else ()):
                assert sums is not None
                weight = math.exp(-(lowest - sums.lowest) / (self._temperature or 1.0)) / sums.total[0]
                weight /= 1 if index < part.plan.exact else LANES * part.plan.sampled
                for k, lane in enumerate(cooled.reshape(-1, LANES).T):
                    column = space.on_all_states(part.sector, lane)[:, None]
                    for sector, share in part.shares.items():
                        turned = in_other_frame(column, self._frames[sector != part.sector], frame, levels)
                        sampled = self._temperature and index >= part.plan.exact
                        yield Root(math.sqrt(weight * share) * turned, k if sampled else None)

    def _reduced(self, kept: list[int]) -> np.ndarray:
        """Few sites of a large system come from the means of their operators, and others from whole vectors."""
        size = self.space.size(self.sites)
        if self.space.at(kept).size(len(kept)) <= (limits.MAX_REDUCED_BY_TERMS if size > 2**18 else 4):
            return super()._reduced(kept)
        limits.check_memory(80.0 * size, f"a reduced state of {len(kept)} sites", "List fewer.")
        return self._reduced_from_roots(kept)

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.space)
        return self._reduced_from_roots(list(range(self.sites)))

    def pack(self) -> dict[str, Any]:
        space = self._vectors.space
        return {
            "basis": space.basis.pack(),
            "numbers": [space.doubled, space.dtype.name, space.seed],
            "held": [[charge.pack(), value] for charge, value in space.held],
            "operators": [self._vectors.anchor.pack(), self._generator.pack()],
            "frame": self._frame,
            "temperature": self._temperature,
            "parts": [[part.sector, part.plan.pack(), list(part.shares.items())] for part in self._parts],
        }

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> LanczosState:
        (doubled, dtype, seed), (anchor, generator) = packed["numbers"], map(Operator.unpack, packed["operators"])
        held = [(Operator.unpack(charge), value) for charge, value in packed["held"]]
        space = VectorSpace(Basis.unpack(packed["basis"]), doubled, np.dtype(dtype), seed, held, limits.cores())
        parts = [Part(sector, Plan.unpack(plan), dict(shares)) for sector, plan, shares in packed["parts"]]
        vectors = Vectors(space, anchor, signs=bool(packed["temperature"]))
        return cls(vectors, generator, packed["frame"], packed["temperature"], parts)
