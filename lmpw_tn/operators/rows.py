"""Tables with an operator and its coefficient in each row, as programs print them and spreadsheets save them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence

from ..support.errors import InputError
from ..support.progress import counted
from ..support.spelling import COMMA_ADVICE, DECIMAL_COMMA, REAL, to_complex
from .tokens import FACTOR, FLAGS, LABEL, MODES, NUMBER

Line = tuple[int, str]
Row = tuple[int, str, complex]
"""Its line, its operator as written, and its coefficient."""

_FACTORS = rf"{FACTOR}(?:[ \t*@]*{FACTOR})*+"
_OPERATOR = rf"(?:\[[ \t]*{_FACTORS}[ \t]*\]|{MODES}|{_FACTORS}|{LABEL})"
_SIGNED = rf"[+-]?{NUMBER}"
_BETWEEN = r"(?P<between>[ \t]*[,;:=*][ \t]*|[ \t]+)"
_FORMS = [
    re.compile(rf"\"?(?P<operator>{_OPERATOR})\"?{_BETWEEN}\"?(?P<number>{_SIGNED})\"?[,;]*", FLAGS),
    re.compile(rf"\"?(?P<number>{_SIGNED})\"?{_BETWEEN}\"?(?P<operator>{_OPERATOR})\"?[,;]*", FLAGS),
]
_CELL = re.compile(rf"(?P<top>{_SIGNED}|[+-]?{REAL} *[+-] *{REAL}[ji])(?:/(?P<bottom>{REAL}))?", FLAGS)
_PLAIN_HEADER = re.compile(
    r"(?:\W*(?:label|pauli|string|term|operator|coeff?|coefficient|weight|value)s?\b){2,3}\W*", FLAGS
)
_HEADINGS = {
    "imaginary": ["imag|imaginary|im"],
    "coefficient": ["coeff?|coefficient", "real|re", "value|amplitude", "weight"],
    "operator": ["label|pauli", "operator|string|word|op", "term"],
}
"""The words that mark each column, from the surest."""
_PART_OF_A_TERM = re.compile(r"(qubit|site|wire|sign|phase)s?|indices", FLAGS)
TITLE_LINES = 20


def delimiters_of(lines: list[Line]) -> list[str]:
    """The delimiter that a line `sep=` declares, or else those to try in turn."""
    declared = [found[1] for _, line in lines[:3] if (found := re.fullmatch(r"\"?sep=(.?)\"?[,;\t]*", line, FLAGS))]
    return [declared[0] or "\t"] if declared else [";", "\t", ",", "|"]


def table_rows(lines: list[Line]) -> list[Row] | None:
    """None if the lines, which are not blank, are a sum."""
    declared = len(delimiters := delimiters_of(lines)) == 1
    for index, (n, line) in enumerate(lines[:TITLE_LINES]):
        headers = ((d, cells_of((n, line), d)) for d in delimiters if d in line and len(line) < 2000)
        header = next((found for found in headers if {"operator", "coefficient"} <= _roles(found[1]).keys()), None)
        if header is None and not _PLAIN_HEADER.fullmatch(line[:100]):
            continue
        _check_titles(lines[:index], n)
        if not (body := lines[index + 1 :]):
            raise InputError(f"the table is empty below its header in line {n}. Add rows such as XZ,0.5.")
        if _PLAIN_HEADER.fullmatch(line[:100]) and (rows := _two_columns(body, lone=True)):
            return rows
        return None if header is None else list(_under_header(n, *header, body))
    body = [line for line in lines if not (declared and line[1].lstrip('"').lower().startswith("sep="))]
    return (_two_columns(body, lone=False) or _without_header(body, delimiters)) if body else None


def summed_lines(lines: list[Line]) -> list[Line]:
    """The lines of a sum, without a header. One that looks like a row would be misread among them."""
    lines = lines[1:] if _PLAIN_HEADER.fullmatch(lines[0][1][:100]) else lines
    rows = (n for n, line in lines if (found := _FORMS[0].fullmatch(line.strip())) and "*" not in found["between"])
    if len(lines) < 2 or (row := next(rows, None)) is None:
        return lines
    for n, line in lines:
        if word := re.search(r"[\s,;:=][+-]?(nan|inf(inity)?)$", line, FLAGS):
            raise InputError(f"line {n}: the coefficient {word[1]!r} is not finite. Give finite coefficients.")
    n, line = next(((n, line) for n, line in lines if not _FORMS[0].fullmatch(line.strip())), lines[0])
    if comma := DECIMAL_COMMA.search(line):
        raise InputError(f"line {n}: {comma[0]!r} {COMMA_ADVICE}")
    raise InputError(
        f"line {n}: {line[:40]!r} is not an operator and then a finite number, but line {row} has its coefficient "
        "last. Write every line the same way, or put a space after a sign to add a constant."
    )


def _check_titles(titles: Sequence[Line], header: int) -> None:
    for n, line in titles:
        if any(form.fullmatch(line.strip().lstrip("+- ")) for form in _FORMS):
            raise InputError(f"line {n} looks like a term, but stands above the header in line {header}. Move it.")


def _bracketed(n: int, text: str) -> InputError:
    return InputError(f"line {n}: in {text[:40]!r}, a spreadsheet's brackets may mean a minus. Write a sign.")


def _two_columns(lines: list[Line], lone: bool) -> list[Row] | None:
    """An operator and its coefficient in either order, on one line or two. Unless `lone`, `Z0 -1` is a difference."""
    layouts = [[(n, line.strip()) for n, line in lines]]
    if len(lines) % 2 == 0:
        layouts.append([(n, f"{a} {b}") for (n, a), (_, b) in zip(layouts[0][::2], layouts[0][1::2], strict=True)])
    for rows in layouts:
        for form in _FORMS:
            if not form.fullmatch(rows[0][1]):
                continue
            if not all(matches := [form.fullmatch(row) for _, row in counted(rows, "reading rows")]):
                continue
            found = [(n, match) for (n, _), match in zip(rows, matches, strict=True) if match]
            for n, match in found:
                if re.fullmatch(rf"\({REAL}\)", match["number"], FLAGS) and match.start("number"):
                    raise _bracketed(n, match[0])
            first = found[0][1]
            if len(rows) > 1 or first["operator"].isalpha() or (lone and first["between"].strip(" ")):
                return [(n, match["operator"], to_complex(match["number"])) for n, match in found]
    return None


def cells_of(line: Line, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line[1]], delimiter=delimiter, skipinitialspace=True))]
    except (csv.Error, TypeError, ValueError):
        raise InputError(f"line {line[0]} cannot be split at {delimiter!r}. Save the table again as CSV.") from None


def _roles(header: Sequence[str]) -> dict[str, list[int]]:
    """The columns that are likeliest to have each role."""
    ranked: dict[str, dict[tuple[int, int], list[int]]] = {}
    for column, cell in enumerate(header):
        words = re.findall(r"[a-z]+", cell.lower())
        marks = ((role, rank, form) for role, forms in _HEADINGS.items() for rank, form in enumerate(forms))
        for role, rank, form in marks:
            if any(re.fullmatch(f"(?:{form})s?", word) for word in words):
                ranked.setdefault(role, {}).setdefault((rank, len(words) > 1), []).append(column)
                break
    return {role: columns[min(columns)] for role, columns in ranked.items()}


def _under_header(at: int, delimiter: str, header: list[str], lines: list[Line]) -> Iterator[Row]:
    roles = _roles(header)
    for role, columns in roles.items():
        if len(columns) > 1:
            names = " and ".join(repr(header[column][:30]) for column in columns[:2])
            raise InputError(f"line {at}: the columns {names} could both hold the {role}. Rename or remove one.")
    if part := next(filter(_PART_OF_A_TERM.fullmatch, header), None):
        raise InputError(
            f"line {at}: the column {part!r} may be a part of each term. Write it into the operator or the "
            "coefficient, as in X0 Z1, and remove the column."
        )
    table = [(line[0], cells_of(line, delimiter)) for line in counted(lines, "reading rows")]
    for n, cells in table:
        for column, cell in enumerate(cells):
            unnamed = column >= len(header) or not header[column]
            if unnamed and column > min(columns[0] for columns in roles.values()) and _CELL.fullmatch(cell):
                joined = f"{cells[column - 1]},{cell}"
                if delimiter == "," and DECIMAL_COMMA.search(joined):
                    raise InputError(f"line {n}: {joined!r} {COMMA_ADVICE}")
                raise InputError(f"line {n}: the number {cell[:30]} has no heading. Name its column, or remove it.")
    yield from _read(table, delimiter, *(roles.get(role, [None])[0] for role in reversed(_HEADINGS)))


def _without_header(lines: list[Line], delimiters: Sequence[str]) -> list[Row] | None:
    """Every row must then hold one operator and one number. Other cells may be empty, or words."""
    delimiter = next((d for d in delimiters if d in lines[0][1]), None)
    if delimiter is None or (delimiter == "\t" and len(lines) == 1) or re.search(r"\w\(|@", lines[0][1]):
        return None
    table, found = [], set()
    for line in counted(lines, "reading rows"):
        cells = cells_of(line, delimiter)
        numbers = [k for k, cell in enumerate(cells) if _CELL.fullmatch(cell.replace(",", "."))]
        operators = [k for k, cell in enumerate(cells) if re.fullmatch(_OPERATOR, cell, FLAGS)]
        others = (cell for k, cell in enumerate(cells) if cell and k not in numbers + operators)
        if len(numbers) != 1 or len(operators) != 1 or not all(re.match(r"[^\W\d]{2}", cell) for cell in others):
            return None
        table.append((line[0], cells))
        found.add((operators[0], numbers[0]))
    return list(_read(table, delimiter, *found.pop(), None)) if len(found) == 1 else None


def _read(table: list[tuple[int, list[str]]], delimiter: str, *columns: int | None) -> Iterator[Row]:
    """`columns` are those of the operator, the coefficient and its imaginary part."""
    picked = [(n, [cells[k] if k is not None and k < len(cells) else "" for k in columns]) for n, cells in table]
    commas = [n for n, (_, *numbers) in picked if delimiter == ";" and "," in "".join(numbers)]
    for n, (operator, real, imaginary) in counted(picked, "reading coefficients"):
        if not (operator or real or imaginary):
            continue
        if not (operator and real):
            lacking = "coefficient" if operator else "operator"
            raise InputError(f"line {n} has no {lacking}. Fill it in, with I for a constant, or remove the row.")
        if commas and "." in real + imaginary:
            raise InputError(
                f"line {n}: the point in {real if '.' in real else imaginary!r} may mark decimals or thousands, as "
                f"line {commas[0]} has a decimal comma. Write all the numbers in one way, without thousands separators."
            )
        values = [_value(n, cell.replace(",", ".") if commas else cell) for cell in (real, imaginary or "0")]
        yield n, operator, values[0] + 1j * values[1]


def _value(n: int, cell: str) -> complex:
    if re.fullmatch(rf"\({REAL}\)", cell, FLAGS):
        raise _bracketed(n, cell)
    if (found := _CELL.fullmatch(cell)) and (bottom := to_complex(found["bottom"] or "1")):
        return to_complex(found["top"]) / bottom
    if DECIMAL_COMMA.search(cell):
        raise InputError(f"line {n}: {cell[:40]!r} {COMMA_ADVICE}")
    raise InputError(f"line {n}: the coefficient {cell[:40]!r} is not finite, or no number. Write it as 0.5 or 1e-3.")
