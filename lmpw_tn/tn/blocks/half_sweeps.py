"""Time steps of a purification that is its own mirror image, A·C·B, from sweeps over its first half alone.

Two sweeps evolve A·C into A'·K, while B stays. They would do the same to the other half. Both evolve the middle too, so
that is divided out once: with C evolved alone, the new state is A'·K C⁻¹ Kᵀ·B'. Parallel TDVP joins its parts in
that way (Secular et al., arXiv:1912.06127).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...support import fitted
from ...support.errors import AccuracyError
from .bonds import FAILED, noise
from .environments import environments, idle_channel, lay_out
from .kernels.contraction import advance
from .kernels.lanczos import evolve
from .kernels.shapes import Bond, SiteOperator
from .kernels.truncation import LEFT_FOR_GROWTH, split
from .kernels.visits import on_a_bond
from .mpo import START, Mpo
from .mps import Blocks, Mps, matrix_blocks
from .reflection import first_half, image_of, middle_of, symmetric_part, transposed, whole
from .sweep import Entry, Sweeper, SweepResult, SweepSettings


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


def _past_the_end(half: Mps, behind: Sequence[np.ndarray], last: SiteOperator) -> np.ndarray:
    """The environment on the middle bond, which `environments` leaves out."""
    idle = idle_channel(half.mirrored)
    return advance(half.tensors[-1], behind[-1], *half.bonds[-2:], last, idle, idle)


class HalfSweeper(Sweeper):
    """For one step of a chain of an even length, under an operator that is its own image."""

    def __init__(self, chain: Mps, mpo: Mpo, image: Mps | None = None) -> None:
        """`image` is that of its first half, if a step has left it."""
        own, self._other = mpo.halves()
        super().__init__(first_half(chain), own)
        self.image = image or image_of(self.chain)
        self._middle = middle_of(chain, self.image) if chain.middle is None else chain.middle
        self.lost = max(0.0, 1 - float(np.linalg.norm(self._middle)) ** 2) if chain.middle is None else 0.0
        """The weight of the state that is not its own image, and that the step drops."""

    def _beyond(self) -> np.ndarray:
        """The environment of the other half."""
        operators = lay_out(self._other, self.image, True)
        return _past_the_end(self.image, environments(self.image, operators), operators[-1])

    def _middle_alone(self, right: np.ndarray, settings: SweepSettings) -> tuple[Blocks, float]:
        """Evolved for the time of both sweeps, and ln of the norm that it gains."""
        half, w, x = self.chain, self._operators(False)[-1], self._middle
        near, far = half.bonds[-1], self.image.bonds[-1]
        left = _past_the_end(half, self._behind, w)
        longer = replace(settings, time=2 * settings.time, fewest=2 * settings.fewest)
        rule = longer.exponential._replace(tolerance=fitted.MIRROR_JOIN * settings.tolerance)
        x, log_norm, *_ = evolve(x[:0], x, near, far, on_a_bond(w, x), left, right, START, rule)
        return matrix_blocks(x, near, far), log_norm

    def there_and_back(self, settings: SweepSettings, tick: Callable[[float], None]) -> tuple[Mps, SweepResult]:
        """The whole chain after two sweeps."""
        rule, far, right = settings.truncation, self.image.bonds[-1], self._beyond()
        middle, middle_log = self._middle_alone(right, settings)
        turned = [block.T for block in matrix_blocks(self._middle, self.chain.bonds[-1], far).values()]
        there = self.sweep(
            settings, lambda share: tick(share / 2), Entry(right, far, np.concatenate(turned, axis=None))
        )
        back = self.sweep(settings, lambda share: tick((1 + share) / 2))

        half, w = self.chain, self._operators(False)[-1]
        wider = rule._replace(growth=2 * rule.growth)  # this bond grows only once in a step
        found = split(half.tensors[-1], self._behind[-1], half.bonds[-2], far, w, START, wider, noise(right.dtype))
        isometry, matrix, labels, sizes, dropped, cut, well = found
        half = replace(half, tensors=[*half.tensors[:-1], isometry], bonds=[*half.bonds[:-1], Bond(labels, sizes)])
        first, floor = matrix_blocks(matrix, half.bonds[-1], far), fitted.MIRROR_JOIN * rule.cutoff
        if capped := there.capped or back.capped or cut:  # the floor is then the mean weight that the cap drops
            cut_off = 2 * len(half.tensors) * LEFT_FOR_GROWTH * sizes.sum()
            floor = max(floor, (there.discarded + back.discarded) / cut_off)
        matrix = symmetric_part(half, _joined(first, middle, transposed(half, first), floor))
        if not (well and 0 < (norm := float(np.linalg.norm(matrix))) < math.inf):
            raise AccuracyError(FAILED)

        self.image = image_of(half)
        log_norm = 2 * (there.log_norm + back.log_norm) - middle_log + math.log(norm)
        discarded = self.lost + 2 * (there.discarded + back.discarded + dropped)
        result = SweepResult(log_norm, back.energy, discarded, capped)
        return whole(half, matrix / norm, self.image), result
