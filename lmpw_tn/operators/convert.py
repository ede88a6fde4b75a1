"""Whatever users hand over as an operator, turned into an `Operator`, and back into JSON values.

Other libraries' objects are recognised by their attributes or class names, so no library is imported to test for them.
"""

from __future__ import annotations

import hashlib
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.errors import InputError, LimitError
from ..support.progress import counted
from ..support.spelling import COMPLEX, plain_text, to_complex
from ..support.text_files import blaming
from .algebra import odd_sites
from .builder import Builder
from .foreign import from_foreign
from .from_quimb import from_quimb
from .grammar import Parser
from .matrices import MatrixOperator, has_terms
from .sites import LETTERS
from .spaces import QUBITS, Space, checked_space
from .terms import Operator, real_if_possible
from .text import format_operator, format_term, parse_operator

LABEL_ORDERS = ("sites", "qiskit")
_ROUNDING = 1e-11
_LISTED_ENTRIES = 300_000


@dataclass(frozen=True)
class Deferred:
    """An operator that is read once the model has said how many levels its sites have."""

    read: Callable[[Space | None], Operator]


def as_operator(
    source: Any,
    name: str,
    *,
    dimension: Any = None,
    label_order: str = "sites",
    sites: int | None = None,
    observable: bool = True,
) -> Operator:
    """A Hermitian operator, on sites of that `dimension` if that is given. Errors begin with `name`.

    `sites` is for sources that repeat a term along a chain of any length. An operator that is no `observable` need be
    neither Hermitian nor even in the fermions.
    """
    reverse = checks.choice("label_order", label_order, LABEL_ORDERS) == "qiskit"
    space = checked_space(dimension)
    with blaming(name):
        operator = from_quimb(source, sites) or _convert(source, space, reverse)
        operator = _even(_hermitian(operator)) if observable else operator
    if space is None or space == operator.space:
        return operator
    if isinstance(operator, MatrixOperator):
        if space.agrees(operator.space, operator.sites):
            return MatrixOperator(operator.matrix, operator.sites, space)
    elif all(space[j] == operator.space[j] for j in operator.support):
        placed = Operator(operator.terms, operator.sites, space)
        placed.sized, placed.bosons = operator.sized, operator.bosons
        if not operator.sized or space.agrees(operator.space, operator.sites):
            return placed
    fix = "Write it with ladder operators, as in [0^ 2], or as text." if space.fermionic else "Make them match."
    raise InputError(f"{name} is on sites of {operator.space}, but the others have {space}. {fix}")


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
    return Operator(operator.terms, sites, operator.space)


def _convert(source: Any, space: Space | None, reverse: bool) -> Operator:
    if isinstance(source, Operator):
        return source
    if isinstance(source, Deferred):
        return source.read(space)
    if hasattr(source, "reverse_qargs") and hasattr(source, "input_dims") and not hasattr(source, "to_sparse_list"):
        if not hasattr(source, "data"):
            raise InputError(f"{source!r:.60} is no sum of terms. Give it as a SparsePauliOp.")
        return _from_matrix(source.reverse_qargs().data, Space.of(map(int, source.input_dims())))
    if isinstance(source, np.ndarray) or hasattr(source, "tocsr") or _is_matrix_list(source):
        return _from_matrix(source, space)
    if isinstance(source, Mapping) and "matrix" in source:
        return _from_matrix(_listed_matrix(source["matrix"]), space)
    if (widest := (space or QUBITS).widest) > limits.MAX_SITE_DIMENSION:
        raise LimitError(
            f"terms need sites of at most {limits.MAX_SITE_DIMENSION} levels, not {widest}. Give a matrix."
        )
    if isinstance(source, numbers.Real) and not isinstance(source, bool):
        return Operator({(): checks.finite("the constant", source)}, 0, space or QUBITS)
    if isinstance(source, str):
        return parse_operator(source, space, reverse)
    if (found := from_foreign(source, space)) is not None:
        return found
    if isinstance(source, Mapping | list | tuple) and len(source):
        return _from_pairs(source.items() if isinstance(source, Mapping) else source, space, reverse)
    raise InputError(
        f"{source!r:.60} is no operator. Give text such as 'Z0 Z1', labels with coefficients, "
        "an operator of Qiskit, OpenFermion, PennyLane, Cirq or quimb, or a matrix."
    )


def _coefficient(where: str, value: Any) -> complex:
    if isinstance(value, str) and re.fullmatch(COMPLEX, f"({plain_text(value).strip(' ()')})", re.IGNORECASE):
        return to_complex(plain_text(value).strip(" ()"))
    if isinstance(value, list | tuple) and len(value) == 2:
        return complex(*(checks.finite(f"the coefficient of {where}", part) for part in value))
    return complex(value) if isinstance(value, complex) else checks.finite(f"the coefficient of {where}", value)


def _is_label(value: Any) -> bool:
    return isinstance(value, str) and not re.match(r"\s*[-+(.\d]", plain_text(value))


def _sparse_paulis(entry: Any) -> tuple[list[Any], Any] | None:
    """The pairs of a site and its letter, and the coefficient, if the entry names only the sites that it acts on.

    The forms are [{0: "X", 2: "Z"}, 0.5] and [[[0, "X"], [2, "Z"]], 0.5], in either order, and Qiskit's
    ["XZ", [0, 2], 0.5].
    """
    match entry:
        case [str(letters), [*sites], value] if len(letters) == len(sites):
            return list(zip(sites, letters, strict=True)), value
        case [a, b] if not _is_label(a):
            for word, value in ((a, b), (b, a)):
                pairs = list(word.items()) if isinstance(word, Mapping) else word
                if isinstance(pairs, list | tuple) and all(isinstance(f, list | tuple) and len(f) == 2 for f in pairs):
                    return list(pairs), value
    return None


def _pauli(letter: Any) -> int:
    return LETTERS.index(checks.choice("the Pauli letter", letter, list(LETTERS.lower())).upper())


def _from_pairs(pairs: Iterable[Any], space: Space | None, reverse: bool) -> Operator:
    builder = Builder(space)
    parser = Parser(builder, reverse)
    for index, pair in enumerate(counted(pairs, "reading terms")):
        if (sparse := _sparse_paulis(pair)) is not None:
            where = f"entry {index}"
            with blaming(where):
                factors = [builder.factor(checks.integer("a site", j, 0), _pauli(letter)) for j, letter in sparse[0]]
            builder.add(where, _coefficient(where, sparse[1]), factors)
            continue
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not any(map(_is_label, pair)):
            raise InputError(
                f'entry {index}, {pair!r:.60}, is not a label with a coefficient. Write it as ["XZ", 0.5].'
            )
        label, value = pair if _is_label(pair[0]) else pair[::-1]
        if isinstance(value, Mapping):
            raise InputError(
                f'{label!r} holds a table, not a coefficient. Pick the operator with a key, as in key = "{label}".'
            )
        parser.add(plain_text(label).strip() or "1", _coefficient(repr(label[:40]), value), f"entry {label[:40]!r}")
    return builder.operator()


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


def _from_matrix(source: Any, space: Space | None) -> Operator:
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
    sizes = (*range(2, limits.MAX_SITE_DIMENSION + 1), size)
    space = space or next(found for found in map(Space.of, sizes) if _sites(size, found))
    if not (sites := _sites(size, space)):
        raise InputError(f"a matrix of {size} rows does not fit sites of {space}. Give all operators the same size.")
    matrix = (matrix + matrix.conj().T) / 2
    return MatrixOperator(matrix.tocsr() if sparse else real_if_possible(matrix), sites, space)


def _sites(size: int, space: Space) -> int:
    return next((sites for sites in range(1, size.bit_length()) if space.size(sites) == size), 0)


def _even(operator: Operator) -> Operator:
    """Only terms that keep the parity of the number of electrons can be observed."""
    if not operator.space.fermionic or not has_terms(operator):
        return operator
    factors = {factor for factor in set().union(*operator.terms) if odd_sites([factor], operator.space)}
    if odd := next((term for term in operator.terms if len(factors.intersection(term)) % 2), None):
        raise InputError(
            f"a term on the sites {[j for j, _ in odd]} has an odd number of fermion operators, so it is no "
            "observable. Give each term an even number."
        )
    return operator


def _hermitian(operator: Operator) -> Operator:
    if isinstance(operator, MatrixOperator) or not any(value.imag for value in operator.terms.values()):
        return operator
    term, value = max(operator.terms.items(), key=lambda item: abs(item[1].imag))
    if abs(value.imag) > _ROUNDING * max(map(abs, operator.terms.values())):
        written = f"on the sites {[j for j, _ in term]}" if any(k > 3 for _, k in term) else format_term(term) or "I"
        raise InputError(
            f"it is not Hermitian: the term {written} has the coefficient {value:.6g}. "
            "Make the coefficient real, or add the term's adjoint."
        )
    real = operator.with_terms({term: value.real for term, value in operator.terms.items()})
    real.sized, real.bosons = operator.sized, operator.bosons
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
        rows, columns = np.array(listed["rows"], int), np.array(listed["columns"], int)
        return coo_array((values, (rows, columns)), shape=(size, size))
    except (KeyError, TypeError, ValueError):
        raise InputError("a matrix needs size, and the lists rows, columns, real and imag of equal length.") from None
