"""A curve with more rows than its cooling has steps. Its rows are interpolated in ln β between those."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...support import fitted
from ..slopes import Slope
from ..steering.tilts import Moments
from .trajectory import Measurement

_POINTS = 6


def grid(stops: Sequence[float], step: float) -> list[float] | None:
    """The β to measure at, from beyond one end of the `stops` to beyond the other, or None if that gains nothing."""
    shifts = [math.log(fitted.COLDER_STEP), 0.0]
    while len(shifts) < _POINTS or shifts[-2] > math.log(stops[0] / stops[-1]):
        shifts.append(shifts[-1] - step)
    return [stops[-1] * math.exp(shift) for shift in shifts[::-1]] if len(stops) > 0.7 * len(shifts) + 2 else None


def interpolated(nodes: Sequence[Measurement], beta: float, allowed: float) -> tuple[Measurement, Slope, float]:
    """The values at the targets, ∂⟨H⟩/∂T, and the share of the allowance that the interpolation may be off by.

    That allowance is `allowed` in energy and free energy, and a small part of the tilt and the covariance.
    """
    near = sorted(nodes, key=lambda node: abs(math.log(node.beta / beta)))[:_POINTS]
    offsets = np.log([node.beta / beta for node in near])
    weights, rough, rougher = (_weights(offsets[:count]) for count in (_POINTS, _POINTS - 1, _POINTS - 2))

    def at_beta(values: Any) -> tuple[np.ndarray, float]:
        found, other = (np.tensordot(own[0], values, 1) for own in (weights, rough))
        return found, float(np.abs(found - other).max(initial=0.0))

    energies = np.array([node.energy for node in near])
    entropies = [n.beta * n.energy + n.moments.log_partition - n.moments.tilt @ n.moments.means for n in near]
    (energy, energy_doubt), (entropy, entropy_doubt) = at_beta(energies), at_beta(entropies)
    tilt, tilt_doubt = at_beta([node.moments.tilt for node in near])
    covariance, covariance_doubt = at_beta([node.moments.covariance for node in near])
    means, later = near[0].moments.means, max(near[:2], key=lambda node: node.beta)
    moments = Moments(tilt, means, covariance, float(entropy - beta * energy + tilt @ means))
    watched, watched_doubts = None, []
    if len(every := [node.watched for node in near if node.watched]) == len(near):
        sizes = np.sqrt(np.abs(every[0].covariance.diagonal())) + np.abs(every[0].means) + 1e-6
        (own_means, first), (own_covariance, second) = (
            at_beta([own.means / sizes for own in every]),
            at_beta([own.covariance for own in every]),
        )
        watched = replace(every[0], means=own_means * sizes, covariance=own_covariance)
        watched_doubts = [first / fitted.GRID_SHARE, second / (fitted.GRID_SHARE * np.abs(own_covariance).max() + 1e-6)]
    doubt = max(
        *watched_doubts,
        (energy_doubt + entropy_doubt / beta) / (2 * allowed),
        tilt_doubt / (fitted.GRID_SHARE * np.abs(tilt).max(initial=0.0) + 1e-6),
        covariance_doubt / (fitted.GRID_SHARE * np.abs(covariance).max(initial=0.0) + 1e-6),
    )
    slopes = [-beta * own[1] @ energies for own in (weights, rough, rougher)]
    error = 2 * abs(slopes[0] - slopes[1]) + abs(slopes[0] - slopes[2])
    heat = Slope(slopes[0], error, beta * float(np.abs(weights[1]).sum()))
    return Measurement(beta, moments, float(energy), later.discarded, watched=watched), heat, doubt


def _weights(offsets: np.ndarray) -> np.ndarray:
    """That give the polynomial through these points at 0, and its slope there."""
    return np.pad(np.linalg.inv(np.vander(offsets, increasing=True))[:2], ((0, 0), (0, _POINTS - len(offsets))))
