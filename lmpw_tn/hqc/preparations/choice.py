"""The preparation that the options choose, and the advice when it cannot serve."""

from __future__ import annotations

from ...core.engine import automatic_backend
from ...core.options import Options
from ...core.problem import Problem
from ...support import tables
from ...support.errors import InputError
from .base import CustomPreparer, Preparer

_DENSE_SITES = 8
"""Up to here Aer runs a density matrix sooner than anything else."""


def chosen_preparation(problem: Problem, options: Options) -> type[Preparer]:
    if hasattr(options.preparation, "prepare"):
        return CustomPreparer
    name, needs_gates = options.preparation or "auto", options.sampler is not None or bool(options.noise)
    classical = "exact" if problem.sites <= _DENSE_SITES else automatic_backend(problem, Options())
    order = sorted(tables.PREPARATIONS.values(), key=lambda kind: not kind.suits(problem, needs_gates, classical))
    if name == "auto":
        chosen = next((kind for kind in order if _obstacle(kind, problem, needs_gates) is None), order[0])
    else:
        chosen = tables.PREPARATIONS[name]
    if (error := _obstacle(chosen, problem, needs_gates)) is None:
        return chosen
    for gates, condition in ((needs_gates, ""), (False, " without a sampler or noise")):
        if able := [kind.name for kind in order if _obstacle(kind, problem, gates) is None]:
            raise type(error)(f"{error} Use --preparation {' or '.join(able)}{condition}.")
    raise type(error)(f"{error} No other preparation of hqc serves.", try_others=True)


def _obstacle(kind: type[Preparer], problem: Problem, needs_gates: bool) -> InputError | None:
    if needs_gates and not kind.made_of_gates:
        return InputError(f"preparation = {kind.name!r} loads a state into Aer, so it takes no sampler or noise.")
    return kind.obstacle(problem)
