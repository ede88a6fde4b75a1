"""Certified bounds lie below the truth and close to it, and `verify` notices every change of a file."""

import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import logsumexp

import lmpw_tn as lt
from lmpw_tn.proofs import certificate, checker
from lmpw_tn.proofs.search import Search
from scaling_studies import kronecker

from ..reference import TARGETS, total


def true_free_energy(problem, temperature):
    levels = np.linalg.eigvalsh(problem.hamiltonian.to_numpy())
    return -temperature * logsumexp(-levels / temperature) if temperature else levels[0]


def proof_of(problem, temperature, rows, estimate):
    """With no deadline, and windows or clusters of at most so many rows."""
    search = Search(problem.hamiltonian, problem.cell, temperature, estimate, 1e-9, math.inf, lambda _: None, rows)
    return {"mu": {}, **search.best()}


def random_graph(rng, sites, reach):
    pairs = [(i, j) for i in range(sites) for j in range(i + 1, min(sites, i + 1 + reach))]
    terms = [f"{rng.normal():+} {rng.choice(list('XYZ'))}{i} {rng.choice(list('XYZ'))}{j}" for i, j in pairs * 2]
    return lt.Problem(" ".join([*terms, *(f"{rng.normal():+} X{j}" for j in range(sites)), "+ 3"]))


@pytest.mark.parametrize("kind", ["chain", "dense", "hubbard", "superconductor", "spinless", "bosons", "mixed_spins"])
@pytest.mark.parametrize("temperature", [0, 1.5])
def test_bounds_from_small_parts_lie_below_diagonalisation(kind, temperature):
    rng = np.random.default_rng(len(kind))
    if kind in ("chain", "dense"):
        problem = random_graph(rng, 7, 1 if kind == "chain" else 6)
    else:
        problem = lt.Problem(getattr(kronecker, kind)(rng).problem.hamiltonian)
    true = true_free_energy(problem, temperature)
    proof = proof_of(problem, temperature, 16, true)
    trivial = certificate.bound_of(problem, {"mu": {}, "axis": [0, 0, 1], "temperature": temperature, "clusters": []})
    assert (trivial + true) / 2 < certificate.bound_of(problem, proof) <= true


@pytest.mark.parametrize("seed", range(5))
def test_any_messages_give_a_true_bound(seed):
    rng = np.random.default_rng(seed)
    problem, temperature = random_graph(rng, 6, 1), 10.0 ** rng.uniform(-2, 1)
    true = true_free_energy(problem, temperature)
    proof = proof_of(problem, temperature, 32, true) | {"temperature": temperature}
    for size in (1e-6, 1e-2, 1, 1e8):
        messages = [own + size * rng.normal(size=own.shape) for own in proof["messages"]]
        assert certificate.bound_of(problem, proof | {"messages": messages}) <= true


def test_the_infinite_chain_has_the_published_gaps():
    """Against the Bethe ansatz, and the free fermions of an XX chain with a cell of two sites."""
    problem, ground = lt.Problem(lt.heisenberg("infinite").hamiltonian, cell=1), 1 - 4 * math.log(2)
    assert 0 < ground - certificate.bound_of(problem, proof_of(problem, 0, 256, ground)) < 1.6e-2
    problem = lt.Problem("X0 X1 + Y0 Y1 + 0.5 X1 X2 + 0.5 Y1 Y2", cell=2)
    levels = 2 * np.abs(1 + 0.5 * np.exp(2j * np.pi * np.arange(200) / 200))
    true = -np.mean(np.log(2 * np.cosh(levels / 2)))
    assert 0 < true - certificate.bound_of(problem, proof_of(problem, 1, 128, 2 * true)) < 1e-5


def test_an_ising_chain_is_a_markov_chain():
    problem = lt.Problem(" + ".join(f"X{j} X{j + 1}" for j in range(13)), {"M": total("Z", 14)}, {"M": 0})
    result = lt.solve(problem, temperature=1, certify=True, backend="tn", accuracy=1e-2)
    assert result.certified["free_energy"] == approx(-math.log(2) - 13 * math.log(2 * math.cosh(1)), abs=1e-6)


@pytest.mark.parametrize(
    ("targets", "options"),
    [
        (TARGETS, {"temperature": 0.5}),
        (TARGETS, {"temperature": 0, "backend": "tn"}),
        (TARGETS, {"epsilon": 1e-3, "backend": "sdp"}),
        ({"Z": {"min": 1}, "X": {"max": 3}}, {"temperature": 1}),
        ({}, {"initial": "+z -z +x"}),
    ],
)
def test_a_small_problem_is_certified_to_its_own_error(targets, options):
    result = lt.solve(lt.heisenberg(5, targets=targets), certify=True, **options)
    assert result.converged and result.certified["free_energy"] == approx(result.free_energy, abs=1e-3)
    assert result.certified["free_energy"] <= min(result.free_energy + result.errors["free_energy"], result.energy)
    assert "free energy is at least" in repr(result)


def test_a_sharp_charge_gets_a_mu_of_its_own():
    problem = lt.heisenberg(4, targets={"Z": 2})
    found = lt.solve(problem, temperature=1, sharp="Z", certify=True)
    assert found.certified["free_energy"] == approx(lt.solve(problem, temperature=1).free_energy, abs=1e-2)


def test_a_negative_temperature_certifies_only_the_ground_energy(tmp_path):
    result = lt.solve(lt.heisenberg(3), energy=1, certify=True, output=tmp_path / "r.npz")
    assert lt.verify(tmp_path / "r.npz") == {"free_energy": None, "ground_energy": approx(-4)} == result.certified


def test_the_least_time_still_gives_a_bound():
    result = lt.solve(lt.heisenberg(30, targets=TARGETS), temperature=0, certify=True, time_limit=1e-6)
    assert -200 < result.certified["ground_energy"] <= -52


@pytest.mark.parametrize(
    ("backend", "mark"), [("exact", "proved below"), ("tn", "estimated"), ("lanczos", "estimated")]
)
def test_the_table_marks_the_bounds(backend, mark):
    result = lt.solve(lt.heisenberg(4, targets=TARGETS), temperature=1, backend=backend)
    assert result.certified is None and mark in repr(result).split("those bounds are")[1].splitlines()[0]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (lt.heisenberg(4, targets={"Z": {"value": 1, "error": 0.1}}), "error bar"),
        (lt.Problem("X" * 13), "acts on 13 sites"),
        (lt.Problem("Z0 Z20", cell=1), "stretches over 21 sites"),
    ],
)
def test_what_it_cannot_take_is_refused_before_the_solve(problem, message):
    with pytest.raises(lt.InputError, match=message):
        lt.solve(problem, temperature=1, certify=True, progress=lambda *_: pytest.fail("it began"))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    file = tmp_path_factory.mktemp("proof") / "result.json"
    result = lt.solve(lt.heisenberg(14, targets=TARGETS), temperature=20, certify=True, backend="tn", output=file)
    assert lt.verify(file) == result.certified == lt.load(file).certified
    return file.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        (("certified", "free_energy"), -100.0, "certified has changed"),
        (("problem", "targets", "Y"), 0.5, "problem has changed"),
        (("mu", "X"), 0.5, "mu has changed"),
        (("certificate", "proofs", 1, "temperature"), 30, "proofs has changed"),
        (("certificate", "digests"), 7, "damaged"),
        (("certificate", "format"), 99, "format"),
        (("certificate",), None, "holds none"),
    ],
)
def test_a_changed_file_fails_with_the_cause(saved, keys, value, cause, lmpw, tmp_path):
    table = document = json.loads(saved)
    for key in keys[:-1]:
        table = table[key]
    table[keys[-1]] = value
    (file := tmp_path / "changed.json").write_text(json.dumps(document))
    status, printed, message = lmpw("verify", file)
    assert status == 1 and cause in message and not printed


def test_checksums_cannot_rescue_a_false_claim(saved, tmp_path):
    document, file = json.loads(saved), tmp_path / "forged.json"
    document["problem"]["model"]["coupling"] = 1.1
    document["certificate"]["digests"]["problem"] = certificate.digest(document["problem"])
    for text, cause in ((json.dumps(document), "but the file states"), (saved[:-200], "forged.json")):
        file.write_text(text, encoding="utf-8")
        with pytest.raises(lt.AccuracyError, match=cause):
            lt.verify(file)


@pytest.mark.parametrize(
    ("cluster", "flaw"),
    [({"share": 1.5}, "more than 1"), ({"share": -1}, "negative"), ({"sites": [0, 1]}, "outside its cluster")],
)
def test_the_checker_refuses_a_false_split(cluster, flaw):
    problem = lt.heisenberg(3)
    proof = proof_of(problem, 1, 8, 0)
    with pytest.raises(checker.FlawError, match=flaw):
        certificate.bound_of(problem, proof | {"clusters": [proof["clusters"][0] | cluster]})
