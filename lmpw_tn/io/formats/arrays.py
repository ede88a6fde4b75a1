"""Matrices in .npy and .npz files, dense or as SciPy saves sparse ones."""

from __future__ import annotations

import zipfile
import zlib
from typing import Any

import numpy as np

from ...operators.convert import check_matrix_shape
from ...support import limits
from ...support.errors import InputError, LimitError, suggest
from .file import OperatorFile, pick


def read_arrays(file: OperatorFile) -> Any:
    if not file.head.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return None
    path, key = file.path, file.key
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
            return pick(loaded, loaded.files[0] if key is None else key)
    except InputError:
        raise
    except (ValueError, OSError, EOFError, KeyError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            "it is damaged, or holds Python objects, which are never loaded. Save a numeric matrix again."
        ) from None
