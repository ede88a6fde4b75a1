"""The lowest uniform state with given bonds, by VUMPS (Zauner-Stauber et al., Phys. Rev. B 97, 045145).

A sweep leaves a state that still drifts along the chain, and closing it costs energy. This has no such error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..environments import SiteOperator, idle_channel
from ..kernels.contraction import absorb
from ..kernels.sectors import reachable
from ..mps import Bond, Mps, identity_on, square_blocks
from ..sweep import SweepSettings, Workspace
from .closing import polar
from .fixed_points import energy_environments
from .passes import Pass


def _blocks(x: np.ndarray, near: Bond, far: Bond, w: SiteOperator) -> list[np.ndarray]:
    """Of a centre tensor, for each sector of `far`."""
    labels, _, heights = reachable(near, far, w.local)
    rows = dict(zip(labels.tolist(), heights.tolist(), strict=True))
    shapes = [(rows.get(label, 0), size) for label, size in zip(far.labels.tolist(), far.sizes.tolist(), strict=True)]
    parts = np.split(x, np.cumsum([height * size for height, size in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


class Vumps:
    """Holds the state as isometries of both directions, `behind` and `ahead`, with a matrix on each bond between."""

    def __init__(
        self, cell: Mps, root: np.ndarray, operators: Mapping[bool, Sequence[SiteOperator]], span: int
    ) -> None:
        """`cell` lies ahead, and `root` is the Hermitian root of the density on its last bond."""
        self._forth, self._back, self._span = operators[not cell.mirrored], operators[cell.mirrored], span
        self._bonds, self.ahead, self._matrices, tensors = cell.bonds[::-1], cell, [root], []
        self.possible = True
        """Not if a bond has more directions than the next one can fill."""
        for j in range(len(cell.tensors)):
            near, far, w = self._bonds[j], self._bonds[j + 1], self._forth[j]
            centre = absorb(self._matrices[j], near, cell.tensors[-1 - j], near, far, w.local)
            blocks = _blocks(centre, near, far, w)
            self.possible &= all(len(block) >= block.shape[1] for block in blocks)
            if not self.possible:
                return
            isometries = [polar(block) for block in blocks]
            tensors.append(np.concatenate(isometries, axis=None))
            rests = [u.conj().T @ block for u, block in zip(isometries, blocks, strict=True)]
            self._matrices.append(np.concatenate(rests, axis=None))
        charges = [w.local.charges for w in self._forth]
        self.behind = Mps(tensors, self._bonds, charges, cell.group, cell.purified, not cell.mirrored)

    def lowest(
        self, settings: SweepSettings, settled: float, most: int, tick: Callable[[], None]
    ) -> tuple[Mps, np.ndarray]:
        """The best such cell, and the matrix on its last bond. It stops at a gain of `settled` per cell."""
        best, energies, gradient, workspace = (self.ahead, self._matrices[0]), list[float](), 1e-4, Workspace()
        lefts = rights = None
        for _ in range(most):
            tick()
            tolerance = max(min(gradient**2, 1e-8), 1e-13)
            rights, energy = energy_environments(self.ahead, self._back, self._span, tolerance, rights)
            if energy < min(energies, default=math.inf):
                best = self.ahead, self._matrices[0]
            energies.append(energy)
            if len(energies) > 3 and min(energies[:-2]) - min(energies[-2:]) < 2 * settled:
                break
            lefts = energy_environments(self.behind, self._forth, self._span, tolerance, lefts)[0]
            gradient = self._improve(
                replace(settings, tolerance=1e-2 * min(gradient, 1e-4)), workspace, lefts, rights[::-1]
            )
        return best

    def _improve(
        self, settings: SweepSettings, workspace: Workspace, lefts: Sequence[np.ndarray], rights: Sequence[np.ndarray]
    ) -> float:
        """Each centre and each matrix becomes the lowest between its environments. Gives how far they then disagree."""
        bonds, centres, matrices, idle = self._bonds, [], [], idle_channel(self.behind.mirrored)
        for j, (w, right) in enumerate(zip(self._forth, rights, strict=True)):
            way = Pass(settings, idle, workspace, lefts[j], bonds[j], self._matrices[j])
            centres.append(way.enter(self.ahead.tensors[-1 - j], bonds[j : j + 2], w, right))
            way = Pass(settings, idle, workspace, lefts[(j + 1) % len(lefts)], bonds[j + 1], self._matrices[j + 1])
            way.evolve_matrix(bonds[j + 1], w, right, math.inf, settings.iterations)
            matrices.append(way.matrix)
        self._matrices = [matrices[-1], *matrices]
        turns = [[polar(block) for block in square_blocks(*pair)] for pair in zip(self._matrices, bonds, strict=True)]
        behind, ahead, gradient = [], [], 0.0
        for j, (x, forth, back) in enumerate(zip(centres, self._forth, self._back[::-1], strict=True)):
            near, far = bonds[j : j + 2]
            blocks = _blocks(x, near, far, forth)
            isometries = [polar(block) @ turn.conj().T for block, turn in zip(blocks, turns[j + 1], strict=True)]
            rebuilt = np.concatenate(list(map(np.matmul, isometries, square_blocks(matrices[j], far))), axis=None)
            gradient = max(gradient, float(np.linalg.norm(rebuilt - x)))
            behind.append(np.concatenate(isometries, axis=None))
            turned = absorb(identity_on(far, x.dtype), far, x, far, near, back.local)
            pairs = zip(_blocks(turned, far, near, back), turns[j], strict=True)
            ahead.append(np.concatenate([polar(block) @ turn.conj() for block, turn in pairs], axis=None))
        self.behind, self.ahead = replace(self.behind, tensors=behind), replace(self.ahead, tensors=ahead[::-1])
        return gradient
