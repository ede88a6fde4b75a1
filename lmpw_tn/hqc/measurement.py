"""Means of Pauli sums from shots: by groups of qubit-wise commuting terms, or by drawing terms at random."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from ..operators.terms import Operator, Term
from ..support.errors import InputError
from .devices.device import Source
from .devices.outcomes import Outcomes
from .prepared import Prepared


@dataclass(frozen=True)
class Group:
    """Terms that one measurement basis serves. `coefficients` is [term, operator]."""

    basis: Mapping[int, int]
    terms: Sequence[Term]
    coefficients: np.ndarray

    def values(self, outcomes: Outcomes, prepared: Prepared, also: int | None = None) -> np.ndarray:
        """Each operator's part of this group, as [result, operator], times the sign of the qubit `also`."""
        masks = np.zeros((len(self.terms), outcomes.bits.shape[1]), bool)
        for mask, term in zip(masks, self.terms, strict=True):
            mask[[prepared.sites[j] for j, _ in term]] = True
        if also is not None:
            masks[:, also] = True
        return outcomes.signs(masks) @ self.coefficients


@dataclass(frozen=True)
class Estimate:
    means: np.ndarray
    """Without the operators' constants."""
    errors: np.ndarray
    variances: np.ndarray
    """Of single shots, summed over the groups: about each operator's variance in the state."""


def group_terms(operators: Sequence[Operator]) -> list[Group]:
    """Greedily, the heaviest terms first. All the operators share the groups, and so the shots."""
    table: dict[Term, np.ndarray] = {}
    for index, operator in enumerate(operators):
        for term, value in operator.terms.items():
            if term:
                table.setdefault(term, np.zeros(len(operators)))[index] = value.real
    bases: list[tuple[dict[int, int], list[Term]]] = []
    for term in sorted(table, key=lambda term: (-len(term), -np.abs(table[term]).max())):
        home = next((entry for entry in bases if all(entry[0].get(j, k) == k for j, k in term)), None)
        if home is None:
            bases.append(home := ({}, []))
        home[0].update(term)
        home[1].append(term)
    return [Group(basis, terms, np.array([table[term] for term in terms])) for basis, terms in bases]


def measured(prepared: Prepared, basis: Mapping[int, int], circuit: QuantumCircuit | None = None) -> QuantumCircuit:
    """An ending that measures the sites in `basis`, and the spare qubit, after `circuit`. Qubit q gives bit q."""
    circuit = QuantumCircuit(prepared.width) if circuit is None else circuit
    circuit.add_register(ClassicalRegister(circuit.num_qubits, "outcome"))
    for j, k in basis.items():
        if k == 2:
            circuit.sdg(prepared.sites[j])
        if k != 3:
            circuit.h(prepared.sites[j])
    wanted = [prepared.sites[j] for j in basis] + ([] if prepared.spare is None else [prepared.spare])
    # Aer samples a matrix product state far faster when every qubit is read.
    qubits = range(circuit.num_qubits) if prepared.method == "matrix_product_state" else sorted(wanted)
    circuit.measure(qubits, qubits)
    return circuit


def _mean_and_variance(values: np.ndarray, counts: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One unseen flip of size `step` is allowed for, so that unanimous shots do not claim an error of zero."""
    shots = counts.sum()
    mean = counts @ values / shots
    return mean, np.maximum(counts @ (values - mean) ** 2, step**2) / max(shots - 1, 1)


class GroupedEstimator:
    def __init__(self, operators: Sequence[Operator]) -> None:
        self.constants = np.array([operator.constant for operator in operators])
        self._groups = group_terms(operators)
        self.least = 2 * len(self._groups)
        weights = [np.abs(group.coefficients).sum(axis=0) for group in self._groups]
        self._weights = np.reshape(weights, (-1, len(operators)))
        shares = np.linalg.norm(self._weights / self._weights.sum(axis=0).clip(1e-300), axis=1)
        self._shares = shares / shares.sum()

    def hoeffding_range(self) -> float:
        """R² such that N shots miss any one mean by ε with probability at most 2·exp(−Nε²/2R²)."""
        return float((self._weights**2 / self._shares[:, None]).sum(axis=0).max(initial=0.0))

    def estimate(self, prepared: Prepared, device: Source, shots: int) -> Estimate:
        means, variances, squared_errors = np.zeros((3, len(self.constants)))
        if not self._groups:
            return Estimate(means, squared_errors, variances)
        if shots < self.least:
            other = ", or use --sampling monte-carlo" if shots >= 2 * len(means) else ""
            raise InputError(
                f"shots = {shots} cannot cover {len(self._groups)} measurement bases. "
                f"Give at least {self.least}{other}."
            )
        edges = np.round(np.cumsum(self._shares) * (shots - self.least))
        allotted = (2 + np.diff(edges, prepend=0)).astype(int).tolist()
        circuits = [measured(prepared, group.basis) for group in self._groups]
        found = device.run(prepared, circuits, allotted)
        for group, outcomes, count in zip(self._groups, found, allotted, strict=True):
            # Summing a group's terms shot by shot is what brings in their covariance.
            mean, variance = _mean_and_variance(
                group.values(outcomes, prepared), outcomes.counts, 2 * np.abs(group.coefficients).max(axis=0)
            )
            means, variances, squared_errors = means + mean, variances + variance, squared_errors + variance / count
        return Estimate(means, np.sqrt(squared_errors), variances)


class MonteCarloEstimator:
    """Each shot measures one term, drawn in proportion to its weight. The operators get equal shares."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self.constants = np.array([operator.constant for operator in operators])
        listed = ({term: value.real for term, value in operator.terms.items() if term} for operator in operators)
        self._terms = {index: terms for index, terms in enumerate(listed) if terms}
        self.least = 2 * len(self._terms)

    def hoeffding_range(self) -> float:
        norms = [sum(map(abs, terms.values())) for terms in self._terms.values()]
        return len(norms) * max(norms, default=0.0) ** 2

    def estimate(self, prepared: Prepared, device: Source, shots: int) -> Estimate:
        means, errors, variances = np.zeros((3, len(self.constants)))
        if shots < self.least:
            raise InputError(f"shots = {shots} cannot cover {len(self._terms)} operators. Give at least {self.least}.")
        for rank, (index, terms) in enumerate(self._terms.items()):
            share = (shots + rank) // len(self._terms)
            sizes = np.abs(list(terms.values()))
            draws = device.generator().multinomial(share, sizes / sizes.sum())
            drawn = {term: count for term, count in zip(terms, draws.tolist(), strict=True) if count}
            groups = [Group(dict(term), [term], np.copysign([[sizes.sum()]], terms[term])) for term in drawn]
            circuits = [measured(prepared, group.basis) for group in groups]
            found = device.run(prepared, circuits, list(drawn.values()))
            values = [group.values(outcomes, prepared) for group, outcomes in zip(groups, found, strict=True)]
            counts = [outcomes.counts for outcomes in found]
            mean, variance = _mean_and_variance(np.concatenate(values), np.concatenate(counts), 2 * sizes.sum())
            means[index], errors[index] = means[index] + mean[0], math.sqrt(variance[0] / share)
            variances[index] = variance[0] * np.sum(sizes**2) / sizes.sum() ** 2
        return Estimate(means, errors, variances)
