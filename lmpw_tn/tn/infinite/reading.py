"""A uniform state under a tilt: its norm, its finite pieces and its correlation length."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.state import letter_matrix
from ...operators import sites as site
from ...operators.electrons import ODD
from ...operators.frames import frame_at
from ...operators.neutral import neutral_part
from ...operators.periodic import shifted
from ...operators.terms import Operator
from ...support.limits import LONGEST_CORRELATION
from ...support.stored import Stored
from ..blocks.mps import identity_on, square_blocks
from ..blocks.uniform.fixed_points import dominant, ones_on, spectral_radius, transfer
from ..blocks.uniform.waves import Uniform
from ..state import ChainState
from .layout import CellLayout

_TOLERANCE = 2e-14


class Reading(Stored):
    """The cell of `uniform` is a whole number of those of the layout. `scales` are [place in that cell, level]."""

    STORED = ("uniform", "layout", "scales", "averaged")

    def __init__(
        self, uniform: Uniform, layout: CellLayout, scales: np.ndarray | None = None, averaged: bool = False
    ) -> None:
        """If `averaged`, the tensors have no blocks, and the state is their mean over the symmetries of the layout."""
        self.averaged = averaged
        assert not uniform.cell.mirrored
        self.uniform, self.layout, self.scales, self.period = uniform, layout, scales, len(uniform.cell.tensors)
        self._factors = ones_on(uniform.cell)
        if scales is not None:
            self._factors = [row[: len(ones)] ** 2 for row, ones in zip(scales, self._factors, strict=True)]
        self._windows: dict[int, ChainState] = {}

    def left(self, start: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The squared norm of one cell, and the environment on its left."""
        cell = self.uniform.cell
        start = identity_on(cell.bonds[0], cell.tensors[0].dtype) if start is None else start
        return (1.0, start) if self.scales is None else dominant(transfer(cell, self._factors), start, _TOLERANCE)

    @cached_property
    def _ends(self) -> tuple[float, np.ndarray, np.ndarray]:
        (norm, left), right = self.left(), self.uniform.density
        if self.scales is not None:
            right = dominant(transfer(self.uniform.reverse, self._factors), right, _TOLERANCE)[1]
        return norm, left, right / (left @ right)

    def window(self, sites: int) -> ChainState:
        """The first so many sites, or more."""
        cells = 1 << (math.ceil(sites / self.period) - 1).bit_length()
        if cells not in self._windows:
            cell, (_, *ends) = self.uniform.cell, self._ends
            bonds = [*list(cell.bonds[:-1]) * cells, cell.bonds[-1]]
            chain = replace(cell, tensors=list(cell.tensors) * cells, bonds=bonds, charges=list(cell.charges) * cells)
            scales = None if self.scales is None else np.tile(self.scales, (cells, 1))
            left, right = ({(k, k): block for k, block in enumerate(square_blocks(end, cell.bonds[0]))} for end in ends)
            self._windows[cells] = ChainState(chain, self.layout.window(cells * self.period), scales, (left, right))
        return self._windows[cells]

    def mean(self, operator: Operator) -> float:
        """Of terms anywhere."""
        terms = [
            (shifted(t, -(t[0][0] // self.period * self.period)) if t else (), v) for t, v in operator.terms.items()
        ]
        window = self.window(1 + max((term[-1][0] for term, _ in terms if term), default=0))
        placed = Operator(terms, window.sites, operator.space)
        if self.averaged:
            basis = self.layout.window(window.sites).basis
            neutral = neutral_part(placed.rotated(basis.frame), basis.grading)
            placed = neutral.rotated(basis.frame.conj().swapaxes(-1, -2))
        return window.measure(placed)

    def density(self, terms: Operator) -> float:
        """Per site, of these terms in every cell of the layout."""
        starts = range(0, self.period, len(self.layout.order))
        copies = ((shifted(term, start), value) for term, value in terms.terms.items() for start in starts)
        return self.mean(Operator(copies, terms.sites + self.period, terms.space)) / self.period

    def connected(self, letter: str, first: int, reach: int) -> np.ndarray:
        """⟨A_first Aⱼ⟩ − ⟨A_first⟩⟨Aⱼ⟩ from j = first on. An averaged state has parts of A that do not mix."""
        window, space = self.window(first + reach), self.layout.basis.space
        kinds = [space[j] for j in range(self.period)]
        parts = [[letter_matrix(letter, kind) for kind in kinds]]
        if self.averaged:
            parts = self._charged(parts[0])
        total = np.zeros(reach)
        for matrices in parts:
            means = np.array([window.product_mean({j: matrix}) for j, matrix in enumerate(matrices)])
            pairs = window.pairs_from(first, [matrices[j % self.period] for j in range(first + reach)])
            total += pairs - means[first] * means[(first + np.arange(reach)) % self.period]
        return total

    def _charged(self, matrices: list[np.ndarray]) -> list[list[np.ndarray]]:
        """Hermitian parts of site matrices, whose correlations add up to those of the average over the symmetries."""
        basis = self.layout.window(self.period).basis
        group, found = basis.grading.group, defaultdict[int, list[np.ndarray]](lambda: [0j * m for m in matrices])
        for j, (matrix, codes) in enumerate(zip(matrices, basis.grading.codes, strict=True)):
            frame, moves = frame_at(basis.frame, j, len(codes)), group.subtract(codes[:, None], codes)
            turned = frame.conj().T @ matrix @ frame
            for move in np.unique(moves[np.abs(turned) > 1e-13]).tolist():
                found[move][j] = frame @ (turned * (moves == move)) @ frame.conj().T
        return [[(turn * m + (turn * m).conj().T) / 2 for m in own] for own in found.values() for turn in (1, 1j)]

    @cached_property
    def correlation_length(self) -> float:
        """In sites: the longest among the correlations that carry no charge, or that of one site's operator."""
        (norm, left, right), cell, rng = self._ends, self.uniform.cell, np.random.default_rng(0)
        group, radius = cell.group, 0.0
        levels = [np.zeros(1, np.int64)] if self.averaged else self.layout.grading.codes
        steps = {int(step) for codes in levels for step in group.subtract(codes[:, None], codes).ravel()}
        electrons = [self.layout.basis.space[j] == site.ELECTRON for j in range(self.period)]
        strings = [own * (1 - 2 * ODD) if odd else own for own, odd in zip(self._factors, electrons, strict=True)]
        for step in (step for step in steps if step <= group.negative(step)):
            odd = any(electrons) and self._is_odd(step)
            carry = transfer(self.uniform.reverse, strings if odd else self._factors, step)

            def apply(vector: np.ndarray, carry: Any = carry, neutral: bool = not step) -> np.ndarray:
                return (moved := carry(vector) / norm) - right * (left @ moved) if neutral else carry(vector) / norm

            radius = max(radius, spectral_radius(apply, apply(rng.standard_normal(carry.size).astype(right.dtype)), 60))
        length = self.period / -math.log(np.clip(radius, 1e-100, 1 - 1e-15))
        return min(length, LONGEST_CORRELATION) * (radius > 1e-12)

    def _is_odd(self, step: int) -> bool:
        """Whether that charge is an odd number of electrons."""
        grading, space = self.layout.grading, self.layout.basis.space
        codes = next(codes for j, codes in enumerate(grading.codes) if space[j] == site.ELECTRON)
        moves = grading.group.subtract(codes[:, None], codes)
        return bool(step) and step in moves[ODD[:, None] != ODD]
