"""The lowest state of one MPO in one charge sector, improved in stages whose energies give its error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...support import fitted
from ...support.run import Run
from ...support.stored import Stored
from ..blocks.bonds import FINEST_CUTOFF, Truncation
from ..blocks.mps import Mps
from ..blocks.sweep import Sweeper, SweepSettings
from ..hamiltonian import ChainHamiltonian

_FIRST_BOND = 12
_MAX_ROUNDS = 40


@dataclass(frozen=True)
class Stage(Stored):
    """`energy` is that of `chain`, so it is an upper bound. `error` estimates how far above the lowest it lies."""

    STORED = ("energy", "error", "capped", "_stages", "_halvings", "_cutoff", "_drop")
    RENAMED: ClassVar = {"_stages": "count", "_halvings": "doublings_left", "_cutoff": "cutoff", "_drop": "gained"}

    chain: Mps
    doublings_left: int
    """Of the bond cap, until it is the full one."""
    count: int = 0
    cutoff: float = 1e-5
    energy: float = math.inf
    error: float = math.inf
    gained: float = math.inf
    """The energy, since the stage before."""
    capped: bool = False

    @property
    def exhausted(self) -> bool:
        return (self.capped and not self.doublings_left) or self.cutoff <= FINEST_CUTOFF

    @property
    def trusted(self) -> bool:
        """The first two stages can share a defect that only a larger bond removes."""
        return self.count >= 3 or self.exhausted


class Dmrg:
    """Each stage doubles the bond cap and, unless the cap was binding, lowers the cutoff tenfold.

    Each is stored, so that a resumed search takes the same turns.
    """

    def __init__(self, system: ChainHamiltonian, max_bond: int, run: Run) -> None:
        self._system, self._max_bond, self._run = system, max_bond, run

    def first(self, start: Mps | int) -> Stage:
        """From a state, or from a random one of this charge."""
        if (saved := self._run.load("dmrg")) is not None:  # format 1 keeps only the latest stage
            return _unpack(saved)
        system = self._system
        if isinstance(start, Mps):
            dtype = np.result_type(system.mpo.dtype, start.tensors[0])
            chain = replace(start, tensors=[tensor.astype(dtype) for tensor in start.tensors])
        else:
            chain = Mps.spread_over_sector(system.layout.charges, start, system.mpo.dtype)
        doublings = max(2, math.floor(math.log2(max(1, self._max_bond / _FIRST_BOND))))
        return self.after(Stage(chain, doublings), random=not isinstance(start, Mps))

    def after(self, last: Stage, random: bool = False) -> Stage:
        if (saved := self._run.load(f"stage {last.count}")) is not None:
            return _unpack(saved)
        doublings = max(0, last.doublings_left - bool(last.count))
        cutoff = last.cutoff / (1 if not last.count or last.capped else 10)
        rule = Truncation(cutoff, max(1, self._max_bond >> doublings), 0.25)
        sweeper = Sweeper(last.chain, self._system.mpo)
        for time in (0.0, 0.5, 2.0, 6.0) if random else ():  # a little imaginary time keeps domain walls from freezing
            step = time * 2 / (self._system.bandwidth or 1.0)
            sweeper.sweep(SweepSettings(step, replace(rule, growth=1.0), 1e-2, 4.0, 12))
        energy, capped, remaining, discarded = self._converge(sweeper, rule, last.energy)
        gained = abs(last.energy - energy)
        stage = Stage(sweeper.chain, doublings, last.count + 1, cutoff, energy, gained=gained, capped=capped)
        stage = replace(stage, error=self._error(last, stage, rule.max_bond, remaining, discarded))
        self._run.save(f"stage {last.count}", lambda: {"values": stage.pack(), "chain": stage.chain.pack()})
        return stage

    def _error(self, last: Stage, stage: Stage, bond: int, remaining: float, discarded: float) -> float:
        unit, sites = self._system.coupling, len(stage.chain.tensors)
        dropped = fitted.DMRG_WEIGHT_SHARE * discarded * unit
        if not last.count:
            weight_share, site_share = fitted.FIRST_STAGE_SHARES
            error = 3 * remaining + weight_share * discarded * unit + site_share * unit * sites
        elif stage.capped and not last.doublings_left:
            error = last.error + remaining
        elif stage.capped or last.capped:  # errors can fall slowly with the bond, so sum the geometric series
            ratio = min(stage.gained / max(last.gained, 1e-300), 0.7) if last.gained < math.inf else 0.5
            error = stage.gained * max(0.7, 2 * ratio / (1 - ratio)) + remaining + dropped
        else:
            error = fitted.DROP_SHARE * stage.gained + remaining + dropped
        if stage.capped and (not last.count or bond <= 8):
            stuck = fitted.DMRG_STUCK_BOND * self._system.bandwidth * sites
            error = max(error, stuck / bond ** (3 if last.count else 1))
        return error + 1e-13 * (abs(stage.energy) + unit * sites)

    def _converge(self, sweeper: Sweeper, rule: Truncation, energy: float) -> tuple[float, bool, float, float]:
        """Sweep until truncation, not convergence, limits the energy.

        Gives the energy, whether the cap was binding, the energy still to gain, and the weight lost.
        """
        settings = SweepSettings(math.inf, rule, 0.1 * math.sqrt(rule.cutoff), iterations=8)
        unit, sites = self._system.coupling, len(sweeper.chain.tensors)
        gain = math.inf

        def tick(share: float) -> None:
            self._run.report(f"DMRG at bond {bond}" + (f", energy {energy:.10g}" if energy < math.inf else ""))

        for done in range(_MAX_ROUNDS):
            bond = sweeper.chain.bond
            there, back = sweeper.sweep(settings, tick), sweeper.sweep(settings, tick)
            before, energy = energy, back.energy + self._system.constant
            earlier, gain = gain, max(0.0, before - energy) if done else 2 * abs(there.energy - back.energy)
            ratio = min(0.9, gain / earlier) if done > 1 and earlier else 0.4
            remaining = gain * max(0.5, ratio / (1 - ratio))
            if remaining <= unit * (8 * back.discarded + 2 * rule.cutoff * sites + 1e-14 * sites):
                break
        return energy, there.capped or back.capped, remaining, back.discarded


def _unpack(saved: dict[str, Any]) -> Stage:
    return Stage.unpack(saved["values"], chain=Mps.unpack(saved["chain"]))
