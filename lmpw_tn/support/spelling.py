"""Numbers and signs as people and other programs write them."""

from __future__ import annotations

import re
from collections.abc import Mapping

from .errors import InputError

REAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][+-]?[0-9]+)?"
"""Unsigned, with Fortran's exponent too. Match it ignoring case."""
COMPLEX = rf"\(\s*[+-]?{REAL}\s*(?:[ji]|[+-]\s*{REAL}\s*[ji])?\s*\)"
DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,[0-9]+")

_PLAIN = (
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | {"\r\n": "\n", "\r": "\n"}
)


def plain_text(text: str) -> str:
    """With ASCII minus signs, spaces and line ends."""
    return text if text.isascii() and "\r" not in text else replaced(text, _PLAIN)


def replaced(text: str, table: Mapping[str, str]) -> str:
    """Make each replacement in turn. On a large file str.translate takes many seconds, and no signal interrupts it."""
    for old, new in table.items():
        text = text.replace(old, new)
    return text


def to_complex(text: str) -> complex:
    """Of text that matches REAL or COMPLEX, with an optional sign or imaginary unit."""
    text = re.sub(r"\s", "", text).lower().replace("d", "e").replace("i", "j")
    return -complex(text[1:]) if text.startswith("-(") else complex(text.removeprefix("+"))


def number(name: str, value: object) -> object:
    """The number that a string spells. Anything else is passed on for the caller to judge."""
    if not isinstance(value, str):
        return value
    text = plain_text(value).strip()
    if re.fullmatch(r"[+-]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(rf"[+-]?{REAL}", text, re.IGNORECASE):
        return to_complex(text).real
    if re.fullmatch(r"[+-]?(nan|inf|infinity)", text, re.IGNORECASE):
        return float(text)
    if DECIMAL_COMMA.search(text):
        raise InputError(f"{name} = {value!r} {COMMA_ADVICE}")
    return value


COMMA_ADVICE = (
    "has a comma inside a number, which may be a decimal comma or a thousands separator. "
    "Write decimals with a point, as in 0.5, and no separators."
)
