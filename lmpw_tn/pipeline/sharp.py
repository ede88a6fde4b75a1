"""`--sharp`: the problem that is left within one sector, and its result in the user's own charges."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..core.result import Result
from ..core.sharp import Sharp
from ..operators.commutators import commutes, overlaps
from ..operators.matrices import has_terms
from ..operators.neutral import neutral_part
from ..operators.terms import Operator, combine
from ..support import checks
from ..support.errors import InfeasibleError, InputError, suggest


def in_sector(problem: Problem, written: Sequence[str]) -> Problem:
    """Without the sharp charges, and without any whose target they fix. Each other one is as it acts in the sector."""
    sharp = _checked(problem, written)
    others = {name: problem.charges[name] for name in problem.names if name not in sharp.charges}
    others = _independent({name: within_sector(charge, sharp) for name, charge in others.items()}, sharp)
    for name, charge in list(others.items()):
        original = problem.charges[name]
        if charge.coupling <= 1e-12 * original.coupling and name not in problem.target_errors:
            if abs(problem.targets[name] - charge.constant) > 1e-9 * (original.spread + abs(original.constant)):
                raise InfeasibleError(
                    f"target {name}={problem.targets[name]:.12g} cannot be met: every state with {sharp.described()} "
                    f"exactly has ⟨{name}⟩ = {charge.constant:.12g}. Change that target, or --sharp."
                )
            del others[name]
    charges = {name: (others | problem.free_charges).get(name) for name in problem.charges}
    held = problem.with_operators(problem.hamiltonian, {name: q for name, q in charges.items() if q is not None})
    held.sharp = sharp
    return held


def _checked(problem: Problem, written: Sequence[str]) -> Sharp:
    names = set()
    for entry in written:
        if (name := checks.known_name(entry, problem.charges)) is None:
            raise InputError(f"sharp names {entry!r}, which is no charge. {suggest(entry, problem.charges)}")
        if name in problem.ranges:
            raise InputError(f"sharp names {name}, whose target is a range. Give it one value, or leave it out.")
        if name in problem.target_errors:
            raise InputError(f"sharp names {name}, whose target has an error bar. Remove that, or leave it out.")
        if name not in problem.targets:
            raise InputError(f"sharp names {name}, which has no target. Give it one, or leave it out.")
        if not commutes(problem.hamiltonian, problem.charges[name]):
            raise InputError(
                f"sharp names {name}, but H does not conserve it, so it has no sectors. "
                "Leave it out, and its target holds on average."
            )
        names.add(name)
    # Scalars such as N come first, since it is they that decide which values the others can have.
    ranked = sorted((name for name in problem.names if name in names), key=lambda name: name in "XYZ")
    for a, b in itertools.combinations(ranked, 2):
        if not commutes(problem.charges[a], problem.charges[b]):
            raise InputError(
                f"sharp names {a} and {b}, which do not commute, so they share no sectors. "
                "Keep one of them, and the other's target holds on average."
            )
    return Sharp({name: problem.charges[name] for name in ranked}, {name: problem.targets[name] for name in ranked})


def within_sector(charge: Operator, sharp: Sharp | None) -> Operator:
    """The part of a charge that does not lead out of the sector, where the sharp charges label the basis."""
    if sharp is None or not (sharp.counted and sharp.totals):
        return charge
    if not has_terms(charge) or all(commutes(charge, other) for other in sharp.charges.values()):
        return charge
    return neutral_part(charge.rotated(sharp.frame), sharp.grading).rotated(sharp.frame.conj().swapaxes(1, 2))


def _independent(others: dict[str, Operator], sharp: Sharp) -> dict[str, Operator]:
    """If some sum of them is a sum of sharp charges, each has its sharp part replaced by that part's value."""
    held = list(sharp.charges.values())
    if not others or not all(map(has_terms, [*held, *others.values()])):
        return others
    products, count = overlaps([*held, *others.values()]), len(held)
    ranks = [np.linalg.matrix_rank(p, 1e-11) for p in (products, products[:count, :count], products[count:, count:])]
    if ranks[0] == ranks[1] + ranks[2]:
        return others
    shares = np.linalg.lstsq(products[:count, :count], products[:count, count:])[0].T
    zeros = [q - q.with_terms({(): value}) for q, value in zip(held, sharp.values.values(), strict=True)]

    def without_sharp_part(charge: Operator, row: np.ndarray) -> Operator:
        weights = [-share * charge.coupling / (q.coupling or 1.0) for share, q in zip(row, zeros, strict=True)]
        return combine([(1.0, charge), *zip(weights, zeros, strict=True)])

    return dict(zip(others, map(without_sharp_part, others.values(), shares), strict=True))


def with_sharp_charges(result: Result, problem: Problem, held: Problem) -> Result:
    """Put back the charges of `problem` that the sector fixes."""
    if held.sharp is None:
        return result
    result = replace(result, errors=dict(result.errors), messages=list(result.messages))
    fixed = {name: value for name, value in problem.targets.items() if name not in held.charges}

    def filled(table: dict[str, Any] | None, values: dict[str, Any]) -> Any:
        whole = (table or {}) | values
        return None if table is None else {name: whole[name] for name in problem.charges if name in whole}

    zeros = dict.fromkeys(fixed, 0.0)
    result.mu, result.charges = filled(result.mu, zeros), filled(result.charges, fixed)
    result.errors |= {key: filled(result.errors[key], zeros) for key in ("mu", "charges")}
    for row in (*result.history, *(result.curve or ())):
        row |= {"mu": filled(row["mu"], zeros), "charges": filled(row["charges"], fixed)}
        if "errors" in row:
            row["errors"] |= {key: filled(row["errors"][key], zeros) for key in ("mu", "charges")}
    for part in (*result.details.get("mixture", ()), *result.details.get("sectors", ())):
        part["charges"] = filled(part["charges"], fixed)
    result.details["sharp"] = list(held.sharp.charges)
    quantity = "free energy" if result.temperature else "energy"
    result.messages.append(
        f"this is the sector with {held.sharp.described()} exactly. There the μ of {', '.join(fixed)} has no effect "
        f"on the state, and is given as 0. What a change of sector costs is the difference in {quantity} between two "
        "such solves."
    )
    return result
