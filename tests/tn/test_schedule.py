"""The time steps and sweep settings of a cooling, without any tensor."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmpw_tn.solvers.accuracy.runs import Precision
from lmpw_tn.tn.thermal.schedule import Schedule

AIMS = st.floats(-9, -2).map(lambda exponent: 10**exponent)
STOPS = st.lists(st.integers(-40, 30), min_size=1, max_size=4, unique=True).map(
    lambda exponents: [10 ** (exponent / 10) for exponent in sorted(exponents)]
)


def schedule(aim, stops, unit=1.0, **options):
    return Schedule(Precision(aim, 1000), [stop / unit for stop in stops], unit, 3 * unit, **options)


@given(AIMS, STOPS)
def test_the_times_rise_from_zero_and_land_on_every_stop(aim, stops):
    times = schedule(aim, stops).times()
    assert times[0] == 0 and times[-1] == stops[-1] and set(stops) <= set(times) and np.all(np.diff(times) > 0)


@given(AIMS, STOPS)
def test_the_times_have_the_unit_of_the_hamiltonian(aim, stops):
    assert np.allclose(2.0**40 * np.array(schedule(aim, stops, 2.0**40).times()), schedule(aim, stops).times())


@given(AIMS, STOPS)
def test_a_finer_run_starts_earlier_and_takes_no_fewer_steps(aim, stops):
    coarse, fine = schedule(aim, stops[-1:]).times(), schedule(aim / 4, stops[-1:]).times()
    assert fine[2] < coarse[2] and len(fine) >= len(coarse)


def test_the_number_of_steps_grows_as_the_logarithm_of_the_time():
    counts = [len(schedule(2e-5, [stop]).times()) for stop in (1e1, 1e3, 1e5)]
    assert abs(counts[2] - 2 * counts[1] + counts[0]) <= 1 and counts[2] < 70


def test_wide_sites_get_more_steps_and_more_directions_only_at_first():
    qubit, electron = (schedule(1e-4, [20.0], wide_bond=400, qubits=qubits) for qubits in (1, 2))
    assert len(electron.times()) > len(qubit.times())
    early, late = (
        [own.sweep_settings(begin, 1.1 * begin, 100).truncation.growth for own in (qubit, electron)]
        for begin in (0.1, 5.0)
    )
    assert early[1] == 2 * early[0] and late[1] == late[0]


def test_a_finer_run_of_a_ladder_opens_with_shorter_steps_and_a_cutoff_lower_by_their_square():
    chain, ladder = (schedule(1e-4 / 16, [20.0], wide_bond=wide) for wide in (0, 400))
    assert len(ladder.times()) > len(chain.times())
    early, late = (
        [own.sweep_settings(begin, 1.1 * begin, 100).truncation.cutoff for own in (chain, ladder)]
        for begin in (0.1, 5.0)
    )
    assert early[0] / early[1] == pytest.approx(4) and late[0] == late[1]


def test_no_two_runs_share_an_approximation():
    for aim, begin, wide in itertools.product((1e-3, 2e-5, 1e-7), (0.1, 1, 20), (0, 400)):
        coarse, fine = (
            schedule(own, [50], wide_bond=wide).sweep_settings(begin, 1.2 * begin, 100) for own in (aim, aim / 4)
        )
        assert fine.truncation.cutoff < coarse.truncation.cutoff and fine.truncation.growth > coarse.truncation.growth
        assert fine.tolerance < coarse.tolerance and fine.cap > coarse.cap


def test_backward_steps_may_amplify_more_where_nothing_was_dropped():
    noisy, quiet = (schedule(2e-5, [50]).sweep_settings(20, 24, 4, dropped) for dropped in (1e-7, 0.0))
    assert quiet.cap > 2 * noisy.cap
