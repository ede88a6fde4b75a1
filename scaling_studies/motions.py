"""Exact motions in real time, by dense matrices and by free fermions. They share no code with the package."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np


def broadened(weights: np.ndarray, frequencies: np.ndarray, omega: np.ndarray, width: float) -> np.ndarray:
    """The sum of a Gaussian for each line."""
    kept = np.abs(weights) > 1e-14
    return (
        np.exp(-0.5 * ((omega[:, None] - frequencies[kept]) / width) ** 2)
        @ weights[kept].real
        / (np.sqrt(2 * np.pi) * width)
    )


class Dense:
    """A density matrix under a Hamiltonian, both as matrices."""

    def __init__(self, hamiltonian: np.ndarray, density: np.ndarray) -> None:
        self.levels, self._vectors = np.linalg.eigh(hamiltonian)
        self._density, self._gaps = self._turned(density), self.levels - self.levels[:, None]

    def _turned(self, matrix: np.ndarray) -> np.ndarray:
        return self._vectors.conj().T @ matrix @ self._vectors

    def _weights(self, a: np.ndarray, b: np.ndarray | None) -> np.ndarray:
        return self._turned(a) * (self._density if b is None else self._turned(b) @ self._density).T

    def at(self, time: float) -> np.ndarray:
        return self._vectors @ (self._density * np.exp(1j * time * self._gaps)) @ self._vectors.conj().T

    def correlation(self, a: np.ndarray, b: np.ndarray | None, times: Sequence[float]) -> np.ndarray:
        """Tr[ρ A(t) B], or the mean of A(t) if there is no B."""
        phases = np.exp(1j * np.outer(times, self.levels))
        return np.sum(phases @ self._weights(a, b) * phases.conj(), axis=1)

    def spectrum(self, mode: np.ndarray, omega: np.ndarray, width: float) -> np.ndarray:
        return broadened(self._weights(mode.conj().T, mode), self._gaps, omega, width)


@dataclass(frozen=True)
class FreeChain:
    """H = Σ Jᵢ(XᵢXᵢ₊₁ + YᵢYᵢ₊₁) + Σ hᵢZᵢ. A fermion is a spin that points down, so Z = 1 − 2n."""

    couplings: np.ndarray
    fields: np.ndarray

    @property
    def text(self) -> str:
        bonds = (f"{value:+} {a}{j} {a}{j + 1}" for j, value in enumerate(self.couplings) for a in "XY")
        return " ".join([*bonds, *(f"{value:+} Z{j}" for j, value in enumerate(self.fields) if value)])

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(2 * (np.diag(self.couplings, 1) + np.diag(self.couplings, -1) - np.diag(self.fields)))

    def fillings(self, temperature: float, total: float) -> np.ndarray:
        """Those of the orbitals at ⟨ΣZ⟩ = total. At T = 0 that must be a whole number of fermions."""
        levels, count = self.modes[0], (len(self.fields) - total) / 2
        if not temperature:
            return 1.0 * (np.arange(len(levels)) < count)
        low, high = levels[0] - 50 * temperature, levels[-1] + 50 * temperature
        for _ in range(100):
            fillings = (1 - np.tanh((levels - (middle := (low + high) / 2)) / (2 * temperature))) / 2
            low, high = (middle, high) if fillings.sum() < count else (low, middle)
        return fillings

    def pairs(self, fillings: np.ndarray) -> np.ndarray:
        """⟨cᵢ†cⱼ⟩."""
        return self.modes[1] * fillings @ self.modes[1].T

    def profiles(self, pairs: np.ndarray, times: Sequence[float]) -> np.ndarray:
        """⟨Zⱼ(t)⟩ as [time, site], from a state with these ⟨cᵢ†cⱼ⟩."""
        steps = (self.modes[1] * np.exp(-1j * time * self.modes[0]) @ self.modes[1].T for time in times)
        return np.array([1 - 2 * np.sum(step.conj() @ pairs * step, axis=1).real for step in steps])

    def lines(
        self, letter: str, left: np.ndarray, right: np.ndarray, fillings: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the frequencies of ⟨A†(t) B⟩, for A = Σ left[j] Oⱼ, B = Σ right[j] Oⱼ, and O = Z or c."""
        levels, orbitals = self.modes
        if letter == "c":
            return (left @ orbitals).conj() * (right @ orbitals) * fillings, -levels
        one, other = (orbitals.T * own @ orbitals for own in (left, right))
        means = [own @ (1 - 2 * orbitals**2 @ fillings) for own in (left, right)]
        weights = 4 * one.conj() * other * np.outer(1 - fillings, fillings)
        return np.append(weights, means[0].conjugate() * means[1]), np.append(levels[:, None] - levels, 0.0)
