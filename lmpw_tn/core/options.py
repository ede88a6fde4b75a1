"""The options of a solve, checked once. Their names are those of the command line."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..support import checks, tables
from ..support.errors import InputError, suggest
from .product_state import site_names

SCHEDULES = ("adaptive", "paper")
SAMPLINGS = ("grouped", "monte-carlo")
MIN_ACCURACY = 1e-10
MIN_TEMPERATURE = 1e-15
"""In units of H's largest coefficient."""
SAMPLED_ACCURACY = 1e-3
"""The default accuracy of a backend whose errors fall only as the root of its time."""
SPECTRUM_ACCURACY = 1e-2
"""The default error of a spectrum, as a share of its peak."""


class _Default(float):
    """A number that no user has given."""


def default(value: float) -> float:
    """The same number, marked as one that no user has given."""
    return _Default(value)


@dataclass(frozen=True, kw_only=True)
class Options:
    temperature: float | None = None
    temperatures: Sequence[float] | None = None
    epsilon: float | None = None
    energy: float | None = None
    initial: str | None = None
    """A product state, whose energy and conserved charges are the targets."""
    schedule: str = "adaptive"
    sharp: Sequence[str] | None = None
    backend: Any = "auto"
    """A name, or a callable (problem, temperature) that returns a `Backend`."""
    method: str = "auto"
    tolerance: float | None = None
    max_iterations: int | None = None
    step_size: float | None = None
    momentum: float | None = None
    initial_mu: Mapping[str, float] | Sequence[float] | None = None
    warm_start: bool = False
    accuracy: float = _Default(1e-4)
    max_bond: int | None = None
    threads: int | None = None
    time_limit: float | None = None
    shots: int | None = None
    hessian_shots: int | None = None
    precision: float | None = None
    confidence: float | None = None
    sampling: str | None = None
    preparation: Any = None
    """A name, or a `Preparation`."""
    sampler: Any = None
    """A Qiskit `SamplerV2`."""
    layers: int | None = None
    noise: float | None = None
    mitigate: bool | None = None
    seed: int | None = None
    certify: bool | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Options:
        """None stands for an option's default."""
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise InputError(f"{name!r} is not an option. {suggest(name, known)}")
        return cls(**{name: value for name, value in keywords.items() if value is not None})

    def __post_init__(self) -> None:
        for name, value in self._checked().items():
            object.__setattr__(self, name, value)
        if self.temperature is not None and self.temperature < 0:
            raise InputError(
                f"temperature = {self.temperature} is negative. Give one above 0, or 0 for the ground state."
            )
        if self.epsilon is not None and (self.temperature is not None or self.temperatures):
            raise InputError(
                f"both a temperature ({self.temperatures or self.temperature}) and epsilon "
                f"({self.epsilon}) are given, but epsilon chooses the temperature. Keep one of them."
            )
        for name in ("temperature", "temperatures", "epsilon") if self.energy is not None else ():
            if getattr(self, name) not in (None, []):
                raise InputError(
                    f"both {name} ({getattr(self, name)}) and energy ({self.energy}) are given, but the energy "
                    "chooses the temperature. Keep one of them."
                )
        for name in ("temperature", "temperatures", "epsilon", "energy") if self.initial is not None else ():
            if getattr(self, name) not in (None, []):
                raise InputError(
                    f"both {name} ({getattr(self, name)}) and initial ({self.initial:.40}) are given, but the initial "
                    "state sets the energy, and so the temperature. Keep one of them."
                )
        if self.temperatures and self.temperature == 0:
            raise InputError("temperatures give a thermal curve, so temperature = 0 cannot join them. Drop one.")
        for name in ("momentum", "confidence", "noise"):
            if not 0 <= (value := getattr(self, name) or 0) < 1:
                raise InputError(f"{name} = {value} is out of range. Give a number from 0 to below 1.")
        if self.shots is not None and self.precision is not None:
            raise InputError("shots and precision both set the number of samples. Keep one of them.")
        if self.accuracy < MIN_ACCURACY:
            raise InputError(
                f"accuracy = {self.accuracy} is below what double precision lets a network reach. "
                f"Give at least {MIN_ACCURACY}."
            )
        if self.warm_start and self.initial_mu is not None:
            raise InputError("warm_start and initial_mu both set the starting μ. Keep one of them.")

    @property
    def gives_accuracy(self) -> bool:
        return not isinstance(self.accuracy, _Default)

    @property
    def sampled_accuracy(self) -> float:
        """The accuracy of a method whose errors fall only as the root of its time."""
        return self.accuracy if self.gives_accuracy else max(float(self.accuracy), SAMPLED_ACCURACY)

    @property
    def needs_thermal_state(self) -> bool:
        """False if the ground state answers these options."""
        adaptive = self.epsilon is not None and self.method == "auto" and self.schedule != "paper"
        return self.temperature != 0 and not adaptive

    def check_scale(self, coupling: float) -> None:
        """Temperatures and ε are in the units of H, whose largest coefficient is `coupling`."""
        given = [("temperature", t) for t in (self.temperature, *(self.temperatures or ()))]
        for name, value in (*given, ("epsilon", self.epsilon)):
            if value and value < max(MIN_TEMPERATURE * coupling, 1e-100):
                raise InputError(
                    f"{name} = {value} is lost in rounding beside H's largest coefficient, {coupling:g}. "
                    "Give both in the same unit, or use --temperature 0."
                )

    def _checked(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if not isinstance(value, _Default | None)}
        rules: dict[str, Any] = {
            **dict.fromkeys(("temperature", "energy", "momentum", "confidence", "noise"), checks.finite),
            **dict.fromkeys(
                ("epsilon", "tolerance", "step_size", "accuracy", "precision", "time_limit"), checks.positive
            ),
            **dict.fromkeys(("max_bond", "threads", "shots", "hessian_shots", "layers"), _count),
            **dict.fromkeys(("max_iterations", "seed"), lambda name, v: checks.integer(name, v, 0)),
            "schedule": lambda name, v: checks.choice(name, v, SCHEDULES),
            "method": lambda name, v: checks.choice(name, v, list(tables.METHODS)),
            "backend": lambda name, v: v if callable(v) else _named(name, v, tables.BACKENDS),
            "sampling": lambda name, v: checks.choice(name, v, SAMPLINGS),
            "preparation": lambda name, v: v if hasattr(v, "prepare") else _named(name, v, tables.PREPARATIONS),
            "warm_start": checks.flag,
            **dict.fromkeys(("mitigate", "certify"), lambda name, v: checks.flag(name, v) or None),
            "temperatures": _temperatures,
            "sharp": _names,
            "initial": lambda _, value: " ".join(site_names(value)),
            "initial_mu": _potentials,
        }
        return {name: rules[name](name, value) for name, value in given.items() if name in rules}

    def to_dict(self) -> dict[str, Any]:
        """The options that are set, as JSON values. An object stands as its name."""
        plain = (str, int, float, bool, list, dict)
        given = {name: value for name, value in vars(self).items() if value is not None}
        objects = {name: value for name, value in given.items() if not isinstance(value, plain)}
        return given | {name: getattr(thing, "__name__", type(thing).__name__) for name, thing in objects.items()}


def _named(name: str, value: object, table: tables.Table) -> str:
    return checks.choice(name, value, ["auto", *table])


def _count(name: str, value: object) -> int:
    return checks.integer(name, value, 1)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return value.replace(",", " ").split()
    return list(value) if isinstance(value, list | tuple) else np.ravel(value).tolist()


def _names(name: str, values: Any) -> list[str] | None:
    listed = [part.strip() for part in values.split(",") if part.strip()] if isinstance(values, str) else values
    if not isinstance(listed, list | tuple | set) or not all(isinstance(entry, str) for entry in listed):
        raise InputError(f'{name} = {values!r:.60} does not name charges. Write it as ["N", "Z"], or --{name} N,Z.')
    return sorted(set(listed)) or None


def _temperatures(name: str, values: Any) -> list[float]:
    return sorted({checks.positive(f"an entry of {name}", value) for value in _listed(values)}, reverse=True)


def _potentials(name: str, values: Any) -> dict[str, float] | list[float]:
    if isinstance(values, str) and "=" in values:
        values = {key.strip(): value for key, _, value in (part.partition("=") for part in values.split(","))}
    if isinstance(values, Mapping):
        return {str(key): checks.finite(f"{name} {key}", value) for key, value in values.items()}
    return [checks.finite(f"an entry of {name}", value) for value in _listed(values)]
