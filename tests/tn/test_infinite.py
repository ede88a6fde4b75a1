"""Infinite chains, against integrals, the Bethe ansatz and exact states. All values are per site."""

import json
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import lmpw_tn as lt
from scaling_studies.validation_infinite import classical_line, ising_line, xx_cells

from ..reference import ROOT
from ..written import checked, infinite_ising, on_bonds, on_sites

SLOW = pytest.mark.slow
CHAIN, ZERO = ["infinite"], {"X": 0, "Y": 0, "Z": 0}
# From Klümper's integral equations, at T = 1 and |μ| = 2.
MAGNETISATION, ENERGY, FREE_ENERGY = 0.28547370, -1.33225334, -1.55742340


def tilted():
    return lt.heisenberg(CHAIN, targets={"X": 0.6 * MAGNETISATION, "Y": 0, "Z": 0.8 * MAGNETISATION})


def assert_within(result, energy, free_energy=None, accuracy=1e-4):
    assert result.converged and abs(result.energy - energy) <= result.errors["energy"] + 1e-12 <= accuracy
    assert free_energy is None or abs(result.free_energy - free_energy) <= result.errors["free_energy"]


def test_non_commuting_targets_match_the_integral_equations(tmp_path):
    result = lt.solve(tilted(), temperature=1, accuracy=1e-6)
    assert_within(result, ENERGY, FREE_ENERGY, 1e-6)
    assert result.mu == approx({"X": 1.2, "Y": 0, "Z": 1.6}, abs=1e-5) and "per site" in str(result)
    lt.save(result, tmp_path / "r.json")
    state = lt.load(tmp_path / "r.json").state
    assert state.expectation("X700 X701 + Y700 Y701 + Z700 Z701") == approx(result.energy, abs=1e-10)
    assert state.profile("X") == approx(0.6 * MAGNETISATION, abs=1e-6)
    assert lt.load_problem(tmp_path / "r.json")[0].cell == 1


def test_the_exact_peaks_of_susceptibility_and_heat_capacity():
    hot, cold = lt.solve(lt.heisenberg(CHAIN, targets=ZERO), temperatures=[2.563404, 1.92114], accuracy=1e-6).curve
    assert abs(hot["susceptibility"]["Z"]["Z"] - 0.14692628) <= hot["errors"]["susceptibility"]["Z"]["Z"] < 1e-4
    assert abs(cold["heat_capacity"] - 0.34971212) <= cold["errors"]["heat_capacity"] < 1e-3


@pytest.mark.parametrize(("temperature", "unit"), [(0.5, 1), (0.5, 1e-21), pytest.param(0, 1e-21, marks=SLOW)])
def test_an_xx_chain_with_a_cell_in_any_units(temperature, unit):
    text = f"{unit} * (X0 X1 + Y0 Y1 + 0.5 (X1 X2 + Y1 Y2) + 0.3 Z0)"
    problem = lt.Problem(text, {"Q": "Z0 + Z1"}, {"Q": 0.37}, cell=2)
    result = lt.solve(problem, temperature=unit * temperature, accuracy=1e-3)
    truth = xx_cells(np.array([1, 0.5]), np.array([0.3, 0]), 0.37, temperature)
    assert result.converged and abs(result.energy - unit * truth.energy) <= result.errors["energy"] <= 1e-3 * unit
    assert abs(result.mu["Q"] - unit * truth.mu) <= result.errors["mu"]["Q"]


@pytest.mark.parametrize("temperature", [0.5, 0])
def test_an_ising_chain_whose_charge_is_not_conserved(temperature):
    result = lt.solve(lt.Problem("- Z0 Z1", {"X": "X0"}, {"X": 0.5}, cell=1), temperature=temperature)
    assert_within(result, *ising_line(0.5, temperature)[:2])


def test_local_quantities_of_free_fermions():
    result = lt.solve(lt.heisenberg(CHAIN, anisotropy=0, targets={"Z": 0}), temperature=1)
    hop = quad(lambda k: -np.cos(k) * np.tanh(2 * np.cos(k)), 0, np.pi)[0] / np.pi
    value, error = result.state.estimate("Z3 Z4")
    assert abs(value + hop**2) <= error < 2e-3
    assert result.state.reduced([3, 4])[1, 2] == approx(hop / 2, abs=1e-4)
    staggered = quad(lambda k: 1 + np.tanh(2 * np.cos(k)) ** 2, 0, np.pi)[0] / np.pi
    assert result.state.structure_factor("Z", np.pi) == approx(staggered, abs=1e-3)
    length = -np.pi / (2 * quad(lambda k: np.log(np.tanh(2 * np.cos(k))), 0, np.pi / 2)[0])
    assert abs(result.details["correlation_length"] - length) <= result.errors["correlation_length"] < 0.02


@pytest.mark.parametrize(
    ("problem", "energy", "accuracy"),
    [
        (lt.heisenberg(CHAIN, targets=ZERO), 1 - 4 * np.log(2), 1e-4),
        (lt.heisenberg(CHAIN, spin=1, targets=ZERO), 4 * -1.401484039, 1e-4),  # White and Huse
        pytest.param(lt.hubbard(CHAIN, interaction=4, targets={"N": 1}), -0.5737293679, 1e-3, marks=SLOW),  # Lieb, Wu
    ],
)
def test_published_ground_energies(problem, energy, accuracy):
    result = lt.solve(problem, temperature=0, accuracy=accuracy)
    assert_within(result, energy, None, 4 * accuracy)
    assert "that of these tensors" in str(result)


def test_dimers_have_twice_the_cell():
    result = lt.solve(lt.heisenberg(CHAIN, next_nearest=0.5, targets=ZERO), temperature=0)
    assert_within(result, -1.5)
    assert not result.details["mixed"]
    assert sorted(result.state.expectation(f"Z{j} Z{j + 1}") for j in (0, 1)) == approx([-1, 0], abs=1e-6)


@pytest.mark.parametrize(("target", "mixed"), [pytest.param(1 / 3, False, marks=pytest.mark.slow), (0.6, True)])
def test_a_plateau_of_period_three_and_the_jump_beyond_it(target, mixed):
    problem = lt.Problem("Z0 Z1 + 0.8 Z0 Z2", {"Z": "Z0"}, {"Z": target}, cell=1)
    result = lt.solve(problem, temperature=0)
    assert_within(result, classical_line(np.array([1, 0.8, 0]), target, 0).energy)
    # Any sum of the three shifts of ↑↑↓ is a ground state too, so only what they share is certain.
    assert [result.state.expectation(text) for text in ("Z0 Z3", "Z1 Z31")] == approx([1, 1], abs=1e-6)
    assert bool(result.details["mixed"]) == mixed


def test_two_phases_that_a_spin_flip_relates_are_a_mixture():
    result = lt.solve(lt.heisenberg(CHAIN, coupling=0.25, anisotropy=-1.7, targets={"Z": 0}), temperature=0)
    assert_within(result, -0.425)
    parts = sorted((part["charges"]["Z"], part["weight"]) for part in result.details["mixture"])
    assert result.details["mixed"] and np.ravel(parts) == approx([-1, 0.5, 1, 0.5], abs=1e-4)
    assert [result.state.expectation(text) for text in ("Z0", "Z0 Z30")] == approx([0, 1], abs=1e-4)


def test_a_ladder_of_loose_rungs_is_one_rung():
    rung = lt.solve(lt.heisenberg(2, targets={"X": 0.4, "Y": 0.2}), temperature=1)
    charges = {"X": "X0 + X1", "Y": "Y0 + Y1"}
    result = lt.solve(lt.Problem("X0 X1 + Y0 Y1 + Z0 Z1", charges, {"X": 0.2, "Y": 0.1}, cell=2), temperature=1)
    assert_within(result, rung.energy / 2, rung.free_energy / 2)


def test_a_ladder_is_the_middle_of_a_long_one():
    short, long = (lt.solve(lt.heisenberg([n, 2], field=[0, 0, 1]), temperature=3, accuracy=1e-5) for n in (6, 10))
    result = lt.solve(lt.heisenberg(["infinite", 2], field=[0, 0, 1]), temperature=3)
    assert result.free_energy == approx((long.free_energy - short.free_energy) / 8, abs=1e-4)


def test_an_energy_and_a_range():
    problem = lt.heisenberg(CHAIN, targets={"Z": {"min": MAGNETISATION}})
    result = lt.solve(problem, energy=ENERGY)
    assert abs(result.temperature - 1) <= result.errors["temperature"] < 1e-2
    assert result.mu["Z"] == approx(2, abs=1e-2) and result.details["binding"] == {"Z": "min"}


@pytest.mark.parametrize("temperature", [1, pytest.param(0, marks=SLOW)])
def test_an_interrupted_solve_resumes(temperature, tmp_path):
    seen, options = [], {"temperature": temperature, "accuracy": 1e-2, "threads": 1}
    whole = lt.solve(tilted(), progress=lambda *report: seen.append(report), **options)
    count, again = iter(range(len(seen) // 2, -1, -1)), []

    def interrupt(*_):
        if not next(count):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lt.solve(tilted(), checkpoint=tmp_path / "work", progress=interrupt, **options)
    resumed = lt.solve(tilted(), checkpoint=tmp_path / "work", progress=lambda *report: again.append(report), **options)
    assert len(again) < len(seen) and resumed.energy == approx(whole.energy, abs=whole.errors["energy"] / 10)


def test_the_example_from_the_command_line_and_in_a_study(lmpw, tmp_path):
    example = ROOT / "examples" / "infinite.toml"
    status, out, _ = lmpw("solve", example, "--json", "--plot", tmp_path / "p.png")
    (tmp_path / "s.toml").write_text(f"problem = '{example}'\n[sweep]\ntemperature = [1]\n")
    rows = lt.run_study(tmp_path / "s.toml", tmp_path / "out", workers=1)
    assert status == 0 and rows[0]["energy"] == approx(json.loads(out)["energy"], abs=1e-9)
    assert (tmp_path / "p.png").exists()


@pytest.mark.parametrize("backend", ["exact", "lanczos", "qmc", "quimb", "hqc", "sdp", "stabilizer"])
def test_other_backends_refuse_by_name(backend):
    with pytest.raises(lt.LmpwError, match=r"infinite.*tn"):
        lt.solve(tilted(), temperature=float(backend != "sdp"), backend=backend)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: lt.solve(tilted(), temperature=1, sharp="Z"), "sharp"),
        (lambda: lt.solve(lt.heisenberg(CHAIN, targets={"X": 0.8, "Z": 0.8}), temperature=1), "0.8"),
        (lambda: lt.heisenberg(["infinite", "infinite"]), "infinite"),
        (lambda: lt.Problem("Z0", cell=0), "cell"),
        (lambda: lt.Problem("Z0", cell=1000), "limit"),
        (lambda: lt.solve(lt.Problem("Z0 Z99999 + X0", cell=1), temperature=1), "99,999 sites apart.*limit of 510"),
        (lambda: lt.solve(lt.Problem("X0", {"Q": "Z0 Z2000"}, {"Q": 0}, cell=2), temperature=0), "charge Q.*1,020"),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(lt.LmpwError, match=cause):
        attempt()


@pytest.mark.parametrize("couplings", [(-0.0584, 0.4631, -0.3502), (0.3, -0.5, 0.4)])
def test_closing_the_cell_adds_no_noise_to_a_classical_chain_of_range_three(couplings):
    text = " ".join(f"{value:+} Z0 Z{reach}" for reach, value in enumerate(couplings, 1))
    result = lt.solve(lt.Problem(text, {"Q": "Z0"}, {"Q": 0}, cell=1), temperature=1.2, accuracy=1e-3)
    exact = classical_line(np.array(couplings), 0, 1.2)
    assert result.converged and abs(result.energy - exact.energy) <= min(result.errors["energy"], 1e-4)


@pytest.mark.parametrize("accuracy", [1e-7, 1e-9])
def test_errors_are_true_down_to_the_finest_accuracy_and_beyond(accuracy):
    couplings = np.array([0.9, -0.5, 0.3])
    problem = lt.Problem("0.9 Z0 Z1 - 0.5 Z0 Z2 + 0.3 Z0 Z3", {"Q": "Z0"}, {"Q": 0}, cell=1)
    found = lt.solve(problem, temperature=3, accuracy=accuracy)
    assert abs(found.energy - classical_line(couplings, 0, 3).energy) < found.errors["energy"] < 1e-7
    assert found.converged == (accuracy == 1e-7)


def test_a_filling_with_a_long_period():
    couplings, fields = np.ones(1), np.zeros(1)
    problem = lt.Problem("X0 X1 + Y0 Y1", {"Q": "Z0"}, {"Q": 0.3}, cell=1)
    row = checked(problem, partial(xx_cells, couplings, fields, 0.3), temperature=0, accuracy=1e-2)
    assert row["converged"] and row["energy_ratio"] < 1


@pytest.mark.slow
def test_a_lone_rough_run_that_loses_a_phase_has_a_true_error():
    problem, answer = infinite_ising([0.04020612849248062, -0.7639149662946827, -0.45361781900067033], -0.372878)
    found = lt.solve(problem, temperature=0.5, time_limit=1e-9)
    assert abs(found.energy - answer(0.5).energy) < found.errors["energy"]


def test_an_order_that_leaves_the_first_period_no_state():
    row = checked(*infinite_ising([0.08998683504743243, 0, -0.17461862777105286], 0), temperature=0, accuracy=1e-6)
    assert row["converged"] and row["energy_ratio"] < 1


@SLOW
@pytest.mark.parametrize(
    ("couplings", "field", "target", "accuracy"),
    [([0.7208], -0.307, 0, 1e-6), ([0.9639], 0, -0.6949, 1e-3), ([0.3406, 0.5993, 0.9823], 0, 0.8774, 1e-6)],
)
def test_a_stalled_stage_of_a_gapless_chain_keeps_its_bounds_true(couplings, field, target, accuracy):
    fields, cell = np.full(len(couplings), field), len(couplings)
    text = " ".join([on_bonds("X", couplings), on_bonds("Y", couplings), on_sites("Z", fields)])
    problem = lt.Problem(text, {"Q": on_sites("Z", np.ones(cell))}, {"Q": target}, cell=cell)
    row = checked(problem, partial(xx_cells, np.array(couplings), fields, target), temperature=0, accuracy=accuracy)
    assert row["bounds_hold"] and row["free_energy_ratio"] < 1
