"""Lattices, graphs and one-site terms of the spin models."""

import networkx as nx
import numpy as np
import pytest
import rustworkx as rx
from pytest import approx
from scipy import sparse

import lmpw_tn as lt

from ..reference import pauli


def bonds_of(problem):
    return {(term[0][0], term[1][0]): value for term, value in problem.hamiltonian.terms.items() if term[0][1] == 3}


def lowest_at_zero_magnetisation(problem):
    """By bit operations and Lanczos."""
    states = np.arange(2**problem.sites)
    states = states[np.bitwise_count(states) == problem.sites // 2]
    rows, matrix = np.arange(len(states)), 0
    for (i, j), value in bonds_of(problem).items():
        swapped = np.where((states >> i ^ states >> j) & 1, states ^ (1 << i | 1 << j), states)
        swap = sparse.csr_array((np.ones(len(rows)), (rows, np.searchsorted(states, swapped))))
        matrix = matrix + value * (2 * swap - sparse.eye_array(len(rows)))
    return sparse.linalg.eigsh(matrix, 1, which="SA", v0=np.random.default_rng(0).normal(size=len(rows)))[0][0]


@pytest.mark.parametrize(
    ("lattice", "shape", "energy"), [("triangular", [4, 4], -34.2220596701), ("kagome", [2, 3], -32.1930830942)]
)
def test_ground_energies_of_varbench(lattice, shape, energy):
    assert lowest_at_zero_magnetisation(lt.heisenberg(shape, lattice=lattice, periodic=True)) == approx(
        energy, abs=1e-8
    )


@pytest.mark.parametrize(
    ("lattice", "near", "far", "girth"), [("triangular", 6, 6, 3), ("honeycomb", 3, 6, 6), ("kagome", 4, 4, 3)]
)
def test_every_site_of_a_torus_has_its_neighbours(lattice, near, far, girth):
    bonds = bonds_of(lt.heisenberg([5, 6], lattice=lattice, periodic=True, next_nearest=0.5))
    nearest, further = (nx.Graph([pair for pair in bonds if bonds[pair] == value]) for value in (1, 0.5))
    assert {degree for _, degree in nearest.degree} == {near} and nx.girth(nearest) == girth
    assert {degree for _, degree in further.degree} == {far}
    assert all(nx.shortest_path_length(nearest, *pair) == 2 for pair in further.edges)


def test_a_cylinder_is_the_graph_of_networkx():
    cylinder = lt.heisenberg([5, 3], periodic=[False, True])
    assert bonds_of(cylinder) == bonds_of(lt.heisenberg(nx.grid_2d_graph(5, 3, periodic=[False, True])))
    assert bonds_of(lt.heisenberg([1, 5], periodic=[False, True])) == bonds_of(lt.heisenberg(5, periodic=True))


def test_graphs_keep_their_weights_and_lone_sites():
    first, second = nx.Graph([(2, 0, {"weight": -0.5}), (1, 2)]), rx.PyGraph()
    first.add_node(4)
    second.add_nodes_from(range(5))
    second.add_edges_from([(2, 0, -0.5), (1, 2, None)])
    for graph in (first, second):
        problem = lt.heisenberg(bonds=graph)
        assert (problem.sites, bonds_of(problem)) == (5, {(0, 2): -0.5, (1, 2): 1})


def test_a_field_and_single_ion_anisotropy():
    plain, pulled = (lt.heisenberg(2, field=field).hamiltonian.to_numpy() for field in ([0, 0, 0], [0.1, 0.2, 0.3]))
    wanted = sum(part * (pauli(a + "I") + pauli("I" + a)) for part, a in zip((0.1, 0.2, 0.3), "XYZ", strict=True))
    assert plain - pulled == approx(wanted)
    assert lt.heisenberg(1, spin=1, single_ion=0.2).hamiltonian.to_numpy() == approx(np.diag([0.8, 0, 0.8]))


def test_a_saved_problem_is_the_same(tmp_path):
    model = {"lattice": "honeycomb", "periodic": [False, True], "field": [0, 0, 0.3], "single_ion": 0.2, "spin": 1}
    lt.save(problem := lt.heisenberg([2, 3], **model), tmp_path / "p.json")
    assert lt.load_problem(tmp_path / "p.json")[0].hamiltonian.terms == problem.hamiltonian.terms


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"shape": [6], "lattice": "kagome"}, "two sides"),
        ({"shape": [2, 2], "lattice": "kagom"}, "Did you mean 'kagome'"),
        ({"shape": [2, 2], "periodic": [True]}, "one for each side"),
        ({"shape": [300, 300], "lattice": "kagome"}, "270,000"),
        ({"shape": 4, "field": 0.3}, "three numbers"),
        ({"bonds": [[0, 1]], "lattice": "kagome"}, "not to bonds"),
        ({"bonds": nx.Graph([(0, 1, {"J": 2.0})])}, "weight"),
        ({"bonds": nx.MultiGraph([(0, 1), (0, 1)])}, "repeats"),
    ],
)
def test_bad_geometry_is_refused(model, words):
    with pytest.raises(lt.InputError, match=words):
        lt.heisenberg(**model)
