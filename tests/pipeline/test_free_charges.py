"""The charges without a target along a curve, against the Kubo–Mori covariance of a dense Gibbs state."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.solvers.cooling.cooling import Cooling

_STAGGERED = " ".join(f"{(-1) ** j:+d} Z{j}" for j in range(6))
_PROBLEMS = {
    "isotropic": lt.heisenberg(6),
    "field": lt.heisenberg(6, field=[0, 0, 0.7], charges={"M": "2 + " + " + ".join(f"0.5 Z{j}" for j in range(6))}),
    "tilted field": lt.heisenberg(6, field=[0.5, 0, 0.7]),
    "two targets": lt.heisenberg(6, targets={"X": 1, "Z": 2}),
    "easy plane": lt.heisenberg(6, anisotropy=0.5, targets={"Z": 1}),
    "staggered": lt.heisenberg(6, charges={"S": _STAGGERED}, targets={"Z": 1}),
    "no symmetry": lt.heisenberg(5, anisotropy=2, field=[1, 0, 0]),
    "electrons": lt.hubbard(3, interaction=3, targets={"N": 2.5}),
    "measured": lt.heisenberg(6, targets={"X": {"value": 1, "error": 0.3}, "Z": {"value": 2, "error": 1}}),
}


def _truth(problem, mu, temperature):
    matrices = {name: charge.to_numpy() for name, charge in problem.charges.items()}
    levels, vectors = np.linalg.eigh(problem.hamiltonian.to_numpy() - sum(v * matrices[n] for n, v in mu.items()))
    weights = np.exp((levels[0] - levels) / temperature)
    weights /= weights.sum()
    turned = {name: vectors.conj().T @ matrix @ vectors for name, matrix in matrices.items()}
    means = {name: matrix.diagonal().real @ weights for name, matrix in turned.items()}
    gaps = np.abs(levels[:, None] - levels) / temperature + 1e-14
    kernel = np.maximum(weights[:, None], weights) * -np.expm1(-gaps) / gaps

    def response(a, b):
        return (np.sum(kernel * turned[a].conj() * turned[b]).real - means[a] * means[b]) / temperature

    return means, response


@pytest.mark.parametrize(
    ("backend", "name"),
    [
        *((backend, name) for backend in ("exact", "tn") for name in _PROBLEMS),
        *(("lanczos", name) for name in ("field", "staggered")),
        *(("qmc", name) for name in ("field", "measured")),
        ("quimb", "field"),
    ],
)
def test_means_and_susceptibilities(backend, name):
    problem, loose = _PROBLEMS[name], {"accuracy": 4e-3} if backend in ("qmc", "quimb") else {}
    result = lt.solve(problem, temperatures=[3, 0.7], backend=backend, threads=1, **loose)
    exact, margin = (
        lt.solve(problem, temperatures=[3, 0.7], backend="exact"),
        4.5 if backend in ("qmc", "lanczos") else 1,
    )
    assert result.converged and "χ Z" in str(result)
    for row, at in zip(result.curve, exact.curve, strict=True):
        (means, response), errors = _truth(problem, at["mu"], row["temperature"]), row["errors"]
        assert list(row["charges"]) == list(row["susceptibility"]) == list(problem.charges)
        for a in problem.free_charges:
            assert abs(row["charges"][a] - means[a]) <= margin * errors["charges"][a] + 1e-11
            assert errors["susceptibility"][a][a] < 0.3 * response(a, a)
            for b in problem.charges:
                assert row["susceptibility"][a][b] == approx(row["susceptibility"][b][a])
                assert (
                    abs(row["susceptibility"][a][b] - response(a, b)) <= margin * errors["susceptibility"][a][b] + 1e-11
                )


@pytest.mark.parametrize("sites", [40, "infinite"])
def test_one_cooling_gives_the_magnetisation_in_a_field(sites, monkeypatch):
    """The XX chain is free fermions with the levels 4 cos k, each of which lowers ΣZ by 2."""
    monkeypatch.setattr(Cooling, "at_fields", None)
    result = lt.solve(lt.heisenberg(sites, anisotropy=0, field=[0, 0, 0.8]), temperatures=np.geomspace(6, 1, 24))
    count, share = (2000, 1 / 2000) if sites == "infinite" else (sites, 1)
    waves = (np.arange(count) + 0.5) / count if sites == "infinite" else np.arange(1, count + 1) / (count + 1)
    for row in result.curve:
        spins, errors = np.tanh((2 * np.cos(np.pi * waves) + 0.8) / row["temperature"]), row["errors"]
        response = share * np.sum(1 - spins**2) / row["temperature"]
        assert abs(row["charges"]["Z"] - share * spins.sum()) <= errors["charges"]["Z"] < 3e-3 * count * share
        assert abs(row["susceptibility"]["Z"]["Z"] - response) <= errors["susceptibility"]["Z"]["Z"] < 0.05 * response
        assert row["charges"]["X"] == row["susceptibility"]["X"]["Z"] == 0 and row["susceptibility"]["X"]["X"] is None
    assert "no susceptibility of X, Y" in result.messages[0]
    assert len(result.plot().axes) == 5


def test_many_charges_get_their_means_alone():
    problem = lt.heisenberg(9, charges={f"B{j}": f"Z{j} Z{j + 1}" for j in range(8)})
    result, exact = (lt.solve(problem, temperatures=[2], backend=name) for name in ("tn", "exact"))
    (row,), (truth,) = result.curve, exact.curve
    assert abs(row["charges"]["B3"] - truth["charges"]["B3"]) <= row["errors"]["charges"]["B3"]
    assert row["susceptibility"]["B3"]["B3"] is None and truth["susceptibility"]["B3"]["B3"] > 0
    assert "List fewer" in result.messages[0]


def test_a_sector_keeps_a_charge_that_leads_out_of_it_at_zero():
    problem = lt.heisenberg(6, charges={"S": _STAGGERED}, targets={"Z": 2})
    rows = [lt.solve(problem, temperatures=[1], sharp=["Z"], backend=name).curve[0] for name in ("exact", "tn")]
    assert all(row["charges"]["X"] == row["susceptibility"]["X"]["X"] == 0 for row in rows)
    exact, found = (row["susceptibility"]["S"]["S"] for row in rows)
    assert abs(exact - found) <= rows[1]["errors"]["susceptibility"]["S"]["S"] < 0.1 * exact
