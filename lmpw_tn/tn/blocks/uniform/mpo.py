"""The MPO of terms that repeat without end."""

from __future__ import annotations

import numpy as np

from ....operators.gradings import Grading
from ....operators.terms import Operator, Term, real_if_possible
from ....support import limits
from ..mpo import DONE, START, Mpo, charged_terms


def cell_mpo(terms: Operator, grading: Grading) -> Mpo:
    """For terms that begin in the cell of the grading. Those that begin alike share a channel until they end."""
    cell, group, (local, products) = len(grading.codes), grading.group, charged_terms(terms, grading)
    channels: list[dict[tuple[int, Term], int]] = [{} for _ in range(cell)]
    shifts, entries = [[0, 0] for _ in range(cell)], [dict[tuple[int, int, int], complex]() for _ in range(cell)]
    for term, value in products:
        parts, channel, last = dict(term), START, term[-1][0]
        for j in range(term[0][0], last):
            bond, part = (j + 1) % cell, parts.get(j, 0)
            if (key := (j, tuple(factor for factor in term if factor[0] <= j))) not in channels[bond]:
                channels[bond][key] = len(shifts[bond])
                shifts[bond].append(group.add(shifts[j % cell][channel], local[j][1][part]))
                limits.check_mpo_bond(len(shifts[bond]), bond)
            entries[j % cell][channel, channels[bond][key], part] = 1.0
            channel = channels[bond][key]
        ending = channel, DONE, parts[last]
        entries[last % cell][ending] = entries[last % cell].get(ending, 0.0) + value
    tensors = []
    for j, own in enumerate(entries):
        matrices = local[j][0]
        tensor = np.zeros((len(shifts[j]), len(shifts[(j + 1) % cell]), *matrices[0].shape), complex)
        tensor[START, START] = tensor[DONE, DONE] = matrices[0]
        for (left, right, part), value in own.items():
            tensor[left, right] += value * matrices[part]
        tensors.append(real_if_possible(tensor))
    return Mpo(tensors, [np.array(own, np.int64) for own in (*shifts, shifts[0])])


def repeated(mpo: Mpo, times: int) -> Mpo:
    return Mpo(list(mpo.tensors) * times, [*list(mpo.shifts[:-1]) * times, mpo.shifts[-1]])
