"""The directions of μ that a sampler must explore, and those that symmetry fixes.

The optimal state shares every symmetry of H that also keeps the targets. So a combination of charges that such a
symmetry reverses has the mean 0, and needs no field. For an isotropic H that leaves only the targets' own axis, along
which the sites can be quantised although the charges do not commute.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..operators import sites as site
from ..operators.commutators import conserved_axes
from ..operators.frames import in_frame
from ..operators.terms import Operator, combine, site_sum
from .frames import site_vectors

_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Directions:
    """Rows of μ. Each stands for the operator row·Q without its constant, whose largest term has the size 1."""

    even: np.ndarray
    """The operators of these rows are the generators G, and μ = offset + fields·even."""
    odd: np.ndarray
    """A symmetry reverses the operators of these rows."""
    offset: np.ndarray
    """The μ that cancels the part of H which lies along the odd rows."""
    neutral: np.ndarray
    """The fields that cancel the part of H which lies along the generators."""
    typical: np.ndarray
    """Fields whose signs are those to be expected."""
    isotropic: bool
    """Whether H less that part is isotropic but for a field along G, and all charges are total magnetisations."""

    @classmethod
    def of(cls, problem: Problem, mu: np.ndarray | None = None) -> Directions:
        """The directions for the targets, or else for the state at this μ."""
        local = np.array([charge.site_matrices is not None for charge in problem.constraints], bool)
        others = np.diag(1 / problem.charge_scales)[~local & np.array([q.coupling for q in problem.constraints], bool)]
        span = _Span(problem, local)
        constants = np.array([charge.constant for charge in problem.constraints])
        wanted = span.rows @ (problem.target_values - constants) if mu is None else span.parts(mu) - span.fields
        projector = span.invariant_part(wanted)
        even, odd = (span.plain_rows(part) for part in (projector, np.eye(len(projector)) - projector))
        offset = _without_dust((span.fields - projector @ span.fields) @ span.rows)
        pulls = np.array([span.parts(row) @ wanted for row in even])
        own = np.array([span.parts(row) @ span.fields / np.sum(span.parts(row) ** 2) for row in even])
        strengths = problem.energy_scale * np.linspace(1, 2, len(even) + len(others))
        beyond = others @ (problem.target_values - constants if mu is None else mu * problem.charge_scales**2)
        neutral = np.concatenate([own, 0 * beyond])
        typical = neutral + strengths * np.where(np.concatenate([pulls, beyond]) < 0, -1, 1)
        spins = symmetries_of(problem).magnetisations
        isotropic = spins is not None and not len(spins.scalars) and len(odd) > 0 and span.is_isotropic()
        return cls(np.vstack([even, others]), odd, offset, neutral, typical, isotropic)


def operator_of(problem: Problem, row: np.ndarray) -> Operator:
    """The operator row·Q without its constant."""
    parts = [(weight, charge) for weight, charge in zip(row.tolist(), problem.constraints, strict=True) if weight]
    terms = combine(parts).terms if parts else {}
    return problem.hamiltonian.with_terms({term: value for term, value in terms.items() if term})


def _without_dust(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) > 1e-13 * np.abs(values).max(initial=0.0), values, 0.0)


def _flat(matrices: np.ndarray) -> np.ndarray:
    """Matrices […, site, row, column] as real vectors, whose inner product is that of the trace."""
    return (
        np.ascontiguousarray(matrices, complex)
        .view(float)
        .reshape(*matrices.shape[:-3], 2 * math.prod(matrices.shape[-3:]))
    )


class _Span:
    """The combinations of those charges that are sums over single sites, in an orthonormal basis."""

    def __init__(self, problem: Problem, local: np.ndarray) -> None:
        self._problem, hamiltonian = problem, problem.hamiltonian
        own = hamiltonian.with_terms({term: value for term, value in hamiltonian.terms.items() if len(term) == 1})
        assert own.site_matrices is not None
        matrices = np.zeros((len(local), *own.site_matrices.shape), complex)
        for k in np.flatnonzero(local):
            matrices[k] = problem.constraints[k].site_matrices
        left, sizes, _ = np.linalg.svd(_flat(matrices) / problem.charge_scales[:, None], full_matrices=False)
        kept = sizes > 1e-6 * sizes.max(initial=0.0)
        self.rows = (left[:, kept] / sizes[kept]).T / problem.charge_scales
        """The μ of each element of the basis."""
        self._basis = np.tensordot(self.rows, matrices, 1)
        self._charges = _flat(matrices) @ _flat(self._basis).T
        self.fields = _flat(self._basis) @ _flat(own.site_matrices)
        """The part of H that lies in this span."""
        self._rest = own.site_matrices - np.tensordot(self.fields, self._basis, 1)
        self._floor = _TOLERANCE * own.coupling
        self._pairs = hamiltonian.with_terms({term: v for term, v in hamiltonian.terms.items() if len(term) > 1})
        self._others = [charge for charge, single in zip(problem.constraints, local, strict=True) if not single]
        self._pairs_isotropic = bool(kept.any()) and has_isotropic_pairs(hamiltonian)

    def parts(self, mu: np.ndarray) -> np.ndarray:
        """The coordinates of μ·Q."""
        return mu @ self._charges

    def is_isotropic(self) -> bool:
        rest = site_sum(np.where(np.abs(self._rest) > self._floor, self._rest, 0), self._problem.space)
        return self._pairs_isotropic and (not rest.coupling or len(conserved_axes([rest])) == 3)

    def invariant_part(self, wanted: np.ndarray) -> np.ndarray:
        """The projector onto what is kept by all those half turns and reflections that keep H and `wanted`."""
        projector = np.eye(len(wanted))
        for unitary, conjugates in self._candidates(wanted):
            action = _flat(self._basis) @ _flat(_turned(self._basis, unitary, conjugates)).T
            keeps_span = np.allclose(action @ action.T, np.eye(len(wanted)), rtol=0, atol=_TOLERANCE)
            keeps_aim = np.linalg.norm(action @ wanted - wanted) <= _TOLERANCE * np.linalg.norm(wanted)
            is_news = not np.allclose(action @ projector, projector, rtol=0, atol=1e-6)
            if keeps_span and keeps_aim and is_news and self._keeps_the_rest(unitary, conjugates):
                levels, vectors = np.linalg.eigh(projector + (action + action.T) / 2)
                projector = vectors[:, levels > 2 - 1e-9] @ vectors[:, levels > 2 - 1e-9].T
        return projector

    def _candidates(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
        """Half turns about the user's axes and that of `wanted`, and then reflections in planes that hold two of them.

        A reflection of the spins is a half turn about its normal, followed by time reversal.
        """
        if not len(wanted):
            return
        space, axes = self._problem.space, list(np.eye(3))
        spins = np.stack([space.tiled(lambda kind, k=k: site.basis(kind)[k], len(self._rest)) for k in (1, 2, 3)])  # type: ignore[misc]
        vectors = np.einsum("kjab,jba->jk", spins, np.tensordot(wanted, self._basis, 1)).real
        along = vectors[np.linalg.norm(vectors, axis=1).argmax()]

        def half_turn(axis: np.ndarray) -> np.ndarray:
            values, columns = np.linalg.eigh(np.tensordot(axis / np.linalg.norm(axis), spins, 1)[: len(space.cell)])
            cell = (columns * np.exp(-0.5j * np.pi * values)[:, None]) @ columns.conj().swapaxes(1, 2)
            return cell[0] if space.uniform else cell[np.arange(len(self._rest)) % len(cell)]

        yield from ((half_turn(axis), False) for axis in [along, *axes] if axis.any())
        normals = [*axes, *(np.cross(along, axis) for axis in axes)]
        yield from ((half_turn(normal) @ half_turn(axes[1]), True) for normal in normals if normal.any())

    def _keeps_the_rest(self, unitary: np.ndarray, conjugates: bool) -> bool:
        if np.abs(_turned(self._rest, unitary, conjugates) - self._rest).max() > self._floor:
            return False
        odd = [site.are_imaginary(kind) for kind in self._problem.space.kinds(len(self._rest))]
        for operator in [*self._others, *[self._pairs] * (not self._pairs_isotropic)]:
            image = operator.rotated(unitary).terms
            signs = {term: (-1) ** (conjugates * sum(odd[j][k] for j, k in term)) for term in image}
            change = operator.with_terms({term: signs[term] * value for term, value in image.items()}) - operator
            if change.coupling > 1e-13 * operator.coupling:
                return False
        return True

    def plain_rows(self, projector: np.ndarray) -> np.ndarray:
        """Orthogonal rows of μ that span the range of this projector, each as near to one charge as possible."""
        rows, sizes = [], np.linalg.norm(self._charges, axis=1)
        while np.trace(projector) > 0.5:
            shares = np.linalg.norm(self._charges @ projector, axis=1) / sizes.clip(1e-300)
            part = self._charges[np.argmax(shares > 0.9 * shares.max())] @ projector
            projector = projector - np.outer(part, part) / (part @ part)
            row = _without_dust(part @ self.rows * self._problem.charge_scales) / self._problem.charge_scales
            operator = operator_of(self._problem, row)
            rows.append(row / max(np.linalg.norm(site_vectors(operator), axis=1).max(), operator.coupling))
        return np.reshape(rows, (len(rows), len(self._charges)))


def _turned(matrices: np.ndarray, unitary: np.ndarray, conjugates: bool) -> np.ndarray:
    image = in_frame(matrices, unitary)
    return image.conj() if conjugates else image


def has_isotropic_pairs(operator: Operator) -> bool:
    """Whether its terms on two sites are all of the form J (XX + YY + ZZ)."""
    terms = operator.terms
    return all(
        a == b <= 3 and terms.get(((i, a % 3 + 1), (j, a % 3 + 1))) == value
        for ((i, a), (j, b)), value in (item for item in terms.items() if len(item[0]) == 2)
    )
