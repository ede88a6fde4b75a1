"""Lists of times and frequencies, as users write them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.errors import InputError, LimitError
from ..support.spelling import plain_text

_DOTS = ("...", "…")
_ADVICE = 'Give numbers, as in [0, 0.5, 2], or the first two and the last, as in "0, 0.1, ..., 10".'


def real_numbers(name: str, given: Any) -> np.ndarray:
    """An array of the same shape. In text, three dots continue the step between the two numbers before them."""
    if isinstance(given, str):
        given = _continued(name, plain_text(given).replace("…", " … ").replace(",", " ").split())
    try:
        if np.iscomplexobj(given) or given is None:
            raise TypeError
        _check_count(name, len(given) if isinstance(given, range) else np.size(given))
        found = np.array(given, float)
    except (TypeError, ValueError) as error:
        if isinstance(error, LimitError):
            raise
        raise InputError(f"{name} = {given!r:.60} is no list of real numbers. {_ADVICE}") from None
    if not found.size or not np.all(np.abs(found) < 1e100):
        raise InputError(f"{name} = {given!r:.60} is empty or not finite. {_ADVICE}")
    return found


def _check_count(name: str, count: float) -> None:
    if count > limits.MAX_TIMES:
        raise LimitError(f"{name} has {count:,.0f} values, over the limit of {limits.MAX_TIMES:,}. Give fewer.")


def _continued(name: str, words: list[str]) -> list[float]:
    found: list[float] = []
    for k, word in enumerate(words):
        if word not in _DOTS:
            found.append(checks.finite(f"an entry of {name}", word))
            continue
        if len(found) < 2 or k + 1 == len(words) or found[-1] == found[-2]:
            raise InputError(f"{name}: the dots need two different numbers before them, and one after. {_ADVICE}")
        last, step = checks.finite(f"an entry of {name}", words[k + 1]), found[-1] - found[-2]
        _check_count(name, steps := (last - found[-1]) / step)
        if steps < 0.5 or abs(steps - round(steps)) > 1e-6:
            raise InputError(f"{name}: steps of {step:g} from {found[-1]:g} do not end on {last:g}. Change one.")
        found += [float(f"{value:.14g}") for value in np.linspace(found[-1], last, round(steps) + 1)[1:-1]]
    return found
