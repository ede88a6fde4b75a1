"""One problem on several backends, and whether they agree within their errors."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..core.options import Options
from ..core.problem import Problem
from ..core.result import RESULT_FORMAT, Result, misses
from ..pipeline.routing import engine_class, make_engine
from ..pipeline.solve import check_problem, solve_problem
from ..pipeline.unused import unused_messages, unused_options
from ..support import checks, tables
from ..support.errors import InputError
from ..support.progress import Report
from ..support.run import SILENT, Run

SIGMAS = 3.0


@dataclass(frozen=True)
class Comparison:
    results: dict[str, Result]
    disagreements: list[str]

    @property
    def agree(self) -> bool:
        return not self.disagreements

    def to_dict(self) -> dict[str, Any]:
        results = {name: result.to_dict() for name, result in self.results.items()}
        return {"format": RESULT_FORMAT, "agree": self.agree, "disagreements": self.disagreements, "results": results}


def compare(
    problem: Problem,
    backends: Sequence[str] | str | None = None,
    *,
    progress: Report | None = None,
    **options: Any,
) -> Comparison:
    """Solve one problem on several backends, and check that they agree within their errors.

    Parameters:
        problem: The `Problem` to solve.
        backends: Their names, as a list or with commas between. The default is exact, tn and hqc.
        progress: A function that receives each message and the fraction that is done.
        options: Those of `solve`, which all the backends get.

    It returns an object with the `results` by backend, the flag `agree`, and the `disagreements` in words.

    >>> lt.compare(lt.heisenberg(4, targets={"Z": 1}), "exact,tn", temperature=1).agree
    True
    """
    check_problem(problem)
    if backends is None:
        backends = ("exact", "tn") if options.get("sharp") else ("exact", "tn", "hqc")
    listed = backends.replace(",", " ").split() if isinstance(backends, str) else backends
    names = list(
        dict.fromkeys(checks.choice("an entry of backends", name, ["auto", *tables.BACKENDS]) for name in listed)
    )
    if len(names) < 2:
        raise InputError(f"backends = {backends!r} leaves nothing to compare. Give two or more, as in exact,tn.")
    methods = {name: {"method": None} if engine_class(name).ground_only else {} for name in names}
    settings = {name: Options.from_keywords(options | {"backend": name} | methods[name]) for name in names}
    for chosen in settings.values():  # a backend that cannot take the problem refuses before the others spend time
        make_engine(problem, chosen, SILENT)
    results = {}
    for name in names:
        run = Run(progress and (lambda message, fraction, name=name: progress(f"{name}: {message}", fraction)))  # type: ignore[misc]
        results[name] = solve_problem(problem, settings[name], run, shared=options)
    unused = [unused_options(settings[name], result) for name, result in results.items()]
    results[names[0]].messages += unused_messages({k: v for k, v in unused[0].items() if all(k in u for u in unused)})
    scale = problem.energy_scale
    pairs = itertools.combinations(names, 2)
    return Comparison(
        results, [f"{a} and {b}: {fault}" for a, b in pairs for fault in _faults(results[a], results[b], scale)]
    )


def _sigmas(result: Result) -> float:
    """How many of its errors a result may be off."""
    return SIGMAS if result.shots or result.details.get("error_kind") == "standard" else 1.0


def margin(result: Result) -> float:
    """How far the paper's output value may lie from the constrained energy at this temperature."""
    if not result.shots:
        return _sigmas(result) * result.errors["energy"]
    residuals = {name: abs(value) for name, value in misses(result).items()}
    variance = result.errors["energy"] ** 2 + sum(
        (result.mu[name] * result.errors["charges"][name]) ** 2 for name in residuals
    )
    return SIGMAS * variance**0.5 + abs(result.temperature) * sum(residuals.values())


def _faults(a: Result, b: Result, scale: float) -> list[str]:
    """μ is not judged: on a plateau or a boundary it is not unique."""
    slack = 1e-9 * (scale + abs(a.energy))
    if "energy" in a.options:
        gap = abs(a.temperature - b.temperature)
        room = sum(_sigmas(result) * result.errors["temperature"] for result in (a, b))
        return [] if gap <= room else [f"their temperatures differ by {gap:.3g}, but their errors allow {room:.3g}"]
    if a.temperature != b.temperature:
        low = max(a.ground_energy_bounds[0], b.ground_energy_bounds[0])
        high = min(a.ground_energy_bounds[1], b.ground_energy_bounds[1])
        return [] if low <= high + slack else [f"their bounds on the ground energy are {low - high:.3g} apart"]
    gaps = {"energies": (abs(a.lmpw_estimate - b.lmpw_estimate), margin(a) + margin(b))}
    if a.free_energy is not None and b.free_energy is not None:
        room = sum(_sigmas(result) * result.errors["free_energy"] for result in (a, b))
        gaps["free energies"] = (abs(a.free_energy - b.free_energy), room)
    return [
        f"their {what} differ by {gap:.3g}, but their errors allow {room:.3g}"
        for what, (gap, room) in gaps.items()
        if gap > room + slack
    ]
