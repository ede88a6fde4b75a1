"""The charges without a target in the rows of a curve: their means and their susceptibilities.

A backend brings those that its runs give for free. Total magnetisations follow from one of them by symmetry. For any
other charge, the state of each row is made again with that charge beside the targets, at μ = 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.backend import FreeCharges
from ..core.engine import Engine, automatic_backend, engine_named
from ..core.problem import Problem
from ..core.result import Result, with_free_charges
from ..operators.commutators import commutes
from ..operators.terms import Operator
from ..support import fitted, limits
from ..support.errors import InputError
from ..support.run import Run
from .rotations import ACROSS, ALONG, Axis, Rotations
from .sharp import within_sector

Row = dict[str, Any]


def with_all_charges(engine: Engine, result: Result, run: Run) -> Result:
    """The result with every charge in every row of its curve. A user's own backend is asked for nothing more."""
    free, curve = engine.problem.free_charges, result.curve or []
    if engine.name == "custom" or all(free.keys() <= row["susceptibility"].keys() for row in curve):
        return result
    pending = "the curve does not yet have all the charges without a target."
    rows, completion = list(curve), _Completion(engine, run.inner().scoped("free charges"))
    for k in np.argsort([row["temperature"] for row in rows]).tolist():
        run.offer(partial(replace, result, converged=False, curve=list(rows), messages=[*result.messages, pending]))
        rows[k] = completion.completed(rows[k])
    messages = [*result.messages, *completion.unknown(rows)]
    return replace(result, curve=rows, messages=messages, shots=result.shots + completion.shots)


class _Completion:
    def __init__(self, engine: Engine, run: Run) -> None:
        given = engine.problem
        charges = given.charges | {
            name: within_sector(charge, given.sharp) for name, charge in given.free_charges.items()
        }
        self._problem, self._engine, self._run, self.shots = given.with_charges(charges), engine, run, 0
        self._rotations = Rotations.of(self._problem)
        self._latest: tuple[object, Engine] | None = None
        self._refusal = ""

    def completed(self, row: Row) -> Row:
        problem, axis = self._problem, self._rotations.about_axis(row)
        missing = {name: q for name, q in problem.free_charges.items() if name not in row["susceptibility"]}
        fixed = [name for name, charge in missing.items() if not charge.coupling]
        turned = [name for name in missing if axis and name in self._rotations.vectors]
        asked = {name: charge for name, charge in missing.items() if name not in turned and name not in fixed}
        if axis and turned:
            asked |= {name: axis.operator(name) for name in self._wanted_for(turned, axis, row)}
        row = self._with_asked(row, asked, (*asked, ALONG in asked and axis and axis.along.round(12).tobytes()))
        row = with_free_charges(row, axis.charges(row, turned) if axis and turned else None)
        constants = np.array([problem.charges[name].constant for name in fixed])
        zeros = np.zeros((len(fixed), len(row["susceptibility"]) + len(fixed)))
        return _in_order(with_free_charges(row, FreeCharges(fixed, constants, 0 * constants, zeros, zeros)), problem)

    def _wanted_for(self, turned: list[str], axis: Axis, row: Row) -> list[str]:
        """The magnetisations that must be worked out, so that the `turned` ones follow.

        A field across the axis breaks the symmetry that makes a solve fast. A model's own X and Y are not worth that.
        """
        is_small = self._problem.fits(limits.MAX_UNASKED_RESPONSE)
        worth = (name for name in turned if is_small or name not in self._problem.model_charges)
        needs_across = not self._rotations.isotropic and not all(map(axis.lies_along, worth))
        return [ALONG] * (axis.source(row) is None) + [ACROSS] * needs_across

    def _beside_targets(self, charges: Mapping[str, Operator], key: object) -> Engine:
        """An engine that can apply a field on these charges too. Its targets only have to be within reach."""
        if self._latest is None or self._latest[0] != key:
            engine = self._engine
            problem = self._problem.with_charges(charges, {name: charge.constant for name, charge in charges.items()})
            options = replace(engine.options, method="auto", initial_mu=None, warm_start=False, temperatures=None)
            if engine.has_network(None):  # such a response is six more coolings, but needs no energy
                options = replace(options, accuracy=max(options.accuracy, min(10 * options.accuracy, 1e-3)))
            try:
                other = type(engine)(problem, options, self._run)
            except InputError:
                other = engine_named(automatic_backend(problem, options))(problem, options, self._run)
            self._latest = key, other
        return self._latest[1]

    def _with_asked(self, row: Row, asked: dict[str, Operator], key: object) -> Row:
        """The row with these charges. Too many of them, or those that the backend refuses, get only their means."""
        if not asked:
            return row
        known = {name: self._problem.charges[name] for name in row["susceptibility"]}
        self._run.report(f"the charges without a target at T = {row['temperature']:g}")
        costly = sum(not commutes(self._problem.hamiltonian, charge) for charge in asked.values())
        if costly >= fitted.MANY_CHARGES and self._engine.error_kind != "rounding":
            self._refusal = f"each of these {costly} charges would take runs of its own. List fewer to have them"
        else:
            try:
                return with_free_charges(row, self._responding(row, known | asked, list(asked), (*known, key)))
            except InputError as error:
                self._refusal = f"a field on them is refused: {str(error).partition('. ')[0].removesuffix('.')}"
        return with_free_charges(row, self._means_alone(row, asked))

    def _responding(self, row: Row, charges: dict[str, Operator], names: list[str], key: object) -> FreeCharges:
        temperature, first = row["temperature"], len(charges) - len(names)
        backend = self._beside_targets(charges, key).thermal(temperature, self._run.scoped(f"T={temperature!r}"))
        mu, scales = np.array([row["mu"].get(name, 0.0) for name in charges]), backend.problem.charge_scales
        final = backend.conclude(backend.evaluate(mu)).evaluation
        values, errors = backend.estimate_response(mu, first)
        self.shots += backend.shots
        doubts = np.array([(row["errors"]["mu"] or {}).get(name, 0.0) for name in charges])
        share = 1e-10 + min(1.0, 2 * float((doubts * scales).max()) / temperature)
        sizes = np.sqrt(
            np.abs([*(row["susceptibility"][n][n] for n in list(charges)[:first]), *values[:, first:].diagonal()])
        )
        least = np.sqrt(final.known_errors * scales / temperature) * (self._engine.error_kind == "rounding")
        errors = errors + (share * np.outer(sizes, sizes) + np.outer(least, least))[first:]
        return FreeCharges(
            names, final.charges[first:], final.known_errors[first:] + np.abs(values) @ doubts, values, errors
        )

    def _means_alone(self, row: Row, asked: dict[str, Operator]) -> FreeCharges:
        problem = self._problem
        backend = self._engine.thermal(row["temperature"], self._run.scoped(f"means at T={row['temperature']!r}"))
        found = backend.conclude(backend.evaluate(np.array([row["mu"][name] for name in problem.names])))
        self.shots += backend.shots
        means, errors = np.full((2, len(asked)), np.nan)
        for k, (name, charge) in enumerate(asked.items()):
            if found.free_charges and name in found.free_charges:
                means[k], errors[k] = found.free_charges[name]
            elif found.state is not None:
                means[k] = found.state.measure(charge)
                errors[k] = found.error_of(charge) if found.error_of else 1e-9 * charge.spread
        unknown = np.full((len(asked), len(row["susceptibility"]) + len(asked)), np.nan)
        return FreeCharges(list(asked), means, errors, unknown, unknown)

    def unknown(self, rows: list[Row]) -> list[str]:
        """A message for the susceptibilities that are None."""
        names = [n for n in self._problem.free_charges if any(row["susceptibility"][n][n] is None for row in rows)]
        cause = (
            self._refusal
            or "a field on them would break a symmetry, and take far longer. Define one among the charges to have it"
        )
        listed = ", ".join(names[:4]) + ", …" * (len(names) > 4)
        return [f"the curve has no susceptibility of {listed}, because {cause}."] if names else []


def _in_order(row: Row, problem: Problem) -> Row:
    """The row with the problem's charges alone, in their order."""

    def ordered(table: Mapping[str, Any]) -> dict[str, Any]:
        return {n: ordered(own) if isinstance(own := table[n], dict) else own for n in problem.charges if n in table}

    errors = row["errors"] | {key: ordered(row["errors"][key]) for key in ("charges", "susceptibility")}
    return row | {key: ordered(row[key]) for key in ("charges", "susceptibility")} | {"errors": errors}
