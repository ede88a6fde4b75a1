"""Results that end early, or that break an identity of thermodynamics, have true errors on everything."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.pipeline.identities import checked
from lmpw_tn.support import clock
from scaling_studies.validate_cut_short import cut_short

from ..reference import TARGETS


def results_so_far(problem, **options):
    """At later and later reports of progress, until the solve ends."""
    for power in itertools.count():
        result, ended = cut_short(problem, 3**power, backend="tn", time_limit=1e9, **options)
        yield from [result] * (result is not None)
        if ended:
            return


def assert_within(value, error, truth):
    assert abs(value - truth) <= error + 1e-8


def test_an_energy_that_is_not_reached_leaves_entropy_and_observables_open():
    results = list(results_so_far(lt.heisenberg(10, targets={"Z": 1}), energy=-16.27402124713185))
    for result in results:
        assert_within(result.temperature, result.errors["temperature"], 0.5)
        assert_within(result.entropy, result.errors["entropy"], 0.96434781)
        assert_within(*result.state.estimate("X3 X4"), -0.59537596)
        assert not any("--max-bond" in text or "accuracy of" in text for text in result.messages)
    assert results[0].temperature > 1e6 and results[-1].converged and results[-1].errors["entropy"] < 0.01


def test_a_rough_charge_inside_its_range_does_not_promise_that_mu_is_zero():
    """The first states have ΣZ = 0, but the field pulls the true one to the bound."""
    chain = lt.heisenberg(10, anisotropy=0)
    problem = lt.Problem(chain.hamiltonian + 1.5 * chain.charges["Z"], {"Z": chain.charges["Z"]}, {"Z": {"min": -3}})
    truth = lt.solve(problem, temperature=0, backend="exact")
    results = list(results_so_far(problem, temperature=0))
    assert truth.mu["Z"] > 0.1 and len(results) > 1
    for result in (result for result in results if result.errors["mu"] is not None):
        assert_within(result.mu["Z"], result.errors["mu"]["Z"], truth.mu["Z"])


def test_a_lone_run_of_an_infinite_chain_leaves_its_responses_open():
    """Its bond is too small for the long domains of this chain. The true values are from its transfer matrix."""
    problem = lt.Problem("-0.11 Z0 Z1 - 0.28 Z0 Z2 - 0.9 Z0 Z3", {"Q": "Z0"}, {"Q": 0}, cell=1)
    result = next(results_so_far(problem, temperatures=[1.5], max_bond=12))
    (row,) = result.curve
    assert not result.converged
    assert_within(result.energy, result.errors["energy"], -0.85998961)
    assert_within(row["susceptibility"]["Q"]["Q"], row["errors"]["susceptibility"]["Q"]["Q"], 15.762)
    assert_within(result.details["correlation_length"], result.errors["correlation_length"], 15.973)


def test_a_range_that_is_not_settled_leaves_observables_open():
    problem = lt.heisenberg(10, targets={"Z": {"min": 4}})
    truth = lt.solve(problem, temperature=1, backend="exact")
    assert truth.state.expectation("Z4") == approx(0.3416, abs=1e-4)
    results = list(results_so_far(problem, temperature=1))
    for result in results:
        assert_within(*result.state.estimate("Z4"), truth.state.expectation("Z4"))
        assert_within(result.charges["Z"], result.errors["charges"]["Z"], 4)
        assert_within(result.entropy, result.errors["entropy"], truth.entropy)
    assert any("not settled" in text for result in results for text in result.messages)


@pytest.mark.parametrize(
    "options",
    [
        {"temperature": 0.5, "backend": "tn"},
        {"temperature": 0, "backend": "tn"},
        {"temperatures": [1, 0.5], "backend": "quimb"},
        {"energy": -8, "backend": "tn"},
    ],
)
def test_a_solve_with_no_time_for_any_run_gives_the_maximally_mixed_state(options, monkeypatch, tmp_path):
    problem = lt.heisenberg(6, targets=TARGETS)
    truth = lt.solve(problem, **options | {"backend": "exact"})
    monkeypatch.setattr(clock, "GRACE", -np.inf)
    result = lt.solve(problem, time_limit=1e-9, output=tmp_path / "r.json", plot=tmp_path / "r.png", **options)
    assert not result.converged and "maximally mixed" in str(result) and "time limit" in result.messages[0]
    for key in ("energy", "free_energy", "entropy", "temperature"):
        if result.errors.get(key) is not None:
            assert_within(getattr(result, key), result.errors[key], getattr(truth, key))
    assert_within(result.charges["X"], result.errors["charges"]["X"], 1)
    assert_within(*result.state.estimate("Z0 Z1"), truth.state.expectation("Z0 Z1"))
    assert lt.load(tmp_path / "r.json").state.reduced([0, 4]) == approx(np.eye(4) / 4)
    assert result.state.to_numpy() == approx(np.eye(64) / 64)


def test_long_loops_over_terms_watch_the_time_limit(monkeypatch):
    problem, messages = lt.heisenberg([30, 30], targets=TARGETS), []
    monkeypatch.setattr(clock, "GRACE", -np.inf)
    result = lt.solve(problem, temperature=0, time_limit=1e-9, progress=lambda text, _: messages.append(text))
    assert not messages and result.errors["energy"] == 3 * 2 * 30 * 29


def test_a_solve_that_ends_before_its_limit_says_what_the_rest_was_kept_for(monkeypatch):
    monkeypatch.setattr(clock, "GRACE", 0.0)
    monkeypatch.setattr("lmpw_tn.support.costs.CLOSING_TERM", 1e3)
    result = lt.solve(lt.heisenberg(30, targets=TARGETS), temperature=1, time_limit=1e4)
    assert not result.converged and "kept to put so large a result together" in result.messages[0]


def test_a_result_that_breaks_an_identity_is_not_solved():
    problem = lt.heisenberg(4, targets=TARGETS)
    sound = lt.solve(problem, temperatures=[2, 1])
    assert checked(problem, sound) is sound
    warm, cold = sound.curve
    broken = {
        "entropy below zero": replace(sound, free_energy=sound.energy + 0.01),
        "entropy above": replace(sound, free_energy=sound.energy - 3),
        "below the lower bound": replace(sound, ground_energy_bounds=[sound.energy + 0.01, 0]),
        "at T = 1 lies above that at T = 2": replace(sound, curve=[warm | {"energy": cold["energy"] - 0.01}, cold]),
    }
    for words, result in broken.items():
        found = checked(problem, result)
        assert not found.converged and words in found.messages[-1] and words in str(found)
        assert min(found.errors["energy"], found.curve[0]["errors"]["energy"]) > 9
        assert found.state.estimate("Z0")[1] >= 2 > sound.state.estimate("Z0")[1]
