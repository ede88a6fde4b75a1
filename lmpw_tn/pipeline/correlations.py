"""The correlations in time and the spectra of a solved state, under the Hamiltonian of its solve."""

from __future__ import annotations

import logging
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.dynamics import Estimate, Probe, correlation_unit, norm_bound
from ..core.options import MIN_ACCURACY, Options
from ..core.problem import Problem
from ..core.state import State, wave_vectors
from ..operators.commutators import commutes
from ..operators.convert import as_operator, fit
from ..operators.terms import Operator, combine
from ..support import limits
from ..support.errors import InputError
from ..support.run import Run
from .in_time import Job, Uncertainty, automatic_backend, check_backend, shortfall

_LOG = logging.getLogger("lmpw_tn")
_ROUGH_STATE = "the state itself is not accurate enough. Solve it with a lower --accuracy."
_LETTER = re.compile(r"([xyz]|s_?[xyzpm+-]|[nbc](?:\^|†|dag)?)_?(u|d|up|down|dn|↑|↓)?(\^|†)?", re.IGNORECASE)


def any_operator(given: Any, name: str, state: State) -> Operator:
    """An operator on the sites of the state that need be neither Hermitian nor even in the fermions."""
    found = fit(as_operator(given, name, dimension=state.space, sites=state.sites, observable=False), name, state.sites)
    return Operator(found.terms, found.sites, found.space)


def probe_for(state: State, letter: Any, k: Any, omega: np.ndarray, width: float) -> tuple[Probe, tuple[int, ...]]:
    """The probe, and the shape in which its wave vectors were given."""
    if not (parts := _LETTER.fullmatch(str(letter).strip().replace("−", "-"))):
        raise InputError(
            f"{letter!r:.40} names no operator of a site. Give X, Y, Z, Sx, Sy, Sz, S+, S-, n, b or c. "
            "A ^ takes the adjoint, and u or d is the spin of an electron, as in c^u."
        )
    positions = np.arange(state.sites)[:, None] if state.positions is None else state.positions
    vectors = wave_vectors(k, positions.shape[1])
    shape = np.shape(k) if positions.shape[1] == np.ndim(k) == 1 else vectors.shape[:-1]
    vectors = vectors.reshape(-1, positions.shape[1])
    if not len(vectors):
        raise InputError("k is empty. Give at least one wave vector.")
    limits.check_memory(100.0 * len(vectors) * (omega.size + state.sites), "this spectrum", "Give fewer k or omega.")
    texts = (f"{parts[1]}{j}{parts[2] or ''}{parts[3] or ''}" for j in range(state.sites))
    operators = [any_operator(text, f"the operator {letter}", state) for text in texts]
    return Probe(operators, np.exp(-1j * vectors @ positions.T) / np.sqrt(state.sites), omega.ravel(), width), shape


def _unconserved(state: State, problem: Problem) -> list[str]:
    """The charges whose chemical potentials keep the state from commuting with H."""
    assert state.origin is not None
    mu, hamiltonian = state.origin.record["mu"], problem.hamiltonian
    felt = {n: q for n, q in problem.charges.items() if abs(mu.get(n, 0.0)) * q.coupling > 1e-9 * problem.energy_scale}
    names = [name for name, charge in felt.items() if not commutes(hamiltonian, charge)]
    return [] if not names or commutes(hamiltonian, combine((mu[name], felt[name]) for name in names)) else names


def _job(state: State, problem: Problem, options: Options) -> Job:
    backend = (
        automatic_backend(problem.hamiltonian, state, 0.0, options) if options.backend == "auto" else options.backend
    )
    check_backend(backend, "real time")
    return Job(backend, problem.hamiltonian, state, options, not _unconserved(state, problem))


def correlate(
    state: State, problem: Problem, a: Operator, b: Operator, times: np.ndarray, options: Options, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    job, unit, flat = _job(state, problem, options), correlation_unit(a, b), times.ravel()
    unknown = Estimate(np.zeros(len(flat), complex), np.full(len(flat), norm_bound(a) * norm_bound(b)))

    def work(run: Run) -> Estimate:
        return job.over(flat, lambda dynamics, own, run: dynamics.correlation(a, b, own, run), unknown, run)

    def finish(found: Estimate) -> tuple[np.ndarray, np.ndarray]:
        accuracy = options.sampled_accuracy if found.details.get("error_kind") == "standard" else options.accuracy
        if not (accurate := found.errors <= accuracy * unit).all():
            _LOG.warning("lmpw: time_correlation: %s", shortfall(flat, accurate, accuracy, found.obstacle)[1])
        share = max(map(Uncertainty.of(state, problem).share_of, (a, b)))
        errors = found.errors + share * np.maximum(unit, 2 * np.abs(found.values))
        return found.values.reshape(times.shape), errors.reshape(times.shape)

    return job.timed(work, unknown, finish, run)


def spectrum_of(
    state: State, problem: Problem, probe: Probe, options: Options, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    if names := _unconserved(state, problem):
        raise InputError(
            f"this state has no spectrum, since it is not stationary: H does not conserve the charge {names[0]}, "
            "which has a chemical potential. Write that field into H and solve without its target, "
            "or use time_correlation."
        )
    # The errors of the state and of its motion are independent. The motion gets what the state leaves, or else half.
    share, shape = Uncertainty.of(state, problem).share(state.sites), (len(probe.phases), len(probe.omega))
    left = math.sqrt(max(options.accuracy**2 - share**2, options.accuracy**2 / 4))
    left = type(options.accuracy)(max(left, MIN_ACCURACY))  # a default accuracy stays one
    job = _job(state, problem, replace(options, accuracy=left) if share < options.accuracy else options)
    highest = sum(map(norm_bound, probe.operators)) ** 2 / state.sites * float(probe.line(np.zeros(())))
    unknown = Estimate(np.zeros(shape), np.full(shape, highest), details={"peak": 0.0})

    def finish(found: Estimate) -> tuple[np.ndarray, np.ndarray]:
        errors = np.hypot(found.errors, share * (peak := found.details["peak"]))
        obstacle = found.obstacle or (_ROUGH_STATE if 2 * share > options.accuracy else None)
        if errors.max() > options.accuracy * peak and obstacle:
            _LOG.warning("lmpw: spectrum: its error of %.2g is above the accuracy, because %s", errors.max(), obstacle)
        return found.values, errors

    return job.timed(lambda run: job.dynamics().spectrum(probe, run), unknown, finish, run)
