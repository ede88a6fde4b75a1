"""A Hamiltonian, its charges and their targets."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..operators.convert import as_operator, describe, fit
from ..operators.from_quimb import lacks_length
from ..operators.matrices import negated
from ..operators.periodic import Density, in_first_cell
from ..operators.spaces import Space, checked_space
from ..operators.terms import Operator, combine
from ..support import checks, fitted, limits
from ..support.errors import InputError, LimitError
from .sharp import Sharp
from .target_tables import with_table
from .targets import checked_targets


class Problem:
    """A Hamiltonian, its charges and their targets. A solve minimises the energy or the free energy with ⟨Q⟩ = q.

    Parameters:
        hamiltonian: An operator in any form, such as text, a matrix or an object of another package.
        charges: Such operators by name. One without a target is left free: its μ is 0 and its value is reported.
        targets: Their values by name. A target may be a range, as {"min": 3, "max": 5}, or a measurement, as {"value":
            1, "error": 0.1}. `{"file": "data.csv"}` reads charges and their targets from the columns operator, value
            and error.
        sites: Their number. By default it is worked out from the operators.
        dimension: The levels of a site, "electron", or a list of these that is repeated along the sites. By default it
            is worked out too.
        cell: With it, all the terms repeat every so many sites without end, and targets and results are per site.
        label_order: With "qiskit", site 0 is the rightmost letter of a label such as XZZXI.
        bosons: The sites whose number of levels is a cutoff, so that a result says if that cutoff matters. By default
            they are the sites on which a boson's b or n stands.

    >>> lt.Problem("Z0 Z1 + Z1 Z2", charges={"X": "X0 + X1 + X2"}, targets={"X": 1})
    <Problem on 3 sites with targets {'X': 1.0}>
    """

    def __init__(
        self,
        hamiltonian: Any,
        charges: Mapping[str, Any] | None = None,
        targets: Mapping[str, Any] | None = None,
        *,
        sites: int | None = None,
        dimension: Any = None,
        cell: int | None = None,
        label_order: str = "sites",
        bosons: Sequence[int] | None = None,
    ) -> None:
        sites = None if sites is None else checks.integer("the number of sites", sites, 1)
        space, listed = checked_space(dimension), len(dimension) if isinstance(dimension, list | tuple) else 1
        limits.check_sites(sites or 0)
        given_sites = sites
        given = {"the Hamiltonian": hamiltonian}
        names = checks.table("charges", charges, 'N = "Z0 + Z1"')
        given |= {f"charge {name}": source for name, source in names.items()}
        targets = with_table(targets)
        rows = {name: name for name in targets.places if checks.known_name(name, names) is None}
        given, names = given | {targets.places[name]: name for name in rows}, names | rows
        read = {}
        for label, source in sorted(given.items(), key=lambda item: (isinstance(item[1], str), lacks_length(item[1]))):
            read[label] = as_operator(source, label, dimension=space, label_order=label_order, sites=sites)
            space = read[label].space
            sites = sites or (read[label].sites if read[label].sized and cell is None else None)
        self.cell = None if cell is None else _checked_cell(cell, read["the Hamiltonian"].space, given_sites)
        """The sites after which an infinite chain repeats. Its operators then hold the terms that begin in one cell."""
        written_as_bosons = [j % (self.cell or operator.sites) for operator in read.values() for j in operator.bosons]
        if self.cell:
            read = {label: in_first_cell(operator, self.cell) for label, operator in read.items()}
        self.sites = sites or max(listed, *(operator.sites for operator in read.values()))
        if listed > self.sites or (sites is None and self.sites % listed):
            raise InputError(
                f"dimension lists {listed} sites, but the problem has {self.sites}. List every site, or give a "
                "shorter list to repeat, with the number of sites."
            )
        self.hamiltonian, *others = (fit(read[label], label, self.sites) for label in given)
        self.space = self.hamiltonian.space
        self.dimension = self.hamiltonian.dimension
        """The levels of a site, or a tuple of them if the sites differ."""
        self.charges = dict(zip(names, others, strict=True))
        self.targets, self.ranges, self.target_errors = checked_targets(targets, self.charges)
        """The charges of `ranges` count as free, until a solve holds one at a bound. Only measured ones have errors."""
        if len(self.target_errors) > limits.MAX_MEASURED_TARGETS:
            raise LimitError(
                f"{len(self.target_errors):,} targets with errors are over the limit of "
                f"{limits.MAX_MEASURED_TARGETS:,}, since μ's covariance has an entry for each pair. Use fewer."
            )
        self.positions: np.ndarray | None = None
        """Of the sites as [site, axis], if a lattice gave them."""
        self.model: dict[str, Any] | None = None
        """The [model] table of a problem file that builds this problem, if a named model did."""
        self.model_charges: frozenset[str] = frozenset()
        """The charges that the named model brings, which a problem file need not list."""
        self.code: Any = None
        """The stabilizer `Code` behind H, if there is one."""
        self.notes = targets.notes
        """What the model assumes. Every result repeats these among its messages."""
        self.truncated = False
        """Whether a named model has cut off its bosons at `max_occupation`."""
        self.bosons = _checked_bosons(written_as_bosons if bosons is None else bosons, self.cell or self.sites)
        """The sites that hold bosons, cut off at their highest level. Of an infinite chain, those of one cell."""
        self.largest_unit = math.inf
        """A cap on `energy_scale`, for a model whose largest coefficient says little about its low levels."""
        self.sharp: Sharp | None = None
        """The sector to which a solve has held it. Those charges are then none of `charges`."""

    @property
    def names(self) -> list[str]:
        """The charges with a target, in the order of every μ and ⟨Q⟩ array."""
        return list(self.targets)

    @property
    def constraints(self) -> list[Operator]:
        return [self.charges[name] for name in self.targets]

    @property
    def free_charges(self) -> dict[str, Operator]:
        return {name: charge for name, charge in self.charges.items() if name not in self.targets}

    @cached_property
    def target_values(self) -> np.ndarray:
        return np.array(list(self.targets.values()), float)

    @cached_property
    def target_variances(self) -> np.ndarray:
        """The square of each target's error, which is 0 for an exact one."""
        return np.array([self.target_errors.get(name, 0.0) for name in self.targets], float) ** 2

    def aims(self, mu: np.ndarray, temperature: float) -> np.ndarray:
        """The ⟨Q⟩ at which this μ is optimal. A measured target gives way by σ²μ/T, and an exact one not at all."""
        return (
            self.target_values - self.target_variances * mu / temperature if self.target_errors else self.target_values
        )

    def slack(self, temperature: float) -> np.ndarray:
        """The matrix by which the aims fall as μ rises. It adds to the susceptibility in the curvature of f."""
        return np.diag(self.target_variances / temperature)

    @cached_property
    def charge_scales(self) -> np.ndarray:
        """The unit of each constrained charge: its largest coefficient."""
        return np.array([charge.coupling or 1.0 for charge in self.constraints], float)

    @cached_property
    def operator_sizes(self) -> np.ndarray:
        """Bounds on the norms of H and then of each constrained charge."""
        return np.array([abs(a.constant) + a.spread for a in (self.hamiltonian, *self.constraints)])

    @property
    def energy_scale(self) -> float:
        """The unit of energy: the largest coupling of H."""
        return min(self.hamiltonian.coupling or 1.0, self.largest_unit)

    @property
    def typical_mu(self) -> np.ndarray:
        """As strong as H, and with no two alike, so that H − μ·Q has all the terms that a solve will meet."""
        return self.energy_scale * np.linspace(1, 2, len(self.names)) / self.charge_scales

    @property
    def log_size(self) -> float:
        """n ln d, the largest entropy."""
        return self.hamiltonian.counted_share * self.space.log_size(self.sites)

    @property
    def period(self) -> int | None:
        """The sites of a cell, if a solve has written this infinite chain's operators as densities."""
        return self.hamiltonian.cell if isinstance(self.hamiltonian, Density) else None

    @property
    def counted_sites(self) -> int:
        """The number of sites that an energy, an entropy or a charge refers to, which is 1 on an infinite chain."""
        return self.hamiltonian.counted_sites

    @property
    def energy_unit(self) -> float:
        """The energy of which the accuracy is a share."""
        return self.counted_sites * self.energy_scale

    @property
    def quantum(self) -> float:
        """The smallest change of a charge that counts: one unit, which an infinite chain spreads over many sites."""
        return 1 / fitted.SITES_PER_QUANTUM if self.period else 1.0

    def fits(self, size: int) -> bool:
        """Whether the Hilbert space has at most `size` states."""
        return not self.period and self.log_size <= math.log(size) + 1e-9

    def generator(self, mu: np.ndarray) -> Operator:
        """H − μ·Q."""
        return combine([(1.0, self.hamiltonian), *zip((-mu).tolist(), self.constraints, strict=True)])

    def with_targets(self, targets: Mapping[str, Any]) -> Problem:
        """The same model with only these targets, which are exact unless they are given with errors."""
        other = copy.copy(self)
        for name in ("target_values", "target_variances", "charge_scales", "operator_sizes"):
            vars(other).pop(name, None)
        other.targets, other.ranges, other.target_errors = checked_targets(targets, self.charges)
        return other

    @property
    def point_targets(self) -> dict[str, Any]:
        """The targets that are no ranges, as a user writes them."""
        return self.targets | {n: {"value": self.targets[n], "error": e} for n, e in self.target_errors.items()}

    def without_measured(self) -> Problem:
        """The same problem with its exact targets alone. Only they can be out of reach, and only they hold at T = 0."""
        exact = {name: value for name, value in self.targets.items() if name not in self.target_errors}
        return self.with_targets(exact | self.ranges) if self.target_errors else self

    def with_operators(self, hamiltonian: Operator, charges: Mapping[str, Operator]) -> Problem:
        """The same model in another form. Each of these charges keeps its target."""
        other = Problem(hamiltonian, charges, {name: q for name, q in self.point_targets.items() if name in charges})
        other.notes, other.truncated, other.largest_unit = self.notes, self.truncated, self.largest_unit
        other.bosons = self.bosons
        other.model_charges = self.model_charges
        return other

    def with_charges(self, charges: Mapping[str, Operator], targets: Mapping[str, float] | None = None) -> Problem:
        """The same model and sector with other charges on its sites. Without new `targets` it keeps its own."""
        other = copy.copy(self)
        other.charges = dict(charges)
        return other.with_targets(self.point_targets if targets is None else targets)

    def to_dict(self) -> dict[str, Any]:
        """The tables of a problem file that gives this problem again."""
        model = self.model or {
            "kind": "operator",
            **({"cell": self.cell} if self.cell else {"qubits": self.sites}),
            "dimension": self.space.at(range(self.cell or self.sites)).pack(),
            "hamiltonian": describe(self.hamiltonian),
            **({"bosons": list(self.bosons)} if self.bosons else {}),
        }
        charges = {n: describe(q) for n, q in self.charges.items() if n not in self.model_charges}
        return {"model": model, "charges": charges, "targets": self._written_targets}

    def identity(self) -> dict[str, Any]:
        """What checkpoints and studies know the problem by: `to_dict`, less the key that changes no number."""
        tables = self.to_dict()
        return tables | {"model": {key: value for key, value in tables["model"].items() if key != "bosons"}}

    @property
    def _written_targets(self) -> dict[str, Any]:
        written = self.point_targets | {name: dict(bounds) for name, bounds in self.ranges.items()}
        return {name: written[name] for name in self.charges if name in written}

    def __repr__(self) -> str:
        size = f"an infinite chain with a cell of {self.cell}" if self.cell else f"{self.sites} sites"
        return f"<Problem on {size} with targets {self._written_targets}>"


def upside_down(problem: Problem) -> Problem:
    """The same problem with −H, whose positive temperatures are the negative ones of H."""
    other = problem.with_operators(negated(problem.hamiltonian), problem.charges)
    other.sharp, other.ranges = problem.sharp, problem.ranges
    return other


def farthest_mean(operator: Operator, mean: float) -> float:
    """The most that the mean of this operator in any state can differ from the given one."""
    return abs(mean - operator.constant) + operator.spread


def _checked_cell(given: Any, space: Space, sites: int | None) -> int:
    if (cell := checks.integer("cell", given, 1)) > limits.MAX_CELL:
        raise LimitError(f"a cell of {cell} sites is over the limit of {limits.MAX_CELL}. Use a finite system.")
    if sites is not None:
        raise InputError(f"cell = {cell} makes the chain infinite, but it is given {sites} sites. Keep one of them.")
    if cell % len(space.cell):
        raise InputError(
            f"dimension repeats every {len(space.cell)} sites, which do not divide cell = {cell}. Change one."
        )
    return cell


def _checked_bosons(given: Any, sites: int) -> tuple[int, ...]:
    if not isinstance(given, list | tuple | range | np.ndarray):
        raise InputError(f"bosons = {given!r:.60} is no list of sites. Write it as [0, 2], or as [] for none.")
    found = sorted({checks.integer("an entry of bosons", j, 0) for j in given})
    if found and found[-1] >= sites:
        raise InputError(f"bosons names site {found[-1]}, but sites count from 0 to {sites - 1}. Correct it.")
    return tuple(found)
