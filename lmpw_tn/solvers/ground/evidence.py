"""Whether global searches bear out an answer at T = 0.

A mixture of energy U is optimal if, at some μ, no state has μ·q + ⟨H − μ·Q⟩ below U. That takes a search over all
states at that μ. An answer stands once searches from both kinds of start have each reached it on their own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.backend import GroundSolution
from ...core.problem import Problem
from ...support import costs, fitted
from ..accuracy.extrapolation import Extrapolated
from .stages import Stage

_EFFORTS = 3
_MOST_SEARCHES = 80


def search_is_cheaper(stage: Stage, effort: int) -> bool:
    """Whether the purified search should come before the next stage of DMRG, instead of after the last.

    Until that search has ended, the error of a result includes all that a small bond cannot resolve, which on a wide
    grid is far more than the error of DMRG. So it runs once DMRG has outgrown it, and a longer solve keeps the gain.
    """
    return stage.trusted and stage.chain.bond > costs.SEARCH_OUTGROWN * (fitted.SEARCH_BOND << effort)


@dataclass(frozen=True)
class Search:
    """`value` is the lowest μ·q + ⟨H − μ·Q⟩ that it found, to within `noise`."""

    purified: bool
    mu: np.ndarray
    value: float
    noise: float


@dataclass(frozen=True)
class Evidence:
    """The searches so far, against the best that is known."""

    searches: list[Search]
    lowest_at: Callable[[np.ndarray], float]
    """The lowest μ·q + ⟨H − μ·Q⟩ among all the states seen."""
    upper: float
    slack: float
    """A difference in energy that the answer's own error covers."""
    trifle: float
    """A search that ends no further than this above the best has not missed it."""

    def _excess(self, search: Search) -> float:
        return search.value - self.lowest_at(search.mu)

    def _missed(self, search: Search) -> bool:
        return self._excess(search) > search.noise + max(self.slack, self.trifle)

    def _at_optimum(self, search: Search) -> bool:
        """Whether its μ is optimal, as far as this search resolves."""
        resolved = max(fitted.SEARCH_RESOLUTION * search.noise, min(self._excess(search), search.noise))
        return self.lowest_at(search.mu) >= self.upper - resolved - self.slack

    def _counts(self, purified: bool) -> tuple[int, int]:
        """How many searches of one kind at an optimal μ reached the answer, and how many did not."""
        missed = [self._missed(s) for s in self.searches if s.purified == purified and self._at_optimum(s)]
        return missed.count(False), missed.count(True)

    def wanted(self, purified: bool) -> int | None:
        """The effort of the next search of this kind, or None if there is no call for one.

        Where one kind fails at every effort, the other must reach the answer twice.
        """
        reached, failed = self._counts(purified)
        other_reached, other_failed = self._counts(not purified)
        needed = 2 if other_failed >= _EFFORTS and not other_reached else 1
        if reached >= needed or failed >= _EFFORTS or len(self.searches) >= _MOST_SEARCHES:
            return None
        misses = sum(self._missed(search) for search in self.searches if search.purified == purified)
        effort = misses + reached
        return None if reached and effort >= _EFFORTS else min(effort, _EFFORTS - 1)

    @property
    def confirmed(self) -> bool:
        reached = [self._counts(purified)[0] for purified in (False, True)]
        return min(reached) > 0 or (max(reached) > 1 and self.wanted(False) is self.wanted(True) is None)

    def widened(self, problem: Problem, solution: GroundSolution) -> GroundSolution:
        """The solution, with the error that is honest while it is not confirmed."""
        if self.confirmed:
            return solution
        hamiltonian = problem.hamiltonian
        trivial = hamiltonian.constant - hamiltonian.spread
        floors = [self.lowest_at(s.mu) - s.noise for s in self.searches if not self._missed(s)]
        spread = max((self._excess(search) for search in self.searches if self._missed(search)), default=0.0)
        lower = max(floors, default=solution.lower if spread else trivial) - solution.error - 2 * spread
        return replace(solution, error=max(solution.error, solution.lower - max(lower, trivial)), converged=False)

    def complaint(self) -> str:
        spread = max((self._excess(search) for search in self.searches), default=0.0)
        return (
            f"independent searches for the ground state ended up to {spread:.3g} apart, and larger ones did not settle "
            "it, so a still lower state may exist. The energy is an upper bound, and its error is widened to that "
            "disagreement. A small --temperature gives an independent lower bound."
        )


class Finding(NamedTuple):
    """What either route to a ground state reports."""

    solution: GroundSolution
    evidence: Evidence
    mpo_bond: int
    binding_cap: int | None
    """The bond cap, if it held back a state that matters."""
    extrapolated: Callable[[], Extrapolated] | None = None
    """Gives the energy of an unbounded bond, if the stages show it."""
