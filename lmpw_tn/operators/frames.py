"""A frame is a basis for each site, as columns: one matrix for all, or [site, row, column] with padding."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from . import sites as site
from .electrons import EVEN_LEVELS, ODD_LEVELS
from .sites import Kind
from .spaces import Space
from .terms import Operator


def _on_every_site(unitary: Callable[[Kind], np.ndarray], space: Space, sites: int) -> np.ndarray:
    if space.uniform:
        return unitary(space[0])
    return space.tiled(unitary, sites) + np.eye(space.widest) * ~space.present(sites)[:, None]


def spin_rotation(axis: np.ndarray, space: Space, sites: int) -> np.ndarray:
    """The frame in which axis·(ΣX, ΣY, ΣZ) is ΣZ."""
    return _on_every_site(lambda kind: site.rotation_to(axis, kind), space, sites)


def spin_flip(space: Space, sites: int) -> np.ndarray:
    return _on_every_site(site.spin_flip, space, sites)


def flip_keeps(operator: Operator) -> bool:
    """Whether reversing Z on every site leaves the operator as it is."""
    return (
        operator.rotated(spin_flip(operator.space, operator.sites)) - operator
    ).coupling <= 1e-14 * operator.coupling


def in_user_axes(columns: np.ndarray, frame: np.ndarray, levels: Sequence[int]) -> np.ndarray:
    """Vectors over all basis states of a frame, as vectors over those of the user's own axes."""
    count = columns.shape[1]
    for j, d in enumerate(levels) if (frame != np.eye(frame.shape[-1])).any() else ():
        columns = frame_at(frame, j, d) @ columns.reshape(math.prod(levels[:j]), d, -1)
    return columns.reshape(-1, count)


def in_other_frame(columns: np.ndarray, own: np.ndarray, other: np.ndarray, levels: Sequence[int]) -> np.ndarray:
    """Vectors over the basis states of their `own` frame, as vectors over those of the `other`."""
    turn = other.conj().swapaxes(-1, -2) @ own
    return in_user_axes(
        columns, np.real_if_close(np.where(np.abs(turn - turn.round()) < 1e-14, turn.round(), turn)), levels
    )


def frame_at(frame: np.ndarray, j: int, levels: int) -> np.ndarray:
    return (frame if frame.ndim == 2 else frame[j])[:levels, :levels]


def in_frame(matrices: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Of site matrices […, site, row, column]."""
    return frame.conj().swapaxes(-1, -2) @ matrices @ frame


def diagonals_in(matrices: np.ndarray, frame: np.ndarray) -> np.ndarray:
    return np.diagonal(in_frame(matrices, frame), axis1=-2, axis2=-1).real


def site_eigenvectors(matrices: np.ndarray, space: Space) -> np.ndarray:
    """A frame that diagonalises each site's matrix. It keeps the parity of electrons, and any diagonal matrix."""
    kinds = space.kinds(len(matrices))
    frame = np.zeros_like(matrices) + np.eye(space.widest)
    for kind in set(space.cell):
        chosen = np.flatnonzero([other == kind for other in kinds])
        for levels in (EVEN_LEVELS, ODD_LEVELS) if kind == site.ELECTRON else (range(site.levels(kind)),):
            where = np.ix_(chosen, np.array(levels), np.array(levels))
            block, identity = matrices[where], np.eye(len(levels))
            vectors = np.linalg.eigh(block)[1]
            vectors[np.abs(block * (1 - identity)).max(axis=(1, 2)) <= 1e-14 * np.abs(matrices).max()] = identity
            frame[where] = vectors
    return frame


def common_eigenvectors(commuting: np.ndarray, space: Space) -> np.ndarray:
    """Of operators [operator, site, row, column] whose entries are of order 1."""
    generic = np.tensordot(np.random.default_rng(0).uniform(1, 2, len(commuting)), commuting, 1)
    return site_eigenvectors(-generic if generic.imag.any() else -generic.real, space)
