"""What spin rotations tell about the total magnetisations of a thermal state, without any further run.

If H − μ·Q is symmetric about an axis, the magnetisation lies along it, and the susceptibility has one value along it
and one across. If only a field h breaks the isotropy, a field across the axis just turns the state, and gives M/h.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.backend import FreeCharges
from ..core.problem import Problem
from ..operators.commutators import conserved_axes
from ..operators.matrices import has_terms
from ..operators.terms import Operator

ALONG, ACROSS = "\0along", "\0across"
"""These name the magnetisations along the axis and across it, where a row needs them and the user has none."""
_ROUNDING = 1e-12
Row = Mapping[str, Any]


def _spin_vector(operator: Operator) -> np.ndarray:
    """The coefficients of X, Y and Z on site 0."""
    return np.array([operator.terms.get(((0, k),), 0.0).real for k in (1, 2, 3)])


def _magnetisation(problem: Problem, vector: np.ndarray) -> Operator:
    """The operator vector·(ΣX, ΣY, ΣZ)."""
    terms = {((j, k),): part for k, part in enumerate(vector.tolist(), 1) if part for j in range(problem.sites)}
    return problem.hamiltonian.with_terms(terms)


@dataclass(frozen=True)
class Rotations:
    """The total magnetisations among a problem's charges, and the symmetry that all its other operators have."""

    problem: Problem
    vectors: dict[str, np.ndarray]
    field: np.ndarray
    """The uniform field in H."""
    axes: np.ndarray
    """The axes that H less that field, and all the other charges, are symmetric about."""
    isotropic: bool
    """Whether the state would be isotropic but for its field."""

    @classmethod
    def of(cls, problem: Problem) -> Rotations:
        charges, hamiltonian = problem.charges, problem.hamiltonian
        if not all(map(has_terms, [hamiltonian, *charges.values()])):
            return cls(problem, {}, np.zeros(3), np.zeros((0, 3)), False)
        found = {name: _spin_vector(charge) for name, charge in charges.items()}
        vectors = {n: v for n, v in found.items() if v.any() and not (charges[n] - _magnetisation(problem, v)).coupling}
        field, sharp = -_spin_vector(hamiltonian), problem.sharp.charges if problem.sharp else {}
        held = [hamiltonian + _magnetisation(problem, field), *sharp.values()]
        held += [charges[name] for name in problem.names if name not in vectors]
        others = [charge for name, charge in problem.free_charges.items() if name not in vectors]
        return cls(problem, vectors, field, conserved_axes([*held, *others]), len(conserved_axes(held)) == 3)

    def about_axis(self, row: Row) -> Axis | None:
        """The axis that the state of this row and all the other charges are symmetric about, if there is one."""
        field = self.field + sum(row["mu"].get(name, 0.0) * vector for name, vector in self.vectors.items())
        size, outside = float(np.linalg.norm(field)), np.linalg.norm(field - field @ self.axes.T @ self.axes)
        if not self.vectors or not len(self.axes) or outside > _ROUNDING * size:
            return None
        known = (vector for name, vector in self.vectors.items() if name in row["susceptibility"])
        along = self.axes[0] if len(self.axes) == 1 else field if size else next(known, self.axes[-1])
        along = along / np.linalg.norm(along)
        across = np.cross([0.0, 1.0, 0.0], along)  # without a part along Y, the matrices stay real
        across = across / length if (length := np.linalg.norm(across)) > 1e-6 else np.array([0.0, 0.0, 1.0])
        return Axis(replace(self, vectors=self.vectors | {ALONG: along, ACROSS: across}), along, float(field @ along))


def _scaled(factor: float, pair: np.ndarray) -> np.ndarray:
    """A value with its error, times a factor. Nothing of an unknown value is still nothing."""
    return pair * [factor, abs(factor)] if abs(factor) > 1e-14 else np.zeros(2)


def _response(row: Row, first: str, second: str) -> np.ndarray:
    return np.array([row["susceptibility"][first][second], row["errors"]["susceptibility"][first][second]], float)


@dataclass(frozen=True)
class Axis:
    """The axis of symmetry in one row of a curve. Values come with their errors, as arrays of two numbers."""

    rotations: Rotations
    along: np.ndarray
    field: float

    def operator(self, name: str) -> Operator:
        return _magnetisation(self.rotations.problem, self.rotations.vectors[name])

    def cosine(self, name: str) -> float:
        vector = self.rotations.vectors[name]
        return abs(float(vector @ self.along / np.linalg.norm(vector)))

    def lies_along(self, name: str) -> bool:
        return self.cosine(name) > 1 - _ROUNDING

    def source(self, row: Row) -> str | None:
        """A charge of the row that tells the values along the axis. Without isotropy it must lie along it."""
        best = max(self.rotations.vectors.keys() & row["susceptibility"].keys(), key=self._rank, default=None)
        serves = best is not None and (self.cosine(best) > 0.3 if self.rotations.isotropic else self.lies_along(best))
        return best if serves else None

    def _rank(self, name: str) -> tuple[float, str]:
        return self.cosine(name), name

    def _constant(self, name: str) -> float:
        return charge.constant if (charge := self.rotations.problem.charges.get(name)) else 0.0

    def _mean(self, row: Row, source: str) -> np.ndarray:
        own = np.array([row["charges"][source], row["errors"]["charges"][source]], float) - [self._constant(source), 0]
        return _scaled(1 / float(self.rotations.vectors[source] @ self.along), own)

    def _across(self, row: Row, source: str) -> np.ndarray:
        """The susceptibility across the axis. In a weak field M/h is mostly noise, but all axes are nearly alike."""
        vectors, problem = self.rotations.vectors, self.rotations.problem
        if not self.rotations.isotropic:
            known = (name for name in row["susceptibility"] if name in vectors and self.cosine(name) < _ROUNDING)
            name = next(known, None)
            return _scaled(1 / np.sum(vectors[name] ** 2), _response(row, name, name)) if name else np.full(2, np.nan)
        weak = _scaled(1 / np.sum(vectors[source] ** 2), _response(row, source, source))
        weak[1] += (weak[0] * self.field) ** 2 / (row["temperature"] * problem.quantum)
        pulls = sum((row["errors"]["mu"] or {}).get(name, 0.0) * abs(v @ self.along) for name, v in vectors.items())
        if pulls >= 0.3 * abs(self.field):
            return weak
        mean, error = self._mean(row, source)
        # A charge with a target is right, so there the field is in doubt, and otherwise the charge.
        error = error * (source not in problem.targets or not pulls) + abs(mean / self.field) * pulls
        turned = _scaled(1 / self.field, np.array([mean, error + 1e-14 * problem.counted_sites]))
        return weak if weak[1] <= turned[1] else turned

    def charges(self, row: Row, names: list[str]) -> FreeCharges:
        """These magnetisations, from a row that has a `source`."""
        vectors, source = self.rotations.vectors, self.source(row)
        assert source is not None
        part, across = float(vectors[source] @ self.along), self._across(row, source)
        rest = _scaled(part**2 - np.sum(vectors[source] ** 2), across)
        along = _scaled(1 / part**2, _response(row, source, source) + rest)

        def response(own: np.ndarray, other: str) -> np.ndarray:
            if other not in vectors:
                return _scaled(own @ self.along / part, _response(row, source, other))
            parallel = float(own @ self.along * (vectors[other] @ self.along))
            return _scaled(parallel, along) + _scaled(own @ vectors[other] - parallel, across)

        means, errors = np.transpose([_scaled(vectors[name] @ self.along, self._mean(row, source)) for name in names])
        matrix = [[response(vectors[name], other) for other in (*row["susceptibility"], *names)] for name in names]
        return FreeCharges(names, means + list(map(self._constant, names)), errors, *np.transpose(matrix, (2, 0, 1)))
