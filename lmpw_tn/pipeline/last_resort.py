"""The result of a solve whose time limit passes before its first, roughest run has ended."""

from __future__ import annotations

from ..core.maximally_mixed import MaximallyMixedState
from ..core.options import Options
from ..core.problem import Problem, farthest_mean
from ..core.result import Result
from .identities import HOTTEST, with_widest_errors
from .schedules import with_curve

_REASON = (
    "not even the roughest run ended in time. These are the values of the maximally mixed state, which ignores H and "
    "the targets, and their errors span all that is possible."
)


def maximally_mixed_result(problem: Problem, options: Options, backend: str) -> Result:
    """It takes one pass over the terms, and no matrix or tensor."""
    state = MaximallyMixedState(problem.sites, problem.space)
    state.error_of = lambda operator: 0.0
    temperature = options.temperature if options.temperature is not None else min(options.temperatures or [0.0])
    errors = {"charges": {name: farthest_mean(q, q.constant) for name, q in problem.charges.items()}}
    if options.energy is not None:
        temperature = HOTTEST * problem.hamiltonian.coupling
    energy = problem.hamiltonian.constant
    result = Result(
        backend=backend,
        method=options.method,
        temperature=temperature,
        converged=False,
        iterations=0,
        energy=energy,
        lmpw_estimate=energy,
        free_energy=energy - temperature * problem.log_size,
        entropy=problem.log_size if temperature else None,
        mu=dict.fromkeys(problem.charges, 0.0),
        charges={name: charge.constant for name, charge in problem.charges.items()},
        ground_energy_bounds=[],
        errors={"entropy": None, **errors, **({} if options.energy is None else {"temperature": temperature})},
        state=state,
    )
    result = with_widest_errors(problem, result, _REASON)
    return with_curve(result, list(options.temperatures), {}) if options.temperatures else result
