"""One problem as the lanczos backend holds it: its sectors, its operators in their frame, and what a step costs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..operators import sites as site
from ..operators.frames import flip_keeps
from ..operators.terms import Operator, combine
from ..solvers.accuracy.goal import wanted_accuracy
from ..solvers.sectors import Sectors
from ..support import costs, limits
from ..support.errors import LimitError

if TYPE_CHECKING:
    from .vectors import Plan, VectorSpace

_LANES = limits.LANCZOS_LANES
_WORKING_BLOCKS = 5
"""A start, two Lanczos vectors, a cooled vector and its image are in memory at once."""
_CACHED = 2**14
"""Blocks of up to this many basis states stay in the processor's cache, so single precision would gain them little."""


class System:
    """Its constructor refuses a problem whose vectors do not fit, and allocates none of them."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        _check_sites(problem)
        self.chart = Sectors.of(problem, even_one=True)
        """The sectors with their charges, if the targets are conserved, so that μ only weighs sectors."""
        self.basis = self.chart.basis if self.chart else symmetries_of(problem).shared_basis
        self.dimensions = self.basis.sector_sizes()
        """The number of states in each sector."""
        largest = max(self.dimensions.values())
        self._check_memory(largest, 4)
        self.hamiltonian = problem.hamiltonian.rotated(symmetries_of(problem).turning(self.basis.frame))
        self.constraints = [] if self.chart else [self.in_frame(charge) for charge in problem.constraints]
        sharp = problem.sharp.charges if problem.sharp and not self.basis.sharp else {}
        self.held = [(self.in_frame(charge), problem.sharp.values[name]) for name, charge in sharp.items()]  # type: ignore[union-attr]
        self.doubled = any(a.is_complex for a in (self.hamiltonian, *self.constraints, *dict(self.held)))
        self.dtype = np.dtype(np.float32 if largest > _CACHED and self._allows_single else float)
        self._check_memory(largest * (1 + self.doubled), self.dtype.itemsize)

    def in_frame(self, operator: Operator) -> Operator:
        return operator.rotated(self.basis.frame)

    def generator(self, mu: np.ndarray) -> Operator:
        """K = H − μ·Q in the frame of the sectors, for targets that are not conserved."""
        return combine([(1.0, self.hamiltonian), *zip((-mu).tolist(), self.constraints, strict=True)])

    @property
    def _allows_single(self) -> bool:
        """Whether the rounding of single precision is far below both the accuracy and the temperature."""
        problem, options = self.problem, self.options
        allowed = wanted_accuracy(options, problem) * problem.energy_unit
        scales = [10 * allowed, *filter(None, [options.temperature, *(options.temperatures or ())])]
        return not self.held and min(scales) > 3e-4 * problem.hamiltonian.spread

    def _check_memory(self, states: float, itemsize: int) -> None:
        block = _LANES * itemsize * states
        needed = _WORKING_BLOCKS * block + min(limits.KEPT_VECTOR_BYTES, 64 * block)
        task = f"--backend lanczos, with a sector of {states:.3g} states,"
        limits.check_memory(needed, task, "Use fewer sites, or hold a charge with --sharp.", try_others=True)

    @cached_property
    def twins(self) -> dict[int, int]:
        """For each sector that a spin flip makes from an earlier one with the same levels, that earlier one."""
        if self.chart is None or not flip_keeps(self.hamiltonian):
            return {}
        images = self.basis.grading.flipped_sectors(self.problem.space)
        return {k: images[k] for k in self.dimensions if images.get(k) in self.dimensions and images[k] > k}

    @cached_property
    def sizes(self) -> dict[int, int]:
        """The length of a vector in each sector that needs runs of its own."""
        return {k: int(size) * (1 + self.doubled) for k, size in self.dimensions.items() if k not in self.twins}

    @cached_property
    def space(self) -> VectorSpace:
        from .vectors import VectorSpace

        threads = self.options.threads or limits.cores()
        return VectorSpace(self.basis, self.doubled, self.dtype, self.options.seed or 0, self.held, threads)

    @cached_property
    def _step_seconds(self) -> float:
        """The time of a step for each basis state. It goes as the number of ways in which the terms move the sites."""
        diagonal = list(map(site.are_diagonal, self.problem.space.kinds(self.problem.sites)))
        terms = (term for operator in (self.hamiltonian, *self.constraints) for term in operator.terms)
        moves = {tuple(j for j, k in term if not diagonal[j][k]) for term in terms}
        return costs.LANCZOS_ENTRY * (len(moves) + 10) * math.sqrt(self.dtype.itemsize / 4)

    def seconds(self, work: float) -> float:
        """The time on one core for this many steps times basis states."""
        return work * self._step_seconds

    def details(self, plans: Mapping[int, Plan]) -> dict[str, Any]:
        return {
            "symmetries": self.basis.symmetries,
            "random_vectors": _LANES * sum(plan.sampled for plan in plans.values()),
            "exact_vectors": sum(min(_LANES * plan.exact, self.sizes[k]) for k, plan in plans.items()),
            "steps": max(plan.steps for plan in plans.values()),
        }


def is_within_reach(problem: Problem) -> bool:
    """Whether one block of vectors over all allowed states would fit in memory.

    A run needs about as much for its several blocks over the largest sector. This test is rougher than `System`,
    but it looks for no symmetry, which takes long in a large molecule.
    """
    sharp, room = problem.sharp, limits.machine_memory() / (4 * _LANES)
    if problem.fits(int(min(room, 2**50))):
        return True
    if sharp is None or not sharp.counted or not problem.fits(2**limits.MAX_LANCZOS_QUBITS):
        return False
    return sharp.grading.sector_sizes()[int(sharp.grading.group.encode(sharp.totals))] <= room


def _check_sites(problem: Problem) -> None:
    """Refuse at once what is far too large, before any symmetry is looked for."""
    if problem.space.widest > limits.MAX_SITE_DIMENSION:
        raise LimitError(
            f"--backend lanczos takes sites of up to {limits.MAX_SITE_DIMENSION} levels, not {problem.space.widest}. "
            "If they are made of smaller sites, give the dimension of one.",
            try_others=True,
        )
    if problem.sharp is None and not problem.fits(2**50):
        digits = (problem.log_size + math.log(_WORKING_BLOCKS * _LANES * 4 / problem.sites / 2**30)) / math.log(10)
        raise LimitError(
            f"--backend lanczos needs about 10^{digits:.0f} GB for the vectors of {problem.sites:,} sites, but this "
            f"machine has {limits.machine_memory() / 2**30:.1f} GB. Use fewer sites.",
            try_others=True,
        )
    if not problem.fits(2**limits.MAX_LANCZOS_QUBITS):
        raise LimitError(
            f"--backend lanczos cannot number the states of {problem.sites:,} sites of {problem.space}. Even with "
            f"--sharp it goes to the size of {limits.MAX_LANCZOS_QUBITS} qubits.",
            try_others=True,
        )
