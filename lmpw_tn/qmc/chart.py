"""The map between a problem's μ and charges, and the fields and generators of the model that samples it."""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..operators.matrices import has_terms
from ..operators.terms import Operator, site_sum
from ..operators.text import format_term
from ..support import limits
from ..support.errors import InputError, LimitError
from .directions import Directions, operator_of
from .frames import candidate_frames
from .model import Model, diagonal_part, in_own_frame
from .signs import SignError

_MOST_WATCHED = 8
_models: WeakKeyDictionary[Problem, tuple[Directions, Model]] = WeakKeyDictionary()


class Chart:
    """Its constructor refuses a problem that Monte Carlo cannot take."""

    def __init__(self, problem: Problem, mu: np.ndarray | None = None) -> None:
        """It covers the optimum for the targets, or else this μ."""
        check_terms(problem)
        if mu is None and problem not in _models:
            _models[problem] = _sign_free(problem, None)
        self.problem, (self.directions, self.model) = (
            problem,
            _sign_free(problem, mu) if mu is not None else _models[problem],
        )
        self.constants = np.array([charge.constant for charge in problem.constraints])
        self.aim = self.directions.even @ (problem.target_values - self.constants)
        """The means that the generators must have."""

    @cached_property
    def expansion(self) -> np.ndarray:
        """Each charge less its constant as a sum over the operators of the even rows and then of the odd ones."""
        rows = np.vstack([self.directions.even, self.directions.odd])
        independent = (symmetries_of(self.problem).directions * self.problem.charge_scales**2).T
        return independent @ np.linalg.pinv(rows @ independent)

    @property
    def even_expansion(self) -> np.ndarray:
        return self.expansion[:, : self.model.generators]

    def fields(self, mu: np.ndarray) -> np.ndarray:
        return (mu - self.directions.offset) @ self.even_expansion

    def covers(self, mu: np.ndarray) -> bool:
        """Whether this μ has the symmetries that the chart relies on."""
        parts = (mu - self.directions.offset) @ self.expansion
        scale = np.abs(parts).max(initial=0.0) + 1e-3 * self.problem.energy_scale
        return bool(np.all(np.abs(parts[self.model.generators :]) <= 1e-10 * scale))

    def potentials(self, fields: np.ndarray) -> np.ndarray:
        return self.directions.offset + fields @ self.directions.even

    def charges(self, means: np.ndarray) -> np.ndarray:
        return self.constants + self.even_expansion @ means

    @cached_property
    def watched(self) -> dict[str, np.ndarray]:
        """Each charge without a target that is a multiple of an operator which sweeps record, as a row over those."""
        free, found = {name: q for name, q in self.problem.free_charges.items() if has_terms(q)}, {}
        for name, charge in free.items():
            own = in_own_frame(charge, self.model.frame)
            if (factors := np.array([multiple_of(own, other) or 0.0 for other in self.model.operators[1:]])).any():
                found[name] = factors * (np.arange(len(factors)) == np.flatnonzero(factors)[0])
        return found

    @cached_property
    def odd_operators(self) -> list[Operator]:
        """The operators of the odd rows, in the model's frame."""
        return [operator_of(self.problem, row).rotated(self.model.frame) for row in self.directions.odd]


def check_terms(problem: Problem) -> None:
    """Refuse what is plain from the kinds of sites and the lengths of the terms."""
    if problem.space.fermionic:
        raise InputError("--backend qmc takes spins and bosons, but electrons have a sign problem.", try_others=True)
    if problem.space.widest > limits.MAX_SITE_DIMENSION:
        raise LimitError(
            f"--backend qmc takes sites of up to {limits.MAX_SITE_DIMENSION} levels, not {problem.space.widest}.",
            try_others=True,
        )
    if len(problem.names) > limits.MAX_QMC_TARGETS:
        raise LimitError(
            f"{len(problem.names)} targets are over the limit of {limits.MAX_QMC_TARGETS} for --backend qmc.",
            try_others=True,
        )
    named = {"the Hamiltonian": problem.hamiltonian} | {f"charge {n}": problem.charges[n] for n in problem.names}
    for name, operator in named.items():
        if not has_terms(operator):
            raise InputError(f"{name} is a dense matrix, but --backend qmc needs local terms.", try_others=True)
        if (term := next((term for term in operator.terms if len(term) > 2), None)) is not None:
            raise InputError(
                f"{name} has the term {format_term(term):.60} on {len(term)} sites, but --backend qmc takes terms on "
                "one and two sites only.",
                try_others=True,
            )


def _sign_free(problem: Problem, mu: np.ndarray | None) -> tuple[Directions, Model]:
    """The model in the first frame that has no signs. If all have some, the first one's are named."""
    directions = Directions.of(problem, mu)
    hamiltonian = problem.hamiltonian
    if directions.offset.any():
        shifted = (hamiltonian - operator_of(problem, directions.offset)).terms
        floor = 1e-12 * np.abs(directions.offset * problem.charge_scales).max()
        hamiltonian = hamiltonian.with_terms({t: v for t, v in shifted.items() if len(t) != 1 or abs(v) > floor})
    even, odd = ([operator_of(problem, row) for row in rows] for rows in (directions.even, directions.odd))
    refusals = []
    for frame in candidate_frames(hamiltonian, even + odd[-1:] * directions.isotropic):
        sampled = [in_own_frame(operator, frame) for operator in (hamiltonian, *even)]
        model = Model(frame, _with_watched(sampled, [*odd, *_reported(problem)], frame), len(even))
        try:
            model.check(directions.typical)
        except SignError as refusal:
            refusals.append(refusal)
        else:
            return directions, model
    raise refusals[0]


def _reported(problem: Problem) -> list[Operator]:
    """What a result reads from its state: the charges without a target, and the two top levels of bosons."""
    operators = [charge for charge in problem.free_charges.values() if has_terms(charge)]
    for level in (1, 2) if problem.bosons and problem.space.uniform else ():
        matrices = np.zeros((problem.sites, problem.space.widest, problem.space.widest))
        matrices[problem.bosons, -level, -level] = 1
        operators.insert(0, site_sum(matrices, problem.space))
    return [operator for operator in operators if operator.site_matrices is not None]


def _with_watched(sampled: list[Operator], wanted: list[Operator], frame: np.ndarray) -> list[Operator]:
    """The sampled operators, and then the diagonal parts of those that are wanted, as far as they are new."""
    operators = list(sampled)
    for part in (diagonal_part(operator.rotated(frame)) for operator in wanted):
        is_new = part.coupling and all(multiple_of(part, other) is None for other in operators[1:])
        if is_new and len(operators) < len(sampled) + _MOST_WATCHED:
            operators.append(part * (1 / part.coupling))
    return operators


def multiple_of(operator: Operator, other: Operator) -> float | None:
    """The number by which `other` must be multiplied to give the operator, apart from constants, if there is one."""
    own, theirs = (
        {term: value.real for term, value in one.terms.items() if term and abs(value) > 1e-12 * one.coupling}
        for one in (operator, other)
    )
    if not own or own.keys() != theirs.keys():
        return None
    factor = own[largest := max(own, key=lambda term: abs(own[term]))] / theirs[largest]
    same = all(abs(value - factor * theirs[term]) <= 1e-11 * operator.coupling for term, value in own.items())
    return factor if same else None
