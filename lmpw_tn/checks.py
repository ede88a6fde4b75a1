"""Validation of single values, with the same words wherever a value comes from."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence

import numpy as np

from .errors import InputError, suggest


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} = {value!r} is not a real number. Give one, such as 0.5.")
    if not abs(value) < 1e100:
        cause = "is too large" if abs(value) < math.inf else "is not finite"
        raise InputError(f"{name} = {value!r} {cause}. Give a finite number below 1e100.")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} = {value!r} is not positive. Give a number above 0.")
    return number


def integer(name: str, value: object, minimum: int) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
    elif finite(name, value).is_integer():
        number = int(finite(name, value))
    else:
        raise InputError(f"{name} = {value!r} is not a whole number. Give one of at least {minimum}.")
    if number < minimum:
        raise InputError(f"{name} = {value!r} is too small. Give a whole number of at least {minimum}.")
    return number


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {value!r} is neither true nor false. Give one of the two.")
    return bool(value)


def choice(name: str, value: object, known: Sequence[str]) -> str:
    word = str(value).strip().lower()
    if word not in known:
        raise InputError(f"{name} = {value!r} is unknown. {suggest(word, known)}")
    return word
