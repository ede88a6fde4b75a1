"""The rule that turns the distances between runs into an error, on sequences whose limit is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from lmpw_tn.solvers.accuracy.rule import as_foretold, error_from_budgets, error_of_finest
from lmpw_tn.support import fitted


@given(st.floats(1.34, 50), st.floats(1e-6, 1e3), st.sampled_from([-1, 1]), st.sampled_from([4, 10]))
def test_every_geometric_series_that_is_not_too_slow_is_covered(ratio, error, sign, planned):
    assert error <= error_of_finest([sign * error * ratio**k for k in range(3)], planned)


@given(st.lists(st.integers(-100, 100), min_size=1, max_size=3))
def test_the_rule_has_no_unit_no_origin_and_no_sign(values):
    assert error_of_finest([7 - 1024 * value for value in values]) == approx(1024 * error_of_finest(values))


@pytest.mark.parametrize(
    "errors",
    [[1.5, 1.6, 16], [0.27, 0.54, 1.02], [1, -1, 3], [1.84, 1.1, 3.6]],
    ids=["two agree by accident", "a slow approach", "the sign changes", "the values turn back"],
)
def test_the_blind_spots_of_a_single_distance_are_covered(errors):
    assert errors[0] <= error_of_finest(errors)


def test_errors_that_fall_as_planned_are_overestimated_by_the_margin():
    found = error_of_finest([10, 40, 160]), error_of_finest([10, 40]), error_of_finest([10, 100, 1000], 10)
    assert found == approx([10 * fitted.DISTANCE_MARGIN] * 3)


def test_two_runs_whose_weights_show_a_slow_approach_are_covered():
    """These are the errors and the discarded weights of a Hubbard cylinder of six sites."""
    errors, weights = [3.006, 6.808], [0.089, 0.282]
    seen = (weights[1] / weights[0]) ** fitted.CUTOFF_EXPONENT
    assert error_of_finest(errors) < errors[0] <= error_of_finest(errors, seen=seen)


@given(st.floats(-1, 0.99))
def test_values_that_scatter_have_an_error_that_spans_the_next_run(second_distance):
    assert 1 < error_of_finest([0, 1, 1 + second_distance]) < 2


def test_the_entries_of_arrays_are_judged_one_by_one():
    rows = np.random.default_rng(0).normal(size=(3, 5))
    assert error_of_finest(list(rows)) == approx([error_of_finest(list(column)) for column in rows.T])


def test_a_measured_error_stands_until_the_next_run_shows_it_to_be_too_small():
    budgets = [np.array(1.0), np.array(4.0)]
    assert error_from_budgets([0.5], budgets) == error_from_budgets([0.5, 2], budgets) == 1
    assert 10 <= error_from_budgets([10, 40], budgets) <= 20


def test_two_runs_do_only_at_the_distance_that_their_precisions_foretell():
    assert as_foretold(3, 1) and not any(as_foretold(distance, 1) for distance in (-3, 0.1, 30))
