"""The axes along which the sites might be quantised so that the terms have no signs.

To find such axes is hard in general. These are the ones that the terms themselves point to: the directions of the
fields, the user's own axes, and the principal axes of the couplings.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

import numpy as np

from ..operators import sites as site
from ..operators.frames import spin_rotation
from ..operators.spaces import Space
from ..operators.terms import Operator
from ..support.clock import watched

_UP = np.array([1e-2, 1e-4, 1.0])
"""Of the two senses of an axis, the one with a positive part along this vector is taken."""
_Couplings = dict[int, dict[int, np.ndarray]]


def site_vectors(operator: Operator) -> np.ndarray:
    """The coefficients of X, Y and Z on each single site."""
    vectors = np.zeros((operator.sites, 3))
    for term, value in operator.terms.items():
        if len(term) == 1 and term[0][1] <= 3:
            vectors[term[0][0], term[0][1] - 1] = value.real
    return vectors


def candidate_frames(hamiltonian: Operator, charges: Sequence[Operator]) -> Iterator[np.ndarray]:
    """The frames to try, each once. Those in which a charge is diagonal come first, since loops move it fastest."""
    seen: list[np.ndarray] = []
    for axes in _candidate_axes(hamiltonian, charges):
        axes = np.where(np.abs(axes) > 1e-14, axes, 0.0) * np.where(axes @ _UP < 0, -1, 1)[:, None]
        if not any(np.allclose(axes, other, rtol=0, atol=1e-13) for other in seen):
            seen.append(axes)
            yield _frame(axes, hamiltonian.space)


def _candidate_axes(hamiltonian: Operator, charges: Sequence[Operator]) -> Iterator[np.ndarray]:
    sites, pairs = hamiltonian.sites, [term for term in hamiltonian.terms if len(term) == 2]
    x, y, z = (np.tile(axis, (sites, 1)) for axis in np.eye(3))
    if any(element > 3 for term in pairs for _, element in term):  # these are no couplings of spin components
        yield z
        return
    couplings: _Couplings = defaultdict(lambda: defaultdict(lambda: np.zeros((3, 3))))
    for (i, a), (j, b) in watched(pairs):
        couplings[i][j][a - 1, b - 1] = couplings[j][i][b - 1, a - 1] = hamiltonian.terms[(i, a), (j, b)].real
    for vectors in map(site_vectors, [*charges, hamiltonian]):
        if vectors.any():
            yield _carried(vectors, couplings, 0)
    yield z
    for principal in range(3):
        yield _carried(np.zeros((sites, 3)), couplings, principal)
    yield from (x, y)


def _carried(vectors: np.ndarray, couplings: _Couplings, principal: int) -> np.ndarray:
    """Unit vectors along the given ones. A site that has none takes the axis that its bond ties to a neighbour's.

    A connected part without any begins with this principal axis of one of its bonds.
    """
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    known = lengths[:, 0] > 1e-13 * lengths.max()
    axes, waiting = vectors / np.where(known[:, None], lengths, 1.0), deque(np.flatnonzero(known).tolist())
    for root in range(len(axes)):
        while waiting:
            for j, coupling in couplings[i := waiting.popleft()].items():
                if not known[j]:
                    length = np.linalg.norm(tied := axes[i] @ coupling)
                    axes[j], known[j] = tied / length if length > 1e-9 * np.abs(coupling).max() else axes[i], True
                    waiting.append(j)
        if not known[root]:
            first = next(iter(couplings[root].values()), None)
            axes[root], known[root] = (0, 0, 1) if first is None else np.linalg.svd(first)[0][:, principal], True
            waiting.append(root)
    return axes


def _frame(axes: np.ndarray, space: Space) -> np.ndarray:
    if np.ptp(axes, axis=0).max() < 1e-13:
        return spin_rotation(axes[0], space, len(axes))
    frame = np.tile(np.eye(space.widest, dtype=complex), (len(axes), 1, 1))
    for own, axis, size in zip(frame, axes, space.levels(len(axes)), strict=True):
        own[:size, :size] = site.rotation_to(axis, size)
    return frame
