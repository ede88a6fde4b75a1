"""Running circuits for shots, on Aer or on a user's sampler, with fresh seeds for every call."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from ..core.options import Options
from ..support.errors import AccuracyError, InputError
from ..support.stored import Stored
from .preparations.base import BASIS_GATES

_BATCH = 256
_SHOTS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Outcomes:
    """The distinct results of one circuit as [result, classical bit], and how often each came."""

    bits: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, counts: dict[int, int], width: int) -> Outcomes:
        size = (width + 7) // 8
        packed = np.frombuffer(b"".join(value.to_bytes(size, "little") for value in counts), np.uint8)
        return cls(
            np.unpackbits(packed.reshape(-1, size), axis=1, bitorder="little")[:, :width],
            np.array(list(counts.values())),
        )

    def signs(self, masks: np.ndarray) -> np.ndarray:
        """±1 for the parity of each mask's bits, as [result, mask]."""
        return 1.0 - 2.0 * (self.bits.astype(np.float32) @ masks.T.astype(np.float32) % 2)


@dataclass
class Usage(Stored):
    STORED = ("shots", "circuits", "draws")

    shots: int = 0
    circuits: int = 0
    draws: int = 0


class Device:
    """Counts every shot and circuit. All randomness descends from one seed and the number of draws so far."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.used = Usage()
        self.ideal = options.sampler is None and not options.noise
        self._noise = _depolarising(options.noise) if options.noise else None
        self._simulators: dict[str, AerSimulator] = {}
        if options.sampler is not None and not hasattr(options.sampler, "run"):
            raise InputError(
                f"sampler = {options.sampler!r:.60} is no SamplerV2. Pass one, "
                "such as qiskit_aer.primitives.SamplerV2()."
            )
        if options.sampler is not None and options.noise:
            raise InputError(
                "noise applies to the built-in simulator, not to a sampler. Give the sampler its own noise model."
            )

    def generator(self) -> np.random.Generator:
        """Aer's consecutive seeds are correlated, so every seed is spawned."""
        self.used.draws += 1
        return np.random.default_rng(np.random.SeedSequence(self._options.seed, spawn_key=(self.used.draws,)))

    def _seed(self) -> int:
        return int(self.generator().integers(2**31, 2**62))

    def run(self, circuits: Sequence[QuantumCircuit], shots: Sequence[int], method: str) -> list[Outcomes]:
        self.used.shots += sum(shots)
        self.used.circuits += len(circuits)
        counts = (
            self._simulate(circuits, shots, method) if self._options.sampler is None else self._sample(circuits, shots)
        )
        return [Outcomes.of(found, circuit.num_clbits) for found, circuit in zip(counts, circuits, strict=True)]

    def _simulator(self, method: str, qubits: int) -> AerSimulator:
        if self._noise is not None and qubits <= 10:
            method = "density_matrix"  # one pass for all shots, instead of one trajectory for each
        if method not in self._simulators:
            self._simulators[method] = AerSimulator(
                method=method,
                noise_model=self._noise,
                enable_truncation=False,
                mps_sample_measure_algorithm="mps_probabilities",
                max_parallel_threads=self._options.threads or 0,
                max_parallel_experiments=0 if qubits <= 10 else 1,
            )
        return self._simulators[method]

    def _simulate(self, circuits: Sequence[QuantumCircuit], shots: Sequence[int], method: str) -> list[dict[int, int]]:
        """Circuits with equal shots share a batch, which Aer spreads over the cores."""
        simulator = self._simulator(method, circuits[0].num_qubits)
        if self._noise is not None:
            circuits = transpile(list(circuits), basis_gates=BASIS_GATES, optimization_level=0, num_processes=1)
        found: list[dict[int, int]] = [{} for _ in circuits]
        by_shots: dict[int, list[int]] = {}
        for index, count in enumerate(shots):
            by_shots.setdefault(count, []).append(index)
        for count, indices in by_shots.items():
            for first in range(0, len(indices), _BATCH):
                batch = indices[first : first + _BATCH]
                for done in range(0, count, _SHOTS_AT_ONCE):
                    now = min(_SHOTS_AT_ONCE, count - done)
                    result = simulator.run(
                        [circuits[i] for i in batch], shots=now, seed_simulator=self._seed()
                    ).result()
                    if not result.success:
                        raise AccuracyError(
                            f"Aer failed: {result.status}. Use fewer sites or shots, or another preparation."
                        )
                    for index, experiment in zip(batch, result.results, strict=True):
                        for key, times in experiment.data.counts.items():
                            found[index][int(key, 16)] = found[index].get(int(key, 16), 0) + times
        return found

    def _sample(self, circuits: Sequence[QuantumCircuit], shots: Sequence[int]) -> list[dict[int, int]]:
        sampler = self._options.sampler
        backend = getattr(sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        target: dict[str, Any] = {"basis_gates": BASIS_GATES} if backend is None else {"backend": backend}
        compiled = transpile(list(circuits), **target, optimization_level=1, seed_transpiler=0, num_processes=1)
        pubs = [(circuit, None, count) for circuit, count in zip(compiled, shots, strict=True)]
        if hasattr(sampler, "_seed") or hasattr(getattr(sampler, "options", None), "seed_simulator"):
            results = [self._reseeded(sampler).run([pub]).result()[0] for pub in pubs]
        else:
            results = list(sampler.run(pubs).result())
        return [result.join_data().get_int_counts() for result in results]

    def _reseeded(self, sampler: Any) -> Any:
        """A seeded simulator repeats its counts on every call, so each circuit gets a copy with a new seed."""
        fresh = copy.copy(sampler)
        if hasattr(fresh, "_seed"):
            fresh._seed = self._seed()
        else:
            fresh._options = copy.copy(sampler.options)
            fresh._options.seed_simulator = self._seed()
        return fresh


def _depolarising(strength: float) -> Any:
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel(BASIS_GATES)
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), ["cx"])
    return model
