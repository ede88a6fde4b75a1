"""Operators from text, which is a table or a sum, and back.

`G5_2` is basis element 5 on site 2, for sites of more than two levels.
"""

from __future__ import annotations

import re

from ..support.errors import InputError
from ..support.progress import counted
from ..support.spelling import plain_text, replaced
from . import sites as site
from .algebra import odd_sites
from .builder import Builder
from .grammar import Parser
from .rows import summed_lines, table_rows
from .sites import Kind
from .spaces import Space
from .terms import Operator, Term

_OPENFERMION = re.compile(r"(qubit|fermion|boson)operator:", re.IGNORECASE)


def parse_operator(text: str, dimension: Kind | Space | None = None, reverse_labels: bool = False) -> Operator:
    """The operator on as many sites as the text names."""
    text = replaced(re.sub(r"#[^\n]*", "", plain_text(text)), dict.fromkeys("·×⋅", "*"))
    lines = [(n, line.rstrip()) for n, line in enumerate(text.split("\n"), 1) if line.strip().strip(' \t,;"')]
    heading = _OPENFERMION.fullmatch(lines[0][1].strip()) if lines else None
    if not (lines := lines[bool(heading) :]):
        raise InputError("the operator is empty. Write terms such as 0.5 Z0 Z1, or 0 for no term.")
    builder = Builder(None if dimension is None else Space.of(dimension))
    parser = Parser(builder, reverse_labels, bosons=bool(heading and heading[1].lower() == "boson"))
    if (rows := table_rows(lines)) is not None:
        for n, operator, value in counted(rows, "reading terms"):
            parser.add(operator, value, f"line {n}")
    else:
        kept = dict(summed_lines(lines))
        parser.add("\n".join(kept.get(n, "").strip() for n in range(1, lines[-1][0] + 1)))
    return builder.operator()


def format_term(term: Term) -> str:
    """Its factors alone, and nothing for the identity."""
    return " ".join(f"{site.LETTERS[k]}{j}" if k < 4 else f"G{k}_{j}" for j, k in term)


def format_operator(operator: Operator) -> str:
    """Text that parses back to exactly this Hermitian operator."""
    parts = []
    for term, value in operator.terms.items():
        pairs = len(odd_sites(term, operator.space)) // 2 if operator.space.fermionic else 0
        number = value.real * (-1) ** (pairs // 2)  # the text is the plain product, without the term's power of i
        parts.append(f"{'-' if number < 0 else '+'} {abs(number)!r}{'j' * (pairs % 2)} {format_term(term)}".rstrip())
    return " ".join(parts).removeprefix("+ ") or "0"
