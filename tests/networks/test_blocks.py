"""Gates on blocks, and on half of a mirrored chain, against those on quimb's plain tensors."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.networks.chain import mirrored, tebd
from lmpw_tn.support import costs, fitted
from scaling_studies.free_fermions import xx_chain

_CHIRAL = " ".join(f"+ X{j} X{j + 1} + Y{j} Y{j + 1} + 0.6 X{j} Y{j + 1} - 0.6 Y{j} X{j + 1}" for j in range(4))
_PROBLEMS = [
    lt.heisenberg(6, anisotropy=0.5, targets={"Z": 1.5}),
    lt.heisenberg(4, spin=1, single_ion=0.3, targets={"Z": 1}),
    lt.heisenberg(bonds=[[0, 1, 1], [1, 2, -0.4], [3, 4, 0.7]], targets={"X": 1, "Y": 0, "Z": 1}),
    lt.Problem(_CHIRAL + " + 0.3 Z2", lt.heisenberg(5).charges, {"Z": -1}),
]


@pytest.mark.parametrize("problem", _PROBLEMS)
def test_each_form_gives_the_same_state(problem, monkeypatch):
    monkeypatch.setattr(fitted, "MIRROR_SITES", 4)
    monkeypatch.setattr(costs, "SPANNED_ROWS", 8)
    options = {"temperature": 0.4, "backend": "quimb", "accuracy": 1e-3}
    fast = lt.solve(problem, **options)
    monkeypatch.setattr(tebd, "conserves_levels", lambda bonds: False)
    plain, truth = lt.solve(problem, **options), lt.solve(problem, temperature=0.4, backend="exact")
    assert np.allclose(fast.state.to_numpy(), plain.state.to_numpy(), atol=2e-3)
    for name in ("energy", "free_energy"):
        assert abs(getattr(fast, name) - getattr(truth, name)) <= fast.errors[name]


def test_a_mirrored_chain_against_free_fermions():
    couplings = [1, 0.6, 1.2] * 2 + [0.8] * 5 + [1.2, 0.6, 1] * 2
    problem = lt.heisenberg(bonds=[[j, j + 1, J] for j, J in enumerate(couplings)], anisotropy=0, targets={"Z": 4})
    result, truth = lt.solve(problem, temperature=0.4, backend="quimb", accuracy=1e-3), xx_chain(couplings, 4, 0.4)
    assert mirrored.is_mirrored(result.state._chain)
    assert abs(result.energy - truth.energy) <= result.errors["energy"]
    assert abs(result.free_energy - truth.free_energy) <= result.errors["free_energy"]
    assert result.state.profile("Z") == approx(result.state.profile("Z")[::-1], abs=1e-9)
