"""Ranges as targets: each charge is free, or held at the bound that it would otherwise pass.

The problem is convex. So a solve is the answer once its free charges lie within their ranges, and the μ of each held
one pushes into its range. Each choice of bounds is an ordinary problem, which keeps its symmetries and any method.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..core.options import Options
from ..core.problem import Problem, upside_down
from ..core.result import Result
from ..core.targets import miss
from ..support.errors import InfeasibleError, InputError
from ..support.run import Run
from .energy import energy_refusal
from .identities import with_widest_errors
from .routing import engine_class
from .schedules import starting_mu, with_curve

Attempt = Callable[[Problem, Options, Run], Result]
"""Solves a problem that has no ranges."""

_Binding = dict[str, str]
"""The bound at which each charge is held."""
_SIGNS = {"min": 1.0, "max": -1.0}


class _Trial(NamedTuple):
    binding: _Binding
    result: Result
    passed: _Binding
    """The bounds that free charges have passed."""
    pulling: list[str]
    """The held charges whose μ has the wrong sign."""

    @property
    def objective(self) -> tuple[float, float]:
        """What the solve minimises, and its error. Shots give neither."""
        result = self.result
        misfit = result.details.get("chi_squared", 0.0) / 2
        if "temperature" in result.errors:
            return misfit - (result.entropy or 0.0), result.errors["entropy"] or 0.0
        return (result.free_energy or 0.0) + result.temperature * misfit, result.errors["free_energy"] or 0.0


def within_ranges(problem: Problem, options: Options, run: Run, attempt: Attempt) -> Result:
    search = _Search(problem, attempt)
    first = engine_class(options.backend).binding(problem, run)
    if not options.temperatures or engine_class(options.backend).ground_only:
        return search.settle(options, first, run)
    listed, rows = list(options.temperatures), dict[float, dict[str, Any]]()
    main = options.temperature or listed[-1]
    result = None
    for temperature in dict.fromkeys([main, *reversed(listed)]):  # a bound may bind at some temperatures only
        own = replace(options, temperature=temperature, temperatures=[temperature] * (temperature in listed) or None)
        scope = run.inner() if result else run.finishing(lambda draft: with_curve(draft, listed, {}))
        found = search.settle(own, first, scope.scoped(f"ranges at T={temperature!r}"))
        rows |= {row["temperature"]: row for row in found.curve or ()}
        first = found.details["binding"]
        if result is not None:
            result.shots, result.converged = result.shots + found.shots, result.converged and found.converged
            result.messages += [f"at T = {temperature:g}: {text}" for text in found.messages if not found.converged]
        result = result or found
        run.offer(partial(with_curve, result, listed, dict(rows)))
    assert result is not None
    return with_curve(result, listed, rows)


class _Search:
    def __init__(self, problem: Problem, attempt: Attempt) -> None:
        self._problem, self._attempt = problem, attempt

    def settle(self, options: Options, first: _Binding, run: Run) -> Result:
        """All wrong choices are changed at once. Where that leads in a circle, they are changed one at a time."""
        waiting, seen, trials, refusal = [first], list[_Binding](), list[_Trial](), None
        while waiting and len(seen) < 20 + 4 * len(self._problem.ranges):
            if (binding := waiting.pop()) in seen:
                continue
            seen.append(binding)
            try:
                trials.append(trial := self._try(options, binding, trials, run))
            except InfeasibleError as error:
                released = [name for name, side in binding.items() if _SIGNS[side] * error.direction.get(name, 0) < 0]
                if error.direction and not released:  # then it rules out the ranges too
                    raise
                changes, refusal = dict.fromkeys(released or binding, ""), error
            else:
                if self._gap(trials) == 0:
                    break
                run.offer(partial(self._best, list(trials)))
                changes = trial.passed | dict.fromkeys(trial.pulling, "")
            steps = [changes, *({name: side} for name, side in changes.items())]
            waiting += [{name: side for name, side in (binding | step).items() if side} for step in reversed(steps)]
        if refusal is not None and not waiting and all(trial.passed for trial in trials):
            raise refusal if options.energy is None else self._energy_refusal(options, run)
        return self._best(trials)

    def _energy_refusal(self, options: Options, run: Run) -> InfeasibleError:
        assert options.energy is not None
        cold = Options(temperature=0, sharp=options.sharp, accuracy=options.accuracy, max_bond=options.max_bond)
        exact = self._problem.without_measured()
        problems = {"lowest": exact, "highest": upside_down(exact)}
        ends = (
            _Search(one, self._attempt).settle(cold, {}, run.inner().scoped(name)) for name, one in problems.items()
        )
        return energy_refusal(self._problem, options.energy, *ends)

    def _try(self, options: Options, binding: _Binding, earlier: list[_Trial], run: Run) -> _Trial:
        problem = self._problem
        held = problem.with_targets(problem.point_targets | {n: problem.ranges[n][side] for n, side in binding.items()})
        if options.initial_mu is not None:
            every = problem.with_targets(dict.fromkeys([*problem.targets, *problem.ranges], 0.0))
            start = dict(zip(every.names, starting_mu(every, options, 1.0), strict=True))  # type: ignore[arg-type]
            options = replace(options, initial_mu=[start[name] for name in held.names])
        scope = run.scoped(f"bounds {sorted(binding.items())}")
        scope = scope.finishing(lambda draft: self._best([*earlier, self._judged(binding, draft)]))
        return self._judged(binding, self._attempt(held, options, scope))

    def _judged(self, binding: _Binding, result: Result) -> _Trial:
        problem, passed = self._problem, {}
        for name, bounds in problem.ranges.items():
            if name not in result.charges:
                raise InputError(f"this backend gives no value of {name}, so it cannot keep that within a range.")
            uncertainty = 2 * result.errors["charges"][name] if result.shots else 1e-11 * problem.charges[name].spread
            if name not in binding and abs(beyond := miss(bounds, result.charges[name])) > uncertainty:
                passed[name] = "max" if beyond > 0 else "min"
        sign = -1.0 if result.temperature < 0 else 1.0
        pulling = [name for name, side in binding.items() if sign * _SIGNS[side] * result.mu[name] < 0]
        return _Trial(binding, result, passed, pulling)

    @staticmethod
    def _chosen(trials: list[_Trial]) -> _Trial:
        def rank(trial: _Trial) -> tuple[int, bool, bool, float]:
            return len(trial.passed), not trial.result.converged, bool(trial.pulling), sum(trial.objective)

        return min(reversed(trials), key=rank)

    def _gap(self, trials: list[_Trial]) -> float | None:
        """Between the best trial and the lower bound that others give, beyond their errors. None if there is none.

        On a plateau the μ that is reported may have the wrong sign though another would do, and only this shows it.
        """
        best = self._chosen(trials)
        if best.passed or not best.pulling:
            return None if best.passed else 0.0
        if best.result.shots:
            released = {name: side for name, side in best.binding.items() if name not in best.pulling}
            return 0.0 if any(trial.binding == released and not trial.pulling for trial in trials) else None
        value, error = best.objective
        gaps = (value - error - sum(trial.objective) for trial in trials if not trial.pulling)
        return min((max(gap, 0.0) for gap in gaps), default=None)

    def _best(self, trials: list[_Trial]) -> Result:
        problem, best, gap = self._problem, self._chosen(trials), self._gap(trials)
        result = best.result
        mu, errors = result.mu | dict.fromkeys(best.pulling, 0.0), dict(result.errors)
        if errors["mu"] is not None:
            errors["mu"] = {name: error + abs(mu[name] - result.mu[name]) for name, error in errors["mu"].items()}
        if not result.converged and self._may_bind(best):
            errors["mu"] = None
        curve = result.curve and [self._row(row, result, best.pulling) for row in result.curve]
        details, shots = result.details | {"binding": best.binding}, sum(trial.result.shots for trial in trials)
        result = replace(result, mu=mu, errors=errors, details=details, curve=curve, shots=shots)
        if gap == 0:
            return result
        complaint = (
            f"it is not settled which bounds bind: those of {', '.join([*best.passed, *best.pulling])} are in doubt. "
            "These are the values for one choice, and the errors allow for any other."
        )
        widest = with_widest_errors(problem, result, complaint)
        if gap is not None and errors["free_energy"] is not None and "temperature" not in errors:
            widest.errors["free_energy"] = errors["free_energy"] + gap
        return widest

    def _may_bind(self, trial: _Trial) -> bool:
        """Whether the error of a free charge reaches one of its bounds, so that its μ need not be 0."""
        charges, errors = trial.result.charges, trial.result.errors["charges"]
        free = {name: bounds for name, bounds in self._problem.ranges.items() if name not in trial.binding}
        return any(miss(bounds, charges[n] + side * errors[n]) for n, bounds in free.items() for side in (-1, 1))

    def _row(self, row: Mapping[str, Any], result: Result, pulling: list[str]) -> dict[str, Any]:
        """The row with μ = 0 for the free ranges, and with their values if it does not have them yet."""
        free = [name for name in self._problem.ranges if name not in row["mu"]]
        zeros, errors = dict.fromkeys(free, 0.0), dict(row["errors"])
        errors["mu"] = None if errors["mu"] is None else errors["mu"] | zeros
        errors["charges"] = {name: result.errors["charges"][name] for name in free} | errors["charges"]
        charges = {name: result.charges[name] for name in free} | row["charges"]
        return {**row, "mu": row["mu"] | zeros | dict.fromkeys(pulling, 0.0), "charges": charges, "errors": errors}
