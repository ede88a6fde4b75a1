"""Samplers of fake devices, and jobs that fail."""

import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as IbmSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import lmpw_tn as lt
from lmpw_tn.hqc.devices import job_limits, jobs

PAIR = lt.heisenberg(2, targets={"X": 0.5, "Z": 0.2})
MU = np.array([1.0, 0.5])
SAMPLERS = {
    "ibm": lambda: IbmSampler(FakeManilaV2(), options={"simulator": {"seed_simulator": 3}}),
    "aer": lambda: AerSampler.from_backend(FakeManilaV2(), seed=3),
    "qiskit": lambda: BackendSamplerV2(backend=FakeManilaV2(), options={"seed_simulator": 3}),
}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(jobs, "_PAUSES", (0, 0, 0))


class Remote:
    """An ideal device behind a service with IBM's rules. `faults` maps the number of a job to what goes wrong."""

    checkpoint_key = "remote"

    def __init__(self, faults=None, most=10**7, seed=None):
        self.faults, self.most, self.seed, self.jobs, self.paid = faults or {}, most, seed, 0, 0

    def run(self, pubs):
        assert len({shots for _, _, shots in pubs}) == 1 and sum(shots for _, _, shots in pubs) <= self.most
        self.jobs += 1
        fault = self.faults.get(self.jobs)
        if isinstance(fault, Exception):
            raise fault
        seed = np.random.default_rng(self.seed or self.jobs)
        self.paid += sum(shots for _, _, shots in pubs) * (fault != "ERROR")
        return Job(StatevectorSampler(seed=seed).run(pubs).result(), fault)


class Job:
    def __init__(self, found, fault):
        self.found, self.fault = found, fault

    def status(self):
        return "ERROR" if self.fault == "ERROR" else "DONE"

    def result(self):
        if fault := self.fault:
            self.fault = fault if fault == "ERROR" else None
            raise ConnectionError(fault)
        return self.found


def solve(sampler, **options):
    return lt.solve(PAIR, temperature=1, backend="hqc", sampler=sampler, shots=2000, seed=0, **options)


def test_every_sampler_runs_the_routed_circuit_with_fresh_shots():
    ideal, energies = lt.make_backend(PAIR, 1).evaluate(MU).energy, []
    for make in SAMPLERS.values():
        backend = lt.make_backend(PAIR, 1, backend="hqc", sampler=make(), seed=0)
        first, second = backend.evaluate(MU), backend.evaluate(MU)
        assert np.any(first.charges != second.charges) and backend.conclude(first).details["cx"] > 14
        energies.append(first.energy)
    assert np.ptp(energies) < 0.12 and min(energies) > ideal + 0.4


def test_ibms_sampler_solves_at_the_defaults_and_keeps_its_options():
    sampler = SAMPLERS["ibm"]()
    result = lt.solve(
        lt.Problem("0.5 X0", {"Z": "Z0"}, {"Z": 0.4}), temperature=1, backend="hqc", sampler=sampler, seed=0
    )
    assert result.charges["Z"] == approx(0.4, abs=0.06) and sampler.options.simulator.seed_simulator == 3


def test_each_trajectory_circuit_is_a_run_of_its_own(monkeypatch):
    batches, run = [], AerSimulator.run
    monkeypatch.setattr(
        AerSimulator,
        "run",
        lambda own, given, **keys: batches.append((len(given), keys["seed_simulator"])) or run(own, given, **keys),
    )
    for options in ({"noise": 0.01}, {"sampler": AerSampler()}):
        backend = lt.make_backend(
            lt.heisenberg(6), 4, backend="hqc", preparation="compiled", layers=3, shots=60, **options
        )
        backend.evaluate(np.zeros(0))
    sizes, seeds = zip(*batches, strict=True)
    assert sizes == (1,) * 6 and np.diff(sorted(seeds)).min() > 10**9


def test_a_device_that_is_too_small_is_refused_with_what_fits():
    with pytest.raises(lt.LimitError, match=r"needs 6 qubits.*fake_manila has 5.*dissipative"):
        lt.solve(lt.heisenberg(3), temperature=1, backend="hqc", sampler=SAMPLERS["ibm"]())
    with pytest.raises(lt.LimitError, match=r"spare qubit.*5 qubits.*has 4"):
        solve(AerSampler.from_backend(GenericBackendV2(4, seed=0)), method="newton")


def test_jobs_are_capped(monkeypatch):
    monkeypatch.setattr(job_limits, "_JOB_SHOTS", 500)
    sampler = Remote(most=500)
    result = solve(sampler)
    assert result.converged and result.shots == sampler.paid


def test_failures_are_retried_and_no_shot_is_paid_twice():
    sampler = Remote({2: "ERROR", 4: "lost connection", 5: ConnectionError("busy")})
    result = solve(sampler)
    assert result.converged and result.shots == sampler.paid


@pytest.mark.parametrize(("fault", "tries"), [(ConnectionError("down"), 4), (ValueError("no such gate"), 1)])
def test_a_lasting_failure_gives_the_best_result_and_resumes_without_repeating(fault, tries, tmp_path):
    for good in (1, 6):
        broken, work = Remote(dict.fromkeys(range(good + 1, 99), fault)), tmp_path / f"work{good}"
        with pytest.raises(lt.AccuracyError, match=f"job of the sampler failed.*{fault}") as caught:
            solve(broken, checkpoint=work)
        assert broken.jobs == good + tries and (good == 1 or not caught.value.result.converged)
        mended = Remote()
        mended.jobs = 100
        result = solve(mended, checkpoint=work)
        assert result.converged and result.shots == broken.paid + mended.paid


def test_a_sampler_that_repeats_its_counts_is_refused():
    backend = lt.make_backend(lt.heisenberg(2), 9, backend="hqc", sampler=Remote(seed=1))
    with pytest.raises(lt.InputError, match="same shots twice"):
        backend.evaluate(np.zeros(0)), backend.evaluate(np.zeros(0))


def test_a_simulator_that_cannot_hold_a_code_is_refused_at_once():
    with pytest.raises(lt.LimitError, match=r"25 qubits.*built-in"):
        lt.solve(lt.stabilizer_problem("surface", distance=5), temperature=1, backend="hqc", sampler=AerSampler())


class Queue(Remote):
    """Its jobs wait in a queue. While the solve waits for job number `at`, its user presses Ctrl-C or cancels it."""

    def __init__(self, at=None, action=None):
        super().__init__()
        self.at, self.action, self.queue = at, action, []

    def run(self, pubs):
        self.queue.append(QueuedJob(self, pubs, len(self.queue) + 1))
        return self.queue[-1]


class QueuedJob:
    def __init__(self, service, pubs, number):
        self.service, self.pubs, self.number, self.state, self.found = service, pubs, number, "QUEUED", None

    def status(self):
        return self.state

    def job_id(self):
        return f"job-{self.number}"

    def cancel(self):
        if self.service.action == "no service":
            raise ConnectionError
        self.state = "CANCELLED"

    def finish(self):
        self.state, self.found = "DONE", self.found or Remote.run(self.service, self.pubs).result()

    def result(self):
        if self.number == self.service.at:
            self.service.queue[-1].finish()  # a later job has overtaken it
            if self.service.action != "cancel":
                raise KeyboardInterrupt
            self.cancel()
            raise RuntimeError("Unable to retrieve the result. The job was cancelled.")
        self.finish()
        return self.found


@pytest.mark.parametrize(("action", "stop"), [("cancel", lt.AccuracyError), ("ctrl-c", KeyboardInterrupt)])
@pytest.mark.parametrize("at", [1, 7])
def test_a_stopped_solve_leaves_no_job_behind_and_resumes(action, stop, at, tmp_path, monkeypatch):
    monkeypatch.setattr(job_limits, "_JOB_CIRCUITS", 1)
    stopped, resumed = Queue(at, action), Queue()
    with pytest.raises(stop, match=f"cancelled .job-{at}." * (action == "cancel") or None):
        solve(stopped, checkpoint=tmp_path / "work")
    assert [job.state for job in stopped.queue[at - 1 :]] == ["CANCELLED", "CANCELLED", "DONE"]
    resumed.jobs = 100
    result = solve(resumed, checkpoint=tmp_path / "work")
    assert result.converged and result.shots == stopped.paid + resumed.paid


def test_jobs_that_cannot_be_cancelled_are_named(caplog, monkeypatch):
    monkeypatch.setattr(job_limits, "_JOB_CIRCUITS", 1)
    with pytest.raises(KeyboardInterrupt):
        solve(Queue(1, "no service"))
    assert "could not be cancelled (job-1, job-2)" in caplog.text


def test_jobs_keep_to_ibms_limit_on_instructions(monkeypatch):
    """On its second qubit this circuit costs 50 for the start, 5 + 2 + 17 for its gates, and 10 for the reading."""
    circuit = QuantumCircuit(2, 1)
    circuit.cx(0, 1), circuit.sx(1), circuit.reset(1), circuit.measure(1, 0)
    pieces = [job_limits.Piece(str(k), circuit, np.zeros(1), 100, k) for k in range(5)]
    for limit, sizes in ((5 * 84, [5]), (5 * 84 - 1, [4, 1]), (84, [1] * 5)):
        monkeypatch.setattr(job_limits, "_JOB_INSTRUCTIONS", limit)
        assert list(map(len, job_limits.JobLimits(Remote()).batches(pieces))) == sizes
    with pytest.raises(lt.LimitError, match="instructions on one qubit, over IBM's limit"):
        solve(sampler := Remote())
    assert not sampler.jobs


def test_resets_are_drawn_anew_for_each_shot():
    options = {"preparation": "dissipative", "layers": 3, "shots": 3000, "seed": 3}
    problem = lt.heisenberg(2)
    result = lt.solve(problem, temperature=2, backend="hqc", sampler=StatevectorSampler(), **options)
    assert result.energy == approx(result.state.expectation(problem.hamiltonian), abs=0.15)
    assert any("Aer's ideal simulator" in message for message in result.messages)


@pytest.mark.parametrize(
    "make",
    [
        lambda model: AerSampler(options={"run_options": {"noise_model": model}}),
        lambda model: BackendSamplerV2(backend=AerSimulator(), options={"run_options": {"noise_model": model}}),
    ],
)
def test_a_noise_model_that_comes_with_each_run_acts(make):
    def solved(gate, qubits):
        model = NoiseModel(basis_gates=["rz", "sx", "cz"])
        model.add_all_qubit_quantum_error(depolarizing_error(0.05, qubits), [gate])
        return lt.solve(lt.heisenberg(2), temperature=1, backend="hqc", sampler=make(model), shots=3000, seed=0)

    noisy = solved("cz", 2)
    assert noisy.energy + 2.791660 > 10 * noisy.errors["energy"]
    assert any("acts on h, but the circuit has none" in message for message in solved("h", 1).messages)
