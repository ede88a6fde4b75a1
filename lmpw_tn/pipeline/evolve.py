"""One evolution from start to end."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

from ..core.dynamics import Estimate, Readout
from ..core.evolution import Evolution
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import State
from ..operators.commutators import commutes
from ..support import limits
from ..support.run import Run
from .in_time import Job, Uncertainty, automatic_backend, check_backend, shortfall
from .solve import versions
from .unused import unused_messages

_USED = ("backend", "accuracy", "max_bond", "threads", "time_limit", "seed")


def evolve_state(
    problem: Problem,
    state: State,
    described: str,
    uncertainty: Uncertainty,
    times: np.ndarray,
    kept: Sequence[int],
    options: Options,
    run: Run,
) -> Evolution:
    """The state is `described` in a few words, and its solve has left this `uncertainty` in it."""
    began, hamiltonian, backend = time.perf_counter(), problem.hamiltonian, options.backend
    backend = automatic_backend(hamiltonian, state, np.abs(times).max(), options) if backend == "auto" else backend
    check_backend(backend, "evolve")
    moving = {name: charge for name, charge in problem.charges.items() if not commutes(hamiltonian, charge)}
    readout = Readout(list(moving.values()), kept, problem.space.at(kept).size(len(kept)) if kept else 0)
    size = len(times) * (len(problem.charges) + readout.rows**2)
    limits.check_memory(200.0 * size, "this many times, charges and reduced states", "Give fewer times or sites.")
    job, shape = Job(backend, hamiltonian, state, options), (len(times), len(readout.units))
    unknown = Estimate(np.zeros(shape, complex), np.zeros(shape) + readout.units, details={"error_kind": "estimate"})
    notes = _notes(problem, options, backend, uncertainty.share(), shape[1])

    def work(run: Run) -> Estimate:
        if not shape[1]:
            return Estimate(unknown.values, unknown.errors)
        return job.over(times, lambda dynamics, own, run: dynamics.motion(readout, own, run), unknown, run)

    def finish(found: Estimate) -> Evolution:
        details = {"error_kind": "rounding", **found.details}
        accuracy = options.sampled_accuracy if details["error_kind"] == "standard" else options.accuracy
        accurate = np.all(found.errors <= accuracy * readout.units, axis=1)
        until, message = shortfall(times, accurate, accuracy, found.obstacle)
        shares = [*map(uncertainty.share_of, moving.values()), *[uncertainty.share()] * readout.rows**2]
        errors, places = found.errors + shares * readout.units, {name: k for k, name in enumerate(moving)}
        means, mean_errors = dict[str, np.ndarray](), dict[str, np.ndarray]()
        for name, charge in problem.charges.items():
            if name in moving:
                means[name] = found.values[:, places[name]].real + charge.constant
                mean_errors[name] = errors[:, places[name]]
            else:
                error = (uncertainty.share_of(charge) + 1e-13) * charge.spread
                means[name], mean_errors[name] = np.full(len(times), state.measure(charge)), np.full(len(times), error)
        matrices = [
            own[:, len(moving) :].reshape(len(times), readout.rows, readout.rows) for own in (found.values, errors)
        ]
        return Evolution(
            backend=backend,
            converged=bool(accurate.all()),
            accurate_until=until,
            seconds=time.perf_counter() - began,
            times=times,
            charges=means,
            sites=list(kept) or None,
            reduced=matrices[0] if kept else None,
            errors={"charges": mean_errors, "reduced": matrices[1] if kept else None},
            initial=described,
            messages=[message] * (not accurate.all()) + notes,
            details=details,
            problem=problem.to_dict(),
            options=options.to_dict(),
            versions=versions(),
        )

    return job.timed(work, unknown, finish, run)


def _notes(problem: Problem, options: Options, backend: str, uncertainty: float, quantities: int) -> list[str]:
    defaults, notes = vars(Options()), [*problem.notes]
    given = [name for name, value in vars(options).items() if value is not None and value != defaults[name]]
    unused = {name: "evolve solves nothing" for name in given if name not in _USED}
    unused |= (
        {"max_bond": f"this ran on {backend}, with no tensor network"} if options.max_bond and backend != "tn" else {}
    )
    if not quantities:
        notes.append("H conserves every charge, so none of them moves. Add a charge such as Z0, or give --sites.")
    if uncertainty > options.accuracy:
        notes.append(
            f"the initial state is itself uncertain by {uncertainty:.2g} for each site, and the errors include that. "
            "To lower it, solve that state with a lower --accuracy."
        )
    if problem.bosons:
        notes.append("the bosons are cut off at the highest level of their sites, and the errors do not include that.")
    return notes + unused_messages(unused)
