"""The exceptions that users see. Each carries the exit status of the command line."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any


class LmpwError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_status = 2
    result: Any = None
    """The finished result if only writing it failed, or the best one so far if a device failed."""


class InputError(LmpwError, ValueError):
    """A problem, an option or a file is wrong. The message gives the value, the cause and the fix."""

    def __init__(self, *message: object, try_others: bool = False) -> None:
        super().__init__(*message)
        self.try_others = try_others
        """Whether only the chosen backend refuses. The solve then adds the backends that take the problem."""


class LimitError(InputError):
    """The input is valid but over a stated limit. Nothing large has been allocated."""


class InfeasibleError(LmpwError):
    """No state meets the targets. `direction` holds v, by charge name, with v·q > λ_max(v·Q)."""

    exit_status = 3

    def __init__(self, message: str, direction: dict[str, float] | None = None) -> None:
        super().__init__(message)
        self.direction = direction or {}


class AccuracyError(LmpwError):
    """A numerical routine broke down and there is no result to give."""

    exit_status = 1


class VanishedError(AccuracyError):
    """A tilt has left nothing of a state but rounding."""


def unless_vanished(norm: float) -> float:
    """The same norm, of a tilted state or of a part of it."""
    if not norm > 0:
        raise VanishedError("only rounding is left of the state at this μ. Lower --accuracy, or raise --temperature.")
    return norm


class DeviceError(AccuracyError):
    """A sampler's job failed for good."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    names = list(known)
    folded = {name.lower(): name for name in names}
    near = difflib.get_close_matches(str(word).lower(), folded, n=1)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    shown = ", ".join(names[:30]) + (", …" if len(names) > 30 else "")
    return f"Choose from: {shown}." if names else "There are none to choose from."
