"""From the last cells of a sweep, which are nearly the same state in different bases, to one cell that repeats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....support.errors import AccuracyError
from ..mps import Blocks, Bond, Mps, sizes_by_label

_Tensor = dict[int, dict[int, np.ndarray]]
"""Matrices by the right label and the local state."""
_LOST = 1e-2
"""A direction of which less than this is left is dropped."""
_NO_CELL = "the state does not repeat with its cell. Give a larger cell, such as cell = 2, or another temperature."


class NoCellError(AccuracyError):
    def __init__(self, message: str = _NO_CELL) -> None:
        """It takes its message so that it can be sent between processes."""
        super().__init__(message)


def _tensors(cell: Mps) -> list[_Tensor]:
    found: list[_Tensor] = []
    for j, bond in enumerate(cell.bonds[1:]):
        labels = bond.labels.tolist()
        found.append({label: {} for label in labels})
        for _, p, r, block in cell.blocks(j):
            found[-1][labels[r]][p] = block
    return found


def polar(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _overlap(cells: Sequence[Mps], first: Blocks, second: Blocks) -> Blocks:
    """Between the basis after the last cell and the one before it.

    `first` and `second` lead from the bases before the first two cells to one common basis. They settle the directions
    that have weight. The others are made from those within a few sites.
    """
    overlap = {label: polar(second[label]) @ polar(first[label]).conj().T for label in first.keys() & second.keys()}
    tensors, group, sites = [t for cell in cells for t in _tensors(cell)], cells[0].group, len(cells[0].tensors)
    for j, (ket, bra) in enumerate(zip(tensors, tensors[sites:], strict=False)):
        carried: Blocks = {}
        for label in ket.keys() & bra.keys():
            sources = group.subtract(label, cells[0].charges[j % sites]).tolist()
            for p in ket[label].keys() & bra[label].keys():
                if sources[p] in overlap:
                    part = bra[label][p].conj().T @ overlap[sources[p]] @ ket[label][p]
                    carried[label] = carried.get(label, 0) + part
        if (top := max((float(np.abs(part).max()) for part in carried.values()), default=0.0)) < 1e-12:
            raise NoCellError
        overlap = {label: part / top for label, part in carried.items()}
    top = max(float(np.linalg.norm(part, 2)) for part in overlap.values())
    return {label: part / top for label, part in overlap.items()}


def _isometric(tensor: _Tensor, sources: np.ndarray, rows: Blocks, sizes: dict[int, int]) -> tuple[_Tensor, Blocks]:
    """rows·tensor with orthonormal columns, and which of its columns are left. The heavy ones come first, and stay."""
    found: _Tensor = {}
    kept: Blocks = {}
    for (label, own), lefts in zip(tensor.items(), sources.tolist(), strict=True):
        if not (parts := {p: rows[lefts[p]] @ block for p, block in own.items() if lefts[p] in rows}):
            continue
        example = next(iter(parts.values()))
        states = [p for p, left in enumerate(lefts) if left in sizes]
        stacked = np.vstack(
            [parts.get(p, np.zeros((sizes[lefts[p]], example.shape[1]), example.dtype)) for p in states]
        )
        chosen = np.arange(stacked.shape[1])
        while len(chosen):
            isometry, upper = np.linalg.qr(stacked[:, chosen])
            if len(good := np.flatnonzero(np.abs(upper.diagonal()) > _LOST)) == len(chosen):
                isometry = isometry * np.sign(upper.diagonal())
                edges = np.cumsum([sizes[lefts[p]] for p in states])[:-1]
                found[label] = dict(zip(states, np.split(isometry, edges), strict=True))
                kept[label] = np.eye(stacked.shape[1])[chosen]
                break
            chosen = chosen[good]
    return found, kept


def closed(cells: Sequence[Mps], first: Blocks, second: Blocks, last: Blocks) -> tuple[Mps, Blocks]:
    """The last cell as isometries whose first bond is their last, and the matrix `last` that follows it."""
    cell, rows = cells[-1], _overlap(cells, first, second)
    tensors, sites = _tensors(cell), len(cell.tensors)
    sizes = sizes_by_label(cell.bonds[-1])
    for step in range(10**6):
        j, before = step % sites, tensors[step % sites]
        sources = cell.group.subtract(np.array(list(before), np.int64)[:, None], cell.charges[j])
        tensors[j], rows = _isometric(before, sources, rows, sizes)
        if not (sizes := {label: len(part) for label, part in rows.items()}):
            raise NoCellError
        if j == sites - 1:
            last = {label: rows[label] @ part for label, part in last.items() if label in rows}
        if len(rows) == len(before) and all(len(part) == part.shape[1] for part in rows.values()):
            break
    if not any(part.any() for part in last.values()):
        raise NoCellError
    flat = [np.concatenate([block.ravel() for own in tensor.values() for block in own.values()]) for tensor in tensors]
    bonds = [
        Bond(np.array(list(tensor), np.int64), np.array([next(iter(own.values())).shape[1] for own in tensor.values()]))
        for tensor in tensors
    ]
    return replace(cell, tensors=flat, bonds=[bonds[-1], *bonds]), last
