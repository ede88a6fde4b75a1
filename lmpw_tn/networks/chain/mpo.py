"""A quimb MPO of terms on one and two sites, at any distance."""

from __future__ import annotations

import numpy as np
import quimb.tensor as qtn

from ...support import limits
from ...support.errors import LimitError
from ..splitting import Truncation
from ..terms import LocalTerms

_START, _DONE = 0, 1


def mpo_arrays(terms: LocalTerms) -> list[np.ndarray]:
    """As [left, right, out, in]. Each site opens a channel for every independent operator that it sends rightwards."""
    sites, d = terms.singles.shape[:2]
    partners: dict[int, list[int]] = {}
    for i, j in terms.pairs:
        partners.setdefault(i, []).append(j)
    arrays = []
    channels: list[dict[int, np.ndarray]] = []  # for each open channel, the matrices that close it, by place
    for place in range(sites):
        opened = _opened(terms, place, partners.get(place, []))
        going_on = [k for k, closers in enumerate(channels) if max(closers) > place]
        if (bond := 2 + len(going_on) + len(opened)) > limits.MAX_MPO_BOND:
            raise LimitError(
                f"an operator needs an MPO bond of at least {bond} near site {place}, over the limit of "
                f"{limits.MAX_MPO_BOND} for --backend quimb at T = 0.",
                try_others=True,
            )
        array = np.zeros((2 + len(channels), bond, d, d), terms.dtype)
        array[_START, _START] = array[_DONE, _DONE] = np.eye(d)
        array[_START, _DONE] = terms.singles[place]
        for k, closers in enumerate(channels):
            array[2 + k, _DONE] = closers.get(place, 0.0)
        for new, k in enumerate(going_on):
            array[2 + k, 2 + new] = np.eye(d)
        for new, (opener, _) in enumerate(opened, 2 + len(going_on)):
            array[_START, new] = opener
        channels = [*(channels[k] for k in going_on), *(closers for _, closers in opened)]
        arrays.append(array)
    return [arrays[0][[_START]], *arrays[1:-1], arrays[-1][:, [_DONE]]]


def _opened(terms: LocalTerms, place: int, partners: list[int]) -> list[tuple[np.ndarray, dict[int, np.ndarray]]]:
    if not partners:
        return []
    d = terms.singles.shape[1]
    table = np.array([terms.pairs[place, j].reshape((d,) * 4) for j in partners])
    sizes = np.abs(table).max(axis=(1, 2, 3, 4), keepdims=True)  # so that a weak term is not taken for rounding
    openers, closers = qtn.Tensor(table / sizes, list("jpqrs")).split(
        ("p", "r"), get="arrays", absorb="right", **Truncation(1e-28, d * d).options()
    )
    return [
        (openers[..., k], dict(zip(partners, part * sizes[:, 0, 0], strict=True))) for k, part in enumerate(closers)
    ]


def quimb_mpo(arrays: list[np.ndarray], ancilla: int) -> qtn.MatrixProductOperator:
    """With identities on ancillas. It is the transpose, since quimb's DMRG joins the ket to the upper legs."""
    spread = [np.kron(array, np.eye(ancilla)).swapaxes(2, 3) for array in arrays]
    return qtn.MatrixProductOperator([spread[0][0], *spread[1:-1], spread[-1][:, 0]])
