"""The one place where users' text files are read: encodings, and TOML or JSON as people type them."""

from __future__ import annotations

import codecs
import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..support import checks, limits
from ..support.errors import InputError, LimitError, suggest
from ..support.spelling import COMMA_ADVICE, DECIMAL_COMMA, REAL, plain_text, to_complex

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BARE_VALUE = re.compile(
    r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#[^\n]*'''
    rf"|(?<![\w.])(?<![\w.][+-])(?P<value>\+?{REAL}|true|false|nan|inf)(?![\w.]|[ \t]*=)",
    re.IGNORECASE | re.ASCII,
)


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put a file's name, or a key, in front of any input error."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


@contextmanager
def reading(path: Path, limit: int) -> Iterator[None]:
    """Check a file's size, and turn the failures of reading it into messages."""
    try:
        if path.exists() and not path.is_file() and not path.is_fifo():
            raise InputError("this is a folder or a device, not a file. Give the file's own path.")
        if (size := path.stat().st_size) > limit:
            raise LimitError(
                f"{size / 2**20:,.0f} MB are over the limit of {limit // 2**20:,} MB. Check that it is the right file."
            )
        yield
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}. Check the path and its permissions.") from None


def read_text(path: Path) -> str:
    with reading(path, limits.MAX_TEXT_BYTES):
        data = path.read_bytes()
    text = plain_text(_decode(data)).rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError("this is a binary file, not text. Save it as UTF-8 text, or a matrix as .npy or .npz.")
    for n, line in enumerate(text.split("\n") if "\ufffd" in text else (), 1):
        if "\ufffd" in line.partition("#")[0]:
            raise InputError(
                f"line {n} has a byte that is not UTF-8, and its code page is unknown. Save the file as UTF-8."
            )
    return text


def _decode(data: bytes) -> str:
    """Bytes of a legacy code page become U+FFFD, which is harmless in a comment."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    for name, zeros, others in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if encoding == "utf-8" and zeros.count(0) > 0.7 * len(zeros) > 0 and not others.count(0):
            encoding = name
    return data.decode(encoding, errors="replace")


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{|\[\s*(\[|\{|"|\]))', text))


def _standard_value(match: re.Match[str]) -> str:
    """Python's True, Fortran's 1d-3, and .5 or 5., as TOML and JSON want them."""
    value = match["value"]
    if value is None or value.lower() in ("nan", "inf"):
        return match[0].lower() if value else match[0]
    if value.isalpha():
        return value.lower()
    if value.lstrip("+").isdigit():
        return value.lstrip("+")
    number = to_complex(value).real
    return repr(number) if number < float("inf") else "1e999"


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        seen: set[str] = set()
        repeated = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
        raise InputError(f"the key {repeated!r} stands twice in one table. Keep one, or add their values.")
    return table


def parse_document(text: str) -> Any:
    """JSON or TOML, told apart by content."""
    as_json = is_json(text)
    if '"' not in text:
        text = text.translate(str.maketrans("“”„", '"""'))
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
