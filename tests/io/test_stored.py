"""Files of format 1, which every later release must open whole. Never regenerate them."""

import shutil

import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import ROOT, TABLE, TARGETS

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("name", ["dense.json", "spin_one.npz", "chain.npz", "mixture.npz", "stabilizer.npz"])
def test_results_open_with_their_states(name, tmp_path):
    result = lt.load(STORED / name)
    lt.save(lt.Result(**result.to_dict()), tmp_path / "again.json")
    problem, _ = lt.load_problem(tmp_path / "again.json")
    assert result.state.expectation(problem.hamiltonian) == approx(result.energy, abs=1e-9)
    assert {name: result.state.expectation(q) for name, q in problem.charges.items()} == approx(
        result.charges, abs=1e-9
    )


@pytest.mark.parametrize(("name", "options"), [("tn", {"backend": "tn"}), ("nesterov", {"method": "nesterov"})])
def test_checkpoints_resume(name, options, tmp_path):
    work = shutil.copy(STORED / f"checkpoint_{name}.npz", tmp_path)
    result = lt.solve(lt.heisenberg(4, next_nearest=0.5, targets=TARGETS), temperature=0.25, checkpoint=work, **options)
    assert result.converged and result.energy == approx(TABLE[1][2], abs=4e-4)


def test_a_study_is_not_run_again(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    (case,) = (folder / "cases").iterdir()
    (row,) = lt.run_study(folder / "study.toml", folder)
    assert row["seconds"] == lt.load(case).seconds
