"""A checkpoint is tied to the sampler, preparation and backend that made it."""

import dataclasses
import functools
import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, thermal_relaxation_error
from qiskit_aer.primitives import SamplerV2

import lmpw_tn as lt
from lmpw_tn.io.archive import read_archive, write_archive
from lmpw_tn.io.identity import identify

from ..reference import ROOT


def noise(strength, readout=0.0):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), ["cx"])
    model.add_quantum_error(thermal_relaxation_error(50, 70, 0.1), ["sx"], [0])
    model.add_all_qubit_readout_error(ReadoutError([[1 - readout, readout], [0, 1]]))
    return model


def noisy(*arguments):
    return SamplerV2(options={"backend_options": {"noise_model": noise(*arguments)}})


class Tilted:
    def __init__(self, offset):
        self.extra, self.calls, self.tags = QuantumCircuit(2), 0, {"a", "b", "c"}
        self.extra.ry(offset, 0)

    def prepare(self, problem, temperature, mu):
        self.calls += 1
        circuit = QuantumCircuit(2)
        circuit.ry(np.arccos(np.tanh(mu[0] / temperature)), 0)
        circuit.cx(0, 1)
        return circuit.compose(self.extra)


@dataclasses.dataclass(frozen=True, slots=True)
class Fixed:
    angles: tuple[float, ...]
    rng: np.random.Generator = dataclasses.field(default_factory=np.random.default_rng)


def spin_backend(factor):
    class Spin(lt.Backend):
        def evaluate(self, mu):
            return lt.Evaluation(mu, 0.0, np.tanh(factor * mu))

    return Spin


def different_objects():
    namesake = type("SamplerV2", (StatevectorSampler,), {})
    samplers = [SamplerV2(), namesake(), StatevectorSampler(), noisy(0.01), noisy(0.02), noisy(0.01, 0.1)]
    samplers += [SamplerV2.from_backend(AerSimulator(noise_model=noise(strength))) for strength in (0.01, 0.02)]
    samplers += [BackendSamplerV2(backend=GenericBackendV2(2, seed=seed)) for seed in (1, 2)]
    backends = [spin_backend(1), spin_backend(2), lambda p, t: t, lambda p, t: 2 * t]
    return [
        *samplers,
        Tilted(0),
        Tilted(0.1),
        Fixed((1,)),
        Fixed((2,)),
        *backends,
        *(functools.partial(noisy, value) for value in (1, 2)),
    ]


def solve(work, **options):
    sampled = {} if "backend" in options else {"backend": "hqc", "shots": 200, "seed": 1}
    return lt.solve(lt.Problem("0", {"Z": "Z0"}, {"Z": 0.5}), temperature=1, checkpoint=work, **sampled, **options)


def test_identities_differ_and_are_the_same_in_a_new_process():
    here = [identify(thing) for thing in different_objects()]
    assert all(entry["complete"] for entry in here) and len(set(map(json.dumps, here))) == len(here)
    script = f"from {__name__} import *; print(json.dumps([identify(thing) for thing in different_objects()]))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    assert json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment)) == here


@pytest.mark.parametrize(
    ("name", "build", "part"),
    [("sampler", noisy, "backend, options"), ("preparation", Tilted, "extra"), ("backend", spin_backend, "code")],
)
def test_only_the_same_object_resumes(tmp_path, name, build, part):
    work, used = tmp_path / "work", build(0.5)
    first = solve(work, **{name: used})
    for same in (used, build(0.5)):
        resumed = solve(work, **{name: same})
        assert (resumed.mu, resumed.messages) == (first.mu, first.messages)
    before = work.read_bytes()
    with pytest.raises(lt.InputError, match=f"another {name}, which differs in its {part}"):
        solve(work, **{name: build(0.4)})
    assert work.read_bytes() == before


def test_a_checkpoint_without_a_record_resumes_and_says_so(tmp_path):
    work = tmp_path / "work"
    first = solve(work, sampler=SamplerV2())
    write_archive(work, "checkpoint", {key: read_archive(work)[1][key] for key in ("problem", "options", "values")})
    for _ in range(2):
        resumed = solve(work, sampler=SamplerV2())
        assert resumed.mu == first.mu and "cannot show that it was made with this sampler" in resumed.messages[-1]


def test_an_object_that_cannot_be_read_may_name_itself(tmp_path):
    def build(**attributes):
        preparation = Tilted(0)
        vars(preparation).update(attributes, lock=threading.Lock())
        return preparation

    solve(tmp_path / "a", preparation=build())
    assert "cannot show" in solve(tmp_path / "a", preparation=build()).messages[-1]
    solve(tmp_path / "b", preparation=build(checkpoint_key="one", job=1))
    assert "cannot show" not in solve(tmp_path / "b", preparation=build(checkpoint_key="one", job=2)).messages[-1]
    with pytest.raises(lt.InputError, match="checkpoint_key"):
        solve(tmp_path / "b", preparation=build(checkpoint_key="two"))
