"""Compact MPOs with charged channels, built from an operator's terms."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from scipy.linalg import qr, solve_triangular

from ...operators import sites as site
from ...operators.algebra import collect, expand_product
from ...operators.gradings import Grading
from ...operators.groups import Group
from ...operators.periodic import shifted
from ...operators.terms import Operator, Term, real_if_possible
from ...support import limits
from ...support.clock import check_time, watched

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
        tensors = [tensor.copy() for tensor in watched(self.tensors)]
        for tensor, diagonal in zip(watched(tensors), diagonals, strict=True):
            tensor[START, DONE] += np.diag(diagonal[: tensor.shape[2]])
        return Mpo(tensors, self.shifts)

    def halves(self) -> tuple[Mpo, Mpo]:
        h = len(self.tensors) // 2
        return Mpo(self.tensors[:h], self.shifts[: h + 1]), Mpo(self.tensors[h:], self.shifts[h:])

    def as_commutator(self) -> Mpo:
        """The MPO of A ↦ HA − AH on a purification A, which evolves its ancillas backward in time."""
        tensors = []
        for tensor in self.tensors:
            (left, right, d), identity = tensor.shape[:3], np.eye(tensor.shape[2])
            on_levels = np.einsum("lrab,xy->lraxby", tensor, identity).reshape(left, right, d * d, d * d)
            on_ancillas = np.einsum("lryx,ab->lraxby", tensor, identity).reshape(on_levels.shape)
            on_ancillas[START] *= -1
            on_ancillas[: DONE + 1, : DONE + 1] *= np.array([[0, 1], [0, 0]])[:, :, None, None]
            both = np.zeros((2 * left - 2, 2 * right - 2, d * d, d * d), tensor.dtype)
            both[:left, :right] = on_levels
            rows, columns = ([START, DONE, *range(size, 2 * size - 2)] for size in (left, right))
            both[np.ix_(rows, columns)] += on_ancillas
            tensors.append(both)
        return Mpo(tensors, [np.concatenate([shifts, shifts[2:]]) for shifts in self.shifts])

    def thinned(self) -> Mpo:
        """The same with fewer nonzeros, each of which costs a product: ZZ of neighbours goes through (Z − 1)(Z − 1)."""
        dtype = self.dtype
        tensors = [tensor.astype(dtype) for tensor in watched(self.tensors)]
        for (before, after), shifts in zip(watched(itertools.pairwise(tensors)), self.shifts[1:], strict=False):
            for b in np.flatnonzero(shifts == 0)[2:].tolist():
                opening, closing = before[START, b], after[b, DONE]
                if not (before[DONE:, b].any() or after[b, DONE + 1 :].any()):
                    after[START, DONE] += _less_identity(opening) * closing
                    before[START, DONE] += _less_identity(closing) * opening
        return Mpo(tensors, self.shifts)


def _less_identity(matrix: np.ndarray) -> complex:
    """Take out the multiple of the identity that leaves most zeros, and give it."""
    diagonal = matrix.diagonal().tolist()
    common = max([0.0, *diagonal], key=diagonal.count)
    matrix -= common * np.eye(len(matrix))
    return common


_Parts = tuple[np.ndarray, list[int], list[list[tuple[int, complex]]]]


@cache
def _charged_parts(kind: site.Kind, coded: bytes) -> _Parts:
    """Independent real site matrices of definite charge, their charges, and each basis element as a sum of them.

    `coded` holds the charge of each entry of a site matrix.
    """
    moves = np.frombuffer(coded, np.int64).reshape(site.levels(kind), -1)
    matrices, shifts = [np.eye(len(moves))], [0]
    images: list[list[tuple[int, complex]]] = [[(0, 1.0)]]
    for element in site.basis(kind)[1:]:
        images.append([])
        for move in np.unique(moves[element != 0]).tolist():
            part = np.where(moves == move, element, 0)
            factor = part.flat[np.flatnonzero(np.abs(part) > 0.1 * np.abs(part).max())[0]]
            matrix = (part / factor).real
            known = [i for i, shift in enumerate(shifts) if shift == move and (matrices[i] * matrix).any()]
            table = np.reshape([matrices[i] for i in known], (-1, matrix.size)).T
            weights = np.linalg.lstsq(table, matrix.ravel())[0]
            if np.abs(table @ weights - matrix.ravel()).max() > 1e-12:
                known, weights = [len(matrices)], np.ones(1)
                matrices.append(matrix)
                shifts.append(move)
            weights = np.where(np.abs(weights - weights.round()) < 1e-14, weights.round(), weights)
            images[-1] += [(i, complex(factor * weight)) for i, weight in zip(known, weights, strict=True) if weight]
    return np.array(matrices), shifts, images


def _in_parts(operator: Operator, grading: Grading) -> tuple[list[_Parts], dict[Term, complex]]:
    """The parts of each site, and the operator as products of those. A shorter grading is repeated."""
    group, codes = grading.group, itertools.islice(itertools.cycle(grading.codes), operator.sites)
    local = [
        _charged_parts(operator.space[j], group.subtract(own[:, None], own).tobytes())
        for j, own in watched(enumerate(codes))
    ]
    products = ((value, [(j, local[j][2][k]) for j, k in term]) for term, value in operator.kronecker_terms() if term)
    return local, collect(pair for value, factors in products for pair in expand_product(value, factors))


def charged_terms(
    operator: Operator, grading: Grading, measured_on: np.dtype | None = None
) -> tuple[list[_Parts], list[tuple[Term, complex]]]:
    """The parts of each site, and the products of those that carry no charge."""
    group, (local, terms) = grading.group, _in_parts(operator, grading)
    kept = []
    for term, value in watched(terms.items()):
        if not reduce(group.add, (local[j][1][k] for j, k in term)):
            if part := value.real if measured_on == np.float64 else value:
                kept.append((term, part))
        elif measured_on is None and abs(value) > 1e-11 * operator.coupling:
            raise AssertionError(f"the term {term} breaks the symmetry that was found for its operator")
    return local, kept


def build_mpo(operator: Operator, grading: Grading, measured_on: np.dtype | None = None) -> Mpo:
    """The MPO of an operator that conserves the charges of the grading. Electrons get their strings here.

    Channels stand for what the begun terms still have to do. At each site those that depend
    linearly on the others are eliminated, which gives the smallest bond dimension.

    With `measured_on`, the type of a state's tensors, any Hermitian operator is taken. The parts
    whose mean is exactly zero on such a state are left out: charged ones, and imaginary ones if it is real.
    """
    return _assembled(*charged_terms(operator, grading, measured_on), grading.group)


def components(operator: Operator, grading: Grading) -> dict[int, tuple[range, Mpo]]:
    """Any operator as a sum of parts, by the charge that each adds. A part is its sites and its MPO on those alone."""
    (local, terms), by_charge = _in_parts(operator, grading), defaultdict[int, list[tuple[Term, complex]]](list)
    if constant := operator.terms.get(()):
        terms[((min(operator.support, default=0), 0),)] = constant
    for term, value in terms.items():
        if abs(value) > 1e-14 * operator.coupling:
            by_charge[int(reduce(grading.group.add, (local[j][1][k] for j, k in term)))].append((term, value))
    found = {}
    for charge, own in by_charge.items():
        first, end = min(term[0][0] for term, _ in own), 1 + max(term[-1][0] for term, _ in own)
        moved = [(shifted(term, -first), value) for term, value in own]
        found[charge] = range(first, end), _assembled(local[first:end], moved, grading.group)
    return found


def _assembled(local: Sequence[_Parts], terms: Sequence[tuple[Term, complex]], group: Group) -> Mpo:
    beginning: defaultdict[int, list[tuple[Term, complex]]] = defaultdict(list)
    for term, value in terms:
        beginning[term[0][0]].append((term, value))
    tensors, shifts, stored = [], [np.zeros(2, np.int64)], 0
    pending: list[tuple[int, Term, complex]] = []
    for j, (matrices, moves, _) in enumerate(local):
        check_time()
        d, sums = len(matrices[0]), group.add(shifts[j][:, None], np.array(moves)).tolist()
        ending = np.zeros((len(shifts[j]), d, d), complex)
        tables: defaultdict[int, defaultdict[Term, dict[tuple[int, int], complex]]] = defaultdict(
            lambda: defaultdict(dict)
        )
        for channel, rest, value in [*pending, *((START, term, value) for term, value in beginning[j])]:
            k, rest = (rest[0][1], rest[1:]) if rest[0][0] == j else (0, rest)
            if rest:
                tables[sums[channel][k]][rest][channel, k] = value
            else:
                ending[channel] += value * matrices[k]
        columns, new_shifts, pending = [], [0, 0], []
        for shift, table in tables.items():
            for column, rests in _independent(table):
                pending += [(len(new_shifts), rest, value) for rest, value in rests]
                columns.append(column)
                new_shifts.append(shift)
        limits.check_mpo_bond(len(new_shifts), j)
        stored += len(shifts[j]) * len(new_shifts) * d * d
        limits.check_memory(32.0 * stored, "this operator's MPO", "Use fewer sites or terms.", try_others=True)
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
    limits.check_mpo_bond(min(len(place), len(rests)) // 16, rests[0][0][0])
    matrix = np.zeros((len(place), len(rests)), complex)
    for i, column in enumerate(table.values()):
        matrix[[place[row] for row in column], i] = list(column.values())
    columns = list(table.values())
    return [
        (
            {key: value * scale for key, value in columns[pivot].items()},
            [(rests[k], weight) for k, weight in zip(served.tolist(), weights, strict=True)],
        )
        for pivot, scale, served, weights in independent_columns(matrix)
    ]


def independent_columns(matrix: np.ndarray) -> Iterator[tuple[int, float, np.ndarray, np.ndarray]]:
    """Columns that span those of a matrix, which has no row or column of zeros.

    Each comes as its index, a factor to scale it by, the columns that have a part of it, and those parts.
    """
    # With rows and columns of equal size, a weak term is never mistaken for rounding.
    sizes = np.abs(matrix).max(axis=0)
    balanced = real_if_possible(matrix / sizes)
    balanced /= np.abs(balanced).max(axis=1, keepdims=True)
    upper, order = qr(balanced, mode="r", pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(np.abs(np.diag(upper)) > 1e-13 * abs(upper[0, 0])))
    mixing = solve_triangular(upper[:rank, :rank], upper[:rank], check_finite=False)
    for pivot, row in zip(order.tolist(), mixing, strict=False):
        used = np.flatnonzero(np.abs(row) > 1e-14)
        size = sizes[order[used]].max()
        yield pivot, size / sizes[pivot], order[used], row[used] * sizes[order[used]] / size


def moments_mpo(diagonals: np.ndarray, levels: Sequence[int]) -> Mpo:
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
    cut = [tensor[:, :, :own, None] * np.eye(own) for tensor, own in zip(tensors, levels, strict=True)]
    return Mpo(cut, [np.zeros(bond, np.int64)] * (sites + 1))
