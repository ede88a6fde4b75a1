"""From the options to an engine, and the advice when one refuses the problem."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..core.backend import Backend
from ..core.engine import Engine, backends_for, engine_named
from ..core.options import Options
from ..core.problem import Problem
from ..support import limits, tables
from ..support.errors import InputError
from ..support.run import Run
from .choice import fastest_backend
from .infinite import with_densities
from .sharp import in_sector

_GROUND = Options(temperature=0)


class CustomEngine(Engine):
    """A user's own backend."""

    name = "custom"
    knows_entropy = False

    @classmethod
    def gives_circuit(cls, problem: Problem, options: Options) -> bool:
        """Its state may have one."""
        return True

    def thermal(self, temperature: float, run: Run) -> Backend:
        return self.options.backend(self.problem, temperature)


def engine_class(backend: object) -> type[Engine]:
    """Of a name or a user's own backend. `auto` is none of them yet."""
    return engine_named(backend) if isinstance(backend, str) and backend in tables.BACKENDS else CustomEngine


def make_engine(problem: Problem, options: Options, run: Run) -> Engine:
    """With sharp charges, the engine's problem is the one that is left in their sector."""
    options.check_scale(problem.hamiltonian.coupling)
    problem = with_densities(problem)
    if problem.period and options.sharp:
        raise InputError("--sharp needs a finite system. In an infinite one, ensembles agree: leave it out.")
    if options.sharp and options.backend in ("auto", "tn") and not problem.fits(limits.MAX_LISTED_STATES):
        with naming_other_backends(problem, options, "tn"):  # finding the sector of a huge H takes seconds
            engine_named("tn").check_size(problem)
    problem = in_sector(problem, options.sharp) if options.sharp else problem
    chosen = engine_class(fastest_backend(problem, options, run) if options.backend == "auto" else options.backend)
    with naming_other_backends(problem, options, chosen.name):
        if problem.sharp and not chosen.holds_sharp:
            raise InputError(
                f"--backend {chosen.name} holds targets on average only, not with --sharp.", try_others=True
            )
        if problem.period and not chosen.takes_infinite:
            raise InputError(f"--backend {chosen.name} cannot take an infinite system.", try_others=True)
        return chosen(problem, options, run)


def with_circuit(problem: Problem, options: Options) -> Options:
    """The options of a solve whose circuit is asked for. One that would end without a circuit is refused here."""
    if options.backend == "auto" and not options.sharp and engine_named("stabilizer").takes(problem, options):
        return replace(options, backend="stabilizer")
    if options.backend == "auto" or not engine_class(options.backend).gives_circuit(problem, options):
        code = ", or --backend stabilizer" * engine_named("stabilizer").takes(problem, options)
        raise InputError(f"this solve gives no circuit for --circuit. Use --backend hqc --preparation compiled{code}.")
    return options


def _other_backends(problem: Problem, options: Options, refused: str) -> str:
    def able(options: Options) -> list[str]:
        engines = (engine_named(name) for name in backends_for(problem))
        return [kind.name for kind in engines if (kind.holds_sharp or not sharp) and kind.takes(problem, options)]

    at_zero, sharp = engine_class(refused).ground_only, options.sharp
    others = [name for name in able(_GROUND if at_zero else options) if name != refused]
    advice = [f"This problem runs with --backend {' or '.join(others)}{', at --temperature 0' * at_zero}."]
    advice *= bool(others)
    if options.needs_thermal_state and (cold := [name for name in able(_GROUND) if name not in others]):
        advice.append(f"Its ground state comes from --backend {' or '.join(cold)} --temperature 0.")
    return " ".join(advice) or "No other backend takes this problem: use fewer sites, or fewer and shorter terms."


@contextmanager
def naming_other_backends(problem: Problem, options: Options, chosen: str) -> Iterator[None]:
    """Complete a refusal by the `chosen` backend with those that take the problem."""
    try:
        yield
    except InputError as error:
        if not error.try_others:
            raise
        raise type(error)(f"{error} {_other_backends(problem, options, chosen)}") from None
