"""Operator text, such as `-1.0 Z0 Z1 + 0.5 X0 Y2 - Z3`. `G5_2` is basis element 5 on site 2."""

from __future__ import annotations

import re

from . import sites as site
from .errors import InputError
from .operators import Operator, Term, multiply_terms

_TERM = re.compile(r"\s*([+-]?)\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)?((?:\s*(?:[IXYZ]|G\d+_)\d+)*)\s*")


def parse_operator(text: str, dimension: int = 2) -> Operator:
    """The operator on as many sites as the text names."""
    pairs: list[tuple[Term, complex]] = []
    position = sites = 0
    while position < len(text):
        match = _TERM.match(text, position)
        if not match or not (match[2] or match[3]):
            raise InputError(f"cannot read {text[position : position + 20]!r} as a term.")
        product: list[tuple[Term, complex]] = [((), float(match[1] + (match[2] or "1")))]
        for name, place in re.findall(r"([IXYZ]|G\d+_)(\d+)", match[3]):
            element = site.LETTERS.index(name) if len(name) == 1 else int(name[1:-1])
            sites = max(sites, int(place) + 1)
            factor = ((int(place), element),)
            product = [(t, v * c) for term, v in product for t, c in multiply_terms(term, factor, dimension)]
        pairs += product
        position = match.end()
    return Operator(pairs, sites, dimension)


def format_operator(operator: Operator) -> str:
    """Text that parses back to exactly this Hermitian operator."""
    parts = []
    for term, value in operator.terms.items():
        factors = [f"{site.LETTERS[k]}{j}" if k < 4 else f"G{k}_{j}" for j, k in term]
        parts.append(" ".join(["-" if value.real < 0 else "+", repr(abs(value.real)), *factors]))
    return " ".join(parts).removeprefix("+ ") or "0"
