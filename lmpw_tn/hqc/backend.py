"""The hqc backend: Algorithms 2 and 4 of arXiv:2508.09103 get their estimates from here."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.backend import Backend, Conclusion, Evaluation
from ..core.state import State
from ..solvers.steering.choice import find_steering
from ..support import limits
from ..support.errors import LimitError
from ..support.run import Run
from .biases import with_biases
from .devices.device import Device, Usage
from .estimates import Means
from .hadamard import anticommutators, evolution
from .joint_checks import sample_code_space
from .measurement import Estimate
from .mitigation import mitigated
from .preparations.base import Preparer
from .prepared import Prepared

_DEFAULT_SHOTS = 10_000
_FEWEST = 20
"""Shots for each that an estimate cannot do without, so that it still knows its own error."""


class HybridBackend(Backend):
    name = "hqc"
    whole_shots: int

    def __init__(self, preparer: Preparer, device: Device, run: Run, own_state: Callable[[State], State]) -> None:
        """`own_state` turns a state of the qubits into one of the user's sites."""
        problem, temperature, options = preparer.problem, preparer.temperature, preparer.options
        super().__init__(problem, temperature)
        self._options, self._device, self._run, self._own_state = options, device, run, own_state
        self._means = Means([problem.hamiltonian, *problem.constraints], device, options)
        self.whole_shots = options.shots or _DEFAULT_SHOTS
        if options.precision is not None:
            risk = 1 - (0.95 if options.confidence is None else options.confidence)
            needed = 2 * self._means.estimator.hoeffding_range() * math.log(2 / risk) / options.precision**2
            self.whole_shots = max(100, math.ceil(needed))
        self._hessian_shots = options.hessian_shots or min(100 * self.whole_shots, 10**7)
        if (most := max(self.whole_shots, self._hessian_shots)) > limits.MAX_SHOTS:
            raise LimitError(
                f"{most:.3g} shots for one estimate are over the limit of {limits.MAX_SHOTS:.0e}. Ask for fewer, "
                "or a larger --precision."
            )
        self._preparer, preparer.report = preparer, run.report
        self._prepared: Prepared | None = None
        self._variances: np.ndarray | None = None
        if options.method == "auto" and not problem.target_errors and (steering := find_steering(problem)) is not None:
            self.symmetric_directions = steering.directions
        self._began = replace(device.used)
        if device.sampler is not None:
            device.sampler.jobs.record_in(run)

    @property
    def shots(self) -> int:  # type: ignore[override]
        return self._device.used.shots - self._began.shots

    def position(self) -> dict[str, Any]:
        if self._device.sampler is not None:
            self._device.sampler.jobs.settle()
        return self._device.used.pack() | {"preparation": self._preparer.memory()}

    def seek(self, position: dict[str, Any]) -> None:
        self._device.used = Usage.unpack(position)
        if position.get("preparation"):
            self._preparer.recall(position["preparation"])

    def _prepare(self, mu: np.ndarray, spare: bool = False) -> Prepared:
        tag = np.append(mu, [self.temperature, spare]).tobytes()
        if self._prepared is None or self._prepared.tag != tag:
            self._prepared = replace(self._preparer(mu, spare), tag=tag)
        return self._prepared

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        return self.evaluate_share(mu, 1.0)

    def evaluate_share(self, mu: np.ndarray, share: float) -> Evaluation:
        mu, before, whole = np.asarray(mu, float), self.shots, self.whole_shots
        fewest = min(whole, _FEWEST * self._means.estimator.least * (1 + 3 * self._means.mitigates))
        found = self._means(self._prepare(mu), max(fewest, math.ceil(share * whole)))
        means, self._variances = found.means + self._means.estimator.constants, found.variances[1:]
        shots = self.shots - before or whole
        return Evaluation(mu, float(means[0]), means[1:], None, float(found.errors[0]), found.errors[1:], shots=shots)

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray:
        """The variances bound the Kubo–Mori covariance from above, and come free with the gradient."""
        if self._variances is None:
            self.evaluate(mu)
        assert self._variances is not None
        return -np.diag(self._variances) / self.temperature

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return self.estimate_hessian(mu)[0]

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An unbiased estimate of ∇²f, and its standard errors. A tenth of the shots go to ⟨Qᵢ⟩⟨Qⱼ⟩."""
        mu = np.asarray(mu, float)
        if not len(mu):
            return np.zeros((0, 0)), np.zeros((0, 0))
        problem, prepared = self._preparer.for_hessian(mu) or (self.problem, None)
        evolve = evolution(problem, self.temperature, mu)
        self._run.report("sampling the Hessian")
        each = max(self._hessian_shots // 20, min(self.whole_shots, 1000))
        first, second = (self._means(self._prepare(mu), each) for _ in range(2))  # so that their product is unbiased
        a, b = first.means[1:], second.means[1:]
        product = (np.outer(a, b) + np.outer(b, a)) / 2
        spread = np.outer(((a + b) / 2) ** 2, (first.errors[1:] ** 2 + second.errors[1:] ** 2) / 4)
        spread = (spread + spread.T) * (1 + np.eye(len(mu)))
        rest, device = max(self._hessian_shots - 2 * each, 1), self._device
        tests = partial(anticommutators, problem, prepared or self._prepare(mu, spare=True), evolve)
        found = mitigated(device, tests, rest, 1, redraws=0).estimate if self._means.mitigates else tests(device, rest)
        total, errors = (values.reshape(product.shape) for values in (found.means, found.errors))
        return (product - total) / self.temperature, np.sqrt(errors**2 + spread) / self.temperature

    def code_space_weight(self, mu: np.ndarray) -> tuple[float, float]:
        """Of the state prepared at μ, with its standard error."""
        return sample_code_space(self.problem.code, self._device, self._prepare(mu), self.whole_shots)

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        """After a sampler has failed or a remote one was interrupted, nothing more is asked of it."""
        prepared, device, free = self._prepare(evaluation.mu), self._device, self.problem.free_charges
        means = np.append(evaluation.energy, evaluation.charges) - self._means.estimator.constants
        errors = np.append(evaluation.energy_error, evaluation.known_errors)
        parts, measured = [(self._means, Estimate(means, errors, 0 * errors))], {}
        if free and not device.stopped:
            others = Means(list(free.values()), device, self._options)
            parts.append((others, others(prepared, self.whole_shots)))
        found = with_biases(self._preparer, prepared, evaluation.mu, parts, 0 if device.stopped else self.whole_shots)
        if len(parts) > 1:
            values = (parts[1][1].means + others.estimator.constants).tolist()
            measured = dict(zip(free, zip(values, found.errors[len(means) :].tolist(), strict=True), strict=True))
        details = {
            "route": self._preparer.name,
            "circuits": device.used.circuits - self._began.circuits,
            "shots_per_estimate": self.whole_shots,
            **(device.size(prepared) if self._preparer.made_of_gates else {}),
            **found.details,
        }
        capped = "the prepared state reached its bond cap, so it has an error beyond the shot noise. Raise --max-bond."
        kept = prepared.state if device.ideal or self._preparer.exported else None
        return Conclusion(
            replace(evaluation, energy_error=float(found.errors[0]), charge_errors=found.errors[1 : len(means)]),
            kept and self._own_state(kept),
            measured,
            None,
            found.trusted and not prepared.capped,
            (*[capped] * prepared.capped, *found.messages, *device.notes),
            details,
        )
