"""Time steps of a purification that is its own mirror image, from sweeps over its first half alone.

The state is A·C·B, where the isometries B are the image of A. Two sweeps evolve A·C into A'·K, while B stays. They
would do the same to the other half. Both evolve the middle too, so that is divided out once: with C evolved alone, the
new state is A'·K C⁻¹ Kᵀ·B'. Secular et al. (Phys. Rev. B 101, 235123) join the parts of a parallel TDVP in that way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...support import fitted
from ...support.errors import AccuracyError
from .bonds import FAILED, noise
from .environments import environments, lay_out
from .kernels.contraction import absorb, advance
from .kernels.lanczos import evolve
from .kernels.shapes import Bond, Local, SiteOperator
from .kernels.truncation import split
from .kernels.visits import on_a_bond
from .mpo import DONE, START, Mpo
from .mps import Blocks, Mps, identity_on, matrix_blocks
from .recoupling import reflection
from .sweep import Entry, Sweeper, SweepResult, SweepSettings


def _opposite(chain: Mps, labels: np.ndarray) -> np.ndarray:
    """Those of a bond's image. A spin is its own."""
    return labels if chain.multiplets else chain.group.negative(labels)


def _transposed(chain: Mps, matrix: Blocks) -> Blocks:
    """The image of a matrix between the halves."""
    labels = _opposite(chain, np.array(list(matrix))).tolist()
    return {label: block.T for label, block in zip(labels, matrix.values(), strict=True)}


def _flat(matrix: Blocks) -> np.ndarray:
    return np.concatenate([matrix[label].ravel() for label in sorted(matrix)])


def _image(half: Mps) -> Mps:
    """The other half, as a sweep from the far end would leave it."""
    labels = [_opposite(half, bond.labels) for bond in half.bonds]
    tensors = []
    for j, own in enumerate(labels[1:]):
        count, rights = len(half.charges[j]), own.tolist()
        states, signs = reflection(math.isqrt(count)) if half.multiplets else (range(count), [1] * count)
        blocks = {(rights[r], states[p]): signs[p] * block for _, p, r, block in half.blocks(j)}
        tensors.append(np.concatenate([blocks[key].ravel() for key in sorted(blocks)]))
    bonds = [Bond(np.sort(own), bond.sizes[own.argsort()]) for own, bond in zip(labels, half.bonds, strict=True)]
    charges = [half.group.negative(own) for own in half.charges]
    return replace(half, tensors=tensors, bonds=bonds, charges=charges, mirrored=True)


def _middle(chain: Mps, image: Mps) -> Blocks:
    """C: the part of the state that is its own image."""
    overlap: Blocks = {0: np.ones((1, 1))}
    for j in range(len(image.tensors)):
        place = len(chain.tensors) - 1 - j
        lefts, rights, nears = (bond.labels.tolist() for bond in (*chain.bonds[place : place + 2], image.bonds[j]))
        partners = {(nears[k], p): block for k, p, _, block in image.blocks(j)}
        before, overlap = overlap, {}
        for k, p, r, block in chain.blocks(place):
            if rights[r] in before and (partner := partners.get((rights[r], p))) is not None:
                overlap[lefts[k]] = overlap.get(lefts[k], 0) + block @ before[rights[r]] @ partner.conj()
    turned = _transposed(chain, overlap)
    return {label: (overlap[label] + turned[label]) / 2 for label in overlap.keys() & turned.keys()}


def _filled(matrix: Blocks, rows: Bond, columns: Bond, dtype: np.dtype) -> Blocks:
    """With zeros in the sectors that it lacks."""
    return matrix_blocks(np.zeros(int(rows.sizes.sum()) ** 2, dtype), rows, columns) | matrix


def _joined(first: Blocks, middle: Blocks, second: Blocks, floor: float) -> Blocks:
    """first · middle⁻¹ · second, in which the weights of `middle` below `floor` fade out."""
    joined = {}
    for label in first.keys() & middle.keys() & second.keys():
        try:
            left, values, right = np.linalg.svd(middle[label], full_matrices=False)
        except np.linalg.LinAlgError:
            raise AccuracyError(FAILED) from None
        inverted = first[label] @ right.conj().T * (values / (values**2 + floor))
        joined[label] = inverted @ (left.conj().T @ second[label])
    return joined


def _forwards(image: Mps, operators: Sequence[SiteOperator], middle: np.ndarray, near: Bond) -> list[np.ndarray]:
    """The tensors of the second half, stored as those of the first. The one next to the middle takes in its matrix."""
    tensors, matrix = [], middle
    for j in reversed(range(len(image.tensors))):
        (far, old), local = image.bonds[j : j + 2], operators[j].local
        onward = Local(image.group.negative(local.charges), local.table, local.spins)
        tensors.append(absorb(matrix, near, image.tensors[j], old, far, onward))
        matrix, near = identity_on(far, middle.dtype), far
    return tensors


class HalfSweeper(Sweeper):
    """For one step of a chain of an even length, whose MPO is that of an operator that is its own image."""

    def __init__(self, chain: Mps, mpo: Mpo) -> None:
        h, self._whole = len(chain.tensors) // 2, chain
        half = replace(chain, tensors=chain.tensors[:h], bonds=chain.bonds[: h + 1], charges=chain.charges[:h])
        super().__init__(replace(half, centred=False), Mpo(mpo.tensors[:h], mpo.shifts[: h + 1]))
        self._image = _image(self.chain)
        self._others = lay_out(Mpo(mpo.tensors[h:], mpo.shifts[h:]), self._image, True)
        middle = _middle(chain, self._image)
        norm = float(np.linalg.norm(_flat(middle))) if middle else 0.0
        self.lost = max(0.0, 1 - norm**2)
        """The weight of the state that is not its own image, and that the step drops."""
        middle = {label: block / (norm or 1.0) for label, block in middle.items()}
        self._middle = _filled(middle, half.bonds[-1], self._image.bonds[-1], chain.tensors[0].dtype)

    def _middle_alone(self, right: np.ndarray, settings: SweepSettings) -> tuple[Blocks, float]:
        """Evolved for the time of both sweeps, and ln of the norm that it gains."""
        half, w, far = self.chain, self._operators(False)[-1], self._image.bonds[-1]
        left = advance(half.tensors[-1], self._behind[-1], *half.bonds[-2:], w, START, START)
        longer = replace(settings, time=2 * settings.time, fewest=2 * settings.fewest)
        rule = longer.exponential._replace(tolerance=fitted.MIRROR_JOIN[1] * settings.tolerance)
        x, near = _flat(self._middle), half.bonds[-1]
        x, log_norm, *_ = evolve(x[:0], x, near, far, on_a_bond(w, x), left, right, START, rule)
        return matrix_blocks(x, near, far), log_norm

    def there_and_back(self, settings: SweepSettings, tick: Callable[[float], None]) -> tuple[Mps, SweepResult]:
        """The whole chain after two sweeps."""
        image, rule, far = self._image, settings.truncation, self._image.bonds[-1]
        right = environments(image, self._others)[-1]
        right = advance(image.tensors[-1], right, *image.bonds[-2:], self._others[-1], DONE, DONE)
        middle, middle_log = self._middle_alone(right, settings)
        entry = Entry(right, far, _flat({label: block.T for label, block in self._middle.items()}))
        there = self.sweep(settings, lambda share: tick(share / 2), entry)
        back = self.sweep(settings, lambda share: tick((1 + share) / 2))

        half, w = self.chain, self._operators(False)[-1]
        wider = rule._replace(growth=fitted.MIRROR_JOIN[2] * rule.growth)  # this bond grows only once in a step
        found = split(half.tensors[-1], self._behind[-1], half.bonds[-2], far, w, START, wider, noise(right.dtype))
        isometry, matrix, labels, sizes, dropped, cut, well = found
        near = Bond(labels, sizes)
        half = replace(half, tensors=[*half.tensors[:-1], isometry], bonds=[*half.bonds[:-1], near])
        image, first = _image(half), matrix_blocks(matrix, near, far)
        joined = _joined(first, middle, _transposed(half, first), fitted.MIRROR_JOIN[0] * rule.cutoff)
        matrix = _flat(_filled(joined, near, image.bonds[-1], matrix.dtype))
        if not (well and 0 < (norm := float(np.linalg.norm(matrix))) < math.inf):
            raise AccuracyError(FAILED)

        tensors = [*half.tensors, *_forwards(image, self._others, matrix / norm, near)]
        whole = replace(self._whole, tensors=tensors, bonds=[*half.bonds, *image.bonds[-2::-1]], centred=True)
        log_norm = 2 * (there.log_norm + back.log_norm) - middle_log + math.log(norm)
        discarded = self.lost + 2 * (there.discarded + back.discarded + dropped)
        return whole, SweepResult(log_norm, back.energy, discarded, there.capped or back.capped or cut)
