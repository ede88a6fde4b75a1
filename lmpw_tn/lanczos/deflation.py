"""Orthonormal vectors that hold the lowest states of a sector, by Chebyshev-filtered subspace iteration.

A few low states carry most of a cold trace, and a random vector gives each of them a random share. So the trace is
taken exactly over these vectors, and only the rest is sampled (Morita and Tohyama, Phys. Rev. Research 2, 013205).
That is unbiased for any orthonormal vectors. What they miss of the low states only adds to the measured noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .action import Action, in_threads
from .kernels import LANES
from .krylov import Tick

_ROWS = 2048
"""Products of blocks are taken over this many basis states at a time."""


class Filter(NamedTuple):
    """A polynomial that is small between `cut` and `top`, and rises fast from there to the `bottom` of the spectrum."""

    bottom: float
    cut: float
    top: float
    degree: int


def _by_slices(action: Action, job: Callable[[slice], np.ndarray | None]) -> np.ndarray:
    """The sum of the job's results over slices of a block, in an order that is the same for any number of threads."""
    slices = [slice(first, first + LANES * _ROWS) for first in range(0, action.length, LANES * _ROWS)]
    sums: list = [0.0] * 16

    def work(first: int, step: int) -> None:
        for k in range(first, len(sums), step):
            sums[k] = sum(found for part in slices[k :: len(sums)] if (found := job(part)) is not None)

    in_threads(work, action.threads)
    return np.asarray(sum(sums))


def _columns(blocks: Sequence[np.ndarray], part: slice) -> np.ndarray:
    return np.hstack([block[part].reshape(-1, LANES) for block in blocks])


def _orthonormalise(action: Action, blocks: Sequence[np.ndarray]) -> None:
    """Mix the lanes of the blocks in place, so that they become orthonormal."""

    def overlaps(part: slice) -> np.ndarray:
        columns = _columns(blocks, part).astype(float, copy=False)
        return columns.T @ columns

    gram = _by_slices(action, overlaps)
    scales = gram.diagonal().clip(1e-300) ** -0.5
    sizes, vectors = np.linalg.eigh(gram * np.outer(scales, scales))
    mixing = (scales[:, None] * vectors / sizes.clip(1e-15) ** 0.5).astype(action.terms.dtype)

    def mix(part: slice) -> None:
        for block, mixed in zip(blocks, np.hsplit(_columns(blocks, part) @ mixing, len(blocks)), strict=True):
            block[part] = mixed.ravel()

    _by_slices(action, mix)


def remove_from(action: Action, block: np.ndarray, orthonormal: Sequence[np.ndarray]) -> None:
    """Take the span of the `orthonormal` blocks out of each lane of this one."""
    for other in orthonormal:
        overlaps = _by_slices(action, lambda part: _columns([other], part).T @ _columns([block], part))  # noqa: B023

        def subtract(part: slice, other: np.ndarray = other, overlaps: np.ndarray = overlaps) -> None:
            block[part] -= (other[part].reshape(-1, LANES) @ overlaps.astype(block.dtype)).ravel()

        _by_slices(action, subtract)


def lowest_span(
    action: Action, blocks: list[np.ndarray], shape: Filter, confine: Callable[[np.ndarray], np.ndarray], tick: Tick
) -> list[np.ndarray]:
    """Turn random blocks into orthonormal ones that hold the lowest states. `confine` keeps a block in its sector.

    The filter is applied in parts, each so short that the lowest state cannot swamp the others in rounding.
    """
    terms = action.terms
    middle, width = (shape.top + shape.cut) / 2, (shape.top - shape.cut) / 2
    slope, shift = terms.unit / width, (terms.constant - middle) / width
    growth = math.acosh((middle - shape.bottom) / width)
    parts = max(1, math.ceil(shape.degree * growth / (-0.55 * math.log(np.finfo(terms.dtype).eps))))
    for _ in range(parts):
        for k, block in enumerate(blocks):
            current, previous = confine(block), action.zeros()
            for step in range(math.ceil(shape.degree / parts)):
                tick()
                double = 1 + bool(step)
                action.apply(current, previous, double * slope, double * shift, -1)
                current, previous = previous, current
            blocks[k] = current
        _orthonormalise(action, blocks)
    _orthonormalise(action, blocks)
    return blocks
