"""The coefficients of SU(2), for states whose bonds hold whole multiplets.

A state of definite total spin is a sum over paths, where a path is the spin of the sites before each bond. Paths are
orthonormal, and a step along one is a local state: a multiplet of the site, and the change of the spin. So the sweeps
treat spins as they treat a U(1) charge, except that the entries of W depend on the label.

In a purification, a site with its ancilla has the whole spins k = 0, …, 2s. A pure state counts its spins in halves.
The reduced element of a tensor operator is ⟨j' m'|Tᵏ_q|j m⟩ / ⟨j m, k q|j' m'⟩.
"""

from __future__ import annotations

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np

Triple = tuple[int, int, int]


@cache
def clebsch_in_halves(a: int, alpha: int, b: int, beta: int, c: int) -> float:
    """⟨a α, b β | c α+β⟩ by Racah's sum, of arguments that count in halves."""
    gamma, factorial = alpha + beta, math.factorial
    if abs(alpha) > a or abs(beta) > b or abs(gamma) > c or not abs(a - b) <= c <= a + b:
        return 0.0
    tops = (a + b - c, a - b + c, b + c - a, a + alpha, a - alpha, b + beta, b - beta, c + gamma, c - gamma)
    square = Fraction((c + 1) * math.prod(factorial(top // 2) for top in tops), factorial((a + b + c) // 2 + 1))
    falling, rising = (a + b - c, a - alpha, b + beta), (0, c - b + alpha, c - a - beta)

    def denominator(k: int) -> int:
        return math.prod(factorial(x // 2 - k) * factorial(y // 2 + k) for x, y in zip(falling, rising, strict=True))

    total = sum(Fraction((-1) ** k, denominator(k)) for k in range(-min(rising) // 2, min(falling) // 2 + 1))
    return math.copysign(math.sqrt(square * total**2), total)


def clebsch(a: int, alpha: int, b: int, beta: int, c: int) -> float:
    """⟨a α, b β | c α+β⟩, for whole spins."""
    return clebsch_in_halves(2 * a, 2 * alpha, 2 * b, 2 * beta, 2 * c)


@cache
def steps(levels: int) -> tuple[np.ndarray, np.ndarray]:
    """The spin k of each local state, and its change of the label."""
    spins, changes = np.array([(k, change) for k in range(levels) for change in range(-k, k + 1)]).T
    return spins.copy(), changes.copy()


@cache
def reflection(levels: int) -> tuple[list[int], list[int]]:
    """What each local state becomes when its path is walked from the other end, and with what sign."""
    spins, changes = steps(levels)
    return (np.arange(len(spins)) - 2 * changes).tolist(), ((-1) ** spins).tolist()


@cache
def multipoles(levels: int, k: int) -> np.ndarray:
    """The states of spin k as [level, ancilla level]. The diagonal m above the main one holds that of m."""
    top = levels - 1
    rows = [
        [clebsch_in_halves(top, top - 2 * i, top, 2 * j - top, 2 * k) for j in range(levels)] for i in range(levels)
    ]
    return np.array(rows) * (-1) ** np.arange(levels)


@cache
def _spin_element(levels: int, out: int, into: int) -> float:
    """The reduced element of (X, Y, Z), acting on the site alone."""
    if abs(out - into) > 1 or not out + into:
        return 0.0
    m, magnetisations = min(out, into), levels - 1 - 2 * np.arange(levels)
    bra, ket = (np.diagonal(multipoles(levels, k), m) for k in (out, into))
    return float(bra @ (magnetisations[: levels - m] * ket)) / clebsch(into, m, 1, 0, out)


@cache
def _recoupled(ranks: Triple, ket: Triple, bra: Triple) -> float:
    """The reduced element of a product, over those of its factors. Each triple is (left, site, right), in halves."""
    (first, second, whole), (left, k, right), (bra_left, bra_k, bra_right) = ranks, ket, bra
    change, coupled = bra_right - right, clebsch_in_halves
    if min(*ket, *bra) < 0 or not (projection := coupled(right, right, whole, change, bra_right)):
        return 0.0
    terms = (
        coupled(left, right - m, k, m, right)
        * coupled(first, change - q, second, q, whole)
        * coupled(k, m, second, q, bra_k)
        * coupled(left, right - m, first, change - q, bra_left)
        * coupled(bra_left, bra_right - m - q, bra_k, m + q, bra_right)
        for m in range(-k, k + 1, 2)
        for q in range(-second, second + 1, 2)
        if abs(change - q) <= first
    )
    return sum(terms) / projection


@cache
def crossing(ranks: Triple, ket: int, bra: int, spins: range, mirrored: bool) -> tuple[np.ndarray, np.ndarray]:
    """How a channel crosses a site, from its multiplet of spin `ket` to that of spin `bra`. All count in halves.

    The `ranks` are those of the channel before, of the site's operator, and of the channel after. It gives rows of
    (shift before, change of the ket, shift after, change of the bra), where a shift is the bra's spin less the ket's.
    Then come their values [spin, row], for these `spins` of the ket on the left, or on the right if `mirrored`.
    """
    rows, values = [], []
    for shift, change, bra_change in itertools.product(*(range(-k, k + 1, 2) for k in (ranks[0], ket, bra))):
        if abs(later := shift + bra_change - change) <= ranks[2]:
            lefts = (spin - change * mirrored for spin in spins)
            paths = (((x, ket, x + change), (x + shift, bra, x + change + later)) for x in lefts)
            rows.append((shift, change, later, bra_change))
            values.append([_recoupled(ranks, *pair) for pair in paths])
    return np.array(rows), np.array(values).T


@cache
def passage(levels: int, before: int, after: int, labels: int, mirrored: bool) -> tuple[np.ndarray, np.ndarray]:
    """How a channel of rank `before`, 0 or 1, crosses a purified site to one of rank `after`, by its spin or else idly.

    Rows of (shift before, ket, shift after, bra), and their values [label, row] for so many labels of the ket.
    """
    rank, rows, values = int(before != after), [], []
    for k, bra_k in itertools.product(range(levels), repeat=2):
        factor = _spin_element(levels, bra_k, k) if rank else float(k == bra_k)
        if factor:
            ranks = 2 * before, 2 * rank, 2 * after
            found, own = crossing(ranks, 2 * k, 2 * bra_k, range(0, 2 * labels, 2), mirrored)
            rows.append(found // 2 + [0, k * (k + 1), 0, bra_k * (bra_k + 1)])
            values.append(factor * own * (-math.sqrt(3) if before > after else 1.0))  # that of a scalar product
    return np.concatenate(rows), np.concatenate(values, axis=1)
