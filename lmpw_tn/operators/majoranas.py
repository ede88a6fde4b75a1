"""Large sums of products of creators and annihilators, multiplied out with arrays.

Each fermion mode m has two Majorana operators, numbered 2m and 2m + 1, with c = (γ₂ₘ + iγ₂ₘ₊₁)/2. They anticommute and
square to 1, so a product of them is, up to a sign, the set of those that stand in it an odd number of times.
A site of electrons holds two modes, and a qubit holds one.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from .algebra import CANCELLATION, Term
from .electrons import FIRST_ODD
from .names import word
from .sites import ELECTRON, Kind
from .terms import Operator

_NONE = 255
"""It fills a row of Majorana operators that has fewer than four, and sorts after all of them."""


def fermion_operator(products: Sequence[tuple[np.ndarray, np.ndarray]], sites: int, kind: Kind) -> Operator:
    """The Hermitian part of a sum of normal-ordered products, on up to 127 modes.

    Each entry of `products` holds modes as [product, factor], and a coefficient for each product. The first half of
    the factors are creators, so the row (p, r, s, q) stands for c†ₚ c†ᵣ cₛ c_q. A product has at most four factors.
    """
    rows, values = map(np.concatenate, zip(*itertools.starmap(_majorana_products, products), strict=True))
    # A product of four is Hermitian, and so is i times a product of two.
    values = np.where((rows[:, 1] < _NONE) & (rows[:, 2] == _NONE), -1j * values, values).real
    rows, values = rows[values != 0], values[values != 0]
    _, first, places = np.unique(rows.view(">u4").ravel(), return_index=True, return_inverse=True)
    sums, largest = np.bincount(places, values, len(first)), np.zeros(len(first))
    np.maximum.at(largest, places, np.abs(values))
    kept = np.abs(sums) > CANCELLATION * largest
    return Operator(_site_terms(rows[first[kept]], sums[kept], sites, kind), sites, kind)


def _majorana_products(modes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same sum as rising rows of four Majorana operators, with a coefficient for each row."""
    length = modes.shape[1]
    picks = np.array(list(itertools.product((0, 1), repeat=length)), np.uint8).reshape(2**length, length)
    weights = np.where(picks, np.repeat([-0.5j, 0.5j], length // 2), 0.5).prod(axis=1)
    rows = np.full((len(modes) * len(picks), 4), _NONE, np.uint8)
    rows[:, :length] = (2 * modes.astype(np.uint8)[:, None] + picks).reshape(len(rows), length)
    odd = np.zeros(len(rows), bool)
    for a, b in itertools.combinations(range(length), 2):
        odd ^= rows[:, a] > rows[:, b]
    rows.sort(axis=1)
    for a in range(length - 1):
        rows[rows[:, a] == rows[:, a + 1], a : a + 2] = _NONE
    rows.sort(axis=1)
    return rows, np.outer(values, weights).ravel() * (1 - 2 * odd)


def _site_terms(rows: np.ndarray, values: np.ndarray, sites: int, kind: Kind) -> Iterator[tuple[Term, float]]:
    """The sum of the rows' Hermitian products, with these coefficients, in the operator basis of each site."""
    names = range(FIRST_ODD, FIRST_ODD + 4) if kind == ELECTRON else (1, 2, 3)
    width = 4 if kind == ELECTRON else 2
    table = np.zeros((len(rows), sites), np.uint8)  # bit k is set if the site has the factor names[k]
    for column in rows.T:
        used = np.flatnonzero(column < _NONE)
        table[used, column[used] // width] |= 1 << column[used] % width
    odd = np.bitwise_count(table) % 2
    values = values * np.where((rows < _NONE).sum(axis=1) == 2, 1j, 1)
    if kind == ELECTRON:
        values /= np.array([1, 1j, -1])[odd.sum(axis=1, dtype=int) // 2]  # the power of i that a term includes
    else:
        table |= ((odd[:, ::-1].cumsum(axis=1, dtype=np.uint8)[:, ::-1] - odd) % 2) << 2  # Jordan–Wigner strings
    subsets = ([name for k, name in enumerate(names) if bits >> k & 1] for bits in range(2 ** len(names)))
    words = [word(kind, (0, *subset)) for subset in subsets]
    elements, factors = map(np.array, zip(*itertools.chain(*words), strict=True))
    counts = np.array(list(map(len, words)))
    for j in range(sites):  # each row is repeated for every basis element in its word on this site
        repeats, ends = counts[table[:, j]], counts.cumsum()[table[:, j]]
        picks = np.repeat(ends - repeats.cumsum(), repeats) + np.arange(repeats.sum())
        table, values = np.repeat(table, repeats, axis=0), np.repeat(values, repeats) * factors[picks]
        table[:, j] = elements[picks]
    owner, site = np.nonzero(table)
    pairs = zip(site.tolist(), table[owner, site].tolist(), strict=True)
    terms = (tuple(itertools.islice(pairs, length)) for length in np.count_nonzero(table, axis=1).tolist())
    return zip(terms, values.real.tolist(), strict=True)
