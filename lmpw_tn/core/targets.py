"""Targets as users write them: a value, a measured value with its error, or a range."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from ..support import checks
from ..support.errors import InputError, suggest

Bounds = dict[str, float]
"""Under "min", "max" or both."""


def checked_targets(
    targets: object, charges: Collection[str]
) -> tuple[dict[str, float], dict[str, Bounds], dict[str, float]]:
    """The values, the ranges and the errors of the measured values, each in the order of the charges."""
    found: dict[str, Any] = {}
    for written, value in checks.table("targets", targets, "X = 1.0").items():
        name = checks.known_name(written, charges)
        if name is None:
            raise InputError(f"the target {written!r} belongs to no charge. {suggest(written, charges)}")
        if name in found:
            raise InputError(f"the target {name!r} is given twice, in different letter case. Keep one.")
        found[name] = _table(name, value) if isinstance(value, Mapping) else {"value": _value(name, value)}
    ordered = {name: found[name] for name in charges if name in found}
    values, errors = ({n: own[key] for n, own in ordered.items() if key in own} for key in ("value", "error"))
    return values, {name: own for name, own in ordered.items() if name not in values}, errors


def _value(name: str, given: object) -> float:
    return checks.finite(f"target {name}", given)


def _table(name: str, given: Mapping[Any, Any]) -> dict[str, float]:
    """A range, or a value with an error if that is above 0."""
    entries: dict[str, Any] = {}
    for written, value in given.items():
        key = checks.choice(f"a key of the target {name}", written, ("min", "max", "value", "error"))
        if key in entries:
            raise InputError(f"the target {name} has {key} twice, in different letter case. Keep one.")
        entries[key] = value
    if entries.keys() <= {"min", "max"}:
        return _range(name, entries)
    if "value" not in entries or entries.keys() & {"min", "max"}:
        raise InputError(f"target {name} has {' and '.join(entries)}. Give it value and error, or else min and max.")
    error = 0.0 if entries.get("error") is None else checks.finite(f"the error of target {name}", entries["error"])
    if error < 0:
        raise InputError(f"the error of target {name} = {error:g} is negative. Give one standard error.")
    return {"value": _value(name, entries["value"])} | ({"error": error} if error else {})


def _range(name: str, given: Mapping[str, Any]) -> dict[str, float]:
    bounds: Bounds = {}
    for side, value in given.items():
        if value is not None and not (isinstance(value, float) and value == (math.inf if side == "max" else -math.inf)):
            bounds[side] = checks.finite(f"the {side} of target {name}", value)
    if not bounds:
        raise InputError(f"the range {name} has no bound. Give it min or max, or leave the charge without a target.")
    low, high = bounds.get("min", -math.inf), bounds.get("max", math.inf)
    if low > high:
        raise InputError(f"the range {name} has min = {low:.12g} above max = {high:.12g}. Exchange them.")
    return {"value": low} if low == high else dict(sorted(bounds.items(), reverse=True))


def target_text(target: Bounds | float) -> str:
    if not isinstance(target, dict):
        return f"{target:.10g}"
    if "value" in target:
        return f"{target['value']:.10g} ± {target['error']:.3g}"
    if len(target) == 2:
        return f"{target['min']:.10g} to {target['max']:.10g}"
    return f"≥ {target['min']:.10g}" if "min" in target else f"≤ {target['max']:.10g}"


def miss(target: Bounds | float, value: float, binding: str | None = None) -> float:
    """How far the value lies above a target, above the `binding` bound of a range, or else outside that range."""
    if not isinstance(target, dict):
        return value - target
    if binding is not None or "value" in target:
        return value - target[binding or "value"]
    return value - min(max(value, target.get("min", -math.inf)), target.get("max", math.inf))
