"""The work in a checkpoint of an earlier format, rewritten as the solvers now store it.

Only this file knows those formats. It keeps what is still valid, and leaves a note about what must be done again.
"""

from __future__ import annotations

import math
import re
from typing import Any

from ..core.problem import Problem
from ..operators.periodic import span
from ..support.run import BEFORE_QMC, USUAL_BACKEND

_REDONE = (
    "the checkpoint is from an earlier release. Its states were reused where possible, and the rest was done again."
)
_RUN = re.compile(r"(.*?)level (\S+) bond \d+/")
_SECTOR = re.compile(r"(?!.*search \d+ ).*sector [^/]*/(stage \d+|dmrg)")
_DESCENT = re.compile(r"(.*?)((?:descent|plane) [^/]*)/(?:stage \d+|dmrg)")
_GROUND = ("/annealed", "/dmrg", "/reached")


def migrated(values: dict[str, Any], problem: Problem, version: int) -> dict[str, Any]:
    """The entries of a checkpoint of this problem and this format, by their keys."""
    values = values if version >= 5 else _in_format_5(values, problem)
    return values | {key: True for key, since in ((USUAL_BACKEND, 6), (BEFORE_QMC, 7)) if version < since}


def _in_format_5(values: dict[str, Any], problem: Problem) -> dict[str, Any]:
    kept: dict[str, Any] = {}
    sites, others = _ring_sites(problem), {}
    for key, value in values.items():
        if key.endswith("/cooling") and (run := _RUN.match(key)):
            kept[key], kept[f"{run[0]}other steps"] = _cooling(value, sites), True
            kept[f"{run[1]}ladder"] = min(float(run[2]), kept.get(f"{run[1]}ladder", math.inf))
        elif _SECTOR.fullmatch(key):  # format 1 has only the latest stage, which now serves as the first
            kept[key.removesuffix("dmrg") + "stage 0" if key.endswith("dmrg") else key] = value
        elif descent := _DESCENT.fullmatch(key):  # its μ was not stored, but its state is still a plane
            kept.setdefault(f"{descent[1]}known states", {})[descent[2]] = value["chain"]
        elif not (key.endswith(_GROUND) or "/stage " in key or (problem.cell and key.endswith("/ascent"))):
            others[key] = value
    notes = {"notes": [*others.get("notes", ()), _REDONE]} if len(others) < len(values) else {}
    return others | kept | notes


def _ring_sites(problem: Problem) -> int:
    """The totals of an infinite chain were those of a ring with this many sites."""
    if problem.cell is None:
        return 1
    longest = max(map(span, [problem.hamiltonian, *problem.charges.values()]))
    return 4 * problem.cell * math.ceil(max(48, 2 * longest + 1) / (4 * problem.cell))


def _cooling(old: dict[str, Any], sites: int) -> dict[str, Any]:
    """The old path has a tilt for each step, but not their β. Format 1 also lacks the slope and some weights."""

    def per_site(values: dict[str, Any], *keys: str) -> dict[str, Any]:
        return values | {key: values[key] / sites for key in keys if key in values}

    state = per_site(old["state"], "log_partition", "discarded", "last_discarded")
    readings = [
        {"discarded": state["discarded"]}
        | per_site(reading, "energy", "discarded")
        | {"moments": per_site(reading["moments"], "means", "covariance", "log_partition")}
        for reading in old["readings"]
    ]
    beta, trail, slope = state["beta"], [], old.get("slope")
    if len(old["path"]):
        tilt = old["path"][-1]
        slope = (tilt - old["path"][0]) / beta if slope is None else slope
        trail = [(beta / 2, tilt - slope * beta / 2), (beta, tilt)]
    steering = {"trail": trail, "slope": slope, "strayed_at": old.get("strayed_at")}
    return {"request": old["request"], "state": state, "readings": readings, **steering}
