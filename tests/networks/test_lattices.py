"""The PEPO route of the quimb backend, and when `auto` takes it."""

from collections import Counter

import numpy as np
import pytest
import quimb.tensor as qtn
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.core.engine import automatic_backend
from lmpw_tn.core.options import Options
from lmpw_tn.models.lattices import lattice_bonds
from lmpw_tn.networks.geometry import edges_of, is_lattice
from lmpw_tn.networks.lattice.clusters import counted_clusters

from ..reference import TARGETS, total
from .checks import against


def test_a_curve_and_its_state_match_diagonalisation():
    found, known = against(lt.heisenberg([3, 4], targets=TARGETS), temperatures=[8, 4], accuracy=1e-2)
    assert found.converged and found.route == "lattice"
    for ours, theirs in zip(found.curve, known.curve, strict=True):
        for key in ("energy", "free_energy", "entropy"):
            assert abs(ours[key] - theirs[key]) <= ours["errors"][key] <= 0.12

    found, known = found.state, known.state
    assert found.profile("X") == approx(known.profile("X"), abs=2e-3)
    assert found.correlation("Z", site=5) == approx(known.correlation("Z", site=5), abs=4e-3)
    assert found.expectation("X0 X1 Z5") == approx(known.expectation("X0 X1 Z5"), abs=2e-3)
    network = found.to_quimb()
    assert network is found.to_quimb() and isinstance(network, qtn.TensorNetwork)
    assert (network.num_tensors, len(network.inner_inds()), len(network.outer_inds())) == (12, 17, 24)


@pytest.mark.slow
def test_diagonal_couplings():
    found, _ = against(lt.heisenberg([3, 4], next_nearest=0.5, targets=TARGETS), temperature=9, accuracy=3e-2)
    assert found.converged and found.route == "lattice"


def test_three_dimensions_with_complex_terms():
    base = lt.heisenberg([2, 2, 3], anisotropy=0.5)
    twist = lt.Problem("X0 Y1 - Y0 X1 + 0.5 Z3 + 2", sites=12).hamiltonian
    problem = lt.Problem(base.hamiltonian + twist, {"Z": total("Z", 12)}, {"Z": 4})
    found, known = against(problem, temperature=8, accuracy=1e-2)
    assert found.converged and found.route == "lattice"
    assert found.state.expectation("X0 Y1") == approx(known.state.expectation("X0 Y1"), abs=3e-3)


def test_it_agrees_with_tn_on_four_by_four():
    found, _ = against(lt.heisenberg([4, 4], targets=TARGETS), "tn", temperature=8, accuracy=5e-3)
    assert found.converged and found.route == "lattice"


@pytest.mark.parametrize("cap", [1, 4])
def test_a_tiny_bond_has_a_true_error(cap):
    found, _ = against(lt.heisenberg([3, 4], targets=TARGETS), temperature=3, accuracy=1e-2, max_bond=cap)
    assert not found.converged and "--max-bond" in found.messages[0]


def test_too_cold_is_said(lmpw, tmp_path):
    lt.save(lt.heisenberg([3, 4], targets=TARGETS), tmp_path / "p.json")
    flags = ["--backend", "quimb", "--temperature", 0.25, "--accuracy", 0.03, "--output", tmp_path / "r.json"]
    status, _, messages = lmpw("solve", tmp_path / "p.json", *flags)
    found = lt.load(tmp_path / "r.json")
    known = lt.solve(lt.heisenberg([3, 4], targets=TARGETS), temperature=0.25, backend="exact")
    assert status == 1 and "too low" in messages and "Try --backend tn" in messages
    assert abs(found.energy - known.energy) <= found.errors["energy"]


@pytest.mark.parametrize(
    "model", [{"shape": [4, 5]}, {"shape": [4, 4], "next_nearest": 0.5}, {"shape": [3, 3, 2], "periodic": True}]
)
def test_clusters_count_each_site_and_edge_once(model):
    problem = lt.heisenberg(**model)
    edges, counts = edges_of([problem.hamiltonian]), Counter()
    for cluster, count in counted_clusters(tuple(edges), problem.sites, 4).items():
        for part in (*cluster, *(edge for edge in edges if set(edge) <= set(cluster))):
            counts[part] += count
    assert counts == dict.fromkeys([*range(problem.sites), *edges], 1)


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        ({"shape": [30], "next_nearest": 0.5, "periodic": True}, False),
        ({"shape": [2, 10], "next_nearest": 0.5}, False),
        ({"shape": [3, 20]}, False),
        ({"shape": [4, 4], "periodic": True}, True),
        ({"shape": [3, 3, 3]}, True),
    ],
)
def test_the_route_follows_the_graph(model, wanted):
    assert is_lattice(lt.heisenberg(**model)) == wanted


@pytest.mark.parametrize(
    ("shape", "options", "wanted"),
    [
        ([8, 8], {"temperature": 4}, "quimb"),
        ([6, 6], {"temperature": 4, "accuracy": 1e-3}, "quimb"),
        ([4, 4, 4], {"temperature": 8}, "quimb"),
        ([8, 8], {"temperature": 4, "accuracy": 1e-2}, "quimb"),
        ([6, 6], {"temperature": 4, "accuracy": 1e-2}, "tn"),
        ([5, 5], {"temperature": 4, "accuracy": 1e-3}, "tn"),
        ([8, 8], {"temperature": 0}, "tn"),
        ([4, 8], {"temperature": 1}, "tn"),
        ([6, 6], {"temperature": 50}, "tn"),
        ([100], {"temperature": 4}, "tn"),
    ],
)
def test_auto_takes_only_what_is_too_wide_for_tn(shape, options, wanted):
    assert automatic_backend(lt.heisenberg(shape, targets=TARGETS), Options(**options)) == wanted


def test_an_ordered_magnet_gives_a_true_error_or_no_number():
    bonds = " ".join(f"- Z{i} Z{j}" for i, j, _ in lattice_bonds([4, 3], 0.0, False))
    problem = lt.Problem(bonds, {"Z": " + ".join(f"Z{j}" for j in range(12))}, {"Z": 2.4})
    try:
        against(problem, temperature=1.2, accuracy=3e-2)
    except lt.AccuracyError as error:
        assert "could not be held at its targets" in str(error)


def test_distant_sites_are_refused_and_not_guessed():
    found = lt.solve(lt.heisenberg([4, 7]), backend="quimb", temperature=30, accuracy=3e-2, max_bond=4)
    with pytest.raises(lt.InputError, match="sites 0, 27"):
        found.state.expectation("Z0 Z27")
    assert np.isnan(found.state.correlation("Z")[27]) and len(found.plot().axes) == 3
