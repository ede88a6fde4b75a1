"""The motion of product states and of solved states, and the thermal state that a product state sets."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm, logm
from scipy.special import j0

import lmpw_tn as lt
from lmpw_tn.tn.dynamics import chain_dynamics
from scaling_studies import validate_dynamics
from scaling_studies.motions import FreeChain

from ..reference import gibbs, hermitian, total

BACKENDS = ["exact", "lanczos", "tn"]
PROBLEM_FILE = (
    'initial = "+z -z"\ntimes = "0, 0.25, ..., 2"\n[model]\nkind = "heisenberg"\nshape = 12\n[charges]\nm = "Z5"'
)


def is_within(found, name, true):
    return np.all(np.abs(found.charges[name] - true) <= found.errors["charges"][name] + 1e-12)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_product_state_moves_as_the_dense_exponential_says(backend):
    """The times come in any order, and H is complex."""
    charges = {"a": "Y0 + 2", "b": "X1 Z4", "Z": total("Z", 5)}
    problem = lt.Problem(lt.heisenberg(5).hamiltonian + lt.Problem("X0 Y4 - Y0 X4").hamiltonian, charges)
    start, times = (
        np.kron(np.kron([1, 1], [1, -1j]), np.kron([0, 1], np.kron([1, 1], [1, -1j]))) / 4,
        [0.7, -0.4, 0, 0.2],
    )
    found = lt.evolve(problem, "+x -y 1", times, [3, 1], backend=backend)
    vectors = np.array([expm(-1j * time * problem.hamiltonian.to_numpy()) @ start for time in times])
    for name, charge in problem.charges.items():
        assert is_within(found, name, np.einsum("ta,ab,tb->t", vectors.conj(), charge.to_numpy(), vectors).real)
    tensors = vectors.reshape(-1, *[2] * 5)
    reduced = np.einsum("tabcde,tafcge->tdbgf", tensors, tensors.conj()).reshape(-1, 4, 4)
    assert found.converged and found.backend == backend
    assert np.all(np.abs(found.reduced - reduced) <= found.errors["reduced"] + 1e-12)


def test_the_neel_state_melts_as_a_bessel_function():
    chain, times = FreeChain(np.ones(199), np.zeros(200)), np.linspace(0, 0.8, 5)
    found = lt.evolve(lt.Problem(chain.text, {"m": "0.5 Z100 - 0.5 Z101", "end": "Z199"}), "+z -z", times)
    assert found.converged and found.backend == "tn" and is_within(found, "m", j0(8 * times))
    assert is_within(found, "end", chain.profiles(np.diag(np.arange(200) % 2), times)[:, -1])


@pytest.mark.parametrize(
    ("problem", "initial"),
    [
        (lt.heisenberg(50, anisotropy=2, charges={"a": "X20 X22", "b": total("Y", 50, -1)}), "+x +y -z"),
        (lt.heisenberg([2, 30], charges={"a": "Z14 Z45", "b": "Z29"}), ["+z"] * 12 + ["-z"] * 48),
        (lt.hubbard(40, interaction=2, charges={"a": "c^20u c21u + c^21u c20u", "b": "n39"}), "3 +z 0"),
    ],
)
def test_a_shortened_chain_moves_as_the_whole_one(problem, initial, monkeypatch):
    job, lengths, shortened = (problem, initial, [0.1], [19, 18]), [], chain_dynamics.shortened

    def noted(*arguments):
        lengths.append(((found := shortened(*arguments)) or [problem.hamiltonian])[0].sites)
        return found

    monkeypatch.setattr(chain_dynamics, "shortened", noted)
    short = lt.evolve(*job, accuracy=1e-2)
    monkeypatch.setattr(chain_dynamics, "shortened", lambda *_: None)
    whole = lt.evolve(*job, accuracy=1e-3)
    assert min(lengths) < problem.sites and all(is_within(short, name, whole.charges[name]) for name in "ab")
    assert np.all(np.abs(short.reduced - whole.reduced) <= short.errors["reduced"])


@pytest.mark.parametrize("index", [6, 8, 9, 12, 17, 23, 34, 36])
def test_quick_part_of_the_validation_set(index):
    row = validate_dynamics.check(3, index)
    assert row["ratio"] <= (5 if row["backend"] == "lanczos" else 1)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_quench_from_the_file_of_a_solved_state(backend, tmp_path):
    before, after = lt.heisenberg(4, targets={"X": 1}), lt.Problem("Z0 Z1 + Z1 Z2 + Z2 Z3 + X0", {"a": "Y0 Z1"})
    solved = lt.solve(before, temperature=1, backend=backend, output=tmp_path / "warm.json")
    found, turn = lt.evolve(after, tmp_path / "warm.json", [0.6]), expm(-0.6j * after.hamiltonian.to_numpy())
    true = turn @ lt.solve(before, temperature=1, backend="exact").state.to_numpy() @ turn.conj().T
    assert (
        abs(found.charges["a"][0] - np.trace(true @ after.charges["a"].to_numpy()))
        < 3 * found.errors["charges"]["a"][0]
    )
    assert lt.evolve(after, solved, [0.6]).charges["a"] == approx(found.charges["a"], abs=1e-3)


def test_entanglement_ends_a_run_and_the_command_says_when(lmpw, tmp_path):
    (file := tmp_path / "neel.toml").write_text(PROBLEM_FILE)
    status, text, messages = lmpw("evolve", file, "--max-bond", 16, "--json")
    found, true = json.loads(text), lt.evolve(lt.load_problem(file)[0], "+z -z", np.linspace(0, 2, 9))
    assert (
        status == 1 and 0 < found["accurate_until"] < 2 and f"holds up to t = {found['accurate_until']:g}" in messages
    )
    assert np.all(np.abs(found["charges"]["m"] - true.charges["m"]) <= np.add(found["errors"]["charges"]["m"], 1e-8))


@pytest.mark.parametrize("name", ["motion.json", "motion.npz"])
def test_an_evolution_is_saved_loaded_and_drawn(name, lmpw, tmp_path):
    (file := tmp_path / "neel.toml").write_text(PROBLEM_FILE.replace("12", "6"))
    status, text, _ = lmpw("evolve", file, "--sites", "2,3", "--output", tmp_path / name, "--plot", tmp_path / "m.png")
    loaded, again = lt.load(tmp_path / name), lt.evolve(lt.load_problem(file)[0], "up down", "0 .25 ... 2", [2, 3])
    assert status == 0 and "⟨m⟩" in text and (tmp_path / "m.png").stat().st_size and len(loaded.plot().axes) == 2
    assert loaded.reduced == approx(again.reduced) and loaded.charges["m"] == approx(again.charges["m"])


@pytest.mark.parametrize("backend", ["lanczos", "tn"])
def test_an_interrupted_evolution_has_true_errors_and_resumes(backend, tmp_path):
    problem, times = lt.heisenberg(8, charges={"m": "Z3"}), np.linspace(0, 1, 70)
    options, reports = {"backend": backend, "accuracy": 1e-2, "checkpoint": tmp_path / "work.npz"}, []
    true, fresh, resumed = lt.evolve(problem, "+z -z", times).charges["m"], [], []
    lt.evolve(problem, "+z -z", times, progress=lambda *own: fresh.append(own), **options | {"checkpoint": None})

    def interrupt(*report):
        reports.append(report)
        if len(reports) > 0.8 * len(fresh):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        lt.evolve(problem, "+z -z", times, progress=interrupt, **options)
    assert not stop.value.result.converged and is_within(stop.value.result, "m", true)
    found = lt.evolve(problem, "+z -z", times, progress=lambda *own: resumed.append(own), **options)
    assert found.converged and is_within(found, "m", true) and len(resumed) < 0.8 * len(fresh)
    with pytest.raises(lt.InputError, match="checkpoint"):
        lt.evolve(problem, "+x", times, **options)


def test_a_time_limit_gives_a_result_with_true_errors():
    problem, times = lt.heisenberg(14, charges={"m": "Z3"}), np.linspace(0, 2, 5)
    found = lt.evolve(problem, "+z -z", times, backend="tn", time_limit=1e-6)
    assert not found.converged and "time limit" in found.messages[0]
    assert is_within(found, "m", lt.evolve(problem, "+z -z", times).charges["m"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": "+q"}, "neither a direction nor a level"),
        ({"initial": "2"}, "no level 2"),
        ({"initial": "+z " * 5}, "lists 5 sites"),
        ({"initial": lt.solve(lt.heisenberg(2), temperature=1)}, "has 2 sites"),
        ({"times": []}, "empty"),
        ({"times": [1j]}, "real numbers"),
        ({"times": "0, 0.3, ..., 1"}, "do not end on 1"),
        ({"times": "0, 1e-9, ..., 1"}, "over the limit"),
        ({"sites": [4]}, "out of range"),
        ({"backend": "qmc"}, "not possible on the backend qmc"),
        ({"problem": lt.heisenberg("infinite")}, "finite system"),
        ({"problem": lt.heisenberg(27, charges={"m": "Z0"}), "backend": "lanczos"}, "over the limit"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(lt.LmpwError, match=message):
        lt.evolve(**{"problem": lt.heisenberg(4), "initial": "+z -z", "times": [1]} | changes)


def test_initial_sets_the_energy_and_the_conserved_targets():
    problem = lt.heisenberg(6, charges={"m": "Z0"}, targets={"Y": 0.5})
    result = lt.solve(problem, initial="+x -x +z")
    assert result.converged and result.energy == approx(-2, abs=1e-6) and result.mu["m"] == 0
    assert [result.charges[name] for name in "XYZ"] == approx([0, 0.5, 2], abs=1e-6)


def test_initial_on_an_infinite_chain_is_per_site():
    result = lt.solve(lt.heisenberg("infinite"), initial="+z -z +x -x +x", accuracy=1e-2)
    assert result.energy == approx(-0.6, abs=1e-2) and result.charges["X"] == approx(0.2, abs=1e-2)


def test_the_relative_entropy_is_that_of_matrix_logarithms():
    rng = np.random.default_rng(0)
    a, b = (gibbs(hermitian(rng, 4), 3) for _ in range(2))
    assert lt.relative_entropy([a, b], b) == approx([np.trace(a @ (logm(a) - logm(b))).real, 0], abs=1e-12)
    assert lt.relative_entropy(a, np.diag([1, 0, 0, 0])) == np.inf
    with pytest.raises(lt.InputError, match="trace 1"):
        lt.relative_entropy(2 * a, b)
