"""`--energy`: the temperature at which the state that meets the targets has a given ⟨H⟩.

At fixed targets ⟨H⟩ falls with β. A negative temperature is a positive one of −H.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..core.engine import Engine, Reached, automatic_backend, engine_named
from ..core.options import Options
from ..core.problem import Problem, upside_down
from ..core.result import Result, by_name
from ..solvers.objective import distinct_digits
from ..solvers.sensitivity import mu_ceiling
from ..support import fitted
from ..support.errors import InfeasibleError, InputError
from ..support.run import Run
from .identities import HOTTEST, with_wider_observables
from .schedules import at_zero, draft_of, solve_at, solve_with

_COLD = 1e-3
"""Of the unit of energy: below this temperature, the ground energy is asked whether to go on."""
_ROUGH = 1e-2
"""The accuracy at which that is asked first."""
_MOST_SOLVES = 80


class _Point(NamedTuple):
    temperature: float
    energy: float
    mu: dict[str, float]


def at_energy(engine: Engine, run: Run) -> Result:
    options, problem = engine.options, engine.problem
    assert options.energy is not None
    if not problem.hamiltonian.coupling:
        raise InputError(
            f"H is the constant {problem.hamiltonian.constant:g} at every temperature. Give a temperature."
        )
    hottest = HOTTEST * problem.hamiltonian.coupling
    hot = solve_at(engine, hottest, None, run.inner())
    if options.energy > hot.energy:
        scope = run.scoped("negative").finishing(partial(_negated, problem))
        opposite = _opposite(engine, scope.inner())
        hot = solve_at(opposite, hottest, None, scope.inner())
        return _negated(problem, _Search(opposite, -options.energy, hot, -1, scope).result())
    return _Search(engine, options.energy, hot, 1, run).result()


def _opposite(engine: Engine, run: Run) -> Engine:
    problem = upside_down(engine.problem)
    kind = type(engine)
    if engine.problem.code is not None and engine.name == "stabilizer":  # −H is no code's
        kind = engine_named(automatic_backend(problem, engine.options))
    return kind(problem, engine.options, run)


def energy_refusal(problem: Problem, energy: float, ground: Result, top: Result) -> InfeasibleError:
    """From the ground states of H and of −H."""

    def shown(value: float, result: Result) -> str:
        error = result.errors["energy"]
        text = max(distinct_digits(value, energy)[0], f"{value + 0.0:.8g}", key=len)
        return text + f" ± {error:.1g}" * (error > 1e-8 * abs(value) + 1e-9 * problem.energy_scale)

    within = "with these targets, " if problem.names or problem.sharp or problem.ranges else ""
    return InfeasibleError(
        f"energy = {energy:.12g} cannot be met: {within}⟨H⟩ lies between {shown(ground.energy, ground)} and "
        f"{shown(-top.energy, top)}. Give an energy in that range."
    )


def _negated(problem: Problem, result: Result) -> Result:
    """From the result for −H. Its energy is then only an upper bound on E*."""

    def flipped(values: dict[str, Any]) -> dict[str, Any]:
        keys = ("temperature", "energy", "lmpw_estimate", "free_energy")
        scalars = {key: 0.0 - values[key] for key in keys if values.get(key) is not None}
        return scalars | {"mu": {name: 0.0 - value for name, value in values["mu"].items()}}

    bounds = [problem.hamiltonian.constant - problem.hamiltonian.spread, result.errors["energy"] - result.energy]
    listed = (key for key in ("mixture", "sectors") if key in result.details)
    details = result.details | {key: [p | {"energy": -p["energy"]} for p in result.details[key]] for key in listed}
    history = [row | flipped(row) for row in result.history]
    return replace(result, **flipped(vars(result)), ground_energy_bounds=bounds, history=history, details=details)


def _point(result: Result) -> _Point:
    return _Point(result.temperature, result.energy, result.mu)


class _Search:
    """For a positive temperature. With `sign` −1, the engine's H is the negative of the user's."""

    def __init__(self, engine: Engine, energy: float, hot: Result, sign: int, run: Run) -> None:
        self._engine, self._problem, self._energy, self._sign = engine, engine.problem, energy, sign
        self._hot, self._run, self._shots = hot, run, hot.shots
        self._seen, self._offered = [_point(hot)], math.inf
        self._ground: Result | None = None

    def result(self) -> Result:
        hamiltonian, hot = self._problem.hamiltonian, self._hot
        if self._energy >= hot.energy - (2 * hot.errors["energy"] if hot.shots else 0.0):
            note = (
                "this is the energy of infinite temperature, within the errors. "
                "The very high T stands for that, and only μ/T has a meaning."
            )
            return self._described(replace(hot, messages=[*hot.messages, note]), None, infinite=True)
        if self._energy <= hamiltonian.constant - hamiltonian.spread and (found := self._at_ground()):
            return found
        self._run.offer(partial(self._described, hot, None))
        temperature = hamiltonian.variance_bound / (hot.energy - self._energy)
        scope, ahead, result = self._run.scoped("energy"), None, None
        if reached := self._engine.cool_to(self._energy, hot.energy, scope.finishing(self._draft)):
            temperature, ahead = reached.backend.temperature, self._colder(reached)
            if ahead is None and (found := self._at_ground()):
                return found
            if ahead is not None and self._engine.options.method == "auto":
                result = self._noted(solve_with(reached.backend, self._engine.options, None, scope.inner()), ahead)
        for attempt in range(_MOST_SOLVES):
            result = self._solve(temperature, ahead) if attempt or result is None else result
            if self._meets(result) or not result.converged or not (temperature := self._next()):
                break
            below = self._energy < result.ground_energy_bounds[0] or temperature < _COLD * self._problem.energy_scale
            if below and (found := self._at_ground()):
                return found
        assert result is not None
        if ahead is None or not 1.05 < result.temperature / ahead.temperature < 1.5:
            self._run.offer(partial(self._described, result, None))
            ahead = _point(self._solve(result.temperature / (fitted.COLDER_STEP ** (4 if result.shots else 1)), None))
        return self._described(result, ahead)

    def _colder(self, reached: Reached) -> _Point | None:
        if reached.colder is None:
            return None
        temperature, values = reached.colder
        return _Point(temperature, values.energy, by_name(self._problem, values.mu))

    def _draft(self, reached: Reached) -> Result:
        return self._described(draft_of(self._engine.options, reached.backend), self._colder(reached))

    def _solve(self, temperature: float, ahead: _Point | None) -> Result:
        """Its drafts are offered only if it is expected to be the answer."""
        run = self._run.finishing(lambda draft: self._described(draft, ahead)) if ahead else self._run.inner()
        return self._noted(solve_at(self._engine, temperature, None, run), ahead)

    def _noted(self, result: Result, ahead: _Point | None) -> Result:
        """The result, after it has joined those that the search has seen."""
        # A finer run that lies within this one's error could stand on the wrong side of the bracket.
        hot, *others = self._seen
        apart = [p for p in others if abs(p.energy - self._energy) > 0.5 * result.errors["energy"]]
        self._seen = [hot, *apart, _point(result)]
        self._shots += result.shots
        if (miss := abs(result.energy - self._energy)) < self._offered:
            self._offered = miss
            self._run.offer(partial(self._described, result, ahead))
        return result

    def _meets(self, result: Result, share: float = 0.5) -> bool:
        allowed = result.errors["energy"] * (2 if result.shots else 1)
        return abs(result.energy - self._energy) <= share * allowed + 1e-12 * self._problem.hamiltonian.spread

    def _next(self) -> float:
        """A secant in β, within the bracket if there is one. 0 once that has closed."""
        above = min((p for p in self._seen if p.energy > self._energy), key=lambda p: p.temperature)
        below = [
            1 / p.temperature for p in self._seen if p.energy <= self._energy and p.temperature < above.temperature
        ]
        low, high = 1 / above.temperature, min(below, default=math.inf)
        (first, a), (last, b) = ((1 / p.temperature, p.energy - self._energy) for p in self._seen[-2:])
        guess = last - b * (last - first) / (b - a) if a != b else math.inf
        if high == math.inf:
            guess = min(guess, 4 * low) if guess > low else 4 * low
            slow = len(self._seen) > 2 and b > 0.25 * a  # as in a gap, where the secant falls short each time
            return 1 / max(guess, 1.5 * low * slow) if low * self._problem.energy_scale < 1e12 else 0.0
        slow = len(self._seen) > 4 and abs(b) > 0.5 * abs(self._seen[-3].energy - self._energy)
        guess = guess if low < guess < high and not slow else (low + high) / 2
        return 1 / guess if high - low > 1e-13 * high else 0.0

    def _lowest(self, problem: Problem, name: str, accuracy: float) -> Result:
        own, problem = self._engine.options, problem.without_measured()
        options = Options(temperature=0, accuracy=accuracy, max_bond=own.max_bond, threads=own.threads)
        kind = engine_named(
            self._engine.name
            if self._engine.name in ("exact", "lanczos", "tn")
            else automatic_backend(problem, options)
        )
        run = self._run.inner().scoped(f"{name} {accuracy}")
        return at_zero(kind(problem, options, run), run)

    def _at_ground(self) -> Result | None:
        """The ground state, if that has the energy. Raises InfeasibleError if the energy is lower still."""
        if self._ground is not None or not self._engine.solves_ground:
            return None
        for accuracy in dict.fromkeys([max(_ROUGH, self._engine.options.accuracy), self._engine.options.accuracy]):
            ground = self._ground = self._lowest(self._problem, "lowest", accuracy)
            if self._energy < ground.ground_energy_bounds[0] - 1e-12 * self._problem.hamiltonian.spread:
                ends = [ground, self._lowest(upside_down(self._problem), "highest", accuracy)]
                raise energy_refusal(self._problem, self._sign * self._energy, *ends[:: self._sign])
            if self._energy > ground.energy + ground.errors["energy"]:
                return None
        if self._problem.target_errors:
            raise InputError(
                f"energy = {self._sign * self._energy:.12g} is that of T = 0, where an error bar has no meaning. "
                "Give a temperature, or an energy further inside the spectrum."
            )
        note = f"this is the {'lowest' if self._sign > 0 else 'highest'} energy that the targets allow, so T = 0."
        warmer = (p.temperature for p in self._seen if p.energy > ground.energy + 2 * ground.errors["energy"])
        uncertainty = min([self._problem.hamiltonian.bandwidth, *warmer])
        errors: dict[str, Any] = ground.errors | {"temperature": uncertainty}
        errors["free_energy"] += uncertainty * self._problem.log_size
        if errors["mu"] is not None:
            errors["mu"] = {name: errors["mu"][name] + far for name, far in self._any_mu(ground, uncertainty).items()}
        note += " A higher T can have that energy too, within its error. For μ at T = 0 alone, give --temperature 0."
        return replace(ground, errors=errors, messages=[*ground.messages, note])

    def _any_mu(self, result: Result, temperature: float) -> dict[str, float]:
        """How far each μ can move while the energy hardly does. That of a charge without a target stays 0."""
        ceilings = by_name(self._problem, mu_ceiling(self._problem, temperature, 0 * self._problem.target_values))
        return {name: abs(mu) + ceilings.get(name, 0.0) for name, mu in result.mu.items()}

    def _warmest(self, uncertainty: float) -> float:
        """A temperature whose energy is surely too high: one that was seen, or else by the slope at infinite T."""
        too_warm = (p.temperature for p in self._seen if p.energy > self._energy + 2 * uncertainty)
        seen = min(too_warm, default=self._hot.temperature)
        gap = self._hot.energy - self._energy - uncertainty
        return min(seen, 2 * self._problem.hamiltonian.variance_bound / gap) if gap > 0 else seen

    def _described(self, result: Result, ahead: _Point | None, infinite: bool = False) -> Result:
        """The result with the error of T, and with what that adds to every other error.

        `ahead` is a slightly colder state, which gives the slopes in T. Without it the search was cut short, and the
        answer may lie at any lower temperature, unless this result is the answer at `infinite` temperature.
        """
        problem, temperature, errors = self._problem, result.temperature, dict(result.errors)
        miss, messages = abs(result.energy - self._energy), list(result.messages)
        uncertainty, drop = errors["energy"] + miss, result.energy - ahead.energy if ahead else 0.0
        met, entropy_change = infinite or self._meets(result, 1.0), uncertainty / temperature
        if ahead and drop > uncertainty:
            # An estimate must hold even if the slope on the warmer side is only half as steep.
            share = (1 if self._engine.error_kind == "standard" else 2) * uncertainty / drop
            errors["temperature"] = share * (temperature / ahead.temperature - 1) * temperature
            moved = {name: share * abs(value - result.mu[name]) for name, value in ahead.mu.items()}
            mean_change = errors["temperature"] / temperature
        else:
            errors["temperature"] = max(temperature, self._warmest(uncertainty) - temperature)
            moved, mean_change = self._any_mu(result, temperature), 0.0 if infinite else 2.0
            if not (infinite or (ahead and met)):  # a colder state can have lost all this entropy
                entropy_change = max(entropy_change, result.entropy or 0.0)
            messages += ["T is poorly determined, as its error shows: the energy hardly changes with it."] * bool(ahead)
        if errors["mu"] is not None:
            errors["mu"] = {name: error + moved.get(name, 0.0) for name, error in errors["mu"].items()}
        if result.entropy is not None:
            errors["entropy"] += entropy_change
            errors["free_energy"] += (result.entropy + errors["entropy"]) * errors["temperature"]
        if not met:
            messages.append(f"⟨H⟩ is still {miss:.3g} from the energy asked. The errors allow for that.")
        errors["energy"] = uncertainty
        converged, shots = result.converged and met and (infinite or bool(ahead)), max(self._shots, result.shots)
        result = replace(result, converged=converged, errors=errors, messages=messages, shots=shots)
        return with_wider_observables(problem, result, lambda operator: mean_change * operator.spread)
