"""Monte Carlo against diagonalisation, closed forms and published values. Each is allowed five standard errors."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.core.options import Options
from lmpw_tn.pipeline.routing import make_engine
from lmpw_tn.support import costs
from lmpw_tn.support.run import SILENT
from scaling_studies.validate_cut_short import cut_short

from ..reference import TARGETS, total

LADDER = lt.heisenberg([2, 3], targets=TARGETS)
RING = "- Z0 Z1 - Z1 Z2 - Z2 Z3 - Z0 Z3"
SPINS = {letter: total(letter, 4) for letter in "XZ"}
MODELS = {
    "isotropic": LADDER,
    "in a field": lt.heisenberg(4, field=(0.5, 0, 0.2), targets={"X": 0, "Y": 1, "Z": 1}),
    "no targets": lt.heisenberg(4, field=(0.5, 0, 0.5)),
    "spin 1": lt.heisenberg(4, spin=1, coupling=0.4, anisotropy=0.5, single_ion=0.2, targets={"X": 0, "Z": 2}),
    "easy axis": lt.heisenberg(4, spin=[1, 0.5], coupling=-0.5, anisotropy=1.5, targets={"X": 1, "Y": 1, "Z": 1}),
    "bosons": lt.bose_hubbard(4, interaction=3, max_occupation=2, targets={"N": 3.3}),
    "ising": lt.Problem(RING, SPINS, {"X": 2, "Z": 0}),
    "frustrated ising": lt.Problem("Z0 Z1 + Z1 Z2 + Z0 Z2 + 0.5 Z2 Z3 + 0.3 Z1", SPINS, {"X": 2}),
    "classical, with a lone site": lt.Problem("- Z0 Z1 - Z1 Z2 - Z0 Z2", SPINS, {"Z": 2}),
    "target on bonds": lt.heisenberg(4, charges={"B": "Z0 Z1 + Z2 Z3"}, targets={"B": -0.5, "Z": 1}),
    "twisted": lt.Problem("X0 X1 + Y0 Y1 + X1 Y2 - Y1 X2 + X2 X3 + Y2 Y3 + 0.3 Z1 Z2", SPINS, {"Z": 1}),
}


@pytest.fixture(autouse=True)
def little_work_for_mu(monkeypatch):
    monkeypatch.setattr(costs, "LOOSE_WORK", 1e6)


def solve(problem, **options):
    return lt.solve(problem, **{"backend": "qmc", "accuracy": 1e-2, "threads": 1} | options)


def assert_near(value, error, truth, widest=np.inf):
    assert np.all(np.abs(value - np.asarray(truth)) <= 5 * np.asarray(error) + 1e-8) and np.max(error) <= widest


def assert_agrees(found, exact, keys=("energy", "free_energy", "entropy")):
    for key in keys:
        assert_near(found[key], found["errors"][key], exact[key])
    for name, mu in found["mu"].items():
        assert_near(mu, found["errors"]["mu"][name], exact["mu"][name], 0.2)


@pytest.mark.parametrize("name", MODELS)
def test_curves_and_states_agree_with_diagonalisation(name):
    problem = MODELS[name]
    found, exact = solve(problem, temperatures=[2, 1]), lt.solve(problem, temperatures=[2, 1], backend="exact")
    assert found.converged and found.details["error_kind"] == "standard" and found.details["equilibrated"]
    assert max(found.errors["energy"], found.errors["free_energy"]) <= 1e-2 * problem.energy_unit
    for row, truth in zip(found.curve, exact.curve, strict=True):
        assert_agrees(row, truth, ("energy", "free_energy", "entropy", "heat_capacity"))
        for a, b in ((a, b) for a in problem.names for b in problem.names):
            true, size = truth["susceptibility"][a][b], max(truth["susceptibility"][c][c] for c in (a, b))
            assert_near(row["susceptibility"][a][b], row["errors"]["susceptibility"][a][b], true, 0.3 * size)
    for charge, value in found.charges.items():
        assert_near(value, found.errors["charges"][charge], exact.charges[charge])
    assert found.state.expectation(problem.hamiltonian) == approx(found.energy)
    for text in ("Z0", "X1", "Z0 Z1", "X0 X1", "X0 X3", "Y0 Y2", "X0 Z3", "X0 Y2 - Y0 X2", "Z0 Z1 Z2 Z3"):
        assert_near(*found.state.estimate(text), exact.state.expectation(text), 0.5)
    k = [1.0, 2.0] if name == "isotropic" else 2.0
    for letter in "XZ":
        value, error = found.state.structure_factor(letter, k), found.state.structure_factor_errors(letter, k)
        assert_near(value, error, exact.state.structure_factor(letter, k), 0.5)


def test_a_lattice_that_no_other_backend_measures(tmp_path):
    """Its energy, −85.42(2) at |μ| = 1, is from an independent stochastic series expansion."""
    problem = lt.heisenberg([8, 8], targets={"X": 0.6 * 6.601, "Y": 0, "Z": 0.8 * 6.601})
    found = lt.solve(problem, temperature=4, accuracy=1e-2)
    assert found.backend == "qmc" and found.converged and found.details["bond"] == 0
    assert_near(found.energy, found.errors["energy"], -85.42, 0.64)
    assert_near(found.mu["X"], found.errors["mu"]["X"], 0.6, 0.05)
    state, across = found.state, {"first": "Y", "site": 27}
    rows = np.array([state.correlation(**across), state.correlation_errors(**across)])
    assert rows[0, 27] == approx(1) and rows[0, 28] < -5 * rows[1, 28]
    # Across the field, ⟨(ΣY)²⟩ = m coth(βμ) is a sum rule of any isotropic magnet.
    whole = state.structure_factor("Y", [0, 0]), state.structure_factor_errors("Y", [0, 0])
    assert_near(*whole, 6.601 / np.tanh(1 / 4) / 64, 0.05)
    lt.save(found, tmp_path / "r.npz")
    assert lt.load(tmp_path / "r.npz").state.correlation(**across) == approx(rows[0])
    assert "_stand_in" not in vars(state)


def test_a_dense_curve_is_smoothed_within_its_errors():
    listed = np.geomspace(6, 2, 16).tolist()
    found, exact = solve(LADDER, temperatures=listed, accuracy=2e-2), lt.solve(LADDER, temperatures=listed)
    assert found.converged and found.curve[-1]["energy"] == found.energy
    for row, truth in zip(found.curve, exact.curve, strict=True):
        assert_agrees(row, truth, ("energy", "free_energy", "entropy", "heat_capacity"))
        assert row["errors"]["energy"] <= 6 * 2e-2


@pytest.mark.parametrize(
    "options", [{"method": "nesterov"}, {"method": "plain-newton"}, {"method": "newton", "initial_mu": [1, 2, -1]}]
)
def test_the_methods_of_the_paper(options):
    found = solve(LADDER, temperature=1, **options)
    assert found.converged and found.iterations > 1
    assert_agrees(found.to_dict(), lt.solve(LADDER, temperature=1).to_dict())


def test_a_given_mu_along_another_axis():
    mu = np.array([1.0, 2, -1])
    found, exact = (lt.make_backend(LADDER, 1, backend=name, accuracy=1e-2).evaluate(mu) for name in ("qmc", "exact"))
    assert_near(found.energy, found.energy_error, exact.energy, 0.06)
    assert_near(found.charges, found.charge_errors, exact.charges, 0.06)
    assert_near(found.log_partition, found.log_partition_error, exact.log_partition, 0.06)


@pytest.mark.parametrize("energy", [-8, 4])
def test_an_energy_gives_its_temperature(energy):
    found, exact = solve(LADDER, energy=energy), lt.solve(LADDER, energy=energy)
    assert found.converged and found.errors["temperature"] < 0.05 * abs(exact.temperature)
    assert_agrees(found.to_dict(), exact.to_dict(), ("temperature", "free_energy", "entropy"))
    with pytest.raises(lt.InfeasibleError, match=r"the free energy at T = .* shows"):
        solve(LADDER, energy=5 * energy)


def test_an_epsilon_a_range_and_the_ground_state():
    low, high = (found := solve(LADDER, epsilon=0.5, accuracy=0.1)).ground_energy_bounds
    assert found.converged and high - low <= 0.5 and low - 0.1 < -10.200521668 < high + 0.1
    ranged = lt.heisenberg([2, 3], targets={"Z": {"min": 2}})
    assert_agrees(solve(ranged, temperature=1).to_dict(), lt.solve(ranged, temperature=1).to_dict())
    with pytest.raises(lt.InputError, match="needs a temperature above 0"):
        solve(LADDER, temperature=0)


@pytest.mark.parametrize(
    ("problem", "temperature"),
    [
        (lt.heisenberg(4, targets={"Z": 1}), 0.1),
        (lt.heisenberg(4, coupling=-1, anisotropy=3, targets={"Z": 1.5}), 0.3),
        (lt.heisenberg(4, field=(0, 0, 300), targets={"Z": 3.5}), 1),
    ],
    ids=["between two steps", "within a jump", "in a strong field"],
)
def test_hard_places_of_the_magnetisation_curve(problem, temperature):
    found = solve(problem, temperature=temperature, accuracy=2e-2 * 3 / problem.energy_scale)
    assert found.converged
    assert_agrees(found.to_dict(), lt.solve(problem, temperature=temperature).to_dict())


def test_a_plateau_leaves_mu_and_the_transverse_response_open():
    problem = lt.heisenberg(4, targets={"X": 0, "Y": 0, "Z": 4 - 1e-7})
    found, exact = solve(problem, temperatures=[0.3]), lt.solve(problem, temperatures=[0.3])
    assert abs(found.mu["Z"] - exact.mu["Z"]) < found.errors["mu"]["Z"] and "poorly determined" in found.messages[0]
    across = [row["susceptibility"]["X"]["X"] for row in (found.curve[0], found.curve[0]["errors"], exact.curve[0])]
    assert_near(*across)


def test_chains_that_stay_in_different_phases_say_so(monkeypatch):
    """In this Blume–Capel model the ordered phase is stable, but a cooling ends in the empty one."""
    monkeypatch.setattr(costs, "PATIENCE", 1e7)
    bonds = {(i, j) for (i, _), (j, _) in lt.heisenberg([6, 6], periodic=True).hamiltonian.terms}
    terms = [f"- 0.25 Z{i} Z{j}" for i, j in sorted(bonds)] + [f"+ 0.4985 Z{j} Z{j}" for j in range(36)]
    found = solve(lt.Problem(" ".join(terms), dimension=3), temperature=0.15, accuracy=3e-2)
    assert not found.converged and not found.details["equilibrated"] and "have not mixed" in found.messages[0]


def test_results_cut_short_are_honest_and_resume_to_the_same_digits(tmp_path):
    options, exact = {"temperature": 1, "backend": "qmc", "accuracy": 1e-2, "seed": 3}, lt.solve(LADDER, temperature=1)
    whole = lt.solve(LADDER, threads=2, **options)
    for reports in (8, 20, 10**9):
        found, ended = cut_short(LADDER, reports, checkpoint=tmp_path / "work.npz", **options)
        assert found.converged == ended and (reports > 8 or any("reached only T" in text for text in found.messages))
        for key in ("energy", "free_energy", "entropy"):
            assert_near(getattr(found, key), found.errors[key], getattr(exact, key))
        assert_near(*found.state.estimate("Z0 Z1"), exact.state.expectation("Z0 Z1"))
    assert ended and (found.energy, found.free_energy, found.mu) == (whole.energy, whole.free_energy, whole.mu)
    assert lt.solve(LADDER, **options | {"seed": 4}).energy != whole.energy


def test_an_accuracy_that_would_take_days_is_not_begun():
    found = solve(LADDER, temperature=1, accuracy=1e-7)
    assert not found.converged and "hours of one core" in found.messages[0]


@pytest.mark.parametrize(
    ("shape", "model", "options", "wanted"),
    [
        ([16, 16], {}, {"temperature": 1}, "qmc"),
        ([10, 10], {}, {"epsilon": 0.1}, "qmc"),
        ([12, 12], {"next_nearest": 0.5}, {"temperature": 8, "accuracy": 1e-2}, "quimb"),
        ([6, 6], {}, {"temperature": 0}, "tn"),
        ([4, 8], {}, {"temperature": 1, "max_bond": 200}, "tn"),
        (300, {}, {"temperature": 0.1}, "tn"),
        ([2, 3], {}, {"temperature": 1}, "exact"),
    ],
)
def test_when_auto_picks_it(shape, model, options, wanted):
    assert make_engine(lt.heisenberg(shape, targets=TARGETS, **model), Options(**options), SILENT).name == wanted


def test_damaged_world_lines_are_refused(tmp_path):
    found = solve(LADDER, temperature=1, accuracy=0.1)
    packed = found.state.pack()
    packed["chains"]["lines"][0][0] = packed["chains"]["lines"][0][0] + 7
    with pytest.raises(lt.InputError, match="damaged"):
        type(found.state).unpack(packed)
