"""Codes whose checks are dependent, and codes given as binary matrices."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import stim
from pytest import approx
from qiskit.quantum_info import Statevector, partial_trace
from scipy import sparse
from scipy.special import logsumexp

import lmpw_tn as lt

from ..reference import gibbs, pauli

RING = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]


def bicycle(rows, columns):
    """The bivariate bicycle code of A = x³ + y + y² and B = y³ + x + x² (arXiv:2308.07915)."""

    def shift(a, b):
        return np.kron(np.roll(np.eye(rows, dtype=int), a, 1), np.roll(np.eye(columns, dtype=int), b, 1))

    a, b = shift(3, 0) + shift(0, 1) + shift(0, 2), shift(0, 3) + shift(1, 0) + shift(2, 0)
    return {"checks_x": np.hstack([a, b]), "checks_z": np.hstack([b.T, a.T])}


def random_code(seed):
    """Random products of commuting Paulis, so that dependent checks, repeats and the identity all occur."""
    rng, qubits = np.random.default_rng(seed), 3 + seed % 3
    tableau = stim.Tableau(qubits)
    for _ in range(30):
        tableau.append(stim.Tableau.from_named_gate(rng.choice(["H", "S", "X"])), [rng.integers(qubits)])
        tableau.append(stim.Tableau.from_named_gate("CX"), rng.choice(qubits, 2, replace=False))
    rank = qubits - (1, 2, 0, 1)[seed % 4]
    rows = np.vstack([np.eye(rank, qubits), rng.integers(2, size=(2 + seed, rank)) @ np.eye(rank, qubits)])
    checks = [tableau(stim.PauliString((3 * row.astype(int)).tolist())) for row in rng.permutation(rows)]
    return checks, rng.uniform(0.1, 1.5, len(checks)), qubits - rank


def all_pairs(qubits):
    return [f"Z{i} Z{j}" for i, j in itertools.combinations(range(qubits), 2)]


@pytest.mark.parametrize("temperature", [1e-9, 0.05, 0.8, 3, 1e9])
def test_kitaevs_model_has_its_closed_form(temperature):
    result = lt.solve(lt.stabilizer_problem("toric", all_checks=True), temperature=temperature)
    t = np.tanh(1 / temperature)
    assert result.energy == approx(-18 * (t + t**8) / (1 + t**9), rel=1e-13)
    log_partition = 18 * np.logaddexp(1 / temperature, -1 / temperature) + 2 * np.log1p(t**9)
    assert result.free_energy == approx(-temperature * log_partition, rel=1e-13)
    assert result.messages == []


def test_the_default_toric_code_says_what_it_leaves_out():
    result = lt.solve(lt.stabilizer_problem(lt.code("toric")), temperature=1)
    assert result.energy == approx(-16 * np.tanh(1))
    assert "leaves out two checks" in result.messages[0] and "all_checks" in result.messages[0]
    assert result.problem["model"] == {"kind": "stabilizer", "code": "toric", "distance": 3}


@pytest.mark.parametrize("seed", range(8))
def test_random_dependent_checks_against_dense_matrices(seed, tmp_path):
    checks, weights, k = random_code(seed)
    code, temperature = lt.Code(checks, weights=weights), (0.4, 2.5)[seed % 2]
    matrices = [check.sign * pauli(str(check)[1:].replace("_", "I")) for check in checks]
    hamiltonian, n = -np.tensordot(weights, matrices, 1), code.qubits
    assert code.logical_qubits == k
    problem = lt.stabilizer_problem(code, targets=[{}, {"X": 0.3, "Z": -0.4}, {"IY": 0.5, "IZ": 0.2}][k])
    result = lt.solve(problem, temperature=temperature, backend="stabilizer", warm_start=True, output=tmp_path / "r")
    generator = hamiltonian - sum(result.mu[name] * charge.to_numpy() for name, charge in problem.charges.items())
    density, state = gibbs(generator, temperature), lt.load(tmp_path / "r").state
    chances = np.linalg.eigvalsh(density).clip(1e-300)
    assert result.iterations == 0 and result.energy == approx(np.trace(density @ hamiltonian).real, abs=1e-11)
    assert result.entropy == approx(-chances @ np.log(chances), abs=1e-10)
    assert state.to_numpy() == approx(density, abs=1e-12)
    assert partial_trace(Statevector(state.to_circuit()), range(n, 2 * n)).reverse_qargs().data == approx(
        density, abs=1e-9
    )
    observable = density @ density + density + pauli("X" * n)
    assert state.expectation(observable) == approx(np.trace(density @ observable).real, abs=1e-11)
    assert vars(lt.closeness(code, temperature)) == approx(vars(lt.closeness(hamiltonian, temperature)))
    again, options = lt.load_problem(tmp_path / "r")
    assert lt.solve(again, **options | {"backend": "exact"}).free_energy == approx(result.free_energy, abs=1e-10)
    ground = lt.solve(problem, temperature=0, backend="stabilizer")
    assert ground.energy == approx(np.linalg.eigvalsh(hamiltonian)[0])
    assert np.trace(ground.state.to_numpy() @ hamiltonian) == approx(ground.energy)


def test_closeness_stays_precise_when_cold():
    """Two of the nine stars, or of the faces, are the cheapest excitation."""
    found = lt.closeness(lt.code("toric", all_checks=True), 0.02)
    assert (found.gap, found.degeneracy) == (4, 4)
    assert found.trace_distance == approx(2 * 36 * np.exp(-4 / 0.02), rel=1e-11, abs=0)


@pytest.mark.parametrize("shape", [(6, 6), (12, 6)])
def test_bicycle_codes(shape):
    """Against the 64 relations of each matrix, listed here and summed as exact fractions."""
    matrices, t = bicycle(*shape), Fraction(9, 10)
    problem = lt.stabilizer_problem(**matrices, targets={"X": 3.0, "Z": 4.0})
    assert (problem.sites, problem.code.logical_qubits) == (2 * np.prod(shape), 12)
    energy = 0
    for matrix in matrices.values():
        relations, pivots = [0], {}
        for i, row in enumerate(matrix):
            bits = int("".join(map(str, row)), 2) << len(matrix) | 1 << i
            while bits.bit_length() in pivots:
                bits ^= pivots[bits.bit_length()]
            if bits >> len(matrix):
                pivots[bits.bit_length()] = bits
            else:
                relations += [other ^ bits for other in relations]
        sizes = [relation.bit_count() for relation in relations]
        assert len(sizes) == 64
        energy -= sum(t**w * ((len(matrix) - w) * t + w / t) for w in sizes) / sum(t**w for w in sizes)
    temperature = 1 / np.arctanh(0.9)
    result = lt.solve(problem, temperature=temperature)
    assert result.backend == "stabilizer" and result.energy == approx(float(energy), abs=1e-11)
    assert result.mu["Z"] == approx(temperature * np.arctanh(5 / 12) * 4 / 5)
    assert result.state.expectation(problem.hamiltonian) == approx(float(energy), abs=1e-11)
    assert result.state.expectation(problem.charges["X"]) == approx(3)


def test_logical_qubits_count_only_where_charges_couple_them():
    code = lt.Code(["Z" * 16])
    result = lt.solve(lt.stabilizer_problem(code, targets={"YZ" + "I" * 13: 0.6}), temperature=1)
    assert result.backend == "stabilizer" and result.free_energy == approx(
        0.6 * np.log(2) - np.log(2 * np.cosh(1)) - 14 * np.log(2) - np.log(2.5)
    )
    assert result.state.expectation(code.operator([(1, code.logical(((0, 2), (1, 3))))])) == approx(0.6)
    with pytest.raises(lt.LimitError, match="couple 15 logical qubits"):
        lt.solve(lt.stabilizer_problem(code, targets={"Z" * 15: 0.6}), temperature=1, backend="stabilizer")


def test_the_limit_on_relations_is_for_each_cluster():
    rings = lt.stabilizer_problem(checks_z=sparse.block_diag([RING] * 30))
    t = np.tanh(0.5)
    assert lt.solve(rings, temperature=2, backend="stabilizer").energy == approx(-90 * (t + t**2) / (1 + t**3))
    repeated = lt.stabilizer_problem(generators=["ZZ"] * 50)
    assert lt.solve(repeated, temperature=100, backend="stabilizer").energy == approx(-50 * t)


def test_at_and_beyond_the_limit_on_relations():
    spins = np.array(list(itertools.product((1, -1), repeat=8)))
    levels = -(spins.sum(axis=1) ** 2 - 8) / 2
    at = lt.solve(lt.stabilizer_problem(generators=all_pairs(8)[:-1]), temperature=6, backend="stabilizer")
    assert at.free_energy == approx(-6 * logsumexp(-(levels + spins[:, 6] * spins[:, 7]) / 6), abs=1e-11)
    beyond = lt.stabilizer_problem(generators=all_pairs(8))
    with pytest.raises(lt.LimitError, match=r"21 linked relations.*--backend exact or tn.*--temperature 0"):
        lt.solve(beyond, temperature=6, backend="stabilizer")
    assert lt.solve(beyond, temperature=6, backend="exact").free_energy == approx(-6 * logsumexp(-levels / 6))
    assert lt.closeness(beyond.code, 6).fidelity == approx(2 * np.exp(28 / 6 - logsumexp(-levels / 6)))
    large = lt.stabilizer_problem(generators=all_pairs(30))
    for options in ({"temperature": 0}, {"epsilon": 1e-3}):
        ground = lt.solve(large, **options)
        assert (ground.backend, ground.energy, ground.state.expectation("Z3 Z20")) == ("stabilizer", -435, 1)
    with pytest.raises(lt.LimitError, match="closeness_bounds with gap=2,"):
        lt.closeness(large, 1)


def test_hqc_prepares_correlated_syndromes():
    problem = lt.stabilizer_problem(checks_z=RING)
    result, t = lt.solve(problem, temperature=2, backend="hqc", preparation="code", seed=0), np.tanh(0.5)
    assert result.energy == approx(-3 * (t + t**2) / (1 + t**3), abs=4 * result.errors["energy"])


@pytest.mark.parametrize(
    "form",
    [list, np.array, sparse.csr_array, sparse.coo_matrix, lambda rows: np.array(rows, bool)]
    + [lambda rows, gap=gap: [gap.join(map(str, row)) for row in rows] for gap in ("", " ", ", ")],
)
def test_forms_of_check_matrices(form):
    code = lt.Code(checks_x=form([[1, 1, 1, 1, 0]]), checks_z=form([[1, 1, 0, 0, 0], [0, 1, 1, 0, 0]]))
    assert code.model["generators"] == ["XXXXI", "ZZIII", "IZZII"] and code.logical_qubits == 2


def test_check_matrices_and_all_checks_in_files(lmpw, tmp_path):
    t = np.tanh(1)
    for model, energy in (
        (f"checks_x = []\nchecks_z = {RING}", -3 * (t + t**2) / (1 + t**3)),
        ('code = "toric"\nall_checks = true', -18 * (t + t**8) / (1 + t**9)),
    ):
        (tmp_path / "p.toml").write_text(f'temperature = 1\n[model]\nkind = "stabilizer"\n{model}\n')
        assert lmpw("solve", tmp_path / "p.toml", "--output", tmp_path / "a.json")[0] == 0
        assert lmpw("solve", tmp_path / "a.json", "--output", tmp_path / "b.json")[0] == 0
        assert lt.load(tmp_path / "b.json").energy == approx(energy)


def test_a_missing_bracket_is_not_taken_for_a_decimal_comma(lmpw, tmp_path):
    (tmp_path / "p.toml").write_text('[model]\nkind = "stabilizer"\nchecks_z = [[1,1,0] [0,1,1]]\n')
    status, _, err = lmpw("solve", tmp_path / "p.toml")
    assert status == 2 and "line 3" in err and "brackets and commas" in err


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"checks_x": [[1, 1, 0], [1, 1]]}, r"checks_x\[1\] has 2 entries, but checks_x\[0\] has 3"),
        ({"checks_x": [[1, 1]], "checks_z": [[1, 1, 0]]}, r"checks_x\[0\] has 2 columns, but checks_z\[0\]"),
        ({"checks_z": [[0, 1], [1, 2]]}, r"checks_z\[1\]\[1\] = 2 is neither 0 nor 1"),
        ({"checks_z": np.array([[1, np.nan]])}, r"\[0\]\[1\] = nan is neither"),
        ({"checks_z": [[1, [1]]]}, "is neither"),
        ({"checks_z": sparse.coo_array(([1, 1], ([0, 0], [2, 2])), (1, 3))}, r"\[0\]\[2\] = 2 is neither"),
        ({"checks_z": [1, 1, 0]}, r"checks_z\[0\] = 1 is no row"),
        ({"checks_z": "hz.npy"}, "is no matrix"),
        ({"checks_z": sparse.coo_array((10**9, 5))}, "checks is over the limit"),
        ({"checks_x": [[1, 1, 1]], "checks_z": [[1, 1, 0], [0, 0, 1]]}, r"XXX and checks_z\[1\] = IIZ anticommute"),
        ({"checks_z": RING, "generators": ["XXX"]}, "both generators and a check matrix"),
        ({"checks_z": RING, "weights": [1, 2]}, "weights has 2 values"),
        ({"checks_z": RING, "code": "toric"}, "checks_z does not apply"),
        ({"checks_z": RING, "all_checks": True}, "all_checks does not apply"),
        ({"code": "steane", "all_checks": True}, "only to the toric code"),
        ({"generators": RING}, "go in checks_x and checks_z"),
    ],
)
def test_bad_check_matrices(keywords, words):
    with pytest.raises(lt.InputError, match=words):
        lt.stabilizer_problem(**keywords)
