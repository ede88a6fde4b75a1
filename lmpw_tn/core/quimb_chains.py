"""A chain of site arrays as a quimb network, whichever backend made it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.quimb_import import load_quimb


def quimb_chain(arrays: Sequence[np.ndarray], order: Sequence[int]) -> Any:
    """From arrays [left, level, ancilla, right] for the sites in `order`, with the legs in quimb's own order.

    It is an MPO, or an MPS if the ancillas have one level. Reordered sites give quimb's general networks instead.
    """
    load_quimb()
    import quimb.tensor as qtn

    pure, sites = arrays[0].shape[2] == 1, len(arrays)
    tensors, links = [], [qtn.rand_uuid() for _ in range(sites + 1)]
    for place, (j, array) in enumerate(zip(order, arrays, strict=True)):
        tensor = qtn.Tensor(array.transpose(0, 3, 1, 2), (links[place], links[place + 1], f"k{j}", f"b{j}"), f"I{j}")
        unused = {links[0], links[-1], *([f"b{j}"] if pure else [])}
        tensors.append(tensor.isel({index: 0 for index in tensor.inds if index in unused}))
    names = {"site_ind_id": "k{}"} if pure else {"upper_ind_id": "k{}", "lower_ind_id": "b{}"}
    network = qtn.TensorNetwork(tensors)
    if list(order) == sorted(order):
        kind = qtn.MatrixProductState if pure else qtn.MatrixProductOperator
        return network.view_as_(kind, L=sites, cyclic=False, site_tag_id="I{}", **names)
    general = qtn.TensorNetworkGenVector if pure else qtn.TensorNetworkGenOperator
    return network.view_as_(general, sites=tuple(range(sites)), site_tag_id="I{}", **names)
