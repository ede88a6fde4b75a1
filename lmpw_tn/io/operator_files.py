"""Operators from text, JSON, .npy and .npz files. Nothing in them is ever evaluated or unpickled."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..operators.convert import as_operator
from ..operators.terms import Operator
from ..support import tables
from ..support.text_files import blaming
from .formats.file import OperatorFile


def read_operator(
    path: str | os.PathLike[str], key: str | None = None, *, label_order: str = "sites", dimension: Any = None
) -> Operator:
    """Read an operator from a file in any format of docs/operators.md.

    Parameters:
        path: The file.
        key: Picks one operator from a JSON or .npz file, and may be dotted.
        label_order: With "qiskit", site 0 is the rightmost letter of a label.
        dimension: The levels of a site, as in `Problem`.

    It returns an operator, which `Problem` and `State.expectation` take.

    >>> lt.read_operator("examples/hubbard.data").sites
    4
    """
    path = Path(path)
    with blaming(path):
        file = OperatorFile(path, key)
        source = next(found for read in tables.OPERATOR_FORMATS.values() if (found := read(file)) is not None)
    return as_operator(source, str(path), dimension=dimension, label_order=label_order)
