"""The traces at any μ for targets that H does not conserve, always from the same vectors.

Each vector v is cooled to y = exp(−K/2T)v under K = H − μ·Q, and the state is Σ y y†. The exact vectors and the number
of steps are chosen at one μ, the anchor. They are unbiased at any other, but less efficient.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..support.run import Run
from .kernels import LANES
from .krylov import Tridiagonals
from .planning import first_plans, like
from .state import LanczosState, Part
from .system import System
from .traces import Spectrum, Sums, Tracer
from .vectors import Plan, Vectors

_NEAR = 0.15
"""An anchor serves while no part of μ·Q differs from its own by more than this share of T and the largest coupling."""


class Traces(NamedTuple):
    """The sums of all sectors at one μ. Their columns are 1, H and each Qᵢ, and then the same times K − `lowest`."""

    lowest: float
    sums: list[Sums]
    spectra: dict[int, Spectrum]

    @property
    def total(self) -> np.ndarray:
        return np.sum([own.total for own in self.sums], axis=0)

    @property
    def deviations(self) -> np.ndarray:
        return np.vstack([own.deviations for own in self.sums])


class Anchored:
    def __init__(
        self,
        system: System,
        temperature: float,
        run: Run,
        anchor: np.ndarray,
        earlier: Mapping[int, Plan] | None = None,
    ) -> None:
        """It takes as many vectors as the `earlier` plans of another anchor did, or else the fewest."""
        self.system, self.temperature, self._run, self._anchor = system, temperature, run, anchor
        self._vectors = Vectors(system.space, system.generator(anchor))
        self._operators = [system.space.terms(operator) for operator in (system.hamiltonian, *system.constraints)]
        self._known: dict[bytes, Traces] = {}
        tracer = self._tracer(anchor)
        self.plans: Mapping[int, Plan] = first_plans(system, tracer, temperature, self._tick)
        if earlier is not None:
            spectra = {sector: tracer.spectrum(sector, plan, self._tick) for sector, plan in self.plans.items()}
            self.plans = {sector: like(earlier[sector], system.space, own) for sector, own in spectra.items()}

    def serves(self, mu: np.ndarray) -> bool:
        problem = self.system.problem
        coupling = np.abs(self._anchor * problem.charge_scales).max(initial=problem.energy_scale)
        return bool(np.all(np.abs(mu - self._anchor) * problem.charge_scales <= _NEAR * (coupling + self.temperature)))

    def replanned(self, plans: Mapping[int, Plan], mu: np.ndarray) -> Anchored:
        """The traces of other plans, with this μ as their anchor if the present one does not serve it."""
        if not self.serves(mu):
            return Anchored(self.system, self.temperature, self._run, mu, plans)
        other = copy.copy(self)
        other.plans, other._known = plans, {}
        return other

    def _tick(self) -> None:
        self._run.report("cooling the vectors at a new μ")

    def _tracer(self, mu: np.ndarray) -> Tracer:
        terms = self.system.space.terms(self.system.generator(mu))
        return Tracer(self._vectors, self._run, terms, f"{self.temperature!r} {self._anchor.tolist()} {mu.tolist()}")

    def _block(self, tracer: Tracer, sector: int, index: int) -> dict[str, Any]:
        """The run of one block, its lowest level, and its sums as [lane, power of K − lowest, operator]."""
        cooled, lowest, found = tracer.cooled(sector, self.plans[sector], index, self.temperature, self._tick)
        space, terms, raised, image = self.system.space, tracer.terms, np.zeros_like(cooled), np.zeros_like(cooled)
        space.action(terms, sector).apply(cooled, raised, terms.unit, terms.constant - lowest)
        columns = [[_products(cooled, cooled), _products(raised, cooled)]]
        for operator in self._operators:
            space.action(operator, sector).apply(cooled, image, operator.unit, operator.constant)
            columns.append([_products(cooled, image), _products(raised, image)])
        return {"run": found.pack(), "lowest": lowest, "sums": np.transpose(columns)}

    def _blocks(self, tracer: Tracer, sector: int) -> list[dict[str, Any]]:
        plan = self.plans[sector]
        labels = "cooled", sector, plan.steps, plan.exact, plan.filter
        return [tracer.remembered(partial(self._block, tracer, sector, k), *labels, k) for k in plan.blocks]

    def at(self, mu: np.ndarray) -> Traces:
        """The traces at this μ. Those of the last few are kept, as many as the differences along all charges take."""
        if (key := mu.tobytes()) in self._known:
            return self._known[key]
        tracer = self._tracer(mu)
        blocks = {sector: self._blocks(tracer, sector) for sector in self.plans}
        found = Traces(min(block["lowest"] for own in blocks.values() for block in own), [], {})
        for sector, plan in self.plans.items():
            lanes = []
            for block in blocks[sector]:
                height, plain, raised = block["lowest"] - found.lowest, block["sums"][:, 0], block["sums"][:, 1]
                lanes.append(np.exp(-height / self.temperature) * np.hstack([plain, raised + height * plain]))
            found.sums.append(Sums.of(plan, found.lowest, np.vstack(lanes)))
            runs = [Tridiagonals.unpack(block["run"]) for block in blocks[sector]]
            found.spectra[sector] = tracer.spectrum_of(plan, runs)
        self._known = dict(list(self._known.items())[-2 * len(mu) - 2 :]) | {key: found}
        return found

    def state(self, mu: np.ndarray) -> LanczosState:
        traces, system, parts = self.at(mu), self.system, []
        for (sector, plan), own in zip(self.plans.items(), traces.sums, strict=True):
            parts.append(Part(sector, plan, {sector: float(own.total[0] / traces.total[0])}))
        return LanczosState(self._vectors, system.generator(mu), system.basis.frame, self.temperature, parts)


def _products(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.einsum("sl,sl->l", x.reshape(-1, LANES), y.reshape(-1, LANES), dtype=float)
