"""A random state of one sector, from which DMRG can start."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...operators.gradings import Grading
from ...operators.groups import Group
from ...support.clock import watched
from .kernels.shapes import NO_SPINS, Local
from .mps import Bond, Mps, single, spins_in

_MOST_SECTORS = 40


def spread_around(configuration: np.ndarray, grading: Grading, dtype: np.dtype) -> Mps:
    """It overlaps every configuration whose charges, summed along the chain, stay near those of the given one."""
    group = grading.group
    path = group.running_sums([codes[level] for codes, level in zip(grading.codes, configuration, strict=True)])
    sites = [Local(codes, group.table, NO_SPINS) for codes in grading.codes]
    return spread_along(path, sites, group, nearness(grading), dtype)


def nearness(grading: Grading) -> np.ndarray:
    """The inverse of the distance, in each charge, up to which a random state strays from its path."""
    return grading.group.continuous / (2 * (1 + grading.charges.max(axis=(0, 1))))


def spread_along(
    path: np.ndarray, sites: Sequence[Local], group: Group, units: np.ndarray, dtype: np.dtype, seed: int = 0
) -> Mps:
    """With one state for each label that lies near the `path`, which has one for each bond."""

    def moved(labels: np.ndarray, local: Local, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The labels [sector, local state] after the steps, and which of those steps exist."""
        found = group.add(labels[:, None], steps)
        if not len(local.spins):
            return found, np.ones(found.shape, bool)
        return found, spins_in(labels, group)[:, None] + spins_in(found, group) >= local.spins

    reached, rng = [path[:1]], np.random.default_rng(seed)
    for local, middle in zip(watched(sites), group.decode(path[1:]), strict=True):
        labels, exist = moved(reached[-1], local, local.charges)
        labels = np.unique(labels[exist])
        distances = np.linalg.norm((group.decode(labels) - middle) * units, axis=1)
        near = np.argsort(distances, kind="stable")[: max(_MOST_SECTORS, 4 * group.order)]
        reached.append(np.sort(labels[near[distances[near] <= 1]]))
    tensors, bonds = [], [single(path[-1])]
    for local, labels in zip(watched(sites[::-1]), reached[-2::-1], strict=True):
        sources, linked = moved(bonds[-1].labels, local, group.negative(local.charges))
        linked &= labels.take(labels.searchsorted(sources), mode="clip") == sources
        entries = linked * rng.uniform(0.7, 1.3, linked.shape) * rng.choice([-1.0, 1.0], linked.shape)
        tensors.append((entries / np.linalg.norm(entries, axis=1, keepdims=True))[linked].astype(dtype))
        kept = np.unique(sources[linked])
        bonds.append(Bond(kept, np.ones_like(kept)))
    charges = [local.charges for local in sites]
    return Mps(tensors[::-1], bonds[::-1], charges, group, multiplets=len(sites[0].spins) > 0)
