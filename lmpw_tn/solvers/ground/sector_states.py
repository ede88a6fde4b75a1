"""The lowest state known in each sector at T = 0, which DMRG improves and a global search can replace."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...core.state import State
from ...support.clock import Stages
from ...support.run import Run
from ..accuracy.goal import raised_cap
from ..sectors import Sectors
from .minimiser import Annealed, Minimiser
from .neighbours import Neighbours
from .stages import Dmrg, Stage


@dataclass
class SectorState:
    dmrg: Dmrg
    stage: Stage
    code: int
    """The sector of the stage's tensors. With spin-flip symmetry they serve the opposite sector too."""
    rival: Annealed | None = None
    """The lowest state that annealing has found here, with its energy under H."""
    rival_name: str = ""
    """Where a checkpoint would keep DMRG that begins from it. It is empty if this sector's did."""
    higher: int | None = None
    """The sector that stands for the higher total spins, if this one began in multiplets."""
    seconds: float = 0.0
    """What its last stage took."""

    @property
    def lowest(self) -> float:
        return min(self.stage.energy, math.inf if self.rival is None else self.rival.energy)

    @property
    def error(self) -> float:
        """No lower bound may lie above an energy that has been seen."""
        above = self.stage.energy - self.lowest
        return max(self.stage.error, 1.2 * above + min(self.rival.noise, 10 * above) if self.rival else 0.0)

    @property
    def limit(self) -> tuple[float, float, float]:
        """The least, the likeliest and the greatest energy that it would have with an unbounded bond."""
        found, least = self.stage.extrapolated, self.stage.energy - self.error
        if found is None or not least <= found.value <= self.lowest:
            return least, self.lowest, self.lowest
        return least, found.value, min(self.lowest, found.value + found.error)


class SectorStates(Mapping[int, SectorState]):
    """The sectors that have been opened, by their codes. Each aims at the `allowed` error."""

    def __init__(self, chart: Sectors, system: Minimiser, allowed: float, stages: Stages, run: Run) -> None:
        self._chart, self._system, self._allowed, self._stages, self._run = chart, system, allowed, stages, run
        self.neighbours = Neighbours(chart.basis)
        self._sectors: dict[int, SectorState] = {}

    def __getitem__(self, code: int) -> SectorState:
        return self._sectors[code]

    def __iter__(self) -> Iterator[int]:
        return iter(self._sectors)

    def __len__(self) -> int:
        return len(self._sectors)

    def state(self, code: int) -> State:
        return self._system.state(self[code].stage.chain, flipped=self[code].code != code)

    def open(self, code: int) -> bool:
        """Run the first stage of DMRG in this sector. Returns whether the sector is new."""
        if code in self:
            return False
        own = self._own(code)
        self._sectors[code] = self.get(own) or self._start(own, f"sector {self._chart.name(own)}", None)
        return True

    def open_higher_spins(self, code: int) -> bool:
        """A sector in multiplets holds one total spin. So the next is solved too, and more while the energy falls."""
        sector = self[code]
        if sector.higher is None:
            return False
        if self.open(sector.higher):
            return True
        return self[sector.higher].lowest < sector.lowest and self.open_higher_spins(sector.higher)

    def lowest_with_higher_spins(self, code: int) -> float:
        """A multiplet of higher spin has a member in this sector too."""
        higher = self[code].higher
        above = self.lowest_with_higher_spins(higher) if higher is not None and higher in self else math.inf
        return min(self[code].lowest, above)

    def refine(self, sector: SectorState, cap: int | None = None) -> bool:
        """Run the next stage of DMRG, under the next of the usual bond caps or under this one."""
        rival, last = sector.rival, sector.stage
        if rival and rival.sector == sector.code and self._yields_to(sector, rival):
            last = replace(last, chain=rival.chain, track=())
        began = time.monotonic()
        with self._stages.stage(2.0**last.count, _later_work(2.0**last.count, sector.error / self._allowed)):
            sector.stage = sector.dmrg.after(last, cap=cap or sector.dmrg.sufficient_cap(last))
        sector.seconds = time.monotonic() - began
        self._leave_trap(sector)
        return True

    def raise_cap(self, sectors: Sequence[SectorState]) -> bool:
        """Spend what is left of a time limit on the worst of these, if the usual cap holds it back."""
        capped = [sector for sector in sectors if sector.stage.capped and self._run.limited]
        if not capped:
            return False
        worst = max(capped, key=lambda sector: sector.error)
        cap, largest = worst.stage.cap, self._system.largest_cap(worst.stage.chain)
        raised = raised_cap(cap, largest, worst.seconds, self._run.seconds_allowed)
        return raised is not None and self.refine(worst, raised)

    def add_rival(self, rival: Annealed, name: str) -> None:
        """Take in a search's state. A sector that is new begins from it, unless DMRG has a cheaper form there."""
        code, system = rival.sector, self._system
        if code not in self and system.widening(system.start(self._own(code))) <= system.widening(rival.chain):
            self._start(code, name, rival.chain).rival = rival
            return
        self.open(code)
        known = self[code]
        known.rival, known.rival_name = rival, name
        self._leave_trap(known)

    def _twin(self, code: int) -> int:
        """The sector with the same energies that a spin flip gives, or else itself."""
        if not self._chart.steering.reversible or not self._chart.magnetisation(code):
            return code
        flipped = self.neighbours.flipped(code)
        return flipped if self._chart.basis.allows(flipped) else code

    def _own(self, code: int) -> int:
        """The one of a sector and its twin in which DMRG runs."""
        return max(code, self._twin(code), key=lambda either: self._chart.magnetisation(either) or 0)

    def _start(self, code: int, name: str, start: Any) -> SectorState:
        dmrg = Dmrg(self._system, self._run.scoped(name), 0.9 * self._allowed)
        with self._stages.stage(1.0, _later_work(1.0, 1.0)):
            sector = SectorState(dmrg, dmrg.first(start or code), code)
        sector.higher = self._system.left_out(code, sector.stage.chain)
        self._sectors |= dict.fromkeys((code, self._twin(code)), sector)
        return sector

    def _yields_to(self, sector: SectorState, rival: Annealed) -> bool:
        """Whether DMRG should go on from this state. One in a dearer form waits until DMRG has had its chance."""
        stage, widening = sector.stage, self._system.widening
        cheaper = widening(stage.chain) / widening(rival.chain)
        cramped = stage.capped and not stage.exhausted and stage.cap < 2 * cheaper * rival.chain.bond
        return rival.energy < stage.energy and (cheaper <= 1 or (stage.trusted and not cramped))

    def _leave_trap(self, sector: SectorState) -> None:
        """Begin anew from the sector's rival, if that lies lower than its error allows, or in its twin."""
        rival, stage = sector.rival, sector.stage
        if rival is None or not sector.rival_name or not self._yields_to(sector, rival):
            return
        if rival.sector != sector.code or rival.energy < stage.energy - stage.error:
            self._start(rival.sector, sector.rival_name, rival.chain).rival = rival


def _later_work(size: float, excess: float) -> float:
    """The work after a stage of DMRG. Each is twice the last, gains a digit, and is done in about two sectors."""
    return size * (4 * max(1.0, excess / 10) ** 0.3 - 3) + 16
