"""The syntax of an FCIDUMP file: a Fortran namelist, then rows `value p q r s` of integrals in chemists' order.

What the rows stand for, which depends on the program that wrote them, is worked out in `integrals.py`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from ..support import checks, limits
from ..support.errors import InputError, LimitError
from ..support.progress import counted
from ..support.spelling import COMMA_ADVICE, DECIMAL_COMMA, REAL, plain_text, to_complex

Indices = tuple[int, int, int, int]
"""The orbitals of the integral (pq|rs), from 1. They are (p, q, 0, 0) for h[p, q], and all 0 for the core energy."""
CORE: Indices = (0, 0, 0, 0)

_HEADER = re.compile(
    r"[&$]\s*FCI\b(?P<keys>.*?)(?:[&$]\s*END\b|/|^\s*[&$]\s*$)", re.IGNORECASE | re.DOTALL | re.MULTILINE
)
_NUMBER = rf"[+-]?(?:[0-9]*\.?[0-9]+[+-][0-9]{{3}}|[0-9]+\.[+-][0-9]{{3}}|{REAL})"
_ROW = re.compile(
    rf"(?:(?P<real>{_NUMBER})(?:\s+(?P<imag>(?=\S*\.){_NUMBER}))??"
    rf"|\(\s*(?P<first>{_NUMBER})\s*,\s*(?P<second>{_NUMBER})\s*\))"
    r"(?P<indices>(?:[\s,]+[0-9]{1,9}){4})",
    re.IGNORECASE,
)
_KNOWN_KEYS = frozenset(
    [
        *("NORB", "NELEC", "MS2", "UHF", "IUHF", "IGENERAL", "ITGENERAL", "ICMPLX"),
        *("ORBSYM", "ISYM", "PNTGRP", "SYML", "SYMLZ", "PAIR", "KSYM", "KMOD", "NPROP", "PROPBITLEN"),
        *("OCC", "CLOSED", "FROZEN", "NROOT", "MAXIT", "THR", "THRRES", "MEMORY"),
    ]
)
"""The first line is read here, and the second labels symmetries. The third only steers other programs' solvers."""


class Row(NamedTuple):
    line: int
    indices: Indices
    value: complex


@dataclass(frozen=True)
class Fcidump:
    """A file as it was written: the keys of its header in capitals, and its rows in order."""

    header: dict[str, str]
    orbitals: int
    rows: list[Row]

    def is_set(self, key: str) -> bool:
        return _is_on(self.header.get(key, "0"))

    def labels(self, key: str) -> set[str]:
        """The different entries of a list such as ORBSYM, in which Fortran writes three entries 1 as 3*1."""
        return {entry.rpartition("*")[2] for entry in self.header.get(key, "").replace(",", " ").split()}


def is_fcidump(text: str) -> bool:
    return bool(re.search(r"^\s*[&$]\s*FCI\b", text[:10_000], re.IGNORECASE | re.MULTILINE))


def parse_fcidump(text: str) -> Fcidump:
    text = re.sub(r"[!#][^\n]*", "", plain_text(text))
    if not is_fcidump(text):
        raise InputError("it does not begin with &FCI, so it is no FCIDUMP file. Check that it is the right file.")
    if (namelist := _HEADER.search(text[:20_000])) is None:
        raise InputError("its header never ends. Close it with &END or /.")
    header = _header(namelist["keys"])
    orbitals = checks.integer("NORB", header["NORB"], 1)
    if orbitals > limits.MAX_ORBITALS:
        raise LimitError(f"NORB = {orbitals} is over the limit of {limits.MAX_ORBITALS}. Use a smaller active space.")
    first, rows, distinct = text.count("\n", 0, namelist.end()) + 1, [], set()
    for n, line in enumerate(counted(text[namelist.end() :].split("\n"), "reading the integrals"), first):
        if (line := line.strip().strip(", \t")) and (row := _row(n, line)) is not None:
            rows.append(row)
            if row.value:
                distinct.add(eightfold(row.indices))
                check_count(len(distinct), spin_resolved=True)
    return Fcidump(header, orbitals, rows)


def eightfold(indices: Indices) -> Indices:
    """The one that stands for the eight integrals that real orbitals make equal."""
    p, q, r, s = indices
    left, right = (p, q) if p > q else (q, p), (r, s) if r > s else (s, r)
    return left + right if left > right else right + left


def check_count(integrals: int, spin_resolved: bool) -> None:
    """A file that lists the two spins apart has four times the integrals of a restricted one."""
    if integrals > limits.MAX_INTEGRALS * (4 if spin_resolved else 1):
        raise LimitError(
            f"it is over the limit of {limits.MAX_INTEGRALS:,} distinct integrals, or four times that if they depend "
            "on spin, which 15 orbitals without symmetry stay below. Use a smaller active space, or orbitals adapted "
            "to the point group."
        )


def _is_on(value: str) -> bool:
    return value.strip(".").upper() not in ("0", "F", "FALSE")


def _header(namelist: str) -> dict[str, str]:
    names = re.split(r"([A-Za-z]\w*)\s*=", namelist)
    header = {name.upper(): value.strip(", \t\n") for name, value in zip(names[1::2], names[2::2], strict=True)}
    for name, value in header.items():
        if name not in _KNOWN_KEYS and _is_on(value):
            raise InputError(
                f"its header has {name:.30} = {value:.20}, which lmpw-tn does not know, and which may change what the "
                "integrals mean. If they are those of an ordinary Hermitian Hamiltonian, delete that key."
            )
    if "NORB" not in header:
        raise InputError("its header has no NORB. Add the number of orbitals.")
    return header


def _row(n: int, line: str) -> Row | None:
    """None for the energy of an orbital, which is no term of the Hamiltonian."""
    if (found := _ROW.fullmatch(line)) is None:
        if DECIMAL_COMMA.search(line.partition(" ")[0]) and not line.startswith("("):
            raise InputError(f"line {n}: {line.split()[0][:30]!r} {COMMA_ADVICE}")
        raise InputError(f"line {n}: {line[:50]!r} is not a finite number and four indices. Correct it.")
    real, imaginary = found["real"] or found["first"], found["imag"] or found["second"]
    value = complex(_number(n, real), part) if imaginary and (part := _number(n, imaginary)) else _number(n, real)
    p, q, r, s = map(int, found["indices"].replace(",", " ").split())
    if p and not (q or r or s):
        return None
    if [bool(index) for index in (p, q, r, s)] not in ([True] * 4, [True, True, False, False], [False] * 4):
        raise InputError(f"line {n} has the indices {p} {q} {r} {s}, but orbitals count from 1. Add 1 to each orbital.")
    return Row(n, (p, q, r, s), value)


def _number(n: int, written: str) -> float:
    written = re.sub(r"(?<=[0-9.])(?=[+-])", "e", written)  # Fortran drops the E of a long exponent
    return checks.finite(f"line {n}: the integral", to_complex(written).real)
