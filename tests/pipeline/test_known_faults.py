"""Small cases at T = 1 with closed forms. Each catches one known way to be wrong."""

import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import total


@pytest.fixture(params=["exact", "tn"])
def solve(request):
    return lambda *problem, **keywords: lt.solve(
        lt.Problem(*problem, **keywords), temperature=1, backend=request.param, accuracy=1e-7
    )


def near(value):
    return approx(value, abs=2e-6)


@pytest.mark.parametrize("shift", [0, 7])
def test_half_of_beta_and_the_norm(solve, shift):
    result = solve(f"XX + YY + ZZ + {shift} II")
    assert (result.energy, result.free_energy) == near((-2.791660 + shift, -3.053490 + shift))


def test_no_overflow_on_long_chains():
    assert -lt.solve(lt.Problem("0", sites=1200), temperature=1).free_energy == near(831.776617)


def test_closing_bond(solve):
    assert solve("Z0 Z1 + Z1 Z2 + Z2 Z3 + Z3 Z0").free_energy == near(-4.797714)


def test_leaving_the_product_state(solve):
    assert solve("X0 X3").energy == near(-0.761594)


def test_adjoint_not_conjugate(solve):
    result = solve("X0 Y1 - Y0 X1")
    assert (result.state.expectation("X0 Y1"), result.free_energy) == near((-0.761594, -2.253856))


def test_qubit_order(solve):
    assert solve("-0.1 Z0 - 0.5 Z1 - Z2").state.profile("Z") == near([0.099668, 0.462117, 0.761594])


def test_targets_that_are_no_eigenvalue(solve):
    charges = {"Z": total("Z", 5)}
    assert solve("0", charges, {"Z": 2}).mu["Z"] == near(0.423649)
    assert solve("0", charges, {"Z": 5}).converged
    with pytest.raises(lt.InfeasibleError):
        solve("0", charges, {"Z": 6})


def test_sign_of_y(solve):
    result = solve("0", {"Y": "Y0"}, {"Y": 0.6})
    assert (result.mu["Y"], result.free_energy, result.state.expectation("Y0")) == near((0.693147, -0.500402, 0.6))
