"""The lowest state of one MPO in one charge sector, improved in stages whose energies give its error."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...support import fitted
from ...support.run import Run
from ...support.stored import Stored
from ..accuracy.extrapolation import Extrapolated, extrapolated
from ..accuracy.goal import LEAST_RAISE
from ..accuracy.rule import error_of_finest
from .minimiser import Minimiser, Sweep, Swept

_FIRST_BOND, _TINY_BOND = 12, 8
_MAX_ROUNDS = 40
_MOST_STALLS = 2


@dataclass(frozen=True)
class Stage(Stored):
    """`energy` is that of `chain`, so it is an upper bound. `error` estimates how far above the lowest it lies."""

    STORED = ("energy", "error", "capped", "_stages", "_halvings", "_cutoff", "_drop", "stalls", "cap", "track")
    RENAMED: ClassVar = {"_stages": "count", "_halvings": "doublings_left", "_cutoff": "cutoff", "_drop": "gained"}

    chain: Any
    doublings_left: int
    """The bond cap doubles this many more times until it is the full one."""
    finest_cutoff: float
    count: int = 0
    cutoff: float = 1e-5
    energy: float = math.inf
    error: float = math.inf
    gained: float = math.inf
    """The energy, since the stage before."""
    capped: bool = False
    stalls: int = 0
    """The stages so far whose gain was lost in the jitter of their sweeps."""
    cap: int = 0
    track: Sequence[Sequence[float]] = ()
    """The dropped weight and the energy of this stage and those before it, as far back as they met their caps."""

    @property
    def extrapolated(self) -> Extrapolated | None:
        """The energy at zero dropped weight."""
        found = extrapolated([weight for weight, _ in self.track], [energy for _, energy in self.track])
        return found if found and found.value < self.energy else None

    @property
    def is_extrapolated(self) -> bool:
        """Whether enough stages have met their caps to give that energy an error."""
        return (found := self.extrapolated) is not None and found.error < math.inf

    @property
    def exhausted(self) -> bool:
        full = self.capped and not self.doublings_left
        return full or self.cutoff <= self.finest_cutoff or self.stalls >= _MOST_STALLS

    @property
    def trusted(self) -> bool:
        """The first two stages can share a defect that only a larger bond removes."""
        return self.count >= 3 or self.exhausted


class Dmrg:
    """Each stage doubles the bond cap and, unless the cap was binding, lowers the cutoff tenfold.

    Each is stored, so that a resumed search takes the same turns.
    """

    def __init__(self, system: Minimiser, run: Run, allowed: float = math.inf) -> None:
        """While its error is far above the one that is `allowed`, the stages are made fit to be extrapolated."""
        self._system, self._run, self._allowed = system, run, allowed

    def first(self, start: Any) -> Stage:
        """The first stage, which starts from a state, or from a random one if `start` is a sector."""
        doublings = max(2, math.floor(math.log2(max(1, self._system.max_bond / _FIRST_BOND))))
        stage = Stage(self._system.start(start), doublings, self._system.finest_cutoff)
        return self.after(stage, random=isinstance(start, int))

    def after(self, last: Stage, random: bool = False, cap: int | None = None) -> Stage:
        """The next stage. It has the next of the usual bond caps, unless another `cap` is given."""
        if (saved := self._load(f"stage {last.count}")) is not None:
            return saved
        doublings = max(0, last.doublings_left - bool(last.count and not cap))
        cutoff = last.cutoff / (1 if not last.count or last.capped else 10)
        usual = self._system.cap_for(last.chain)
        raised = last.cap if last.chain.bond > usual else 0  # a cap that spare time has raised stays
        bond = cap or max(1, usual >> doublings, raised)
        if binding := self._is_far(last):  # the cap should bind again, so that the dropped weights compare
            cutoff = max(min(cutoff, last.track[0][0] / (self._system.sites * bond)), last.finest_cutoff)
        swept, remaining, jitter = self._converge(self._system.sweeps(last.chain, cutoff, bond, random), last, cutoff)
        stage = Stage(swept.chain, doublings, last.finest_cutoff, last.count + 1, cutoff, swept.energy)
        stage = replace(stage, gained=abs(last.energy - swept.energy), capped=swept.capped, cap=bond)
        if swept.capped and bond >= fitted.EXTRAPOLATED_CAP:
            stage = replace(
                stage, track=[[swept.discarded, swept.energy], *(last.track if binding or last.count < 2 else ())]
            )
        stage = replace(stage, error=self._error(last, stage, bond, remaining, swept.discarded), stalls=last.stalls)
        stage = self._held_back(last, stage, jitter)
        self._run.save(f"stage {last.count}", lambda: {"values": stage.pack(), "chain": stage.chain.pack()})
        return stage

    def _is_far(self, last: Stage) -> bool:
        """Whether a stage that met its cap is far from the allowed error, or is not seen to come nearer fast."""
        if last.count < 2 or not last.track or self._allowed == math.inf:
            return False
        fast = len(last.track) > 1 and last.track[1][0] > math.sqrt(fitted.FAST_GAIN) * last.track[0][0]
        return not fast or last.error > fitted.FAST_GAIN * self._allowed

    def sufficient_cap(self, last: Stage) -> int | None:
        """A cap below the next usual one, if the error falls so fast that it should be small enough there."""
        usual = self._system.cap_for(last.chain) >> max(0, last.doublings_left - 1)
        if not last.is_extrapolated or usual // 2 != last.cap:
            return None
        power = math.log2(last.track[1][0] / last.track[0][0])
        factor = max(LEAST_RAISE, (last.error / self._allowed) ** (1 / max(power, 1.0)))
        return int(factor * last.cap) if factor < 2 / LEAST_RAISE else None

    def _load(self, key: str) -> Stage | None:
        if (saved := self._run.load(key)) is None or (
            chain := self._system.restored(saved["chain"], self._run)
        ) is None:
            return None
        return Stage.unpack(saved["values"], chain=chain, finest_cutoff=self._system.finest_cutoff)

    def _error(self, last: Stage, stage: Stage, bond: int, remaining: float, discarded: float) -> float:
        system = self._system
        # While the bond has room, most of the discarded weight belongs to new directions that were not needed.
        full = stage.capped or stage.chain.bond >= bond
        dropped = discarded * system.coupling * fitted.DMRG_WEIGHT_SHARE ** (1 if full else -1 if last.count else 0)
        if not last.count:
            typical = stage.cutoff * system.sites * system.coupling
            margin = fitted.UNCHECKED_MARGIN
            error = margin**2 * (typical + margin * dropped) + fitted.SLOW_SHARE * remaining
        elif stage.is_extrapolated and (limit := stage.extrapolated):
            error = stage.energy - limit.value + limit.error + remaining
        elif stage.capped and not last.doublings_left:
            error = last.error + remaining
        else:  # errors fall more slowly with the bond cap than with the cutoff
            capped = stage.capped or last.capped
            ratio = fitted.PRECISION_RATIO if capped else system.error_ratio
            # What a larger cap gained over a far smaller one is no guard against a gain that is small by accident.
            earlier = min(last.gained, ratio * stage.gained) if capped or last.count == 1 else last.gained
            earlier = max(earlier, stage.gained)  # the energies only fall, so a growing gain is no mere scatter
            error = float(error_of_finest(list(np.cumsum([0.0, stage.gained, earlier])), ratio))
            if last.count > 1 and not full:  # a stage that drops next to nothing has no error of truncation left
                error = min(error, fitted.SEARCH_NOISE * system.bandwidth * discarded + fitted.SLOW_SHARE * remaining)
            if full and not last.doublings_left:  # it shares its cap with the stage before, and so that cap's error
                error = max(error, fitted.SLOW_SHARE * stage.gained)
            error = max(error, dropped) + remaining
        if stage.capped and (not last.count or bond <= _TINY_BOND):
            stuck = fitted.DMRG_STUCK_BOND * system.bandwidth * system.sites
            error = max(error, stuck / bond ** (3 if last.count else 1))
        return error + 1e-13 * (abs(stage.energy) + system.coupling * system.sites)

    def _held_back(self, last: Stage, stage: Stage, jitter: float) -> Stage:
        """A small gain is no sign of a small error if the energy rose, or if it is lost in the jitter of the sweeps."""
        rise, hidden = stage.energy - last.energy, fitted.SLOW_SHARE * jitter
        if last.count > 2 and not stage.capped and -rise <= hidden and self._system.can_stall(stage.chain):
            return replace(stage, error=max(stage.error, last.error + rise, hidden), stalls=last.stalls + 1)
        least = max(rise + min(last.error, fitted.SLOW_SHARE * rise), self._left_without_a_gap(last, stage))
        return replace(stage, error=max(stage.error, least))

    def _left_without_a_gap(self, last: Stage, stage: Stage) -> float:
        """The error that a stage keeps if its chain has no gap, so that the error falls as 1/ξ².

        A stage whose correlation length ξ has hardly grown has then gained only a small part of what was left.
        """
        if last.count < 2 or not self._system.can_stall(stage.chain):
            return 0.0
        kept = min(1.0, (last.chain.correlation_length / stage.chain.correlation_length) ** 2)
        if last.stalls:
            return kept * last.error
        return min(last.error, stage.gained * kept / max(1 - kept, 1 / fitted.FAST_GAIN))

    def _converge(self, sweep: Sweep, last: Stage, cutoff: float) -> tuple[Swept, float, float]:
        """Sweep until truncation, not convergence, limits the energy.

        Gives the energy still to gain too, and the most that one sweep ended above the one before.
        """
        unit, sites = self._system.coupling, self._system.sites
        energy, bond, gain, seen = last.energy, last.chain.bond, math.inf, []

        def tick(share: float) -> None:
            self._run.report(f"DMRG at bond {bond}" + (f", energy {energy:.10g}" if energy < math.inf else ""))

        for done in range(_MAX_ROUNDS):
            there, back = sweep(tick), sweep(tick)
            seen += [there.energy, back.energy]
            before, energy, bond = energy, back.energy, back.chain.bond
            earlier, gain = gain, max(0.0, before - energy) if done else 2 * abs(there.energy - back.energy)
            ratio = min(0.9, gain / earlier) if done > 1 and earlier else 0.4
            remaining = gain * max(0.5, ratio / (1 - ratio))
            # A wide state loses hundreds of times its dropped weight. That weight settles in three rounds.
            minor = (last.energy - energy) / fitted.FAST_GAIN if last.track and back.capped and done > 1 else 0.0
            if remaining <= max(minor, unit * (8 * back.discarded + 2 * cutoff * sites + 1e-14 * sites)):
                break
        jitter = max(0.0, *(later - earlier for earlier, later in itertools.pairwise(seen)))
        return back._replace(capped=there.capped or back.capped), remaining, jitter
