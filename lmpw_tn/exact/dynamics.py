"""Real time from all the levels of H. A correlation is then a sum of lines, one for each pair of levels."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..core.bases import Basis
from ..core.dynamics import Dynamics, Estimate, Probe, Readout, common_basis, norm_bound, roots_of
from ..core.options import Options
from ..core.state import State
from ..operators.matrices import has_terms
from ..operators.terms import Operator, adjoint
from ..support import costs, limits
from ..support.run import Run
from .partition import sector_states
from .state import DenseState

_FEW_VECTORS = 16
_ENTRIES = 2**23
"""Transitions are worked on in pieces of about this many numbers."""
_REACH = 8.0
"""A Gaussian is lost in rounding at this many standard deviations."""


class _Sector(NamedTuple):
    states: np.ndarray
    levels: np.ndarray
    vectors: np.ndarray


class _Lines(NamedTuple):
    """The transitions from some levels m to some levels n. A correlation is Σ bras*·kets·exp(−i(Eₙ − Eₘ)t)."""

    finals: np.ndarray
    initials: np.ndarray
    bras: np.ndarray
    """⟨n|A†|m⟩, as [operator, n, m]."""
    kets: np.ndarray
    """⟨n|Bρ|m⟩, likewise."""


def _gaussians(at: np.ndarray, centres: np.ndarray, width: float) -> Any:
    """The sparse matrix [centre, point] of normalised Gaussians, at rising points."""
    begins, ends = (np.searchsorted(at, centres + side * _REACH * width) for side in (-1, 1))
    starts = np.concatenate([[0], np.cumsum(ends - begins)])
    points = np.arange(starts[-1]) + np.repeat(begins - starts[:-1], ends - begins)
    values = np.exp(-0.5 * ((at[points] - np.repeat(centres, ends - begins)) / width) ** 2)
    return sparse.csr_array((values / (np.sqrt(2 * np.pi) * width), points, starts), (len(centres), len(at)))


class SpectralDynamics(Dynamics):
    def __init__(
        self,
        hamiltonian: Operator,
        parts: Sequence[tuple[float, State]],
        options: Options,
        stationary: bool,
        basis: Basis,
    ) -> None:
        super().__init__(hamiltonian, parts, options, stationary)
        self._basis = basis

    @classmethod
    def if_worthwhile(
        cls, hamiltonian: Operator, parts: Sequence[tuple[float, State]], options: Options, stationary: bool
    ) -> SpectralDynamics | None:
        """None if the sectors are too large, or if a few vectors are evolved sooner than those are diagonalised."""
        if hamiltonian.space.log_size(hamiltonian.sites) > np.log(limits.MAX_MATRIX_DIMENSION) + 1e-9:
            return None
        basis = common_basis(hamiltonian, parts[0][1])
        if has_terms(hamiltonian) and hamiltonian.size > costs.DIAGONALISED_STATES:
            columns = (column for root in roots_of(parts, basis.frame) for column in root.columns.T)
            few = next(itertools.islice(columns, _FEW_VECTORS, None), None) is None
            if few or max(basis.sector_sizes().values()) > limits.MAX_DENSE_DIMENSION:
                return None
        return cls(hamiltonian, parts, options, stationary, basis)

    @cached_property
    def _sectors(self) -> list[_Sector]:
        turned = self.hamiltonian.rotated(self._basis.frame)
        return [_Sector(own, *np.linalg.eigh(turned.block(own))) for own in sector_states(self._basis).values()]

    @cached_property
    def _amplitudes(self) -> list[dict[int, np.ndarray]]:
        """The vectors of the state over the eigenvectors, by the sectors in which they lie."""
        gathered = defaultdict[tuple[int, ...], list[list[np.ndarray]]](list)
        for columns, _ in roots_of(self.parts, self._basis.frame):
            parts = {k: columns[own.states] for k, own in enumerate(self._sectors)}
            parts = {k: part for k, part in parts.items() if np.abs(part).max() > 1e-15 / np.sqrt(len(columns))}
            gathered[tuple(parts)].append([self._sectors[k].vectors.conj().T @ part for k, part in parts.items()])
        return [
            dict(zip(key, map(np.hstack, zip(*own, strict=True)), strict=True)) for key, own in gathered.items() if key
        ]

    @cached_property
    def _density(self) -> dict[tuple[int, int], Any]:
        """The blocks of ρ over the eigenvectors. Those of a stationary state are all but diagonal."""
        blocks = dict[tuple[int, int], Any]()
        for amplitudes in self._amplitudes:
            for (row, one), (column, other) in itertools.product(amplitudes.items(), repeat=2):
                blocks[row, column] = blocks.get((row, column), 0) + one @ other.conj().T
        kept = {key: np.abs(block) > 1e-14 / self.hamiltonian.size**0.5 for key, block in blocks.items()}
        return {
            key: sparse.csr_array(block * kept[key]) if kept[key].mean() < 0.02 else block
            for key, block in blocks.items()
            if kept[key].any()
        }

    def _blocks(self, operator: Operator) -> dict[tuple[int, int], Any]:
        """Its sparse matrices between the basis states of two sectors."""
        order = np.concatenate([own.states for own in self._sectors])
        edges = np.cumsum([0, *(len(own.states) for own in self._sectors)])
        matrix = operator.rotated(self._basis.frame).sparse_block(np.arange(operator.size))[order][:, order]
        pairs = np.searchsorted(edges, matrix.nonzero(), "right") - 1
        return {
            (a, b): matrix[edges[a] : edges[a + 1], edges[b] : edges[b + 1]]
            for a, b in np.unique(pairs, axis=1).T.tolist()
        }

    def _lines(self, bras: Sequence[Operator], kets: Sequence[Operator], run: Run) -> Iterator[_Lines]:
        run.report("diagonalising H")
        lefts, sectors, density = list(map(self._blocks, bras)), self._sectors, self._density
        rights = lefts if kets is bras else list(map(self._blocks, kets))

        def elements(blocks: Sequence[dict[tuple[int, int], Any]], n: int, rows: slice, m: int) -> np.ndarray:
            final = sectors[n].vectors[:, rows].conj().T
            nothing = np.zeros((len(final), len(sectors[m].levels)))
            return np.array([final @ own[n, m] @ sectors[m].vectors if (n, m) in own else nothing for own in blocks])

        linked = set().union(*rights)
        for done, (n, m) in enumerate(pairs := sorted(set().union(*lefts))):
            through = [k for k in range(len(sectors)) if (n, k) in linked and (k, m) in density]
            height = max(1, _ENTRIES // (len(bras) * len(sectors[m].levels)))
            for first in range(0, len(sectors[n].levels), height) if through else ():
                run.report("summing the transitions", done / len(pairs))
                bra = elements(lefts, n, rows := slice(first, first + height), m)
                halves = ((bra if rights is lefts and k == m else elements(rights, n, rows, k), k) for k in through)
                ket = sum(half.reshape(-1, half.shape[2]) @ density[k, m] for half, k in halves)
                yield _Lines(
                    sectors[n].levels[rows], sectors[m].levels, bra, np.reshape(ket, (len(kets), -1, bra.shape[2]))
                )

    def _rounding(self, times: np.ndarray) -> np.ndarray:
        """The error at each time, for a quantity of size 1."""
        return 1e-11 + 1e-14 * (abs(self.hamiltonian.constant) + self.hamiltonian.spread) * times

    def _series(self, bras: Sequence[Operator], b: Operator, times: np.ndarray, run: Run) -> np.ndarray:
        """Tr[ρ A(t) B] as [time, operator], for the operators A† in `bras`."""
        found = np.zeros((len(times), len(bras)), complex)
        for lines in self._lines(bras, [b], run) if bras else ():
            weights = lines.bras.conj() * lines.kets
            for some in np.array_split(np.arange(len(times)), 1 + len(times) // 256):
                finals, initials = (np.exp(1j * np.outer(own, times[some])) for own in (-lines.finals, lines.initials))
                found[some] += np.sum(weights @ initials * finals, axis=1).T
        return found

    def _state_at(self, time: float) -> State:
        pieces = []
        for amplitudes in self._amplitudes:
            parts = [(self._sectors[k], own) for k, own in amplitudes.items()]
            root = np.vstack([s.vectors @ (np.exp(-1j * time * s.levels)[:, None] * own) for s, own in parts])
            pieces.append((np.concatenate([sector.states for sector, _ in parts]), root))
        return DenseState(self.hamiltonian.sites, self.hamiltonian.space, lambda: pieces, self._basis.frame)

    def motion(self, readout: Readout, times: np.ndarray, run: Run) -> Estimate:
        identity, rows = Operator({(): 1.0}, self.hamiltonian.sites, self.hamiltonian.space), list[np.ndarray]()
        means = self._series(readout.operators, identity, times, run).real - [own.constant for own in readout.operators]

        def so_far(count: int) -> Estimate:
            values = np.hstack([means[:count], np.reshape(rows[:count], (count, -1))])
            errors = np.outer(self._rounding(times[:count]), readout.units)
            return Estimate.continued(values.astype(complex), errors, len(times), readout.units)

        for time in times.tolist() if readout.kept else ():
            run.report("reducing the state", len(rows) / len(times))
            rows.append(self._state_at(time).reduced(readout.kept).ravel())
            run.offer(partial(so_far, len(rows)))
        return so_far(len(times))

    def correlation(self, a: Operator, b: Operator, times: np.ndarray, run: Run) -> Estimate:
        values = self._series([adjoint(a)], b, times, run)[:, 0]
        return Estimate(values, self._rounding(times) * norm_bound(a) * norm_bound(b))

    def spectrum(self, probe: Probe, run: Run) -> Estimate:
        """The lines are broadened in two halves, so that the many of them meet only the few points of a grid."""
        by_site, half, spacing = len(probe.phases) > len(probe.operators), probe.width / np.sqrt(2), probe.width / 2.5
        sources = probe.operators if by_site else probe.modes
        top = 2 * self.hamiltonian.spread + _REACH * probe.width
        omega = np.concatenate([probe.omega, np.linspace(-top, top, min(1000, 1 + int(4 * top / probe.width)))])
        near = np.round(omega[np.abs(omega) <= top] / spacing)[:, None] + np.arange(-15, 16)
        grid = spacing * np.unique(near)
        found = np.zeros((len(grid), len(probe.phases)))
        for lines in self._lines(sources, sources, run):
            bras, kets = (own.reshape(len(own), -1) for own in (lines.bras, lines.kets))
            weighty = np.flatnonzero(
                np.abs(bras).max(axis=0) * np.abs(kets).max(axis=0) > 1e-14 / self.hamiltonian.size
            )
            frequencies = np.subtract.outer(lines.finals, lines.initials).ravel()
            for some in np.array_split(weighty, 1 + len(weighty) * (len(probe.phases) + 32) // _ENTRIES):
                bra, ket = (own[:, some].T @ probe.phases.T if by_site else own[:, some].T for own in (bras, kets))
                found += _gaussians(grid, frequencies[some], half).T @ (bra.conj() * ket).real
        values = spacing * (_gaussians(grid, omega, half) @ found).T
        share = self._rounding(np.array(1 / probe.width)) * sum(norm_bound(own) ** 2 for own in probe.operators)
        errors = np.full((len(probe.phases), len(probe.omega)), share / probe.width)
        peak = max(float(values.max()), probe.least_peak(self.hamiltonian.bandwidth))
        return Estimate(values[:, : len(probe.omega)], errors, None, {"peak": peak})
