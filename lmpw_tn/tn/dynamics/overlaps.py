"""Matrix elements ⟨bra|A|ket⟩ between two states, which are given as arrays [left, local state, right]."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...operators import sites as site
from ...operators.terms import Operator, Term
from ...support.clock import check_time

Arrays = Sequence[np.ndarray]


def _times(environment: np.ndarray, ket: np.ndarray) -> np.ndarray:
    return (environment @ ket.reshape(len(ket), -1)).reshape(len(environment), *ket.shape[1:])


def _closed(bra: np.ndarray, half: np.ndarray) -> np.ndarray:
    return bra.reshape(-1, bra.shape[2]).conj().T @ half.reshape(-1, half.shape[2])


def overlap(bra: Arrays, ket: Arrays) -> complex:
    environment = np.ones((1, 1))
    for one, other in zip(bra, ket, strict=True):
        environment = _closed(one, _times(environment, other))
    return complex(environment.item())


class Elements:
    """The matrix elements of some operators on the places of a chain. Products that begin alike share their work."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self.count, self._space = len(operators), operators[0].space
        self._ending = defaultdict[int, defaultdict[Term, list[tuple[int, np.ndarray]]]](lambda: defaultdict(list))
        """By its last place and its factors before that: the operator of each product, and its last matrix."""
        self._begun = defaultdict[int, set[Term]](set)
        """By place: the factors up to there of each product that goes on."""
        for k, operator in enumerate(operators):
            for product, value in operator.kronecker_terms():
                *before, (last, element) = product or ((0, 0),)
                self._ending[last][tuple(before)].append((k, value * site.basis(self._space[last])[element]))
                count = 0
                for place in range(before[0][0], last) if before else ():
                    count += product[count][0] == place
                    self._begun[place].add(product[:count])

    def between(self, bra: Arrays, ket: Arrays) -> np.ndarray:
        right, closers = np.ones((1, 1)), list[np.ndarray]()
        for one, other in zip(bra[::-1], ket[::-1], strict=True):
            closers.append((one.reshape(-1, one.shape[2]).conj() @ right).reshape(*one.shape[:2], -1))
            right = closers[-1].reshape(len(one), -1) @ other.reshape(len(other), -1).T
        found, lefts = np.zeros(self.count, complex), dict[Term, np.ndarray]({(): np.ones((1, 1))})
        for place, (one, other, closer) in enumerate(zip(bra, ket, closers[::-1], strict=True)):
            check_time()
            basis = site.basis(self._space[place])
            shape = len(one), basis.shape[1], -1
            halves = {start: _times(left, other).reshape(shape) for start, left in lefts.items()}
            for start, endings in self._ending[place].items():
                transitions = (closer.reshape(shape) @ halves[start].swapaxes(1, 2)).sum(axis=0)
                for k, matrix in endings:
                    found[k] += np.sum(matrix * transitions)
            lefts = {}
            for start in sorted({(), *self._begun[place]}):
                half = basis[start[-1][1]] @ halves[start[:-1]] if start and start[-1][0] == place else halves[start]
                lefts[start] = _closed(one, half.reshape(*one.shape[:2], -1))
        return found


def one_site_matrices(operators: Sequence[Operator]) -> list[np.ndarray] | None:
    """The matrix of the operator of each place, or None if any of them has a string."""
    products = [dict(operator.kronecker_terms()) for operator in operators]
    if any(j != place for place, own in enumerate(products) for product in own for j, _ in product):
        return None
    bases = [site.basis(operator.space[place]) for place, operator in enumerate(operators)]
    return [
        sum((value * basis[product[0][1] if product else 0] for product, value in own.items()), 0 * basis[0])
        for own, basis in zip(products, bases, strict=True)
    ]


def mode_squares(arrays: Arrays, matrices: Sequence[np.ndarray], phases: np.ndarray) -> np.ndarray:
    """⟨Bₖ† Bₖ⟩ for all Bₖ = Σⱼ phases[k, j] matrices[j] in one pass. The arrays are isometries from the right."""
    left, begun, total = np.ones((1, 1)), np.zeros((len(phases), 1, 1)), np.zeros(len(phases))
    for array, matrix, own in zip(arrays, matrices, phases.T, strict=True):
        check_time()
        acted = (matrix @ array.reshape(len(array), len(matrix), -1)).reshape(array.shape)
        halves = (begun @ array.reshape(len(array), -1)).reshape(len(phases), -1, array.shape[2])
        total += 2 * (own.conj() * (halves.reshape(len(phases), -1) @ acted.ravel().conj())).real
        total += np.abs(own) ** 2 * np.vdot(acted, half := _times(left, acted)).real
        begun = array.reshape(-1, array.shape[2]).conj().T @ halves + own[:, None, None] * _closed(array, half)
        left = _closed(array, _times(left, array))
    return total
