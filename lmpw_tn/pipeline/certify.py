"""--certify: proved lower bounds at the μ of a result, whichever backend found it."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..core.result import Result
from ..operators.terms import combine
from ..proofs import certificate
from ..proofs.checker import MOST_ROWS
from ..proofs.search import Proof, Search, check_reach
from ..support import costs
from ..support.errors import InputError
from ..support.run import Run

_CLOSE = 0.03
"""A proof is not improved in steps of less than this share of the accuracy."""
_ROUGH_ROWS = 64
_LEAST_SECONDS = 0.5
"""The proofs get this long even if the solve has overrun its time limit."""


def check_certifiable(problem: Problem) -> None:
    if problem.target_errors:
        raise InputError(
            f"certify needs exact targets or ranges, but {next(iter(problem.target_errors))} has an error bar, and "
            "a fit has no constraint to prove a bound for. Give that target as a range, or solve without --certify."
        )
    for operator in (problem.hamiltonian, *(charge for charge, _, _ in certificate.held_charges(problem).values())):
        check_reach(operator, problem.cell)


class _Prover:
    def __init__(self, problem: Problem, result: Result, options: Options, run: Run) -> None:
        self._problem, self._run, self._charges = problem, run, certificate.held_charges(problem)
        self._estimate = result.energy if result.free_energy is None else result.free_energy
        self._energy = result.energy
        self._enough = _CLOSE * options.accuracy * problem.energy_scale * (problem.cell or problem.sites)
        self.mu = {name: self._allowed(name, result.mu.get(name, 0.0)) for name in self._charges}
        operators = [problem.hamiltonian, *(charge for charge, _, _ in self._charges.values())]
        self.overhead = costs.PROOF_TERM * sum(len(operator.terms) for operator in operators)
        """The seconds that any proof takes, however rough it is."""

    def idle(self, temperature: float) -> Proof:
        """The proof that needs no search. It counts every term with its norm."""
        return {"mu": dict(self.mu), "axis": [0, 0, 1], "temperature": temperature, "clusters": []}

    def _allowed(self, name: str, mu: float) -> float:
        """A μ that pushes against the open end of a range proves nothing."""
        _, low, high = self._charges[name]
        return mu if math.isfinite(low if mu > 0 else high) else 0.0

    def proof(self, temperature: float, deadline: float, **effort: int) -> Proof:
        problem, held = self._problem, [(self.mu[name], *own) for name, own in self._charges.items() if self.mu[name]]
        generator = combine([(1.0, problem.hamiltonian), *((-mu, charge) for mu, charge, _, _ in held)])
        work = sum(mu * (low if mu > 0 else high) for mu, _, low, high in held)
        estimate = ((self._estimate if temperature else self._energy) - work) * (problem.cell or 1)
        search = Search(
            generator, problem.cell, temperature, estimate, self._enough, deadline, self._run.report, **effort
        )
        return {"mu": dict(self.mu), **search.best()}

    def find_sharp_mu(self, names: list[str], temperature: float, deadline: float) -> None:
        """A sharp charge has its target on average too, but no μ of its own. It gets the best one of a rough proof."""
        from scipy.optimize import minimize

        units = np.array([self._problem.energy_scale / (self._charges[name][0].coupling or 1.0) for name in names])

        def loss(values: np.ndarray) -> float:
            if time.monotonic() > deadline:
                return math.inf
            self.mu |= dict(zip(names, (values * units).tolist(), strict=True))
            return -certificate.bound_of(self._problem, self.proof(temperature, deadline, most_rows=_ROUGH_ROWS))

        start = np.zeros(len(names))
        options = {"initial_simplex": [start, *np.eye(len(names))], "xatol": 0.02, "fatol": math.inf, "maxfev": 100}
        with np.errstate(invalid="ignore"):
            best = minimize(loss, start, method="Nelder-Mead", options=options).x
        self.mu |= dict(zip(names, (best * units).tolist(), strict=True))


def certified(problem: Problem, result: Result, options: Options, run: Run) -> Result:
    """The result with its certificate. The proofs get what the solve has left of the time limit."""
    began, prover = time.monotonic(), _Prover(problem, result, options, run)
    seconds = (
        costs.PROOF_SECONDS if options.time_limit is None else max(options.time_limit - result.seconds, _LEAST_SECONDS)
    )
    temperature = max(result.temperature, 0.0)
    if sharp := [name for name in result.details.get("sharp", ()) if name in prover.mu]:
        prover.find_sharp_mu(sharp, temperature, began + seconds / 3)
    end, proofs = began + 0.9 * seconds - prover.overhead, []
    if temperature and seconds / 10 > prover.overhead:  # a thermal solve does not ask for E*, so that gets little time
        proofs.append(prover.proof(0.0, time.monotonic() + seconds / 10, most_rows=4 * _ROUGH_ROWS))
    proofs.append(
        prover.proof(temperature, end) if end > began or problem.fits(MOST_ROWS) else prover.idle(temperature)
    )
    run.report("checking the proof")
    bounds, kept = certificate.proved_bounds(problem, result.temperature, proofs), certificate.packed(proofs)
    contents = {"problem": result.problem, "mu": result.mu, "temperature": result.temperature, "proofs": kept}
    contents["certified"] = bounds
    digests = {name: certificate.digest(content) for name, content in contents.items()}
    record = {"format": certificate.CERTIFICATE_FORMAT, "digests": digests, "proofs": kept}
    found = replace(result, certified=bounds, certificate=record, seconds=result.seconds + time.monotonic() - began)
    return _judged(found)


def _judged(result: Result) -> Result:
    """A solve whose free energy lies far below a proved bound is wrong."""
    assert result.certified is not None
    if (bound := result.certified["free_energy"]) is None:
        note = "at a negative temperature the free energy is no minimum, so only the ground energy is certified."
        return replace(result, messages=[*result.messages, note])
    if not result.temperature or result.free_energy is None or not result.converged:
        return result
    if result.free_energy + 5 * result.errors["free_energy"] >= bound:
        return result
    note = f"the free energy lies far more than its error below the proved bound {bound:.10g}. Lower --accuracy."
    return replace(result, converged=False, messages=[note, *result.messages])
