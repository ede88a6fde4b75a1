"""Time, memory and true error of the headline jobs, each through the command line in a fresh process.

Updates results/benchmarks.csv. Run it on an otherwise idle machine.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import lmpw_tn as lt

from .free_fermions import xx_chain
from .output import update_table

_ONE = {"X": 1, "Y": 0, "Z": 1}
_ZERO = {"X": 0, "Y": 0, "Z": 0}
_GROUND = "--temperature 0 --accuracy 1e-6"
_COMMAND = str(Path(sys.executable).with_name("lmpw"))
_CURVE30 = "--temperatures " + ",".join(f"{t:.4g}" for t in np.geomspace(8, 1, 30))
_SAMPLED = (
    ("16x16", [16, 16], True, 8.38, "--temperature 1", (-678.8,)),
    ("16x16_curve", [16, 16], True, 8.38, _CURVE30, (-678.8,)),
    ("64x64", [64, 64], True, 138, "--temperature 1", ()),
    ("64x64_two_cores", [64, 64], True, 138, "--temperature 1", ()),
    ("8x8x8", [8, 8, 8], True, 31.87, "--temperature 3", (-1655.2,)),
    ("8x8x8_two_cores", [8, 8, 8], True, 31.87, "--temperature 3", (-1655.2,)),
    ("12x12_half", [12, 12], True, 73.10, "--temperature 0.5", (-188.1,)),
    ("10x10_epsilon", [10, 10], False, 2**0.5, "--epsilon 0.1", ()),
)
"""The jobs of qmc. Their energies are from other Monte Carlo codes, and good to 0.1, 0.6 and 0.3."""


@dataclass(frozen=True)
class Job:
    problem: lt.Problem
    flags: str
    reference: tuple[float, ...] = ()
    """Energy and free energy, by free fermions or the Bethe ansatz unless noted."""
    environment: dict[str, str] = field(default_factory=dict)


def _lattice(shape: list[int], target: float, temperature: float, accuracy: float, energy: float) -> Job:
    """The energy is by stochastic series expansion, to within 0.09 on 16×16 and 0.03 on the others."""
    flags = f"--temperature {temperature} --accuracy {accuracy} --backend quimb"
    return Job(lt.heisenberg(shape, targets={"X": 0, "Y": 0, "Z": target}), flags, (energy,))


def _correlators(sites: int) -> lt.Problem:
    """Every XX, YY and ZZ of neighbours has a target of its own."""
    charges = {f"{letter}{j}": f"{letter}{j} {letter}{j + 1}" for letter in "XYZ" for j in range(sites - 1)}
    values = np.random.default_rng(0).uniform(-0.35, -0.2, len(charges))
    return lt.heisenberg(sites, charges=charges, targets=dict(zip(charges, values.tolist(), strict=True)))


def _ions(sites: int) -> lt.Problem:
    """Heisenberg couplings that fall as the distance to the power 0.7."""
    pairs = [(i, j) for j in range(sites) for i in range(j)]
    text = " ".join(f"{(j - i) ** -0.7:+} {a}{i} {a}{j}" for i, j in pairs for a in "XYZ")
    return lt.Problem(text, lt.heisenberg(sites).charges, _ONE)


def _curve(hottest: float, coldest: float) -> str:
    return "--temperatures " + ",".join(f"{t:.4g}" for t in np.geomspace(hottest, coldest, 40))


def _jobs(scratch: str) -> dict[str, Job]:
    chain = lt.heisenberg
    ising = lt.Problem(
        " ".join(f"- Z{j} Z{j + 1}" for j in range(63)), {"X": " + ".join(f"X{j}" for j in range(64))}, {"X": 32}
    )
    fields = np.random.default_rng(0).uniform(-2, 2, 60)
    potential = lt.Problem(" ".join(f"{field:+} Z{j}" for j, field in enumerate(fields.tolist()))).hamiltonian
    hopping = chain(60, coupling=0.5, anisotropy=0)
    disordered = lt.Problem(hopping.hamiltonian + potential, {"Z": hopping.charges["Z"]}, {"Z": 0})
    # RHF orbitals in STO-3G at 1.1 Å. The integrals and the FCI energy are from PySCF 2.15.
    nitrogen = lt.molecule(Path(__file__).with_name("nitrogen.FCIDUMP"), targets={"N": 14})
    frustrated = partial(chain, next_nearest=0.5, targets=_ONE)
    endless = partial(chain, ["infinite"])
    curve = _curve(10, 0.1)
    return {
        "chain100_first_run": Job(chain(100, targets=_ONE), "--temperature 0.1", (), {"NUMBA_CACHE_DIR": scratch}),
        "chain100": Job(chain(100, targets=_ONE), "--temperature 0.1 --threads 2"),
        "chain100_one_thread": Job(chain(100, targets=_ONE), "--temperature 0.1 --threads 1"),
        "chain100_cold_limited": Job(chain(100, targets=_ONE), "--temperature 0.01 --time-limit 10"),
        "xx100": Job(
            chain(100, anisotropy=0, targets={"Z": 30}), "--temperature 0.1", (-112.703401027, -113.000330913)
        ),
        "xx1000": Job(
            chain(1000, anisotropy=0, targets={"Z": 300}), "--temperature 1", (-983.238599498, -1289.976463796)
        ),
        "ising64": Job(ising, "--temperature 0.5", (-45.8591704, -50.5005002)),
        "next_nearest64": Job(chain(64, next_nearest=0.5, targets=_ONE), "--temperature 0.25"),
        "grid3x4": Job(
            chain([3, 4], next_nearest=0.5, targets=_ONE), "--temperature 0.25", (-20.734380128, -20.887912409)
        ),  # diagonalisation
        "ground100": Job(chain(100, targets=_ONE), _GROUND, (-176.396575973,)),
        "ground100_polarised": Job(chain(100, targets={"X": 20, "Y": 10, "Z": 20}), _GROUND, (-141.503917137,)),
        "ground200": Job(chain(200, targets=_ZERO), _GROUND, (-353.766222278,)),
        "ground32": Job(chain(32, targets=_ONE), _GROUND, (-55.656244044,)),
        "ground60_disordered": Job(disordered, "--temperature 0", (xx_chain([0.5] * 59, 0, 0, fields).energy,)),
        "ground4x4_periodic": Job(
            chain([4, 4], periodic=True, targets=_ZERO), "--temperature 0", (-44.9139328,)
        ),  # VarBench
        "ground100_spin1": Job(
            chain(100, spin=1, targets=_ZERO), _GROUND, (4 * -138.940086,)
        ),  # the README of ITensorMPS.jl
        "hubbard32_ground": Job(lt.hubbard(32, interaction=4, targets={"N": 28, "Z": 0}), "--temperature 0"),
        "hubbard32": Job(lt.hubbard(32, interaction=4, targets={"N": 28, **_ONE}), "--temperature 0.25"),
        "hubbard_ring14": Job(
            lt.hubbard(14, periodic=True, interaction=10, targets={"N": 8, "Z": 0}), "--temperature 0", (-9.9450939597,)
        ),  # VarBench
        "nitrogen": Job(nitrogen, "--epsilon 1e-4", (-107.654122448,)),
        "nitrogen_sharp": Job(nitrogen, "--temperature 0 --sharp N", (-107.654122448,)),
        "xx40_sharp": Job(
            chain(40, anisotropy=0, targets={"Z": 10}), "--temperature 0.5 --sharp Z", (-45.101298065, -47.304104418)
        ),
        "chain40_sharp": Job(chain(40, targets={"Z": 10}), "--temperature 0.1 --sharp Z"),
        "bosons10_sharp": Job(
            lt.bose_hubbard(10, interaction=0.1, max_occupation=5, targets={"N": 10}),
            "--temperature 0 --sharp N",
            (-18.5873694219,),
        ),  # block2's tutorial
        "triangular4x4": Job(
            chain([4, 4], lattice="triangular", periodic=True, targets=_ZERO), "--temperature 0", (-34.2220596701,)
        ),  # VarBench, as are the next two
        "kagome2x3": Job(
            chain([2, 3], lattice="kagome", periodic=True, targets=_ZERO), "--temperature 0", (-32.1930830942,)
        ),
        "ground6x6_frustrated": Job(frustrated([6, 6]), "--temperature 0 --accuracy 5e-4", (-67.921,)),
        "ground8x8_frustrated": Job(frustrated([8, 8]), "--temperature 0"),
        "ground8x8_frustrated_two_cores": Job(frustrated([8, 8]), "--temperature 0 --time-limit 500 --threads 2"),
        "grid6x6_frustrated": Job(frustrated([6, 6]), "--temperature 1 --max-bond 4400 --threads 2"),
        "hubbard4x4": Job(
            lt.hubbard([4, 4], periodic=True, interaction=4, targets={"N": 10}), "--temperature 0", (-19.5809375254,)
        ),
        "ground6x6": Job(chain([6, 6], targets=_ZERO), "--temperature 0", (-86.9071441700,)),
        "infinite": Job(
            endless(targets=_ZERO | {"Z": 0.28547370}), "--temperature 1 --accuracy 1e-7", (-1.33225334, -1.55742340)
        ),
        **{
            name: Job(endless(targets=_ZERO | {"Z": 0.1200359}), flags, (-1.7100159, -1.7117819))
            for name, flags in (
                ("infinite_cold", "--temperature 0.1"),
                ("infinite_cold_precise", "--temperature 0.1 --accuracy 1e-6"),
                ("infinite_curve", curve),
            )
        },
        "infinite_ground": Job(endless(targets=_ZERO), _GROUND, (1 - 4 * np.log(2),)),
        "infinite_hubbard": Job(
            lt.hubbard(["infinite"], interaction=4, targets={"N": 1}), "--temperature 0", (-0.5737293679,)
        ),
        "chain100_curve": Job(chain(100, targets=_ONE), curve),
        "correlators24": Job(_correlators(24), "--temperature 1"),
        "correlators100": Job(_correlators(100), "--temperature 1"),
        "quimb_chain100": Job(chain(100, targets=_ONE), "--temperature 0.1 --backend quimb"),
        "quimb_chain32": Job(
            chain(32, targets={"X": 3, "Y": 0, "Z": 3}), "--temperature 0.25 --backend quimb", (-53.60786, -53.90677)
        ),  # TDVP at bond 160, good to 1e-4
        "quimb_xx100": Job(
            chain(100, anisotropy=0, targets={"Z": 30}),
            "--temperature 0.1 --backend quimb",
            (-112.703401027, -113.000330913),
        ),
        "quimb_ising64": Job(ising, "--temperature 0.5 --backend quimb", (-45.8591704, -50.5005002)),
        "quimb_ground100": Job(chain(100, targets=_ONE), "--temperature 0 --backend quimb", (-176.396575973,)),
        "lattice8x8": _lattice([8, 8], 6.601, 4, 3e-3, -85.42),
        "lattice8x8_cold": _lattice([8, 8], 6.020, 2, 2e-2, -133.24),
        "lattice8x8_rough": _lattice([8, 8], 6.601, 4, 1e-2, -85.42),
        "lattice16x16": _lattice([16, 16], 25.169, 4, 1e-2, -363.85),
        "lattice4x4x4": _lattice([4, 4, 4], 4.6614, 8, 1e-2, -57.06),
        "exact6": Job(
            chain(6, next_nearest=0.5, targets=_ONE), "--temperature 0.25", (-7.493583866, -7.656692284)
        ),  # diagonalisation
        "exact14": Job(chain(14, targets=_ONE), "--temperature 0.25 --backend exact"),
        "exact4x4_curve": Job(frustrated([4, 4]), f"{_curve(4, 0.25)} --backend exact --threads 1", (-28.443435474,)),
        "exact3x6": Job(frustrated([3, 6], periodic=True), "--temperature 1 --backend exact --threads 1"),
        "exact_ring_of_3_halves": Job(
            chain(8, spin=1.5, periodic=True, targets=_ONE), "--temperature 1 --backend exact --threads 1"
        ),
        "lanczos4x6": Job(frustrated([4, 6]), "--temperatures 4,1,0.25 --backend lanczos"),
        "lanczos_kagome24": Job(
            chain([2, 4], lattice="kagome", periodic=True, targets=_ZERO), f"{_curve(4, 0.2)} --backend lanczos"
        ),
        "lanczos_ions21": Job(_ions(21), "--energy -22 --backend lanczos"),
        "lanczos26": Job(chain(26, periodic=True, targets=_ONE), "--temperature 2 --backend lanczos"),
        **{
            f"qmc{name}": Job(
                chain(shape, periodic=periodic, targets={"X": 0.6 * target, "Y": 0, "Z": 0.8 * target}),
                f"{flags} --backend qmc --threads {1 + name.endswith('two_cores')}",
                reference,
            )
            for name, shape, periodic, target, flags, reference in _SAMPLED
        },
        "hqc6": Job(
            chain(6, next_nearest=0.5, targets=_ONE), "--temperature 0.25 --backend hqc --seed 0", (-7.493583866,)
        ),
        "hqc_hessian": Job(
            chain([2, 2], next_nearest=0.5, targets=_ONE),
            "--temperature 0.25 --backend hqc --seed 0 --method newton --max-iterations 1 --hessian-shots 1e7 "
            "--initial-mu 1,0,1",
        ),
        "tn20": Job(chain(20, targets=_ONE), "--temperature 0.5 --accuracy 1e-6"),
        "hqc20": Job(chain(20, targets=_ONE), "--temperature 0.5 --backend hqc --seed 0"),
        "hqc_compiled30": Job(chain(30, targets=_ONE), "--temperature 4 --backend hqc --preparation compiled --seed 0"),
        "hqc_dissipative4": Job(
            chain(4, targets=_ONE), "--temperature 2 --backend hqc --preparation dissipative --seed 0 --shots 1e5"
        ),
        **{
            name: Job(
                lt.stabilizer_problem("surface", distance=5, targets={"X": 0.2, "Y": 0, "Z": 0.5}),
                f"--temperature 0.5 --backend hqc --seed 0 {flags}",
            )
            for name, flags in (("hqc_surface5", ""), ("hqc_surface5_noisy", "--noise 0.001 --mitigate"))
        },
        "surface31": Job(
            lt.stabilizer_problem("surface", distance=31, targets={"X": 0.2, "Y": 0, "Z": 0.5}), "--temperature 0.25"
        ),
        "refuse_exact30": Job(chain(30, targets=_ONE), "--temperature 1 --backend exact"),
        "help": Job(chain(2), "--help"),
    }


def measure(job: Job, path: Path) -> dict[str, Any]:
    lt.save(job.problem, path)
    flags = job.flags if "--threads" in job.flags or "lanczos" in job.flags else f"{job.flags} --threads 1"
    command = [_COMMAND, "solve", str(path), "--json", "--quiet", *flags.split()]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | job.environment) as process:
        assert process.stdout is not None
        text = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    row = {
        "flags": flags,
        "exit": os.waitstatus_to_exitcode(status),
        "wall_seconds": time.perf_counter() - began,
        "memory_mb": usage.ru_maxrss / 1024,
    }
    if not text.startswith(b"{"):
        return row
    result = json.loads(text)
    row |= {
        "backend": result["backend"],
        "solve_seconds": result["seconds"],
        "bond": result["details"].get("bond"),
        "energy": f"{result['energy']:.8f}",
    }
    row |= {f"{key}_error": result["errors"][key] for key in ("energy", "free_energy")}
    row |= {key: f"{value:.6g}" for key, value in result["details"].items() if key.startswith("extrapolated_energy")}
    return row | {
        f"{key}_true_error": result[key] - value
        for key, value in zip(("energy", "free_energy"), job.reference, strict=False)
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        jobs = _jobs(scratch)
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(jobs)}")
        names = parser.parse_args().names or list(jobs)
        measure(Job(lt.heisenberg(8, targets=_ONE), "--temperature 1"), Path(scratch) / "problem.json")  # compiles
        for name in names:
            row = {"job": name, **measure(jobs[name], Path(scratch) / "problem.json")}
            print(
                *(f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}" for key, value in row.items()),
                flush=True,
            )
            update_table("benchmarks", [row], "job")


if __name__ == "__main__":
    main()
