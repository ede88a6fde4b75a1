"""Targets from a table with the columns operator, value and perhaps error, as a spreadsheet saves it."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..operators.rows import TITLE_LINES, Line, cells_of, delimiters_of
from ..support import checks
from ..support.errors import InputError
from ..support.spelling import COMMA_ADVICE, REAL, to_complex
from ..support.text_files import blaming, read_text

_HEADINGS = {
    "error": r"\b(err(or)?s?|sigma|std|stdev|stderr|sem|uncertainty|uncertainties)\b|[σ±]",
    "value": r"\b(value|mean|target|expectation)s?\b",
    "operator": r"\b(operator|observable|charge|label|pauli|term)s?\b",
}
"""A heading has the first of these roles that it names, so that "error of the value" is an error."""
_NUMBER = re.compile(rf"[+-]?{REAL}", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


class OperatorTargets(dict[str, Any]):
    """Targets, some of which are named by the text of their operator, so that they bring their own charges."""

    def __init__(self, targets: Mapping[str, Any], places: Mapping[str, str], notes: tuple[str, ...] = ()) -> None:
        super().__init__(targets)
        self.places, self.notes = dict(places), notes
        """For each of those, where it comes from, and what a result should say about them all."""

    def beside(self, others: Mapping[str, Any]) -> OperatorTargets:
        """The same with further targets."""
        for name in others.keys() & self.keys():
            raise InputError(f"{self.places.get(name, name)} also has a target outside the table. Keep one of them.")
        return OperatorTargets({**others, **self}, self.places, self.notes)


def file_key(targets: object) -> str | None:
    """The key "file", in any letter case, if it names a table and is not the target of a charge with that name."""
    entries = targets.items() if isinstance(targets, Mapping) else ()
    named = ((key, value) for key, value in entries if str(key).strip().lower() == "file")
    return next((key for key, v in named if isinstance(v, str | os.PathLike) and not _NUMBER.fullmatch(str(v))), None)


def with_table(targets: object) -> OperatorTargets:
    """The targets as they were given, with the rows of their file, if they name one, in its place."""
    if isinstance(targets, OperatorTargets):
        return targets
    given = checks.table("targets", targets, "X = 1.0")
    if (key := file_key(given)) is None:
        return OperatorTargets(given, {})
    path = Path(given.pop(key))
    with blaming(path):
        return _read_table(path).beside(given)


def _read_table(path: Path) -> OperatorTargets:
    lines = [(n, line) for n, line in enumerate(read_text(path).split("\n"), 1) if not re.match(r"\s*(#|$)", line)]
    (at, _), delimiter, header, columns = _header(lines)
    rows = [(line[0], cells) for line in lines if line[0] > at and any(cells := _row(line, delimiter, columns))]
    if not rows:
        raise InputError(f"the table is empty below its header in line {at}. Add rows such as Z0 Z1,0.5,0.01.")
    picked = {n: _picked(n, cells, delimiter, header, columns) for n, cells in rows}
    numbers = [(n, cell) for n, (_, *own) in picked.items() for cell in own]
    _check_commas(numbers, delimiter)
    targets, lines_of = dict[str, Any](), dict[str, int]()
    for n, (operator, value, error) in picked.items():
        if (first := lines_of.setdefault(operator, n)) != n:
            raise InputError(f"line {n} repeats the operator {operator!r:.40} of line {first}. Average the two rows.")
        targets[operator] = {"value": _number(n, "value", value), "error": _number(n, "error", error or "0")}
    places = {name: f"{path}: line {n}: {name[:40]}" for name, n in lines_of.items()}
    exact = [n for n, (*_, error) in picked.items() if not error]
    return OperatorTargets(targets, places, _notes(path.name, header, columns.values(), exact, len(picked)))


def _header(lines: list[Line]) -> tuple[Line, str, list[str], dict[str, int]]:
    """The line of the header, its delimiter, its cells, and the column of each role."""
    for index, line in enumerate(lines[:TITLE_LINES]):
        for delimiter in (d for d in [*delimiters_of(lines), " "] if d in line[1] and len(line[1]) < 2000):
            header = cells_of((line[0], line[1].strip() if delimiter == " " else line[1]), delimiter)
            roles = [next((r for r, form in _HEADINGS.items() if re.search(form, _words(c))), None) for c in header]
            is_title = delimiter == " " and roles not in (["operator", "value"], ["operator", "value", "error"])
            if {"operator", "value"} <= set(roles) and not is_title:
                _check_header(line[0], header, roles, lines[:index])
                return line, delimiter, header, {role: column for column, role in enumerate(roles) if role}
    raise InputError(
        f"none of its first {TITLE_LINES} lines is a header with the columns operator and value. "
        "Add one, such as operator,value,error."
    )


def _words(heading: str) -> str:
    return heading.lower().replace("_", " ")


def _check_header(at: int, header: list[str], roles: list[str | None], titles: list[Line]) -> None:
    for role in _HEADINGS:
        if len(named := [cell for cell, own in zip(header, roles, strict=True) if own == role]) > 1:
            raise InputError(
                f"line {at}: the columns {named[0]!r:.30} and {named[1]!r:.30} could both hold the {role}. "
                "Rename or remove one."
            )
        if named and role != "operator" and re.search(r"%|\brel|percent", _words(named[0])):
            raise InputError(f"line {at}: the column {named[0]!r:.30} is relative. Give each {role} as it is.")
    for n, line in titles:
        if re.match(rf'"?([XYZ][0-9]+ ?)+"?[,;\t| ]+"?{_NUMBER.pattern}', line.strip(), re.IGNORECASE):
            raise InputError(f"line {n} looks like a row, but stands above the header in line {at}. Move it.")


def _row(line: Line, delimiter: str, columns: Mapping[str, int]) -> list[str]:
    """An operator has spaces of its own. So where spaces separate the columns, the numbers are taken from the end."""
    if delimiter != " ":
        return cells_of(line, delimiter)
    words = line[1].split()
    numbers: list[str] = []
    while len(words) > 1 and len(numbers) < len(columns) - 1 and _NUMBER.fullmatch(words[-1].replace(",", ".")):
        numbers.insert(0, words.pop())
    return [" ".join(words).strip('"'), *numbers]


def _picked(n: int, cells: list[str], delimiter: str, header: list[str], columns: Mapping[str, int]) -> list[str]:
    """The operator, the value and the error of one row."""
    for column, cell in enumerate(cells):
        if column > min(columns.values()) and not any(header[column : column + 1]) and _NUMBER.fullmatch(cell):
            if delimiter == ",":
                raise InputError(f"line {n} has more numbers than the header has columns, so it {COMMA_ADVICE}")
            raise InputError(f"line {n}: the number {cell[:30]} has no heading. Name its column, or remove it.")
    found = ["".join(cells[columns[role] :][:1]) if role in columns else "" for role in reversed(_HEADINGS)]
    if not (found[0] and found[1]):
        raise InputError(f"line {n} has no {'value' if found[0] else 'operator'}. Fill it in, or remove the row.")
    return [" ".join(found[0].split()), *found[1:]]


def _check_commas(numbers: list[tuple[int, str]], delimiter: str) -> None:
    """Refuse numbers whose commas could also group thousands."""
    if not (commas := [(n, cell) for n, cell in numbers if "," in cell]):
        return
    for n, cell in numbers:
        if "." in cell:
            raise InputError(
                f"line {n}: the point in {cell!r:.30} may mark decimals or thousands, as line {commas[0][0]} has a "
                "comma in a number. Write all the numbers in one way, without thousands separators."
            )
    if delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise InputError(f"line {commas[0][0]}: {commas[0][1]!r} {COMMA_ADVICE}")


def _number(n: int, role: str, cell: str) -> float:
    text = cell.replace(",", ".").removeprefix("±" if role == "error" else "").strip()
    if not _NUMBER.fullmatch(text) or not abs(number := to_complex(text).real) < 1e100:
        raise InputError(f"line {n}: the {role} {cell!r:.40} is not finite, or no number. Write it as 0.5 or 1e-3.")
    if role == "error" and number < 0:
        raise InputError(f"line {n}: the error {cell} is negative. Give one standard error, or none if exact.")
    return number


def _notes(name: str, header: list[str], used: Collection[int], exact: list[int], rows: int) -> tuple[str, ...]:
    """What could be an error bar that was not read."""
    unused = [cell for column, cell in enumerate(header) if cell and column not in used]
    if len(exact) == rows and unused:
        return (f"{name} gives no errors, so its targets are exact. The column {unused[0]!r:.30} is not used.",)
    if exact and len(used) == len(_HEADINGS):
        others = f" and {len(exact) - 1} more" * (len(exact) > 1)
        return (f"{name} gives no error in line {exact[0]}{others}. Such a target is met exactly.",)
    return ()
