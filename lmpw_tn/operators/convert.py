"""Whatever users hand over as an operator, turned into an `Operator`, and back into JSON values.

Other libraries' objects are recognised by their attributes or class names, so no library is imported to test for them.
"""

from __future__ import annotations

import hashlib
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.errors import InputError, LimitError
from ..support.spelling import COMPLEX, plain_text, to_complex
from .from_quimb import from_quimb
from .matrices import MatrixOperator
from .terms import Operator, real_if_possible
from .text import Entry, format_operator, format_term, from_entries, parse_operator

LABEL_ORDERS = ("sites", "qiskit")
_ROUNDING = 1e-11
_LISTED_ENTRIES = 300_000


@dataclass(frozen=True)
class Deferred:
    """An operator that is read once the model has said how many levels its sites have."""

    read: Callable[[int | None], Operator]


def as_operator(
    source: Any, name: str, *, dimension: int | None = None, label_order: str = "sites", sites: int | None = None
) -> Operator:
    """A Hermitian operator, on sites of `dimension` levels if that is given. Errors begin with `name`.

    `sites` is for sources that repeat a term along a chain of any length.
    """
    reverse = checks.choice("label_order", label_order, LABEL_ORDERS) == "qiskit"
    try:
        operator = _hermitian(from_quimb(source, sites) or _convert(source, dimension, reverse))
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    if dimension not in (None, operator.dimension):
        raise InputError(
            f"{name} is on sites of {operator.dimension} levels, but the others have {dimension}. Make them match."
        )
    return operator


def fit(operator: Operator, name: str, sites: int) -> Operator:
    """The operator on exactly `sites` sites."""
    if operator.sites == sites:
        return operator
    if operator.sized:
        rows = f" ({operator.size} rows)" if isinstance(operator, MatrixOperator) else ""
        raise InputError(
            f"{name} is on {operator.sites} sites{rows}, but the problem has {sites}. Give all operators the same size."
        )
    if operator.sites > sites:
        raise InputError(
            f"{name} acts on site {operator.sites - 1}, but sites count from 0 to {sites - 1}. "
            "Correct the index or add sites."
        )
    return Operator(operator.terms, sites, operator.dimension)


def _convert(source: Any, dimension: int | None, reverse: bool) -> Operator:
    if isinstance(source, Operator):
        return source
    if isinstance(source, Deferred):
        return source.read(dimension)
    if hasattr(source, "to_sparse_list"):
        return _from_qiskit(source)
    if hasattr(source, "reverse_qargs") and hasattr(source, "input_dims"):
        if len(set(source.input_dims())) > 1:
            raise InputError(f"its subsystems have different sizes, {source.input_dims()}. Give a plain matrix.")
        return _from_matrix(source.reverse_qargs().data, source.input_dims()[0])
    if isinstance(source, np.ndarray) or hasattr(source, "tocsr") or _is_matrix_list(source):
        return _from_matrix(source, dimension)
    if isinstance(source, Mapping) and "matrix" in source:
        return _from_matrix(_listed_matrix(source["matrix"]), dimension)
    if (dimension or 2) > limits.MAX_SITE_DIMENSION:
        raise LimitError(
            f"terms need sites of at most {limits.MAX_SITE_DIMENSION} levels, not {dimension}. Give a matrix."
        )
    if isinstance(source, numbers.Real) and not isinstance(source, bool):
        return Operator({(): checks.finite("the constant", source)}, 0, dimension or 2)
    if isinstance(source, str):
        return parse_operator(source, dimension or 2, reverse)
    if isinstance(getattr(source, "terms", None), Mapping):
        return from_entries(_openfermion_entries(source.terms), 2, False)
    if isinstance(source, Mapping | list | tuple) and len(source):
        return from_entries(
            _pair_entries(source.items() if isinstance(source, Mapping) else source), dimension or 2, reverse
        )
    raise InputError(
        f"{source!r:.60} is no operator. Give text such as 'Z0 Z1', labels with coefficients, "
        "a Qiskit, OpenFermion or quimb operator, or a matrix."
    )


def _coefficient(where: str, value: Any) -> complex:
    if isinstance(value, str) and re.fullmatch(COMPLEX, f"({plain_text(value).strip(' ()')})", re.IGNORECASE):
        return to_complex(plain_text(value).strip(" ()"))
    if isinstance(value, list | tuple) and len(value) == 2:
        return complex(*(checks.finite(f"the coefficient of {where}", part) for part in value))
    return complex(value) if isinstance(value, complex) else checks.finite(f"the coefficient of {where}", value)


def _is_label(value: Any) -> bool:
    return isinstance(value, str) and not re.match(r"\s*[-+(.\d]", plain_text(value))


def _pair_entries(pairs: Iterable[Any]) -> Iterator[Entry]:
    for index, pair in enumerate(pairs):
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not any(map(_is_label, pair)):
            raise InputError(
                f'entry {index}, {pair!r:.60}, is not a label with a coefficient. Write it as ["XZ", 0.5].'
            )
        label, value = pair if _is_label(pair[0]) else pair[::-1]
        if isinstance(value, Mapping):
            raise InputError(
                f'{label!r} holds a table, not a coefficient. Pick the operator with a key, as in key = "{label}".'
            )
        yield f"entry {label[:40]!r}", label, _coefficient(repr(label[:40]), value)


def _openfermion_entries(terms: Mapping[Any, Any]) -> Iterator[Entry]:
    for term, value in terms.items():
        if not isinstance(term, tuple) or not all(isinstance(f, tuple) and f[-1] in ("X", "Y", "Z") for f in term):
            raise InputError(
                f"the term {term!r:.60} is no product of Paulis. Map fermions to qubits first, as jordan_wigner does."
            )
        written = " ".join(f"{letter}{j}" for j, letter in term)
        yield f"term [{written}]", written, _coefficient(f"[{written}]", value)


def _from_qiskit(source: Any) -> Operator:
    """Qubit j is site j."""
    limits.check_sites(source.num_qubits)
    try:
        listed = (source.as_paulis() if hasattr(source, "as_paulis") else source).to_sparse_list()
        entries = [
            (f"term {label} on {list(qubits)}", " ".join(map("{}{}".format, label, qubits)), complex(value))
            for label, qubits, value in listed
        ]
    except (TypeError, RuntimeError):
        raise InputError("it has unbound parameters. Assign them first.") from None
    operator = Operator(from_entries(entries, 2, False).terms, source.num_qubits)
    operator.sized = True
    return operator


def _is_matrix_list(source: Any) -> bool:
    rows = isinstance(source, list | tuple) and len(source) and isinstance(source[0], list | tuple | np.ndarray)
    return bool(rows) and all(isinstance(value, numbers.Number) for value in source[0])


def check_matrix_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 2:
        raise InputError(f"an array of shape {shape} is not a square matrix of at least 2 rows. Check what it holds.")
    if shape[0] > limits.MAX_MATRIX_DIMENSION:
        raise LimitError(
            f"a matrix of {shape[0]:,} rows is over the limit of {limits.MAX_MATRIX_DIMENSION:,}. "
            "Give the operator as terms."
        )


def _from_matrix(source: Any, dimension: int | None) -> Operator:
    sparse = hasattr(source, "tocsr")
    try:
        matrix = source if sparse else np.asarray(source)
    except ValueError:
        raise InputError("its rows have different lengths. Give a square matrix.") from None
    check_matrix_shape(matrix.shape)
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"its entries are of the type {matrix.dtype}, not numbers. Give a numeric matrix.")
    if sparse:
        from scipy.sparse import csr_array

        matrix = csr_array(matrix)
    else:
        limits.check_memory(
            48.0 * matrix.size, f"a dense matrix of {len(matrix):,} rows", "Give it as a SciPy sparse matrix."
        )
    matrix, size = matrix.astype(complex if matrix.dtype.kind == "c" else float), matrix.shape[0]
    if not (largest := abs(matrix).max()) < 1e100:
        raise InputError("the matrix has an entry that is NaN, infinite or over 1e100. Give finite entries.")
    skew = abs(matrix - matrix.conj().T)
    if skew.max() > _ROUNDING * largest:
        row, column = divmod(int(skew.argmax()), size)
        raise InputError(
            f"the matrix is not Hermitian: entry ({row}, {column}) is {matrix[row, column]:.6g}, but "
            f"({column}, {row}) is {matrix[column, row]:.6g}. Correct it, or give (A + A†)/2."
        )
    levels = dimension or next(d for d in (*range(2, limits.MAX_SITE_DIMENSION + 1), size) if _sites(size, d))
    if not _sites(size, levels):
        raise InputError(
            f"a matrix of {size} rows does not fit sites of {levels} levels. Give all operators the same size."
        )
    matrix = (matrix + matrix.conj().T) / 2
    return MatrixOperator(matrix.tocsr() if sparse else real_if_possible(matrix), _sites(size, levels), levels)


def _sites(size: int, levels: int) -> int:
    sites = round(math.log(size, levels))
    return sites if levels**sites == size else 0


def _hermitian(operator: Operator) -> Operator:
    if isinstance(operator, MatrixOperator) or not any(value.imag for value in operator.terms.values()):
        return operator
    term, value = max(operator.terms.items(), key=lambda item: abs(item[1].imag))
    if abs(value.imag) > _ROUNDING * max(map(abs, operator.terms.values())):
        raise InputError(
            f"it is not Hermitian: the term {format_term(term) or 'I'} has the coefficient {value:.6g}. "
            "Make the coefficient real, or add the term's adjoint."
        )
    real = Operator({term: value.real for term, value in operator.terms.items()}, operator.sites, operator.dimension)
    real.sized = operator.sized
    return real


def describe(operator: Operator) -> Any:
    """JSON values that `as_operator` reads back. A very large matrix stands as its checksum."""
    if not isinstance(operator, MatrixOperator):
        return format_operator(operator)
    matrix = operator.matrix
    rows, columns = matrix.nonzero()
    values = np.asarray(matrix[rows, columns], complex).ravel() if len(rows) else np.zeros(0, complex)
    if len(rows) > _LISTED_ENTRIES:
        digest = hashlib.sha256(values.tobytes() + (rows.astype(np.int64) * operator.size + columns).tobytes())
        return {"matrix": {"size": operator.size, "sha256": digest.hexdigest()}}
    lists = {"rows": rows, "columns": columns, "real": values.real, "imag": values.imag}
    return {"matrix": {"size": operator.size, **{key: part.tolist() for key, part in lists.items()}}}


def _listed_matrix(listed: Any) -> Any:
    from scipy.sparse import coo_array

    if not isinstance(listed, Mapping):
        return listed
    if "sha256" in listed:
        raise InputError("the matrix was too large to store, so only its checksum is here. Give the matrix itself.")
    size = checks.integer("the matrix's size", listed.get("size"), 2)
    check_matrix_shape((size, size))
    try:
        values = real_if_possible(np.array(listed["real"], float) + 1j * np.array(listed["imag"], float))
        return coo_array(
            (values, (np.array(listed["rows"], int), np.array(listed["columns"], int))), shape=(size, size)
        )
    except (KeyError, TypeError, ValueError):
        raise InputError("a matrix needs size, and the lists rows, columns, real and imag of equal length.") from None
