"""Quantum Monte Carlo by ALPS's directed-loop SSE, for XXZ models on bipartite grids. It needs the extra `alps`."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Sampled(NamedTuple):
    """Totals in Pauli units, each with its standard error."""

    generator: float
    """⟨H − μ ΣZ⟩."""
    generator_error: float
    charge: float
    charge_error: float


def sample(
    shape: Sequence[int], periodic: bool, spin: float, anisotropy: float, temperature: float, mu: float, sweeps: int
) -> Sampled:
    import pyalps

    parameters = {
        "LATTICE": ("" if periodic else "open ") + ("square" if len(shape) == 2 else "simple cubic") + " lattice",
        **dict(zip("LWH", shape, strict=False)),
        "MODEL": "spin",
        "local_S": spin,
        "Jxy": 4,
        "Jz": 4 * anisotropy,
        "h": 2 * mu,
        "T": temperature,
        "THERMALIZATION": 2000,
        "SWEEPS": sweeps,
        "SEED": 1,
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        job = pyalps.writeInputFiles("job", [parameters])
        program = Path(sys.executable).with_name("dirloop_sse")
        subprocess.run([program, "--Tmin", "1", "--Tmax", "1", job], check=True, capture_output=True)
        (found,) = pyalps.loadMeasurements(pyalps.getResultFiles(prefix="job"), ["Energy", "Magnetization"])
    values = {entry.props["observable"]: entry.y[0] for entry in found}
    energy, moment = values["Energy"], values["Magnetization"]
    return Sampled(energy.mean, energy.error, 2 * moment.mean, 2 * moment.error)
