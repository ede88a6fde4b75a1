"""Purifications that are their own mirror image, of which only half is swept and measured."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import lmpw_tn as lt
from lmpw_tn.core.options import Options
from lmpw_tn.solvers.accuracy.runs import Precision
from lmpw_tn.solvers.cooling.purifier import Purification
from lmpw_tn.support import fitted
from lmpw_tn.support.clock import Clock, OutOfTime
from lmpw_tn.tn.blocks.environments import contract
from lmpw_tn.tn.blocks.half_sweeps import HalfSweeper
from lmpw_tn.tn.blocks.kernels.shapes import Truncation
from lmpw_tn.tn.blocks.reflection import first_half, image_of, middle_of
from lmpw_tn.tn.blocks.sweep import Sweeper, SweepSettings
from lmpw_tn.tn.thermal.purifiers import ChainPurifiers
from scaling_studies.free_fermions import xx_chain

from ..reference import total

RULE = Truncation(2e-15, 10_000, 1e6)
Z = {"charges": {"Z": total("Z", 6)}, "targets": {"Z": 0.5}}


def bonds(text, reach=1):
    return " ".join(text.format(j, j + reach) for j in range(6 - reach))


SYMMETRIC = {
    "U(1)": lambda: lt.heisenberg(6, anisotropy=0.3, next_nearest=0.5, targets={"Z": 0.5}),
    "multiplets": lambda: lt.heisenberg(6, periodic=True, targets={"Z": 0.5}),
    "mixed spins": lambda: lt.heisenberg(4, spin=[1, 0.5, 0.5, 1], targets={"Z": 0.5}),
    "complex parity": lambda: lt.Problem(
        bonds("+ X{0} Y{1} + Y{0} X{1} + Z{0} Z{1}") + bonds("+ 0.4 X{0} X{1}", 2) + " + 0.3 Z1 + 0.3 Z4"
    ),
}


def opened(problem, fields=0.0):
    """Its purifier, its MPO, and its state at a time of 6e-5, with ln of that state's norm."""
    system = ChainPurifiers(problem, Options()).system
    folded = system.without_fields(Precision(1e-6, 10_000))
    mpo = system._couplings if folded else system.mpo.plus_diagonal(np.outer(fields, [1, -1]) + np.zeros((6, 2)))
    sweeper = Sweeper((folded or system.infinite_temperature(np.zeros(len(system.diagonals)))).network, mpo)
    log_norm = sum(sweeper.sweep(SweepSettings(time, RULE, 1e-12)).log_norm for time in [0.0] * 4 + [1e-5] * 6)
    return system, mpo, sweeper.chain, log_norm


@pytest.mark.parametrize("name", SYMMETRIC)
def test_untruncated_half_sweeps_give_the_exponential(name):
    problem = SYMMETRIC[name]()
    system, mpo, chain, log_norm = opened(problem)
    assert system._reflects
    sweeper = Sweeper(chain, mpo)
    log_norm += sum(sweeper.sweep(SweepSettings(0.05, RULE, 1e-12)).log_norm for _ in range(2))
    chain = sweeper.chain
    for _ in range(2):
        chain, done = HalfSweeper(chain, mpo).there_and_back(SweepSettings(0.1, RULE, 1e-12), lambda _: None)
        log_norm += done.log_norm
    weights = expm(-2 * (0.5 + 6e-5) * problem.hamiltonian.to_numpy())
    assert 2 * log_norm == approx(np.log(weights.trace().real / len(weights)), abs=1e-7)

    tilt = np.full(len(system.diagonals), 0.4)
    state = system.with_fields(Purification(chain, 1.0, 0 * tilt, 0.0))
    assert state.network.middle == approx(middle_of(state.network, image_of(first_half(state.network))), abs=1e-12)
    read = system.state(state, 0 * tilt)
    assert np.abs(read.to_numpy() - weights / weights.trace()).max() < 1e-7
    assert read.expectation(problem.hamiltonian) == approx(
        np.trace(weights @ problem.hamiltonian.to_numpy()).real / weights.trace().real, abs=1e-6
    )
    for charge in problem.constraints:
        values = charge.to_numpy().diagonal().real
        tilted = weights.diagonal().real / weights.trace().real * np.exp(0.4 * values)
        mean = tilted @ values / tilted.sum()
        for rough, blur in ((False, 1e-6), (True, 1e-4)):
            found = system._moments(state, tilt, rough)
            assert found.means[0] == approx(mean, abs=blur)
            assert found.covariance[0, 0] == approx(tilted @ (values - mean) ** 2 / tilted.sum(), abs=blur)
            assert found.log_partition == approx(np.log(tilted.sum()), abs=blur)


def test_a_sweep_without_evolution_restores_the_norm_that_it_drops():
    """Otherwise the norm of a random start underflows after some 10,000 sites."""
    _, mpo, chain, _ = opened(SYMMETRIC["U(1)"]())
    sweeper = Sweeper(chain, mpo)
    sweeper.sweep(SweepSettings(0.5, RULE, 1e-12))
    done = sweeper.sweep(SweepSettings(0.0, RULE._replace(max_bond=2), 0.0))
    assert done.discarded > 0.1 and done.log_norm < -0.05 and np.linalg.norm(sweeper.chain.tensors[-1]) == approx(1)


def test_a_sweep_that_reports_to_nobody_still_ends_once_the_solve_is_overdue(monkeypatch):
    monkeypatch.setattr("lmpw_tn.support.clock.GRACE", -np.inf)
    _, mpo, chain, _ = opened(SYMMETRIC["U(1)"]())
    sweeper, overdue = Sweeper(chain, mpo), Clock(1.0)
    sweeper.open_bonds(10)
    overdue.last_resort = list
    with overdue.running(), pytest.raises(OutOfTime):
        sweeper.open_bonds(10)


def test_what_is_not_symmetric_in_a_state_is_counted(monkeypatch):
    monkeypatch.setattr(fitted, "MIRROR_SITES", 4)
    problem = SYMMETRIC["U(1)"]()
    system, mpo, chain, _ = opened(problem, np.arange(6.0))
    sweeper = Sweeper(chain, mpo)
    for _ in range(2):
        sweeper.sweep(SweepSettings(0.05, RULE, 1e-12))
    assert HalfSweeper(sweeper.chain, system.mpo).lost > 0.05
    state = Purification(sweeper.chain, 0.2, np.zeros(1), 0.0)
    stepper = system.stepper(Precision(1e-6, 100), [1.0], 1.0)
    after = stepper.step(5, state, 0.3, np.zeros(1), lambda _: None)
    assert after.network.middle is None and contract(after.network, system.mpo)[1] == approx(0, abs=1e-12)
    assert stepper.step(5, replace(state, discarded=1.0), 0.3, np.zeros(1), lambda _: None).network.middle is not None


@pytest.mark.parametrize(
    "problem",
    [
        lambda: lt.heisenberg(7, targets={"Z": 0.5}),
        lambda: lt.heisenberg(4, spin=[1, 0.5, 1, 0.5], targets={"Z": 0.5}),
        lambda: lt.Problem(bonds("+ X{0} X{1} + Y{0} Y{1}") + " + 1e-12 Z1", **Z),
        lambda: lt.Problem(bonds("+ X{0} X{1} + Y{0} Y{1}") + " + Z1 + 1.000000001 Z4", **Z),
        lambda: lt.Problem(bonds("+ X{0} X{1} + Y{0} Y{1} + 0.1 X{0} Y{1} - 0.1 Y{0} X{1}"), **Z),
        lambda: lt.Problem(bonds("+ Z{0} Z{1}"), {"S": total("Z", 6, -1)}, {"S": 1}),
    ],
)
def test_any_asymmetry_rules_it_out(problem):
    assert not ChainPurifiers(problem(), Options()).system._reflects


def test_a_long_chain_with_a_well_against_free_fermions(tmp_path):
    fields = np.where(np.abs(np.arange(30) - 14.5) < 3, -1.0, 0.0)
    text = " ".join(f"+ X{j} X{j + 1} + Y{j} Y{j + 1}" for j in range(29))
    text += " ".join(f"{field:+} Z{j}" for j, field in enumerate(fields) if field)
    problem = lt.Problem(text, {"Z": total("Z", 30)}, {"Z": 7})
    result, truth = lt.solve(problem, temperature=0.2), xx_chain([1.0] * 29, 7, 0.2, fields)
    assert result.converged and result.state._chain.middle is not None
    assert abs(result.energy - truth.energy) <= result.errors["energy"]
    assert abs(result.free_energy - truth.free_energy) <= result.errors["free_energy"]
    lt.save(result, tmp_path / "result.npz")
    state = lt.load(tmp_path / "result.npz").state
    assert state.expectation(problem.hamiltonian) == approx(result.energy, abs=1e-10)
    assert state.profile("Z") == approx(state.profile("Z")[::-1], abs=1e-12)


def test_a_warm_ladder_misses_no_direction_when_its_half_sweeps_begin(monkeypatch):
    """Rounding picks the new directions among equal weights, so each temperature is another draw of them."""
    monkeypatch.setattr(fitted, "MIRROR_SITES", 4)
    problem = lt.heisenberg([2, 4], targets={"Z": 1.2})
    exact = lt.solve(problem, temperature=3, backend="exact")
    for k in range(8):
        result = lt.solve(problem, temperature=3 + 3e-7 * k, backend="tn")
        assert abs(result.energy - exact.energy) < min(1.5e-4, result.errors["energy"])


def test_a_short_ladder_is_swept_whole_since_the_join_would_rule_its_error():
    problem = lt.heisenberg([2, 4], targets={"Z": 1.2})
    result = lt.solve(problem, temperature=2, accuracy=1e-5, backend="tn")
    assert result.state._chain.middle is None
    assert abs(result.energy - lt.solve(problem, temperature=2, backend="exact").energy) < result.errors["energy"]
