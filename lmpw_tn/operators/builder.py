"""An operator, put together from products of named site operators. Every reader of terms goes through here."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from ..support import limits
from ..support.errors import InputError, LimitError
from ..support.progress import counted
from . import sites as site
from .algebra import Choices, Factor, Term, count_terms, expand_product, odd_sites, sorted_product, under_strings
from .names import Name, named_matrix
from .spaces import QUBITS, Space
from .terms import Operator


class Builder:
    """Without a `space` the sites are qubits. The errors of one factor do not say where it stands."""

    def __init__(self, space: Space | None) -> None:
        self._given, self.space = space is not None, space or QUBITS
        self._products: list[tuple[str, complex, Sequence[Factor]]] = []
        self._sites, self._label_length = 0, 0
        self._modes: set[int] = set()
        self._spins: set[int] = set()
        """The sites that are used as fermions, and as spins."""
        self._ladders: set[int] = set()
        self._numbers: set[int] = set()
        """The sites on which a boson's b stands, and those of over two levels on which its n does."""

    def factor(self, j: int, name: Name) -> Factor:
        if j >= self._sites:
            limits.check_sites(j + 1)
            self._sites = j + 1
        named_matrix(self.space[j], name)
        letter = name[0] if isinstance(name, str) else name
        if letter == "b" and not self._given:
            raise InputError("a boson needs a number of levels. Give dimension, as one more than the most on a site.")
        if self.space[j] == 2 and letter == "c":
            if self.space.fermionic:
                raise InputError("a fermion without spin cannot stand beside sites of electrons. Use only one kind.")
            self._modes.add(j)
        elif letter == "b":
            self._ladders.add(j)
        elif letter == "n" and self.space[j] not in (2, site.ELECTRON):
            self._numbers.add(j)
        elif letter in (1, 2, "S"):
            self._spins.add(j)
        return j, name

    def mode(self, index: int, creates: bool, boson: bool = False) -> Factor:
        """A ladder operator as OpenFermion numbers them: modes 2j and 2j + 1 are ↑ and ↓ on site j of electrons."""
        adjoint = "^" * creates
        if boson or not self.space.fermionic:
            return self.factor(index, ("b" if boson else "c") + adjoint)
        if not self.space.uniform:
            raise InputError("modes have no clear numbers where only some sites hold electrons. Write c0u or c0d.")
        return self.factor(index // 2, f"c{'↑↓'[index % 2]}{adjoint}")

    def label(self, letters: str) -> tuple[Factor, ...]:
        """One Pauli letter for each site."""
        if self._label_length not in (0, len(letters)):
            raise InputError(
                f"the label {letters[:40]} has {len(letters)} letters, but earlier ones have {self._label_length}. "
                "Give every label one letter for each site."
            )
        limits.check_sites(len(letters))
        self._label_length = len(letters)
        return tuple((j, site.LETTERS.index(letter)) for j, letter in enumerate(letters.upper()) if letter != "I")

    def add(self, where: str, value: complex, factors: Sequence[Factor]) -> None:
        if not abs(value.real) + abs(value.imag) < 1e100:
            raise InputError(f"{where}: the coefficient {value} is not finite, or over 1e100. Correct it.")
        if len(factors) > limits.MAX_REPEATED_FACTORS:
            check_repeats(where, max(len(factors) - len(dict(factors)), len(odd_sites(factors, self.space))))
        self._products.append((where, value, factors))
        limits.check_terms(len(self._products))

    def operator(self) -> Operator:
        if 0 < self._label_length < self._sites:
            raise InputError(
                f"a term acts on site {self._sites - 1}, but the labels have only {self._label_length} letters. "
                "Lengthen them."
            )
        self._check_strings()
        ready: list[tuple[Term, complex]] = []
        waiting: list[tuple[complex, Choices]] = []
        terms = size = 0
        for where, value, factors in counted(self._products, "sorting terms"):
            elements = {j: k for j, k in factors if isinstance(k, int) and k}
            if len(elements) == len(factors) and not self.space.fermionic:
                ready.append((tuple(sorted(elements.items())), value))
                continue
            phase, choices = sorted_product(factors, self.space)
            waiting.append((phase * value, choices))
            terms += (count := count_terms(choices))
            size += count * len(choices)
            check_expansion(where, terms, size)
        expanded = itertools.chain.from_iterable(itertools.starmap(expand_product, waiting))
        pairs = counted(itertools.chain(ready, expanded), "collecting terms")
        operator = Operator(pairs, max(self._sites, self._label_length), self.space)
        operator.sized = bool(self._label_length)
        operator.bosons = frozenset(self._ladders | (self._numbers - self._spins))
        return operator

    def _check_strings(self) -> None:
        spins, size = {j for j in (self._spins | self._ladders) - self._modes if self.space[j] == 2}, 0
        for where, _, factors in self._products if self._modes else ():
            ends = sorted(odd_sites(factors, self.space))
            size += sum(ends[-1::-2]) - sum(ends[-2::-2])
            check_expansion(where, 0, 4 * size)
            if crossed := spins and spins.intersection(under_strings(ends)):
                raise InputError(
                    f"{where}: a fermion's Jordan–Wigner string passes site {min(crossed)}, which is used as a spin. "
                    "Number all the fermions first, and the spins after them."
                )


def check_repeats(where: str, count: int) -> None:
    """Of the factors that are fermions, or share a site with another, and so cost more than a sort."""
    if count > limits.MAX_REPEATED_FACTORS:
        raise LimitError(
            f"{where}: multiplied out, a product is over the limit of {limits.MAX_REPEATED_FACTORS:,} factors that "
            "are fermions or repeat a site. Use lower powers."
        )


def check_expansion(where: str, products: int, factors: int) -> None:
    if products > limits.MAX_TERMS or factors > limits.MAX_EXPANDED_FACTORS:
        raise LimitError(
            f"{where}: multiplied out, the operator is over the limit of {limits.MAX_TERMS:,} products or "
            f"{limits.MAX_EXPANDED_FACTORS:,} factors. Use fewer or shorter products."
        )
