"""Problem files in the forms that people save, their faults, and stored results."""

import json
import os

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import ROOT, TABLE, TARGETS, hermitian

CLEAN = (ROOT / "examples" / "square.toml").read_text(encoding="utf-8")
AS_JSON = {
    "temperature": 0.25,
    "model": {"kind": "heisenberg", "shape": [2, 2], "next_nearest": 0.5},
    "targets": TARGETS,
}
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page in a comment": CLEAN.encode("cp1252"),
    "crlf and blank lines": CLEAN.replace("\n", "\r\n\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "upper case": CLEAN.upper().encode(),
    "lower case": CLEAN.lower().encode(),
    "hyphens": CLEAN.replace("next_nearest", "next-nearest").encode(),
    "fortran and minus": CLEAN.replace("0.25", "2.5D−1").replace("0.5", ".5").encode(),
    "quoted numbers": CLEAN.replace("0.25", '"0.25"').replace("1.0", "'1'").encode(),
    "curly quotes": CLEAN.replace('"heisenberg"', "“heisenberg”").encode(),
    "shape as text": CLEAN.replace("[2, 2]", '"2x2"\nperiodic = False').encode(),
    "json": json.dumps(AS_JSON).encode("utf-16"),
    "json with fortran": json.dumps(AS_JSON).replace("0.25", "25d-2").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_clean_result(lmpw, tmp_path, form):
    (tmp_path / "problem").write_bytes(FORMS[form])
    status, out, _ = lmpw("solve", tmp_path / "problem", "--json")
    assert status == 0 and json.loads(out)["energy"] == approx(TABLE[5][2], abs=1e-8)


def test_shape_as_a_number(lmpw, tmp_path):
    (tmp_path / "p.toml").write_text(CLEAN.replace("[2, 2]", "4"), encoding="utf-8")
    assert json.loads(lmpw("solve", tmp_path / "p.toml", "--json")[1])["energy"] == approx(TABLE[1][2], abs=1e-8)


FAULTS = [
    ("temperature", "temprature", "Did you mean 'temperature'"),
    ("next_nearest", "next_nearst", "Did you mean 'next_nearest'"),
    ('"heisenberg"', '"heisenburg"', "Did you mean 'heisenberg'"),
    ("X = 1.0", "N = 1.0", "'N' belongs to no charge"),
    ("X = 1.0", "X = 1.0\nx = 2", "given twice"),
    ("0.25", "0,25", "line 2: 'temperature = 0,25' has a comma"),
    ("0.25", '"0,25"', "decimal comma"),
    ("0.25", "-1", "temperature = -1.0 is negative"),
    ("0.25", "nan", "not finite"),
    ("X = 1.0", "X = inf", "target X = inf is not finite"),
    ("0.25", "0.25\nepsilon = 0.1", "Keep one"),
    ("0.25", "true", "not a real number"),
    ("[2, 2]", "[2, 2]\ntemperature = 1", "belongs to the top level"),
    ("[2, 2]", "[1000000000]", "over the limit of 100,000"),
    ("[2, 2]", "[2.5]", "not a whole number"),
    ("next_nearest = 0.5", "bonds = [[0, 4, 1.0]]", "names site 4"),
    ("next_nearest = 0.5", "bonds = [[1, 1, 1.0]]", "joins site 1 to itself"),
    ("[targets]", '[charges]\nN = "Z7"\n[targets]', "charge N acts on site 7"),
    ("[targets]", '[charges]\nN = "X0 Z0"\n[targets]', "charge N: it is not Hermitian"),
    ("[targets]", '[charges]\nN = "ZZ"\n[targets]', "on 2 sites, but the problem has 4"),
    ("[targets]", '[charges]\nN = { file = "absent.txt" }\n[targets]', "absent.txt: there is no such file"),
    ("[targets]", "[targets", "line 9"),
    ("temperature", "format = 2\ntemperature", "Upgrade"),
    ("#", "\x00\x01", "binary file"),
]


@pytest.mark.parametrize(("old", "new", "words"), FAULTS)
def test_faults_exit_2_with_the_same_words_as_python(lmpw, tmp_path, old, new, words):
    path = tmp_path / "bad.toml"
    path.write_text(CLEAN.replace(old, new), encoding="utf-8")
    status, out, err = lmpw("solve", path)
    assert (status, out) == (2, "") and words in err and "bad.toml" in err
    with pytest.raises(lt.InputError) as caught:
        lt.load_problem(path)
    assert str(caught.value) in err


@pytest.mark.parametrize(
    ("sites", "backend", "instead"), [(30, "exact", "--backend tn"), (14, "sdp", "exact or tn"), (300, "hqc", "tn")]
)
def test_limits_say_what_to_use(sites, backend, instead):
    with pytest.raises(lt.LimitError, match=instead):
        lt.solve(lt.heisenberg(sites, targets=TARGETS), temperature=1, backend=backend)


STORED = {
    "sectors": (lambda: lt.heisenberg(3, targets=TARGETS), {"temperature": 0.5}),
    "matrix": (
        lambda: lt.Problem(hermitian(np.random.default_rng(0), 9), {"Z": "Z0 Z0"}, {"Z": 1}),
        {"temperatures": [1, 2]},
    ),
    "chain": (lambda: lt.heisenberg([2, 4], targets=TARGETS), {"temperature": 2}),
    "mixture": (lambda: lt.heisenberg(7, targets=TARGETS), {"temperature": 0}),
    "code": (
        lambda: lt.stabilizer_problem(generators=["-ZZZ"], logical_charges={"M": "XY"}, targets={"M": 0.3}),
        {"temperature": 1, "backend": "stabilizer"},
    ),
    "sampled": (lambda: lt.heisenberg(2, targets={"Z": 1}), {"temperature": 1, "backend": "hqc", "shots": 500}),
}


@pytest.mark.parametrize("name", STORED)
def test_results_and_states_load_back_whole_and_run_again(tmp_path, name):
    build, options = STORED[name]
    result = lt.solve(build(), output=tmp_path / "result.json", **options)
    lt.save(result, tmp_path / "whole.npz")
    lt.save(result.state, tmp_path / "state.npz")
    for loaded in (lt.load(tmp_path / "result.json"), lt.load(tmp_path / "whole.npz")):
        assert loaded == result
        assert loaded.state.to_numpy() == approx(result.state.to_numpy(), abs=1e-13)
    assert lt.load(tmp_path / "state.npz").expectation("X0 X1") == approx(result.state.expectation("X0 X1"))
    problem, stored = lt.load_problem(tmp_path / "result.json")
    assert lt.solve(problem, **stored).energy == approx(result.energy, abs=1e-10)


def test_another_results_state_is_not_loaded(tmp_path):
    for name, temperature in (("a", 1), ("b", 2)):
        lt.solve(lt.heisenberg(2), temperature=temperature, output=tmp_path / f"{name}.json")
    (tmp_path / "b.state.npz").replace(tmp_path / "a.state.npz")
    loaded = lt.load(tmp_path / "a.json")
    assert loaded.state is None and "another result's" in loaded.messages[0]


def test_a_failed_write_keeps_the_old_file_and_the_result(lmpw, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "result.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    status, out, err = lmpw("solve", ROOT / "examples" / "square.toml", "--output", path)
    assert status == 2 and "No space" in err and "-4.1706236" in out
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("keyword", ["output", "plot", "checkpoint"])
def test_an_unwritable_path_is_found_before_the_solve(tmp_path, keyword):
    with pytest.raises(lt.InputError, match="cannot write"):
        lt.solve(
            lt.heisenberg(4),
            temperature=1,
            progress=lambda *_: pytest.fail("it began"),
            **{keyword: tmp_path / "absent" / "x.png"},
        )
