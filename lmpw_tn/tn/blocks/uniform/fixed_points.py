"""What a half-infinite chain of cells leaves on a bond."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..environments import SiteOperator, idle_channel, lay_out
from ..kernels import contraction
from ..kernels.plans import ADVANCE, plan
from ..kernels.shapes import NO_SPINS, Local
from ..mpo import Mpo
from ..mps import Mps, identity_on

Map = Callable[[np.ndarray], np.ndarray]
_RESTARTS = 12


class CellMap:
    """Carries an environment over one cell. The plans are made once."""

    def __init__(self, cell: Mps, operators: Sequence[SiteOperator], identity: int = -1) -> None:
        self._steps = []
        for x, near, far, w in zip(cell.tensors, cell.bonds, cell.bonds[1:], operators, strict=False):
            steps, room, _, self.widths = plan(near, far, *w[:4], ADVANCE, identity, -1)
            self.size = int(far.sizes @ self.widths)
            self._steps.append((x, steps, room, self.size, w.values))

    def along(self, left: np.ndarray) -> Iterator[np.ndarray]:
        """After each site."""
        for x, *planned in self._steps:
            yield (left := contraction.carry(x, left, *planned))

    def __call__(self, left: np.ndarray) -> np.ndarray:
        *_, last = self.along(left)
        return last


def _arnoldi(apply: Map, start: np.ndarray, steps: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """After each step: the orthonormal rows, and the Hessenberg matrix with its extra row."""
    basis, small = np.empty((steps + 1, len(start)), start.dtype), np.zeros((steps + 1, steps), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for k in range(steps):
        vector, known = apply(basis[k]), basis[: k + 1]
        for _ in range(2):  # again only if most of it has cancelled
            parts = (known @ vector.conj()).conj()
            vector, small[: k + 1, k] = vector - parts @ known, small[: k + 1, k] + parts
            small[k + 1, k] = size = np.linalg.norm(vector)
            if size > 0.5 * np.linalg.norm(parts):
                break
        if size < 1e-15 * np.abs(small).max() or size < 1e-100:
            small[k + 1, k] = 0
        yield known, small[: k + 2, : k + 1]
        if not small[k + 1, k]:
            return
        basis[k + 1] = vector / size


def dominant(apply: Map, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
    """The largest real eigenvalue and its vector. Of degenerate ones, it is the part of `start`."""
    for _ in range(_RESTARTS):
        for basis, small in _arnoldi(apply, start, 40):
            if len(basis) % 5 and small[-1, -1]:
                continue
            values, vectors = np.linalg.eig(small[:-1])
            top = int(values.real.argmax())
            if done := abs(small[-1, -1] * vectors[-1, top]) <= tolerance * abs(values[top]):
                break
        weights = vectors[:, top] * np.exp(-1j * np.angle(vectors[0, top]))
        start = (weights if np.iscomplexobj(start) else weights.real) @ basis
        if done:
            break
    return float(values[top].real), start


def spectral_radius(apply: Map, start: np.ndarray, steps: int) -> float:
    """Among the modes that `start` holds more than a trace of."""
    if not np.linalg.norm(start) > 1e-100:
        return 0.0
    *_, (_, small) = _arnoldi(apply, start, steps)
    values, vectors = np.linalg.eig(small[:-1])
    residuals = np.abs(small[-1, -1] * vectors[-1])
    return float(np.abs(values[residuals <= max(0.05, residuals.min())]).max())


def solved(apply: Map, wanted: np.ndarray, tolerance: float, guess: np.ndarray | None) -> np.ndarray:
    """By GMRES."""
    found, rest = (0 * wanted, wanted) if guess is None else (guess, wanted - apply(guess))
    goal = tolerance * np.linalg.norm(wanted)
    for _ in range(_RESTARTS // 2):
        if (size := np.linalg.norm(rest)) <= goal:
            break
        for basis, small in _arnoldi(apply, rest, 60):
            if len(basis) % 5 and small[-1, -1]:
                continue
            weights = np.linalg.lstsq(small, size * np.eye(len(small))[0], rcond=1e-12)[0]
            if np.linalg.norm(small @ weights - size * np.eye(len(small))[0]) <= goal:
                return found + weights @ basis
        found = found + weights @ basis
        rest = wanted - apply(found)
    return found


def reversed_cell(cell: Mps) -> Mps:
    """The same tensors, stored for the other direction. They are no isometries then."""
    bonds, charges = cell.bonds[::-1], [cell.group.negative(codes) for codes in cell.charges[::-1]]
    tensors = [
        contraction.absorb(identity_on(near, x.dtype), near, x, near, far, Local(codes, cell.group.table, NO_SPINS))
        for x, near, far, codes in zip(cell.tensors[::-1], bonds, bonds[1:], charges, strict=False)
    ]
    return replace(cell, tensors=tensors, bonds=bonds, charges=charges, mirrored=not cell.mirrored)


def transfer(cell: Mps, factors: Sequence[np.ndarray], shift: int = 0) -> CellMap:
    """With the diagonal `factors[j]` on site j, for environments that carry the charge `shift`."""
    mpo = Mpo([np.diag(own)[None, None] for own in factors], [np.array([shift], np.int64)] * (len(factors) + 1))
    return CellMap(cell, lay_out(mpo, cell, cell.mirrored))


def ones_on(cell: Mps) -> list[np.ndarray]:
    """For each site of the cell, in the user's order."""
    sites = range(len(cell.tensors))
    return [np.ones(len(cell.charges[j]) // cell.ancilla(j)) for j in sites][:: -1 if cell.mirrored else 1]


def energy_environments(
    cell: Mps, operators: Sequence[SiteOperator], span: int, tolerance: float, near: Sequence[np.ndarray] | None = None
) -> tuple[list[np.ndarray], float]:
    """What lies behind each bond of a cell of isometries, but for a constant, and the energy of one cell.

    Terms that are under way began within `span` sites. Finished ones are a geometric sum, to which each cell adds its
    energy times the identity. `near` is an answer for a similar cell.
    """
    idle = idle_channel(cell.mirrored)
    carry, plain, sizes = CellMap(cell, operators, idle), transfer(cell, ones_on(cell)), cell.bonds[-1].sizes
    firsts = np.cumsum([0, *(sizes * carry.widths)[:-1]]) + (1 - idle) * sizes
    sectors = zip(firsts, sizes, carry.widths, strict=True)
    finished = np.concatenate([(at + width * np.arange(n)[:, None] + np.arange(n)).ravel() for at, n, width in sectors])
    left = np.zeros(carry.size, cell.tensors[0].dtype)
    for _ in range(1 + math.ceil(span / len(operators))):
        left[finished] = 0
        left = carry(left)
    identity = identity_on(cell.bonds[-1], left.dtype)
    mean = identity / sizes.sum()
    guess = None if near is None else near[0][finished]
    total = solved(lambda x: x - plain(x) + (mean @ x) * identity, left[finished], tolerance, guess)
    left[finished] = total - (energy := mean @ total) * identity
    return [left, *carry.along(left)][:-1], float(energy.real)
