"""H and the charges as matrices, split into the smallest blocks that are cheap to find."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..core.bases import Basis, plain_basis
from ..core.problem import Problem
from ..core.sharp import Sharp
from ..core.symmetries import symmetries_of
from ..operators.matrices import has_terms
from ..operators.terms import Operator, real_if_possible
from ..support import limits
from .diagonaliser import WORTH_SPLITTING
from .orbits import Orbits
from .partition import Blocked, sector_states
from .permutations import SiteGroup, site_group

SMALL = 64
"""Up to this many states, splitting a matrix costs more than it saves."""
_groups: WeakKeyDictionary[Problem, SiteGroup] = WeakKeyDictionary()


@dataclass(frozen=True)
class Block:
    """H and the charges on the span of `basis`, whose rows are the basis states `states`.

    `basis` None is the identity. The charges of a large block are sparse where they can be.
    """

    states: np.ndarray
    hamiltonian: np.ndarray
    charges: list[Any]
    basis: Any = None

    def generator(self, mu: np.ndarray) -> np.ndarray:
        matrix = self.hamiltonian
        for value, charge in zip(mu, self.charges, strict=True):
            if value:
                matrix = matrix - value * charge
        return real_if_possible(matrix) if np.iscomplexobj(matrix) else matrix

    def embed(self, vectors: np.ndarray) -> np.ndarray:
        return vectors if self.basis is None else self.basis @ vectors

    def within(self, vectors: np.ndarray, hamiltonian: np.ndarray | None = None) -> Block:
        """The block on the span of these orthonormal columns."""
        adjoint = vectors.conj().T
        hamiltonian = adjoint @ self.hamiltonian @ vectors if hamiltonian is None else hamiltonian
        return Block(self.states, hamiltonian, [adjoint @ (q @ vectors) for q in self.charges], self.embed(vectors))


def dense_basis(problem: Problem) -> Basis:
    if problem.sharp is None and (problem.fits(SMALL) or problem.sites == 1):
        return plain_basis(problem.space, problem.sites)
    return symmetries_of(problem).shared_basis


def _operators(problem: Problem) -> list[Operator]:
    """H, the charges with a target, and the sharp charges that label no sector, all in the frame of the blocks."""
    basis, sharp = dense_basis(problem), problem.sharp
    held = list(sharp.charges.values()) if sharp and not basis.sharp else []
    return [operator.rotated(basis.frame) for operator in (problem.hamiltonian, *problem.constraints, *held)]


def sector_sizes(problem: Problem) -> list[float]:
    return list(dense_basis(problem).sector_sizes().values())


def shared_group(problem: Problem) -> SiteGroup:
    """The permutations that keep H and each charge, where the sectors are large enough to be split by them."""
    if problem not in _groups:
        operators = [problem.hamiltonian, *problem.constraints]
        uncounted = problem.sharp is not None and not problem.sharp.counted
        if uncounted or max(sector_sizes(problem)) <= WORTH_SPLITTING or not all(map(has_terms, operators)):
            _groups[problem] = SiteGroup.trivial(problem.space.levels(problem.sites))
        else:
            _groups[problem] = site_group(_operators(problem), dense_basis(problem).grading)
    return _groups[problem]


def check_memory(problem: Problem) -> None:
    """Refuse a problem whose blocks this machine cannot hold all at once."""
    entries = shared_group(problem).largest_share * sum(size**2 for size in sector_sizes(problem))
    task = f"diagonalising {problem.sites} sites with {len(problem.names)} charges"
    limits.check_memory(16.0 * (7 + len(problem.names)) * entries, task, "Use fewer charges or sites.", try_others=True)


def split(problem: Problem) -> list[Block]:
    check_memory(problem)
    groups, operators = list(sector_states(dense_basis(problem)).values()), _operators(problem)
    if (group := shared_group(problem)).generators:
        blocks = [block for states in groups for block in _by_characters(operators, group, states)]
    else:
        hamiltonian, *charges = (Blocked(operator, groups) for operator in operators)
        blocks = [Block(own, hamiltonian.dense(k), [q.matrix(k) for q in charges]) for k, own in enumerate(groups)]
    if problem.sharp and len(operators) > 1 + len(problem.names):
        blocks = _in_sector(blocks, problem.sharp)
    if problem.fits(SMALL) or not problem.constraints or not symmetries_of(problem).conserved:
        return blocks
    return [part for block in blocks for part in _by_energy(block, 1e-5 * problem.energy_scale)]


def _by_characters(operators: list[Operator], group: SiteGroup, states: np.ndarray) -> Iterator[Block]:
    orbits, matrices = Orbits(operators[0].space, group, states, False), [a.sparse_block(states) for a in operators]
    for character in range(len(group.elements)):
        for block in orbits.blocks(character):
            hamiltonian, *charges = map(block.restricted, matrices)
            yield Block(states, real_if_possible(hamiltonian.toarray()), charges, block.basis)


def _in_sector(blocks: list[Block], sharp: Sharp) -> list[Block]:
    """For sharp charges that no site basis makes diagonal, such as the total spin. They are the blocks' last ones."""
    first = len(blocks[0].charges) - len(sharp.charges)
    for name, charge in sharp.charges.items():
        kept, seen, wanted = [], [], sharp.values[name]
        for block in blocks:
            matrix = block.charges.pop(first)
            values, vectors = np.linalg.eigh(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
            seen += values.tolist()
            if (chosen := np.abs(values - wanted) <= 1e-9 * (charge.spread + abs(wanted))).any():
                kept.append(block.within(vectors[:, chosen]))
        if not (blocks := kept):
            below, above = [v for v in seen if v < wanted], [v for v in seen if v > wanted]
            raise sharp.no_sector(name, [*sorted(below)[-1:], *sorted(above)[:1]])
    return blocks


def _by_energy(block: Block, gap: float) -> list[Block]:
    """Conserved charges do not connect different levels of H, so H is diagonalised once.

    Levels closer than `gap` stay together, since rounding mixes their eigenvectors.
    """
    levels, vectors = np.linalg.eigh(block.hamiltonian)
    edges = [0]
    for edge in np.flatnonzero(np.diff(levels) > gap) + 1:
        if edge - edges[-1] >= SMALL // 4:
            edges.append(int(edge))
    windows = map(slice, edges, [*edges[1:], len(levels)])
    return [block.within(np.ascontiguousarray(vectors[:, window]), np.diag(levels[window])) for window in windows]
