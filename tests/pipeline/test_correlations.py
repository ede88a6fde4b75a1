"""Correlations in time and spectra, against closed forms, free fermions and the identities that they obey."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import jv

import lmpw_tn as lt
from lmpw_tn.tn.dynamics.sources import Quadrature
from scaling_studies.motions import Dense, FreeChain, broadened

from ..reference import TARGETS, total

BACKENDS = ["exact", "lanczos", "tn"]


def free_chain(sites):
    return FreeChain(np.ones(sites - 1), np.zeros(sites))


def test_a_hot_xx_chain_has_its_closed_forms():
    state, times = lt.solve(lt.Problem(free_chain(40).text), temperature=1e9).state, np.linspace(-0.5, 1, 4)
    for a, b, true in [("Z22", "Z20", jv(2, 4 * times) ** 2), ("X20", "X20", np.exp(-4 * times**2))]:
        values, errors = state.time_correlation(a, b, times, accuracy=1e-3)
        assert np.all(np.abs(values - true) <= errors) and errors.max() <= 1.1e-3


@pytest.mark.parametrize("temperature", [0, 2])
def test_the_spectrum_of_a_long_chain_is_that_of_free_fermions(temperature):
    chain, k, omega = free_chain(24), np.linspace(0, np.pi, 5), np.linspace(-10, 12, 23)
    state = lt.solve(
        lt.Problem(chain.text, {"Z": total("Z", 24)}, {"Z": 4}), temperature=temperature, backend="tn"
    ).state
    values, errors = state.spectrum("Z", k, omega, 2.0, accuracy=0.03)
    modes, fillings = np.exp(-1j * np.outer(k, range(24))) / 24**0.5, chain.fillings(temperature, 4)
    true = [broadened(*chain.lines("Z", mode, mode, fillings), omega, 2.0) for mode in modes]
    assert np.all(np.abs(values - true) <= errors) and errors.max() <= 0.03 * values.max()


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_sum_rule_and_detailed_balance(backend):
    """A line at ω of S+ has the weight exp((ω − 2μ)/T) times that of S- at −ω, and a Gaussian shifts that by σ²/T."""
    result = lt.solve(lt.heisenberg(4, anisotropy=0.5, targets={"Z": 1}), temperature=4, backend=backend)
    omega, options, slack = np.linspace(-20, 20, 81), {"backend": backend}, 3 if backend == "lanczos" else 1
    values, errors = result.state.spectrum("Z", [0, 2], omega, 1.0, **options)
    assert 0.5 * values.sum(axis=1) == approx(
        result.state.structure_factor("Z", [0, 2]), abs=slack * errors.max() + 1e-9
    )
    up, up_errors = result.state.spectrum("S+", 2, omega, 1.0, **options)
    down, down_errors = result.state.spectrum("S-", -2, -1 / 4 - omega, 1.0, **options)
    factors = np.exp((omega - 2 * result.mu["Z"] + 1 / 8) / 4)
    assert np.all(np.abs(up - factors * down) <= slack * (up_errors + factors * down_errors) + 1e-9)
    assert up_errors.max() < 0.03 * up.max()


@pytest.mark.parametrize("backend", BACKENDS)
def test_electrons_anticommute_and_move_with_h_alone(backend):
    problem, times = lt.hubbard(3, interaction=3, targets={"N": 2.5, "X": 0.5}), np.array([0, 0.4, 0.8])
    state, options = lt.solve(problem, temperature=1, backend=backend).state, {"backend": backend, "accuracy": 1e-2}
    lower, sign = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    first, last = (
        np.kron(lower, np.eye(32)),
        np.kron(np.kron(np.kron(sign, sign), np.kron(sign, sign)), np.kron(sign, lower)),
    )
    exact = Dense(problem.hamiltonian.to_numpy(), lt.solve(problem, temperature=1, backend="exact").state.to_numpy())
    values, errors = state.time_correlation("c2d", "c^0u", times, **options)
    true = exact.correlation(last, first.T, times)
    assert np.all(np.abs(values - true) <= (4 if backend == "lanczos" else 1) * errors) and np.abs(true).max() > 0.01


def test_a_sum_over_few_sources_sees_friedel_oscillations():
    """The shares of the sources are those of the holes in a free ground state, for each filling."""
    (levels, orbitals), places, ratios = free_chain(80).modes, np.arange(80), []
    waves = np.cos(np.linspace(0, np.pi, 7)[:, None, None] * (places - places[:, None])) @ orbitals * orbitals
    lines = np.exp(-0.5 * (np.linspace(-6, 6, 13) - levels[:, None]) ** 2)
    for count in range(15, 65):
        shares = (waves[:, :40, :count] @ lines[:count]).swapaxes(0, 1)
        rule, true = Quadrature(40, shares.__getitem__, []), shares.sum(axis=0)
        while np.max(rule.error) > 0.03 * true.max():
            rule.refine()
        ratios.append(np.abs(sum(w * shares[j] for j, w in rule.weights.items()) - true).max() / np.max(rule.error))
        assert len(rule.known) < 40
    assert np.mean(np.less(ratios, 1)) >= 0.98


@pytest.mark.parametrize("term", ["0.5 Z0", "X0 Y1 - Y0 X1 + 0.5 Z0"])
def test_the_spectrum_of_a_chain_without_a_mirror_or_time_reversal(term):
    problem = lt.Problem(f"{free_chain(5).text} + {term}")
    job = "S+", [-1, 0.5, 2], np.linspace(-8, 8, 9), 1.5
    true = lt.solve(problem, temperature=2, backend="exact").state.spectrum(*job)[0]
    values, errors = lt.solve(problem, temperature=2, backend="tn").state.spectrum(*job, backend="tn")
    assert np.all(np.abs(values - true) <= errors) and errors.max() <= 0.011 * true.max()


def test_a_width_that_is_too_fine_is_refused_with_one_that_works():
    state = lt.solve(lt.heisenberg(12, targets={"Z": 0}), temperature=5, backend="tn").state
    with pytest.raises(lt.LimitError, match="finest width that is possible is") as refusal:
        state.spectrum("Z", np.pi, [0, 1], 0.5, max_bond=32, accuracy=0.05)
    width = float(str(refusal.value).split("possible is ")[1].split(",")[0])
    values, errors = state.spectrum("Z", np.pi, [0, 1], width, max_bond=32, accuracy=0.05)
    assert width > 0.5 and errors.max() < 0.1 * values.max()


def test_a_missed_accuracy_is_said(caplog):
    state = lt.solve(lt.heisenberg(12, targets={"Z": 0}), temperature=5, backend="tn").state
    caplog.set_level("WARNING", "lmpw_tn")
    _, errors = state.time_correlation("Z5", "Z5", [0, 0.1, 3], max_bond=16, accuracy=1e-2)
    assert errors[1] < 2e-2 < errors[2] and "holds up to t = 0.1" in caplog.text


def test_a_saved_state_moves_as_the_solved_one(tmp_path):
    state = lt.solve(lt.heisenberg(4, targets=TARGETS), temperature=1).state
    lt.save(state, tmp_path / "state.npz")
    again = lt.load(tmp_path / "state.npz").time_correlation("X0", "Y2", [1.0])
    assert again[0] == approx(state.time_correlation("X0", "Y2", [1.0])[0])


@pytest.mark.parametrize("backend", ["qmc", "sdp"])
def test_other_backends_refuse_by_name(backend):
    options = {"backend": "qmc", "temperature": 5, "accuracy": 0.1} if backend == "qmc" else {"backend": backend}
    state = lt.solve(lt.heisenberg(2, targets={"Z": 0}), **options).state
    for job in (lambda: state.time_correlation("Z0", "Z0", [0]), lambda: state.spectrum("Z", 0, 0, 1)):
        with pytest.raises(lt.InputError, match=f"not possible on the backend {backend}"):
            job()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("Q", 0, 0, 1), "names no operator"), (("Z", 0, 0, 0), "width"), (("Z", 0, 0, 1), "not stationary")],
)
def test_bad_spectra_are_refused(arguments, message):
    state = lt.solve(lt.heisenberg(3, charges={"m": "Z0"}, targets={"m": 0.3}), temperature=1).state
    with pytest.raises(lt.InputError, match=message):
        state.spectrum(*arguments)
