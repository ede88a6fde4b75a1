"""Integrals and slopes of an energy that is known, with errors, at some values of β.

Energies are smooth in u = arsinh(β × bandwidth), which goes as β when hot and as ln β when cold. So they are
interpolated by local polynomials in u. Every result is then a weighted sum of the energies, and so is its error.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

SPACING = 0.25
"""Nodes begin this far apart in u. A cubic then misses about 1e-4 of an energy that changes on the scale of 1."""
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Grid:
    bandwidth: float
    nodes: tuple[float, ...] = (0.0,)
    """The rising values of β, from 0."""

    def position(self, beta: float) -> float:
        return math.asinh(beta * self.bandwidth)

    def beta_at(self, position: float) -> float:
        return math.sinh(position) / self.bandwidth

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.array([self.position(beta) for beta in self.nodes])

    def reaches(self, beta: float) -> bool:
        """Whether the nodes go on to this β, or so near to it that no further one is needed."""
        return self.position(beta) < self._positions[-1] + min(SPACING, self._positions[-1] / 4) / 3

    def extended(self, betas: Iterable[float]) -> Grid:
        """The grid on to the largest of these β. It takes them as nodes, unless they lie too close together."""
        beyond = sorted((beta for beta in betas if not self.reaches(beta)), reverse=True)
        if not beyond:
            return self
        spacing, taken, nodes = min(SPACING, self.position(beyond[0]) / 4), beyond[:1], list(self.nodes)
        for beta in beyond[1:]:
            if (
                min(self.position(taken[-1]) - self.position(beta), self.position(beta) - self._positions[-1])
                > spacing / 4
            ):
                taken.append(beta)
        for start, end in itertools.pairwise([nodes[-1], *taken[::-1]]):
            first, last = self.position(start), self.position(end)
            between = np.linspace(first, last, 1 + math.ceil((last - first) / spacing - 1e-9))[1:-1]
            nodes += [*map(self.beta_at, between.tolist()), end]
        return replace(self, nodes=tuple(nodes))

    def split_around(self, index: int) -> Grid:
        """The grid with a node in the middle of each interval next to this node, unless that is already far shorter."""
        before, here, after = self._positions[index - 1 : index + 2].tolist()
        others = (other for other in (before, after) if abs(other - here) > (after - before) / 4)
        return replace(
            self, nodes=tuple(sorted({*self.nodes, *(self.beta_at((here + other) / 2) for other in others)}))
        )

    def _stencil(self, centre: float, count: int) -> np.ndarray:
        """So many successive nodes, with equally many on each side of this position as far as there are any."""
        positions = self._positions
        middle = np.abs(positions - centre).argmin() if count % 2 else np.searchsorted(positions, centre)
        return np.arange(len(positions))[max(0, min(middle - count // 2, len(positions) - count)) :][:count]

    def _polynomial(self, stencil: np.ndarray, centre: float) -> np.ndarray:
        """The weights [power, node] that give the Taylor coefficients at `centre` of the polynomial through them."""
        offsets, weights = self._positions[stencil] - centre, np.zeros((len(stencil), len(self.nodes)))
        unit = np.abs(offsets).max() or 1.0
        weights[:, stencil] = np.linalg.inv(np.vander(offsets / unit, increasing=True))
        return weights / unit ** np.arange(len(stencil))[:, None]

    def _piece(self, start: float, end: float) -> np.ndarray:
        middle, half = (start + end) / 2, (end - start) / 2
        cubic = self._polynomial(self._stencil(middle, 4), middle)
        jacobian = half * _WEIGHTS * np.cosh(middle + half * _POINTS) / self.bandwidth
        return jacobian @ np.vander(half * _POINTS, len(cubic), increasing=True) @ cubic

    @cached_property
    def _integrals(self) -> np.ndarray:
        return np.cumsum([0 * self._positions, *itertools.starmap(self._piece, itertools.pairwise(self._positions))], 0)

    def integral(self, beta: float) -> np.ndarray:
        """The weights of the nodes in the integral from 0 to this β."""
        last = int(np.searchsorted(self.nodes, beta, "right")) - 1
        if beta == self.nodes[last]:
            return self._integrals[last]
        return self._integrals[last] + self._piece(self._positions[last], self.position(beta))

    def slope(self, beta: float, count: int) -> np.ndarray:
        """The weights of the derivative by β, from a polynomial through so many nodes."""
        position = self.position(beta)
        return self._polynomial(self._stencil(position, count), position)[1] * self.bandwidth / math.cosh(position)

    @cached_property
    def _residuals(self) -> np.ndarray:
        """The weights of each inner node's distance from the cubic through its neighbours, times its interval."""
        rows = np.zeros((len(self.nodes), len(self.nodes)))
        for index in range(1, len(self.nodes) - 1):
            others = np.setdiff1d(self._stencil(position := self._positions[index], 5), index)
            rows[index] = np.eye(len(rows))[index] - self._polynomial(others, position)[0]
            rows[index] *= (self.nodes[index + 1] - self.nodes[index - 1]) / 2
        return rows

    def biases(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """How much of the integral the cubics may miss around each node, as far as the values show that above noise.

        A smooth function leaves a tenth of the residual in each interval, and a jump up to all of it.
        """
        return 0.3 * (np.abs(self._residuals @ values) - 3 * np.sqrt(self._residuals**2 @ errors**2)).clip(0)
