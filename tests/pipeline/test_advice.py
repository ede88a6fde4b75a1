"""A refusal names only what works on the input that caused it."""

import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import lmpw_tn as lt
from lmpw_tn.operators.matrices import MatrixOperator

from ..reference import ROOT, TARGETS, hermitian


def three_level_matrix():
    """Eight independent sites, of which site j has j + 1 times one matrix, and that matrix."""
    one = hermitian(np.random.default_rng(0), 3)
    parts = (sparse.kron(sparse.kron(sparse.eye_array(3**j), one), sparse.eye_array(3 ** (7 - j))) for j in range(8))
    return sum((j + 1) * part for j, part in enumerate(parts)), one


def test_a_large_sparse_matrix_runs_where_exact_sends_it():
    matrix, one = three_level_matrix()
    with pytest.raises(lt.LimitError, match=r"runs with --backend tn or lanczos\.$"):
        lt.solve(lt.Problem(matrix), temperature=1, backend="exact")
    result = lt.solve(lt.Problem(matrix), temperature=1)
    truth = -np.log(np.exp(-np.outer(range(1, 9), np.linalg.eigvalsh(one))).sum(axis=1)).sum()
    assert result.backend == "tn" and result.free_energy == approx(truth, abs=1e-3)


@pytest.mark.parametrize(("sites", "spin"), [(8, 1), (13, 0.5)])
def test_a_large_matrix_splits_into_its_terms(sites, spin):
    chain = lt.heisenberg(sites, spin=spin, next_nearest=0.3).hamiltonian
    operator = chain + lt.Problem("1e-9 Y2 + 0.7", sites=sites, dimension=chain.dimension).hamiltonian
    assert MatrixOperator(operator.to_scipy(), sites, chain.dimension).terms == approx(operator.terms, abs=1e-14)


@pytest.mark.parametrize(
    ("build", "options", "named"),
    [
        (lambda: lt.heisenberg(3), {"backend": "stabilizer"}, "exact or tn or lanczos or qmc"),
        (lambda: lt.heisenberg(40), {"backend": "stabilizer"}, "tn or qmc"),
        (lambda: lt.heisenberg(2, spin=1), {"backend": "hqc"}, "exact or tn or lanczos or qmc"),
        (lambda: lt.heisenberg(3), {"backend": "hqc", "temperature": 0}, "exact or tn or lanczos"),
        (lambda: lt.Problem(np.diag(np.arange(17.0))), {"backend": "hqc"}, "exact"),
        (lambda: lt.Problem(np.diag(np.arange(17.0))), {"backend": "tn"}, "exact"),
        (
            lambda: lt.stabilizer_problem("repetition", distance=40, charges={"F": "X3"}, targets={"F": 0.1}),
            {},
            "tn or qmc",
        ),
        (lambda: lt.stabilizer_problem("repetition", distance=40), {}, "stabilizer or tn or qmc"),
    ],
)
def test_the_backends_that_a_refusal_names_solve_the_problem(build, options, named):
    problem, options = build(), {"temperature": 4, "backend": "exact"} | options
    with pytest.raises(lt.InputError, match=rf"runs with --backend {named}\.$"):
        lt.solve(problem, **options)
    for backend in named.split(" or "):
        assert lt.solve(problem, **options | {"backend": backend, "accuracy": 0.03}).converged


@pytest.mark.parametrize("backend", ["exact", "sdp"])
def test_no_backend_is_named_if_none_can(backend):
    with pytest.raises(lt.LimitError, match="No other backend"):
        lt.solve(lt.Problem(sparse.diags_array(np.arange(19.0 * 269))), temperature=0, backend=backend)


def test_tn_is_not_named_if_the_mpo_is_too_wide(monkeypatch):
    monkeypatch.setattr("lmpw_tn.support.limits.MAX_MPO_BOND", 64)
    rng = np.random.default_rng(0)
    problem = lt.Problem({"".join(rng.choice(list("XYZ"), 16)): rng.normal() for _ in range(90)})
    with pytest.raises(lt.LimitError, match=r"runs with --backend lanczos\.$"):
        lt.solve(problem, temperature=1, backend="exact")


@pytest.mark.parametrize(
    ("build", "options", "advice"),
    [
        (lambda: lt.heisenberg(2), {"preparation": "mps", "noise": 0.01}, "purification or compiled or dissipative"),
        (
            lambda: lt.heisenberg(2),
            {"preparation": "code"},
            "density-matrix or purification or mps or compiled or dissipative",
        ),
        (
            lambda: lt.stabilizer_problem("repetition", distance=10),
            {"preparation": "mps", "noise": 0.01},
            "code or compiled",
        ),
    ],
)
def test_the_preparations_that_a_refusal_names_work(build, options, advice):
    common = {"backend": "hqc", "shots": 20, "layers": 3}
    with pytest.raises(lt.InputError, match=rf"Use --preparation {advice}\.$"):
        lt.make_backend(build(), 4, **common, **options)
    for name in advice.split(" or "):
        assert lt.make_backend(build(), 4, **common, **options | {"preparation": name}).evaluate(np.zeros(0)).shots


def test_auto_finds_a_preparation_for_a_noisy_code_with_a_physical_charge():
    problem = lt.stabilizer_problem("repetition", distance=2, charges={"F": "X0"}, targets={"F": 0})
    assert lt.solve(problem, temperature=1, backend="hqc", noise=0.01, shots=200, seed=0).route == "purification"


def test_a_failure_of_scs_has_a_message(monkeypatch):
    import scs

    failed = {"status_val": scs.FAILED, "status": "failure", "solve_time": 0, "setup_time": 0, "iter": 0}
    monkeypatch.setattr(
        scs, "solve", lambda *arguments, **settings: {"info": failed} | dict.fromkeys("xys", np.zeros(100))
    )
    with pytest.raises(lt.AccuracyError, match=re.escape("'failure'. Use --backend exact --temperature 0")):
        lt.solve(lt.heisenberg(2), backend="sdp")


_ANNOUNCING = """
import sys, time, scs
from lmpw_tn.cli.app import main

solve = scs.SCS.solve
def announce(*arguments, **keywords):
    print("SCS begins", file=sys.stderr, flush=True)
    answer = solve(*arguments, **keywords)
    while answer["info"]["status_val"] != scs.SIGINT:  # SCS was quicker than the signal
        time.sleep(0.01)
    return answer
scs.SCS.solve = announce
main()
"""


def test_ctrl_c_inside_scs(tmp_path):
    lt.save(lt.heisenberg(6, targets=TARGETS | {"Y": 0.5}), tmp_path / "p.json")
    command = [sys.executable, "-c", _ANNOUNCING, "solve", tmp_path / "p.json", "--backend", "sdp", "--quiet"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline() == "SCS begins\n"
        time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, out) == (130, "") and "interrupted" in err and "Traceback" not in err
