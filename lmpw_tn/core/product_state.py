"""Product states, as --initial names them: a direction or the number of a level for each site."""

from __future__ import annotations

import functools
import math
import numbers
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..operators import sites as site
from ..operators.frames import frame_at
from ..operators.matrices import has_terms
from ..operators.spaces import Space
from ..operators.terms import Operator, check_dense, site_sum
from ..support.errors import InputError
from ..support.spelling import plain_text
from .state import Root, State

_ARROWS = {"up": "+z", "down": "-z", "↑": "+z", "↓": "-z"}
_ADVICE = 'Give each site as +x, -x, +y, -y, +z, -z or the number of a level, with spaces between, as in "+z -z".'


def site_names(given: object) -> list[str]:
    """The entries of a pattern, each spelled as +x or as a plain number."""
    if isinstance(given, str):
        words: Sequence[object] = plain_text(given).replace(",", " ").split()
    elif isinstance(given, numbers.Integral | list | tuple | np.ndarray):
        words = np.ravel(np.array(given, object)).tolist()
    else:
        words = []
    if not words:
        raise InputError(f"initial = {given!r:.60} names no product state. {_ADVICE}")
    names = [_ARROWS.get(word, word) for word in (plain_text(str(word)).strip().lower() for word in words)]
    for name in names:
        if not re.fullmatch(r"[+-]?[xyz]|0|[1-9][0-9]{0,5}", name):
            raise InputError(f"initial: {name!r:.40} is neither a direction nor a level. {_ADVICE}")
    return [f"+{name}" if name in ("x", "y", "z") else name for name in names]


@functools.cache
def _site_vector(name: str, kind: site.Kind) -> np.ndarray:
    """A direction is the state of largest spin along it. On a site of electrons that holds one electron."""
    if not name.isdigit():
        along = site.basis(kind)[1 + "xyz".index(name[1])] * (1 if name[0] == "+" else -1)
        vector = np.linalg.eigh(along)[1][:, -1]
        return np.where(np.abs(vector) > 1e-14, vector, 0)
    if int(name) >= site.levels(kind):
        raise InputError(
            f"initial: there is no level {name} on a site with the levels 0 to {site.levels(kind) - 1}. {_ADVICE}"
        )
    return np.eye(site.levels(kind), dtype=complex)[int(name)]


class ProductState(State):
    """A pure state in which each site has a vector of its own."""

    def __init__(self, names: Sequence[str], sites: int, space: Space) -> None:
        """The names are repeated along the sites."""
        if len(names) > sites:
            raise InputError(f"initial lists {len(names)} sites, but the problem has {sites}. List at most that many.")
        self._set_sites(sites, space)
        self.names = [names[j % len(names)] for j in range(sites)]
        self.vectors = [_site_vector(name, space[j]) for j, name in enumerate(self.names)]

    def measure(self, operator: Operator) -> float:
        if not has_terms(operator):
            vector = functools.reduce(np.kron, self.vectors)
            return float(np.vdot(vector, operator.to_scipy() @ vector).real)

        @functools.cache
        def mean(j: int, element: int) -> float:
            value = np.vdot(self.vectors[j], site.basis(self.space[j])[element] @ self.vectors[j]).real
            return float(value) if abs(value) > site.ROUNDING else 0.0

        return math.fsum(value.real * math.prod(mean(*own) for own in term) for term, value in operator.terms.items())

    @property
    def parent(self) -> Operator:
        """An operator of which this is the only highest state. So it has the symmetries of this state."""
        padded = np.array([np.pad(vector, (0, self.space.widest - len(vector))) for vector in self.vectors])
        return site_sum(padded[:, :, None] * padded[:, None].conj(), self.space)

    def vectors_in(self, frame: np.ndarray) -> list[np.ndarray]:
        turned = (frame_at(frame, j, len(vector)).conj().T @ vector for j, vector in enumerate(self.vectors))
        return [np.where(np.abs(vector) > site.ROUNDING, vector, 0) for vector in turned]

    def roots(self, frame: np.ndarray) -> Iterator[Root]:
        yield Root(functools.reduce(np.kron, self.vectors_in(frame))[:, None])

    def to_numpy(self) -> np.ndarray:
        check_dense(self.sites, self.space)
        vector = functools.reduce(np.kron, self.vectors)
        return np.outer(vector, vector.conj())
