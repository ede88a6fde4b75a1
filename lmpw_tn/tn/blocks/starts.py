"""A random state of one sector, from which DMRG can start."""

from __future__ import annotations

import numpy as np

from ...operators.gradings import Grading
from .mps import Bond, Mps, single

_MOST_SECTORS = 40


def spread_around(configuration: np.ndarray, grading: Grading, dtype: np.dtype) -> Mps:
    """It overlaps every configuration whose charges, summed along the chain, stay near those of the given one."""
    group, rng = grading.group, np.random.default_rng(0)
    path = group.running_sums([codes[level] for codes, level in zip(grading.codes, configuration, strict=True)])
    units = group.continuous / (2 * (1 + grading.charges.max(axis=(0, 1))))
    reached = [path[:1]]
    for codes, middle in zip(grading.codes, group.decode(path[1:]), strict=True):
        labels = np.unique(group.add(reached[-1][:, None], codes))
        distances = np.linalg.norm((group.decode(labels) - middle) * units, axis=1)
        near = np.argsort(distances, kind="stable")[: max(_MOST_SECTORS, 4 * group.order)]
        reached.append(np.sort(labels[near[distances[near] <= 1]]))
    tensors, bonds = [], [single(path[-1])]
    for codes, labels in zip(grading.codes[::-1], reached[-2::-1], strict=True):
        sources = group.subtract(bonds[-1].labels[:, None], codes)
        linked = labels.take(labels.searchsorted(sources), mode="clip") == sources
        entries = linked * rng.uniform(0.7, 1.3, linked.shape) * rng.choice([-1.0, 1.0], linked.shape)
        tensors.append((entries / np.linalg.norm(entries, axis=1, keepdims=True))[linked].astype(dtype))
        kept = np.unique(sources[linked])
        bonds.append(Bond(kept, np.ones_like(kept)))
    return Mps(tensors[::-1], bonds[::-1], grading.codes, group)
