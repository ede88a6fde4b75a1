"""Spectra from correlations in time. A stationary state has C(−t) = C(t)*, so the times from 0 on are enough."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erfc


def horizon(width: float, share: float) -> float:
    """The time at which the Gaussian exp(−(width·t)²/2) has fallen to this share."""
    return math.sqrt(-2 * math.log(min(share, 0.1))) / width


class Signal(NamedTuple):
    """Correlations [time, k] at the times 0, step, 2·step, …, which hold no frequency beyond π/step."""

    step: float
    values: np.ndarray

    def spectrum(self, omega: np.ndarray, width: float) -> np.ndarray:
        """∫dt/2π exp(iωt − (width·t)²/2) C(t) as [k, ω], by the trapezoidal rule. Over ω it sums to C(0) exactly."""
        times = self.step * np.arange(len(self.values))
        weighted = self.values.T * np.exp(-0.5 * (width * times) ** 2) * np.where(times, 1, 0.5) * self.step / np.pi
        chunks = np.array_split(omega, 1 + len(omega) * len(times) // 2**22)
        found = np.hstack([(weighted @ np.exp(1j * np.outer(times, some))).real for some in chunks])
        return found * (np.abs(omega) <= np.pi / self.step)

    def scaled_to(self, starts: np.ndarray, rate: float) -> Signal:
        """A signal of the same shape with these values at t = 0.

        The further this one starts below its peak, the more it gives way to a Gaussian that decays at this `rate`.
        """
        first, peaks = self.values[0], np.abs(self.values).max(axis=0) ** 2 + 1e-300
        gaussian = np.exp(-0.5 * (rate * self.step * np.arange(len(self.values))) ** 2)
        shapes = self.values * first.conj() + np.outer(gaussian, peaks - np.abs(first) ** 2)
        return Signal(self.step, starts * (shapes / peaks))

    def tail(self, width: float) -> np.ndarray:
        """For each k, what later times add to the spectrum if they are as large as those of the last third."""
        end, recent = self.step * (len(self.values) - 1), np.abs(self.values[2 * len(self.values) // 3 :]).max(axis=0)
        return recent * erfc(width * end / math.sqrt(2)) / (math.sqrt(2 * math.pi) * width)


def every_frequency(signals: Sequence[Signal]) -> np.ndarray:
    """Frequencies that cover and resolve all that these signals hold."""
    top, longest = np.pi / min(own.step for own in signals), max(own.step * len(own.values) for own in signals)
    return np.linspace(-top, top, 3 + 2 * math.ceil(top * longest / 2))
