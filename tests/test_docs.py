"""The examples in the README and the manual run as written."""

import doctest
import re
import shlex
import shutil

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
