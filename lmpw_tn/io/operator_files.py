"""Operators from text, JSON, .npy and .npz files. Nothing in them is ever evaluated or unpickled."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..operators.convert import as_operator, check_matrix_shape
from ..operators.terms import Operator
from ..support import checks, limits
from ..support.errors import InputError, LimitError, suggest
from .text import blaming, is_json, parse_document, read_text, reading


def read_operator(
    path: str | os.PathLike[str], key: str | None = None, *, label_order: str = "sites", dimension: int | None = None
) -> Operator:
    """Read an operator. `key` picks one from a JSON or .npz file, and may be dotted."""
    path = Path(path)
    with blaming(path):
        with reading(path, limits.MAX_ARRAY_BYTES), path.open("rb") as file:
            magic = file.read(6)
        if magic == b"\x93NUMPY" or magic[:4] == b"PK\x03\x04":
            source = _read_array(path, key)
        elif is_json(text := read_text(path)):
            source = _pick(parse_document(text), key)
        elif key is not None:
            raise InputError(f"key = {key!r} is given, but this is plain text, which has no keys. Remove the key.")
        else:
            source = text
    return as_operator(source, str(path), dimension=dimension, label_order=label_order)


def _pick(document: Any, key: str | None) -> Any:
    if key is None:
        return document
    names = list(document) if isinstance(document, Mapping) else []
    if (whole := checks.known_name(key, names)) is not None:
        return document[whole]
    first, _, rest = key.partition(".")
    if (name := checks.known_name(first, names)) is None:
        raise InputError(f"it has no key {first!r}. {suggest(first, names)}")
    return _pick(document[name], rest)


def _read_array(path: Path, key: str | None) -> Any:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        with loaded:
            if (size := sum(entry.file_size for entry in loaded.zip.infolist())) > limits.MAX_ARRAY_BYTES:
                raise LimitError(
                    f"it unpacks to {size / 2**30:.0f} GB, over the limit of 8 GB. Give the operator as terms."
                )
            if {"format", "shape", "data"} <= set(loaded.files):
                from scipy.sparse import load_npz

                check_matrix_shape(tuple(loaded["shape"].tolist()))
                matrix = load_npz(path)
                getattr(matrix, "check_format", bool)()
                return matrix
            if key is None and len(loaded.files) != 1:
                raise InputError(f"it holds {len(loaded.files)} arrays, so it needs a key. {suggest('', loaded.files)}")
            return _pick(loaded, loaded.files[0] if key is None else key)
    except InputError:
        raise
    except (ValueError, OSError, EOFError, KeyError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            "it is damaged, or holds Python objects, which are never loaded. Save a numeric matrix again."
        ) from None
