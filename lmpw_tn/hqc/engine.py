"""The hqc backend's entry. Qiskit loads with the first engine."""

from __future__ import annotations

import secrets
from dataclasses import replace

from ..core.backend import Backend
from ..core.engine import Engine
from ..core.options import Options
from ..core.problem import Problem
from ..core.state import State
from ..operators.sites import ELECTRON
from ..support import limits, tables
from ..support.errors import InputError, LimitError
from ..support.run import SILENT, Run
from .qubits import StateOnQubits, qubit_problem


class HybridEngine(Engine):
    name = "hqc"
    blas_threads = 1
    shortcuts = "fewer --shots, --tolerance, --time-limit"
    samples = True
    error_kind = "standard"
    knows_entropy = False

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        if set(problem.space.cell) - {2, ELECTRON}:
            raise InputError(f"--backend hqc runs on qubits, but these sites have {problem.space}.", try_others=True)
        if (qubits := sum(problem.space.levels(problem.sites)) // 2) > limits.MAX_HQC_SITES:
            unit = "qubits, two for each site of electrons" if problem.space.fermionic else "sites"
            raise LimitError(f"--backend hqc takes up to {limits.MAX_HQC_SITES} {unit}, not {qubits}.", try_others=True)
        from .devices.device import Device
        from .preparations.choice import chosen_preparation

        self._on_qubits = qubit_problem(problem) if problem.space.fermionic else problem
        self._preparer = chosen_preparation(self._on_qubits, options)
        if options.seed is None:  # the result records it, so that the run can be repeated
            options = replace(options, seed=run.load("seed") or 1 + secrets.randbits(48))
            run.save("seed", options.seed)
        super().__init__(problem, options)
        self._device = Device(options)
        self.notes = self._caveats()

    @classmethod
    def gives_circuit(cls, problem: Problem, options: Options) -> bool:
        engine = cls(problem, options)
        return engine._preparer.exported or (engine._preparer.name == "code" and engine._device.ideal)

    @classmethod
    def has_network(cls, route: str | None) -> bool:
        return route is not None and route in tables.PREPARATIONS and tables.PREPARATIONS[route].has_network

    def thermal(self, temperature: float, run: Run) -> Backend:
        from .backend import HybridBackend

        preparer = self._preparer(self._on_qubits, temperature, self.options)
        return HybridBackend(preparer, self._device, run, self._own_state)

    def _own_state(self, state: State) -> State:
        return (
            state if self._on_qubits is self.problem else StateOnQubits(state, self.problem.sites, self.problem.space)
        )

    def _caveats(self) -> tuple[str, ...]:
        """What in a result is not measured, and what its errors leave out."""
        options, notes = self.options, []
        causes = [
            f"noise = {options.noise}" if options.noise and not options.mitigate else None,
            None if options.sampler is None or options.mitigate else "any noise of the sampler",
            self._preparer.bias,
        ]
        covered = "shot noise only"
        if options.mitigate and not self._device.ideal:
            covered = "shot noise, as mitigation amplifies it, and an estimate of what the extrapolation leaves"
            causes += ["noise outside two-qubit gates and readout"] * (options.sampler is not None)
        elif self._preparer.exported:
            covered = "shot noise and the circuit's own bias"
        if any(causes):
            notes.append(
                f"the errors and the bounds on the ground energy cover {covered}. "
                f"They do not include the bias from {', or from '.join(filter(None, causes))}."
            )
        if self._preparer.exported:
            notes.append("the result's state is that of its circuit without noise, not reconstructed from the shots.")
        elif self._device.ideal and self._preparer.name in tables.PREPARATIONS:
            notes.append(
                "the result's state is the ideal one: it is computed classically at the final μ, "
                "not reconstructed from the shots."
            )
        return tuple(notes)
