"""The series in a result that its table and its figure both show."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .result import Result

_FEW_CHARGES = 24
_SMALLEST_FAMILY = 4


def varying_names(result: Result) -> list[str]:
    """The charges that have a susceptibility in some row of the curve."""
    return list(dict.fromkeys(name for row in result.curve or () for name in row["susceptibility"]))


def free_names(result: Result) -> list[str]:
    """The charges of the curve that have no target, and that are not 0 by symmetry."""
    rows, targets = result.curve or (), result.problem.get("targets", {})
    return list(dict.fromkeys(n for row in rows for n, value in row["charges"].items() if value and n not in targets))


def curve_names(result: Result, most: int) -> tuple[list[str], list[str], list[str]]:
    """The charges whose μ, whose mean and whose susceptibility are worth showing along the curve."""
    targets, varying = result.problem.get("targets", {}), varying_names(result)
    held, free = [name for name in varying if name in targets], free_names(result)
    known = [n for n in varying if any(own_susceptibility(row, n)[0] is not None for row in result.curve or ())]
    return held[:most], free[:most], sorted(known, key=lambda name: name not in held + free)[:most]


def own_susceptibility(row: Mapping[str, Any], name: str) -> tuple[float | None, float | None]:
    """With its error. Either is None where it is not known."""
    values, errors = row["susceptibility"], row["errors"].get("susceptibility") or {}
    return values.get(name, {}).get(name), errors.get(name, {}).get(name)


def charge_families(result: Result) -> list[tuple[str, list[str]]]:
    """Of many charges: those whose names differ only in their numbers, under a name with # for each number."""
    if len(result.charges) <= _FEW_CHARGES:
        return []
    targets, found = result.problem.get("targets", {}), defaultdict[tuple[str, bool], list[str]](list)
    for name in result.charges:
        found[re.sub(r"[0-9]+", "#", name), name in targets].append(name)
    return [(stem, names) for (stem, _), names in found.items() if len(names) >= _SMALLEST_FAMILY]
