"""The checker of proofs. A bound from `lower_bound` holds for any proof whatever, so this is the only file to trust.

Every state ρ that meets the targets has Tr[Hρ] − T·S(ρ) ≥ μ·q + min (Tr[Kσ] − T·S(σ)), where K = H − μ·Q. A proof
bounds that minimum by splitting K into small parts, and the entropy too, by strong subadditivity. Each part is then
diagonalised whole, so nothing rests on convergence. docs/proofs.md derives the inequalities.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..operators.periodic import shifted
from ..operators.sites import rotation_to
from ..operators.terms import Operator, Term, combine

ROUNDING = 1e-11
"""Sums and diagonalisations err by less than this share of the norms of their matrices, which have few enough rows."""
MOST_ROWS = 4096


class FlawError(Exception):
    """A proof breaks a condition of the inequalities."""


def require(condition: object, flaw: str) -> None:
    if not condition:
        raise FlawError(flaw)


def blocks(matrix: np.ndarray) -> Iterator[np.ndarray]:
    """The sets of rows that no entry links to any other row."""
    linked, unseen = matrix != 0, np.ones(len(matrix), bool)
    while unseen.any():
        found = [np.flatnonzero(unseen)[:1]]
        while len(found[-1]):
            unseen[found[-1]] = False
            found.append(np.flatnonzero(linked[found[-1]].any(axis=0) & unseen))
        yield np.concatenate(found)


def eigensystems(matrix: np.ndarray) -> list[tuple[Any, np.ndarray, np.ndarray]]:
    """The place, the eigenvalues and the eigenvectors of each block of a Hermitian matrix."""
    return [(place, *np.linalg.eigh(matrix[place])) for place in (np.ix_(rows, rows) for rows in blocks(matrix))]


def rebuilt(like: np.ndarray, systems: Sequence[tuple[Any, np.ndarray, np.ndarray]]) -> np.ndarray:
    """The matrix with these blocks."""
    found = np.zeros_like(like)
    for place, values, vectors in systems:
        found[place] = vectors * values @ vectors.conj().T
    return found


def norm(matrix: np.ndarray) -> float:
    """An upper bound on the norm of a Hermitian matrix."""
    return float(np.abs(matrix).sum(axis=1).max())


def free_energy(matrix: np.ndarray, temperature: float) -> float:
    """A lower bound on −T ln Tr exp(−matrix/T), which at T = 0 is the lowest eigenvalue."""
    levels = np.concatenate([np.linalg.eigvalsh(matrix[np.ix_(rows, rows)]) for rows in blocks(matrix)])
    lowest = float(levels.min()) - ROUNDING * norm(matrix)
    return (
        lowest - temperature * math.log(np.exp((levels.min() - levels) / temperature).sum()) if temperature else lowest
    )


def boltzmann(matrix: np.ndarray, temperature: float) -> tuple[np.ndarray, float]:
    """exp(−(matrix − E₀)/T), and the lowest eigenvalue E₀."""
    systems = eigensystems(matrix)
    lowest = min(float(levels[0]) for _, levels, _ in systems)
    return rebuilt(matrix, [(at, np.exp((lowest - levels) / temperature), v) for at, levels, v in systems]), lowest


def effective_hamiltonian(weights: np.ndarray, temperature: float) -> np.ndarray:
    """A lower bound on −T ln(weights). The logarithm is monotone, so a floor above the rounding makes it one."""
    floor = 100 * np.finfo(float).eps * max(len(weights), 16) * norm(weights)
    systems = [(at, -temperature * np.log(values.clip(0) + floor), v) for at, values, v in eigensystems(weights)]
    return rebuilt(weights, systems)


def without_first(matrix: np.ndarray, levels: int) -> np.ndarray:
    """The trace over the first site, which has so many levels."""
    return np.trace(matrix.reshape(levels, len(matrix) // levels, levels, -1), axis1=0, axis2=2)


def joined(terms: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum of an operator on a window, one on its first sites, and one on its last sites."""
    return terms + np.kron(left, np.eye(len(terms) // len(left))) + np.kron(np.eye(len(terms) // len(right)), right)


def window_terms(generator: Operator, width: int, cell: int | None) -> list[Operator]:
    """The terms of each window of a chain, counted from its first site. Each goes to the first window it fits."""
    count, terms = cell or generator.sites - width + 1, defaultdict[int, list[tuple[Term, complex]]](list)
    for term, value in generator.terms.items():
        first = term[-1][0] + 1 - width if cell else max(0, term[-1][0] + 1 - width)
        require(term[0][0] >= first, f"a term is longer than the windows of {width} sites")
        terms[first % count].append((shifted(term, -first), value))
    return [Operator(terms[j], width, generator.space.at(range(j, j + width))) for j in range(count)]


def by_windows(generator: Operator, temperature: float, cell: int | None, proof: Mapping[str, Any]) -> float:
    """Remove one site after the other, by Tr[Gσ] − T·S(first | rest) ≥ Tr[σ·(−T ln Tr_first exp(−G/T))].

    Any message on the rest may be added to G, if it is taken from the result again. On an infinite chain the operator
    that is carried along begins as the message `start`, and the bound is the least that it gains over one cell.
    """
    if not cell:
        require(sorted(proof["order"]) == list(range(generator.sites)), "its order is no order of the sites")
        generator = generator.on_sites(proof["order"])
    require(temperature > 0 and 2 <= proof["width"] <= (12 if cell else generator.sites), "its windows are impossible")
    windows, messages = window_terms(generator, proof["width"], cell), [_hermitian(own) for own in proof["messages"]]
    require(len(messages) == len(windows), "it has not one message for each window")
    carried = start = _hermitian(proof["start"]) * bool(cell)
    total = 0.0
    for window, message in zip(windows, messages, strict=True):
        levels = window.space.levels(window.sites)
        require(window.size <= MOST_ROWS and len(message) * levels[0] == window.size, "a message has the wrong size")
        require(len(carried) * levels[-1] == window.size, "its start has the wrong size")
        weights, lowest = boltzmann(joined(window.to_numpy(), carried, message), temperature)
        total += lowest - ROUNDING * (norm(carried) + 2 * norm(message) + abs(lowest) + 30 * temperature)
        carried = effective_hamiltonian(without_first(weights, levels[0]), temperature) - message
    return total + (free_energy(carried - start, 0.0) if cell else free_energy(carried, temperature))


def by_clusters(generator: Operator, temperature: float, proof: Mapping[str, Any]) -> float:
    """If the shares of the clusters that hold each site add up to 1, then S ≤ Σ share·S(cluster).

    What they lack of 1 counts with the largest entropy of that site, and what their parts lack of K with its norm.
    """
    total, lacking, parts = 0.0, np.ones(generator.sites), [(1.0, generator)]
    for cluster in proof["clusters"]:
        sites, share, terms = cluster["sites"], cluster["share"], Operator.unpack(cluster["part"]).terms
        part = generator.with_terms({term: terms[term].real for term in terms if term in generator.terms})
        require(set(part.support) <= set(sites) <= set(range(generator.sites)), "a part lies outside its cluster")
        require(len(set(sites)) == len(sites) and share >= 0, "a cluster has a site twice, or a negative share")
        alone = part.on_sites(sites)
        require(alone.size <= MOST_ROWS, "a cluster is too large")
        total += free_energy(alone.to_numpy(), temperature * share) - ROUNDING * part.spread
        lacking[sites] -= share
        parts.append((-1.0, part))
    require(lacking.min() >= 0, "the shares of a site add up to more than 1")
    rest = combine(parts)
    entropy = float(lacking @ np.log(generator.space.levels(generator.sites)))
    return total + rest.constant - rest.spread - temperature * entropy


def _hermitian(matrix: np.ndarray) -> np.ndarray:
    require(matrix.ndim == 2 and len(matrix) == matrix.shape[1] < MOST_ROWS, "a message is no square matrix")
    return (matrix + np.zeros(1) + matrix.conj().T) / 2


def prepared(generator: Operator, axis: Sequence[float]) -> tuple[Operator, float]:
    """K with all spins turned from this axis to z, which brings out its blocks, and a lower bound on what is left out.

    That is its constant, and the terms that are no more than rounding.
    """
    unit = np.divide(axis, np.linalg.norm(axis))
    turned = generator.rotated(generator.space.tiled(lambda kind: rotation_to(unit, kind), generator.sites))
    kept = turned.with_terms({t: v for t, v in turned.terms.items() if t and abs(v) > ROUNDING * turned.coupling})
    return kept, turned.constant - (turned - kept).spread


def lower_bound(
    hamiltonian: Operator, charges: Sequence[tuple[Operator, float, float]], cell: int | None, proof: Mapping[str, Any]
) -> float:
    """A bound on ⟨H⟩ − T·S at the proof's temperature, over all states whose charges lie between their two numbers.

    With a `cell`, the operators hold the terms that begin in one cell of an infinite chain, and the bound is per site.
    """
    temperature, held = proof["temperature"], [(mu, *own) for mu, own in zip(proof["mu"], charges, strict=True) if mu]
    require(temperature >= 0, "its temperature is negative")
    parts = [(1.0, hamiltonian), *((-mu, charge) for mu, charge, _, _ in held)]
    generator, total = prepared(combine(parts), proof["axis"])
    if "width" in proof:
        total += by_windows(generator, temperature, cell, proof)
    else:
        require(not (cell and proof["clusters"]), "an infinite chain has no clusters")
        total += by_clusters(generator, temperature, proof)
    works = [mu * (low if mu > 0 else high) for mu, _, low, high in held]
    sizes = sum(abs(weight) * (abs(part.constant) + part.spread) for weight, part in parts)
    total -= ROUNDING * (sizes + temperature * hamiltonian.space.log_size(hamiltonian.sites))
    require(
        math.isfinite(bound := total / (cell or 1) + sum(works) - ROUNDING * sum(map(abs, works))), "it is not finite"
    )
    return bound
