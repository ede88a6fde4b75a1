"""The rule that turns the distances between runs into an error, on sequences whose limit is known."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from lmpw_tn.solvers.accuracy.rule import error_from_distances, error_without_third, is_usual
from lmpw_tn.solvers.accuracy.runs import Precision
from lmpw_tn.solvers.accuracy.sequence import comparable, compared_precisions, previews
from lmpw_tn.support import fitted


def reported(errors, typical=1.0):
    return error_from_distances(errors[1] - errors[0], errors[2] - errors[1], typical, fitted.DISTANCE_SHARE)


@given(st.floats(1.34, 50), st.floats(1e-6, 1e3), st.sampled_from([-1, 1]))
def test_every_geometric_series_that_is_not_too_slow_is_covered(ratio, error, sign):
    errors = [sign * error * ratio**k for k in range(3)]
    assert error <= reported(errors) and error <= error_without_third(errors[1] - errors[0], 1.0)


@given(st.integers(-100, 100), st.integers(-100, 100))
def test_the_rule_has_no_unit_and_no_sign(first, second):
    error = error_from_distances(first, second, 1.0, 0.75)
    assert error_from_distances(-1024 * first, -1024 * second, 1024.0, 0.75) == approx(1024 * error)


@pytest.mark.parametrize(
    "errors",
    [[0.07, 0.07, 0.07], [1.5, 1.6, 16], [10, 0.2, 0.1], [0.27, 0.54, 1.02]],
    ids=["a shared bias", "two agree by accident", "the finest is wrong", "a slow approach"],
)
def test_the_blind_spots_of_a_single_distance_are_covered(errors):
    assert errors[0] <= reported(errors)


def test_a_clean_series_is_not_overestimated_by_much():
    assert reported([10, 40, 160]) < 25


def test_two_runs_do_only_at_the_distance_that_their_levels_foretell():
    assert is_usual(3, 1) and is_usual(-3, 1) and not is_usual(0.1, 1) and not is_usual(30, 1)


def test_a_preview_is_never_taken_for_the_third_run():
    third, second, finest = compared_precisions(2e-5, 400)
    scout = previews(third, every_level=True)[0]
    assert comparable(finest, [second, third, scout]) == [second, third]
    assert comparable(second, [third, scout]) == [third] and comparable(Precision(1.0, 1), []) == []
