"""A state that is known by its Markov chains. It runs them further when it is measured."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..core.engine import automatic_backend, engine_named
from ..core.options import Options
from ..core.problem import Problem
from ..core.remade_state import RemadeState
from ..core.state import State, checked_letter, letter_matrix, wave_vectors
from ..operators.frames import in_frame
from ..operators.terms import Operator, check_dense
from ..support import costs, limits
from ..support.clock import check_time
from ..support.run import SILENT
from .chains import Chains, Sampler
from .chart import multiple_of
from .model import Model, in_own_frame
from .observables import Measured, Observer
from .signs import SignError
from .station import SHORTEST_BLOCK, Surveyor
from .survey import Recipe

_MODES_AT_ONCE = 2**22
"""Wave vectors are measured in groups that have this many phases."""


class QmcState(RemadeState):
    """The thermal state of a recipe.

    `means` and `errors` are those that the solve found for the model's operators. What the chains cannot measure goes
    to chains in the user's own axes if those have no signs, and otherwise to another backend.
    """

    kind = "qmc"

    def __init__(
        self, recipe: Recipe, means: np.ndarray, errors: np.ndarray, field_error: float, accuracy: float
    ) -> None:
        """The error of μ can move any observable by `field_error` standard deviations.

        Another backend that stands in aims at this `accuracy`.
        """
        self._recipe, self._model = recipe, recipe.sampler.model
        self._means, self._errors, self._field_error, self._accuracy = means, errors, field_error, accuracy
        self._set_sites(self._model.hamiltonian.sites, self._model.hamiltonian.space)
        self.error_of = lambda operator: float(self._estimates([operator])[1, 0])

    @cached_property
    def observer(self) -> Observer:
        return Observer(self._recipe)

    @property
    def _doubts(self) -> np.ndarray:
        return self._errors[1 : 1 + self._model.generators]

    def measure_all(self, operators: Sequence[Operator]) -> np.ndarray:
        return self._estimates(operators, errors=False)[0]

    def _estimates(self, operators: Sequence[Operator], errors: bool = True) -> np.ndarray:
        """The means and the errors, as two rows. Without `errors`, another backend is spared the work of its own."""
        found, sampled = np.zeros((2, len(operators))), {}
        for index, operator in enumerate(operators):
            own = self._visible(operator)
            if (known := self._known(own)) is not None:
                found[:, index] = known[0] + operator.constant, known[1]
            elif all(map(self.observer.way, own.terms)):
                sampled[index] = own
            else:
                found[:, index] = self._from_others(operator, own, errors)
        measured = self.observer.measure(term for own in sampled.values() for term in own.terms)
        for index, own in sampled.items():
            parts = [(value.real, measured[term]) for term, value in own.terms.items() if term in measured]
            found[:, index] = Measured.total(parts).with_error(self._doubts) if parts else 0.0
            found[0, index] += own.constant
        return found

    def _visible(self, operator: Operator) -> Operator:
        """The operator in the model's frame, without the terms on one site that symmetry or rounding makes 0."""
        own, floor = in_own_frame(operator, self._model.frame), 1e-13 * operator.coupling
        terms = {term: value for term, value in own.terms.items() if not term or abs(value) > floor}
        return own.with_terms({t: v for t, v in terms.items() if len(t) != 1 or self.observer.way(t) != "zero"})

    def _known(self, operator: Operator) -> tuple[float, float] | None:
        """The mean without the constant and its error, if this is a multiple of an operator that the solve sampled."""
        for other, mean, error in zip(self._model.operators, self._means, self._errors, strict=False):
            if abs(len(other.terms) - len(operator.terms)) <= 1 and (factor := multiple_of(operator, other)):
                return factor * mean, abs(factor) * error
        return None

    def _from_others(self, operator: Operator, own: Operator, errors: bool) -> tuple[float, float]:
        chains = self._in_user_axes
        other = chains if chains and all(map(chains.observer.way, operator.terms)) else self._stand_in
        error = other.error_of(operator) if errors and other.error_of else 0.0
        return other.measure(operator), error + self._field_error * own.variance_bound**0.5

    def _turned_back(self, operator: Operator) -> Operator:
        return in_own_frame(operator, self._model.frame.conj().swapaxes(-1, -2))

    @cached_property
    def _in_user_axes(self) -> QmcState | None:
        """The same state from chains that are quantised along the user's Z, unless those are its own or have signs."""
        recipe, identity, none = self._recipe, np.eye(self.space.widest), np.zeros(0)
        if (self._model.frame == identity).all():
            return None
        model = Model(identity, [self._turned_back(self._model.generator(recipe.fields))], 0)
        try:
            model.check(none)
        except SignError:
            return None
        sampler = Sampler(model, recipe.sampler.seed, recipe.sampler.threads)
        chains, surveyor = (
            sampler.annealed(recipe.beta, none, check_time),
            Surveyor(sampler, lambda _: None, costs.PATIENCE),
        )
        if (station := surveyor.settled(chains, recipe.beta, None, none, SHORTEST_BLOCK)).gave_up:
            return None
        lengths = station.length, max(station.length, recipe.lengths[1])
        return QmcState(
            replace(recipe, sampler=sampler, chains=station.chains, fields=none, lengths=lengths),
            none,
            none,
            0.0,
            self._accuracy,
        )

    @cached_property
    def _stand_in(self) -> State:
        """The same state from the backend that is usual for it."""
        problem, temperature = (
            Problem(self._turned_back(self._model.generator(self._recipe.fields))),
            1 / self._recipe.beta,
        )
        options = Options(temperature=temperature, accuracy=self._accuracy)
        name = "exact" if problem.fits(limits.MAX_DENSE_DIMENSION // 4) else automatic_backend(problem, options)
        backend = engine_named(name)(problem, options).solving(temperature, SILENT)
        found = backend.conclude(backend.evaluate(np.zeros(0)))
        assert found.state is not None
        if not found.accurate:
            warnings.warn(
                f"qmc cannot measure this, and the backend {name}, which stands in, is not accurate here: "
                f"{' '.join(found.messages)} state.estimate gives the error.",
                stacklevel=2,
            )
        found.state.error_of, found.state.positions = found.error_of, self.positions
        return found.state

    def correlation_errors(
        self, first: str = "Z", second: str | None = None, *, site: int = 0, connected: bool = False
    ) -> np.ndarray:
        """The standard errors of `correlation` with the same arguments."""
        a, b, j = checked_letter(first), checked_letter(second or first), self._site("site", site)
        pairs = [self._observable(f"0.5 {a}{j} {b}{k} + 0.5 {b}{k} {a}{j}") for k in range(self.sites)]
        if connected:  # the product of the two means is linearised
            own, others = self._observable(f"{a}{j}"), [self._observable(f"{b}{k}") for k in range(self.sites)]
            mean, means = self.measure(own), self.measure_all(others).tolist()
            pairs = [pair - mean * other - m * own for pair, other, m in zip(pairs, others, means, strict=True)]
        return self._estimates(pairs)[1]

    def structure_factor(self, letter: str, k: Any) -> Any:
        return self._structure_factor(letter, k, 0)

    def structure_factor_errors(self, letter: str, k: Any) -> Any:
        """The standard errors of `structure_factor` with the same arguments."""
        return self._structure_factor(letter, k, 1)

    def _structure_factor(self, letter: str, k: Any, row: int) -> Any:
        positions = np.arange(self.sites)[:, None] if self.positions is None else self.positions
        vectors, letter = wave_vectors(k, positions.shape[1]), checked_letter(letter)
        flat, found = vectors.reshape(-1, positions.shape[1]), []
        matrices = in_frame(self.space.tiled(partial(letter_matrix, letter), self.sites), self._model.frame)
        for group in np.array_split(flat, 1 + len(flat) * self.sites // _MODES_AT_ONCE):
            phases = np.exp(1j * positions @ group.T) / self.sites**0.5
            if (modes := self.observer.squared_modes(matrices / self.sites**0.5, phases * self.sites**0.5)) is None:
                found += [self._estimates([self._squared_mode(letter, own)], bool(row))[row] for own in phases.T]
            else:
                found.append(modes.with_error(self._doubts)[row])
        values = np.concatenate(found)
        return values.reshape(vectors.shape[:-1]) if vectors.ndim > 1 else float(values[0])

    def _squared_mode(self, letter: str, phases: np.ndarray) -> Operator:
        limits.check_terms(self.sites**2 // 2)
        weights = np.outer(phases, phases.conj()).real
        pairs = ((i, j) for j in range(self.sites) for i in range(j + 1))
        return self._observable(
            " ".join(f"{weights[i, j] * (1 + (i < j)):+.17g} {letter}{i} {letter}{j}" for i, j in pairs)
        )

    def _reduced(self, kept: list[int]) -> np.ndarray:
        return super()._reduced(kept) if len(kept) <= 2 and self.space.widest <= 8 else self._stand_in.reduced(kept)

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.space)
        return self._stand_in.to_numpy()

    def pack(self) -> dict[str, Any]:
        recipe = self._recipe
        numbers = {"seed": recipe.sampler.seed, "beta": recipe.beta, "lengths": list(recipe.lengths)}
        found = {
            "fields": recipe.fields,
            "means": self._means,
            "errors": self._errors,
            "field_error": self._field_error,
            "accuracy": self._accuracy,
        }
        return {"model": self._model.pack(), "chains": recipe.chains.pack(), **numbers, **found}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> QmcState:
        sampler = Sampler(Model.unpack(packed["model"]), packed["seed"], None)
        chains = Chains.unpack(packed["chains"], sampler)
        recipe = Recipe(sampler, chains, packed["beta"], packed["fields"], tuple(packed["lengths"]))
        return cls(recipe, packed["means"], packed["errors"], packed["field_error"], packed["accuracy"])
