"""A cooling method at one precision, as a `Backend` for the solvers. It knows only its typical error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.backend import Backend, Conclusion, Evaluation
from ...core.options import Options
from ...core.result import gradient
from ...core.symmetries import symmetries_of
from ...support import fitted
from ...support.run import Run
from ..ascent import ascend
from ..clusters import ClusterBackend, windows_of
from ..cooling.method import PurificationMethod
from ..probing import probed_matrix
from ..sensitivity import LINEAR_RANGE, inverse_response, learns_couplings, residual_cost
from ..trust_region import secant_update
from .runs import Precision, ThermalRun

_STEP = 0.01
"""Central differences change μ by this share of T."""
_WIDEST_SHIFT = 0.15
"""That change may move a charge by at most this many standard deviations."""


class FixedPrecisionBackend(Backend):
    def __init__(
        self,
        method: PurificationMethod,
        precision: Precision,
        run: Run,
        latest: ThermalRun | None = None,
        guess: np.ndarray | None = None,
    ) -> None:
        """`latest` is a run of this precision to go on from, and `guess` a rough Hessian."""
        super().__init__(method.problem, method.temperatures[-1])
        self._method, self._precision, self._run = method, precision, precision.scope(run)
        self._latest, self._guess = latest, guess
        self._near_misses = 0

    @property
    def guess(self) -> np.ndarray | None:
        return self._guess

    def run_at(self, mu: np.ndarray) -> ThermalRun:
        if self._latest is None or not np.array_equal(self._latest.evaluation.mu, mu):
            found = self._method.at(mu, self._precision, self._latest, self._run)
            if found.final.response is None:
                evaluation = replace(found.evaluation, resolution=self._resolution(found.evaluation))
                found = replace(found, values=[replace(found.final, evaluation=evaluation)])
            self._latest = found
        return self._latest

    def _resolution(self, evaluation: Evaluation) -> float:
        """A residual that moves the energy by a fraction of this run's own error.

        Truncation makes ⟨Q⟩ slightly rough in μ. If steps keep landing just outside, that is the limit.
        The fraction then grows, up to the whole.
        """
        problem, scales, typical = self.problem, self.problem.charge_scales, self._precision.typical_error(self.problem)
        slopes = np.abs(evaluation.mu) + problem.energy_scale / scales
        finest = float(
            min(np.minimum(0.1 * typical / slopes, 1e-3 * problem.operator_sizes[1:] + 1e-12 * scales), default=1.0)
        )
        finest = min([finest, *(0.1 * error for error in problem.target_errors.values())])  # or it would show in χ²
        residuals = gradient(problem, self.temperature, evaluation)
        missed, cost = float(np.linalg.norm(residuals)), residual_cost(problem, evaluation.mu, residuals)
        self._near_misses += missed < 20 * finest
        affordable = min(1.0, 0.75 * self._near_misses) * typical * missed / (cost or 1.0)
        return float(np.clip(max(affordable, finest * min(self._near_misses - 2, 8)), finest, 20 * finest))

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        return self.run_at(mu).evaluation

    def conclude(self, evaluation: Evaluation) -> Conclusion:
        found = self.run_at(evaluation.mu)
        return Conclusion(found.evaluation, found.state, accurate=not found.capped, details=found.details)

    def hessian(self, mu: np.ndarray, first: int = 0) -> np.ndarray:
        """The block of the charges before the `first` may be left at 0, which saves their coolings."""
        if (closed := self.run_at(mu).final.hessian) is not None:
            return closed
        step = _STEP
        for _ in range(4):
            found = self._differences(mu, step, central=True, first=first)
            if step * self._spread(found) <= _WIDEST_SHIFT:
                break
            step = 0.5 * _WIDEST_SHIFT / self._spread(found)
        return found

    def bias(self, hessian: np.ndarray) -> float:
        """The relative error of those differences. It is largest between two phases, where ⟨Q⟩ goes as a tanh."""
        return min(_STEP * self._spread(hessian), _WIDEST_SHIFT) ** 2 / 2.5

    def _spread(self, hessian: np.ndarray) -> float:
        """The largest standard deviation of a charge, in its own unit."""
        variances = np.abs(hessian.diagonal()) * self.temperature / self.problem.charge_scales**2
        return float(variances.max(initial=0.0) / self.problem.quantum) ** 0.5

    def hessian_guess(self, mu: np.ndarray) -> np.ndarray | None:
        if self._guess is None and self.run_at(mu).final.hessian is None:
            self._guess = self.rough_hessian(mu)
        return self._guess

    def rough_hessian(self, mu: np.ndarray) -> np.ndarray:
        if (closed := self.run_at(mu).final.hessian) is not None:
            return closed
        if not learns_from_states(self._method) and (clusters := ClusterBackend.of(self.problem, self.temperature)):
            return clusters.hessian(mu)
        return self._differences(mu, 0.1, central=False) if (found := self._from_state(mu)) is None else found

    def hessian_for_errors(self, mu: np.ndarray) -> np.ndarray:
        """The Hessian for the error of μ. In a fit that error is a result, and needs more than a guess."""
        if not (self.problem.target_errors or learns_couplings(self.problem)):
            return self.rough_hessian(mu)
        if (found := self._from_state(mu)) is not None:
            return found
        return self.hessian(mu) if self.problem.target_errors else self.rough_hessian(mu)

    def _from_state(self, mu: np.ndarray) -> np.ndarray | None:
        """The Hessian of many charges from the correlations in one state, if the network can give those."""
        purifiers = self._method.purifiers
        if len(mu) < fitted.MANY_CHARGES or not purifiers.estimates_susceptibility:
            return None
        return -purifiers.susceptibility(self.run_at(mu), self._run)

    def _differences(self, mu: np.ndarray, size: float, central: bool, first: int = 0) -> np.ndarray:
        """The Kubo–Mori covariance of other charges is the response to a change in μ, so cool again nearby."""
        middle, windows, scales = self.run_at(mu), windows_of(self.problem), self.problem.charge_scales
        length = (size if windows is None else max(size, 0.05)) * max(
            self.temperature, 0.5 / self._method.purifiers.coldest(self._precision)
        )

        def response(group: np.ndarray) -> np.ndarray:
            step = np.isin(np.arange(len(mu)), group) * length / scales
            below = self.evaluate(mu - step).charges if central else middle.evaluation.charges
            return (below - self.evaluate(mu + step).charges) / (length * (1 + central) * scales)

        if first:
            matrix = np.zeros((len(mu), len(mu)))
            matrix[first:] = [response(np.array([k])) for k in range(first, len(mu))]
            matrix[:first, first:] = matrix[first:, :first].T
            matrix = (matrix + matrix.T) / 2
        else:
            matrix = probed_matrix(response, len(mu), None if windows is None else windows.spans[1:])
        imaginary = symmetries_of(self.problem).imaginary
        if not mu[imaginary].any():  # then steps keep those μ at 0, and the tensors real, which is four times faster
            matrix[imaginary[:, None] != imaginary] = 0
        self._latest = middle
        return matrix * np.outer(scales, scales)


class _Searching(FixedPrecisionBackend):
    """Near a first-order jump, truncation moves ⟨Q⟩ more than steps far below T do. More of them gain nothing."""

    def __init__(
        self, method: PurificationMethod, precision: Precision, run: Run, guess: np.ndarray | None, scouting: bool
    ) -> None:
        super().__init__(method, precision, run, guess=guess)
        self._tried: list[tuple[np.ndarray, np.ndarray]] = []
        self._leeway = fitted.SCOUTING_LEEWAY if scouting else 1.0

    def _resolution(self, evaluation: Evaluation) -> float:
        reach, targets = (
            0.01 * self.temperature / self.problem.charge_scales,
            self.problem.aims(evaluation.mu, self.temperature),
        )
        nearby = (charges for mu, charges in self._tried if np.all(np.abs(mu - evaluation.mu) < reach))
        near = [float(np.linalg.norm(targets - charges)) for charges in nearby]
        self._tried.append((evaluation.mu, evaluation.charges))
        stalled = len(near) >= 6 and min(near[-3:]) > 0.5 * min(near[:-3])
        return max(self._leeway * super()._resolution(evaluation), 1.5 * min(near) if stalled else 0.0)

    def learnt_hessian(self, final: Evaluation) -> np.ndarray | None:
        """The guess, corrected along the whole way that the search went. Single steps may be lost in the roughness."""
        if self._guess is None or not self._tried:
            return self._guess
        step, change = final.mu - self._tried[0][0], final.charges - self._tried[0][1]
        is_clear = np.linalg.norm(change) > 10 * final.resolution
        return -secant_update(-self._guess, step, change) if is_clear else self._guess


class _Learning(_Searching):
    """Newton steps on many couplings, with the Hessians that the states give.

    Secants learn too slowly in so many directions. Truncation also makes each charge a little rough in μ, and these
    add up. So the steps end once the next would gain less free energy than a part of the run's own error.
    """

    _taken_at: np.ndarray | None = None

    def hessian_guess(self, mu: np.ndarray) -> None:
        return None

    def hessian(self, mu: np.ndarray, first: int = 0) -> np.ndarray:
        moved = np.abs(mu - (mu if self._taken_at is None else self._taken_at)) * self.problem.charge_scales
        if self._guess is None or moved.max() > LINEAR_RANGE / 3 * self.temperature:
            self._guess, self._taken_at = self._from_state(mu), mu
        self._taken_at = mu if self._taken_at is None else self._taken_at
        assert self._guess is not None
        return self._guess

    def _resolution(self, evaluation: Evaluation) -> float:
        problem, usual = self.problem, super()._resolution(evaluation)
        if self._guess is None:
            return usual
        residuals = gradient(problem, self.temperature, evaluation)
        gain = residuals @ inverse_response(problem, self.temperature, -self._guess) @ residuals / 2
        allowed = self._leeway * 0.1 * self._precision.typical_error(problem)
        is_near = gain <= allowed and residual_cost(problem, evaluation.mu, residuals) <= 10 * allowed
        return max(usual, 1.01 * float(np.linalg.norm(residuals)) * is_near)

    def learnt_hessian(self, final: Evaluation) -> np.ndarray | None:
        return self._guess


def learns_from_states(method: PurificationMethod) -> bool:
    """Whether μ is found by Newton steps from 0, with the Hessians that the network estimates from its states."""
    return learns_couplings(method.problem) and method.purifiers.estimates_susceptibility


def meet_targets(
    method: PurificationMethod,
    precision: Precision,
    run: Run,
    start: np.ndarray | None = None,
    guess: np.ndarray | None = None,
    scouting: bool = False,
) -> ThermalRun:
    """A run at the targets. Without steering it takes quasi-Newton steps from `start`, with the Hessian `guess`.

    A run that is only `scouting` for others ends further from them.
    """
    if method.steers:
        return method.steered(precision, precision.scope(run))
    if not method.problem.names:
        return FixedPrecisionBackend(method, precision, run).run_at(np.zeros(0))
    run = run.without_fractions()  # those of one cooling say nothing about how many are to come
    backend = (_Learning if learns_from_states(method) else _Searching)(method, precision, run, guess, scouting)
    found = backend.run_at(ascend(backend, Options(max_iterations=80), start, precision.scope(run)).evaluation.mu)
    return replace(found, learnt_hessian=backend.learnt_hessian(found.evaluation))
