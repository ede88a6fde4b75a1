"""A rough model of many local charges: a linked-cluster sum over short windows of the chain, each diagonalised.

It needs no cooling, and its cost is linear in the sites. It gives a starting μ and a first Hessian, never a result.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.options import Options
from ..core.problem import Problem
from ..operators.matrices import has_terms
from ..operators.ordering import chain_order
from ..operators.spaces import Space
from ..operators.terms import Operator, Term
from ..support import costs, fitted
from ..support.run import Run
from . import gibbs
from .ascent import ascend


@lru_cache(maxsize=1024)
def _matrix(term: Term, space: Space, sites: int) -> np.ndarray:
    return Operator({term: 1.0}, sites, space).to_numpy()


class Windows:
    """Where the terms of H and the charges lie along the chain."""

    def __init__(self, problem: Problem) -> None:
        operators = [problem.hamiltonian, *problem.constraints]
        order = chain_order(operators, problem.sites).tolist()
        self.space, self.sites = problem.space.at(order), problem.sites
        self.width = min(problem.sites, max(2, int(np.log(costs.CLUSTER_STATES + 0.5) / np.log(self.space.widest))))
        self._terms: defaultdict[int, list[tuple[int, Term, float]]] = defaultdict(list)
        self.spans, self.whole = np.zeros((len(operators), 2), int), True
        """The first and last place of each operator, and whether each term of every charge fits into a window."""
        for k, operator in enumerate(operators):
            terms = [(term, value.real) for term, value in operator.on_sites(order).terms.items() if term]
            for term, value in terms:
                self._terms[term[0][0]].append((k, term, value))
                self.whole &= not k or term[-1][0] - term[0][0] < self.width
            self.spans[k] = min((t[0][0] for t, _ in terms), default=0), max((t[-1][0] for t, _ in terms), default=0)

    def matrices(self, first: int, sites: int) -> dict[int, np.ndarray]:
        """Of the operators that have terms within these places. H is 0."""
        space = self.space.at(range(first, first + sites))
        found: dict[int, np.ndarray] = {0: np.zeros((space.size(sites),) * 2)}
        for place in range(first, first + sites):
            for k, term, value in self._terms[place]:
                if term[-1][0] < first + sites:
                    found[k] = found.get(k, 0) + value * _matrix(tuple((j - first, e) for j, e in term), space, sites)
        return found


_known: WeakKeyDictionary[Problem, Windows] = WeakKeyDictionary()


def windows_of(problem: Problem) -> Windows | None:
    """None unless there are many charges."""
    operators = [problem.hamiltonian, *problem.constraints]
    if len(problem.names) < fitted.MANY_CHARGES or not all(map(has_terms, operators)):
        return None
    if problem not in _known:
        _known[problem] = Windows(problem)
    return _known[problem]


class ClusterBackend(Backend):
    def __init__(self, problem: Problem, temperature: float, windows: Windows) -> None:
        super().__init__(problem, temperature)
        self._windows = windows
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, problem: Problem, temperature: float) -> ClusterBackend | None:
        windows = windows_of(problem)
        return cls(problem, temperature, windows) if windows and windows.whole else None

    def _sums(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over all windows, less their overlaps."""
        if self._last is None or self._last[0] != mu.tobytes():
            means, response = np.array([q.constant for q in self.problem.constraints]), np.zeros((len(mu), len(mu)))
            width, starts = self._windows.width, range(self._windows.sites - self._windows.width + 1)
            for sign, first, sites in [*((1.0, j, width) for j in starts), *((-1.0, j, width - 1) for j in starts[1:])]:
                matrices = self._windows.matrices(first, sites)
                hamiltonian, own = matrices.pop(0), np.array(list(matrices), int) - 1
                if not len(own):
                    continue
                charges = np.array(list(matrices.values()))
                levels, vectors = np.linalg.eigh(hamiltonian - np.tensordot(mu[own], charges, 1))
                weights, charges = gibbs.boltzmann(levels, self.temperature)[0], vectors.conj().T @ charges @ vectors
                values = np.diagonal(charges, axis1=1, axis2=2).real @ weights
                root = np.sqrt(gibbs.kubo_mori_kernel(levels, weights, self.temperature, len(levels)))
                rows = (root * (charges - values[:, None, None] * np.eye(len(levels)))).reshape(len(own), -1)
                sign *= self.problem.hamiltonian.counted_share
                means[own] += sign * values
                response[np.ix_(own, own)] += sign * (rows.conj() @ rows.T).real
            self._last = mu.tobytes(), means, response
        return self._last[1:]

    def evaluate(self, mu: np.ndarray) -> Evaluation:
        return Evaluation(mu, 0.0, self._sums(mu)[0])

    def hessian(self, mu: np.ndarray) -> np.ndarray:
        """The overlaps can leave it indefinite where the windows are too short."""
        units = np.outer(self.problem.charge_scales, self.problem.charge_scales)
        levels, vectors = np.linalg.eigh(self._sums(mu)[1] / units)
        return -(vectors * np.abs(levels)) @ vectors.T * units


def cluster_start(problem: Problem, temperature: float, run: Run) -> np.ndarray | None:
    """The μ at which the clusters meet the targets, if they can."""
    if problem.sharp or (backend := ClusterBackend.of(problem, temperature)) is None:
        return None
    options = Options(tolerance=2e-3 * float(np.linalg.norm(problem.charge_scales)), max_iterations=12)
    found = ascend(backend, options, run=replace(run.inner(), store=None))
    return None if found.complaint else found.evaluation.mu
