"""A molecule's electrons in the orbitals of an FCIDUMP file. Each orbital is a site."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..core.target_tables import with_table
from ..operators.majoranas import fermion_operator
from ..operators.sites import ELECTRON
from ..operators.terms import Operator
from ..support import checks
from ..support.errors import InputError
from ..support.text_files import blaming, read_text
from .fcidump import is_fcidump, parse_fcidump
from .integrals import Integrals, integrals_of
from .named import named_problem, particle_number, spin_charges

_HARTREE = 1.0
_SPIN_CHARGES = {"restricted": "XYZ", "unrestricted": "Z", "spin": ""}
"""X and Y would need the overlaps of the α with the β orbitals, and Z the spin of each spin orbital."""


def molecule(
    fcidump: str | os.PathLike[str] | None = None,
    *,
    orbitals: str | None = None,
    charges: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    label_order: str = "sites",
) -> Problem:
    """Build the electronic Hamiltonian of an FCIDUMP file, with its core energy.

    The orbitals may be real or complex, and restricted or unrestricted. The charges are the number of electrons N and,
    as far as the file determines them, the spins X, Y and Z of `hubbard`. Without a target for N it is the file's
    NELEC, and without any target Z is its MS2, unless that is 0.

    Parameters:
        fcidump: The path or the text of the file.
        orbitals: Whether its indices count "spatial" orbitals, which become sites of electrons, or "spin" orbitals,
            which become sites of two levels. By default that is inferred, and the result's messages say so wherever the
            file leaves a doubt.
        charges, targets, label_order: Further charges, the targets, and the order of labels, as in `Problem`.

    It returns a `Problem`.

    >>> lt.molecule("examples/water.FCIDUMP")
    <Problem on 7 sites with targets {'N': 10.0}>
    """
    orbitals = None if orbitals is None else checks.choice("orbitals", orbitals, ("spatial", "spin"))
    is_text = isinstance(fcidump, str) and is_fcidump(fcidump)
    if not is_text and not (isinstance(fcidump, str | os.PathLike) and "\x00" not in str(fcidump)):
        raise InputError(f'fcidump = {fcidump!r:.60} is no path. Give the file, as in fcidump = "N2.FCIDUMP".')
    with blaming("fcidump" if is_text else fcidump):
        integrals = integrals_of(parse_fcidump(str(fcidump) if is_text else read_text(Path(fcidump or ""))), orbitals)
    hamiltonian = _hamiltonian(integrals)
    spins = {name: q for name, q in spin_charges(hamiltonian).items() if name in _SPIN_CHARGES[integrals.kind]}
    given, assumed = with_table(targets), {}
    if integrals.electrons is not None and checks.known_name("N", given) is None and "N" not in (charges or ()):
        assumed = {"N": integrals.electrons} | ({"Z": integrals.spin} if integrals.spin and spins and not given else {})
    model = {"kind": "molecule", "fcidump": integrals.text()}
    if orbitals or not integrals.is_standard:
        model["orbitals"] = "spin" if integrals.kind == "spin" else "spatial"
    own = {"N": particle_number(hamiltonian), **spins}
    problem = named_problem(model, hamiltonian, own, charges, given.beside(assumed), label_order)
    problem.largest_unit = _HARTREE
    problem.notes += tuple(f"{name} has no target, so it is the file's {value}." for name, value in assumed.items())
    problem.notes += integrals.notes
    return problem


def _hamiltonian(integrals: Integrals) -> Operator:
    """Mode 2j is ↑ on site j of electrons and mode 2j + 1 is ↓. A spin orbital is a mode of its own."""
    complete, sites = integrals.distinct.complete(), integrals.orbitals
    indices, values = np.array(list(complete)) - 1, np.array(list(complete.values()))
    one, two = (indices[:, 0] >= 0) & (indices[:, 2] < 0), indices[:, 2] >= 0
    hops, hop_values, pairs, pair_values = indices[one, :2], values[one], indices[two], values[two]
    if integrals.kind == "unrestricted":
        hops, pairs = (2 * (orbitals % sites) + orbitals // sites for orbitals in (hops, pairs))
    elif integrals.kind == "restricted":
        hops, hop_values = np.vstack([2 * hops, 2 * hops + 1]), np.tile(hop_values, 2)
        pairs = np.vstack([2 * pairs + [a, a, b, b] for a in (0, 1) for b in (0, 1)])
        pair_values = np.tile(pair_values, 4)
    # (pq|rs) and (rs|pq) give the same product, so one of them serves without the factor ½.
    ordered = (pairs[:, 0] < pairs[:, 2]) & (pairs[:, 1] != pairs[:, 3])
    core = values[indices[:, 0] < 0]
    two_body = pairs[ordered][:, [0, 2, 3, 1]], pair_values[ordered]
    products = [(np.zeros((len(core), 0)), core), (hops, hop_values), two_body]
    return fermion_operator(products, sites, 2 if integrals.kind == "spin" else ELECTRON)
