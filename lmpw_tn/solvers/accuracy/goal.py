"""The error that a user's options allow, and the message for a result that misses it."""

from __future__ import annotations

from ...core.options import Options
from ...core.problem import Problem
from ...support import fitted

LEAST_RAISE = fitted.COARSE_BOND**-0.5
"""A bond cap that rises by less tells nothing new. The dropped weight falls about as the square of this factor."""


def wanted_accuracy(options: Options, problem: Problem) -> float:
    """The allowed error of a thermal energy, per site and coupling. An ε needs errors that are a small part of it."""
    if options.epsilon is None:
        return options.accuracy
    return max(min(options.accuracy, options.epsilon / (8 * problem.energy_unit)), 1e-10)


def shortfall(error: float, accuracy: float) -> str:
    return f"the estimated error is {error:.2g} per site, above the accuracy of {accuracy:.2g}"


def missed_accuracy(error: float, accuracy: float, cap: int | None, options: Options) -> str:
    """The message for an error per site above the accuracy. `cap` is the bond cap, if that is the cause."""
    head = shortfall(error, accuracy)
    if cap is None:
        return f"{head}, and finer settings do not lower it. Raise --accuracy."
    if options.max_bond is None:
        return f"{head}, because the bond dimension reached its default cap of {cap}. Raise --max-bond or --accuracy."
    if cap < options.max_bond:
        return f"{head}, because this machine's memory holds a bond dimension of only {cap}. Raise --accuracy."
    return f"{head}, because --max-bond {cap} is too small. Raise --max-bond or --accuracy."


def raised_cap(cap: int, largest: int, seconds: float, seconds_left: float) -> int | None:
    """The next bond cap that the time left affords, after a run under `cap` that took `seconds`.

    The work goes as the cube of the bond. It is None if the cap could rise too little to tell anything new.
    """
    factor = min(
        2.0, largest / max(1, cap), (0.8 * seconds_left / max(seconds, 1e-3)) ** (1 / 3) if seconds_left > 0 else 0
    )
    return int(cap * factor) if cap and factor > LEAST_RAISE else None
