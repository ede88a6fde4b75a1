"""One state and a Hamiltonian on a common chain, with the conserved charges that they share."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...core.bases import Basis, graded_basis, plain_basis, symmetric_basis
from ...core.product_state import ProductState
from ...core.state import State
from ...operators.algebra import is_imaginary
from ...operators.conservation import Conservation
from ...operators.gradings import Grading
from ...operators.ordering import chain_order
from ...operators.periodic import span
from ...operators.terms import Operator, adjoint
from ...support import limits
from ...support.errors import LimitError
from ..blocks.labelled import Canonical, Centred
from ..blocks.mpo import components
from ..blocks.mps import paired_charges
from ..blocks.window import Generator
from ..hamiltonian import ChainHamiltonian
from ..layout import Layout
from ..state import ChainState
from .overlaps import Elements, overlap

_FEW_VECTORS = 4
"""A state of more vectors than this is purified."""


class System(ChainHamiltonian):
    """Its `state` is pure or a purification. Ancillas go backward in time, so a thermal state stays as it is."""

    def __init__(self, hamiltonian: Operator, layout: Layout, arrays: Sequence[np.ndarray], weight: float) -> None:
        """The arrays are [left, level and ancilla, right]. Charges that the state does not have are not used."""
        self.weight, self.purified = weight, arrays[0].shape[1] > layout.levels[0]
        for basis in (layout.basis, Basis(layout.basis.space, layout.basis.frame, _without_charges(layout.basis))):
            layout = Layout(layout.order, basis)
            codes, group = layout.grading.codes, layout.grading.group
            charges = paired_charges(codes, group) if self.purified else codes
            if (state := Canonical.of(arrays, charges, group)) is not None:
                break
        assert state is not None
        super().__init__(hamiltonian, layout)
        self.state, self.sites = state, hamiltonian.sites
        self.generator = Generator(self.mpo.as_commutator() if self.purified else self.mpo, charges, group)
        self.truncated = functools.lru_cache(2)(state.truncated)

    @cached_property
    def placed(self) -> Operator:
        return self.layout.place(self.operator)

    @cached_property
    def reach(self) -> int:
        """The most places that lie between the ends of a term, and at least 1."""
        return max(1, span(self.placed) - 1)

    def elements(self, operators: Sequence[Operator]) -> Elements:
        return Elements([self.layout.place(operator) for operator in operators])

    def means(self, operators: Sequence[Operator]) -> np.ndarray:
        return self.elements(operators).between(self.state.arrays, self.state.arrays)

    @cached_property
    def frequency(self) -> float:
        """The rate at which the phase of a stationary state turns under the generator."""
        return 0.0 if self.purified else float(self.means([self.operator])[0].real) - self.constant

    def excited(self, operator: Operator, state: Canonical) -> Iterator[tuple[int, range, Centred]]:
        """The parts of operator·state, each with the charge that was added and the places that were touched."""
        for charge, (places, mpo) in components(self.layout.place(operator), self.layout.grading).items():
            if (found := state.after(places, mpo, charge)) is not None:
                yield charge, places, found

    def product_mean(self, a: Operator, b: Operator) -> complex:
        """⟨AB⟩ in the state before any truncation."""
        bras, kets = ({own[0]: own[2] for own in self.excited(one, self.state)} for one in (adjoint(a), b))
        pairs = [(bras[charge], kets[charge]) for charge in bras.keys() & kets.keys()]
        return sum((bra.norm * ket.norm * overlap(bra.arrays, ket.arrays) for bra, ket in pairs), 0j)

    def is_reversible(self, placed: Sequence[Operator]) -> bool:
        """Whether H, the state and these operators are real, up to a common i. Then ⟨A†(−t) B⟩ = ⟨A†(t) B⟩*."""
        products = (own for operator in placed for own in operator.kronecker_terms())
        values = np.array([value * 1j ** is_imaginary(product, self.placed.space) for product, value in products])
        real = min(np.abs(values.real).sum(), np.abs(values.imag).sum()) <= 1e-13 * np.abs(values).sum()
        return bool(real) and not self.placed.is_complex and not any(array.imag.any() for array in self.state.arrays)

    def mirror_error(self) -> float:
        """How far the state is from its mirror image. It is infinite if the Hamiltonian is not its own image."""
        kinds = self.placed.space.kinds(self.sites)
        image = self.placed.on_sites(range(self.sites)[::-1])
        if kinds != kinds[::-1] or (image - self.placed).coupling > 1e-13 * self.coupling:
            return math.inf
        return 1 - abs(overlap(self.state.arrays, [array.transpose(2, 1, 0) for array in self.state.arrays[::-1]]))


def _without_charges(basis: Basis) -> Grading:
    return plain_basis(basis.space, len(basis.grading.codes)).grading


def systems_of(hamiltonian: Operator, weight: float, state: State) -> list[System]:
    """The state as one or a few matrix product states."""
    if isinstance(state, ChainState):
        chain, layout, scales = state.network
        factors = np.ones((state.sites, state.space.widest)) if scales is None else scales
        arrays = [factors[j, :d, None, None] * chain.dense(j) for j, d in enumerate(layout.levels)]
        arrays = [array.reshape(len(array), -1, array.shape[3]) for array in arrays]
        return [System(hamiltonian, Layout(layout.order, _still_conserved(layout.basis, hamiltonian)), arrays, weight)]
    if isinstance(state, ProductState):
        layout = Layout(chain_order([hamiltonian], state.sites), symmetric_basis([hamiltonian, state.parent]))
        vectors = state.vectors_in(layout.basis.frame)
        return [System(hamiltonian, layout, [vectors[j].reshape(1, -1, 1) for j in layout.order], weight)]
    layout = Layout(np.arange(state.sites), graded_basis([hamiltonian], state.own_frame))
    columns = (column for root in state.roots(state.own_frame) for column in root.columns.T)
    if len(few := list(itertools.islice(columns, _FEW_VECTORS + 1))) <= _FEW_VECTORS:
        return [System(hamiltonian, layout, _split(v, layout.levels), weight * np.vdot(v, v).real) for v in few]
    if state.space.size(state.sites) > limits.MAX_DENSE_DIMENSION:
        raise LimitError(
            f"tn takes a mixed state of another backend only up to {limits.MAX_DENSE_DIMENSION:,} rows. "
            "Solve it on tn, or evolve it with --backend lanczos."
        )
    whole = np.array([*few, *columns]).T
    weights, states = np.linalg.eigh(whole @ whole.conj().T)
    root = (states * np.sqrt(weights * (weights > 1e-14)) @ states.conj().T).reshape(layout.levels * 2)
    pairs = root.transpose(np.arange(2 * state.sites).reshape(2, -1).T.ravel())
    return [System(hamiltonian, layout, _split(pairs, [d * d for d in layout.levels]), weight)]


def _still_conserved(basis: Basis, hamiltonian: Operator) -> Basis:
    """The same basis with only those of its charges that this Hamiltonian conserves."""
    conservation, grading = Conservation([hamiltonian.rotated(basis.frame)]), basis.grading
    columns = zip(grading.group.moduli, np.moveaxis(grading.charges, 2, 0), strict=True)
    kept = [(modulus, values) for modulus, values in columns if values.any() and conservation.keeps(values, modulus)]
    return Basis(basis.space, basis.frame, Grading.of(kept, grading.present))


def _split(vector: np.ndarray, levels: Sequence[int]) -> list[np.ndarray]:
    """A vector over all basis states as a matrix product."""
    arrays, rest = [], vector.reshape(1, -1)
    for d in levels:
        basis, values, rows = np.linalg.svd(rest.reshape(len(rest) * d, -1), full_matrices=False)
        kept = values > 1e-8 * values[0]
        arrays.append(basis[:, kept].reshape(len(rest), d, -1))
        rest = values[kept, None] * rows[kept]
    arrays[-1] = arrays[-1] * rest
    return arrays
