import json
import os
import subprocess
import sys

import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import ROOT, TABLE

SQUARE = ROOT / "examples" / "square.toml"
KEYS = """format backend method temperature converged iterations seconds energy lmpw_estimate free_energy entropy mu
charges ground_energy_bounds errors shots history problem options versions"""


def test_json_alone_on_standard_output_and_flags_win(lmpw):
    status, out, _ = lmpw(
        "solve", SQUARE, "--json", "--epsilon", "1e-3", "--method", "newton", "--initial-mu", "-1,0,1"
    )
    result = json.loads(out)
    assert status == 0 and set(KEYS.split()) <= set(result)
    assert result["energy"] == approx(TABLE[5][5], abs=1e-3)
    assert result["history"][0]["mu"] == {"X": -1, "Y": 0, "Z": 1}


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--method", "gradient", "--max-iterations", "3"], 1, "--max-iterations"),
        (["--backend", "tn", "--max-bond", "2"], 1, "--max-bond 2"),
        (["--temprature", "1"], 2, "Did you mean '--temperature'"),
        (["--temperature", "-1e-3"], 2, "negative"),
        (["--temperature", "1", "--epsilon", "1"], 2, "Keep one"),
        (["--temperature"], 2, "expected one argument"),
        (["--warm-start"], 2, "needs a stabilizer code"),
        (["--backend", "hqc", "--temperature", "0"], 2, "above 0"),
        (["--output", SQUARE], 2, "overwrite the problem"),
    ],
)
def test_exit_statuses(lmpw, flags, status, words):
    found, out, err = lmpw("solve", SQUARE, *flags)
    assert found == status and words in err
    assert ("NOT CONVERGED" in out) == (status == 1)


def test_infeasible_exits_3_and_a_missing_file_2(lmpw, tmp_path):
    assert lmpw("solve", tmp_path / "p.json")[0] == 2
    lt.save(lt.heisenberg(4, targets={"X": 4, "Z": 4}), tmp_path / "p.json")
    status, _, err = lmpw("solve", tmp_path / "p.json", "--temperature", 1)
    assert status == 3 and "X=4, Z=4" in err


@pytest.mark.parametrize("temperature", [0.25, 0])
def test_a_code_gets_its_circuit_without_naming_a_backend(temperature, lmpw, tmp_path):
    from qiskit import qasm3
    from qiskit.quantum_info import Statevector, partial_trace

    path, example = tmp_path / "c.qasm", ROOT / "examples" / "five_qubit.toml"
    assert lmpw("solve", example, "--circuit", path, "--temperature", temperature)[0] == 0
    prepared = partial_trace(Statevector(qasm3.loads(path.read_text())), range(5, 10)).reverse_qargs().data
    problem = lt.load_problem(example)[0]
    found = [(operator.to_numpy() @ prepared).trace() for operator in (problem.hamiltonian, *problem.constraints)]
    assert found == approx([lt.solve(problem, temperature=temperature).energy, 0.2, 0, 0.5], abs=1e-7)


@pytest.mark.parametrize("options", [{"backend": "exact"}, {"backend": "hqc"}, {"backend": "hqc", "noise": 0.01}])
def test_a_solve_that_would_give_no_circuit_does_not_begin(options, tmp_path):
    with pytest.raises(lt.InputError, match=r"no circuit.*compiled, or --backend stabilizer"):
        lt.solve(
            lt.stabilizer_problem("five-qubit"),
            temperature=1,
            circuit=tmp_path / "c.qasm",
            progress=lambda *_: pytest.fail("it began"),
            **options,
        )


def test_help_needs_no_heavy_import():
    code = (
        "import sys; sys.argv[0] = 'lmpw'; from lmpw_tn.cli.app import run\n"
        "try: run(['solve', '--help'])\nfinally: print('numpy' in sys.modules)"
    )
    out = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, encoding="utf-8", check=True
    ).stdout
    assert "--temperature" in out and out.endswith("False\n")


def test_the_thread_limit_holds_a_blas_that_is_loaded_later():
    code = (
        "from lmpw_tn.support.threads import thread_limit\n"
        "with thread_limit(1):\n"
        "    import scipy.linalg, threadpoolctl\n"
        "    print(max(pool['num_threads'] for pool in threadpoolctl.threadpool_info() if pool['user_api'] == 'blas'))"
    )
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=env, capture_output=True).stdout.strip() == b"1"


def test_names_stay_text(lmpw, tmp_path):
    name = "_[bold]$\\frac{$"
    lt.save(lt.Problem("X0", {name: "Z0", "\x1b[2J": "Y0"}, {name: 0.3}), tmp_path / "p.json")
    status, out, _ = lmpw("solve", tmp_path / "p.json", "--temperature", 1, "--plot", tmp_path / "p.svg")
    assert status == 0 and name in out and "\x1b" not in out
    assert name in (tmp_path / "p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", [["--backend", "tn"], ["--temperatures", "1,0.5"], ["--temperature", "0"]])
def test_plots(lmpw, tmp_path, flags):
    assert lmpw("solve", SQUARE, "--plot", tmp_path / "p.png", *flags)[0] == 0
    assert b"lmpw-tn figure, format 1" in (tmp_path / "p.png").read_bytes()


def test_compare(lmpw, tmp_path):
    status, out, _ = lmpw(
        "compare", SQUARE, "--backends", "exact,tn,hqc,sdp", "--seed", 1, "--json", "--plot", tmp_path / "c.pdf"
    )
    found = json.loads(out)
    assert status == 0 and found["agree"] is True and list(found["results"]) == ["exact", "tn", "hqc", "sdp"]
    assert (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")


def test_compare_sees_a_biased_backend(lmpw, tmp_path):
    lt.save(lt.heisenberg(2), tmp_path / "p.json")
    status, out, _ = lmpw(
        "compare", tmp_path / "p.json", "--backends", "exact,hqc", "--temperature", 1, "--noise", 0.03, "--seed", 0
    )
    assert status == 1 and "DISAGREE" in out
