"""One new class or function and one line in a table make a new name work everywhere."""

import json
from dataclasses import dataclass
from importlib import import_module

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.core.engine import Engine, engine_named
from lmpw_tn.solvers.step import Step
from lmpw_tn.support import tables


class Borrowed(Engine):
    name = "borrowed"

    def thermal(self, temperature, run):
        return engine_named("exact")(self.problem, self.options).thermal(temperature, run)


@dataclass
class Plain(Step):
    @classmethod
    def starting(cls, backend, options):
        return cls()

    def __call__(self, objective, current):
        return objective.evaluate(current.mu + objective.gradient(current))


def one_spin(*, field=0.0, charges=None, targets=None, label_order="sites"):
    return lt.Problem(f"{-field} Z0", {"Z": "Z0", **charges}, targets)


def read_diagonal(file):
    return np.diag(np.array(file.text.split()[1:], float)) if file.head.startswith(b"diagonal") else None


def test_new_names(lmpw, tmp_path, monkeypatch):
    monkeypatch.setitem(tables.BACKENDS.entries, "borrowed", f"{__name__}:Borrowed")
    monkeypatch.setitem(tables.METHODS.entries, "plain", f"{__name__}:Plain")
    monkeypatch.setitem(tables.MODELS.entries, "one-spin", f"{__name__}:one_spin")
    formats = {"diagonal": f"{__name__}:read_diagonal", **tables.OPERATOR_FORMATS.entries}
    monkeypatch.setattr(tables.OPERATOR_FORMATS, "entries", formats)
    (tmp_path / "n.txt").write_text("diagonal 1 0")
    problem = {"model": {"kind": "one-spin", "field": 0.25}, "charges": {"N": {"file": "n.txt"}}, "targets": {"Z": 0.6}}
    (tmp_path / "p.json").write_text(json.dumps(problem))
    flags = "--temperature 1 --backend borrowed --method plain --json"
    status, out, _ = lmpw("solve", tmp_path / "p.json", *flags.split(), "--checkpoint", tmp_path / "work")
    result = json.loads(out)
    assert status == 0 and (result["mu"]["Z"], result["charges"]["N"]) == approx((np.log(2) - 0.25, 0.8))


@pytest.mark.parametrize(("table", "attribute"), [("BACKENDS", "name"), ("PREPARATIONS", "name"), ("STATES", "kind")])
def test_each_entry_knows_its_own_name(table, attribute):
    assert all(getattr(entry, attribute) == name for name, entry in getattr(tables, table).items())


@pytest.mark.parametrize(("module", "name"), [("backend", "Conclusion"), ("errors", "InputError"), ("api", "solve")])
def test_the_module_names_of_the_first_release(module, name):
    assert getattr(import_module(f"lmpw_tn.{module}"), name) is getattr(lt, name)
