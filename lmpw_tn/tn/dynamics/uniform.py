"""A shorter chain with the same motion as a long one that starts in a product state.

Until the light cone of an end or a defect reaches it, each cell of a uniform stretch moves just as its neighbours do.
So one cell, with a light cone on either side, stands for them all.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ...core.dynamics import Readout
from ...core.product_state import ProductState
from ...operators.periodic import shifted, span
from ...operators.terms import Operator, Term
from ...support import limits


def begun_at(operator: Operator) -> list[Hashable]:
    """For each place, its kind and the terms that begin on it. Two places are alike if these are equal."""
    begun = defaultdict[int, set[tuple[Term, float]]](set)
    for term, value in operator.terms.items():
        if term:
            begun[term[0][0]].add((shifted(term, -term[0][0]), round(value.real / operator.coupling, 12)))
    return [(operator.space[place], frozenset(begun[place])) for place in range(operator.sites)]


def _longest_repeat(labels: np.ndarray, margin: int) -> tuple[int, int, int]:
    """The most places that only repeat the cell before them, `margin` away from any other: count, first, and cell."""
    found = [(0, 0, 1)]
    for cell in range(1, min(limits.MAX_CELL, len(labels) // 2) + 1):
        breaks = np.flatnonzero(np.concatenate([[True], labels[cell:] != labels[:-cell], [True]]))
        k = int(np.diff(breaks).argmax())
        count = (breaks[k + 1] - breaks[k] - 1 - 2 * margin) // cell * cell
        found.append((int(count), int(breaks[k]) + margin + cell, cell))
    return max(found)


def _stand_ins(kinds: Sequence[Hashable], margin: int) -> tuple[list[int], list[int]]:
    """The places that stay, and for every place the one of the shorter chain that stands for it."""
    numbers = {kind: k for k, kind in enumerate(dict.fromkeys(kinds))}
    labels, staying, images = np.array([numbers[kind] for kind in kinds]), np.arange(len(kinds)), np.arange(len(kinds))
    while (repeat := _longest_repeat(labels[staying], margin))[0]:
        count, first, cell = repeat
        folded = np.where(images < first + count, first - cell + (images - first) % cell, images - count)
        images, staying = np.where(images < first, images, folded), np.delete(staying, slice(first, first + count))
    return staying.tolist(), images.tolist()


def shortened(
    hamiltonian: Operator, state: ProductState, readout: Readout, order: Sequence[int], cone: float
) -> tuple[Operator, ProductState, Readout] | None:
    """The same three on the shorter chain, or None if nothing repeats beyond a light cone of so many places.

    `order` lists the sites along the chain.
    """
    hamiltonian, *operators = (operator.on_sites(order) for operator in (hamiltonian, *readout.operators))
    names, kept = [state.names[j] for j in order], np.argsort(order)[list(readout.kept)].tolist()
    widest = max(*map(span, [hamiltonian, *operators]), max(kept, default=0) - min(kept, default=0) + 1)
    staying, images = _stand_ins(list(zip(begun_at(hamiltonian), names, strict=True)), math.ceil(cone) + widest)
    if len(staying) == len(order):
        return None
    space, stays = hamiltonian.space.at(staying), set(staying)

    def moved(operator: Operator, every: bool = True) -> Operator:
        terms = ((term, value, term[0][0] if term else 0) for term, value in operator.terms.items())
        found = ((shifted(term, images[at] - at), value) for term, value, at in terms if every or at in stays)
        return Operator(found, len(staying), space)

    kept = [place + images[min(kept)] - min(kept) for place in kept]
    start = ProductState([names[place] for place in staying], len(staying), space)
    return moved(hamiltonian, every=False), start, Readout(list(map(moved, operators)), kept, readout.rows)
