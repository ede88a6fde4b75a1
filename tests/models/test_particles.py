"""Electrons, bosons, molecules and mixed sites on each backend."""

import os
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from scaling_studies import kronecker
from scaling_studies.validate import check, ratios
from scaling_studies.validation_cases import SPIN_CASES, case

from ..certificates import certify
from ..reference import ROOT

SQUARE = {"N": 3.530821326, "X": 0.980322014, "Y": 0, "Z": 1.307096018}
H2 = """ &FCI NORB=2,NELEC=2,MS2=0,
  ORBSYM=1,1,
 /
 0.5D0 1 1 1 1
 2.5d-1 2 1 2 1
 0.625 2 2 1 1
 0.75 2 2 2 2
 -1.25 1 1 0 0
 -0.5 2 2 0 0
 -0.6 1 0 0 0
 0.125 0 0 0 0
"""


@pytest.mark.parametrize("kind", kronecker.KINDS)
@pytest.mark.parametrize(("seed", "temperature"), [(2, 0), (10, 0), (4, 2), (9, 2)])
def test_random_problems_match_independent_matrices(kind, seed, temperature):
    sample = kind(np.random.default_rng(seed))
    options = {"temperature": temperature, "sharp": sample.sharp}
    certify(sample, lt.solve(sample.problem, backend="exact", **options), 1e-7)
    if seed < 5:
        allowed = 1e-3 * sample.problem.sites * sample.problem.energy_scale
        certify(sample, lt.solve(sample.problem, backend="tn", accuracy=1e-3, **options), 3 * allowed)


def test_quick_part_of_the_validation_set():
    cases = [case(SPIN_CASES + index) for index in range(16)]
    rows = [check(item) for item in cases if item.options["accuracy"] >= 1e-3]
    assert len(rows) >= 5 and all(max(ratios(row)) <= 1 and row["bounds_hold"] for row in rows)


@pytest.mark.parametrize(("backend", "tolerance"), [("exact", 1e-8), ("tn", 5e-4)])
def test_hubbard_square(backend, tolerance):
    """By diagonalisation."""
    result = lt.solve(lt.hubbard([2, 2], interaction=4, targets=SQUARE), temperature=0.5, backend=backend)
    assert (result.energy, result.free_energy) == approx((-1.829299734, -3.099618456), abs=tolerance)
    assert list(result.mu.values()) == approx([1, 0.3, 0, 0.4], abs=tolerance)


def test_published_ground_states():
    """From VarBench, and from block2's tutorial."""
    ring = lt.solve(
        lt.hubbard(14, periodic=True, interaction=10, targets={"N": 8, "Z": 0}), temperature=0, accuracy=1e-3
    )
    bosons = lt.solve(
        lt.bose_hubbard(10, interaction=0.1, max_occupation=5, targets={"N": 10}), temperature=0, sharp="N"
    )
    for result, energy in ((ring, -9.9450939597), (bosons, -18.5873694219)):
        assert result.converged and abs(result.energy - energy) <= result.errors["energy"] + 1e-9


def test_a_reordered_chain_keeps_its_signs_in_quimb(tmp_path):
    sample = kronecker.hubbard(np.random.default_rng(7))
    lt.save(lt.solve(sample.problem, temperature=0, backend="tn", sharp=sample.sharp), tmp_path / "result.npz")
    result = lt.load(tmp_path / "result.npz")
    ((_, network),) = result.state.to_quimb()
    assert "SIGNS" in network.tags
    vector = network.to_dense([f"k{j}" for j in range(result.state.sites)]).ravel()
    assert np.vdot(vector, sample.hamiltonian @ vector) == approx(result.energy)


@pytest.mark.parametrize("backend", ["exact", "tn"])
def test_electrons_given_as_matrices(backend):
    sample = kronecker.hubbard(np.random.default_rng(7))
    problem = lt.Problem(sample.hamiltonian, sample.charges, sample.problem.targets, dimension="electron")
    result = lt.solve(problem, temperature=0, backend=backend, sharp=sample.sharp)
    certify(sample, result, 1e-6)
    assert result.state.expectation(sample.hamiltonian) == approx(result.energy)


def test_electrons_run_on_hqc_through_their_qubits(tmp_path):
    problem = lt.hubbard(2, interaction=4, targets={"N": 1.7, "X": 0.3, "Z": 0.2})
    lt.solve(problem, temperature=0.5, backend="hqc", seed=1, output=tmp_path / "result.json")
    result, exact = lt.load(tmp_path / "result.json"), lt.solve(problem, temperature=0.5)
    assert result.converged and abs(result.energy - exact.energy) < 4 * result.errors["energy"]
    assert result.state.profile("n") == approx([0.85, 0.85], abs=0.03)


@pytest.mark.parametrize(
    ("problem", "name"), [(lt.molecule(H2), "electrons"), (lt.heisenberg(4, spin=[0.5, 1]), "different dimensions")]
)
def test_quimb_refuses_by_name(problem, name):
    with pytest.raises(lt.InputError, match=f"{name}. This problem runs with --backend exact or tn"):
        lt.solve(problem, temperature=1, backend="quimb")


@pytest.mark.parametrize(("most", "binds"), [(2, True), (6, False)])
def test_a_binding_cutoff_is_said(most, binds):
    result = lt.solve(lt.bose_hubbard(3, interaction=4, max_occupation=most, targets={"N": 3.2}), temperature=0.5)
    assert any(f"max_occupation = {most} binds" in message for message in result.messages) == binds


@pytest.mark.parametrize(
    ("hamiltonian", "keywords", "options", "binds"),
    [
        ("b0^ b0", {"dimension": 16}, {"temperature": 5}, 16),
        ("b0^ b0", {"dimension": 16}, {"temperature": 0.5}, None),
        ("b0^ b0", {"dimension": 16, "bosons": []}, {"temperature": 5}, None),
        (np.diag([0.0, 1, 2]), {"bosons": [0]}, {"temperature": 5}, 3),
        ("n1 + Z0 + 2 X0 (b1 + b1^)", {"dimension": [2, 4]}, {"temperature": 0}, 4),
        ("n0 + 0.3 n0 n1", {"dimension": 3, "cell": 1}, {"temperature": 5, "accuracy": 1e-2}, 3),
        ("n0 + X0", {"dimension": 3}, {"temperature": 5}, None),
        ("n0 + n1", {}, {"temperature": 5}, None),
        ("b0^ b1 + b1^ b0", {"dimension": 3, "charges": {"M": "n0 + n1"}, "targets": {"M": 2}}, {"temperature": 1}, 3),
        (
            "b0^ b1 + b1^ b0",
            {"dimension": 3, "charges": {"M": "n0 + n1"}, "targets": {"M": 2}},
            {"temperature": 1, "sharp": "M"},
            None,
        ),
    ],
)
def test_bosons_given_as_terms_have_a_cutoff_too(hamiltonian, keywords, options, binds, tmp_path):
    """Without a cutoff, the first has the energy 4.516655566."""
    lt.save(lt.Problem(hamiltonian, **keywords), tmp_path / "p.json")
    said = [text for text in lt.solve(lt.load_problem(tmp_path / "p.json")[0], **options).messages if "cutoff" in text]
    assert len(said) == bool(binds) and all(f"dimension = {binds} binds" in text for text in said)


def test_two_orbitals_in_closed_form_and_again_from_the_result_alone(lmpw, tmp_path):
    (tmp_path / "h2.txt").write_text(H2)
    (tmp_path / "h2.toml").write_text('temperature = 0\n[model]\nkind = "molecule"\nfcidump = "h2.txt"')
    assert lmpw("solve", tmp_path / "h2.toml", "--output", tmp_path / "h2.json")[0] == 0
    (tmp_path / "h2.txt").unlink()
    problem, options = lt.load_problem(tmp_path / "h2.json")
    expected = 0.125 + np.linalg.eigvalsh([[-2.5 + 0.5, 0.25], [0.25, -1 + 0.75]])[0]
    assert problem.targets == {"N": 2} and lt.solve(problem, **options).energy == approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("MS2=0", "UHF=.TRUE.", "depend on spin"),
        (" /", "", "never ends"),
        ("0.75 2 2 2 2", "0.75 3 2 2 2", "line 7 names orbital 3"),
        ("0.75 2 2 2 2", "0.75 1 2 1 2", "line 7 gives 0.75 .* in line 5"),
        ("0.75 2 2 2 2", "0,75 2 2 2 2", "line 7: .* comma"),
        ("0.75 2 2 2 2", "(0.75,0.1) 2 2 2 2", "complex"),
        ("0.125 0 0 0 0", "0.125 0 0", "line 11"),
        ("NORB=2", "NORB=1000", "over the limit"),
    ],
)
def test_bad_fcidumps(old, new, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.molecule(H2.replace(old, new))


@pytest.mark.parametrize(("backend", "sharp"), [("exact", "N"), pytest.param("tn", None, marks=pytest.mark.slow)])
def test_water(backend, sharp):
    """By PySCF's FCI."""
    problem = lt.molecule(ROOT / "examples" / "water.FCIDUMP")
    result = lt.solve(problem, temperature=0, backend=backend, sharp=sharp)
    assert result.converged and abs(result.energy + 75.012628945) <= result.errors["energy"] + 1e-8


@pytest.mark.parametrize(
    ("name", "targets", "energy"),
    [
        ("H8.STO6G.R1.8", {"N": 8, "Z": 0}, -4.345079403),
        ("H8.STO6G.R1.8", {"N": 8, "Z": 2}, -4.192301907),
        ("H8.STO6G.R1.8", {"N": 7, "Z": 1}, -4.043538204),
        ("N2.STO3G", {"N": 14, "Z": 0}, -107.654122448),
        ("N2.STO3G", {"N": 14, "Z": 2}, -107.356943002),
    ],
)
def test_the_molecules_of_block2(name, targets, energy):
    """By PySCF's FCI. The files are those of block-hczhai/block2-preview, which are not distributed here."""
    if not (path := Path(os.environ.get("LMPW_TEST_OPERATORS", ""), f"{name}.FCIDUMP")).exists():
        pytest.skip(f"LMPW_TEST_OPERATORS names no folder with {path.name}")
    assert lt.solve(lt.molecule(path, targets=targets), temperature=0, sharp="N,Z").energy == approx(energy, abs=2e-9)


@pytest.mark.parametrize("sharp", [None, "N"])
def test_bosons_need_more_new_directions_than_qubits(sharp):
    """With a third more in each sweep, runs of every precision missed the same ones, and agreed."""
    problem = lt.bose_hubbard(6, interaction=0.5, max_occupation=3, targets={"N": 6})
    for temperature in (2.5, 1):
        exact = lt.solve(problem, temperature=temperature, sharp=sharp, backend="exact")
        found = lt.solve(problem, temperature=temperature, sharp=sharp, backend="tn", accuracy=1e-5)
        assert found.converged and abs(found.energy - exact.energy) <= found.errors["energy"]
