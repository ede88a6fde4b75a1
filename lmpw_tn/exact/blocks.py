"""H and the charges as matrices, split into the smallest blocks that are cheap to find."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..core.symmetries import conserved_axes, symmetries_of
from ..operators.matrices import has_terms
from ..operators.sites import rotation_to
from ..operators.terms import Operator, real_if_possible
from ..support import limits
from .sectors import sector_states

SMALL = 64
"""Up to this many states, splitting a matrix costs more than it saves."""


@dataclass(frozen=True)
class Block:
    """H and the charges on the span of `basis`, whose rows are the basis states `states`.

    `basis` None is the identity. The charges of a large block are sparse where they can be.
    """

    states: np.ndarray
    hamiltonian: np.ndarray
    charges: list[Any]
    basis: np.ndarray | None = None

    def generator(self, mu: np.ndarray) -> np.ndarray:
        matrix = self.hamiltonian
        for value, charge in zip(mu, self.charges, strict=True):
            if value:
                matrix = matrix - value * charge
        return real_if_possible(matrix) if np.iscomplexobj(matrix) else matrix

    def embed(self, vectors: np.ndarray) -> np.ndarray:
        return vectors if self.basis is None else self.basis @ vectors


def shared_frame(problem: Problem) -> np.ndarray | None:
    """A site rotation after which H and all constrained charges conserve ΣZ, if there is one."""
    operators = [problem.hamiltonian, *problem.constraints]
    if problem.fits(SMALL) or problem.sites == 1:
        return None
    axes = conserved_axes(operators)
    if not len(axes) or (axes[-1][2] != 1 and not all(map(has_terms, operators))):
        return None
    return rotation_to(axes[-1], problem.dimension)


def block_states(problem: Problem, frame: np.ndarray | None) -> list[np.ndarray]:
    """The basis states of each block, if memory holds the blocks."""
    groups = [np.arange(problem.hamiltonian.size)]
    if frame is not None:
        groups = list(sector_states(problem.sites, problem.dimension).values())
    limits.check_memory(
        16.0 * (7 + len(problem.names)) * sum(len(states) ** 2 for states in groups),
        f"diagonalising {problem.sites} sites with {len(problem.names)} charges",
        "Use fewer charges or sites.",
        try_others=True,
    )
    return groups


def split(problem: Problem, frame: np.ndarray | None) -> list[Block]:
    operators, groups = [problem.hamiltonian, *problem.constraints], block_states(problem, frame)
    if frame is not None:
        operators = [operator.rotated(frame) for operator in operators]
    blocks = [Block(s, operators[0].block(s), [_charge(q, s) for q in operators[1:]]) for s in groups]
    if problem.fits(SMALL) or not problem.constraints or not symmetries_of(problem).conserved:
        return blocks
    return [part for block in blocks for part in _by_energy(block, 1e-5 * problem.energy_scale)]


def _charge(operator: Operator, states: np.ndarray) -> Any:
    if len(states) <= 4 * SMALL or not has_terms(operator):
        return operator.block(states)
    return operator.to_scipy()[states][:, states]


def _by_energy(block: Block, gap: float) -> list[Block]:
    """Conserved charges do not connect different levels of H, so H is diagonalised once.

    Levels closer than `gap` stay together, since rounding mixes their eigenvectors.
    """
    levels, vectors = np.linalg.eigh(block.hamiltonian)
    edges = [0]
    for edge in np.flatnonzero(np.diff(levels) > gap) + 1:
        if edge - edges[-1] >= SMALL // 4:
            edges.append(int(edge))
    parts = []
    for first, last in zip(edges, [*edges[1:], len(levels)], strict=True):
        basis = np.ascontiguousarray(vectors[:, first:last])
        charges = [basis.conj().T @ (charge @ basis) for charge in block.charges]
        parts.append(Block(block.states, np.diag(levels[first:last]), charges, basis))
    return parts
