"""Operator text: sums such as `-1.0 Z0 Z1 + 0.5 X0 Y2 - Z3`, OpenFermion's text, and tables of labels.

`G5_2` is basis element 5 on site 2, for sites of more than two levels.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from ..support import limits
from ..support.errors import InputError
from ..support.spelling import COMMA_ADVICE, COMPLEX, DECIMAL_COMMA, REAL, plain_text, to_complex
from . import sites as site
from .terms import Operator, Term, expand_matrices

_FLAGS = re.IGNORECASE | re.ASCII
_FACTOR = r"(?:[IXYZ]_?|G[0-9]{1,4}_)[0-9]{1,12}(?![0-9.])"
_FACTORS = rf"{_FACTOR}(?:[ \t*]*{_FACTOR})*+"
_OPERATOR = rf"(?:\[[ \t]*(?:{_FACTORS})?[ \t]*\]|{_FACTORS}|[IXYZ]++(?![\w]))"
_NUMBER = rf"(?:{COMPLEX}|(?>{REAL})j?)"
_TERM = re.compile(
    rf"(?P<signs>[\s+-]*+)(?P<number>{_NUMBER})?(?:[ \t]*+(?:\*\s*+)?(?P<operator>{_OPERATOR}))?[ \t]*", _FLAGS
)
_SIGNED = rf"[+-]?{_NUMBER}"
_BETWEEN = r"(?:[ \t]*[,;:=*][ \t]*|[ \t]+)"
_ROW_FORMS = [
    re.compile(rf"\"?(?P<operator>{_OPERATOR})\"?{_BETWEEN}\"?(?P<number>{_SIGNED})\"?[,;]*", _FLAGS),
    re.compile(rf"\"?(?P<number>{_SIGNED})\"?{_BETWEEN}\"?(?P<operator>{_OPERATOR})\"?[,;]*", _FLAGS),
]
_HEADER = re.compile(
    r"qubitoperator:|(?:\W*(?:label|pauli|string|term|operator|coeff?|coefficient|weight|value)s?\b){2,3}\W*", _FLAGS
)

Entry = tuple[str, str, complex]
"""Where a term stands, its operator part as written, and its coefficient."""


def parse_operator(text: str, dimension: int = 2, reverse_labels: bool = False) -> Operator:
    """The operator on as many sites as the text names."""
    text = re.sub(r"#[^\n]*", "", plain_text(text)).translate(str.maketrans("·×⋅", "***"))
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    if lines and _HEADER.fullmatch(lines[0][1][:100]):
        lines = lines[1:]
    if not lines:
        raise InputError("the operator is empty. Write terms such as 0.5 Z0 Z1, or 0 for no term.")
    return from_entries(_table(lines) or _sum(lines), dimension, reverse_labels)


def _table(lines: list[tuple[int, str]]) -> list[Entry] | None:
    """Rows of an operator and its coefficient in either order, on one line or on two."""
    layouts = [lines]
    if len(lines) % 2 == 0:
        layouts.append([(n, f"{a} {b}") for (n, a), (_, b) in zip(lines[::2], lines[1::2], strict=True)])
    for rows in layouts:
        for form in _ROW_FORMS:
            if form.fullmatch(rows[0][1]) and all(matches := [form.fullmatch(row) for _, row in rows]):
                entries = [
                    (f"line {n}", m["operator"], to_complex(m["number"]))
                    for (n, _), m in zip(rows, matches, strict=True)
                    if m
                ]
                for (n, row), match in zip(rows, matches, strict=True):
                    if match and re.fullmatch(rf"\({REAL}\)", match["number"], _FLAGS) and match.start("number"):
                        raise InputError(
                            f"line {n}: in {row[:40]!r}, a spreadsheet's brackets may mean a minus. Write a sign."
                        )
                if len(rows) > 1 or entries[0][1].isalpha():  # a lone `Z0 -1` is a difference
                    return entries
    return None


def _sum(lines: list[tuple[int, str]]) -> Iterator[Entry]:
    """Terms joined by signs or by line ends."""
    carried = ""
    for n, line in lines:
        where = f"line {n}"
        line, carried, position = carried + line, "", 0
        if len(lines) > 1 and _ROW_FORMS[0].fullmatch(line):
            raise _mixed_rows(lines, where)
        while position < len(line):
            match = _TERM.match(line, position)
            assert match is not None
            if match.end() == len(line) and not (match["number"] or match["operator"]):
                carried = match["signs"]
                break
            if not (match["number"] or match["operator"]) or (position and not match["signs"].strip()):
                raise _unreadable(where, line, match.end("signs"))
            value = to_complex(match["number"] or "1") * (-1) ** match["signs"].count("-")
            yield where, match["operator"] or "", value
            position = match.end()
    if carried:
        raise InputError(f"line {lines[-1][0]} ends with a sign, so the text may be cut short. Complete or remove it.")


def _mixed_rows(lines: list[tuple[int, str]], where: str) -> InputError:
    n, line = next(((n, line) for n, line in lines if not _ROW_FORMS[0].fullmatch(line)), lines[0])
    if comma := DECIMAL_COMMA.search(line):
        return InputError(f"line {n}: {comma[0]!r} {COMMA_ADVICE}")
    return InputError(
        f"line {n}: {line[:40]!r} is not an operator and then a finite number, but {where} has its coefficient last. "
        "Write every line the same way, or put a space after a sign to add a constant."
    )


def _unreadable(where: str, line: str, position: int) -> InputError:
    nearby = line[max(0, position - 20) : position + 20]
    if comma := DECIMAL_COMMA.search(nearby):
        return InputError(f"{where}: {comma[0]!r} {COMMA_ADVICE}")
    if word := re.match(r"[\s,;(]*[+-]?(nan|inf)", line[position:], _FLAGS):
        return InputError(f"{where}: the coefficient {word[1]!r} is not finite. Give finite coefficients.")
    return InputError(
        f"{where}: cannot read {line[position : position + 30]!r} in {nearby!r}. A term is a coefficient and "
        "then factors, such as 0.5 X0 Z1, or a label, such as 0.5 XZ. Terms are joined by + or -."
    )


def from_entries(entries: Iterable[Entry], dimension: int, reverse_labels: bool) -> Operator:
    pairs: list[tuple[Term, complex]] = []
    sites, length = 0, None
    for where, written, value in entries:
        written = written.strip().upper()
        if not abs(value.real) + abs(value.imag) < 1e100:
            raise InputError(f"{where}: the coefficient {value} is not finite, or over 1e100. Correct it.")
        if written and not re.fullmatch(_OPERATOR, written, _FLAGS):
            raise InputError(f"{where}: {written[:40]!r} is no Pauli label. Write it as XZI, or as X0 Z1.")
        if written.isalpha() and written != "I":
            if length not in (None, len(written)):
                raise InputError(
                    f"{where}: the label {written[:40]} has {len(written)} letters, but earlier ones have {length}. "
                    "Give every label one letter for each site."
                )
            length = len(written)
            factors = [
                (j, site.LETTERS.index(letter)) for j, letter in enumerate(written[:: -1 if reverse_labels else 1])
            ]
        else:
            found = re.findall(r"(?:([IXYZ])_?|G(\d+)_)(\d+)", written)
            factors = [(int(j), site.LETTERS.index(letter) if letter else int(k)) for letter, k, j in found]
        sites = max(sites, 1 + max((j for j, _ in factors), default=-1))
        limits.check_sites(sites)
        pairs += _product(where, value, factors, dimension)
        limits.check_terms(len(pairs))
    if length is not None and sites > length:
        raise InputError(f"a term acts on site {sites - 1}, but the labels have only {length} letters. Lengthen them.")
    operator = Operator(pairs, sites, dimension)
    operator.sized = length is not None
    return operator


def _product(where: str, value: complex, factors: list[tuple[int, int]], dimension: int) -> list[tuple[Term, complex]]:
    """Factors on one site multiply in the order written."""
    factors = [(j, k) for j, k in factors if k]
    if any(k >= dimension**2 for _, k in factors):
        raise InputError(f"{where}: sites of {dimension} levels have the elements G0 to G{dimension**2 - 1} only.")
    if len(dict(factors)) == len(factors):
        return [(tuple(sorted(factors)), value)]
    return expand_matrices(value, [(j, site.basis(dimension)[k]) for j, k in factors])


def format_term(term: Term) -> str:
    """Its factors alone, and nothing for the identity."""
    return " ".join(f"{site.LETTERS[k]}{j}" if k < 4 else f"G{k}_{j}" for j, k in term)


def format_operator(operator: Operator) -> str:
    """Text that parses back to exactly this Hermitian operator."""
    parts = []
    for term, value in operator.terms.items():
        parts.append(f"{'-' if value.real < 0 else '+'} {abs(value.real)!r} {format_term(term)}".rstrip())
    return " ".join(parts).removeprefix("+ ") or "0"
