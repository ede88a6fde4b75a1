"""Operators that repeat every `cell` sites: the terms of one cell, and all of them around a ring."""

from __future__ import annotations

from .algebra import moved
from .spaces import Space
from .terms import Operator, Term, Terms


class Density(Operator):
    """An operator of an infinite chain, whose means and norms are per site.

    Its terms are written around a ring, on which products and commutators can be worked out as for a finite system.
    """

    def __init__(self, terms: Terms, sites: int, space: Space, cell: int) -> None:
        super().__init__(terms, sites, space)
        self.cell = cell

    @classmethod
    def of(cls, operator: Operator, cell: int, sites: int) -> Density:
        """The sum of the copies of these terms in every cell. The ring must be over twice as long as any term."""

        def copy(term: Term, value: complex, by: int) -> tuple[Term, complex]:
            wrapped, sign = moved(term, {j: (j + by) % sites for j, _ in term}, operator.space)
            return wrapped, sign * value

        copies = (copy(term, value, by) for term, value in operator.terms.items() for by in range(0, sites, cell))
        return cls(copies, sites, operator.space, cell)

    @property
    def counted_sites(self) -> int:
        return 1

    def with_terms(self, terms: Terms) -> Density:
        return Density(terms, self.sites, self.space, self.cell)


def shifted(term: Term, by: int) -> Term:
    return tuple((j + by, k) for j, k in term)


def span(operator: Operator) -> int:
    """The most sites that one term stretches over."""
    return max((term[-1][0] - term[0][0] + 1 for term in operator.terms if term), default=1)


def in_first_cell(operator: Operator, cell: int) -> Operator:
    """Each term moved by whole cells, so that it begins in the first. It is on as many cells as they reach."""
    terms = [(shifted(term, -(term[0][0] // cell * cell)) if term else (), v) for term, v in operator.terms.items()]
    last = max((term[-1][0] for term, _ in terms if term), default=0)
    return Operator(terms, (last // cell + 1) * cell, operator.space)


def cell_terms(ring: Operator, cell: int) -> Operator:
    """The terms of an operator on a ring that begin in its first cell."""
    own = {t: v for t, v in ring.terms.items() if t and t[0][0] < cell and 2 * (t[-1][0] - t[0][0]) < ring.sites}
    return in_first_cell(Operator(own | {(): ring.constant * cell / ring.counted_sites}, ring.sites, ring.space), cell)
