"""The first term of the Hessian, ½⟨{Φ(Qᵢ), Qⱼ}⟩, by Hadamard tests at times drawn from the tent density.

spare |0⟩ ─ H ─ ● ─ H ──────── Z
sites  ρ  ───── P ─── U(t) ─── Qᵢ        The product's mean is ½⟨{U†QᵢU, P}⟩, for each term P of Qⱼ.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from scipy.special import spence

from ..core.problem import Problem
from ..core.symmetries import symmetries_of
from ..operators.terms import Term, combine
from ..support.errors import LimitError
from .devices.device import Source
from .measurement import Estimate, Group, group_terms, measured
from .prepared import Prepared

_LARGEST_EVOLUTION = 10
Evolution = Callable[[float], list[tuple[UnitaryGate, list[int]]]]
"""The gates of U(t), each with the sites that it acts on in Qiskit's order."""


def tent_times(quantiles: np.ndarray) -> np.ndarray:
    """The inverse distribution function of p(t) = (2/π) ln|coth(πt/2)|.

    The chance of |t| > s is (4/π²)(Li₂(x) − Li₂(−x)) with x = exp(−πs), which bisection inverts.
    """
    tail = 1 - np.abs(2 * quantiles - 1)
    low, high = np.zeros_like(tail), np.full_like(tail, 14.0)
    for _ in range(55):
        middle = (low + high) / 2
        x = np.exp(-np.pi * middle)
        beyond = 4 / np.pi**2 * (spence(1 - x) - spence(1 + x)) > tail
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return np.sign(quantiles - 0.5) * low


def evolution(problem: Problem, temperature: float, mu: np.ndarray) -> Evolution:
    """exp(−i(H − μ·Q)t/T). For conserved charges H drops out, and extensive ones then evolve site by site."""
    if symmetries_of(problem).conserved:
        generator = combine(zip((-mu).tolist(), problem.constraints, strict=True))
    else:
        generator = problem.generator(mu)
    if generator.site_matrices is not None:
        blocks = [(generator.site_matrices[j], [j]) for j in generator.support]
    elif len(generator.support) <= _LARGEST_EVOLUTION:
        blocks = [(generator.on_sites(generator.support).to_numpy(), list(generator.support[::-1]))]
    else:
        raise LimitError(
            f"the Hessian's circuits would evolve {len(generator.support)} qubits at once, over the limit of "
            f"{_LARGEST_EVOLUTION}. Use --method auto, gradient or nesterov, at one --temperature: the "
            "susceptibilities of --temperatures need the Hessian too."
        )
    spectra = [(*np.linalg.eigh(matrix), sites) for matrix, sites in blocks]

    def gate(levels: np.ndarray, vectors: np.ndarray, time: float) -> UnitaryGate:
        return UnitaryGate((vectors * np.exp(-1j * levels * time / temperature)) @ vectors.conj().T, check_input=False)

    return lambda time: [(gate(levels, vectors, time), sites) for levels, vectors, sites in spectra]


def _test_circuit(
    prepared: Prepared, term: Term, gates: Sequence[tuple[UnitaryGate, list[int]]], group: Group
) -> QuantumCircuit:
    circuit = QuantumCircuit(prepared.width)
    circuit.h(prepared.spare)
    for j, k in term:
        (circuit.cx, circuit.cy, circuit.cz)[k - 1](prepared.spare, prepared.sites[j])
    circuit.h(prepared.spare)
    for gate, sites in gates:
        circuit.append(gate, [prepared.sites[j] for j in sites], copy=False)
    return measured(prepared, group.basis, circuit)


def anticommutators(problem: Problem, prepared: Prepared, evolve: Evolution, device: Source, shots: int) -> Estimate:
    """The entries of the symmetric matrix, without the charges' constants.

    Times are stratified, with two in each stratum, so that their difference measures both the shot
    noise and the spread over times. With √shots strata the two fall together.
    """
    groups, count = group_terms(problem.constraints), len(problem.names)
    controls = [(term, row) for group in groups for term, row in zip(group.terms, group.coefficients, strict=True)]
    total, variance = np.zeros((count, count)), np.zeros((count, count))
    for term, row in controls:
        cell = shots / (len(controls) * len(groups))
        strata = max(1, round(math.sqrt(cell) / 16))
        each = max(1, math.ceil(cell / (2 * strata)))
        quantiles = (np.arange(strata)[:, None] + device.generator().random((strata, 2))) / strata
        evolutions = map(evolve, tent_times(quantiles).ravel())
        circuits = [_test_circuit(prepared, term, gates, group) for gates in evolutions for group in groups]
        found = device.run(prepared, circuits, [each] * len(circuits))
        paired = zip(found, itertools.cycle(groups))
        means = [seen.counts @ group.values(seen, prepared, prepared.spare) / each for seen, group in paired]
        samples = np.reshape(means, (strata, 2, len(groups), count)).sum(axis=2)[..., None] * row
        samples = (samples + samples.swapaxes(2, 3)) / 2
        total += samples.mean(axis=(0, 1))
        variance += np.sum((samples[:, 0] - samples[:, 1]) ** 2, axis=0) / (2 * strata) ** 2
    return Estimate(total.ravel(), np.sqrt(variance).ravel(), variance.ravel())
