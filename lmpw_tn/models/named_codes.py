"""The generators and logical operators of the named codes. The first three are those of arXiv:2508.09103."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from ..support import checks, limits
from ..support.errors import InputError, LimitError

Paulis = tuple[list[str], list[str], list[str]]
"""Generators, logical X and logical Z."""


def _on(letter: str, qubits: Iterable[int]) -> str:
    return " ".join(f"{letter}{j}" for j in qubits)


def _repetition(d: int) -> Paulis:
    return [_on("Z", (j, j + 1)) for j in range(d - 1)], [_on("X", range(d))], ["Z0"]


def _surface(d: int) -> Paulis:
    """Rotated: a checkerboard of faces, with half faces of X on the top and bottom and of Z on the sides."""
    generators = []
    for row in range(-1, d):
        for column in range(-1, d):
            letter = "XZ"[(row + column) % 2]
            corners = [r * d + c for r in (row, row + 1) for c in (column, column + 1) if 0 <= r < d and 0 <= c < d]
            if len(corners) == 4 or (len(corners) == 2 and (letter == "X") == (row in (-1, d - 1))):
                generators.append(_on(letter, corners))
    return generators, [_on("X", range(0, d * d, d))], [_on("Z", range(d))]


def _toric(d: int, all_checks: bool = False) -> Paulis:
    """Each vertex owns the edges to its right and below it. The last star and face depend on the others."""

    def right(row: int, column: int) -> int:
        return 2 * (row % d * d + column % d)

    cells = [(r, c) for r in range(d) for c in range(d)][: None if all_checks else -1]
    stars = [_on("X", (right(r, c), right(r, c - 1), right(r, c) + 1, right(r - 1, c) + 1)) for r, c in cells]
    faces = [_on("Z", (right(r, c), right(r + 1, c), right(r, c) + 1, right(r, c + 1) + 1)) for r, c in cells]
    logical_x = [_on("X", (right(r, 0) for r in range(d))), _on("X", (right(0, c) + 1 for c in range(d)))]
    logical_z = [_on("Z", (right(0, c) for c in range(d))), _on("Z", (right(r, 0) + 1 for r in range(d)))]
    return stars + faces, logical_x, logical_z


_HAMMING = ((3, 4, 5, 6), (1, 2, 5, 6), (0, 2, 4, 6))
_FIXED: dict[str, tuple[int, Paulis]] = {
    "five-qubit": (3, (["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], ["XXXXX"], ["ZZZZZ"])),
    "four-two-two": (2, (["XXXX", "ZZZZ"], ["XXII", "XIXI"], ["IZIZ", "IIZZ"])),
    "steane": (3, ([_on(letter, row) for letter in "XZ" for row in _HAMMING], ["X" * 7], ["Z" * 7])),
    "shor": (
        3,
        ([*(_on("Z", (j, j + 1)) for j in (0, 1, 3, 4, 6, 7)), "XXXXXXIII", "IIIXXXXXX"], ["Z" * 9], ["X" * 9]),
    ),
}
_FAMILIES: dict[str, tuple[Callable[[int], int], Callable[[int], Paulis]]] = {
    "repetition": (lambda d: d, _repetition),
    "surface": (lambda d: d * d, _surface),
    "toric": (lambda d: 2 * d * d, _toric),
}


def named_code(name: str, distance: int | None, all_checks: bool) -> tuple[str, int, list[str], list[str], list[str]]:
    """The name and distance as checked, then the Paulis. The default distance is 3."""
    name = checks.choice("code", name, (*_FIXED, *_FAMILIES))
    if all_checks and name != "toric":
        raise InputError(f"all_checks applies only to the toric code: the {name} code leaves none out. Remove the key.")
    wanted = None if distance is None else checks.integer("distance", distance, 2)
    if name in _FIXED:
        own, paulis = _FIXED[name]
        if wanted not in (None, own):
            raise InputError(f"distance = {wanted} does not apply: the {name} code has distance {own}. Remove the key.")
        return name, own, *paulis
    qubits, build = _FAMILIES[name]
    wanted = wanted or 3
    if qubits(wanted) > limits.MAX_CODE_QUBITS:
        raise LimitError(
            f"the {name} code of distance {wanted} has {qubits(wanted):,} qubits, over the limit of "
            f"{limits.MAX_CODE_QUBITS:,}. Lower the distance."
        )
    return name, wanted, *(_toric(wanted, True) if all_checks else build(wanted))
