"""The quimb backend's entry. quimb itself loads with the first solve."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

from ..core.backend import GroundSolution
from ..core.options import Options
from ..core.problem import Problem
from ..operators.matrices import has_terms
from ..operators.ordering import chain_order
from ..solvers.cooling.purifier import Purifiers
from ..solvers.ground.minimiser import Minimisers
from ..solvers.network_engine import NetworkEngine
from ..support import limits
from ..support.errors import InputError
from ..support.run import SILENT, Run
from .cost import too_cold_for_a_pepo, too_wide_for_a_chain
from .geometry import check_two_site, is_lattice


def _on_a_chain(solution: GroundSolution) -> GroundSolution:
    return replace(solution, route="chain", details=solution.details | {"search": solution.route})


def _temperatures(options: Options) -> list[float]:
    return [t for t in (options.temperature, *(options.temperatures or ())) if t]


class QuimbEngine(NetworkEngine):
    name = "quimb"

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if problem.sites < 2:
            raise InputError("--backend quimb needs at least two sites to make a network.", try_others=True)
        if not problem.space.plain:
            sites = "electrons" if problem.space.fermionic else "sites of different dimensions"
            raise InputError(f"--backend quimb takes spins or bosons of one size, but not {sites}.", try_others=True)
        check_two_site(problem)
        coldest = min(_temperatures(options), default=None)
        if coldest and too_cold_for_a_pepo(problem, coldest) and is_lattice(problem):
            self.notes = (
                f"no PEPO of this lattice reaches T = {coldest:g}, however long it runs. Try --backend tn with a "
                "--time-limit, whose errors are far smaller there, on wide lattices too.",
            )

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        """Lattices above T = 0. On chains it is a check of tn, and no alternative to it."""
        operators = [problem.hamiltonian, *problem.constraints]
        space = problem.space
        if not options.needs_thermal_state or not space.plain or space.widest > limits.MAX_SITE_DIMENSION:
            return False
        return all(has_terms(a) and max(map(len, a.terms), default=0) <= 2 for a in operators) and is_lattice(problem)

    @classmethod
    def preference(cls, problem: Problem, options: Options) -> float:
        temperatures = _temperatures(options)
        wide = (
            temperatures and cls.takes(problem, options) and too_wide_for_a_chain(problem, options, min(temperatures))
        )
        return 2.0 * bool(wide)

    @cached_property
    def _purifiers(self) -> Purifiers:
        if is_lattice(self.problem):
            from .lattice.purifier import PepoPurifiers

            return PepoPurifiers(self.problem, self.options)
        from .chain.purifier import MpoPurifiers

        return MpoPurifiers(self.problem, self.options)

    def purifiers(self, run: Run) -> Purifiers:
        return self._purifiers

    def ground(self, run: Run) -> GroundSolution:
        return _on_a_chain(super().ground(run.finishing(_on_a_chain)))

    def minimisers(self, run: Run) -> Minimisers:
        from .chain.minimiser import QuimbMinimiser

        order = chain_order([self.problem.hamiltonian, *self.problem.constraints], self.problem.sites)
        return partial(QuimbMinimiser, order, self.options.max_bond)
