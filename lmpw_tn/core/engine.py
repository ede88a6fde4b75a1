"""A named backend for one problem: what it takes, when `auto` picks it, and its `Backend` at each temperature."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from ..operators.terms import Operator
from ..support import tables
from ..support.errors import InputError
from ..support.run import SILENT, Run
from .backend import Backend, Evaluation, GroundSolution
from .dynamics import Dynamics
from .options import Options
from .problem import Problem
from .state import State


class Reached(NamedTuple):
    """Where a cooling that aimed at an energy has ended."""

    backend: Backend
    """It holds the solution at that temperature."""
    colder: tuple[float, Evaluation] | None
    """A slightly lower temperature and the values there, or None if the cooling could not reach the energy."""


class Engine:
    """It keeps what its `Backend`s at all temperatures share. Its constructor refuses what it cannot take."""

    name: ClassVar[str]
    blas_threads: int | None = None
    """A limit that suits this backend's matrices, if there is one."""
    shortcuts: ClassVar[str] = "--tolerance, --time-limit"
    """The options that make a solve shorter."""
    ground_only: ClassVar[bool] = False
    """Whether it solves T = 0 whatever the temperature."""
    samples: ClassVar[bool] = False
    error_kind: ClassVar[str] = "estimate"
    """What its errors are: "rounding", an "estimate" that should cover the truth, or one "standard" error."""
    uses: ClassVar[tuple[str, ...]] = ()
    """The options of networks and of samplers that act on it, although it is neither."""
    knows_entropy: ClassVar[bool] = True
    holds_sharp: ClassVar[bool] = False
    """Whether it keeps to the sector `problem.sharp`."""
    takes_infinite: ClassVar[bool] = False
    moves_in_time: ClassVar[bool] = False
    takes_any_size: ClassVar[bool] = False
    """Whether `auto` asks for its time on systems that are too large to list their states."""
    solves_ground: ClassVar[bool] = True
    """Whether a search for an energy may ask it, or the usual backend, for the ground state."""
    neutral_details: ClassVar[dict[str, Any]] = {}
    """The keys of `details` that only it gives, with the values that say that it played no part."""
    own_state_members: ClassVar[tuple[str, ...]] = ()
    """The methods and attributes that the states of other backends lack, or give in another form."""
    notes: tuple[str, ...] = ()
    """Messages for every result of this engine."""

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        self.problem = problem
        self.options = options

    def proves_lower_bound(self, temperature: float) -> bool:
        """Whether its lower bound on the ground energy rests on whole spectra or closed forms, and on no iteration."""
        return self.error_kind == "rounding" and temperature >= 0

    @classmethod
    def takes(cls, problem: Problem, options: Options) -> bool:
        """Whether to name it when another backend refuses, and to let other backends rely on it."""
        return False

    @classmethod
    def preference(cls, problem: Problem, options: Options) -> float:
        """The usual backend of a problem has the highest. That of tn is 1 for every problem."""
        return 0.0

    @classmethod
    def seconds(cls, problem: Problem, options: Options) -> float:
        """About how long one core would take to reach the accuracy. It is infinite if `auto` should not count on it."""
        return math.inf

    @classmethod
    def seconds_to_keep(cls, problem: Problem) -> float:
        """`auto` leaves a problem with it, as the usual backend, if that should take no longer than this."""
        return 0.0

    @classmethod
    def check_size(cls, problem: Problem) -> None:
        """Refuse a problem that is over a limit whatever its sector, without working out any of its symmetries."""

    @classmethod
    def gives_circuit(cls, problem: Problem, options: Options) -> bool:
        """Whether the state of its result has a circuit."""
        return False

    @classmethod
    def has_network(cls, route: str | None) -> bool:
        """Whether the accuracy and the bond cap act on this route."""
        return False

    def thermal(self, temperature: float, run: Run) -> Backend:
        raise InputError(
            f"--backend {self.name} solves only the ground-state problem, so it has no thermal state to evaluate. "
            "Call solve with it, or make_backend with the backend exact."
        )

    def solving(self, temperature: float, run: Run) -> Backend:
        """The backend for a solve. An engine that has a way of its own to the optimal μ takes it here.

        The backend's `start` then gives that μ. Backends that hold rougher solutions are offered on the way.
        """
        return self.thermal(temperature, run)

    def states(self, temperature: float) -> Backend:
        """A backend for one who wants only the state that `conclude` gives at each μ, and no errors."""
        return self.thermal(temperature, SILENT)

    def precise_states(self, temperature: float) -> Backend:
        """The same, as precise as the first run that a solve would report."""
        return self.states(temperature)

    def ground(self, run: Run) -> GroundSolution:
        raise InputError(
            f"--backend {self.name} needs a temperature above 0. Give one, or --epsilon, or change the backend.",
            try_others=True,
        )

    def cool_to(self, energy: float, hottest: float, run: Run) -> Reached | None:
        """Cool at the targets until ⟨H⟩ has this energy, or give None if the engine cannot follow the targets.

        `hottest` is the energy of infinite temperature. Rougher answers are offered on the way.
        """
        return None

    @classmethod
    def binding(cls, problem: Problem, run: Run) -> dict[str, str]:
        """The bounds that the ranges of the problem reach, if the backend has a way of its own to them."""
        return {}

    @classmethod
    def dynamics(
        cls, hamiltonian: Operator, parts: Sequence[tuple[float, State]], options: Options, stationary: bool
    ) -> Dynamics:
        """The motion in real time of a mixture of states, if the backend `moves_in_time`."""
        raise NotImplementedError

    def prefers_ground(self, epsilon: float) -> bool:
        """Whether `ground` reaches this ε sooner than cooling does."""
        return False


def engine_named(name: str) -> type[Engine]:
    """The only way from one backend to another."""
    return tables.BACKENDS[name]


def automatic_backend(problem: Problem, options: Options) -> str:
    """The usual backend for this kind of problem, whatever time it takes."""
    return max(backends_for(problem), key=lambda name: engine_named(name).preference(problem, options))


def backends_for(problem: Problem) -> list[str]:
    names = [name for name in tables.BACKENDS if problem.sharp is None or engine_named(name).holds_sharp]
    return [name for name in names if problem.period is None or engine_named(name).takes_infinite]
