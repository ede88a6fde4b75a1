"""The one place where users' text files are read and decoded."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import limits
from .errors import InputError, LimitError
from .spelling import plain_text

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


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
    """Read a file in any Unicode encoding. Bytes of a legacy code page become U+FFFD, which only comments may hold."""
    import chardet

    with reading(path, limits.MAX_TEXT_BYTES):
        data = path.read_bytes()
    # The sample is repeated because chardet gives no verdict on a few bytes, such as the operator Z0.
    found = chardet.detect(data[:4096] * 5, include_encodings=_ENCODINGS, no_match_encoding="utf-8")
    text = plain_text(data.decode(found["encoding"] or "utf-8", errors="replace")).rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError("this is a binary file, not text. Save it as UTF-8 text, or a matrix as .npy or .npz.")
    for n, line in enumerate(text.split("\n") if "\ufffd" in text else (), 1):
        if "\ufffd" in re.split(r"#|!|//", line)[0]:
            raise InputError(
                f"line {n} has a byte that is not UTF-8, and its code page is unknown. Save the file as UTF-8."
            )
    return text
