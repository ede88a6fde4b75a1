"""What all jobs in real time share: their backend, their clock, and times of either sign."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..core.dynamics import Dynamics, Estimate
from ..core.engine import engine_named
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import Mixture, State
from ..operators.matrices import negated
from ..operators.periodic import span
from ..operators.terms import Operator
from ..solvers.accuracy.estimate import exposure
from ..support import costs, fitted, limits, tables
from ..support.clock import Clock, OutOfTime
from ..support.errors import InputError, LimitError
from ..support.interrupts import safe_interrupts
from ..support.run import Run
from ..support.threads import thread_limit

_Found = TypeVar("_Found")
_LEAST_WEIGHT = 1e-10
"""A state of a mixture that is lighter than this is left out, and its weight is added to the errors."""
OUT_OF_TIME = "the time limit was reached. Raise --time-limit. With --checkpoint, a later run goes on from here."
INTERRUPTED = "the work was interrupted."


def check_backend(name: object, job: str) -> None:
    if not (isinstance(name, str) and name in tables.BACKENDS and engine_named(name).moves_in_time):
        able = ", ".join(own for own in tables.BACKENDS if engine_named(own).moves_in_time)
        name = name if isinstance(name, str) else "custom"
        raise InputError(f"{job} is not possible on the backend {name}. Use one of these backends: {able}.")


def check_finite(problem: Problem, job: str) -> None:
    if problem.cell:
        raise InputError(f"{job} needs a finite system, but this chain is infinite. Use the middle of a long one.")


class Uncertainty(NamedTuple):
    """The error that a solve has left in an observable of its state, as a share of the size of that observable."""

    local: float = 0.0
    """That of one term. In a sum these add as random steps."""
    uniform: float = 0.0
    """What the errors of the charges bring to all terms alike."""

    @classmethod
    def of(cls, state: State, problem: Problem) -> Uncertainty:
        """By the floors of `state.estimate`. In a ground state it is of first order in the error of the vector."""
        assert state.origin is not None
        errors, temperature = state.origin.record["errors"], abs(state.origin.record["temperature"])
        energy = max(errors["energy"], errors["free_energy"] or 0.0) / (problem.energy_scale + temperature)
        if not temperature:
            return cls(fitted.OBSERVABLE_MARGIN * math.sqrt(energy), _LEAST_WEIGHT)
        charges = [errors["charges"].get(name, 0.0) / (problem.charges[name].spread or 1.0) for name in problem.names]
        shares = energy * exposure(1, problem.sites), max(charges, default=0.0)
        return cls(*(fitted.OBSERVABLE_MARGIN * share for share in shares))

    def share(self, terms: float = 1.0) -> float:
        """That of a sum of so many equal terms."""
        return min(2.0, self.local / math.sqrt(max(terms, 1.0)) + self.uniform)

    def share_of(self, operator: Operator) -> float:
        return self.share(operator.spread / (operator.coupling or 1.0))


def automatic_backend(hamiltonian: Operator, state: State, longest: float, options: Options) -> str:
    """Small systems are exact. Otherwise a solved state keeps its backend, and a product state prefers a vector."""
    log_size = hamiltonian.space.log_size(hamiltonian.sites) - 1e-9
    if state.origin is not None:
        own = state.origin.record["backend"]
        small = log_size <= math.log(costs.DIAGONALISED_STATES) and options.max_bond is None
        return "exact" if own == "tn" and small else own
    if options.max_bond is not None or log_size > math.log(limits.MAX_EVOLVED_STATES):
        return "tn"
    if log_size <= math.log(costs.EVOLVED_VECTORS):
        return "exact" if log_size <= math.log(costs.DIAGONALISED_STATES) else "lanczos"
    return "tn" if longest * hamiltonian.bandwidth * (span(hamiltonian) - 1) <= costs.CHAIN_AGE else "lanczos"


@dataclass(frozen=True)
class Job:
    """A state under a Hamiltonian, on one backend."""

    backend: str
    hamiltonian: Operator
    state: State
    options: Options
    stationary: bool = False

    def dynamics(self, sign: int = 1) -> Dynamics:
        """Negative times are the positive ones of −H."""
        state, hamiltonian = self.state, self.hamiltonian if sign > 0 else negated(self.hamiltonian)
        parts = zip(state.weights, state.states, strict=True) if isinstance(state, Mixture) else [(1.0, state)]
        heavy = [(weight, part) for weight, part in parts if weight > _LEAST_WEIGHT]
        return engine_named(self.backend).dynamics(hamiltonian, heavy, self.options, self.stationary)

    def timed(
        self, work: Callable[[Run], Estimate], unknown: Estimate, finish: Callable[[Estimate], _Found], run: Run
    ) -> _Found:
        """Do the work under the time limit. If that ends it before it has offered anything, the values are `unknown`.

        A KeyboardInterrupt carries the best result so far as its `result`, or None.
        """
        clock = Clock(self.options.time_limit)
        clock.last_resort = None if self.options.time_limit is None else lambda: unknown
        try:
            with (
                safe_interrupts(),
                clock.running(),
                thread_limit(engine_named(self.backend).blas_threads or self.options.threads),
            ):
                return finish(work(replace(run, clock=clock, finish=lambda found: found)))
        except OutOfTime:
            return finish(replace(clock.stop(), obstacle=OUT_OF_TIME))
        except KeyboardInterrupt as interrupt:
            draft = clock.stop(interrupted=True)
            interrupt.result = draft and finish(replace(draft, obstacle=INTERRUPTED))  # type: ignore[attr-defined]
            raise
        except MemoryError:
            raise LimitError("this ran out of memory. Lower --max-bond, or use fewer sites.") from None

    def over(
        self, times: np.ndarray, series: Callable[[Dynamics, np.ndarray, Run], Estimate], unknown: Estimate, run: Run
    ) -> Estimate:
        """A series at times of either sign and in any order, from one run forward and one backward."""
        rays = {sign: np.unique([0.0, *(sign * times)[sign * times > 0]]) for sign in (1, -1)}
        rays = {sign: own for sign, own in rays.items() if len(own) > 1} or {1: rays[1]}

        def joined(before: Mapping[int, Estimate], sign: int, latest: Estimate) -> Estimate:
            found, values, errors = {**before, sign: latest}, unknown.values.copy(), unknown.errors.copy()
            for way, own in found.items():
                rows = np.searchsorted(rays[way], way * times[chosen := way * times >= 0])
                values[chosen], errors[chosen] = own.values[rows], own.errors[rows]
            obstacle = next((own.obstacle for own in found.values() if own.obstacle), None)
            return Estimate(values, errors, obstacle, {k: v for own in found.values() for k, v in own.details.items()})

        done: dict[int, Estimate] = {}
        for sign, own in rays.items():
            so_far = partial(joined, dict(done), sign)
            done[sign] = series(self.dynamics(sign), own, run.scoped(f"sign {sign}").finishing(so_far))
            run.offer(partial(so_far, done[sign]))
        return so_far(done[sign])


def shortfall(
    times: np.ndarray, accurate: np.ndarray, accuracy: float, obstacle: str | None
) -> tuple[float | None, str]:
    """The largest |t| up to which all values are `accurate`, if there is one, and the message that says so."""
    first_miss = np.abs(times[~accurate]).min(initial=math.inf)
    held = np.abs(times)[np.abs(times) < first_miss]
    until = float(held.max()) if len(held) else None
    head = (
        "holds at none of the times"
        if until is None
        else f"holds up to t = {until:g}, and later values have wider errors"
    )
    cause = obstacle or "finer settings do not lower them. Raise --accuracy."
    return until, f"the accuracy of {accuracy:g} {head}, because {cause}"
