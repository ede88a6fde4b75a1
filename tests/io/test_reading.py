"""Operator files in every encoding and with comments, and the progress of a long read."""

import codecs
import json

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.support import progress

from ..reference import pauli

TEXTS = {"Z0": pauli("Z"), "−0.5 Z0 X1\n": -0.5 * pauli("ZX"), "# Größe\n−0.5 Z0 X1\x1a": -0.5 * pauli("ZX")}
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def read(tmp_path, data):
    (tmp_path / "h").write_bytes(data.encode() if isinstance(data, str) else data)
    return lt.read_operator(tmp_path / "h").to_numpy()


@pytest.mark.parametrize("text", TEXTS)
def test_every_unicode_encoding(text, tmp_path):
    marked = [codecs.BOM_UTF16_BE + text.encode("utf-16-be"), codecs.BOM_UTF32_BE + text.encode("utf-32-be")]
    for data in (*map(text.encode, UNICODE), *marked):
        assert read(tmp_path, data) == approx(TEXTS[text])


@pytest.mark.parametrize(("comment", "page"), [("Größe", "cp1252"), ("Модель", "cp1251"), ("量子", "shift_jis")])
def test_a_legacy_code_page_is_harmless_only_in_comments(comment, page, tmp_path):
    assert read(tmp_path, f"# {comment}\n".encode(page) + "−Z0".encode()) == approx(-pauli("Z"))
    with pytest.raises(lt.InputError, match="line 2 has a byte that is not UTF-8"):
        read(tmp_path, f"Z0\n+ {comment}".encode(page))


@pytest.mark.parametrize(
    "entries",
    [
        [[{}, 0.5], [{"0": "Z", "1": "Z"}, 0.25], [{"2": "X", "1": "x"}, 1.0]],
        [[0.5, {}], ["0.25", {"0": "Z", "1": "Z"}], [[1, 0], {"0": "I", "1": "X", "2": "X"}]],
        [[[], 0.5], [[[0, "Z"], [1, "Z"]], 0.25], [[[1, "X"], [2, "X"]], 1]],
        [["", [], 0.5], ["ZZ", [0, 1], 0.25], ["XX", [2, 1], 1]],
    ],
)
def test_paulis_that_name_their_sites(entries, tmp_path):
    for matrix in (read(tmp_path, json.dumps(entries)), lt.Problem(entries).hamiltonian.to_numpy()):
        assert matrix == approx(0.5 * pauli("III") + 0.25 * pauli("ZZI") + pauli("IXX"))
        assert np.linalg.eigvalsh(matrix)[0] == approx(0.5 - 1.0625**0.5)


@pytest.mark.parametrize(
    ("word", "cause"), [({"a": "X"}, "a site = 'a'"), ({"-1": "X"}, "too small"), ({"0": "W"}, "Pauli letter = 'W'")]
)
def test_bad_sparse_paulis(word, cause):
    with pytest.raises(lt.InputError, match=f"entry 1: .*{cause}"):
        lt.Problem([[{}, 1], [word, 1]])


@pytest.mark.parametrize("comment", ["# a note\n", "// a note, [1]\n", '/* a "long"\nnote */ ', "\n# one\n// two\n"])
def test_json_with_comments(comment, tmp_path):
    assert read(tmp_path, f'{comment}[{comment}["XZ", 0.5] {comment}]') == approx(0.5 * pauli("XZ"))
    model = '{"kind": "operator", "hamiltonian": "Z0 # X0"}'
    (tmp_path / "p.json").write_text(f'{comment}{{"model": {model}, {comment} "output": "a//b.json"}}')
    problem, options = lt.load_problem(tmp_path / "p.json")
    assert problem.hamiltonian.to_numpy() == approx(pauli("Z")) and options["output"] == tmp_path / "a" / "b.json"
    with pytest.raises(lt.InputError, match=f"line {comment.count(chr(10)) + 1}: .* not valid JSON"):
        read(tmp_path, comment + '{"XZ" 0.5}')


def test_brackets_after_a_comment_need_not_be_json(tmp_path):
    assert read(tmp_path, "# fermions\n[] + 2 [0^ 0]") == approx(np.diag([1, 3]))
    (tmp_path / "p.toml").write_text('# a chain\n["model"]\nkind = "heisenberg"\nshape = [2, 2]')
    assert lt.load_problem(tmp_path / "p.toml")[0].sites == 4


@pytest.mark.parametrize("text", ["+ Z0 Z1\n" * 30, "ZZ 1\n" * 30, json.dumps([["ZZ", 1]] * 30)])
def test_a_long_read_shows_progress(text, lmpw, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_ITEMS_PER_REPORT", 10)
    (tmp_path / "h").write_text(text)
    (tmp_path / "p.toml").write_text('temperature = 1\n[model]\nkind = "operator"\nhamiltonian = { file = "h" }')
    assert "] reading " in lmpw("solve", tmp_path / "p.toml")[2]
    assert lmpw("solve", tmp_path / "p.toml", "--quiet")[::2] == (0, "")
