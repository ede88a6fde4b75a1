"""The state of an infinite chain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.state import State
from ...operators.convert import as_operator
from ...operators.periodic import Density, cell_terms
from ...operators.terms import Operator
from ...support import checks, limits
from ...support.errors import InputError, LimitError
from ..blocks.uniform.waves import Uniform
from .layout import CellLayout
from .reading import Reading

_SHOWN_SITES = 48


class InfiniteState(State):
    """A mixture of uniform states. Observables may be on any sites from 0, and a profile covers the first `sites`.

    `positions` holds those of one cell, and then that of the first site of the next.
    """

    kind = "infinite"

    def __init__(self, parts: Sequence[tuple[float, Reading]]) -> None:
        self.parts = parts
        self.period = math.lcm(*(reading.period for _, reading in parts))
        """The sites after which its tensors repeat."""
        self._set_sites(self.period * math.ceil(_SHOWN_SITES / self.period), parts[0][1].layout.basis.space)

    @property
    def bond(self) -> int:
        return max(reading.uniform.bond for _, reading in self.parts)

    @property
    def correlation_length(self) -> float:
        """The longest correlation length of the phases that it mixes, in sites."""
        return max(reading.correlation_length for _, reading in self.parts)

    def _observable(self, given: Any) -> Operator:
        return as_operator(given, "the observable", dimension=self.space)

    def _site(self, name: str, value: Any) -> int:
        if (index := checks.integer(name, value, 0)) >= limits.MAX_SITES:
            raise LimitError(f"{name} = {index} is over the limit of {limits.MAX_SITES:,}. Move it by whole periods.")
        return index

    @classmethod
    def mixed(cls, weights: Sequence[float], states: Sequence[InfiniteState]) -> InfiniteState:
        pairs = zip(weights, states, strict=True)
        return cls([(weight * share, reading) for weight, state in pairs for share, reading in state.parts])

    def measure(self, operator: Operator) -> float:
        if isinstance(operator, Density):
            terms = cell_terms(operator, operator.cell)
            return sum(weight * reading.density(terms) for weight, reading in self.parts)
        return sum(weight * reading.mean(operator) for weight, reading in self.parts)

    def _reduced(self, kept: list[int]) -> np.ndarray:
        kept = [j - min(kept) // self.period * self.period for j in kept]
        if any(reading.averaged for _, reading in self.parts):
            return super()._reduced(kept)
        return sum(weight * reading.window(max(kept) + 1)._reduced(kept) for weight, reading in self.parts)  # type: ignore[return-value]

    def _structure(self, letter: str, k: np.ndarray, positions: np.ndarray) -> float:
        """The structure factor without the Bragg peaks of the means, which are infinite."""
        places = np.arange(2.0)[:, None] if self.positions is None else self.positions
        cell, total = len(places) - 1, 0.0
        for weight, reading in self.parts:
            for first, pairs in enumerate(self._connected(reading, letter)):
                cells, own = np.divmod(first + np.arange(len(pairs)), cell)
                phases = (places[own] + cells[:, None] * (places[-1] - places[0])) @ k
                total += weight * (2 * np.cos(phases - phases[0]) @ pairs - pairs[0]) / reading.period
        return float(total)

    def _connected(self, reading: Reading, letter: str) -> list[np.ndarray]:
        """The connected correlations from each site of the period, for as far as they are above rounding."""
        known = vars(self).setdefault("_correlations", {})
        if (key := (id(reading), letter)) not in known:
            if (reach := math.ceil(reading.period * 2 + 22 * reading.correlation_length)) > limits.MAX_SITES // 10:
                raise LimitError(
                    f"correlations reach {reading.correlation_length:.3g} sites, too far to sum. Use correlation."
                )
            known[key] = [reading.connected(letter, first, reach) for first in range(reading.period)]
        return known[key]

    def to_numpy(self) -> np.ndarray:
        raise InputError("an infinite chain has no density matrix. Use reduced(sites).")

    def pack(self) -> dict[str, Any]:
        return {"parts": [[weight, reading.pack()] for weight, reading in self.parts]}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> InfiniteState:
        parts = []
        for weight, reading in packed["parts"]:
            uniform, layout = Uniform.unpack(reading["uniform"]), CellLayout.unpack(reading["layout"])
            parts.append((weight, Reading.unpack(reading, uniform=uniform, layout=layout)))
        return cls(parts)
