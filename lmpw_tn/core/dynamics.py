"""What a backend must do in real time, and the questions that it is asked. Time goes as exp(−iHt), with ħ = 1."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..operators.matrices import has_terms
from ..operators.terms import Operator, adjoint, combine
from ..support.run import Run
from .bases import Basis, graded_basis, plain_basis, richness, symmetric_basis
from .options import Options
from .product_state import ProductState
from .state import Root, State


@dataclass(frozen=True)
class Estimate:
    """Values with an error for each. Those that go by time have it as their first axis."""

    values: np.ndarray
    errors: np.ndarray
    obstacle: str | None = None
    """What keeps the errors above the accuracy, with the remedy, if anything does."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Among them is the "error_kind", unless the errors are those of rounding."""

    @classmethod
    def continued(cls, values: np.ndarray, errors: np.ndarray, times: int, widest: np.ndarray | float) -> Estimate:
        """From the values at the first few of so many times. The last of them stands for all later ones.

        No true value is larger than `widest`, which sets the errors of those.
        """
        held = np.concatenate([values, np.repeat(values[-1:], times - len(values), axis=0)])
        wide = np.abs(held) + widest
        wide[: len(values)] = np.minimum(errors, wide[: len(values)])
        return cls(held, wide)


@dataclass(frozen=True)
class Readout:
    """What an evolution records at each time: some means without their constants, and then a reduced state."""

    operators: Sequence[Operator]
    kept: Sequence[int]
    """The sites of the reduced state. There may be none."""
    rows: int

    @cached_property
    def units(self) -> np.ndarray:
        """The largest size that each quantity can have. The accuracy is a share of it."""
        return np.array([*(operator.spread for operator in self.operators), *[1.0] * self.rows**2])

    def read(self, state: State) -> np.ndarray:
        means = state.measure_all(self.operators) - [operator.constant for operator in self.operators]
        return np.concatenate([means, state.reduced(self.kept).ravel() if self.kept else []]).astype(complex)


@dataclass(frozen=True)
class Probe:
    """The spectrum of the modes Bₖ = Σⱼ phases[k, j] Bⱼ at the frequencies `omega`, with lines of this `width`."""

    operators: Sequence[Operator]
    phases: np.ndarray
    omega: np.ndarray
    width: float

    @cached_property
    def modes(self) -> list[Operator]:
        return [combine(zip(row.tolist(), self.operators, strict=True)) for row in self.phases]

    @cached_property
    def _typical_weight(self) -> float:
        return float(np.mean([operator.variance_bound for operator in self.operators]))

    @property
    def typical_line(self) -> float:
        """The peak if all the weight of a site lay in one line."""
        return self._typical_weight * float(self.line(np.zeros(())))

    def least_peak(self, bandwidth: float) -> float:
        """The accuracy is a share of this if the peak is lower, as it is for a conserved mode at T = 0."""
        return 0.01 * self._typical_weight / (bandwidth + self.width)

    def line(self, at: np.ndarray) -> np.ndarray:
        """The shape of a line of weight 1 at ω = 0."""
        return np.exp(-0.5 * (at / self.width) ** 2) / (np.sqrt(2 * np.pi) * self.width)


def norm_bound(operator: Operator) -> float:
    """A bound on the norm of any operator, Hermitian or not."""
    return abs(operator.terms.get((), 0.0)) + operator.spread


def correlation_unit(a: Operator, b: Operator) -> float:
    """The typical size of ⟨AB⟩, of which the accuracy is a share. The terms of a sum add as random steps."""
    return float(np.sqrt(np.prod([own.variance_bound + abs(own.terms.get((), 0.0)) ** 2 for own in (adjoint(a), b)])))


def common_basis(hamiltonian: Operator, state: State) -> Basis:
    """A basis with the charges of H. If possible it is one in which the state has few sectors."""
    if not has_terms(hamiltonian):
        return plain_basis(hamiltonian.space, hamiltonian.sites)
    frame = symmetric_basis([hamiltonian, state.parent]).frame if isinstance(state, ProductState) else state.own_frame
    own = graded_basis([hamiltonian], frame)
    return own if "U(1)" in own.symmetries else max(own, symmetric_basis([hamiltonian]), key=richness)


def roots_of(parts: Sequence[tuple[float, State]], frame: np.ndarray) -> Iterator[Root]:
    """The vectors of a mixture."""
    for weight, state in parts:
        for columns, replica in state.roots(frame):
            yield Root(columns if weight == 1 else np.sqrt(weight) * columns, replica)


class Dynamics(ABC):
    """A mixture of states under one Hamiltonian. Its constructor refuses what it cannot take.

    All times rise from 0, which is the first. Rougher answers are offered to the `run` on the way.
    """

    def __init__(
        self, hamiltonian: Operator, parts: Sequence[tuple[float, State]], options: Options, stationary: bool
    ) -> None:
        """`parts` are weights and states. They are `stationary` if they commute with the Hamiltonian."""
        self.hamiltonian, self.parts, self.options, self.stationary = hamiltonian, parts, options, stationary

    @abstractmethod
    def motion(self, readout: Readout, times: np.ndarray, run: Run) -> Estimate:
        """The quantities of the readout, as [time, quantity]."""

    @abstractmethod
    def correlation(self, a: Operator, b: Operator, times: np.ndarray, run: Run) -> Estimate:
        """Tr[ρ A(t) B] at each time."""

    @abstractmethod
    def spectrum(self, probe: Probe, run: Run) -> Estimate:
        """S(k, ω) of a stationary state, as [k, ω]. The accuracy is a share of its peak over all ω."""
