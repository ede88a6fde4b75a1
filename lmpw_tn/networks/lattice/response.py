"""The covariance of sums of site diagonals, as if the lattice had no loops. It only guides the search for a tilt."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..geometry import Edge
from .expansion import Densities


def _covariance(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = values - (values @ weights)[:, None]
    return (centred * weights.clip(0)) @ centred.T + 1e-9 * np.eye(len(values))


def tree_covariance(densities: Densities, edges: Sequence[Edge], diagonals: np.ndarray) -> np.ndarray:
    """On a tree, the inverse covariance is the sum of those of the edges, less the sites that they count twice."""
    m, sites, d = diagonals.shape
    own = [_covariance(diagonals[:, j], densities.sites[j].diagonal().real) for j in range(sites)]
    degrees = np.bincount(np.ravel(edges), minlength=sites)
    blocks = [(np.arange(m) + m * j, (1 - degrees[j]) * np.linalg.inv(own[j])) for j in range(sites)]
    for (i, j), density in zip(edges, densities.edges, strict=True):
        values = np.vstack([np.repeat(diagonals[:, i], d, axis=1), np.tile(diagonals[:, j], d)])
        both = _covariance(values, density.diagonal().real)
        sizes = np.sqrt(np.concatenate([own[i].diagonal(), own[j].diagonal()]) / both.diagonal())
        places = np.concatenate([np.arange(m) + m * i, np.arange(m) + m * j])
        blocks.append((places, np.linalg.inv(both * np.outer(sizes, sizes))))
    rows = np.concatenate([np.repeat(places, len(places)) for places, _ in blocks])
    columns = np.concatenate([np.tile(places, len(places)) for places, _ in blocks])
    inverse = sparse.csc_array((np.concatenate([block.ravel() for _, block in blocks]), (rows, columns)))
    sums = np.tile(np.eye(m), (sites, 1))
    total = sums.T @ sparse.linalg.spsolve(inverse, sums).reshape(-1, m)
    levels, vectors = np.linalg.eigh((total + total.T) / 2)
    return (vectors * np.abs(levels).clip(0.02 * np.linalg.eigvalsh(sum(own))[0])) @ vectors.T
