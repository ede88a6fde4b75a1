"""The floors of the errors, on made-up runs that all agree, so that their distances show nothing."""

import numpy as np
import pytest

import lmpw_tn as lt
from lmpw_tn.core.backend import Evaluation
from lmpw_tn.pipeline.infinite import with_densities
from lmpw_tn.solvers.accuracy.estimate import Estimator, Sample
from lmpw_tn.solvers.accuracy.runs import Precision, ThermalValues

PROBLEM, AIM = lt.heisenberg(20), 1e-5
TYPICAL = 20 * AIM


def energy_error(runs=3, temperature=1.0, dropped=0.1 * TYPICAL, least=0.0, bond=None, misses=False):
    found = Evaluation(np.zeros(0), -20.0, np.zeros(0), 25 / temperature)
    values = ThermalValues(temperature, found, dropped, least_error=least)
    samples = [Sample(values, Precision(AIM * 4**k, bond or 500), np.zeros(0)) for k in range(runs)]
    return Estimator(PROBLEM, np.zeros((0, 0)), True, bool(bond), misses).errors(samples, [], np.zeros((0, 0))).energy


@pytest.mark.parametrize(
    ("settings", "shared_error"),
    [
        ({"temperature": 0.1}, 0.01 * TYPICAL),
        ({"dropped": 0.0}, 0.08 * TYPICAL),
        ({"dropped": 3 * TYPICAL}, 3 * TYPICAL),
        ({"least": 7 * TYPICAL}, 7 * TYPICAL),
        ({"bond": 4}, 10.0),
        ({"runs": 2}, 5 * TYPICAL),
        ({"misses": True, "dropped": 0.02 * TYPICAL}, 0.08 * TYPICAL),
    ],
    ids=[
        "cancelling errors",
        "time steps alone",
        "the same weights dropped",
        "measured",
        "a stuck bond",
        "cut short",
        "missed directions",
    ],
)
def test_an_error_that_all_runs_share_is_covered(settings, shared_error):
    assert shared_error <= energy_error(**settings) <= 2 * shared_error


def test_each_further_run_narrows_the_error():
    assert energy_error(runs=1) > energy_error(runs=2) > energy_error(runs=3)


def test_two_runs_at_the_foretold_distance_do_for_a_chain_but_not_for_a_cylinder():
    """Such runs of a Hubbard cylinder of six sites had errors of 4.9 and 6.9 times the typical one."""
    values = [ThermalValues(1.0, Evaluation(np.zeros(0), e * TYPICAL, np.zeros(0), 25.0), 0.0) for e in (4.9, 6.9)]
    runs = [Sample(own, Precision(AIM * 4**k, 500), np.zeros(0)) for k, own in enumerate(values)]
    chain, cylinder = (Estimator(PROBLEM, np.zeros((0, 0)), True, False, misses) for misses in (False, True))
    assert cylinder.needs_third(runs) and not chain.needs_third(runs)


def test_a_hot_state_has_a_lower_floor():
    assert energy_error(temperature=300, dropped=0.0) < 1e-3 * energy_error(dropped=0.0)


def test_the_free_energy_allows_for_single_precision():
    """All three runs of this chain take their steps in single precision, and agree on a free energy that is off."""
    pairs = "X{0} X{1} + Y{0} Y{1} + 0.6 Z{0} Z{1} + {2} X{0} Y{1} - {2} Y{0} X{1}"
    chain = " + ".join(pairs.format(j, j + 1, 0.8681602342727566) for j in range(8))
    charges = {"Z": " + ".join(f"Z{j}" for j in range(9))}
    problem = lt.Problem(f"{chain} + 0.4 X0 Y4 - 0.4 Y0 X4", charges, {"Z": 4.483688437300028})
    found, exact = (lt.solve(problem, temperature=0.25, accuracy=1e-5, backend=name) for name in ("tn", "exact"))
    assert abs(found.free_energy - exact.free_energy) <= found.errors["free_energy"]


def test_an_infinite_run_with_f_far_above_e_has_the_widest_errors_however_the_runs_scatter():
    """A nearly ordered Ising chain gave such runs, with an energy of −0.04 per site in place of −2.235."""
    problem = with_densities(lt.Problem("- 0.774 Z0 Z1 - 0.930 Z0 Z2 - 0.531 Z0 Z3", cell=1))
    values = [ThermalValues(0.5, Evaluation(np.zeros(0), -0.04, np.zeros(0), -2 * f), 1e-4) for f in (0.6, 1.4, 1.7)]
    runs = [Sample(own, Precision(1e-3 * 4**k, 500), np.zeros(0)) for k, own in enumerate(values)]
    errors = Estimator(problem, np.zeros((0, 0)), True, False).errors(runs, [], np.zeros((0, 0)))
    assert errors.widest and errors.energy >= 2.235 - 0.04
