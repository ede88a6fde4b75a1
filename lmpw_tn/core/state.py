"""What `result.state` offers, whichever backend made it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from ..operators.algebra import moved, odd_sites
from ..operators.convert import as_operator, fit
from ..operators.frames import in_other_frame
from ..operators.names import named_matrix
from ..operators.reordering import reordered_rows
from ..operators.sites import Kind, basis
from ..operators.spaces import Space
from ..operators.terms import Operator
from ..operators.tokens import read_factor
from ..support import checks, limits, tables
from ..support.errors import InputError, LimitError
from ..support.quimb_import import load_quimb


class Root(NamedTuple):
    """Vectors R over all basis states, as columns. A state is the sum of R R† over all its roots."""

    columns: np.ndarray
    replica: int | None = None
    """If the state was sampled, the independent sample to which these random vectors belong."""


class Origin(NamedTuple):
    """What a state must know of the solve that made it, in order to move in time."""

    record: dict[str, Any]
    """Some keys of its result, among them the tables of the problem."""
    problem: Any = None
    """The `Problem`, once it has been built from those."""


class State(ABC):
    """A mixed state of `sites` sites with `dimension` levels each, or a tuple of them, in the user's own axes.

    A subclass that can be saved names its `kind`, and has `pack` and a classmethod `unpack`.
    """

    kind: ClassVar[str]
    sites: int
    dimension: Any
    positions: np.ndarray | None = None
    """Of the sites as [site, axis], if they are those of a lattice."""
    error_of: Callable[[Operator], float] | None = None
    """Set by the solve that made it."""
    origin: Origin | None = None
    _space: Space | None = None

    @property
    def space(self) -> Space:
        return self._space or Space.of(self.dimension)

    def _set_sites(self, sites: int, space: Space) -> None:
        self.sites, self._space, self.dimension = sites, space, space.dimension(sites)

    def borrow(self, names: Iterable[str], lender: Callable[[], State]) -> None:
        """Let another backend's state serve these methods and attributes. It is made when the first of them is used."""
        self._lenders = dict.fromkeys(names, lender)
        for name in self._lenders.keys() & set(dir(type(self))):
            setattr(self, name, lambda *arguments, name=name: getattr(lender(), name)(*arguments))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if (lender := vars(self).get("_lenders", {}).get(name)) is None:
                return object.__getattribute__(self, name)  # this raises the usual error
            return getattr(lender(), name)

    @abstractmethod
    def measure(self, operator: Operator) -> float:
        """Tr[Aρ] for an operator already known to be Hermitian and of this size."""

    def measure_all(self, operators: Sequence[Operator]) -> np.ndarray:
        """The same for several operators, which some states measure far faster together."""
        return np.array([self.measure(operator) for operator in operators])

    @abstractmethod
    def to_numpy(self) -> np.ndarray:
        """It returns the density matrix, with site 0 leftmost.

        >>> down = lt.solve(lt.Problem("Z0"), temperature=0).state
        >>> down.to_numpy().diagonal().real.round(6)
        array([0., 1.])
        """

    def pack(self) -> dict[str, Any]:
        """Nested dicts and lists of numbers, strings and arrays that `unpack` turns back into the state."""
        raise InputError(f"a {type(self).__name__} cannot be saved, since it has no method pack. Give it one.")

    @property
    def own_frame(self) -> np.ndarray:
        """The basis of each site in which its vectors have the most conserved charges."""
        return np.eye(self.space.widest)

    def roots(self, frame: np.ndarray) -> Iterator[Root]:
        """Its vectors, over the basis states of this frame."""
        weights, vectors = np.linalg.eigh(self.to_numpy())
        columns = vectors[:, weights > 1e-15] * np.sqrt(weights[weights > 1e-15])
        yield Root(in_other_frame(columns, np.eye(self.space.widest), frame, self.space.levels(self.sites)))

    @classmethod
    def mixed(cls, weights: Sequence[float], states: Sequence[Self]) -> State:
        """The mixture of these states with these weights."""
        return Mixture(weights, states)

    def expectation(self, observable: Any) -> float:
        """Give the mean of an observable.

        Parameters:
            observable: A Hermitian operator A in any form, such as "Z49 Z50".

        It returns Tr[Aρ].

        >>> singlet = lt.solve(lt.heisenberg(2), temperature=0).state
        >>> round(singlet.expectation("X0 X1"), 6)
        -1.0
        """
        return self.measure(self._observable(observable))

    def _observable(self, given: Any) -> Operator:
        return fit(
            as_operator(given, "the observable", dimension=self.space, sites=self.sites), "the observable", self.sites
        )

    def estimate(self, observable: Any) -> tuple[float, float]:
        """Give the mean of an observable with its error, as a charge without a target would have them.

        Parameters:
            observable: A Hermitian operator A in any form.

        It returns Tr[Aρ] and its error.

        >>> singlet = lt.solve(lt.heisenberg(2), temperature=0).state
        >>> value, error = singlet.estimate("X0 X1")
        >>> abs(value + 1) <= error
        True
        """
        if self.error_of is None:
            raise InputError(
                "this state has no errors: it was loaded from a file, or its μ came from shots. Use expectation, or "
                "solve again with the observable as a charge without a target."
            )
        operator = self._observable(observable)
        return self.measure(operator), self.error_of(operator)

    def _site(self, name: str, value: Any) -> int:
        if (index := checks.integer(name, value, 0)) >= self.sites:
            raise InputError(f"{name} = {index} is out of range. Sites count from 0 to {self.sites - 1}.")
        return index

    def reduced(self, sites: int | Iterable[int]) -> np.ndarray:
        """Trace out all but a few sites.

        Parameters:
            sites: The site or the sites that are kept.

        It returns their density matrix, with the first one listed leftmost.

        >>> singlet = lt.solve(lt.heisenberg(2), temperature=0).state
        >>> singlet.reduced(0).diagonal().real.round(6)
        array([0.5, 0.5])
        """
        return np.asarray(self._reduced(self.checked_sites(sites)), complex)

    def checked_sites(self, sites: int | Iterable[int]) -> list[int]:
        """The sites of a reduced state, as a list."""
        kept = [self._site("site", j) for j in (sites if isinstance(sites, Iterable) else [sites])]
        if not kept or len(set(kept)) < len(kept):
            raise InputError(f"sites = {kept!s:.60} is empty or repeats a site. List one or more different ones.")
        self._check_rows(kept, limits.MAX_DENSE_DIMENSION)
        return kept

    def _check_rows(self, kept: list[int], most: int) -> None:
        if self.space.at(kept).log_size(len(kept)) > math.log(most) + 1e-9:
            raise LimitError(f"a reduced state of {len(kept)} sites is over the limit of {most:,} rows. List fewer.")

    def _reduced(self, kept: list[int]) -> np.ndarray:
        """From the mean of every product of basis elements."""
        self._check_rows(kept, limits.MAX_REDUCED_BY_TERMS)
        own, operators = self.space.at(kept), {}
        for elements in np.ndindex(*np.square(own.levels(len(kept)))):
            term = tuple((i, k) for i, k in enumerate(elements) if k)
            if len(odd_sites(term, own)) % 2 == 0:
                placed, sign = moved(term, kept, own)
                norm = math.prod(np.linalg.norm(basis(own[i])[k]) ** 2 for i, k in enumerate(elements))
                operators[term] = Operator({placed: sign / norm}, max(self.sites, 1 + max(kept)), self.space)
        means = self.measure_all(list(operators.values()))
        return Operator(zip(operators, means.tolist(), strict=True), len(kept), own).to_numpy()

    def _reduced_from_roots(self, kept: list[int]) -> np.ndarray:
        size, order = self.space.at(kept).size(len(kept)), [*kept, *(j for j in range(self.sites) if j not in kept)]
        limits.check_memory(32.0 * size**2, f"a density matrix of {size:,} rows", "Use expectation values.")
        total = np.zeros((size, size), complex)
        for root in self.roots(np.eye(self.space.widest)):
            part = reordered_rows(root.columns, self.space, range(self.sites), order).reshape(size, -1)
            total += part @ part.conj().T
        return total

    def structure_factor(self, letter: str, k: Any) -> Any:
        """Give the static structure factor, Σᵢⱼ exp(ik·(rᵢ − rⱼ)) ⟨AᵢAⱼ⟩ / n.

        Parameters:
            letter: The name of A, which is X, Y, Z, Sx, Sy, Sz or n.
            k: One wave vector or an array of them. The sides of a lattice's cell have length 1. Without a lattice, site
                j is at j.

        It returns a number, or an array with one for each wave vector.

        >>> singlet = lt.solve(lt.heisenberg(2), temperature=0).state
        >>> round(float(singlet.structure_factor("Z", np.pi)), 6)
        2.0
        """
        positions = np.arange(self.sites)[:, None] if self.positions is None else self.positions
        vectors = wave_vectors(k, positions.shape[1])
        values = [
            self._structure(checked_letter(letter), one, positions) for one in vectors.reshape(-1, positions.shape[1])
        ]
        return np.reshape(values, vectors.shape[:-1]) if vectors.ndim > 1 else float(values[0])

    def time_correlation(self, a: Any, b: Any, times: Any, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give Tr[ρ A(t) B], with A(t) = exp(iHt) A exp(−iHt).

        Parameters:
            a, b: Operators in any form, such as "S+4" or "c^3u". They need not be Hermitian, and may hold an odd number
                of fermions.
            times: The times, in any order and of either sign.
            options: Any of backend, accuracy, max_bond, time_limit, threads, seed, checkpoint, progress and quiet.

        It returns the values and their errors, as arrays over the times. A missed accuracy is logged as a warning, with
        the time up to which it holds.

        >>> down = lt.solve(lt.Problem("Z0"), temperature=0).state
        >>> down.time_correlation("X0", "X0", [0, np.pi / 4])[0].round(6) + 0
        array([1.+0.j, 0.-1.j])
        """
        return tables.IN_TIME["correlation"](self, a, b, times, **options)

    def spectrum(self, letter: str, k: Any, omega: Any, width: float, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give S(k, ω) = ∫dt/2π exp(iωt − (width·t)²/2) ⟨Bₖ†(t) Bₖ⟩, with Bₖ = Σⱼ exp(−ik·rⱼ) Bⱼ/√n.

        Parameters:
            letter: The name of B, such as "Z", "S+", "n" or "c^u".
            k: The wave vectors, as in `structure_factor`.
            omega: The frequencies.
            width: The standard deviation of each line.
            options: Those of `time_correlation`. The accuracy is a share of the peak.

        It returns the values and their errors, as arrays [k, ω]. A single k or ω has no axis.

        >>> down = lt.solve(lt.Problem("Z0"), temperature=0).state
        >>> down.spectrum("X", 0, [0, 2], width=0.2)[0].round(3)
        array([0.   , 1.995])
        """
        return tables.IN_TIME["spectrum"](self, letter, k, omega, width, **options)

    def _structure(self, letter: str, k: np.ndarray, positions: np.ndarray) -> float:
        return self._mode(letter, np.exp(1j * positions @ k)) / self.sites

    def _mode(self, letter: str, phases: np.ndarray) -> float:
        """Σᵢⱼ phases[i] phases[j]* ⟨AᵢAⱼ⟩."""
        known = vars(self).setdefault("_correlations", {})
        if letter not in known:
            known[letter] = self._all_pairs(letter)
        return float((phases @ known[letter] @ phases.conj()).real)

    def _all_pairs(self, letter: str) -> np.ndarray:
        return np.array([self._pairs(letter, letter, j) for j in range(self.sites)])

    def profile(self, letter: str = "Z") -> np.ndarray:
        """Give the mean of a one-site operator on every site.

        Parameters:
            letter: The name of that operator A, which is X, Y, Z, Sx, Sy, Sz or n.

        It returns ⟨Aⱼ⟩ as an array over the sites.

        >>> down = lt.solve(lt.Problem("Z0"), temperature=0).state
        >>> down.profile("Sz").round(6)
        array([-0.5])
        """
        return np.array([self.expectation(f"{checked_letter(letter)}{j}") for j in range(self.sites)])

    def correlation(
        self, first: str = "Z", second: str | None = None, *, site: int = 0, connected: bool = False
    ) -> np.ndarray:
        """Give the correlations of one site with every site.

        Parameters:
            first, second: The names of A and B, as in `profile`. By default B is A.
            site: The site of A.
            connected: Whether to subtract ⟨A_site⟩⟨Bⱼ⟩.

        It returns ⟨A_site Bⱼ⟩ as an array over j. At j = site the product is symmetrised.

        >>> singlet = lt.solve(lt.heisenberg(2), temperature=0).state
        >>> singlet.correlation("Z").round(6)
        array([ 1., -1.])
        """
        a, b = checked_letter(first), checked_letter(second or first)
        values = self._pairs(a, b, site := self._site("site", site))
        return values - self.expectation(f"{a}{site}") * self.profile(b) if connected else values

    def _pairs(self, a: str, b: str, site: int) -> np.ndarray:
        texts = (f"0.5 {a}{site} {b}{j} + 0.5 {b}{j} {a}{site}" for j in range(self.sites))
        return np.array([self.expectation(text) for text in texts])

    def to_qiskit(self) -> Any:
        """It returns a Qiskit `DensityMatrix`, in Qiskit's order: site j is qubit j.

        >>> down = lt.solve(lt.Problem("Z0"), temperature=0).state
        >>> down.to_qiskit().num_qubits
        1
        """
        from qiskit.quantum_info import DensityMatrix

        return DensityMatrix(self.to_numpy(), dims=tuple(self.space.levels(self.sites))).reverse_qargs()

    def to_circuit(self) -> Any:
        """It returns a Qiskit circuit that prepares the state, with site j on qubit j. Only some backends have one.

        >>> problem = lt.stabilizer_problem("five-qubit", targets={"Z": 0.5})
        >>> lt.solve(problem, temperature=1, backend="stabilizer").state.to_circuit().num_qubits
        10
        """
        raise InputError(
            "this state has no circuit. Solve on hqc with the preparation compiled or dissipative, or on stabilizer."
        )

    def to_quimb(self) -> Any:
        """It returns a quimb object: the density matrix as a `qarray`, unless the state is a tensor network.

        At T = 0 it is a list of the weight and the quimb object of each state of the mixture.

        >>> lt.solve(lt.Problem("Z0"), temperature=1).state.to_quimb().shape
        (2, 2)
        """
        load_quimb()
        import quimb

        return quimb.qarray(self.to_numpy())


def checked_letter(letter: str) -> str:
    return checks.choice("the site operator", letter, ("x", "y", "z", "sx", "sy", "sz", "n")).capitalize()


def wave_vectors(given: Any, axes: int) -> np.ndarray:
    """Along a last axis. On a chain each may be a plain number."""
    try:
        vectors = np.asarray(given, float)
    except (TypeError, ValueError):
        vectors = np.full(1, np.nan)
    vectors = vectors[..., None] if axes == 1 and vectors.shape[-1:] != (1,) else vectors
    if vectors.shape[-1:] != (axes,) or not np.isfinite(vectors).all():
        raise InputError(
            f"k = {given!r:.60} is no wave vector of these sites. Give {axes} finite number{'s' * (axes > 1)}."
        )
    return vectors


def letter_matrix(letter: str, kind: Kind) -> np.ndarray:
    return named_matrix(kind, read_factor(f"{letter}0")[1])


class Mixture(State):
    """Σ weights[k] · states[k]: the optimum at T = 0 is usually no single eigenstate."""

    kind = "mixture"

    def __init__(self, weights: Sequence[float], states: Sequence[State]) -> None:
        self.weights = [float(weight) for weight in weights]
        self.states = list(states)
        self._set_sites(states[0].sites, states[0].space)

    def _average(self, values: Sequence[Any]) -> Any:
        return sum(weight * value for weight, value in zip(self.weights, values, strict=True))

    def measure(self, operator: Operator) -> float:
        return self._average([state.measure(operator) for state in self.states])

    def measure_all(self, operators: Sequence[Operator]) -> np.ndarray:
        return self._average([state.measure_all(operators) for state in self.states])

    def _pairs(self, a: str, b: str, site: int) -> np.ndarray:
        return self._average([state._pairs(a, b, site) for state in self.states])

    def _reduced(self, kept: list[int]) -> np.ndarray:
        return self._average([state._reduced(kept) for state in self.states])

    def _structure(self, letter: str, k: np.ndarray, positions: np.ndarray) -> float:
        return self._average([state._structure(letter, k, positions) for state in self.states])

    def to_numpy(self) -> np.ndarray:
        return self._average([state.to_numpy() for state in self.states])

    def to_circuit(self) -> Any:
        return self.states[0].to_circuit() if len(self.states) == 1 else super().to_circuit()

    def to_quimb(self) -> Any:
        """A list of (weight, quimb object), one for each state of the mixture."""
        return [(weight, state.to_quimb()) for weight, state in zip(self.weights, self.states, strict=True)]

    def pack(self) -> dict[str, Any]:
        return {"weights": self.weights, "states": [pack_state(state) for state in self.states]}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Mixture:
        return cls(packed["weights"], [unpack_state(part) for part in packed["states"]])


def pack_state(state: State) -> dict[str, Any]:
    return {"kind": state.kind, **state.pack()} | ({} if state.positions is None else {"positions": state.positions})


def unpack_state(packed: dict[str, Any]) -> State:
    state = tables.STATES[packed["kind"]].unpack(packed)
    state.positions = packed.get("positions")
    return state
