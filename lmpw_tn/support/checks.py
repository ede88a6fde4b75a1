"""Validation of single values, with the same words wherever a value comes from."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .errors import InputError, suggest
from .spelling import number


def finite(name: str, value: object) -> float:
    value = number(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} = {value!r} is not a real number. Give one, such as 0.5.")
    size: Any = abs(value)
    if not size < 1e100:
        cause = "is too large" if size < math.inf else "is not finite"
        raise InputError(f"{name} = {value!r} {cause}. Give a finite number below 1e100.")
    return float(value)


def positive(name: str, value: object) -> float:
    found = finite(name, value)
    if found <= 0:
        raise InputError(f"{name} = {value!r} is not positive. Give a number above 0.")
    return found


def integer(name: str, value: object, minimum: int) -> int:
    value = number(name, value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
    elif finite(name, value).is_integer():
        whole = int(finite(name, value))
    else:
        raise InputError(f"{name} = {value!r} is not a whole number. Give one of at least {minimum}.")
    if whole < minimum:
        raise InputError(f"{name} = {value!r} is too small. Give a whole number of at least {minimum}.")
    return whole


def flag(name: str, value: object) -> bool:
    if isinstance(value, str):
        value = {"true": True, "yes": True, "false": False, "no": False}.get(value.strip().lower(), value)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {value!r} is neither true nor false. Give one of the two.")
    return bool(value)


def table(name: str, value: object, example: str) -> dict[str, Any]:
    """A map with names as keys. None is an empty one."""
    if value is not None and not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        raise InputError(f"{name} = {value!r:.60} is not a table of names. Write it as {example}.")
    return dict(value or {})


def known_name(name: str, known: Collection[str]) -> str | None:
    """`name` itself, or the only known name that differs from it just in letter case."""
    matches = [name] if name in known else [other for other in known if other.lower() == name.strip().lower()]
    return matches[0] if len(matches) == 1 else None


def choice(name: str, value: object, known: Sequence[str]) -> str:
    word = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    if word not in known:
        raise InputError(f"{name} = {value!r} is unknown. {suggest(word, known)}")
    return word
