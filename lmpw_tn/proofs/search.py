"""The best proof that a given time allows, from ever larger windows or clusters. Only the checker's word counts."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..operators.ordering import chain_order
from ..operators.periodic import span
from ..operators.terms import Operator
from ..support import limits
from ..support.errors import LimitError
from . import checker
from .windows import Windows

Proof = dict[str, Any]
_CLUSTER_ROWS = (16, 64, 512, 4096)
"""The clusters grow through the numbers of states of 2×2, 2×3, 3×3 and 3×4 qubits."""
_CHEAP_ROWS = 64
"""Windows up to this size try several temperatures."""
_COOLING = 1.5
_WORTHWHILE = 0.02
"""A step that closes less than this share of the gap to the estimate is the last of its kind."""


class _Late(Exception):
    """The time that is left is needed to check the best proof."""


def _rows(generator: Operator, width: int) -> int:
    """The number of states of the largest window of this width."""
    space = generator.space
    return max(space.at(range(j, j + width)).size(width) for j in range(len(space.cell)))


def check_reach(operator: Operator, cell: int | None) -> None:
    """Refuse terms that no window or cluster can hold."""
    sizes = np.log(operator.space.levels(operator.sites)).tolist()
    widest = max(operator.terms, key=lambda term: sum(sizes[j] for j, _ in term), default=())
    sites = span(operator) if cell else len(widest)
    rows = _rows(operator, min(sites, 13)) if cell else operator.space.at(j for j, _ in widest).size(sites)
    if rows > checker.MOST_ROWS:
        raise LimitError(
            f"certify needs local terms, but one {'stretches over' if cell else 'acts on'} {sites} sites, which is "
            f"over the limit of {checker.MOST_ROWS:,} states. Solve without --certify, or use shorter terms."
        )


def _best_axis(generator: Operator) -> list[float]:
    """The axis of spin about which the first few sites have the smallest blocks."""
    count = max((k for k in range(1, min(generator.sites, 9) + 1) if generator.space.size(k) <= 256), default=1)
    terms = {term: value for term, value in generator.terms.items() if term and term[-1][0] < count}
    field = [sum(value.real for term, value in terms.items() if len(term) == 1 and term[0][1] == k) for k in (1, 2, 3)]
    axes = [*np.eye(3)[::-1].tolist(), *([np.divide(field, np.linalg.norm(field)).tolist()] if any(field) else [])]

    def work(axis: list[float]) -> int:
        turned = checker.prepared(Operator(terms, count, generator.space), axis)[0]
        return (1 + 3 * turned.is_complex) * sum(len(rows) ** 3 for rows in checker.blocks(turned.to_numpy()))

    return min(axes, key=work)


def _halved(proof: Proof) -> Proof:
    """The checker takes the Hermitian part of each message, so a file needs only one triangle of it."""
    *messages, start = (np.triu(own) + np.triu(own, 1) for own in (*proof["messages"], proof["start"]))
    return proof | {"messages": messages, "start": start}


@dataclass
class Search:
    """A search for a lower bound on the free energy of K = H − μ·Q. On an infinite chain all energies are per cell."""

    generator: Operator
    cell: int | None
    temperature: float
    estimate: float
    """What the solve found for that free energy."""
    enough: float
    """Larger windows or clusters are not tried once they gain less than this."""
    deadline: float
    report: Callable[[str], None]
    most_rows: int = checker.MOST_ROWS

    def best(self) -> Proof:
        """Its temperature may be above the one that was asked for, since the free energy falls as T rises."""
        axis = _best_axis(self.generator)
        self._turned, constant = checker.prepared(self.generator, axis)
        self._aim, sites = self.estimate - constant, self._turned.sites
        self._bound = -self._turned.spread - self.temperature * self._turned.space.log_size(self.cell or sites)
        self._proof: Callable[[], Proof] = lambda: {"temperature": self.temperature, "clusters": []}
        if not self.cell and self._turned.space.log_size(sites) <= math.log(self.most_rows) + 1e-9:
            whole = {"sites": list(range(sites)), "share": 1.0, "part": self._turned.pack()}
            return {"axis": axis, "temperature": self.temperature, "clusters": [whole]}
        order = [] if self.cell else chain_order([self._turned], sites).tolist()
        chain = self._turned.on_sites(order) if order else self._turned
        # Windows need room for a term and a half, and with room for two they beat the clusters.
        roomy, ample = (_rows(chain, min(math.ceil(k * span(chain)), 13)) <= checker.MOST_ROWS for k in (1.5, 2))
        routes: list[Callable[[], None]] = [self._by_clusters] * (not self.cell and not ample)
        routes += [partial(self._by_windows, chain, order)] * bool(self.cell or roomy)
        end = self.deadline
        for left, route in zip(range(len(routes), 0, -1), routes if self._turned.terms else (), strict=False):
            self._since, self._pass = time.monotonic(), 0.0
            self.deadline = self._since + (end - self._since) / left
            with contextlib.suppress(_Late):
                route()
        return {"axis": axis, **self._proof()}

    def _tick(self, doing: str) -> None:
        """Checking a proof takes about as long as one pass over its parts."""
        now = time.monotonic()
        if now + max(self._pass, now - self._since) > self.deadline:
            raise _Late
        self.report(f"proving with {doing}")

    def _offer(self, bound: float, proof: Callable[[], Proof]) -> None:
        self._pass, self._since = time.monotonic() - self._since, time.monotonic()
        if bound > self._bound:
            self._bound, self._proof = bound, proof

    def _gains(self, bound: float, before: float) -> bool:
        return bound - before > _WORTHWHILE * max(self._aim - bound, self.enough)

    def _settled(self, windows: Windows, order: list[int]) -> float:
        """The best bound of these windows. That of an infinite chain rises unevenly, and so gets more patience."""
        bounds, patience = [-math.inf], 8 if self.cell else 2
        for bound, proof in windows.improving(lambda: self._tick(f"windows of {windows.width} sites")):
            self._offer(bound, partial(_halved, proof | {"order": order}))
            bounds.append(max(bound, bounds[-1]))
            if len(bounds) > patience + 1 and not self._gains(bounds[-1], bounds[-1 - patience]):
                break
        return bounds[-1]

    def _by_windows(self, chain: Operator, order: list[int]) -> None:
        """Below some temperature the bound of a width falls again. That temperature goes as 1/width."""
        windows, bound, first = None, -math.inf, max(2, span(chain))
        for width in itertools.count(first):
            rows, count = _rows(chain, width), self.cell or chain.sites - width + 1
            entries = count * (rows // min(chain.space.levels(len(chain.space.cell)))) ** 2
            if rows > max(self.most_rows, _rows(chain, first)) or count < 1 or entries > limits.MAX_PROOF_ENTRIES:
                return
            start = chain.bandwidth if windows is None else windows.temperature * (width - 1) / width
            windows = Windows(chain, self.cell, width, max(start, self.temperature), windows)
            before, bound = bound, self._settled(windows, order)
            while (
                rows <= _CHEAP_ROWS or width == first or self.temperature
            ) and windows.temperature > self.temperature:
                colder = Windows(
                    chain, self.cell, width, max(windows.temperature / _COOLING, self.temperature), windows
                )
                if (
                    not self._gains(found := self._settled(colder, order), bound)
                    and colder.temperature > self.temperature
                ):
                    break
                if found < bound:
                    break
                windows, bound = colder, found
            if width > first + span(chain) and abs(bound - before) < self.enough:
                return

    def _by_clusters(self) -> None:
        from .clusters import Clusters  # SciPy loads only where it is used

        for rows in (rows for rows in _CLUSTER_ROWS if rows <= self.most_rows):

            def tick(rows: int = rows) -> None:
                self._tick(f"clusters of {rows} states")

            Clusters(self._turned, rows, self.temperature, tick).improve(self._offer)
            if self._aim - self._bound < self.enough:
                return
