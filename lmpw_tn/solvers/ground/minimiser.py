"""What a chain of tensors must do to give ground states: sweeps of DMRG, and global searches."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...core.bases import Basis
from ...core.state import State
from ...operators.terms import Operator
from ...support.run import OTHER_BLOCKS, Run
from ...support.stored import Stored


@dataclass(frozen=True)
class Annealed(Stored):
    """A low state of definite charge, whose energy may be too high by `noise`."""

    STORED = ("sector", "chain", "energy", "noise")

    sector: int
    chain: Any
    energy: float
    noise: float


class Swept(NamedTuple):
    """After one sweep of DMRG. The energy includes the operator's constant."""

    chain: Any
    energy: float
    discarded: float
    capped: bool


Sweep = Callable[[Callable[[float], None]], Swept]
"""Each call goes on from the one before. Its argument hears the share of the sweep that is done."""


class Minimiser(ABC):
    """One operator on a chain. Its states have a `bond` and a `pack()`. A sector is a code of its basis."""

    sites: int
    coupling: float
    bandwidth: float
    spread: float
    mpo_bond: int
    max_bond: int
    finest_cutoff: float
    error_ratio = 10.0
    """The error should fall by this factor from stage to stage, whose cutoffs differ tenfold."""

    def can_stall(self, chain: Any) -> bool:
        """Whether a stage that ends in this state can have gained next to nothing, although much is left.

        That is so for a long correlation length, which such a state must have as its `correlation_length`.
        """
        return False

    def widening(self, chain: Any) -> float:
        """By this factor, the form of this state affords a larger bond than `max_bond` for the same work."""
        return 1.0

    def left_out(self, sector: int, chain: Any) -> int | None:
        """The sector that stands for the next higher total spin, if this state's form leaves those out of its own."""
        return None

    def cap_for(self, chain: Any) -> int:
        """The bond cap for states of this form."""
        return self.max_bond

    def largest_cap(self, chain: Any) -> int:
        """How far spare time may raise that cap, once this state has filled it."""
        return self.cap_for(chain)

    @abstractmethod
    def in_field(self, diagonal: np.ndarray) -> Minimiser:
        """The minimiser of this operator less Σⱼ diagonal[j], which goes by the user's sites and the basis's levels."""

    def in_field_near(self, diagonal: np.ndarray, best: Sequence[Any]) -> Minimiser:
        """The same, for a search whose answer should be like the `best` states so far."""
        return self.in_field(diagonal)

    @abstractmethod
    def start(self, start: Any) -> Any:
        """A state of this or another operator as a start, or a random one if it is a sector."""

    @abstractmethod
    def sweeps(self, chain: Any, cutoff: float, max_bond: int, random: bool) -> Sweep: ...

    @abstractmethod
    def anneal(self, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
        """The lowest state found by cooling, and those of other sectors that tie with it."""

    @abstractmethod
    def state(self, chain: Any, flipped: bool = False) -> State:
        """The state of these tensors. If it is `flipped`, every spin is reversed along Z."""

    @abstractmethod
    def unpack(self, packed: dict[str, Any]) -> Any:
        """The state that gave this `pack()`, or None if an earlier release gave it other blocks."""

    def restored(self, packed: dict[str, Any], run: Run) -> Any:
        """`unpack`, with a note if it fails."""
        if (chain := self.unpack(packed)) is None:
            run.note(OTHER_BLOCKS)
        return chain

    def search(self, purified: bool, effort: int, seed: int, run: Run) -> list[Annealed]:
        """`anneal`, unless a checkpoint has its result."""
        if (saved := run.load("annealed")) is not None:
            found = [Annealed.unpack(entry, chain=self.restored(entry["chain"], run)) for entry in saved]
            if all(state.chain is not None for state in found):
                return found
        found = self.anneal(purified, effort, seed, run)
        run.save("annealed", lambda: [state.pack() for state in found])
        return found


class Minimisers(Protocol):
    def __call__(self, operator: Operator, basis: Basis) -> Minimiser:
        """The operator conserves the charges of the basis."""


def field_key(field: np.ndarray) -> str:
    """Part of the checkpoint's key for work that holds only at this μ. It ignores differences in rounding."""
    return f"{zlib.crc32(' '.join(f'{value:.7g}' for value in field).encode()):08x}"
