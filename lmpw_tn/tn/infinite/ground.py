"""T = 0 on an infinite chain.

Tensors with blocks hold a fixed charge in each cell, so they reach only simple fillings. Those without reach any, and
cutting planes over them find μ, the period, and the phases that a jump mixes. Where the targets turn out to be a simple
filling of one phase, tensors with blocks go on from there, and give the energy far more cheaply.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.backend import Evaluation, GroundSolution, Level
from ...core.bases import Basis
from ...core.options import Options
from ...core.problem import Problem
from ...core.result import history_row
from ...operators import sites as site
from ...operators.configurations import Configurations
from ...operators.frames import spin_flip
from ...operators.gradings import Grading, whole_numbers
from ...operators.terms import Operator, site_sum
from ...solvers.accuracy.goal import missed_accuracy
from ...solvers.ground.solve import allowed_error, solve_ground
from ...solvers.ground.stages import Dmrg
from ...solvers.sectors import sector_steering
from ...solvers.steering.generators import Steering
from ...support import fitted
from ...support.run import Run
from ..blocks.uniform.closing import NoCellError
from .layout import CellLayout
from .minimiser import UniformMinimiser, shortest_of_the_lowest
from .reading import Reading
from .state import InfiniteState

_LONGEST_FILLING = 24
"""Tensors with blocks take a filling whose period has at most this many sites."""
_ONE_PHASE = 0.08
"""The charges of the states of one phase lie within this distance of the targets."""


def infinite_ground(problem: Problem, options: Options, run: Run) -> GroundSolution:
    if (steering := sector_steering(problem)) is None:
        return _planes(problem, options, run)
    return _Conserved(steering, options).solve(run)


def _planes(problem: Problem, options: Options, run: Run) -> GroundSolution:
    assert problem.period is not None
    return solve_ground(problem, options, partial(UniformMinimiser, problem.period, options.max_bond), None, run)


class _Conserved:
    """Works in the steering's frame, with its generators as the charges."""

    def __init__(self, steering: Steering, options: Options) -> None:
        self._steering, self._options, problem = steering, options, steering.problem
        assert problem.period is not None
        self._problem, self._cell = problem, problem.period
        self._spins = problem.space.tiled(site.magnetisations, problem.sites)
        is_spin = [np.array_equal(diagonal, self._spins) for diagonal in steering.diagonals]
        self._unpolarised = steering.reversible and not steering.targets[is_spin].any()
        """Then symmetry makes the field on the spin 0."""
        self._symmetric_spin = np.array(is_spin, bool) & self._unpolarised
        """Which of the generators is that spin."""
        self._kept = np.flatnonzero(~self._symmetric_spin)
        charges = {f"generator {k}": self._total(steering.diagonals[k]) for k in self._kept}
        targets = dict(zip(charges, steering.targets[self._kept].tolist(), strict=True))
        self._reduced = Problem(problem.hamiltonian.rotated(steering.frame), charges, targets)
        self._reduced.largest_unit = problem.largest_unit
        self._unit = problem.energy_scale

    def _total(self, diagonal: np.ndarray) -> Operator:
        total = site_sum(diagonal[:, :, None] * np.eye(diagonal.shape[1]), self._problem.space)
        return self._problem.hamiltonian.with_terms(total.terms)

    def solve(self, run: Run) -> GroundSolution:
        allowed, filling = allowed_error(self._problem, self._options), self._filling()
        accuracy = fitted.ROUGH_DISTANCE * (self._problem.space.widest / 2) ** 2
        if filling is not None and allowed < accuracy * self._unit:
            rough = self._blind(accuracy, run.scoped("rough").finishing(partial(replace, converged=False)))
            if rough.converged and abs(rough.energy - rough.lower) + rough.error <= allowed:
                return self._restored(rough)
            run.offer(lambda: replace(self._restored(rough), converged=False))
            with contextlib.suppress(NoCellError):
                if rough.converged and (found := self._with_blocks(rough, *filling, allowed, run)) is not None:
                    return found
            run = run.inner()
        return self._restored(self._blind(allowed / self._unit, run))

    def _blind(self, accuracy: float, run: Run) -> GroundSolution:
        accuracy *= self._problem.energy_scale / self._reduced.energy_scale
        options = replace(self._options, accuracy=max(accuracy, 1e-10), epsilon=None, temperature=0)
        return _planes(self._reduced, options, run.finishing(self._restored))

    def _filling(self) -> tuple[Basis, np.ndarray] | None:
        """The blocks of the generators and of a spin that symmetry makes 0, and the shortest cell that fits."""
        problem, steering = self._problem, self._steering
        wanted = [(steering.diagonals[k], steering.targets[k]) for k in self._kept]
        if self._unpolarised:
            wanted.append((self._spins, 0.0))
        present = problem.space.present(problem.sites)
        counts = [(found, target) for diagonal, target in wanted if (found := whole_numbers(diagonal, present))]
        if not counts or len(counts) < len(wanted):
            return None
        grading = Grading.of([(0, steps) for (steps, _, _), _ in counts], present)
        densities = np.array([(target - offset / problem.sites) / unit for (_, unit, offset), target in counts])
        for period in range(2 * self._cell, max(_LONGEST_FILLING, 2 * self._cell) + 1, 2 * self._cell):
            if np.abs(period * densities - (period * densities).round()).max() < 1e-9:
                totals = dict(enumerate((period * densities).round().astype(int).tolist()))
                levels = Configurations(grading.reordered(np.arange(period) % self._cell)).nearest(totals)
                if levels is not None:
                    return Basis(problem.space, np.eye(problem.space.widest), grading), levels
        return None

    def _with_blocks(
        self, rough: GroundSolution, basis: Basis, configuration: np.ndarray, allowed: float, run: Run
    ) -> GroundSolution | None:
        """The solution by tensors with blocks, or None if the targets lie between phases or it ends too high."""
        reduced, states = self._reduced, [level.state() for level in rough.levels]
        spins = [state.measure(self._total(self._spins)) * self._unpolarised for state in states]
        offsets = np.abs(
            [[*(level.charges - reduced.target_values), spin] for level, spin in zip(rough.levels, spins, strict=True)]
        )
        if (np.array(rough.weights) @ offsets).max() > _ONE_PHASE:
            return None
        system = UniformMinimiser(self._cell, self._options.max_bond, reduced.hamiltonian, basis)
        heaviest = states[int(np.argmax(rough.weights))].parts[0][1].period  # type: ignore[attr-defined]
        periods = sorted({len(configuration), math.lcm(len(configuration), heaviest)})
        starts = (np.eye(basis.space.widest)[np.resize(configuration, n)] for n in periods if n <= 2 * _LONGEST_FILLING)
        dmrg = Dmrg(system, run.scoped("blocks"))
        stage = dmrg.first(
            shortest_of_the_lowest([system.cooled(system.product(start), 1, run) for start in starts]).chain
        )

        def solution() -> GroundSolution:
            level = Level(stage.energy, reduced.target_values, partial(system.state, stage.chain))
            error, slack = stage.error, abs(rough.energy - rough.lower) + rough.error
            details = rough.details | {"bond": stage.chain.bond, "symmetries": basis.symmetries}
            found = replace(rough, levels=[level], weights=[1.0], lower=stage.energy, error=error, details=details)
            reach = rough.mu_errors
            assert reach is not None
            found = replace(found, converged=stage.trusted and error <= allowed, mu_errors=lambda _: reach(slack))
            return self._restored(found, blocks=True)

        while not stage.exhausted and (stage.error > allowed or not stage.trusted):
            stage = dmrg.after(stage)
            if stage.energy < rough.energy:
                run.offer(lambda: replace(solution(), converged=False))
            elif stage.trusted and stage.energy - 2 * stage.error > rough.energy:
                return None
        if stage.energy - stage.error > rough.energy:
            return None
        cap = system.max_bond if stage.capped else None
        complaint = missed_accuracy(stage.error / self._unit, allowed / self._unit, cap, self._options)
        return replace(solution(), messages=(complaint,) * (stage.error > allowed))

    def _restored(self, found: GroundSolution, blocks: bool = False) -> GroundSolution:
        """The same solution in the user's own axes and charges."""
        problem, steering = self._problem, self._steering

        def spread(values: np.ndarray | list[float]) -> np.ndarray:
            return np.bincount(self._kept, values, len(steering.targets)).astype(float)

        levels, weights = [], []
        for weight, level in zip(found.weights, found.levels, strict=True):
            for frame, spin in (phases := self._phases(level)):
                charges = steering.charges(spread(level.charges) + spin * self._symmetric_spin)
                levels.append(Level(level.energy, charges, partial(self._state, level, frame, blocks), level.error))
                weights.append(weight / len(phases))
        history = []
        for k, row in enumerate(found.history):
            mu = steering.potentials(spread(list(row["mu"].values())))
            charges = steering.charges(spread(list(row["charges"].values())))
            history.append(history_row(problem, 0.0, Evaluation(mu, row["energy"], charges), k))
        reach = found.mu_errors
        return replace(
            found,
            mu=steering.potentials(spread(found.mu)),
            levels=levels,
            weights=weights,
            history=history,
            mu_errors=reach and (lambda error: steering.mu_reach(spread(reach(error)) + 1e-12 * problem.energy_scale)),
        )

    def _phases(self, level: Level) -> list[tuple[np.ndarray, float]]:
        """The frame and the total spin of each phase that a state stands for.

        A state that is magnetised, although the target is 0, meets that target only together with its mirror image.
        """
        problem, frame = self._problem, self._steering.frame
        spin = level.state().measure(self._total(self._spins)) if self._unpolarised and problem.names else 0.0
        if abs(spin) <= 1e-9:
            return [(frame, 0.0)]
        return [(frame, spin), (frame @ spin_flip(problem.space, problem.sites), -spin)]

    def _state(self, level: Level, frame: np.ndarray, blocks: bool) -> InfiniteState:
        """Without blocks it may break symmetries that the targets have, so it is averaged over them."""
        ((_, own),) = level.state().parts  # type: ignore[attr-defined]
        averaged = not blocks and bool(self._problem.names)
        layout = CellLayout.of(self._steering.basis, self._cell) if averaged else own.layout
        return InfiniteState([(1.0, Reading(own.uniform, layout.in_frame(frame), averaged=averaged))])
