"""Files of format 1, and of later ones in their folders. Every release must open them whole. Never regenerate them."""

import shutil

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import ROOT, TABLE, TARGETS, total

STORED = ROOT / "tests" / "stored"


RESULTS = ["dense.json", "spin_one.npz", "chain.npz", "mixture.npz", "stabilizer.npz"]
RESULTS += ["format2/mixture.npz", "format2/stabilizer.npz", "format2/mpo.npz", "format2/pepo.npz"]
RESULTS += [f"format3/{name}.npz" for name in ("electrons", "mixed", "bosons", "molecule")]
RESULTS += ["format4/mirrored.npz", "format5/chain.npz", "format6/lanczos.npz", "format6/spectral.npz"]
RESULTS += ["format7/qmc.npz", "format7/multiplets.npz", "format8/fitted.npz"]
STAGGERED = {"charges": {"S": total("Z", 6, -1)}, "targets": {"S": 2}}
INTERRUPTED = {
    "hull": ({"targets": TARGETS}, {"temperature": 0}),
    "planes": (STAGGERED, {"temperature": 0}),
    "general": (STAGGERED, {"temperature": 1, "accuracy": 1e-2}),
    "steered": ({"targets": TARGETS}, {"temperatures": [1, 0.25], "accuracy": 1e-3}),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_open_with_their_states(name, tmp_path):
    result = lt.load(STORED / name)
    lt.save(lt.Result(**result.to_dict()), tmp_path / "again.json")
    problem, _ = lt.load_problem(tmp_path / "again.json")
    assert result.state.expectation(problem.hamiltonian) == approx(result.energy, abs=1e-9)
    assert {name: result.state.expectation(q) for name, q in problem.charges.items()} == approx(
        result.charges, abs=1e-9
    )


@pytest.mark.parametrize("temperature", [0, 1])
def test_infinite_chains_open_and_resume(temperature, tmp_path):
    stored = lt.load(STORED / "format3" / f"infinite_{temperature}.npz")
    assert stored.state.expectation("X0 X1 + Y0 Y1 + X1 X2 + Y1 Y2") == approx(2 * stored.energy, abs=1e-2)
    work = shutil.copy(STORED / "format3" / f"checkpoint_infinite_{temperature}.npz", tmp_path)
    problem = lt.heisenberg(["infinite"], anisotropy=0, targets={"Z": 0})
    result = lt.solve(problem, temperature=temperature, accuracy=1e-2, checkpoint=work)
    assert result.converged and result.energy == approx(stored.energy, abs=stored.errors["energy"])


def test_a_mirrored_cooling_resumes(tmp_path):
    work = shutil.copy(STORED / "format4" / "checkpoint_mirrored.npz", tmp_path)
    problem = lt.heisenberg(8, anisotropy=0.5, targets={"Z": 1})
    options, resumed, fresh = {"temperature": 0.3, "backend": "tn", "accuracy": 1e-3, "threads": 1}, [], []
    result = lt.solve(problem, checkpoint=work, progress=lambda *report: resumed.append(report), **options)
    assert result.converged and abs(result.energy - lt.solve(problem, temperature=0.3).energy) < result.errors["energy"]
    lt.solve(problem, progress=lambda *report: fresh.append(report), **options)
    assert len(resumed) < len(fresh) and any("earlier release" in text for text in result.messages)


@pytest.mark.parametrize(
    ("name", "shape", "options"),
    [("energy", 6, {"energy": -8}), ("ground", 6, {"temperature": 0}), ("infinite", "infinite", {"temperature": 1})],
)
def test_checkpoints_of_format_5_resume(name, shape, options, tmp_path):
    work = shutil.copy(STORED / "format5" / f"checkpoint_{name}.npz", tmp_path)
    problem, options = lt.heisenberg(shape, targets={"Z": 0.2}), options | {"backend": "tn", "accuracy": 1e-3}
    result, fresh = lt.solve(problem, checkpoint=work, **options), lt.solve(problem, **options)
    assert result.converged and abs(result.free_energy - fresh.free_energy) <= result.errors["free_energy"]


def test_the_vectors_of_lanczos_resume(tmp_path):
    work, problem = (
        shutil.copy(STORED / "format6" / "checkpoint_lanczos.npz", tmp_path),
        lt.heisenberg(8, targets=TARGETS),
    )
    result = lt.solve(problem, temperature=1, backend="lanczos", checkpoint=work)
    assert result.converged and abs(result.energy - lt.load(STORED / "format6" / "lanczos.npz").energy) < 1e-2


def test_the_chains_of_qmc_resume_and_measure(tmp_path):
    work, stored = (
        shutil.copy(STORED / "format7" / "checkpoint_qmc.npz", tmp_path),
        lt.load(STORED / "format7" / "qmc.npz"),
    )
    problem = lt.heisenberg(4, targets=TARGETS)
    result, exact = lt.solve(problem, checkpoint=work, **stored.options), lt.solve(problem, temperature=4)
    assert result.converged and abs(result.energy - exact.energy) < 5 * result.errors["energy"]
    value, error = stored.state.estimate("X0 X3")
    assert abs(value - exact.state.expectation("X0 X3")) < 5 * error < 0.2


def test_a_curve_with_a_free_charge_resumes(tmp_path):
    work = shutil.copy(STORED / "format8" / "checkpoint_curve.npz", tmp_path)
    hopping = " + ".join(f"{a}{j} {a}{j + 1}" for j in range(3) for a in "XY")
    problem = lt.Problem(f"{hopping} - 0.5 Z0 - 0.5 Z1 - 0.5 Z2 - 0.5 Z3", {"M": total("Z", 4)})
    row = lt.solve(problem, temperatures=[2, 1], backend="tn", accuracy=1e-3, checkpoint=work).curve[0]
    exact = lt.solve(problem, temperatures=[2, 1]).curve[0]["susceptibility"]["M"]["M"]
    assert abs(row["susceptibility"]["M"]["M"] - exact) <= row["errors"]["susceptibility"]["M"]["M"]


def test_evolutions_open_and_resume(tmp_path):
    problem = lt.heisenberg(6, charges={"m": "Z2"})
    true = lt.evolve(problem, "+z -z", [0, 0.5, 1], [2])
    for name in ("evolution.json", "evolution.npz"):
        assert lt.load(STORED / "format8" / name).reduced == approx(true.reduced, abs=1e-4)
    for backend, count in (("tn", 3), ("lanczos", 40)):
        work = shutil.copy(STORED / "format8" / f"checkpoint_evolve_{backend}.npz", tmp_path)
        found = lt.evolve(problem, "+z -z", np.linspace(0, 1, count), backend=backend, accuracy=1e-2, checkpoint=work)
        assert found.charges["m"][-1] == approx(true.charges["m"][-1], abs=1e-2)


@pytest.mark.parametrize("name", ["windows", "cluster"])
def test_certificates_still_hold(name):
    stored = lt.load(file := STORED / "format8" / f"certified_{name}.npz")
    assert lt.verify(file) == approx(stored.certified)


def test_a_bare_state_knows_its_hamiltonian():
    exact = lt.solve(lt.heisenberg(4, targets={"Z": 1}), temperature=1).state.time_correlation("X0", "X1", 1.0)[0]
    value, error = lt.load(STORED / "format8" / "state.npz").time_correlation("X0", "X1", 1.0)
    assert abs(value - exact) <= error < 1e-2


def test_a_circuit_opens_and_its_fit_resumes(tmp_path):
    stored, problem = lt.load(STORED / "format3" / "circuit.npz"), lt.heisenberg(2, targets={"Z": 0.5})
    assert stored.state.to_circuit().count_ops()["cx"] == stored.details["cx"]
    assert stored.state.expectation("Z0 + Z1") == approx(0.5, abs=0.05)
    work = shutil.copy(STORED / "format3" / "checkpoint_compiled.npz", tmp_path)
    result = lt.solve(problem, checkpoint=work, **stored.options)
    assert result.converged and result.mu == approx(stored.mu, abs=0.1)


def test_the_qubits_of_electrons_open():
    assert lt.load(STORED / "format3" / "qubits.npz").state.profile("n") == approx([0.85, 0.85], abs=0.03)


@pytest.mark.parametrize(("name", "options"), [("tn", {"backend": "tn"}), ("nesterov", {"method": "nesterov"})])
def test_checkpoints_resume(name, options, tmp_path):
    work = shutil.copy(STORED / f"checkpoint_{name}.npz", tmp_path)
    result = lt.solve(lt.heisenberg(4, next_nearest=0.5, targets=TARGETS), temperature=0.25, checkpoint=work, **options)
    assert result.converged and result.energy == approx(TABLE[1][2], abs=4e-4)


@pytest.mark.parametrize("name", ["hull", "planes", "general", *(f"format2/{name}" for name in INTERRUPTED)])
def test_interrupted_tensor_networks_resume(name, tmp_path):
    folder, _, name = name.rpartition("/")
    work = shutil.copy(STORED / folder / f"checkpoint_{name}.npz", tmp_path)
    keywords, options = INTERRUPTED[name]
    problem = lt.heisenberg(6, next_nearest=0.5, **keywords)
    result, exact = lt.solve(problem, backend="tn", checkpoint=work, **options), lt.solve(problem, **options)
    assert result.converged and abs(result.energy - exact.energy) <= result.errors["energy"] + 1e-9


@pytest.mark.parametrize("temperature", [0, 1])
def test_interrupted_sharp_charges_resume(temperature, tmp_path):
    work = shutil.copy(STORED / "format3" / f"checkpoint_sharp_{temperature}.npz", tmp_path)
    problem = lt.hubbard(3, interaction=4, targets={"N": 2, "X": 0.5})
    result = lt.solve(problem, temperature=temperature, sharp="N", backend="tn", accuracy=1e-2, checkpoint=work)
    exact = lt.solve(problem, temperature=temperature, sharp="N")
    assert result.converged and abs(result.energy - exact.energy) <= result.errors["energy"] + 1e-9


@pytest.mark.parametrize(
    ("name", "shape", "temperature", "accuracy"), [("mpo", 4, 1, 1e-3), ("pepo", [3, 4], 12, 3e-2)]
)
def test_interrupted_quimb_networks_resume(name, shape, temperature, accuracy, tmp_path):
    work = shutil.copy(STORED / "format2" / f"checkpoint_{name}.npz", tmp_path)
    problem = lt.heisenberg(shape, targets=TARGETS)
    result = lt.solve(problem, backend="quimb", temperature=temperature, accuracy=accuracy, checkpoint=work)
    exact = lt.solve(problem, backend="exact", temperature=temperature)
    assert result.converged and abs(result.energy - exact.energy) <= result.errors["energy"]


@pytest.mark.parametrize("folder", ["", "format2"])
def test_interrupted_sampling_resumes(folder, tmp_path):
    work, problem = shutil.copy(STORED / folder / "checkpoint_hqc.npz", tmp_path), lt.heisenberg(3, targets=TARGETS)
    result = lt.solve(problem, temperature=1, backend="hqc", seed=4, shots=2000, checkpoint=work)
    assert result.converged and result.lmpw_estimate == approx(lt.solve(problem, temperature=1).energy, abs=0.4)


def test_a_study_is_not_run_again(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    (case,) = (folder / "cases").iterdir()
    (row,) = lt.run_study(folder / "study.toml", folder)
    assert row["seconds"] == lt.load(case).seconds
