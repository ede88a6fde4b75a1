"""The site operators that have names. A name is the index of a basis element, or one of the words here."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..support.errors import InputError
from . import sites as site
from .electrons import DOWN, UP
from .sites import ELECTRON, Kind

Name = int | str
"""Sx, Sy, Sz, S+, S-, n; b; c on a qubit; c↑, c↓, n↑ and n↓ on electrons. A final ^ takes the adjoint."""
MAJORANA = "c+c^"
"""Of a fermion on a qubit. It carries the sign of an odd word, whose matrix is then written as elements times this."""

_SPINS = {"Sx": (0.5, 0, 0), "Sy": (0, 0.5, 0), "Sz": (0, 0, 0.5), "S+": (0.5, 0.5j, 0), "S-": (0.5, -0.5j, 0)}
_ELECTRONS = {"c↑": UP, "c↓": DOWN, "n↑": UP.T @ UP, "n↓": DOWN.T @ DOWN, "n": UP.T @ UP + DOWN.T @ DOWN}


def anticommutes(kind: Kind, name: Name) -> bool:
    return name[0] == "c" if isinstance(name, str) else site.is_odd(kind, name)


@cache
def named_matrix(kind: Kind, name: Name) -> np.ndarray:
    """Level m of a site holds m bosons, and level 1 of a qubit holds a fermion."""
    d = site.levels(kind)
    if isinstance(name, int):
        if name >= d**2:
            raise InputError(f"sites of {d} levels have the elements G0 to G{d**2 - 1} only.")
        return site.basis(kind)[name]
    if name == MAJORANA:
        return site.basis(kind)[1]
    if name.endswith("^"):
        return named_matrix(kind, name[:-1]).conj().T
    if name in _SPINS:
        return np.tensordot(_SPINS[name], site.basis(kind)[1:4], 1)
    if kind == ELECTRON:
        if name not in _ELECTRONS:
            raise InputError("its site holds electrons. Name their spin, as in c0u and c0d, or the mode, as in [0^ 2].")
        return _ELECTRONS[name]
    if name == "n":
        return np.diag(np.arange(d, dtype=float))
    if name == "b" or (name == "c" and d == 2):
        return np.diag(np.sqrt(np.arange(1, d)), 1)
    if name == "c":
        raise InputError(
            f"a fermion needs a site of 2 levels, not {d}. "
            "Write a boson as b0 and b0^, or begin OpenFermion's text with the line BosonOperator:"
        )
    raise InputError('only sites of electrons have a spin ↑ or ↓. Give dimension = "electron".')


@cache
def word(kind: Kind, names: tuple[Name, ...]) -> tuple[tuple[int, complex], ...]:
    """The product of these operators on one site, as (basis element, coefficient) pairs."""
    matrix = named_matrix(kind, names[0])
    with np.errstate(all="ignore"):
        for name in names[1:]:
            matrix = matrix @ named_matrix(kind, name)
    if not np.abs(matrix).max() < 1e100:
        raise InputError(f"a product of {len(names)} factors on one site is over 1e100. Use a lower power.")
    return tuple(site.expand(matrix, kind))
