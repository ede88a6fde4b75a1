import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector, partial_trace
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from scipy.integrate import quad

import lmpw_tn as lt
from lmpw_tn.core.circuits import purification_circuit
from lmpw_tn.hqc.hadamard import tent_times

from ..reference import TABLE, TARGETS, gibbs, hermitian

CHARGES = {
    "extensive": lambda: lt.heisenberg(2, targets={"X": 0.5, "Y": 0.2}),
    "conserved": lambda: lt.stabilizer_problem("repetition", targets={"X": 0.2, "Z": 0.5}),
    "not conserved": lambda: lt.Problem("Z0 Z1 + 0.4 X1", {"A": "1 + X0 - 0.3 Y1", "B": "Z0 Y1"}, {"A": 1, "B": 0}),
}
MU = np.array([0.7, -0.4])


def hybrid(problem, **options):
    return lt.make_backend(problem, 0.8, backend="hqc", **({"seed": 1} | options))


def assert_unbiased_with_honest_errors(values, errors, truth):
    values, typical = np.array(values), np.sqrt(np.mean(np.square(errors), axis=0))
    assert np.abs((values.mean(axis=0) - truth) / typical * np.sqrt(len(values))).max() < 3.5
    assert np.sqrt(np.mean(values.var(axis=0, ddof=1) / typical**2)) == approx(1, abs=0.25)
    return typical


@pytest.mark.parametrize("sampling", ["grouped", "monte-carlo"])
@pytest.mark.parametrize("name", CHARGES)
def test_gradient_statistics(name, sampling):
    problem, spreads = CHARGES[name](), []
    exact = lt.make_backend(problem, 0.8).evaluate(MU)
    for shots in (600, 5400):
        backend = hybrid(problem, shots=shots, sampling=sampling)
        runs = [backend.evaluate(MU) for _ in range(40)]
        values, errors = [[r.energy, *r.charges] for r in runs], [[r.energy_error, *r.charge_errors] for r in runs]
        spreads.append(assert_unbiased_with_honest_errors(values, errors, [exact.energy, *exact.charges]))
        assert backend.shots == 40 * shots
    assert spreads[0] / spreads[1] == approx(3, rel=0.1)


@pytest.mark.parametrize("name", CHARGES)
def test_hessian_statistics(name):
    problem = CHARGES[name]()
    runs = [hybrid(problem, hessian_shots=6000, seed=seed).estimate_hessian(MU) for seed in range(30)]
    assert_unbiased_with_honest_errors(*zip(*runs, strict=True), lt.make_backend(problem, 0.8).hessian(MU))


@pytest.mark.parametrize("preparation", ["purification", "mps"])
def test_other_preparations(preparation):
    problem = lt.Problem("X0 X2 + 0.5 Y0 Z1 - Z2 + 0.3 X1", {"A": "X0 + Y2", "B": "Z1"}, {"A": 0, "B": 0})
    backend, exact = hybrid(problem, preparation=preparation, hessian_shots=20_000), lt.make_backend(problem, 0.8)
    found = backend.evaluate(MU)
    assert abs(found.energy - exact.evaluate(MU).energy) < 4 * found.energy_error
    assert np.all(np.abs(found.charges - exact.evaluate(MU).charges) < 4 * found.charge_errors)
    hessian, errors = backend.estimate_hessian(MU)
    assert np.all(np.abs(hessian - exact.hessian(MU)) < 5 * errors)


def test_tent_times_invert_the_density():
    for quantile, time in zip([0.55, 0.8, 0.999], tent_times(np.array([0.55, 0.8, 0.999])), strict=True):
        assert 0.5 + quad(lambda t: 2 / np.pi * np.log(1 / np.tanh(np.pi * t / 2)), 0, time)[0] == approx(quantile)


def test_purification_circuit_holds_the_state():
    density = gibbs(hermitian(np.random.default_rng(0), 8), 0.5)
    assert partial_trace(Statevector(purification_circuit(density)), [3, 4, 5]).reverse_qargs().data == approx(density)


def test_noise_is_that_of_shots_and_seeds_are_independent():
    runs = [
        lt.solve(lt.Problem("-Z0"), temperature=1, backend="hqc", shots=10_000, seed=seed)
        for seed in (0, 0, *range(1, 40))
    ]
    energies = np.array([run.energy for run in runs])
    assert energies[0] == energies[1]
    assert 5000 * energies == approx(np.round(5000 * energies), abs=1e-6)
    assert assert_unbiased_with_honest_errors(
        energies[1:], [run.errors["energy"] for run in runs], -0.761594
    ) == approx(0.00648, rel=0.01)
    unseeded = lt.solve(lt.Problem("-Z0"), temperature=1, backend="hqc")
    assert lt.solve(lt.Problem("-Z0"), **unseeded.options).energy == unseeded.energy


def test_errors_include_the_covariance_in_a_group():
    result = lt.solve(lt.Problem("-9 Z0 Z1", {"Z": "Z0 + Z1"}), temperature=1, backend="hqc", seed=0)
    assert result.errors["charges"]["Z"] == approx(2 / 100, rel=0.01)


@pytest.mark.parametrize(
    ("method", "options"),
    [("auto", {}), ("nesterov", {}), ("gradient", {"step_size": 0.1}), ("newton", {"hessian_shots": 20_000})],
)
def test_methods_converge_on_the_square(method, options):
    result = lt.solve(
        lt.heisenberg([2, 2], next_nearest=0.5, targets=TARGETS),
        temperature=0.25,
        backend="hqc",
        method=method,
        seed=3,
        **options,
    )
    assert result.converged and result.free_energy is None
    assert result.shots < 60_000 if method == "auto" else result.shots >= 10_000 * result.iterations
    assert result.lmpw_estimate == approx(TABLE[5][2], abs=0.2)
    assert result.mu == approx({"X": 1.492, "Y": 0, "Z": 1.492}, abs=0.1)
    assert result.ground_energy_bounds[0] < TABLE[5][5] < result.ground_energy_bounds[1]


def test_a_tolerance_below_the_noise_names_the_shots():
    options = {"temperature": 1, "backend": "hqc", "seed": 0, "tolerance": 0.01}
    problem = lt.Problem("0", {"Z": "Z0"}, {"Z": 0.5})
    result = lt.solve(problem, shots=500, **options)
    assert not result.converged
    assert lt.solve(problem, shots=int(result.messages[0].split("--shots ")[1].split(",")[0]), **options).converged


def test_hoeffding_shots():
    result = lt.solve(lt.Problem("Z0 + Z1"), temperature=1, backend="hqc", precision=0.1, confidence=0.99)
    assert result.shots == np.ceil(2 * 2**2 * np.log(2 / 0.01) / 0.1**2)


@pytest.mark.parametrize("sampler", [SamplerV2(seed=5), StatevectorSampler(seed=5)])
def test_a_seeded_sampler_does_not_repeat_itself(sampler):
    backend = hybrid(CHARGES["extensive"](), sampler=sampler, shots=3000)
    first, second = backend.evaluate(MU), backend.evaluate(MU)
    assert np.any(first.charges != second.charges)
    assert first.energy == approx(
        lt.make_backend(CHARGES["extensive"](), 0.8).evaluate(MU).energy, abs=4 * first.energy_error
    )


def test_the_errors_of_noisy_circuits_are_honest():
    backend = hybrid(lt.heisenberg(2), noise=0.05, shots=30_000)
    runs = [backend.evaluate(np.zeros(0)) for _ in range(60)]
    assert np.std([run.energy for run in runs]) == approx(runs[0].energy_error, rel=0.25)


def test_a_noise_model_biases_the_result():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), ["cx"])
    for options in ({"sampler": SamplerV2(options={"backend_options": {"noise_model": model}})}, {"noise": 0.03}):
        result = lt.solve(lt.heisenberg(2), temperature=1, backend="hqc", seed=0, **options)
        assert result.route == "purification"
        assert result.energy + 2.791660 > 10 * result.errors["energy"]


def test_a_users_own_preparation():
    class OneSpin:
        def prepare(self, problem, temperature, mu):
            circuit = QuantumCircuit(2)
            circuit.ry(np.arccos(np.tanh(mu[0] / temperature)), 0)
            circuit.cx(0, 1)
            return circuit

    problem = lt.Problem("0", {"Z": "Z0"}, {"Z": 0.6})
    result = lt.solve(
        problem, temperature=1, backend="hqc", preparation=OneSpin(), method="newton", hessian_shots=5000, seed=0
    )
    assert result.converged and result.mu["Z"] == approx(np.log(2), abs=0.04)


def test_long_chains_use_the_purification():
    comparison = lt.compare(
        lt.heisenberg(10, targets=TARGETS), ["tn", "hqc"], temperature=2, shots=600, seed=0, accuracy=1e-3
    )
    assert comparison.agree and comparison.results["hqc"].route == "mps"
