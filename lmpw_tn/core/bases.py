"""The local basis in which a problem has the most conserved charges, and which of them label its sectors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators import sites as site
from ..operators.commutators import conserved_axes
from ..operators.conservation import Charge, Conservation
from ..operators.frames import in_frame, spin_rotation
from ..operators.gradings import Grading, whole_numbers
from ..operators.groups import LARGEST_CODE, Group
from ..operators.matrices import has_terms
from ..operators.spaces import Space
from ..operators.terms import Operator
from ..support import limits
from ..support.errors import LimitError
from .sharp import Sharp

_Column = tuple[int, np.ndarray]
_MOST_ROTATED_TERMS = 200_000


@dataclass(frozen=True, eq=False)
class Basis:
    space: Space
    frame: np.ndarray
    grading: Grading
    sharp: tuple[int, ...] = ()
    """The totals to which the first charges are held. As many spare ones at the end can count them on ancillas."""

    def allows(self, sectors: int | np.ndarray) -> np.ndarray:
        return np.all(self.grading.group.decode(sectors)[..., : len(self.sharp)] == self.sharp, axis=-1)

    def sector_sizes(self) -> dict[int, float]:
        """The number of basis states in each sector that the sharp charges allow."""
        return {sector: size for sector, size in self.grading.sector_sizes().items() if self.allows(sector)}

    @property
    def symmetries(self) -> list[str]:
        moduli = self.grading.group.moduli
        return [f"Z{modulus}" if modulus else "U(1)" for modulus in moduli[: len(moduli) - len(self.sharp)]]

    def values_in(self, sectors: Sequence[int], operator: Operator, frame: np.ndarray) -> np.ndarray | None:
        """The mean of an operator in each sector of this frame, if it is the same for all states of a sector."""
        if not has_terms(operator) or operator.site_matrices is None:
            return None
        charges, unit = self.grading.charges, operator.coupling or 1.0
        matrices = in_frame(operator.site_matrices, frame) / unit
        neutral = (charges[:, :, None] == charges[:, None]).all(axis=3) & ~np.eye(frame.shape[-1], dtype=bool)
        rows, offsets, determined = self.grading.fit(np.diagonal(matrices, axis1=1, axis2=2).real[None])
        if not determined or np.abs(matrices[neutral]).max(initial=0.0) > 1e-13:
            return None
        return operator.constant + unit * (self.grading.group.decode(list(sectors)) @ rows[0] + offsets[0])

    def pack(self) -> dict[str, Any]:
        grading = {"group": self.grading.group.pack(), "charges": self.grading.charges}
        return {"space": self.space.pack(), "frame": self.frame, "sharp": list(self.sharp), **grading}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Basis:
        space, charges = Space.of(packed["space"]), packed["charges"]
        grading = Grading(Group.unpack(packed["group"]), charges, space.present(len(charges)))
        return cls(space, packed["frame"], grading, tuple(packed["sharp"]))


def plain_basis(space: Space, sites: int) -> Basis:
    return Basis(space, np.eye(space.widest), Grading.of([], space.present(sites)))


def spin_basis(frame: np.ndarray, space: Space, sites: int) -> Basis:
    """With ΣZ in this frame as its only charge."""
    grading = Grading.of([(0, _spin_steps(space, sites))], space.present(sites))
    return Basis(space, frame, grading)


def graded_basis(
    operators: Sequence[Operator], frame: np.ndarray, wanted: Sequence[np.ndarray] = (), sharp: Sharp | None = None
) -> Basis:
    """With what the operators conserve in this frame. ΣZ and the diagonals [site, level] in `wanted` come first."""
    space, sites = operators[0].space, operators[0].sites
    conservation, present = Conservation([operator.rotated(frame) for operator in operators]), space.present(sites)
    columns = sharp.columns(frame) if sharp and sharp.counted else []
    held = sharp.totals if sharp and columns else ()
    if not _fits([*columns, *columns]):
        raise LimitError(f"{len(held)} sharp charges have too many sectors to number. Hold fewer of them exactly.")

    def taken(column: _Column, most: int) -> bool:
        """Add it, if it tells more sectors apart."""
        fits = sum(bool(modulus) == bool(column[0]) for modulus, _ in columns) < most
        if new := fits and _fits([*columns, column, *columns[: len(held)]]) and _is_new(column, columns, present):
            columns.append(column)
        return new

    known = (whole_numbers(diagonal, present) for diagonal in wanted)
    for steps in (_spin_steps(space, sites), *(found[0] for found in known if found)):
        if conservation.keeps(steps):
            taken((0, steps), limits.MAX_TARGET_CHARGES)
    found, count = conservation.charges(), len(columns)
    most = sum(not modulus for modulus, _ in columns) + limits.MAX_FURTHER_CHARGES
    for charge in _widest([charge for charge in found if not charge.modulus], most, sites):
        taken(_column(charge, present), most)
    for charge in _widest([charge for charge in found if charge.modulus], limits.MAX_DISCRETE_CHARGES, sites):
        taken(_column(charge, present), count + limits.MAX_DISCRETE_CHARGES)
    return Basis(space, frame, Grading.of(columns, present, len(held)), held)


def _spin_steps(space: Space, sites: int) -> np.ndarray:
    found = whole_numbers(space.tiled(site.magnetisations, sites), space.present(sites))
    assert found is not None
    return found[0]


def _widest(charges: list[Charge], most: int, sites: int) -> list[Charge]:
    """Where there are too many, most are local constraints, which split no bond but multiply the sectors."""
    fitting = (charge for charge in charges if max(map(abs, charge.values.values())) < 2**30)
    ranked = sorted(fitting, key=lambda charge: -charge.sites)
    return ranked if len(ranked) <= most else [charge for charge in ranked[:most] if 4 * charge.sites >= max(sites, 5)]


def _column(charge: Charge, present: np.ndarray) -> _Column:
    values = np.zeros(present.shape, np.int64)
    values[tuple(np.transpose(list(charge.values)))] = list(charge.values.values())
    return charge.modulus, (values - values.min(axis=1, keepdims=True)) * present


def _fits(columns: Sequence[_Column]) -> bool:
    radices = [modulus or 6 * int(values.max(axis=1).sum()) + 1 for modulus, values in columns]
    order = math.prod(modulus or 1 for modulus, _ in columns)
    return math.prod(radices) < LARGEST_CODE and order <= limits.MAX_GROUP_ORDER


def _is_new(column: _Column, columns: Sequence[_Column], present: np.ndarray) -> bool:
    modulus, values = column
    others = [(other - other[:, :1])[present] for own, other in columns if own == modulus]
    steps = (values - values[:, :1])[present]
    if modulus:
        return all(((steps - other) % modulus).any() for other in others)
    return bool(
        np.linalg.matrix_rank(np.array([*others, steps], float)) > (np.linalg.matrix_rank(others) if others else 0)
    )


def symmetric_basis(operators: Sequence[Operator], sharp: Sharp | None = None) -> Basis:
    """The best of the frames that turn all spins alike, among those in which the sharp charges are diagonal."""
    space, sites = operators[0].space, operators[0].sites
    if space.widest > limits.MAX_SITE_DIMENSION:
        return plain_basis(space, sites)
    operators, best = [*operators, *(sharp.charges.values() if sharp else ())], None
    for frame in _frames(operators):
        if sharp and sharp.counted and not sharp.is_diagonal_in(frame):
            continue
        found = graded_basis(operators, frame, sharp=sharp)
        best = found if best is None or richness(found) > richness(best) else best
        if "U(1)" in best.symmetries:
            break
    if best is not None:
        return best
    assert sharp is not None
    return graded_basis(operators, sharp.frame, sharp=sharp)


def richness(basis: Basis) -> tuple[int, int]:
    return basis.symmetries.count("U(1)"), basis.grading.group.order


def _frames(operators: Sequence[Operator]) -> Iterator[np.ndarray]:
    space, sites, with_terms = operators[0].space, operators[0].sites, all(map(has_terms, operators))
    if with_terms and len(axes := conserved_axes(operators)):
        yield spin_rotation(axes[-1], space, sites)
    yield np.eye(space.widest)
    for axis in _principal_axes(operators) if with_terms else ():
        spin_terms = 1 if np.count_nonzero(axis) == 1 else 3
        terms = (term for operator in operators for term in operator.terms)
        sizes = (math.prod(spin_terms if k <= 3 else 2 * space.widest for _, k in term) for term in terms)
        if sum(sizes) <= _MOST_ROTATED_TERMS + 3 * sum(len(operator.terms) for operator in operators):
            yield spin_rotation(axis, space, sites)


def _principal_axes(operators: Sequence[Operator]) -> list[np.ndarray]:
    """A rotation that is a symmetry also keeps Σ vvᵀ, over the vectors v that the terms hold on each site."""
    moment = np.zeros((3, 3))
    for weight, operator in enumerate(operators, 2):
        vectors: defaultdict[object, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        for term, value in operator.terms.items():
            for i, (j, k) in enumerate(term if len(term) <= 6 else ()):
                if k <= 3:
                    vectors[j, term[:i], term[i + 1 :]][k - 1] = value.real / operator.coupling
        table = np.reshape(list(vectors.values()), (-1, 3))
        moment += weight**0.5 * table.T @ table
    tilted = np.abs(moment - np.diag(moment.diagonal())).max() > 1e-13 * moment.max()
    own = np.linalg.eigh(moment)[1].T if tilted else np.zeros((0, 3))
    return [*np.eye(3)[:2], *(np.where(np.abs(axis) > 1e-15, axis, 0) for axis in own if np.abs(axis).max() < 1)]
