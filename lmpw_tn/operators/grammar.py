"""Operator text, by recursive descent.

sum     = signs product, joined by signs or, outside brackets, by line ends
product = power, joined by *, @, / or nothing
power   = atom [^ or ** and a whole number]
atom    = number | factor | label | [modes] | SparsePauliOp(…) | [sqrt] (sum)
"""

from __future__ import annotations

import cmath
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..support import limits
from ..support.errors import InputError, LimitError
from ..support.progress import counted
from ..support.spelling import COMMA_ADVICE, DECIMAL_COMMA, REAL, to_complex
from .builder import Builder, check_repeats
from .products import Multiplier, Products
from .tokens import FLAGS, TOKEN, read_factor

_ATOMS = ("factor", "modes", "identity", "label", "qiskit", "sqrt", "open")
_PRINTED = re.compile(rf"[+-]?{REAL}(?:j|\s*[+-]\s*{REAL}j)?", FLAGS)


class _Value(NamedTuple):
    products: Products
    label: str = ""
    """A label in it, which only numbers may multiply."""

    @property
    def number(self) -> complex | None:
        if self.label or any(factors for _, factors in self.products):
            return None
        return sum(value for value, _ in self.products)


def _number(value: complex) -> _Value:
    return _Value([(value, ())])


class Parser:
    """Adds the terms of texts to a `builder`."""

    def __init__(self, builder: Builder, reverse_labels: bool, bosons: bool = False) -> None:
        """With `bosons`, that is what OpenFermion's modes are."""
        self._builder, self._reverse, self._bosons = builder, reverse_labels, bosons
        self._multiplier = Multiplier(builder.space)

    def add(self, text: str, scale: complex = 1, place: str | None = None) -> None:
        """Errors begin with `place`, or else with the line."""
        self._text, self._place, self._line, self._kind = text, place, 1, ""
        self._tokens = TOKEN.finditer(text)
        self._advance()
        for where, sign, value in self._terms(0) if place else counted(self._terms(0), "reading terms"):
            for coefficient, factors in value.products:
                self._builder.add(where, coefficient * sign * scale, factors)

    @property
    def _where(self) -> str:
        return self._place or f"line {self._line}"

    def _error(self, cause: str) -> InputError:
        """A text of one line is named by its caller, for example as a row of a table, so it gets no line number."""
        return InputError(f"{self._where}: {cause}" if self._place or "\n" in self._text else cause)

    def _advance(self) -> None:
        self._line += self._word.count("\n") if self._kind in ("newline", "qiskit") else 0
        self._match = next(self._tokens)
        self._kind = self._match.lastgroup or ""
        self._word: str = self._match[self._kind]

    def _signs(self) -> tuple[int, bool]:
        """Their product, and whether there was one. Line ends among them count for nothing."""
        sign, seen = 1, False
        while self._kind in ("sign", "newline"):
            sign, seen = -sign if self._word == "-" else sign, seen or self._kind == "sign"
            self._advance()
        return sign, seen

    def _terms(self, depth: int) -> Iterator[tuple[str, int, _Value]]:
        for count in itertools.count():
            broken = self._kind == "newline"
            sign, signed = self._signs()
            if count and not signed:
                if self._kind == ("close" if depth else "end"):
                    return
                if self._kind == "end":
                    raise self._error("a bracket is never closed, so the text may be cut short. Close it.")
                if not broken:
                    raise self._unreadable()
                if depth:
                    raise self._error("a line inside brackets may be a new term or a factor. Begin it with + or *.")
            yield self._where, sign, self._product(depth)

    def _product(self, depth: int) -> _Value:
        parts, divided = self._power(depth), False
        while self._kind in _ATOMS or self._kind in ("times", "over") or self._word.startswith("("):
            joint = self._kind if self._kind in ("times", "over") else ""
            if joint:
                self._advance()
                parts.append(_number(self._signs()[0]))
            more = self._power(depth)
            if divided and not joint and more[0].number is not None:
                raise self._error("a number right after a fraction may multiply or divide it. Add brackets.")
            parts += [self._inverse(part) for part in more] if joint == "over" else more
            divided = joint == "over"
        return self._multiplied(parts)

    def _inverse(self, part: _Value) -> _Value:
        if not (number := part.number):
            raise self._error(f"it divides by {'an operator' if number is None else '0'}. Divide by a nonzero number.")
        return _number(1 / number)

    def _power(self, depth: int) -> list[_Value]:
        base = self._atom(depth)
        if self._kind != "power":
            return [base]
        exponent = int(self._word.lstrip("*^"))
        if abs(exponent) > limits.MAX_POWER:
            raise LimitError(f"{self._where}: the power {exponent} is over the limit of {limits.MAX_POWER}. Lower it.")
        check_repeats(self._where, (exponent - 1) * max(len(factors) for _, factors in base.products))
        base = self._inverse(base) if exponent < 0 else base
        self._advance()
        return [base] * abs(exponent) or [_number(1)]

    def _multiplied(self, parts: list[_Value]) -> _Value:
        scale, operators = complex(1), []
        for part in parts:
            if (number := part.number) is None:
                operators.append(part)
            else:
                scale *= number
        label = next((part.label for part in operators if part.label), "")
        if label and len(operators) > 1:
            fix = "Write the imaginary unit as 1j" if label in "iI" else "Name the sites, as in X0 Z1"
            raise self._error(f"{label[:40]!r} has no clear meaning as a factor of another operator. {fix}.")
        return _Value(self._multiplier.multiplied(self._where, scale, [part.products for part in operators]), label)

    def _atom(self, depth: int) -> _Value:
        if self._kind in ("sqrt", "open"):
            return self._bracket(depth)
        if self._kind == "end":
            self._line = self._text.rstrip().count("\n") + 1
            raise InputError(f"{self._where} ends with a sign, so the text may be cut short. Complete or remove it.")
        if self._kind not in (*_ATOMS, "number"):
            raise self._unreadable()
        try:
            value = self._leaf(self._kind, self._word)
        except InputError as error:
            raise type(error)(f"{self._where}: in {self._word[:30]!r}, {error}") from None
        self._advance()
        return value

    def _leaf(self, kind: str, word: str) -> _Value:
        builder = self._builder
        if kind == "number":
            return _number(to_complex(word))
        if kind == "factor":
            site, name = read_factor(word)
            if not str(name).startswith("a"):
                return _Value([(1, (builder.factor(site, name),))])
            if name not in ("a", "a^") or "a⁺(" not in self._text:  # which is how PennyLane prints fermions
                raise InputError("a may be a boson or a fermion. Write b for the first, and c for the second.")
            return _Value([(1, (builder.mode(site, name == "a^"),))])
        if kind == "modes":
            modes = re.findall(r"([0-9]+)(\^?)", word)
            return _Value([(1, tuple(builder.mode(int(j), bool(up), self._bosons) for j, up in modes))])
        if kind == "label":
            return _Value([(1, () if word in "iI" else builder.label(word[:: -1 if self._reverse else 1]))], word)
        return self._printed_qiskit(word) if kind == "qiskit" else _number(1)

    def _printed_qiskit(self, word: str) -> _Value:
        """Its labels are in Qiskit's order, whatever the order of the others."""
        if "..." in word:
            raise InputError("NumPy has left out entries as '...'. Pass the object itself, or save its to_list().")
        labels, *given = (
            [entry.strip() for entry in listed.split(",")] for listed in re.findall(r"\[([^\]]*)\]", word)
        )
        values = given[0] if given else ["1"] * len(labels)
        if len(values) != len(labels):
            raise InputError(f"there are {len(labels)} labels but {len(values)} coefficients. Give one for each.")
        products: Products = []
        for label, value in zip(labels, values, strict=True):
            if not (re.fullmatch(r"(['\"])[IXYZ]+\1", label) and _PRINTED.fullmatch(value)):
                raise InputError(f"{label[:40]} with {value[:40]} is not a quoted label with a number. Correct it.")
            products.append((to_complex(value), self._builder.label(label[-2:0:-1])))
        return _Value(products, labels[0].strip("'\""))

    def _bracket(self, depth: int) -> _Value:
        if depth >= limits.MAX_NESTING:
            raise LimitError(f"{self._where}: brackets are nested over the limit of {limits.MAX_NESTING}. Use fewer.")
        if self._kind == "sqrt":
            self._advance()
            if (number := self._atom(depth + 1).number) is None or not cmath.isfinite(number):
                raise self._error("sqrt takes a finite number, not an operator. Correct it.")
            return _number(cmath.sqrt(complex(number.real, number.imag or 0.0)))
        closing = ")" if self._word == "(" else "]"
        self._advance()
        terms = [(sign, value) for _, sign, value in self._terms(depth + 1)]
        if self._word != closing:
            raise self._unreadable()
        self._advance()
        # In a sum, a capital I can only be the identity.
        label = next((value.label for _, value in terms if value.label not in ("", "I" * (len(terms) > 1))), "")
        return _Value([(sign * c, factors) for sign, value in terms for c, factors in value.products], label)

    def _unreadable(self) -> InputError:
        at = self._match.start(self._kind)
        rest = self._text[at : at + 40].partition("\n")[0]
        nearby = self._text[max(0, at - 20) : at].rpartition("\n")[2] + rest[:20]
        if re.search(r"(?:q|LineQubit|GridQubit)\([0-9]+, |[XYZ]\(['\"a-z]", nearby + rest[20:]):
            return self._error(f"in {nearby!r}, a qubit has no single number. Number the qubits or wires from 0.")
        if comma := DECIMAL_COMMA.search(nearby):
            return self._error(f"{comma[0]!r} {COMMA_ADVICE}")
        if word := re.match(r"[\s,;(]*[+-]?(nan|inf)", rest, FLAGS):
            return self._error(f"the coefficient {word[1]!r} is not finite. Give finite coefficients.")
        return self._error(
            f"cannot read {rest[:30]!r} in {nearby!r}. A term is a coefficient and then factors, such as 0.5 X0 Z1, "
            "or a label, such as 0.5 XZ. Terms are joined by + or -."
        )
