"""The sectors next to a sector: one particle more or less, one spin turned, or another discrete label."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...core.bases import Basis
from ...operators import sites as site
from ...operators.configurations import Configurations

_MOST_STEPS = 300


class Neighbours:
    def __init__(self, basis: Basis) -> None:
        self._basis, self._grading, self._group = basis, basis.grading, basis.grading.group
        self._configurations = Configurations(basis.grading)
        self._known: dict[int, np.ndarray | None] = {}

    def _configuration(self, sector: int) -> np.ndarray | None:
        if sector not in self._known:
            self._known[sector] = self._configurations.of_sector(sector)
        return self._known[sector]

    def nearest(self, rows: np.ndarray, wanted: np.ndarray) -> int:
        """The allowed sector in which rows·charges is nearest to `wanted`."""
        if not len(rows):  # then the middle of every charge
            rows = np.eye(len(self._group.moduli))[self._group.continuous]
            wanted = rows @ self._grading.charges.max(axis=1).sum(axis=0) / 2
        found = self._configurations.nearest(dict(enumerate(self._basis.sharp)), rows, wanted)
        assert found is not None
        self._known[sector := self._grading.sector_of(found)] = found
        return sector

    def extremes(self, diagonals: np.ndarray) -> list[int]:
        """The allowed ones among the sectors in which a generator is greatest or least."""
        signed = (
            np.where(self._grading.present, side * diagonal, -np.inf) for diagonal in diagonals for side in (1, -1)
        )
        sectors = (self._grading.sector_of(values.argmax(axis=1)) for values in signed)
        return [sector for sector in sectors if self._basis.allows(sector)]

    def flipped(self, sector: int) -> int:
        configuration = self._configuration(sector)
        assert configuration is not None
        images = self._basis.space.tiled(site.flipped_levels, len(configuration))
        return self._grading.sector_of(images[np.arange(len(images)), configuration])

    def of(self, sector: int) -> list[int]:
        return [
            other for other in self._group.add(sector, self._steps).tolist() if self._configuration(other) is not None
        ]

    @cached_property
    def _steps(self) -> np.ndarray:
        """Changes of one site, or of two, whose U(1) part is no sum of two that point the same way."""
        group, held = self._group, len(self._basis.sharp)
        rows = {codes.tobytes(): codes for codes in self._grading.codes}.values()
        singles = np.unique(np.concatenate([group.subtract(codes[:, None], codes).ravel() for codes in rows]))
        parts = group.decode(singles) * group.continuous
        metric = np.linalg.pinv(parts.T @ parts)

        def shortest(codes: np.ndarray) -> np.ndarray:
            parts = group.decode(codes) * group.continuous
            return codes[np.argsort(np.sum(parts @ metric * parts, axis=1), kind="stable")[:_MOST_STEPS]]

        singles = shortest(singles)
        doubles = np.unique(group.add(singles[:, None], singles))
        singles, doubles = (codes[~group.decode(codes)[:, :held].any(axis=1)] for codes in (singles, doubles))
        whole = shortest(np.unique(doubles - doubles % group.order))
        products = group.decode(whole) @ metric @ group.decode(whole).T
        short = whole[(products - products.diagonal() <= 1e-9 * products.max()).all(axis=1)]
        covered = set((singles - singles % group.order).tolist()) - {0}
        steps = [*singles.tolist(), *(code for code in doubles.tolist() if code - code % group.order not in covered)]
        return np.array(
            [code for code in dict.fromkeys(steps) if code and code - code % group.order in short], np.int64
        )
