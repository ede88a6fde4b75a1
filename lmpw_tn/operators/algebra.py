"""Sums and products of terms, with the signs of fermions.

A term with m odd factors stands for i^⌊m/2⌋ times their product, which makes it Hermitian. Its Jordan–Wigner strings
are not stored: `with_strings` adds them for the order that the sites have then.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..support import limits
from ..support.clock import watched
from ..support.errors import InputError
from . import sites as site
from .electrons import PARITY
from .names import MAJORANA, Name, anticommutes, word
from .spaces import Space

Term = tuple[tuple[int, int], ...]
"""Factors (site, basis element), by rising site, without identities. See `sites.basis`."""
Factor = tuple[int, Name]
Choices = Sequence[tuple[int, Sequence[tuple[int, complex]]]]
"""Πⱼ (Σₖ cₖ Gₖ) as (site, [(k, cₖ), …]), by rising site."""

CANCELLATION = 2e-14
"""A sum below this share of its largest summand is rounding, and counts as zero."""
_PHASES = (1, 1j, -1, -1j)


def collect(pairs: Iterable[tuple[Term, complex]]) -> dict[Term, complex]:
    """Sum equal terms. A part that cancels to the rounding of its own summands becomes zero."""
    sums: dict[Term, complex] = {}
    largest: dict[Term, float] = {}
    for term, value in watched(pairs):
        if term in sums:
            sums[term] += value
            largest[term] = max(largest[term], abs(value))
        else:
            sums[term], largest[term] = value, abs(value)
            limits.check_terms(len(sums))
    result: dict[Term, complex] = {}
    for term, value in watched(sums.items()):
        floor = CANCELLATION * largest[term]
        if not floor < math.inf or value != value:
            raise InputError(f"a coefficient is {value}, which is not finite. Give finite coefficients.")
        real = float(value.real) if abs(value.real) > floor else 0.0
        if abs(value.imag) > floor:
            result[term] = complex(real, value.imag)
        elif real:
            result[term] = real
    return result


def count_terms(factors: Choices) -> int:
    """Of their product. The count stops once it is over the limit."""
    count = 1
    for _, options in factors:
        count *= len(options) if count <= limits.MAX_TERMS else bool(options)
    return count


def expand_product(value: complex, factors: Choices) -> list[tuple[Term, complex]]:
    limits.check_terms(count := count_terms(factors))
    pairs: list[tuple[list[tuple[int, int]], complex]] = [([], value)] * bool(count)
    for j, options in factors:
        if len(options) != 1:
            pairs = [([*term, (j, k)] if k else [*term], v * c) for term, v in pairs for k, c in options]
            continue
        ((k, c),) = options
        for term, _ in pairs if k else ():  # in place, so that a long string costs linear time
            term.append((j, k))
        pairs = pairs if c == 1 else [(term, v * c) for term, v in pairs]
    return [(tuple(term), v) for term, v in pairs]


def expand_matrices(value: complex, factors: Iterable[tuple[int, np.ndarray]]) -> list[tuple[Term, complex]]:
    """The terms of value · Π (site, matrix), on spins. Factors on one site multiply in the order given."""
    matrices: dict[int, np.ndarray] = {}
    for j, matrix in factors:
        matrices[j] = matrices[j] @ matrix if j in matrices else matrix
    return expand_product(value, [(j, site.expand(matrices[j])) for j in sorted(matrices)])


def _sorting_sign(places: Sequence[int]) -> int:
    return -1 if sum(a > b for a, b in itertools.combinations(places, 2)) % 2 else 1


def odd_sites(factors: Iterable[Factor], space: Space) -> list[int]:
    return [j for j, name in factors if anticommutes(space[j], name)]


def _by_site(factors: Sequence[Factor], space: Space) -> tuple[int, dict[int, tuple[Name, ...]], list[int]]:
    """The sign of sorting a product by site, the word on each site, and the rising sites whose words are odd."""
    words: dict[int, tuple[Name, ...]] = {}
    for j, name in factors:
        words[j] = (*words.get(j, ()), name)
    if not (odd := odd_sites(factors, space)):
        return 1, words, []
    return _sorting_sign(odd), words, sorted(j for j in set(odd) if odd.count(j) % 2)


def sorted_product(factors: Sequence[Factor], space: Space) -> tuple[complex, Choices]:
    """A product in any order, as a phase and the choices on each site. Fermions on qubits get their strings here."""
    sign, words, ends = _by_site(factors, space)
    if ends and not space.fermionic:
        words |= {j: (*words.get(j, ()), 3) for j in under_strings(ends) if space[j] == 2}
    phase = sign / _PHASES[len(ends) // 2 % 4] if ends and space.fermionic else sign
    return phase, [(j, word(space[j], words[j])) for j in sorted(words)]


def shortened_product(factors: Sequence[Factor], space: Space) -> tuple[int, Choices, tuple[Factor, ...]]:
    """A product as a sign, one basis element to choose on each site, and Majorana operators that follow those.

    Unlike a term, this can be a factor of a longer product, because the fermions on qubits have no strings yet.
    """
    sign, words, ends = _by_site(factors, space)
    carried = () if space.fermionic else tuple((j, MAJORANA) for j in ends)
    words |= {j: (*words[j], MAJORANA) for j, _ in carried}
    return sign, [(j, word(space[j], words[j])) for j in sorted(words)], carried


def under_strings(ends: Sequence[int]) -> Iterable[int]:
    """The sites that have an odd number of these rising `ends` to their right."""
    edges = [0] * (len(ends) % 2) + list(ends)
    return itertools.chain.from_iterable(map(range, edges[::2], edges[1::2]))


def product_terms(value: complex, factors: Sequence[Factor], space: Space) -> list[tuple[Term, complex]]:
    phase, choices = sorted_product(factors, space)
    return expand_product(value * phase, choices)


def multiply_terms(left: Term, right: Term, space: Space) -> list[tuple[Term, complex]]:
    pairs = sum(len(odd_sites(term, space)) // 2 for term in (left, right)) if space.fermionic else 0
    return product_terms(_PHASES[pairs % 4], left + right, space)


def with_strings(term: Term, space: Space) -> tuple[Term, float]:
    """The term as a sign times a plain Kronecker product."""
    if not space.fermionic or not (ends := odd_sites(term, space)):
        return term, 1.0
    elements, factor = dict(term), complex(_PHASES[len(ends) // 2 % 4])
    for j in under_strings(ends):
        if space[j] == site.ELECTRON:
            ((elements[j], part),) = word(site.ELECTRON, (elements.get(j, 0), PARITY))
            factor *= part
    return tuple(sorted(pair for pair in elements.items() if pair[1])), float(round(factor.real))


def without_strings(product: Term, space: Space) -> tuple[Term, float]:
    """The reverse: a second string undoes the first."""
    term = with_strings(product, space)[0]
    return term, with_strings(term, space)[1]


def moved(term: Term, places: Sequence[int] | Mapping[int, int], space: Space) -> tuple[Term, int]:
    """The term with site j at places[j], and the sign of that exchange."""
    sign = _sorting_sign([places[j] for j in odd_sites(term, space)]) if space.fermionic else 1
    return tuple(sorted((places[j], k) for j, k in term)), sign


def is_imaginary(product: Term, space: Space) -> bool:
    """Whether a Kronecker product is imaginary. Each element of a site's basis is either that or real."""
    return bool(sum(site.are_imaginary(space[j])[k] for j, k in product) % 2)
