"""The error of a run, from its distance to cheaper ones. scaling_studies/validate.py tests these rules."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..backend import Evaluation
from ..problem import Problem

RUNG_RATIO = 4.0
"""The cheaper run is set up to have this many times the error of the one that is reported."""
_SHARE = 0.7
"""Of the distance between the two that counts as error. If the ratio holds, a third would be exact."""
THIRD_SHARE = 0.18
"""Of the distance between the cheaper run and a still cheaper one. If the ratio holds, a twelfth would be exact."""


def distance(fine: Evaluation, coarse: Evaluation, temperature: float, targets: np.ndarray | None) -> np.ndarray:
    """In energy and free energy, at the `targets` that both nearly meet, or else at their common μ."""

    def values(evaluation: Evaluation) -> np.ndarray:
        assert evaluation.log_partition is not None
        plain = np.array([evaluation.energy, -temperature * evaluation.log_partition])
        if targets is None:
            return plain
        return plain + np.array([evaluation.mu @ (targets - evaluation.charges), evaluation.mu @ targets])

    energy, free = np.abs(values(fine) - values(coarse))
    # Either can agree by accident, but seldom both.
    return np.array([max(energy, 0.6 * free), max(free, 0.4 * energy)])


def error_share(distances: Sequence[float], capped: bool) -> float:
    """The multiple of the last distance that is still to go, from the distances between successive runs.

    Under a bond cap the runs differ in bond by a fixed factor, and their errors may fall slowly. The rest
    of the geometric series is then summed, with its ratio taken from the last two distances.
    """
    if not capped:
        return _SHARE
    if len(distances) < 2 or not distances[-1]:
        return 6.0
    return float(np.clip(2.5 / max(distances[-2] / distances[-1] - 1, 1e-9), 1.5, 6.0))


def error_floor(problem: Problem, temperature: float, discarded: float) -> float:
    """What two runs can both get wrong unnoticed.

    That is the energy of the dropped weight, a part linear in its amplitude that the steps of a
    cold run pick up with either sign, and rounding.
    """
    coupling = problem.hamiltonian.coupling
    linear = 0.011 * discarded**0.5 * coupling * min(1.0, 0.7 * coupling / temperature) ** 2
    return (discarded + 1e-12 * problem.sites) * (coupling + 2 * temperature) + linear


def stunted_growth(problem: Problem, temperature: float, last_discarded: float) -> np.ndarray:
    """The least error in energy and free energy that the last step's dropped weight implies.

    A cluster of Schmidt values just under the cutoff is cut back at every sweep, in the cheaper run
    too, and would have grown to many times the weight that is seen.
    """
    return last_discarded * (8 * problem.hamiltonian.coupling + 40 * temperature) * np.array([1.0, 0.5])
