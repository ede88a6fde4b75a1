from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.special import logsumexp

import lmpw_tn as lt
from lmpw_tn.core.bases import symmetric_basis
from lmpw_tn.core.options import Options
from lmpw_tn.operators.ordering import chain_order
from lmpw_tn.solvers.accuracy.runs import Precision
from lmpw_tn.solvers.cooling.method import PurificationMethod
from lmpw_tn.support.run import SILENT
from lmpw_tn.tn.blocks.mpo import DONE, START
from lmpw_tn.tn.layout import Layout
from lmpw_tn.tn.thermal.purifiers import ChainPurifiers
from scaling_studies.free_fermions import ising_chain, xx_chain
from scaling_studies.transfer_matrices import ladder
from scaling_studies.validate import check, verdict
from scaling_studies.validation_cases import case

from ..reference import TABLE, TARGETS, gibbs_of, mu_norm, total
from ..written import checked, infinite_ising, on_bonds


def assert_matches_exact(problem, temperature, **options):
    result = lt.solve(problem, temperature=temperature, backend="tn", **options)
    exact = lt.solve(problem, temperature=temperature, backend="exact")
    allowed = options.get("accuracy", 1e-4) * problem.sites * problem.energy_scale
    assert result.converged
    assert (result.energy, result.free_energy) == approx((exact.energy, exact.free_energy), abs=allowed)
    assert result.charges == approx(exact.charges, abs=2e-3)
    return result, exact


@pytest.mark.parametrize(("shape", "next_nearest", "energy", "free", "mu", "ground"), TABLE[:-1])
def test_reference_table(shape, next_nearest, energy, free, mu, ground):
    problem = lt.heisenberg(shape, next_nearest=next_nearest, targets=TARGETS)
    result = lt.solve(problem, temperature=0.25, backend="tn")
    assert result.converged and result.route == "steered" and result.iterations == 0
    assert (result.energy, result.free_energy) == approx((energy, free), abs=1e-4 * problem.sites)
    assert mu_norm(result) == approx(mu, abs=2e-3)


@pytest.mark.parametrize(
    ("sites", "coupling", "temperature", "share"),
    [
        (2, 1, 0.05, 0.3),
        (3, -1, 10, 0.9),
        (7, 1, 0.05, 0),
        (8, -1, 0.05, 0.5),
        (9, 1, 0.1, 0.999),
        (8, 1, 0.2, 1),
        (8, 1, 1e-4, 0.2),
        (8, 1, 0.02, 0.25),
    ],
)
def test_chains(sites, coupling, temperature, share):
    targets = dict(zip("XYZ", share * sites * np.array([-2, 1, -2]) / 3, strict=True))
    result, exact = assert_matches_exact(lt.heisenberg(sites, coupling=coupling, targets=targets), temperature)
    if share not in (0.25, 1):  # on a plateau and on the boundary μ is not unique
        assert result.mu == approx(exact.mu, abs=5e-3)


def test_xx_chain_against_free_fermions():
    result = lt.solve(lt.heisenberg(60, anisotropy=0, targets={"Z": 18}), temperature=0.5)
    answer = xx_chain([1] * 59, 18, 0.5)
    assert abs(result.energy - answer.energy) <= result.errors["energy"] <= 6e-3
    assert abs(result.free_energy - answer.free_energy) <= result.errors["free_energy"] <= 6e-3
    assert result.mu == approx({"X": 0, "Y": 0, "Z": answer.mu}, abs=1e-3)


def test_ising_chain_takes_the_general_route():
    assert ising_chain([1] * 63, 32, 0.5) == approx((-45.8591704, -50.5005002, 0.8084809), abs=1e-6)
    problem = lt.Problem(" ".join(f"- Z{j} Z{j + 1}" for j in range(63)), {"X": total("X", 64)}, {"X": 32})
    result = lt.solve(problem, temperature=0.5)
    assert result.route == "general"
    assert (result.energy, result.free_energy, result.mu["X"]) == approx(
        (-45.8591704, -50.5005002, 0.8084809), abs=6.4e-3
    )


def staggered_su2():
    charges = {"X": total("X", 6, -1), "Y": total("Y", 6, -1), "Z": total("Z", 6)}
    return lt.Problem(lt.heisenberg(6, anisotropy=-1).hamiltonian, charges, {"X": 1, "Y": -0.5, "Z": 2})


ROUTES = {
    "axis x": (
        "steered",
        lambda: lt.Problem(
            " ".join(f"+ Y{j} Y{j + 1} + Z{j} Z{j + 1}" for j in range(5)), {"N": "4 " + total("X", 6)}, {"N": 2}
        ),
    ),
    "staggered su2": ("steered", staggered_su2),
    "two of three": ("steered", lambda: lt.heisenberg(6, targets={"X": 1, "Y": 2})),
    "dependent": ("steered", lambda: lt.heisenberg(6, charges={"N": "3 " + total("Z", 6)}, targets={"N": 4, "Z": 1})),
    "ladder": ("steered", lambda: lt.heisenberg([2, 4], anisotropy=0.5, targets={"Z": -2})),
    "one site": ("general", lambda: lt.heisenberg(6, charges={"Q": "Y2"}, targets={"Q": 0.4})),
    "xxz across": ("general", lambda: lt.heisenberg(5, anisotropy=0.5, targets={"X": 1, "Z": 1})),
    "code": ("general", lambda: lt.stabilizer_problem("five-qubit", targets={"X": 0.2, "Y": 0.1, "Z": 0.5})),
    "no targets": ("cooling", lambda: lt.heisenberg(4, spin=1, coupling=0.3)),
}


@pytest.mark.parametrize("name", ROUTES)
def test_routes_and_states_in_the_users_axes(name):
    route, build = ROUTES[name]
    problem = build()
    result, exact = assert_matches_exact(problem, 0.8, accuracy=1e-5)
    assert result.route == route
    assert result.state.to_numpy() == approx(gibbs_of(problem, result), abs=1e-3)
    assert result.state.expectation(problem.hamiltonian) == approx(result.energy, abs=1e-9)
    assert result.state.profile("Y") == approx(exact.state.profile("Y"), abs=1e-3)
    assert result.state.correlation("X", "Z", site=2, connected=True) == approx(
        exact.state.correlation("X", "Z", site=2, connected=True), abs=1e-3
    )
    if name in ("ladder", "two of three"):
        root = np.asarray(result.state.to_quimb().to_dense())
        assert root @ root.conj().T == approx(result.state.to_numpy())


@pytest.mark.parametrize("name", ["two of three", "xxz across", "staggered su2"])
def test_any_mu_and_the_hessian(name):
    problem = ROUTES[name][1]()
    network, exact = (lt.make_backend(problem, 1.0, backend=backend, accuracy=1e-6) for backend in ("tn", "exact"))
    for mu in np.array([[0, 0, 0], [0.1, -0.05, 0], [-2, 1, 0.5]])[:, : len(problem.names)]:
        assert network.evaluate(mu).charges == approx(exact.evaluate(mu).charges, abs=1e-4)
        assert network.evaluate(mu).log_partition == approx(exact.evaluate(mu).log_partition, abs=1e-4)
        assert network.hessian(mu) == approx(exact.hessian(mu), abs=5e-3)


@pytest.mark.parametrize("method", ["gradient", "nesterov", "newton"])
def test_paper_methods_run_unchanged(method):
    problem = lt.heisenberg(4, targets=TARGETS)
    options = {"method": method, "step_size": None if method == "newton" else 0.3}
    result, _ = assert_matches_exact(problem, 1.0, **options)
    exact = lt.solve(problem, temperature=1, **options)
    assert result.history[2]["mu"] == approx(exact.history[2]["mu"], abs=1e-3)


def test_one_cooling_gives_the_curve():
    problem = lt.heisenberg(8, targets=TARGETS)
    found, exact = (lt.solve(problem, temperatures=[4, 1, 0.99, 0.3], backend=name).curve for name in ("tn", "exact"))
    for row, wanted in zip(found, exact, strict=True):
        assert row["energy"] == approx(wanted["energy"], abs=8e-4)
        assert row["entropy"] == approx(wanted["entropy"], abs=3e-3)
        assert row["mu"] == approx(wanted["mu"], abs=1e-3)
        assert abs(row["mu"]["X"] - wanted["mu"]["X"]) <= row["errors"]["mu"]["X"]
        assert abs(row["entropy"] - wanted["entropy"]) <= row["errors"]["entropy"]
        assert row["susceptibility"]["X"] == approx(wanted["susceptibility"]["X"], abs=5e-3)


@pytest.mark.parametrize("target", [0.5, 1.4])
def test_capped_energies_that_agree_by_accident_keep_a_true_error(target):
    problem = lt.heisenberg(12, periodic=True, next_nearest=1, targets={"Z": target})
    result = lt.solve(problem, temperature=0.535, backend="tn", max_bond=50, accuracy=1e-5)
    assert abs(result.energy - lt.solve(problem, temperature=0.535, backend="exact").energy) < result.errors["energy"]


def test_a_bond_cap_is_reported():
    result = lt.solve(lt.heisenberg(12, targets=TARGETS), temperature=0.25, max_bond=10)
    assert not result.converged and "--max-bond 10" in result.messages[0]
    assert result.details["bond"] <= 10
    assert abs(result.energy - TABLE[7][2]) < result.errors["energy"]


def test_a_state_with_nothing_to_discard_has_real_errors():
    result, _ = assert_matches_exact(lt.heisenberg(3, targets={"X": -0.02, "Y": 0.065, "Z": 0.134}), 3)
    assert 0 <= result.details["discarded_weight"] < 1e-15
    assert isinstance(result.errors["charges"]["X"], float)


def test_a_weak_distant_term_is_not_lost():
    hamiltonian = " ".join(f"+ X{j} X{j + 1} + Z{j} Z{j + 1}" for j in range(1, 6)) + " + 1e-3 X0 X7"
    result = lt.solve(lt.Problem(hamiltonian), temperature=1e-3, backend="tn", accuracy=1e-6)
    assert result.state.expectation("X0 X7") == approx(-np.tanh(1), abs=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_mpos_hold_every_term(seed):
    rng = np.random.default_rng(seed)
    text = " ".join(f"{10.0 ** rng.integers(-9, 1):+g} " + "".join(rng.choice(list("IIXYZ"), 5)) for _ in range(25))
    operator = (lt.Problem(text) if seed else lt.heisenberg(4, spin=1, periodic=True, next_nearest=0.3)).hamiltonian
    layout = Layout(np.arange(operator.sites), symmetric_basis([operator]))
    matrix = np.eye(2)[START].reshape(2, 1, 1)
    for tensor in layout.mpo(operator).tensors:
        matrix = np.einsum("aij,abkl->bikjl", matrix, tensor).reshape(
            tensor.shape[1], matrix.shape[1] * operator.dimension, -1
        )
    assert matrix[DONE] + operator.constant * np.eye(operator.size) == approx(
        layout.place(operator).to_numpy(), abs=1e-12
    )


@pytest.mark.parametrize(
    ("shape", "keywords", "bond"),
    [(30, {}, 5), (30, {"next_nearest": 0.5}, 8), (30, {"periodic": True}, 8), ([4, 8], {}, 14)],
)
def test_mpos_are_compact(shape, keywords, bond):
    hamiltonian = lt.heisenberg(shape, **keywords).hamiltonian
    assert (
        Layout(chain_order([hamiltonian], hamiltonian.sites), symmetric_basis([hamiltonian])).mpo(hamiltonian).bond
        == bond
    )


def test_mu_of_a_cold_xx_chain_is_within_its_error():
    result = lt.solve(lt.heisenberg(60, anisotropy=0, targets={"Z": 3}), temperature=0.05)
    assert xx_chain([1] * 59, 3, 0.05).mu == approx(0.154326168, abs=1e-9)
    assert abs(result.mu["Z"] - 0.154326168) <= result.errors["mu"]["Z"] < 0.01


def test_steering_keeps_both_phases_at_a_first_order_jump():
    """Losing a phase would miss the accuracy. The far smaller errors that remain are drawn anew by any rounding."""
    ratios = []
    for legs, field, target, temperature in [(2, 0.1, -21, 1), (3, 0, 19, 0.5), (1, 0.3, -25, 0.05)]:
        bonds = [(j, j + legs) for j in range(42 - legs)] + [(j, j + 1) for j in range(42) if (j + 1) % legs]
        terms = dict.fromkeys(bonds, -1.0) | {(j,): field for j in range(42)}
        text = " ".join(f"{value:+} " + " ".join(f"Z{j}" for j in on) for on, value in terms.items())
        problem = lt.Problem(text, {"Z": total("Z", 42)}, {"Z": target})
        answer = ladder(terms, {(j,): 1 for j in range(42)}, target, temperature, legs, 42 // legs)
        for draw in range(2):
            result = lt.solve(problem, temperature=temperature * (1 + 1e-14 * draw))
            misses = np.abs(np.subtract([result.energy, result.free_energy, result.mu["Z"]], answer))
            assert result.converged and misses[:2].max() < 42e-4 and result.errors["mu"]["Z"] < 1e-2
            ratios += list(misses / [result.errors["energy"], result.errors["free_energy"], result.errors["mu"]["Z"]])
    assert np.count_nonzero(np.array(ratios) > 1) <= 3


_GLASS = """
    -1.571 1.705 0.001 0.121 -1.858 1.626 0.364 0.063 0.496 -0.217 -2.109 0.267 0.541 -0.836 0.551 0.104 -0.032
    0.818 0.483 0.387 0.697 -0.813 0.387 -0.104 -0.225 1.092 -0.239 0.038 0.246 0.284 0.978 0.073 -0.786 0.632
    -0.605 -0.629 -1.450 -0.188 0.033 0.408 -1.658 0.857 0.839 -1.318 -1.399 0.563 -0.088 0.858 -1.814 0.847
    -0.836 -0.622 0.369 0.927 0.828 1.326 0.389 -0.342 0.105 -0.792 1.502 -0.287 -1.128 0.835 -1.010 -0.823 1.310
    0.599 0.816 -0.382 -1.050 -0.101 -0.540 -0.497 -0.624 0.335 1.104 1.355 0.560 -1.146 -0.614 -1.129 -0.771
    1.099 -2.151 1.984 -0.928 1.511 0.240 -0.503 -0.288 -0.471 -0.854 -0.621 -1.055 0.087 1.566 -0.357 0.521 1.905
    0.770 1.391 0.116 0.080 0.105 -1.013 0.484 -0.697 0.339 2.062 -1.303 1.037 -0.846 -0.233 -1.230 -1.280 -0.497
    0.210 -0.009 -0.718 1.359 0.675
"""


def test_mu_on_a_plateau_that_the_scout_did_not_see():
    """The first, rough run ends on a slope. The precise ones end on the plateau beside it, where μ is open."""
    legs = dict.fromkeys(((j, j + 3) for j in range(72)), 1.0)
    bonds = dict(zip([*legs, *((j, j + 1) for j in range(75) if j % 3 < 2)], map(float, _GLASS.split()), strict=True))
    hamiltonian, charge = (" ".join(f"{v:+} X{i} X{j}" for (i, j), v in own.items()) for own in (bonds, legs))
    problem, answer = (
        lt.Problem(hamiltonian, {"Q": charge}, {"Q": -26}),
        partial(ladder, bonds, legs, -26, legs=3, rungs=25),
    )
    assert checked(problem, answer, temperature=0.02, accuracy=1e-5)["mu_ratio"] <= 1


def test_quick_part_of_the_validation_set():
    cases = [case(index) for index in range(40)]
    rows = [check(item) for item in cases if item.problem.sites <= 40 and item.options["accuracy"] >= 1e-4]
    found = verdict(rows)
    assert len(rows) >= 20 and found["share_within_reported"] == 1
    # The whole set's median should be near 10. These few span three decades, so they can only give a sign test of it.
    assert sum(row["energy_overestimate"] <= 30 for row in rows) >= len(rows) / 3
    assert found["converged_but_over_accuracy"] == found["bounds_exclude_truth"] == 0


def test_errors_are_true_where_the_time_steps_rule_them():
    problem = lt.heisenberg(13, targets=TARGETS)
    found, truth = (lt.solve(problem, temperature=1.457, accuracy=1e-8, backend=name) for name in ("tn", "exact"))
    assert found.converged
    for key in ("energy", "free_energy"):
        assert abs(getattr(found, key) - getattr(truth, key)) < found.errors[key]


def test_the_cap_on_backward_steps_spares_the_weights_of_a_precise_run():
    """Under the cap of a rough run, μ is off by 5e-6."""
    problem, truth = lt.heisenberg(12, anisotropy=0, targets={"Z": 2}), xx_chain([1.0] * 11, 2, 0.055)
    found = lt.solve(problem, temperature=0.055, accuracy=1e-8, backend="tn")
    assert found.converged and abs(found.energy - truth.energy) <= found.errors["energy"]
    assert abs(found.mu["Z"] - truth.mu) <= min(1e-6, found.errors["mu"]["Z"])


def test_energies_that_agree_by_accident_take_their_error_from_the_free_energy():
    """Three runs agree to 2e-5, and all are off by 7e-4."""
    couplings = [0.5377, 0.8558, 0.7332, 0.9157, 0.8781, 0.5090, 0.7762, 0.8059]
    text = " ".join(f"- {c} Z{(j - 1) % 8} X{j} Z{(j + 1) % 8}" for j, c in enumerate(couplings))
    problem = lt.Problem(text, {"Q": total("X", 8)}, {"Q": 1.2628})
    assert checked(problem, temperature=0.1, accuracy=1e-3)["energy_ratio"] < 1


def test_a_tilt_that_leaves_only_rounding_is_taken_back():
    problem = lt.Problem(on_bonds("X", [-3e6] * 39), {"Q": total("X", 40)}, {"Q": 26})
    bonds, sites = {(j, j + 1): -1.0 for j in range(39)}, {(j,): 1.0 for j in range(40)}
    row = checked(problem, lambda temperature: ladder(bonds, sites, 26, temperature, 1, 40), 3e6, temperature=3e5)
    assert row["converged"] and max(row["energy_ratio"], row["mu_ratio"]) < 1


def test_a_preview_that_cannot_cool_is_no_proof_against_the_targets():
    """At bond 1 and a far μ, ln Z comes out so low that f lies above the spectrum."""
    problem, mu = lt.heisenberg(8, charges={"Q": "Z1 Z6"}, targets={"Q": -0.3437}), np.array([-142.57281482])
    method = PurificationMethod(ChainPurifiers(problem, Options()), [1.0], Options())
    found = method.at(mu, Precision(5e-3, 1), None, SILENT).evaluation
    truth = logsumexp(-np.linalg.eigvalsh(problem.generator(mu).to_numpy()))
    assert abs(found.log_partition - truth) <= found.log_partition_error


def test_a_finest_run_that_two_cheaper_ones_contradict_is_not_believed():
    row = checked(*infinite_ising([-0.6795921495348394, 0, -0.8192571270209095], 0), temperature=10, accuracy=1e-5)
    assert row["converged"] and row["energy_true"] < row["allowed"] and row["energy_ratio"] < 1


@pytest.mark.parametrize("charge", ["Z0 + Z1 + Z2 + Z3", "Z0 - Z1"], ids=["steered", "not conserved"])
def test_a_backend_starts_at_the_optimal_mu(charge):
    problem = lt.heisenberg(4, charges={"Q": charge}, targets={"Q": 0.5})
    exact = lt.solve(problem, temperature=1, backend="exact").mu["Q"]
    assert lt.make_backend(problem, 1.0, backend="tn").start() == approx([exact], abs=2e-3)
