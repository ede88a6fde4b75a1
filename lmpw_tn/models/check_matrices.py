"""Binary check matrices: a row for each check, and a column for each qubit."""

from __future__ import annotations

import numbers
import re
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.spelling import number, plain_text
from .paulis import Written, check_size

_FORM = "Give a list of rows of 0 and 1, such as [[1, 1, 0], [0, 1, 1]]."


def read_checks(name: str, matrix: Any, element: int) -> list[Written]:
    """Each row as the Pauli `element` on the qubits where it has a 1."""
    if matrix is None:
        return []
    width, rows = _sparse_rows(name, matrix) if hasattr(matrix, "tocsr") else _listed_rows(name, matrix)
    return [
        Written(f"{name}[{i}]", False, tuple((j, element) for j in ones), width, True) for i, ones in enumerate(rows)
    ]


def _sparse_rows(name: str, matrix: Any) -> tuple[int, list[list[int]]]:
    if len(matrix.shape) != 2 or not matrix.shape[1]:
        raise InputError(f"{name} has the shape {matrix.shape}, so it is no matrix of checks. {_FORM}")
    check_size(matrix.shape[1], matrix.shape[0])
    rows = matrix.tocsr(copy=True)
    rows.sum_duplicates()
    spans = (slice(*rows.indptr[i : i + 2]) for i in range(rows.shape[0]))
    return rows.shape[1], [_ones(f"{name}[{i}]", rows.data[span], rows.indices[span]) for i, span in enumerate(spans)]


def _listed_rows(name: str, matrix: Any) -> tuple[int, list[list[int]]]:
    if isinstance(matrix, np.ndarray):
        matrix = np.asarray(matrix)  # a row of an np.matrix is again a matrix
    if not _is_list(matrix):
        raise InputError(f"{name} = {matrix!r:.60} is no matrix of checks. {_FORM}")
    check_size(0, len(matrix))
    width, rows = 0, []
    for i, written in enumerate(matrix):
        row = _split(written) if isinstance(written, str) else written
        if not _is_list(row) or not len(row):
            raise InputError(f"{name}[{i}] = {written!s:.40} is no row. {_FORM}")
        width = width or len(row)
        check_size(width, 0)
        if len(row) != width:
            raise InputError(
                f"{name}[{i}] has {len(row)} entries, but {name}[0] has {width}. Give each row one for every qubit."
            )
        rows.append(_ones(f"{name}[{i}]", row, np.arange(width)))
    return width, rows


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _split(row: str) -> list[str]:
    """Of "0110", or of "0 1 1 0" with any separator."""
    text = plain_text(row).strip()
    return list(text) if text.isdigit() else [entry for entry in re.split(r"[\s,;]+", text) if entry]


def _ones(where: str, row: Any, columns: np.ndarray) -> list[int]:
    if not (isinstance(row, np.ndarray) and row.ndim == 1 and row.dtype.kind in "biuf"):
        entries = [number(f"{where}[{j}]", entry) for j, entry in zip(columns, row, strict=True)]
        binary = [isinstance(entry, numbers.Number | np.bool_) and entry in (0, 1) for entry in entries]
        values = np.array([entry == 1 if good else -1 for entry, good in zip(entries, binary, strict=True)])
    else:
        values = row
    for j in np.flatnonzero((values != 0) & (values != 1))[:1]:
        raise InputError(
            f"{where}[{columns[j]}] = {row[j]!s:.40} is neither 0 nor 1. A row has an entry for every qubit: "
            "1 where the check acts, and 0 elsewhere. Take a sum of matrices modulo 2."
        )
    return columns[values == 1].tolist()
