"""What is conserved, extensive or SU(2)-symmetric, worked out from the operators' terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..operators import sites as site
from ..operators.commutators import commutes, conserved_axes, overlaps
from ..operators.frames import flip_keeps, spin_rotation
from ..operators.matrices import has_terms
from ..operators.terms import Operator
from .bases import Basis, graded_basis, symmetric_basis
from .problem import Problem
from .sharp import Sharp


def _spin_and_scalar(operator: Operator) -> tuple[np.ndarray, np.ndarray] | None:
    """v and a diagonal D [site, level], if it is constant + v·(ΣX, ΣY, ΣZ) + ΣD, and no spin rotation changes D."""
    if not has_terms(operator) or operator.site_matrices is None:
        return None
    vector = np.array([operator.terms.get(((0, k),), 0.0).real for k in (1, 2, 3)])
    spins = [operator.space.tiled(lambda kind, k=k: site.basis(kind)[k], operator.sites) for k in (1, 2, 3)]  # type: ignore[misc]
    rest = operator.site_matrices - np.tensordot(vector, spins, 1)
    diagonal, floor = np.diagonal(rest, axis1=1, axis2=2).real, 1e-14 * operator.coupling
    off_diagonal, commutator = rest * (1 - np.eye(rest.shape[1])), rest @ spins[0] - spins[0] @ rest
    if np.abs([off_diagonal, commutator]).max() > floor:
        return None
    return vector, np.where(np.abs(diagonal) > floor, diagonal, 0.0)


@dataclass(frozen=True)
class Magnetisations:
    """Charges of the form Qᵢ = constants[i] + vectors[i]·(ΣX, ΣY, ΣZ, D₁, D₂, …), such as spin and particle number.

    The scalars D are diagonals [k, site, level], and each is itself a sum of the charges.
    """

    vectors: np.ndarray
    constants: np.ndarray
    scalars: np.ndarray

    @classmethod
    def of(cls, charges: Sequence[Operator], shape: tuple[int, int]) -> Magnetisations | None:
        found = [_spin_and_scalar(charge) for charge in charges]
        if len(parts := [part for part in found if part is not None]) < len(found):
            return None
        spins = np.reshape([vector for vector, _ in parts], (-1, 3))
        diagonals = np.reshape([diagonal for _, diagonal in parts], (-1, shape[0] * shape[1]))
        units = np.array([charge.coupling or 1.0 for charge in charges])[:, None]
        _, sizes, scalars = np.linalg.svd(diagonals / units, full_matrices=False)
        scalars = scalars[sizes > 1e-11]
        scalars /= scalars[np.arange(len(scalars)), np.abs(scalars).argmax(axis=1)][:, None]
        vectors = np.hstack([spins, diagonals @ scalars.T / np.sum(scalars**2, axis=1)])
        if len(scalars) and _rank(vectors / units) < _rank(spins / units) + len(scalars):
            return None
        return cls(vectors, np.array([charge.constant for charge in charges], float), scalars.reshape(-1, *shape))

    def values(self, means: np.ndarray) -> np.ndarray:
        return self.constants + self.vectors @ means

    def shortest(self, values: np.ndarray) -> np.ndarray:
        """The shortest magnetisation, and the scalars, that give the charges these values."""
        return _without_dust(np.linalg.pinv(self.vectors, 1e-12)) @ (values - self.constants)

    def potentials(self, field: np.ndarray) -> np.ndarray:
        """The smallest μ for which μ·Q holds the given field."""
        return _without_dust(np.linalg.pinv(self.vectors.T, 1e-12)) @ field


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix, 1e-11))


def _without_dust(matrix: np.ndarray) -> np.ndarray:
    return np.where(np.abs(matrix) > 1e-15 * np.abs(matrix).max(initial=0.0), matrix, 0.0)


class Symmetries:
    """The symmetries of one problem. Get it from `symmetries_of`, which works each out once."""

    def __init__(
        self, hamiltonian: Operator, constraints: Sequence[Operator], sharp: Sharp | None, measured: np.ndarray
    ) -> None:
        """`measured` marks the constraints whose targets have errors."""
        self._hamiltonian, self._constraints, self._sharp, self._measured = hamiltonian, constraints, sharp, measured
        self._space, self._sites = hamiltonian.space, hamiltonian.sites
        self._bases: dict[bytes, Basis] = {}

    @cached_property
    def extensive(self) -> bool:
        """Every constrained charge is a sum of one-site operators."""
        return all(charge.site_matrices is not None for charge in self._constraints)

    @cached_property
    def axes(self) -> np.ndarray:
        """The total magnetisations that H and the sharp charges conserve: three rows mean SU(2) symmetry."""
        return conserved_axes([self._hamiltonian, *(self._sharp.charges.values() if self._sharp else ())])

    @cached_property
    def magnetisations(self) -> Magnetisations | None:
        """The constrained charges as total magnetisations and scalars, if all are."""
        return Magnetisations.of(self._constraints, (self._sites, self._space.widest))

    @cached_property
    def conserved(self) -> bool:
        """Every constrained charge commutes with H."""
        if self.magnetisations is None or len(self.magnetisations.scalars) or self._sharp:
            return all(commutes(self._hamiltonian, charge) for charge in self._constraints)
        vectors = self.magnetisations.vectors
        outside = vectors - vectors @ self.axes.T @ self.axes
        return bool(np.all(np.linalg.norm(outside, axis=1) <= 1e-12 * np.linalg.norm(vectors, axis=1)))

    @cached_property
    def directions(self) -> np.ndarray:
        """Rows of μ that span all changes of μ·Q, each about one coupling long. Dependent charges leave fewer.

        The μ of a measured target always counts, since it also tells how far the fit misses that target.
        """
        units = np.diag([1 / (charge.coupling or 1.0) for charge in self._constraints])
        if self._measured.all() or not all(map(has_terms, self._constraints)):
            return units
        sizes, vectors = np.linalg.eigh(overlaps(self._constraints) + np.diag(self._measured))
        kept = sizes > 1e-12 * sizes[-1]
        return units if kept.all() else vectors[:, kept].T @ units

    @cached_property
    def imaginary(self) -> np.ndarray:
        """Which constrained charges complex conjugation reverses, if it keeps H and the others. Otherwise none."""
        operators = [self._hamiltonian, *self._constraints, *(self._sharp.charges.values() if self._sharp else ())]
        none, kinds = np.zeros(len(self._constraints), bool), {self._space[j] for j in range(self._sites)}
        if site.ELECTRON in kinds or not all(map(has_terms, operators)):
            return none
        odd = {kind: [bool(element.imag.any()) for element in site.basis(kind)] for kind in kinds}
        terms = ([term for term in operator.terms if term] for operator in operators)
        own, *others = ({sum(odd[self._space[j]][k] for j, k in term) % 2 for term in listed} for listed in terms)
        if 1 in own.union(*others[len(none) :]) or {0, 1} in others:
            return none
        return np.array([1 in parities for parities in others[: len(none)]], bool)

    @property
    def axial(self) -> bool:
        """H conserves a total magnetisation, and the constrained charges are conserved magnetisations and scalars.

        Then μ·Q is diagonal in a frame that turns all spins alike, for every μ. So are the sharp charges.
        """
        if self.magnetisations is None or not len(self.axes) or not self.conserved:
            return False
        frames = (spin_rotation(axis, self._space, self._sites) for axis in self.axes)
        return self._sharp is None or (self._sharp.counted and all(map(self._sharp.is_diagonal_in, frames)))

    def axis_along(self, vector: np.ndarray) -> np.ndarray:
        """The conserved axis for a field or magnetisation `vector`, in an axial problem."""
        length = np.linalg.norm(vector)
        return vector / length if len(self.axes) == 3 and length > 0 else self.axes[-1]

    @cached_property
    def flip_symmetric(self) -> bool:
        """Reversing the conserved magnetisation of every site leaves H as it is."""
        if not has_terms(self._hamiltonian) or len(self.axes) == 3:
            return len(self.axes) == 3
        return flip_keeps(self._hamiltonian.rotated(spin_rotation(self.axes[-1], self._space, self._sites)))

    @cached_property
    def shared_basis(self) -> Basis:
        """With the charges that H − μ·Q conserves at every μ."""
        return symmetric_basis([self._hamiltonian, *self._constraints], self._sharp)

    def turning(self, frame: np.ndarray) -> np.ndarray:
        """What H must be turned by. A matrix cannot be, and gets a frame only where SU(2) keeps it as it is."""
        return frame if has_terms(self._hamiltonian) else np.eye(self._space.widest)

    def basis_in(self, frame: np.ndarray, wanted: np.ndarray) -> Basis:
        """With the charges that H conserves in this frame, first of all the diagonals in `wanted`."""
        if (key := frame.tobytes() + wanted.tobytes()) not in self._bases:
            found = graded_basis([self._hamiltonian], self.turning(frame), list(wanted), self._sharp)
            self._bases[key] = replace(found, frame=frame)
        return self._bases[key]


_known: WeakKeyDictionary[Problem, Symmetries] = WeakKeyDictionary()


def symmetries_of(problem: Problem) -> Symmetries:
    if problem not in _known:
        _known[problem] = Symmetries(
            problem.hamiltonian, problem.constraints, problem.sharp, problem.target_variances > 0
        )
    return _known[problem]
