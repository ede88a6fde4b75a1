"""The examples in the README and the manual run as written."""

import doctest
import inspect
import re
import shlex
import shutil

import numpy as np
import pytest

import lmpw_tn as lt

from .reference import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_LONG_COMMANDS = ["docs/quimb.md"]  # the benchmarks run these


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/extending.md",
        "docs/quimb.md",
        "docs/infinite.md",
        "docs/hqc.md",
        "docs/lanczos.md",
        "docs/qmc.md",
        "docs/data.md",
        "docs/dynamics.md",
        "docs/proofs.md",
        "docs/recipes.md",
    ],
)
def test_examples_run(lmpw, page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names, ran = {}, 0
    for language, block in re.findall(
        r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    ):
        if language == "python":
            exec(block, names)
            ran += 1
        for command in re.findall(r"(?:^|/)lmpw (.*)", block, re.MULTILINE) if language == "sh" else ():
            assert page in _LONG_COMMANDS or lmpw(*shlex.split(command))[0] == 0, command
    assert ran


_STATE_METHODS = """expectation estimate reduced structure_factor profile correlation time_correlation spectrum
    to_numpy to_qiskit to_circuit to_quimb""".split()  # noqa: SIM905
_FUNCTIONS = [own for name in lt.__all__ if inspect.isfunction(own := getattr(lt, name))]
_FUNCTIONS += [lt.Problem, lt.Code, *(getattr(lt.State, name) for name in _STATE_METHODS)]


@pytest.mark.parametrize("function", _FUNCTIONS, ids=lambda function: function.__name__)
def test_a_public_docstring_gives_the_parameters_and_an_example_that_runs(function, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(function)
    described = {name for names in re.findall(r"^    ([\w, ]+):", text, re.MULTILINE) for name in names.split(", ")}
    assert described == inspect.signature(function).parameters.keys() - {"self"}
    assert inspect.isclass(function) or "It returns" in text
    example = doctest.DocTestParser().get_doctest(text, {"lt": lt, "np": np}, function.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_the_package_docstring():
    assert doctest.testmod(lt) == (0, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
