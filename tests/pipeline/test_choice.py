"""The backend that `auto` picks by its predicted time."""

import shutil

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.core.options import Options
from lmpw_tn.pipeline.routing import make_engine
from lmpw_tn.support.run import SILENT

from ..reference import ROOT, TARGETS

KITAEV = " ".join(
    f"- Sx{k + 1} Sx{k + 2} - Sy{k + 1} Sy{(k + 4) % 12} - Sz{k} Sz{k + 1} "
    f"- Sx{k + 3} Sx{k} - Sy{k + 3} Sy{(k + 6) % 12} - Sz{k + 2} Sz{k + 3}"
    for k in (0, 4, 8)
)
GRID = lt.heisenberg([3, 3], next_nearest=0.5, periodic=True, targets=TARGETS)


def test_small_clusters_that_are_hard_for_a_network():
    """Both are by dense diagonalisation."""
    found = lt.solve(lt.Problem(KITAEV), temperatures=[0.3, 0.03, 0.005])
    assert [row["energy"] for row in found.curve] == approx([-2.011941937, -2.438278038, -2.450070675], abs=1e-8)
    ladder = lt.bose_hubbard([3, 2], interaction=4, max_occupation=6, targets={"N": 6})
    found = lt.solve(ladder, temperatures=[2, 0.5], sharp=["N"])
    assert [row["energy"] for row in found.curve] == approx([-3.984667, -7.377453431], abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "options", "wanted"),
    [
        (12, {"temperature": 0.5}, "tn"),
        (24, {"temperature": 0.1}, "tn"),
        ([4, 4], {"temperature": 0.25, "accuracy": 1e-8}, "exact"),
        ([4, 5], {"temperature": 0.25}, "lanczos"),
        ([4, 5], {"temperature": 0.25, "max_bond": 100}, "tn"),
    ],
)
def test_who_gets_what(shape, options, wanted):
    problem = lt.heisenberg(shape, next_nearest=0.5, targets=TARGETS)
    assert make_engine(problem, Options(**options), SILENT).name == wanted


def test_a_result_keeps_what_the_usual_backend_would_have_given():
    found = lt.solve(GRID, temperature=1, accuracy=1e-3)
    assert found.backend == "exact" and {"bond", "mpo_bond", "cutoff", "discarded_weight"} <= set(found.details)
    assert "bond" not in repr(found) and "rounding" in repr(found)
    network = found.state.to_quimb()
    assert network.num_tensors == 9 and found.state.bond > 1 and sorted(found.state.order) == list(range(9))
    assert not hasattr(found.state, "no_such_name")


def test_an_older_checkpoint_stays_with_its_backend(tmp_path):
    work = shutil.copy(ROOT / "tests" / "stored" / "format5" / "checkpoint_auto.npz", tmp_path)
    assert lt.solve(GRID, temperature=1, accuracy=1e-3, checkpoint=work).backend == "tn"


def test_advice_after_a_miss_names_a_better_backend():
    found = lt.solve(GRID, temperature=1, max_bond=8)
    assert not found.converged and any("--backend exact should solve" in text for text in found.messages)
    assert np.isfinite(found.errors["energy"])
