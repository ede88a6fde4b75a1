"""Complex vectors over all basis states: any operator's action on them, and the state that one of them is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from ..core.bases import plain_basis
from ..core.state import Root, State
from ..operators.frames import frame_at
from ..operators.spaces import Space
from ..operators.terms import Operator
from .action import Action, Terms
from .halves import Halves

Apply = Callable[[np.ndarray], np.ndarray]


class WholeSpace:
    """The basis states of a frame."""

    def __init__(self, space: Space, sites: int, frame: np.ndarray, threads: int) -> None:
        self.space, self.sites, self.frame, self._threads = space, sites, frame, threads
        self._halves, self._known = Halves(plain_basis(space, sites), False), dict[Operator, Apply]()

    def action(self, operator: Operator) -> Apply:
        """That of an operator in the user's axes. Its matrix is taken apart into a real and an imaginary one."""
        if operator not in self._known:
            turned, constant = operator.rotated(self.frame), operator.terms.get((), 0.0)
            parts = ((phase, Terms(turned * (1 / phase), self._halves, np.dtype(float), 2)) for phase in (1, 1j))
            actions = [(phase * own.unit, Action(own, 0, self._threads)) for phase, own in parts if not own.vanishes]

            def apply(vector: np.ndarray) -> np.ndarray:
                vector = np.ascontiguousarray(vector, complex)
                found = np.zeros_like(vector)
                if constant:
                    found += constant * vector
                for k, (factor, action) in enumerate(actions):
                    image = np.zeros_like(vector) if k or constant else found
                    action.apply(vector.view(float), image.view(float))
                    image *= factor
                    found = found if image is found else np.add(found, image, out=found)
                return found

            self._known[operator] = apply
        return self._known[operator]


class VectorState(State):
    """The pure state of a normalised vector, at one moment of an evolution."""

    def __init__(self, whole: WholeSpace, vector: np.ndarray) -> None:
        self._set_sites(whole.sites, whole.space)
        self._whole, self._vector = whole, vector

    def measure(self, operator: Operator) -> float:
        return float(np.vdot(self._vector, self._whole.action(operator)(self._vector)).real)

    def roots(self, frame: np.ndarray) -> Iterator[Root]:
        """The vector stays in its own frame, since `_reduced` turns only the few sites that it keeps."""
        yield Root(self._vector[:, None])

    def _reduced(self, kept: list[int]) -> np.ndarray:
        levels = self.space.levels(self.sites)
        frame = reduce(np.kron, (frame_at(self._whole.frame, j, levels[j]) for j in kept))
        return frame @ self._reduced_from_roots(kept) @ frame.conj().T

    def to_numpy(self) -> np.ndarray:
        return self.reduced(range(self.sites))
