"""Whatever users hand over as an operator, turned into an `Operator`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .errors import InputError
from .matrix_operator import MatrixOperator
from .operator_text import parse_operator
from .operators import Operator


def as_operator(source: Any, name: str, *, sites: int | None = None, dimension: int | None = None) -> Operator:
    """A Hermitian operator, on `sites` sites of `dimension` levels where those are given."""
    if isinstance(source, Operator):
        operator = source
    elif isinstance(source, str):
        operator = parse_operator(source, dimension or 2)
    else:
        matrix = np.asarray(source)
        levels = dimension or (2 if len(matrix) & (len(matrix) - 1) == 0 else len(matrix))
        operator = MatrixOperator(matrix, round(math.log(len(matrix), levels)), levels)
    if sites is None or sites == operator.sites:
        return operator
    if operator.sites > sites:
        raise InputError(f"{name} acts on site {operator.sites - 1}, but there are only {sites} sites.")
    return Operator(operator.terms, sites, operator.dimension)
