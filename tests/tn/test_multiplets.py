"""Purifications in multiplets of SU(2), and the precisions of Lanczos."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import lmpw_tn as lt
from lmpw_tn.core.options import Options
from lmpw_tn.io.archive import read_archive
from lmpw_tn.tn.blocks import multiplets
from lmpw_tn.tn.blocks.environments import contract
from lmpw_tn.tn.blocks.kernels.shapes import Truncation
from lmpw_tn.tn.blocks.mpo import DONE
from lmpw_tn.tn.blocks.recoupling import clebsch
from lmpw_tn.tn.blocks.sweep import Arithmetic, Sweeper, SweepSettings
from lmpw_tn.tn.state import ChainState
from lmpw_tn.tn.thermal.purifiers import ChainPurifiers
from scaling_studies.validate import check, ratios
from scaling_studies.validation_cases import INFINITE_CASES, case

from ..reference import TARGETS, total


def test_clebsch_gordan_coefficients():
    assert [clebsch(1, m, 1, -m, 0) for m in (1, 0, -1)] == approx(np.array([1, -1, 1]) / 3**0.5)
    assert clebsch(2, 0, 1, 1, 2) == approx(-(0.5**0.5))
    table = np.array([[clebsch(40, 7 - m, 3, m, spin) for m in range(-3, 4)] for spin in range(37, 44)])
    assert table @ table.T == approx(np.eye(7), abs=1e-14)


@pytest.mark.parametrize("spin", [0.5, [1, 0.5, 1.5, 0.5]])
@pytest.mark.parametrize(("arithmetic", "blur"), [*zip(Arithmetic, (1e-9, 1e-6, 1e-5), strict=True)])
def test_untruncated_sweeps_give_the_exponential(spin, arithmetic, blur):
    sites = 6 if spin == 0.5 else 4
    rng = np.random.default_rng(0)
    bonds = [(i, j, rng.normal() / 4) for j in range(sites) for i in range(j)]
    problem = lt.heisenberg(sites, bonds=bonds, spin=spin, targets={"Z": 0})
    system = ChainPurifiers(problem, Options()).system
    sweeper = Sweeper(multiplets.identity(system.layout.levels, system.layout.grading.group), system._couplings)
    rule, log_norm = Truncation(2e-15, 10_000, 1e6), 0.0
    for time in [0.0] * 4 + [1e-5] * 6 + [0.1] * 2:
        log_norm += sweeper.sweep(SweepSettings(time, rule, 1e-11, arithmetic=arithmetic)).log_norm
    weights = expm(-2 * (0.2 + 6e-5) * problem.hamiltonian.to_numpy())
    state = ChainState(multiplets.unfolded(sweeper.chain, system.layout.grading.codes), system.layout)
    assert np.abs(state.to_numpy() - weights / weights.trace()).max() < blur
    assert 2 * log_norm == approx(np.log(weights.trace().real / len(weights)), abs=10 * blur)


@pytest.mark.parametrize(
    ("sites", "target", "temperature", "until"),
    [
        (10, 0, 0.1, "the end"),
        (10, 0.4, 0.5, "the end"),
        (10, 1, 0.1, "a switch"),
        (5, 1.2, 0.25, None),
        (8, 7, 1, None),
    ],
)
def test_multiplets_serve_while_the_last_tilt_is_short(sites, target, temperature, until):
    problem = lt.heisenberg(sites, targets={"X": 0.6 * target, "Y": 0, "Z": 0.8 * target})
    result, exact = (lt.solve(problem, temperature=temperature, backend=name) for name in ("tn", "exact"))
    reached = result.details.get("multiplets_to", np.inf)
    assert reached == approx(temperature) if until == "the end" else temperature < reached
    assert until is None or reached < np.inf
    assert result.converged and result.iterations == 0
    assert abs(result.energy - exact.energy) <= result.errors["energy"]
    assert abs(result.mu["X"] - exact.mu["X"]) <= result.errors["mu"]["X"] + 1e-9
    assert result.state.expectation(problem.hamiltonian) == approx(result.energy, abs=1e-9)
    assert result.state.expectation(total("X", sites)) == approx(0.6 * target, abs=1e-7)


def test_isotropic_part_of_the_validation_set():
    cases = [case(INFINITE_CASES + index) for index in range(14)]
    rows = [check(item) for item in cases if item.options["temperature"] and item.options["accuracy"] >= 1e-4]
    assert len(rows) >= 5 and max(max(ratios(row)) for row in rows) <= 1


def test_a_long_chain_agrees_with_steering_on_plain_blocks(monkeypatch):
    problem = lt.heisenberg(40, targets=TARGETS)
    folded = lt.solve(problem, temperature=0.3, max_bond=400)
    monkeypatch.setattr("lmpw_tn.tn.thermal.purifiers.has_multiplets", lambda *_: False)
    plain = lt.solve(problem, temperature=0.3, accuracy=1e-5)
    assert folded.details["multiplets_to"] == approx(0.3) and "multiplets_to" not in plain.details
    assert abs(folded.energy - plain.energy) <= folded.errors["energy"]
    assert abs(folded.mu["Z"] - plain.mu["Z"]) <= folded.errors["mu"]["Z"]


def test_a_bond_cap_counts_states():
    result = lt.solve(lt.heisenberg([3, 4], targets={"Z": 0.2}), temperature=0.5, max_bond=100)
    assert "multiplets_to" in result.details and 80 < result.state.bond <= 100
    assert not result.converged and "--max-bond 100" in " ".join(result.messages)


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_units_beyond_single_precision(unit):
    plain, scaled = (lt.solve(lt.heisenberg(14, coupling=j, targets=TARGETS), temperature=0.3 * j) for j in (1, unit))
    assert scaled.converged and scaled.energy / unit == approx(plain.energy, abs=plain.errors["energy"])


def test_a_checkpoint_of_other_precisions_keeps_them(tmp_path, monkeypatch):
    problem, work = lt.heisenberg(12, anisotropy=0.5, targets={"Z": 2}), tmp_path / "work"
    with monkeypatch.context() as patch:
        patch.setattr("lmpw_tn.support.fitted.FIRST_PRECISION", 0.32)
        first = lt.solve(problem, temperature=1, checkpoint=work)
    keys = set(read_archive(work)[1]["values"])
    assert lt.solve(problem, temperature=1, checkpoint=work).energy == first.energy
    assert set(read_archive(work)[1]["values"]) == keys


def test_an_imaginary_charge_without_a_field_leaves_the_tensors_real():
    problem = lt.heisenberg(8, charges={"S": total("Z", 8, -1)}, targets={"X": 1, "Y": 0, "Z": 0.5, "S": 2})
    result, exact = (lt.solve(problem, temperature=1, backend=name) for name in ("tn", "exact"))
    assert result.mu["Y"] == 0 and result.converged and abs(result.energy - exact.energy) <= result.errors["energy"]


@pytest.mark.parametrize(("sites", "target"), [(2, 0.8), (4, 0.5), (9, 0.7), (9, 0)])
def test_every_row_of_a_curve_is_within_its_error(sites, target):
    """Two and four sites are not truncated, so only the residual charges and rounding are left."""
    problem = lt.heisenberg(sites, next_nearest=0.3 * (sites > 2), targets={"Z": target})
    found, exact = (lt.solve(problem, temperatures=[3, 0.625, 0.25], backend=name).curve for name in ("tn", "exact"))
    for row, truth in zip(found, exact, strict=True):
        assert abs(row["energy"] - truth["energy"]) <= row["errors"]["energy"] + truth["errors"]["energy"]


@pytest.mark.parametrize("coupling", [1e-6, 1.0])
def test_an_energy_read_in_single_precision_loses_no_digits_along_the_chain(coupling):
    problem = lt.heisenberg(300, coupling=coupling, targets={"Z": 1})
    state = lt.solve(problem, temperature=coupling, accuracy=1e-2).state
    mpo, scales = state._layout.mpo(problem.hamiltonian), np.tile([1.0, 0.93], (300, 1))
    rough, precise = (contract(state._chain, mpo, scales, single)[0][DONE] for single in (True, False))
    assert rough == approx(precise, rel=2**-23, abs=0)
