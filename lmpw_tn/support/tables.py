"""Everything that is chosen by name. An addition is one new file and one line here.

The entries are text, so that the options and `lmpw --help` know the names without importing what stands behind them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

_PACKAGE = __name__.partition(".")[0]


class Table(Mapping[str, Any]):
    """Names for "module:attribute", which is imported when it is looked up."""

    def __init__(self, entries: Mapping[str, str]) -> None:
        self.entries = dict(entries)

    def __getitem__(self, name: str) -> Any:
        module, _, attribute = self.entries[name].partition(":")
        return getattr(import_module(module, _PACKAGE), attribute)

    def __contains__(self, name: object) -> bool:
        return name in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)


BACKENDS = Table(
    {
        "stabilizer": ".stabilizer.engine:StabilizerEngine",
        "exact": ".exact.engine:ExactEngine",
        "tn": ".tn.engine:TensorNetworkEngine",
        "quimb": ".networks.engine:QuimbEngine",
        "lanczos": ".lanczos.engine:LanczosEngine",
        "qmc": ".qmc.engine:QmcEngine",
        "hqc": ".hqc.engine:HybridEngine",
        "sdp": ".exact.sdp:SdpEngine",
    }
)
"""Subclasses of `Engine`. `auto` asks them all, so their modules import nothing heavy."""

METHODS = Table(
    {
        "auto": ".solvers.trust_region:TrustRegionStep",
        "gradient": ".solvers.first_order:GradientStep",
        "nesterov": ".solvers.first_order:NesterovStep",
        "newton": ".solvers.newton:NewtonStep",
        "plain-newton": ".solvers.newton:PlainNewtonStep",
    }
)
"""Subclasses of `Step`."""

PREPARATIONS = Table(
    {
        "density-matrix": ".hqc.preparations.density_matrix:LoadedDensityMatrix",
        "code": ".hqc.preparations.code:EncodedState",
        "purification": ".hqc.preparations.purification:PurificationGates",
        "mps": ".hqc.preparations.mps:LoadedMps",
        "compiled": ".hqc.preparations.compiled:CompiledGates",
        "dissipative": ".hqc.preparations.dissipative:DissipativeGates",
    }
)
"""Subclasses of `Preparer`, in the order in which `auto` falls back on them."""

MODELS = Table(
    {
        "heisenberg": ".models.heisenberg:heisenberg",
        "hubbard": ".models.hubbard:hubbard",
        "bose-hubbard": ".models.hubbard:bose_hubbard",
        "molecule": ".models.molecule:molecule",
        "operator": ".models.operator:operator_problem",
        "stabilizer": ".models.stabilizer:stabilizer_problem",
    }
)
"""Functions that give a `Problem`. Their keywords are the keys of a file's [model]."""

OPERATOR_FORMATS = Table(
    {
        "NumPy": ".io.formats.arrays:read_arrays",
        "JSON": ".io.formats.documents:read_json",
        "text": ".io.formats.plain:read_plain",
    }
)
"""Functions of an `OperatorFile`, tried in this order. Each gives a form of operator, or None for another's file."""

STATES = Table(
    {
        "mixture": ".core.state:Mixture",
        "maximally mixed": ".core.maximally_mixed:MaximallyMixedState",
        "dense": ".exact.state:DenseState",
        "spectral": ".exact.large_state:SpectralState",
        "lanczos": ".lanczos.state:LanczosState",
        "qmc": ".qmc.state:QmcState",
        "chain": ".tn.state:ChainState",
        "multiplets": ".tn.multiplet_state:MultipletState",
        "infinite": ".tn.infinite.state:InfiniteState",
        "mpo": ".networks.chain.state:MpoState",
        "pepo": ".networks.lattice.state:PepoState",
        "circuit": ".hqc.state:CircuitState",
        "qubits": ".hqc.qubits:StateOnQubits",
        "stabilizer": ".stabilizer.state:StabilizerState",
    }
)
"""The subclasses of `State` that can be saved, by their `kind`."""

IN_TIME = Table({"correlation": ".studies.in_time:time_correlation", "spectrum": ".studies.in_time:spectrum"})
"""The jobs behind the methods of a `State` that move it in time. They choose a backend, and so stand above it."""
