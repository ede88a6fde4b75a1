"""Whole solves on lanczos, against diagonalisation and free fermions. A sampled value may miss by four errors."""

import itertools

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from scaling_studies import clusters
from scaling_studies.free_fermions import xx_chain
from scaling_studies.validate_cut_short import cut_short
from scaling_studies.validate_lanczos import QUANTITIES, deviations

from ..reference import TARGETS, total

CHAIN = lt.heisenberg(10, next_nearest=0.5, targets=TARGETS)
ISING = lt.Problem(" ".join(f"- Z{j} Z{j + 1}" for j in range(7)), {"X": total("X", 8)}, {"X": 4})


def both(problem, **options):
    return (lt.solve(problem, backend=name, **options) for name in ("lanczos", "exact"))


def assert_agree(found, exact):
    assert found.converged and found.details["error_kind"] == "standard"
    for key in ("energy", "free_energy", "entropy", "temperature"):
        if found.errors.get(key) is not None:
            assert abs(getattr(found, key) - getattr(exact, key)) <= 4 * found.errors[key] + 1e-9, key
    assert all(abs(mu - exact.mu[name]) <= 4 * found.errors["mu"][name] + 1e-9 for name, mu in found.mu.items())
    assert found.ground_energy_bounds[0] <= exact.ground_energy_bounds[1]


def test_the_errors_of_all_kinds_of_cluster_are_standard_errors():
    rows = []
    for index, kind in enumerate(clusters.KINDS):
        problem, options = kind(np.random.default_rng(index), 10)
        rows.append(deviations(problem, "Z1 Z2", temperatures=[1.0], accuracy=1e-2, **options))
    ratios = np.array([row[key] for row in rows for key in QUANTITIES if row[key] is not None])
    assert len(ratios) > 60 and 0.4 < np.mean(ratios**2) ** 0.5 < 1.8 and all(row["converged"] for row in rows)


def test_single_precision_against_free_fermions():
    found = lt.solve(lt.heisenberg(17, anisotropy=0, targets={"Z": 3}), temperature=2, accuracy=3e-3, backend="lanczos")
    truth = xx_chain([1.0] * 16, 3, 2)
    assert abs(found.energy - truth.energy) <= 4 * found.errors["energy"] < 4 * 17 * 3e-3
    assert abs(found.free_energy - truth.free_energy) <= 4 * found.errors["free_energy"]


@pytest.mark.parametrize(
    "options",
    [{"temperature": 0.01}, {"temperature": 0}, {"energy": -9}, {"energy": 3}, {"temperature": 1, "method": "newton"}],
    ids=str,
)
def test_each_way_to_ask(options):
    assert_agree(*both(CHAIN, **options))


def test_a_target_that_is_not_conserved_at_zero_temperature():
    assert_agree(*both(ISING, temperature=0))


def test_a_range_and_a_total_spin():
    pairs = itertools.product(itertools.combinations(range(6), 2), "XYZ")
    spin = " + ".join(f"0.5 {a}{i} {a}{j}" for (i, j), a in pairs) + " + 4.5"
    problem = lt.heisenberg(6, charges={"S": spin}, targets={"S": 2, "Z": {"min": 0.5}})
    assert_agree(*both(problem, temperature=1, sharp=["S"]))
    with pytest.raises(lt.InfeasibleError, match="nearest have S = 2 and S = 6"):
        lt.solve(lt.heisenberg(6, charges={"S": spin}, targets={"S": 3}), temperature=1, sharp=["S"], backend="lanczos")


def test_the_lowest_states_make_a_cold_solve_far_more_precise_than_sampling():
    found = lt.solve(lt.heisenberg(12, targets=TARGETS), temperature=0.1, backend="lanczos")
    assert found.details["exact_vectors"] and found.errors["entropy"] < 1e-2 and found.options["accuracy"] == 1e-3


@pytest.mark.parametrize(("problem", "temperature"), [(CHAIN, 0.7), (CHAIN, 0), (ISING, 0.7)], ids=["", "T=0", "Ising"])
def test_a_state_is_measured_alike_after_it_was_saved_without_vectors(problem, temperature, tmp_path):
    found, exact = both(problem, temperature=temperature)
    value, error = found.state.estimate("Z0 Z1 + X2")
    assert abs(value - exact.state.expectation("Z0 Z1 + X2")) <= 4 * error < 0.1
    for kept in ([3, 1], [4, 0, 2]):
        assert found.state.reduced(kept) == approx(exact.state.reduced(kept), abs=1e-2)
    assert found.state.structure_factor("Z", np.pi) == approx(exact.state.structure_factor("Z", np.pi), abs=3e-2)
    lt.save(found, tmp_path / "found.npz")
    assert lt.load(tmp_path / "found.npz").state.expectation("Z0 Z1 + X2") == approx(value, abs=1e-12)
    assert (tmp_path / "found.npz").stat().st_size < 50_000


def test_a_backend_is_accurate_at_any_mu():
    found, exact = (
        lt.make_backend(CHAIN, 1.0, backend=name).evaluate(np.array([2.0, -1, 3])) for name in ("lanczos", "exact")
    )
    assert abs(found.energy - exact.energy) <= 4 * found.energy_error < 0.1
    assert np.all(np.abs(found.charges - exact.charges) <= 4 * found.charge_errors)


@pytest.mark.parametrize("problem", [CHAIN, ISING], ids=["conserved", "not conserved"])
def test_an_interrupted_solve_has_a_result_and_resumes_to_the_same_digits(problem, tmp_path):
    options, reports, later = {"temperature": 1, "backend": "lanczos"}, [], []
    whole = lt.solve(problem, progress=lambda *report: reports.append(report), **options)
    draft, ended = cut_short(problem, int(0.9 * len(reports)), checkpoint=tmp_path / "work.npz", **options)
    assert not ended and abs(draft.energy - whole.energy) <= 5 * draft.errors["energy"]
    resumed = lt.solve(
        problem, checkpoint=tmp_path / "work.npz", progress=lambda *report: later.append(report), **options
    )
    assert resumed.energy == whole.energy and len(later) < len(reports) / 2


@pytest.mark.parametrize(("sites", "message"), [(40, r"needs about [\d,.]+ GB"), (1000, r"needs about 10\^\d+ GB")])
def test_what_does_not_fit_is_refused_with_its_memory(sites, message):
    with pytest.raises(lt.LimitError, match=message + ".*--backend tn"):
        lt.solve(lt.heisenberg(sites, targets=TARGETS), temperature=1, backend="lanczos")


def test_a_comparison_allows_for_several_standard_errors():
    assert all(lt.compare(CHAIN, "exact,lanczos", temperature=1, accuracy=1e-2, seed=seed).agree for seed in range(4))
