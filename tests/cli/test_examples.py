import os
import shutil
import subprocess
import sys

import lmpw_tn as lt

from ..reference import ROOT


def test_each_listed_example_stands_alone(lmpw, tmp_path):
    status, listed, _ = lmpw("example")
    names = [line.split()[0] for line in listed.splitlines()]
    assert status == 0 and {"chain100", "five_qubit", "hubbard", "square"} <= set(names)
    for name in names:
        (tmp_path / "p.toml").write_text(lmpw("example", name)[1], encoding="utf-8")
        problem, options = lt.load_problem(tmp_path / "p.toml")
        assert problem.targets or options["initial"]


def test_an_unknown_example(lmpw):
    status, _, err = lmpw("example", "../sqare")
    assert status == 2 and "Did you mean 'square'" in err


def test_the_wheel_carries_the_examples(tmp_path):
    source = tmp_path / "source"
    for folder in ("lmpw_tn", "examples"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, capture_output=True, check=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    printed = subprocess.run(
        [sys.executable, "-m", "lmpw_tn", "example", "square"],
        cwd=tmp_path / "site",
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=True,
    )
    assert printed.stdout == (ROOT / "examples" / "square.toml").read_bytes()
