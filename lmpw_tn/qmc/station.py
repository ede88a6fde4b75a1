"""The sampling of one temperature: reaching equilibrium and the targets there, and then adding sweeps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..solvers.trust_region import best_step
from .chains import Chains, Sampler
from .statistics import STEP, Blocks, Reading, Values, read

FEWEST_BLOCKS, _MOST_BLOCKS = 8, 32
"""Each chain begins with the first number of blocks. At the second they are merged in pairs."""
SHORTEST_BLOCK = 8
_LINEAR_REACH = 0.5
"""Sweeps at fields that are further than this reach from the targets are thrown away."""
_RESTARTS = 1
"""Sound chains seem unsound by chance in 0.1% of the looks, so even a long run gets this many new starts."""
_TRIALS = ((1.5, 1.0), (1.5, 1.0), (1.5, 1.5), (1.5, 0.6))
"""The factors of β and of the fields to which the last chains are taken and back, to look for another phase."""


@dataclass(frozen=True)
class Station:
    beta: float
    aim: np.ndarray | None
    """The means that the generators must have, or None if the fields are given."""
    fields: np.ndarray
    """The given fields, or else those of the latest sweeps."""
    chains: Chains
    blocks: Blocks | None
    """None stands for a temperature so high that the state is known without sampling."""
    reading: Reading
    gave_up: bool = False
    """Whether the chains did not reach equilibrium at the targets with the work that was allowed."""
    restarts: int = 0
    """How often further sweeps showed that the chains had not mixed after all."""

    @property
    def sweeps(self) -> int:
        return 0 if self.blocks is None else self.blocks.sweeps

    @property
    def length(self) -> int:
        """The sweeps of a block that is just long enough to be independent of the next."""
        return max(SHORTEST_BLOCK, math.ceil(9 * self.reading.correlation_time))

    def given_up(self) -> Station:
        """The weights of the phases in which its chains are stuck are unknown, so the errors are their spread."""
        errors = Values(*(own * math.sqrt(len(self.chains.members)) for own in self.reading.errors))
        return replace(self, gave_up=True, reading=replace(self.reading, errors=errors))

    def pack(self) -> dict[str, Any]:
        assert self.blocks is not None
        plain = {"beta": self.beta, "aim": self.aim, "fields": self.fields, "gave_up": self.gave_up}
        plain["restarts"] = self.restarts
        return plain | {"chains": self.chains.pack(), "blocks": list(self.blocks)}


class Surveyor(NamedTuple):
    """Makes and improves the stations of one model."""

    sampler: Sampler
    tick: Callable[[float], None]
    """It is told the β at which the work goes on."""
    patience: float
    """The work after which a station gives up."""

    def unpack(self, packed: dict[str, Any]) -> Station:
        chains, blocks = Chains.unpack(packed["chains"], self.sampler), Blocks(*packed["blocks"])
        station = self._station(packed["beta"], packed["aim"], packed["fields"], chains, blocks)
        return replace(station.given_up() if packed["gave_up"] else station, restarts=packed["restarts"])

    def _station(
        self, beta: float, aim: np.ndarray | None, fields: np.ndarray, chains: Chains, blocks: Blocks
    ) -> Station:
        return Station(beta, aim, fields, chains, blocks, read(blocks, beta, self.sampler.model, aim, fields))

    def _run(self, chains: Chains, beta: float, fields: np.ndarray, blocks: int, length: int) -> tuple[Chains, Blocks]:
        usable = self.sampler.model.usable(fields, beta)
        return self.sampler.advance(chains, beta, usable, blocks, length, lambda: self.tick(beta))

    def challenged(self, chains: Chains, beta: float, fields: np.ndarray, length: int, energy: float) -> Chains:
        """The chains after some have been colder and in other fields. If a phase is only metastable, they leave it.

        One begins in a polarised state, if that lies below this mean `energy` of H − fields·G and so could be stable.
        """
        members, (lowest, polarised) = list(chains.members), self.sampler.polarised(fields)
        if lowest < energy:
            members[-1] = members[-1]._replace(lines=polarised)
        usable = self.sampler.model.usable
        places = [(colder * beta, usable(stronger * fields, colder * beta)) for colder, stronger in _TRIALS]
        chains = replace(chains, members=tuple(members))
        return self.sampler.sent_apart(chains, places, 4 * length, lambda: self.tick(beta))

    def settled(self, chains: Chains, beta: float, aim: np.ndarray | None, fields: np.ndarray, length: int) -> Station:
        """The first station whose chains have mixed near the targets. All sweeps before its own are thrown away.

        This is the paper's stochastic Newton method, in a trust region. The blocks double while the chains lag.
        """
        radius, last, spent, turned = 1 / (STEP * beta), 0 * fields, 0.0, 0
        for attempt in itertools.count(1):
            chains = self._run(chains, beta, fields, 1, length // 2)[0]
            station = self._station(beta, aim, fields, *self._run(chains, beta, fields, 2, length))
            spent += (work := len(chains.members) * length * station.chains.work) * 2.5
            last_try = spent + 3 * FEWEST_BLOCKS * work > self.patience and (attempt > 4 or spent > self.patience)
            if _is_near(station.reading, 1.5 * _LINEAR_REACH) or last_try:
                station = self._station(
                    beta, aim, fields, *self._run(station.chains, beta, fields, FEWEST_BLOCKS, length)
                )
                spent += FEWEST_BLOCKS * work
                if _is_sound(station.reading) or last_try:
                    return station if _is_sound(station.reading) else station.given_up()
                length *= 1 if station.reading.mixed else 2
            length *= 2 if attempt % 6 == 0 else 1
            chains, reading = station.chains, station.reading
            if reading.gradient is not None and reading.gradient.any():
                curvature = reading.values.response[1 : 1 + len(fields), : len(fields)]
                if reading.gradient @ last < 0 and not _is_near(reading, 1.0):
                    radius, turned = float(np.linalg.norm(last)) / 2, attempt
                elif np.linalg.norm(last) > 0.9 * radius and (not turned or attempt > turned + 2):  # as in bisection
                    radius = min(2 * radius, 4 * (1 / beta + self.sampler.model.hamiltonian.bandwidth))
                last = best_step(curvature, reading.gradient, radius, 0.0)
                fields = fields + last
        raise AssertionError

    def extended(self, station: Station, factor: float) -> Station:
        """The station with about this many times its sweeps. The new ones run at its best estimate of the fields."""
        beta, chains, blocks, fields = station.beta, station.chains, station.blocks, station.reading.values.fields
        assert blocks is not None
        fields = station.fields if station.aim is None else fields
        while blocks.sweeps < factor * station.sweeps:
            blocks = blocks.in_pairs() if blocks.per_chain == _MOST_BLOCKS else blocks
            missing = math.ceil((factor * station.sweeps / blocks.sweeps - 1) * blocks.per_chain)
            chains, more = self._run(chains, beta, fields, min(missing, _MOST_BLOCKS - blocks.per_chain), blocks.length)
            blocks = blocks.followed_by(more)
        longer = self._station(beta, station.aim, fields, chains, blocks)
        if _is_sound(longer.reading) or (station.restarts >= _RESTARTS and blocks.sweeps * chains.work > self.patience):
            return replace(longer if _is_sound(longer.reading) else longer.given_up(), restarts=station.restarts)
        again = self.settled(chains, beta, station.aim, fields, blocks.length * blocks.per_chain // FEWEST_BLOCKS)
        return replace(again, restarts=station.restarts + 1)


def _is_near(reading: Reading, reach: float) -> bool:
    """On a plateau the fields can be far off although the targets are met, so that counts too."""
    return reading.reach <= reach or reading.significance <= 2.5


def _is_sound(reading: Reading) -> bool:
    return reading.mixed and _is_near(reading, _LINEAR_REACH)
