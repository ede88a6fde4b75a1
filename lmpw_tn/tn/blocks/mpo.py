"""Compact MPOs with U(1) channels, built from an operator's terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import qr, solve_triangular

from ...operators import sites as site
from ...operators.terms import Operator, Term, collect, expand_product, real_if_possible
from ...support import limits
from ...support.errors import LimitError

START, DONE = 0, 1
"""On every bond, the channels of the terms that have not begun and of those that have ended."""


@dataclass(frozen=True)
class Mpo:
    """tensors[j] is W as [left channel, right channel, out, in]. The operator's constant is left out.

    shifts[j][b] is the charge that channel b has added on the sites before j.
    """

    tensors: Sequence[np.ndarray]
    shifts: Sequence[np.ndarray]

    @property
    def bond(self) -> int:
        return max(len(shifts) for shifts in self.shifts)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{tensor.dtype for tensor in self.tensors})

    def plus_diagonal(self, diagonals: np.ndarray) -> Mpo:
        """With Σⱼ diag(diagonals[j]) added."""
        tensors = [tensor.copy() for tensor in self.tensors]
        for tensor, diagonal in zip(tensors, diagonals, strict=True):
            tensor[START, DONE] += np.diag(diagonal)
        return Mpo(tensors, self.shifts)


@cache
def _charged_parts(
    dimension: int, charges: tuple[int, ...]
) -> tuple[np.ndarray, list[int], list[list[tuple[int, complex]]]]:
    """Real site matrices of definite charge, their charges, and each basis element as a sum of them."""
    moves = np.subtract.outer(charges, charges)
    matrices, shifts = [np.eye(dimension)], [0]
    images: list[list[tuple[int, complex]]] = [[(0, 1.0)]]
    for element in site.basis(dimension)[1:]:
        images.append([])
        for move in np.unique(moves[element != 0]):
            part = np.where(moves == move, element, 0)
            factor = part.flat[np.flatnonzero(np.abs(part) > 0.1 * np.abs(part).max())[0]]
            matrix = (part / factor).real
            index = next((i for i, known in enumerate(matrices) if np.abs(known - matrix).max() < 1e-14), None)
            if index is None:
                index = len(matrices)
                matrices.append(matrix)
                shifts.append(int(move))
            images[-1].append((index, complex(factor)))
    return np.array(matrices), shifts, images


def build_mpo(operator: Operator, charges: np.ndarray, measured_on: np.dtype | None = None) -> Mpo:
    """The MPO of an operator that conserves Σⱼ charges[j, level]. All zeros impose nothing.

    Channels stand for what the begun terms still have to do. At each site those that depend
    linearly on the others are eliminated, which gives the smallest bond dimension.

    With `measured_on`, the type of a state's tensors, any Hermitian operator is taken. The parts
    whose mean is exactly zero on such a state are left out: charged ones, and imaginary ones if it is real.
    """
    d = operator.dimension
    local = [_charged_parts(d, tuple(row)) for row in charges.tolist()]
    terms = collect(
        pair
        for term, value in operator.terms.items()
        if term
        for pair in expand_product(value, [(j, local[j][2][k]) for j, k in term])
    )
    beginning: defaultdict[int, list[tuple[Term, complex]]] = defaultdict(list)
    for term, value in terms.items():
        if sum(local[j][1][k] for j, k in term) == 0:
            if part := value.real if measured_on == np.float64 else value:
                beginning[term[0][0]].append((term, part))
        elif measured_on is None and abs(value) > 1e-11 * operator.coupling:
            raise AssertionError(f"the term {term} breaks the symmetry that was found for its operator")
    tensors, shifts = [], [np.zeros(2, np.int64)]
    pending: list[tuple[int, Term, complex]] = []
    for j in range(operator.sites):
        matrices, moves, _ = local[j]
        ending = np.zeros((len(shifts[j]), d, d), complex)
        tables: defaultdict[int, defaultdict[Term, dict[tuple[int, int], complex]]] = defaultdict(
            lambda: defaultdict(dict)
        )
        for channel, rest, value in [*pending, *((START, term, value) for term, value in beginning[j])]:
            k, rest = (rest[0][1], rest[1:]) if rest[0][0] == j else (0, rest)
            if rest:
                tables[int(shifts[j][channel]) + moves[k]][rest][channel, k] = value
            else:
                ending[channel] += value * matrices[k]
        columns, new_shifts, pending = [], [0, 0], []
        for shift, table in tables.items():
            for column, rests in _independent(table):
                pending += [(len(new_shifts), rest, value) for rest, value in rests]
                columns.append(column)
                new_shifts.append(shift)
        _check_bond(len(new_shifts), j)
        tensor = np.zeros((len(shifts[j]), len(new_shifts), d, d), complex)
        tensor[:, DONE] = ending
        tensor[START, START] = tensor[DONE, DONE] = np.eye(d)
        for b, column in enumerate(columns, 2):
            for (channel, k), value in column.items():
                tensor[channel, b] += value * matrices[k]
        tensors.append(real_if_possible(tensor))
        shifts.append(np.array(new_shifts, np.int64))
    return Mpo(tensors, shifts)


def _independent(
    table: dict[Term, dict[tuple[int, int], complex]],
) -> list[tuple[dict[tuple[int, int], complex], list[tuple[Term, complex]]]]:
    """Independent columns of `table`, each with the remainders that it serves and their coefficients."""
    rests = list(table)
    if len(rests) == 1:
        return [(table[rests[0]], [(rests[0], 1.0)])]
    place = {row: i for i, row in enumerate(dict.fromkeys(row for column in table.values() for row in column))}
    _check_bond(min(len(place), len(rests)) // 16, rests[0][0][0])
    matrix = np.zeros((len(place), len(rests)), complex)
    for i, column in enumerate(table.values()):
        matrix[[place[row] for row in column], i] = list(column.values())
    # With rows and columns of equal size, a weak term is never mistaken for rounding.
    sizes = np.abs(matrix).max(axis=0)
    balanced = real_if_possible(matrix / sizes)
    balanced /= np.abs(balanced).max(axis=1, keepdims=True)
    upper, order = qr(balanced, mode="r", pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(np.abs(np.diag(upper)) > 1e-13 * abs(upper[0, 0])))
    mixing = solve_triangular(upper[:rank, :rank], upper[:rank], check_finite=False)
    result = []
    for i, row in enumerate(mixing):
        used = np.flatnonzero(np.abs(row) > 1e-14)
        size = sizes[order[used]].max()
        column = {key: value * size / sizes[order[i]] for key, value in table[rests[order[i]]].items()}
        result.append((column, [(rests[order[k]], row[k] * sizes[order[k]] / size) for k in used]))
    return result


def _check_bond(bond: int, where: int) -> None:
    if bond > limits.MAX_MPO_BOND:
        raise LimitError(
            f"an operator needs an MPO bond of at least {bond} near site {where}, over the limit of "
            f"{limits.MAX_MPO_BOND} for --backend tn. Numbering coupled sites closely may lower it.",
            try_others=True,
        )


def moments_mpo(diagonals: np.ndarray) -> Mpo:
    """For m sums of site diagonals [k, site, level]: channel 1 + k ends as Gₖ, and 1 + m + m·k + l as GₖGₗ."""
    m, sites, d = diagonals.shape
    bond = 1 + m + m * m
    tensors = np.zeros((sites, bond, bond, d))
    tensors[:, np.arange(bond), np.arange(bond)] = 1.0
    for k in range(m):
        tensors[:, 0, 1 + k] = diagonals[k]
        for other in range(m):
            pair = 1 + m + m * k + other
            tensors[:, 0, pair] = diagonals[k] * diagonals[other]
            tensors[:, 1 + k, pair] += diagonals[other]
            tensors[:, 1 + other, pair] += diagonals[k]
    return Mpo(list(tensors[..., None] * np.eye(d)), [np.zeros(bond, np.int64)] * (sites + 1))
