"""A Hamiltonian, its charges and their targets."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .convert import as_operator
from .errors import InputError, suggest
from .operator_text import format_operator
from .operators import Operator, combine


class Problem:
    """Minimise ⟨H⟩, or the free energy, with ⟨Q⟩ = q for every charge that has a target.

    A charge without a target is left free: its μ is 0 and its value is reported.
    `sites` and `dimension` (levels per site) are worked out from the operators unless given.
    """

    def __init__(
        self,
        hamiltonian: Any,
        charges: Mapping[str, Any] | None = None,
        targets: Mapping[str, float] | None = None,
        *,
        sites: int | None = None,
        dimension: int | None = None,
    ) -> None:
        first = as_operator(hamiltonian, "the Hamiltonian", sites=sites, dimension=dimension)
        self.dimension = first.dimension
        others = {
            name: as_operator(source, f"charge {name}", sites=sites, dimension=self.dimension)
            for name, source in (charges or {}).items()
        }
        self.sites = max(1, first.sites, *(operator.sites for operator in others.values()))
        self.hamiltonian = as_operator(first, "the Hamiltonian", sites=self.sites)
        self.charges = {name: as_operator(q, f"charge {name}", sites=self.sites) for name, q in others.items()}
        for name in targets or {}:
            if name not in self.charges:
                raise InputError(f"the target {name!r} belongs to no charge. {suggest(name, self.charges)}")
        given = targets or {}
        self.targets = {n: checks.finite(f"target {n}", given[n]) for n in self.charges if n in given}
        self.model: dict[str, Any] | None = None
        """The [model] table of a problem file that builds this problem, if a named model did."""
        self.model_charges: frozenset[str] = frozenset()
        """The charges that the named model brings, which a problem file need not list."""
        self.code: Any = None
        """The stabilizer `Code` behind H, if there is one."""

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
        return self.hamiltonian.coupling or 1.0

    @property
    def log_size(self) -> float:
        """n ln d, the largest entropy."""
        return self.sites * math.log(self.dimension)

    def fits(self, size: int) -> bool:
        """Whether the Hilbert space has at most `size` states."""
        return self.log_size <= math.log(size) + 1e-9

    def generator(self, mu: np.ndarray) -> Operator:
        """H − μ·Q."""
        return combine([(1.0, self.hamiltonian), *zip((-mu).tolist(), self.constraints, strict=True)])

    def to_dict(self) -> dict[str, Any]:
        """The tables of a problem file that gives this problem again."""
        model = self.model or {
            "kind": "operator",
            "qubits": self.sites,
            "dimension": self.dimension,
            "hamiltonian": format_operator(self.hamiltonian),
        }
        charges = {n: format_operator(q) for n, q in self.charges.items() if n not in self.model_charges}
        return {"model": model, "charges": charges, "targets": dict(self.targets)}

    def __repr__(self) -> str:
        return f"<Problem on {self.sites} sites with targets {self.targets}>"
