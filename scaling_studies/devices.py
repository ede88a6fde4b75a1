"""hqc with circuits made of gates. Each study writes a table, and most a figure, to results/."""

from __future__ import annotations

import argparse
import itertools
from typing import Any

import numpy as np

import lmpw_tn as lt
from lmpw_tn.studies.figures import figure

from .beyond import Rows, lines, run
from .output import result_path, write_table

_TARGETS = {"X": 1, "Y": 0, "Z": 1}
_SEEDS = range(5)


def _hybrid(problem: lt.Problem, temperature: float, **options: Any) -> lt.Result:
    return lt.solve(problem, temperature=temperature, backend="hqc", **{"seed": 0, "threads": 1} | options)


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def bias() -> None:
    """Each circuit at the true μ, without shots: its own state against the thermal one."""
    cases = [("dissipative", 4, temperature, (2, 3, 6, 12, 24, 48)) for temperature in (2, 0.5)]
    cases += [("compiled", 8, temperature, (3, 5, 7, 9)) for temperature in (4, 1)]
    rows = []
    for name, sites, temperature, depths in cases:
        problem = lt.heisenberg(sites, targets=_TARGETS)
        exact = lt.solve(problem, temperature=temperature, backend="exact")
        for layers in depths:
            found = _hybrid(
                problem, temperature, preparation=name, layers=layers, initial_mu=exact.mu, max_iterations=0
            )
            row = {"preparation": name, "sites": sites, "temperature": temperature, "layers": layers}
            row |= {key: found.details[key] for key in ("cx", "depth")}
            row["distance"] = float(
                np.abs(np.linalg.eigvalsh(found.state.to_numpy() - exact.state.to_numpy())).sum() / 2
            )
            rows.append(row | {"energy_bias": abs(found.state.expectation(problem.hamiltonian) / exact.energy - 1)})
    write_table("bias", rows, 3)
    with figure(result_path("bias.png"), 2, "Heisenberg chains with targets (1, 0, 1)", width=5.2) as axes:
        labels = {"distance": "trace distance from the thermal state", "energy_bias": "relative bias of the energy"}
        for panel, (key, ylabel) in zip(axes, labels.items(), strict=True):
            lines(panel, rows, "cx", key, "{preparation}, {sites} sites, T = {temperature:g}")
            panel.set(xscale="log", yscale="log", xlabel="CX gates", ylabel=ylabel)
        axes[1].legend(fontsize="small", loc="lower left")


def mitigation() -> None:
    from qiskit_aer.primitives import SamplerV2
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

    devices = {
        "noise 0.005": (3, {"noise": 0.005}),
        "FakeManilaV2": (2, {"sampler": SamplerV2.from_backend(FakeManilaV2())}),
        "FakeGuadalupeV2, compiled": (
            3,
            {"sampler": SamplerV2.from_backend(FakeGuadalupeV2()), "preparation": "compiled", "layers": 5},
        ),
    }
    rows = []
    for (name, (sites, options)), flag in itertools.product(devices.items(), (False, True)):
        problem = lt.heisenberg(sites, targets=_TARGETS if sites > 2 else {"X": 0.5, "Y": 0, "Z": 0.5})
        truth = lt.solve(problem, temperature=1).energy
        found = [_hybrid(problem, 1, shots=50_000, mitigate=flag, seed=seed, **options) for seed in _SEEDS]
        misses = [result.energy - truth for result in found]
        row = {"device": name, "sites": sites, "mitigate": flag, "cx": found[0].details["cx"], "energy": truth}
        row |= {"bias": float(np.mean(misses)), "bias_error": float(np.std(misses, ddof=1) / len(misses) ** 0.5)}
        rows.append(row | {"reported_error": _rms([result.errors["energy"] for result in found])})
    write_table("mitigation", rows, 3)


def shots() -> None:
    """What `auto` spends, over 20 seeds."""
    problems = {
        "chain of 8": (lt.heisenberg(8, targets=_TARGETS), 0.5),
        "chain of 4": (lt.heisenberg(4, targets=_TARGETS), 1),
        "2×2, λ = 0.5": (lt.heisenberg([2, 2], next_nearest=0.5, targets=_TARGETS), 0.25),
        "five-qubit code": (lt.stabilizer_problem("five-qubit", targets={"X": 0.2, "Y": 0, "Z": 0.5}), 0.25),
        "Ising chain of 4": (lt.Problem("- Z0 Z1 - Z1 Z2 - Z2 Z3", {"X": "X0 + X1 + X2 + X3"}, {"X": 2}), 0.3),
    }
    rows = []
    for name, (problem, temperature) in problems.items():
        truth = lt.solve(problem, temperature=temperature, backend="exact").energy
        found = [_hybrid(problem, temperature, seed=seed) for seed in range(20)]
        row = {"problem": name, "temperature": temperature, "converged": sum(result.converged for result in found)}
        row |= {"shots": round(np.mean([r.shots for r in found])), "most_shots": max(r.shots for r in found)}
        row |= {"true_error": _rms([r.energy - truth for r in found])}
        rows.append(row | {"reported_error": _rms([r.errors["energy"] for r in found])})
    write_table("shots", rows, 3)


def samples_for_mu() -> None:
    """How many shots of hqc, and how many sweeps of qmc, give μ to 0.01. Both errors fall as the root of that number.

    The errors are true ones, over 20 seeds. All sweeps count that qmc keeps, also those that serve its free energy.
    """
    problems = {
        "chain of 4": (lt.heisenberg(4, targets=_TARGETS), 1),
        "chain of 8": (lt.heisenberg(8, targets=_TARGETS), 0.5),
        "2×3": (lt.heisenberg([2, 3], targets=_TARGETS), 1),
        "Ising chain of 4": (lt.Problem("- Z0 Z1 - Z1 Z2 - Z2 Z3", {"X": "X0 + X1 + X2 + X3"}, {"X": 2}), 0.3),
    }
    rows = []
    for name, (problem, temperature) in problems.items():
        truth, row = lt.solve(problem, temperature=temperature, backend="exact").mu, {"problem": name}
        for backend, options in (("hqc", {}), ("qmc", {"accuracy": 1e-2})):
            settings = {"temperature": temperature, "backend": backend, "threads": 1} | options
            found = [lt.solve(problem, seed=seed, **settings) for seed in range(20)]
            error = _rms([np.linalg.norm([result.mu[own] - truth[own] for own in truth]) for result in found])
            spent = float(np.mean([result.shots or result.details["cooling_sweeps"] for result in found]))
            row |= {
                f"{backend}_samples": spent,
                f"{backend}_error": error,
                f"{backend}_needs": spent * (error / 0.01) ** 2,
            }
        rows.append(row | {"temperature": temperature})
    write_table("samples_for_mu", rows, 3)


def _against_reference(rows: Rows, reference: dict[str, Any]) -> dict[str, Any]:
    sites = reference["sites"]
    return {
        "true_error": _rms([row["energy"] - reference["energy"] for row in rows]) / sites,
        "reported_error": _rms([row["errors.energy"] for row in rows]) / sites,
        "seconds": float(np.mean([row["seconds"] for row in rows])),
    }


def hqc_against_tn() -> None:
    """Both reach about 1e-2 per site, and are judged by a far finer tn run."""
    networks, hybrids, rows = run("hqc_against_tn_reference", timed=True), run("hqc_against_tn", timed=True), []
    for sites, group in itertools.groupby(hybrids, lambda row: row["sites"]):
        own, (rough, fine) = list(group), [row for row in networks if row["sites"] == sites]
        row = {"sites": sites, "shots": round(np.mean([row["shots"] for row in own]))}
        row |= {key: own[0][f"details.{key}"] for key in ("qubits", "cx", "depth")}
        for name, found in (("hqc", own), ("tn", [rough])):
            row |= {f"{name}_{key}": value for key, value in _against_reference(found, fine).items()}
        rows.append(row)
    write_table("hqc_against_tn", rows, 3)
    errors = {f"{name}_{kind}_error": f"{name}, {kind}" for name in ("hqc", "tn") for kind in ("true", "reported")}
    panels = {
        "error in the energy per site": errors,
        "cost of hqc": {"shots": "shots in a solve", "cx": "CX in a shot", "depth": "depth"},
        "time (s)": {"hqc_seconds": "hqc, with its fit and its simulation", "tn_seconds": "tn"},
    }
    title = "Heisenberg chain at T = 4: hqc on compiled circuits, over five seeds, against tn at accuracy 10⁻²"
    with figure(result_path("hqc_against_tn.png"), 3, title) as axes:
        for panel, (ylabel, columns) in zip(axes, panels.items(), strict=True):
            for column, label in columns.items():
                lines(panel, rows, "sites", column, label, "s--" if "reported" in column else "o-")
            panel.set(yscale="log", xlabel="sites n", ylabel=ylabel, xticks=[row["sites"] for row in rows])
            panel.legend(fontsize="small")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (bias, mitigation, shots, samples_for_mu, hqc_against_tn)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=studies)
    for chosen in parser.parse_args().names:
        studies[chosen]()
