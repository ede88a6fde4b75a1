"""A level for each site, such that the charges have given totals. It is a small integer program over like sites."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .gradings import Grading


class Configurations:
    def __init__(self, grading: Grading) -> None:
        self._grading, (sites, levels, count) = grading, grading.charges.shape
        rows = np.hstack([grading.charges.reshape(sites, -1), grading.present])
        _, firsts, self._classes, self._sizes = np.unique(
            rows, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self._table = grading.charges[firsts].reshape(len(firsts) * levels, count).T
        """As [charge, (class of sites, level)]."""
        self._present = grading.present[firsts]

    def of_sector(self, sector: int) -> np.ndarray | None:
        return self.nearest(dict(enumerate(self._grading.group.decode(sector).tolist())))

    def nearest(
        self, fixed: Mapping[int, int], rows: np.ndarray | None = None, wanted: np.ndarray | None = None, side: int = 0
    ) -> np.ndarray | None:
        """One whose charges are `fixed`, by index, and otherwise bring rows·charges nearest to `wanted`.

        With a `side` of ±1 it lies on that side only. None if there is no such configuration.
        """
        rows = np.zeros((0, len(self._table))) if rows is None else rows
        wanted = np.zeros(0) if wanted is None else wanted
        counts = self._counts(fixed, rows, wanted, side)
        return None if counts is None else self._spread(counts)

    def _counts(self, fixed: Mapping[int, int], rows: np.ndarray, wanted: np.ndarray, side: int) -> np.ndarray | None:
        """How many sites of each class have each level."""
        if self._is_ladder() and len(rows) <= 1 and not side:
            top = int(self._table.max()) * int(self._sizes[0])
            total = fixed[0] if fixed else round(np.clip(wanted[0] / rows[0, 0], 0, top)) if rows.any() else top // 2
            low, more = divmod(total, int(self._sizes[0]))
            counts = (self._table == low) * (self._sizes[0] - more) + (self._table == low + 1) * more
            return counts if 0 <= total <= top else None
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, milp

        moduli = np.array([self._grading.group.moduli[k] for k in fixed], float)
        each = sparse.kron(sparse.eye_array(len(self._sizes)), np.ones((1, self._present.shape[1])))
        whole, soft = self._present.size + len(fixed), len(rows)
        held = [sparse.coo_array(self._table[list(fixed)]), sparse.coo_array(-np.diag(moduli)), None]
        aimed = [sparse.coo_array(rows @ self._table), None, sparse.coo_array(np.kron([[-1, 1]], np.eye(soft)))]
        matrix = sparse.block_array([[each, None, None], held, aimed])
        totals = np.concatenate([self._sizes, list(fixed.values()), wanted])
        room = [self._present.ravel(), np.ones(len(fixed)), np.repeat([side >= 0, side <= 0], soft)]
        costs, integers = np.repeat([0.0, 1.0], [whole, 2 * soft]), np.repeat([1, 0], [whole, 2 * soft])
        bounds = Bounds(0, np.where(np.concatenate(room), np.inf, 0))
        found = milp(costs, constraints=LinearConstraint(matrix, totals, totals), integrality=integers, bounds=bounds)
        return None if found.x is None else found.x[: self._present.size].round().reshape(self._present.shape)

    def _is_ladder(self) -> bool:
        """One U(1) on like sites, whose levels have the charges 0, 1, 2, … in some order."""
        single = self._grading.group.moduli == (0,) and len(self._sizes) == 1
        return single and sorted(self._table[0].tolist()) == list(range(self._table.size))

    def _spread(self, counts: np.ndarray) -> np.ndarray:
        """Each level as evenly along the sites as it can be."""
        configuration = np.zeros(len(self._classes), int)
        for kind, row in enumerate(counts.astype(int)):
            marks = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in row])
            configuration[self._classes == kind] = np.repeat(np.arange(len(row)), row)[np.argsort(marks, kind="stable")]
        return configuration
