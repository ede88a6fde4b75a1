"""Whether the cutoff on the bosons of a site matters to a result."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..core.problem import Problem
from ..core.result import Result
from ..operators.algebra import product_terms
from ..operators.sites import ELECTRON
from ..operators.terms import Operator, site_sum

_LOST_SHARE = 0.1
"""Of the accuracy: the weight per site that may lie beyond the cutoff."""


def binding_cutoff(problem: Problem, result: Result, accuracy: float) -> list[str]:
    """A message for each cutoff that binds. The weight beyond it is estimated from the ratio of the last two levels."""
    if not problem.bosons or result.state is None:
        return []
    by_cutoff, messages = defaultdict[int, list[int]](list), []
    for first in (j for j in problem.bosons if problem.space[j] != ELECTRON):
        by_cutoff[int(problem.space[first]) - 1] += range(first, problem.sites, problem.period or problem.sites)
    for most, sites in by_cutoff.items():
        if _fixed_number(problem, result) <= most:
            continue
        projectors = (_on_sites(problem, sites, np.eye(most + 1)[level]) for level in (most, most - 1))
        count = len(sites) * problem.hamiltonian.counted_share
        full, below = (result.state.measure(projector) / count for projector in projectors)
        if full**2 > _LOST_SHARE * accuracy * max(below, full, 1e-12):
            cutoff = (
                f"max_occupation = {most}" if problem.truncated else f"the bosons' cutoff at dimension = {most + 1}"
            )
            messages.append(
                f"{cutoff} binds: a site is at its top level with probability {full:.2g}. The result and its errors "
                "are those of the model with this cutoff. For bosons without one, raise it until the energy stops "
                "changing."
            )
    return messages


def _on_sites(problem: Problem, sites: list[int], diagonal: np.ndarray) -> Operator:
    """The sum of this diagonal matrix over the sites."""
    matrices = np.zeros((problem.sites, problem.space.widest, problem.space.widest))
    matrices[sites, : len(diagonal), : len(diagonal)] = np.diag(diagonal)
    return problem.hamiltonian.with_terms(site_sum(matrices, problem.space).terms)


def _fixed_number(problem: Problem, result: Result) -> float:
    """The number of all bosons if a sharp charge counts them, and otherwise infinity."""
    for name in result.details.get("sharp", ()):
        terms = (pair for j in problem.bosons for pair in product_terms(1.0, [(j, "n")], problem.space))
        if (offset := problem.charges[name] - problem.hamiltonian.with_terms(terms)).coupling < 1e-9:
            return round(problem.targets[name] - offset.constant)
    return np.inf
