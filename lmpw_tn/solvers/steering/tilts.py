"""A tilt multiplies a purification by exp(tilt·G/2), site by site. For conserved G it is a change of βμ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...support.errors import VanishedError
from ...support.stored import Stored
from ..gibbs import boltzmann
from ..trust_region import best_step


@dataclass(frozen=True)
class Moments(Stored):
    """Of G in the state tilted to `tilt`."""

    STORED = ("tilt", "means", "covariance", "log_partition")

    tilt: np.ndarray
    means: np.ndarray
    covariance: np.ndarray
    log_partition: float


def product_moments(diagonals: np.ndarray, log_weights: np.ndarray, tilt: np.ndarray) -> Moments:
    """Of independent sites, whose levels have these weights [site, level] before the tilt."""
    weights, logs = boltzmann(-log_weights - np.tensordot(tilt, diagonals, 1), 1.0)
    means = np.sum(diagonals * weights, axis=2, keepdims=True)
    centred = diagonals - means
    covariance = np.einsum("kjm,ljm,jm->kl", centred, centred, weights)
    return Moments(tilt, means.sum(axis=(1, 2)), covariance, float(logs.sum()))


def tilt_to(
    moments_at: Callable[[np.ndarray], Moments],
    start: np.ndarray,
    targets: np.ndarray,
    tolerance: float,
    reach: Callable[[np.ndarray, np.ndarray], float] | None = None,
    harmless: float = 0.0,
) -> tuple[np.ndarray, Moments]:
    """The tilt at which ⟨G⟩ meets `targets`, by Newton steps in a trust region, and the last moments measured.

    With `reach`, a step whose reach is short is taken on trust, without measuring again.
    So is one that can miss by no more than the tolerance, or than `harmless`, and its moments are then extrapolated.
    """
    best = moments_at(start)
    radius = 1.0
    for _ in range(60):
        miss = targets - best.means
        if np.abs(miss).max(initial=0.0) <= tolerance or radius < 1e-12:
            break
        step = best_step(best.covariance + 1e-13 * np.eye(len(miss)), miss, radius, 0.1 * tolerance)
        length = float(np.linalg.norm(step))
        if reach is not None and reach(step, best.covariance) < 0.1 and length < radius / 2:
            return best.tilt + step, best
        change, bend = best.covariance @ step, 10 + 3 * np.abs(best.covariance).max() ** 0.5
        straight = bend * length * np.abs(miss).max() < 0.3 * max(tolerance, harmless)
        if straight and np.abs(miss - change).max() < 0.3 * tolerance:
            log_partition = best.log_partition + float(step @ (best.means + change / 2))
            best = Moments(best.tilt + step, best.means + change, best.covariance, log_partition)
            break
        try:
            trial = moments_at(best.tilt + step)
        except VanishedError:
            radius = length / 3
            continue
        if (targets - trial.means) @ step < -0.7 * miss @ step:
            radius = length / 3
        elif np.abs(trial.tilt - start).max() > 40 or np.array_equal(trial.means, best.means):
            break  # the sectors that the targets need are gone
        else:
            best, radius = trial, max(radius, 1.5 * length)
    return best.tilt, best
