import itertools

import numpy as np
import pytest
import stim
from pytest import approx
from qiskit.quantum_info import Pauli, Statevector, partial_trace
from scipy.linalg import fractional_matrix_power, logm

import lmpw_tn as lt

from ..reference import gibbs, gibbs_of, hermitian, pauli

BLOCH = {"X": 0.2, "Y": 0, "Z": 0.5}
MU = {"X": 0.05590022, "Y": 0, "Z": 0.13975055}
BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)


@pytest.mark.parametrize("method", ["gradient", "newton"])
@pytest.mark.parametrize("backend", ["exact", "stabilizer", "hqc"])
def test_five_qubit_code_from_the_papers_start(backend, method):
    problem = lt.stabilizer_problem("five-qubit", targets=BLOCH)
    options = {"hessian_shots": 50_000, "seed": 0} if backend == "hqc" else {"tolerance": 1e-9}
    result = lt.solve(problem, temperature=0.25, backend=backend, method=method, initial_mu=[1, 1, 1], **options)
    assert result.converged and result.history[0]["mu"] == {"X": 1, "Y": 1, "Z": 1}
    assert result.mu == approx(MU, abs=0.03 if backend == "hqc" else 1e-8)
    assert result.energy == approx(-3.997317199, abs=1e-9 + 3 * result.errors["energy"])


@pytest.mark.parametrize("backend", ["exact", "stabilizer", "tn", "sdp", "lanczos"])
def test_ground_energy(backend):
    result = lt.solve(lt.stabilizer_problem("five-qubit", targets=BLOCH), temperature=0, backend=backend)
    assert result.converged and result.energy == approx(-4, abs=5e-4 if backend == "tn" else 1e-6)
    assert result.state.expectation("ZZZZZ") == approx(0.5, abs=1e-6)


def test_the_papers_logical_operators():
    for name, label, physical in [
        ("repetition", "Y", "YXX"),
        ("five-qubit", "Y", "YYYYY"),
        ("four-two-two", "YI", "XYIZ"),
        ("four-two-two", "IY", "XIYZ"),
    ]:
        assert lt.stabilizer_problem(name, targets={label: 0}).charges[label].to_numpy() == approx(pauli(physical))


@pytest.mark.parametrize(
    ("name", "distance", "qubits", "logical"),
    [("steane", 3, 7, 1), ("shor", 3, 9, 1), ("surface", 3, 9, 1), ("surface", 2, 4, 1), ("toric", 3, 18, 2)],
)
def test_named_codes_have_their_distance(name, distance, qubits, logical):
    code = lt.code(name, distance)
    assert (code.qubits, code.logical_qubits) == (qubits, logical)
    assert min(operator.weight for operator in code.logical_x + code.logical_z) >= distance
    for error in stim.PauliString.iter_all(qubits, min_weight=1, max_weight=distance - 1):
        detected = not all(error.commutes(generator) for generator in code.generators)
        assert detected or all(error.commutes(operator) for operator in code.logical_x + code.logical_z)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    qubits, logical = seed + 2, min(seed + 1, (1, 2, 0)[seed % 3])
    tableau = stim.Tableau(qubits)
    for _ in range(40):
        tableau.append(stim.Tableau.from_named_gate(rng.choice(["H", "S", "X"])), [rng.integers(qubits)])
        tableau.append(stim.Tableau.from_named_gate("CX"), rng.choice(qubits, 2, replace=False))
    code = lt.Code(
        [tableau.z_output(j) for j in range(qubits - logical)], weights=rng.uniform(0.3, 2, qubits - logical)
    )
    density = gibbs(hermitian(rng, 2**logical), 1)
    labels = ["".join(letters) for letters in itertools.product("IXYZ", repeat=logical)][1::2]
    return lt.stabilizer_problem(code, targets={label: np.trace(density @ pauli(label)).real for label in labels})


@pytest.mark.parametrize("seed", range(7))
def test_random_codes_equal_exact(seed):
    problem = random_problem(seed)
    found, exact = (
        lt.solve(problem, temperature=0.7, backend=name, tolerance=1e-12) for name in ("stabilizer", "exact")
    )
    assert (found.energy, found.free_energy) == approx((exact.energy, exact.free_energy), abs=1e-10)
    assert found.mu == approx(exact.mu, abs=1e-10)
    density, n = gibbs_of(problem, found), problem.sites
    assert found.state.to_numpy() == approx(density, abs=1e-10)
    observable = problem.hamiltonian + lt.Problem("X0 + Z0 Y1", sites=n).hamiltonian
    assert found.state.expectation(observable) == approx(exact.state.expectation(observable), abs=1e-10)
    assert partial_trace(Statevector(found.state.to_circuit()), range(n, 2 * n)).reverse_qargs().data == approx(
        density, abs=1e-10
    )


@pytest.mark.parametrize(
    ("backend", "fidelity"), [("exact", 0.9999), ("stabilizer", 0.9999), ("tn", 0.9999), ("hqc", 0.95)]
)
def test_bell_state_in_the_four_two_two_code(backend, fidelity):
    encoding = lt.encode("four-two-two", BELL, temperature=0.5, backend=backend, seed=0, warm_start=backend == "tn")
    assert encoding.result.converged and len(encoding.problem.targets) == 15
    assert encoding.logical_fidelity > fidelity
    assert encoding.code_space_weight == approx(((1 + np.tanh(2)) / 2) ** 2, abs=0.02 if backend == "hqc" else 1e-4)


@pytest.mark.parametrize("backend", ["exact", "stabilizer"])
@pytest.mark.parametrize(
    ("code", "state"),
    [
        ("repetition", [0.2, 0, 0.5]),
        ("steane", [0.6, 0.8j]),
        ("four-two-two", BELL),
        ("four-two-two", gibbs(hermitian(np.random.default_rng(0), 4), 1)),
    ],
)
def test_warm_start_ends_at_once(code, state, backend):
    encoding = lt.encode(code, state, temperature=0.25, backend=backend, method="gradient", warm_start=True)
    assert encoding.result.converged and encoding.result.iterations == 0
    assert encoding.logical_fidelity == approx(1, abs=1e-8)


def test_hqc_prepares_with_the_encoding_circuit():
    encoding = lt.encode(
        "five-qubit", [0.2, 0, 0.5], temperature=0.25, backend="hqc", preparation="code", warm_start=True, seed=0
    )
    assert encoding.result.route == "code" and encoding.logical_fidelity > 0.99
    assert encoding.to_circuit().num_qubits == 10


def test_large_codes_and_combined_charges():
    problem = lt.stabilizer_problem(
        "toric", distance=8, logical_charges={"M": "0.5 XX + ZI"}, targets={"M": 0.4, "Y": 1.0}
    )
    result = lt.solve(problem, temperature=1)
    assert result.backend == "stabilizer" and result.energy == approx(-126 * np.tanh(1))
    assert result.mu == approx(
        lt.solve(lt.Problem("0", {"Y": "Y0 + Y1", "M": "0.5 XX + ZI"}, problem.targets), temperature=1).mu
    )


def test_a_charge_that_does_not_factorise():
    problem = lt.stabilizer_problem("repetition", distance=7, charges={"F": "X3"}, targets={"F": 0.2})
    assert lt.solve(problem, temperature=1).backend == "tn"
    with pytest.raises(lt.InputError, match="charge F is no combination of logical"):
        lt.solve(problem, temperature=1, backend="stabilizer")


def test_forms_of_generators():
    forms = (
        ["-XZI", "IZY"],
        ["-x0 z1", "Z1*Y2"],
        [stim.PauliString("-XZ_"), stim.PauliString("_ZY")],
        [Pauli("-IZX"), Pauli("YZI")],
    )
    assert all(lt.Code(form).model["generators"] == ["-XZI", "IZY"] for form in forms)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((["XX", "ZI"],), r"generators\[0\] = XX and generators\[1\] = ZI anticommute"),
        ((["ZZI", "IZZ", "-ZIZ"],), r"ZZI, .*IZZ, .*-ZIZ is −I"),
        ((["ZZ", "-ZZ"],), "-ZZ is −I"),
        ((["II"],), "other than I"),
        ((["XXI", "ZZI", "YYI"],), "YYI is −I"),
        ((["ZZ"], ["XI"], ["ZI"]), r"logical_x\[0\] = XI anticommutes with generators\[0\] = ZZ"),
        ((["ZZ"], ["XX"], ["ZZ"]), "must anticommute"),
        ((["ZZ"], ["XX"], None), "Give 1 of each"),
        ((["ZZ", "XXX"],), "has 2 letters"),
        (([Pauli("iZZ")],), "imaginary"),
        ((["ZZ"], None, None, [-1]), "not positive"),
    ],
)
def test_bad_codes_name_the_operators(arguments, words):
    with pytest.raises(lt.InputError, match=words):
        lt.Code(*arguments)


def test_closeness_against_the_definitions():
    hamiltonian = lt.heisenberg(3).hamiltonian.to_numpy()
    thermal, ground = gibbs(hamiltonian, 1.5), gibbs(hamiltonian, 1e-3)
    found = lt.closeness(hamiltonian, 1.5)
    assert (found.gap, found.degeneracy) == approx((4, 2))
    assert found.trace_distance == approx(np.abs(np.linalg.eigvalsh(thermal - ground)).sum() / 2)
    assert found.fidelity == approx(
        np.linalg.svd(fractional_matrix_power(thermal, 0.5) @ ground * 2**0.5)[1].sum() ** 2
    )
    assert found.relative_entropy == approx(-np.log(2) - np.trace(ground @ logm(thermal)).real)
    assert found.renyi(2) == approx(np.log(np.trace(ground @ ground @ np.linalg.inv(thermal)).real))
    spectrum = {"gap": 4, "degeneracy": 2, "dimension": 8}
    bounds = lt.closeness_bounds(1.5, **spectrum)
    assert found.trace_distance < bounds.trace_distance == approx(1 / (1 + np.exp(4 / 1.5) * 2 / 6))
    for measure in ("trace_distance", "fidelity", "relative_entropy"):
        assert lt.temperature_for(measure, getattr(bounds, measure), **spectrum) == approx(1.5)
    code = lt.code("five-qubit", weights=[1, 2, 1, 0.5])
    assert vars(lt.closeness(code, 0.6)) == approx(vars(lt.closeness(lt.stabilizer_problem(code).hamiltonian, 0.6)))
