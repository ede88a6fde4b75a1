"""Running circuits for shots, with fresh seeds for every call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from qiskit import QuantumCircuit

from ...core.options import Options
from ...support.errors import InputError
from ...support.stored import Stored
from ..prepared import Prepared
from .outcomes import Outcomes
from .samplers import SamplerRunner
from .simulator import Simulator


class Source(Protocol):
    """What an estimator needs."""

    def generator(self) -> np.random.Generator: ...

    def run(self, prepared: Prepared, endings: Sequence[QuantumCircuit], shots: Sequence[int]) -> list[Outcomes]:
        """The preparation, followed by each of the `endings`."""


@dataclass
class Usage(Stored):
    STORED = ("shots", "circuits", "draws")

    shots: int = 0
    circuits: int = 0
    draws: int = 0


class Device:
    """Counts every shot and circuit. All randomness descends from one seed and the number of draws so far."""

    def __init__(self, options: Options) -> None:
        if options.sampler is not None and not hasattr(options.sampler, "run"):
            raise InputError(
                f"sampler = {options.sampler!r:.60} is no SamplerV2. Pass one, "
                "such as qiskit_aer.primitives.SamplerV2()."
            )
        if options.sampler is not None and options.noise:
            raise InputError(
                "noise applies to the built-in simulator, not to a sampler. Give the sampler its own noise model."
            )
        self._options, self.used = options, Usage()
        self.ideal = options.sampler is None and not options.noise
        self.sampler = None if options.sampler is None else SamplerRunner(options.sampler, self._seed)
        self._runner = self.sampler or Simulator(options.noise or 0.0, options.threads, self._seed)

    @property
    def stopped(self) -> bool:
        """Whether its sampler may be asked for no more shots."""
        return self.sampler is not None and self.sampler.jobs.stopped

    @property
    def notes(self) -> list[str]:
        """What the result should say about how its circuits ran."""
        return [] if self.sampler is None else list(self.sampler.jobs.notes)

    def generator(self) -> np.random.Generator:
        """Aer's consecutive seeds are correlated, so every seed is spawned."""
        self.used.draws += 1
        return np.random.default_rng(np.random.SeedSequence(self._options.seed, spawn_key=(self.used.draws,)))

    def _seed(self) -> int:
        return int(self.generator().integers(2**31, 2**62))

    def run(
        self, prepared: Prepared, endings: Sequence[QuantumCircuit], shots: Sequence[int], fold: int = 1
    ) -> list[Outcomes]:
        """Each two-qubit gate is run `fold` times, an odd number, which changes nothing but the noise."""
        return self._counted(self._runner.run(prepared, endings, shots, fold))

    def calibrate(self, wires: Sequence[int], shots: int) -> list[Outcomes]:
        """These qubits of a sampler's device, read when all are 0 and when all are 1."""
        assert self.sampler is not None
        return self._counted(self.sampler.calibrate(wires, shots))

    def _counted(self, found: list[Outcomes]) -> list[Outcomes]:
        self.used.shots += sum(int(outcomes.counts.sum()) for outcomes in found)
        self.used.circuits += len(found)
        return found

    def size(self, prepared: Prepared) -> dict[str, int]:
        """Of the preparation's gates, after any routing."""
        circuit = prepared.circuit if self.sampler is None else self.sampler.compiled(prepared)
        pairs = sum(len(step.qubits) == 2 for step in circuit.data)
        return {"qubits": prepared.width, "depth": circuit.depth(), "cx": pairs}
