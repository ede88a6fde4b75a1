"""An MPO laid out for sweeping over a chain, and the environments that the two make."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from ...support.clock import watched
from ...support.errors import unless_vanished
from . import multiplets
from .kernels.contraction import advance, carry
from .kernels.plans import ADVANCE, plan
from .kernels.shapes import ENTRY, NO_SPINS, SINGLE, Bond, Local, SiteOperator
from .mpo import DONE, START, Mpo
from .mps import Mps, sizes_by_label
from .spins.mpo import ReducedMpo

_SPINS = 4
"""The coefficients of SU(2) are worked out for a multiple of so many spins."""


def _nonzeros(tensor: np.ndarray, ancilla: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted entries and the values of W times the identity on an ancilla."""
    found = np.nonzero(tensor)
    left, right, out, into = (index.repeat(ancilla) for index in found)
    idle = np.tile(np.arange(ancilla), len(found[0]))
    entries = np.stack([left, into * ancilla + idle, right, out * ancilla + idle], axis=1)
    order = np.lexsort(entries.T[::-1])
    return entries[order].view(ENTRY)[:, 0], tensor[found].repeat(ancilla)[order]


def spins_needed(mpo: Mpo | ReducedMpo, chain: Mps) -> int:
    """For how many spins the next sweep needs the values of W. It can open a spin that a channel leads to."""
    if not chain.multiplets:
        return 0
    return _SPINS * ((chain.highest_spin + (mpo.highest_rank if isinstance(mpo, ReducedMpo) else 1)) // _SPINS + 1)


def lay_out(mpo: Mpo | ReducedMpo, chain: Mps, mirrored: bool, scales: np.ndarray | None = None) -> list[SiteOperator]:
    """The MPO for sweeping one way, with identities on the ancillas, and between diag(scales[j]) if given."""
    if isinstance(mpo, ReducedMpo):
        return mpo.laid_out(spins_needed(mpo, chain), mirrored, chain.tensors[0].dtype)
    if chain.multiplets:
        return multiplets.lay_out(mpo, chain.group, spins_needed(mpo, chain), mirrored)
    operators, group = [], chain.group
    known: dict[Hashable, tuple[np.ndarray, np.ndarray]] = {}
    for j, (tensor, charges) in enumerate(
        zip(watched(mpo.tensors), chain.charges[:: -1 if chain.mirrored else 1], strict=True)
    ):
        if (key := (tensor.shape, tensor.tobytes(), scales is None or scales[j].tobytes())) not in known:
            d = tensor.shape[2]
            tensor = tensor if scales is None else tensor * np.outer(scales[j, :d], scales[j, :d])
            entries, values = _nonzeros(tensor.swapaxes(0, 1) if mirrored else tensor, len(charges) // d)
            known[key] = entries, values.astype(chain.tensors[0].dtype)
        charges, shifts = charges if mirrored == chain.mirrored else group.negative(charges), mpo.shifts[j : j + 2]
        operators.append(
            SiteOperator(Local(charges, group.table, NO_SPINS), shifts[mirrored], shifts[not mirrored], *known[key])
        )
    return operators[::-1] if mirrored else operators


def idle_channel(mirrored: bool) -> int:
    """The channel that holds the identity on the sites behind a sweep."""
    return DONE if mirrored else START


def edge(channels: int, channel: int, dtype: np.dtype) -> np.ndarray:
    return np.eye(1, channels, channel, dtype)[0]


def environments(chain: Mps, operators: Sequence[SiteOperator]) -> list[np.ndarray]:
    """What lies behind each bond but the last, for the next sweep to find ahead of it."""
    idle = idle_channel(chain.mirrored)
    found = [edge(2, idle, chain.tensors[0].dtype)]
    for j, w in watched(enumerate(operators[:-1])):
        found.append(advance(chain.tensors[j], found[-1], *chain.bonds[j : j + 2], w, idle, idle))
    return found


def _advance_roughly(
    x: np.ndarray, left: np.ndarray, near: Bond, far: Bond, w: SiteOperator, identity: int, skipped: int
) -> np.ndarray:
    """In single precision. It is no variant of `advance`, which every first solve would then compile."""
    steps, room, _, widths = plan(near, far, *w[:4], ADVANCE, identity, skipped)
    x = x.astype(SINGLE[x.dtype.char])
    x *= np.abs(x) > 1e-12  # their products would be denormal, which is slow
    return carry(x, left.astype(x.dtype, copy=False), steps, room, int(far.sizes @ widths), w.values)


def _take_finished(left: np.ndarray, bond: Bond, w: SiteOperator, chain: Mps, amount: float | None = None) -> float:
    """Take a multiple of the norm's channel out of that of the finished terms: `amount`, or about their mean."""
    sizes = sizes_by_label(bond)
    kets = chain.group.subtract(bond.labels[:, None], w.right_shifts).tolist()
    lengths = bond.sizes * [sum(sizes.get(label, 0) for label in row) for row in kets]
    blocks = [part.reshape(n, -1) for part, n in zip(np.split(left, lengths.cumsum()), bond.sizes, strict=False) if n]
    if amount is None:
        norm, finished = (widest := max(blocks, key=len))[0, [0, len(widest)]].real  # of its heaviest state
        amount = float(finished / norm) if norm > 1e-6 else 0.0
    for block in blocks:
        block[:, len(block) : 2 * len(block)] -= amount * block[:, : len(block)]
    return amount


def carried(chain: Mps, mpo: Mpo, scales: np.ndarray | None, rough: bool) -> tuple[np.ndarray, float]:
    """The environment on the last bond, of the chain with the site factors `scales`, and ln of a factor taken out.

    The products are in single precision if it may be `rough`. An energy is then kept near 0 on the way, or its rounding
    would grow with the chain.
    """
    assert not chain.mirrored
    left = edge(len(mpo.shifts[0]), START, chain.tensors[0].dtype)
    log_norm, taken, onward = 0.0, 0.0, _advance_roughly if rough else advance
    centred = rough and scales is not None and not any(tensor[DONE, DONE + 1 :].any() for tensor in mpo.tensors)
    for j, w in watched(enumerate(lay_out(mpo, chain, False, scales))):
        near, far = chain.bonds[j : j + 2]
        isometric = scales is None and (chain.middle is None or 2 * j <= len(chain.tensors))
        left = onward(chain.tensors[j], left, near, far, w, START if isometric else -1, -1)
        if scales is not None:
            size = unless_vanished(float(np.abs(left).max()))
            left /= size
            log_norm += math.log(size)
        if centred:
            taken += _take_finished(left, far, w, chain)
    left = left.astype(chain.tensors[0].dtype, copy=False)
    if centred:
        _take_finished(left, far, w, chain, -taken)
    return left, log_norm


def normalised(values: np.ndarray, log_norm: float) -> tuple[np.ndarray, float]:
    """Over the first, which is the norm that is left."""
    norm = unless_vanished(values.flat[0].real)
    return values.real / norm, log_norm + math.log(norm)


def contract(chain: Mps, mpo: Mpo, scales: np.ndarray | None = None, rough: bool = False) -> tuple[np.ndarray, float]:
    """⟨ψ|S·channel·S|ψ⟩ / ⟨ψ|S²|ψ⟩ for each channel at the last bond, and ln⟨ψ|S²|ψ⟩. S is diag(scales)."""
    return normalised(*carried(chain, mpo, scales, rough))
