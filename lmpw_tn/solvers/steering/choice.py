"""Which steering a problem has, if any."""

from __future__ import annotations

from ...core.options import Options
from ...core.problem import Problem
from ...core.symmetries import symmetries_of
from .axial import AxialSteering
from .generators import NoGenerators, Steering
from .subspace import SubspaceSteering


def has_free_potentials(problem: Problem) -> bool:
    """Whether any μ changes the state."""
    return any(charge.coupling for charge in problem.constraints)


def find_steering(problem: Problem) -> Steering | None:
    """The steering that the charges allow, or None for a problem that must take the general route."""
    symmetries, sharp = symmetries_of(problem), problem.sharp
    if sharp and not sharp.counted:
        return None
    if not has_free_potentials(problem):
        return NoGenerators(problem) if sharp else None
    if not (symmetries.extensive and symmetries.conserved):
        return None
    return AxialSteering(problem) if symmetries.axial else SubspaceSteering.of(problem)


def steering_for(problem: Problem, options: Options) -> Steering | None:
    """The steering of a solve. Without targets it only lets one cooling be measured on its way, where that is asked."""
    measured_on_the_way = not problem.names and (options.temperatures or options.energy is not None)
    return find_steering(problem) or (NoGenerators(problem) if measured_on_the_way else None)
