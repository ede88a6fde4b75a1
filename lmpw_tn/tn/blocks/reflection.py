"""A purification that is its own mirror image: A·C·B, where the isometries B are the image of its first half A.

Its tensors are those of any other chain, with C in the first of B. It also keeps C by itself, as its `middle`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .environments import carried, normalised
from .kernels.contraction import absorb
from .kernels.shapes import NO_SPINS, Bond, Local
from .mpo import Mpo
from .mps import Blocks, Mps, identity_on, matrix_blocks, sizes_by_label
from .recoupling import reflection, steps


def _opposite(chain: Mps, labels: np.ndarray) -> np.ndarray:
    """Those of a bond's image. A spin is its own."""
    return labels if chain.multiplets else chain.group.negative(labels)


def _bond_image(chain: Mps, bond: Bond) -> Bond:
    labels = _opposite(chain, bond.labels)
    order = labels.argsort()
    return Bond(labels[order], bond.sizes[order])


def transposed(chain: Mps, matrix: Blocks) -> Blocks:
    """The image of a matrix between the halves."""
    labels = _opposite(chain, np.array(list(matrix), np.int64)).tolist()
    return {label: block.T for label, block in zip(labels, matrix.values(), strict=True)}


def symmetric_part(half: Mps, matrix: Blocks) -> np.ndarray:
    """Return the mean of a matrix that follows `half` and of its image, in the form of a `middle`."""
    rows, columns = sizes_by_label(half.bonds[-1]), sizes_by_label(_bond_image(half, half.bonds[-1]))
    turned = transposed(half, matrix)
    blocks = (
        matrix.get(label, np.zeros((size, columns[label]), half.tensors[0].dtype)) + turned.get(label, 0)
        for label, size in rows.items()
        if label in columns
    )
    return np.concatenate([np.zeros(0), *(block.ravel() / 2 for block in blocks)])


def first_half(chain: Mps) -> Mps:
    h = len(chain.tensors) // 2
    return replace(chain, tensors=chain.tensors[:h], bonds=chain.bonds[: h + 1], charges=chain.charges[:h], middle=None)


def image_of(half: Mps) -> Mps:
    """The other half, as a sweep from the far end would leave it."""
    tensors = []
    for j, bond in enumerate(half.bonds[1:]):
        labels, blocks = _opposite(half, bond.labels).tolist(), half.blocks(j)
        if half.multiplets:
            states, signs = reflection(half.ancilla(j))
            blocks = ((k, states[p], r, signs[p] * block) for k, p, r, block in blocks)
        placed = {(labels[r], p): block for _, p, r, block in blocks}
        tensors.append(np.concatenate([placed[key] for key in sorted(placed)], axis=None))
    bonds, charges = [_bond_image(half, bond) for bond in half.bonds], list(map(half.group.negative, half.charges))
    return replace(half, tensors=tensors, bonds=bonds, charges=charges, mirrored=True)


def middle_of(chain: Mps, image: Mps) -> np.ndarray:
    """Of any chain, whose first half has this `image`. Its squared norm is the weight of what is symmetric."""
    overlap: Blocks = {0: np.ones((1, 1))}
    for j in range(len(image.tensors)):
        place = len(chain.tensors) - 1 - j
        lefts, rights, nears = (bond.labels.tolist() for bond in (*chain.bonds[place : place + 2], image.bonds[j]))
        partners = {(nears[k], p): block for k, p, _, block in image.blocks(j)}
        before, overlap = overlap, {}
        for k, p, r, block in chain.blocks(place):
            if rights[r] in before and (partner := partners.get((rights[r], p))) is not None:
                overlap[lefts[k]] = overlap.get(lefts[k], 0) + block @ before[rights[r]] @ partner.conj()
    return symmetric_part(first_half(chain), overlap)


def whole(half: Mps, middle: np.ndarray, image: Mps) -> Mps:
    tensors, matrix, near = list(half.tensors), middle, half.bonds[-1]
    for j in reversed(range(len(half.tensors))):
        far, old = image.bonds[j : j + 2]
        local = Local(half.charges[j], half.group.table, steps(half.ancilla(j))[0] if half.multiplets else NO_SPINS)
        tensors.append(absorb(matrix, near, image.tensors[j], old, far, local))
        matrix, near = identity_on(far, middle.dtype), far
    bonds, charges = [*half.bonds, *image.bonds[-2::-1]], [*half.charges, *half.charges[::-1]]
    return replace(half, tensors=tensors, bonds=bonds, charges=charges, middle=middle)


def paired(chain: Mps, mpo: Mpo, scales: np.ndarray | None, rough: bool) -> tuple[np.ndarray, float]:
    """As `contract`, but for each channel of the first half times the image of each. They must carry no charge."""
    assert chain.middle is not None and not chain.multiplets
    half = first_half(chain)
    (left, log_norm), bond = carried(half, mpo.halves()[0], scales, rough), half.bonds[-1]
    parts = np.split(left, mpo.bond * np.cumsum(bond.sizes**2)[:-1])
    lefts = [part.reshape(n, -1, n).swapaxes(0, 1).copy() for part, n in zip(parts, bond.sizes, strict=True)]
    behind, ahead = (dict(zip(own.tolist(), lefts, strict=True)) for own in (bond.labels, _opposite(half, bond.labels)))
    values = sum(
        np.tensordot(block.conj().T @ behind[label] @ block, ahead[label], ((1, 2), (1, 2)))
        for label, block in matrix_blocks(chain.middle, bond, _bond_image(half, bond)).items()
    )
    return normalised(np.asarray(values), 2 * log_norm)
