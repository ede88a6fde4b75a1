"""What is conserved, extensive or SU(2)-symmetric, worked out from the operators' terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..operators import sites as site
from ..operators.matrices import has_terms
from ..operators.terms import Operator, Term, multiply_terms, total
from .problem import Problem


def commutator(a: Operator, b: Operator) -> Operator:
    """[a, b], in time proportional to the pairs of terms that share a site."""
    d = a.dimension
    at_site: defaultdict[int, list[Term]] = defaultdict(list)
    for term in b.terms:
        for j, _ in term:
            at_site[j].append(term)

    def pairs() -> Iterator[tuple[Term, complex]]:
        for left, value in a.terms.items():
            for right in dict.fromkeys(term for j, _ in left for term in at_site.get(j, ())):
                # The terms are Hermitian, so right·left is the adjoint of left·right.
                for term, factor in multiply_terms(left, right, d):
                    if abs(factor.imag) > site.ROUNDING:
                        yield term, 2j * factor.imag * value * b.terms[right]

    return Operator(pairs(), a.sites, d)


def commutes(a: Operator, b: Operator) -> bool:
    """True only if the commutator cancels to rounding, so that a weak breaking term is never lost."""
    if has_terms(a) and has_terms(b):
        return commutator(a, b).coupling <= 1e-13 * a.coupling * b.coupling
    left, right = a.to_scipy(), b.to_scipy()
    return bool(abs(left @ right - right @ left).max() <= 1e-14 * a.spread * b.spread)


def conserved_axes(operators: Sequence[Operator]) -> np.ndarray:
    """Orthonormal rows v such that v·(ΣX, ΣY, ΣZ) commutes with all the operators: 0, 1 or 3 rows."""
    n, d = operators[0].sites, operators[0].dimension
    if not all(has_terms(operator) for operator in operators):
        if d > 2:
            return np.zeros((0, 3))
        kept = [k for k in (1, 2, 3) if all(commutes(operator, total(k, n, d)) for operator in operators)]
        return np.eye(3)[[k - 1 for k in kept]]
    rows = [np.zeros((3, 3))]
    for operator in operators:
        images = [commutator(operator, total(k, n, d)).terms for k in (1, 2, 3)]
        terms = dict.fromkeys(term for image in images for term in image)
        table = np.array([[image.get(term, 0.0).imag for image in images] for term in terms])
        rows.append(table.reshape(-1, 3) / (operator.coupling or 1.0))
    stacked = np.vstack(rows)
    vectors = np.linalg.svd(stacked, full_matrices=False)[2]
    axes = vectors[np.abs(stacked @ vectors.T).max(axis=0) <= 1e-12]
    if len(axes) > 1:
        return np.eye(3)
    axes[np.abs(axes) < 1e-15] = 0.0
    return axes * np.sign(axes[:, np.abs(axes).argmax()]) if len(axes) else axes


def magnetisation_vector(operator: Operator) -> np.ndarray | None:
    """v if the operator is constant + v·(ΣX, ΣY, ΣZ), otherwise None."""
    if not has_terms(operator) or operator.site_matrices is None:
        return None
    vector = np.array([operator.terms.get(((0, k),), 0.0).real for k in (1, 2, 3)])
    uniform = np.tensordot(vector, site.basis(operator.dimension)[1:4], 1)
    return vector if np.abs(operator.site_matrices - uniform).max() <= 1e-14 * operator.coupling else None


@dataclass(frozen=True)
class Magnetisations:
    """Charges of the form Qᵢ = constants[i] + vectors[i]·(ΣX, ΣY, ΣZ)."""

    vectors: np.ndarray
    constants: np.ndarray

    def values(self, magnetisation: np.ndarray) -> np.ndarray:
        return self.constants + self.vectors @ magnetisation

    def shortest(self, values: np.ndarray) -> np.ndarray:
        """The shortest magnetisation vector that gives the charges these values."""
        return np.linalg.pinv(self.vectors, 1e-12) @ (values - self.constants)

    def potentials(self, field: np.ndarray) -> np.ndarray:
        """The smallest μ for which μ·Q holds the given field."""
        return np.linalg.pinv(self.vectors.T, 1e-12) @ field


class Symmetries:
    """The symmetries of one problem. Get it from `symmetries_of`, which works each out once."""

    def __init__(self, hamiltonian: Operator, constraints: Sequence[Operator]) -> None:
        self._hamiltonian = hamiltonian
        self._constraints = constraints

    @cached_property
    def extensive(self) -> bool:
        """Every constrained charge is a sum of one-site operators."""
        return all(charge.site_matrices is not None for charge in self._constraints)

    @cached_property
    def axes(self) -> np.ndarray:
        """The total magnetisations that H conserves: three rows mean SU(2) symmetry."""
        return conserved_axes([self._hamiltonian])

    @cached_property
    def magnetisations(self) -> Magnetisations | None:
        """The constrained charges as total magnetisations, if all are."""
        vectors = [magnetisation_vector(charge) for charge in self._constraints]
        if any(vector is None for vector in vectors):
            return None
        constants = np.array([charge.constant for charge in self._constraints], float)
        return Magnetisations(np.array(vectors, float).reshape(-1, 3), constants)

    @cached_property
    def conserved(self) -> bool:
        """Every constrained charge commutes with H."""
        if self.magnetisations is None:
            return all(commutes(self._hamiltonian, charge) for charge in self._constraints)
        vectors = self.magnetisations.vectors
        outside = vectors - vectors @ self.axes.T @ self.axes
        return bool(np.all(np.linalg.norm(outside, axis=1) <= 1e-12 * np.linalg.norm(vectors, axis=1)))

    @cached_property
    def directions(self) -> np.ndarray:
        """Rows of μ that span all changes of μ·Q, each about one coupling long. Dependent charges leave fewer."""
        units = np.diag([1 / (charge.coupling or 1.0) for charge in self._constraints])
        if not self._constraints or not all(map(has_terms, self._constraints)):
            return units
        terms = dict.fromkeys(term for charge in self._constraints for term in charge.terms if term)
        columns = {term: column for column, term in enumerate(terms)}
        table = np.zeros((len(units), len(columns)))
        for row, charge in zip(table, self._constraints, strict=True):
            for term, value in charge.terms.items():
                if term:
                    row[columns[term]] = value.real / charge.coupling
        sizes, vectors = np.linalg.eigh(table @ table.T)
        kept = sizes > 1e-12 * sizes[-1]
        return units if kept.all() else vectors[:, kept].T @ units

    @property
    def axial(self) -> bool:
        """H conserves a total magnetisation, and the constrained charges are conserved magnetisations.

        Then H − μ·Q is H − hΣZ in a rotated frame, for every μ.
        """
        return self.magnetisations is not None and len(self.axes) > 0 and self.conserved

    def axis_along(self, vector: np.ndarray) -> np.ndarray:
        """The conserved axis for a field or magnetisation `vector`, in an axial problem."""
        length = np.linalg.norm(vector)
        return vector / length if len(self.axes) == 3 and length > 0 else self.axes[-1]

    def field(self, mu: np.ndarray) -> tuple[np.ndarray, float]:
        """The axis and the strength h of the field that μ·Q holds, in an axial problem."""
        assert self.magnetisations is not None
        vector = mu @ self.magnetisations.vectors
        axis = self.axis_along(vector)
        return axis, float(vector @ axis)

    def axial_hessian(
        self, axis: np.ndarray, field: float, mean: float, variance: float, temperature: float
    ) -> np.ndarray:
        """∇²f from the magnetisation along the field: −variance/T along it, and −mean/h across it."""
        assert self.magnetisations is not None
        along = variance / temperature
        across = mean / field if abs(field) > 1e-5 * temperature else along
        response = along * np.outer(axis, axis)
        if len(self.axes) == 3:
            response += across * (np.eye(3) - np.outer(axis, axis))
        return -self.magnetisations.vectors @ response @ self.magnetisations.vectors.T

    @cached_property
    def aligned_hamiltonian(self) -> Operator:
        """H in a frame where the conserved magnetisation is ΣZ."""
        return self._hamiltonian.rotated(site.rotation_to(self.axes[-1], self._hamiltonian.dimension))

    @cached_property
    def flip_symmetric(self) -> bool:
        """Reversing the conserved magnetisation of every site leaves H as it is."""
        aligned = self.aligned_hamiltonian
        return (aligned.rotated(np.eye(aligned.dimension)[::-1]) - aligned).coupling <= 1e-14 * aligned.coupling


_known: WeakKeyDictionary[Problem, Symmetries] = WeakKeyDictionary()


def symmetries_of(problem: Problem) -> Symmetries:
    if problem not in _known:
        _known[problem] = Symmetries(problem.hamiltonian, problem.constraints)
    return _known[problem]
