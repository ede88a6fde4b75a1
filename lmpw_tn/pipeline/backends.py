"""The named backends. The heavy ones are imported only when chosen."""

from __future__ import annotations

from ..core.backend import Backend, Engine
from ..core.options import Options
from ..core.problem import Problem
from ..exact.engine import ExactEngine
from ..exact.sdp import SdpEngine
from ..stabilizer.engine import StabilizerEngine, needs_thermal_state
from ..support.run import Run
from .routing import automatic_backend, naming_other_backends


class CustomEngine(Engine):
    """A user's own backend."""

    name = "custom"

    def thermal(self, temperature: float, run: Run) -> Backend:
        return self.options.backend(self.problem, temperature)


def make_engine(problem: Problem, options: Options, run: Run) -> Engine:
    options.check_scale(problem.hamiltonian.coupling)
    if callable(options.backend):
        return CustomEngine(problem, options)
    name = automatic_backend(problem, needs_thermal_state(options)) if options.backend == "auto" else options.backend
    with naming_other_backends(problem, options, name):
        return _named_engine(name, problem, options, run)


def _named_engine(name: str, problem: Problem, options: Options, run: Run) -> Engine:
    if name == "tn":
        from ..tn.engine import TensorNetworkEngine

        return TensorNetworkEngine(problem, options)
    if name == "hqc":
        from ..hqc.engine import HybridEngine

        return HybridEngine(problem, options, run)
    if name == "stabilizer":
        return StabilizerEngine(problem, options)
    return (SdpEngine if name == "sdp" else ExactEngine)(problem, options, run)
