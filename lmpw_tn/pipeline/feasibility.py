"""Refusing targets that no state meets, before any costly work.

A direction v with v·q > λ_max(v·Q) proves it. The checks here cover extensive charges at any size
and other charges on few sites. The solvers catch the rest by weak duality.
"""

from __future__ import annotations

import numpy as np

from ..core.backend import Backend
from ..core.options import Options
from ..core.problem import Problem
from ..core.symmetries import Magnetisations, symmetries_of
from ..exact.dense import DenseSystem
from ..operators.matrices import has_terms
from ..operators.sites import magnetisations
from ..operators.terms import Operator, combine
from ..solvers.ascent import ascend
from ..solvers.objective import describe_targets, distinct_digits, out_of_reach
from ..solvers.product import ProductBackend, without_hamiltonian
from ..support.errors import InfeasibleError

_SUPPORT = 2**8
_SLACK = 1e-12


def check_feasible(problem: Problem, spins: bool = True) -> None:
    """`spins` allows a message that speaks of the sites as spins."""
    if not (problem := problem.without_measured()).names:
        return
    symmetries = symmetries_of(problem)
    if symmetries.magnetisations is not None and not len(symmetries.magnetisations.scalars):
        _check_magnetisation(problem, symmetries.magnetisations, spins)
        return
    for direction in np.eye(len(problem.names)) if len(problem.names) <= 64 else ():
        _check_direction(problem, direction)
        _check_direction(problem, -direction)
    backend = ProductBackend(problem) if symmetries.extensive else None if problem.period else _on_support(problem)
    if backend is None:
        return
    try:
        ascend(backend, Options(max_iterations=80))
    except InfeasibleError as error:
        direction = np.array([error.direction.get(name, 0.0) for name in problem.names])
        for decimals in (0, 1, 2, 4, 15):  # name the plainest combination that is out of reach
            _check_direction(problem, direction.round(decimals))
        raise


def _on_support(problem: Problem) -> Backend | None:
    if not all(map(has_terms, problem.constraints)):
        return DenseSystem(without_hamiltonian(problem)).backend(1.0) if problem.fits(_SUPPORT) else None
    support = sorted({j for charge in problem.constraints for j in charge.support})
    if problem.space.at(support).size(len(support)) > _SUPPORT:
        return None
    charges = {name: problem.charges[name].on_sites(support) for name in problem.names}
    small = Problem(Operator({}, len(support), problem.space.at(support)), charges, problem.targets)
    return DenseSystem(small).backend(1.0)


def _highest(problem: Problem, direction: np.ndarray) -> float:
    """λ_max(v·Q), or an upper bound on it where the support is large."""
    parts = [(float(v), charge) for v, charge in zip(direction, problem.constraints, strict=True) if v]
    if not all(has_terms(charge) for _, charge in parts):
        if problem.fits(_SUPPORT):
            return float(np.linalg.eigvalsh(sum(v * charge.to_numpy() for v, charge in parts))[-1])
        return sum(v * charge.constant + abs(v) * charge.spread for v, charge in parts)
    mixed = combine(parts)
    if mixed.site_matrices is not None:
        return mixed.constant + mixed.counted_share * float(np.linalg.eigvalsh(mixed.site_matrices)[:, -1].sum())
    if not problem.period and mixed.space.at(mixed.support).size(len(mixed.support)) <= _SUPPORT:
        return float(np.linalg.eigvalsh(mixed.on_sites(mixed.support).to_numpy())[-1])
    return mixed.constant + mixed.spread


def _check_direction(problem: Problem, direction: np.ndarray) -> None:
    reach = _highest(problem, direction)
    if direction @ problem.target_values > reach + _SLACK * np.abs(direction) @ problem.operator_sizes[1:]:
        raise out_of_reach(problem, direction, reach)


def _check_magnetisation(problem: Problem, charges: Magnetisations, spins: bool) -> None:
    wanted = charges.shortest(problem.target_values)
    contradiction = problem.target_values - charges.values(wanted)
    if np.any(np.abs(contradiction) > 1e-11 * (problem.operator_sizes[1:] + np.abs(problem.target_values))):
        direction = contradiction / np.abs(contradiction).max()
        raise out_of_reach(problem, direction, float(direction @ charges.constants))
    length = float(np.linalg.norm(wanted))
    most = round(problem.space.tiled(magnetisations, problem.sites).max(axis=1).sum())
    if length <= most * problem.hamiltonian.counted_share * (1 + _SLACK):
        return
    direction = charges.potentials(wanted / length)
    if (
        not spins
        or charges.constants.any()
        or not np.allclose(charges.vectors @ charges.vectors.T, np.eye(len(direction)))
    ):
        _check_direction(problem, direction / np.abs(direction).max())
    named = {name: float(v) for name, v in zip(problem.names, direction, strict=True) if abs(v) > 1e-12}
    needed, _ = distinct_digits(length, most)
    raise InfeasibleError(
        f"{describe_targets(problem, list(named))} a magnetisation of {needed}, but {problem.sites} "
        f"spin{'s reach' if problem.sites > 1 else ' reaches'} at most {most}. Lower the targets or add sites.",
        named,
    )
