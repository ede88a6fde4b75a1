"""What qmc works out before it samples: frames, signs, the flows of its loops, and its integrals."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy.stats import unitary_group

import lmpw_tn as lt
from lmpw_tn.qmc.chart import Chart
from lmpw_tn.qmc.quadrature import Grid
from lmpw_tn.qmc.scattering import flows
from lmpw_tn.qmc.statistics import standard_errors
from scaling_studies.sign_free_cases import KINDS, case

from ..reference import TARGETS, total


def assert_free_of_signs(problem):
    """The dense matrix of H − fields·G has no positive element off its diagonal, and the levels of H − μ·Q."""
    chart = Chart(problem)
    fields, sizes = chart.directions.typical, problem.space.levels(problem.sites)
    matrix, angles = chart.model.generator(fields).to_numpy(), chart.model.gauge(fields).angles[:-1]
    phases = np.exp(1j * np.array(list(itertools.product(*map(range, sizes)))) @ angles)
    kinks = phases.conj()[:, None] * (matrix - np.diag(matrix.diagonal())) * phases
    assert np.allclose(kinks, -np.abs(kinks), atol=1e-9)
    mu = chart.potentials(fields)
    levels = np.linalg.eigvalsh(problem.generator(mu).to_numpy()) + mu @ chart.constants
    assert np.linalg.eigvalsh(matrix) == approx(levels, abs=1e-9)


@pytest.mark.parametrize("kind", dict.fromkeys(KINDS))
def test_each_kind_of_model_loses_its_signs(kind):
    models = (kind(np.random.default_rng(seed)) for seed in range(12))
    small = [(model, mu) for model, mu in models if model.fits(2**7)][:3]
    assert small
    for model, mu in small:
        assert_free_of_signs(model.with_targets(mu))


@pytest.mark.parametrize("anisotropy", [1, 0.4])
def test_a_random_rotation_of_each_site_is_undone(anisotropy):
    plain, frame = lt.heisenberg([2, 3], anisotropy=anisotropy), unitary_group.rvs(2, 6, random_state=1)
    assert_free_of_signs(lt.Problem(plain.hamiltonian.rotated(frame)))
    assert_free_of_signs(
        lt.Problem(plain.hamiltonian.rotated(frame), {"Q": plain.charges["Z"].rotated(frame)}, {"Q": 1})
    )


def test_a_field_in_h_is_offset_by_the_targets_own():
    assert_free_of_signs(lt.heisenberg(4, field=(0.5, 0, 0.2), targets={"X": 0, "Y": 1, "Z": 1}))


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (
            lt.heisenberg([6, 6], next_nearest=0.5, targets=TARGETS),
            r"bonds 1–0, 0–6, 6–1 form a frustrated loop.*quimb",
        ),
        (lt.heisenberg(31, periodic=True), r"and 19 more form a frustrated loop.*--backend tn"),
        (lt.heisenberg(4, anisotropy=0.5, targets=TARGETS), "transverse fields .* close a frustrated loop"),
        (lt.Problem("Z0 X1 + X0 Z1 + Y0 Y1 + X0 + Z0 + 0.3 Y1 + Z1 Z2 + X1 X2 + X2 + Y0 Z2"), "sign problem"),
        (lt.hubbard(4, interaction=1), "electrons"),
        (lt.Problem("X0 X1 X2"), "X0 X1 X2 on 3 sites"),
        (lt.Problem("Z0", {f"q{j}": f"Z{j}" for j in range(17)}, {f"q{j}": 0 for j in range(17)}), "limit of 16"),
    ],
)
def test_what_it_refuses(problem, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.solve(problem, temperature=1, backend="qmc")


def test_symmetry_leaves_only_the_fields_that_are_needed():
    ising = lt.Problem("- Z0 Z1 - Z1 Z2", {a: total(a, 3) for a in "XYZ"}, {"X": 1, "Y": 0, "Z": 0})
    easy_plane = lt.heisenberg(4, coupling=-1, anisotropy=0.5, targets={"X": 1, "Y": 1, "Z": 1})
    counts = [len(Chart(problem).aim) for problem in (ising, easy_plane, case(0, 0)[1])]
    assert counts == [1, 2, 1]


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_flows_obey_detailed_balance_with_the_fewest_bounces(count):
    rng = np.random.default_rng(count)
    weights = rng.random((200, count)) ** 3 * (rng.random((200, count)) < 0.8)
    found = flows(weights)
    assert (found >= 0).all() and np.allclose(found, found.swapaxes(1, 2)) and np.allclose(found.sum(axis=2), weights)
    assert np.allclose(np.trace(found, axis1=1, axis2=2), (2 * weights.max(axis=1) - weights.sum(axis=1)).clip(0))


def test_the_grid_integrates_a_smooth_energy_and_sees_a_jump():
    grid = Grid(1.0).extended([0.7, 0.7001, 5.0])
    betas = np.array(grid.nodes)
    assert 0.7001 in grid.nodes and 0.7 not in grid.nodes
    for beta in (0.7, 5.0):
        assert grid.integral(beta) @ -np.tanh(betas) == approx(-np.log(np.cosh(beta)), abs=2e-4)
    assert grid.slope(0.7, 5) @ np.tanh(betas) == approx(np.cosh(0.7) ** -2, rel=2e-3)
    smooth, jumping = (grid.biases(values, 0 * betas) for values in (np.tanh(betas), 1.0 * (betas > 2)))
    assert smooth.max() < 1e-3 and jumping.max() > 0.05 and abs(betas[jumping.argmax()] - 2) < 0.6


def test_errors_follow_correlated_blocks_and_chains_that_disagree():
    noise = np.random.default_rng(0).normal(size=(8, 33, 400))
    plain, lagging = (standard_errors(series)[0].mean() for series in (noise[:, 1:], noise[:, 1:] + noise[:, :-1]))
    assert plain == approx(1 / 16, rel=0.05) and lagging == approx(2 / 16, rel=0.1)
    errors, ratios = standard_errors(noise + 3 * (np.arange(8) % 2)[:, None, None])
    assert ratios.min() > 5 and errors.min() > 0.4
