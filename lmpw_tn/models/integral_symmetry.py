"""Which integrals each row of an FCIDUMP file stands for.

For any orbitals (pq|rs) = (rs|pq) = (qp|sr)* = (sr|qp)*, which is the 4-fold symmetry. Only for real orbitals is
(qp|rs) equal to these too, which makes it 8-fold. Orbitals of definite momentum or Lz are complex even where all their
integrals are real. For them an unlisted (qp|rs) is 0, and to fill it in would break the conservation of momentum.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..support.errors import InputError
from .fcidump import Fcidump, Indices, Row, eightfold

_ROUNDING = 1e-8
"""Writers print about this many digits, and may drop one of two equal integrals that are smaller."""

_Values = Mapping[Indices, complex]


@dataclass(frozen=True)
class Distinct:
    """One value for each set of integrals that symmetry relates, under the largest of their indices."""

    values: dict[Indices, complex]
    real_orbitals: bool
    notes: tuple[str, ...] = ()

    def complete(self) -> dict[Indices, complex]:
        """Every integral that the values stand for."""
        found: dict[Indices, complex] = {}
        for key, value in self.values.items():
            found |= _images(key, value)
            if self.real_orbitals:
                found |= _images(_twin(key), value)
        return found


def distinct_integrals(rows: Sequence[Row], file: Fcidump, beta_from: int | None) -> Distinct:
    """The integrals that these rows of the file stand for. In an unrestricted file, β orbitals begin at `beta_from`."""
    if beta_from is not None:  # the integrals between opposite spins are listed in one order only
        between = (
            row for row in rows if row.indices[2] and (row.indices[0] < beta_from) != (row.indices[2] < beta_from)
        )
        rows = [*rows, *(row._replace(indices=_exchanged(row.indices)) for row in between)]
    notes = []
    if file.is_set("IGENERAL") and (literal := _as_listed(rows)) is not None:
        if any(_differ(row.value, literal[row.indices].value) for row in rows):
            notes.append(
                "IGENERAL means that no symmetry is assumed, so an integral (pq|rs) counts only as listed, and does "
                "not stand for (rs|pq) too. If it should, list both."
            )
        rows, real, doubtful = list(literal.values()), False, False
    else:
        real, doubtful = _are_real(_merged(rows), file)
    fourfold = Distinct(_merged(map(_fourfold, rows)), False)
    complete = fourfold.complete()
    if not any(_differ(value, complete.get(_twin(key), 0.0)) or value.imag for key, value in complete.items()):
        real, doubtful = True, False  # both readings are the same
    if doubtful:
        notes.append(
            "the header does not say whether the orbitals are real. They were read as real, so each row (pq|rs) "
            "stands for (qp|rs) too. If they are complex, such as plane waves, list every integral that is not 0."
            if real
            else "the header does not say whether the orbitals are real. They were read as complex, such as plane "
            "waves, so an unlisted (qp|rs) is 0 whatever (pq|rs) is. If they are real, list each of the eight equal "
            "integrals once only."
        )
    values = _merged(row._replace(indices=eightfold(row.indices)) for row in rows) if real else fourfold.values
    return Distinct(values, real, tuple(notes))


def _twin(key: Indices) -> Indices:
    """(qp|rs), which equals (pq|rs) for real orbitals."""
    return key[1], key[0], key[2], key[3]


def _exchanged(key: Indices) -> Indices:
    """The same integral with its two electrons exchanged."""
    return (key[2], key[3], key[0], key[1]) if key[2] else key


def _adjoint(key: Indices) -> Indices:
    return key[1], key[0], key[3], key[2]


def _images(key: Indices, value: complex) -> dict[Indices, complex]:
    adjoint = _adjoint(key)
    return {adjoint: value.conjugate(), _exchanged(adjoint): value.conjugate(), _exchanged(key): value, key: value}


def _fourfold(row: Row) -> Row:
    images = _images(row.indices, row.value)
    if _adjoint(row.indices) in (row.indices, _exchanged(row.indices)):
        if _differ(row.value, row.value.conjugate()):
            raise InputError(
                f"line {row.line} gives the complex value {row.value:.10g} to a term that is its own adjoint, so H is "
                "not Hermitian. Correct it."
            )
        return Row(row.line, max(images), row.value.real)
    return Row(row.line, max(images), images[max(images)])


def _differ(a: complex, b: complex) -> bool:
    return abs(a - b) > _ROUNDING * max(1.0, abs(a))


def _merged(rows: Iterable[Row]) -> dict[Indices, complex]:
    """Keep the first value under each set of indices. Any later one must agree with it."""
    first: dict[Indices, Row] = {}
    for row in rows:
        if _differ(row.value, (known := first.setdefault(row.indices, row)).value):
            raise InputError(
                f"line {row.line} gives {row.value:.10g} for the integral that is {known.value:.10g} in line "
                f"{known.line}. Give the integrals of a Hermitian H, in chemists' order. If they depend on spin, the "
                "file may be cut short."
            )
    return {key: row.value for key, row in first.items()}


def _as_listed(rows: Sequence[Row]) -> dict[Indices, Row] | None:
    """The rows as block2 means them under IGENERAL, averaged over the order of the electrons.

    None if those terms alone are not Hermitian, which shows that the writer did rely on symmetry.
    """
    listed, found = _merged(rows), {}
    for line, key, _ in rows:
        mean = (listed[key] + listed.get(_exchanged(key), 0.0)) / 2
        adjoint = (listed.get(_adjoint(key), 0.0) + listed.get(_exchanged(_adjoint(key)), 0.0)) / 2
        if key[2] and _differ(mean, adjoint.conjugate()):
            return None
        found[key] = Row(line, key, mean)
    return found


def _are_real(listed: _Values, file: Fcidump) -> tuple[bool, bool]:
    """Whether the orbitals are real, judged by the header and by what is listed, and whether that is only a guess."""
    if any(value.imag for value in listed.values()):
        return False, False
    marked = any(len(file.labels(key)) > 1 for key in ("SYMLZ", "KSYM")) or bool(file.labels("NPROP") - {"0", "1"})
    marked |= file.is_set("IGENERAL") or file.is_set("ITGENERAL")
    # Only where both electrons move do the two readings differ.
    moving = {key: value for key, value in listed.items() if key[0] != key[1] and key[2] != key[3]}
    large = [key for key, value in moving.items() if abs(value) > _ROUNDING]

    def twin_of(key: Indices) -> complex | None:
        return next((moving[image] for image in _images(_twin(key), 0.0) if image in moving), None)

    # Any orbitals have |(pq|pq)| ≤ (pq|qp). So (pq|pq) alone must stand for both, as it does in a standard file.
    pair_hops = [key for key in large if key[:2] == key[2:]]
    for key in () if file.is_set("IGENERAL") else pair_hops:
        if (exchange := twin_of(key)) and abs(moving[key]) > abs(exchange) and _differ(moving[key], exchange):
            raise InputError(
                f"the integral {' '.join(map(str, key))} is {moving[key]:.10g}, which is more than the exchange "
                f"integral {exchange:.10g} of those orbitals, so this seems to be the physicists' order ⟨pr|qs⟩. Give "
                "the chemists' order (pq|rs). If it is that, list every integral and add IGENERAL=1 to the header."
            )
    if all(image in moving for key in large for image in _images(key, 0.0)):
        return False, not marked
    if any(twin_of(key) is None for key in pair_hops) or all((p > q) == (r > s) for p, q, r, s in large):
        return True, False
    return not marked and all(twin_of(key) is None for key in large), not marked
