"""Cold Ising chains against transfer matrices. Nothing is truncated in them, so all runs can err alike."""

import numpy as np
import pytest

import lmpw_tn as lt
from lmpw_tn.operators.groups import Group
from lmpw_tn.tn.blocks.mps import Mps
from lmpw_tn.tn.blocks.transfers import Transfers
from scaling_studies.transfer_matrices import ladder

from ..reference import total


def solved(bonds, fields, target, temperature, **options):
    """The result, and the largest of its true errors over the reported ones."""
    terms = {(j, j + 1): value for j, value in enumerate(bonds)} | {(j,): value for j, value in enumerate(fields)}
    text, n = " ".join(f"{value:+} " + " ".join(f"Z{j}" for j in term) for term, value in terms.items()), len(fields)
    problem = lt.Problem(text, {"Z": total("Z", n)}, {"Z": target})
    found = lt.solve(problem, temperature=temperature, threads=1, **options)
    truth, errors = ladder(terms, {(j,): 1.0 for j in range(n)}, target, temperature, 1, n), found.errors
    return found, max(
        abs(found.energy - truth.energy) / errors["energy"],
        abs(found.free_energy - truth.free_energy) / errors["free_energy"],
        abs(found.mu["Z"] - truth.mu) / errors["mu"]["Z"],
    )


def disordered(seed):
    """A ferromagnet in strong random fields, or an antiferromagnet in weak ones."""
    rng = np.random.default_rng(seed)
    bonds, fields = (np.ones(59), 0.2) if seed % 2 else (-rng.uniform(0.2, 2, 59), 1.0)
    return bonds, fields * rng.normal(size=60), rng.uniform(-54, 54), 0.01 if seed % 2 else 0.05


@pytest.mark.parametrize("seed", [1, 6, 99, 309, 360])
def test_errors_hold_where_all_runs_take_the_same_cold_steps(seed):
    result, ratio = solved(*disordered(seed))
    assert result.converged and ratio < 1


@pytest.mark.parametrize("target", [-190, 64])
def test_a_rough_cooling_at_a_jump_has_true_errors(target):
    """Only the first preview is run. Rounding decides whether it loses a phase, and its errors hold either way."""
    result, ratio = solved([-1.0] * 199, [0.3] * 200, target, 0.01, time_limit=1e-9)
    assert not result.converged and ratio < 1


def test_a_cooling_that_cannot_land_on_its_targets_says_so(monkeypatch):
    monkeypatch.setattr("lmpw_tn.solvers.steering.generators.Steering.reach", lambda *_: 1e9)
    result, ratio = solved([-1.0] * 11, [0.3] * 12, -6, 0.5, time_limit=1e-9)
    assert not result.converged and ratio < 1
    assert any("strayed from the targets" in message for message in result.messages)


def test_a_state_under_a_very_long_tilt_can_still_be_measured():
    """Each site's share of the norm is 1e-200, whose square underflows."""
    down = Mps.product([np.array([0.0, 1.0])] * 3, [np.zeros(2, int)] * 3, Group.of([0], [10]))
    assert Transfers(down, np.tile([1, 1e-100], (3, 1))).mean({1: np.diag([1.0, -1.0])}) == pytest.approx(-1)


def test_a_precise_glass_of_three_legs_has_true_errors():
    """Its exact bond is 8. The truth is a sum over all configurations."""
    rng, pairs = (
        np.random.default_rng(3),
        [(j, j + 3) for j in range(15)] + [(j, j + 1) for j in range(18) if j % 3 < 2],
    )
    couplings, spins = rng.normal(size=len(pairs)), 1 - 2 * (np.arange(2**18)[:, None] >> np.arange(18) & 1)
    levels = sum(value * spins[:, i] * spins[:, j] for value, (i, j) in zip(couplings, pairs, strict=True))
    text = " ".join(f"{value:+.17g} Z{i} Z{j}" for value, (i, j) in zip(couplings, pairs, strict=True))
    found = lt.solve(lt.Problem(text), temperature=2, accuracy=1e-7, backend="tn")
    missed = abs(found.energy - np.average(levels, weights=np.exp(-levels / 2)))
    assert found.converged and missed <= found.errors["energy"] and found.details["bond"] <= 24
