"""Targets from spreadsheets, and from the counts of Qiskit."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt

_CLEAN = {"Z0": {"value": 0.25, "error": 0.01}, "X0 X1": {"value": -0.5, "error": 0.02}}


def _problem(tmp_path, text, encoding="utf-8"):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    return lt.Problem("0", targets={"file": tmp_path / "data.csv"})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("operator,value,error\nZ0,0.25,0.01\nX0 X1,-0.5,0.02", "utf-8"),
        ("Run 7, Tuesday;;\r\n;;\r\nOperator;Value;Error\r\nZ0;0,25;0,01\r\n;;\r\nX0 X1;−0,5;2E-02\r\n", "utf-8-sig"),
        ("Error\tOperator\tValue\tnote\n0,01\tZ0\t0,25\tok\n\n0,02\t X0  X1 \t-0,5\t\n", "utf-16"),
        ('operator,value,error\n"Z0","0,25","0,01"\n"X0 X1","-0,5","0,02"\n,,\n', "utf-8"),
        ("sep=|\n# a comment\n|observable|mean value|std_err\n0|Z0|.25|±0.01\n1|X0 X1|-5d-1|0.02\n", "utf-8"),
        ("The value of each operator\noperator   value  error\nZ0  0.25  0.01\nX0 X1  -0.5  0.02\n", "utf-8"),
    ],
)
def test_tables_as_they_are_saved(tmp_path, text, encoding):
    problem = _problem(tmp_path, text, encoding)
    assert problem.to_dict()["targets"] == _CLEAN and problem.sites == 2 and not problem.notes
    assert problem.charges["X0 X1"].terms == {((0, 1), (1, 1)): 1}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("Z0,0.25,0.01\nZ1,abc,0.01", "line 3: the value 'abc'"),
        ("Z0,0.25,0.01\n\nZ1,,0.01", "line 4 has no value"),
        (",0.25,0.01", "line 2 has no operator"),
        ("Z0,0.25,-0.01", "line 2: the error -0.01 is negative"),
        ("Z0,nan,0.01", "line 2: the value 'nan'"),
        ("Z0,0.25,5%", "line 2: the error '5%'"),
        ("Z0,0,25,0,01", "line 2 .* decimal comma"),
        ('Z0,"1,250",1', "line 2: '1,250' .* thousands"),
        ('Z0,"0,25",0.01', "line 2: the point in '0.01'"),
        ("Z0,0.25,0.01\nZ0,0.3,0.01", "line 3 repeats .* of line 2"),
        ("Z0,0.25,0.01\nZ1 Q2,0.3,0.01", "line 3: Z1 Q2"),
        ("", "empty below its header"),
        ("Z0,0.1,0.01\nZ0 Q1,0.2,0.01", "line 3: Z0 Q1: cannot read 'Q1'"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(tmp_path, rows, words):
    with pytest.raises(lt.InputError, match=f"data.csv: .*{words}"):
        _problem(tmp_path, f"operator,value,error\n{rows}\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Z0,0.25,0.01", "header"),
        ("operator,value,error (%)\nZ0,0.25,1", "relative"),
        ("operator,value,mean\nZ0,0.25,1", "could both hold the value"),
        ("Z1,0.5\noperator,value\nZ0,0.25", "line 1 looks like a row"),
    ],
)
def test_a_doubtful_header_is_refused(tmp_path, text, words):
    with pytest.raises(lt.InputError, match=words):
        _problem(tmp_path, text)


def test_an_error_that_may_be_missing_is_said(tmp_path):
    assert "no error in line 3" in _problem(tmp_path, "operator,value,error\nZ0,0.2,0.1\nZ1,0.3,").notes[0]
    assert "'variance' is not used" in _problem(tmp_path, "operator,value,variance\nZ0,0.2,0.1").notes[0]


def test_a_problem_file_mixes_a_table_with_other_targets_and_its_result_needs_neither(tmp_path):
    (tmp_path / "data.csv").write_text("operator,value,error\nZ0 Z1,-0.3,0.05\nx,0.5,0.1\n")
    text = 'temperature = 1\n[model]\nkind = "heisenberg"\nshape = 4\n[targets]\nfile = "data.csv"\nZ = { min = 1 }\n'
    (tmp_path / "fit.toml").write_text(text)
    problem, options = lt.load_problem(tmp_path / "fit.toml")
    result = lt.solve(problem, output=tmp_path / "result.json", **options)
    assert list(result.problem["targets"]) == ["X", "Z", "Z0 Z1"] and result.charges["Z"] == approx(1)
    (tmp_path / "data.csv").unlink()
    again, options = lt.load_problem(tmp_path / "result.json")
    assert lt.solve(again, **options).mu == approx(lt.load(tmp_path / "result.json").mu)


def test_counts_of_qiskit():
    from qiskit import QuantumCircuit
    from qiskit.primitives import StatevectorSampler
    from qiskit.quantum_info import Pauli, Statevector

    circuit, counts = QuantumCircuit(3), {}
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    circuit.rx(1.0, 2)
    for seed, basis in enumerate(("YXX", "ZZZ", "YZI")):
        turned = circuit.copy()
        for qubit, letter in enumerate(reversed(basis)):
            turned.rz(-np.pi / 2 * (letter == "Y"), qubit)
            turned.ry(-np.pi / 2 * (letter in "XY"), qubit)
        turned.measure_all()
        counts[Pauli(basis)] = StatevectorSampler(seed=seed).run([turned], shots=4000).result()[0].data.meas
    problem, state = lt.Problem("0", targets=lt.targets_from_counts(counts)), Statevector(circuit)
    assert len(problem.targets) == 13 and problem.target_errors["Z0 Z1"] < 1e-3
    for name, value in problem.targets.items():
        letters = {int(factor[1]): factor[0] for factor in name.split()}
        truth = state.expectation_value(Pauli("".join(letters.get(j, "I") for j in (2, 1, 0)))).real
        assert abs(value - truth) < 4 * problem.target_errors[name]
    assert problem.target_errors["Y2"] == approx(np.cos(1.0) / 8000**0.5, rel=0.05)
    assert lt.solve(problem, temperature=1).converged


def test_counts_in_other_forms_and_their_refusals():
    found = lt.targets_from_counts({"xz": {"0 1": 30, "0x2": 10, 0: 60}}, ["Z0", "Z0 X1"])
    assert {name: own["value"] for name, own in found.items()} == approx({"Z0": 0.4, "Z0 X1": 0.2})
    for counts, operators, words in [
        ({"XZ": {"011": 1}}, 2, "not 2 bits"),
        ({"XZ": {"01": 0.5}}, 2, "whole number"),
        ({"XZ": {"01": 1}}, ["Y0"], "no basis measures Y0"),
        ({"XZ": {"01": 1}}, ["Z0 + X1"], "not one product"),
        ({"01": 5}, 2, "is no label"),
        ({"Z" * 200: {"0" * 200: 1}}, 3, "over the limit"),
    ]:
        with pytest.raises(lt.InputError, match=words):
            lt.targets_from_counts(counts, operators)
