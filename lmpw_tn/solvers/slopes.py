"""Derivatives in temperature, from the values at a few neighbouring ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Slope(NamedTuple):
    value: Any
    error: Any
    """From the points being too far apart."""
    gain: float
    """By which it multiplies an error of the values."""


def _weights(offsets: np.ndarray, order: int) -> np.ndarray:
    """That give the interpolating polynomial's coefficient of this order."""
    return np.linalg.inv(np.vander(offsets, increasing=True))[order]


def slope_at(temperature: float, temperatures: Sequence[float], values: np.ndarray) -> Slope:
    """∂/∂T of values [point, …], from three to five points of which one is at `temperature`."""
    offsets = np.log(np.array(temperatures) / temperature)
    step = float(np.ptp(offsets)) / (len(offsets) - 1)
    offsets, weights = offsets / step, _weights(offsets / step, 1)
    whole, highest = weights @ values, np.abs(_weights(offsets, len(offsets) - 1) @ values)
    if len(offsets) > 3:
        near = np.argsort(np.abs(offsets))[:3]
        change = np.abs(whole - _weights(offsets[near], 1) @ values[near])
        error = change * np.minimum(1, 0.15 + 3 * change / np.abs(whole).clip(1e-300)) + 2 * highest
    else:
        error = highest + step**2 * np.abs(whole)
    scale = step * temperature
    return Slope(whole / scale, error / scale, float(np.abs(weights).sum()) / scale)


def stencils(betas: Sequence[float], step: float, reach: int, coldest: float) -> list[list[float]]:
    """For each β: itself, and `reach` more on each side, about `step` apart in ln β. They share what they can."""
    known, found = list(betas), []
    for beta in betas:
        points = []
        for shift in range(-reach, reach + 1) if beta <= coldest else ():
            if (ideal := beta * math.exp(step * shift)) > coldest:  # then a hotter one takes its place
                ideal = beta * math.exp(-step * (reach + shift))
            distances = [abs(math.log(other / ideal)) if other <= coldest else math.inf for other in known]
            if min(distances) > 0.48 * step:
                known.append(ideal)
                distances.append(0.0)
            points.append(known[int(np.argmin(distances))])
        found.append(sorted(points))
    return found
