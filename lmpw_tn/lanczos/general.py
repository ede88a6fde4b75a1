"""Targets that H does not conserve: values from the traces at one μ, and errors from those a small step around it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.backend import Conclusion, Evaluation
from ..operators.terms import Operator
from ..solvers import gibbs
from .anchored import Anchored
from .krylov import Tick
from .sampled import Sampled, Variances
from .state import LanczosState
from .traces import Spectrum, Sums
from .vectors import Plan

_LINEAR = 1e-3
"""A replica is this share of a standard error away from the estimate, so that its results change in proportion."""


class General(Sampled):
    def __init__(self, traces: Anchored, guess: np.ndarray | None = None) -> None:
        """`guess` is the Hessian of an earlier estimate."""
        super().__init__(traces.system.problem, traces.temperature)
        self.system, self.plans, self._traces, self._guess = traces.system, traces.plans, traces, guess

    def is_anchored(self, mu: np.ndarray) -> bool:
        return self._traces.serves(mu)

    def replanned(self, plans: Mapping[int, Plan], mu: np.ndarray, tick: Tick) -> General:
        return General(self._traces.replanned(plans, mu), self._guess)

    def spectra(self, mu: np.ndarray) -> Mapping[int, Spectrum]:
        return self._traces.at(mu).spectra

    def plain(self, mu: np.ndarray) -> Evaluation:
        """Its resolution is a hundredth of the noise of the charges, since each further digit costs a cooling."""
        problem, traces, charges = self.problem, self._traces.at(mu), slice(2, 2 + len(mu))
        means, rows = traces.total / traces.total[0], traces.deviations / traces.total[0]
        log_partition = float(np.log(traces.total[0])) - traces.lowest / self.temperature
        found = gibbs.evaluation(problem, self.temperature, mu, float(means[1]), means[charges], log_partition)
        spread = problem.hamiltonian.spread + np.abs(mu) @ problem.operator_sizes[1:]
        found = self.with_rounding(found, 10 * spread)  # a cooled vector errs in first order, and a trace in second
        noise = np.linalg.norm(rows - rows[:, :1] * means, axis=0)[charges]
        floors = 30 * self.system.space.rounding * problem.operator_sizes[1:] + found.known_errors
        return replace(found, resolution=max(found.resolution, 0.01 * min(noise, default=0.0), *floors))

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        """The estimated ⟨Q⟩ is the slope of the estimated ln Z only within their errors, which the solver must know."""
        traces, found = self._traces.at(mu), self.plain(mu)
        noise = float(np.linalg.norm(traces.deviations[:, 0]) / traces.total[0])
        return replace(found, log_partition_error=found.log_partition_error + noise)

    def _steps(self) -> np.ndarray:
        """The step of a central difference along each μ, at which its bias is about as large as its rounding."""
        share = self.system.space.rounding ** (1 / 3.5)
        return share * max(self.temperature, 0.1 * self.problem.energy_scale) / self.problem.charge_scales

    def _nearby(self, mu: np.ndarray) -> list[np.ndarray]:
        return [mu, *(mu + side * step for step in np.diag(self._steps()) for side in (1, -1))]

    def _replicas(self, mu: np.ndarray, sums: Sequence[Sequence[Sums]]) -> tuple[Variances, np.ndarray, np.ndarray]:
        """Each quantity in each replica, the means of all columns at the targets, and the sector that each one moved.

        `sums` are those of each sector at each nearby μ. The first replica is the estimate itself.
        """
        temperature, count, charges = self.temperature, len(mu), slice(2, 2 + len(mu))
        merged = [Sums.side_by_side(own) for own in zip(*sums, strict=True)]
        total = np.sum([own.total for own in merged], axis=0)
        totals = total + _LINEAR * np.vstack([0 * total, *(own.deviations for own in merged)])
        totals = totals.reshape(len(totals), len(sums), -1)  # as [replica, μ, column]
        means = totals / totals[:, :, :1]
        here, slopes = means[:, 0], (means[:, 1::2] - means[:, 2::2]) / (2 * self._steps()[:, None])
        responses = (slopes[:, :, charges] + slopes[:, :, charges].swapaxes(1, 2)) / 2
        units = np.outer(self.problem.charge_scales, self.problem.charge_scales)
        inverses = np.linalg.pinv(responses / units, 1e3 * self.system.space.rounding, hermitian=True) / units
        shifts = (here[0, charges] - here[:, charges]) @ inverses[0]
        at_targets, log_partition = here + shifts @ slopes[0], np.log(totals[:, 0, 0])
        # At fixed μ, the slope of ⟨A⟩ in T is its covariance with K over T².
        heating = (here[:, 3 + count : 4 + 2 * count] - here[:, [2 + count]] * here[:, 1 : 2 + count]) / temperature**2
        drift = heating[:, 1:]
        heat = heating[:, 0] - drift @ mu - temperature * np.einsum("ri,rij,rj->r", drift, inverses, drift)
        energy, entropy = at_targets[:, 1], log_partition + at_targets[:, 1] / temperature
        outputs = energy, temperature * log_partition, entropy, shifts, here[:, charges], here[:, 1], heat, responses
        sources = np.repeat(np.arange(len(merged)), [len(own.deviations) for own in merged])
        return Variances(*outputs), at_targets, sources

    def _by_sector(self, sources: np.ndarray, values: np.ndarray) -> np.ndarray:
        variances = np.zeros((len(self.plans), *values.shape[1:]))
        np.add.at(variances, sources, ((values[1:] - values[0]) / _LINEAR) ** 2)
        return variances

    def _outputs(self, mu: np.ndarray) -> tuple[Variances, np.ndarray]:
        outputs, _, sources = self._replicas(mu, [self._traces.at(point).sums for point in self._nearby(mu)])
        self._guess = -outputs.susceptibility[0]
        return outputs, sources

    def variances(self, mu: np.ndarray) -> Variances:
        outputs, sources = self._outputs(mu)
        return Variances(*(self._by_sector(sources, own) for own in outputs))

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        return -self._outputs(mu)[0].susceptibility[0]

    def estimate_hessian(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its errors include the bias of the differences, which goes as the square of their step times a charge."""
        hessian, errors = super().estimate_hessian(mu)
        sizes = np.sqrt(np.abs(hessian.diagonal())) * self._steps() * self.problem.operator_sizes[1:] / self.temperature
        return hessian, errors + np.outer(sizes, sizes) / self.problem.sites

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray:
        return self.hessian(mu) if self._guess is None else self._guess

    def heat_capacity(self, mu: np.ndarray) -> float:
        return max(0.0, float(self._outputs(mu)[0].heat_capacity[0]))

    def described(self, evaluation: Evaluation) -> Conclusion:
        state = self._traces.state(evaluation.mu)
        error_of = partial(self._error_of, evaluation.mu, state)
        return Conclusion(evaluation, state, details={"route": "general"}, error_of=error_of)

    def _error_of(self, mu: np.ndarray, state: LanczosState, operator: Operator) -> float:
        """The observable is measured at each nearby μ too, which tells how it follows the noise of μ."""
        values, sums = state.conserved_values(operator, list(self.plans)), []
        for k, point in enumerate(self._nearby(mu)):
            traced = self._traces.at(point).sums
            if values is None:
                measured = (self._traces.state(point) if k else state).sums([operator])[0]
                columns = [
                    own.first(0.0) if new is None else new.second(own)
                    for own, new in zip(traced, measured, strict=True)
                ]
            else:
                columns = list(map(Sums.first, traced, values))
            sums.append(list(map(Sums.side_by_side, zip(traced, columns, strict=True))))
        _, means, sources = self._replicas(mu, sums)
        return float(np.sqrt(self._by_sector(sources, means[:, -1]).sum())) + self.blur(mu) * operator.spread
