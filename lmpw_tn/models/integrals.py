"""What the rows of an FCIDUMP file stand for.

Programs differ in two ways, and a header seldom tells all. An index may count spatial orbitals, which hold two
electrons, or spin orbitals, which hold one. And a row also stands for the integrals that symmetry makes equal to it,
which `integral_symmetry.py` works out. Wherever a reading is inferred, a note for the result says so.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..support import checks
from ..support.errors import InputError
from .fcidump import CORE, Fcidump, Row, check_count, eightfold
from .integral_symmetry import Distinct, distinct_integrals

Kind = Literal["restricted", "unrestricted", "spin"]

_BLOCK_SPINS = ((0, 0), (1, 1), (0, 1), (0, None), (1, None))
"""The spins of the two electrons in each of Molpro's unrestricted blocks, with 1 for β."""
_SAME_DENSITY = 0.9
"""Two orbitals lie in the same place if (pp|qq) is over this share of √((pp|pp)(qq|qq))."""
_NO_EXCHANGE, _LITTLE_EXCHANGE = 1e-4, 1e-2
"""Spatial orbitals in the same place always have exchange. If (pq|qp) is below the first share of (pp|qq), they are the
two spins of one orbital. Below the second they may be, with spins that are not quite opposite."""


@dataclass(frozen=True)
class Integrals:
    """H = core + Σ h[p, q] c†ₚ c_q + ½ Σ (pq|rs) c†ₚ c†ᵣ cₛ c_q, on one site for each of the `orbitals`.

    Restricted integrals serve both spins. Unrestricted ones count the β orbitals from `orbitals` + 1.
    """

    kind: Kind
    orbitals: int
    electrons: int | None
    spin: int
    """MS2, which is N↑ − N↓."""
    distinct: Distinct
    notes: tuple[str, ...]

    @property
    def is_standard(self) -> bool:
        """Whether these are the real, restricted orbitals for which the format was made."""
        return self.kind == "restricted" and self.distinct.real_orbitals

    def text(self) -> str:
        """An FCIDUMP file with exactly these integrals."""
        keys = f"NORB={self.orbitals}," + ("" if self.electrons is None else f"NELEC={self.electrons},")
        keys += f"MS2={self.spin}" + ",IGENERAL=1" * (not self.distinct.real_orbitals)
        values = self.distinct.values if self.distinct.real_orbitals else self.distinct.complete()
        if self.kind == "unrestricted":  # a row for the last β orbital marks that layout
            values = {(2 * self.orbitals, 2 * self.orbitals, 0, 0): 0.0} | values
        rows = (
            (f"({value.real!r},{value.imag!r})" if value.imag else repr(value.real)) + f" {p} {q} {r} {s}"
            for (p, q, r, s), value in sorted(values.items(), reverse=True)
        )
        return "\n".join([f"&FCI {keys} &END", *rows, ""])


def integrals_of(file: Fcidump, orbitals: str | None) -> Integrals:
    """`orbitals` is "spatial" or "spin" if the user has said what the file's indices count."""
    count, rows, notes = _by_spin(file, orbitals)
    if not any(row.indices[0] and not row.indices[2] for row in rows or file.rows):
        raise InputError("it has no one-electron integral, a row `h i j 0 0`, so it may be cut short. Write it again.")
    distinct = distinct_integrals(rows or file.rows, file, beta_from=count + 1 if rows else None)
    electrons = checks.integer("NELEC", file.header["NELEC"], 0) if "NELEC" in file.header else None
    kind: Kind = "unrestricted" if rows else "spin" if orbitals == "spin" else "restricted"
    if not rows and orbitals is None and (electrons or 0) <= count:
        kind, notes = _spatial_or_spin(file, distinct)
    check_count(len({eightfold(key) for key, value in distinct.values.items() if value}), kind != "restricted")
    if (electrons or 0) > count * (1 if kind == "spin" else 2):
        what = "spin orbitals" if kind == "spin" else "orbitals"
        raise InputError(f"NELEC = {electrons} do not fit into {count} {what}. Correct the header.")
    spin = checks.integer("MS2", file.header.get("MS2", 0), -count)
    notes = [*notes, *distinct.notes, *_unapplied(file, spin * (kind == "spin"))]
    if CORE not in distinct.values:
        notes.append("the file has no core energy, a row `E 0 0 0 0`, so that is 0. It may be cut short.")
    return Integrals(kind, count, electrons, spin, distinct, tuple(notes))


def _by_spin(file: Fcidump, orbitals: str | None) -> tuple[int, list[Row], list[str]]:
    """The number of sites, the rows of an unrestricted file with β after α, and a note if that was inferred.

    There are no rows if the file is not unrestricted.
    """
    count, flag = file.orbitals, next((key for key in ("IUHF", "UHF") if file.is_set(key)), None)
    beyond = next((row for row in file.rows if max(row.indices) > count), None)
    inferred = "the header has no IUHF, but the integrals were read as unrestricted, because {}."
    if beyond is not None:
        last = max((row.indices[0] for row in file.rows if not row.indices[2]), default=0)
        fits = all(max(row.indices) <= 2 * count for row in file.rows) and last == 2 * count
        if not fits or orbitals == "spin" or _mixing(file.rows, count):
            raise InputError(
                f"line {beyond.line} names orbital {max(beyond.indices)}, but NORB = {count}, and the orbitals beyond "
                "it are not the β orbitals of an unrestricted file. Correct the row or the header."
            )
        return count, file.rows, [inferred.format(f"orbitals {count + 1} to {2 * count} serve as β")] * (not flag)
    if orbitals != "spin" and (blocks := _from_blocks(file.rows, count)):
        return count, blocks, [inferred.format("they come in the five blocks of such a file")] * (not flag)
    if flag is None:
        return count, [], []
    half = count // 2
    rows = [
        row._replace(indices=tuple(k and (k + 1) // 2 + half * (1 - k % 2) for k in row.indices))  # type: ignore[arg-type]
        for row in file.rows
    ]
    if count % 2 == 0 and orbitals != "spatial" and not _mixing(rows, half):
        return half, rows, []
    if orbitals == "spin":
        return count, [], []
    raise InputError(
        f"{flag} = {file.header[flag]:.20} marks integrals that depend on spin, but they are not in five blocks, so "
        "the file may be cut short. Nor do their spins alternate, or count from NORB + 1. If each index is a spin "
        f'orbital, give orbitals = "spin". If the integrals are restricted, delete {flag}.'
    )


def _mixing(rows: list[Row], count: int) -> bool:
    """Whether an integral takes an electron from one of the first `count` orbitals to a later one."""
    return any(value and ((p > count) != (q > count) or (r > count) != (s > count)) for _, (p, q, r, s), value in rows)


def _from_blocks(rows: list[Row], count: int) -> list[Row]:
    """Molpro lists (αα|αα), (ββ|ββ), (αα|ββ), hα and hβ, and ends each with a row of zeros. Other files give none."""
    found, block = [], 0
    for row in rows:
        p, q, r, s = row.indices
        if block == len(_BLOCK_SPINS):
            if p:
                return []
            found.append(row)
        elif not p and not row.value:
            block += 1
        else:
            first, second = _BLOCK_SPINS[block]
            if not p or bool(r) == (second is None):
                return []
            left, right = count * first, count * (second or 0)
            found.append(row._replace(indices=(p + left, q + left, r + right, s + right)))
    return found if block == len(_BLOCK_SPINS) else []


def _spatial_or_spin(file: Fcidump, distinct: Distinct) -> tuple[Kind, list[str]]:
    """What the indices of a file count, if its header is silent and its electrons would fit either way."""
    orbitals, values = range(1, file.orbitals + 1), distinct.complete()
    coulomb = np.abs([[values.get((p, p, q, q), 0.0) for q in orbitals] for p in orbitals])
    exchange = np.abs([[values.get((p, q, q, p), 0.0) for q in orbitals] for p in orbitals])
    own = np.sqrt(np.outer(coulomb.diagonal(), coulomb.diagonal()))
    suspects = (coulomb > _SAME_DENSITY * own) & (exchange < _LITTLE_EXCHANGE * coulomb)
    partners = suspects & (exchange < _NO_EXCHANGE * coulomb)
    # Lattice models leave out exchange, and that of plane waves can vanish, so there its absence proves nothing.
    from_molecule = distinct.real_orbitals and own.all() and np.triu(exchange > _NO_EXCHANGE * own, 1).any()
    if partners.any() and from_molecule:
        p, q = np.argwhere(partners)[0] + 1
        return "spin", [
            f"the header does not say so, but the indices were read as spin orbitals, with one electron to each: "
            f'orbitals {p} and {q} have the same density and no exchange. Otherwise give orbitals = "spatial".'
        ]
    doubt = (
        "the file cannot tell whether its indices count spatial or spin orbitals. They were read as spatial, with two "
        'electrons to each. Give orbitals = "spatial" to confirm that, or orbitals = "spin".'
    )
    return "restricted", [doubt] * bool(suspects.any() or file.is_set("IGENERAL"))


def _unapplied(file: Fcidump, spin: int) -> list[str]:
    """Notes on the sectors that the header asks for, and to which the solve is not held."""
    notes = []
    if "ISYM" in file.header and (len(file.labels("ORBSYM")) > 1 or file.header["ISYM"] not in ("0", "1")):
        notes.append(
            f"ISYM = {file.header['ISYM']:.20} is not applied: states of every spatial symmetry count, so the energy "
            "may lie below that of this irreducible representation."
        )
    if spin:
        notes.append(f"MS2 = {spin} is not applied, because the file does not give the spin of each spin orbital.")
    return notes
