"""Targets with error bars: the fit against cvxpy and closed forms, and the errors of μ against repeated data."""

import itertools
import json

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import lmpw_tn as lt
from lmpw_tn.solvers.accuracy.fixed import FixedPrecisionBackend


def measured(value, error):
    return {"value": value, "error": error}


def products(sites, reach):
    pairs = ((i, j) for i, j in itertools.combinations(range(sites), 2) if j - i <= reach)
    singles = [f"{a}{j}" for j in range(sites) for a in "XYZ"]
    return singles + [f"{a}{i} {b}{j}" for i, j in pairs for a in "XYZ" for b in "XYZ"]


def data_of(couplings, sites):
    """The means of the products in the state that has these μ at T = 1."""
    hamiltonian = " ".join(f"{-value:+} {name}" for name, value in couplings.items())
    state = lt.solve(lt.Problem(hamiltonian, sites=sites), temperature=1, backend="exact").state
    return np.array([state.expectation(name) for name in couplings])


def fit_of(names, values, error, sites):
    targets = {name: measured(value, error) for name, value in zip(names, values, strict=True)}
    return lt.Problem("0", {name: name for name in names}, targets, sites=sites)


@pytest.mark.parametrize("method", ["auto", "newton", "plain-newton", "gradient", "nesterov"])
@pytest.mark.parametrize(("value", "error"), [(0.4, 0.1), (1.3, 0.4)])
def test_one_qubit_in_closed_form(method, value, error):
    result = lt.solve(lt.Problem("0", {"Z": "Z0"}, {"Z": measured(value, error)}), temperature=2, method=method)
    tilt = brentq(lambda x: np.tanh(x) + error**2 * x - value, 0, 50)
    slope = 2 / (1 / np.cosh(tilt) ** 2 + error**2)
    assert result.converged and result.mu["Z"] == approx(2 * tilt, abs=1e-4)
    assert result.details["residuals"]["Z"] == approx(-error * tilt, abs=1e-4)
    assert result.details["chi_squared"] == approx((error * tilt) ** 2, abs=1e-4)
    assert result.errors["mu"]["Z"] == approx(slope * error * np.hypot(1, error * tilt), rel=1e-3)
    assert result.details["mu_covariance"] == [[approx(result.errors["mu"]["Z"] ** 2)]]
    assert result.entropy == approx(np.log(2 * np.cosh(tilt)) - tilt * np.tanh(tilt), abs=1e-4)
    assert result.free_energy == approx(-2 * result.entropy, abs=1e-5)


def test_exact_measured_and_ranged_targets_together_against_cvxpy():
    import cvxpy

    charges = {"A": "X0 X1", "B": "Z0", "C": "Z1 + X0", "D": "Y0 Y1"}
    targets = {"A": measured(1.1, 0.2), "B": 0.2, "C": {"min": 0.6}, "D": {"max": 0.9}}
    problem = lt.Problem("0.7 Z0 Z1 + 0.3 X1", charges, targets)
    result, state = lt.solve(problem, temperature=0.8), cvxpy.Variable((4, 4), PSD=True)
    energy, a, b, c, d = (
        cvxpy.trace(q.to_numpy().real @ state) for q in (problem.hamiltonian, *problem.charges.values())
    )
    goal = energy + 0.8 * (cvxpy.square((a - 1.1) / 0.2) / 2 - cvxpy.von_neumann_entr(state))
    best = cvxpy.Problem(cvxpy.Minimize(goal), [cvxpy.trace(state) == 1, b == 0.2, c >= 0.6, d <= 0.9]).solve()
    assert result.free_energy + 0.4 * result.details["chi_squared"] == approx(best, abs=1e-3)
    assert result.charges == approx({"A": a.value, "B": 0.2, "C": 0.6, "D": d.value}, abs=2e-3)
    covariance = np.array(result.details["mu_covariance"])
    assert np.sqrt(covariance.diagonal()) == approx([*result.errors["mu"].values()]) and not covariance[3].any()
    assert covariance[1, 1] > 0  # the noise of one target moves the μ of the exact ones too
    assert json.loads(json.dumps(result.to_dict()))["problem"]["targets"] == targets


def test_the_errors_of_mu_cover_the_truth_as_a_standard_error_should():
    rng, names = np.random.default_rng(5), products(3, 1)
    couplings = dict(zip(names, rng.normal(0, 0.3, len(names)), strict=True))
    values, truth, pulls, lengths = data_of(couplings, 3), np.array([*couplings.values()]), [], []
    for _ in range(200):
        result = lt.solve(fit_of(names, rng.normal(values, 0.003), 0.003, 3), temperature=1)
        miss = np.array([*result.mu.values()]) - truth
        pulls.append(miss / [*result.errors["mu"].values()])
        lengths.append(miss @ np.linalg.solve(result.details["mu_covariance"], miss) / len(names))
        assert result.converged and not result.messages
    assert np.mean(np.abs(pulls) < 1) == approx(0.683, abs=0.03) and np.mean(np.abs(pulls) < 2) == approx(
        0.954, abs=0.02
    )
    assert np.mean(lengths) == approx(1, abs=0.08)


@pytest.mark.parametrize(("value", "is_flagged"), [(0.72, False), (0.8, True)])
def test_data_that_no_state_meets_are_fitted_and_judged(value, is_flagged):
    problem = lt.Problem("0", {"X": "X0", "Z": "Z0"}, dict.fromkeys("XZ", measured(value, 0.01)))
    result = lt.solve(problem, temperature=1)
    assert result.converged and result.charges["X"] == approx(0.5**0.5)
    assert result.details["chi_squared"] == approx(2 * ((value - 0.5**0.5) / 0.01) ** 2)
    assert any("cannot explain the data" in text for text in result.messages) == is_flagged
    assert "χ²" in str(result) and f"{value} ± 0.01" in str(result)


def test_repeated_measurements_are_weighed_and_judged_among_many():
    names = products(3, 2)
    problem = fit_of(names, np.zeros(len(names)), 0.01, 3)
    targets = problem.to_dict()["targets"] | {"again": measured(0.15, 0.02)}
    result = lt.solve(lt.Problem("0", problem.charges | {"again": "Z1"}, targets), temperature=1)
    assert result.charges["Z1"] == approx(0.03, rel=1e-3) and result.details["degrees_of_freedom"] == approx(
        1, abs=0.01
    )
    assert "The worst is again, at 6 errors" in result.messages[0]


_SPINS = lt.heisenberg(6, targets={"X": measured(1, 0.5), "Y": 0, "Z": measured(2, 0.2)})
_CODE = lt.stabilizer_problem("five-qubit", targets={"X": measured(0.9, 0.2), "Z": measured(0.7, 0.1)})


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        *((_SPINS, {"backend": name}) for name in ("tn", "lanczos")),
        *((_SPINS, {"backend": name, "accuracy": 4e-3}) for name in ("quimb", "qmc")),
        (_SPINS, {"backend": "tn", "method": "newton"}),
        (_SPINS, {"backend": "hqc", "seed": 3, "shots": 40_000, "hessian_shots": 400_000}),
        (_CODE, {"backend": "stabilizer", "warm_start": True}),
        (
            lt.heisenberg(6, charges={"B": "Z2 Z3"}, targets={"B": measured(0, 0.2), "Z": 2}),
            {"backend": "tn", "sharp": ["Z"]},
        ),
    ],
)
def test_every_backend_finds_the_same_fit(problem, options):
    result = lt.solve(problem, temperature=1.5, **options)
    exact = lt.solve(problem, temperature=1.5, backend="exact", sharp=options.get("sharp"))
    sampled = result.details["error_kind"] == "standard"
    assert result.converged and abs(result.energy - exact.energy) <= (1 + 3 * sampled) * result.errors["energy"] + 1e-9
    for name in problem.target_errors:
        assert result.mu[name] == approx(exact.mu[name], abs=0.3 * exact.errors["mu"][name])
        assert result.errors["mu"][name] == approx(exact.errors["mu"][name], rel=0.2)


def test_an_infinite_chain_and_an_energy():
    result = lt.solve(lt.Problem("-Z0 Z1", {"M": "Z0"}, {"M": measured(0.5, 0.3)}, cell=1), temperature=2)
    tilt = brentq(lambda x: np.sinh(x) / np.sqrt(np.sinh(x) ** 2 + np.exp(-2)) + 0.09 * x - 0.5, 0, 5)
    assert result.converged and result.mu["M"] == approx(2 * tilt, abs=1e-3)
    warm = lt.solve(_SPINS, temperature=1.5)
    assert lt.solve(_SPINS, energy=warm.energy).temperature == approx(1.5)


def test_all_pairs_take_a_few_coolings_on_tn(monkeypatch):
    rng, names = np.random.default_rng(2), products(5, 4)
    couplings = {name: rng.normal(0, 0.35) * (name in products(5, 1)) for name in names}
    problem = fit_of(names, rng.normal(data_of(couplings, 5), 0.005), 0.005, 5)
    monkeypatch.setattr(FixedPrecisionBackend, "_differences", None)
    result, exact = (lt.solve(problem, temperature=1, backend=name, threads=1) for name in ("tn", "exact"))
    errors = np.array([*exact.errors["mu"].values()])
    assert result.converged and np.all(np.abs([result.mu[n] - exact.mu[n] for n in names]) < 0.2 * errors)
    assert [*result.errors["mu"].values()] == approx(errors, rel=0.1)
    assert [panel.get_ylabel() for panel in result.plot().axes] == ["learned coupling μ", "(⟨Q⟩ − value) / error"]


def test_the_susceptibility_from_a_state_takes_electrons_and_sums():
    hops = {f"K{j}": f"c{j}u^ c{j + 2}u + c{j + 2}u^ c{j}u + 0.5 n{j}d" for j in range(2)}
    charges = hops | {f"{a}{j}": f"{a}{j}" for a in ("n", "Z") for j in range(4)}
    free = lt.solve(lt.hubbard(4, interaction=2, charges=charges), temperature=2, backend="exact")
    targets = {name: measured(free.charges[name], 0.01) for name in charges}
    problem = lt.hubbard(4, interaction=2, charges=charges, targets=targets)
    result, exact = (lt.solve(problem, temperature=2, backend=name, threads=1) for name in ("tn", "exact"))
    size = np.abs(exact.details["mu_covariance"]).max()
    assert np.allclose(result.details["mu_covariance"], exact.details["mu_covariance"], rtol=0, atol=0.05 * size)


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (measured(1, 0.1), {"temperature": 0}, "only above T = 0"),
        (measured(1, 0.1), {"epsilon": 0.1}, "--epsilon"),
        (measured(1, 0.1), {"backend": "sdp"}, "--backend sdp"),
        (measured(2, 0.1), {"temperature": 1, "sharp": ["Z"]}, "has an error bar"),
        (measured(1, -0.1), {}, "is negative"),
        ({"error": 0.1}, {}, "value and error"),
        ({"value": 1, "min": 0}, {}, "value and error"),
        ({"value": 1, "eror": 0}, {}, "error"),
    ],
)
def test_refusals(target, options, words):
    with pytest.raises(lt.InputError, match=words):
        lt.solve(lt.heisenberg(4, targets={"Z": target}), **options)


def test_an_exact_target_can_still_be_out_of_reach():
    with pytest.raises(lt.InfeasibleError, match="target Z=5"):
        lt.solve(lt.heisenberg(4, targets={"X": measured(9, 1), "Z": 5}), temperature=1)
