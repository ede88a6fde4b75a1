"""The lowest state of one MPO in one charge sector, improved in stages whose energies give its error."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...support.run import Run
from ..blocks.bonds import Truncation
from ..blocks.mps import Mps
from ..blocks.sweep import Sweeper, SweepSettings
from ..thermal.purification import ChainHamiltonian
from ..thermal.schedule import FINEST_CUTOFF

_FIRST_BOND = 12
_MAX_ROUNDS = 40
_STORED = {"_stages": "stages"} | {key: key for key in ("energy", "error", "capped", "_halvings", "_cutoff", "_drop")}
"""The keys of a checkpoint, and their attributes."""


class Dmrg:
    """Each `refine` doubles the bond cap and, unless the cap was binding, lowers the cutoff tenfold.

    `energy` is always that of `chain`, so it is an upper bound. `error` estimates how far above it lies.
    """

    def __init__(
        self, system: ChainHamiltonian, sector: int, max_bond: int, run: Run, start: Mps | None = None
    ) -> None:
        self.system, self.max_bond, self._run = system, max_bond, run
        self.energy, self.error = math.inf, math.inf
        self.capped, self.stages, self._anneals = False, 0, start is None
        self._halvings = max(2, math.floor(math.log2(max(1, max_bond / _FIRST_BOND))))
        self._cutoff, self._drop = 1e-5, math.inf
        if (saved := run.load("dmrg")) is not None:  # format 1 keeps only the latest stage
            self._restore(saved)
        elif start is not None:
            dtype = np.result_type(system.mpo.dtype, start.tensors[0])
            self.chain = replace(start, tensors=[tensor.astype(dtype) for tensor in start.tensors])
        else:
            self.chain = Mps.spread_over_sector(system.layout.charges, sector, system.mpo.dtype, 0)

    @property
    def exhausted(self) -> bool:
        return (self.capped and not self._halvings) or self._cutoff <= FINEST_CUTOFF

    @property
    def trusted(self) -> bool:
        """The first two stages can share a defect that only a larger bond removes."""
        return self.stages >= 3 or self.exhausted

    def _restore(self, saved: dict[str, Any]) -> None:
        vars(self).update({_STORED[key]: value for key, value in saved["values"].items()})
        self.chain = Mps.unpack(saved["chain"])

    def refine(self, start: Mps | None = None) -> None:
        """The next stage, from `start` if given. Each is stored, so that a resumed search takes the same turns."""
        key = f"stage {self.stages}"
        if (saved := self._run.load(key)) is not None:
            self._restore(saved)
            return
        first = self.energy == math.inf
        doubled = not first and self._halvings > 0
        self._halvings -= doubled
        self._cutoff /= 1 if first or self.capped else 10
        rule = Truncation(self._cutoff, max(1, self.max_bond >> self._halvings), 0.25)
        sweeper = Sweeper(start or self.chain, self.system.mpo)
        if first and self._anneals:
            self._anneal(sweeper, rule)
        before, was_capped = self.energy, self.capped
        remaining, discarded = self._converge(sweeper, rule)
        drop, unit = abs(before - self.energy), self.system.coupling
        if first:
            self.error = 3 * remaining + 300 * discarded * unit + 1e-4 * unit * len(self.chain.tensors)
        elif self.capped and not doubled:
            self.error += remaining
        elif self.capped or was_capped:  # errors can fall slowly with the bond, so sum the geometric series
            ratio = min(drop / max(self._drop, 1e-300), 0.7) if self._drop < math.inf else 0.5
            self.error = drop * max(0.7, 2 * ratio / (1 - ratio)) + remaining + 4 * discarded * unit
        else:
            self.error = 0.6 * drop + remaining + 4 * discarded * unit
        if self.capped and (first or rule.max_bond <= 8):  # so small a bond can stick, with nothing left to discard
            scale = self.system.bandwidth * len(self.chain.tensors)
            self.error = max(self.error, 2 * scale / rule.max_bond ** (1 if first else 3))
        self.error += 1e-13 * (abs(self.energy) + unit * len(self.chain.tensors))
        self._drop, self.chain, self.stages = drop, sweeper.chain, self.stages + 1
        values, chain = {stored: getattr(self, name) for stored, name in _STORED.items()}, self.chain
        self._run.save(key, lambda: {"values": values, "chain": chain.pack()})

    def _anneal(self, sweeper: Sweeper, rule: Truncation) -> None:
        """Imaginary time weighs whole configurations, where DMRG's local steps would freeze in domain walls."""
        growing = Truncation(rule.cutoff, rule.max_bond, 1.0)
        for time in (0.0, 0.5, 2.0, 6.0):
            sweeper.sweep(SweepSettings(time * 2 / (self.system.bandwidth or 1.0), growing, 1e-2, 4.0, 12))

    def _tick(self, message: str, share: float) -> None:
        self._run.report(message)

    def _converge(self, sweeper: Sweeper, rule: Truncation) -> tuple[float, float]:
        """Sweep until truncation, not convergence, limits the energy.

        Gives the energy still to gain, and the weight lost.
        """
        settings = SweepSettings(math.inf, rule, 0.1 * math.sqrt(rule.cutoff), iterations=8)
        unit, sites = self.system.coupling, len(self.chain.tensors)
        gain = math.inf
        for done in range(_MAX_ROUNDS):
            known = f", energy {self.energy:.10g}" if self.energy < math.inf else ""
            tick = partial(self._tick, f"DMRG at bond {sweeper.chain.bond}{known}")
            there, back = sweeper.sweep(settings, tick), sweeper.sweep(settings, tick)
            energy = back.energy + self.system.constant
            earlier, gain = gain, max(0.0, self.energy - energy) if done else 2 * abs(there.energy - back.energy)
            self.energy, self.capped = energy, there.capped or back.capped
            ratio = min(0.9, gain / earlier) if done > 1 and earlier else 0.4
            remaining = gain * max(0.5, ratio / (1 - ratio))
            if remaining <= unit * (8 * back.discarded + 2 * rule.cutoff * sites + 1e-14 * sites):
                break
        return remaining, back.discarded
