"""TOML or JSON as people type them."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..support import checks
from ..support.errors import InputError, suggest
from ..support.spelling import COMMA_ADVICE, DECIMAL_COMMA, REAL, replaced, to_complex
from ..support.text_files import read_text

_BARE_VALUE = re.compile(
    r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#[^\n]*'''
    rf"|(?<![\w.])(?<![\w.][+-])(?P<value>\+?{REAL}|true|false|nan|inf)(?![\w.]|[ \t]*=)",
    re.IGNORECASE | re.ASCII,
)
_COMMENT = r"(?:#|//)[^\n]*+|/\*(?s:.*?)\*/"
_GAP = rf"(?:\s|{_COMMENT})*+"
_JSON_START = re.compile(rf'{_GAP}(?:\{{|\[{_GAP}(?:\]{_GAP}\Z|(?=[\[{{"])[\s\[\]]*+[^\],]*+,))')
"""A table, an empty list, or a list with a comma in its first entry, which TOML's ["model"] does not have."""
_STRING_OR_COMMENT = re.compile(rf'(?P<string>"(?:[^"\\\n]|\\.)*+")|{_COMMENT}')


def is_json(text: str) -> bool:
    return bool(_JSON_START.match(text))


def _without_comment(match: re.Match[str]) -> str:
    """The line ends stay, so that an error still names the right line."""
    return match["string"] or "\n" * match[0].count("\n")


def _standard_value(match: re.Match[str]) -> str:
    """Python's True, Fortran's 1d-3, and .5 or 5., as TOML and JSON want them."""
    value = match["value"]
    if value is None:
        return match[0]
    if value.isalpha():
        return value.lower()
    if value.lstrip("+").isdigit():
        return value.lstrip("+")
    number = to_complex(value).real
    return repr(number) if number < float("inf") else "1e999"


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} stands twice in one table. Keep one, or add their values.")
        table[key] = value
    return table


def parse_document(text: str) -> Any:
    """JSON or TOML, told apart by content."""
    if '"' not in text:
        text = replaced(text, dict.fromkeys("“”„", '"'))
    as_json = is_json(text)
    for attempt in (0, 1):
        try:
            return json.loads(text, object_pairs_hook=_no_repeats) if as_json else tomllib.loads(text)
        except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
            if attempt:
                raise _syntax_error(text, str(error), "JSON" if as_json else "TOML") from None
        except InputError:
            raise
        except (RecursionError, ValueError):
            raise InputError("it is nested too deeply, or has a number of thousands of digits. Simplify it.") from None
        text = _STRING_OR_COMMENT.sub(_without_comment, text) if as_json else text
        text = _BARE_VALUE.sub(_standard_value, text).replace(": nan", ": NaN")


def _syntax_error(text: str, reason: str, language: str) -> InputError:
    lines = text.split("\n")
    found = re.search(r"line (\d+)", reason)
    n = min(int(found[1]), len(lines)) if found else len(lines)
    column = int(at[1]) if (at := re.search(r"column (\d+)", reason)) else 0
    line = lines[n - 1][max(0, column - 60) : column + 40].strip()
    if DECIMAL_COMMA.search(line) and DECIMAL_COMMA.search(re.sub(r"\[[^\]]*", "", lines[n - 1])):  # not in a list
        return InputError(f"line {n}: {line!r} {COMMA_ADVICE}")
    cause = re.split(r" \(at |: line ", reason)[0]
    return InputError(f"line {n}: {line!r} is not valid {language}: {cause}. Check its quotes, brackets and commas.")


def read_document(path: Path) -> dict[str, Any]:
    document = parse_document(read_text(path))
    if not isinstance(document, dict) or not document:
        raise InputError("it holds no table of keys. See the examples in docs/files.md.")
    return document


def plain_key(key: str) -> str:
    return key.strip().lower().replace("-", "_").replace(" ", "_")


def checked_keys(name: str, table: object, known: Sequence[str]) -> dict[str, Any]:
    """The table under its known keys, whatever their letter case or hyphens."""
    result: dict[str, Any] = {}
    for written, value in checks.table(name, table, f"[{name}] with key = value lines").items():
        key = plain_key(written)
        if key not in known:
            raise InputError(f"{written!r} is not a key of {name}. {suggest(key, known)}")
        if key in result:
            raise InputError(f"{key!r} stands twice in {name}, in different spellings. Keep one.")
        result[key] = value
    return result


def check_format(document: Mapping[str, Any], newest: int) -> None:
    if checks.integer("format", document.get("format", 1), 1) > newest:
        raise InputError(f"it has format {document['format']}, but this version reads up to {newest}. Upgrade lmpw-tn.")
