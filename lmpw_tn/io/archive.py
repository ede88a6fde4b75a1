"""Nested values with arrays in one .npz file: a JSON header, and the arrays that it points to."""

from __future__ import annotations

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..support import limits
from ..support.errors import InputError
from ..support.text_files import reading
from .atomic import replacing
from .documents import check_format

ARCHIVE_FORMAT = 8
"""Format 2 gave a code's state factors, and a checkpoint the searches and stages of T = 0. Format 3 gives a chain any
number of charges, and a state sites of any kinds. In format 4 a chain may be its own mirror image. A checkpoint of
format 5 records its precisions and the μ of each search, and holds an infinite chain per site. Format 6 adds the
states that are saved without their vectors, and checkpoints of a backend that `auto` chose by its time. Format 7 adds
the world lines of qmc, in states and in checkpoints. In format 8 the checkpoint of a curve holds the moments of
charges without a target, a state records the solve that made it, and evolutions have results and checkpoints."""
_POINTER = "\x00array"


def write_archive(path: Path, kind: str, content: Any) -> None:
    arrays: dict[str, Any] = {}

    def pointer(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"{type(value)} cannot be stored")
        arrays[f"a{len(arrays)}"] = value
        return {_POINTER: f"a{len(arrays) - 1}"}

    header = json.dumps({"format": ARCHIVE_FORMAT, "kind": kind, "content": content}, default=pointer)
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def read_archive(path: Path) -> tuple[str, Any, int]:
    """The kind, the content and the format of a file. The zip file's checksums catch damage."""
    with reading(path, 2**50), path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as container:
                unpacked = sum(entry.file_size for entry in container.infolist())
            limits.check_memory(unpacked, "opening it", "Use a larger machine.")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                text = arrays["header"].tobytes()
                header = json.loads(
                    text, object_hook=lambda table: arrays[table[_POINTER]] if _POINTER in table else table
                )
            check_format(header, ARCHIVE_FORMAT)
            return header["kind"], header["content"], header["format"]
        except InputError:
            raise
        except (
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            OSError,
            RuntimeError,
            MemoryError,
            zipfile.BadZipFile,
            zlib.error,
        ):
            raise InputError(
                "it is damaged, or lmpw-tn did not write it. It was left as it is; use another file."
            ) from None
