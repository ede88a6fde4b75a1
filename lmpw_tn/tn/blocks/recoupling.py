"""The coefficients of SU(2), for purifications whose bonds hold whole multiplets.

A site with its ancilla has the spins k = 0, …, 2s. A state of total spin 0 is a path: the spin of the sites before each
bond. Paths are orthonormal, and a step along one is a local state (k, change of the spin). So the sweeps treat spins as
they treat a U(1) charge, except that the entries of W depend on the label.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache

import numpy as np


@cache
def _doubled(a: int, alpha: int, b: int, beta: int, c: int) -> float:
    """⟨a α, b β | c α+β⟩ by Racah's sum, of arguments that are twice the spins."""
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
    return _doubled(2 * a, 2 * alpha, 2 * b, 2 * beta, 2 * c)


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
    rows = [[_doubled(top, top - 2 * i, top, 2 * j - top, 2 * k) for j in range(levels)] for i in range(levels)]
    return np.array(rows) * (-1) ** np.arange(levels)


@cache
def _spin_element(levels: int, out: int, into: int) -> float:
    """The reduced element of (X, Y, Z), acting on the site alone."""
    if abs(out - into) > 1 or not out + into:
        return 0.0
    m, magnetisations = min(out, into), levels - 1 - 2 * np.arange(levels)
    bra, ket = (np.diagonal(multipoles(levels, k), m) for k in (out, into))
    return float(bra @ (magnetisations[: levels - m] * ket)) / clebsch(into, m, 1, 0, out)


def _recoupled(ranks: tuple[int, int, int], ket: tuple[int, int, int], bra: tuple[int, int, int]) -> float:
    """The reduced element of a product, over those of its factors. Each triple is (left, site, right)."""
    (first, second, whole), (left, k, right), (bra_left, bra_k, bra_right) = ranks, ket, bra
    change = bra_right - right
    if min(*ket, *bra) < 0 or not (projection := clebsch(right, right, whole, change, bra_right)):
        return 0.0
    terms = (
        clebsch(left, right - m, k, m, right)
        * clebsch(first, change - q, second, q, whole)
        * clebsch(k, m, second, q, bra_k)
        * clebsch(left, right - m, first, change - q, bra_left)
        * clebsch(bra_left, bra_right - m - q, bra_k, m + q, bra_right)
        for m in range(-k, k + 1)
        for q in range(-second, second + 1)
        if abs(change - q) <= first
    )
    return sum(terms) / projection


@cache
def passage(levels: int, before: int, after: int, labels: int, mirrored: bool) -> tuple[np.ndarray, np.ndarray]:
    """How a channel of rank `before`, 0 or 1, becomes one of rank `after`: by the identity, or else by the site's spin.

    Rows of (shift before, ket, shift after, bra), and their values [label, row] for so many labels of the ket.
    Those are on the left, or on the right if `mirrored`.
    """
    states, rank = list(enumerate(zip(*(own.tolist() for own in steps(levels)), strict=True))), int(before != after)
    rows, values = [], []
    for ket, (k, change) in states:
        for bra, (bra_k, bra_change) in states:
            factor = _spin_element(levels, bra_k, k) if rank else float(k == bra_k)
            factor *= -math.sqrt(3) if before > after else 1.0  # of a scalar product
            for shift in range(-before, before + 1):
                if factor and abs(later := shift + bra_change - change) <= after:
                    lefts = range(-change * mirrored, labels - change * mirrored)
                    paths = (((x, k, x + change), (x + shift, bra_k, x + change + later)) for x in lefts)
                    rows.append((shift, ket, later, bra))
                    values.append([factor * _recoupled((before, rank, after), *pair) for pair in paths])
    return np.array(rows), np.array(values).T
