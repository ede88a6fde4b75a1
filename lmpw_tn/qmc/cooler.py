"""The loop that adds stations and sweeps to a cooling until its errors are small enough. Each pass has a result."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..support import costs
from ..support.run import Run
from .chains import Sampler
from .cooling import Cooling
from .planning import Goal, growth, roughest_node
from .station import SHORTEST_BLOCK, Station, Surveyor

_MOST_GROWTH = 4.0
"""A station grows by at most this factor at a time, so that its fields and its plan follow what it finds."""
_MOST_NODES = 400
_LONGEST = 1e5
"""Without a time limit, no plan is begun that would take more than about this many seconds."""
_UNSAMPLED = 1e-5
"""Below this β × bandwidth, the state of infinite temperature stands in."""


class Cooler:
    """Holds the latest state of one cooling, and keeps it in the checkpoint `store`."""

    def __init__(self, cooling: Cooling, sampler: Sampler, patience: float, store: Run) -> None:
        self.cooling, self._sampler, self._patience, self._store = cooling, sampler, patience, store
        self._seconds_left, self._spent = 0.0, np.zeros(2)
        if (saved := store.load("stations")) is not None:
            packed: list[Any] = [store.load(f"station {beta!r}") for beta in saved["betas"]]
            stations = map(self._surveyor(store).unpack, packed)
            grid = replace(cooling.grid, nodes=tuple(saved["nodes"]))
            self.cooling = replace(cooling, grid=grid, stations={station.beta: station for station in stations})

    def _surveyor(self, run: Run) -> Surveyor:
        """Once stations have given up, the result is unsolved anyway, so later ones get less work."""
        failures = sum(station.gave_up for station in self.cooling.stations.values())
        watched = run.foreseeing(lambda _: self._seconds_left)

        def tick(beta: float) -> None:
            sweeps = sum(station.sweeps for station in self.cooling.stations.values())
            watched.report(f"sampling at T = {1 / beta:.3g}, after {sweeps:,} sweeps")

        return Surveyor(self._sampler, tick, self._patience / (1 + failures) ** 2)

    def _keep(self, station: Station, run: Run, is_node: bool = False) -> None:
        cooling = self.cooling = self.cooling.with_station(station, is_node)
        if station.blocks is not None:
            self._store.save(f"station {station.beta!r}", station.pack)
            betas = [beta for beta, own in cooling.stations.items() if own.blocks is not None]
            self._store.save("stations", {"betas": betas, "nodes": list(cooling.grid.nodes)})
        run.offer(partial(lambda found: found, cooling))

    def _new_station(self, beta: float, run: Run, challenged: bool) -> Station:
        """It begins with the chains of its neighbours. If half come from each side, a hysteresis between them shows."""
        cooling, surveyor = self.cooling, self._surveyor(run)
        aim, fields = cooling.chart.aim if cooling.ray is None else None, cooling.fields_near(beta)
        if cooling.ray is None and beta * cooling.grid.bandwidth < _UNSAMPLED:
            reading = cooling.start.reading(cooling.chart, beta)
            return Station(beta, aim, reading.values.fields, self._sampler.hot_chains(), None, reading)
        hotter = [cooling.stations[node] for node in cooling.grid.nodes[1:] if node < beta]
        colder = [cooling.stations[node] for node in cooling.grid.nodes[1:] if node > beta]
        chains = hotter[-1].chains if hotter else self._sampler.hot_chains()
        if colder:
            half = len(chains.members) // 2
            chains = replace(chains, members=chains.members[:half] + colder[0].chains.members[half:])
        length = hotter[-1].length if hotter and not hotter[-1].gave_up else SHORTEST_BLOCK
        chains = chains.reseeded(self._sampler.seed, beta, fields.tolist())
        if challenged and hotter:
            values = hotter[-1].reading.values
            chains = surveyor.challenged(
                chains, beta, fields, length, values.energy - fields @ values.means[: len(fields)]
            )
        return surveyor.settled(chains, beta, aim, fields, length)

    def reach(self, betas: Sequence[float], run: Run, challenged: bool = True) -> None:
        """Make short stations at these β and at the nodes on the way. The last is `challenged` by other phases."""
        grid, key = self.cooling.grid, f"nodes on the way to {max(betas)!r}"
        sampled = [beta for beta in betas if beta * grid.bandwidth >= _UNSAMPLED or self.cooling.ray is not None]
        nodes = self._store.load(key) or list(grid.extended(sampled).nodes)  # a resumed solve keeps to its plan
        self._store.save(key, nodes)
        for beta in [*sorted(set(nodes).difference(grid.nodes)), *sorted(set(betas).difference(nodes))]:
            known = self.cooling.stations.get(beta)
            self._keep(known or self._new_station(beta, run, challenged and beta == max(betas)), run, beta in nodes)

    def until_accurate(self, allowed: Callable[[Cooling], Mapping[float, Goal]], run: Run) -> str | None:
        """Work until the energies and free energies are within the errors that are `allowed` at some β.

        It offers each new cooling to `run`. If it ends for lack of time, it gives the reason.
        """
        while True:
            cooling, goals = self.cooling, allowed(self.cooling)
            if (rough := roughest_node(cooling, goals)) is not None and len(cooling.grid.nodes) < _MOST_NODES:
                for beta in sorted(set(cooling.grid.split_around(rough).nodes).difference(cooling.grid.nodes)):
                    self._keep(self._new_station(beta, run, False), run, is_node=True)
                continue
            if not (factors := growth(cooling, goals)):
                return None
            spent = {beta: cooling.stations[beta].sweeps * cooling.stations[beta].chains.work for beta in factors}
            work = sum(spent[beta] * (factor - 1) for beta, factor in factors.items())
            if work * costs.NODE_VISIT > _LONGEST and not run.limited:
                hours = f"and reaching that would take about {work * costs.NODE_VISIT / 3600:,.0f} hours of one core"
                return f"{hours}. Raise --accuracy, or give a --time-limit to spend."
            self._seconds_left = work * (self._spent[0] / self._spent[1] if self._spent[1] else 0.0)
            beta, began = max(factors, key=factors.__getitem__), time.monotonic()
            factor = min(factors[beta], 0.4 + 0.75 * factors[beta], _MOST_GROWTH)  # the plan is itself noisy
            self._keep(self._surveyor(run).extended(cooling.stations[beta], factor), run)
            self._spent += time.monotonic() - began, spent[beta] * (factor - 1)
